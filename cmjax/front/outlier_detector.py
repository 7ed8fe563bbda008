"""The scikit-learn estimator that finds strange rows."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from cmjax.data import Column, ReadOptions, Table
from cmjax.data.column_cells import Cells, Numbers, text_of
from cmjax.data.frames import library_of
from cmjax.data.metadata import MetadataSource
from cmjax.errors import CmjaxError
from cmjax.front.circuit_estimator import (
    CircuitEstimator,
    Tabular,
    as_texts,
    in_library,
    seed_of,
)
from cmjax.tables import outliers
from cmjax.tables.filling.other_rows import OtherRows
from cmjax.tables.rules.kinds import Rule
from cmjax.tables.rules.usual import RuleEdits, usual_rules
from cmjax.tables.spikes import Neighbors, fit_neighbors
from cmjax.workflow.fitting import Fitted, fit_for_outliers


class OutlierDetector(OutlierMixin, CircuitEstimator):
    """Scores the rows of an array or a DataFrame, which may have gaps, labels and wild values.

    The rows of `fit` may hold outliers themselves. A fitted one holds their cells in the columns
    that are in rules. Every method takes `X` of shape
    `(rows, columns)`.

    Args:
        contamination: The share of the rows of `fit` that `predict` calls outliers. With `"auto"`,
            it is those that are stranger than the model's own samples make likely.
        entity, time: As for `Synthesizer`. A number is also judged by the rows around it in `X`,
            or by its entity's other rows there.
        add_rules, drop_rules: As for `Synthesizer`. A row that breaks a rule is stranger than any
            row of `fit` that does not.
        components, options, reading, metadata, random_state: As for `DensityEstimator`.

    Attributes:
        circuit_: The fitted `Circuit`.
        schema_: Its columns.
        offset_: The `score_samples` below which a row is an outlier.
        rules_: The rules that nearly all rows of `fit` keep, as text.
        entity_, time_: As for `Imputer`, if any number is judged by them.
    """

    # For one that an earlier release pickled.
    add_rules: Sequence[str] = ()
    drop_rules: Sequence[str] = ()
    entity: str | None = None
    time: str | None = None
    _neighbors: Neighbors | None = None
    _rules: Sequence[Rule] = ()
    _cost_of_a_rule = 0.0

    def __init__(
        self,
        *,
        contamination: float | Literal["auto"] = 0.05,
        entity: str | None = None,
        time: str | None = None,
        add_rules: Sequence[str] = (),
        drop_rules: Sequence[str] = (),
        components: int | None = None,
        options: dict[str, Any] | None = None,
        reading: ReadOptions | None = None,
        metadata: MetadataSource = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.contamination = contamination
        self.entity = entity
        self.time = time
        self.add_rules = add_rules
        self.drop_rules = drop_rules
        self.components = components
        self.options = options
        self.reading = reading
        self.metadata = metadata
        self.random_state = random_state

    def fit(self, X: Tabular, y: object = None) -> Self:
        """Fit a circuit, and set `offset_`."""
        share = self.contamination
        is_auto = isinstance(share, str) and share == "auto"
        if not (is_auto or (isinstance(share, Real) and 0 < float(share) <= 0.5)):
            raise CmjaxError(
                f"contamination must be above 0 and at most 0.5, or 'auto', not {share!r}."
            )
        super().fit(X)
        rows = self._screened(X)[1]
        scores = outliers.outlier_scores(self.circuit_, rows)
        self._cost_of_a_rule = outliers.cost_of_a_rule(scores)
        scores = outliers.with_rules(scores, rows, self._cost_of_a_rule)
        if is_auto:
            of_samples = outliers.sample_scores(
                self.circuit_, rows, seed_of(self.random_state), self._neighbors
            )
            count = outliers.count_outliers(scores, of_samples, rows)
            offset = np.sort(-scores)[min(count, len(scores) - 1)]
        else:
            offset = np.quantile(-scores, float(share))
        self.offset_: float = float(offset)
        return self

    def score_samples(self, X: Tabular) -> Float[np.ndarray, " rows"]:
        """`(rows,)`: minus `outlier_score`, since in scikit-learn lower is stranger."""
        return -self._scores(self._screened(X)[1])

    def decision_function(self, X: Tabular) -> Float[np.ndarray, " rows"]:
        """`(rows,)`: `score_samples` less `offset_`, which is negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Tabular) -> Int[np.ndarray, " rows"]:
        """`(rows,)`: -1 for an outlier, and else 1."""
        return np.where(self.decision_function(X) < 0, -1, 1)

    def explain(self, X: Tabular, *, rules: bool = False) -> Tabular:
        """`(rows, 4)`: `outlier_score`, `outlier_rank`, `suspect_column` and `expected_value`.

        The last is text in a frame of another library than pandas, whose columns have one type.
        With `rules` there is a fifth column, `broken_rule`.
        """
        table, rows = self._screened(X)
        scores = self._scores(rows)
        suspects = outliers.find_suspects(self.circuit_, self.schema_, rows)
        library = library_of(X)

        def decode(column: Column, values: Numbers, _: Cells) -> Any:
            decoded = column.decode_for_frame(values)
            return map(text_of, decoded) if library else decoded

        names, expected = outliers.in_words(suspects, self.schema_, table, decode)
        found = scores, outliers.ranks_of(scores), names, expected
        frame = pd.DataFrame(dict(zip(outliers.COLUMNS, found, strict=True)), table.frame.index)
        if rules:
            frame[outliers.BROKEN_RULE] = pd.array(outliers.broken_rules(rows), "string")
        return in_library(library, frame) if library else frame

    def _screened(self, X: Tabular) -> tuple[Table, outliers.Screened]:
        check_is_fitted(self)
        table = self._table(X, reset=False)
        return table, outliers.screened(self.schema_, table, self._rules, self._neighbors)

    def _scores(self, rows: outliers.Screened) -> Float[np.ndarray, " rows"]:
        scores = outliers.outlier_scores(self.circuit_, rows)
        if np.median(-scores) < self.offset_:
            outliers.report_changed_column(self.circuit_, self.schema_, rows)
        return outliers.with_rules(scores, rows, self._cost_of_a_rule)

    def _fit(self, table: Table, options: dict[str, Any]) -> Fitted:
        fitted = fit_for_outliers(table, self.components, **options)
        edits = RuleEdits(as_texts(self.add_rules), as_texts(self.drop_rules))
        self._rules = usual_rules(fitted.schema, table, edits, firm=True)
        self.rules_ = list(map(str, self._rules))
        self._neighbors = fit_neighbors(
            fitted.schema, table, options["reading"], self.entity, self.time
        )
        others = self._neighbors.others if self._neighbors else OtherRows(None)
        self.entity_, self.time_ = others.key, others.time and others.time.spelled
        return fitted
