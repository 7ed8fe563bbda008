"""The cycles of a series, such as a day and a week, in its own steps."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from scipy.linalg import solve_banded

from cmjax.data.column_cells import Numbers
from cmjax.tables.series.timeline import OnGrid

ByCycle = Float[np.ndarray, "series cycles phases"]

_FEWEST_CYCLES = 2.5  # That a series must span.
_FEWEST_SLOW_CYCLES, _CLEAR_SWING = 5, 0.25  # The second is an autocorrelation.
_STANDARD_ERRORS = 5
_SMOOTHED_FROM = 12  # Steps of a cycle whose shape may be smoother than its noise.
_DECAYS = (0.5, 0.92)  # From one cycle to the next: for a shape that changes, and one that stays.


def find_periods(y: OnGrid, of_calendar: Sequence[float]) -> list[int]:
    """The calendar's, or else up to two distances at which the steps of some column repeat."""
    longest = int(len(y) / _FEWEST_CYCLES)
    periods = {round(each) for each in of_calendar if 2 <= round(each) <= longest}
    if periods or longest < 3:
        return sorted(periods)
    steps = np.diff(y, axis=0)
    limit = 3 * steps.std(0)
    repeats = autocorrelations(steps.clip(-limit, limit))[: longest + 2]
    # The steps of a smooth series are alike nearby. Only a second peak is a cycle.
    rises = (repeats - np.minimum.accumulate(repeats.clip(0))).max(1)
    rises[:3] = 0
    least = _STANDARD_ERRORS / np.sqrt(len(y))
    peaks = 1 + np.flatnonzero((rises[1:-1] > rises[:-2]) & (rises[1:-1] >= rises[2:]))
    peaks = peaks[rises[peaks] > least]
    if not len(peaks):
        return []
    best = peaks[rises[peaks].argmax()]
    # A day comes back after two days too. A week stands out among those multiples.
    parts = peaks[(best % peaks == 0) & (rises[peaks] > 0.75 * rises[best])]
    shortest = int(parts[0])
    of_multiples = rises[shortest::shortest]
    excess = of_multiples[1:-1] - np.maximum(of_multiples[:-2], of_multiples[2:])
    clear = np.flatnonzero(excess > max(least / 2, excess.max(initial=0) / 2))
    return [shortest, *(int(each + 2) * shortest for each in clear[:1])]


def find_slow_period(y: OnGrid) -> list[int]:
    """At most one, in which some column swings too slowly for its steps to show it."""
    longest, repeats = len(y) // _FEWEST_SLOW_CYCLES, autocorrelations(y)
    if len(periods := np.arange(_SMOOTHED_FROM, longest)) == 0:
        return []
    spectrum = abs(np.fft.rfft(y - y.mean(0), 4 * len(y), axis=0))
    best = periods[spectrum[np.rint(4 * len(y) / periods).astype(int)].argmax(0)]
    columns = np.arange(y.shape[1])
    swings = np.minimum(repeats[best, columns], -repeats[best // 2, columns])
    return [int(best[swings.argmax()])] if swings.max() > _CLEAR_SWING else []


def autocorrelations(y: OnGrid) -> Float[np.ndarray, "lags columns"]:
    spectrum = abs(np.fft.rfft(y - y.mean(0), 2 * len(y), axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: len(y)]
    return covariances / (covariances[0] + 1e-30)


def shapes_of_period(period: int) -> int:
    return len(_DECAYS) * (1 + (period >= _SMOOTHED_FROM))


def in_other_cycles(cells: Numbers, periods: Sequence[int]) -> Float[np.ndarray, "slots shapes"]:
    """Guesses of the cycles' part in each cell, from the same phase of the cycles around it."""
    from scipy.ndimage import uniform_filter1d

    found = [np.zeros((0, len(cells)))]
    for period in periods:
        swings = cells - uniform_filter1d(cells, period, mode="nearest")
        padded = np.pad([swings, np.ones(len(cells))], ((0, 0), (0, -len(cells) % period)))
        by_cycle = padded.reshape(2, -1, period)
        for decay in _DECAYS:
            before = _decayed_sums_before(by_cycle, decay)
            after = _decayed_sums_before(by_cycle[:, ::-1], decay)[:, ::-1]
            sums, weights = (before + after).reshape(2, -1)[:, : len(cells)]
            shape = sums / weights.clip(1e-300)
            found.append(shape[None])
            if period >= _SMOOTHED_FROM:
                found.append(np.convolve(shape, [1, 4, 6, 4, 1], "same")[None] / 16)
    return np.vstack(found).T


def _decayed_sums_before(terms: ByCycle, decay: float) -> ByCycle:
    """`y[t] = terms[t - 1] + decay * y[t - 1]`. scipy.signal would take a second to load."""
    shifted = np.pad(terms, ((0, 0), (1, 0), (0, 0)))
    bands = np.repeat([[1], [-decay]], shifted.shape[1], axis=1)
    sums = [solve_banded((1, 0), bands, each, check_finite=False) for each in shifted]
    return np.array(sums)[:, :-1]
