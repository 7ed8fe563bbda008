"""An ordered variable as Normal scores, in which skewed amounts and counts suit a regression."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from cmjax.data.column_cells import Numbers
from cmjax.rarity import COMMON
from cmjax.tables.variables import Variable

# So few quantiles follow the column's shape, and not the clusters that single entities make.
_KNOTS = ndtr(np.linspace(-2.5, 2.5, 11))


class Warp(NamedTuple):
    """Linear between `edges`. Each value of the variable's grid has an interval of scores.

    That of a common value is as wide as its share, so heaps come back. A rare one is no edge.
    """

    variable: Variable
    edges: Float[np.ndarray, " edges"]
    scores: Float[np.ndarray, " edges"]
    half_step: float

    @classmethod
    def of(cls, variable: Variable) -> "Warp":
        shown = variable.rounded(variable.shown(np.random.default_rng(0)))
        shown = np.sort(shown[~np.isnan(shown)])
        half = 0.5 if variable.column.states else variable.spacing / 2
        exact = np.r_[variable.showable, variable.bounds.inner]
        people_beyond = np.minimum(_KNOTS, 1 - _KNOTS) * len(variable.entities.sizes)
        between = np.quantile(shown, _KNOTS[people_beyond >= COMMON], method="lower")
        edges = np.unique(np.r_[exact - half, exact + half, between + half])
        shares = (shown.searchsorted(edges) + 0.5) / (len(shown) + 1)
        return cls(variable, edges, ndtri(shares), half)

    def interval(self, low: Numbers, high: Numbers) -> tuple[Numbers, Numbers]:
        """The scores of the values from `low` to `high`. The ends of the range have all beyond."""
        least, greatest = self.variable.bounds.inner
        below, above = low - self.half_step, high + self.half_step
        return (
            np.where(below < least, -np.inf, np.interp(below, self.edges, self.scores)),
            np.where(above > greatest, np.inf, np.interp(above, self.edges, self.scores)),
        )

    def forward(self, values: Numbers) -> Numbers:
        """The median of each value's scores."""
        low, high = self.interval(values, values)
        return ndtri((ndtr(low) + ndtr(high)) / 2)

    def inverse(self, scores: Numbers) -> Numbers:
        variable = self.variable
        values = np.interp(scores, self.scores, self.edges).clip(*variable.bounds.inner)
        if variable.column.states:
            return np.rint(values)
        return variable.on_grid(variable.amounts(values)).clip(*variable.bounds.inner)
