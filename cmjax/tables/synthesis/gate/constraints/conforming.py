"""Find text that passes a column's constraint, as near to the wanted text as it allows.

Nothing here understands a CHECK. Its literals only suggest what to try, and SQLite judges.
"""

import math
import re
import string
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, cycle, islice, pairwise, product, repeat
from typing import Any

import numpy as np

from cmjax.tables.synthesis.gate.constraints.declared import Constraint
from cmjax.tables.synthesis.gate.lookalikes.faking import Faked

Edit = Callable[[str], str]
AsCell = Callable[[str], Any]

_PROBED = 32  # Candidates, of which one must be new and pass for their source to be used further.
_BATCH = 4096
_LONGEST = 1000  # A greater number in a CHECK is not tried as a length.
_CHARACTERS = string.digits + string.ascii_letters + string.punctuation + " "
_GLOB_PART = re.compile(r"\[\^?.[^]]*]|.", re.DOTALL)
_FORMS = (
    '{"{{noun}}": %#####}',
    '["{{noun}}", %#####]',
    "{{date}}",
    "{{date}} {{time}}:00",
    "{{time}}:00",
    "{{time}}",
    "%#########",
    "????????",
    "^^^^^^^^",
)
_SPELLINGS: Sequence[Edit] = (
    str,
    str.upper,
    str.lower,
    lambda text: re.sub(r"[\W_]", "", text).lower(),
    lambda text: re.sub(r"[\W_]", "", text).upper(),
)


def conforming(
    wanted: Iterator[str], constraint: Constraint, as_cell: AsCell, random: np.random.Generator
) -> Iterator[str]:
    """Distinct texts that pass as cells of that type. They end when no more are found."""
    seen: set[str] = set()

    def passing(batch: Sequence[str]) -> list[str]:
        texts = [text for text in dict.fromkeys(batch) if text not in seen and _is_a(as_cell, text)]
        passes = constraint.passes([*map(as_cell, texts)])
        seen.update(texts)
        return [text for text, does in zip(texts, passes, strict=True) if does]

    for source, edit in _attempts(wanted, constraint, as_cell, random):
        size = _PROBED
        while found := passing([*map(edit, islice(source, size))]):
            yield from found
            if len(found) < size / _PROBED:
                break
            size = min(2 * size, _BATCH)
    yield from passing(random.permutation(np.array(constraint.texts, object)).tolist())


def _attempts(
    wanted: Iterator[str], constraint: Constraint, as_cell: AsCell, random: np.random.Generator
) -> Iterator[tuple[Iterator[str], Edit]]:
    """Sources of text with an edit for each, the likest first."""
    yield wanted, str
    numbers = [(each, str) for each in _numbers(constraint.numbers)]
    sizes = [*constraint.numbers, constraint.longest or 0]
    lengths = {int(n) + off for n in sizes if 0 < n <= _LONGEST for off in (-1, 0, 1)} - {0}
    edits = [
        partial(_edited, spelling, length)
        for length, spelling in product([None, *sorted(lengths, reverse=True)], _SPELLINGS)
    ]
    sources = [wanted, *_matching(wanted, constraint, random)]
    sources += [Faked([[form]]).candidates(random) for form in (*_objects(constraint), *_FORMS)]
    if as_cell in (int, float):
        yield from numbers
    yield from product(sources, edits)
    yield from numbers


def _edited(spelling: Edit, length: int | None, text: str) -> str:
    """Cut to the length, or repeated up to it."""
    text = spelling(text)
    if length is None or not text:
        return text
    if len(text) > length and re.search(r"\d(?!.*\d)", text[length:]):
        return text[-length:]  # Its number tells it apart.
    joint = " " if " " in text else ""
    return re.sub(" $", text[0], "".join(islice(cycle(text + joint), length)))


def _objects(constraint: Constraint) -> list[str]:
    """Forms of JSON with the keys that a CHECK looks up, as in `json_extract(x, '$.key')`."""
    keys = dict.fromkeys(text[2:] for text in constraint.texts if re.fullmatch(r"\$\.\w+", text))
    values = ('"{{noun}}-###"', "%#####") if keys else ()
    return ["{" + ", ".join(f'"{key}": {value}' for key in keys) + "}" for value in values]


def _numbers(bounds: Sequence[float]) -> Iterator[Iterator[str]]:
    """Whole numbers from each bound up and down, and then fractions between the bounds."""
    bounds = sorted({0, *filter(math.isfinite, bounds)})
    for step, bound in product((1, -1), bounds):
        yield map(str, count(math.floor(bound), step))
    for low, high in pairwise(bounds):
        yield _between(low, high)


def _between(low: float, high: float) -> Iterator[str]:
    """The middle, then the quarters, and so on."""
    for power in count(1):
        yield from (str(low + (high - low) * odd / 2**power) for odd in range(1, 2**power, 2))


def _matching(
    wanted: Iterator[str], constraint: Constraint, random: np.random.Generator
) -> Iterator[Iterator[str]]:
    """Sources of text that matches each pattern of LIKE and GLOB, or that avoids its characters."""
    for pattern in constraint.patterns("LIKE"):
        for alphabet in (string.ascii_lowercase, string.digits):
            marks = re.findall(r"\\[%_]|.", pattern, re.DOTALL)
            places = [{"%": None, "_": alphabet}.get(mark, mark[-1]) for mark in marks]
            yield from _filled(places, wanted, random)
    for pattern in constraint.patterns("GLOB"):
        parts = _GLOB_PART.findall(pattern)
        yield from _filled(
            [None if part == "*" else _allowed(part) for part in parts], wanted, random
        )
        for part in (each for each in parts if each.startswith("[^")):  # As in NOT GLOB '*[^a-z]*'.
            yield from _filled([_allowed(part.replace("^", "", 1))] * 8, wanted, random)


def _filled(
    places: Sequence[str | None], wanted: Iterator[str], random: np.random.Generator
) -> list[Iterator[str]]:
    """Each place has its characters. None is a wildcard, and gets wanted text or else digits."""

    def texts(fillers: Iterator[str]) -> Iterator[str]:
        for filler in fillers:
            shares = random.random(len(places)).tolist()
            yield "".join(
                filler if place is None else place[int(share * len(place))]
                for place, share in zip(places, shares, strict=True)
            )

    if "" in places:
        return []
    if None not in places:
        return [texts(repeat(""))]
    without_scheme = (text.rpartition("://")[2] for text in wanted)
    digits = Faked([["%########"]]).candidates(random)
    return [texts(without_scheme), texts(digits), texts(map(str, count(1)))]


def _allowed(part: str) -> str:
    """The characters that one part of a GLOB pattern matches."""
    if len(part) == 1:
        return string.ascii_uppercase if part == "?" else part
    listed = part[1:-1].removeprefix("^")
    ranges = re.findall("(.)(?:-(.))?", listed, re.DOTALL)
    inside = [c for c in _CHARACTERS + listed if any(a <= c <= (b or a) for a, b in ranges)]
    return "".join(c for c in _CHARACTERS if c not in inside) if part[1] == "^" else "".join(inside)


def _is_a(as_cell: AsCell, text: str) -> bool:
    """Whether the text is how such a cell is written, so that distinct texts are distinct cells."""
    if as_cell is int:
        return bool(re.fullmatch(r"0|-?[1-9]\d*", text))
    return as_cell is not float or bool(re.fullmatch(r"-?\d+(\.\d+)?", text))
