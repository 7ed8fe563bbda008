"""One numeric column as bins, each with a fixed distribution over the column's grid.

The line is cut into *segments*: runs of grid points that are equally likely. A value seen in
several rows is a segment of its own. Rarer ones are spread over their surroundings, so that the
model holds no list of them, but not into a void between clusters. Past the training range, segments
grow longer and less likely.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from cmjax.core.parts.binned import boundaries
from cmjax.core.parts.binned.boundaries import Boundaries
from cmjax.core.parts.binned.segments import Segments
from cmjax.core.parts.binned.shrinking import shrunk_counts
from cmjax.rarity import COMMON, MOST_EXACT_VALUES

Values = Float[np.ndarray, " values"]
Counts = Int[np.ndarray, " values"]

_LEAST_SPIKE = 0.1  # Of a bin's mass.
_NO_BOUNDARIES = np.zeros(0, int)

# Smaller cells follow the density more closely, and remember more of single rows.
_MOST_CELLS, _ROWS_PER_CELL = 256, 24
_UNSEEN_ROWS = 0.5  # Imagined in each tail, and in all the empty stretches together.
_TAIL_ROWS = 10  # The outermost, whose spread sets how fast a tail falls.
_TAIL_POWER = 3.0  # The mass beyond a distance falls with this power, which leaves a variance.
_WILD = 1e3  # Spreads from the median.
_LARGEST = float(np.finfo(np.float32).max)


class Tally(NamedTuple):
    """The grid points `origin + step * places` that were seen, how often, and spelled how."""

    origin: float
    step: float
    places: Values
    counts: Counts
    values: Values


def tally(column: Float[np.ndarray, " rows"]) -> Tally:
    values, counts = np.unique(column[~np.isnan(column)].astype(np.float32), return_counts=True)
    if not len(values):
        values, counts = np.zeros(1, np.float32), np.ones(1, int)
    tame = _is_tame(values.astype(np.float64), counts)
    values, counts = values[tame], counts[tame]
    origin = float(values[np.abs(values).argmin()])
    step = _grid_step(values)
    places, first = np.unique(
        np.rint((values.astype(np.float64) - origin) / step), return_index=True
    )
    return Tally(
        origin, step, places, np.add.reduceat(counts, first), values[first].astype(np.float64)
    )


def assign_bins(
    counts: Counts, most: int, forced: Boundaries = _NO_BOUNDARIES
) -> tuple[Counts, Counts]:
    """Each distinct value's bin, of at most `most`, and where each run of like bins starts.

    A heavy value gets a bin to itself, and so does one that stands far above its neighbors. The
    others share bins of like mass, which are smaller towards both ends, where values lie far apart.
    Bins also start at the `forced` values, as far as there are enough bins.
    """
    forced = boundaries.apart(forced, counts, 3 * (most - 1) // 4)
    quantile = (np.cumsum(counts) - counts / 2) / counts.sum()
    weights = counts * (4 * quantile * (1 - quantile) + 0.02) ** -0.3
    is_spike = (counts >= 4 * COMMON) & (counts > 4 * _running_median(counts))
    share = weights.sum() / most / 64
    while True:
        fractions = np.minimum(weights / share, 1)
        apart = is_spike & (fractions > _LEAST_SPIKE) & (fractions < 1)
        starts = _starts(counts * ~apart, fractions * ~apart, forced)
        if (bins := len(starts) + apart.sum()) <= most:
            break
        share *= 1.02 if bins < 2 * most else 1.5
    # Bins are numbered by their middle value, so that near bins have near numbers.
    index = np.arange(len(counts))
    middles = (starts + np.r_[starts[1:], len(counts)]) / 2 - 0.25
    middles = np.where(apart, index, middles[np.searchsorted(starts, index, "right") - 1])
    return np.unique(middles, return_inverse=True)[1], starts


def fit_segments(
    seen: Tally, most_bins: int, classes: Sequence[Values] = ()
) -> tuple[Segments, Float[np.ndarray, " bins"]]:
    """One column's segments, as arrays of the shape `(segments,)`, and the rows to expect in a bin.

    `classes` has the column's cells in each small class of rows.
    """
    places, counts = seen.places, seen.counts
    voids = boundaries.voids(places, counts)
    members = (
        seen.values.searchsorted(own[~np.isnan(own)]).clip(max=len(places) - 1) for own in classes
    )
    forced = np.r_[boundaries.around_classes(counts, members)[: most_bins // 4], voids]
    bin_of, starts = assign_bins(counts, most_bins, forced)
    bin_cuts = _between(places, starts[1:])
    is_atom = _atoms(counts)
    atoms = places[is_atom]
    voids = boundaries.apart(voids, counts, _MOST_CELLS // 2)
    cells = np.union1d(_cells(seen, ~is_atom, bin_cuts), _shores(places, voids))
    cuts, log_tail_rows = _with_tails(seen, np.unique(np.r_[cells, atoms, atoms + 1]))
    first, size = cuts[:-1], np.diff(cuts)

    single = np.isin(first, atoms)
    inside = (first >= cells[0]) & (first < cells[-1])
    cell = np.searchsorted(cells, first, "right").clip(1, len(cells) - 1) - 1
    free = size * (inside & ~single)
    jumps = _between(places, boundaries.apart(forced, counts, _MOST_CELLS))
    of_atoms, rare = _expected_rows(seen, is_atom, cells, jumps)
    rows = (rare + _UNSEEN_ROWS / len(rare))[cell] * free / np.bincount(cell, free)[cell].clip(1)
    rows[single] = of_atoms[np.searchsorted(atoms, first[single])]
    log_rows = np.where(inside, np.log(rows.clip(1e-300)), log_tail_rows)

    of_runs = np.array([np.bincount(run).argmax() for run in np.split(bin_of, starts[1:])])
    bins = of_runs[np.searchsorted(bin_cuts, first, "right")]
    bins[single] = bin_of[is_atom]
    start = seen.origin + seen.step * first
    start[single] = seen.values[np.searchsorted(places, first[single])]
    segments = _in_float32(
        low=seen.origin + seen.step * (first - 0.5),
        start=start,
        size=size,
        step=seen.step,
        bins=bins,
        log_rows=log_rows,
        usual=single | inside & (rare[cell] > 0),
    )
    of_segments = segments.bins_on_host(start[inside].astype(np.float32)).astype(int)
    return segments, np.bincount(of_segments, rows[inside], segments.bins.max() + 1)


def segments_of_histogram(
    origin: float, step: float, cuts: Values, rows: Values, bins: Counts
) -> Segments:
    """The same for rows that are spread evenly from each of these grid points up to the next."""
    places = np.r_[cuts[:-1], cuts[-1] - 1]
    seen = Tally(origin, step, places, np.r_[rows, 0], origin + step * places)
    all_cuts, log_tail_rows = _with_tails(seen, cuts)
    first = all_cuts[:-1]
    inside, cell = (first >= cuts[0]) & (first < cuts[-1]), cuts[1:-1].searchsorted(first, "right")
    log_rows = np.log(np.where(rows > 0, rows, _UNSEEN_ROWS / len(rows)))
    return _in_float32(
        low=origin + step * (first - 0.5),
        start=origin + step * first,
        size=np.diff(all_cuts),
        step=step,
        bins=bins[cell],
        log_rows=np.where(inside, log_rows[cell], log_tail_rows),
        usual=inside & (rows[cell] > 0),
    )


def _expected_rows(
    seen: Tally, is_atom: Bool[np.ndarray, " values"], cells: Values, jumps: Values
) -> tuple[Values, Values]:
    """Of each atom, and of the rest of each cell. That is 0 where no rare value was seen."""
    cell, points = cells.searchsorted(seen.places, "right") - 1, np.diff(cells)
    cell = cell.clip(max=len(points) - 1)
    cluster = jumps.searchsorted(cells[:-1], "right")
    of_values, of_unseen = shrunk_counts(seen.counts, cell, points, cluster, is_atom)
    rare = np.bincount(cell, of_values * ~is_atom, len(points))
    unseen = points - np.bincount(cell, minlength=len(points))
    return of_values[is_atom], (rare + of_unseen * unseen) * (rare > 0)


def _shores(places: Values, voids: Boundaries) -> Values:
    """Where the clusters on both sides of each void end, a usual gap past their last value."""
    below, above = (each[voids - 1] // 2 for each in boundaries.spacings(places))
    return np.r_[places[voids - 1] + 1 + below, places[voids] - above]


def _with_tails(seen: Tally, inner: Values) -> tuple[Values, Values]:
    """Where all segments start and the last ends, and the log-rows that each has if in a tail."""
    cuts = np.unique(np.r_[inner[0] - _tail(seen, -1), inner, inner[-1] + _tail(seen, 1)])
    distance = np.maximum(inner[0] - cuts[1:], cuts[:-1] - inner[-1])
    scale = np.where(cuts[:-1] < inner[0], _tail_scale(seen, -1), _tail_scale(seen, 1))
    return cuts, _log_tail_rows(scale, distance.clip(0), np.diff(cuts))


def _is_tame(values: Values, counts: Counts) -> Bool[np.ndarray, " values"]:
    """A rare value that lies absurdly far out is left to the tail, lest it set the scale."""
    middle = values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    inner = values[(outer := -(-len(values) // 10)) : -outer]
    spread = np.ptp(inner) if len(inner) > 1 else _WILD * max(abs(middle), 1)
    return np.abs(values - middle) <= spread * np.where(counts < COMMON, _WILD, _WILD**3)


def _grid_step(values: Values) -> float:
    """The largest step that all values lie on, or else one too fine to matter."""
    exact = values.astype(np.float64)
    spread = np.ptp(np.quantile(exact, [0.25, 0.75])) or abs(exact[0]) or 1.0
    finest = int(np.ceil(-np.log10(max(1e-5 * spread, 1e-30))))
    for places in range(min(finest, 0), max(finest, 0) + 1):
        whole = np.rint(exact * 10.0**places)
        if (
            np.abs(whole).max() < 2**53
            and ((whole / 10.0**places).astype(np.float32) == values).all()
        ):
            return max(np.gcd.reduce(np.diff(whole).astype(np.int64), initial=0), 1) / 10.0**places
    return 10.0**-finest


def _running_median(counts: Int[np.ndarray, " distinct"]) -> Float[np.ndarray, " distinct"]:
    """Of nine neighbors. SciPy's `median_filter` misreads memory on fewer, in some versions."""
    return np.median(sliding_window_view(np.pad(counts, 4, "reflect"), 9), axis=1)


def _starts(counts: Counts, fractions: Values, forced: Boundaries) -> Int[np.ndarray, " bins"]:
    """Start a bin whenever one is full, and on both sides of a value that fills one."""
    heavy = fractions >= 1
    filled = np.cumsum(fractions * ~heavy)
    index = np.floor(filled - np.maximum.accumulate(filled * heavy) - fractions / 2)
    starts = np.flatnonzero(np.r_[True, heavy[1:] | heavy[:-1] | (np.diff(index) > 0)])
    before, kept = np.r_[0, np.cumsum(counts)].tolist(), [0]
    for start in starts[1:].tolist():
        if min(before[start] - before[kept[-1]], before[-1] - before[start]) >= COMMON:
            kept.append(start)
    if not len(forced):
        return np.array(kept)
    rows_below = np.array(before)
    is_clear = abs(rows_below[kept][:, None] - rows_below[forced]).min(1) >= COMMON
    return np.unique(np.r_[0, np.array(kept)[is_clear], forced])


def _atoms(counts: Counts) -> Bool[np.ndarray, " values"]:
    commonest = np.argsort(-counts, kind="stable")[:MOST_EXACT_VALUES]
    return np.isin(np.arange(len(counts)), commonest) & (counts >= COMMON)


def _between(places: Values, starts: Int[np.ndarray, " cuts"]) -> Values:
    return np.ceil((places[starts - 1] + places[starts] + 1) / 2 - 0.25)


def _cells(seen: Tally, is_rare: Bool[np.ndarray, " values"], bin_cuts: Values) -> Values:
    """Cuts of the training range, between which rare values are spread evenly."""
    places, rare = seen.places, np.cumsum(seen.counts * is_rare)
    per_cell = max(_ROWS_PER_CELL, rare[-1] / _MOST_CELLS)
    cuts = np.unique(np.r_[places[0], bin_cuts, places[-1] + 1])
    # A cut close to that of a bin would only make a cell too small to count.
    of_bins = np.r_[0, rare][np.searchsorted(places, cuts)]
    pieces = np.maximum(np.diff(of_bins) // per_cell, 1).astype(int)
    wanted = [
        np.linspace(a, b, n + 1)[1:-1]
        for a, b, n in zip(of_bins, of_bins[1:], pieces, strict=False)
    ]
    by_mass = _between(places, np.searchsorted(rare, np.concatenate(wanted)).clip(1))
    # Far out, a cell of equal mass would be so long that it moved the mean.
    low, middle, high = np.quantile(places, [0.1, 0.5, 0.9])
    ladder = (high - low + 1) * 1.3 ** np.arange(32)
    by_length = np.rint(np.r_[middle - ladder, middle + ladder]).clip(cuts[0], cuts[-1])
    return np.unique(np.r_[cuts, by_mass, by_length])


def _tail_scale(seen: Tally, side: int) -> float:
    """In steps: how far the outermost rows reach, and at least a little of the whole range."""
    places, counts = seen.places[::-side], seen.counts[::-side]
    inner = places[np.searchsorted(np.cumsum(counts), min(_TAIL_ROWS, counts.sum()))]
    return max(abs(places[0] - inner), np.ptp(np.quantile(places, [0.02, 0.98])) / 40, 1)


def _tail(seen: Tally, side: int) -> Values:
    """How many steps past the range each of a tail's segments ends."""
    growth = np.r_[
        1.05 ** np.arange(1, 48), 10 * 1.25 ** np.arange(1, 21), 2.0 ** np.arange(10, 260)
    ]
    distance = np.ceil(_tail_scale(seen, side) * (growth - 1))
    room = (_LARGEST - side * seen.values[0 if side < 0 else -1]) / seen.step
    return np.r_[distance[distance < room / 2], room]


def _log_tail_rows(scale: Values, distance: Values, size: Values) -> Values:
    near = scale + distance
    log_beyond = -_TAIL_POWER * np.log(near / scale)
    return (
        np.log(_UNSEEN_ROWS) + log_beyond + np.log(-np.expm1(-_TAIL_POWER * np.log1p(size / near)))
    )


def _in_float32(
    *,
    low: Values,
    start: Values,
    size: Values,
    step: float,
    bins: Counts,
    log_rows: Values,
    usual: Bool[np.ndarray, " values"],
) -> Segments:
    """Drop the segments that rounding leaves empty, and normalize the rest within their bins."""
    end = np.minimum(start + step * (size - 1), _LARGEST)
    low, start, end = np.clip([low, start, end], -_LARGEST, _LARGEST).astype(np.float32)
    # A step finer than float32 must not hand a segment's only value to the next.
    low[1:] = np.maximum(low[1:], np.nextafter(np.minimum(end[:-1], _LARGEST / 2), np.inf))
    low = np.minimum.accumulate(np.where(size == 1, np.minimum(low, start), low)[::-1])[::-1]
    width = np.diff(low.astype(np.float64), append=_LARGEST)
    kept = width > 0
    log_mass = log_rows - np.log(np.bincount(bins, kept * np.exp(log_rows)).clip(1e-300))[bins]
    log_density = log_mass - np.log(np.where(kept, width, 1))
    found = Segments(low, start, end, np.full(len(low), step), bins, log_mass, log_density, usual)
    # A bin without a segment would lose its mass, so the numbers close up.
    numbers = np.unique(bins[kept], return_inverse=True)[1]
    return Segments(*(array[kept] for array in found))._replace(bins=numbers)
