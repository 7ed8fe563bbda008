"""The scikit-learn estimators that score rows and fill gaps."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float
from sklearn import get_config
from sklearn.base import DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from cmjax import data
from cmjax.checks import require_integer
from cmjax.core.tools import keys
from cmjax.data import ReadOptions, Table, modelled_cells
from cmjax.data.frames import library_of
from cmjax.data.metadata import MetadataSource
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.front.circuit_estimator import (
    CircuitEstimator,
    Tabular,
    arrow_types,
    as_texts,
    in_library,
    seed_of,
)
from cmjax.names import Preset, StructureName
from cmjax.tables import answers
from cmjax.tables.filling.doubts import warn_of_few_known, warn_of_wild_cells
from cmjax.tables.filling.draws import Draws
from cmjax.tables.filling.filler import Filler, Gappy
from cmjax.tables.filling.fitting import make_filler
from cmjax.tables.filling.other_rows import OtherRows
from cmjax.tables.filling.scope import (
    Scope,
    Scoped,
    make_scope,
    require_columns,
    require_order,
    warn_of_inapplicable,
)
from cmjax.tables.filling.weighing import tried
from cmjax.tables.rules.usual import Exact, RuleEdits
from cmjax.workflow.fitting import Fitted, fit_for_filling, refit_for_filling


class DensityEstimator(DensityMixin, CircuitEstimator):
    """A density over the columns of an array or a DataFrame, which may have gaps.

    Args:
        preset, structure, latent_dim, points, epochs: As for `cmjax.train`.
        components: The size of the compiled circuit.
        options: Further options of `cmjax.train`. They prevail over the other arguments, as
            `seed` does over `random_state`.
        reading: Overrides for the columns' kinds and the spellings of a gap.
        metadata: Corrections of what is guessed: a file such as `cmjax describe` writes, or a
            dictionary with the same keys. The other arguments prevail over it.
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
        key = jax.random.key(seed_of(random_state))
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
    """Fills gaps with posterior means or the likeliest labels, so that the table's rules hold.

    Every method takes `X` of shape `(rows, columns)`, and gives back the same kind of frame, or an
    array. A fitted one holds the real cells of the columns that are in rules.

    Args:
        columns: The names of the columns to fill, or for an array their positions. By default all.
        skip_inapplicable: Leave a gap empty where a rule says that its column does not apply, as
            a cause of death does not to a survivor. By default it is filled, with a warning.
        max_gap: In a series, leave a gap empty if it is longer than so many steps.
        entity, time, add_rules, drop_rules: As for `Synthesizer`. The rows of an entity or a
            series in `X` fill each other's gaps.
        preset, structure, latent_dim, points, epochs, components, options, reading, metadata,
            random_state: As for `DensityEstimator`.

    Attributes:
        entity_: The column that tells entities apart, or None.
        time_: The column that orders the rows, or `"rows"`, or None.
        rules_: The rules that the fills keep, as text.
        circuit_, schema_: The `Circuit` of the table's columns, and those columns.
    """

    # For one that an earlier release pickled.
    entity: str | None = None
    add_rules: Sequence[str] = ()
    drop_rules: Sequence[str] = ()
    columns: Sequence[str | int] | None = None
    skip_inapplicable: bool = False
    max_gap: int | None = None
    time: str | None = None

    def __init__(
        self,
        *,
        columns: Sequence[str | int] | None = None,
        skip_inapplicable: bool = False,
        max_gap: int | None = None,
        entity: str | None = None,
        time: str | None = None,
        add_rules: Sequence[str] = (),
        drop_rules: Sequence[str] = (),
        preset: Preset = "default",
        structure: StructureName | None = None,
        latent_dim: int | None = None,
        points: int | None = None,
        epochs: int | None = None,
        components: int | None = None,
        options: dict[str, Any] | None = None,
        reading: ReadOptions | None = None,
        metadata: MetadataSource = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        super().__init__(
            preset=preset,
            structure=structure,
            latent_dim=latent_dim,
            points=points,
            epochs=epochs,
            components=components,
            options=options,
            reading=reading,
            metadata=metadata,
            random_state=random_state,
        )
        self.columns = columns
        self.skip_inapplicable = skip_inapplicable
        self.max_gap = max_gap
        self.entity = entity
        self.time = time
        self.add_rules = add_rules
        self.drop_rules = drop_rules

    def transform(self, X: Tabular) -> Tabular:
        """`X` with its gaps filled. Observed cells and dtypes stay as they are."""
        table, filler, gappy = self._prepared(X)
        values = filler.best(gappy)
        values = self._scoped(table, gappy, values).masked(values)
        chosen = getattr(self, "_sklearn_output_config", {}).get("transform")
        if (chosen := chosen or get_config()["transform_output"]) == "default":
            return self._filled(X, table, values)
        frame = data.fill(self.schema_, table, values).frame
        if not table.from_frame:
            return frame.infer_objects().rename(columns=str)
        frame, library = self._as_in_fit(frame, table), library_of(X)
        if library and library.name == chosen:
            return in_library(library._replace(is_lazy=False), frame, arrow_types(table))
        return frame

    def draw(self, X: Tabular, draws: int = 5, *, random_state: Any = None) -> list[Tabular]:
        """Multiple imputation: `draws` copies of `X`, each with its gaps drawn at random.

        The draws are corrected by regressions on the known cells of `X`, if it has enough.
        """
        require_integer("draws", draws)
        (table, filler, gappy), seed = self._prepared(X), seed_of(random_state)
        copies, source = [], Draws(filler, gappy)
        for i, key in enumerate(keys.split(jax.random.key(seed), draws)):
            values = source.drawn(key, seed + i)
            scoped = self._scoped(table, gappy, values, warns=not i)
            copies.append(self._filled(X, table, scoped.masked(values)))
        return copies

    def interval(self, X: Tabular, coverage: float = 0.9) -> tuple[Tabular, Tabular]:
        """Two copies of `X`, with the ends of each numeric gap's central interval filled in."""
        if not 0 < coverage < 1:
            raise CmjaxError(f"The coverage must lie between 0 and 1, not {coverage}.")
        table, filler, gappy = self._prepared(X, for_doubts=True)
        unordered = [not column.has_number_labels for column in self.schema_.columns]
        scoped = self._scoped(table, gappy, filler.best(gappy) if self._scope.needs_fills else None)
        ends = map(scoped.masked, filler.interval(gappy, coverage))
        low, high = (self._filled(X, table, np.where(unordered, np.nan, end)) for end in ends)
        return low, high

    def uncertainty(self, X: Tabular) -> Tabular:
        """Per cell: a number's standard deviation, or the chance that a filled label is wrong.

        It is 0 where the cell is observed, and NaN in gaps that stay empty and in columns that
        are not modelled.
        """
        table, filler, gappy = self._prepared(X, for_doubts=True)
        scoped = self._scoped(table, gappy, filler.best(gappy) if self._scope.needs_fills else None)
        doubts = scoped.masked(filler.uncertainties(gappy))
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
        columns = None if self.columns is None else _as_names(self.columns)
        require_columns(table, columns or ())
        require_integer("max_gap", 1 if self.max_gap is None else self.max_gap)
        fitted = fit_for_filling(table, self.components, **options)
        edits = RuleEdits(as_texts(self.add_rules), as_texts(self.drop_rules))
        self._fitted_scope, edits = make_scope(
            fitted.schema,
            table,
            edits,
            columns,
            skip_inapplicable=self.skip_inapplicable,
            max_gap=self.max_gap,
        )
        refit = refit_for_filling(self.components, **options)
        filler = make_filler(
            fitted, table, options["reading"], edits, self.entity, refit, self.time
        )
        require_order(filler, self.max_gap, "max_gap")
        gappy = filler.prepared(table)
        warn_of_few_known(fitted.schema, gappy.values, self._fitted_scope.always_filled)
        warn_of_wild_cells(filler, gappy.values)
        self._filler = (
            tried(filler, gappy)[0] if fitted.members or filler.path_through(gappy) else filler
        )
        self.rules_, others = list(map(str, filler.rules)), filler.others or OtherRows(None)
        self.entity_, self.time_ = others.key, others.time and others.time.spelled
        return fitted

    def _prepared(self, X: Tabular, *, for_doubts: bool = False) -> tuple[Table, Filler, Gappy]:
        check_is_fitted(self)
        # One that an earlier release pickled has only its circuit.
        fitted = Fitted(self.circuit_, self.schema_, getattr(self, "_members", ()))
        table = self._table(X, reset=False)
        filler = getattr(self, "_filler", Filler(self.schema_, fitted)).for_later(table)
        filler = filler.without_loose_formulas() if for_doubts else filler
        return table, filler, filler.prepared(self._scope.with_causes(table))

    @property
    def _scope(self) -> Scope:
        """One that an earlier release pickled fills every gap."""
        return getattr(self, "_fitted_scope", None) or Scope(self.schema_)

    def _scoped(
        self, table: Table, gappy: Gappy, fills: Exact | None, *, warns: bool = True
    ) -> Scoped:
        scoped = self._scope.of(table, fills, gappy)
        if warns and not self._scope.skips_inapplicable:
            warn_of_inapplicable(scoped.inapplicable, "Imputer(skip_inapplicable=True)")
        return scoped

    def _filled(self, X: Tabular, table: Table, values: Exact) -> Tabular:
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


def _as_names(columns: Sequence[str | int]) -> list[str]:
    """A lone name counts as a list of one."""
    return [str(each) for each in np.atleast_1d(np.asarray(columns, object))]
