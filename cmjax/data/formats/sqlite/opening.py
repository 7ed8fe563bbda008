"""Read a file without a trace, and clear the way for a new one."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path, PurePath
from urllib.parse import quote

from cmjax.data.formats.files import damaged, opened
from cmjax.errors import CmjaxError

_LOCK_SECONDS = 5
_OLDEST_VERSION = (3, 16, 0)  # The first in which a pragma can be queried as a table.
# Places in the header: https://www.sqlite.org/fileformat.html
_WAL_MODE, _LAST_WRITER = slice(18, 19), slice(96, 100)


def uri_of(path: PurePath, query: str) -> str:
    """SQLite refuses the host in `as_uri()` of a network path. It opens an escaped name as is."""
    return f"file:{quote(os.fsencode(path), safe='')}?{query}"


def connect(uri: str) -> sqlite3.Connection:
    """Transactions are explicit, and temporary tables, which may hold real rows, are in memory."""
    if sqlite3.sqlite_version_info < _OLDEST_VERSION:
        raise CmjaxError(
            f"This Python has SQLite {sqlite3.sqlite_version}, and cmjax needs "
            f"{_dotted(_OLDEST_VERSION)} or later. Use a Python with a newer SQLite."
        )
    file = sqlite3.connect(uri, timeout=_LOCK_SECONDS, isolation_level=None, uri=True)
    file.text_factory = lambda text: text.decode(errors="replace")
    file.execute("PRAGMA temp_store = MEMORY")
    file.execute("PRAGMA foreign_keys = OFF")
    return file


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """All that was committed at one moment. No file is made beside it, so none need be allowed."""
    with opened(path) as stream:
        header = stream.read(100)
    real = path.resolve()
    is_wal = header[_WAL_MODE] == b"\2" or _beside(real, "-wal").exists()
    try:
        with ExitStack() as stack:
            if not is_wal or all(_beside(real, each).exists() for each in ("-wal", "-shm")):
                file = stack.enter_context(_under_locks(real))
            else:  # Even a reader would make the missing files, and leave them there.
                file = stack.enter_context(_without_locks(real))
            yield file
    except sqlite3.Error as error:
        raise _explained(path, header, error) from error
    except UnicodeDecodeError as error:  # Of SQLite's own message, which quotes the damage.
        raise damaged(path, "its schema cannot be read") from error


def require_closed(path: Path) -> None:
    """A program that has the old file open would write its journal again, beside the new one."""
    if not path.is_file():
        return
    try:
        with closing(sqlite3.connect(uri_of(path, "mode=rw"), timeout=0, uri=True)) as file:
            file.execute("PRAGMA locking_mode = EXCLUSIVE")
            file.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:  # A damaged file, or another kind, may be replaced.
        if _code(error) == sqlite3.SQLITE_BUSY:
            raise CmjaxError(
                f"Another program has {path} open. Close it, or choose another --out."
            ) from error


def make_way(path: Path) -> None:
    """SQLite would apply the old file's journals to the new one, and so bring back old rows."""
    require_closed(path)
    for place in (path, path.resolve()):
        for ending in ("-wal", "-shm", "-journal"):
            _beside(place, ending).unlink(missing_ok=True)


@contextmanager
def _under_locks(path: Path) -> Iterator[sqlite3.Connection]:
    with closing(connect(uri_of(path, "mode=ro"))) as file:
        try:
            file.execute("BEGIN")
            file.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:  # After a crash, the journal must be undone.
            if _code(error) not in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN):
                raise
        else:
            yield file
            return
    with _without_locks(path) as file:
        yield file


@contextmanager
def _without_locks(path: Path) -> Iterator[sqlite3.Connection]:
    journals = [each for end in ("-wal", "-journal") if (each := _beside(path, end)).exists()]

    def state() -> list[tuple[int, int] | None]:
        stats = (each.stat() if each.exists() else None for each in (path, *journals))
        return [stat and (stat.st_size, stat.st_mtime_ns) for stat in stats]

    before = state()
    with ExitStack() as stack:
        uri = uri_of(path, "mode=ro&immutable=1")
        if journals:  # They are ignored beside an immutable file, so they are applied to a copy.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for each in (path, *journals):
                shutil.copyfile(each, folder / each.name)
            uri = uri_of(folder / path.name, "mode=rw")
        try:
            yield stack.enter_context(closing(connect(uri)))
        finally:
            if state() != before:
                raise CmjaxError(
                    f"Another program changed {path} while it was read. Close it, or try again."
                )


def _explained(path: Path, header: bytes, error: sqlite3.Error) -> CmjaxError:
    number = int.from_bytes(header[_LAST_WRITER])
    writer = (number // 1_000_000, number // 1000 % 1000, number % 1000)
    is_not_understood = str(error).startswith(("malformed database schema", "unsupported file"))
    if is_not_understood and writer > sqlite3.sqlite_version_info:
        return CmjaxError(
            f"{path} was written by SQLite {_dotted(writer)}, and this Python's SQLite "
            f"{sqlite3.sqlite_version} is too old for it ({str(error).partition(' - ')[2] or error}"
            "). Use a Python with a newer SQLite."
        )
    if _code(error) == sqlite3.SQLITE_BUSY:
        return CmjaxError(f"Another program has locked {path}. Close it, or try again.")
    if _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
        return damaged(path, error)
    return CmjaxError(
        f"SQLite {sqlite3.sqlite_version} cannot read {path}: {error}. "
        "Give a copy on a local disk, or its tables as a folder of files."
    )


def _code(error: sqlite3.Error) -> int:
    """Python's own errors have none."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def _dotted(version: tuple[int, ...]) -> str:
    return ".".join(map(str, version))
