"""Dates and times. They pass through unmodelled."""

from itertools import islice

from cmjax.data.notation import is_date
from cmjax.data.schema.column import Unmodelled
from cmjax.data.schema.evidence import Evidence


def recognize(evidence: Evidence) -> Unmodelled | None:
    if evidence.asked or evidence.holds_numbers:
        return None
    examples = list(islice(evidence.word_counts, 200))
    if evidence.is_time or sum(map(is_date, examples)) >= 0.8 * len(examples):
        return Unmodelled(evidence.name, "date")
    return None
