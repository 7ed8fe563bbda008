"""Synthesis as a scikit-learn estimator."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils.validation import check_is_fitted

from cmjax.checks import require_none
from cmjax.data import ReadOptions, Schema, Table, table_from
from cmjax.data.frames import library_of
from cmjax.data.metadata import MetadataSource, read_domain, read_usual_metadata
from cmjax.data.notices import notify, notify_unused
from cmjax.errors import CmjaxError
from cmjax.front.circuit_estimator import CircuitEstimator, Tabular, as_texts, seed_of
from cmjax.front.related_frames import RelatedFrames
from cmjax.paths import PathLike, local_path
from cmjax.tables.conditions import parse_conditions
from cmjax.tables.privacy import fitting, request
from cmjax.tables.privacy.reading import source
from cmjax.tables.privacy.reading.declaration import Declaration
from cmjax.tables.privacy.runs import on_noise
from cmjax.tables.privacy.synthesis import plan_of
from cmjax.tables.synthesis import models
from cmjax.tables.synthesis.balancing import draw_balanced
from cmjax.tables.synthesis.gate.heading import header_looks_like_data
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.plan import Plan, make_plan, rare_labels
from cmjax.tables.synthesis.related.plan import Request
from cmjax.tables.synthesis.report import summary
from cmjax.tables.synthesis.shown import with_shown
from cmjax.tables.synthesis.sizes import require_no_count, require_size, scaled
from cmjax.tables.synthesis.writing import as_table
from cmjax.workflow.fitting import Fitted
from cmjax.workflow.training import config_from


class Synthesizer(CircuitEstimator):
    """Makes tables that can stand in for a real one. Only `epsilon` gives a guarantee.

    Without it, a fitted one holds the real table. Share its samples, never the object or a pickle.
    Related tables go in, and come out, as a dictionary of frames.

    Args:
        epsilon, delta: Fit with differential privacy. It covers every sample, and the object too.
        domain: With `epsilon`, the labels and ranges that are public: a TOML file, or a
            dictionary such as `{"columns": {"age": {"range": [0, 110]}}}`.
        entity: The column that tells people apart, or `"none"` if each row is one. By default it
            is found from the values.
        time: The column that puts the rows in the order of time, `"rows"` for their own order, or
            `"none"`. By default it is found.
        show: Columns that name no people, so that their real labels and numbers may be shown.
        keys: Foreign keys of related tables, such as `"orders.buyer=customers.id"`, beside those
            that are found. `"orders.buyer=none"` turns one off.
        public: Related tables that describe no people. They are copied.
        add_rules: Rules for every row beside those that are found, such as `"start < end"`,
            `"total = net + tax"` or `"city -> state"`.
        drop_rules: Found rules to turn off: each a rule, a column, or `"all"`.
        pool_rare, keep_rare: A label that fewer than 5 entities share is never drawn. These draw
            `"other"` in its place, or the label itself.
        points, epochs, components, options, reading, metadata, random_state: As for
            `DensityEstimator`.

    Attributes:
        entity_: The column that tells entities apart, or None.
        time_: The column that orders the rows, or `"rows"`, or None.
        keys_: The foreign keys of related tables, as text.
        plan_: What is shown of each column and why, as text.
        privacy_: With `epsilon`, the guarantee and what the budget was spent on. Else None.
        rules_: The rules that every row keeps, as text.
        placeholders_: The columns whose values are made up.
        circuit_, schema_: The fitted `Circuit`, and its columns with those that help to model gaps
            and rules. With entities, it is the model of their first rows. Of related tables, it is
            the first one's.
    """

    privacy_: dict[str, Any] | None
    entity_: str | None
    _related: RelatedFrames | None
    _later: Fitted | None
    _plan: Plan
    time_: str | None
    time: str | None = None  # For one that an earlier release pickled.
    _seed = 0

    def __init__(
        self,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
        domain: PathLike | Mapping[str, Any] | None = None,
        entity: str | None = None,
        time: str | None = None,
        show: Sequence[str] = (),
        keys: Sequence[str] = (),
        public: Sequence[str] = (),
        add_rules: Sequence[str] = (),
        drop_rules: Sequence[str] = (),
        pool_rare: bool = False,
        keep_rare: bool = False,
        points: int | None = None,
        epochs: int | None = None,
        components: int | None = None,
        options: dict[str, Any] | None = None,
        reading: ReadOptions | None = None,
        metadata: MetadataSource = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        super().__init__(
            points=points,
            epochs=epochs,
            components=components,
            options=options,
            reading=reading,
            metadata=metadata,
            random_state=random_state,
        )
        self.epsilon = epsilon
        self.delta = delta
        self.domain = domain
        self.entity = entity
        self.time = time
        self.show = show
        self.keys = keys
        self.public = public
        self.add_rules = add_rules
        self.drop_rules = drop_rules
        self.pool_rare = pool_rare
        self.keep_rare = keep_rare

    def fit(self, X: Tabular, y: object = None) -> Self:
        """Find the entities and the rules of `X`, of shape `(rows, columns)`, and train on it."""
        options, self._related = self._training_options(), None
        if isinstance(X, Mapping) and not issparse(X):  # One kind of sparse matrix is a dict.
            self._fit_related(X, options)
            return self
        self.keys_ = list[str]()
        notify_unused([n for n in ("keys", "public") if getattr(self, n)], "on a single table")
        table = self._table(X.copy() if isinstance(X, pd.DataFrame | np.ndarray) else X, reset=True)
        is_private = self.epsilon is not None
        metadata = (
            read_domain(self.domain, self.metadata)
            if is_private
            else read_usual_metadata(self.metadata)
        )
        table = with_shown(table.described(metadata), as_texts(self.show))
        options["reading"] = table.metadata.reading(options["reading"])
        if options["reading"].header != "yes" and header_looks_like_data(table):
            notify(
                "The names of the columns look like a row of data, and every sample has them. If "
                "the file has no header, read it with header=None."
            )
        if self.epsilon is None:
            self._fit_through_gate(table, options)
        else:
            self._fit_privately(table, self.epsilon, options)
        self._is_frame, self._library = table.from_frame, library_of(X)
        return self

    def sample(
        self,
        n_samples: int | None = None,
        *,
        scale: float | None = None,
        given: Sequence[str] = (),
        random_state: Any = None,
    ) -> Tabular:
        """A table with the columns and dtypes of `fit`, and by default with as many rows.

        `scale` asks for so many times the real rows, and is the size of related tables.
        `given` has conditions that every row meets, such as `["income>3500", "city=Graz|Linz"]`.
        """
        check_is_fitted(self)
        require_size("n_samples", n_samples, "scale", scale)
        seed = seed_of(random_state)
        if self._related:
            require_no_count("n_samples", n_samples, "scale")
            return self._related.sample(scale or 1, as_texts(given), seed)
        rows = self.privacy_["rows"] if self.privacy_ else self._plan.entities.rows
        count = n_samples or scaled(rows, scale)
        plan = self._plan.revealing(as_texts(given))
        asked = parse_conditions(plan.schema, as_texts(given))
        fitted = models.Models(Fitted(self.circuit_, self.schema_), self._later, self._seed)
        drawn = draw_balanced(plan, fitted, count, asked, seed)
        made = as_table(plan.release, *drawn, seed)
        if self._library:
            return self._library.frame_of(made.as_arrow())
        return made.frame if self._is_frame else made.frame.to_numpy()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that an earlier release pickled gets a plan that has today's gate."""
        added: dict[str, Any] = {
            "entity": None,
            "keep_rare": False,
            "_later": None,
            "_library": None,
        }
        added |= dict.fromkeys(("epsilon", "delta", "domain", "privacy_", "_related"))
        added |= {"keys": (), "public": (), "show": ()}
        if "circuit_" not in state:  # scikit-learn takes any such attribute for a sign of a fit.
            del added["privacy_"]
        super().__setstate__(added | state)
        if "show" not in state and "circuit_" in state and not self.privacy_:
            self._plan_again(self._training_options()["reading"])

    def _plan_again(self, reading: ReadOptions) -> None:
        if self._related:
            self._related.plan_again(reading)
            self._describe_related(self._related)
            return
        earlier: Any = self._plan
        if hasattr(earlier, "source"):  # It is from before there was a gate.
            self._make_plan(earlier.source, reading, known=self.schema_)
        else:
            table = earlier.admitted.table
            if index := earlier.release.layout.index:
                table = table_from(table.frame.set_index(index))
            self._make_plan(table, reading, known=self.schema_)
        self._plan = models.as_learned(self._plan, self._later)
        self._later = models.if_it_fits(self._later, self._plan)
        models.warn_of_foreign_model(self._plan, self.schema_, has_later_rows=bool(self._later))

    def _fit_through_gate(self, table: Table, options: dict[str, Any]) -> None:
        require_none("--epsilon", delta=self.delta, domain=self.domain)
        self._make_plan(table, options["reading"], known=None)
        for line in summary.unasked(self._plan, self.entity):
            notify(line)
        runs = models.train(self._plan, options)
        first, self._later, self._seed = models.compiled(runs, self.components, options["seed"])
        self.circuit_, self.schema_, self.privacy_ = first.circuit, first.schema, None

    def _fit_related(self, frames: Mapping[str, Tabular], options: dict[str, Any]) -> None:
        if self.epsilon is not None:
            raise CmjaxError(
                "`epsilon` takes one table, and no related tables. Join them into one frame, and "
                "name the key of its people under `entity`."
            )
        require_none("--epsilon", delta=self.delta, domain=self.domain)
        notify_unused(["time"] if self.time else [], "on related tables")
        request = Request(
            keys=as_texts(self.keys),
            public=as_texts(self.public),
            entity=self.entity,
            metadata=read_usual_metadata(self.metadata),
            show=as_texts(self.show),
            add_rules=as_texts(self.add_rules),
            drop_rules=as_texts(self.drop_rules),
            rare=rare_labels(self.pool_rare, self.keep_rare),
        )
        self._related = fitted = RelatedFrames(frames, request, options, self.components)
        self._describe_related(fitted)

    def _describe_related(self, fitted: RelatedFrames) -> None:
        self.plan_, self.keys_, self.rules_ = fitted.plan_text, fitted.keys, fitted.rules
        self.placeholders_, self.entity_, self.privacy_ = fitted.placeholders, None, None
        self.time_ = None
        self.circuit_, self.schema_, _ = next(iter(fitted.models.values())).first

    def _fit_privately(self, table: Table, epsilon: float, options: dict[str, Any]) -> None:
        notify_unused(["time"] if self.time else [], "with a private model, which learns no series")
        reading, rules = options.pop("reading"), as_texts(self.add_rules)
        flags = {name: options.pop(name, None) for name in ("resume", "progress", "overwrite")}
        flags |= {"valid": options.pop("valid", None) is not None, "drop_rule": self.drop_rules}
        flags |= {"keep_rare": self.keep_rare, "pool_rare": self.pool_rare}
        out, overwrite = options.pop("out", None), bool(flags.pop("overwrite"))
        config = config_from(options | {"points": self.components or options["points"]})
        settings = request.Settings.of(epsilon, self.delta, config, **flags)
        said = Declaration(reading, table.metadata, self.entity)
        outline, curator = source.read(table, said, settings.new_ledger())
        request.require_named(outline, rules)
        guarantee = request.guarantee(settings.budget, outline.key, outline.declares)
        if outline.entity and self.entity is None:
            notify(guarantee[1])
        runs = fitting.fit(
            outline, curator, settings, out=out and local_path(out), overwrite=overwrite
        )
        self._plan, (self.circuit_, self.schema_, _) = plan_of(outline, runs, rules)
        self.entity_, self.privacy_, self._later = outline.entity, runs.facts, None
        self._describe([*guarantee, *on_noise(runs), *summary.on_columns(self._plan)])

    def _make_plan(self, table: Table, reading: ReadOptions, known: Schema | None) -> None:
        self._plan = plan = make_plan(
            table,
            reading,
            known=known,
            entity=self.entity,
            time=self.time,
            add_rules=as_texts(self.add_rules),
            drop_rules=as_texts(self.drop_rules),
            pool_rare=self.pool_rare,
            keep_rare=self.keep_rare,
        )
        self.entity_ = plan.entities.key.name if plan.entities.key else None
        self._describe(summary.in_full(plan))

    def _describe(self, lines: Iterable[str]) -> None:
        self.plan_ = "\n".join(lines)
        self.time_ = self._plan.time.spelled if self._plan.time else None
        self.rules_ = list(map(str, self._plan.rules))
        self.placeholders_ = self._plan.release.names(Fate.REPLACED)
