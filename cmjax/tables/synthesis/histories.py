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

from cmjax.data import Column
from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.entities.counting import Entities
from cmjax.tables.rules.kinds import Follows, Ordering, Rule, Stays
from cmjax.tables.synthesis.changes import following, in_order, staying
from cmjax.tables.synthesis.context import Clue, Coarse
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable, rows_at

SIZE = "(number of rows)"
LEFT = "(rows left)"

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

    def remembered(self, rows: NamedColumns) -> NamedColumns:
        """What the rows after these need, beside their cells."""
        ties = (rule for rule in self.later.rules if isinstance(rule, Stays))
        return self.totals(rows) | {rule.last: rows[rule.value.name] for rule in ties}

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
    order = in_order(varying, entities)
    is_later = np.r_[False, np.diff(entities.of_rows[order]) == 0]
    before, later_rows = np.empty_like(order), np.empty_like(is_later)
    before[order], later_rows[order] = np.roll(order, 1), is_later
    left = np.empty(len(order))  # After each row.
    left[order] = np.cumsum(entities.sizes)[entities.of_rows[order]] - np.arange(len(order)) - 1
    size = Variable(Column(SIZE, "integer"), entities.sizes[entities.of_rows] * 1.0, entities)
    longest = max(_LONG, 2 * int(np.median(entities.sizes)))

    rules = [rule for rule in table.rules if not all(each.is_own for each in rule.variables)]
    steps = following(varying, rules, before, later_rows)
    columns = [each for each in varying if all(each is not rule.value for rule in steps)]
    ties = staying(columns, rules, steps, before, later_rows)
    later = Stage(
        rows=later_rows & _thinned(size.real, longest),
        columns=columns,
        gaps=[each for each in table.gaps if not each.is_own],
        rules=[*steps, *rules, *ties],
        counts=[*(rule.step for rule in steps), *dict.fromkeys(rule.flag for rule in ties)],
    )
    real = {each.name: each.real for each in (*table.columns, *table.gaps, size)} | {LEFT: left}
    of_parents = {each.name: each.real for each in inherited}
    averaged = [Coarse.of(Clue.of(v), real) for v in later.columns if not v.column.states]
    found = Histories(replace(table, rows=~later_rows, counts=[size]), later, averaged, longest)

    for name, cells in found.totals(real).items():
        real[name] = running_sums(cells[order], is_later)[order.argsort()]
    own = [Clue.of(each) for each in (*inherited, size)]
    # A model that knew such a label would draw it again where it is to change.
    hidden = [r.value for r in ties if r.value.column.states and not r.value.is_coarse]
    clues = [
        *own,
        *(Clue.of(v) for v in table.columns if v not in hidden),
        *_of_course(found, steps, rules),
    ]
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
