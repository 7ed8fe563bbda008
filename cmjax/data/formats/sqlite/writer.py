"""New rows under the statements that define a database, or under ones made for its tables."""

import sqlite3
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmjax.atomic import replacing
from cmjax.data.column_cells import columns_of
from cmjax.data.database import Database, Names, RefusedRowsError
from cmjax.data.formats.sqlite import statements as sql
from cmjax.data.formats.sqlite.derived import filled_by_triggers, replay, whole_or_undone
from cmjax.data.formats.sqlite.losses import Losses, delete_orphans, require_most_rows
from cmjax.data.formats.sqlite.opening import make_way, require_closed, uri_of
from cmjax.data.formats.sqlite.reader import declared_columns
from cmjax.data.formats.sqlite.stand_ins import StandIns
from cmjax.data.formats.sqlite.statements import quoted
from cmjax.data.notices import notify
from cmjax.data.table import Table
from cmjax.errors import CmjaxError

_TYPES = {"i": "INTEGER", "u": "INTEGER", "b": "INTEGER", "f": "REAL"}


def write_sqlite(database: Database, path: Path, *, all_rows: bool = False) -> dict[str, int]:
    """Rows that a constraint refuses are left out, with those that depend on them, and reported.

    With `all_rows` they raise `RefusedRowsError` instead, and nothing is written.

    Returns:
        The number of rows that each table has in the file.
    """
    stand_ins = StandIns(database.definition or list(_definition_of(database)))
    drawn = {name: each for name, each in database.tables.items() if name not in database.derived}
    with (
        replacing(path, make_way) as draft,
        _empty_database(stand_ins, draft, path) as file,
    ):
        file.execute("BEGIN")
        refused = {name: _insert(file, name, table) for name, table in drawn.items()}
        if all_rows and any(refused.values()):
            raise RefusedRowsError(refused)
        losses: Losses = {name: Counter(rows.values()) for name, rows in refused.items()}
        delete_orphans(file, database.foreign_keys, losses)
        require_most_rows({name: len(table) for name, table in drawn.items()}, losses, path)
        file.execute("COMMIT")
        _fill_derived(file, stand_ins, database.derived)
        _warn_of_broken_keys(file, list(drawn))
        stand_ins.add_triggers(file)
        sizes = {
            name: file.execute(f"SELECT count(*) FROM {quoted(name)}").fetchone()[0]
            for name in database.tables
        }
    for warning in stand_ins.warnings():
        notify(warning)
    return sizes


def rehearse(database: Database, path: Path) -> None:
    """Raise whatever `write_sqlite` would raise with any rows."""
    require_closed(path)
    stand_ins = StandIns(database.definition or list(_definition_of(database)))
    with (
        tempfile.TemporaryDirectory() as folder,
        _empty_database(stand_ins, Path(folder, "trial.db"), path) as file,
    ):
        stand_ins.add_triggers(file)


@contextmanager
def _empty_database(stand_ins: StandIns, draft: Path, path: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(stand_ins.empty_database(uri_of(draft, "mode=rwc"))) as file:
            yield file
    except sqlite3.Error as error:
        raise CmjaxError(
            f"SQLite {sqlite3.sqlite_version} cannot write {path}: {error}. "
            "Give another place, or a folder, under --out."
        ) from error


def _definition_of(database: Database) -> Iterator[str]:
    """Without keys whose parents repeat, since SQLite would refuse all changes under them."""
    declared = [
        key for key in database.foreign_keys if _is_unique(database.tables[key.parent], key.keys)
    ]
    for name, table in database.tables.items():
        parts = [
            f"{quoted(column)} {_TYPES.get(cells.dtype.kind, 'TEXT')}"
            for column, cells in zip(table.names, _typed_columns(table), strict=True)
        ]
        keys = dict.fromkeys(key.keys for key in declared if key.parent == name)
        parts += [f"UNIQUE ({quoted(*each)})" for each in keys]
        parts += [
            f"FOREIGN KEY ({quoted(*key.columns)}) "
            f"REFERENCES {quoted(key.parent)} ({quoted(*key.keys)})"
            for key in declared
            if key.child == name
        ]
        yield f"CREATE TABLE {quoted(name)} ({', '.join(parts)})"


def _is_unique(table: Table, names: Names) -> bool:
    """As in SQL, a row with a NULL repeats no other."""
    columns = columns_of(table)
    keys = pd.DataFrame({name: columns[table.names.index(name)].typed() for name in names})
    return not keys.dropna().astype(str).duplicated().any()


def _typed_columns(table: Table) -> Iterator[pd.Series]:
    for cells in columns_of(table):
        series = cells.typed()
        is_too_large = series.dtype.kind == "u" and (series > np.iinfo(np.int64).max).any()
        yield series.astype("string") if is_too_large else series


def _insert(file: sqlite3.Connection, name: str, table: Table) -> dict[int, str]:
    """Returns the rows that were refused, each with the constraint."""
    declared = declared_columns(file, name)
    columns = [
        _cells(cells, _nothing(kind) if is_required else None)
        for cells, (_, kind, is_required, _) in zip(_typed_columns(table), declared, strict=True)
    ]
    names, marks = quoted(*(own for own, *_ in declared)), ", ".join("?" * len(declared))
    statement = f"INSERT OR ABORT INTO {quoted(name)} ({names}) VALUES ({marks})"
    rows, refusals = zip(*columns, strict=True), dict[int, str]()
    before = file.total_changes
    while True:
        try:
            file.executemany(statement, rows)
            return refusals
        except sqlite3.DatabaseError as error:  # The iterator goes on after that row.
            # An index or a generated column may fail on a value, as json_extract does on text.
            is_of_row = isinstance(error, sqlite3.IntegrityError) or "malformed JSON" in str(error)
            if not is_of_row:
                raise
            refusals[file.total_changes - before + len(refusals)] = str(error)


def _cells(series: pd.Series, gap: Any) -> list[Any]:
    cells = series.astype(object).where(series.notna(), None).tolist()
    if series.dtype.kind in _TYPES and gap is None:
        return cells
    return [gap if each is None else _stored(each) for each in cells]


def _stored(cell: Any) -> Any:
    if isinstance(cell, np.generic):
        return cell.item()
    return cell if isinstance(cell, int | float | str | bytes) else str(cell)


def _nothing(declared_type: str) -> Any:
    """What stands for a gap in a column that must not be NULL."""
    kind = declared_type.upper()
    is_text = any(word in kind for word in ("CHAR", "CLOB", "TEXT"))
    return "" if is_text else b"" if "BLOB" in kind else 0


def _fill_derived(file: sqlite3.Connection, stand_ins: StandIns, tables: Sequence[str]) -> None:
    statements, execute = stand_ins.statements, partial(stand_ins.execute, file)
    virtual = [
        each for each in sql.virtual_tables(statements) if each.name not in stand_ins.left_out
    ]
    indices = [each.name for each in virtual if each.content]
    others = filled_by_triggers(statements, [each.name for each in virtual if not each.content])
    for name in (*tables, *others, *indices):
        try:
            with whole_or_undone(file):
                if name in indices:
                    execute(f"INSERT INTO {quoted(name)} ({quoted(name)}) VALUES ('rebuild')")
                else:
                    replay(file, statements, name, execute)
        except sqlite3.Error as error:
            if name in tables:
                raise sqlite3.Error(f"the triggers that fill {name} fail ({error})") from error
            notify(f"{name} could not be filled ({error}). Rebuild it in your application.")


def _warn_of_broken_keys(file: sqlite3.Connection, tables: Sequence[str]) -> None:
    for name in tables:
        with suppress(sqlite3.OperationalError):  # A parent's key has no unique index.
            if broken := file.execute(f"PRAGMA foreign_key_check({quoted(name)})").fetchall():
                notify(
                    f"Some rows of {name} name no row of {broken[0][2]}: the declared key was "
                    "turned off, or the real rows of a public table break it."
                )
