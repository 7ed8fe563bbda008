"""Rows that one model learns and draws: all of a table, or entities' first rows, or later ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cmjax.data import Column, Dataset, Schema, counting_labels, labelled
from cmjax.data.column_cells import Mask
from cmjax.data.dataset import ConditionalDataset
from cmjax.data.schema.kinds import date
from cmjax.tables.entities.counting import Entities
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Gaps, LookUp, Ordering, Rule
from cmjax.tables.rules.trends import Trend
from cmjax.tables.synthesis.context import Briefing, Clue, briefing
from cmjax.tables.variables import NamedColumns, Variable

_DAYS_THAT_BINS_RESOLVE = 3


@dataclass(frozen=True, eq=False)
class Stage:
    """Variables hold all the table's rows, of which `rows` marks this stage's.

    Attributes:
        columns: Those of the table's that the model draws.
        gaps: The variables that mark gaps.
        counts: What it draws of a history: the number of rows, or steps from the row before.
        context: What it is told, and never draws.
        briefing: How the context is made, unless it is known as it is.
        trends: They sharpen what it draws, where no condition or rule needs their columns.
    """

    rows: Mask
    columns: Sequence[Variable]
    gaps: Sequence[Variable]
    rules: Sequence[Rule]
    counts: Sequence[Variable] = ()
    context: Sequence[Variable] = ()
    trends: Sequence[Trend] = ()
    briefing: Briefing | None = None

    def briefed(
        self, role: str, known: NamedColumns, clues: Sequence[Clue], always: Sequence[Clue] = ()
    ) -> "Stage":
        """With a context made of these clues, which are read from what is `known` of real rows."""
        if not self.rows.any():
            return self
        found = briefing(role, [*self.columns, *self.helpers], self.rows, known, clues, always)
        cells = found.context(known)
        # Bins show no real value, so nothing in them needs to count entities.
        context = [Variable(c, cells[c.name], Entities(len(self.rows))) for c in found.columns]
        return replace(self, context=context, briefing=found)

    @cached_property
    def times_of_day(self) -> dict[Variable, Variable]:
        """Bins of days and weeks would blur a column's daily rhythm, so it is modelled apart."""
        found = {}
        for each in self.columns:
            ticks = each.column.calendar.ticks if isinstance(each.column, date.DateColumn) else 1
            if ticks > 1 and np.ptp(each.tally[0]) > _DAYS_THAT_BINS_RESOLVE * ticks:
                times = (each.real + each.column.origin) % ticks
                column = Column(f"({each.name} time of day)", "integer")
                found[each] = Variable(column, times, each.entities)
        return found

    @cached_property
    def one_hot_groups(self) -> list[LookUp]:
        """Each group is modelled as one label, in which its columns are looked up."""
        found = []
        for rule in self.rules:
            if isinstance(rule, Formula) and rule.is_one_hot:
                flags = [each for each in self.columns if each in rule.variables]
                if len(flags) == len(rule.variables) and not any(each.gaps for each in flags):
                    group = _as_label(flags)
                    found += [LookUp(group, each) for each in flags]
        return found

    @property
    def helpers(self) -> list[Variable]:
        """What the model draws beside the table's own columns."""
        explained = {rule.gaps for rule in self.rules if isinstance(rule, Gaps) and rule.exactly}
        orderings = (rule for rule in self.rules if isinstance(rule, Ordering))
        trending = {trend.result for trend in self.trends}
        differences = (
            rule.difference
            for rule in orderings
            if rule.high not in trending and any(each in self.columns for each in rule.targets)
        )
        return [
            *(each for each in self.gaps if each not in explained),
            *filter(None, differences),
            *self.times_of_day.values(),
            *dict.fromkeys(rule.key for rule in self.one_hot_groups),
            *(trend.residual for trend in self.trends),
            *self.counts,
        ]

    @property
    def variables(self) -> list[Variable]:
        """Those of the model, in its order."""
        return [*self.columns, *self.helpers, *self.context]

    def shown(self, seed: int) -> NamedColumns:
        """The cells that the model learns from, in all the table's rows."""
        random = np.random.default_rng([seed, 2])
        return {each.name: each.shown(random) for each in self.variables}

    def dataset(self, schema: Schema, held_out: Mask, seed: int) -> Dataset:
        """`schema` is the table's, which the helpers and the context join."""
        added = (each.name for each in (*self.helpers, *self.context))
        columns = tuple(each.column for each in self.variables)
        schema = replace(schema, columns=columns, order=(*schema.order, *added))
        found = split(schema, self.shown(seed), self.rows, held_out)
        return ConditionalDataset(schema, found.train, found.valid, given=len(self.context))


def _as_label(flags: Sequence[Variable]) -> Variable:
    """Which of them is 1. A flag whose ones are withheld is never chosen."""
    is_set = np.array([each.real == 1 for each in flags])
    is_set = is_set[is_set.any(1)]
    column = labelled(f"({flags[0].name} to {flags[-1].name})", counting_labels(len(is_set)))
    return Variable(
        column, np.where(is_set.sum(0) == 1, is_set.argmax(0), np.nan), flags[0].entities
    )


def split(schema: Schema, cells: NamedColumns, rows: Mask, held_out: Mask) -> Dataset:
    """Rows that are all on one side have to serve as both."""
    x = np.column_stack([cells[name][rows].astype(np.float32) for name in schema.names])
    if all(0 < each.states <= 256 for each in schema.columns) and not np.isnan(x).any():
        x = x.astype(np.uint8)
    held = held_out[rows]
    if held.all() or not held.any():
        return Dataset(schema, x, x)
    return Dataset(schema, x[~held], x[held])
