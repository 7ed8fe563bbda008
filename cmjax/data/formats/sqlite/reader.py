"""The rows of a SQLite file, its keys, and the statements that define it."""

import sqlite3
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from pathlib import Path

import pandas as pd

from cmjax.data import limits
from cmjax.data.database import Database, ForeignKey, Names
from cmjax.data.formats.sqlite import statements as sql
from cmjax.data.formats.sqlite.derived import derived_tables, filled_by_triggers
from cmjax.data.formats.sqlite.opening import reading
from cmjax.data.formats.sqlite.stand_ins import add_collations
from cmjax.data.formats.sqlite.statements import quoted
from cmjax.data.notation import tidy
from cmjax.data.notices import listing, notify
from cmjax.data.table import Table, column_names

# The first three take effect only before anything is written.
_SETTINGS = ("encoding", "page_size", "auto_vacuum", "user_version", "application_id")
# For SQLite's own modules, how the names of their shadow tables end.
_SHADOWS = {
    **dict.fromkeys(("fts3", "fts4"), ("content", "segments", "segdir", "docsize", "stat")),
    "fts5": ("content", "data", "idx", "docsize", "config"),
    **dict.fromkeys(("rtree", "rtree_i32", "geopoly"), ("node", "parent", "rowid")),
    **dict.fromkeys(("fts4aux", "fts5vocab", "fts3tokenize", "dbstat"), ()),
}


def read_sqlite(path: Path) -> Database:
    with reading(path) as file:
        limits.check_size(path.stat().st_size, str(path))
        return _database(file, str(path))


def _database(file: sqlite3.Connection, source: str) -> Database:
    listed = "SELECT name, tbl_name, sql FROM sqlite_master WHERE sql NOTNULL ORDER BY rowid"
    made = [each for each in file.execute(listed) if not each[0].startswith("sqlite_")]
    add_collations(file)
    names = [name for name, _, statement in made if statement.startswith(sql.TABLE)]
    keys = [key for name in names for key in _foreign_keys(file, name, names)]
    linked = {name for key in keys for name in (key.child, key.parent)}
    virtual = list(sql.virtual_tables(statement for *_, statement in made))
    shadows = _shadow_tables(virtual, [name for name in names if name not in linked])
    statements = [statement for _, table, statement in made if table not in shadows]
    _warn_of_empty(virtual, statements, source)
    frames = {name: _frame(file, name) for name in names if name not in shadows}
    tables = {
        name: Table(frame, column_names(frame, name), f"the table {name}", from_frame=True)
        for name, frame in frames.items()
        if len(frame)
    }
    settings = (
        f"PRAGMA {each} = {file.execute(f'PRAGMA {each}').fetchone()[0]!r}" for each in _SETTINGS
    )
    parents = {key.parent for key in keys}
    return Database(
        tables,
        source,
        foreign_keys=[key for key in keys if key.child in tables],
        unique={name: _unique(file, name) for name in tables},
        unreadable={name: _with_bytes(table) for name, table in tables.items()},
        definition=[*settings, *statements],
        derived=derived_tables(file, statements, [each for each in tables if each not in parents]),
    )


def _shadow_tables(virtual: Sequence[sql.VirtualTable], names: Collection[str]) -> set[str]:
    """They hold the index of a virtual table, and with it real text."""
    contents, found = {each.content.lower() for each in virtual}, set[str]()
    candidates = [name for name in names if name.lower() not in contents]
    for table in virtual:
        alike = [name for name in candidates if name.startswith(f"{table.name}_")]
        if table.module in _SHADOWS:
            alike = [each for each in alike if each.rpartition("_")[2] in _SHADOWS[table.module]]
            found.update(each for each in alike if each.rpartition("_")[0] == table.name)
        elif alike:
            notify(f"These are taken for parts of {table.name}, and left out: {listing(alike)}.")
            found.update(alike)
    return found


def _warn_of_empty(
    virtual: Sequence[sql.VirtualTable], statements: Sequence[str], source: str
) -> None:
    names = [each.name for each in virtual if _SHADOWS.get(each.module) and not each.content]
    filled = filled_by_triggers(statements, names)
    if empty := [name for name in names if name not in filled]:
        notify(
            f"No trigger fills these virtual tables of {source}, so they are left empty: "
            f"{listing(empty)}."
        )


def declared_columns(file: sqlite3.Connection, table: str) -> list[tuple[str, str, bool, int]]:
    """The name, type, NOT NULL and place in the primary key of each that is not generated."""
    query = 'SELECT name, type, "notnull", pk FROM pragma_table_info(?)'
    return file.execute(query, [table]).fetchall()


def _frame(file: sqlite3.Connection, table: str) -> pd.DataFrame:
    names = [name for name, *_ in declared_columns(file, table)]
    # On its own, a quoted name that matches no column would be taken for a text.
    columns = ", ".join(f"t.{quoted(name)}" for name in names)
    query = f"SELECT {columns} FROM {quoted(table)} AS t NOT INDEXED"
    frame = pd.DataFrame(file.execute(query).fetchall(), columns=names, dtype=object)
    return frame.astype({name: _exact_dtype(frame[name]) for name in names})


def _exact_dtype(cells: pd.Series) -> str:
    kind = pd.api.types.infer_dtype(cells)
    if kind == "mixed-integer-float":
        return "float64" if all(each is None or float(each) == each for each in cells) else "object"
    return {"integer": "Int64", "floating": "float64"}.get(kind, "object")


def _with_bytes(table: Table) -> Names:
    columns = zip(table.names, table.frame.items(), strict=True)
    texts = ((name, cells) for name, (_, cells) in columns if cells.dtype == object)
    return tuple(name for name, cells in texts if bytes in set(map(type, cells)))


def _primary_key(file: sqlite3.Connection, table: str) -> Names:
    places = sorted((place, name) for name, *_, place in declared_columns(file, table) if place)
    return tuple(tidy(name) for _, name in places)


def _unique(file: sqlite3.Connection, table: str) -> list[Names]:
    """Without indices of expressions or of some rows. Writing finds what breaks those."""
    found = [_primary_key(file, table)]
    indices = 'SELECT name FROM pragma_index_list(?) WHERE "unique" AND NOT partial'
    for (index,) in file.execute(indices, [table]).fetchall():
        names = [name for (name,) in file.execute("SELECT name FROM pragma_index_info(?)", [index])]
        found.append(tuple(map(tidy, names)) if all(names) else ())
    return list(dict.fromkeys(filter(None, found)))


def _foreign_keys(
    file: sqlite3.Connection, child: str, tables: Sequence[str]
) -> Iterator[ForeignKey]:
    """With names as their tables spell them, since a declaration may use other capitals."""

    def spelled(table: str, names: Sequence[str]) -> Names:
        own = {name.casefold(): name for name, *_ in declared_columns(file, table)}
        return tuple(tidy(own.get(name.casefold(), name)) for name in names)

    query = 'SELECT id, "table", "from", "to" FROM pragma_foreign_key_list(?) ORDER BY -id, seq'
    for _, parts in groupby(file.execute(query, [child]).fetchall(), key=lambda part: part[0]):
        _, (named, *_), columns, keys = zip(*parts, strict=True)
        parent = next((each for each in tables if each.casefold() == named.casefold()), named)
        own_keys = spelled(parent, keys) if all(keys) else _primary_key(file, parent)
        yield ForeignKey(child, spelled(child, columns), parent, own_keys)
