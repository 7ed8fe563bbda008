"""scikit-learn estimators, thin over training and the queries."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Float
from sklearn import get_config
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from cmjax import data
from cmjax.data import Encoded, ReadOptions, Table, modelled_cells
from cmjax.data.frames import Library, in_type, library_of
from cmjax.data.table import ArrowLayout
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.names import Preset, StructureName
from cmjax.tables import answers
from cmjax.training.config import require_integer
from cmjax.workflow.fitting import Fitted, fit_by_training, fit_for_filling

Tabular = Any  # A frame of pandas, Polars or another library, or an array (rows, columns).


class CircuitEstimator(BaseEstimator):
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
        options = self._training_options()
        table = self._table(X, reset=True)
        self.circuit_, self.schema_, self._members = self._fit(table, options)
        self._columns = table.frame.columns if table.from_frame else None
        self._library, self._types = library_of(X), _arrow_types(table)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _fit(self, table: Any, options: dict[str, Any]) -> Fitted:
        return fit_by_training(table, self.components, **options)

    def _training_options(self) -> dict[str, Any]:
        options = {} if self.options is None else self.options
        if not isinstance(options, Mapping) or "data" in options:
            raise CmjaxError(
                "`options` must be a dictionary of options of cmjax.train, such as "
                "{'batch_size': 64}. The data goes to `fit`."
            )
        named = {"preset", "structure", "latent_dim", "points", "epochs"} & set(self.get_params())
        own = {"reading": self.reading or ReadOptions(), "seed": _seed(self.random_state)}
        return {name: getattr(self, name) for name in named} | own | dict(options)

    def _fitted_columns(self) -> pd.Index | None:
        """The labels of the DataFrame in `fit`. scikit-learn keeps them only if all are text."""
        if hasattr(self, "feature_names_in_"):
            return pd.Index(self.feature_names_in_)
        return getattr(self, "_columns", None)

    def _table(self, X: Tabular, *, reset: bool) -> Table:
        """Frames go by the schema's own matching of names, which allows any order."""
        if not isinstance(X, pd.DataFrame) and not library_of(X):
            X = validate_data(self, X, reset=reset, dtype=None, ensure_all_finite="allow-nan")
            return data.table_from(X)
        table = data.table_from(X)
        columns, fitted = table.frame.columns, self._fitted_columns()
        if reset:
            # scikit-learn refuses names that are partly text.
            is_text = all(isinstance(name, str) for name in columns)
            names = pd.DataFrame(columns=columns if is_text else range(len(columns)))
            validate_data(self, names, skip_check_array=True)
        elif fitted is not None and set(fitted) == set(columns) and list(fitted) != list(columns):
            # Later steps of a pipeline count on the columns standing as they did in `fit`.
            is_arrow = table.layout is not None
            return data.table_from(table.as_arrow().select(list(fitted)) if is_arrow else X[fitted])
        return table

    def _encode(self, X: Tabular) -> tuple[Table, Encoded]:
        check_is_fitted(self)
        table = self._table(X, reset=False)
        return table, data.encode(self.schema_, table)


class DensityEstimator(DensityMixin, CircuitEstimator):
    """A density over the columns of an array or a DataFrame, which may have gaps.

    Args:
        preset, structure, latent_dim, points, epochs: As for `cmjax.train`.
        components: The size of the compiled circuit.
        options: Further options of `cmjax.train`. They prevail over the other arguments, as
            `seed` does over `random_state`.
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
        """Draw `(n_samples, modelled columns)`: a frame like that of `fit`, or an array."""
        check_is_fitted(self)
        require_integer("n_samples", n_samples)
        key = jax.random.key(_seed(random_state))
        drawn = np.concatenate(list(answers.sample_chunks(self.circuit_, key, n_samples, None)))
        frame = self.schema_.decode(drawn)
        if library := getattr(self, "_library", None):
            return in_library(library, frame, self._types)
        if hasattr(self, "feature_names_in_"):
            return frame
        if (columns := self._fitted_columns()) is None:
            return frame.to_numpy()
        modelled = self.schema_.positions_among(len(columns), "the DataFrame")
        return frame.set_axis(columns[modelled], axis=1)


class Imputer(OneToOneFeatureMixin, TransformerMixin, CircuitEstimator):
    """Fills gaps with posterior means, or the likeliest labels.

    It takes the arguments of `DensityEstimator`. Every method takes `X` of shape `(rows, columns)`,
    and gives back the same kind of frame, or an array.
    """

    def transform(self, X: Tabular) -> Tabular:
        """`X` with its gaps filled. Observed cells and dtypes stay as they are."""
        table, (values, _) = self._encode(X)
        values = answers.best_fills(self.circuit_, self.schema_, values)
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        if (chosen := chosen or get_config()["transform_output"]) == "default":
            return self._filled(X, table, values)
        frame = data.fill(self.schema_, table, values).frame
        if not table.from_frame:
            return frame.infer_objects().rename(columns=str)
        frame, library = self._as_in_fit(frame, table), library_of(X)
        if library and library.name == chosen:
            return in_library(library._replace(is_lazy=False), frame, _arrow_types(table))
        return frame

    def draw(self, X: Tabular, draws: int = 5, *, random_state: Any = None) -> list[Tabular]:
        """Multiple imputation: `draws` copies of `X`, each filled from the exact conditional."""
        require_integer("draws", draws)
        table, (values, _) = self._encode(X)
        seed = _seed(random_state)
        # An estimator that an earlier release pickled has no members.
        fitted = Fitted(self.circuit_, self.schema_, getattr(self, "_members", ()))
        return [
            self._filled(X, table, answers.drawn_fills(fitted.for_draw(seed + i), values, key))
            for i, key in enumerate(jax.random.split(jax.random.key(seed), draws))
        ]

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
        if not table.from_frame:
            return cells
        frame = pd.DataFrame(cells, table.frame.index, table.frame.columns)
        return in_library(library, frame) if (library := library_of(X)) else frame[X.columns]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _fit(self, table: Table, options: dict[str, Any]) -> Fitted:
        return fit_for_filling(table, self.components, **options)

    def _filled(self, X: Tabular, table: Table, values: answers.Values) -> Tabular:
        filled = data.fill(self.schema_, table, values)
        if library := library_of(X):
            return library.frame_of(filled.as_arrow())
        return filled.frame if table.from_frame else filled.frame.to_numpy()

    def _as_in_fit(self, frame: pd.DataFrame, table: Table) -> pd.DataFrame:
        """Exactly the columns of `fit`, since `set_output` puts their names on by position."""
        names = self.schema_.all_names
        modelled = {c.name: own.position for c, own in modelled_cells(self.schema_, table)}
        by_name = all(name.casefold() == table.names[i].casefold() for name, i in modelled.items())
        if not by_name and len(table.names) == len(names):
            return frame
        others = {name: i for i, name in enumerate(table.names) if i not in modelled.values()}
        if new := [name for name in others if name not in names]:
            message = f"With set_output, columns that `fit` did not see are left out: {new}."
            warnings.warn(message, CmjaxWarning, stacklevel=4)
        position = others | modelled
        numbered = frame.set_axis(range(frame.shape[1]), axis=1)
        chosen = numbered.reindex(columns=[position.get(name, -1) for name in names])
        return chosen.set_axis(list(names), axis=1)


def in_library(
    library: Library, frame: pd.DataFrame, types: Mapping[str, pa.DataType] | None = None
) -> Tabular:
    """A frame of pandas as one of that library, with the columns in these types if they fit."""
    columns = {str(name): in_type(own, (types or {}).get(name)) for name, own in frame.items()}
    return library.frame_of(pa.table(columns))


def _arrow_types(table: Table) -> dict[str, pa.DataType]:
    fields = table.layout.original.schema if isinstance(table.layout, ArrowLayout) else ()
    return {field.name: field.type for field in fields}


def _seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31))
