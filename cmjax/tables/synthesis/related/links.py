"""Keys, the links that they make between tables, and the order in which tables can be drawn."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from cmjax.data.column_cells import Cells, Mask
from cmjax.data.database import ForeignKey, Names
from cmjax.tables.entities import personal
from cmjax.tables.entities.real_columns import Codes, RealColumn
from cmjax.tables.variables import RowNumbers

NONE = -1  # The parent of a row that has none.


@dataclass(frozen=True, eq=False)
class KeyColumn:
    """A column as a key. Its cells are compared as text, which keeps the last of many digits.

    Attributes:
        others: The further columns of a composite key, which is null if any of them is.
    """

    table: str
    real: RealColumn
    others: Sequence["KeyColumn"] = ()

    @classmethod
    def of(cls, columns: Sequence["KeyColumn"]) -> "KeyColumn":
        first, *others = columns
        return cls(first.table, first.real, others) if others else first

    def __str__(self) -> str:
        return f"{self.table}{'' if self.others else '.'}{self.name}"

    @property
    def names(self) -> Names:
        return self.real.name, *(each.name for each in self.others)

    @property
    def name(self) -> str:
        return f"({', '.join(self.names)})" if self.others else self.real.name

    @cached_property
    def _factorized(self) -> tuple[Codes, pd.Index]:
        texts = key_texts(self.real.cells)
        texts[self.real.gaps] = None
        for each in self.others:
            texts = pd.Series(texts).str.cat(each.texts, sep="\0").to_numpy(object)
        return pd.factorize(texts)

    @property
    def texts(self) -> np.ndarray:
        """With None for a gap."""
        return np.r_[self.words.to_numpy(object), None][self.codes]

    @property
    def codes(self) -> Codes:
        return self._factorized[0]

    @cached_property
    def words(self) -> pd.Index:
        return pd.Index(self._factorized[1], dtype=object)

    @property
    def is_unique(self) -> bool:
        return len(self.words) == (self.codes >= 0).sum()

    @property
    def may_be_key(self) -> bool:
        real = self.real
        return real.asked in (None, "categorical") and (
            real.holds_words or real.holds_whole_numbers
        )


@dataclass(frozen=True, eq=False)
class Link:
    """Each cell of `column` names the first row that has it as its `key`."""

    column: KeyColumn
    key: KeyColumn
    reason: str

    def __str__(self) -> str:
        return f"{self.column}={self.key}"

    @property
    def child(self) -> str:
        return self.column.table

    @property
    def parent(self) -> str:
        return self.key.table

    @cached_property
    def rows(self) -> RowNumbers:
        """The parent of each row. A null key and an orphan have `NONE`."""
        # An index of -1, for an unknown key or a gap, picks the `NONE` at the end.
        codes, first_rows = np.unique(self.key.codes, return_index=True)
        row_of_key = np.r_[first_rows[codes >= 0], NONE]
        row_of_code = np.r_[row_of_key[self.key.words.get_indexer(self.column.words)], NONE]
        return row_of_code[self.column.codes]

    @property
    def nulls(self) -> Mask:
        return self.column.codes < 0

    @property
    def orphans(self) -> Mask:
        return (self.rows == NONE) & ~self.nulls

    @cached_property
    def children(self) -> np.ndarray:
        """How many children each row of the parent has."""
        return count_children(self.rows, len(self.key.codes))

    @property
    def null_share(self) -> float:
        """The share of null keys among the rows that are not orphans."""
        return float(self.nulls.sum() / (~self.orphans).sum())

    @property
    def as_foreign_key(self) -> ForeignKey:
        return ForeignKey(self.child, self.column.names, self.parent, self.key.names)


Columns = Mapping[str, Mapping[str, KeyColumn]]  # By table and name.


def count_children(parent_rows: RowNumbers, parents: int) -> np.ndarray:
    return np.bincount(parent_rows[parent_rows != NONE], minlength=parents)


def key_texts(cells: Cells) -> np.ndarray:
    words, indices = cells.words
    # A column of whole numbers with gaps is often saved with a decimal place.
    texts = pd.Series(words, dtype=object).str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    return texts.to_numpy(object)[indices]


def parents_first(tables: Collection[str], links: Sequence[Link]) -> tuple[list[str], list[Link]]:
    """An order in which to draw the tables, and the links that it leaves open.

    Those are the links of a table to itself, and one of each cycle: best one that picks a single
    row, as a store does its manager.
    """
    left_open = [each for each in links if each.child == each.parent]
    while True:
        kept = [each for each in links if each not in left_open]
        parents = {name: [each.parent for each in kept if each.child == name] for name in tables}
        try:
            order = TopologicalSorter(parents).static_order()
            return [name for name in order if name in tables], left_open
        except CycleError as error:
            cycle = [each for each in kept if (each.parent, each.child) in pairwise(error.args[1])]
            left_open.append(
                max(cycle, key=lambda e: (e.column.is_unique, -len(e.rows), e.null_share))
            )


def written_by(links: Sequence[Link], later: Sequence[Link]) -> dict[tuple[str, str], list[Link]]:
    """For each table and column, the links whose parents give it its cells.

    A `later` link leaves alone the columns that others name, as it could get its own cells back.
    """
    named = {(each.parent, name) for each in (*links, *later) for name in each.key.names}
    found: dict[tuple[str, str], list[Link]] = {}
    for link in (*links, *later):
        for column in ((link.child, name) for name in link.column.names):
            if link in links or column not in named:
                found.setdefault(column, []).append(link)
    return found


def by_which(link: Link, links: Sequence[Link]) -> str:
    """The words that tell this link from others between the same two tables, if there are any."""
    twins = [each for each in links if (each.child, each.parent) == (link.child, link.parent)]
    return "" if twins == [link] else f" by {link.column.name}"


def is_a_list(columns: Mapping[str, KeyColumn]) -> bool:
    """Whether the table only names kinds of things, as one of genres does, and so no people."""
    first, *others = columns.values()
    has_amounts = any(each.real.amounts is not None and each.real.distinct > 2 for each in others)
    holds = {personal.what_is_personal(each.real) for each in others if each.real.distinct}
    is_personal = holds.intersection(personal.DETAILS)
    return not (has_amounts or is_personal or personal.names_people(first.table))
