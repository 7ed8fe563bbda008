"""Fresh values for a column whose real ones must not be shown."""

import re
import string
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, islice

import numpy as np

from cmjax.data.notation import common_unit
from cmjax.front.synthesis.variables import COMMON

_LETTERS = (string.ascii_lowercase, string.ascii_uppercase)
_WHOLE = re.compile(r"0|[1-9]\d*")
_MOST_EXAMPLES = 10_000


def placeholders(
    name: str, real: Sequence[str], rows: int, random: np.random.Generator
) -> list[str]:
    """None of them is real, and they repeat as often as the real cells do."""
    words, codes = np.unique(np.array(real, object), return_inverse=True)
    rounds = -(-rows // len(real))
    dealt = np.concatenate([random.permutation(codes) + n * len(words) for n in range(rounds)])
    _, first, order = np.unique(dealt[:rows], return_index=True, return_inverse=True)
    taken = {word.casefold() for word in words}

    def is_new(word: str) -> bool:
        known = len(taken)
        taken.add(word.casefold())
        return len(taken) > known

    fresh = list(
        islice(filter(is_new, _candidates(name, words.tolist(), taken, random)), len(first))
    )
    return [fresh[rank] for rank in first.argsort().argsort()[order]]


def _candidates(
    name: str, words: list[str], taken: set[str], random: np.random.Generator
) -> Iterator[str]:
    if all(map(_WHOLE.fullmatch, words)):
        low, high = min(map(int, words)), max(map(int, words))
        if high - low < 4 * len(words):  # They count the rows, so the count goes on.
            return map(str, count(high + 1))
    words = random.permutation(np.array(words, object))[:_MOST_EXAMPLES].tolist()
    if 2 * sum("@" in word for word in words) > len(words):
        return (f"person{number}@example.com" for number in count(1))
    if 2 * sum("://" in word for word in words) > len(words):
        return (f"https://example.com/{number}" for number in count(1))
    if not _are_codes(words):
        return (f"{name} {number}" for number in count(1))
    return _of_pattern(words, taken, random)


def _are_codes(words: list[str]) -> bool:
    """Whether they have a pattern to follow, as names and sentences do not."""
    text = "".join(words)
    if common_unit(words):
        return True
    if any(c.isalpha() and not c.isascii() for c in text) or not any(map(str.isalnum, text)):
        return False
    has_digits = 2 * sum(any(map(str.isdigit, word)) for word in words) > len(words)
    is_worded = 2 * sum(bool(re.search(r" [A-Za-z][a-z]", word)) for word in words) > len(words)
    return not is_worded and (has_digits or (len(set(map(len, words))) == 1 and not text.istitle()))


def _of_pattern(words: list[str], taken: set[str], random: np.random.Generator) -> Iterator[str]:
    """Each place takes the characters that it has in real words of the same shape.

    Whenever the pattern runs short of new words, it is loosened.
    """
    shapes = defaultdict(list)
    for word in words:
        shapes[re.sub("[0-9A-Za-z]", "x", word)].append(word)
    groups = list(shapes.values())
    shares = np.array([len(group) for group in groups]) / len(words)
    for looseness in count():
        patterns = [_alphabets(group, looseness) for group in groups]
        gained = 1000
        while gained > 200:
            known, batch = len(taken), list[str]()
            for pattern, rows in zip(patterns, random.multinomial(1000, shares), strict=True):
                if rows:
                    batch += map(
                        "".join, zip(*(random.choice(a, rows) for a in pattern), strict=True)
                    )
            yield from random.permutation(batch).tolist()
            gained = len(taken) - known


def _alphabets(words: list[str], looseness: int) -> list[list[str]]:
    """At first those seen, then all of their class, then for fixed digits too, then more places."""
    is_hexadecimal = not re.search("[g-zG-Z]", "".join(words))
    classes = [string.digits, *(letters[: 6 if is_hexadecimal else None] for letters in _LETTERS)]
    alphabets = []
    for place, seen in enumerate(map(set, zip(*words, strict=True))):
        is_padding = looseness > 1 and seen == {"0"} and place > 0
        if len(words) < COMMON or (looseness and len(seen) > 1) or is_padding:
            wider = seen.union(*(chars for chars in classes if seen.intersection(chars)))
            seen = wider if place or "0" in seen else wider - {"0"}
        alphabets.append(sorted(seen))
    digits = [place + 1 for place, own in enumerate(alphabets) if own[0].isdigit()]
    end = max(digits, default=len(alphabets))
    return alphabets[:end] + [list(string.digits)] * (looseness - 2) + alphabets[end:]
