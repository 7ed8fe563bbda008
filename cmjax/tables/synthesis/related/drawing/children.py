"""Draw one child table. A parent's children are one history, which is drawn given that parent."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmjax.data.column_cells import Mask
from cmjax.tables.conditions import Conditions
from cmjax.tables.synthesis import drawing
from cmjax.tables.synthesis.drawing import ENTITY, Drawer, DrawnRows
from cmjax.tables.synthesis.histories import SIZE
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.related import dealing
from cmjax.tables.synthesis.related.dealing import Bond, SharedAncestor, Side
from cmjax.tables.synthesis.related.drawing import keys
from cmjax.tables.synthesis.related.drawing.losses import Losses
from cmjax.tables.synthesis.related.inheritance import Inheritance, Lineage, lineage_through
from cmjax.tables.synthesis.related.links import NONE, Link
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative
from cmjax.tables.variables import LEFT, NamedColumns, RowNumbers, joined, rows_at

_MOST_RESTARTS, _LOSS_WORTH_A_RESTART = 3, 0.03


class DrawnTable(NamedTuple):
    """The synthetic rows of one table.

    Attributes:
        drawn: The rows, with the inherited columns too.
        parents: For each link, the parent of each row.
    """

    drawn: DrawnRows
    parents: dict[Link, RowNumbers]
    lineage: Lineage

    @property
    def size(self) -> int:
        return len(self.drawn.entity)

    def only(self, kept: Mask) -> "DrawnTable":
        entity = np.unique(self.drawn.entity[kept], return_inverse=True)[1]
        return DrawnTable(
            DrawnRows(rows_at(self.drawn.rows, kept), entity),
            {link: rows[kept] for link, rows in self.parents.items()},
            {table: rows[kept] for table, rows in self.lineage.items()},
        )


@dataclass(eq=False)
class Children:
    """Draws a child table: first each row's parents, and then its cells given those."""

    whole: RelatedPlan
    table: Relative
    made: Mapping[str, DrawnTable]
    losses: Losses
    seed: int

    def __post_init__(self) -> None:
        self.random = np.random.default_rng([self.seed, 5])
        first = self.table.parents[0].link
        counts = self._child_counts(first)
        nulls = round(counts.sum() * first.null_share / (1 - first.null_share))
        parent = np.r_[np.arange(len(counts)).repeat(counts), np.full(nulls, NONE)]
        self.entity = np.r_[parent[: counts.sum()], len(counts) + np.arange(nulls)]
        if not self.table.plan.histories:
            self.entity = np.arange(len(parent))
        self.parents = {first: parent}
        for inherited, pairing in zip(self.table.parents[1:], self.table.pairings, strict=True):
            self._deal(inherited, pairing)
        self.entity = np.unique(self.entity, return_inverse=True)[1]
        self.sizes = np.bincount(self.entity)
        self.ends = np.cumsum(self.sizes)

    def draw(self, models: Models | None, given: Conditions) -> DrawnTable:
        plan, name = self.table.plan, self.table.parents[0].link.child
        if not len(self.entity):
            variables = *plan.columns, *plan.first.gaps, *plan.inherited
            nothing = {each.name: np.zeros(0) for each in variables}
            return DrawnTable(
                DrawnRows(nothing, self.entity), self.parents, self._lineage(self.parents)
            )
        first = Drawer(plan, plan.first, models and models.first, given, self.seed)
        drawing.report_limits(first)
        later = None
        if plan.histories:
            model = models and (models.later or models.first)
            later = Drawer(plan, plan.histories.later, model, given, self.seed)
        rows = self._histories(np.arange(len(self.sizes)), first, later)
        if given and not len(rows[ENTITY]):
            raise drawing.too_few(given, first.broken)
        for _ in range(_MOST_RESTARTS):
            rows = self._with_restarts(rows, first, later)
        rows = rows_at(rows, rows[ENTITY].argsort(kind="stable"))
        broken = first.broken + (later.broken if later else Counter())
        blamed = (rule for rule, _ in broken.most_common() if rule in plan.rules)
        cause = next(blamed, None) or "they could not keep their ranges"
        self.losses.add(name, cause, len(self.entity) - len(rows[ENTITY]))
        parents = {link: rows[str(link)] for link in self.parents}
        rows |= {each.name: each.seen(rows) for each in plan.columns}
        return DrawnTable(DrawnRows(rows, rows[ENTITY]), parents, self._lineage(parents))

    def _histories(self, entities: RowNumbers, first: Drawer, later: Drawer | None) -> NamedColumns:
        sizes, histories = self.sizes[entities].astype(float), self.table.plan.histories
        known = {ENTITY: entities, SIZE: sizes, LEFT: sizes}
        rows = drawing.next_rows(first, known, self._inherit)
        if histories and later and len(rows[ENTITY]):
            return drawing.whole_histories(histories, later, rows, self._inherit)
        return rows

    def _with_restarts(
        self, rows: NamedColumns, first: Drawer, later: Drawer | None
    ) -> NamedColumns:
        """Histories that came to a dead end are drawn again, and the longer of the two stays."""
        lengths = np.bincount(rows[ENTITY], minlength=len(self.sizes))
        if lengths.sum() >= (1 - _LOSS_WORTH_A_RESTART) * self.sizes.sum():
            return rows
        again = self._histories(np.flatnonzero(lengths < self.sizes), first, later)
        is_longer = np.bincount(again[ENTITY], minlength=len(self.sizes)) > lengths
        return joined(
            [rows_at(rows, ~is_longer[rows[ENTITY]]), rows_at(again, is_longer[again[ENTITY]])]
        )

    def _inherit(self, rows: NamedColumns, deal_again: bool) -> NamedColumns:
        """The rows' parents and inherited columns. `deal_again` redraws the further parents."""
        places = self.ends[rows[ENTITY]] - rows[LEFT].astype(int)
        parents = {link: of_rows[places] for link, of_rows in self.parents.items()}
        for inherited, pairing in zip(self.table.parents[1:], self.table.pairings, strict=True):
            link = inherited.link
            is_bound = isinstance(pairing.likeness, Bond | SharedAncestor) or link.column.is_unique
            if deal_again and not is_bound:
                dealt = self.parents[link]
                others = dealt[self.random.integers(len(dealt), size=len(places))]
                is_kept = (parents[link] == NONE) | (others == NONE)
                parents[link] = np.where(is_kept, parents[link], others)
        parent_rows = {str(link): of_rows for link, of_rows in parents.items()}
        return self._inherited_columns(parents) | parent_rows

    def _deal(self, inherited: Inheritance, pairing: dealing.Pairing) -> None:
        """Give each row its parent by a further link.

        Rows that can get none are dropped, an entity's later rows before its first.
        """
        link, parent = inherited.link, self.made[inherited.link.parent]
        rows = np.flatnonzero(self.random.random(len(self.entity)) >= link.null_share)
        rows = self.random.permutation(rows)
        is_later_row = np.diff(self.entity, prepend=NONE) == 0
        rows = rows[is_later_row[rows].argsort(kind="stable")]
        known = {each: cells[rows] for each, cells in self.parents.items()}
        columns, all_parents = self._inherited_columns(known), np.arange(parent.size)
        offers = Side(
            inherited.of_rows(parent.drawn.rows, all_parents), self._lineage({link: all_parents})
        )
        preferences = pairing.likeness and pairing.likeness.preferences(
            Side(columns, self._lineage(known)), offers, self.random
        )
        first, counts = known[self.table.parents[0].link], self._child_counts(link)
        is_unique = link.column.is_unique
        dealt = pairing.dealt(first, counts, preferences, is_unique=is_unique, random=self.random)
        names = {*columns, *offers.columns}
        rules = [r for r in self.table.rules if all(v.name in names for v in r.columns)]
        of_tables = {name: each.drawn.rows for name, each in self.made.items()}

        def is_wrong(tried: RowNumbers) -> Mask:
            cells = columns | inherited.of_rows(parent.drawn.rows, tried)
            found = [pairing.clashes(first, tried), *(rule.is_broken(cells) for rule in rules)]
            if is_unique:
                found.append(dealing.is_repeat(tried))
            if pairing.distinct:
                foreign = keys.foreign(known | {link: tried}, of_tables)
                distinct = (names for names in pairing.distinct if foreign.keys() >= {*names})
                found += (keys.repeats(names, foreign) for names in distinct)
            return np.any(found, axis=0)

        groups = preferences.offered if preferences and preferences.binding else all_parents * 0
        dealt = dealing.mended(dealt, is_wrong, groups, self.random)
        self.parents[link] = np.full(len(self.entity), NONE)
        self.parents[link][rows] = dealt
        lost = rows[dealt == NONE]
        self.losses.add(link.child, f"{link.parent} has too few", len(lost))
        self.entity = np.delete(self.entity, lost)
        self.parents = {each: np.delete(cells, lost) for each, cells in self.parents.items()}

    def _child_counts(self, link: Link) -> dealing.Counts:
        count = self.whole.tables[link.parent].counts[link]
        return self.made[link.parent].drawn.rows[count.name].astype(int)

    def _inherited_columns(self, parents: Mapping[Link, RowNumbers]) -> NamedColumns:
        found: NamedColumns = {}
        for each in (each for each in self.table.parents if each.link in parents):
            found |= each.of_rows(self.made[each.link.parent].drawn.rows, parents[each.link])
        return found

    def _lineage(self, parents: Mapping[Link, RowNumbers]) -> Lineage:
        found: Lineage = {}
        for link, rows in parents.items():
            found = lineage_through(link.parent, rows, self.made[link.parent].lineage) | found
        return found
