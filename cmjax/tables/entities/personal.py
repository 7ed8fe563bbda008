"""Tell from a column's values whether they name, reach or number people.

These tests choose what stands in for a column. Safety does not rest on them, since `showing.py`
shows no text without a reason.
"""

import re
import string
from collections.abc import Callable, Collection
from enum import StrEnum
from itertools import pairwise

import numpy as np
from jaxtyping import Float

from cmjax.data import headers
from cmjax.data.headers import YEARS
from cmjax.data.limits import MAX_CATEGORIES
from cmjax.data.metadata import Kind
from cmjax.data.schema.kinds import identifier
from cmjax.tables.entities import vocabulary
from cmjax.tables.entities.real_columns import RealColumn

FEW_VALUES = 8  # A column with no more is a list of choices, unless it looks personal.
MANY_VALUES = 20  # A column with no more needs further evidence to be taken for identifiers.


class Personal(StrEnum):
    """What a column holds that must be replaced, in the words of the plan."""

    IDENTIFIERS = "identifiers"
    CONTACTS = "contact details"
    NAMES = "names"
    ADDRESSES = "addresses"
    FREE_TEXT = "free text"


DETAILS = Personal.NAMES, Personal.CONTACTS, Personal.ADDRESSES
_MOST_JUDGED = 1000  # A column with more labels is judged by a sample of them.
_ROLES = (
    "customer|cust|client|patient|user|host|owner|author|employee|student|member|person|contact|"
    "doctor|physician|manager|agent|driver|guest|passenger|teacher|buyer|seller|sender|recipient|"
    "subject|subj|participant|respondent|individual|worker|staff|player|login|username|assignee"
)
# The roles that a table's rows are usually about, unlike a doctor or an agent.
_SUBJECT_ROLES = (
    "customer|cust|client|patient|user|employee|student|member|person|guest|passenger|subject|subj|"
    "participant|respondent|individual|worker|staff|player|account|household"
)
_ID_SUFFIXES = "number|num|nbr|no|nr|key|code|id"
# These are matched against a header in small letters, with spaces between its words.
_NAME_HEADER = re.compile(
    rf"\b((first|last|full|given|family|middle|maiden|sur|fore|nick|vor|nach|f|l|{_ROLES}) ?name)"
    r"( \d)?$"
)
_BARE_NAME_HEADER = re.compile("name|nom|nombre|nome|naam|имя|姓名|氏名|名前|이름")
_BIRTH_HEADER = re.compile(r"birth|\b(born|dob|geb)\b|geburt|naissance|nacimiento")
_ADDRESS_HEADER = re.compile(r"\b(addr|address|street)( line)?( \d)?$")
_ROLE_HEADER = re.compile(rf"(name|(\w+ )?by|{_ROLES})")
_IDENTIFIER_HEADER = re.compile(
    r"\b(id|uuid|guid|ssn|iban|passport|mrn|(tele)?phone|mobile|fax|e ?mail|"
    rf"(account|acct|card|serial|order|invoice|policy|licen[cs]e|phone|{_ROLES}) ?"
    rf"({_ID_SUFFIXES}))$"
)
# Alone, a role such as `student` or `owner` is as often a column of yes and no.
_KEY_HEADER = re.compile(
    rf"(\w+ )?({_SUBJECT_ROLES}) ?({_ID_SUFFIXES})|id|ssn|mrn|patient|user|user ?name|login|"
    "customer|client|subject|participant|respondent|person"
)
_CONTACT = re.compile(
    r"\S+@\S+\.\w+|https?://\S+|\+?(?:[-. ()/]{0,2}\d){9,}"  # Email, links and telephones,
    r"|(?:\d{1,3}\.){3}\d{1,3}|[A-Z]{2}\d\d(?: ?[A-Z\d]){11,30}"  # IPv4 and IBAN.
)
_STREET = re.compile(
    r"\b(street|st|road|rd|avenue|ave|lane|drive|boulevard|blvd|gardens|terrace|square|rue|chemin|"
    r"calle|avenida|rua|viale|piazza|ulica|улица)\b"
    r"|(straße|strasse|str\.|gasse|platz|allee|straat|laan|gatan|vägen|katu)(?!\w)",
    re.IGNORECASE,
)
_RANGE = re.compile(r"[\d.,]+[09] ?- ?[\d.,]+(00|99)")
_UNIX_TIMES = ((1e9, 2e9), (1e12, 2e12))  # The usual ranges, in seconds and in milliseconds.


def what_is_personal(column: RealColumn) -> Personal | None:
    """What personal data a column holds, if any. It is warier than the inference of kinds."""
    is_declared = column.evidence.declared == Kind.IDENTIFIER
    if column.is_said_to_be_modelled and not is_declared:
        return None
    if column.holds_words:
        return _personal_words(column)
    if is_declared or (column.holds_whole_numbers and _are_identifying_numbers(column)):
        return Personal.IDENTIFIERS
    return None


def may_be_people(column: RealColumn) -> bool:
    """Whether a few labels look personal, by their header, by any one, or by nearly all."""
    if has_person_header(column) or _BARE_NAME_HEADER.fullmatch(_spaced(column.name)):
        return True
    if any(is_contact_or_name(text) or _is_full_name(text) for text in column.words):
        return True
    return _share(column.words, lambda text: has_name_shape(text) or _has_surname(text)) > 0.7


def is_contact_or_name(text: str) -> bool:
    """Whether a label has a contact in it, or a known first name before a known last one."""
    if _CONTACT.search(text) and not _RANGE.fullmatch(text):
        return True
    known, words = vocabulary.names(), re.sub(r"^(\S+), (\S+)$", r"\2 \1", text).split()
    words = [word.strip(string.punctuation) for word in words]
    for first, last in (*pairwise(words), *zip(words[:1], words[2:3], strict=False)):
        is_known = first.casefold() in known.first and last.casefold() in known.last
        # In small letters, `will pay` and `bill long` are more likely words.
        is_plain = last.islower() and last in vocabulary.everyday_words()
        if is_known and not is_plain and not vocabulary.is_place(text):
            return True
    return False


def has_birth_header(column: RealColumn) -> bool:
    return bool(_BIRTH_HEADER.search(_spaced(column.name)))


def is_varied(column: RealColumn) -> bool:
    """Whether it has many values, or one for more than every second row."""
    return column.distinct > MANY_VALUES or 2 * column.distinct > max(column.counts.sum(), 4)


def looks_personal(text: str) -> bool:
    """Whether one label reads like a remark, a contact, an address or a full name."""
    return (
        text.count(" ") > 3
        or bool(_CONTACT.search(text))
        or _is_address(text)
        or has_name_shape(text)
    )


def is_surely_personal(text: str) -> bool:
    """Whether one cell is a contact or a known name, and so could not be a column's header."""
    return bool(_CONTACT.fullmatch(text)) or (_is_full_name(text) and not is_personal_header(text))


def is_contact(text: str) -> bool:
    return bool(_CONTACT.fullmatch(text)) and not _RANGE.fullmatch(text)


def is_personal_cell(text: str, header: str) -> bool:
    """Whether it is a contact, an address or a name, judged without the rest of its column."""
    header = _spaced(header)
    if _NAME_HEADER.search(header) or (_ROLE_HEADER.fullmatch(header) and has_name_shape(text)):
        return True
    return is_contact_or_name(text) or _is_address(text)


def names_a_key(header: str) -> bool:
    """Whether a header alone says that each value is one person, as `patient` and `staff_no` do."""
    return bool(_KEY_HEADER.fullmatch(_spaced(header)))


def names_people(table: str) -> bool:
    """Whether a table's name says that its rows are people, as `employees` and `auth_user` do."""
    return bool(re.search(rf"\b({_ROLES}|people|personnel|partner|account|emp)s?$", _spaced(table)))


def is_personal_header(header: str) -> bool:
    patterns = _NAME_HEADER, _ADDRESS_HEADER, _IDENTIFIER_HEADER
    return any(pattern.search(_spaced(header)) for pattern in patterns)


def has_name_shape(text: str) -> bool:
    """Whether it is two to four words, capitalized at both ends: `Ann van Eng`, `ENG, ANN`."""
    words = text.replace(",", " ").split()
    if not 2 <= len(words) <= 4 or any(map(str.isdigit, text)):
        return False
    return words[0][0].isupper() and words[-1][0].isupper()


def are_codes(column: RealColumn) -> bool:
    """Whether its values look issued rather than measured or chosen, as `P00417` and 560599 do."""
    if column.holds_whole_numbers:
        return _are_issued_numbers(column)
    if not column.holds_words:
        return False
    words = _sample(column.words)
    lengths = [len(word) for word in words if _is_code(word)]
    digits = [sum(map(str.isdigit, word)) for word in words if _is_code(word)]
    if not lengths:
        return False
    of_one_pattern = max(np.bincount(lengths).max(), np.bincount(digits).max())
    return of_one_pattern >= 0.9 * len(words)


def is_evenly_spread(numbers: Float[np.ndarray, " numbers"]) -> bool:
    """Whether numbers are about uniform, as serial ones are, by a lenient Kolmogorov test."""
    places = (np.sort(numbers) - numbers.min()) / (np.ptp(numbers) or 1)
    distance = abs(places - np.linspace(0, 1, len(places))).max()
    return bool(distance < 0.06 + 1.3 / len(np.unique(numbers)) ** 0.5)


def _personal_words(column: RealColumn) -> Personal | None:
    words, header = _sample(column.words), _spaced(column.name)
    if _share(words, _CONTACT.fullmatch) > 0.5 and not vocabulary.are_ranges(words):
        return Personal.CONTACTS
    has_address_header = _ADDRESS_HEADER.search(header) and column.distinct > FEW_VALUES
    if has_address_header or _share(words, _is_address) > 0.5:
        return Personal.ADDRESSES
    has_role = _ROLE_HEADER.fullmatch(header)
    if _NAME_HEADER.search(header) or (has_role and _share(words, has_name_shape) > 0.5):
        return Personal.NAMES
    if _are_names(words):
        return Personal.NAMES
    if found := identifier.recognize(column.evidence):
        return Personal.FREE_TEXT if found.reason == "free text" else Personal.IDENTIFIERS
    if is_varied(column) and (has_role or _IDENTIFIER_HEADER.search(header)):
        return Personal.IDENTIFIERS
    return Personal.FREE_TEXT if column.distinct > MAX_CATEGORIES else None


def has_identifier_header(column: RealColumn) -> bool:
    return has_numbering_header(column) or bool(re.fullmatch(_ROLES, _spaced(column.name)))


def has_numbering_header(column: RealColumn) -> bool:
    """Whether its header says that it numbers things: `staff_no` does, while `staff` may count."""
    return bool(_IDENTIFIER_HEADER.search(_spaced(column.name)))


def has_person_header(column: RealColumn) -> bool:
    """Whether its header names a person: `patient` or `approved_by`, but not `patient_group`."""
    header = _spaced(column.name)
    return bool(re.search(rf"\b({_ROLES}|by)( ?({_ID_SUFFIXES}|name))?$", header))


def _are_identifying_numbers(column: RealColumn) -> bool:
    if identifier.recognize(column.evidence):
        return True
    if is_varied(column) and _IDENTIFIER_HEADER.search(_spaced(column.name)):
        return True
    distinct = column.evidence.number_counts[0]
    repeats_by_chance = len(distinct) ** 2 / (2 * np.ptp(distinct) + 2)
    if column.counts.max() == 1 and distinct[0] > YEARS[1] and repeats_by_chance > 14:
        return _are_unrounded(distinct) and is_evenly_spread(distinct)
    # Amounts can have one length too, but from seven digits on they are seldom spread evenly.
    if len(distinct) < 8 or distinct[0] < 1e6 or not _have_one_length(distinct):
        return False
    return _are_unrounded(distinct) and (distinct[0] >= 1e8 or is_evenly_spread(distinct))


def _are_issued_numbers(column: RealColumn) -> bool:
    """Whether they are long, unrounded, and either serial or repeated more than by chance."""
    distinct, counts = column.evidence.number_counts
    if len(distinct) < 3 or distinct[0] < 1e4 or not _are_unrounded(distinct):
        return False
    span, rows = np.ptp(distinct) + 1, counts.sum()
    is_even = is_evenly_spread(column.evidence.numbers)
    if span < 1.5 * len(distinct):
        return is_even and distinct[-1] < 2 * distinct[0]
    distinct_by_chance = -span * np.expm1(-rows / span)
    repeats = len(distinct) < 0.8 * distinct_by_chance or (
        span > 100 * rows and (counts > 3).sum() > 2
    )
    return bool(repeats and (is_even or (distinct[0] >= 1e5 and _have_one_length(distinct))))


def _are_unrounded(distinct: Float[np.ndarray, " distinct"]) -> bool:
    """Whether they are no Unix times, and do not heap at multiples of five as prices do."""
    are_times = any(low <= distinct[0] and distinct[-1] < high for low, high in _UNIX_TIMES)
    return not are_times and bool(np.mean(distinct % 5 == 0) < 0.7)


def _have_one_length(distinct: Float[np.ndarray, " distinct"]) -> bool:
    return len(f"{distinct[0]:.0f}") == len(f"{distinct[-1]:.0f}")


def _are_names(texts: Collection[str]) -> bool:
    if _share(texts, lambda text: any(map(str.isdigit, text))) > 0.1 or len(texts) < 3:
        return False
    if len(texts) > MANY_VALUES and _share(texts, has_name_shape) > 0.95:
        return True
    # Many short codes are names somewhere, and many places and brands are surnames.
    words = [text.casefold() if len(text) > 2 else "" for text in texts]
    return (
        _share(texts, _is_full_name) > 0.6
        or _share(words, lambda word: word in vocabulary.names().first) > 0.7
        or (len(texts) > 8 and _share(words, vocabulary.is_name) > 0.8)
    )


def _is_full_name(text: str) -> bool:
    words = vocabulary.words_in(text)
    if not 2 <= len(words) <= 4 or " " not in text.replace(",", " "):
        return False
    known = vocabulary.names()
    if has_name_shape(text) and words[-1 if "," in text else 0] in known.first:
        return True
    return any(word in known.first for word in words) and words[-1] in known.last


def _has_surname(text: str) -> bool:
    """Whether text in a script without capitals has a surname as a word, or starts with one."""
    if text.lower() != text.upper() or len(text) < 2:
        return False
    starts = (text[:1], text[:2]) if len(text) <= 4 else ()
    return not vocabulary.names().last.isdisjoint([*text.split(), *starts])


def _is_address(text: str) -> bool:
    return any(map(str.isdigit, text)) and bool(_STREET.search(text))


def _is_code(text: str) -> bool:
    """Whether a text looks like a code, as `Patient 017` and `P101` do, but not `city 101`."""
    return sum(map(str.isdigit, text)) >= 3 and not re.search(r" [^\W0]", text)


def _spaced(header: str) -> str:
    return " ".join(headers.words_of(header))


def _sample(words: list[str]) -> list[str]:
    return words[:: 1 + len(words) // _MOST_JUDGED]


def _share(texts: Collection[str], test: Callable[[str], object]) -> float:
    return sum(bool(test(text)) for text in texts) / len(texts)
