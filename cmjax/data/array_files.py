"""Files that hold arrays: NumPy's, IDX, SVHN's .mat, PNG images, and text of single digits."""

import io
import math
import struct
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import UInt8

from cmjax.data import limits
from cmjax.data.files import damaged, is_gzipped, opened, read_bytes
from cmjax.data.wording import listing
from cmjax.errors import CmjaxError

Images = UInt8[np.ndarray, "images height width channels"]


def read_npy(path: Path) -> np.ndarray:
    """The array, mapped from disk unless the file is gzipped."""
    file = io.BytesIO(read_bytes(path)) if is_gzipped(path) else path
    try:
        return np.load(file, mmap_mode="r" if file is path else None, allow_pickle=False)
    except (ValueError, EOFError, SyntaxError) as error:
        raise _not_loaded(path, error) from error


def npz_names(path: Path) -> list[str]:
    with opened(path) as stream:
        return [member.removesuffix(".npy") for member in zipfile.ZipFile(stream).namelist()]


def read_npz(path: Path, name: str | None) -> np.ndarray:
    """The array called `name`, or else the only one that could be the data."""
    names = npz_names(path)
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


def read_idx(path: Path) -> UInt8[np.ndarray, "..."]:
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


def read_mat(path: Path) -> Images:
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


def read_digits(path: Path) -> UInt8[np.ndarray, "rows columns"] | None:
    """Text in which every cell is one digit, read without parsing. None for any other text."""
    with opened(path) as stream:
        first = stream.readline(2 * limits.MAX_COLUMNS + 2)
    cells = first.rstrip(b"\r\n ")
    separators = set(cells[1::2])
    if not (first.endswith(b"\n") and len(cells) % 2 and cells[::2].isdigit()):
        return None
    if len(separators) > 1 or not separators <= set(b",; \t"):
        return None
    if len(cells) > 3 and b"0123456789".startswith(cells[::2]):
        return None  # This may be the header that pandas writes.
    content = read_bytes(path)
    if len(content) % len(first):
        content = content.rstrip() + first[len(cells) :]
    if len(content) % len(first):
        return None
    lines = np.frombuffer(content, np.uint8).reshape(-1, len(first))
    digits = lines[:, : len(cells) : 2] - np.uint8(ord("0"))
    between, ends = lines[:, 1 : len(cells) : 2], lines[:, len(cells) :]
    regular = (between == between[0]).all() and (ends == ends[0]).all()
    return digits if regular and digits.max() <= 9 else None
