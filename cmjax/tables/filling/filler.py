"""Fills, draws and intervals that keep a table's rules and use its entities."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from cmjax import data
from cmjax.data import Schema, Table
from cmjax.data.column_cells import Mask
from cmjax.names import Fill
from cmjax.tables import answers
from cmjax.tables.conditions import step_of
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.filling import keeping
from cmjax.tables.filling.calibration import calibrated_tails
from cmjax.tables.filling.mending import Mender
from cmjax.tables.filling.other_rows import OtherRows
from cmjax.tables.programs import effort_of
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Ordering, Rule
from cmjax.tables.rules.usual import Exact, exact_cells, names_in, still_kept
from cmjax.tables.variables import Variable, named
from cmjax.workflow.fitting import Fitted

Batches = Callable[[int], Iterable[slice]]  # Divides so many rows, and may show progress.


class Gappy(NamedTuple):
    """Rows in the model's columns, with NaN only in the gaps that nothing fixes."""

    values: Exact
    entity: Codes


def at_once(rows: int) -> list[slice]:
    return [slice(0, rows)]


@dataclass(frozen=True, eq=False)
class Filler:
    """Its answers have the columns of `schema`. The model's may go on with helpers."""

    schema: Schema
    model: Fitted
    rules: Sequence[Rule] = ()
    others: OtherRows | None = None

    def for_later(self, table: Table) -> "Filler":
        """Without the rules that most of that table's rows break."""
        rules = still_kept(self.rules, exact_cells(self.schema, table, names_in(self.rules)))
        return replace(self, rules=rules)

    def without_loose_formulas(self) -> "Filler":
        """For intervals, which must allow for the rounding in those."""
        rules = [r for r in self.rules if not (isinstance(r, Formula) and r.is_loose)]
        return replace(self, rules=rules)

    def prepared(self, table: Table) -> Gappy:
        x, entity = data.encode(self.schema, table).values, np.arange(len(table))
        if not (self.rules or self.others):
            return Gappy(x, entity)
        x = np.c_[x.astype(float), np.full((len(x), len(self._names) - x.shape[1]), np.nan)]
        own = [self._names[index] for index in self.others.own] if self.others else []
        for name, cells in exact_cells(self.schema, table, [*names_in(self.rules), *own]).items():
            x[:, self._names.index(name)] = cells
        if self.others:
            self.others.share_own(x, entity := self.others.entities_in(table))
        self.settle(x)
        for helper in self.others.helpers if self.others else ():
            if helper.column.name in self._names:
                guesses = helper.guesses(x[:, helper.guessed], entity)
                x[:, self._names.index(helper.column.name)] = guesses
        return Gappy(x, entity)

    def settle(self, x: Exact) -> None:
        """Fill what the rules fix, in place."""
        keeping.settle(self.rules, rows := named(self._names, x))
        for rule, name in self._differences:
            rows[name][:] = rule.differences(rows)

    def best(
        self, gappy: Gappy, fill: Fill = "mean", batches: Batches = at_once, *, redraws: bool = True
    ) -> Exact:
        """Without `redraws`, a fill that breaks an ordering is merely moved to its bound."""
        circuit, schema, _ = self.model
        mender = Mender(circuit, self._names, self._groups, jax.random.key(0) if redraws else None)

        def filled(x: Exact, _: int) -> Exact:
            return mender.mended(x, answers.best_fills(circuit, schema, x, fill))

        return self._by_entity(gappy, filled, batches)

    def drawn(
        self, gappy: Gappy, key: PRNGKeyArray, member: int, batches: Batches = at_once
    ) -> Exact:
        circuit = self.model.for_draw(member)

        def filled(x: Exact, first_row: int) -> Exact:
            own = jax.random.fold_in(key, first_row)
            mender = Mender(
                circuit, self._names, self._groups, jax.random.split(own)[1], is_random=True
            )
            return mender.mended(x, answers.drawn_fills(circuit, x, own))

        return self._by_entity(gappy, filled, batches)

    def interval(self, gappy: Gappy, coverage: float) -> tuple[Exact, Exact]:
        (circuit, schema, _), x = self.model, gappy.values
        # Hiding a cell that a rule gives away would say nothing of the gaps that are left.
        tied = names_in([r for r in self.rules if not isinstance(r, Ordering) or self._is_close(r)])
        tested = [c.has_number_labels and c.name not in tied for c in self.schema.columns]
        tails = calibrated_tails(circuit, schema, x, np.flatnonzero(tested), (1 - coverage) / 2)
        ends = [answers.gap_quantiles(circuit, x, levels) for levels in (tails, 1 - tails)]
        for end in ends:
            rows = named(self._names, end)
            for rule, target, is_alone in self._by_difference(x):
                rows[target.name][is_alone] = rule.derive(target, rows)[is_alone]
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
        for rule, target, is_alone in self._by_difference(gappy.values):
            assert rule.difference
            in_units = rule.high.unit / target.unit * step_of(target.column)
            rows[target.name][is_alone] = in_units * rows[rule.difference.name][is_alone]
        return doubts[:, : len(self.schema.columns)]

    def _by_entity(
        self, gappy: Gappy, filled: Callable[[Exact, int], Exact], batches: Batches
    ) -> Exact:
        """An own cell that no row of an entity has is filled in its first row, and then copied."""
        x, width = gappy.values.copy(), len(self.schema.columns)
        if self.others and len(first := self.others.first_rows_lacking(x, gappy.entity)):
            x[first] = filled(x[first], len(x))
            self.others.share_own(x, gappy.entity)
            self.settle(x)
        incomplete = np.isnan(x[:, :width]).any(1)
        with effort_of(self.model.circuit, int(incomplete.sum())):
            for some in batches(len(x)):
                if (own := incomplete[some]).any():
                    x[some][own] = filled(x[some][own], some.start)
        return x[:, :width]

    def _by_difference(self, x: Exact) -> Iterator[tuple[Ordering, Variable, Mask]]:
        """Each column of a close ordering, with the rows in which it alone is missing."""
        gaps = named(self._names, np.isnan(x))
        for rule, _ in self._differences:
            is_one_missing = gaps[rule.low.name] != gaps[rule.high.name]
            yield from ((rule, each, gaps[each.name] & is_one_missing) for each in rule.targets)

    def _is_close(self, rule: Ordering) -> bool:
        return any(rule is each for each, _ in self._differences)

    @cached_property
    def _differences(self) -> list[tuple[Ordering, str]]:
        """The orderings whose difference the model has, with its name."""
        orderings = (rule for rule in self.rules if isinstance(rule, Ordering))
        found = [(rule, rule.difference.name) for rule in orderings if rule.difference]
        return [(rule, name) for rule, name in found if name in self._names]

    @cached_property
    def _groups(self) -> list[list[Rule]]:
        return keeping.linked(self.rules)

    @property
    def _names(self) -> tuple[str, ...]:
        return self.model.schema.names
