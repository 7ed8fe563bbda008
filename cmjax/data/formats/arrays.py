"""Files that hold arrays: NumPy's, which are written too, and IDX, SVHN's .mat and PNG."""

import io
import math
import struct
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
from jaxtyping import UInt8

from cmjax.data import limits
from cmjax.data.column_cells import Cells, columns_of
from cmjax.data.formats.files import Format, damaged, format_of, is_gzipped, opened, read_bytes
from cmjax.data.notices import listing, quoted
from cmjax.data.table import Table, table_from
from cmjax.errors import CmjaxError

Images = UInt8[np.ndarray, "images height width channels"]


def read_array(path: Path, found: Format, name: str | None, rows: int | None) -> Iterator[Table]:
    """Chunks of at most `rows` rows, or if that is None, the one whole table."""
    readers = {"npy": _read_npy, "idx": _read_idx, "mat": _read_mat}
    if found == "png":
        array = read_pngs([path])
    else:
        array = _read_npz(path, name) if found == "npz" else readers[found](path)
    if rows is None or array.size == 0 or array.ndim == 0:
        yield table_from(array, str(path))
        return
    rows = limits.chunk_rows(rows, array[0].size)
    for start in range(0, len(array), rows):
        yield table_from(array[start : start + rows], str(path))


def _read_npy(path: Path) -> np.ndarray:
    """The array, mapped from disk unless the file is gzipped."""
    file = io.BytesIO(read_bytes(path)) if is_gzipped(path) else path
    try:
        return np.load(file, mmap_mode="r" if file is path else None, allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        raise _not_loaded(path, error) from error


def arrays_in(path: Path) -> list[str]:
    """The names of the arrays in an .npz file. Any other file has none."""
    if format_of(path) != "npz":
        return []
    with opened(path) as stream:
        return [member.removesuffix(".npy") for member in zipfile.ZipFile(stream).namelist()]


def _read_npz(path: Path, name: str | None) -> np.ndarray:
    """The array called `name`, or else the only one that could be the data."""
    names = arrays_in(path)
    usual = [each for each in names if each.lower() in ("x", "data", "images")]
    if name is None and len(usual or names) == 1:
        name = (usual or names)[0]
    if name not in names:
        raise CmjaxError(f"{path} holds the arrays {listing(names)}. Choose one with --sheet.")
    with opened(path) as stream, zipfile.ZipFile(stream) as archive:
        limits.check_size(archive.getinfo(f"{name}.npy").file_size, str(path))
        try:
            return np.lib.format.read_array(archive.open(f"{name}.npy"), allow_pickle=False)
        except (ValueError, SyntaxError) as error:
            raise _not_loaded(path, error) from error


def _not_loaded(path: Path, error: Exception) -> CmjaxError:
    if "object" in str(error).lower():
        return CmjaxError(
            f"{path} holds Python objects, which are not safe to load. "
            "Save an array of numbers, or a CSV or Parquet file."
        )
    return damaged(path, error)


def _read_idx(path: Path) -> UInt8[np.ndarray, "..."]:
    """An IDX file of bytes, the format of MNIST."""
    content = read_bytes(path)
    try:
        shape = struct.unpack_from(f">{content[3]}I", content, 4)
    except (struct.error, IndexError) as error:
        raise damaged(path, "its header is incomplete") from error
    values = np.frombuffer(content, np.uint8, offset=4 + 4 * len(shape))
    if values.size != math.prod(shape):
        raise damaged(path, f"{values.size:,} values where the header promises the shape {shape}")
    return values.reshape(shape)


def _read_mat(path: Path) -> Images:
    """SVHN's format: a variable X of height x width x channels x images."""
    from scipy.io import loadmat

    content = io.BytesIO(read_bytes(path))
    try:
        images = loadmat(content, variable_names=["X"]).get("X")
    except Exception as error:  # SciPy raises errors of many kinds on a damaged file.
        raise damaged(path, error) from error
    if images is None or images.ndim != 4:
        raise CmjaxError(
            f"{path} has no variable X of height x width x channels x images, as SVHN's files "
            "have. Save other data as .npy or CSV."
        )
    return np.ascontiguousarray(np.moveaxis(images, 3, 0))


def read_pngs(paths: Sequence[Path]) -> Images:
    """Images of one size. They have one channel if all are gray, and else three."""
    images: list[np.ndarray] = []
    for path in paths:
        images.append(_read_png(path))
        (height, width), (first_height, first_width) = images[-1].shape[:2], images[0].shape[:2]
        if (height, width) != (first_height, first_width):
            raise CmjaxError(
                f"{path} is {width} x {height} pixels, but {paths[0]} is {first_width} x "
                f"{first_height}. Give all images one size."
            )
        limits.check_size(images[-1].size * len(paths), f"The folder of {path}")
    shape = max(image.shape for image in images)
    return np.stack([np.broadcast_to(image, shape) for image in images])


def _read_png(path: Path) -> UInt8[np.ndarray, "height width channels"]:
    from PIL import Image

    try:
        with Image.open(path) as image:
            limits.check_columns(image.width * image.height, str(path))
            if image.mode.startswith("I"):  # Sixteen bits, which Pillow would clip to eight.
                return (np.asarray(image) >> 8).astype(np.uint8)[..., None]
            if image.mode == "1":
                return np.asarray(image).astype(np.uint8)[..., None]
            if image.mode in ("L", "LA"):
                return np.asarray(image.convert("L"))[..., None]
            return np.asarray(image.convert("RGBA"))[..., :3]
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise damaged(path, error) from error


def write_npy(tables: Iterable[Table], stream: IO[bytes]) -> None:
    """NumPy leaves room in the header for the row count to grow, so it can be set at the end."""
    rows, first = 0, None
    for table in tables:
        array = _as_array(table)
        if first is None:
            first = array
            _write_header(stream, first, len(first))
        if not np.can_cast(array.dtype, first.dtype):
            raise CmjaxError(
                f"The rows of {table.source} change from {first.dtype} to {array.dtype}. "
                "Write a .csv file instead."
            )
        stream.write(array.astype(first.dtype, copy=False).tobytes())
        rows += len(array)
    if first is not None and rows > len(first):
        stream.seek(0)
        _write_header(stream, first, rows)


def write_npz(tables: Iterable[Table], stream: IO[bytes]) -> None:
    np.savez_compressed(stream, data=np.concatenate([_as_array(table) for table in tables]))


def _write_header(stream: IO[bytes], like: np.ndarray, rows: int) -> None:
    fields = {"descr": like.dtype.str, "fortran_order": False, "shape": (rows, *like.shape[1:])}
    np.lib.format.write_array_header_1_0(stream, fields)


def _as_array(table: Table) -> np.ndarray:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in table.frame.dtypes):
        array = table.frame.to_numpy()
    else:
        array = np.column_stack([_numbers(cells) for cells in columns_of(table)])
    return array.reshape(-1, *table.image_shape) if table.image_shape else array


def _numbers(cells: Cells) -> np.ndarray:
    if cells.series.dtype.kind == "b" or cells.is_numeric:
        return cells.series.to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(cells.strays)[:1]:
        raise CmjaxError(
            f"{cells.place(row)}: {quoted(cells.text(row))} is not a number, and a NumPy file "
            "holds only numbers. Write a .csv, .xlsx or .parquet file instead."
        )
    return cells.numbers
