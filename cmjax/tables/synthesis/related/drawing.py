"""Draw related tables, parents first. A parent's children are one history, drawn given it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmjax.data.column_cells import Mask
from cmjax.data.notices import notify
from cmjax.errors import CmjaxError
from cmjax.memory import require_memory
from cmjax.tables.conditions import Conditions, parse_conditions
from cmjax.tables.synthesis import completing, drawing
from cmjax.tables.synthesis.balancing import draw_balanced
from cmjax.tables.synthesis.drawing import ENTITY, Drawer, Drawn
from cmjax.tables.synthesis.histories import LEFT, SIZE
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.related import dealing, naming
from cmjax.tables.synthesis.related.dealing import SharedAncestor, Side
from cmjax.tables.synthesis.related.inheritance import Inheritance, Lineage, at, lineage_through
from cmjax.tables.synthesis.related.links import NONE, Link
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative
from cmjax.tables.synthesis.sizes import scaled
from cmjax.tables.variables import NamedColumns, RowNumbers, rows_at

_NOTABLE_LOSS = 0.05  # Of a table's rows.


class DrawnTable(NamedTuple):
    """`drawn` has the inherited columns too. `parents` has each row's, by each link."""

    drawn: Drawn
    parents: dict[Link, RowNumbers]
    lineage: Lineage

    @property
    def size(self) -> int:
        return len(self.drawn.entity)

    def only(self, kept: Mask) -> "DrawnTable":
        entity = np.unique(self.drawn.entity[kept], return_inverse=True)[1]
        return DrawnTable(
            Drawn(rows_at(self.drawn.rows, kept), entity),
            {link: rows[kept] for link, rows in self.parents.items()},
            {table: rows[kept] for table, rows in self.lineage.items()},
        )


def parse_given(plan: RelatedPlan, texts: Sequence[str]) -> dict[str, Conditions]:
    headers = {name: each.schema.all_names for name, each in plan.plans.items()}
    given = {}
    for name, own in naming.conditions_by_table(texts, headers).items():
        given[name] = parse_conditions(plan.plans[name].schema, own)
        completing.asked_of_model(plan.plans[name].first, given[name])  # It refuses what rules bar.
    return given


def draw_related(
    plan: RelatedPlan,
    models: Mapping[str, Models],
    scale: float,
    given: Mapping[str, Conditions],
    seed: int,
    show: Callable[[int], None] = lambda tables: None,
) -> dict[str, DrawnTable]:
    """A table without parents gets `scale` times its real rows, and the others follow."""
    cells = sum(len(each) * len(each.names) for each in plan.database.tables.values())
    require_memory("A database of", round(scale * cells), "cells", 100)
    made: dict[str, DrawnTable] = {}
    seeds = np.random.default_rng(seed).integers(2**31, size=len(plan.tables)).tolist()
    for (name, table), own_seed in zip(plan.tables.items(), seeds, strict=True):
        own, count = models.get(name), scaled(table.plan.entities.rows, scale)
        if table.parents:
            drawn = _Children(plan, table, made, own_seed).draw(own, given[name])
        elif own:
            drawn = DrawnTable(draw_balanced(table.plan, own, count, given[name], own_seed), {}, {})
        else:
            gaps, _ = Drawer(table.plan, table.plan.first, None, {}, own_seed).attempt(count, {})
            drawn = DrawnTable(Drawn(gaps, np.arange(count)), {}, {})
        made[name] = drawn.only(~_repeats(plan, name, drawn))
        _report_losses(name, made[name].size, drawn.size, "they would repeat a unique key")
        show(len(made))
    for name in reversed(list(plan.tables)):
        _drop_childless(plan, name, made)
    for link in plan.links:
        rows, parent = made[link.child].parents[link], made[link.parent]
        counts = np.bincount(rows[rows != NONE], minlength=parent.size)
        parent.drawn.rows[plan.count_name(link)] = counts * 1.0
    return made


@dataclass(eq=False)
class _Children:
    """The rows of a child table. Each has a place, with its parents, before its cells are drawn."""

    whole: RelatedPlan
    table: Relative
    made: Mapping[str, DrawnTable]
    seed: int

    def __post_init__(self) -> None:
        self.random, first = np.random.default_rng([self.seed, 5]), self.table.parents[0].link
        counts = self._counts(first)
        nulls = round(counts.sum() * first.null_share / (1 - first.null_share))
        parent = np.r_[np.arange(len(counts)).repeat(counts), np.full(nulls, NONE)]
        self.entity = np.r_[parent[: counts.sum()], len(counts) + np.arange(nulls)]
        self.parents = {first: parent}
        for own, pairing in zip(self.table.parents[1:], self.table.pairings, strict=True):
            self._deal(own, pairing)
        self.entity = np.unique(self.entity, return_inverse=True)[1]
        self.sizes = np.bincount(self.entity)
        self.ends = np.cumsum(self.sizes)

    def draw(self, models: Models | None, given: Conditions) -> DrawnTable:
        plan, name = self.table.plan, self.table.parents[0].link.child
        if not len(self.entity):
            raise CmjaxError(f"No row of {name} was drawn. Raise --scale, or change --given.")
        first = Drawer(plan, plan.first, models and models.first, given, self.seed)
        drawing.report_limits(first)
        sizes = self.sizes * 1.0
        known = {ENTITY: np.arange(len(sizes)), SIZE: sizes, LEFT: sizes}
        rows = drawing.next_rows(first, known, self._inherit)
        if not len(rows[ENTITY]):
            raise drawing.too_few(given, first.broken)
        if plan.histories:
            model = models and (models.later or models.first)
            later = Drawer(plan, plan.histories.later, model, given, self.seed)
            rows = drawing.whole_histories(plan.histories, later, rows, self._inherit)
        rows = rows_at(rows, rows[ENTITY].argsort(kind="stable"))
        _report_losses(
            name, len(rows[ENTITY]), len(self.entity), "they could not keep the rules and ranges"
        )
        parents = {link: rows[str(link)] for link in self.parents}
        rows |= {each.name: each.seen(rows) for each in plan.columns}
        return DrawnTable(Drawn(rows, rows[ENTITY]), parents, self._lineage(parents))

    def _inherit(self, rows: NamedColumns, deal_again: bool) -> NamedColumns:
        places = self.ends[rows[ENTITY]] - rows[LEFT].astype(int)
        parents = {link: own[places] for link, own in self.parents.items()}
        for own, pairing in zip(self.table.parents[1:], self.table.pairings, strict=True):
            is_bound = isinstance(pairing.likeness, SharedAncestor) or own.link.column.is_unique
            if deal_again and not is_bound:
                dealt = self.parents[own.link]
                others = dealt[self.random.integers(len(dealt), size=len(places))]
                is_kept = (parents[own.link] == NONE) | (others == NONE)
                parents[own.link] = np.where(is_kept, parents[own.link], others)
        return self._columns(parents) | {str(link): own for link, own in parents.items()}

    def _deal(self, own: Inheritance, pairing: dealing.Pairing) -> None:
        """Rows that can get no parent are dropped, later ones before an entity's first."""
        link, parent = own.link, self.made[own.link.parent]
        rows = np.flatnonzero(self.random.random(len(self.entity)) >= link.null_share)
        rows = self.random.permutation(rows)
        rows = rows[(np.diff(self.entity, prepend=NONE)[rows] == 0).argsort(kind="stable")]
        known = {each: cells[rows] for each, cells in self.parents.items()}
        columns, everyone = self._columns(known), np.arange(parent.size)
        offers = own.of_rows(parent.drawn.rows, everyone), self._lineage({link: everyone})
        wishes = pairing.likeness and pairing.likeness.wishes(
            Side(columns, self._lineage(known)), Side(*offers), self.random
        )
        counts, is_unique = self._counts(link), link.column.is_unique
        dealt = dealing.deal(counts, len(rows), wishes, is_unique=is_unique, random=self.random)
        names = {*columns, *offers[0]}
        rules = [r for r in self.table.plan.rules if all(v.name in names for v in r.columns)]

        def is_wrong(tried: RowNumbers) -> Mask:
            cells = columns | own.of_rows(parent.drawn.rows, tried)
            clashes = pairing.clashes(known[self.table.parents[0].link], tried)
            return np.any([clashes, *(rule.is_broken(cells) for rule in rules)], axis=0)

        if not (wishes and wishes.binding):
            dealt = dealing.mended(dealt, is_wrong, self.random)
        self.parents[link] = np.full(len(self.entity), NONE)
        self.parents[link][rows] = dealt
        lost = rows[dealt == NONE]
        _report_losses(link.child, len(rows) - len(lost), len(rows), f"{link.parent} has too few")
        self.entity = np.delete(self.entity, lost)
        self.parents = {each: np.delete(cells, lost) for each, cells in self.parents.items()}

    def _counts(self, link: Link) -> dealing.Counts:
        return self.made[link.parent].drawn.rows[self.whole.count_name(link)].astype(int)

    def _columns(self, parents: Mapping[Link, RowNumbers]) -> NamedColumns:
        found: NamedColumns = {}
        for each in (each for each in self.table.parents if each.link in parents):
            found |= each.of_rows(self.made[each.link.parent].drawn.rows, parents[each.link])
        return found

    def _lineage(self, parents: Mapping[Link, RowNumbers]) -> Lineage:
        found: Lineage = {}
        for link, rows in parents.items():
            found = lineage_through(link.parent, rows, self.made[link.parent].lineage) | found
        return found


def _repeats(plan: RelatedPlan, name: str, table: DrawnTable) -> Mask:
    """The rows that break a unique constraint, or pair their parents as no real row does."""
    cells = table.drawn.rows | {
        link.column.name: np.where(rows == NONE, np.nan, rows)
        for link, rows in table.parents.items()
    }
    own, found = plan.tables[name], np.zeros(table.size, bool)
    once = [(link.column.name,) for link in table.parents if link.column.is_unique]
    for names in (*plan.database.unique.get(name, ()), *once):
        if all(each in cells for each in names):
            values = np.column_stack([cells[each] for each in names])
            found |= dealing.is_repeat(values) & ~np.isnan(values).any(1)
    for each, pairing in zip(own.parents[1:], own.pairings, strict=True):
        found |= pairing.clashes(table.parents[own.parents[0].link], table.parents[each.link])
    return found


def _drop_childless(plan: RelatedPlan, name: str, made: dict[str, DrawnTable]) -> None:
    """Where every real row has children, one that was left without any is dropped."""
    links = [each for each in plan.links if each.parent == name]
    if not any(each.children.all() for each in links):
        return
    kept = np.isin(np.arange(made[name].size), np.hstack([made[e.child].parents[e] for e in links]))
    made[name] = made[name].only(kept)
    for link in links:
        parents = made[link.child].parents
        parents[link] = at(np.cumsum(kept) - 1, parents[link], NONE)


def _report_losses(table: str, kept: int, wanted: int, why: str) -> None:
    if (lost := 1 - kept / max(wanted, 1)) > _NOTABLE_LOSS:
        notify(f"{lost:.0%} of the rows of {table} were dropped, as {why}.")
