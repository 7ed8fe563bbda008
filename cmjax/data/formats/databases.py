"""Related tables from a folder of files or from a SQLite file, and back into either."""

import re
from collections.abc import Callable
from pathlib import Path

from cmjax.atomic import together
from cmjax.data.database import Database
from cmjax.data.formats import write_table
from cmjax.data.formats.files import SQLITE_SIGNATURE, SQLITE_SUFFIXES, TABLE_SUFFIXES, suffix_of
from cmjax.data.notices import listing, notify
from cmjax.data.table import Table
from cmjax.errors import CmjaxError, NoRowsError

_NOTES = re.compile("readme|licen[cs]e|copying|changelog", re.IGNORECASE)


def holds_tables(path: Path) -> bool:
    """Whether it is a folder or a SQLite file."""
    try:
        if not path.is_file():
            return path.is_dir()
        with path.open("rb") as stream:
            return stream.read(len(SQLITE_SIGNATURE)) == SQLITE_SIGNATURE
    except OSError:
        return False  # The reader of a table names the cause.


def read_database(path: Path, read: Callable[[Path, str], Table]) -> Database:
    """`read` takes each file of a folder, with the name of its table."""
    if path.is_dir():
        found = _read_folder(path, read)
    else:
        from cmjax.data.formats.sqlite.reader import read_sqlite

        found = read_sqlite(path)
    if not found.tables:
        raise CmjaxError(
            f"{path} holds no table with rows. Give a SQLite file, or a folder of files that end "
            f"with {', '.join(TABLE_SUFFIXES)}."
        )
    return found


def files_of(database: Database, out: Path) -> list[Path]:
    """All that `write_database` would write."""
    if _is_sqlite(database, out):
        return [out]
    if out.is_file() or suffix_of(out) in TABLE_SUFFIXES:
        raise CmjaxError(
            f"{database.source} holds tables, so --out takes a folder, or a SQLite file that ends "
            f"with .db or .sqlite, and not {out}."
        )
    names = [
        database.file_names.get(name) or re.sub(r"[^\w -]", "_", name) + ".csv"
        for name in database.tables
    ]
    if len({name.casefold() for name in names}) < len(names):
        raise CmjaxError(f"Two tables would share one of {listing(names)}. Write a SQLite file.")
    return [out / name for name in names]


def require_writable(database: Database, out: Path) -> None:
    """Find out before long work whether another program, or the schema, stands in the way."""
    if _is_sqlite(database, out):
        from cmjax.data.formats.sqlite.writer import rehearse

        rehearse(database, out)


def write_database(database: Database, out: Path, *, all_rows: bool = False) -> dict[str, int]:
    """Write all tables or none, and return how many rows each has there.

    With `all_rows`, a row that fails a constraint raises `RefusedRowsError`.
    """
    if _is_sqlite(database, out):
        from cmjax.data.formats.sqlite.writer import write_sqlite

        return write_sqlite(database, out, all_rows=all_rows)
    with together():
        for table, path in zip(database.tables.values(), files_of(database, out), strict=True):
            write_table(table, path)
    return {name: len(table) for name, table in database.tables.items()}


def _is_sqlite(database: Database, out: Path) -> bool:
    has_own_suffix = bool(database.definition) and out.suffix == Path(database.source).suffix != ""
    return not out.is_dir() and (out.suffix.lower() in SQLITE_SUFFIXES or has_own_suffix)


def _read_folder(folder: Path, read: Callable[[Path, str], Table]) -> Database:
    tables, file_names, others = {}, dict[str, str](), []
    # Excel keeps a lock file that starts with ~$ beside an open workbook.
    for path in sorted(each for each in folder.iterdir() if not each.name.startswith((".", "~$"))):
        name = Path(re.sub(r"\.gz$", "", path.name, flags=re.IGNORECASE)).stem
        if not path.is_file() or suffix_of(path) not in TABLE_SUFFIXES or _NOTES.fullmatch(name):
            others.append(path.name)
            continue
        if name in file_names:
            raise CmjaxError(
                f"{file_names[name]} and {path.name} in {folder} would both be the table "
                f"{name!r}. Move or rename one."
            )
        try:
            tables[name], file_names[name] = read(path, name), path.name
        except NoRowsError:
            others.append(path.name)
    if others and tables:
        notify(f"These are no tables with rows, and are left out: {listing(others)}.")
    return Database(tables, str(folder), file_names=file_names)
