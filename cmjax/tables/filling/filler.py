"""Fills, draws and intervals that keep a table's rules and use its entities."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, PRNGKeyArray

from cmjax import data
from cmjax.core.tools import keys
from cmjax.data import Schema, Table
from cmjax.data.column_cells import Mask
from cmjax.names import Fill
from cmjax.tables import answers
from cmjax.tables.entities.counting import Entities
from cmjax.tables.filling import keeping
from cmjax.tables.filling.calibration import calibrated_tails
from cmjax.tables.filling.linear import Linear
from cmjax.tables.filling.mending import Mender
from cmjax.tables.filling.other_rows import OtherRows
from cmjax.tables.filling.paths import Path
from cmjax.tables.helpers.design import Design
from cmjax.tables.helpers.differences import find_differences
from cmjax.tables.helpers.guesses import on_line
from cmjax.tables.helpers.transform import Transform
from cmjax.tables.programs import compiling_for
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Ordering, Relation, Rule
from cmjax.tables.rules.usual import Exact, exact_cells, names_in, still_kept
from cmjax.tables.series.timeline import Timeline
from cmjax.tables.variables import ENTITY, TIME, RowNumbers, Variable, named
from cmjax.workflow.fitting import Fitted

Batches = Callable[[int], Iterable[slice]]  # Divides so many rows, and may show progress.


class Gappy(NamedTuple):
    """Rows in the model's columns, with NaN only in the gaps that nothing fixes.

    Attributes:
        unknown: The table's own gaps, with those that rules or other rows have settled.
        timeline: If the rows are to fill each other's gaps.
    """

    values: Exact
    unknown: Bool[np.ndarray, "rows columns"] | None = None
    timeline: Timeline | None = None


def at_once(rows: int) -> list[slice]:
    return [slice(0, rows)]


@dataclass(frozen=True, eq=False)
class Filler:
    """Its answers have the columns of `schema`. The model may have helpers after those."""

    schema: Schema
    model: Fitted
    rules: Sequence[Rule] = ()
    others: OtherRows | None = None
    transforms: Sequence[Transform] = ()
    linear: Linear | None = None

    def for_later(self, table: Table) -> "Filler":
        """Without the rules that most of that table's rows break, and their transforms."""
        rules = still_kept(self.rules, exact_cells(self.schema, table, names_in(self.rules)))
        dropped = set(self.rules).difference(rules)
        transforms = [each for each in self.transforms if each.rule not in dropped]
        return replace(self, rules=rules, transforms=transforms)

    def without_loose_formulas(self) -> "Filler":
        """For intervals, which must allow for the rounding in those."""
        rules = [r for r in self.rules if not (isinstance(r, Formula) and r.is_loose)]
        return replace(self, rules=rules)

    def prepared(self, table: Table) -> Gappy:
        x = data.encode(self.schema, table).values
        unknown = np.isnan(x)
        if not (self._relations or self.others):
            return Gappy(x, unknown)
        x = np.c_[x.astype(float), np.full((len(x), len(self._names) - x.shape[1]), np.nan)]
        rows, exact = named(self._names, x), names_in(self._relations)
        exact += [self._names[index] for index in self.others.own] if self.others else []
        for name, cells in exact_cells(self.schema, table, exact).items():
            rows[name][:] = cells
        timeline = self.others.timeline_of(table) if self.others else None
        return self.completed(Gappy(x, unknown, timeline))

    def completed(self, gappy: Gappy) -> Gappy:
        """With all that rules and other rows fix, and with the helpers, in place."""
        x, _, timeline = gappy
        if self.others and timeline:
            self.others.copy_own_cells(x, timeline)
            if (time := self.others.time) and time.name in self.schema.names:
                _between_neighbors(self.schema, x, str(time.name), timeline)
        self.settle(x)
        if self.others and timeline and self.others.has_the_step_of(timeline):
            rows = named(self._names, x)
            tame = self.others.paths.tamed(x) if self.others.paths else x
            known = named(self._names, tame) | {ENTITY: timeline.entity, TIME: timeline.places}
            for covariate in (each for each in self.others.helpers if each.name in rows):
                rows[covariate.name][:] = covariate.read(known)
        return gappy

    def path_through(self, gappy: Gappy) -> Path | None:
        """Of a series. Later rows that have lost their order have none."""
        paths, timeline = self.others and self.others.paths, gappy.timeline
        is_ordered = timeline and timeline.is_later.any()
        return paths.through(gappy.values, timeline) if paths and timeline and is_ordered else None

    def settle(self, x: Exact) -> None:
        """Fill what the rules fix, and the transforms' helpers, in place."""
        keeping.settle(self.rules, named(self._names, x))
        self._with_helpers(x)

    def best(
        self, gappy: Gappy, fill: Fill = "mean", batches: Batches = at_once, *, redraws: bool = True
    ) -> Exact:
        """Without `redraws`, a fill that breaks an ordering is merely moved to its bound."""
        circuit, schema, _ = self.model
        mender = Mender(circuit, self._names, self._groups, jax.random.key(0) if redraws else None)

        path = self.path_through(gappy)

        def filled(x: Exact, rows: RowNumbers, _: int) -> Exact:
            fills = answers.best_fills(circuit, schema, x, fill)
            if self.linear and fill == "mean":
                self.linear.blend(named(self._names, x), named(self._names, fills))
            if path:
                fills = self._with_helpers(path.blended(rows, x, fills))
            return mender.mended(x, fills)

        return self._by_entity(gappy, filled, batches)

    def drawn(
        self, gappy: Gappy, key: PRNGKeyArray, member: int, batches: Batches = at_once
    ) -> Exact:
        circuit, path = self.model.for_draw(member), self.path_through(gappy)
        random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        on_path = path.drawn(random) if path else None

        def filled(x: Exact, rows: RowNumbers, first_row: int) -> Exact:
            batch_key = keys.fold_in(key, first_row)
            mending_key = keys.split(batch_key)[1]
            mender = Mender(circuit, self._names, self._groups, mending_key, is_random=True)
            given = x if on_path is None else self._with_helpers(_or_else(x, on_path[rows]))
            return mender.mended(x, answers.drawn_fills(circuit, given, batch_key))

        return self._by_entity(gappy, filled, batches)

    @property
    def is_own(self) -> Bool[np.ndarray, " columns"]:
        """The columns that are constant within an entity."""
        return np.isin(np.arange(len(self.schema.columns)), self.others.own if self.others else ())

    @property
    def tied(self) -> set[str]:
        """The columns whose cells must stay as the circuit, the rules and the paths made them."""
        exact = [each for each in self._relations if not isinstance(each, Ordering)]
        paths = self.others.paths if self.others else None
        following = paths.following if paths and paths.smoother else ()
        on_paths = (self.schema.names[index] for index in following)
        return {*names_in(exact), *compress(self.schema.names, self.is_own), *on_paths}

    def design_of(self, x: Exact) -> Design:
        """The regressors of the table's own columns."""
        rows, entities = named(self._names, x), Entities(len(x))
        variables = [Variable(each, rows[each.name], entities) for each in self.schema.columns]
        return Design.of(variables, rows, entities.of_rows)

    def interval(self, gappy: Gappy, coverage: float) -> tuple[Exact, Exact]:
        (circuit, schema, _), x = self.model, gappy.values
        # Hiding a cell that a rule gives away would say nothing of the gaps that are left.
        tied = names_in([each for each in self._relations if each.targets])
        tested = [c.has_number_labels and c.name not in tied for c in self.schema.columns]
        tails = calibrated_tails(circuit, schema, x, np.flatnonzero(tested), (1 - coverage) / 2)
        ends = [answers.gap_quantiles(circuit, x, levels) for levels in (tails, 1 - tails)]
        of_path = path.interval(coverage) if (path := self.path_through(gappy)) else None
        for side, end in enumerate(ends):
            rows = named(self._names, end)
            for transform, target, is_alone in self._lone_targets(x):
                rows[target.name][is_alone] = transform.inverse(target, rows)[is_alone]
            if of_path:
                end[:] = _or_else(of_path[side], end)
            for rule in (rule for rule in self.rules if isinstance(rule, Ordering)):
                gaps = named(self._names, np.isnan(x))
                low, high = (gaps[each.name] for each in rule.columns)
                keeping.clip(
                    [rule], rows, {rule.low.name: low & ~high, rule.high.name: high & ~low}
                )
        low, high = np.sort(ends, axis=0)[..., : len(self.schema.columns)]
        return low, high

    def uncertainties(self, gappy: Gappy) -> Exact:
        doubts = answers.uncertainties(self.model.circuit, self.model.schema, gappy.values)
        rows = named(self._names, doubts)
        known = named(self._names, gappy.values)
        for transform, target, is_alone in self._lone_targets(gappy.values):
            scaled = transform.slope(target, known) * rows[transform.helper.name]
            rows[target.name][is_alone] = scaled[is_alone]
        if (path := self.path_through(gappy)) and (of_path := path.deviations()) is not None:
            doubts = _or_else(of_path, doubts)
        return doubts[:, : len(self.schema.columns)]

    def _by_entity(
        self, gappy: Gappy, filled: Callable[[Exact, RowNumbers, int], Exact], batches: Batches
    ) -> Exact:
        """An own cell that no row of an entity has is filled in its first row, and then copied."""
        x, width = gappy.values.copy(), len(self.schema.columns)
        others, timeline = self.others, gappy.timeline
        if others and timeline and len(first := others.first_rows_lacking(x, timeline.entity)):
            x[first] = filled(x[first], first, len(x))
            others.copy_own_cells(x, timeline)
            self.settle(x)
        incomplete = np.isnan(x[:, :width]).any(1)
        with compiling_for(self.model.circuit, int(incomplete.sum())):
            for some in batches(len(x)):
                if len(rows := some.start + np.flatnonzero(incomplete[some])):
                    x[rows] = filled(x[rows], rows, some.start)
        return x[:, :width]

    def _with_helpers(self, x: Exact) -> Exact:
        """With the transforms' helpers made to agree with its other cells, in place."""
        rows = named(self._names, x)
        for transform in self.transforms:
            rows[transform.helper.name][:] = transform.forward(rows)
        return x

    def _lone_targets(self, x: Exact) -> Iterator[tuple[Transform, Variable, Mask]]:
        """Each amount that a helper gives back, with the rows that lack only it for that."""
        rows, gaps = named(self._names, x), named(self._names, np.isnan(x))
        for transform in self.transforms:
            lacks_one = sum(gaps[each.name] for each in transform.columns) == 1
            for target in transform.targets:
                is_amount = np.isfinite(transform.slope(target, rows))
                yield transform, target, gaps[target.name] & lacks_one & is_amount

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One that version 0.3 pickled has the differences that its model has."""
        vars(self).update({name: value for name, value in state.items() if name[0] != "_"})
        if "transforms" not in state:
            found = find_differences(self.rules)
            vars(self)["transforms"] = [each for each in found if each.helper.name in self._names]

    @property
    def _relations(self) -> list[Relation]:
        return [*self.transforms, *self.rules]

    @cached_property
    def _groups(self) -> list[list[Relation]]:
        return keeping.linked(self._relations)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.model.schema.names


def _between_neighbors(schema: Schema, x: Exact, time: str, timeline: Timeline) -> None:
    """Fill the times that a sorted file gives away, in place."""
    cells = x[:, schema.index(time)]
    if (gaps := np.isnan(cells)).any():
        cells[gaps] = on_line(cells, timeline.entity, timeline.places, np.nan)[gaps]
        cells[:] = np.rint(cells) if schema.columns[schema.index(time)].states else cells


def _or_else(cells: Exact, others: Exact) -> Exact:
    return np.where(np.isnan(cells), others, cells)
