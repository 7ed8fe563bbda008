"""Read and write dates as text.

A spelling is a format of `strftime`, in which `%-d` has no leading zero, `%^b` is in capitals,
`%_p` is in small letters, and `%3f` has three digits.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from cmjax.data.column_cells import Numbers
from cmjax.data.schema.kinds.date.calendar import HOUR, SECOND

_FIELD = re.compile(r"(%[-^_\d]?[a-zA-Z])")
_TIME = re.compile(r"\d\d?:\d\d(:\d\d(?:([.,])(\d{1,9}))?)?(?:(\s?)[ap]m)?", re.IGNORECASE)
_ZONE = re.compile(r"(.*:\d\d[.,\d]*(?:\s?[ap]m)?)\s?(?:z|utc|gmt|([+-])(\d\d):?(\d\d))", re.I)
_DIGITS_ONLY = {8: "%Y%m%d", 14: "%Y%m%d%H%M%S"}


def find_spellings(words: Sequence[str]) -> list[str]:
    """Those that read the most of the distinct words, if that is most of them, likeliest first."""
    words = words[:: 1 + len(words) // 2000]
    examples = [max(words[:20], key=len), *words[:: 1 + len(words) // 4]]
    tried = dict.fromkeys(spelling for word in examples for spelling in _guesses(word))
    read = {spelling: _read_strictly(words, spelling) for spelling in tried}
    most = max((np.isfinite(moments).sum() for moments in read.values()), default=0)
    best = [spelling for spelling in tried if most and np.isfinite(read[spelling]).sum() == most]
    if not best or np.isfinite(read_words(words, best[0])).mean() < 0.8:
        return []
    # The first of each month is likelier than the first twelve days of January.
    monthly = [each for each in best if len(set(spell(read[each], "%d")) - {None}) == 1]
    best = monthly if len(words) > 2 and monthly else best
    distinct = {read[spelling].tobytes(): spelling for spelling in reversed(best)}
    return [_styled(each, words, read[each]) for each in best if each in distinct.values()]


def read_words(words: Sequence[str], spelling: str) -> Numbers:
    """The moment in each word, or NaN. ISO 8601 is understood beside the spelling."""
    moments = _read_strictly(words, spelling)
    unread = np.flatnonzero(np.isnan(moments)).tolist()
    left = [i for i in unread if re.match(r"\d{4}-\d\d", words[i])]
    moments[left] = _read_strictly([words[i] for i in left], "ISO8601")
    own = _offset(_FIELD.sub("00", spelling))[1]
    offsets = np.array([_offset(word)[1] for word in words])
    return moments + np.nan_to_num(own - offsets)


def spell(moments: Numbers, spelling: str) -> np.ndarray:
    """Objects: text, or None for NaN."""
    import pandas as pd

    distinct, indices = np.unique(np.nan_to_num(moments), return_inverse=True)
    stamps = pd.DatetimeIndex(distinct.astype(np.int64).astype("M8[us]"))
    texts = np.full(len(distinct), "", object)
    for piece in _FIELD.split(spelling):
        if not _FIELD.fullmatch(piece):
            texts += piece
            continue
        field, style = stamps.strftime(f"%{piece[-1]}").str, piece[1:-1]
        if style.isdigit():
            field = field.ljust(9, "0").str[: int(style)].str
        elif style == "-":
            field = field.removeprefix("0").str
        elif style:
            field = (field.upper() if style == "^" else field.lower()).str
        texts += field.zfill(4 * (piece == "%Y")).to_numpy(object)
    return np.where(np.isnan(moments), np.array(None), texts[indices])


def _read_strictly(words: Sequence[str], spelling: str) -> Numbers:
    import pandas as pd

    zone = len(bare := _FIELD.sub("00", spelling)) - len(_offset(bare)[0])
    plain = re.sub(r"%[-^_\d]", "%", spelling[: len(spelling) - zone])
    clocks = [_offset(word)[0] for word in words]
    if plain in _DIGITS_ONLY.values():  # Or else 2022131 would pass.
        clocks = [clock if _DIGITS_ONLY.get(len(clock)) == plain else "" for clock in clocks]
    found = pd.to_datetime(pd.Index(clocks, object), format=plain, errors="coerce", utc=True)
    valid = found.notna() & ~np.isin(clocks, ["now", "today"])
    return np.where(valid, found.as_unit("us").asi8, np.nan)


def _offset(word: str) -> tuple[str, float]:
    """The word without its zone, and how far that is ahead of UTC, or NaN if it has none."""
    if ":" not in word or not (match := _ZONE.fullmatch(word)):
        return word, np.nan
    clock, sign, hours, minutes = match.groups("0")
    ahead = int(hours) * HOUR + int(minutes) * 60 * SECOND
    return clock, -ahead if sign == "-" else ahead


def _guesses(word: str) -> Iterator[str]:
    if word.isdigit() and len(word) in _DIGITS_ONLY:
        yield _DIGITS_ONLY[len(word)]
    day, time = word, ""
    if match := _TIME.search(word):
        seconds, mark, fraction, gap = match.groups()
        day, time = word[: match.start()], "%H:%M" if gap is None else "%I:%M"
        time += (":%S" if seconds else "") + (f"{mark}%{len(fraction)}f" if mark else "")
        time += ("" if gap is None else f"{gap}%p") + word[match.end() :]
    if "%" in word or word.isdigit():
        return
    weekday = ""
    if named := re.match(r"[a-zA-Z]+, ", day):
        weekday, day = "%a, " if named.end() == 5 else "%A, ", day[named.end() :]
    between, parts = (re.split(r"(\d+|[a-zA-Z]{3,})", day)[n::2] for n in (0, 1))
    orders = ["dmy", "mdy", "ymd"] if "/" not in day else ["mdy", "dmy", "ymd"]
    for order in {3: orders, 2: ["ym", "my"], 0: [""]}.get(len(parts), []):
        for month in ("%b", "%B"):
            fields = [_field(*pair, month) for pair in zip(order, parts, strict=True)]
            if all(fields) and (fields or time):
                pieces = (a + b for a, b in zip(between, [*fields, ""], strict=True))
                yield weekday + "".join(pieces) + time


def _field(role: str, part: str, month: str) -> str:
    if not part.isdigit():
        return month * (role == "m")
    return f"%{role}" if len(part) <= 2 else "%Y" * (role == "y")


def _styled(spelling: str, words: Sequence[str], moments: Numbers) -> str:
    """With the zeros and capitals under which the most words come back as they were."""

    def kept(spelling: str) -> int:
        return int((spell(moments[:200], spelling) == np.array(words[:200], object)).sum())

    styles = [("%d", "%-d"), ("%m", "%-m"), ("%H", "%-H"), ("%I", "%-I")]
    variants = [spelling]
    for plain, styled in [*styles, ("%b", "%^b"), ("%B", "%^B"), ("%p", "%_p")]:
        variants += [each.replace(plain, styled) for each in variants if plain in each]
    return max(variants, key=kept)
