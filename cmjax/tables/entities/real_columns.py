"""The real table's columns, as far as they can be known before any of them is modelled."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from cmjax.data import ReadOptions, Table
from cmjax.data.column_cells import Cells, Mask, columns_of
from cmjax.data.metadata import Kind
from cmjax.data.notation import number_label
from cmjax.data.schema.evidence import ColumnSummary
from cmjax.data.schema.inference import asked_kinds, is_nested
from cmjax.data.schema.kinds import date, label
from cmjax.data.table import column_names

Codes = Int[np.ndarray, " rows"]  # Equal for equal cells, from 0 up, and -1 at a gap.


class RealColumn:
    """A column of the real table. `asked` is the option under which the user named it, if any."""

    def __init__(self, name: str, cells: Cells, asked: str | None) -> None:
        self.name, self.cells, self.asked = name, cells, asked
        self.evidence = ColumnSummary(name, [cells], None if asked == "exclude" else asked)

    @property
    def is_shown(self) -> bool | None:
        """Whether the user shows or hides it, or None. --categorical asks for the real labels."""
        return self.asked == "categorical" or self.cells.table.metadata.column(self.name).show

    @property
    def is_said_to_be_modelled(self) -> bool:
        """Whether the user gives it a kind that is modelled, and does not hide it."""
        if self.asked not in (None, "exclude") or self.is_shown:
            return True
        return self.evidence.declared in (Kind.NUMBER, Kind.DATE) and self.is_shown is None

    @cached_property
    def is_nested(self) -> bool:
        return is_nested(self.cells)

    @cached_property
    def holds_numbers(self) -> bool:
        return not self.is_nested and self.evidence.holds_numbers

    @cached_property
    def holds_words(self) -> bool:
        """Whether it holds labels, identifiers or free text, and no numbers, dates or lists."""
        if self.is_nested or self.holds_numbers:
            return False
        return bool(self.evidence.word_counts) and not self._as_dates

    @property
    def holds_text(self) -> bool:
        """Whether its cells are typed as text, and not as bytes or UUIDs."""
        return isinstance(self.cells.series.iloc[self.gaps.argmin()], str)

    @property
    def holds_coded_labels(self) -> bool:
        """Whether the user or the dtype says that its numbers are labels, as postcodes are."""
        evidence = self.evidence
        is_declared = evidence.declared == Kind.LABEL and self.holds_numbers
        return evidence.asked == "categorical" or (is_declared and not label.are_levels(evidence))

    @cached_property
    def holds_whole_numbers(self) -> bool:
        return self.holds_numbers and not self.evidence.fractions.size and not self.holds_dates

    @property
    def dates(self) -> date.DateColumn | None:
        return self._as_dates if isinstance(self._as_dates, date.DateColumn) else None

    @property
    def holds_dates(self) -> bool:
        return bool(self.dates)

    @cached_property
    def amounts(self) -> Float[np.ndarray, " rows"] | None:
        """Its numbers, or its dates as numbers, with NaN for a gap. Words have none."""
        if self.dates:
            return self.dates.encode(self.cells)[0]
        return self.cells.numbers.astype(float) if self.holds_numbers else None

    @cached_property
    def gaps(self) -> Mask:
        if self.is_nested:
            return self.cells.series.isna().to_numpy()
        if self.holds_numbers:
            return self.cells.number_gaps
        words, indices = self.cells.words
        return np.array([word in self.cells.label_gap_words for word in words])[indices]

    @cached_property
    def codes(self) -> Codes:
        """Each row's code. The codes of numbers ascend with the numbers."""
        codes = np.full(len(self.gaps), -1, np.int32)
        if self.holds_numbers:
            known = ~np.isnan(self.cells.numbers)
            codes[known] = np.unique(self.cells.numbers[known], return_inverse=True)[1]
        elif not self.is_nested:
            words, indices = self.cells.words
            code_of = {word: code for code, word in enumerate(self.words)}
            codes[:] = np.array([code_of.get(word, -1) for word in words])[indices]
        return codes

    @property
    def words(self) -> list[str]:
        """The text of each code."""
        if self.holds_numbers:
            return [*map(number_label, self.evidence.number_counts[0])]
        return list(self.evidence.word_counts)

    @cached_property
    def counts(self) -> Int[np.ndarray, " distinct"]:
        """The rows of each code."""
        return np.bincount(self.codes[self.codes >= 0])

    @property
    def distinct(self) -> int:
        return len(self.counts)

    @cached_property
    def _as_dates(self) -> object:
        if self.is_nested or not (self.holds_numbers or self.evidence.word_counts):
            return None
        return date.recognize(self.evidence)


def real_columns(table: Table, reading: ReadOptions) -> list[RealColumn]:
    asked = asked_kinds(reading, table.names)
    return [
        RealColumn(name, cells, asked.get(name))
        for name, cells in zip(table.names, columns_of(table), strict=True)
    ]


def named_levels(table: Table) -> list[str]:
    """The named levels of a DataFrame's index, which count as columns."""
    levels = [] if table.is_array else table.frame.index.names
    return [name for name in levels if name is not None and name not in table.frame.columns]


def with_index_as_columns(table: Table) -> Table:
    if not (levels := named_levels(table)):
        return table
    frame = table.frame.reset_index(levels)
    return replace(table, cells=frame, names=column_names(frame.columns, table.source))
