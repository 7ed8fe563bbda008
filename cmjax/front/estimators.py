"""scikit-learn estimators, thin over training and the queries."""

from typing import Any, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from cmjax import data
from cmjax.data import Encoded, ReadOptions, Table, modelled_cells
from cmjax.errors import CmjaxError
from cmjax.front import answers
from cmjax.front.compiling import compile
from cmjax.front.training import train
from cmjax.names import Preset, StructureName
from cmjax.training.config import require_integer

Tabular = Any  # A DataFrame, or an array of shape (rows, columns).


class _Mixture(BaseEstimator):
    def __init__(
        self,
        *,
        preset: Preset = "default",
        structure: StructureName | None = None,
        latent_dim: int | None = None,
        points: int | None = None,
        epochs: int | None = None,
        components: int | None = None,
        options: dict[str, Any] | None = None,
        reading: ReadOptions | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.preset = preset
        self.structure = structure
        self.latent_dim = latent_dim
        self.points = points
        self.epochs = epochs
        self.components = components
        self.options = options
        self.reading = reading
        self.random_state = random_state

    def fit(self, X: Tabular, y: object = None) -> Self:
        """Train on `X`, of shape `(rows, columns)`, and compile. Gaps are summed out."""
        seed = _seed(self.random_state)
        named = {
            n: getattr(self, n) for n in ("preset", "structure", "latent_dim", "points", "epochs")
        }
        reading = self.reading or ReadOptions()
        run = train(
            self._table(X, reset=True), reading=reading, **named | (self.options or {}), seed=seed
        )
        self.circuit_ = jax.device_get(compile(run, points=self.components, seed=seed))
        self.schema_ = run.schema
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _table(self, X: Tabular, *, reset: bool) -> Table:
        """Frames go by the schema's own matching of names, which allows any order."""
        if not isinstance(X, pd.DataFrame):
            X = validate_data(self, X, reset=reset, dtype=None, ensure_all_finite="allow-nan")
        elif reset:
            validate_data(self, X, skip_check_array=True)
        return data.table_from(X)

    def _encode(self, X: Tabular) -> tuple[Table, Encoded]:
        check_is_fitted(self)
        table = self._table(X, reset=False)
        return table, data.encode(self.schema_, table)


class DensityEstimator(DensityMixin, _Mixture):
    """A density over the columns of an array or a DataFrame, which may have gaps.

    Args:
        preset, structure, latent_dim, points, epochs: As for `cmjax.train`.
        components: The size of the compiled circuit.
        options: Further options of `cmjax.train`.
        reading: Overrides for the columns' kinds and the spellings of a gap.
        random_state: Decides everything that is random in `fit`.

    Attributes:
        circuit_: The fitted `Circuit`.
        schema_: Its columns.
    """

    def score_samples(self, X: Tabular) -> Float[np.ndarray, " rows"]:
        """Log-likelihoods `(rows,)` of `X`, of shape `(rows, columns)`, in the data's own units."""
        _, encoded = self._encode(X)
        return answers.row_scores(self.circuit_, encoded)

    def score(self, X: Tabular, y: object = None) -> float:
        """The mean of `score_samples`."""
        return float(self.score_samples(X).mean())

    def sample(self, n_samples: int = 1, *, random_state: Any = None) -> Tabular:
        """Draw `(n_samples, modelled columns)`: a DataFrame if fitted on named columns."""
        check_is_fitted(self)
        require_integer("n_samples", n_samples)
        key = jax.random.key(_seed(random_state))
        drawn = np.concatenate(list(answers.sample_chunks(self.circuit_, key, n_samples, None)))
        frame = self.schema_.decode(drawn)
        return frame if hasattr(self, "feature_names_in_") else frame.to_numpy()


class Imputer(OneToOneFeatureMixin, TransformerMixin, _Mixture):
    """Fills gaps with posterior means, or the likeliest labels.

    It takes the arguments of `DensityEstimator`. Every method takes `X` of shape `(rows, columns)`,
    and gives a DataFrame for a DataFrame and an array for an array.
    """

    def transform(self, X: Tabular) -> Tabular:
        """`X` with its gaps filled. Observed cells and dtypes stay as they are."""
        table, (values, _) = self._encode(X)
        return self._filled(X, table, answers.best_fills(self.circuit_, self.schema_, values))

    def draw(self, X: Tabular, draws: int = 5, *, random_state: Any = None) -> list[Tabular]:
        """Multiple imputation: `draws` copies of `X`, each filled from the exact conditional."""
        require_integer("draws", draws)
        table, (values, _) = self._encode(X)
        keys = jax.random.split(jax.random.key(_seed(random_state)), draws)
        return [self._filled(X, table, answers.drawn_fills(self.circuit_, values, k)) for k in keys]

    def interval(self, X: Tabular, coverage: float = 0.9) -> tuple[Tabular, Tabular]:
        """Two copies of `X`, with the ends of each numeric gap's central interval filled in."""
        if not 0 < coverage < 1:
            raise CmjaxError(f"The coverage must lie between 0 and 1, not {coverage}.")
        table, (values, _) = self._encode(X)
        unordered = [not column.has_number_labels for column in self.schema_.columns]
        low, high = (
            self._filled(
                X,
                table,
                np.where(unordered, np.nan, answers.gap_quantiles(self.circuit_, values, level)),
            )
            for level in ((1 - coverage) / 2, (1 + coverage) / 2)
        )
        return low, high

    def uncertainty(self, X: Tabular) -> Tabular:
        """Per cell: a number's standard deviation, or the chance that a filled label is wrong.

        It is 0 where the cell is observed, and NaN in columns that are not modelled.
        """
        table, (values, _) = self._encode(X)
        doubts = answers.uncertainties(self.circuit_, self.schema_, values)
        cells = np.full(table.frame.shape, np.nan)
        cells[:, [own.position for _, own in modelled_cells(self.schema_, table)]] = doubts
        return pd.DataFrame(cells, X.index, X.columns) if isinstance(X, pd.DataFrame) else cells

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _filled(self, X: Tabular, table: Table, values: answers.Values) -> Tabular:
        frame = data.fill(self.schema_, table, values).frame
        if not isinstance(X, pd.DataFrame):
            return frame.to_numpy()
        # Later steps of a pipeline count on the columns standing as they did in `fit`.
        names = list(getattr(self, "feature_names_in_", ()))
        return frame[names] if set(names) == set(frame.columns) else frame


def _seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))
