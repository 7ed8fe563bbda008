"""The pictures that commands write: images, and the score against the number of points."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from cmjax.atomic import replacing
from cmjax.data import Schema
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape
from cmjax.workflow.charts import chart

_GAP_COLOR = (214, 96, 77)
_BORDER_COLOR = 110
_SMALLEST_TILE = 56  # Pixels per side.


def score_against_points(curve: Sequence[tuple[int, float]], path: Path) -> None:
    with chart(path, "integration points", "log-likelihood (nats per row)") as axes:
        axes.plot(*np.transpose(sorted(curve)), "o-")
        axes.set_xscale("log", base=2)


def image_grid(
    images: Float[np.ndarray, "rows variables"], schema: Schema, path: Path, columns: int = 0
) -> None:
    """Tile encoded images, by default in a square. Missing pixels are red."""
    from PIL import Image

    height, width, channels = require_images(schema)
    brightest = max(max(column.states for column in schema.columns) - 1, 1)
    pixels = (images / brightest).clip(0, 1).reshape(-1, height, width, channels) * 255
    pixels = pixels[..., :3] if channels >= 3 else pixels[..., :1]
    colors = np.where(np.isnan(pixels).any(3, keepdims=True), _GAP_COLOR, pixels).round()

    columns = columns or math.ceil(math.sqrt(len(images)))
    zoom = math.ceil(_SMALLEST_TILE / max(height, width))
    down, across = height * zoom + 2, width * zoom + 2
    shape = math.ceil(len(images) / columns) * down + 2, columns * across + 2, 3
    sheet = np.full(shape, _BORDER_COLOR, np.uint8)
    for index, tile in enumerate(colors.repeat(zoom, 1).repeat(zoom, 2)):
        top, left = index // columns * down + 2, index % columns * across + 2
        sheet[top : top + height * zoom, left : left + width * zoom] = tile
    with replacing(path) as draft:
        Image.fromarray(sheet).save(draft, "PNG")


def require_png(path: Path) -> None:
    if path.suffix.lower() != ".png":
        raise CmjaxError(f"Pictures are written as PNG. End the name of {path} with .png.")


def require_images(schema: Schema) -> ImageShape:
    if schema.image_shape is None:
        raise CmjaxError("A picture needs a model of images, and this is one of a table.")
    return schema.image_shape
