"""An entity's rows in their order. Each is drawn given the one before, and how many are left.

One model draws an entity's own columns with its first row and its number of rows. A second draws
the later rows. It sees the row before only in coarse bins, so the values that an entity's rows
repeat do not reach it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cmjax.data import Column, counting_labels, labelled
from cmjax.data.column_cells import Numbers
from cmjax.rarity import COMMON
from cmjax.tables.conditions import step_of
from cmjax.tables.entities.counting import Entities
from cmjax.tables.rules.kinds import WORTH_A_VARIABLE, Follows, LookUp, Rule
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable

SIZE = "(number of rows)"
LEFT = "(rows left)"

RowNumbers = Int[np.ndarray, " rows"]

# Finer bins tell the second model more, but an entity's own would come to single it out.
_OWN_BINS, _VARYING_BINS = 8, 24
_IN_ORDER = 0.98  # Of the steps, since a real history has the odd slip.


class Coarse(NamedTuple):
    """A variable of the row before, as the model of later rows is told it."""

    source: Variable
    column: Column
    edges: Float[np.ndarray, " edges"]

    @classmethod
    def of(cls, source: Variable, cells: Numbers) -> "Coarse":
        name = f"(before: {source.name})"
        if states := source.column.states:
            return cls(source, labelled(name, counting_labels(states + 1)), np.arange(states))
        known = cells[~np.isnan(cells)]
        bins = _OWN_BINS if source.is_own else _VARYING_BINS
        levels = np.arange(1, bins) / bins
        edges = np.unique(np.quantile(known, levels, method="lower")) if len(known) else known
        return cls(source, Column(name, "integer"), edges)

    def bins(self, cells: Numbers) -> Numbers:
        """A gap has one of its own."""
        of_gap = self.source.column.states or -1
        return np.where(np.isnan(cells), of_gap, self.edges.searchsorted(cells)).astype(float)


@dataclass(frozen=True, eq=False)
class Histories:
    """The two stages of a table with entities."""

    first: Stage
    later: Stage
    told: Sequence[Coarse]

    def context(self, before: NamedColumns) -> NamedColumns:
        return {each.column.name: each.bins(each.source.seen(before)) for each in self.told}


def histories(table: Stage, entities: Entities) -> Histories:
    """Divide the stage of all rows."""
    varying = [each for each in table.columns if not each.is_own]
    order = _in_order(varying, entities)
    is_later = np.r_[False, np.diff(entities.of_rows[order]) == 0]
    before, later_rows = np.empty_like(order), np.empty_like(is_later)
    before[order], later_rows[order] = np.roll(order, 1), is_later
    left = np.empty(len(order))  # After each row.
    left[order] = np.cumsum(entities.sizes)[entities.of_rows[order]] - np.arange(len(order)) - 1

    size = Variable(Column(SIZE, "integer"), entities.sizes[entities.of_rows] * 1.0, entities)
    rules = [rule for rule in table.rules if not all(each.is_own for each in rule.variables)]
    steps = _following(varying, rules, before, later_rows)
    sources = [*table.columns, size, Variable(Column(LEFT, "integer"), left, entities)]
    told = [Coarse.of(each, each.real[before][later_rows]) for each in sources]
    # Bins show no real value, so nothing in them needs to count entities.
    context = [Variable(c.column, c.bins(c.source.real[before]), Entities(len(left))) for c in told]
    later = Stage(
        rows=later_rows,
        columns=[each for each in varying if all(each is not rule.value for rule in steps)],
        gaps=[each for each in table.gaps if not each.is_own],
        rules=[*steps, *rules],
        counts=[rule.step for rule in steps],
        context=context,
    )
    return Histories(replace(table, rows=~later_rows, counts=[size]), later, told)


def _in_order(varying: Sequence[Variable], entities: Entities) -> RowNumbers:
    """The rows by entity. Each one's stay as the file has them, unless that is shuffled."""
    as_filed = entities.of_rows.argsort(kind="stable")
    is_later = np.diff(entities.of_rows[as_filed]) == 0
    amounts = [each for each in varying if each.measures]
    if any(_are_one_way(np.diff(each.real[as_filed])[is_later]) for each in amounts):
        return as_filed
    by_date = []
    for each in amounts:
        order = np.lexsort((each.real, entities.of_rows))
        steps = np.diff(each.real[order])[is_later]
        if np.median(steps) > 0 and np.mean(steps == np.median(steps)) > _IN_ORDER:
            return order  # It counts each entity's rows.
        if each.measures == "date":
            by_date.append(order)
    return by_date[0] if by_date else as_filed


def _are_one_way(steps: Numbers) -> bool:
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(up, down) >= max(_IN_ORDER * (up + down), COMMON))


def _following(
    varying: Sequence[Variable], rules: Sequence[Rule], before: RowNumbers, is_later: np.ndarray
) -> list[Follows]:
    """For each column that runs one way or moves little, the rule that draws it by its step."""
    found: list[Follows] = []
    for each in varying:
        if not each.measures or each.column.states == 2 or _is_derived(each, rules, found):
            continue
        steps = np.rint((each.real - each.real[before]) / step_of(each.column))
        column = Column(f"({each.name} step)", "integer")
        step = Variable(column, np.where(is_later, steps, np.nan), each.entities)
        is_narrow = step.tally[1].size and step.entropy < each.entropy - WORTH_A_VARIABLE
        if is_narrow or _are_one_way(step.real):
            found.append(Follows(each, step))
    return found


def _is_derived(column: Variable, rules: Sequence[Rule], following: Sequence[Follows]) -> bool:
    """Whether a rule needs it free, to look it up, compute it, or add it to one that follows."""
    for rule in (rule for rule in rules if column in rule.targets):
        if isinstance(rule, LookUp) or not rule.is_reversible:
            if column is rule.targets[0]:
                return True
        elif any(each.value in rule.variables for each in following):
            return True
    return False
