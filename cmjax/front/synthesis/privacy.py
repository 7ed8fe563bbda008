"""Which cells could name a person, and so must not reach the model or the output."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from cmjax.data.column_cells import Cells
from cmjax.data.limits import MAX_CATEGORIES
from cmjax.data.schema.evidence import Evidence
from cmjax.data.schema.kinds import identifier
from cmjax.front.synthesis.variables import COMMON

POOLED = "other"

_FEW_LABELS = 20
_ROLES = (
    "customer|client|patient|user|host|owner|author|employee|student|member|person|contact|doctor|"
    "physician|manager|agent|driver|guest|passenger|teacher|buyer|seller|sender|recipient"
)
# These are matched against a column's name in small letters, with spaces between its words.
_PERSONAL = re.compile(
    rf"\b((first|last|full|given|family|middle|maiden|sur|fore|nick|{_ROLES}) ?name|address|street)"
    r"( \d)?$"
)
_OF_PEOPLE = re.compile(rf"\b(name|by|{_ROLES})$")
_IDENTIFYING = re.compile(
    r"\b(id|uuid|guid|ssn|iban|passport|mrn|(tele)?phone|mobile|fax|e ?mail|"
    rf"(account|card|serial|order|invoice|policy|licen[cs]e|phone|{_ROLES}) "
    r"(number|num|no|nr|key))$"
)
_CONTACT = re.compile(r"\S+@\S+\.\w+|https?://\S+|\+?(?:[-. ()]{0,2}\d){9,}")
_FULL_NAME = re.compile(r"(?:[^\W\d_a-z][^\W\d_A-Z]*[-.,']? ?){2,4}")
_UNIX_TIMES = ((1e9, 2e9), (1e12, 2e12))


def why_private(evidence: Evidence) -> str | None:
    """`identifier` or `free text`. This is warier than inference, which gives nothing away."""
    if found := identifier.recognize(evidence):
        return found.reason
    counts = evidence.word_counts
    title = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", evidence.name)).lower()
    is_varied = len(counts) > _FEW_LABELS or (len(counts) > 2 and 2 * len(counts) > counts.total())
    if evidence.holds_numbers and not evidence.asked:
        is_named = is_varied and _IDENTIFYING.search(title) and not evidence.fractions.size
        return "identifier" if is_named or _are_long_codes(evidence) else None
    if _mostly(counts, _CONTACT) or (is_varied and _IDENTIFYING.search(title)):
        return "identifier"
    of_people = _OF_PEOPLE.search(title) and " " not in title.removesuffix(" by")
    if _PERSONAL.search(title) or (of_people and (is_varied or _mostly(counts, _FULL_NAME, " "))):
        return "free text"
    in_rare = sum(count for count in counts.values() if count < COMMON)
    if len(counts) > MAX_CATEGORIES or (is_varied and 3 * in_rare > counts.total()):
        return "identifier"
    return None


def rare_labels(counts: Counter[str]) -> set[str]:
    return {word for word, count in counts.items() if count < COMMON and len(counts) > 2}


def stray_texts(counts: Counter[str]) -> set[str]:
    """Rare labels that read like a remark, a contact or a name, unlike the column's usual ones."""
    rare = rare_labels(counts)
    usual = counts.keys() - rare

    def is_remark(word: str) -> bool:
        return word.count(" ") > 3 or bool(_CONTACT.search(word))

    def is_name(word: str) -> bool:
        return " " in word and bool(_FULL_NAME.fullmatch(word))

    odd = [test for test in (is_remark, is_name) if 10 * sum(map(test, usual)) < len(usual)]
    return {word for word in rare if any(test(word) for test in odd)}


def pooled(cells: Cells, labels: Collection[str]) -> pd.Series:
    """The column with one label in place of all those."""
    words, indices = cells.words
    series, chosen = cells.series, np.array([word in labels for word in words])[indices]
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return series.mask(chosen, POOLED)
    series = series.cat.remove_categories(series[chosen].unique().tolist())
    if POOLED not in series.cat.categories:
        series = series.cat.add_categories(POOLED)
    return series.mask(chosen, POOLED)


def _mostly(words: Collection[str], pattern: re.Pattern[str], holding: str = "") -> bool:
    return 2 * sum(holding in w and bool(pattern.fullmatch(w)) for w in words) > len(words)


def _are_long_codes(evidence: Evidence) -> bool:
    """Numbers of one great length that never repeat, as those of telephones and accounts."""
    distinct, counts = evidence.number_counts
    if evidence.fractions.size or counts.max() > 1 or len(distinct) < 8 or distinct[0] < 1e8:
        return False
    are_times = any(low <= distinct[0] and distinct[-1] < high for low, high in _UNIX_TIMES)
    return not are_times and len({len(f"{number:.0f}") for number in distinct[[0, -1]]}) == 1
