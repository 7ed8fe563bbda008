"""Finish drawn tables together, so that every key names a row and every stated rule holds.

Open links are dealt, counts and aggregates are computed, and what depends on them follows. A row
that still breaks a rule is dropped with its descendants, and then all of that is done again.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from cmjax.data.column_cells import Mask, Numbers
from cmjax.data.database import Names
from cmjax.tables.conditions import Conditions
from cmjax.tables.synthesis.plan import meeting
from cmjax.tables.synthesis.related import closing, dealing
from cmjax.tables.synthesis.related.closing import Closing
from cmjax.tables.synthesis.related.dealing import Side
from cmjax.tables.synthesis.related.drawing.children import DrawnTable, report_losses
from cmjax.tables.synthesis.related.inheritance import at, lineage_through
from cmjax.tables.synthesis.related.links import NONE, count_children
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative
from cmjax.tables.synthesis.related.rules import mending
from cmjax.tables.synthesis.related.rules.aggregates import Aggregate, Family
from cmjax.tables.variables import NamedColumns

_MOST_SWEEPS = 6  # Up the tables and down again. Rules that still change cells go in a circle.
_FEW_CHILDLESS = 0.1  # Of a table's rows. More are kept, or it would lose its size.
_REPEATING = "they would repeat a unique key"


def keep_unique(name: str, table: Relative, made: DrawnTable) -> DrawnTable:
    """Rows that repeat a unique key get the next free value in it, or else are dropped."""
    rows, stage = made.drawn.rows, table.plan.first
    for names in table.unique:
        free = [v for v in stage.columns if v.name in names and v.name not in table.computed]
        free.sort(key=lambda each: -len(each.distinct))
        for may_exceed, target in product((False, True), free):
            if (cells := _cells_of(names, table, made)) and _repeats(cells).any():
                others = [np.nan_to_num(c, nan=-1) for n, c in cells.items() if n != target.name]
                mending.spread_apart(target, others, rows, table.rules, may_exceed=may_exceed)
    kept = made.only(~_any_repeats(table, made))
    report_losses(name, kept.size, made.size, _REPEATING)
    return kept


@dataclass(eq=False)
class Settling:
    plan: RelatedPlan
    made: dict[str, DrawnTable]
    given: Mapping[str, Conditions]
    seed: int

    def __post_init__(self) -> None:
        self.random = np.random.default_rng([self.seed, 9])
        self.causes = {name: Counter[str]() for name in self.made}

    def settled(self) -> dict[str, DrawnTable]:
        sizes = {name: each.size for name, each in self.made.items()}
        for name in reversed([*self.made]):
            self._drop(name, self._childless(name))
        while True:
            self._sweep()
            faults = {name: self._faults(name) for name in self.made}
            if not any(each.any() for each in faults.values()):
                break
            for name in reversed([*faults]):  # Children first, whose rows are then still as judged.
                self._drop(name, faults[name])
        for name, causes in self.causes.items():
            why = causes.most_common(1)[0][0] if causes.total() else "they lost their parents"
            report_losses(name, self.made[name].size, sizes[name], why)
        return self.made

    def _sweep(self) -> None:
        """Bring all that is computed up to date."""
        before = {name: dict(each.drawn.rows) for name, each in self.made.items()}
        for each in self.plan.closings:
            self._close(each)
        for _ in range(_MOST_SWEEPS):
            changed = []
            for name in (*reversed([*self.made]), *self.made):
                changed.append(self._compute(name, before[name]))
                before[name] = dict(self.made[name].drawn.rows)
            if not any(changed):
                break

    def _close(self, open_link: Closing) -> None:
        link, inherited = open_link.link, open_link.inherited
        child, parent = self.made[link.child], self.made[link.parent]
        own, theirs = np.arange(child.size), np.arange(parent.size)
        rows = Side(child.drawn.rows, lineage_through(link.child, own, child.lineage))
        offers = Side(
            inherited.of_rows(parent.drawn.rows, theirs),
            lineage_through(link.parent, theirs, parent.lineage),
        )
        found = np.full(child.size, NONE)
        if child.size and parent.size:
            found = open_link.parents(rows, offers, parent.drawn.rows, self.random)
        child.parents[link] = found
        child.drawn.rows.update({e.name: (found == NONE) * 1.0 for e in inherited.null_flags})
        if open_link.depth:
            child.drawn.rows[open_link.depth.name] = closing.depths(found)

    def _compute(self, name: str, before: NamedColumns) -> bool:
        """Update one table from its relatives, and say whether any cell has changed."""
        table, made = self.plan.tables[name], self.made[name]
        rows = made.drawn.rows
        for each in table.parents:
            rows |= each.of_rows(self.made[each.link.parent].drawn.rows, made.parents[each.link])
        for link, count in table.counts.items():
            children = count_children(self.made[link.child].parents[link], made.size)
            rows[count.name] = children.astype(float)
            for flag in filter(None, map(table.plan.admitted.gaps.get, link.key.names)):
                mending.put(rows, flag, rows[flag.name] * (children == 0), self.random)
        for aggregate in table.aggregates:
            rows |= aggregate.cells(self._family(aggregate))
        return mending.follow(table.plan.first, before, rows, table.computed, self.random)

    def _faults(self, name: str) -> Mask:
        table, made = self.plan.tables[name], self.made[name]
        found = np.zeros(made.size, bool)
        for why, rows in self._checks(name, table, made) if made.size else ():
            self.causes[name][why] += int((rows & ~found).sum())
            found |= rows
        return found

    def _checks(self, name: str, table: Relative, made: DrawnTable) -> Iterator[tuple[str, Mask]]:
        rows = made.drawn.rows
        for rule in table.rules:
            yield f"they could not keep the rule {rule}", rule.is_broken(rows)
        for each in table.aggregates:
            yield f"they could not keep the rule {each}", each.is_broken(self._family(each))
        yield (
            "their children broke a condition",
            ~meeting(table.plan.columns, rows, self.given[name], made.size),
        )
        yield _REPEATING, _any_repeats(table, made)
        for link, parents in made.parents.items():
            yield f"{link.parent} has too few", (parents == NONE) & ~link.nulls.any()

    def _family(self, aggregate: Aggregate) -> Family:
        link = aggregate.link
        parent, child = self.made[link.parent], self.made[link.child]
        return Family(parent.drawn.rows, child.drawn.rows, child.parents[link])

    def _childless(self, name: str) -> Mask:
        """Where every real row has children, the few that were left without any."""
        links, size = (
            [each for each in self.plan.links if each.parent == name],
            self.made[name].size,
        )
        found = np.full(size, any(each.children.all() for each in links))
        for link in links:
            found &= count_children(self.made[link.child].parents[link], size) == 0
        return found & (found.sum() <= _FEW_CHILDLESS * size)

    def _drop(self, name: str, dropped: Mask) -> None:
        """With all descendants. Open links are left stale, as they are dealt again."""
        if not dropped.any():
            return
        self.made[name] = self.made[name].only(~dropped)
        for link in (each for each in self.plan.links if each.parent == name):
            self._drop(link.child, at(dropped, self.made[link.child].parents[link], False))
            parents = self.made[link.child].parents
            parents[link] = at(np.cumsum(~dropped) - 1, parents[link], NONE)
        for each in self.made.values():
            if name in each.lineage:
                each.lineage[name] = at(np.cumsum(~dropped) - 1, each.lineage[name], NONE)


def _cells_of(names: Names, table: Relative, made: DrawnTable) -> dict[str, Numbers]:
    """What tells rows apart in these columns, or nothing if that is not known before writing."""
    found, left = {n: made.drawn.rows[n] for n in names if n in made.drawn.rows}, {*names}
    for link, parents in made.parents.items():
        if {*link.column.names} <= {*names}:
            found[str(link)] = np.where(parents == NONE, np.nan, parents)
            left.difference_update(link.column.names)
    for each in table.plan.release.columns:
        if each.name in left and each.is_own and not each.column and not table.parents:
            found[each.name] = made.drawn.entity.astype(float)
    return found if left <= found.keys() else {}


def _repeats(cells: Mapping[str, Numbers]) -> Mask:
    values = np.column_stack([*cells.values()])
    return dealing.is_repeat(values) & ~np.isnan(values).any(1)


def _any_repeats(table: Relative, made: DrawnTable) -> Mask:
    """The rows that break a unique constraint, or pair their parents as no real row does."""
    found = np.zeros(made.size, bool)
    for cells in filter(None, (_cells_of(names, table, made) for names in table.unique)):
        found |= _repeats(cells)
    for each, pairing in zip(table.parents[1:], table.pairings, strict=True):
        found |= pairing.clashes(made.parents[table.parents[0].link], made.parents[each.link])
    return found
