"""Identifiers and free text, whose values hardly repeat. They pass through unmodelled."""

import re
from itertools import islice

import numpy as np

from cmjax.data.limits import MAX_CATEGORIES
from cmjax.data.schema.column import Unmodelled
from cmjax.data.schema.evidence import ColumnSummary

_NAME = re.compile(r"(?i:(^|[\W_])(id|uuid|guid)$|^(index|#|unnamed: 0)$)|[a-z]I[dD]$")


def recognize(evidence: ColumnSummary) -> Unmodelled | None:
    if evidence.asked or evidence.table.is_array:
        return None
    is_named = bool(_NAME.search(evidence.name))
    if evidence.holds_numbers:
        return Unmodelled(evidence.name, "identifier") if _counts_rows(evidence, is_named) else None
    distinct, observed = len(evidence.word_counts), evidence.word_counts.total()
    examples = list(islice(evidence.word_counts, 200))
    is_prose = sum(example.count(" ") for example in examples) >= 2 * len(examples)
    if distinct > MAX_CATEGORIES and observed > 10 * distinct and not (is_prose or is_named):
        return None  # These are categories, if too many.
    unique = distinct == observed and distinct >= (3 if is_named else 8)
    if unique or distinct > MAX_CATEGORIES or (distinct > 20 and 2 * distinct > observed):
        return Unmodelled(evidence.name, "free text" if is_prose else "identifier")
    return None


def _counts_rows(evidence: ColumnSummary, is_named: bool) -> bool:
    """Whether whole numbers name the rows rather than measure them."""
    numbers, distinct = evidence.numbers, len(evidence.number_counts[0])
    if len(evidence.table.names) == 1 or evidence.fractions.size:
        return False
    if is_named:
        return distinct > 2 and 2 * distinct > len(numbers)
    complete = not any(cells.number_gaps.any() for cells in evidence.parts)
    serial = numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(complete and serial and len(numbers) >= 50)
