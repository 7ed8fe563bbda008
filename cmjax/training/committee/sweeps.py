"""One mixture of Normals and independent labels, by stochastic EM through the gaps.

Rows take turns in three folds. A fold draws its components and its gaps under parameters from the
other two, so that no row stays in a component merely because it shaped it. The last sweeps use all
rows, and their statistics are averaged.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cmjax.training.committee.settings import Settings

Numbers = Float[np.ndarray, "rows numbers"]
Choices = Int[np.ndarray, " rows"]
PerState = Float[np.ndarray, "components states"]

_FOLDS = 3
_MARGIN = 0.5  # Standard deviations past the range.
_AVERAGED = 1 / 3  # The last share of the sweeps.
_LABEL_DISTANCE = 2.0  # In the first clusters, beside numbers in standard deviations.
# Imagined rows: at the table's mean, with its label rates, and without any correlation.
_CENTRAL_ROWS, _AVERAGE_ROWS, _UNCORRELATED_ROWS = 0.5, 1.5, 3.0
_POOLED_ROWS = 100  # Imagined, so that no tiny component dominates the typical precision.
_NO_WEIGHT = 1e-300
_EVEN_WEIGHT = 0.2  # Shared among the components, so that an empty one can be found again.


class TrainingRows(NamedTuple):
    """Standardized numbers with NaN in the gaps, and labels as indices into all their states.

    Attributes:
        states: A gap is one past the last state.
        owners: Each state's label.
        rates: Each state's share of its label, in the whole table.
        floors: The least variance of each number.
    """

    numbers: Numbers
    states: Int[np.ndarray, "rows labels"]
    owners: Int[np.ndarray, " states"]
    rates: Float[np.ndarray, " states"]
    floors: Float[np.ndarray, " numbers"]

    def rows(self, chosen: Choices) -> "TrainingRows":
        return self._replace(numbers=self.numbers[chosen], states=self.states[chosen])


class Mixture(NamedTuple):
    weights: Float[np.ndarray, " components"]
    means: Float[np.ndarray, "components numbers"]
    covariances: Float[np.ndarray, "components numbers numbers"]
    probabilities: PerState


class _Tally(NamedTuple):
    moments: Float[np.ndarray, "components 1+numbers 1+numbers"]  # Of `(1, numbers)`.
    counts: PerState


def fit_mixture(
    cells: TrainingRows, start: Numbers, size: int, settings: Settings, random: np.random.Generator
) -> tuple[Mixture, Numbers]:
    """The mixture, and the last draw of the numbers. Rows must come in a random order."""
    numbers, chosen = start.copy(), _first_clusters(cells, start, size, random)
    folds = [slice(first, None, _FOLDS) for first in range(_FOLDS)]

    def tally(fold: slice) -> _Tally:
        return _tally(numbers[fold], cells.states[fold], chosen[fold], size, len(cells.owners))

    tallies, kept = list(map(tally, folds)), []
    # A wild cell's row would extrapolate its gaps, which would then distort the covariances.
    low, high = (pick.reduce(cells.numbers, initial=0) for pick in (np.fmin, np.fmax))
    for sweep in range(settings.sweeps):
        is_late = sweep >= int(settings.sweeps * (1 - _AVERAGED))
        for index, fold in enumerate(folds):
            others = tallies if is_late else tallies[:index] + tallies[index + 1 :]
            mixture = _estimate(_sum(others), cells, settings)
            roots = np.linalg.inv(np.linalg.cholesky(mixture.covariances))
            own = numbers[fold]
            chosen[fold] = _draw_components(mixture, roots, own, cells.states[fold], random)
            _draw_gaps(mixture, roots, own, np.isnan(cells.numbers[fold]), chosen[fold], random)
            own.clip(low - _MARGIN, high + _MARGIN, out=own)
            tallies[index] = tally(fold)
        if is_late:
            kept.append(_sum(tallies))
    mean = _Tally(*(total / len(kept) for total in _sum(kept)))
    return _estimate(mean, cells, settings), numbers


def _first_clusters(
    cells: TrainingRows, numbers: Numbers, size: int, random: np.random.Generator
) -> Choices:
    """Around random rows, by a distance that weighs the columns at random."""
    seeds = np.arange(size) % len(numbers)
    points = numbers * random.lognormal(size=numbers.shape[1])
    nearness = points @ points[seeds].T - (points[seeds] ** 2).sum(1) / 2
    for label in cells.states.T:
        weight = (_LABEL_DISTANCE * random.lognormal()) ** 2
        # A gap is halfway between agreeing and disagreeing.
        is_gap = label[seeds] == len(cells.owners)
        nearness += weight * np.where(is_gap, 0.5, label[:, None] == label[seeds])
    return nearness.argmax(1)


def _tally(numbers: Numbers, states: np.ndarray, chosen: Choices, size: int, count: int) -> _Tally:
    rows = np.c_[np.ones(len(numbers)), numbers][np.argsort(chosen)]
    members = np.split(rows, np.cumsum(np.bincount(chosen, minlength=size))[:-1])
    entries = (chosen[:, None] * (count + 1) + states).ravel()
    counts = np.bincount(entries, minlength=size * (count + 1)).reshape(size, -1)[:, :-1]
    return _Tally(np.array([own.T @ own for own in members]), counts)


def _sum(tallies: list[_Tally]) -> _Tally:
    return _Tally(*(np.sum(arrays, axis=0) for arrays in zip(*tallies, strict=True)))


def _estimate(tally: _Tally, cells: TrainingRows, settings: Settings) -> Mixture:
    """Each component's own statistics, pulled towards those that all have in common."""
    rows, sums, squares = tally.moments[:, 0, 0], tally.moments[:, 0, 1:], tally.moments[:, 1:, 1:]
    total, size = max(rows.sum(), 1), len(rows)
    means = sums / (rows[:, None] + _CENTRAL_ROWS)
    scatters = squares - means[:, :, None] * sums[:, None]

    def pulled_towards(common: np.ndarray, imagined: float) -> np.ndarray:
        return (scatters + imagined * common) / (rows[:, None, None] + imagined)

    pooled = scatters.sum(0) / max(total - np.count_nonzero(rows), 1)
    pooled += (
        _UNCORRELATED_ROWS / (total + _UNCORRELATED_ROWS) * (np.diag(np.diag(pooled)) - pooled)
    )
    # A mean of precisions, so that a few wide components do not widen all the others.
    precisions = np.linalg.inv(pulled_towards(pooled, _POOLED_ROWS) + np.diag(cells.floors / 100))
    typical = np.linalg.inv(np.average(precisions, axis=0, weights=rows + 1e-9))
    covariances = pulled_towards(typical, settings.prior_rows) + np.diag(cells.floors)

    counts = tally.counts + _AVERAGE_ROWS * cells.rates
    starts = np.flatnonzero(np.diff(cells.owners, prepend=-1))
    probabilities = counts / np.add.reduceat(counts, starts, axis=1)[:, cells.owners]
    is_too_small = rows < min(settings.fewest_rows, rows.mean() / 2)
    weights = np.where(is_too_small, _NO_WEIGHT, rows / total + _EVEN_WEIGHT / size)
    return Mixture(weights / weights.sum(), means, covariances, probabilities)


def _draw_components(
    mixture: Mixture,
    roots: Float[np.ndarray, "components numbers numbers"],
    numbers: Numbers,
    states: np.ndarray,
    random: np.random.Generator,
) -> Choices:
    (size, columns), rows = mixture.means.shape, len(numbers)
    maps = np.concatenate([-roots @ mixture.means[..., None], roots], axis=2, dtype=np.float32)
    points = np.vstack([np.ones(rows), numbers.T], dtype=np.float32)
    whitened = (maps.reshape(size * columns, columns + 1) @ points).reshape(size, columns, rows)
    scores = np.einsum("kcr,kcr->kr", whitened, whitened) / -2
    scores += (np.log(mixture.weights) + np.log(np.einsum("kii->ki", roots)).sum(1))[:, None]
    of_states = np.pad(np.log(mixture.probabilities.T, dtype=np.float32), ((0, 1), (0, 0)))
    scores += sum((of_states[label] for label in states.T), np.zeros((1, 1), np.float32)).T
    sums = np.exp(np.maximum(scores - scores.max(0), -60)).cumsum(0)
    return (sums[:-1] < random.random(rows) * sums[-1]).sum(0)


def _draw_gaps(
    mixture: Mixture,
    roots: Float[np.ndarray, "components numbers numbers"],
    numbers: Numbers,
    gaps: np.ndarray,
    chosen: Choices,
    random: np.random.Generator,
) -> None:
    """Redraw them in place.

    The gaps' covariance is `P^-1`, where `P` is their block of the precision matrix. So this draws
    noise `b` with the covariance `P`, and solves `P x = b`.
    """
    precisions, counts = roots.mT @ roots, gaps.sum(1)
    if not counts.any():
        return
    residuals = np.where(gaps, 0, numbers - mixture.means[chosen])
    pulls = random.standard_normal(numbers.shape)
    for component in np.unique(chosen):
        own, root = chosen == component, roots[component]
        pulls[own] = (pulls[own] - residuals[own] @ root.T) @ root
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)[:, None]
        places = np.nonzero(gaps[rows[:, 0]])[1].reshape(-1, count)
        blocks = precisions[chosen[rows, None], places[:, :, None], places[:, None]]
        steps = np.linalg.solve(blocks, pulls[rows, places, None])[..., 0]
        numbers[rows, places] = mixture.means[chosen[rows], places] + steps
