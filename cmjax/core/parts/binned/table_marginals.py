"""Single columns of a `SmoothTree`, as its tables of counts have them."""

import numpy as np
from jaxtyping import Float
from scipy.special import log_softmax, ndtri, softmax

from cmjax.core.parts.base import Shared
from cmjax.core.parts.binned.segments import Segments
from cmjax.core.parts.binned.table_layout import TableLayout

PerNumber = Float[np.ndarray, " numbers"]

_RIDGE = 1e-3
_LEAST_MASS = 1e-9


def root_tilts(
    layout: TableLayout,
    shared: Shared,
    wanted: Float[np.ndarray, "components columns states"],
    bumps: int,
) -> Float[np.ndarray, "components outputs"]:
    """Tilts towards the wanted probabilities of the roots: by least squares if they are smooth."""
    tilts = [np.zeros((len(wanted), shape.functions(bumps))) for shape in layout.shapes]
    for v in np.flatnonzero(np.array(layout.parents) < 0).tolist():
        size = layout.sizes[v]
        counted, own = log_softmax(_table(layout, shared, v)[0, :size]), wanted[:, v, :size]
        # A state that only pads must stay impossible.
        ratios = np.log(own) - counted.clip(np.log(_LEAST_MASS))
        if not layout.shapes[v].smooth:
            tilts[v][:, :size] = ratios
            continue
        basis = shared["tilt_basis"][v, :size]
        weighted = (own + np.exp(counted))[:, None] * basis.T
        normal = weighted @ basis + _RIDGE * np.eye(basis.shape[1])
        tilts[v] = np.linalg.solve(normal, weighted @ ratios[..., None])[..., 0]
    return np.hstack(tilts)


def reference(
    layout: TableLayout, shared: Shared
) -> tuple[Float[np.ndarray, "numbers bins"], PerNumber, PerNumber]:
    """Each bin's log-mass less the log-density of its Normal score, and the training range."""
    masses: dict[int, np.ndarray] = {-1: np.ones(1)}
    for v in layout.forest.leaves_first[::-1].tolist():
        masses[v] = masses[layout.parents[v]] @ softmax(_table(layout, shared, v), axis=1)
    found = np.zeros((len(layout.numbers), layout.most_bins))
    for index, v in enumerate(layout.numbers.tolist()):
        own = masses[v][: layout.sizes[v]].clip(_LEAST_MASS)
        scores = ndtri((np.cumsum(own) - own / 2) / own.sum())
        found[index, : len(own)] = np.log(own) + (scores**2 + np.log(2 * np.pi)) / 2
    segments = Segments(*np.asarray(shared["segments"]))
    low = np.where(segments.usual > 0, segments.start, np.inf).min(1)
    return found, low, np.where(segments.usual > 0, segments.end, -np.inf).max(1)


def _table(layout: TableLayout, shared: Shared, v: int) -> Float[np.ndarray, "above states"]:
    first, end = layout.forest.edge_starts[v : v + 2]
    return shared["counted"][first:end].reshape(-1, layout.shapes[v].states).astype(np.float64)
