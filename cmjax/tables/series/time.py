"""Find what puts a table's rows in order: a column of dates, a counter, or the file itself."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cmjax.data import headers
from cmjax.data.column_cells import Numbers
from cmjax.data.notation import tidy
from cmjax.data.notices import suggestion
from cmjax.errors import CmjaxError
from cmjax.tables.entities import personal
from cmjax.tables.entities.counting import Key, entity_of_rows
from cmjax.tables.entities.personal import Personal
from cmjax.tables.entities.real_columns import Codes, RealColumn
from cmjax.tables.entities.traits import is_counter
from cmjax.tables.series.clocks import clock_of, is_a_time_of_day, periods_in, runs_with
from cmjax.tables.series.evidence import Evidence
from cmjax.tables.series.powers import tamed
from cmjax.tables.series.timeline import LONG, Timeline

ROWS, NONE = "rows", "none"  # What --time takes beside a column.

_MOST_CANDIDATES = 6
_MOST_ROWS_AT_A_TIME = 3  # On average, within an entity.
_NEARLY_ALL = 0.95
_AS_GOOD = 0.003  # In the likeness of neighbors. The earlier candidate then wins.
MISTYPED = 0.005  # The share of the times that may lie far from all others.


class Time(NamedTuple):
    """What orders the rows.

    Attributes:
        name: The column, or None for the file's order.
        key: The column that tells the histories apart, unless there is only one.
        is_said: Whether the user chose it.
    """

    name: str | None
    key: str | None
    reason: str
    is_said: bool = False

    def __str__(self) -> str:
        order = "the order of the rows" if self.name is None else repr(self.name)
        within = f", for each value of {self.key!r}" if self.key else ""
        return f"Time: {order}{within} ({self.reason})."

    @property
    def spelled(self) -> str:
        """As --time takes it."""
        return self.name or ROWS

    def timeline(self, columns: Sequence[RealColumn]) -> Timeline:
        by_name, rows = {each.name: each for each in columns}, len(columns[0].codes)
        entity = entity_of_rows(by_name[self.key].codes) if self.key else np.zeros(rows, int)
        if self.name is None:
            return Timeline.as_filed(entity)
        return _by_column(by_name[self.name], entity)

    def timeline_of_other(self, columns: Sequence[RealColumn]) -> Timeline | None:
        """In a later table, unless it lacks the columns, or its rows may be in any order."""
        usable = {c.name for c in columns if c.name != self.name or clock_of(c)}
        if not usable.issuperset(filter(None, (self.name, self.key))):
            return None
        timeline = self.timeline(columns)
        is_sure = self.is_said or self.name or self.key
        return timeline if is_sure or _holds(self, columns, timeline) else None


def on_time(time: Time, periods: Sequence[int] = ()) -> str:
    cycles = f" Cycles: {' and '.join(f'{each:,}' for each in periods)} steps." if periods else ""
    remedy = "" if time.is_said else " If that is wrong, give --time COLUMN, rows or none."
    return f"{time}{cycles}{remedy}"


def find_time(columns: Sequence[RealColumn], key: Key | None, chosen: str | None) -> Time | None:
    """The time, if any. `chosen` is what --time says, which wins over the metadata.

    In a table without a key, a column of labels can tell several series apart.
    """
    reason = "as --time says"
    if chosen is None:
        chosen, reason = columns[0].cells.table.metadata.time, "as the metadata says"
    if chosen is not None:
        return _named(columns, key, tidy(str(chosen)), reason)
    if not key and len(columns[0].codes) < LONG:
        return None
    found = []
    for time in _candidates(columns, key):
        timeline = time.timeline(columns)
        is_filed = (timeline.rows == Timeline.as_filed(timeline.entity).rows).all()
        is_sure = time.reason == _DATES or (time.name and (is_filed or timeline.is_regular))
        if (key and is_sure) or _holds(time, columns, timeline):
            found.append((Evidence(columns, timeline).likeness, time))
    best = max((likeness for likeness, _ in found), default=0)
    return next((time for likeness, time in found if likeness >= best - _AS_GOOD), None)


def _holds(time: Time, columns: Sequence[RealColumn], timeline: Timeline) -> bool:
    """A calendar needs only clear evidence. Other orders are often a mere sorting."""
    evidence = Evidence(columns, timeline)
    named = [c for c in columns if c.holds_words and 2 * c.distinct > len(c.codes)]
    if any(personal.what_is_personal(each) == Personal.NAMES for each in named):
        return False  # Each row is another person, such as a year's winner.
    if time.name and time.reason != _COUNTS:
        return evidence.is_strong or (timeline.is_regular and evidence.is_clear)
    if _are_dated(columns, timeline):
        return evidence.is_clear
    # Rows that each have a name are things, such as cars.
    are_things = any(not (clock_of(each) or headers.names_a_time(each.name)) for each in named)
    return evidence.is_strong and not are_things and not evidence.is_sorted_in_groups


def _are_dated(columns: Sequence[RealColumn], timeline: Timeline) -> bool:
    """Whether columns such as a month and a day together tell the rows of a history apart."""
    parts = [each.codes for each in columns if runs_with(each, timeline)]
    if len(parts) < 2:
        return False
    codes = np.column_stack(parts)[timeline.rows]
    moves_on = (codes[1:] != codes[:-1]).any(1)[timeline.is_later[1:]]
    return bool(len(moves_on) and moves_on.mean() >= _NEARLY_ALL)


_DATES, _NAMED, _COUNTS = "it holds dates", "its name says so", "it counts the rows"


def _named(columns: Sequence[RealColumn], key: Key | None, name: str, reason: str) -> Time | None:
    by_name = {column.name: column for column in columns}
    if name in (NONE, ROWS):
        return (
            Time(None, key.name if key else _stacking(columns), reason, True)
            if name == ROWS
            else None
        )
    if name not in by_name:
        raise CmjaxError(
            f"--time names the column {name!r}, which the data does not have. "
            f"{suggestion(name, [ROWS, NONE, *by_name])}"
        )
    if not clock_of(by_name[name]):
        raise CmjaxError(
            f"Column {name!r} cannot order the rows, since it has no dates or numbers that differ. "
            "If the file is in the order of time, give --time rows."
        )
    split = key.name if key else _splitting(by_name[name], columns)
    return Time(name, split, reason, True)


def _candidates(columns: Sequence[RealColumn], key: Key | None) -> Iterator[Time]:
    """Dates first, and the file's order last."""
    reasons = {c: why for c in columns if not (key and c.name == key.name) and (why := _reason(c))}
    ranked = sorted(
        reasons, key=lambda c: ([_DATES, _NAMED, _COUNTS].index(reasons[c]), -c.distinct)
    )
    for column in ranked[:_MOST_CANDIDATES]:
        split = key.name if key else _splitting(column, columns)
        entity = next((each.codes for each in columns if each.name == split), None)
        times = _distinct_pairs(column.codes, entity)
        rows_at_a_time = len(column.codes) / times
        if key and key.entity.max() + 1 == times:
            continue  # It is the entity's own.
        if rows_at_a_time <= (
            _MOST_ROWS_AT_A_TIME if reasons[column] == _DATES else 1 / _NEARLY_ALL
        ):
            yield Time(column.name, split, reasons[column])
    yield Time(None, key.name if key else _stacking(columns), "neighbors predict each other")


def _reason(column: RealColumn) -> str | None:
    if column.asked == "exclude" or column.distinct < 2 or personal.has_birth_header(column):
        return None
    if column.holds_dates or periods_in(column) is not None:
        # Times of day make no order across days.
        return None if is_a_time_of_day(column) and not _is_sorted(column) else _DATES
    if column.holds_numbers and headers.names_a_time(column.name):
        return _NAMED
    is_unique = column.distinct == len(column.codes)
    return _COUNTS if is_unique and is_counter(column) else None


def _is_sorted(column: RealColumn) -> bool:
    return column.amounts is not None and not (np.diff(column.amounts) < 0).any()


def _stacking(columns: Sequence[RealColumn]) -> str | None:
    """The labels of long series that stand one below the other, each about as long."""
    for each in (c for c in columns if c.holds_words and not headers.names_a_time(c.name)):
        is_in_blocks = 1 < each.distinct == np.count_nonzero(np.diff(each.codes)) + 1
        if is_in_blocks and each.counts.min() >= max(LONG, 0.8 * each.counts.max()):
            return each.name
    return None


def _splitting(time: RealColumn, columns: Sequence[RealColumn]) -> str | None:
    """The labels, such as three airports, each of which has a long series of those times."""
    rows = len(time.codes)
    if time.distinct >= _NEARLY_ALL * rows:
        return None
    few = (each for each in columns if each is not time and 1 < each.distinct <= rows / LONG)
    for each in sorted(few, key=lambda each: (not each.holds_words, each.distinct)):
        has_most_times = 2 * rows >= each.distinct * time.distinct
        is_unique = has_most_times and _distinct_pairs(time.codes, each.codes) >= _NEARLY_ALL * rows
        if is_unique and not headers.names_a_time(each.name):
            return each.name
    return None


def _distinct_pairs(codes: Codes, others: Codes | None) -> int:
    """Each gap among the `codes` counts as a value of its own."""
    pairs = codes if others is None else codes + (others + 1) * np.int64(len(codes))
    return len(np.unique(pairs[codes >= 0])) + int(np.count_nonzero(codes < 0))


def _by_column(column: RealColumn, entity: Codes) -> Timeline:
    clock = clock_of(column)
    assert clock
    moments, hour = tamed(clock.moments, MISTYPED), clock.hour
    filed = entity.argsort(kind="stable")
    known = filed[~np.isnan(moments[filed])]
    steps = np.diff(moments[known])[np.diff(entity[known]) == 0]
    if len(steps) and max(np.mean(steps >= 0), np.mean(steps <= 0)) >= _NEARLY_ALL:
        # In a sorted file, a row's place tells its time.
        forwards = filed if np.mean(steps >= 0) >= _NEARLY_ALL else filed[::-1]
        moments[forwards] = _mended(moments[forwards], entity[forwards], hour)
    if np.isnan(moments).any() and len(entity) < LONG * (entity.max() + 1):
        # The rows of a short history tell much about each other, even in a doubtful order.
        moments = _from_adjacent_rows(moments, entity)
    # Any other row without a time stands alone.
    entity = entity_of_rows(np.where(np.isnan(moments), -1, entity))
    return Timeline.of(entity, np.nan_to_num(moments), clock.periods, clock.unit)


def _from_adjacent_rows(moments: Numbers, entity: Codes) -> Numbers:
    """A gap takes the time of the entity's row before it in the file, or else after it, or 0."""
    import pandas as pd

    filled = pd.Series(moments).groupby(entity).ffill().groupby(entity).bfill()
    return np.nan_to_num(filled.to_numpy())


def _mended(moments: Numbers, entity: Codes, hour: float) -> Numbers:
    """With gaps interpolated, and with the hour that summer time repeats after the first."""
    import pandas as pd

    cells = pd.Series(moments)
    if cells.hasnans:
        before, after = cells.groupby(entity).ffill(), cells.groupby(entity).bfill()
        cells = cells.interpolate().where(before.notna() & after.notna())
    latest = cells.groupby(entity).cummax()
    is_repeated = pd.DataFrame({"entity": entity, "moment": cells}).duplicated()
    return np.where(is_repeated & (latest - cells <= hour), latest, cells)
