"""Faker's lists of names and of everyday words, in all its languages."""

import importlib
import pkgutil
import re
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any, NamedTuple

_EVERYDAY_LANGUAGES = ("en_US", "de_DE", "fr_FR", "es_ES", "it_IT", "nl_BE", "pl_PL", "ru_RU")
_WORD = re.compile(r"[^\W\d_]+")


class Names(NamedTuple):
    """In small letters."""

    first: frozenset[str]
    last: frozenset[str]


def words_in(text: str) -> list[str]:
    """The runs of letters, in small letters."""
    return _WORD.findall(text.casefold())


@cache
def names() -> Names:
    """Without colours and months, since a column of those would look like one of names."""
    from faker.providers.color import Provider as Colours

    months = "january february march april may june july august september october november december"
    labels = _folded([*Colours.all_colors, *months.split()])
    first, last = (frozenset().union(*lists) for lists in zip(*_by_locale().values(), strict=True))
    return Names(first - labels, last - labels)


def is_name(word: str) -> bool:
    return word in names().first or word in names().last


def locale_of(words: Collection[str]) -> str:
    """The locale that has the most of these names, or English if none has many."""
    found = {
        locale: sum(word in own.first or word in own.last for word in words)
        for locale, own in _by_locale().items()
    }
    best = max(found, key=found.__getitem__)
    return best if found[best] > max(1.5 * found["en_US"], len(words) / 4, 2) else "en_US"


@cache
def everyday_words() -> frozenset[str]:
    """None of them is a first name."""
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
    """Each version of Faker has other ones."""
    folders = importlib.import_module(f"faker.providers.{kind}").__path__
    return [each.name for each in pkgutil.iter_modules(folders) if "_" in each.name]


def _provider(kind: str, locale: str) -> Any:
    return importlib.import_module(f"faker.providers.{kind}.{locale}").Provider


def _folded(words: Iterable[str]) -> frozenset[str]:
    return frozenset(word.casefold() for word in words)
