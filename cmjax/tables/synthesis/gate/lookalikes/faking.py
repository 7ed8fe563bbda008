"""Fill in forms such as `{{last_name}} & Sons` from Faker's lists, a batch at a time.

In a form, `#` is a digit, `%` one other than 0, `?` a capital and `^` a hexadecimal digit.
`{{field}}` is a word of `_plain_lists`, or else of `listed`.
`{{Field}}` is the same with a capital.
"""

import hashlib
import math
import re
import string
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import count, product
from typing import Any

import numpy as np
from jaxtyping import Shaped

from cmjax.tables.entities import vocabulary

Forms = Sequence[str]  # They are used alike often.
Choices = Shaped[np.ndarray, " choices"]  # The texts that one part of a form can be.

_PART = re.compile(r"(\{\{\w+\}\}|[#%?^])")
_MARKS = {
    "#": string.digits,
    "%": string.digits[1:],
    "?": string.ascii_uppercase,
    "^": "0123456789abcdef",
}
_LOCAL = "first_name", "last_name", "street_address", "street_name"  # Every locale has these.
_UNFIT = "ago apart both death enough every hell less most other sex sexual stupid such"
_STARTS = "Al Bel Cor Dar El Fen Gal Hal Is Kar Lor Mer Nor Or Pel Ros Sar Tor Ul Val Wes"
_MIDDLES = "ad am and en est ev in iv ol or"
_CALLS = 4000  # Of a method of Faker's, to list what it makes.
_BATCH = 4096
_MOST_CHARACTERS = 2**22  # In a batch.
_MOST_NUMBERED = 20_000


@dataclass(frozen=True)
class Faked:
    """Text in which no word of a real one occurs, other than everyday words.

    Attributes:
        stages: When the forms of one run short, those of the next take over.
        case: The method of `str` that writes them as the real ones are written.
        secret: Chooses the half of each list that is used. With all of a short list but the real
            entries in use, those could be told by their absence.
    """

    stages: Sequence[Forms]
    locale: str = "en_US"
    case: Callable[[str], str] = str.strip
    avoided_words: frozenset[str] = frozenset()
    secret: bytes = b""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases pickled a single form."""
        self.__dict__.update({"stages": [[state.get("form")]]} | state)

    def candidates(self, random: np.random.Generator) -> Iterator[str]:
        """After the last stage, what was made comes again with a number."""
        made: list[str] = []
        choices = cache(self._choices)
        for forms in self.stages:
            parts = [[choices(part) for part in _PART.split(form) if part] for form in forms]
            for batch in _filled(parts, random):
                texts = [*map(self.case, batch)]
                made += texts[: _MOST_NUMBERED - len(made)]
                yield from texts
        for number in count(2) if made else ():
            yield from (f"{text} {number}" for text in made)

    def _choices(self, part: str) -> Choices:
        if not _PART.fullmatch(part):
            return np.array([part], object)
        if part in _MARKS:
            return np.array([*_MARKS[part]], object)
        field = part.strip("{}")
        texts = _plain_lists().get(field.lower()) or self._usable(field.lower())
        return np.array([*map(str.capitalize, texts)] if field[0].isupper() else texts, object)

    def _usable(self, field: str) -> list[str]:
        texts = listed(field, self.locale if field in _LOCAL else "en_US")
        # A file that has only ASCII may have an encoding that takes nothing else.
        needs_ascii = all(map(str.isascii, self.avoided_words))
        return [
            text
            for text in texts
            if hashlib.sha256(self.secret + text.encode()).digest()[0] % 2
            and self.avoided_words.isdisjoint(vocabulary.words_in(text))
            and (text.isascii() or not needs_ascii)
        ]


def _filled(forms: Sequence[Sequence[Choices]], random: np.random.Generator) -> Iterator[list[str]]:
    """Shuffled batches. Each form is filled in as many times as there are ways to."""
    left = [math.prod(map(len, parts)) for parts in forms]
    longest = max(sum(len(each[0]) for each in parts if len(each)) for parts in forms)
    most = 1 + min(_BATCH, _MOST_CHARACTERS // (1 + longest)) // len(forms)
    size = 8
    while any(left):
        batch: list[str] = []
        for index, parts in enumerate(forms):
            if taken := min(size, left[index]):
                chosen = (random.choice(each, taken).tolist() for each in parts)
                batch += map("".join, zip(*chosen, strict=True))
                left[index] -= taken
        yield [batch[index] for index in random.permutation(len(batch))]
        size = min(2 * size, most)


@cache
def listed(field: str, locale: str = "en_US") -> list[str]:
    """What a method of Faker's makes, or one of a few lists of our own."""
    from faker import Faker
    from faker.providers.person import en, en_GB, en_IE, en_NZ

    ours: dict[str, Iterable[str]] = {
        "stem": map("".join, product(_STARTS.split(), _MIDDLES.split())),  # Of invented names.
        "pair": map("".join, product(string.ascii_uppercase, repeat=2)),
        "given": en.Provider.first_names,  # These two are far longer than a locale's.
        "family": (n for each in (en, en_GB, en_IE, en_NZ) for n in each.Provider.last_names),
    }
    if field in ours:
        return sorted(filter(str.isalpha, {*ours[field]}))
    faker = Faker(locale, use_weighting=False)
    faker.seed_instance(0)
    make = getattr(faker, field)
    return sorted({make().replace("\n", ", ") for _ in range(_CALLS)})


@cache
def _plain_lists() -> dict[str, Sequence[str]]:
    """The lists that say nothing of anybody, and so are used whole."""
    from faker.providers.lorem.en_US import Provider

    unfit = _UNFIT.split()
    words = {
        part: [word for word in words if word.isalpha() and word.islower() and word not in unfit]
        for part, words in Provider.parts_of_speech.items()
    }
    random = np.random.default_rng(0)
    clauses = zip(
        *(random.choice(words[p], _CALLS) for p in ("verb", "adjective", "noun")), strict=True
    )
    return words | {
        "clause": [f"{verb} the {adjective} {noun}" for verb, adjective, noun in clauses],
        "modal": ["can", "will", "may", "must", "should", "could"],
        "date": np.arange("1990", "2026", dtype="M8[D]").astype(str).tolist(),
        "time": [f"{hour:02}:{minute:02}" for hour, minute in product(range(24), range(60))],
        "byte": [*map(str, range(1, 255))],
        "boolean": ["true", "false"],
    }
