"""A number or a flag that an entity's past predicts is drawn as a forecast, plus a scaled error.

The model sees the past only in coarse bins, so it would blur a slow drift into steps that are too
large. A regression gives the center and the spread of the variable's Normal score instead. The
model draws the error's rank, and so how the errors depend on each other and on the rest of the row.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, logit, ndtr, softmax

from cmjax.data import Column
from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables.conditions import Condition, Conditions
from cmjax.tables.helpers.context import Basis
from cmjax.tables.helpers.past.intervals import (
    Features,
    Intervals,
    Logistic,
    Regression,
    fit_intervals,
)
from cmjax.tables.helpers.past.terms import ESSENTIAL, own_terms, past_terms, present_terms
from cmjax.tables.helpers.past.tracks import Track
from cmjax.tables.helpers.past.warps import Warp
from cmjax.tables.helpers.steps import FromRowBefore, Tie
from cmjax.tables.variables import NamedColumns, Variable, rows_at

# For each variable that may drift: the nats that the model would learn of it from each other one.
Rivals = Mapping[Variable, Mapping[Variable, float]]
Chosen = Int[np.ndarray, " terms"]

FEWEST_PEOPLE = 20  # A regression on fewer would describe each.

_LEAST_GAIN = 0.02  # Nats.
_SAMPLED_ROWS, _ROWS_AT_ONCE = 6000, 2**15
_MOST_TERMS = 96  # Beside a variable's own.
_RANKS = 10_000
_LOG_ODDS = np.linspace(-6, 6, 13)  # Of the quantiles that sum up the real errors.


class Drift(NamedTuple):
    """A model's tails are too wide, so it draws only ranks among the real errors.

    Attributes:
        chosen: The terms of other variables that the regression reads.
        quantiles: Of the real errors, in spreads.
    """

    warp: Warp
    chosen: Chosen
    regression: Regression
    quantiles: Float[np.ndarray, " quantiles"]

    def forward(self, x: Features, values: Numbers, random: np.random.Generator) -> Numbers:
        """A value stands for an interval of errors. Its rank is a random one of theirs."""
        low, high = self.warp.interval(values, values)
        errors = self.regression.of(x).error_within(low, high, random.random(len(x)))
        return np.floor(_RANKS * expit(np.interp(errors, self.quantiles, _LOG_ODDS)))

    def inverse(self, x: Features, ranks: Numbers, condition: Condition | None) -> Numbers:
        forecast, shares = self.regression.of(x), (ranks.clip(0, _RANKS - 1) + 0.5) / _RANKS
        if condition:
            errors = self._errors_meeting(condition, forecast, shares)
            return condition.nearest(self.warp.inverse(forecast.scores(errors)))
        errors = np.interp(logit(shares), _LOG_ODDS, self.quantiles)
        return self.warp.inverse(forecast.scores(errors))

    def _errors_meeting(self, condition: Condition, forecast: Logistic, shares: Numbers) -> Numbers:
        """Those quantiles of what the condition leaves of the forecast."""
        lows, highs = self.warp.interval(*condition.intervals.T)
        masses = softmax(forecast.log_mass(lows[:, None], highs[:, None]), axis=0)
        ends, rows = masses.cumsum(0), np.arange(len(shares))
        chosen = (ends[:-1] < shares).sum(0)
        within = 1 - (ends[chosen, rows] - shares) / masses[chosen, rows]
        return forecast.error_within(lows[chosen], highs[chosen], within)


@dataclass(frozen=True, eq=False)
class Drifts:
    """Variables are settled in the order of `tracks`, and each forecast reads those before it.

    Attributes:
        bases: Of what else is `known` before a row is drawn.
        following: The steps and ties, by the variable that each gives.
        errors: What the model draws in place of each variable that is `fitted`.
    """

    tracks: Sequence[Track] = ()
    bases: Sequence[Basis] = ()
    following: Mapping[Variable, FromRowBefore] = field(default_factory=dict)
    fitted: Mapping[Variable, Drift] = field(default_factory=dict)
    errors: Mapping[Variable, Variable] = field(default_factory=dict)

    def values(self, known: NamedColumns, rows: NamedColumns, asked: Conditions) -> NamedColumns:
        """The drifting variables of rows that have their errors."""
        found, rows = {}, dict(rows)
        for track, terms in self.in_order(known, rows) if self.fitted else ():
            each, name = track.variable, track.variable.name
            if drift := self.fitted.get(each):
                x = _features(track, known, terms, drift.chosen)
                found[name] = rows[name] = drift.inverse(
                    x, rows[self.errors[each].name], asked.get(name)
                )
            if each in self.following:
                rows[name] = self.following[each].inverse(each, rows)
        return found

    def in_order(
        self, known: NamedColumns, rows: NamedColumns
    ) -> Iterator[tuple[Track, Sequence[Numbers]]]:
        """Each track with the terms that it may read. `rows` must have its value by the next."""
        terms = past_terms(self.tracks, self.bases, known)
        for track in self.tracks:
            yield track, terms
            terms += present_terms(track, known, rows)


NO_DRIFTS = Drifts()


def fit_drifts(chain: Drifts, rivals: Rivals, known: NamedColumns, rows: Mask) -> Drifts:
    """The chain with those drifts that predict better, in these `rows`, than the model would."""
    sample = np.flatnonzero(rows)[:: rows.sum() // _SAMPLED_ROWS + 1]
    real, fitted = {each.variable.name: each.variable.real for each in chain.tracks}, {}
    before = rows_at(known, sample)
    for track, terms in chain.in_order(before, rows_at(real, sample)):
        each = track.variable
        is_free = _is_free(chain, each)[sample]
        used = np.isin(np.arange(len(rows)), sample[is_free])
        if not (track.warp and each in rivals and _are_enough(each, used)):
            continue
        middle = track.warp.forward(each.real[used])
        x = _features(track, before, terms, np.arange(len(terms)))[is_free]
        drift, gain = _fit_drift(track.warp, x, middle, len(terms), used)
        # The model does not see a variable that drifts, so it learns nothing from one.
        lost = [nats for other, nats in rivals[each].items() if other not in fitted]
        if gain > max([0, *lost]) + _LEAST_GAIN:
            fitted[each] = drift
    chain = replace(chain, fitted=fitted)
    return replace(chain, errors=_real_errors(chain, known, real, rows)) if fitted else NO_DRIFTS


def _fit_drift(
    warp: Warp, x: Features, middle: Numbers, others: int, used: Mask
) -> tuple[Drift, float]:
    """With the nats per row that it gains on unseen entities. `x` ends with `others` terms."""
    values, entity = warp.variable.real[used], warp.variable.entities.outermost[used]
    (low, high), own = warp.interval(values, values), x[:, :-others]
    chosen = _most_telling(own, x[:, -others:], middle)
    x = np.hstack([own, x[:, -others:][:, chosen]])
    regression, unseen = fit_intervals(x, Intervals(low, middle, high), entity, ESSENTIAL)
    gains = unseen.log_mass(low, high) - np.log((ndtr(high) - ndtr(low)).clip(1e-14))
    errors = regression.of(x).error_within(low, high, np.random.default_rng(0).random(len(x)))
    return Drift(warp, chosen, regression, np.quantile(errors, expit(_LOG_ODDS))), gains.mean()


def _most_telling(own: Features, others: Features, scores: Numbers) -> Chosen:
    """The terms that correlate most with what a variable's own leave unexplained."""
    own, widths = np.c_[own, np.ones(len(own))], others.std(0)
    residuals = scores - own @ np.linalg.lstsq(own, scores, rcond=None)[0]
    varying = np.flatnonzero(widths > 1e-9)
    return varying[np.argsort(-abs(residuals @ others)[varying] / widths[varying])[:_MOST_TERMS]]


def _real_errors(
    chain: Drifts, known: NamedColumns, real: NamedColumns, rows: Mask
) -> dict[Variable, Variable]:
    """Where a value is missing or tied, any rank will do. A gap would slow the training."""
    random = np.random.default_rng(0)
    ranks = {each: np.full(len(rows), np.nan) for each in chain.fitted}
    for block in np.array_split(np.flatnonzero(rows), rows.sum() // _ROWS_AT_ONCE + 1):
        before = rows_at(known, block)
        for track, terms in chain.in_order(before, rows_at(real, block)):
            if drift := chain.fitted.get(each := track.variable):
                x = _features(track, before, terms, drift.chosen)
                found, others = (
                    drift.forward(x, each.real[block], random),
                    random.integers(_RANKS, size=len(x)),
                )
                ranks[each][block] = np.where(_is_free(chain, each)[block], found, others)
    return {
        each: Variable(Column(f"({each.name} error)", "integer"), cells, each.entities)
        for each, cells in ranks.items()
    }


def _features(
    track: Track, known: NamedColumns, terms: Sequence[Numbers], chosen: Chosen
) -> Features:
    """A gap stands at 0, which is the median of a score."""
    x = np.array([*own_terms(track, known), *(terms[index] for index in chosen)]).T
    return np.where(np.isnan(x), 0, x)


def _is_free(chain: Drifts, variable: Variable) -> Mask:
    """The real rows in which it is there, and is not copied from the row before."""
    tie, is_there = chain.following.get(variable), ~np.isnan(variable.real)
    return is_there & (tie.helper.real == 0) if isinstance(tie, Tie) else is_there


def _are_enough(variable: Variable, rows: Mask) -> bool:
    return variable.entities.among(rows) >= FEWEST_PEOPLE and variable.differing(rows) >= COMMON
