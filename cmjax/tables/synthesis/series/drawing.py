"""Whole rows along a path: their labels, their rules, and their order in the file."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cmjax.data.column_cells import Mask, Numbers
from cmjax.data.notices import counted, listing, notify
from cmjax.tables.conditions import Conditions
from cmjax.tables.filling import keeping
from cmjax.tables.helpers.order import places_in_runs
from cmjax.tables.helpers.recodings import OneHot
from cmjax.tables.series.timeline import Timeline
from cmjax.tables.synthesis import completing
from cmjax.tables.synthesis.drawing import DrawnRows, compiling_for, draw
from cmjax.tables.synthesis.gate.calendar import Calendar
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.plan import Plan, meeting
from cmjax.tables.synthesis.sampling import Sampler
from cmjax.tables.synthesis.series.paths import best_path, has_a_path, warn_of_misses
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import TICK, NamedColumns, RowNumbers, Variable, rows_at

_FEW_BROKEN = 0.02  # Of the rows. So few are no reason to give up the series.
_LOOSE_PER_ROW, _MOST_LOOSE = 8, 2**16  # Rows, which give each column its distribution.


def draw_series(
    plan: Plan, calendar: Calendar, models: Models, count: int, given: Conditions, seed: int
) -> DrawnRows | None:
    """The first `count` rows that meet the conditions, or None with a warning if there are fewer.

    The whole calendar is drawn in any case, since a part of it has only a part of the range.
    """
    rows, sources = calendar.rows(plan.columns, max(count, plan.entities.rows), seed)
    timeline = calendar.timeline_of(rows, sources)
    rows, is_broken = _along(plan, calendar, models, rows, sources, timeline, seed)
    if 0 < is_broken.mean() <= _FEW_BROKEN:
        broken = counted(int(is_broken.sum()), "row")
        notify(f"{broken} could not keep the rules, so the row before is repeated there.")
        rows, is_broken = rows_at(rows, _good_row_before(is_broken)), np.zeros_like(is_broken)
    usable = np.flatnonzero(meeting(plan.columns, rows, given, len(sources)) & ~is_broken)
    if len(usable) < count:
        notify(
            f"The rows are drawn one by one, and make no series: only {len(usable):,} rows of a "
            f"series {'meet the conditions' if given else 'keep the rules'}. For a series, ask "
            f"for fewer rows{'' if given else ', or give --drop-rule'}."
        )
        return None
    rows |= {each.name: each.seen(rows) for each in plan.columns}
    warn_of_misses(plan, calendar, rows, timeline)
    if count > plan.entities.rows:
        _warn_of_repeats(plan, calendar)
    progress = places_in_runs(timeline.is_later) / np.bincount(timeline.entity)[timeline.entity]
    kept = np.sort(usable[progress[usable].argsort(kind="stable")[:count]])
    kept = kept[_as_filed(calendar.timeline, sources[kept])]
    return DrawnRows(rows_at(rows, kept), np.arange(count))


def _along(
    plan: Plan,
    calendar: Calendar,
    models: Models,
    of_calendar: NamedColumns,
    sources: RowNumbers,
    timeline: Timeline,
    seed: int,
) -> tuple[NamedColumns, Mask]:
    """Whole rows that have those cells of the calendar, and which of them break a rule."""
    random, count = np.random.default_rng([seed, 9]), len(sources)
    stage = replace(plan.first, transforms=plan.first.of_kind(OneHot))
    fixed = [each for each in stage.columns if each.name in of_calendar]
    of_calendar = of_calendar | {each.gaps: np.zeros(count) for each in fixed if each.gaps}
    derived = completing.derivations(stage, [each.name for each in stage.helpers], {})
    if count == plan.entities.rows:  # Or else a rule knows best how the months go on.
        derived = [(rule, target) for rule, target in derived if target not in fixed]
    free = [each for each in (*stage.columns, *stage.helpers) if each.name not in of_calendar]

    size = min(_LOOSE_PER_ROW * count, _MOST_LOOSE)
    loose = draw(plan, models, size, {}, seed).rows
    rows = rows_at(loose, random.integers(size, size=count)) | of_calendar
    if moving := [each for each in free if has_a_path(each)]:
        rows |= best_path(moving, calendar.timeline, timeline, loose, random)
    if labels := [each for each in free if each not in moving and each.column.states > 2]:
        context = [v for v in (*fixed, *moving) if all(v is not target for _, target in derived)]
        # Past the real end, the model knows only the times of the first lap.
        known = rows | {
            each.name: each.real[sources] for each in fixed if each.name in calendar.copied
        }
        with compiling_for(count * len(plan.columns)):
            of_labels = replace(stage, columns=labels, transforms=(), context=context)
            drawn = Sampler(plan, of_labels, models.first, {}, seed).sample(count, known)
        for each in (v for v in labels if v.name in drawn):
            rows[each.name] = _lasting(each, drawn[each.name], calendar.timeline, timeline, random)
    return rows, _kept_to_rules(stage, rows, derived, fixed, loose)


def _warn_of_repeats(plan: Plan, calendar: Calendar) -> None:
    derived = {each.name for rule in plan.rules for each in rule.targets}
    repeated = [name for name in calendar.copied if name not in {*derived, calendar.time.name}]
    if repeated:
        notify(f"Past the real series' end, {listing(repeated)} may not agree with the time.")


def _lasting(
    variable: Variable,
    drawn: Numbers,
    real: Timeline,
    timeline: Timeline,
    random: np.random.Generator,
) -> Numbers:
    """Some rows take the label of the row before, so that it changes as seldom as the real one."""

    def changes(cells: Numbers, timeline: Timeline) -> float:
        steps = np.diff(cells[timeline.rows], prepend=np.nan)[timeline.is_later]
        return float(np.sum(abs(steps) > 0) / (np.sum(~np.isnan(steps)) + 1e-9))

    goal, luck, found, rate = changes(variable.real, real), random.random(len(drawn)), drawn, 1.0
    for _ in range(4):  # Labels that lie farther apart differ more often, so the rate must settle.
        rate = min(rate * goal / max(changes(found, timeline), 1e-9), 1)
        found = drawn[_last_where((luck < rate) | ~timeline.is_later)]
    return found


def _kept_to_rules(
    stage: Stage,
    rows: NamedColumns,
    derived: list[completing.Derivation],
    fixed: Sequence[Variable],
    loose: NamedColumns,
) -> Mask:
    """Make the rows keep the rules, in place, and give those that still do not.

    A cell that passes another is moved back to it. In a row that is left, the rules' columns are
    those of the nearest `loose` row, or else those of the good row before.
    """
    count = len(rows[TICK])
    may_move = {v.name: np.full(count, v not in fixed) for v in stage.variables}

    def completed() -> Mask:
        completing.complete(stage, rows, derived, {})
        keeping.clip(stage.rules, rows, may_move)
        faults = completing.complete(stage, rows, derived, {})
        return np.any([np.zeros(count, bool), *(faults[each] for each in stage.rules)], axis=0)

    tied = {v for each in (*stage.rules, *stage.transforms) for v in each.variables}.difference(
        fixed
    )
    names = sorted({name for v in tied for name in (v.name, v.gaps) if name in loose})
    if (is_broken := completed()).any() and names:
        nearest = _nearest(rows_at(rows, is_broken), loose, names)
        for name in names:
            rows[name][is_broken] = loose[name][nearest]
        is_broken = completed()
    if is_broken.any() and not is_broken.all():
        donors = _good_row_before(is_broken)
        rows |= {name: rows[name][donors] for name in names}
        is_broken = completed()
    return is_broken


def _nearest(rows: NamedColumns, among: NamedColumns, names: Sequence[str]) -> RowNumbers:
    """By the ranks of their cells in those columns."""
    from scipy.spatial import KDTree

    asked, known = (
        np.column_stack([np.sort(among[name]).searchsorted(own[name]) for name in names])
        for own in (rows, among)
    )
    return KDTree(known).query(asked, eps=1)[1]


def _good_row_before(is_broken: Mask) -> RowNumbers:
    """A good row has itself, and one before all good ones has the first."""
    return np.maximum(_last_where(~is_broken), is_broken.argmin())


def _last_where(is_set: Mask) -> np.ndarray:
    return np.maximum.accumulate(np.where(is_set, np.arange(len(is_set)), 0))


def _as_filed(real: Timeline, sources: np.ndarray) -> np.ndarray:
    """The real file's order, if that is one of time: it may run backwards, or mix the histories."""
    directions = np.diff(real.rows)[real.is_later[1:]] > 0
    is_sorted = directions.all() or not directions.any()
    is_one_lap = len(np.unique(sources)) == len(sources)
    return sources.argsort() if is_sorted and is_one_lap else np.arange(len(sources))
