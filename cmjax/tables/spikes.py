"""How far each number lies from what the entity's other rows suggest. A series is one entity.

A cell that lies far off is a *spike*. It is hidden while the others are judged, or it would make
its neighbors look strange too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import ndtri

from cmjax.data import ReadOptions, Schema, Table, encode
from cmjax.data.notices import notify_unused
from cmjax.tables.filling.other_rows import OtherRows, find_other_rows, learn_other_rows
from cmjax.tables.helpers.guesses import NumberGuess, best_number_guess
from cmjax.tables.series.powers import Power, tamed
from cmjax.tables.series.timeline import LONG, MOST_LAGS, Cells, Timeline
from cmjax.tables.variables import ENTITY, TIME

PerColumn = Float[np.ndarray, " columns"]

_LEVEL, _OF_A_NORMAL = 0.975, 2.24  # The quantile of the errors' sizes that sets their scale.
_LEVEL_OF_BULK = 0.95
_SPIKE = 3.0  # Errors of that scale.
_ROUNDS = 4  # Each hides the worst cell among its neighbors.
_FITS = 2  # After the first, which the spikes have blurred.
_WINDOW = 49  # Rows whose errors say how restless a series is just then.
_USUAL_ROWS = 4  # Pseudocounts, beside those of a short history.
_DEGREES = 25  # Of the Student's t that scores an error, so that several large ones add up.
_DEGREES_BY_CHANCE, _OF_THAT_T = 4, 3.5  # Real errors have heavy tails. The second is at `_LEVEL`.


class Judged(NamedTuple):
    """For each cell of a table, its nats of surprise, and its guess or NaN."""

    nats: Cells
    expected: Cells


@dataclass(frozen=True, eq=False)
class Neighbors:
    """Long histories have the smoother of `others`, and short ones the `guesses`.

    Attributes:
        columns: The indices of those that are judged, each on the scale of its power.
        bulk: Their medians, between the ends of their usual cells.
        scales, medians: Of their errors' sizes.
    """

    others: OtherRows
    columns: Sequence[int]
    powers: Sequence[Power]
    bulk: Float[np.ndarray, "3 columns"]
    guesses: Sequence[NumberGuess | None] = ()
    scales: PerColumn | None = None
    medians: PerColumn | None = None

    def judged(self, x: Cells, timeline: Timeline) -> Judged:
        errors, guesses, _ = self._without_spikes(x, timeline)
        found = Judged(np.zeros(x.shape), np.full(x.shape, np.nan))
        found.nats[:, self.columns] = _nats(np.fmax(abs(errors), self._extremes(x)))
        found.expected[:, self.columns] = guesses
        return found

    def by_chance(self, count: int, seed: int) -> Float[np.ndarray, " count"]:
        """The nats of so many rows that have nothing wrong."""
        shape, random = (count, len(self.columns)), np.random.default_rng(seed)
        return _nats(random.standard_t(_DEGREES_BY_CHANCE, shape) * _OF_A_NORMAL / _OF_THAT_T).sum(
            1
        )

    def fitted(self, x: Cells, timeline: Timeline) -> "Neighbors":
        paths, calm = self.others.paths, x
        found = self if paths and paths.smoother else self._refitted(x, timeline)
        for _ in range(_FITS):
            calm = found._without_spikes(x, timeline)[2]
            found = found._refitted(calm, timeline)
        errors = found._errors(x, calm, timeline)[0]
        return replace(
            found, scales=_scales(errors, x[:, self.columns], timeline), medians=_medians(errors)
        )

    def _refitted(self, calm: Cells, timeline: Timeline) -> "Neighbors":
        if (paths := self.others.paths) and paths.smoother:
            return replace(self, others=replace(self.others, paths=paths.refitted(calm, timeline)))
        places = timeline.entity, timeline.places
        return replace(
            self, guesses=[best_number_guess("", y, *places) for y in self._bent(calm).T]
        )

    def _bent(self, x: Cells) -> Cells:
        pairs = zip(self.powers, self.columns, strict=True)
        return np.column_stack([power.forward(x[:, index]) for power, index in pairs])

    def _extremes(self, x: Cells) -> Cells:
        """How far each cell lies from its column's bulk, in the unit of the errors.

        A stretch of extreme cells vouch for each other, and even get a component of their own.
        """
        (low, middle, high), y = self.bulk, self._bent(x)
        return _OF_A_NORMAL * (y - middle) / np.where(y < middle, low - middle, high - middle)

    def _without_spikes(self, x: Cells, timeline: Timeline) -> tuple[Cells, Cells, Cells]:
        """The errors in their scale, the guesses, and `x` with gaps for the spikes."""
        calm = x.copy()
        calm[:, self.columns] = np.where(self._extremes(x) > 2 * _SPIKE, np.nan, x[:, self.columns])
        for round_ in range(_ROUNDS + 1):
            errors, guesses = self._errors(x, calm, timeline)
            errors /= self._scales_of(errors, x, timeline)
            sizes = np.where(np.isnan(calm[:, self.columns]), 0, np.nan_to_num(abs(errors)))
            worst, nearby = sizes.max(1), np.empty(len(x))
            nearby[timeline.rows] = maximum_filter1d(worst[timeline.rows], MOST_LAGS + 1)
            rows = np.flatnonzero((worst > _SPIKE) & (worst == nearby))
            if round_ == _ROUNDS or not len(rows):
                break
            calm[rows, np.take(self.columns, sizes[rows].argmax(1))] = np.nan
        return errors, guesses, calm

    def _scales_of(self, errors: Cells, x: Cells, timeline: Timeline) -> PerColumn:
        """Later rows that lie farther apart, or are more restless throughout, have wider ones."""
        if self.scales is None or self.medians is None:
            return _scales(errors, x[:, self.columns], timeline)
        medians = _medians(errors) if len(errors) >= LONG / 2 else self.medians
        return self.scales * np.maximum(medians / np.maximum(self.medians, self.scales / 10), 1)

    def _errors(self, x: Cells, calm: Cells, timeline: Timeline) -> tuple[Cells, Cells]:
        """Of the cells of `x` from their guesses by the other cells of `calm`, and the guesses."""
        paths, errors = self.others.paths, np.full((len(x), len(self.columns)), np.nan)
        if not (paths and paths.smoother):
            known = {ENTITY: timeline.entity, TIME: timeline.places}
            bent = errors.copy()
            for guess, cells, found in zip(self.guesses, self._bent(calm).T, bent.T, strict=True):
                found[:] = guess.read(known | {"": cells}) if guess else np.nan
            guesses = np.column_stack([*map(Power.inverse, self.powers, bent.T)])
            errors = self._bent(x) - bent
            return errors / _unrest_of_entities(errors, timeline), np.where(
                np.isnan(errors), np.nan, guesses
            )
        if not (smoother := paths.smoother_for(timeline)):
            return errors, errors.copy()
        smoothed = smoother.smoothed(calm[:, paths.columns], timeline)
        judged = np.isin(paths.columns, self.columns)
        errors, guesses = (each[:, judged] for each in smoothed.judged(x[:, paths.columns]))
        is_alone = np.bincount(timeline.entity)[timeline.entity, None] == 1
        errors, guesses = np.where(is_alone, np.nan, [errors, guesses])
        return errors / _unrest_nearby(errors, timeline), guesses


def fit_neighbors(
    schema: Schema, table: Table, reading: ReadOptions, entity: str | None, time: str | None
) -> Neighbors | None:
    """For the numbers that follow the entity's other rows, if there are any."""
    if not (others := find_other_rows(schema, table, reading, entity, time)):
        return None
    x, timeline = encode(schema, table).values.astype(float), others.timeline_of(table)
    others, guessed = learn_other_rows(schema, x, others, timeline)
    paths = others.paths if others.paths and others.paths.smoother else None
    # A date's steps, or those of a label, are no measurements.
    following = paths.following if paths else guessed
    columns = [v for v in following if schema.columns[v].kind in ("continuous", "integer")]
    columns = [v for v in columns if not (others.time and others.time.name == schema.names[v])]
    if not columns:
        said = [
            name for name, own in (("entity", entity), ("time", time)) if own not in (None, "none")
        ]
        notify_unused(said, "here, since no number follows the other rows")
        return None
    powers = [Power.of(x[timeline.rows, v], schema.columns[v].origin) for v in columns]
    y = np.column_stack([p.forward(tamed(x[:, v])) for p, v in zip(powers, columns, strict=True)])
    return Neighbors(others, columns, powers, _bulk(y)).fitted(x, timeline)


def _nats(errors: Cells) -> Cells:
    """Beyond those of the least spike, so that ordinary errors add no noise to a row's score."""
    squares = np.fmax(abs(errors), _SPIKE) ** 2
    return (_DEGREES + 1) / 2 * np.log((_DEGREES + squares) / (_DEGREES + _SPIKE**2))


def _bulk(y: Cells) -> Float[np.ndarray, "3 columns"]:
    """A column that mostly has one value has no ends."""
    low, middle, high = np.nanquantile(y, [1 - _LEVEL_OF_BULK, 0.5, _LEVEL_OF_BULK], axis=0)
    sides = np.array([middle - low, high - middle]) * _OF_A_NORMAL / ndtri(_LEVEL_OF_BULK)
    sides = np.where(sides.min(0) > 0, np.maximum(sides, sides.mean(0)), np.inf)
    return np.array([middle - sides[0], middle, middle + sides[1]])


def _scales(errors: Cells, cells: Cells, timeline: Timeline) -> PerColumn:
    """From the rows in which a column moves, since snow that mostly is 0 would have none."""
    moves = np.empty(cells.shape, bool)
    moves[timeline.rows] = np.diff(cells[timeline.rows], axis=0, prepend=np.nan) != 0
    return _quantiles(np.where(moves, errors, np.nan), _LEVEL) / _OF_A_NORMAL + 1e-12


def _medians(errors: Cells) -> PerColumn:
    return _quantiles(errors, 0.5)


def _quantiles(errors: Cells, level: float) -> PerColumn:
    sizes = (abs(each[~np.isnan(each)]) for each in errors.T)
    return np.array([np.quantile(each, level) if len(each) else 1.0 for each in sizes])


def _relative_sizes(errors: Cells) -> Cells:
    """1 on average, and in a gap. A spike counts as little more than any large error."""
    sizes = np.minimum(abs(errors), _quantiles(errors, _LEVEL))
    usual = np.nansum(sizes, 0) / (~np.isnan(sizes)).sum(0).clip(1) + 1e-12
    return np.where(np.isnan(sizes), 1, sizes / usual)


def _unrest_nearby(errors: Cells, timeline: Timeline) -> Cells:
    """How much larger than usual the errors are around each row. It is at least 1/2."""
    nearby, found = (
        uniform_filter1d(_relative_sizes(errors)[timeline.rows], _WINDOW, axis=0),
        np.empty(errors.shape),
    )
    found[timeline.rows] = np.sqrt((1 + 3 * nearby**2) / 4)
    return found


def _unrest_of_entities(errors: Cells, timeline: Timeline) -> Cells:
    """Likewise in the entity's other rows, and at the ends, where a guess has only one side."""
    sizes, entity = _relative_sizes(errors), timeline.entity
    sums = np.column_stack([np.bincount(entity, own)[entity] for own in sizes.T]) - sizes
    found = (sums + _USUAL_ROWS) / (np.bincount(entity)[entity, None] - 1 + _USUAL_ROWS)
    is_end = np.empty(len(entity), bool)
    is_end[timeline.rows] = ~timeline.is_later | np.roll(~timeline.is_later, -1)
    if not is_end.all():
        found[is_end] *= np.maximum(sizes[is_end].mean(0) / (sizes[~is_end].mean(0) + 1e-12), 1)
    return found
