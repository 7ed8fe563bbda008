"""Options name a column as `TABLE.COLUMN`, or by itself where that leaves no doubt."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from cmjax.data import ReadOptions
from cmjax.data.notices import listing, suggestion
from cmjax.data.options import OVERRIDES
from cmjax.errors import CmjaxError

Headers = Mapping[str, Collection[str]]  # The names of each table's columns.


def without_columns(reading: ReadOptions) -> ReadOptions:
    return replace(reading, categorical=(), continuous=(), integer=(), exclude=())


def reading_by_table(reading: ReadOptions, headers: Headers) -> dict[str, ReadOptions]:
    """Each table's options. A bare column name stands for that column in every table."""
    found = dict.fromkeys(headers, without_columns(reading))
    for option in OVERRIDES:
        for table, names in columns_by_table(option, getattr(reading, option), headers).items():
            found[table] = replace(found[table], **{option: tuple(names)})  # type: ignore[arg-type]
    return found


def columns_by_table(option: str, names: Iterable[str], headers: Headers) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {table: [] for table in headers}
    all_columns = [(table, column) for table, header in headers.items() for column in header]
    for name in names:
        meant = [(t, c) for t, c in all_columns if name in (c, f"{t}.{c}")]
        if not meant:
            raise CmjaxError(
                f"--{option} names the column {name!r}, which no table has. "
                f"{suggestion(name, [*map('.'.join, all_columns)])}"
            )
        for table, column in meant:
            found[table].append(column)
    return found


def conditions_by_table(texts: Sequence[str], headers: Headers) -> dict[str, list[str]]:
    """Each table's conditions, without the table's name before the column."""

    found: dict[str, list[str]] = {table: [] for table in headers}
    for text in map(str.strip, texts):
        named = [table for table in headers if text.startswith(f"{table}.")]
        if named:
            table = max(named, key=len)
            found[table].append(text.removeprefix(f"{table}."))
            continue
        tables = [table for table in headers if any(is_on(text, c) for c in headers[table])]
        if len(tables) != 1:
            raise CmjaxError(
                f"--given {text!r} names a column of {'several tables' if tables else 'no table'}"
                f" to be drawn. Write TABLE.COLUMN, with one of {listing(tables or headers)}."
            )
        found[tables[0]].append(text)
    return found


def is_on(condition: str, column: str) -> bool:
    rest = condition.removeprefix(column)
    return condition.startswith(column) and rest.lstrip().startswith(("=", "<", ">", "!"))
