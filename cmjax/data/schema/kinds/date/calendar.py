"""Count only the moments that a column can hold, so that weekdays stay weekdays."""

from typing import NamedTuple

import numpy as np

from cmjax.data.column_cells import Numbers

# A moment is in microseconds from 1970, on the column's own clock.
SECOND = 10**6
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
_TICKS = (DAY, HOUR, MINUTE, SECOND, 1000, 1)
_WEEK = (0, 1, 2, 3, 4, 5, 6)
THURSDAY = 3  # The first day of 1970.
_BY_CHANCE = 0.01  # A larger one would close days on which a short column merely has no row.


class Calendar(NamedTuple):
    """Open days, each with `ticks` moments that lie `tick` apart from the time `opens`.

    Attributes:
        weekdays: The open ones, with 0 for Monday.
        monthly: If not 0, the one open day of each month. 31 is its last.
    """

    weekdays: tuple[int, ...] = _WEEK
    monthly: int = 0
    tick: int = DAY
    opens: int = 0
    ticks: int = 1

    @classmethod
    def of(cls, moments: Numbers) -> "Calendar":
        """The narrowest that holds the moments, and does not hold them by chance."""
        days, times = (np.unique(part).astype(int) for part in np.divmod(moments, DAY))
        tick = next(tick for tick in _TICKS if not (times % tick).any())
        hours = max(tick, HOUR)
        opens, closes = int(times[0] // hours * hours), int((times[-1] // hours + 1) * hours)
        if ((closes - opens) / DAY) ** len(np.unique(moments)) > _BY_CHANCE:
            opens, closes = 0, DAY
        daily = cls(tick=tick, opens=opens, ticks=(closes - opens) // tick)
        first = days[0].astype("M8[D]")
        for day in (int((first - first.astype("M8[M]")).astype(int)) + 1, 31):
            monthly = daily._replace(monthly=day)
            if len(days) > 2 and (monthly._day(monthly._days_before(days)) == days).all():
                return monthly
        weekdays = tuple(np.unique((days + THURSDAY) % 7).tolist())
        is_sure = (len(weekdays) / 7) ** (len(days) - 1) < _BY_CHANCE
        return daily._replace(weekdays=weekdays) if is_sure else daily

    def counts(self, moments: Numbers) -> Numbers:
        """Whole for an open moment, and between its two neighbors for another. NaN stays NaN."""
        days, times = np.divmod(np.nan_to_num(moments), DAY)
        before = self._days_before(days.astype(int))
        within = ((times - self.opens) / self.tick).clip(-0.5, self.ticks - 0.5)
        counts = before * float(self.ticks) + np.where(self._day(before) == days, within, -0.5)
        return np.where(np.isnan(moments), np.nan, counts)

    def moments(self, counts: Numbers) -> Numbers:
        before, within = np.divmod(np.rint(np.nan_to_num(counts)), self.ticks)
        moments = self._day(before.astype(int)) * float(DAY) + self.opens + within * self.tick
        return np.where(np.isnan(counts), np.nan, moments)

    def _days_before(self, days: np.ndarray) -> np.ndarray:
        if self.monthly:
            months = days.astype("M8[D]").astype("M8[M]").astype(int)
            return months + (days > self._day(months))
        weeks, weekdays = np.divmod(days + THURSDAY, 7)
        return weeks * len(self.weekdays) + np.searchsorted(self.weekdays, weekdays)

    def _day(self, before: np.ndarray) -> np.ndarray:
        if self.monthly:
            start, end = ((before + n).astype("M8[M]").astype("M8[D]").astype(int) for n in (0, 1))
            return np.minimum(start + self.monthly, end) - 1
        weeks, places = np.divmod(before, len(self.weekdays))
        return 7 * weeks + np.array(self.weekdays)[places] - THURSDAY
