"""Draw rows that meet the conditions and keep the rules.

A model meets the conditions exactly, and rules are kept by deriving columns. Only a row that still
breaks a rule is drawn again.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cmjax.data.column_cells import Mask
from cmjax.data.notices import listing, notify
from cmjax.errors import CmjaxError
from cmjax.memory import require_memory
from cmjax.tables import conditions
from cmjax.tables.conditions import Conditions
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.rules.kinds import Follows, LookUp, Rule
from cmjax.tables.synthesis import completing
from cmjax.tables.synthesis.histories import LEFT, SIZE, Histories
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.proposing import BATCH, Proposer
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable, joined, rows_at
from cmjax.workflow.fitting import Fitted

_LEAST_KEPT = 0.005  # Of the drawn rows. With fewer, the rules count as impossible.
_NOTABLE_LOSS = 0.4  # Deriving a weekday from another day loses two in seven, and no harm.
_MOST_TRIES = 40  # For an entity's next row. If none keeps the rules, its history ends there.
_ENTITY = "(entity)"


class Drawn(NamedTuple):
    """Rows with NaN for a gap, and the entity of each. Those of one stand together, in order."""

    rows: NamedColumns
    entity: Codes


def draw(
    plan: Plan,
    models: Models,
    count: int,
    given: Conditions,
    seed: int,
    show: Callable[[int], None] = lambda kept: None,
) -> Drawn:
    """`count` rows. The last entity may lose some of its own to that."""
    require_memory("A table of", count, "rows", 100 * len(plan.release.columns))
    first = _Drawer(plan, plan.first, models.first, given, seed)
    _report_limits(first)
    if plan.histories:
        stage = plan.histories.later
        of_later_rows = {c.name: given[c.name] for c in stage.columns if c.name in given}
        later = _Drawer(plan, stage, models.later or models.first, of_later_rows, seed)
        batches = _whole_entities(plan.histories, first, later, given, count)
    else:
        batches = first.good_rows()
    parts, kept = [], 0
    while kept < count:
        parts.append(next(batches))
        kept += len(parts[-1][plan.columns[0].name])
        show(min(kept, count))
    first.report_losses()
    rows = rows_at(joined(parts), slice(count))
    entity = np.unique(rows.get(_ENTITY, np.arange(count)), return_inverse=True)[1]
    return Drawn(rows | {each.name: each.seen(rows) for each in plan.columns}, entity)


def meeting(columns: Sequence[Variable], rows: NamedColumns, given: Conditions) -> Mask:
    met = np.ones(len(rows[columns[0].name]), bool)
    for each in columns:
        if each.name in given:
            met &= given[each.name].holds(each.seen(rows))
    return met


class _Drawer:
    """Draws the rows of one stage, and counts those that it has to drop."""

    def __init__(
        self, plan: Plan, stage: Stage, model: Fitted, given: Conditions, seed: int
    ) -> None:
        self.plan, self.stage, self.given = plan, stage, given
        self.asked = completing.asked_of_model(stage, given)
        self.proposer = Proposer(plan, stage, model, self.asked, seed)
        self.derived = completing.derivations(stage, self.proposer.names, self.asked)
        self.tried, self.kept, self.broken = 0, 0, Counter[Rule]()

    def attempt(
        self, size: int, known: NamedColumns, given: Conditions
    ) -> tuple[NamedColumns, Mask]:
        """Rows that go on from what is `known`, and which of them may stay."""
        rows = known | self.proposer.propose(size, known)
        faults = completing.complete(self.stage, rows, self.derived, self.given)
        good = meeting(self.plan.columns, rows, given)
        for rule, is_broken in faults.items():
            good &= ~is_broken
            self.broken[rule] += int(is_broken.sum())
        self.tried, self.kept = self.tried + size, self.kept + int(good.sum())
        return rows, good

    def good_rows(self) -> Iterator[NamedColumns]:
        while self.tried < 4 * BATCH or self.kept >= _LEAST_KEPT * self.tried:
            rows, good = self.attempt(BATCH, {}, self.given)
            yield rows_at(rows, good)
        raise _too_few(self.given, self.broken)

    def report_losses(self) -> None:
        if (lost := 1 - self.kept / self.tried) > _NOTABLE_LOSS and self.broken.total():
            notify(
                f"{lost:.0%} of the drawn rows were dropped, most of them for the rule "
                f"{self.broken.most_common(1)[0][0]}. The columns in it may be less like the real "
                "ones."
            )


def _whole_entities(
    histories: Histories, first: _Drawer, later: _Drawer, given: Conditions, count: int
) -> Iterator[NamedColumns]:
    """Batches of entities with all their rows, and no more of them than `count` rows need."""
    entities, made = 0, 0
    for waiting in first.good_rows():
        while len(waiting[SIZE]):
            needed = np.cumsum(waiting[SIZE]).searchsorted(count - made) + 1
            starts, waiting = rows_at(waiting, slice(needed)), rows_at(waiting, slice(needed, None))
            starts[_ENTITY] = entities + np.arange(len(starts[SIZE]))
            starts[LEFT] = starts[SIZE] - 1
            generations = [starts]
            while len(generations) < count - made and (generations[-1][LEFT] > 0).any():
                before = rows_at(generations[-1], generations[-1][LEFT] > 0)
                generations.append(_next_rows(histories, later, before, given))
            rows = joined(generations)
            entities, made = entities + len(starts[SIZE]), made + len(rows[SIZE])
            yield rows_at(rows, rows[_ENTITY].argsort(kind="stable"))


def _next_rows(
    histories: Histories, later: _Drawer, before: NamedColumns, given: Conditions
) -> NamedColumns:
    """A row to follow each of these, where one can be drawn."""
    known, found = before | histories.context(before), []
    waiting, tries = np.arange(len(before[LEFT])), 0
    while len(waiting) and tries < _MOST_TRIES:
        copies = 1 + 2 * tries  # Each round has a cost of its own, so later ones try more at once.
        chosen = waiting.repeat(copies)
        rows, good = later.attempt(len(chosen), rows_at(known, chosen), given)
        done, first_good = np.unique(chosen[good], return_index=True)
        found.append(rows_at(rows, np.flatnonzero(good)[first_good]))
        waiting, tries = np.setdiff1d(waiting, done), tries + copies
    rows = joined(found)
    return rows | {LEFT: rows[LEFT] - 1}


def _report_limits(drawer: _Drawer) -> None:
    lacking = [name for name in drawer.proposer.lacking if name != SIZE]
    if lacking and not drawer.plan.is_private:
        notify(
            f"The model was not fitted by synthesize under these rules, so it lacks "
            f"{listing(lacking)}. All rules hold and gaps have their real rate, but gaps without "
            "a rule do not depend on the row, close columns are less like the real ones, and "
            "times of day are blurred. For those, leave out --model, and pass --save-model."
        )
    for rule, target in drawer.derived:
        if target.name in drawer.asked and not isinstance(rule, LookUp | Follows):
            notify(
                f"The conditions leave the rule {rule} no free column. Every row meets both, but "
                f"near the bounds of {listing(drawer.asked[target.name].texts)} rows are a bit "
                "too rare."
            )


def _too_few(given: Conditions, broken: Counter[Rule]) -> CmjaxError:
    asked = f" together with {listing(conditions.texts_of(given))}" if given else ""
    if not broken.total():
        conditions.refuse(conditions.texts_of(given), "No row that is drawn meets it")
    rule = broken.most_common(1)[0][0]
    return CmjaxError(
        f"The rule {rule} is impossible{asked}, or nearly so: hardly any drawn row keeps it. "
        f"{'Change the conditions, or t' if given else 'T'}urn it off with --drop-rule '{rule}'."
    )
