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
from cmjax.tables.filling.other_rows import OtherRows, find_other_rows, learn_other_rows
from cmjax.tables.filling.paths import Paths
from cmjax.tables.helpers.guesses import NumberGuess, best_number_guess
from cmjax.tables.series.timeline import MOST_LAGS, Cells, Timeline
from cmjax.tables.variables import ENTITY, TIME

_LEVEL, _OF_A_NORMAL = 0.975, 2.24  # The quantile of the errors' sizes that sets their scale.
_LEVEL_OF_BULK = 0.95
_SPIKE = 3.0  # Errors of that scale.
_ROUNDS = 4  # Each hides the worst cell among its neighbors.
_FITS = 2  # After the first, which the spikes have blurred.
_WINDOW = 49  # Rows whose errors say how restless a series is just then.
_DEGREES = 25  # Of the Student's t that scores an error, so that several large ones add up.
_DEGREES_BY_CHANCE, _OF_THAT_T = 4, 3.5  # Real errors have heavy tails. The second is at `_LEVEL`.


class Judged(NamedTuple):
    """For each cell of a table, its nats of surprise, and its guess or NaN."""

    nats: Cells
    expected: Cells


@dataclass(frozen=True, eq=False)
class Neighbors:
    """Long histories have the `paths` of `others`, and short ones the `guesses`.

    Attributes:
        columns: The indices of those that are judged.
        bulk: Their medians, between the ends of their usual cells.
        scales: Of their errors.
    """

    others: OtherRows
    columns: Sequence[int]
    guesses: Sequence[NumberGuess]
    bulk: Float[np.ndarray, "3 columns"]
    scales: Float[np.ndarray, " columns"] | None = None

    def judged(self, x: Cells, timeline: Timeline) -> Judged:
        errors, guesses, _ = self._without_spikes(x, timeline)
        found = Judged(np.zeros(x.shape), np.full(x.shape, np.nan))
        found.nats[:, self.columns] = _nats(np.fmax(abs(errors), self._extremes(x)))
        found.expected[:, self.columns] = guesses
        return found

    def by_chance(self, count: int, seed: int) -> Float[np.ndarray, " count"]:
        """The nats of so many rows that have nothing wrong."""
        errors = np.random.default_rng(seed).standard_t(
            _DEGREES_BY_CHANCE, (count, len(self.columns))
        )
        return _nats(errors * _OF_A_NORMAL / _OF_THAT_T).sum(1)

    def fitted(self, x: Cells, timeline: Timeline) -> "Neighbors":
        found = self
        for _ in range(_FITS if self._paths else 0):
            assert found._paths
            paths = found._paths.refitted(found._without_spikes(x, timeline)[2], timeline)
            found = replace(found, others=replace(found.others, paths=paths))
        calm = found._without_spikes(x, timeline)[2]
        return replace(found, scales=_scales(found._errors(x, calm, timeline)[0]))

    @property
    def _paths(self) -> Paths | None:
        return self.others.paths

    def _extremes(self, x: Cells) -> Cells:
        """How far each cell lies from its column's bulk, in the unit of the errors.

        A stretch of extreme cells vouch for each other, and even get a component of their own.
        """
        (low, middle, high), cells = self.bulk, x[:, self.columns]
        return (
            _OF_A_NORMAL * (cells - middle) / np.where(cells < middle, low - middle, high - middle)
        )

    def _without_spikes(self, x: Cells, timeline: Timeline) -> tuple[Cells, Cells, Cells]:
        """The errors in their scale, the guesses, and `x` with gaps for the spikes."""
        calm = x.copy()
        calm[:, self.columns] = np.where(self._extremes(x) > 2 * _SPIKE, np.nan, x[:, self.columns])
        for round_ in range(_ROUNDS + 1):
            errors, guesses = self._errors(x, calm, timeline)
            errors /= _scales(errors) if self.scales is None else self.scales
            sizes = np.where(np.isnan(calm[:, self.columns]), 0, np.nan_to_num(abs(errors)))
            worst, nearby = sizes.max(1), np.empty(len(x))
            nearby[timeline.rows] = maximum_filter1d(worst[timeline.rows], MOST_LAGS + 1)
            rows = np.flatnonzero((worst > _SPIKE) & (worst == nearby))
            if round_ == _ROUNDS or not len(rows):
                break
            calm[rows, np.take(self.columns, sizes[rows].argmax(1))] = np.nan
        return errors, guesses, calm

    def _errors(self, x: Cells, calm: Cells, timeline: Timeline) -> tuple[Cells, Cells]:
        """Of the cells of `x` from their guesses by the other cells of `calm`, and the guesses."""
        if not self._paths:
            known = {ENTITY: timeline.entity, TIME: timeline.places}
            pairs = zip(self.guesses, self.columns, strict=True)
            guesses = np.column_stack([g.read(known | {g.name: calm[:, v]}) for g, v in pairs])
            return x[:, self.columns] - guesses, guesses
        columns = self._paths.columns
        smoothed = self._paths.smoother.smoothed(calm[:, columns], timeline)
        judged = np.isin(columns, self.columns)
        errors, guesses = (each[:, judged] for each in smoothed.judged(x[:, columns]))
        is_alone = np.bincount(timeline.entity)[timeline.entity, None] == 1
        errors, guesses = np.where(is_alone, np.nan, [errors, guesses])
        return errors / _restlessness(errors, timeline), guesses


def fit_neighbors(
    schema: Schema, table: Table, reading: ReadOptions, entity: str | None, time: str | None
) -> Neighbors | None:
    """For the numbers that follow the entity's other rows, if there are any."""
    if not (others := find_other_rows(schema, table, reading, entity, time)):
        return None
    x, timeline = encode(schema, table).values.astype(float), others.timeline_of(table)
    others, guessed = learn_other_rows(schema, x, others, timeline)
    # A date's steps, or those of a label, are no measurements.
    columns = [v for v in guessed if schema.columns[v].kind in ("continuous", "integer")]
    columns = [v for v in columns if not (others.time and others.time.name == schema.names[v])]
    columns = [v for v in columns if not others.paths or v in others.paths.columns]
    places = timeline.entity, timeline.places
    guesses = [best_number_guess(schema.names[v], x[:, v], *places) for v in columns]
    if not columns:
        return None
    neighbors = Neighbors(others, columns, [*filter(None, guesses)], _bulk(x[:, columns]))
    return neighbors.fitted(x, timeline)


def _nats(errors: Cells) -> Cells:
    """Beyond those of the least spike, so that ordinary errors add no noise to a row's score."""
    squares = np.fmax(abs(errors), _SPIKE) ** 2
    return (_DEGREES + 1) / 2 * np.log((_DEGREES + squares) / (_DEGREES + _SPIKE**2))


def _bulk(x: Cells) -> Float[np.ndarray, "3 columns"]:
    """A column that mostly has one value has no ends."""
    low, middle, high = np.nanquantile(x, [1 - _LEVEL_OF_BULK, 0.5, _LEVEL_OF_BULK], axis=0)
    sides = np.array([middle - low, high - middle]) * _OF_A_NORMAL / ndtri(_LEVEL_OF_BULK)
    sides = np.where(sides.min(0) > 0, np.maximum(sides, sides.mean(0)), np.inf)
    return np.array([middle - sides[0], middle, middle + sides[1]])


def _scales(errors: Cells) -> Float[np.ndarray, " columns"]:
    """A column that hardly ever moves has a scale from the few times that it does."""
    sizes = np.nan_to_num(abs(errors)), ~np.isnan(errors)
    found = []
    for own in (each[known] for each, known in zip(sizes[0].T, sizes[1].T, strict=True)):
        usual = np.quantile(own, _LEVEL) / _OF_A_NORMAL if len(own) else 1
        found.append(max(usual, np.median(own[own > usual]) / 10) if (own > usual).any() else usual)
    return np.array(found).clip(1e-12)


def _restlessness(errors: Cells, timeline: Timeline) -> Cells:
    """How much larger than usual the errors are around each row. It is at least 1/2."""
    sizes = abs(errors[timeline.rows]) / _scales(errors)
    known, sizes = ~np.isnan(sizes), np.nan_to_num(sizes).clip(max=_SPIKE)
    usual = sizes.sum(0) / known.sum(0).clip(1) + 1e-12
    nearby = uniform_filter1d(np.where(known, sizes, usual), _WINDOW, axis=0) / usual
    found = np.empty(errors.shape)
    found[timeline.rows] = np.sqrt((1 + 3 * nearby**2) / 4)
    return found
