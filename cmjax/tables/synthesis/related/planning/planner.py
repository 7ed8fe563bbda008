"""Decide, without training, how each of several tables is drawn from its parents."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from cmjax.data import ReadOptions
from cmjax.data.database import Database
from cmjax.errors import CmjaxError
from cmjax.tables.entities.personal import MANY_VALUES
from cmjax.tables.rules.kinds import Ordering, Rule
from cmjax.tables.synthesis.gate.admission import Admitted
from cmjax.tables.synthesis.gate.constraints.declared import checks_of
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.histories import row_counts
from cmjax.tables.synthesis.plan import Plan, staged
from cmjax.tables.synthesis.related import closing, dealing, inheritance, naming
from cmjax.tables.synthesis.related.closing import Closing
from cmjax.tables.synthesis.related.dealing import Bond, Likeness, Pairing
from cmjax.tables.synthesis.related.inheritance import Inheritance, Lineage
from cmjax.tables.synthesis.related.links import KeyColumn, Link, written_by
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative, Request
from cmjax.tables.synthesis.related.planning import admitting
from cmjax.tables.synthesis.related.planning.network import Network, read_network
from cmjax.tables.synthesis.related.rules import mending, totals
from cmjax.tables.synthesis.related.rules.aggregates import TESTS, Aggregate, Written
from cmjax.tables.synthesis.related.rules.copies import Copy, Echo
from cmjax.tables.synthesis.related.rules.edits import Edits
from cmjax.tables.synthesis.related.rules.within import Within
from cmjax.tables.variables import Variable, gaps_name

_MOST_RUNS_PER_KEY = 1.05  # With fewer runs of equal keys, a parent's rows stand together.


def make_related_plan(database: Database, reading: ReadOptions, request: Request) -> RelatedPlan:
    network = read_network(database, reading, request)
    _refuse(network.problems)
    planner = _Planner(network)
    plan = planner.plan()
    _refuse([*planner.problems, *planner.edits.problems()])
    return plan


class _Planner:
    """Plans one table at a time, parents first, and then what reaches back from the children."""

    def __init__(self, network: Network) -> None:
        self.network, request = network, network.request
        self.edits = Edits(
            request.add_rules,
            request.drop_rules,
            network.columns,
            network.links,
            network.drawn_links,
        )
        self.entities = _entity_by_table(request.entity, network.columns, network.links)
        self.tables: dict[str, Relative] = {}
        self.depths: dict[Link, Variable] = {}
        self.problems: list[str] = []

    def plan(self) -> RelatedPlan:
        network, edits = self.network, self.edits
        copies = {name: edits.copies(name, network.could_be_copies(name)) for name in network.order}
        written = self._written_aggregates([c for both in copies.values() for c in chain(*both)])
        targets = {each: target for each in written if (target := edits.target(each))}
        for name in network.order:
            self.tables[name] = self._relative(name, *copies[name], targets)
        closings = [*map(self._closing, network.open_links)]
        aggregates = self._aggregates(written)
        for name in network.order:
            self.tables[name] = self._with_rules(name, aggregates, closings)
        return RelatedPlan(
            network.database,
            network.request,
            self.tables,
            network.links,
            network.references,
            closings,
            network.columns,
        )

    @property
    def plans(self) -> dict[str, Plan]:
        return {name: each.plan for name, each in self.tables.items()}

    def _relative(
        self,
        name: str,
        copies: Sequence[Copy],
        usual_copies: Sequence[Copy],
        targets: Mapping[Written, KeyColumn],
    ) -> Relative:
        """`targets` has the column of each likely aggregate, in any table."""
        network = self.network
        links = self._best_parent_first([each for each in network.links if each.child == name])
        metadata = network.database.tables[name].metadata
        if links and metadata.entity not in (None, "none", links[0].column.name):
            self.problems.append(
                f"{metadata.source} has an entity, but the entities of a child table are its "
                "parents. Leave it out, and correct the keys."
            )
        entity = self.entities[name]
        sums = [c for each, c in targets.items() if c.table == name and each.function not in TESTS]
        admitted = admitting.admitted(network, name, links, self.plans, entity, copies, sums)
        replaced = [*admitted.release.names(Fate.REPLACED), *admitted.release.names(Fate.COPIED)]
        modelled = [each for each in (*copies, *usual_copies) if each.column.name not in replaced]
        copies = [each for each in copies if each.column.name in replaced]
        usual_copies = [each for each in usual_copies if each.column.name in replaced]
        self.edits.keep(copies)
        admitted, counts = self._with_counts(name, admitted)

        parents, pairings, lineage = self._ancestry(links, admitted)
        inherited = [variable for each in parents for variable in each.variables]
        # Where a key is null is settled before a row is drawn.
        gaps = {column: flag for column, flag in admitted.gaps.items() if flag not in inherited}
        admitted = replace(admitted, gaps=gaps)
        rules, found = self._rules_within(name, admitted, parents, pairings, targets)
        plan, keys = staged(admitted, rules, found, inherited), network.own_keys(name)
        self.tables[name] = Relative(
            plan,
            parents,
            pairings,
            lineage,
            counts,
            network.unique(name),
            keys,
            copies,
            usual_copies,
        )
        return replace(self.tables[name], echoes=[*filter(None, map(self._echo, modelled))])

    def _rules_within(
        self,
        name: str,
        admitted: Admitted,
        parents: Sequence[Inheritance],
        pairings: Sequence[Pairing],
        targets: Mapping[Written, KeyColumn],
    ) -> tuple[list[Rule], list[Rule]]:
        """Those to keep, and all that were found."""
        within, network = Within(admitted, parents, self.plans), self.network
        if network.request.as_in_format_3:
            found = within.found(ignored=())
            return within.chosen(name, found, self.edits), found
        # An aggregate of these very rows will follow them, so it must not hold them back.
        mention = re.compile(rf"\b{re.escape(name)}\b")
        summed = [column for each, column in targets.items() if mention.search(each.term)]
        ignored = [
            variable
            for each in parents
            for column, variable in each.columns.items()
            if network.columns[each.link.parent].get(column) in summed
        ]
        found = within.found([*ignored, *_repeated(pairings)])
        checked = within.checked(checks_of(network.database, name), found)
        self.edits.insisted.update(checked)
        found = [*dict.fromkeys([*found, *checked])]
        return within.chosen(name, found, self.edits), found

    def _best_parent_first(self, links: Sequence[Link]) -> list[Link]:
        """The best first parent is no ancestor of another, and has a history of rows."""
        ancestors = {name for each in links for name in self.tables[each.parent].lineage}

        def rank(link: Link) -> tuple[bool, bool, bool, bool, int]:
            runs = int(np.count_nonzero(np.diff(link.column.codes))) + 1
            is_large = len(link.children) > MANY_VALUES
            stands_together = is_large and runs < _MOST_RUNS_PER_KEY * len(link.column.words)
            is_nearest = link.parent not in ancestors
            has_history = is_large and not link.column.is_unique
            is_mostly_filled = link.null_share < 0.5
            return is_mostly_filled, is_nearest, has_history, stands_together, len(link.children)

        return sorted(links, key=rank, reverse=True)

    def _with_counts(self, name: str, admitted: Admitted) -> tuple[Admitted, dict[Link, Variable]]:
        """With each row's numbers of children, and its depth if the table refers to itself."""
        network, counts, modelled = self.network, dict[Link, Variable](), list[Variable]()
        for link in (each for each in network.drawn_links if each.parent == name):
            count_name = inheritance.count_name(link, network.links)
            counts[link] = row_counts(count_name, link.children, admitted.entities)
            if link.child == name:
                depth_name, depths = f"(depth by {link.column.name})", closing.depths(link.rows)
                self.depths[link] = row_counts(depth_name, depths, admitted.entities)
            if link in network.links or not network.request.as_in_format_3:
                modelled += filter(None, [counts[link], self.depths.get(link)])
        return inheritance.with_variables(admitted, modelled), counts

    def _ancestry(
        self, links: Sequence[Link], admitted: Admitted
    ) -> tuple[list[Inheritance], list[Pairing], Lineage]:
        parents, pairings, lineage = list[Inheritance](), list[Pairing](), Lineage()
        for link in links:
            parent, inherited = self.tables[link.parent], [v for e in parents for v in e.variables]
            taken = {*admitted.schema.order, *(each.name for each in inherited)}
            new = inheritance.inheritance(link, parent.plan, admitted, taken)
            through_link = inheritance.lineage_through(link.parent, link.rows, parent.lineage)
            if parents:
                pairing = dealing.pairing(parents[0], new, inherited, lineage, through_link)
                earlier = {column for each in parents for column in each.link.column.names}
                pairings.append(
                    replace(pairing, distinct=self.network.seldom_repeated(link, earlier))
                )
                self._require_bond(link, earlier, pairing.likeness)
            parents, lineage = [*parents, new], through_link | lineage
        return parents, pairings, lineage

    def _closing(self, link: Link) -> Closing:
        child, parent = self.tables[link.child], self.tables[link.parent]
        known = [v for v in (*child.plan.columns, *child.plan.inherited) if not v.counts_rows]
        taken = {*child.plan.schema.order, *(each.name for each in child.plan.inherited)}
        inherited = inheritance.inheritance(link, parent.plan, child.plan.admitted, taken)
        likeness = dealing.likeness(
            known,
            inherited,
            inheritance.lineage_through(link.child, np.arange(len(link.rows)), child.lineage),
            inheritance.lineage_through(link.parent, link.rows, parent.lineage),
        )
        written = written_by(self.network.links, self.network.open_links)
        shared = {c for c in link.column.names if link not in written.get((link.child, c), ())[:1]}
        self._require_bond(link, shared, likeness)
        history, depth = parent.plan.entities.of_rows, self.depths.get(link)
        is_ordered = bool(parent.plan.histories) and isinstance(likeness, Bond)
        end = closing.end_named_by(link, history) if is_ordered else None
        looks_back = is_ordered and bool(depth) and closing.looks_back(link, history)
        return Closing(inherited, likeness, parent.counts[link], depth, end, looks_back)

    def _require_bond(self, link: Link, shared: Collection[str], likeness: Likeness | None) -> None:
        """A column that two keys have in common must be dealt alike by both."""
        columns = (
            self.network.columns[link.child][name] for name in link.column.names if name in shared
        )
        for column in (each for each in columns if len(each.words) > 1):
            if not isinstance(likeness, Bond):
                key = link.key.names[link.column.names.index(column.name)]
                self.problems.append(
                    f"{column} is in {link} and in another key, so the parents must agree on it, "
                    f"but it is not modelled there. If it names no people, give --categorical "
                    f"{key}. Or else turn the key off with --key '{link.column}=none'."
                )

    def _written_aggregates(self, copies: Sequence[Copy]) -> list[Written]:
        among, found = self.network.drawn_links, list[Written]()
        keys = {
            f"{name}.{column}" for name in self.network.order for column in self.network.keys(name)
        }
        for link in among:
            of_parent = {str(each.column) for each in copies if each.path[0] is link}
            found += totals.find_aggregates(link, self.network.columns, among, keys | of_parent)
        return self.edits.aggregates(found)

    def _aggregates(self, written: Sequence[Written]) -> list[Aggregate]:
        """For each column, the first that the real rows keep."""
        variables, plans = {name: self._variables(name) for name in self.network.order}, self.plans
        found: dict[KeyColumn | None, Aggregate] = {}
        for each in written:
            if self.edits.target(each) not in found and (
                aggregate := self.edits.aggregate(each, plans, variables)
            ):
                found[self.edits.target(each)] = aggregate
        return [*found.values()]

    def _variables(self, name: str) -> dict[str, Variable]:
        """By each name that a rule may use. A copy stands for its source."""
        table = self.tables[name]
        own = {each.name: each for each in table.plan.columns}
        own |= {each.column.name: found for each in table.copies if (found := self._source(each))}
        inherited = {each.name: each for each in table.plan.inherited}
        return inherited | own | {f"{name}.{column}": each for column, each in own.items()}

    def _source(self, copy: Copy) -> Variable | None:
        """As the copy's table inherits it, if it is modelled."""
        found = self._variables(copy.source.table).get(copy.source.name)
        for link in reversed(copy.path):
            (inherited,) = (each for each in self.tables[link.child].parents if each.link is link)
            found = found and inherited.columns.get(found.name)
        return found

    def _echo(self, copy: Copy) -> Echo | None:
        own = self._variables(copy.column.table).get(copy.column.name)
        source = self._source(copy)
        if own and source and own.measures == source.measures:
            return Echo(own, source, copy.share)
        return None

    def _with_rules(
        self, name: str, aggregates: Sequence[Aggregate], closings: Sequence[Closing]
    ) -> Relative:
        """With the rules that every row can keep. The tables before it have theirs already."""
        table = self.tables[name]
        aggregates = [each for each in aggregates if each.link.parent == name]
        closings = [each for each in closings if each.link.child == name]
        computed = {each.name for each in (*table.counts.values(), *(a.target for a in aggregates))}
        computed.update(
            gaps_name(each.target.name) for each in aggregates if each.is_gap_if_childless
        )
        computed.update(gaps_name(column) for link in table.counts for column in link.key.names)
        computed.update(each.depth.name for each in closings if each.depth)
        for each in table.parents:
            of_parent = self.tables[each.link.parent].computed
            computed.update(v.name for name, v in each.columns.items() if name in of_parent)
        # An open link is dealt to the rows whose key was drawn as there, so that must not change.
        nulls = {flag.name for each in closings for flag in each.inherited.null_flags}
        depths = [each.depth for each in closings]

        def can_hold(rule: Rule) -> bool:
            if isinstance(rule, Ordering) and any(each in depths for each in rule.variables):
                return False  # It is no reason to move another column.
            is_touched = any(each.name in computed for each in rule.variables)
            return mending.can_hold(rule, table.plan.first, computed | nulls if is_touched else ())

        insisted = self.edits.insisted
        rules = [rule for rule in table.plan.rules if rule in insisted or can_hold(rule)]
        table = replace(
            table, aggregates=aggregates, computed=computed | nulls, rules=rules, insisted=insisted
        )
        return table.stating_its_rules()


def _repeated(pairings: Sequence[Pairing]) -> list[Variable]:
    """Of each column that is inherited twice, the variable that is known in fewer rows."""
    bonds = (each.likeness for each in pairings if isinstance(each.likeness, Bond))
    twins = (pair[::-1] for bond in bonds for pair in bond.twins)
    return [max(pair, key=lambda each: np.isnan(each.real).sum()) for pair in twins]


def _entity_by_table(
    entity: str | None, headers: naming.Headers, links: Sequence[Link]
) -> dict[str, str | None]:
    """The user's key for each table. That of a child is its parent's."""
    if entity in (None, "none"):
        return dict.fromkeys(headers, entity)
    named = naming.columns_by_table("entity", [str(entity)], headers)
    children = {link.child for link in links}
    if all(table in children for table, columns in named.items() if columns):
        raise CmjaxError(
            f"--entity {entity} is in a child table, whose entities are its parents. Use --key."
        )
    return {table: columns[0] if columns else None for table, columns in named.items()}


def _refuse(problems: Sequence[str]) -> None:
    if len(problems) > 1:
        lines = "".join(f"\n  {number}. {each}" for number, each in enumerate(problems, 1))
        raise CmjaxError(f"{len(problems)} things stand in the way:{lines}")
    if problems:
        raise CmjaxError(problems[0])
