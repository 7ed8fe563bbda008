"""Regression of a score that is known only to lie in an interval, with a spread that varies.

The errors are logistic, so a wild row has little pull. For a flag this is logistic regression, and
for a count it is the ordinal kind. Fisher scoring fits the center and the spread in turn.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit, log_expit, logit

from cmjax.data.column_cells import Numbers
from cmjax.tables.entities.real_columns import Codes

Features = Float[np.ndarray, "rows features"]

_FOLDS, _ROUNDS = 4, 6
_PENALTIES, _LEAST_PENALTY = 4.0 ** np.arange(1, 8), 0.1
_FAR = 30  # Spreads. The logistic distribution ends there, as far as floats can tell.
_LONGEST_STEP = 4  # Of one row in one round, in spreads or their logarithm.
_USUAL_SPREADS = 0.001, 0.99  # Quantiles.
_INFORMATION_OF_SPREAD = 1.43  # Fisher's, of the logarithm of a logistic distribution's scale.


class Linear(NamedTuple):
    weights: Float[np.ndarray, " features"]
    constant: float

    def of(self, x: Features) -> Numbers:
        return x @ self.weights + self.constant


class Logistic(NamedTuple):
    """One distribution for each row."""

    center: Numbers
    log_spread: Numbers

    def errors(self, scores: Numbers) -> Numbers:
        return ((scores - self.center) / np.exp(self.log_spread)).clip(-_FAR, _FAR)

    def scores(self, errors: Numbers) -> Numbers:
        return self.center + np.exp(self.log_spread) * errors

    def ends(self, low: Numbers, high: Numbers) -> tuple[Numbers, Numbers]:
        """Their errors, which are never equal."""
        below = self.errors(low)
        return below, np.maximum(self.errors(high), below + 1e-13)

    def log_mass(self, low: Numbers, high: Numbers) -> Numbers:
        below, above = self.ends(low, high)
        return log_expit(above) + log_expit(-below) + np.log(-np.expm1(below - above))

    def error_within(self, low: Numbers, high: Numbers, shares: Numbers) -> Numbers:
        """The error that has those `shares` of each interval's mass below it."""
        below, above = self.ends(low, high)
        return logit(expit(below) + shares * (expit(above) - expit(below))).clip(below, above)


class Regression(NamedTuple):
    """No spread is beyond `log_spreads`, or one large error could bring ever larger ones."""

    center: Linear
    log_spread: Linear
    log_spreads: Float[np.ndarray, " 2"]

    def of(self, x: Features) -> Logistic:
        return Logistic(self.center.of(x), self.log_spread.of(x).clip(*self.log_spreads))


class Intervals(NamedTuple):
    """`middle` is a score within each, from which a fit starts."""

    low: Numbers
    middle: Numbers
    high: Numbers


def fit_intervals(
    x: Features, scores: Intervals, entity: Codes, free: int
) -> tuple[Regression, Logistic]:
    """The fit, and each row's distribution by one that lacked its entity.

    The first `free` features are hardly penalized.
    """
    (low, middle, high), even = scores, np.ones(len(x))
    fold = np.unique(entity, return_inverse=True)[1] % _FOLDS
    centers = fit_ridge(x, middle, even, fold, free)[0].of(x)
    # A flag says little of its spread, since a wider one is much like a nearer center.
    is_flag = (np.isinf(low) | np.isinf(high)).all()
    start = -1.0 if is_flag else np.log(0.7 * abs(middle - centers).mean() + 1e-6)
    found = Logistic(centers, start * even)
    for _ in range(_ROUNDS):
        center, unseen_centers = fit_ridge(x, *_better_centers(found, low, high), fold, free)
        found = found._replace(center=center.of(x))
        better = _better_log_spreads(found, low, high)
        log_spread, unseen_spreads = fit_ridge(x, better, even, fold, 0 if is_flag else free)
        found = found._replace(log_spread=log_spread.of(x))
    usual = np.quantile(found.log_spread, _USUAL_SPREADS)
    return Regression(center, log_spread, usual), Logistic(unseen_centers, unseen_spreads)


def _better_centers(found: Logistic, low: Numbers, high: Numbers) -> tuple[Numbers, Numbers]:
    """Where Newton's step takes each row's center, and the weight of that."""
    below, above = map(expit, found.ends(low, high))
    slope, curvature = below + above - 1, below * (1 - below) + above * (1 - above)
    curvature = np.maximum(curvature, abs(slope) / _LONGEST_STEP) + 1e-6
    return found.scores(slope / curvature), curvature / np.exp(2 * found.log_spread)


def _better_log_spreads(found: Logistic, low: Numbers, high: Numbers) -> Numbers:
    below, above = found.ends(low, high)
    width = above - below
    slope = below * expit(below) - above * expit(-above) - width / np.expm1(width)
    return found.log_spread + (slope / _INFORMATION_OF_SPREAD).clip(max=_LONGEST_STEP)


def fit_ridge(
    x: Features, y: Numbers, weights: Numbers, fold: Codes, free: int
) -> tuple[Linear, Numbers]:
    """With the penalty that best predicts each fold from the others, and those predictions."""
    x_mean, y_mean = weights @ x / weights.sum(), weights @ y / weights.sum()
    root = np.sqrt(weights / weights.mean())
    x, y = (x - x_mean) * root[:, None], (y - y_mean) * root
    # The last fold is empty, so the fit without it is that of all rows.
    parts = [(x[fold == each], y[fold == each]) for each in range(_FOLDS + 1)]
    squares, products = np.array([a.T @ a for a, _ in parts]), np.array([b @ a for a, b in parts])

    def solved(penalty: float) -> Float[np.ndarray, "folds features"]:
        diagonal = np.diag(np.where(np.arange(x.shape[1]) < free, _LEAST_PENALTY, penalty))
        left, right = squares.sum(0) + diagonal - squares, products.sum(0) - products
        return np.linalg.solve(left, right[..., None])[..., 0]

    def unseen(slopes: Float[np.ndarray, "folds features"]) -> Numbers:
        return (x @ slopes.T)[np.arange(len(x)), fold]

    best = min(map(solved, _PENALTIES), key=lambda slopes: np.square(y - unseen(slopes)).sum())
    return Linear(best[-1], y_mean - x_mean @ best[-1]), unseen(best) / root + y_mean
