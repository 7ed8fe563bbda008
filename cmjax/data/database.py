"""Several tables that belong together, with what their source declares of their keys."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cmjax.data.table import Table

Names = tuple[str, ...]  # Of columns.


class ForeignKey(NamedTuple):
    """The `columns` of the table `child` name a row of `parent` by its `keys`."""

    child: str
    columns: Names
    parent: str
    keys: Names

    def __str__(self) -> str:
        def side(table: str, names: Names) -> str:
            return f"{table}.{names[0]}" if len(names) == 1 else f"{table}({', '.join(names)})"

        return f"{side(self.child, self.columns)}={side(self.parent, self.keys)}"


@dataclass(frozen=True, eq=False)
class Database:
    """A folder of files, a SQLite file or a dictionary of frames.

    Attributes:
        tables: Those that have rows.
        unique: For each table, the sets of columns in which no two rows may agree.
        unreadable: For each table, the columns that hold bytes.
        file_names: Of the tables that came from a folder.
        definition: The SQL that makes the same database without rows, if it came from one.
        derived: The tables whose every row a trigger made from the rows of others.
    """

    tables: Mapping[str, Table]
    source: str
    foreign_keys: Sequence[ForeignKey] = ()
    unique: Mapping[str, Sequence[Names]] = field(default_factory=dict)
    unreadable: Mapping[str, Names] = field(default_factory=dict)
    file_names: Mapping[str, str] = field(default_factory=dict)
    definition: Sequence[str] = ()
    derived: Sequence[str] = ()


class RefusedRowsError(Exception):
    """`rows` has, for each table, the constraint that each of its refused rows fails."""

    def __init__(self, rows: Mapping[str, Mapping[int, str]]) -> None:
        super().__init__()
        self.rows = rows
