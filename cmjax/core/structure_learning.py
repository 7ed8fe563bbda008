"""From data to a `Structure`: which leaf each column gets, and which graph joins them."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from cmjax.core import graph_learning
from cmjax.core.graph import Graph
from cmjax.core.graph_choice import LARGEST_TABLE, choose_graph
from cmjax.core.graph_learning import States, as_states
from cmjax.core.parts import Bernoulli, Binned, Categorical, MixedTree, Normal, Part
from cmjax.core.parts.binned import equal_mass_edges
from cmjax.core.parts.discrete import Discrete
from cmjax.core.structure import Structure
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape, PixelLeaf, StructureName

Data = Float[np.ndarray, "rows variables"]

PIXEL_LEVELS = 256
_BINS = 16
_MOST_PADDING = 16  # How much a few large columns may inflate the tables of many small ones.


def learn_structure(
    x: Float[ArrayLike, "rows variables"],
    support: int | Sequence[int],
    *,
    kind: StructureName = "chow-liu",
    width: int = 2,
    tilted: bool = True,
    rank: int = 0,
    valid: Float[ArrayLike, "held_out variables"] | None = None,
    image_shape: ImageShape | None = None,
) -> Structure:
    """Choose leaves and learn a graph for the columns of `x`.

    Args:
        x: `(rows, variables)`, with NaN where a value is missing.
        support: How many values each column takes (coded 0, 1, ...), or 0 if it is numeric. One
            number stands for all columns.
        kind: `"auto"` widens a junction tree for as long as that pays on `valid`.
        width: The most parents in a `"junction-tree"`.
        tilted: Have the decoder tilt shared tables, rather than give whole ones as in the paper.
        rank: The number of factors that correlate numeric columns. With none, each numeric column
            is the child of a discrete one, unless `kind` is `"factorized"`.
        valid: `(held_out, variables)`. By default, `"auto"` holds out every tenth row of `x`.
        image_shape: `(height, width, channels)`, if a junction tree may follow the grid of pixels.
    """
    x = np.asarray(x, np.float32)
    sizes = _checked_support(x, support)
    if kind == "auto" and valid is None:
        x, valid = (np.delete(x, np.s_[::10], axis=0), x[::10]) if len(x) > 1 else (x, x)
    width = {"factorized": 0, "junction-tree": width}.get(kind, 1)
    joined = _joinable(sizes, width)
    parts: list[Part] = []
    if len(joined):
        states = as_states(x[:, joined])
        held_out = states if valid is None else as_states(np.asarray(valid)[:, joined])
        grid = image_shape if len(joined) == len(sizes) else None
        graph = choose_graph(states, held_out, int(sizes[joined].max()), kind, width, grid)
        parts.append(_discrete(joined, sizes, graph, tilted))

    # The other discrete columns are padded only to the size of their like.
    alone = np.setdiff1d(np.flatnonzero(sizes), joined)
    magnitudes = np.ceil(np.log2(sizes[alone].clip(2)))
    for magnitude in np.unique(magnitudes):
        columns = alone[magnitudes == magnitude]
        parts.append(_discrete(columns, sizes, Graph.empty(len(columns)), tilted))

    if len(numeric := np.flatnonzero(sizes == 0)):
        normal = Normal(tuple(numeric.tolist()), rank=min(rank, len(numeric) - 1))
        if len(joined) and rank == 0 and isinstance(tree := parts[0], Discrete):
            hosts = _hosts(x[:, numeric], states)
            parts[0] = MixedTree(tree.columns + normal.columns, tree, normal, hosts)
        else:
            parts.append(normal)
    return Structure(tuple(parts))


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
        leaf: `"binned"` joins neighboring pixels' bins in a tilted graph. The paper's
            `"categorical"` and `"normal"` leaves are factorized.
        width: The most parents that a binned pixel has.
        bins: The number of bins, lowered if tables would grow too large.
    """
    x = np.asarray(x, np.float32)
    sizes = _checked_support(x, PIXEL_LEVELS)
    columns, graph = tuple(range(len(sizes))), Graph.empty(len(sizes))
    if leaf == "normal":
        return Structure((Normal(columns, 0, 1e-6, 1.0, PIXEL_LEVELS),))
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
    groups = _alike_pixels(graph, image_shape)
    return Structure((Binned(columns, graph, True, (bins,) * len(columns), edges, groups),))


def _alike_pixels(graph: Graph, image_shape: ImageShape) -> tuple[int, ...]:
    """Group the pixels whose parents lie at the same distances along each axis."""
    place = np.indices(image_shape).reshape(3, -1).T
    groups: dict[bytes, int] = {}
    return tuple(
        groups.setdefault(np.abs(place[list(parents)] - place[pixel]).tobytes(), len(groups))
        for pixel, parents in enumerate(graph.parents)
    )


def _checked_support(x: Data, support: int | Sequence[int]) -> Int[np.ndarray, " variables"]:
    if x.ndim != 2 or not x.size or np.size(support) not in (1, x.shape[1]):
        raise CmjaxError(
            f"Expected rows of shape (rows, variables) and a support for each variable, but got "
            f"the shape {x.shape} and {np.size(support)} supports."
        )
    sizes = np.broadcast_to(support, x.shape[1])
    wrong = np.isinf(x) | (sizes > 0) & ((x < 0) | (x >= sizes) | (np.floor(x) < x))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        allowed = f"0 to {sizes[column] - 1}" if sizes[column] else "finite numbers"
        raise CmjaxError(
            f"x[{row}, {column}] is {x[row, column]:g}, but that column takes {allowed}."
        )
    return sizes


def _joinable(sizes: Int[np.ndarray, " variables"], width: int) -> Int[np.ndarray, " _"]:
    """The discrete columns whose tables stay within bounds in a graph of this width."""
    for largest in np.unique(sizes[sizes > 0])[::-1].tolist() if width else []:
        columns = np.flatnonzero((sizes > 0) & (sizes <= largest))
        if (
            largest ** (width + 1) <= LARGEST_TABLE
            and len(columns) * largest**2 <= _MOST_PADDING * (sizes[columns] ** 2).sum()
        ):
            return columns
    return np.zeros(0, int)


def _discrete(columns: np.ndarray, sizes: np.ndarray, graph: Graph, tilted: bool) -> Discrete:
    if (sizes[columns] == 2).all():
        return Bernoulli(tuple(columns.tolist()), graph, tilted)
    return Categorical(tuple(columns.tolist()), graph, tilted, tuple(sizes[columns].tolist()))


def _hosts(numeric: Data, states: States) -> tuple[int, ...]:
    """For each numeric column, the discrete one that explains most of its variance."""
    observed = ~np.isnan(numeric)
    values = np.nan_to_num(numeric).astype(np.float64)
    centered = (values - values.sum(0) / observed.sum(0).clip(1)) * observed
    explained = []
    for column in states.T:
        groups = graph_learning.one_hot(column, max(int(column.max()) + 1, 1)).T
        explained.append(((groups @ centered) ** 2 / (groups @ observed + 1)).sum(0))
    return tuple(np.argmax(explained, axis=0).tolist())
