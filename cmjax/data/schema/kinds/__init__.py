"""One module per kind of column, with how it is recognized and, if modelled, encoded and decoded.

Each has `recognize(evidence)`, which gives a `Column`, an `Unmodelled`, or None to pass.
"""

from cmjax.data.schema.kinds import date, identifier, label, number

KINDS = (date, identifier, label, number)  # The first that recognizes a column has it.
