"""Neutral cells for an emptied column that must not be NULL. Only its type is real."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cmjax.data.schema.kinds.date.calendar import DAY
from cmjax.data.schema.kinds.date.spelling import spell, split_spelling
from cmjax.data.schema.kinds.date.zones import spell_offset
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.synthesis.gate.constraints.declared import Constraint
from cmjax.tables.synthesis.gate.lookalikes.documents import is_document
from cmjax.tables.synthesis.gate.placeholders import Placeholders, Style, counted_placeholders

_FIRST_DAY = 10_957  # 1 January 2000.
_MOST_DAYS = 2_000_000  # Years have four digits.
_MINUTES = 24 * 60


@dataclass(frozen=True, eq=False)
class Filler:
    """One value for all rows, unless they must differ."""

    placeholders: Placeholders

    def cells(self, rows: int, random: np.random.Generator) -> list[Any]:
        made_up = self.placeholders
        codes = np.arange(rows) if made_up.constraint.is_unique else np.zeros(rows, int)
        return [*map(made_up.as_cell, made_up.spelled(codes, random))]

    @classmethod
    def of(cls, column: RealColumn, constraint: Constraint) -> "Filler":
        example = column.cells.series.iloc[column.gaps.argmin()]
        as_cell: Callable[[str], Any] = str
        style: Style
        if isinstance(example, bytes):
            as_cell = str.encode
        elif not isinstance(example, str):
            as_cell = float if isinstance(example, float) else int
        # A later column gets a greater value, since an end usually stands after its start.
        position = column.cells.position
        if as_cell is not str.encode and column.dates:
            style = _Days(column.dates.spelling, position)
        elif as_cell in (int, float) or column.holds_numbers:
            usual = constraint.default if (constraint.default or "").isdecimal() else 0
            first = position + 1 if constraint.is_compared else usual
            style = _Neutral(str(first), counted_placeholders(column.name, as_numbers=True).style)
        else:
            is_json = isinstance(example, str) and is_document(example)
            empty = (
                ("{}" if example.startswith("{") else "[]") if is_json else constraint.default or ""
            )
            style = _Neutral(empty, counted_placeholders(column.name, as_numbers=False).style)
        return cls(Placeholders(column.name, style, frozenset(), np.arange(1), constraint, as_cell))


@dataclass(frozen=True)
class _Neutral:
    first: str
    others: Style

    def candidates(self, random: np.random.Generator) -> Iterator[str]:
        yield self.first
        yield from self.others.candidates(random)


@dataclass(frozen=True)
class _Days:
    """Days from 2000 on. Each is a minute later too, since a spelling may have only the time."""

    spelling: str
    start: int

    def candidates(self, random: np.random.Generator) -> Iterator[str]:
        fields, zone = split_spelling(self.spelling)
        if any(map(str.isdigit, zone)):  # The real offset tells where somebody is.
            zone = spell_offset(0, zone)
        for first in range(self.start, _MOST_DAYS, _MINUTES):
            steps = np.arange(first, first + _MINUTES, dtype=float)
            moments = (_FIRST_DAY + steps) * DAY + steps % _MINUTES * (DAY / _MINUTES)
            yield from (text + zone for text in spell(moments, fields))
