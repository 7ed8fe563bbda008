"""The columns that are not modelled: why not, and what is written in their place."""

import hashlib
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cmjax.data import Table
from cmjax.rarity import COMMON
from cmjax.tables.entities import personal
from cmjax.tables.entities.counting import Entities
from cmjax.tables.entities.personal import Personal
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.entities.showing import Doubt
from cmjax.tables.synthesis.gate import labels, specimens
from cmjax.tables.synthesis.gate.constraints.declared import Constraint
from cmjax.tables.synthesis.gate.filler import Filler
from cmjax.tables.synthesis.gate.labels import Rare
from cmjax.tables.synthesis.gate.placeholders import Original
from cmjax.tables.synthesis.gate.release import Fate, Released

_MOST_RARE_ROWS = 1 / 3  # A share. With more, a column is one of identifiers or of remarks.
_SECRET_ROWS = 20
_NAMES_OR_CONTACTS = Personal.NAMES, Personal.CONTACTS


class Refusal(NamedTuple):
    """Why a column is not modelled.

    Attributes:
        reason: The short form, for a saved schema.
        why: The long form, for the user.
        holds: What its placeholders imitate. Without that, the column is emptied.
    """

    reason: str
    why: str
    holds: Personal | None = None


_BY_REASON = {
    refusal.reason: refusal
    for refusal in (
        Refusal("excluded", "it is excluded"),
        Refusal("nested", "it holds lists or records"),
        Refusal("empty", "it has no values"),
        Refusal("date", "its dates are spelled in an unknown way"),
        Refusal("identifier", "it is taken for identifiers", Personal.IDENTIFIERS),
        Refusal("free text", "it is taken for free text", Personal.FREE_TEXT),
    )
}


def of_schema(reason: str) -> Refusal:
    """The refusal of a column that a schema leaves unmodelled for this reason."""
    return _BY_REASON.get(reason, Refusal(reason, "the model does not have it"))


def of_key(column: RealColumn) -> Refusal:
    holds = personal.what_is_personal(column)
    return _replacing("it is a key", holds if holds in _NAMES_OR_CONTACTS else Personal.IDENTIFIERS)


def too_few(entities: Entities) -> Refusal:
    return Refusal("too few values", f"fewer than {COMMON} {entities.noun} share any of it")


def refusal(
    column: RealColumn, doubt: Doubt | None, entities: Entities, rare: Rare
) -> Refusal | None:
    """Why the column is not modelled, or None if it is."""
    if column.asked == "exclude" or not column.distinct:
        reason = "nested" if column.is_nested else "empty"
        return of_schema("excluded" if column.asked == "exclude" else reason)
    if doubt and doubt.holds:
        return _replacing(doubt.why, doubt.holds)
    if entities.are_public and entities.is_own(column.codes):
        return None
    if column.holds_words or column.holds_coded_labels:
        return _refusal_of_labels(column, entities, rare)
    if rare != Rare.KEPT and entities.among(column.codes >= 0) < COMMON:
        return too_few(entities)
    return None


def released(
    column: RealColumn, refusal: Refusal, entities: Entities, blank: Table, constraint: Constraint
) -> Released:
    """What is written in place of a refused column: placeholders, or only gaps."""
    if not refusal.holds or not column.distinct:
        nothing = specimens.of_gaps(column, np.zeros_like(column.gaps), blank)
        filler = Filler.of(column, constraint) if constraint.is_required else None
        return Released(column.name, Fate.EMPTIED, refusal.why, nothing, filler=filler)
    real, as_cell = original(column, refusal.holds, entities), _type_of_cells(column)
    return Released(
        column.name,
        Fate.REPLACED,
        refusal.why,
        specimens.of_gaps(column, column.gaps, blank),
        is_own=entities.is_own(real.codes),
        placeholders=real.placeholders(constraint, as_cell),
        as_cell=as_cell,
    )


def original(column: RealColumn, holds: Personal, entities: Entities) -> Original:
    words, indices = column.cells.words
    codes = np.where(column.gaps, -1, indices)
    used, codes[codes >= 0] = np.unique(codes[codes >= 0], return_inverse=True)
    texts = [words[index] for index in used]
    if _type_of_cells(column) in (int, Decimal):  # Arrow writes a long float with an exponent.
        texts = [str(abs(int(Decimal(text)))) for text in texts]
    table = column.cells.table
    # A short column alone could be guessed, and the guess checked against its placeholders.
    first_rows = table.frame.head(_SECRET_ROWS).to_numpy(object).tolist()
    secret = hashlib.sha256(codes.tobytes() + repr([column.name, first_rows]).encode()).digest()
    return Original(column.name, table.source, texts, codes, holds, entities, secret)


def is_mostly_rare(column: RealColumn, entities: Entities) -> bool:
    """Whether so many rows have a rare label that the column would be no likeness without them."""
    is_rare = entities.sharing(column.codes) < COMMON
    if column.asked or column.is_shown or not personal.is_varied(column):
        return False
    return bool(column.counts[is_rare].sum() > _MOST_RARE_ROWS * column.counts.sum())


def _refusal_of_labels(column: RealColumn, entities: Entities, rare: Rare) -> Refusal | None:
    holders, too_rare = entities.sharing(column.codes), f"in fewer than {COMMON} {entities.noun}"
    if is_mostly_rare(column, entities):
        return _replacing(f"many of its values are {too_rare}", Personal.IDENTIFIERS)
    if rare == Rare.POOLED and column.asked:
        return None
    if labels.withheld(column, column.words, holders, rare).all():
        return _replacing(f"each of its values is {too_rare}", Personal.FREE_TEXT)
    return None


def _replacing(why: str, holds: Personal) -> Refusal:
    is_code = holds in (Personal.IDENTIFIERS, Personal.CONTACTS)
    return Refusal("identifier" if is_code else "free text", why, holds)


def _type_of_cells(column: RealColumn) -> Callable[[str], Any]:
    """The function that turns a placeholder's text into a cell of the column's type."""
    example = column.cells.series.iloc[column.gaps.argmin()]
    is_number = isinstance(example, int | float | np.number | Decimal) and column.holds_numbers
    if is_number and not column.cells.strays.any():
        return Decimal if isinstance(example, Decimal) else int
    if isinstance(example, uuid.UUID):
        return uuid.UUID
    return str.encode if isinstance(example, bytes) else str
