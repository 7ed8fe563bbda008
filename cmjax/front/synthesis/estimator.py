"""Synthesis as a scikit-learn estimator."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from cmjax.checks import require_integer
from cmjax.data import ReadOptions
from cmjax.front.conditions import parse_conditions
from cmjax.front.estimators import CircuitEstimator, Tabular, _seed
from cmjax.front.synthesis.drawing import draw
from cmjax.front.synthesis.plan import make_plan
from cmjax.front.synthesis.writing import as_real


class Synthesizer(CircuitEstimator):
    """Makes tables that can stand in for a real one. This is not differential privacy.

    A fitted one holds the real table, to copy its types and to avoid its identifiers. Share its
    samples, never the object or a pickle of it.

    Args:
        add_rules: Rules for every row beside those that are found, such as `"start < end"`,
            `"total = net + tax"` or `"city -> state"`.
        drop_rules: Found rules to turn off: each a rule, a column, or `"all"`.
        pool_rare: Replace labels that are seen in fewer than 5 rows with `"other"`.
        points, epochs, components, options, reading, random_state: As for `DensityEstimator`.

    Attributes:
        rules_: The rules that every row keeps, as text.
        placeholders_: The columns whose values are made up.
        circuit_, schema_: The fitted `Circuit`, and its columns with those that help to model gaps
            and rules.
    """

    def __init__(
        self,
        *,
        add_rules: Sequence[str] = (),
        drop_rules: Sequence[str] = (),
        pool_rare: bool = False,
        points: int | None = None,
        epochs: int | None = None,
        components: int | None = None,
        options: dict[str, Any] | None = None,
        reading: ReadOptions | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        super().__init__(
            points=points,
            epochs=epochs,
            components=components,
            options=options,
            reading=reading,
            random_state=random_state,
        )
        self.add_rules = add_rules
        self.drop_rules = drop_rules
        self.pool_rare = pool_rare

    def fit(self, X: Tabular, y: object = None) -> Self:
        """Find the rules of `X`, of shape `(rows, columns)`, and train on it."""
        options = self._training_options()
        plan = make_plan(
            self._table(X.copy() if isinstance(X, pd.DataFrame | np.ndarray) else X, reset=True),
            options["reading"],
            add_rules=_texts(self.add_rules),
            drop_rules=_texts(self.drop_rules),
            pool_rare=self.pool_rare,
        )
        self.circuit_, self.schema_, _ = self._fit(plan.dataset(options["seed"]), options)
        self._plan, self._is_frame = plan, isinstance(X, pd.DataFrame)
        self.rules_, self.placeholders_ = list(map(str, plan.rules)), plan.placeholders
        return self

    def sample(
        self, n_samples: int | None = None, *, given: Sequence[str] = (), random_state: Any = None
    ) -> Tabular:
        """A table with the columns and dtypes of `fit`, and by default with as many rows.

        `given` has conditions that every row meets, such as `["income>3500", "city=Graz|Linz"]`.
        """
        check_is_fitted(self)
        count, seed = len(self._plan.table) if n_samples is None else n_samples, _seed(random_state)
        require_integer("n_samples", count)
        asked = parse_conditions(self._plan.schema, _texts(given))
        rows = draw(self._plan, self.circuit_, self.schema_, count, asked, seed)
        frame = as_real(self._plan, rows, seed).frame
        return frame if self._is_frame else frame.to_numpy()


def _texts(given: Sequence[str]) -> Sequence[str]:
    return [given] if isinstance(given, str) else given
