"""Open a file whatever its name claims: plain or gzipped, and of which format."""

import gzip
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Literal, cast

from cmjax.data import limits
from cmjax.errors import CmjaxError, NoRowsError
from cmjax.paths import PathLike

Format = Literal["text", "npy", "npz", "idx", "mat", "png", "parquet", "xlsx"]

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".data", ".dat", ".tab")
TABLE_SUFFIXES = (*_TEXT_SUFFIXES, ".xlsx", ".parquet", ".npy", ".npz")
SQLITE_SUFFIXES = (".db", ".db3", ".sqlite", ".sqlite3")
SQLITE_SIGNATURE = b"SQLite format 3\0"

_SIGNATURES: dict[bytes, Format] = {
    b"\x93NUMPY": "npy",
    b"PAR1\x15": "parquet",
    b"MATLAB 5.0": "mat",
    b"\x89PNG": "png",
    b"\0\0\x08": "idx",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"MATLAB 7.3": "a MATLAB 7.3 file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF document",
    b"\xff\xd8\xff": "a JPEG image",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
    SQLITE_SIGNATURE: "a SQLite database",
    b"ARROW1": "an Arrow file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_BINARY_SUFFIXES = (".npy", ".npz", ".parquet", ".xlsx", ".mat", ".png")


def suffix_of(path: Path) -> str:
    """The suffix that names the format: `.csv` for `rows.CSV.gz`."""
    return Path(path.name.lower().removesuffix(".gz")).suffix


def is_gzipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == b"\x1f\x8b"


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if need be. A failure to read becomes one clear message."""
    try:
        if path.exists() and not path.is_file():
            raise CmjaxError(f"{path} is a folder or a pipe. Give the name of a regular file.")
        with gzip.open(path) if is_gzipped(path) else path.open("rb") as stream:
            yield cast(IO[bytes], stream)
    except FileNotFoundError:
        raise CmjaxError(f"There is no file {path}. Check its name and folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise damaged(path, error) from error
    except OSError as error:
        raise CmjaxError(
            f"Cannot read {path}: {error.strerror or error}. Check the file and its permissions."
        ) from error


def damaged(path: PathLike, cause: object) -> CmjaxError:
    return CmjaxError(f"{path} is damaged or cut short ({cause}). Save or copy it again.")


def read_bytes(path: Path) -> bytes:
    """All of a file's unpacked bytes, within the limit on size."""
    pieces: list[bytes] = []
    size = 0
    with opened(path) as stream:
        limits.check_size(path.stat().st_size, str(path))
        while piece := stream.read(2**26):
            pieces.append(piece)
            limits.check_size(size := size + len(piece), str(path))
    return b"".join(pieces)


def format_of(path: Path) -> Format:
    """The format, told by the first bytes."""
    with opened(path) as stream:
        start = stream.read(16)
        if not start:
            raise NoRowsError(f"{path} is empty. Give a file with at least one row.")
        if start.startswith(b"PK\x03\x04"):
            return _zip_format(path, zipfile.ZipFile(stream).namelist())
    for signature, found in _SIGNATURES.items():
        if start.startswith(signature):
            return found
    for signature, description in _UNREADABLE.items():
        if start.startswith(signature):
            raise _unreadable(path, description)
    if suffix_of(path) in _BINARY_SUFFIXES:
        raise damaged(path, f"it does not start like a {suffix_of(path)} file")
    return "text"


def _zip_format(path: Path, members: list[str]) -> Format:
    if any(member.startswith("xl/") for member in members):
        return "xlsx"
    if all(member.endswith(".npy") for member in members):
        return "npz"
    raise _unreadable(path, "a zip archive or an OpenDocument file")


def _unreadable(path: Path, description: str) -> CmjaxError:
    return CmjaxError(
        f"{path} is {description}, which cmjax does not read. "
        "Unpack it, or save the data as CSV, xlsx, Parquet or .npy."
    )
