"""All that synthesis knows of related tables before any model is trained."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cmjax.data import Schema
from cmjax.data.database import Database, Names
from cmjax.data.metadata import NOTHING, Metadata
from cmjax.tables.rules.kinds import Rule
from cmjax.tables.synthesis.gate.labels import Rare
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.related import naming
from cmjax.tables.synthesis.related.closing import Closing
from cmjax.tables.synthesis.related.dealing import Pairing
from cmjax.tables.synthesis.related.inheritance import Inheritance, Lineage
from cmjax.tables.synthesis.related.links import Columns, Link
from cmjax.tables.synthesis.related.rules import mending
from cmjax.tables.synthesis.related.rules.aggregates import Aggregate
from cmjax.tables.synthesis.related.rules.copies import Copy, Echo
from cmjax.tables.variables import NamedColumns, Variable


@dataclass(frozen=True, kw_only=True)
class Request:
    """The user's options.

    Attributes:
        known: The schemas of models that are trained already.
        as_in_format_3: Whether those were saved in that format, and need the variables it had.
    """

    keys: Sequence[str] = ()
    public: Sequence[str] = ()
    entity: str | None = None
    metadata: Metadata = NOTHING
    show: Sequence[str] = ()
    add_rules: Sequence[str] = ()
    drop_rules: Sequence[str] = ()
    rare: Rare = Rare.WITHHELD
    known: Mapping[str, Schema] = field(default_factory=dict)
    as_in_format_3: bool = False


@dataclass(frozen=True, eq=False)
class Relative:
    """A table to be drawn.

    Attributes:
        parents: What it inherits by each link. The rows may be histories of the first parent.
        pairings: One for each parent but the first.
        lineage: The ancestors of the real rows.
        counts: Each row's number of children, by each link.
        unique: The sets of columns in which no two rows may agree.
        own_keys: The columns of keys whose cells come from no parent.
        copies: The columns that are always copies, and `usual_copies` the replaced ones that
            mostly are.
        echoes: The modelled columns that mostly are.
        computed: The variables whose drawn cells give way to what the drawn relatives make them.
        rules: Those of the plan's that every row keeps. The others only guide the drawing.
        insisted: The rules that the user or a CHECK asks for, which are never given up.
    """

    plan: Plan
    parents: Sequence[Inheritance]
    pairings: Sequence[Pairing]
    lineage: Lineage
    counts: Mapping[Link, Variable] = field(default_factory=dict)
    unique: Sequence[Names] = ()
    own_keys: Collection[str] = ()
    copies: Sequence[Copy] = ()
    usual_copies: Sequence[Copy] = ()
    echoes: Sequence[Echo] = ()
    aggregates: Sequence[Aggregate] = ()
    computed: Collection[str] = ()
    rules: Sequence[Rule] = ()
    insisted: Collection[object] = ()

    def follow(self, before: NamedColumns, rows: NamedColumns, random: np.random.Generator) -> bool:
        """Derive in `rows` what depends on the cells that differ from `before`. Say if any do."""
        return mending.follow(self.plan.first, self._followed, before, rows, self.computed, random)

    @cached_property
    def _followed(self) -> list[Rule]:
        return [*self.rules, *mending.guides([r for r in self.plan.rules if r not in self.rules])]

    def without(self, rule: object) -> "Relative":
        return replace(
            self,
            plan=self.plan.without(rule),
            aggregates=[each for each in self.aggregates if each is not rule],
            rules=[each for each in self.rules if each is not rule],
        ).stating_its_rules()

    def stating_its_rules(self) -> "Relative":
        stated = [*map(str, (*self.copies, *self.aggregates, *self.rules))]
        return replace(self, plan=replace(self.plan, stated=stated))


@dataclass(frozen=True, eq=False)
class RelatedPlan:
    """The plans of the tables, and how they hang together.

    Attributes:
        tables: The tables that are drawn, parents first.
        links: The links among the drawn tables that give that order.
        references: The links to public tables. A single column is modelled as a label.
        closings: The other links among the drawn tables.
    """

    database: Database
    request: Request
    tables: Mapping[str, Relative]
    links: Sequence[Link]
    references: Sequence[Link]
    closings: Sequence[Closing] = ()
    columns: Columns = field(default_factory=dict)

    @property
    def plans(self) -> dict[str, Plan]:
        return {name: each.plan for name, each in self.tables.items()}

    @property
    def drawn_links(self) -> list[Link]:
        return [*self.links, *(each.link for each in self.closings)]

    @property
    def all_links(self) -> list[Link]:
        return [*self.drawn_links, *self.references]

    def conditions_by_table(self, texts: Sequence[str]) -> dict[str, list[str]]:
        """A condition on a copy is one on its source."""
        headers = {name: each.schema.all_names for name, each in self.plans.items()}
        found = naming.conditions_by_table(texts, headers)
        for name in reversed([*self.tables]):
            for copy in self.tables[name].copies:
                for text in [t for t in found[name] if naming.is_on(t, copy.column.name)]:
                    found[name].remove(text)
                    rest = text.removeprefix(copy.column.name)
                    found[copy.source.table].append(copy.source.name + rest)
        return found

    def revealing(self, texts: Sequence[str]) -> "RelatedPlan":
        """The plan with the real text of the labels that these conditions name."""
        by_table = self.conditions_by_table(texts)
        tables = {n: replace(t, plan=t.plan.revealing(by_table[n])) for n, t in self.tables.items()}
        return replace(self, tables=tables)
