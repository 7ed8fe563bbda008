"""The fixed arrays of a `SmoothTree`, which come from counting the training rows."""

import numpy as np
from jaxtyping import Float, Int
from scipy.special import log_softmax

from cmjax.core.parts.binned import binning, boundaries, smoothing
from cmjax.core.parts.binned.segments import Segments
from cmjax.core.parts.binned.table_layout import TableLayout

Column = Int[np.ndarray, " rows"]  # Of states, with -1 for a gap.

UNUSED = -1e4  # The logit of a state that only pads. Its exponential is zero.


def count(
    layout: TableLayout, x: Float[np.ndarray, "rows columns"], tilt_bumps: int, table_bumps: int
) -> dict[str, np.ndarray]:
    columns, sizes, segments = [], list(layout.sizes), []
    expected: dict[int, smoothing.Counts] = {}
    classes = boundaries.small_classes(x[:, ~np.array(layout.numeric)])
    for v, cells in enumerate(x.T):
        states = cells
        if layout.numeric[v]:
            of_classes = [cells[rows] for rows in classes]
            own, expected[v] = binning.fit_segments(binning.tally(cells), sizes[v], of_classes)
            segments.append(own)
            states, sizes[v] = own.bins_on_host(cells), own.bins.max() + 1
        columns.append(np.where(np.isnan(cells), -1, states).astype(np.int32))

    def bases(bumps: int) -> Float[np.ndarray, "columns bins functions"]:
        found = np.zeros((len(columns), layout.most_bins, smoothing.basis_size(bumps)))
        for v in np.flatnonzero([shape.smooth for shape in layout.shapes]):
            counts = np.bincount(columns[v] + 1, minlength=sizes[v] + 1)[1:]
            found[v, : sizes[v]] = smoothing.basis(counts, bumps)
        return found

    tables = [
        _table(layout, v, columns, sizes, expected.get(v)).ravel() for v in range(len(columns))
    ]
    shared = {
        "counted": np.concatenate(tables),
        "tilt_basis": bases(tilt_bumps),
        "table_basis": bases(table_bumps),
    }
    return shared | ({"segments": Segments.stacked(segments)} if segments else {})


def _table(
    layout: TableLayout,
    v: int,
    columns: list[Column],
    sizes: list[int],
    expected: smoothing.Counts | None,
) -> smoothing.Table:
    parent, own = layout.parents[v], columns[v]
    above, contexts = (columns[parent], sizes[parent]) if parent >= 0 else (np.zeros_like(own), 1)
    entries = (above * sizes[v] + own)[(above >= 0) & (own >= 0)]
    joint = np.bincount(entries, minlength=contexts * sizes[v]).reshape(contexts, -1)
    ordered = parent >= 0 and layout.numeric[parent], parent >= 0 and layout.numeric[v]
    table = np.zeros((layout.shape_above(v).states, layout.shapes[v].states))
    logs = smoothing.log_conditional(joint, ordered)
    if expected is not None:  # The edges of bins follow the rows, and so do their counts.
        counts = np.bincount(own + 1, minlength=sizes[v] + 1)[1:]
        logs = log_softmax(logs + np.log((expected + 0.5) / (counts + 0.5)), axis=1)
    table[:contexts, : sizes[v]] = logs
    table[:, sizes[v] :] = UNUSED
    return table
