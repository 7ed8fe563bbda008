"""Between instants and the readings of a clock. Both are in microseconds from 1970.

A zone is a name such as `Europe/Vienna`, or a fixed offset such as `+05:30`.
"""

import re
import zoneinfo
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

from cmjax.data.column_cells import Numbers
from cmjax.data.schema.kinds.date.calendar import DAY, MINUTE

# Many zones have agreed for decades. Of those, a well-known one is the likeliest to be meant.
_USUAL_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
    "Australia/Sydney",
)
_YEARS_1700_TO_2200 = -98_615.0 * DAY, 84_006.0 * DAY  # Every version of pandas takes these.
_PROBED_CELLS = 20


@cache
def offset_of(written: str) -> float:
    """How far a zone such as `Z`, `+01` or `-0530` is ahead of UTC. NaN if it is empty."""
    if not (match := re.search(r"([+-])(\d\d):?(\d\d)?", written)):
        return 0.0 if written else np.nan
    sign, hours, minutes = match.groups("0")
    return float(f"{sign}{60 * int(hours) + int(minutes)}") * MINUTE


def spell_offset(offset: float, like: str = "+00:00") -> str:
    hours, minutes = divmod(round(abs(offset) / MINUTE), 60)
    start = f"{' ' if like.startswith(' ') else ''}{'-' if offset < 0 else '+'}{hours:02}"
    if re.search(r"\d{4}", like):
        return f"{start}{minutes:02}"
    return start if re.fullmatch(r" ?[+-]\d\d", like) and not minutes else f"{start}:{minutes:02}"


def offsets_at(instants: Numbers, zone: str) -> Numbers:
    import pandas as pd

    stamps = pd.DatetimeIndex(np.nan_to_num(instants).clip(*_YEARS_1700_TO_2200).astype("M8[us]"))
    readings = stamps.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray((readings - stamps) / pd.Timedelta(microseconds=1))


def readings_at(instants: Numbers, zone: str) -> Numbers:
    return instants + offsets_at(instants, zone)


def instants_of(readings: Numbers, zone: str, *, latest: bool = False) -> Numbers:
    """A change of the clocks repeats an hour, or skips one. A skipped reading is moved on."""
    before, after = (readings - offsets_at(readings + days * DAY, zone) for days in (-1, 1))
    is_before, is_after = (readings_at(each, zone) == readings for each in (before, after))
    return np.where(is_after & (latest | ~is_before), after, before)


def zone_with(instants: Numbers, offsets: Numbers) -> str:
    """A zone that explains why the offsets differ, if there is one."""
    known = ~np.isnan(instants + offsets)
    instants, offsets = instants[known], offsets[known]
    if len(np.unique(offsets)) < 2:
        return ""
    some = slice(None, None, 1 + len(instants) // _PROBED_CELLS)
    probes = list(zip(instants[some].clip(*_YEARS_1700_TO_2200), offsets[some], strict=True))
    for zone in (*_USUAL_ZONES, *sorted(z for z in zoneinfo.available_timezones() if "/" in z)):
        is_likely = all(_offset_at(instant, zone) == offset for instant, offset in probes)
        if is_likely and (offsets_at(instants, zone) == offsets).all():
            return zone
    return ""


def _offset_at(instant: float, zone: str) -> float:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=instant)
    offset = moment.astimezone(zoneinfo.ZoneInfo(zone)).utcoffset() or timedelta()
    return offset / timedelta(microseconds=1)
