"""What the cells of one column show, gathered once for all the kinds that look at it."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from jaxtyping import Int

from cmjax.data.column_cells import Cells, Numbers
from cmjax.data.dates import is_date
from cmjax.data.metadata import Kind
from cmjax.data.notation import LONG_INTEGER
from cmjax.errors import CmjaxError

_RAISED_GRADE = re.compile(r"\d\+")


class ColumnSummary:
    """One column of the training data.

    Attributes:
        parts: Its cells in each table, such as the training and the validation rows.
        asked: The kind that the user or the dtype asks for, if any.
        declared: The kind that the metadata gives it, unless a flag names the column.
        is_time: Whether the dtype is one of dates or durations.
    """

    def __init__(self, name: str, parts: Sequence[Cells], asked: str | None) -> None:
        self.name, self.parts, self.table = name, parts, parts[0].table
        dtype = self.table.cells.dtype if self.table.is_array else parts[0].series.dtype
        self.is_time = dtype.kind in "mM"
        if self.is_time and asked != "categorical":
            asked = None
        self.declared = None if asked else self.table.metadata.column(name).kind
        has_categories = hasattr(dtype, "categories") and self.declared in (None, Kind.LABEL)
        self.asked = asked or ("categorical" if has_categories else None)

    @cached_property
    def numbers(self) -> Numbers:
        """The numbers among the cells, in their order."""
        return np.concatenate([cells.numbers[~np.isnan(cells.numbers)] for cells in self.parts])

    @cached_property
    def number_counts(self) -> tuple[Numbers, Int[np.ndarray, " distinct"]]:
        """The distinct numbers from least to greatest, and how often each occurs."""
        return np.unique(self.numbers, return_counts=True)

    @cached_property
    def fractions(self) -> Numbers:
        """The distinct numbers that are not whole."""
        distinct = self.number_counts[0]
        return distinct[distinct != np.floor(distinct)]

    @cached_property
    def word_counts(self) -> Counter[str]:
        """How often each text occurs, gaps aside."""
        counts: Counter[str] = Counter()
        for cells in self.parts:
            words, indices = cells.words
            for word, count in zip(words, np.bincount(indices).tolist(), strict=True):
                if word not in cells.label_gap_words:
                    counts[word] += count
        return counts

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether the column is to be read by its `numbers`, rather than by its words."""
        strays = sum(int(cells.strays.sum()) for cells in self.parts if not cells.is_numeric)
        if self.asked in ("continuous", "integer"):
            if strays and not self.numbers.size and not any(map(is_date, self.word_counts)):
                raise CmjaxError(
                    f"Column {self.name!r} holds no numbers, so it cannot be --{self.asked}. "
                    "Use --categorical, or --decimal if its numbers are misread."
                )
            return self.numbers.size > 0
        if self.declared == Kind.NUMBER and strays and not self.numbers.size:
            raise CmjaxError(
                f"Column {self.name!r} holds no numbers, so it cannot be of the kind number. "
                f"Correct {self.table.metadata.source}, or give --decimal if they are misread."
            )
        if self.declared == Kind.NUMBER:
            return self.numbers.size > 0
        if not self.numbers.size:
            return False
        has_codes = any(cells.has_codes for cells in self.parts)
        are_labels = self.asked or self.declared == Kind.LABEL
        if strays:
            return not (are_labels or has_codes) and self._are_slips(strays)
        if are_labels and has_codes and any(map(LONG_INTEGER.fullmatch, self.word_counts)):
            return False  # As floats, two of them could become one label.
        return not has_codes or self.fractions.size > 0

    def _are_slips(self, strays: int) -> bool:
        """Whether the words are slips among measurements, as in 3.1, 2.7, `unknown`."""
        distinct = self.number_counts[0][np.isfinite(self.number_counts[0])]
        words = [c.words[0][i] for c in self.parts for i in np.unique(c.words[1][c.strays])]
        if (distinct < 0).any() and any(map(_RAISED_GRADE.fullmatch, words)):
            return False  # Beside 2+, the cell 3- is a grade too.
        measured = len(distinct) > 10 or (len(distinct) > 2 and (distinct % 1).any())
        few = len(words) <= max(3, len(distinct) // 5) and len(distinct) > 2 * len(words)
        lone = len(words) == 1 and 4 * strays <= self.numbers.size < 2 * len(distinct)
        return bool((measured and few) or lone)
