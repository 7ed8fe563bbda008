"""Covariates that guess a cell from the same column in the entity's other rows.

A guess never sees the cell itself, so a model learns how to weigh it against the rest of the row.
Rows have the `places` of a `Timeline`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from cmjax.core.learning.dependence import Agreement, Codes, codes_of
from cmjax.data import Column
from cmjax.data.column_cells import Numbers
from cmjax.tables.helpers.covariates import Covariate, is_predictive
from cmjax.tables.variables import ENTITY, TIME, NamedColumns, RowNumbers

_NAME = "({} in other rows)"
_FEWEST_PAIRS = 10
_MOST_UNEXPLAINED = 0.5  # Of a label, by the one in the row before.
_LEAST_REACH = 3  # Steps.
_WEIGHTS_OF_LINE = (0, 0.25, 0.5, 0.75, 1)  # Those that are tried.


class NumberGuess(NamedTuple):
    """The mean of the entity's other rows, mixed with the line through the two nearest.

    Attributes:
        center, pseudocount: That mean is shrunk towards the column's, as if by so many more rows.
        step: The usual change from one row to the next.
        weight_of_line: From 0 for the mean alone, to 1 for the line alone.
    """

    name: str
    center: float
    pseudocount: float
    step: float
    weight_of_line: float = 0.0

    @property
    def covariate(self) -> Covariate:
        return Covariate(_NAME.format(self.name), self.read)

    def read(self, known: NamedColumns) -> Numbers:
        """NaN where no other row has the cell."""
        cells, entity, places = known[self.name], known[ENTITY], known[TIME]
        is_known = ~np.isnan(cells)
        deviations = np.where(is_known, cells - self.center, 0)
        counts = np.bincount(entity, is_known)[entity] - is_known
        sums = np.bincount(entity, deviations)[entity] - deviations
        means = self.center + sums / np.maximum(counts + self.pseudocount, 1)
        return means + self.weight_of_line * (on_line(cells, entity, places, self.step) - means)


def find_guess(column: Column, cells: Numbers, entity: Codes, places: Numbers) -> Covariate | None:
    """The best guess of a column, unless the other rows tell too little."""
    codes, before = codes_of(cells), _neighbors(cells, entity, places)[0]
    agreement = Agreement.of(codes, np.where(before < 0, -1, codes[before]))
    if agreement.pairs < _FEWEST_PAIRS:
        return None
    if column.states:
        is_telling = agreement.unexplained < _MOST_UNEXPLAINED
        changes = np.mean((codes != codes[before])[(codes >= 0) & (before >= 0)])
        reach = max(1 / (changes + 1e-9), _LEAST_REACH)
        return label_covariate(column.name, column.states, reach) if is_telling else None
    guess = best_number_guess(column.name, cells, entity, places)
    return guess.covariate if guess else None


def label_covariate(name: str, states: int, reach: float = np.inf) -> Covariate:
    """A label is guessed to be that of the nearest row, within the steps that a label lasts."""
    return Covariate(_NAME.format(name), partial(_nearest_label, name, reach=reach), states)


def nearest(cells: Numbers, entity: Codes, places: Numbers) -> Numbers:
    """For each row, the cell of the entity's nearest other row that has one."""
    before, after = _neighbors(cells, entity, places)
    takes_after = (before < 0) | (_at(places, after) - places < places - places[before])
    return _at(cells, np.where(takes_after, after, before))


def _nearest_label(name: str, known: NamedColumns, reach: float = np.inf) -> Numbers:
    cells, entity, places = known[name], known[ENTITY], known[TIME]
    distances = abs(nearest(np.where(np.isnan(cells), np.nan, places), entity, places) - places)
    return np.where(distances <= reach, nearest(cells, entity, places), np.nan)


def best_number_guess(
    name: str, cells: Numbers, entity: Codes, places: Numbers
) -> NumberGuess | None:
    before = _neighbors(cells, entity, places)[0]
    has_both = ~np.isnan(cells + _at(cells, before))
    if has_both.sum() < _FEWEST_PAIRS:
        return None
    changes = (cells - cells[before])[has_both]
    within, total = np.mean(changes**2) / 2, np.nanvar(cells)
    between = max(total - within, 0.05 * total, 1e-30)
    step = np.median(changes / (places - places[before])[has_both])
    guess = NumberGuess(name, float(np.nanmean(cells)), float(within / between), float(step))

    known = {name: cells, ENTITY: entity, TIME: places}
    mean, line = guess.read(known), guess._replace(weight_of_line=1).read(known)
    rows = ~np.isnan(cells + line)
    with np.errstate(all="ignore"):
        mixed = (mean + weight * (line - mean) for weight in _WEIGHTS_OF_LINE)
        correlations = np.nan_to_num([np.corrcoef(cells[rows], each[rows])[0, 1] for each in mixed])
    if not is_predictive(correlations.max(), rows.sum()):
        return None
    return guess._replace(weight_of_line=_WEIGHTS_OF_LINE[correlations.argmax()])


def on_line(cells: Numbers, entity: Codes, places: Numbers, step: float = 0.0) -> Numbers:
    """On the line through the two neighbors, or the usual steps away from the only one."""
    before, after = _neighbors(cells, entity, places)
    first, last = _at(cells, before), _at(cells, after)
    since, until = places - _at(places, before), _at(places, after) - places
    one_sided = np.where(before < 0, last - step * until, first + step * since)
    between = (first * until + last * since) / (since + until)
    return np.where(np.isnan(between), one_sided, between)


def _neighbors(cells: Numbers, entity: Codes, places: Numbers) -> tuple[RowNumbers, RowNumbers]:
    """For each row, the entity's nearest row with a cell before it, and after it, or -1."""
    order = places.argsort(kind="stable")
    return _last_known(cells, entity, order), _last_known(cells, entity, order[::-1])


def _last_known(cells: Numbers, entity: Codes, order: RowNumbers) -> RowNumbers:
    known_places = np.where(np.isnan(cells[order]), -1, np.arange(len(order)))
    previous = np.r_[-1, np.maximum.accumulate(known_places)[:-1]]
    is_same_entity = (previous >= 0) & (entity[order[previous]] == entity[order])
    found = np.empty_like(order)
    found[order] = np.where(is_same_entity, order[previous], -1)
    return found


def _at(values: np.ndarray, rows: RowNumbers) -> Numbers:
    return np.where(rows < 0, np.nan, values[rows])
