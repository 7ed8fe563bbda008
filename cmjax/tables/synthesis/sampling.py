"""A model's rows for one stage, before the rules, with stand-ins for what it lacks."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from cmjax.core.queries.host_trees import HostTrees
from cmjax.core.queries.sampling import sample_conditional
from cmjax.core.tools import keys
from cmjax.data.column_cells import Numbers
from cmjax.tables import conditions
from cmjax.tables.answers import Values, sample_chunks
from cmjax.tables.conditions import Condition, Conditions, Query
from cmjax.tables.helpers.steps import Step
from cmjax.tables.synthesis.given_roots import GivenRoots, are_roots
from cmjax.tables.synthesis.histories import SIZE
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable
from cmjax.workflow.fitting import Fitted
from cmjax.workflow.small_tables import SmallFitted

BATCH = 4096  # Rows drawn at once. More waste draws on a small table.
_LARGE_BATCH = 4 * BATCH
_USUAL_COUNTS = 0.99  # The share of the numbers of rows that are left as a model draws them.
_CONDITIONAL_BATCH = 256  # A long history is drawn a row at a time, so this is kept small.


class StandIns:
    """Draws helpers from their real cells, as the gate shows those. It needs no model."""

    def __init__(self, plan: Plan, stage: Stage, asked: Conditions, seed: int) -> None:
        self.plan, self.stage, self.asked = plan, stage, asked
        self.random = np.random.default_rng([seed, 3 + (stage is not plan.first)])
        self.names = set[str]()  # Of the variables that a model draws instead.

    @property
    def lacking(self) -> list[str]:
        return [each.name for each in self.stage.helpers if each.name not in self.names]

    def sample(self, size: int, known: NamedColumns) -> NamedColumns:
        """Gaps are those of one real row. The other variables each come from another."""
        flags, count = {each.name for each in self.stage.gaps}, int(self.stage.rows.sum())
        like, rows = self.random.integers(count, size=size), {}
        for name, cells in self._shown.items():
            rows[name] = cells[like if name in flags else self.random.integers(count, size=size)]
            if name in self.asked:
                rows[name] = self.asked[name].nearest(rows[name])
        return rows

    @cached_property
    def _replaced(self) -> list[Variable]:
        """The variables that get stand-ins although a model draws them."""
        return []

    @cached_property
    def _shown(self) -> NamedColumns:
        """The stage's real rows as the gate shows them, in the variables that the model lacks."""
        lacking = [each for each in self.stage.needed if each.name not in self.names]
        found = {}
        for each in (*lacking, *self._replaced):
            shown = each.shown(self.random)
            cells, known = shown[self.stage.rows], shown[~np.isnan(shown)]
            others = cells[~np.isnan(cells)] if not np.isnan(cells).all() else known
            found[each.name] = np.where(
                np.isnan(cells), self.random.choice(others, len(cells)), cells
            )
        return found


class Sampler(StandIns):
    """Draws from a model, which meets the conditions in `asked`."""

    def __init__(
        self, plan: Plan, stage: Stage, model: Fitted, asked: Conditions, seed: int
    ) -> None:
        super().__init__(plan, stage, asked, seed)
        self.seed = seed
        self.model, self.names = model, set(model.schema.names)
        self.spare = np.zeros((0, len(self.names)))
        # A model that took an entity's rows for strangers has learned its values by heart.
        is_for_entities = not self.names.isdisjoint([SIZE, *(each.name for each in stage.context)])
        self.remembers_people = bool(plan.histories) and not (is_for_entities or plan.inherited)

    def sample(self, size: int, known: NamedColumns) -> NamedColumns:
        """The stage's columns and helpers, given those of its context that the model knows."""
        drawn, rows = self._drawn(size, known), super().sample(size, known)
        for each in self.stage.drawn:
            if each.name in self.names and each not in self._replaced:
                cells = each.rounded(drawn[:, self.model.schema.index(each.name)])
                rows[each.name] = self._through_gate(each, cells)
        return rows

    def _drawn(self, size: int, known: NamedColumns) -> Values:
        if self._on_host:
            blank = np.full(len(self.names), np.nan)
            return self._on_host.fill(self._with_context(blank, size, known), self.random)
        key = next(self._keys)
        if self._given:
            x = self._with_context(self._query.row, size, known)
            return self._query.mended(self._filled(x, key))
        # One size of batch means one compiled program. Each batch weighs the components anew.
        batch = _LARGE_BATCH if self.plan.entities.rows > _LARGE_BATCH else BATCH
        while len(self.spare) < size:
            chunks = sample_chunks(self.model.circuit, key, batch, self._query)
            self.spare, key = np.concatenate([self.spare, *chunks]), keys.split(key)[0]
        drawn, self.spare = self.spare[:size], self.spare[size:]
        return drawn

    def _with_context(self, row: Numbers, size: int, known: NamedColumns) -> Values:
        x, encoder = np.tile(row, (size, 1)), self.stage.encoder
        context = encoder.encode(known) if encoder and self._given else known
        for index, each in self._given.items():
            x[:, index] = context[each.name]
        return x

    @cached_property
    def _keys(self) -> Iterator[PRNGKeyArray]:
        rest = jax.random.key(self.seed)
        rest = rest if self.stage is self.plan.first else keys.fold_in(rest, 1)
        while True:
            rest, key = keys.split(rest)
            yield key

    @cached_property
    def _on_host(self) -> HostTrees | None:
        """A small model draws without compiling, unless it has conditions to meet."""
        circuit, schema, given = self.model.circuit, self.model.schema, list(self._given)
        if self.asked or not (isinstance(self.model, SmallFitted) and are_roots(circuit, given)):
            return None
        among = {schema.index(each.name): values for each, values in self._allowed.items()}
        return HostTrees(circuit, given, among)

    def _filled(self, x: Values, key: PRNGKeyArray) -> Values:
        # Padding with zeros could contradict the conditions, so the last chunk repeats rows.
        padded = np.pad(x, ((0, -len(x) % _CONDITIONAL_BATCH), (0, 0)), mode="edge")
        chunks = np.split(padded, len(padded) // _CONDITIONAL_BATCH)
        filled = [self._fill(chunk, keys.fold_in(key, n)) for n, chunk in enumerate(chunks)]
        return np.concatenate(filled)[: len(x)]

    @cached_property
    def _given(self) -> dict[int, Variable]:
        """The context, by its places in the model."""
        schema = self.model.schema
        known = (each for each in self.stage.context if each.name in self.names)
        places = {schema.index(each.name): each for each in known}
        return {i: v for i, v in places.items() if v.column.states == schema.columns[i].states}

    @cached_property
    def _fill(self) -> Callable[[Values, PRNGKeyArray], Any]:
        circuit, rows = self.model.circuit, self.stage.rows
        if not (self.stage.encoder and are_roots(circuit, list(self._given))):
            return partial(sample_conditional, circuit, where=self._query.where)
        values = {
            index: np.arange(v.column.states) if v.column.states else np.unique(v.real[rows])
            for index, v in self._given.items()
        }
        return GivenRoots(circuit, self._query, values).fill

    @cached_property
    def _query(self) -> Query:
        of_model = {name: self.asked[name] for name in self.asked if name in self.names}
        for each, values in self._allowed.items():
            conditions.add(of_model, Condition.among(each.column, values, ()))
        return conditions.as_query(self.model.circuit, self.model.schema, of_model)

    @cached_property
    def _allowed(self) -> dict[Variable, Numbers]:
        """The labels and counts that the stage has and may show, where the model knows more."""
        found = {}
        for each in (*self.stage.columns, *self.stage.gaps):
            is_count = each.is_coarse and len(each.showable) == len(each.distinct)
            if (each.column.states or is_count) and each.name in self.names:
                seen = np.intersect1d(each.showable, each.real[self.stage.rows])
                seen = each.showable if each.name in self.asked or not len(seen) else seen
                if len(seen) < (each.column.states or len(each.showable)):
                    found[each] = seen
        return found

    def _through_gate(self, variable: Variable, cells: Numbers) -> Numbers:
        """The cells as they may be shown. For our own models, only the largest counts change."""
        if variable.column.states or variable.name in self.asked or not len(variable.distinct):
            return cells
        if self.remembers_people:
            distinct, counts = variable.tally
            by_heart = np.isin(cells, np.setdiff1d(distinct[counts > 1], variable.showable))
            cells = np.where(by_heart, variable.moved(cells, self.random), cells)
            # Each column is then another person's, so that together they describe nobody.
            cells = self.random.permutation(cells) if variable.is_own else cells
        if len(largest := self._largest_counts.get(variable, ())):
            others = self.random.choice(largest, len(cells))
            cells = np.where(cells >= np.min(largest), others, cells)
        return cells.clip(*variable.bounds.inner)

    @cached_property
    def _largest_counts(self) -> dict[Variable, Numbers]:
        """The largest numbers of rows, as the gate shows them. A model's tails are too wide."""
        found = {}
        for each in (v for v in (*self.stage.columns, *self.stage.counts) if v.counts_rows):
            shown = each.shown(self.random)[self.stage.rows]
            found[each] = shown[shown > np.quantile(shown, _USUAL_COUNTS)]
        return found

    @cached_property
    def _replaced(self) -> list[Variable]:
        """The starts of histories, if the model never learned first rows apart from others."""
        if not (self.remembers_people and self.plan.histories and self.stage is self.plan.first):
            return []
        stepping = (step.value for step in self.plan.histories.later.of_kind(Step))
        return [each for each in stepping if each.name not in self.asked]
