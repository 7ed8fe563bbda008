"""Dates, times and durations: modelled as counts on their calendar, and written as they came."""

import datetime
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from cmjax.data.column_cells import Cells, Mask, Numbers
from cmjax.data.messages import notify, quoted
from cmjax.data.notation import is_date, tidy
from cmjax.data.schema.column import Column, Unmodelled
from cmjax.data.schema.evidence import Evidence
from cmjax.data.schema.kinds.date.calendar import DAY, Calendar
from cmjax.data.schema.kinds.date.spelling import find_spellings, read_words, spell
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
        zone: The time zone of a `datetime`, if it has one.
    """

    KINDS = ("date",)

    calendar: Calendar = Calendar()  # noqa: RUF009
    spelling: str = "%Y-%m-%d"
    form: str = "text"
    zone: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "calendar", Calendar(*self.calendar))  # It is saved as a list.

    @property
    def support(self) -> str:
        weekdays, monthly, *_ = self.calendar
        middle, days = self.spelled(np.zeros(1))[0], ", ".join(_NAMES_OF_DAYS[d] for d in weekdays)
        limit = ", one in each month" if monthly else f", on {days}" * (len(weekdays) < 7)
        return f"{'durations' if self.form == 'duration' else 'dates'} such as {middle}{limit}"

    def encode(self, cells: Cells) -> tuple[Numbers, Mask]:
        if cells.table.is_array and not self.spelling.startswith("%Y%m"):
            return self.encode_numbers(cells.numbers.astype(float)), cells.number_gaps
        moments, gaps = _moments(cells, self.spelling, self.zone)
        return self.calendar.counts(moments) - self.origin, gaps

    def encode_numbers(self, numbers: Numbers) -> Numbers:
        return self.calendar.counts(np.rint(numbers * DAY)) - self.origin

    def encode_value(self, text: str) -> float:
        words = [tidy(str(text))]
        moments = _durations(words) if self.form == "duration" else read_words(words, self.spelling)
        if np.isnan(moments[0]):
            raise CmjaxError(
                f"Column {self.name!r} cannot be {quoted(words[0])}. It takes {self.support}."
            )
        return float(self.calendar.counts(moments)[0] - self.origin)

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
        stamps = pd.Series(self._decode_moments(values).astype(unit))
        if self.zone:  # A change of the clocks repeats an hour, or skips one.
            return stamps.dt.tz_localize(self.zone, np.ones(len(stamps), bool), "shift_forward")
        return getattr(stamps.dt, self.form) if self.form in ("date", "time") else stamps

    def decode_as_text(self, values: Numbers, like: Cells) -> list[str]:
        return self.spelled(values).tolist()

    def decode_like(self, values: Numbers, like: Cells) -> list[Any]:
        """In the type that a table's own cells have."""
        form = _form_of(like) or self.form
        spelling = self.spelling if form != "number" or self.form == form else "%Y%m%d"
        zone = (self.zone or _zone_of(like)) * (form == "datetime")
        return replace(self, form=form, spelling=spelling, zone=zone).decode(values).tolist()

    def spelled(self, values: Numbers) -> np.ndarray:
        if self.form == "duration":
            return self.decode(values).astype(str).astype(object)
        return spell(self._decode_moments(values), self.spelling)

    def _decode_moments(self, values: Numbers) -> Numbers:
        counts = values.astype(np.float64) + self.origin
        if self.nonnegative:
            counts = np.maximum(counts, 0)
        first, last = self.calendar.counts(_YEARS_1_TO_9999)
        return self.calendar.moments(counts.clip(np.ceil(first), np.floor(last)))


def recognize(evidence: Evidence) -> Column | Unmodelled | None:
    name, first = evidence.name, evidence.parts[0]
    if evidence.asked == "categorical" or evidence.table.is_array:
        return None
    form, zone, spellings = _form_of(first) or "text", _zone_of(first), [""]
    if form != "duration" and not evidence.is_time:
        if not _are_dates(evidence):
            return None
        if not (spellings := find_spellings(list(evidence.word_counts))):
            return None if evidence.asked or evidence.holds_numbers else Unmodelled(name, "date")
    moments = np.concatenate([_moments(cells, spellings[0], zone)[0] for cells in evidence.parts])
    moments = np.sort(moments[~np.isnan(moments)])
    calendar = Calendar.of(moments)
    if len(spellings) > 1:
        notify(
            f"The dates in column {name!r} can be read in several ways, and are read as "
            f"{spellings[0]}. If that is wrong, write them as 2024-12-31."
        )
    time = " %H:%M:%S" * (calendar.tick < DAY) + ".%6f" * (calendar.tick < 10**6)
    counts, outliers = calendar.counts(moments), len(moments) // 1000
    return DateColumn(
        name,
        "date",
        origin=float(counts[len(counts) // 2]),
        decimals=0,
        nonnegative=form == "duration" and bool(moments[0] >= 0),
        usual_range=(float(counts[outliers]), float(counts[-1 - outliers])),
        calendar=calendar,
        spelling=spellings[0] or f"%Y-%m-%d{time}",
        form="number" if spellings[0].startswith("%Y%m") and first.table.is_written else form,
        zone=zone,
    )


def _are_dates(evidence: Evidence) -> bool:
    """Whether the cells look like dates. Digits alone do if they are years of our own time."""
    if evidence.numbers.size and not evidence.asked and evidence.holds_numbers:
        distinct = evidence.number_counts[0]
        days = np.where(distinct > 1e13, distinct // 1e6, distinct)
        likely = (days > 18e6) & (days < 22e6) & (days % 1e4 < 1232) & (days % 100 < 32)
        return len(distinct) > 2 and not evidence.fractions.size and likely.mean() >= 0.95
    if evidence.asked and evidence.numbers.size:
        return False
    examples = list(islice(evidence.word_counts, 200))
    return sum(map(is_date, examples)) >= 0.8 * len(examples)


def _moments(cells: Cells, spelling: str, zone: str) -> tuple[Numbers, Mask]:
    """The moment in each cell or NaN, and which cells are gaps."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if cells.series.dtype.kind not in "mM":
        words, indices = cells.words
        is_duration = _form_of(cells) == "duration" or (words and " days " in words[0])
        moments = _durations(words) if is_duration else read_words(words, spelling)
        gaps = np.array([word in cells.label_gap_words for word in words])[indices]
        gaps |= cells.number_gaps
        return np.where(gaps, np.nan, moments[indices]), gaps
    stamps = pa.array(cells.series, from_pandas=True)
    if getattr(stamps.type, "tz", None):
        stamps = pc.local_timestamp(stamps.cast(pa.timestamp(stamps.type.unit, zone or "UTC")))
    unit = pa.duration("us") if cells.series.dtype.kind == "m" else pa.timestamp("us")
    counts = stamps.cast(unit, safe=False).cast(pa.int64()).cast(pa.float64(), safe=False)
    return np.asarray(counts), cells.series.isna().to_numpy()


def _durations(words: list[str]) -> Numbers:
    import pandas as pd

    return np.array(pd.to_timedelta(words, errors="coerce") / pd.Timedelta(microseconds=1))


def _form_of(cells: Cells) -> str | None:
    """By the first cell that is no gap. None if there is no such cell."""
    if cells.series.dtype.kind in "mM" and cells.series.isna().all():
        return "duration" if cells.series.dtype.kind == "m" else "datetime"
    for value in cells.series.dropna():
        if not (isinstance(value, str) and tidy(value) in cells.label_gap_words):
            return next((form for form, kind in _FORMS.items() if isinstance(value, kind)), "text")
    return None


def _zone_of(cells: Cells) -> str:
    import pyarrow as pa

    if cells.series.dtype.kind != "M":
        return ""
    return getattr(pa.array(cells.series[:0]).type, "tz", None) or ""
