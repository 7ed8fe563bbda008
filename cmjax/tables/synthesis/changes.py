"""The order of an entity's rows, and how their columns change from one to the next."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmjax.data import Column, labelled
from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables.conditions import step_of
from cmjax.tables.entities.counting import Entities
from cmjax.tables.rules.kinds import WORTH_A_VARIABLE, Follows, LookUp, Rule, Stays
from cmjax.tables.variables import RowNumbers, Variable

_IN_ORDER = 0.98  # Of the steps, since a real history has the odd slip.
# A share of ties counts if it is that large and so many times that of chance, or so far above it.
_OFTEN, _BEYOND_CHANCE, _MOSTLY = 0.08, 4, 0.3


class Order(NamedTuple):
    """The rows of a table in the order of their histories.

    Attributes:
        rows: By entity, and within each from first to last.
        places: For each row of the table, its place among those.
        before: For each row of the table, the one before it. That of a first row means nothing.
        is_later: For each row of the table, whether it is not its entity's first.
    """

    rows: RowNumbers
    places: RowNumbers
    before: RowNumbers
    is_later: Mask

    @classmethod
    def of(cls, varying: Sequence[Variable], entities: Entities) -> "Order":
        rows = _in_order(varying, entities)
        places, is_later = rows.argsort(), np.diff(entities.of_rows[rows], prepend=-1) == 0
        return cls(rows, places, np.roll(rows, 1)[places], is_later[places])

    def sums(self, cells: Numbers) -> Numbers:
        """Over each row and those before it in its history."""
        return running_sums(cells[self.rows], self.is_later[self.rows])[self.places]

    def steps(self, cells: Numbers) -> Numbers:
        """From the row before, or NaN."""
        return np.where(self.is_later, cells - cells[self.before], np.nan)


def running_sums(cells: Numbers, goes_on: Mask) -> Numbers:
    """The sum of each cell and those above it. It starts again at each that does not go on."""
    sums = np.cumsum(cells)
    return sums - (sums - cells)[~goes_on][np.cumsum(~goes_on) - 1]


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


def following(varying: Sequence[Variable], rules: Sequence[Rule], order: Order) -> list[Follows]:
    """For each column that runs one way or moves little, the rule that draws it by its step."""
    found: list[Follows] = []
    for each in varying:
        if not each.measures or each.column.states == 2 or _is_derived(each, rules, found):
            continue
        steps = np.rint(order.steps(each.real) / step_of(each.column))
        column = Column(f"({each.name} step)", "integer")
        step = Variable(column, steps, each.entities)
        # A code that mostly stays has narrow steps too, but not when it does change.
        moves = replace(step, encoded=np.where(steps == 0, np.nan, steps))
        is_narrow = moves.tally[1].size and moves.entropy < each.entropy - WORTH_A_VARIABLE
        if is_narrow or _are_one_way(step.real):
            found.append(Follows(each, step))
    return found


def staying(
    columns: Sequence[Variable], rules: Sequence[Rule], steps: Sequence[Follows], order: Order
) -> list[Stays]:
    """For columns of many values that often stay exactly as they were, which bins would blur."""
    free = [each for each in columns if not _is_derived(each, rules, steps)]
    changes = {each: order.steps(each.real) for each in free}
    found, random = [], np.random.default_rng(0)
    for each in (each for each in free if not (each.is_coarse and each.column.states)):
        known = changes[each][~np.isnan(changes[each])]
        ties = np.mean(known == 0) if len(known) else 0
        by_chance = np.sum((each.tally[1] / each.tally[1].sum()) ** 2)
        if ties > min(max(_OFTEN, _BEYOND_CHANCE * by_chance), by_chance + _MOSTLY):
            # A row without the flag ties by chance too, so fewer get it.
            share = (ties - by_chance) / (1 - by_chance) / ties
            stays = (changes[each] == 0) & (random.random(len(order.rows)) < share)
            flags = labelled(f"({each.name} stays)", ("0", "1"))
            flag = Variable(flags, np.where(order.is_later, stays, np.nan), each.entities)
            found.append(Stays(each, flag))
    leaders = [rule for rule in found if rule.value.column.states]
    for each in (each for each in free if each.is_coarse and each.column.states):
        flags_of = (rule.flag for rule in leaders if _goes_with(changes[each], changes[rule.value]))
        if shared := next(flags_of, None):
            found.append(Stays(each, shared))
    return found


def is_redrawn_blindly(rule: Stays) -> bool:
    """Whether the model must not know the value before, or it would draw that one again."""
    if rule.value.column.states:
        return not rule.value.is_coarse
    return bool(np.nanmean(rule.flag.real) > _MOSTLY)


def _goes_with(own: Numbers, theirs: Numbers) -> bool:
    """Whether one label changes only with another, as a player's league does with the team."""
    beside = theirs[abs(own) > 0]
    return bool(len(beside) >= COMMON and np.mean(beside != 0) > _IN_ORDER)


def _is_derived(column: Variable, rules: Sequence[Rule], following: Sequence[Follows]) -> bool:
    """Whether a rule needs it free, to look it up, compute it, or add it to one that follows."""
    for rule in (rule for rule in rules if column in rule.targets):
        if isinstance(rule, LookUp) or not rule.is_reversible:
            if column is rule.targets[0]:
                return True
        elif any(each.value in rule.variables for each in following):
            return True
    return False
