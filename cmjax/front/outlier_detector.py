"""The scikit-learn estimator that finds strange rows."""

from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from sklearn.base import OutlierMixin

from cmjax.data import ReadOptions, Table, modelled_cells
from cmjax.errors import CmjaxError
from cmjax.front import outliers
from cmjax.front.estimators import CircuitEstimator, Tabular
from cmjax.front.fitting import Fitted, fit_for_outliers


class OutlierDetector(OutlierMixin, CircuitEstimator):
    """Scores the rows of an array or a DataFrame, which may have gaps, labels and wild values.

    The rows of `fit` may hold outliers themselves. Every method takes `X` of shape
    `(rows, columns)`.

    Args:
        contamination: The share of the rows of `fit` that `predict` calls outliers.
        components, options, reading, random_state: As for `DensityEstimator`.

    Attributes:
        circuit_: The fitted `Circuit`.
        schema_: Its columns.
        offset_: The `score_samples` below which a row is an outlier.
    """

    def __init__(
        self,
        *,
        contamination: float = 0.05,
        components: int | None = None,
        options: dict[str, Any] | None = None,
        reading: ReadOptions | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.contamination = contamination
        self.components = components
        self.options = options
        self.reading = reading
        self.random_state = random_state

    def fit(self, X: Tabular, y: object = None) -> Self:
        """Fit a circuit, and set `offset_`."""
        if not (isinstance(self.contamination, Real) and 0 < float(self.contamination) <= 0.5):
            raise CmjaxError(
                f"contamination must be above 0 and at most 0.5, not {self.contamination!r}."
            )
        self.offset_ = float(np.quantile(super().fit(X).score_samples(X), self.contamination))
        return self

    def score_samples(self, X: Tabular) -> Float[np.ndarray, " rows"]:
        """`(rows,)`: minus `outlier_score`, since in scikit-learn lower is stranger."""
        _, encoded = self._encode(X)
        return -outliers.outlier_scores(self.circuit_, encoded)

    def decision_function(self, X: Tabular) -> Float[np.ndarray, " rows"]:
        """`(rows,)`: `score_samples` less `offset_`, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Tabular) -> Int[np.ndarray, " rows"]:
        """`(rows,)`: -1 for an outlier, and else 1."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def explain(self, X: Tabular) -> pd.DataFrame:
        """`(rows, 4)`: `outlier_score`, `outlier_rank`, `suspect_column` and `expected_value`."""
        table, encoded = self._encode(X)
        scores = outliers.outlier_scores(self.circuit_, encoded)
        suspects = outliers.find_suspects(self.circuit_, self.schema_, encoded)
        names, expected = np.full((2, len(scores)), None)
        for variable, (column, cells) in enumerate(modelled_cells(self.schema_, table)):
            own = suspects.variables == variable
            names[own] = table.frame.columns[cells.position]
            expected[own] = list(column.decode_for_frame(suspects.expected[own]))
        found = scores, outliers.ranks_of(scores), names, expected
        return pd.DataFrame(dict(zip(outliers.COLUMNS, found, strict=True)), table.frame.index)

    def _fit(self, table: Table, options: dict[str, Any]) -> Fitted:
        return fit_for_outliers(table, self.components, **options)
