"""An entity's rows in their order. Each is drawn given those before, and how many are left.

One model draws an entity's first row, and a second draws the later ones. In a flat table the first
also draws the entity's own columns and its number of rows. In a child table, it is told those of
the parent instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter

import numpy as np
from jaxtyping import Int

from cmjax.data import Column
from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables.conditions import step_of
from cmjax.tables.entities.counting import Entities
from cmjax.tables.rules.kinds import WORTH_A_VARIABLE, Follows, LookUp, Ordering, Rule
from cmjax.tables.synthesis.context import Clue, Coarse
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable, rows_at

SIZE = "(number of rows)"
LEFT = "(rows left)"

RowNumbers = Int[np.ndarray, " rows"]

_IN_ORDER = 0.98  # Of the steps, since a real history has the odd slip.
_LONG = 500  # Rows of one entity.


@dataclass(frozen=True, eq=False)
class Histories:
    """The two stages of a table with entities.

    Attributes:
        averaged: The numbers whose mean bin over an entity's rows so far is a clue.
        longest: A longer history is learned from so many rows, and drawn in about so many rounds.
    """

    first: Stage
    later: Stage
    averaged: Sequence[Coarse] = ()
    longest: int = _LONG

    def totals(self, rows: NamedColumns) -> NamedColumns:
        """What the means need, once these rows are counted too."""
        found = {}
        for each in self.averaged:
            bins, (total, count) = each.bins(rows), _names_of_totals(each.clue.name)
            found[total] = rows.get(total, 0) + bins.clip(0)
            found[count] = rows.get(count, 0) + (bins >= 0) * 1.0
        return found


def histories(table: Stage, entities: Entities, inherited: Sequence[Variable] = ()) -> Histories:
    """Divide the stage of all rows. A child table has `inherited` the columns of its ancestors."""
    varying = [each for each in table.columns if not each.is_own]
    order = _in_order(varying, entities)
    is_later = np.r_[False, np.diff(entities.of_rows[order]) == 0]
    before, later_rows = np.empty_like(order), np.empty_like(is_later)
    before[order], later_rows[order] = np.roll(order, 1), is_later
    left = np.empty(len(order))  # After each row.
    left[order] = np.cumsum(entities.sizes)[entities.of_rows[order]] - np.arange(len(order)) - 1
    size = Variable(Column(SIZE, "integer"), entities.sizes[entities.of_rows] * 1.0, entities)
    longest = max(_LONG, 2 * int(np.median(entities.sizes)))

    rules = [rule for rule in table.rules if not all(each.is_own for each in rule.variables)]
    steps = _following(varying, rules, before, later_rows)
    later = Stage(
        rows=later_rows & _thinned(size.real, longest),
        columns=[each for each in varying if all(each is not rule.value for rule in steps)],
        gaps=[each for each in table.gaps if not each.is_own],
        rules=[*steps, *rules],
        counts=[rule.step for rule in steps],
    )
    real = {each.name: each.real for each in (*table.columns, *table.gaps, size)} | {LEFT: left}
    of_parents = {each.name: each.real for each in inherited}
    averaged = [Coarse.of(Clue.of(v), real) for v in later.columns if not v.column.states]
    found = Histories(replace(table, rows=~later_rows, counts=[size]), later, averaged, longest)

    for name, cells in found.totals(real).items():
        real[name] = running_sums(cells[order], is_later)[order.argsort()]
    own = [Clue.of(each) for each in (*inherited, size)]
    clues = [*own, *map(Clue.of, table.columns), *_of_course(found, steps, rules)]
    always = [Clue(LEFT, itemgetter(LEFT))]
    later = later.briefed("before", rows_at(real, before) | of_parents, clues, always)
    first = replace(found.first, counts=[]) if inherited else found.first
    return replace(found, first=first, later=later)


def _thinned(sizes: Numbers, longest: int) -> Mask:
    """About `longest` rows of a longer history, so that a model does not learn one entity."""
    return np.random.default_rng(0).random(len(sizes)) * sizes < longest


def running_sums(cells: Numbers, goes_on: Mask) -> Numbers:
    """The sum of each cell and those above it. It starts again at each that does not go on."""
    sums = np.cumsum(cells)
    return sums - (sums - cells)[~goes_on][np.cumsum(~goes_on) - 1]


def _of_course(
    histories: Histories, steps: Sequence[Follows], rules: Sequence[Rule]
) -> Iterator[Clue]:
    """The clues to where a history stands: its means, its ages, and the room that it has left."""
    yield Clue(LEFT, itemgetter(LEFT))
    for each in histories.averaged:
        yield Clue(f"mean of {each.clue.name}", partial(_mean, each.clue.name))
    for rule in rules:
        if isinstance(rule, Ordering) and rule.low.is_own != rule.high.is_own:
            yield Clue(f"{rule.high.name} - {rule.low.name}", partial(_apart, rule))
    for rule in steps:
        yield Clue(f"room for {rule.value.name}", partial(_room, rule.value))


def _names_of_totals(name: str) -> tuple[str, str]:
    return f"(total of {name})", f"(count of {name})"


def _mean(name: str, known: NamedColumns) -> Numbers:
    total, count = (known[each] for each in _names_of_totals(name))
    return np.where(count > 0, total / count.clip(1), np.nan)


def _apart(rule: Ordering, known: NamedColumns) -> Numbers:
    low, high = rule.comparable(rule.low.seen(known), rule.high.seen(known))
    return high - low


def _room(variable: Variable, known: NamedColumns) -> Numbers:
    """How far it can rise in each row that is left."""
    return (variable.bounds.inner[1] - variable.seen(known)) / known[LEFT].clip(1)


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
