"""Removing cells on purpose, to study training on incomplete data."""

import numpy as np
from jaxtyping import Float

from cmjax.names import ImageShape, Region
from cmjax.training.scoring import Data

_BLOCKS_PER_SIDE = 4


def hide(
    x: Data, fraction: float, image_shape: ImageShape | None, seed: int
) -> Float[np.ndarray, "rows variables"]:
    """Set random cells to NaN. Each image loses that fraction of its 4 x 4 grid of blocks."""
    random = np.random.default_rng(seed)
    if image_shape is None:
        hidden = random.random(x.shape, np.float32) < fraction
    else:
        blocks = _BLOCKS_PER_SIDE**2
        ranks = random.random((len(x), blocks)).argsort(1)
        row, column, _ = np.indices(image_shape).reshape(3, -1) * _BLOCKS_PER_SIDE
        block = row // image_shape[0] * _BLOCKS_PER_SIDE + column // image_shape[1]
        hidden = (ranks < max(1, round(fraction * blocks)))[:, block]
    return np.where(hidden, np.float32(np.nan), x)


def hide_region(
    x: Data, region: Region, image_shape: ImageShape
) -> Float[np.ndarray, "rows variables"]:
    """Set one half of each image, or the square in its middle, to NaN."""
    down, across, _ = (np.indices(image_shape).reshape(3, -1) + 0.5) / np.c_[
        list(image_shape)
    ] - 0.5
    regions = {"top": down < 0, "bottom": down > 0, "left": across < 0, "right": across > 0}
    hidden = regions.get(region, np.maximum(abs(down), abs(across)) < 0.25)
    return np.where(hidden, np.float32(np.nan), x).astype(np.float32)
