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
from cmjax.tables.entities.counting import Entities
from cmjax.tables.rules.kinds import Follows, Ordering, Rule, Stays
from cmjax.tables.synthesis.changes import Order, following, is_redrawn_blindly, staying
from cmjax.tables.synthesis.context import Clue, Coarse
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable, rows_at

SIZE = "(number of rows)"
LEFT = "(rows left)"

_ROWS_LEFT = Clue(LEFT, itemgetter(LEFT))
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
    order = Order.of(varying, entities)
    size = row_counts(SIZE, entities.sizes[entities.of_rows], entities)
    longest = max(_LONG, 2 * int(np.median(entities.sizes)))
    rules = [rule for rule in table.rules if not all(each.is_own for each in rule.variables)]
    steps = following(varying, rules, order)
    columns = [each for each in varying if all(each is not rule.value for rule in steps)]
    ties = staying(columns, rules, steps, order)
    first = replace(table, rows=~order.is_later, counts=[] if inherited else [size])
    later = Stage(
        rows=order.is_later & _thinned(size.real, longest),
        columns=columns,
        gaps=[each for each in table.gaps if not each.is_own],
        rules=[*steps, *rules, *ties],
        counts=[*(rule.step for rule in steps), *dict.fromkeys(rule.flag for rule in ties)],
    )
    real = {each.name: each.real for each in (*table.columns, *table.gaps, size)}
    hidden = [rule.value for rule in ties if is_redrawn_blindly(rule)]
    numbers = [each for each in columns if not each.column.states and each not in hidden]
    averaged = [Coarse.of(Clue.of(each), real) for each in numbers]
    found = Histories(first, later, averaged, longest)

    real |= {name: order.sums(cells) for name, cells in found.totals(real).items()}
    real[LEFT] = size.real - order.sums(np.ones(entities.rows))
    known = rows_at(real, order.before) | {each.name: each.real for each in inherited}
    told = [each for each in (*inherited, size, *table.columns) if each not in hidden]
    clues = [*map(Clue.of, told), *_of_progress(found, steps, rules)]
    return replace(found, later=later.briefed("before", known, clues, [_ROWS_LEFT]))


def row_counts(name: str, counts: Int[np.ndarray, " rows"], entities: Entities) -> Variable:
    return Variable(Column(name, "integer"), counts * 1.0, entities, counts_rows=True)


def _thinned(sizes: Numbers, longest: int) -> Mask:
    """About `longest` rows of a longer history, so that a model does not learn one entity."""
    return np.random.default_rng(0).random(len(sizes)) * sizes < longest


def _of_progress(
    histories: Histories, steps: Sequence[Follows], rules: Sequence[Rule]
) -> Iterator[Clue]:
    """The clues to where a history stands: its means, its ages, and the room that it has left."""
    yield _ROWS_LEFT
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
