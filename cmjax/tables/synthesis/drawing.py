"""Draw rows that meet the conditions and keep the rules.

A model meets the conditions exactly, and rules are kept by deriving columns. Only a row that still
breaks a rule is drawn again.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from cmjax.core.tools import compiler
from cmjax.data.column_cells import Mask
from cmjax.data.notices import listing, notify
from cmjax.errors import CmjaxError
from cmjax.tables import conditions
from cmjax.tables.conditions import Conditions
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.helpers.order import before_first_failure, places_in_runs, running_sums
from cmjax.tables.helpers.steps import Step, Tie
from cmjax.tables.rules.kinds import Relation
from cmjax.tables.synthesis import completing, public_entities
from cmjax.tables.synthesis.histories import SIZE, Histories
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.plan import Plan, meeting
from cmjax.tables.synthesis.sampling import BATCH, Sampler, StandIns
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import ENTITY, LEFT, NamedColumns, joined, rows_at
from cmjax.workflow.fitting import Fitted

_LEAST_KEPT = 0.005  # Of the drawn rows. With fewer, the rules count as impossible.
_NOTABLE_LOSS = 0.4  # Deriving a weekday from another day loses two in seven, and no harm.
_MOST_TRIES = 40  # For an entity's next row. If none keeps the rules, its history ends there.
_MOST_AT_ONCE = 2**17  # Rows.
_WORK_PER_CELL = 64  # A draw visits each state of its column a few times.

Counts = Int[np.ndarray, " entities"]
# Gives the next rows the columns of their parents, and on request those of other second parents.
Inherit = Callable[[NamedColumns, bool], NamedColumns]


class DrawnRows(NamedTuple):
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
) -> DrawnRows:
    """Exactly `count` rows, so the last entity's history may be cut short."""
    first = Drawer(plan, plan.first, models.first, given, seed)
    report_limits(first)
    if plan.histories:
        later = Drawer(plan, plan.histories.later, models.later or models.first, given, seed)
        starts = first.good_rows()
        if plan.entities.are_public:
            starts = _public_starts(plan.histories, first, count, seed)
        batches = _whole_entities(plan.histories, starts, later, count)
    else:
        batches = first.good_rows()
    parts, kept = [], 0
    with compiling_for(count * len(plan.columns)):
        while kept < count:
            parts.append(next(batches))
            kept += len(parts[-1][plan.columns[0].name])
            show(min(kept, count))
    first.report_losses()
    rows = rows_at(joined(parts), slice(count))
    entity = np.unique(rows.get(ENTITY, np.arange(count)), return_inverse=True)[1]
    return DrawnRows(rows | {each.name: each.seen(rows) for each in plan.columns}, entity)


def compiling_for(cells: float) -> AbstractContextManager[None]:
    """For samplers that will draw so many cells."""
    return compiler.for_work(cells * _WORK_PER_CELL, small_kernels=True)


class Drawer:
    """Draws the rows of one stage, and counts those that it has to drop."""

    def __init__(
        self, plan: Plan, stage: Stage, model: Fitted | None, given: Conditions, seed: int
    ) -> None:
        self.plan, self.stage, self.of_table = plan, stage, given
        self.given = {each.name: given[each.name] for each in stage.columns if each.name in given}
        self.asked = completing.asked_of_model(stage, self.given)
        self.sampler = (
            Sampler(plan, stage, model, self.asked, seed)
            if model
            else StandIns(plan, stage, self.asked, seed)
        )
        drawn = self.sampler.names.union(
            each.name for each in (*stage.needed, *stage.drifts.fitted)
        )
        self.derived = completing.derivations(stage, drawn, self.asked)
        self.tried, self.kept, self.broken = 0, 0, Counter[Relation]()

    def attempt(
        self,
        size: int,
        known: NamedColumns,
        runs: Mask | None = None,
        settled: NamedColumns | None = None,
    ) -> tuple[NamedColumns, Mask]:
        """Rows that go on from what is `known`, and which of them may stay.

        Where `runs` is set, a row takes its steps from the one just above it. The cells of
        `settled` replace those that are drawn, unless they are NaN.
        """
        rows = known | self.sampler.sample(size, known)
        for name, cells in (settled or {}).items():
            rows[name] = np.where(np.isnan(cells), rows[name], cells)
        rows |= self.stage.drifts.values(known, rows, self.asked)
        if runs is not None:
            for step in self.stage.of_kind(Step):
                steps = rows[step.helper.name]
                steps_above = {step.helper.name: running_sums(steps, runs) - steps}
                rows[step.last] = step.inverse(step.value, rows | steps_above)
        faults = completing.complete(self.stage, rows, self.derived, self.given)
        good = meeting(self.plan.columns, rows, self.of_table, size)
        good &= self._keep_transitions(size, known, rows, runs)
        for rule, is_broken in faults.items():
            good &= ~is_broken
            self.broken[rule] += int(is_broken.sum())
        self.tried, self.kept = self.tried + size, self.kept + int(good.sum())
        return rows, good

    def _keep_transitions(
        self, size: int, known: NamedColumns, rows: NamedColumns, runs: Mask | None
    ) -> Mask:
        """Whether each row's labels may follow those before. A condition overrides that."""
        good = np.ones(size, bool)
        for each in self.stage.transitions:
            if each.value.name not in self.asked and each.value.name not in self.given:
                before, after = None, each.value.seen(rows)
                if self.stage is not self.plan.first:
                    before = each.value.seen(known)
                    before = before if runs is None else np.where(runs, np.roll(after, 1), before)
                left = rows[LEFT if LEFT in rows else SIZE] - 1
                good &= each.allows(before, after, left, exactly=bool(self.stage.counts))
        return good

    def good_rows(self) -> Iterator[NamedColumns]:
        while self.tried < 4 * BATCH or self.kept >= _LEAST_KEPT * self.tried:
            rows, good = self.attempt(BATCH, {})
            yield rows_at(rows, good)
        raise too_few(self.given, self.broken)

    def report_losses(self) -> None:
        if (lost := 1 - self.kept / self.tried) > _NOTABLE_LOSS and self.broken.total():
            notify(
                f"{lost:.0%} of the drawn rows were dropped, most of them for the rule "
                f"{self.broken.most_common(1)[0][0]}. The columns in it may be less like the real "
                "ones."
            )


def _nothing(rows: NamedColumns, deal_again: bool) -> NamedColumns:
    return {}


def whole_histories(
    histories: Histories,
    later: Drawer,
    starts: NamedColumns,
    inherit: Inherit = _nothing,
    most_rounds: int | None = None,
) -> NamedColumns:
    """These first rows with all that follow them, by entity."""
    rounds, last = [starts], starts
    while len(rounds) != most_rounds and (last[LEFT] > 0).any():
        before = rows_at(last, last[LEFT] > 0)
        strides = np.minimum(np.ceil(before[SIZE] / histories.longest), before[LEFT]).astype(int)
        rows = next_rows(later, before | histories.remembered(before), inherit, strides)
        last = rows_at(rows, np.diff(rows[ENTITY], append=-1) != 0)
        rounds.append({name: rows[name] for name in starts})
    rows = joined(rounds)
    return rows_at(rows, rows[ENTITY].argsort(kind="stable"))


def next_rows(
    drawer: Drawer, known: NamedColumns, inherit: Inherit, strides: Counts | int = 1
) -> NamedColumns:
    """For each of these entities at least one more row, if it can be drawn, and at most `strides`.

    `known` has the number of rows that are left with that one.
    """
    waiting = np.arange(len(known[LEFT]))
    chosen = waiting.repeat(strides)
    runs, before = np.diff(chosen, prepend=-1) == 0, rows_at(known, chosen)
    before[LEFT] = before[LEFT] - places_in_runs(runs)
    rows, good = drawer.attempt(len(chosen), before | inherit(before, False), runs)
    good = before_first_failure(good, runs)
    found, waiting, tries = [rows_at(rows, good)], np.setdiff1d(waiting, chosen[good]), 1
    while len(waiting) and tries < _MOST_TRIES:
        copies = 1 + 2 * tries  # Each round has a cost of its own, so later ones try more at once.
        served = []
        for block in np.array_split(waiting, -(-len(waiting) * copies // _MOST_AT_ONCE)):
            chosen = block.repeat(copies)
            before = rows_at(known, chosen)
            rows, good = drawer.attempt(len(chosen), before | inherit(before, tries > 1))
            done, first_good = np.unique(chosen[good], return_index=True)
            found.append(rows_at(rows, np.flatnonzero(good)[first_good]))
            served.append(done)
        waiting, tries = np.setdiff1d(waiting, np.concatenate(served)), tries + copies
    rows = joined(found)
    return rows | {LEFT: rows[LEFT] - 1}


def _public_starts(
    histories: Histories, first: Drawer, count: int, seed: int
) -> Iterator[NamedColumns]:
    def attempt(settled: NamedColumns) -> tuple[NamedColumns, Mask]:
        return first.attempt(len(settled[SIZE]), {}, settled=settled)

    yield from public_entities.first_rows(first.plan, histories, attempt, first.given, count, seed)
    raise too_few(first.given, first.broken)


def _whole_entities(
    histories: Histories, batches: Iterator[NamedColumns], later: Drawer, count: int
) -> Iterator[NamedColumns]:
    """Batches of entities with all their rows, and no more of them than `count` rows need."""
    entities, made = 0, 0
    while True:
        parts = [next(batches)]
        while sum(part[SIZE].sum() for part in parts) < min(count - made, _MOST_AT_ONCE):
            parts.append(next(batches))
        starts = joined(parts)
        starts = rows_at(starts, slice(np.cumsum(starts[SIZE]).searchsorted(count - made) + 1))
        starts |= {ENTITY: entities + np.arange(len(starts[SIZE])), LEFT: starts[SIZE] - 1}
        rows = whole_histories(histories, later, starts, most_rounds=count - made)
        entities, made = entities + len(starts[SIZE]), made + len(rows[SIZE])
        yield rows


def report_limits(drawer: Drawer) -> None:
    lacking = [name for name in drawer.sampler.lacking if name != SIZE]
    if lacking and not drawer.plan.is_private:
        notify(
            f"The model was not fitted by synthesize under these rules, so it lacks "
            f"{listing(lacking)}. All rules hold and gaps have their real rate, but gaps without "
            "a rule do not depend on the row, close columns are less like the real ones, and "
            "times of day are blurred. For those, leave out --model, and pass --save-model."
        )
    for relation, target in drawer.derived:
        if target.name in drawer.asked and not (relation.is_binding or isinstance(relation, Tie)):
            notify(
                f"The conditions leave the rule {relation.rule} no free column. Every row meets "
                f"both, but near the bounds of {listing(drawer.asked[target.name].texts)} rows are "
                "a bit too rare."
            )


def too_few(given: Conditions, broken: Counter[Relation]) -> CmjaxError:
    asked = f" together with {listing(conditions.texts_of(given))}" if given else ""
    if not broken.total():
        conditions.refuse(conditions.texts_of(given), "No row that is drawn meets it")
    rule = broken.most_common(1)[0][0]
    return CmjaxError(
        f"The rule {rule} is impossible{asked}, or nearly so: hardly any drawn row keeps it. "
        f"{'Change the conditions, or t' if given else 'T'}urn it off with --drop-rule '{rule}'."
    )
