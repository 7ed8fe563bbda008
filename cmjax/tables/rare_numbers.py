"""Numbers that few entities share are moved a little, and a column's ends are rounded."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cmjax.data.column_cells import Numbers
from cmjax.rarity import COMMON
from cmjax.tables.entities.real_columns import Codes

Distinct = Float[np.ndarray, " distinct"]  # In ascending order.

_NEIGHBORS = 2  # On each side. A model's bins hold more values than that, so it loses little.


class Bounds(NamedTuple):
    """A column's least and greatest value. Those that few entities share are rounded.

    Attributes:
        inner: Rounded inwards. Models learn and draw within these, so rows stay in the real range.
        outer: Rounded outwards, to state the range.
    """

    inner: Float[np.ndarray, " 2"]
    outer: Float[np.ndarray, " 2"]


def bounds(values: Numbers, people: Sequence[Codes], common: Distinct, spacing: float) -> Bounds:
    """The ends of values on a grid of that `spacing`. An end that is `common` is not rounded.

    `people` has each way to tell whose a value is.
    """
    known = ~np.isnan(values)
    values, people = values[known], [each[known] for each in people]
    low, high = (
        side * _upper_end(side * values, people, side * common, spacing) for side in (-1, 1)
    )
    inner, outer = np.transpose([low, high])
    # They cross only where the whole range is a few grid points, which tell nobody apart.
    return Bounds(inner if inner[0] <= inner[1] else np.r_[values.min(), values.max()], outer)


def moved(
    values: Numbers, distinct: Distinct, ends: Bounds, spacing: float, random: np.random.Generator
) -> Numbers:
    """Each value moved to a random other grid point, no farther off than its neighbors lie."""
    padded = np.r_[[ends.outer[0]] * _NEIGHBORS, distinct, [ends.outer[1]] * _NEIGHBORS]
    places = distinct.searchsorted(values).clip(max=len(distinct) - 1) + _NEIGHBORS
    room = np.minimum(values - padded[places - _NEIGHBORS], padded[places + _NEIGHBORS] - values)
    steps = 1 + np.floor(random.random(len(values)) * np.rint(room / spacing))
    return (values + random.choice([-1, 1], len(values)) * steps * spacing).clip(*ends.inner)


def round_below(size: float) -> float:
    """The greatest of ... 0.5, 1, 2, 5, 10 ... that does not exceed `size`."""
    power = 10.0 ** np.floor(np.log10(size))
    return float(max(n for n in (1, 2, 5) if n * power <= size * (1 + 1e-9)) * power)


def _upper_end(
    values: Numbers, people: Sequence[Codes], common: Distinct, spacing: float
) -> Float[np.ndarray, " 2"]:
    """Round numbers just below and just above the greatest value."""
    top, greatest_common = values.max(), common.max(initial=-np.inf)
    if top == greatest_common:
        return np.array([top, top])
    # The farther the top entities lie apart, the more their values say, and the coarser the unit.
    spread = max(np.ptp(_top_maxima(values, entity)) for entity in people)
    unit = round_below(max(spread / 3, 2 * spacing))
    units = np.round(top / unit, 6)
    below, above = (np.ceil(units) - 1) * unit, (np.floor(units) + 1) * unit
    on_grid = top - np.ceil(np.round((top - below) / spacing, 3)) * spacing
    return np.array([max(on_grid, greatest_common), min(above, 0) if top <= 0 else above])


def _top_maxima(values: Numbers, entity: Codes) -> Numbers:
    maxima = np.full(entity.max() + 1, -np.inf)
    np.maximum.at(maxima, entity, values)
    return np.sort(maxima[maxima > -np.inf])[-COMMON:]
