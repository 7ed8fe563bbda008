"""A vector autoregression: each row is a linear function of the rows before, plus an innovation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from cmjax.data.column_cells import Numbers
from cmjax.tables.series.timeline import MOST_LAGS, OnGrid

Known = Bool[np.ndarray, "slots columns"]
Slots = Int[np.ndarray, " equations"]

_MOST_LAGGED_CELLS = 96  # Lags times columns, which is the band of the gaps' precision matrix.
_ROWS_PER_LAG = 25
_EVIDENCE_STEPS = 12
_DOUBT = 2  # Times the ridge of most evidence, which lets weights through by chance.
_HUBER = 3.0  # Standard deviations, beyond which an innovation weighs less.
_RIDGE = 1e-6  # Of each variance, so that columns in a formula have a precision matrix.


@dataclass(frozen=True, eq=False)
class Autoregression:
    """`y[t] = constant + sum(lags[l] @ y[t - 1 - l]) + innovation`, which has that `covariance`."""

    constant: Float[np.ndarray, " columns"]
    lags: Float[np.ndarray, "lags columns columns"]
    covariance: Float[np.ndarray, "columns columns"]

    @cached_property
    def filter(self) -> Float[np.ndarray, "lags+1 columns columns"]:
        """Applied to a row and those before it, it gives the row's innovation plus the constant."""
        return np.concatenate([np.eye(len(self.constant))[None], -self.lags])

    def innovations(self, y: OnGrid) -> OnGrid:
        found = y - self.constant
        for lag, weights in enumerate(self.lags, 1):
            found[lag:] -= y[:-lag] @ weights.T
        return found

    def run(self, shocks: Float[np.ndarray, "slots paths columns"]) -> np.ndarray:
        """The paths that start at zero, and have these innovations."""
        count, (slots, paths, columns) = len(self.lags), shocks.shape
        weights = self.lags[::-1].transpose(0, 2, 1).reshape(-1, columns)
        y = np.zeros((paths, count + slots, columns))
        y[:, count:] = (shocks + self.constant).transpose(1, 0, 2)
        for slot in range(slots):
            y[:, count + slot] += y[:, slot : count + slot].reshape(paths, -1) @ weights
        return y[:, count:].transpose(1, 0, 2)

    def stable(self, radius: float) -> "Autoregression":
        """Damped, if need be, until no root of its companion matrix lies beyond that radius."""
        count, columns, _ = self.lags.shape
        companion = np.vstack(
            [np.hstack([*self.lags]), np.eye((count - 1) * columns, count * columns)]
        )
        damping = radius / max(abs(np.linalg.eigvals(companion)).max(), radius)
        lags = self.lags * damping ** np.arange(1, count + 1)[:, None, None]
        return replace(self, lags=lags)


def lags_for(rows: int, columns: int) -> int:
    return max(min(MOST_LAGS, _MOST_LAGGED_CELLS // columns, rows // _ROWS_PER_LAG), 2)


def fit_autoregression(
    y: OnGrid, known: Known, slots: Slots, *, is_robust: bool = True
) -> Autoregression:
    """From those `slots` of complete rows. A column's equation learns from its `known` cells."""
    slots = slots[known[slots].any(1)]
    columns, count = y.shape[1], lags_for(len(slots), y.shape[1])
    # In steps, a prior that shrinks weights to zero shrinks towards a random walk.
    to_steps = np.eye(count) - np.eye(count, k=1)
    to_steps[-1] = np.eye(count)[0]
    x = (to_steps @ y[slots[:, None] - np.arange(1, count + 1)]).reshape(len(slots), -1)
    kinds = np.r_[0, np.ones(count - 2), 2]  # The last step, earlier steps, and the level.
    steps, constant, weights = y[slots] - y[slots - 1], np.zeros(columns), []
    for column, rows in enumerate(known[slots].T):
        groups = kinds[:, None] + 3 * (np.arange(columns) != column)
        constant[column], own = shrunk_regression(
            x[rows], steps[rows, column], groups.ravel(), is_robust
        )
        weights.append(own)
    lags = np.stack([to_steps.T @ own.reshape(count, columns) for own in weights], axis=1)
    lags[0] += np.eye(columns)
    return Autoregression(constant, lags, _covariance(steps - constant - x @ np.transpose(weights)))


def shrunk_regression(
    x: np.ndarray, y: Numbers, groups: Numbers, is_robust: bool = True
) -> tuple[float, Numbers]:
    """The constant and the weights. Each group's ridge comes from the evidence (MacKay, 1992)."""
    groups, counted = np.unique(groups, return_inverse=True)[1], np.ones(len(y))
    for _ in range(1 + is_robust):
        means, mean = np.average(x, 0, counted), np.average(y, 0, counted)
        scales = np.sqrt(np.average((x - means) ** 2, 0, counted)) + 1e-12
        root = np.sqrt(counted)
        features, target = root[:, None] * (x - means) / scales, root * (y - mean)
        gram, products, ridges = features.T @ features, features.T @ target, np.ones(len(groups))
        for _ in range(_EVIDENCE_STEPS):
            inverse = np.linalg.inv(gram + np.diag(ridges))
            weights, determined = inverse @ products, 1 - ridges * inverse.diagonal()
            squares = target @ target - weights @ (2 * products - gram @ weights)
            noise = max(squares, 1e-12) / max(len(y) - determined.sum(), 1)
            sizes = np.bincount(groups, weights**2) + 1e-30
            ridges = _DOUBT * noise * np.bincount(groups, determined) / sizes
            ridges = ridges.clip(1e-6, 1e9)[groups]
        weights /= scales
        errors = abs(y - mean - (x - means) @ weights)
        counted = np.minimum(_HUBER * np.sqrt(noise) / (errors + 1e-30), 1) ** 2
    return float(mean - means @ weights), weights


def _covariance(innovations: OnGrid) -> Float[np.ndarray, "columns columns"]:
    rows, columns = innovations.shape
    found = innovations.T @ innovations / rows
    share = columns / (rows + columns) / 4 + _RIDGE
    return (1 - share) * found + share * np.diag(found.diagonal() + _RIDGE)
