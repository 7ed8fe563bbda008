"""The stage of entities' later rows: what it draws by steps, ties and drifts, and given what."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from cmjax.core.learning.tables import coarse_information
from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.helpers.choosing import find_transforms
from cmjax.tables.helpers.context import Basis
from cmjax.tables.helpers.covariates import BinnedCovariate, Covariate
from cmjax.tables.helpers.differences import Difference, find_differences
from cmjax.tables.helpers.order import Order
from cmjax.tables.helpers.past import binned_means
from cmjax.tables.helpers.past.drifts import Drifts, Rivals, fit_drifts
from cmjax.tables.helpers.past.tracks import Track, is_ordered
from cmjax.tables.helpers.past.transitions import find_transitions
from cmjax.tables.helpers.steps import FromRowBefore, Step, Tie, find_steps, find_ties, is_derived
from cmjax.tables.rules.kinds import Ordering
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import LEFT, NamedColumns, RowNumbers, Variable, rows_at

_ROWS_LEFT = Covariate(LEFT, itemgetter(LEFT))
_SAMPLED_ROWS = 30_000
_TIGHT = 0.5  # Nats that two columns of a row share.


def stepping_stage(
    table: Stage, order: Order, rows: Mask, *, can_drift: bool, by_waves: bool = True
) -> Stage:
    """It has only what varies within an entity, and draws some of that by its steps."""
    varying = [each for each in table.columns if not each.is_own]
    rules = [rule for rule in table.rules if not all(each.is_own for each in rule.variables)]
    relations = [*rules, *find_differences(rules)]
    steps = find_steps(varying, relations, order, can_drift=can_drift)
    steps = steps if by_waves else [replace(each, waves=None) for each in steps]
    columns = [each for each in varying if all(each is not step.value for step in steps)]
    ties = find_ties(columns, relations, steps, order)
    gaps = [each for each in table.gaps if not each.is_own]
    transforms = [*find_transforms(columns, rules), *steps, *ties]
    return Stage(
        rows, columns, gaps, rules, transforms, transitions=[*find_transitions(columns, order)]
    )


def tracks_of(stage: Stage, order: Order) -> list[Track]:
    """In the order in which a row is settled: time first, and then from coarse to fine."""
    stepping = [each for step in stage.of_kind(Step) for each in (step.helper, step.value)]
    flags = dict.fromkeys(tie.helper for tie in stage.of_kind(Tie))
    columns = sorted(stage.columns, key=lambda each: (is_ordered(each), not each.is_coarse))
    variables = (*stepping, *flags, *columns)
    return [Track.of(each, order) for each in variables if len(each.distinct) > 1]


def with_drifts(
    stage: Stage, tracks: Sequence[Track], known: NamedColumns, constant: Sequence[Variable]
) -> Stage:
    """`known` is what each real row knows beforehand. The `constant` variables are among that."""
    sample = np.flatnonzero(stage.rows)[:: stage.rows.sum() // _SAMPLED_ROWS + 1]
    covariates = [*map(Covariate.of, constant), *_covariates_of_progress(stage)]
    covariates += [Covariate.of(step.value) for step in stage.of_kind(Step)]
    sampled = rows_at(known, sample)
    bases = [Basis.of(each, sampled) for each in covariates]
    chain = Drifts(tracks, bases, {each.value: each for each in stage.of_kind(FromRowBefore)})
    drifts = fit_drifts(chain, _rivals(stage, tracks, sampled, sample), known, stage.rows)

    # Two columns that both follow their past stay close without their difference.
    modelled = set(stage.columns).difference(drifts.fitted)
    needless = [each for each in stage.of_kind(Difference) if modelled.isdisjoint(each.columns)]
    transforms = [each for each in stage.transforms if each not in needless]
    return replace(stage, transforms=transforms, drifts=drifts)


def with_context(
    stage: Stage, tracks: Sequence[Track], known: NamedColumns, variables: Sequence[Variable]
) -> Stage:
    """Given those `variables` of the row before, and the tracks."""
    hidden = [tie.value for tie in stage.of_kind(Tie) if tie.hides_last]
    covariates = [Covariate.of(each) for each in variables if each not in hidden]
    covariates += _covariates_of_progress(stage)
    for each in tracks:
        covariates.append(Covariate(f"volatility of {each.variable.name}", each.volatility))
        if each.warp and each.variable not in hidden:
            covariates.append(Covariate(f"mean of {each.variable.name}", each.mean))
    return stage.given("before", known, covariates, [_ROWS_LEFT])


def with_binned_means(
    stage: Stage,
    averaged: Sequence[BinnedCovariate],
    known: NamedColumns,
    variables: Sequence[Variable],
) -> Stage:
    """With the context that the models of format 3 have."""
    hidden = [tie.value for tie in stage.of_kind(Tie) if tie.hides_last]
    covariates = [*(Covariate.of(each) for each in variables if each not in hidden), _ROWS_LEFT]
    for name in (each.covariate.name for each in averaged):
        covariates.append(Covariate(f"mean of {name}", partial(binned_means.mean, name)))
    for rule in (r for r in stage.of_kind(Ordering) if r.low.is_own != r.high.is_own):
        covariates.append(Covariate(f"{rule.high.name} - {rule.low.name}", partial(apart, rule)))
    for value in (step.value for step in stage.of_kind(Step)):
        covariates.append(Covariate(f"room for {value.name}", partial(binned_means.room, value)))
    return stage.given("before", known, covariates, [_ROWS_LEFT])


def _rivals(
    stage: Stage, tracks: Sequence[Track], known: NamedColumns, sample: RowNumbers
) -> Rivals:
    """What the model learns from the variables that are settled earlier, or from a difference.

    A column that is tight with another, more than with its past, is left to the model. A regression
    would blur how hits depend on times at bat.
    """
    drawn, places = stage.drawn, {each.variable: n for n, each in enumerate(tracks)}
    numbers = [each for each in drawn if each in places and each.measures in (None, "number")]
    free = [v for v in numbers if not (v.counts_rows or is_derived(v, stage.rules, []))]
    if not free:
        return {}
    cells = np.column_stack([each.real[sample] for each in drawn])
    information = coarse_information(cells, np.array([each.column.states for each in drawn]))
    found = {}
    for each in free:
        later = {other for other, place in places.items() if place > places[each]}
        shared = dict(zip(drawn, information[drawn.index(each)], strict=True))
        for difference in stage.of_kind(Difference):
            gives_it = each in difference.targets and later.isdisjoint(difference.columns)
            shared[difference.helper] = each.entropy - difference.helper.entropy if gives_it else 0
        if max(shared.values()) < max(_TIGHT, _persistence(tracks[places[each]], known, sample)):
            found[each] = {other: nats for other, nats in shared.items() if other not in later}
    return found


def _persistence(track: Track, known: NamedColumns, sample: RowNumbers) -> float:
    """The nats that a level shares with the one before, if both are Normal."""
    levels = track.level({track.variable.name: track.variable.real[sample]})
    unexplained = np.nansum(np.square(levels - track.last_level(known))) / 2
    correlation = max(1 - unexplained / (np.nansum(np.square(levels)) + 1e-9), 0)
    return -np.log1p(1e-9 - correlation**2) / 2


def _covariates_of_progress(stage: Stage) -> Iterator[Covariate]:
    """Where a history stands: its ages, and the room that it has left."""
    yield _ROWS_LEFT
    for rule in stage.of_kind(Ordering):
        if rule.low.is_own != rule.high.is_own:
            name = f"{rule.high.name} - {rule.low.name}"
            yield Covariate(name, partial(apart, rule))
            yield Covariate(f"{name} per row left", partial(_apart_per_row, rule))
    for step in stage.of_kind(Step):
        yield Covariate(f"room for {step.value.name}", partial(_room, step))


def apart(rule: Ordering, known: NamedColumns) -> Numbers:
    low, high = rule.comparable(rule.low.seen(known), rule.high.seen(known))
    return high - low


def _apart_per_row(rule: Ordering, known: NamedColumns) -> Numbers:
    return apart(rule, known) / known[LEFT].clip(1)


def _room(step: Step, known: NamedColumns) -> Numbers:
    """How far it can rise in each row that is left."""
    to_the_top = {step.last: step.value.seen(known), step.value.name: step.value.bounds.inner[1:]}
    return step.forward(to_the_top) / known[LEFT].clip(1)
