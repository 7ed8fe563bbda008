"""The one place that guesses who the people of a table are, and which columns could name them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmjax.tables.entities import personal, showing, vocabulary
from cmjax.tables.entities.counting import Entities, Key, entity_of_rows
from cmjax.tables.entities.keys import find_key
from cmjax.tables.entities.personal import Personal
from cmjax.tables.entities.real_columns import Codes, RealColumn
from cmjax.tables.entities.showing import Doubt
from cmjax.tables.entities.traits import Traits, traits_of

_IS_KEY = "it is the key of the entities"


class People(NamedTuple):
    """The guesses about a table's people. Each mapping goes by the name of a column.

    Attributes:
        doubts: Why its real values are not shown, if they are not.
        reasons: Why its words are shown, if they are.
        look_ups: The columns that it fixes, if it is replaced.
    """

    entities: Entities
    doubts: Mapping[str, Doubt]
    reasons: Mapping[str, str]
    look_ups: Mapping[str, Sequence[str]]


def find_people(
    columns: Sequence[RealColumn],
    chosen: str | None,
    ancestors: Sequence[Key] = (),
    links: Collection[str] = (),
    unmodelled: Collection[str] = (),
) -> People:
    """The table's entities, and which of its columns could name people.

    `chosen` is what --entity says. A child table has its ancestors' keys instead.
    `links` names the columns that join related tables, which are judged with those tables.
    `unmodelled` names those that a saved model lacks. Such a key cannot keep its names.
    """
    all_traits = traits_of(columns)
    key = ancestors[0] if ancestors else find_key(all_traits, chosen)
    key_traits = next((each for each in all_traits if key and each.column.name == key.name), None)
    judged = [each for each in all_traits if each.column.distinct and each.column.name not in links]
    worded = (each for each in judged if each.column.holds_words)
    reasons = {each: reason for each in worded if (reason := showing.public_reason(each))}
    public = [*reasons, *_times(judged, key_traits)]
    doubts = {each: doubt for each in judged if (doubt := _doubt(each, each is key_traits, public))}
    entities = Entities(len(columns[0].codes), ancestors or ([key] if key else []))

    could_be_people = [each for each in doubts if not _is_spelled_code(each, doubts[each], public)]
    # These tell the entities apart as well, as a name or a birth date does.
    aliases = [
        each
        for each in could_be_people
        if not doubts[each].only and _is_alias(each.column, entities)
    ]
    if key and key_traits and not ancestors:
        is_public = key_traits.column.is_shown or (
            not aliases and _holds_no_people(key_traits, judged, public)
        )
        if is_public and key.name not in unmodelled:
            entities, aliases = replace(entities, keys=[key._replace(is_public=True)]), []
        elif key_traits in reasons:
            doubts[key_traits] = Doubt(_IS_KEY, Personal.IDENTIFIERS)
    for each in aliases:  # Its values are rare by the key already.
        if not (doubts[each].holds or each.column.holds_words or each.column.is_shown is False):
            del doubts[each]
    suspects = [
        Key(each.column.name, entity_of_rows(_doubted_codes(each, doubts[each])), doubts[each].why)
        for each in could_be_people
        if each.repeats and each not in aliases and (each is not key_traits or entities.are_public)
    ]
    replaced = [each for each, doubt in doubts.items() if doubt.holds]
    return People(
        replace(entities, suspects=suspects),
        {each.column.name: doubt for each, doubt in doubts.items()},
        {each.column.name: reason for each, reason in reasons.items() if each not in doubts},
        {each.column.name: [fixed.name for fixed in each.fixed] for each in replaced},
    )


def _times(all_traits: Sequence[Traits], key: Traits | None) -> list[Traits]:
    """The columns of a calendar, and those that count each entity's rows."""
    counters = list(filter(key.groups.restarts, key.occasions)) if key else []
    amounts = (each for each in all_traits if each.column.amounts is not None)
    return [each for each in amounts if each.is_time or each.column in counters]


def _doubt(traits: Traits, is_key: bool, public: Sequence[Traits]) -> Doubt | None:
    if is_key and traits not in public and is_identifier(traits):
        return Doubt(_IS_KEY, traits.holds or Personal.IDENTIFIERS)
    if traits.column.holds_words:
        return showing.doubt_of_words(traits)
    return showing.doubt_of_amounts(traits, public)


def _is_spelled_code(traits: Traits, doubt: Doubt, public: Sequence[Traits]) -> bool:
    """Whether it is a renamed or replaced code of a shown label, and so counts as no people.

    A hidden amount always counts as people, since that is what moves its values.
    """
    is_renamed_or_replaced = bool(doubt.holds or traits.column.holds_words)
    return is_renamed_or_replaced and showing.is_code_of_label(traits, public)


def _holds_no_people(key: Traits, all_traits: Sequence[Traits], public: Sequence[Traits]) -> bool:
    """Whether the key's entities are public, as countries are.

    A public entity's constant columns are copied, so a town with a diagnosis must not be one.
    """
    if showing.is_code_of_label(key, public):
        return True
    if key not in public or not key.column.holds_words:
        return False
    numbered = (
        each for each in all_traits if each.column in key.aliases and not each.column.holds_words
    )
    if not all(showing.is_code_of_label(each, public) for each in numbered):
        return False
    return not key.profile or vocabulary.are_regions(key.column.words)


def is_identifier(key: Traits) -> bool:
    """Whether the key is to be replaced. A birth date or an income as key stays in its range."""
    column = key.column
    if column.holds_words or not column.holds_whole_numbers or column.is_said_to_be_modelled:
        return column.holds_words
    is_issued = personal.has_identifier_header(column) or personal.are_codes(column)
    is_serial = personal.is_evenly_spread(column.evidence.number_counts[0])
    return is_issued or is_serial or bool(key.occasions and key.groups.stand_together)


def _doubted_codes(traits: Traits, doubt: Doubt) -> Codes:
    """The column's codes, with -1 for shown labels, for zero, and for a heap such as `unknown`."""
    column = traits.column
    is_doubted = np.ones(column.distinct, bool)
    if traits.has_heap and not traits.heap_is_one_person:
        is_doubted[column.counts.argmax()] = False
    if column.holds_numbers:
        is_doubted &= column.evidence.number_counts[0] != 0
    if doubt.only:
        is_doubted = np.isin(column.words, list(doubt.only))
    return np.where(is_doubted[column.codes], column.codes, -1)


def _is_alias(column: RealColumn, entities: Entities) -> bool:
    return column.distinct >= 0.9 * len(entities.sizes) and entities.have_one_value_each(
        column.codes
    )
