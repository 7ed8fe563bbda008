"""A `SmoothTree`'s arrays in NumPy and without padding, for work that is not worth compiling."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cmjax.core.parts.base import Shared
from cmjax.core.parts.binned.segments import Segments
from cmjax.core.parts.binned.smooth_tree import SmoothTree

States = Int[np.ndarray, " rows"]  # With -1 for a gap.


class Node(NamedTuple):
    """One column of the tree.

    Attributes:
        column: Its place in a row.
        parent: As a position among the nodes, or -1 for a root.
        table: `S`. A root's has one row.
        basis: `B`, of its tilts.
        outputs: Where the coefficients of those lie in `theta`.
        segments: If it is a number.
    """

    column: int
    parent: int
    table: Float[np.ndarray, "parent_states states"]
    basis: Float[np.ndarray, "states functions"]
    outputs: slice
    segments: Segments | None

    def states(self, x: Float[np.ndarray, "rows variables"]) -> States:
        cells = x[:, self.column]
        cells = self.segments.bins_on_host(cells) if self.segments else cells
        return np.nan_to_num(cells, nan=-1).astype(int)


def nodes_of(tree: SmoothTree, shared: Shared) -> list[Node]:
    """The tree must have its tables in `counted`, and no trained weights beside them.

    Each table is a view of that array.
    """
    layout, nodes, first = tree.layout, [], 0
    tables = np.split(np.asarray(shared["counted"]), layout.forest.edge_starts[1:-1])
    for v, (size, parent, shape) in enumerate(
        zip(tree.sizes, tree.parents, layout.shapes, strict=True)
    ):
        table = tables[v].reshape(-1, shape.states)[: tree.sizes[parent], :size]
        basis = shared["tilt_basis"][v, :size] if shape.smooth else np.eye(size, dtype=table.dtype)
        outputs = slice(first, first + basis.shape[1])
        place = layout.numbers.searchsorted(v)
        segments = Segments(*shared["segments"][:, place]) if tree.numeric[v] else None
        nodes.append(Node(tree.columns[v], parent, table, basis, outputs, segments))
        first += shape.functions(tree.tilt_bumps)
    return nodes
