"""Give a circuit's draws the effects that it shrinks, by chained equations.

Each column in turn is regressed on the others as they are filled so far, and on the circuit's guess
of it. The regression holds the many small effects, and the guess all that is not linear. A gap then
takes the residual of a known row with a like prediction, much as in predictive mean matching.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from threadpoolctl import threadpool_limits

from cmjax.data.column_cells import Mask
from cmjax.tables.helpers.design import Design, Matrix
from cmjax.tables.rules.kinds import Ordering
from cmjax.tables.variables import NamedColumns, RowNumbers

_SWEEPS, _DONORS = 5, 3
_MOST_KNOWN = 2**16  # Rows in a regression.
_MOST_SEARCHED = 2**15  # Known rows times the regressors that are matched.
_RIDGE = 0.1  # In rows. It only keeps the equations solvable.
_MOST_MATCHED = 32  # Regressors of one column. Among more, no prediction is near another.
_SPARE_ROWS, _ROWS_PER_REGRESSOR = 50, 3


@dataclass(frozen=True, eq=False)
class Chain:
    """The equations of one table.

    Attributes:
        gaps: Of each column that is drawn again.
        guesses: The circuit's expectation of each such column's regressors, in every row.
    """

    design: Design
    gaps: Mapping[str, Mask]
    guesses: Mapping[str, Matrix]
    orderings: Sequence[Ordering]

    def run(self, rows: NamedColumns, random: np.random.Generator) -> None:
        """Draw the gaps again, in place. They start from the circuit's draw."""
        x = np.nan_to_num(self.design.matrix(rows))
        # A wild cell is clipped in the regressions, so it would pass for an ordinary donor.
        known = {
            name: np.flatnonzero(~gaps & ~self.design.is_wild(name, rows[name]))
            for name, gaps in self.gaps.items()
        }
        with threadpool_limits(1):  # The matrices are so narrow that more threads would only wait.
            for name in list(self.gaps) * _SWEEPS:
                own, gaps = self.design.owned_by(name), np.flatnonzero(self.gaps[name])
                predictors = np.c_[np.ones(len(x), x.dtype), x[:, ~own], self.guesses[name]]
                # A skewed number is matched by its logarithm, which comes last.
                is_number = self.design.regressors[int(own.argmax())].label is None
                outcomes = x[:, own][:, -1:] if is_number else x[:, own]
                donors = _donors(predictors, outcomes, gaps, known[name], random)
                is_fit = self._keeps_order(rows, name, gaps, donors)
                gaps, donors = gaps[is_fit, None], donors[is_fit, None]
                rows[name][gaps], x[gaps, own] = rows[name][donors], x[donors, own]

    def _keeps_order(
        self, rows: NamedColumns, name: str, gaps: RowNumbers, donors: RowNumbers
    ) -> Mask:
        is_broken = np.zeros(len(gaps), bool)
        for rule in self.orderings:
            if name in (names := [each.name for each in rule.columns]):
                cells = {each: rows[each][donors if each == name else gaps] for each in names}
                is_broken |= rule.is_broken(cells)
        return ~is_broken


def can_chain(design: Design, name: str, gaps: Mask) -> bool:
    """Whether a column has gaps, and enough known cells for its regression."""
    known, own = np.count_nonzero(~gaps), design.owned_by(name).sum()
    is_enough = known >= _ROWS_PER_REGRESSOR * len(design.regressors) + _SPARE_ROWS
    return bool(gaps.any() and is_enough and 0 < own <= _MOST_MATCHED)


def _donors(
    predictors: Matrix,
    outcomes: Matrix,
    gaps: RowNumbers,
    known: RowNumbers,
    random: np.random.Generator,
) -> RowNumbers:
    """For each gap, a known row whose cell it takes: one of those with the nearest predictions.

    The gaps are predicted with coefficients from their posterior, so that draws show that doubt.
    """
    from scipy.spatial import KDTree

    known = random.permutation(known)[:_MOST_KNOWN]  # Shuffled, to break ties.
    x, y = predictors[known].astype(float), outcomes[known].astype(float)
    root = np.linalg.cholesky(x.T @ x + _RIDGE * np.eye(x.shape[1])).T
    coefficients = solve_triangular(root, solve_triangular(root, x.T @ y, trans="T"))
    fitted = x @ coefficients
    noise = np.linalg.qr(y - fitted, mode="r") / np.sqrt(random.chisquare(len(x) - x.shape[1]))
    doubt = solve_triangular(root, random.standard_normal(coefficients.shape)) @ noise
    predicted = predictors[gaps] @ (coefficients + doubt)
    _, nearest = KDTree(fitted[: _MOST_SEARCHED // y.shape[1]]).query(predicted, _DONORS)
    chosen = nearest[np.arange(len(nearest)), random.integers(_DONORS, size=len(nearest))]
    # Where known rows are sparse, the nearest are all less extreme, which would shrink effects.
    # So a number takes only that row's residual, and then the nearest known value.
    if y.shape[1] == 1 and len(np.unique(y)) > 2:
        _, chosen = KDTree(y).query(predicted + (y - fitted)[chosen])
    return known[chosen]
