"""The changes of a label that no real history has, although chance would clearly have shown them.

A model gives every change some chance, so rows that make such a one are drawn again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float

from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.helpers.order import Order
from cmjax.tables.variables import Variable

_FALSE_ALARMS = 0.01  # The chance that a column with no forbidden change gets one.
_MOST_LABELS = 200
_HORIZON = 64  # Rows. With more left, a history need only be able to go on.


@dataclass(frozen=True, eq=False)
class Transitions:
    """Labels are places in `value.distinct`. One more stands for a gap, which allows all.

    Attributes:
        allowed: Whether the label of a row may be followed by that of a column.
        may_start, may_end: Whether a history may do so with each label.
    """

    value: Variable
    allowed: Bool[np.ndarray, "labels labels"]
    may_start: Bool[np.ndarray, " labels"]
    may_end: Bool[np.ndarray, " labels"]

    def allows(
        self, before: Numbers | None, after: Numbers, left: Numbers, *, exactly: bool
    ) -> Mask:
        """Whether a history may go on or start so, and can still end well in `left` more rows.

        If no label could, that is excused unless the number of rows must hold `exactly`.
        """
        rows, labels = np.arange(len(after)), self._places(after)
        allowed = self.may_start[None] if before is None else self.allowed[self._places(before)]
        ending = allowed & self._can_end[left.clip(max=_HORIZON).astype(int)]
        is_excused = ~ending[:, :-1].any(1, keepdims=True) & (not exactly)
        return (ending | allowed & is_excused)[rows, labels]

    @cached_property
    def _can_end(self) -> Bool[np.ndarray, "rows_left labels"]:
        found = [self.may_end]
        while len(found) < _HORIZON:
            found.append(self.allowed[:, :-1] @ found[-1][:-1])
        return np.array([*found, np.any(found[_HORIZON // 2 :], axis=0)])

    def _places(self, cells: Numbers) -> Codes:
        distinct = self.value.distinct
        return np.where(np.isin(cells, distinct), distinct.searchsorted(cells), len(distinct))


def find_transitions(columns: Sequence[Variable], order: Order) -> Iterator[Transitions]:
    """For those of the labels and small counts that have a forbidden change or end."""
    for each in columns:
        if (each.column.states or each.is_coarse) and 1 < len(each.distinct) <= _MOST_LABELS:
            counts, size = _counts(each, order), len(each.distinct)
            # The rows of one entity are no independent trials.
            expected = np.minimum(_by_chance(counts), each.holders[:, None])
            allowed = (counts > 0) | (expected < np.log(counts.size / _FALSE_ALARMS))
            if not allowed.all():
                starts = np.isin(np.arange(size), each.codes[~order.is_later])
                with_gap = np.pad(allowed[:, :-1], (0, 1), constant_values=True)
                yield Transitions(each, with_gap, np.r_[starts, True], np.r_[allowed[:, -1], True])


def _counts(variable: Variable, order: Order) -> Float[np.ndarray, "labels labels_and_end"]:
    """How often each label is followed by each, and last by the end of its history."""
    labels, size = variable.codes[order.rows], len(variable.distinct)
    following = np.where(np.roll(order.is_later[order.rows], -1), np.roll(labels, -1), size)
    pairs = (labels * (size + 1) + following)[(labels >= 0) & (following >= 0)]
    return np.bincount(pairs, minlength=size * (size + 1)).reshape(size, -1).astype(float)


def _by_chance(counts: Float[np.ndarray, "labels labels_and_end"]) -> np.ndarray:
    """The counts if all labels changed and ended equally often, and changed to any other."""
    rows, total = counts.sum(1), max(counts.sum(), 1)
    shares, ends = rows / total, counts[:, -1].sum() / total
    changes = 1 - ends - np.trace(counts) / total
    chances = changes * shares / (1 - shares[:, None]).clip(1 / total)
    np.fill_diagonal(chances, (1 - ends) * shares)
    return rows[:, None] * np.c_[chances, np.full(len(rows), ends)]
