"""Choose the kind of a column of numbers, and the settings that keep its precision."""

from collections.abc import Sequence

import numpy as np

from cmjax.data.column import Column, Numbers, labelled
from cmjax.data.limits import check_categories
from cmjax.data.options import OVERRIDES, ReadOptions
from cmjax.data.spelling import number_label, tidy
from cmjax.data.wording import listing
from cmjax.errors import CmjaxError

_MOST_LEVELS = 10
_ROWS_PER_LEVEL = 10
_ROWS_PER_OUTLIER = 1000


def overrides(options: ReadOptions, names: Sequence[str]) -> dict[str, str]:
    """For each column that the user named, the option that named it."""
    chosen: dict[str, str] = {}
    for option in OVERRIDES:
        for given in map(tidy, getattr(options, option)):
            for name in [given] if given in names else map(tidy, given.split(",")):
                if name not in names:
                    raise CmjaxError(
                        f"--{option} names the column {name!r}, which the data does not have. "
                        f"Choose from {listing(names)}."
                    )
                if chosen.setdefault(name, option) != option:
                    raise CmjaxError(
                        f"Column {name!r} is under both --{chosen[name]} and --{option}. Keep one."
                    )
    return chosen


def column_of_numbers(name: str, numbers: Numbers, kind: str | None = None) -> Column:
    """Describe a column from its observed numbers. The kind is inferred unless given."""
    distinct, counts = np.unique(numbers, return_counts=True)
    fractions = distinct[distinct != np.floor(distinct)]
    if kind is None:
        levels = not fractions.size and _are_levels(distinct, counts)
        kind = "categorical" if levels else "continuous" if fractions.size else "integer"
    if kind == "categorical":
        check_categories(len(distinct), name)
        return labelled(name, tuple(map(number_label, distinct)))
    if kind == "integer" and fractions.size:
        raise CmjaxError(
            f"Column {name!r} holds {fractions[0]}, which is not whole. "
            "Use --continuous for it instead of --integer."
        )
    origin, nonnegative = _origin(numbers, whole=not fractions.size), bool(distinct[0] >= 0)
    outliers = len(numbers) // _ROWS_PER_OUTLIER
    low, high = np.sort(numbers)[[outliers, -1 - outliers]].tolist()
    if kind == "integer":
        return Column(name, "integer", (), origin, 0, nonnegative, (low, high))
    return Column(name, "continuous", (), origin, _decimals(distinct), nonnegative, (low, high))


def _are_levels(distinct: Numbers, counts: np.ndarray) -> bool:
    """Whether whole numbers are the few levels of a scale or a code, rather than amounts."""
    if distinct[0] >= 0 and distinct[-1] <= 1:
        return True
    # A value seen only once suggests that later rows hold others, which a category cannot take.
    well_seen = counts.min() > 1 and counts.sum() >= _ROWS_PER_LEVEL * len(distinct)
    adjacent = distinct[-1] - distinct[0] + 1 == len(distinct)
    return bool(well_seen and adjacent and 2 <= len(distinct) <= _MOST_LEVELS)


def _origin(numbers: Numbers, *, whole: bool) -> float:
    """A typical value, if float32 is too coarse that far from zero to tell the values apart."""
    low, middle, high = map(float, np.quantile(numbers, [0.1, 0.5, 0.9], method="lower"))
    spread = (high - low) or float(numbers.max()) - float(numbers.min())
    resolution = float(np.spacing(np.float32(abs(middle))))
    if whole:
        return middle if resolution > 1 and abs(middle) > spread else 0.0
    if spread == 0:
        return middle if resolution > 1e-4 else 0.0
    return middle if resolution > 1e-4 * spread else 0.0


def _decimals(distinct: Numbers) -> int:
    """The places that the data is written with, up to seven digits of its spread."""
    exact = distinct.astype(np.float64)
    low, high = np.quantile(exact, [0.1, 0.9])
    smallest = np.abs(exact[exact != 0]).min(initial=np.inf)
    finest = min(1e-7 * ((high - low) or abs(high) or 1.0), 1e-2 * smallest)
    most = int(np.clip(np.ceil(-np.log10(max(finest, 1e-60))), 2, 60))
    for places in range(most):
        if np.array_equal(exact.round(places).astype(distinct.dtype), distinct):
            return places or 2  # Whole numbers that were declared continuous.
    return most
