"""Finish drawn tables together, so that every key names a row and every stated rule holds.

Open links are dealt, counts and aggregates are computed, and what depends on them follows. A row
that still breaks a rule is dropped with its descendants, and then all of that is done again.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from cmjax.data.column_cells import Mask
from cmjax.errors import CmjaxError
from cmjax.tables.conditions import Conditions
from cmjax.tables.synthesis.plan import meeting
from cmjax.tables.synthesis.related import closing
from cmjax.tables.synthesis.related.closing import Closing
from cmjax.tables.synthesis.related.dealing import Side
from cmjax.tables.synthesis.related.drawing import keys
from cmjax.tables.synthesis.related.drawing.children import DrawnTable
from cmjax.tables.synthesis.related.drawing.losses import Cause, Losses
from cmjax.tables.synthesis.related.inheritance import at, lineage_through
from cmjax.tables.synthesis.related.links import NONE, count_children
from cmjax.tables.synthesis.related.plan import RelatedPlan
from cmjax.tables.synthesis.related.rules import mending
from cmjax.tables.synthesis.related.rules.aggregates import Aggregate, Family
from cmjax.tables.variables import NamedColumns

_MOST_SWEEPS = 6  # Up the tables and down again. Rules that still change cells go in a circle.
_FEW_CHILDLESS = 0.1  # Of a table's rows. More are kept, or it would lose its size.
_REPEATING = "they would repeat a unique key"


@dataclass(eq=False)
class DrawnDatabase:
    """The tables that are drawn so far, parents first."""

    plan: RelatedPlan
    given: Mapping[str, Conditions]
    seed: int

    def __post_init__(self) -> None:
        self.random = np.random.default_rng([self.seed, 9])
        self.made, self.losses = dict[str, DrawnTable](), Losses()

    @property
    def sizes(self) -> dict[str, int]:
        return {name: each.size for name, each in self.made.items()}

    def is_conditioned(self, name: str) -> bool:
        return any(self.given[each] for each in (name, *self.plan.tables[name].lineage))

    def add(self, name: str, made: DrawnTable, random: np.random.Generator) -> None:
        """Give a new table its keys and its echoes, which its children will see."""
        table, rows, before = self.plan.tables[name], made.drawn.rows, dict(made.drawn.rows)
        self.made[name] = made
        for each in (each for each in table.echoes if each.column.name not in self.given[name]):
            rows[each.column.name] = each.cells(rows, random)
        rows |= keys.made_up(table, made.drawn, random)
        self._update_keys(name)
        table.follow(before, rows, random)
        repeats = self._repeats(name)
        self.losses.add(name, _REPEATING, repeats.sum())
        self.made[name] = made.only(~repeats)

    def drop_childless(self) -> None:
        """Where every real row has children, the few that were left without any."""
        for name in reversed([*self.made]):
            links = [each for each in self.plan.links if each.parent == name]
            size = self.made[name].size
            found = np.full(size, any(each.children.all() for each in links))
            for link in links:
                found &= count_children(self.made[link.child].parents[link], size) == 0
            if found.sum() <= _FEW_CHILDLESS * size:
                self.losses.add(name, "they were left without children", found.sum())
                self._drop(name, found)

    def settle(self, refused: Mapping[str, Mapping[int, str]] | None = None) -> None:
        """`refused` has the rows that a database would not take, each with the constraint."""
        faults = {name: np.zeros(size, bool) for name, size in self.sizes.items()}
        for name in faults:
            for row, constraint in (refused or {}).get(name, {}).items():
                faults[name][row] = True
                self.losses.add(name, f"the database refused them ({constraint})", 1)
        while True:
            for name in reversed([*faults]):  # Children first, whose rows are then still as judged.
                self._drop(name, faults[name])
            self._sweep()
            faults = {name: self._faults(name) for name in self.made}
            if not any(each.any() for each in faults.values()):
                return

    def require_most_rows(self) -> None:
        """Only a condition may cost a table most of its rows."""
        free = {name: size for name, size in self.sizes.items() if not self.is_conditioned(name)}
        if ruined := " ".join(self.losses.of_most_rows(free)):
            raise CmjaxError(
                f"Nothing is written, since a table would lose most of its rows. {ruined} Turn "
                "that rule or key off with --drop-rule or --key, or --exclude one of its columns. "
                "A folder under --out has no constraints."
            )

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
        self._update_keys(name)
        return table.follow(before, rows, self.random)

    def _update_keys(self, name: str) -> None:
        table, made = self.plan.tables[name], self.made[name]
        foreign = keys.foreign(made.parents, {n: each.drawn.rows for n, each in self.made.items()})
        made.drawn.rows.update(
            {n: cells for n, cells in foreign.items() if n not in table.own_keys}
        )
        keys.make_unique(table, made.drawn.rows)

    def _faults(self, name: str) -> Mask:
        found = np.zeros(self.made[name].size, bool)
        for cause, rows in self._checks(name) if len(found) else ():
            self.losses.add(name, cause, (rows & ~found).sum())
            found |= rows
        return found

    def _checks(self, name: str) -> Iterator[tuple[Cause, Mask]]:
        table, made = self.plan.tables[name], self.made[name]
        yield from ((rule, rule.is_broken(made.drawn.rows)) for rule in table.rules)
        yield from ((each, each.is_broken(self._family(each))) for each in table.aggregates)
        is_met = meeting(table.plan.columns, made.drawn.rows, self.given[name], made.size)
        yield "their children broke a condition", ~is_met
        yield _REPEATING, self._repeats(name)
        for link, parents in made.parents.items():
            yield f"{link.parent} has too few", (parents == NONE) & ~link.nulls.any()

    def _repeats(self, name: str) -> Mask:
        """The rows that break a unique key, or pair their parents as no real row does."""
        table, made = self.plan.tables[name], self.made[name]
        found = [keys.repeats(each, made.drawn.rows) for each in keys.known(table, made.drawn.rows)]
        for each, pairing in zip(table.parents[1:], table.pairings, strict=True):
            found += [pairing.clashes(made.parents[table.parents[0].link], made.parents[each.link])]
        return np.any([np.zeros(made.size, bool), *found], axis=0)

    def _family(self, aggregate: Aggregate) -> Family:
        link = aggregate.link
        parent, child = self.made[link.parent], self.made[link.child]
        return Family(parent.drawn.rows, child.drawn.rows, child.parents[link])

    def _drop(self, name: str, dropped: Mask) -> None:
        """With all descendants. Open links are left stale, as they are dealt again."""
        if not dropped.any():
            return
        self.made[name] = self.made[name].only(~dropped)
        for link in (each for each in self.plan.links if each.parent == name):
            orphans = at(dropped, self.made[link.child].parents[link], False)
            self.losses.add(link.child, "they lost their parents", orphans.sum())
            self._drop(link.child, orphans)
            parents = self.made[link.child].parents
            parents[link] = at(np.cumsum(~dropped) - 1, parents[link], NONE)
        for each in self.made.values():
            if name in each.lineage:
                each.lineage[name] = at(np.cumsum(~dropped) - 1, each.lineage[name], NONE)
