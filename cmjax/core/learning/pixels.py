"""From 8-bit images to a `Structure`."""

from dataclasses import replace

import numpy as np
from jaxtyping import ArrayLike, Float

from cmjax.checks import require_integer, require_one_of
from cmjax.core.blend import AnyStructure, Blend
from cmjax.core.graphs import graph_learning
from cmjax.core.graphs.graph import Graph
from cmjax.core.graphs.graph_choice import LARGEST_TABLE
from cmjax.core.graphs.graph_learning import as_states
from cmjax.core.learning.pixel_bands import best_bands
from cmjax.core.parts import Binned, Categorical, LinearPixels, NormalPixels, Paletted
from cmjax.core.parts.pixels.binned import equal_mass_edges
from cmjax.core.parts.pixels.palette_learning import palettes_pay
from cmjax.core.structure import Structure
from cmjax.core.tools.support import checked_support
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape, PixelLeaf

PIXEL_LEVELS = 256
_BINS = 16


def learn_pixel_structure(
    x: Float[ArrayLike, "rows variables"],
    image_shape: ImageShape,
    *,
    leaf: PixelLeaf = "binned",
    width: int = 1,
    bins: int = _BINS,
) -> Structure:
    """A structure for flattened 8-bit images `(rows, height * width * channels)`.

    Args:
        x: The images, with NaN where a value is missing.
        image_shape: `(height, width, channels)`.
        leaf: `"binned"` joins neighboring pixels' bins in a tilted graph. `"linear"` predicts
            each value from its neighbors and the pixel's other channels, which suits photographs.
            The paper's `"categorical"` and `"normal"` leaves are factorized.
        width: The most parents that a binned pixel has.
        bins: The number of bins, lowered if tables would grow too large.
    """
    x = np.asarray(x, np.float32)
    require_one_of("leaf", leaf, PixelLeaf)
    require_integer("width", width, 0)
    require_integer("bins", bins)
    sizes = checked_support(x, PIXEL_LEVELS)
    if len(image_shape) != 3 or np.prod(image_shape) != len(sizes):
        raise CmjaxError(
            f"image_shape must be (height, width, channels) with a product of {len(sizes)}, "
            f"not {image_shape}."
        )
    columns, graph = tuple(range(len(sizes))), Graph.empty(len(sizes))
    if leaf == "normal":
        return Structure((NormalPixels(columns, 0, 1e-6, 1.0, PIXEL_LEVELS),))
    if leaf == "linear":
        height, across, channels = map(int, image_shape)
        return Structure((LinearPixels(columns, (height, across, channels), PIXEL_LEVELS),))
    if leaf == "categorical":
        return Structure((Categorical(columns, graph, False, tuple(sizes.tolist())),))

    bins = max(2, min(bins, PIXEL_LEVELS, int(LARGEST_TABLE ** (1 / (width + 1)) + 1e-9)))
    edges = equal_mass_edges(x, bins, PIXEL_LEVELS)
    if width:
        bin_of = np.r_[np.repeat(np.arange(bins), np.diff(edges)), -1].astype(np.int16)
        neighbors = graph_learning.pixel_neighbors(image_shape)
        graph = graph_learning.junction_tree(
            bin_of[as_states(x)], neighbors, width=width, penalty=0.3
        )
    return _binned(x, graph, edges, image_shape)


def banded_pixel_structure(x: Float[np.ndarray, "rows variables"], shape: ImageShape) -> Structure:
    """Binned pixels in straight bands, with the width and the bins that suit the images."""
    return _binned(x, *best_bands(x, shape, PIXEL_LEVELS), shape)


def with_crossing_bands(structure: Structure, shape: ImageShape) -> AnyStructure:
    """Beside a graph over pixels, bands of its width that join the neighbors which it cuts apart.

    Each image then comes from the graph that its strokes or stripes run along.
    """
    part, *others = structure.parts
    if others or not isinstance(part, Binned) or not part.graph.width or min(shape[:2]) == 1:
        return structure
    both = (graph_learning.bands(shape, part.graph.width, upright=up) for up in (True, False))
    graph = min(both, key=lambda bands: len(_edges(bands) & _edges(part.graph)))
    crossing = replace(part, graph=graph, groups=_alike_pixels(graph, shape))
    return Blend((structure, Structure((crossing,))))


def _edges(graph: Graph) -> set[frozenset[int]]:
    return {frozenset((child, p)) for child, parents in enumerate(graph.parents) for p in parents}


def _binned(
    x: Float[np.ndarray, "rows variables"], graph: Graph, edges: tuple[int, ...], shape: ImageShape
) -> Structure:
    columns, sizes = tuple(range(len(graph))), (len(edges) - 1,) * len(graph)
    kind = Paletted if palettes_pay(x, edges) else Binned
    return Structure((kind(columns, graph, True, sizes, edges, _alike_pixels(graph, shape)),))


def _alike_pixels(graph: Graph, image_shape: ImageShape) -> tuple[int, ...]:
    """Group the pixels whose parents lie at the same distances along each axis."""
    place = np.indices(image_shape).reshape(3, -1).T
    groups: dict[bytes, int] = {}
    return tuple(
        groups.setdefault(np.abs(place[list(parents)] - place[pixel]).tobytes(), len(groups))
        for pixel, parents in enumerate(graph.parents)
    )
