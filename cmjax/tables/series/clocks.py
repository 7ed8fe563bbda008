"""Columns that tell the time: their cells as moments, and whether they run with the rows."""

import calendar
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmjax.data import headers
from cmjax.data.column_cells import Numbers
from cmjax.data.schema.kinds.date.calendar import DAY, HOUR
from cmjax.tables.entities import personal
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.series.timeline import Timeline

_MONTHS = [name.casefold() for name in calendar.month_abbr[1:]]
_NAMES = "|".join(name.casefold() for name in (*calendar.month_name[1:], *_MONTHS))
_PART = rf"(?P<part>[qmw]\d\d?|{_NAMES})"
_YEAR = r"(?P<year>(1[6-9]|20)\d\d)"
_PERIODS = re.compile(rf"{_YEAR}[ :/-]?{_PART}"), re.compile(rf"{_PART}[ :/-]?{_YEAR}")
_PER_YEAR = {"q": 4, "m": 12, "w": 365.25 / 7}
_MOSTLY = 0.7  # Of a clock's changes, since it also comes round again.
_NEARLY_ALL = 0.9
_FEWEST_IN_RUN = 5  # Rows, of a label that never comes again.


class Clock(NamedTuple):
    """A column's cells as numbers, and in the same unit its calendar's periods and an hour.

    Attributes:
        unit: What 1 stands for, so that the steps of two tables compare.
    """

    moments: Numbers
    periods: tuple[float, ...] = ()
    hour: float = 0
    unit: float = 1


def clock_of(column: RealColumn) -> Clock | None:
    """Of dates, of numbers, and of periods such as `2019 Q3`."""
    if column.amounts is None or column.distinct < 2:
        return None if (years := periods_in(column)) is None else Clock(years, (1.0,))
    moments = column.amounts.astype(float)
    if not (dates := column.dates):
        are_years = headers.YEARS[0] < np.nanmin(moments) < np.nanmax(moments) < headers.YEARS[1]
        return Clock(moments, (1.0,) if are_years else ())
    weekdays, monthly, tick, _, ticks = dates.calendar
    if dates.clock and tick < DAY and len(weekdays) * ticks * tick == 7 * DAY:
        moments = replace(dates, zone="UTC").encode(column.cells)[0]  # It has no summer time.
    if monthly:
        return Clock(moments, (12.0 * ticks,), unit=30 * tick)
    week = len(weekdays) * ticks
    unit = 7 * tick if len(weekdays) == 1 else tick
    return Clock(moments, (ticks, week, week * 365.25 / 7), HOUR // tick, unit)


def periods_in(column: RealColumn) -> Numbers | None:
    """In years, if each cell is a year with a quarter, a month or a week."""
    if not column.holds_words:
        return None
    years = []
    for word in map(str.casefold, column.words):
        if not (found := _PERIODS[0].fullmatch(word) or _PERIODS[1].fullmatch(word)):
            return None
        part = found["part"]
        if part[:3] in _MONTHS:
            part = f"m{_MONTHS.index(part[:3]) + 1}"
        years.append(int(found["year"]) + (int(part[1:]) - 1) / _PER_YEAR[part[0]])
    return np.r_[years, np.nan][column.codes]


def is_a_time_of_day(column: RealColumn) -> bool:
    return bool(column.dates and not re.search("%[YyN]", column.dates.spelling))


def counts_the_rows(column: RealColumn, timeline: Timeline) -> bool:
    if not column.holds_whole_numbers:
        return False
    steps = np.diff(column.cells.numbers[timeline.rows].astype(float))
    return bool((steps[timeline.is_later[1:]] == 1).all())


def runs_with(column: RealColumn, timeline: Timeline) -> bool:
    """Whether it holds dates or is named as a time, and moves on evenly along the timeline."""
    is_named = headers.names_a_time(column.name)
    if not (is_named or column.holds_dates or periods_in(column) is not None):
        return False
    codes = column.codes[timeline.rows]
    changes = timeline.is_later & (codes != np.roll(codes, 1))
    if (codes < 0).any() or not changes.any() or personal.has_birth_header(column):
        return False
    if clock := clock_of(column):
        steps = np.diff(clock.moments[timeline.rows], prepend=np.nan)[changes]
        return bool(np.mean(abs(steps - np.median(steps)) <= 0.2 * abs(np.median(steps))) > _MOSTLY)
    pairs, counts = np.unique(np.c_[np.roll(codes, 1), codes][changes], axis=0, return_counts=True)
    commonest = np.zeros(column.distinct)
    np.maximum.at(commonest, pairs[:, 0], counts)
    has_successors = commonest.sum() >= _NEARLY_ALL * changes.sum()
    return bool(has_successors and column.counts.mean() >= _FEWEST_IN_RUN)
