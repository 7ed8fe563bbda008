"""The grammar of dates, times and durations: which texts are such, and how they may be spelled.

A spelling is a format of `strftime`, in which `%-d` has no leading zero, `%^b` is in capitals,
`%_p` is in small letters, `%3f` has three digits, and `%N` is the hours of a duration. A zone at
its end stands as one cell has it.
"""

import re
from collections.abc import Iterator

DIGITS_ONLY = {8: "%Y%m%d", 14: "%Y%m%d%H%M%S"}

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = "|".join(
    (
        r"\d{4}[-/.]\d\d?[-/.]\d\d?",
        r"\d\d?[-/.]\d\d?[-/.](?:\d\d){1,2}",
        r"(?:19|20)\d\d-(?:0[1-9]|1[0-2])",
        r"\d{8}(?=t)",
        rf"\d\d?\.?[- ]{_MONTH}[- ,]+\d{{2,4}}",
        rf"{_MONTH} \d\d?(?:st|nd|rd|th)?,? \d{{4}}",
    )
)
_SECONDS = r"(?P<seconds>\d\d)(?:(?P<mark>[.,])(?P<fraction>\d{1,9}))?"
# Without colons, it is the basic form of ISO 8601, which follows a T.
_CLOCK = rf"(?:\d\d?(?P<colon>:)|(?<=t)\d\d)\d\d(?:(?(colon):){_SECONDS})?(?:(?P<gap>\s?)[ap]m)?"
_ZONE = r"\s?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?)"
_MOMENT = re.compile(
    rf"(?:(?P<weekday>[a-z]+, )?(?P<day>{_DAY})(?:(?P<joint>,?[t ])(?=\d)|$))?"
    rf"(?:(?P<clock>{_CLOCK})(?P<zone>{_ZONE})?)?",
    re.IGNORECASE,
)
_ENDS_IN_ZONE = re.compile(rf"(.*?{_CLOCK})({_ZONE})", re.IGNORECASE)
DURATION = re.compile(rf"(?P<sign>-?)(?P<hours>\d{{1,6}}):(?P<minutes>[0-5]\d)(?::{_SECONDS})?")


def is_date(text: str) -> bool:
    """Whether it has the shape of a date, a time or a duration. Digits alone are a number."""
    return bool(_moment_in(text) or DURATION.fullmatch(text))


def has_timestamp(text: str) -> bool:
    """Whether it is short, and has a year and a time of day in any spelling."""
    has_both = re.search(r"\d:\d\d:\d\d", text) and re.search(r"\b(19|20)\d\d\b", text)
    return bool(has_both) and len(text) <= 50


def is_season(text: str) -> bool:
    """Such as `2005-06`, which could also be June 2005."""
    match = re.fullmatch(r"(\d{4})-(\d\d)", text)
    return bool(match and (int(match[1]) + 1) % 100 == int(match[2]))


def split_zone(text: str) -> tuple[str, str]:
    """The text before its zone, and the zone, which is empty if there is none."""
    match = _ENDS_IN_ZONE.fullmatch(text)
    return (match[1], text[match.end(1) :]) if match else (text, "")


def possible_spellings(text: str) -> Iterator[str]:
    """The likeliest come first."""
    if text.isdigit() and len(text) in DIGITS_ONLY:
        yield DIGITS_ONLY[len(text)]
    if moment := _moment_in(text):
        weekday, joint, zone = (moment[part] or "" for part in ("weekday", "joint", "zone"))
        weekday = weekday and ("%a, " if len(weekday) == len("Mon, ") else "%A, ")
        for day in _day_spellings(moment["day"]) if moment["day"] else [""]:
            yield f"{weekday}{day}{joint}{_clock_spelling(moment)}{zone}"
    if duration := DURATION.fullmatch(text):
        yield f"%N:%M{_seconds_spelling(duration, ':')}"


def _moment_in(text: str) -> re.Match[str] | None:
    match = _MOMENT.fullmatch(text) if text else None
    if match and (match["zone"] or "").startswith("-"):
        is_span = not match["seconds"] and match["joint"] not in ("T", "t")  # As 09:00-10:00.
        return None if is_span else match
    return match


def _clock_spelling(moment: re.Match[str]) -> str:
    if not moment["clock"]:
        return ""
    colon = moment["colon"] or ""
    rest = f"{colon}%M{_seconds_spelling(moment, colon)}"
    return f"%H{rest}" if moment["gap"] is None else f"%I{rest}{moment['gap']}%p"


def _seconds_spelling(match: re.Match[str], colon: str) -> str:
    fraction = f"{match['mark']}%{len(match['fraction'])}f" if match["mark"] else ""
    return f"{colon}%S{fraction}" if match["seconds"] else ""


def _day_spellings(day: str) -> Iterator[str]:
    if day.isdigit():
        yield DIGITS_ONLY[8]
        return
    pieces = re.split(r"(\d+|[a-zA-Z]{3,})", day)
    parts = pieces[1::2]
    orders = ["mdy", "dmy", "ymd"] if "/" in day else ["dmy", "mdy", "ymd"]
    for order in orders if len(parts) == 3 else ["ym"]:
        for month in ("%b", "%B"):
            fields = [_field(role, part, month) for role, part in zip(order, parts, strict=True)]
            if all(fields):
                pieces[1::2] = fields
                yield "".join(pieces)


def _field(role: str, part: str, month: str) -> str:
    """Empty if the part cannot be the day, month or year that `role` stands for."""
    if not part.isdigit():
        return month if role == "m" else ""
    if len(part) > 2:
        return "%Y" if role == "y" else ""
    return f"%{role}"
