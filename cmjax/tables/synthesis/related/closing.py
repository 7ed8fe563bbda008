"""Links that are dealt when all tables are drawn: those of a table to itself, and of cycles."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.synthesis.related import dealing
from cmjax.tables.synthesis.related.dealing import Counts, Likeness, Preferences, Side
from cmjax.tables.synthesis.related.inheritance import Inheritance, at
from cmjax.tables.synthesis.related.links import NONE, Link, count_children
from cmjax.tables.variables import NamedColumns, RowNumbers, Variable

End = Literal["first", "last"]


@dataclass(frozen=True, eq=False)
class Closing:
    """One such link. The child's model draws where its key is null.

    Attributes:
        count: The parent's number of children by it.
        depth: In a link of a table to itself, each row's number of ancestors.
        end: The end of a history that it always names, as a thread does its first post.
        looks_back: Whether it always names an earlier row of the same history, as a reply does.
    """

    inherited: Inheritance
    likeness: Likeness | None
    count: Variable
    depth: Variable | None
    end: End | None
    looks_back: bool

    @property
    def link(self) -> Link:
        return self.inherited.link

    def parents(
        self, rows: Side, offers: Side, of_parents: NamedColumns, random: np.random.Generator
    ) -> RowNumbers:
        """The parent of each row. `of_parents` has the drawn cells of the parent table."""
        flags = self.inherited.null_flags
        is_null = random.random(rows.size) < self.link.null_share
        is_null = rows.columns[flags[0].name] == 1 if flags else is_null
        preferences = self.likeness and self.likeness.preferences(rows, offers, random)
        if self.depth:
            return self._hierarchy(self.depth, is_null, of_parents, preferences, random)
        found, linked = np.full(rows.size, NONE), np.flatnonzero(~is_null)
        if preferences and preferences.binding and self.end:
            ends = pd.Series(preferences.offered).drop_duplicates(keep=self.end)
            places = pd.Index(ends).get_indexer(preferences.wanted)
            return np.where(is_null, NONE, at(ends.index.to_numpy(), places, NONE))
        counts, is_unique = of_parents[self.count.name].astype(int), self.link.column.is_unique
        found[linked] = dealing.deal(
            counts, len(linked), _of(preferences, linked), is_unique=is_unique, random=random
        )
        return found

    def _hierarchy(
        self,
        depth: Variable,
        is_null: Mask,
        rows: NamedColumns,
        preferences: Preferences | None,
        random: np.random.Generator,
    ) -> RowNumbers:
        """Each row gets a parent one level up. The levels are as wide as the real ones."""
        link, own = self.link, np.arange(len(is_null))
        groups = preferences.offered if preferences and preferences.binding else np.zeros_like(own)
        like = self._like_real(depth, is_null, groups, rows, random)
        counts = dealing.shown_counts(self.count, random)[like]
        order = depth.real[like].argsort(kind="stable")
        levels = np.split(order, np.flatnonzero(np.diff(depth.real[like][order])) + 1)
        found = _by_levels(levels, counts, groups, preferences, link.column.is_unique, random)

        is_own_parent = (link.rows == np.arange(len(link.rows)))[like]
        if link.column.is_unique and ((link.rows == NONE) == (link.children == 0)).all():
            # Each real row is in a ring, as spouses are. So each chain's top names its end.
            ends = np.flatnonzero((count_children(found, len(own)) == 0) & (found != NONE))
            found[_climbed(np.where(found == NONE, own, found))[1][ends]] = ends
        # Where a key is never null, the top of the hierarchy names itself.
        return np.where((found == NONE) & (is_own_parent | ~link.nulls.any()), own, found)

    def _like_real(
        self,
        depth: Variable,
        is_null: Mask,
        groups: Codes,
        rows: NamedColumns,
        random: np.random.Generator,
    ) -> RowNumbers:
        """For each drawn row, a real one that ranks as it does within its group."""
        nulls, found = self.link.nulls, np.zeros(len(is_null), int)
        drawn = _standing(rows.get(depth.name, found), rows[self.count.name], random)
        drawn = np.sort(drawn) if self.looks_back else drawn
        ranks = pd.Series(groups[drawn]).groupby(groups[drawn])
        drawn = drawn[(ranks.cumcount() / ranks.transform("size")).argsort(kind="stable")]
        real = _standing(depth.real, self.count.real, random)
        strata = [(drawn[is_null[drawn] == n], real[nulls[real] == n]) for n in (True, False)]
        # A model cannot learn a few null keys, and could leave a hierarchy without its top.
        is_learned = min(nulls.sum(), (~nulls).sum()) >= COMMON
        for own, theirs in strata if is_learned else [(drawn, real)]:
            found[own] = theirs[np.arange(len(own)) * len(theirs) // max(len(own), 1)]
        return found


def end_named_by(link: Link, history: Codes) -> End | None:
    """`history` has that of each row of the parent table."""
    ends: tuple[End, ...] = "first", "last"
    named = link.rows[link.rows != NONE]
    return next((e for e in ends if not pd.Index(history).duplicated(e)[named].any()), None)


def looks_back(link: Link, history: Codes) -> bool:
    own = np.flatnonzero(link.rows != NONE)
    return bool(((link.rows[own] < own) & (history[link.rows[own]] == history[own])).all())


def depths(parents: RowNumbers) -> Numbers:
    """How many ancestors each row has in its own table. A loop is cut at its first row."""
    own, linked = np.arange(len(parents)), np.flatnonzero(parents != NONE)
    edges = coo_array((np.ones(len(linked)), (linked, parents[linked])), (len(own), len(own)))
    loops = connected_components(edges, connection="strong")[1] if len(own) else own
    _, firsts, sizes = np.unique(loops, return_index=True, return_counts=True)
    above = np.where(parents == NONE, own, parents)
    above[firsts[sizes > 1]] = firsts[sizes > 1]
    return _climbed(above)[0]


def _climbed(above: RowNumbers) -> tuple[Numbers, RowNumbers]:
    """Each row's distance from its top, and that row. A top is its own row `above`."""
    distances = (above != np.arange(len(above))).astype(float)
    while (above[above] != above).any():  # Each round doubles the reach.
        distances, above = distances + distances[above], above[above]
    return distances, above


def _standing(depth: Numbers, children: Numbers, random: np.random.Generator) -> RowNumbers:
    """The rows from the top down, and those without children last."""
    return np.lexsort((random.random(len(depth)), -children, depth, children == 0))


def _by_levels(
    levels: Sequence[RowNumbers],
    counts: Counts,
    groups: Codes,
    preferences: Preferences | None,
    is_unique: bool,
    random: np.random.Generator,
) -> RowNumbers:
    """If a row is bound to a group that has no row one level up, it gets the group's deepest."""
    found = np.full(len(counts), NONE)
    deepest = np.full(groups.max(initial=0) + 2, NONE)
    for above, rows in pairwise(levels):
        deepest[groups[above]] = above
        wishes = _of(preferences, rows, above)
        dealt = dealing.deal(counts[above], len(rows), wishes, is_unique=is_unique, random=random)
        found[rows] = at(above, dealt, NONE)
        if not is_unique:
            found[rows] = np.where(dealt == NONE, deepest[groups[rows]], found[rows])
    return found


def _of(
    preferences: Preferences | None, rows: RowNumbers, parents: RowNumbers | slice = slice(None)
) -> Preferences | None:
    if not preferences:
        return None
    return Preferences(preferences.wanted[rows], preferences.offered[parents], preferences.binding)
