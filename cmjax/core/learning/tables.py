"""From a table to one tree over all of its columns, with numbers in bins."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import entr

from cmjax.core.circuit import Circuit
from cmjax.core.graphs.graph_learning import spanning_tree
from cmjax.core.parts.binned import binning, boundaries, independent
from cmjax.core.parts.binned.independent import Independent
from cmjax.core.parts.binned.smooth_tree import SmoothTree
from cmjax.core.parts.binned.smoothing import basis_size
from cmjax.core.parts.binned.table_layout import shape_class
from cmjax.core.structure import Structure
from cmjax.core.tools.support import Sizes

Pairwise = Float[np.ndarray, "variables variables"]

_COARSE_BINS = 24  # Finer ones see more of a dependence, and more noise.
_MOST_BINS_FOR_CLUSTERS = 112
_BINS_PER_BUMP, _FEWEST_BUMPS = 6, 4  # More bumps would let training remember single bins.
_MOST_PAIRED_CELLS = 2**28  # Rows times pairs of columns.


def learn_table_structure(
    x: Float[np.ndarray, "rows variables"], support: Sizes, bins: int, given: int = 0
) -> Structure:
    """The last `given` columns are always observed. Each is a root, which makes draws cheap."""
    sizes = [size or most_bins(binning.tally(x[:, v]), bins) for v, size in enumerate(support)]
    information = coarse_information(x, support)
    if given:
        parents = _forest_below(information, given)
    else:
        parents = spanning_tree(information, root=information.sum(1).argmax())
    tree = smooth_tree(np.arange(len(sizes)), parents, sizes, support == 0)
    bumps = int(np.clip(bins // _BINS_PER_BUMP, _FEWEST_BUMPS, tree.tilt_bumps))
    return Structure((replace(tree, tilt_bumps=bumps, table_bumps=bumps),))


def _forest_below(information: Pairwise, roots: int) -> Int[np.ndarray, " variables"]:
    """The best one under the last `roots` variables. It is the best tree if they count as one."""
    free = len(information) - roots
    merged, of_roots = information[: free + 1, : free + 1].copy(), information[:free, free:]
    merged[:free, free] = merged[free, :free] = of_roots.max(1)
    parents = spanning_tree(merged, root=free)[:free]
    return np.r_[np.where(parents == free, free + of_roots.argmax(1), parents), np.full(roots, -1)]


def coarse_information(x: Float[np.ndarray, "rows variables"], support: Sizes) -> Pairwise:
    """The `corrected_information` of the columns, with each number in a few bins."""
    bins = int(np.clip(np.sqrt(len(x) / 8), 4, _COARSE_BINS))
    states = np.nan_to_num(x.T, nan=-1).clip(-1, 2**20).astype(np.int32)
    for column in np.flatnonzero(support == 0):
        seen = binning.tally(x[:, column])
        cuts = seen.values[binning.assign_bins(seen.counts, bins)[1][1:]]
        found = np.searchsorted(cuts, x[:, column], "right")
        states[column] = np.where(np.isnan(x[:, column]), -1, found)
    rows = max(2000, 2 * _MOST_PAIRED_CELLS // len(support) ** 2)
    return corrected_information(states[:, :: -(-len(x) // rows)])


def independent_circuit(variables: Sequence[Independent]) -> Circuit:
    """An even mixture in whose components the variables have just these distributions."""
    sizes, count = [each.weights.shape[1] for each in variables], len(variables[0].weights)
    numeric = np.array([each.segments is not None for each in variables])
    part = smooth_tree(np.arange(len(sizes)), np.full(len(sizes), -1), sizes, numeric)
    part = replace(part, tilt_bumps=max(part.layout.most_bins - basis_size(0), 1), table_bumps=1)
    theta, shared = jax.tree.map(np.float32, independent.parameters(part, variables))
    log_weights, latents = (
        np.full(count, -np.log(count), np.float32),
        np.zeros((count, 0), np.float32),
    )
    arrays = log_weights, theta, (part.with_fixed(shared),), latents
    return Circuit(Structure((part,)), *jax.device_put(arrays))


def most_bins(seen: binning.Tally, limit: int) -> int:
    """Each void between clusters adds two to the limit, up to a point."""
    voids = boundaries.voids(seen.places, seen.counts)
    limit = max(limit, min(limit + 2 * len(voids), 4 * limit, _MOST_BINS_FOR_CLUSTERS))
    return int(binning.assign_bins(seen.counts, limit, voids)[0].max()) + 1


def smooth_tree(
    columns: Int[np.ndarray, " columns"],
    parents: Int[np.ndarray, " columns"],
    sizes: list[int],
    numeric: Bool[np.ndarray, " columns"],
) -> SmoothTree:
    """Columns of like size under parents of like size stand together, to be computed together."""
    classes = list(map(shape_class, map(int, sizes), numeric))
    order = sorted(
        range(len(sizes)), key=lambda v: (classes[v], parents[v] < 0, classes[parents[v]])
    )
    place = np.r_[np.argsort(order), -1]
    return SmoothTree(
        columns=tuple(columns[order].tolist()),
        parents=tuple(place[parents[order]].tolist()),
        sizes=tuple(int(sizes[v]) for v in order),
        numeric=tuple(numeric[order].tolist()),
    )


def corrected_information(states: Int[np.ndarray, "variables rows"]) -> Pairwise:
    """Nats per row that each pair shares, less what it seems to share once one is shuffled.

    Without that, a column of many labels would attract every edge. A state of -1 is a gap.
    """
    variables, rows = states.shape
    sizes, states = states.max(1) + 2, states + 1
    starts = np.r_[0, np.cumsum(sizes)]
    places, random = states + starts[:-1, None], np.random.default_rng(0)

    def with_earlier(v: int, column: Int[np.ndarray, " rows"]) -> Float[np.ndarray, " earlier"]:
        entries = (places[:v] * sizes[v] + column).ravel()
        joint = np.bincount(entries, minlength=starts[v] * sizes[v]).reshape(-1, sizes[v])[:, 1:]
        joint[starts[:v]] = 0
        theirs, own = joint.sum(1), np.add.reduceat(joint, starts[:v])
        given_theirs = np.add.reduceat(entr(joint).sum(1) - entr(theirs), starts[:v])
        return entr(own).sum(1) - entr(own.sum(1)) - given_theirs

    information = np.zeros((variables, variables))
    for v in range(1, variables):
        shuffled, seen = states[v].copy(), states[v] > 0
        shuffled[seen] = random.permutation(shuffled[seen])
        information[v, :v] = with_earlier(v, states[v]) - with_earlier(v, shuffled)
    return (information + information.T) / rows
