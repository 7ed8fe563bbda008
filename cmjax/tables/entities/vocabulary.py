"""Names, places and ordinary words, from the lists of Faker and of pyspellchecker."""

import calendar
import importlib
import pkgutil
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

from cmjax.data import headers

_EVERYDAY_LANGUAGES = ("en_US", "de_DE", "fr_FR", "es_ES", "it_IT", "nl_BE", "pl_PL", "ru_RU")
_DICTIONARIES = ("en", "es", "fr", "it", "ru", "de")  # The others hold too many surnames.
_LISTS_OF_REGIONS = "countries states provinces regions prefectures cantons"
_LISTS_OF_TOWNS = "departments counties districts municipalities cities city_names towns"
_LISTS_OF_CODES = "alpha_2_country_codes alpha_3_country_codes states_abbr provinces_abbr"
_WORD = re.compile(r"[^\W\d_]+")
_HANDLE = re.compile(r"[^\W\d]\d|\d{3}|@")
_ORDINAL = re.compile(r"\b\d{1,2}(st|nd|rd|th)\b")
_NUMBERED = re.compile(r"(?:[^\W\d_]+[ _-]){0,2}[^\W\d_]+[ _-]?\d{1,4}")
_CLASSES = re.compile("class|group|team|type|category|level|grade|stage|item|product")
_MOST_JUDGED = 1000  # A column with more labels is judged by a sample of them.
# The further labels that a test asks for. One surname in seven is a word and in no list of names.
_MARGIN = 3


class Names(NamedTuple):
    """First and last names, in small letters."""

    first: frozenset[str]
    last: frozenset[str]


def words_in(text: str) -> list[str]:
    """The runs of letters, in small letters."""
    return _WORD.findall(text.casefold())


def what_is_public(labels: Sequence[str], header: str) -> str | None:
    """The reason why a column's labels are public vocabulary, if they are."""
    labels = [label.casefold() for label in labels[:: 1 + len(labels) // _MOST_JUDGED]]
    if _are_numbered(labels, header) or _are_periods(labels, header):
        return "they number places, times or classes"
    if are_ranges(labels) or _are_grades(labels):
        return "they are ranges or grades"
    if _are_codes(labels):
        return "they are the codes of places or months"
    # `inmate 7` and `inmate 8` differ only in their numbers, and `tiger77` is a handle.
    worded = {tuple(words_in(label)) for label in labels if not _HANDLE.search(label)}
    if 2 * len(worded) > len(labels) and any(
        _are_words(labels, language, header) for language in _DICTIONARIES
    ):
        return "they are ordinary words or places"
    return None


def are_regions(labels: Sequence[str]) -> bool:
    """Whether they are countries, states and their like. A town may be where one person lives."""
    labels = [label.casefold() for label in labels]
    return sum(label in _regions() for label in labels) >= 0.7 * len(labels) or _are_codes(labels)


def is_place(text: str) -> bool:
    return text.casefold() in _places()


def is_ordinary(word: str) -> bool:
    """Whether it is an English word, in small letters, that is more often no name."""
    return word in everyday_words() or (word in _dictionary("en") and not is_name(word))


def _are_words(labels: Sequence[str], language: str, header: str) -> bool:
    """Whether nearly all labels are words or places, and most are no people's names.

    Many towns are named after people, so a header of places lowers both bars.
    """
    words_of_labels = [words_in(_ORDINAL.sub("first", label)) for label in labels]
    # What most labels share does not tell them apart, as `home` in the names of home folders.
    uses = Counter(word for words in words_of_labels for word in set(words))
    shared = {word for word, count in uses.items() if 2 * count > len(labels) > 2}
    dictionary = _dictionary(language)
    known = no_names = 0
    for label, words in zip(labels, words_of_labels, strict=True):
        words = [word for word in words if word not in shared] or words
        ordinary = [word for word in words if len(word) > 2 and word in dictionary]
        is_worded = 2 * len("".join(ordinary)) > len("".join(words)) and not _HANDLE.search(label)
        if is_place(label) or is_worded or label == "no":
            known += 1
            if not all(map(is_name, ordinary if is_worded else words)):
                no_names += 1
    could_be_places = known >= 0.6 * len(labels) and 10 * no_names > 3 * len(labels)
    if headers.names_a_place(header) and could_be_places:
        return True
    margin = min(_MARGIN, len(labels) // 3)
    return known >= 0.75 * len(labels) and 2 * no_names >= len(labels) + margin


def _are_codes(labels: Sequence[str]) -> bool:
    coded = max(sum(label in codes for label in labels) for codes in _codes())
    return coded >= 0.7 * len(labels) + min(_MARGIN, 0.2 * len(labels))


def _are_numbered(labels: Sequence[str], header: str) -> bool:
    """Whether they number times, places or classes, as `week 7` does, or `W7` under `week`.

    With any other word, they could be numbered people.
    """
    if not all(map(_NUMBERED.fullmatch, labels)):
        return False
    (*_, prefix), *others = {tuple(words_in(label)) for label in labels}
    words = [prefix, *(word for word in headers.words_of(header) if word.startswith(prefix))]
    return not others and any(
        _CLASSES.fullmatch(word) or headers.names_a_place(word) or headers.names_a_time(word)
        for word in words
        if len(word) > 2
    )


def _are_periods(labels: Sequence[str], header: str) -> bool:
    """Whether they are like `1998 Q1`, or under a header of times like `Jan 1 - Jan 28`."""
    if all(re.fullmatch(r"(19|20)\d\d\W?[qwmh]\d\d?|[qwh]\d\d?\W(19|20)\d\d", t) for t in labels):
        return True
    words = {word for label in labels for word in words_in(label)}
    are_short = not any(re.search(r"\d{5}", label) for label in labels)
    return headers.names_a_time(header) and are_short and words <= {*_months(), *"qwmh"}


def are_ranges(labels: Sequence[str]) -> bool:
    """Whether they are ranges that follow each other, as `<18`, `18 to 24` and `[25, 30)` do."""
    without_commas = (re.sub(r"(?<=\d),(?=\d{3}\b)", "", label) for label in labels)
    ranges = sorted([*map(float, re.findall(r"\d+(?:\.\d+)?", label))] for label in without_commas)
    ends = [end for bounds in ranges for end in bounds]
    has_few_words = len({word for label in labels for word in words_in(label)}) <= 12
    are_pairs = 2 * sum(len(bounds) == 2 for bounds in ranges) > len(labels)
    widths = [bounds[1] - bounds[0] for bounds in ranges if len(bounds) == 2]
    is_covered = are_pairs and 2 * sum(widths) > ends[-1] - ends[0]
    return has_few_words and is_covered and ends == sorted(ends)


def _are_grades(labels: Sequence[str]) -> bool:
    """Whether they are like `A1` to `G5`: several letters, each with most of the digits."""
    if not all(re.fullmatch(r"[a-z]\d", label) for label in labels):
        return False
    letters, digits = (len({label[place] for label in labels}) for place in (0, 1))
    return letters > 2 and len(labels) >= 0.75 * letters * digits


@cache
def _dictionary(language: str) -> Collection[str]:
    from spellchecker import SpellChecker

    return SpellChecker(language=language).word_frequency.dictionary


@cache
def _places() -> frozenset[str]:
    return _regions().union(*_address_lists(_LISTS_OF_TOWNS))


@cache
def _regions() -> frozenset[str]:
    return frozenset().union(*_address_lists(_LISTS_OF_REGIONS))


@cache
def _codes() -> list[frozenset[str]]:
    """The lists of months and of codes of places, apart since together they hold most initials."""
    return [_months(), *_address_lists(_LISTS_OF_CODES)]


def _months() -> frozenset[str]:
    return _folded([*calendar.month_abbr[1:], *calendar.month_name[1:], "sept"])


def _address_lists(lists: str) -> set[frozenset[str]]:
    """Faker's lists with those names, from every locale. Some entries are a code with its name."""
    found = set()
    for locale in _locales("address"):
        for name in lists.split():
            entries = getattr(_provider("address", locale), name, ())
            if isinstance(entries, tuple | list | dict):
                parts = (each if isinstance(each, tuple) else [each] for each in entries)
                found.add(
                    _folded(text for entry in parts for text in entry if isinstance(text, str))
                )
    return found


@cache
def names() -> Names:
    """Faker's names, without colours and months, lest a column of those look like one of names."""
    from faker.providers.color import Provider as Colours

    labels = _folded([*Colours.all_colors, *calendar.month_name])
    first, last = (frozenset().union(*lists) for lists in zip(*_by_locale().values(), strict=True))
    return Names(first - labels, last - labels)


def is_name(word: str) -> bool:
    return word in names().first or word in names().last


def locale_of(words: Collection[str]) -> str:
    """The locale that has the most of these names, or English if none has many."""
    found = {
        locale: sum(word in known.first or word in known.last for word in words)
        for locale, known in _by_locale().items()
    }
    best = max(found, key=found.__getitem__)
    return best if found[best] > max(1.5 * found["en_US"], len(words) / 4, 2) else "en_US"


@cache
def everyday_words() -> frozenset[str]:
    """Common words of several languages, without those that are first names."""
    found = {"sheet", "tabelle", "feuil", "hoja", "foglio", "blad"}  # What spreadsheets call one.
    for language in set(_EVERYDAY_LANGUAGES).intersection(_locales("lorem")):
        provider = _provider("lorem", language)
        found |= _folded(provider.word_list)
        for words in provider.parts_of_speech.values():
            found |= _folded(words)
    return frozenset(found - names().first)


@cache
def _by_locale() -> dict[str, Names]:
    providers = {locale: _provider("person", locale) for locale in _locales("person")}
    return {
        locale: Names(_folded(provider.first_names), _folded(provider.last_names))
        for locale, provider in providers.items()
        if isinstance(provider.first_names, Collection)  # A few locales compute theirs.
    }


def _locales(kind: str) -> list[str]:
    """The locales of one of Faker's providers, which differ from version to version."""
    folders = importlib.import_module(f"faker.providers.{kind}").__path__
    return [each.name for each in pkgutil.iter_modules(folders) if "_" in each.name]


def _provider(kind: str, locale: str) -> Any:
    return importlib.import_module(f"faker.providers.{kind}.{locale}").Provider


def _folded(words: Iterable[str]) -> frozenset[str]:
    return frozenset(word.casefold() for word in words)
