"""Finding the columns that another column all but fixes, as a city fixes its state."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from cmjax.core.tools.support import Sizes

Column = Int[np.ndarray, " rows"]  # Of states, with -1 for a gap.
Links = Sequence[tuple[int, int]]  # Each a parent and its child.

MOST_CODES = 256  # A number with no more values may be a code for something.
_ROWS_PER_CODE = 5  # With fewer, a column fixes any other by chance.
_FEWEST_ROWS = 20
_MOST_PAIRED_CELLS = 2**26  # Rows times pairs of columns, which bounds the search's time.
# Of a blind guess's loss, what may be left: in wrong labels, and in the variance of ranks.
# A parent with more states than a mixture has components is the only way to hold the relation.
_MOST_LEFT, _MOST_LEFT_BY_MANY, _MANY_STATES = 0.05, 0.2, 32


def find_links(
    x: Float[np.ndarray, "rows variables"], support: Sizes, wanted: Links = ()
) -> Int[np.ndarray, " variables"]:
    """A forest, as each column's parent or -1. Numbers are never linked to each other.

    The `wanted` links are added where they fit among the found ones. A parent of -1 there keeps
    a column out of all links.
    """
    rows = max(2000, _MOST_PAIRED_CELLS // x.shape[1] ** 2)
    x = x[:: -(-len(x) // rows)]
    states = {v: _states(x[:, v]) for v in range(x.shape[1])}
    labels, numbers = np.flatnonzero(support).tolist(), np.flatnonzero(support == 0).tolist()
    ranks = {v: _ranks(states[v]) for v in numbers}
    found: list[tuple[float, int, int]] = []
    for parent, own in states.items():
        is_code = own.max() < min(MOST_CODES, (own >= 0).sum() / _ROWS_PER_CODE)
        if not (support[parent] or is_code):
            continue
        losses = [(c, _wrong_labels(own, states[c])) for c in labels if c != parent]
        if support[parent]:
            losses += [(c, _unexplained(own, ranks[c])) for c in numbers]
        most = _MOST_LEFT_BY_MANY if support[parent] > _MANY_STATES else _MOST_LEFT
        # A label makes the better parent, and so does a column whose values recur.
        found += [
            (loss + _lone_share(own) + (not support[parent]), parent, child)
            for child, loss in losses
            if loss <= most
        ]
    links = [*(link[1:] for link in sorted(found)), *wanted]
    unlinked = {child for parent, child in wanted if parent < 0}
    return _forest([link for link in links if unlinked.isdisjoint(link)], x.shape[1])


def _states(column: Float[np.ndarray, " rows"]) -> Column:
    return np.where(np.isnan(column), -1, np.unique(column, return_inverse=True)[1])


def _ranks(states: Column) -> Float[np.ndarray, " rows"]:
    counts = np.bincount(states + 1)
    return np.where(states < 0, np.nan, (np.cumsum(counts) - counts / 2)[states + 1])


def _lone_share(parent: Column) -> float:
    counts = np.bincount(parent[parent >= 0])
    return float((counts == 1).sum() / max(counts.sum(), 1))


def _in_company(parent: Column, seen: np.ndarray) -> Int[np.ndarray, " some"]:
    """The rows that have both cells, and share their parent's state with another such row."""
    rows = np.flatnonzero((parent >= 0) & seen)
    return rows[np.bincount(parent[rows])[parent[rows]] > 1]


def _wrong_labels(parent: Column, child: Column) -> float:
    """How often two rows with one parent differ, relative to any two rows."""
    if len(rows := _in_company(parent, child >= 0)) < _FEWEST_ROWS:
        return np.inf
    joint = sparse.csr_array((np.ones(len(rows)), (parent[rows], child[rows])))
    totals, own = joint.sum(1), joint.sum(0)
    differing = ((totals**2 - joint.power(2).sum(1)) / (totals - 1).clip(1)).sum()
    by_chance = (len(rows) ** 2 - (own**2).sum()) / (len(rows) - 1)
    return differing / by_chance if by_chance >= _FEWEST_ROWS / 2 else np.inf


def _unexplained(parent: Column, ranks: Float[np.ndarray, " rows"]) -> float:
    """The variance among rows with one parent, relative to that of all."""
    if len(rows := _in_company(parent, ~np.isnan(ranks))) < _FEWEST_ROWS or not ranks[rows].std():
        return np.inf
    parent, ranks = parent[rows], ranks[rows]
    counts = np.bincount(parent)[parent]
    means = np.bincount(parent, ranks)[parent] / counts
    return float(((ranks - means) ** 2 * counts / (counts - 1)).mean() / ranks.var())


def _forest(links: Links, variables: int) -> Int[np.ndarray, " variables"]:
    """Take the links in order, unless the child has a parent already or a loop would close."""
    parents = np.full(variables, -1)
    for parent, child in links:
        root = parent
        while parents[root] >= 0:
            root = parents[root]
        if parents[child] < 0 and root != child:
            parents[child] = parent
    return parents
