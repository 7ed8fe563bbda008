"""When a value is too rare to be kept exactly, by a model, a schema or a synthetic table."""

COMMON = 5  # A value that fewer rows or entities share could point to one of them.
MOST_EXACT_VALUES = 1024  # Of a column. Each costs every query of a binned model a little.
