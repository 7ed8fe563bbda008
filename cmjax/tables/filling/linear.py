"""A second opinion on missing numbers: their linear regression on all known cells of the row.

A mixture cannot hold a number that is the sum of many labels' effects, and a regression can. All
regressions at once are one Normal over the regressors, which EM fits through the gaps.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float, Int

from cmjax.data.column_cells import Numbers
from cmjax.tables.helpers.design import Design, Matrix
from cmjax.tables.variables import NamedColumns

Square = Float[np.ndarray, "regressors regressors"]

_STEPS = 15
_UNCORRELATED_ROWS = 5  # Pseudocounts.
_AT_ONCE = 2**22  # Entries of the gaps' covariances.
_USUAL_WEIGHT, _SPREAD_OF_WEIGHTS = 0.35, 0.25  # The prior on a column's weight.


@dataclass(frozen=True, eq=False)
class Linear:
    """`weights` has, by column, the share of a fill that comes from the regression."""

    design: Design
    mean: Float[np.ndarray, " regressors"]
    covariance: Square
    weights: Mapping[str, float] = field(default_factory=dict)

    def guesses(self, rows: NamedColumns) -> NamedColumns:
        """Of the columns that are plain numbers, encoded."""
        design, found = self.design, {}
        expected, _ = self.expected(design.matrix(rows))
        amounts = (design.means + expected * design.scales).clip(design.lows, design.highs)
        for (column, _, floor), cells in zip(design.regressors, amounts.T, strict=True):
            if floor is None and column.kind in ("continuous", "integer"):
                found[column.name] = column.encode_numbers(cells)
        return found

    def blend(self, rows: NamedColumns, fills: NamedColumns) -> None:
        """Move the fills in the gaps of `rows` towards the regression's, in place."""
        guesses = self.guesses(rows)
        for name, weight in self.weights.items():
            fills[name] += np.where(np.isnan(rows[name]), weight * (guesses[name] - fills[name]), 0)

    def expected(self, x: Matrix) -> tuple[Matrix, Square]:
        """The rows with each gap's conditional mean, and the mean covariance that those lack."""
        gaps, precision = np.isnan(x), np.linalg.inv(self.covariance)
        deviations, counts = np.where(gaps, 0, x - self.mean), gaps.sum(1)
        pulls, lacking = -deviations @ precision, np.zeros(precision.size)
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)[:, None]
            for rows in np.array_split(alike, 1 + len(alike) * count**2 // _AT_ONCE):
                places = np.nonzero(gaps[rows[:, 0]])[1].reshape(-1, count)
                entries = places[:, :, None] * len(precision) + places[:, None]
                covariances = np.linalg.inv(precision.ravel()[entries])
                deviations[rows, places] = (covariances @ pulls[rows, places, None])[..., 0]
                lacking += np.bincount(entries.ravel(), covariances.ravel(), precision.size)
        return self.mean + deviations, lacking.reshape(precision.shape) / len(x)

    def refitted(self, expected: Matrix, lacking: Square) -> "Linear":
        mean, rows = expected.mean(0), len(expected)
        centered = expected - mean
        scatter = centered.T @ centered + rows * lacking
        prior = _UNCORRELATED_ROWS * np.eye(len(mean))
        return replace(self, mean=mean, covariance=(scatter + prior) / (rows + _UNCORRELATED_ROWS))


def fit_linear(
    design: Design, rows: NamedColumns, folds: Int[np.ndarray, " rows"]
) -> tuple[Linear, dict[int, Linear]]:
    """On all rows, and for each fold on the others."""
    x = design.matrix(rows)
    linear = Linear(design, np.zeros(x.shape[1]), np.eye(x.shape[1]))
    for _ in range(_STEPS):
        expected, lacking = linear.expected(x)
        linear = linear.refitted(expected, lacking)
    return linear, {f: linear.refitted(expected[folds != f], lacking) for f in np.unique(folds)}


def weight_of(truth: Numbers, fills: Numbers, guesses: Numbers) -> float:
    """The posterior mean of the regression's best share, from cells that neither has seen."""
    errors, apart = truth - fills, guesses - fills
    # A large error says little about the weight, so each cell has a variance of its own.
    variances = errors**2 + np.mean(errors**2) + 1e-30
    precision = 2 * np.sum(apart**2 / variances) + _SPREAD_OF_WEIGHTS**-2
    evidence = 2 * np.sum(apart * errors / variances) + _USUAL_WEIGHT * _SPREAD_OF_WEIGHTS**-2
    return float(np.clip(evidence / precision, 0, 1))
