"""Made-up values for a column whose real ones must not be shown."""

import math
import re
import string
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, count, cycle, islice
from typing import Any, Protocol

import numpy as np
from jaxtyping import Int

from cmjax.data.notation import common_unit
from cmjax.rarity import COMMON
from cmjax.tables.entities import vocabulary
from cmjax.tables.entities.counting import Entities
from cmjax.tables.entities.personal import FEW_VALUES, Personal
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.rare_numbers import round_below
from cmjax.tables.synthesis.gate.constraints.conforming import conforming
from cmjax.tables.synthesis.gate.constraints.declared import FREE, Constraint
from cmjax.tables.synthesis.gate.lookalikes import documents, looks
from cmjax.tables.synthesis.gate.lookalikes.faking import Faked, Forms
from cmjax.tables.synthesis.gate.lookalikes.looks import mostly

Pattern = list[str]  # The characters that each place can take.

_WHOLE = re.compile(r"0|[1-9]\d*")
_EMAIL = re.compile(r".{0,50}\S@\S+")
_LINK = re.compile(r"\S+://\S*|www\.\S+")
_CODE = re.compile(r"[^\s\d]*\d\S*|\S{1,2}|[A-Z]{3,5}|[\d\W]+")
_LETTERS = re.compile("[A-Za-z]+")
_SMALL_LETTER = "\1"  # A mark that stands for any small letter.
_CAPITAL = "\2"  # A mark that stands for any capital.
_MOST_EXAMPLES = 10_000  # Real values from which a style is learned.
_MOST_JUDGED = 500  # Those by which a look is chosen.
_Faked = Faked  # Under this name, earlier releases pickled it.


class Style(Protocol):
    def candidates(self, random: np.random.Generator) -> Iterator[str]:
        """Values that may repeat, and may be real by chance. They need not be endless."""


@dataclass(frozen=True, eq=False)
class Placeholders:
    """A source of made-up values, which knows the real ones only to avoid them.

    Attributes:
        repeats: The code of each real value that a placeholder stands in for.
        as_cell: Gives a placeholder the type in which the `constraint` judges it.
    """

    name: str
    style: Style
    avoided: frozenset[str]
    repeats: Codes
    constraint: Constraint = FREE
    as_cell: Callable[[str], Any] = str

    def draw(self, size: int, random: np.random.Generator) -> list[str]:
        """Values that are not real, and that repeat as often as the real ones do."""
        return self.spelled(self.dealt(size, random), random)

    def dealt(self, size: int, random: np.random.Generator) -> Codes:
        """A code for each of `size` rows. Rows with equal codes get the same placeholder."""
        rounds, distinct = math.ceil(size / len(self.repeats)), self.repeats.max() + 1
        dealt = [random.permutation(self.repeats) + n * distinct for n in range(rounds)]
        return np.concatenate([self.repeats[:0], *dealt])[:size]

    def spelled(self, dealt: Codes, random: np.random.Generator) -> list[str]:
        """The text of each code: a new value, in the order in which the codes first occur."""
        _, first_rows, inverse = np.unique(dealt, return_index=True, return_inverse=True)
        fresh = list(islice(self._fresh(random), len(first_rows)))
        rank_of_code = first_rows.argsort().argsort()
        return [fresh[rank] for rank in rank_of_code[inverse].tolist()]

    def _fresh(self, random: np.random.Generator) -> Iterator[str]:
        """Endless. They repeat, or are real by chance, only if the constraint leaves no others."""
        wanted = chain(self.style.candidates(random), _numbered(self.name).candidates(random))
        candidates: Iterator[str] = wanted
        if self.constraint.checks or self.constraint.longest:
            candidates = conforming(wanted, self.constraint, self.as_cell, random)
        # To avoid the real ones among those that a CHECK lists would tell which they are.
        avoided = self.avoided.difference(map(str.casefold, self.constraint.texts))
        made, real = dict[str, str](), list[str]()
        for text in candidates:
            if (folded := text.casefold()) in avoided:
                real.append(text)
            elif folded not in made:
                made[folded] = text
                yield text
        if self.constraint.is_unique or not made:
            yield from random.permutation(np.array(real, object))
        yield from cycle([*made.values()] or real)
        yield from replace(self, constraint=FREE)._fresh(random)  # Nothing passes.


@dataclass(frozen=True, eq=False)
class Original:
    """The real column that placeholders imitate.

    Attributes:
        table: The name of its table, which says what a column such as `name` holds.
        words: The text of each code.
        secret: The same in every run, and known only to those who have the real table.
    """

    name: str
    table: str
    words: Sequence[str]
    codes: Codes
    holds: Personal
    entities: Entities
    secret: bytes

    def placeholders(self, constraint: Constraint, as_cell: Callable[[str], Any]) -> Placeholders:
        """A value that is constant within each entity is counted once for the entity."""
        rows = np.flatnonzero(self.codes >= 0)
        if self.entities.have_one_value_each(self.codes):
            rows = rows[np.unique(self.entities.of_rows[rows], return_index=True)[1]]
        if constraint.longest and max(map(len, self.words)) > constraint.longest:
            constraint = replace(constraint, longest=None)  # SQLite does not enforce it.
        avoided = frozenset(word.casefold() for word in self.words)
        style = self.known_style or self._other_style()
        return Placeholders(self.name, style, avoided, self.codes[rows], constraint, as_cell)

    @cached_property
    def known_style(self) -> Style | None:
        """The kind of made-up value that looks like the real ones, if it is clear what they are."""
        if all(map(_WHOLE.fullmatch, self.words)) and (numbers := _numbers_like(self.words)):
            return numbers
        examples = self._examples(_MOST_JUDGED)
        if mostly(examples, documents.is_document):
            return self._faked(documents.stages_like(examples, self._are_common))
        if mostly(examples, _EMAIL.fullmatch):
            return _Counting("person", "@example.com")
        if mostly(examples, _LINK.fullmatch):
            return _Counting("https://example.com/", "")
        if not (look := looks.look_of(self.name, self.table, examples, self.holds)):
            return None
        is_learned = look.is_code and len(self.words) > FEW_VALUES
        return (is_learned and self._patterned()) or self._faked(look.stages)

    @property
    def _is_personal(self) -> bool:
        return self.holds in (Personal.NAMES, Personal.ADDRESSES)

    def _other_style(self) -> Style:
        examples = self._examples(_MOST_JUDGED)
        if patterned := self._patterned():
            return patterned
        like = looks.coded_like if mostly(examples, _CODE.fullmatch) else looks.worded_like
        return Faked(like(examples), case=_case_of(examples))

    def _faked(self, stages: Sequence[Forms]) -> Faked:
        words = Counter(chain.from_iterable(map(vocabulary.words_in, self.words)))
        commonest = [word for word, _ in words.most_common(_MOST_EXAMPLES)]
        locale = vocabulary.locale_of(commonest) if self._is_personal else "en_US"
        case = _case_of(self._examples(_MOST_JUDGED))
        return Faked(stages, locale, case, frozenset(words), self.secret)

    def _patterned(self) -> "_Patterned | None":
        if self._is_personal:
            return None
        examples = self._examples(_MOST_EXAMPLES)
        sharing = partial(self._sharing, _MOST_EXAMPLES)
        return _Patterned.like(examples, sharing) if _are_codes(examples) else None

    def _examples(self, most: int) -> list[str]:
        return list(self.words[:: 1 + len(self.words) // most])

    def _sharing(self, most: int, groups: Int[np.ndarray, " some"]) -> Int[np.ndarray, " groups"]:
        """The entities in each group of the examples."""
        group_of_word = np.full(len(self.words) + 1, -1)  # The last is that of a gap.
        group_of_word[: -1 : 1 + len(self.words) // most] = groups
        return self.entities.sharing(group_of_word[self.codes], groups.max() + 1)

    def _are_common(self, indices: Sequence[int]) -> bool:
        groups = np.full(len(self._examples(_MOST_JUDGED)), -1)
        groups[indices] = 0
        return bool(self._sharing(_MOST_JUDGED, groups)[0] >= COMMON)


def prefix_of(name: str) -> str:
    """What stands before the number in a column's new names. It must read as text."""
    prefix = name.lstrip("=+-@")  # With those, it would be a formula.
    return f"{prefix} " if any(map(str.isalpha, prefix)) else f"column {name} no. "


def counted_placeholders(name: str, *, as_numbers: bool) -> Placeholders:
    """Numbered placeholders that use no real value, and so cannot avoid the real ones either."""
    style = _Counting("", "") if as_numbers else _numbered(name)
    return Placeholders(name, style, frozenset(), np.arange(_MOST_EXAMPLES))


def _numbers_like(words: Sequence[str]) -> Style | None:
    """For whole numbers, unless they are too long to be drawn as such."""
    low, high = min(map(int, words)), max(map(int, words))
    is_few = len(words) <= FEW_VALUES
    if is_few and high >= 100:  # Their range would tell most of their digits.
        digits = len(str(high))
        return Faked([["%" + "#" * (digits + more - 1)] for more in range(8)])
    if is_few or high - low < 4 * len(words):  # They count the rows, so the count goes on.
        unit = 1 if high <= len(words) else int(round_below(max(high - low, 10)))
        return _Counting("", "", (high // unit + 1) * unit)
    if high < 2**62:
        unit = int(round_below((high - low) / 10))
        return _Between((low // unit + 1) * unit, high // unit * unit)
    return None


def _case_of(texts: Sequence[str]) -> Callable[[str], str]:
    return (
        str.upper
        if mostly(texts, str.isupper)
        else str.lower
        if mostly(texts, str.islower)
        else str.strip
    )


@dataclass(frozen=True)
class _Counting:
    """Consecutive numbers between two fixed texts."""

    before: str
    after: str
    start: int = 1

    def candidates(self, random: np.random.Generator) -> Iterator[str]:
        return (f"{self.before}{number}{self.after}" for number in count(self.start))


@dataclass(frozen=True)
class _Between:
    """Random numbers within the real range, as long as that has room, and then greater ones."""

    low: int
    high: int

    def candidates(self, random: np.random.Generator) -> Iterator[str]:
        for _ in range((self.high - self.low) // 100 + 1):
            yield from map(str, random.integers(self.low, self.high, 200).tolist())
        yield from map(str, count(self.high))


def _numbered(name: str) -> _Counting:
    return _Counting(prefix_of(name), "")


def _are_codes(words: list[str]) -> bool:
    """Whether the words follow a pattern, as codes do and names and sentences do not."""
    text = "".join(words)
    if common_unit(words):
        return True
    if any(c.isalpha() and not c.isascii() for c in text) or not any(map(str.isalnum, text)):
        return False
    has_digits = 2 * sum(any(map(str.isdigit, word)) for word in words) > len(words)
    is_worded = 2 * sum(bool(re.search(" [A-Za-z]{3}", word)) for word in words) > len(words)
    have_one_length = len(set(map(len, words))) == 1
    return not is_worded and (has_digits or (have_one_length and not text.istitle()))


@dataclass(frozen=True)
class _Patterned:
    """Codes with the real ones' punctuation, and with digits and letters where those have them."""

    patterns: list[Pattern]
    shares: tuple[float, ...]

    @classmethod
    def like(
        cls, words: list[str], sharing: Callable[[Codes], Int[np.ndarray, " groups"]]
    ) -> "_Patterned | None":
        """One pattern for each shape of word that enough entities have, or None if none does.

        `sharing` counts the entities in each group of words.
        """
        is_hexadecimal = not re.search("[g-zG-Z]", "".join(words))
        letters = "abcdef" if is_hexadecimal else string.ascii_lowercase
        shapes = [re.sub("[0-9A-Za-z]", "x", word) for word in words]
        shape_of = np.unique(np.array(shapes, object), return_inverse=True)[1]
        groups = defaultdict(list)
        for word, shape in zip(words, shape_of.tolist(), strict=True):
            groups[shape].append(word)
        holders = sharing(shape_of)
        kept = [
            group for shape, group in groups.items() if min(holders[shape], len(group)) >= COMMON
        ]
        if not kept:
            return None
        affixes, sizes = _affixes(words), np.array([len(group) for group in kept])
        return cls(
            [_pattern(group, affixes, letters) for group in kept], tuple(sizes / sizes.sum())
        )

    def candidates(self, random: np.random.Generator) -> Iterator[str]:
        """Whenever the patterns run short of new words, they are loosened."""
        seen: set[str] = set()
        for looseness in count():
            patterns = [_loosened(pattern, looseness) for pattern in self.patterns]
            new_words = 1000
            while new_words > 200:
                batch: list[str] = []
                sizes = random.multinomial(1000, self.shares)
                for pattern, size in zip(patterns, sizes, strict=True):
                    places = (random.choice(list(place), size) for place in pattern)
                    batch += map("".join, zip(*places, strict=True))
                new_words = len(set(batch) - seen)
                seen.update(batch)
                yield from random.permutation(batch).tolist()


def _affixes(words: list[str]) -> set[str]:
    """The runs of letters that most words have, such as `ORD`, unless they are somebody's name."""
    runs = Counter(run for word in words for run in set(_LETTERS.findall(word)))
    usual = {run for run, occurrences in runs.items() if 2 * occurrences > len(words)}
    return {run for run in usual if len(run) < 3 or not vocabulary.is_name(run.casefold())}


def _pattern(words: list[str], affixes: set[str], letters: str) -> Pattern:
    """The pattern of words that have one shape. Real letters stay only as a whole affix."""
    marked = [_LETTERS.sub(lambda run: _masked(run[0], affixes), word) for word in words]
    stands_for = {_SMALL_LETTER: letters, _CAPITAL: letters.upper()}
    pattern: Pattern = []
    for seen in map(Counter, zip(*marked, strict=True)):
        digits = {mark: occurrences for mark, occurrences in seen.items() if mark in string.digits}
        others = [stands_for.get(mark, mark) for mark in seen if mark not in digits]
        if digits and min(digits.values()) < COMMON:
            is_leading = not pattern and "0" not in digits
            digits = dict.fromkeys(_digits(is_leading), COMMON)
        pattern.append("".join(sorted({*digits, *"".join(others)})))
    return pattern


def _digits(is_leading: bool) -> str:
    return "123456789" if is_leading else string.digits


def _masked(run: str, affixes: set[str]) -> str:
    """The run itself if it is an affix, and otherwise a mark for each letter's case."""
    if run in affixes:
        return run
    return "".join(_CAPITAL if c.isupper() else _SMALL_LETTER for c in run)


def _loosened(pattern: Pattern, looseness: int) -> Pattern:
    """A pattern that allows more words.

    Looseness 1 allows any digit where several occur, 2 also in place of padding zeros, and each
    further level adds a digit.
    """
    places = list(pattern)
    for index, characters in enumerate(pattern):
        varies, is_padding = characters[0].isdigit() and len(characters) > 1, characters == "0"
        if (varies and looseness >= 1) or (is_padding and looseness >= 2):
            is_leading = index == 0 and "0" not in characters
            places[index] = "".join(sorted({*characters, *_digits(is_leading)}))
    ends = [index + 1 for index, characters in enumerate(places) if characters[0].isdigit()]
    end = max(ends, default=len(places))
    return places[:end] + [string.digits] * (looseness - 2) + places[end:]
