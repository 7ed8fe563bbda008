"""A column of dates, times or durations: how it is encoded, and written as it came."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmjax.data.column_cells import Cells, Mask, Numbers
from cmjax.data.notation import tidy
from cmjax.data.notices import quoted
from cmjax.data.schema.column import Column
from cmjax.data.schema.kinds.date import zones
from cmjax.data.schema.kinds.date.calendar import DAY, Calendar
from cmjax.data.schema.kinds.date.spelling import (
    STRPTIME_FIRST_YEAR,
    is_of_durations,
    offsets_in,
    read_words,
    spell,
    split_spelling,
)
from cmjax.errors import CmjaxError

_FORMS = {
    "datetime": datetime.datetime,
    "date": datetime.date,
    "time": datetime.time,
    "duration": datetime.timedelta,
    "number": int | float | np.number,
}
_YEARS_1_TO_9999 = np.array([-719_162.0, 2_932_896.0]) * DAY
_NAMES_OF_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")


@dataclass(frozen=True)
class DateColumn(Column):
    """A moment is encoded as its count on the `calendar`, less `origin`. Its number is in days.

    Attributes:
        form: The type of a decoded cell: `text`, or one of `_FORMS`.
        zone: The time zone of a `datetime`, or the one whose offsets the text has in turn.
        first_year: Of the hundred that a year of two digits can be.
    """

    KINDS = ("date",)

    calendar: Calendar = Calendar()  # noqa: RUF009
    spelling: str = "%Y-%m-%d"
    form: str = "text"
    zone: str = ""
    first_year: int = STRPTIME_FIRST_YEAR

    def __post_init__(self) -> None:
        object.__setattr__(self, "calendar", Calendar(*self.calendar))  # It is saved as a list.

    @property
    def support(self) -> str:
        weekdays, monthly, *_ = self.calendar
        middle, days = self.spelled(np.zeros(1))[0], ", ".join(_NAMES_OF_DAYS[d] for d in weekdays)
        limit = f", on {days}" if len(weekdays) < 7 else ""
        limit = ", one in each month" if monthly else limit
        return f"{'durations' if self.holds_durations else 'dates'} such as {middle}{limit}"

    @property
    def holds_durations(self) -> bool:
        return self.form == "duration" or is_of_durations(self.spelling)

    @property
    def clock(self) -> str:
        """The zone in which its moments are counted, if it is known."""
        written = split_spelling(self.spelling)[1]
        return self.zone or (written and zones.spell_offset(zones.offset_of(written)))

    def encode(self, cells: Cells) -> tuple[Numbers, Mask]:
        if cells.table.is_array and not self.spelling.startswith("%Y%m"):
            return self.encode_numbers(cells.numbers.astype(float)), cells.number_gaps
        moments, gaps = self.moments_in(cells)
        return self.calendar.counts(moments) - self.origin, gaps

    def encode_numbers(self, numbers: Numbers) -> Numbers:
        return self.calendar.counts(np.rint(numbers * DAY)) - self.origin

    def encode_value(self, text: str) -> float:
        words = [tidy(str(text))]
        moments = self._read(words)
        if np.isnan(moments[0]):
            raise CmjaxError(
                f"Column {self.name!r} cannot be {quoted(words[0])}. It takes {self.support}."
            )
        return float(self.calendar.counts(moments)[0] - self.origin)

    def moments_in(self, cells: Cells) -> tuple[Numbers, Mask]:
        """The moment in each cell or NaN, and which cells are gaps."""
        import pyarrow as pa

        if cells.series.dtype.kind not in "mM":
            words, indices = cells.words
            gaps = np.array([word in cells.label_gap_words for word in words])[indices]
            gaps |= cells.number_gaps
            return np.where(gaps, np.nan, self._read(words)[indices]), gaps
        stamps = pa.array(cells.series, from_pandas=True)
        unit = pa.duration("us") if cells.series.dtype.kind == "m" else pa.timestamp("us")
        counts = stamps.cast(unit, safe=False).cast(pa.int64()).cast(pa.float64(), safe=False)
        moments, gaps = np.asarray(counts), cells.series.isna().to_numpy()
        if own := zone_of(cells):
            return zones.readings_at(moments, self.clock or own), gaps
        return moments, gaps

    def decode_numbers(self, values: Numbers) -> Numbers:
        return self._decode_moments(values) / DAY

    def decode(self, values: Numbers) -> np.ndarray:
        stamps = self.decode_for_frame(values)
        return np.where(np.isnan(values), np.array(None), stamps.to_numpy(object))

    def decode_for_frame(self, values: Numbers) -> Any:
        import pandas as pd

        if self.form in ("text", "number"):
            texts = pd.Series(self.spelled(values))
            whole = "Int64" if texts.hasnans else "int64"
            return texts if self.form == "text" else pd.to_numeric(texts).astype(whole)
        unit = "m8[us]" if self.form == "duration" else "M8[us]"
        moments = self._decode_moments(values)
        if self.clock and self.form == "datetime":
            instants = pd.Series(zones.instants_of(moments, self.clock).astype(unit))
            return instants.dt.tz_localize("UTC").dt.tz_convert(self.clock)
        stamps = pd.Series(moments.astype(unit))
        return getattr(stamps.dt, self.form) if self.form in ("date", "time") else stamps

    def decode_as_text(self, values: Numbers, like: Cells) -> list[str]:
        return self.spelled(values).tolist()

    def decode_like(self, values: Numbers, like: Cells) -> list[Any]:
        """In the type that a table's own cells have."""
        form = form_of(like) or self.form
        spelling = self.spelling if form != "number" or self.form == form else "%Y%m%d"
        zone, cells = self.clock or zone_of(like), like.series.dropna()
        if form == "datetime" and not zone_of(like) and not any(map(_has_zone, cells[:1])):
            spelling, zone = split_spelling(spelling)[0], ""
        return replace(self, form=form, spelling=spelling, zone=zone).decode(values).tolist()

    def spelled(self, values: Numbers) -> np.ndarray:
        if self.form == "duration":
            return self.decode(values).astype(str).astype(object)
        moments, (fields, written) = self._decode_moments(values), split_spelling(self.spelling)
        if not (written and "/" in self.zone):
            return spell(moments, self.spelling)
        instants, known = zones.instants_of(moments, self.zone), ~np.isnan(moments)
        offsets = zones.offsets_at(instants, self.zone)
        texts = spell(instants + offsets, fields)
        texts[known] += np.array([zones.spell_offset(o, written) for o in offsets[known]], object)
        return texts

    def _read(self, words: list[str]) -> Numbers:
        import pandas as pd

        if self.holds_durations:
            of_pandas = pd.to_timedelta(words, errors="coerce") / pd.Timedelta(microseconds=1)
            with_colons = read_words(words, "%N:%M")
            return np.where(np.isnan(with_colons), of_pandas, with_colons)
        moments = read_words(words, self.spelling, self.first_year)
        if not self.clock:
            return moments
        offsets = offsets_in(words)
        return np.where(
            np.isnan(offsets), moments, zones.readings_at(moments - offsets, self.clock)
        )

    def _decode_moments(self, values: Numbers) -> Numbers:
        counts = values.astype(np.float64) + self.origin
        if self.nonnegative:
            counts = np.maximum(counts, 0)
        first, last = self.calendar.counts(_YEARS_1_TO_9999)
        return self.calendar.moments(counts.clip(np.ceil(first), np.floor(last)))


def _has_zone(cell: object) -> bool:
    return getattr(cell, "tzinfo", None) is not None


def form_of(cells: Cells) -> str | None:
    """By the first cell that is no gap. None if there is no such cell."""
    if cells.series.dtype.kind in "mM" and cells.series.isna().all():
        return "duration" if cells.series.dtype.kind == "m" else "datetime"
    for value in cells.series.dropna():
        if not (isinstance(value, str) and tidy(value) in cells.label_gap_words):
            return next((form for form, kind in _FORMS.items() if isinstance(value, kind)), "text")
    return None


def zone_of(cells: Cells) -> str:
    import pyarrow as pa

    if cells.series.dtype.kind != "M":
        return ""
    return getattr(pa.array(cells.series[:0]).type, "tz", None) or ""
