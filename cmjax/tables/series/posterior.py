"""The gaps of a series given all its known cells, which is a Normal with a banded precision."""

from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs

from cmjax.tables.series.autoregression import Autoregression, Known
from cmjax.tables.series.timeline import OnGrid


class Posterior:
    """Histories have the slots of `spans`. Before each, cells are free around the first guess."""

    def __init__(
        self, model: Autoregression, known: Known, spans: Int[np.ndarray, "histories 2"]
    ) -> None:
        self.model, self._spans = model, spans
        self._slots, self._columns = np.nonzero(~known)
        self._precision = np.linalg.inv(model.covariance)
        self._history = spans[:, 1].searchsorted(np.arange(len(known)), side="right")
        self._is_inside = np.arange(len(known)) >= spans[self._history, 0]
        self._factor = cholesky_banded(self._band(), lower=True, overwrite_ab=True)

    def mean(self, y: OnGrid) -> OnGrid:
        """`y` has a first guess in its gaps."""
        found, cells = y.copy(), (self._slots, self._columns)
        found[cells] -= cho_solve_banded((self._factor, True), self._gradient(y)[cells])
        return found

    def noise(self, random: np.random.Generator) -> OnGrid:
        """What a random path adds to the mean."""
        normal = random.standard_normal((len(self._slots), 1))
        return self._in_gaps(dtbtrs(self._factor, normal, uplo="L", trans="T")[0][:, 0])

    @cached_property
    def deviations(self) -> OnGrid:
        """Each gap's standard deviation, by Takahashi's recursion from the last gap upwards."""
        width, gaps = self._factor.shape
        variances, below = np.empty(gaps), np.zeros((width, width))
        for gap in reversed(range(gaps)):
            column = self._factor[:, gap]
            below[1:, 1:] = below[:-1, :-1]
            below[0, 1:] = below[1:, 0] = below[1:, 1:] @ column[1:] / -column[0]
            variances[gap] = below[0, 0] = (1 / column[0] - below[0, 1:] @ column[1:]) / column[0]
        return self._in_gaps(np.sqrt(variances))

    def errors(self, mean: OnGrid) -> tuple[OnGrid, OnGrid]:
        """How far each known cell lies from its guess by all others, and that guess's deviation.

        Both are too small beside a gap, since the gap's fill has seen the cell.
        """
        left = self._spans[self._history, 1] - np.arange(len(mean))
        precisions = np.einsum("lii->li", self._sums[0])[left.clip(max=len(self._sums))]
        return self._gradient(mean) / precisions, precisions**-0.5

    def _gradient(self, y: OnGrid) -> OnGrid:
        """Of the negative log-density."""
        pulls = self._is_inside[:, None] * self.model.innovations(y) @ self._precision
        found = pulls.copy()
        for lag, weights in enumerate(self.model.lags, 1):
            found[:-lag] -= pulls[lag:] @ weights
        return found

    @cached_property
    def _sums(self) -> Float[np.ndarray, "distances equations+1 columns columns"]:
        """The precision between two slots that comes from the later one's first few equations."""
        weights = self.model.filter
        terms = np.zeros((len(weights), len(weights) + 1, *self._precision.shape))
        for distance in range(len(weights)):
            for lag in range(len(weights) - distance):
                terms[distance, lag + 1] = (
                    weights[lag + distance].T @ self._precision @ weights[lag]
                )
        return terms.cumsum(1)

    def _band(self) -> Float[np.ndarray, "width gaps"]:
        """The gaps' precision matrix, as SciPy stores a lower band."""
        slots, columns, reach = self._slots, self._columns, len(self._sums)
        first, end = (self._spans[self._history[slots]] - slots[:, None]).clip(0, reach).T
        width = (slots.searchsorted(slots + reach) - np.arange(len(slots))).max()
        band = np.zeros((width, len(slots)), order="F")
        for offset in range(width):
            distances = slots[offset:] - slots[: len(slots) - offset]
            near = np.flatnonzero(distances < reach)
            distance, later = distances[near], near + offset
            pair = columns[near], columns[later]
            band[offset, near] = (
                self._sums[distance, end[later], *pair] - self._sums[distance, first[later], *pair]
            )
        band[0] += ~self._is_inside[slots]
        return band

    def _in_gaps(self, cells: Float[np.ndarray, " gaps"]) -> OnGrid:
        found = np.zeros((len(self._history), len(self._precision)))
        found[self._slots, self._columns] = cells
        return found
