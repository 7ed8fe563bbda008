"""Decide, without training, how each of several tables is drawn from its parents."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cmjax.data import ReadOptions
from cmjax.data.database import Database, Names
from cmjax.data.metadata import NOTHING
from cmjax.data.notices import notify, suggestion
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.tables.entities import personal
from cmjax.tables.entities.personal import MANY_VALUES, Personal
from cmjax.tables.entities.real_columns import real_columns, with_index_as_columns
from cmjax.tables.entities.traits import Traits
from cmjax.tables.synthesis.gate.admission import Admitted, Keyed, admit
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.histories import row_counts
from cmjax.tables.synthesis.plan import Plan, staged
from cmjax.tables.synthesis.related import closing, dealing, finding, inheritance, naming
from cmjax.tables.synthesis.related.closing import Closing
from cmjax.tables.synthesis.related.dealing import Bond, Likeness
from cmjax.tables.synthesis.related.inheritance import Inheritance, Lineage
from cmjax.tables.synthesis.related.links import Columns, KeyColumn, Link, parents_first, written_by
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative, Request
from cmjax.tables.synthesis.related.rules import mending, totals
from cmjax.tables.synthesis.related.rules.aggregates import TESTS, Aggregate, Written
from cmjax.tables.synthesis.related.rules.choosing import Edits
from cmjax.tables.synthesis.related.rules.copies import Copy
from cmjax.tables.variables import Variable

_PERSONAL_DETAILS = Personal.NAMES, Personal.CONTACTS, Personal.ADDRESSES
_MOST_RUNS_PER_KEY = 1.05  # With fewer runs of equal keys, a parent's rows stand together.


def make_related_plan(database: Database, reading: ReadOptions, request: Request) -> RelatedPlan:
    database, request, readings, columns = key_columns(database, reading, request)
    found = finding.find_links(database, columns, request.keys)
    planner = _Planner(database, request, readings, columns, found)
    _refuse([*found.problems, *_problems_of_public(columns, found.links, request.public)])
    plan = planner.plan()
    _refuse([*planner.problems, *planner.edits.problems()])
    return plan


def key_columns(
    database: Database, reading: ReadOptions, request: Request
) -> tuple[Database, Request, dict[str, ReadOptions], Columns]:
    """The tables and the request under their metadata, and each table's options and columns."""
    metadata = request.metadata
    metadata.require_tables([*database.tables], database.source)
    headers = {name: with_index_as_columns(table).names for name, table in database.tables.items()}
    shown = naming.columns_by_table("show", request.show, headers)
    tables, readings, columns = {}, {}, {}
    for name, flags in naming.reading_by_table(reading, headers).items():
        table_metadata = metadata.tables.get(name, NOTHING).showing(shown[name])
        tables[name] = database.tables[name].described(table_metadata)
        readings[name] = table_metadata.reading(flags)
        flat = with_index_as_columns(tables[name]).read_with(readings[name])
        columns[name] = {c.name: KeyColumn(name, c) for c in real_columns(flat, readings[name])}
    public = list(dict.fromkeys([*metadata.public, *request.public]))
    request = replace(request, keys=[*metadata.keys, *request.keys], public=public)
    return replace(database, tables=tables), request, readings, columns


class _Planner:
    """Plans one table at a time, parents first, and then what reaches back from the children."""

    def __init__(
        self,
        database: Database,
        request: Request,
        readings: Mapping[str, ReadOptions],
        columns: Columns,
        found: finding.Found,
    ) -> None:
        self.database, self.request, self.readings = database, request, readings
        self.columns, self.dangling = columns, found.dangling
        among = [
            each for each in found.links if {each.child, each.parent}.isdisjoint(request.public)
        ]
        self.references = [each for each in found.links if each not in among]
        # A saved model knows nothing of a link that its release did not find.
        unknown = [e for e in among if request.as_in_format_3 and e.reason == finding.BY_ROLE]
        self.order, left_open = parents_first(
            [name for name in columns if name not in request.public],
            [each for each in among if each not in unknown],
        )
        self.open_links = [*left_open, *unknown]
        self.links = [each for each in among if each not in self.open_links]
        self.edits = Edits(request.add_rules, request.drop_rules, columns, self.links, among)
        self.tables: dict[str, Relative] = {}
        self.depths: dict[Link, Variable] = {}
        self.problems: list[str] = []

    def plan(self) -> RelatedPlan:
        entities = _entity_by_table(self.request.entity, self.columns, self.links)
        copies = {name: self.edits.copies(name, self._could_be_copies(name)) for name in self.order}
        written = self._written_aggregates([c for kept, _ in copies.values() for c in kept])
        sums = [self.edits.target(each) for each in written if each.function not in TESTS]
        for name in self.order:
            numbers = [each for each in sums if each and each.table == name]
            self.tables[name] = self._relative(name, entities[name], *copies[name], numbers)
        closings = [self._closing(each) for each in self.open_links]
        aggregates = self._aggregates(written)
        for name in self.order:
            own = [each for each in aggregates if each.link.parent == name]
            self.tables[name] = self._with_rules(self.tables[name], own)
        return RelatedPlan(
            self.database,
            self.request,
            self.tables,
            self.links,
            self.references,
            closings,
            self.columns,
        )

    @property
    def plans(self) -> dict[str, Plan]:
        return {name: each.plan for name, each in self.tables.items()}

    def _relative(
        self,
        name: str,
        entity: str | None,
        copies: Sequence[Copy],
        usual_copies: Sequence[Copy],
        sums: Sequence[KeyColumn],
    ) -> Relative:
        """`sums` are the columns that may come to any number."""
        links = self._best_parent_first([each for each in self.links if each.child == name])
        known = self.request.known.get(name)
        unmodelled = [
            each
            for each in copies
            if each.is_all_there_is and not (known and each.column.name in known.names)
        ]
        admitted = _with_copies(self._admitted(name, links, entity, unmodelled, sums), unmodelled)
        replaced = [*admitted.release.names(Fate.REPLACED), *admitted.release.names(Fate.COPIED)]
        copies = [each for each in copies if each.column.name in replaced]
        usual_copies = [each for each in usual_copies if each.column.name in replaced]
        self.edits.keep(copies)
        admitted, counts = self._with_counts(name, admitted)

        parents, pairings, lineage = list[Inheritance](), [], Lineage()
        inherited: list[Variable] = []
        for link in links:
            parent = self.tables[link.parent]
            taken = {*admitted.schema.order, *(each.name for each in inherited)}
            parents.append(inheritance.inheritance(link, parent.plan, admitted, taken))
            through_link = inheritance.lineage_through(link.parent, link.rows, parent.lineage)
            if lineage:
                pairings.append(
                    dealing.pairing(parents[0], parents[-1], inherited, lineage, through_link)
                )
                earlier = {c for each in parents[:-1] for c in each.link.column.names}
                self._require_bond(link, earlier, pairings[-1].likeness)
            inherited, lineage = [*inherited, *parents[-1].variables], through_link | lineage
        # Where a key is null is settled before a row is drawn.
        gaps = {column: flag for column, flag in admitted.gaps.items() if flag not in inherited}
        admitted = replace(admitted, gaps=gaps)
        plan = staged(admitted, *self.edits.within(name, admitted, parents, self.plans), inherited)
        unique = self._unique(name)
        return Relative(plan, parents, pairings, lineage, counts, unique, copies, usual_copies)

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

    def _has_histories(self, link: Link) -> bool:
        """A few parents, such as three agents, have histories only if their rows share a clock."""
        if self.request.as_in_format_3 or np.count_nonzero(link.children) > MANY_VALUES:
            return True
        columns = [each.real for each in self.columns[link.child].values()]
        return bool(link.column.others or Traits(link.column.real, columns).occasions)

    def _admitted(
        self,
        name: str,
        links: Sequence[Link],
        entity: str | None,
        copies: Sequence[Copy],
        sums: Sequence[KeyColumn],
    ) -> Admitted:
        table, known = self.database.tables[name], self.request.known.get(name)
        if links and table.metadata.entity not in (None, "none", links[0].column.name):
            self.problems.append(
                f"{table.metadata.source} has an entity, but the entities of a child table are "
                "its parents. Leave it out, and correct the keys."
            )
        references = [e for e in self.references if e.child == name and not e.column.others]
        keys = self._keys(name) | {each.column.name for each in copies}
        labels = [each.column.name for each in references if each.column.name not in keys]
        unreadable = (each for each in self.database.unreadable.get(name, ()) if each not in keys)
        reading = self.readings[name]
        reading = replace(
            reading,
            categorical=(*reading.categorical, *labels),
            exclude=(*reading.exclude, *unreadable),
        )
        has_histories = bool(links) and self._has_histories(links[0])
        ancestors = inheritance.ancestors_keys(links, self.plans, has_histories=has_histories)
        admitted = admit(table, reading, entity, self.request.rare, known, Keyed(keys, ancestors))

        # Labels could not take every sum, and a part of a key must not be left empty.
        levels = {each.name for each in admitted.columns if each.column.states and each.measures}
        numbers = [e for e in sums if e.name in levels and not (known or e.real.asked)]
        parts = {c for each in self._unique(name) for c in each if self.columns[name][c].may_be_key}
        emptied = parts.intersection(admitted.release.names(Fate.EMPTIED)).difference(
            reading.exclude
        )
        if numbers or emptied:
            whole = [each.name for each in numbers if each.real.holds_whole_numbers]
            others = [each.name for each in numbers if each.name not in whole]
            reading = replace(
                reading,
                integer=(*reading.integer, *whole),
                continuous=(*reading.continuous, *others),
            )
            keyed = Keyed(keys | emptied, ancestors)
            with warnings.catch_warnings(action="ignore", category=CmjaxWarning):  # Given once.
                admitted = admit(table, reading, entity, self.request.rare, known, keyed)
        return _without_orphans(admitted, references)

    def _keys(self, name: str) -> set[str]:
        """The columns that get made-up cells or those of a parent, whatever they hold."""
        own, among = self.columns[name], [*self.links, *self.open_links]
        composite = [each for each in self.references if each.column.others]
        written = written_by(self.links, [*self.open_links, *composite])
        found = {column for table, column in written if table == name}
        found.update(c for each in self.dangling if each.table == name for c in each.names)
        named = (each.key for each in among if each.parent == name and not each.key.others)
        found.update(k.name for k in named if self.request.as_in_format_3 or not k.real.holds_dates)
        labels = {each.column.name for each in self.references if each.child == name}
        single = (names[0] for names in self._unique(name) if len(names) == 1)
        return found | {column for column in single if own[column].may_be_key} - labels

    def _unique(self, name: str) -> list[Names]:
        among = [*self.links, *self.open_links]
        sides = (side for each in among for side in (each.key, each.column) if side.table == name)
        found = [*self.database.unique.get(name, ()), *(e.names for e in sides if e.is_unique)]
        return [names for names in dict.fromkeys(found) if self.columns[name].keys() >= {*names}]

    def _could_be_copies(self, name: str) -> list[KeyColumn]:
        """A key is none, nor is a column that the user has given a kind."""
        links = (e for e in (*self.links, *self.open_links, *self.references) if e.child == name)
        keys = {column for each in links for column in each.column.names}
        keys.update(names[0] for names in self._unique(name) if len(names) == 1)
        keys.update(self.database.unreadable.get(name, ()))
        own = self.columns[name].values()
        return [e for e in own if e.name not in keys and not e.real.asked and e.real.distinct]

    def _with_counts(self, name: str, admitted: Admitted) -> tuple[Admitted, dict[Link, Variable]]:
        """With each row's numbers of children, and its depth if the table refers to itself."""
        links = [each for each in (*self.links, *self.open_links) if each.parent == name]
        counts = {
            each: row_counts(
                inheritance.count_name(each, self.links), each.children, admitted.entities
            )
            for each in links
        }
        depths = {
            each: row_counts(
                f"(depth by {each.column.name})", closing.depths(each.rows), admitted.entities
            )
            for each in links
            if each.child == name
        }
        self.depths |= depths
        is_known = (each in self.links or not self.request.as_in_format_3 for each in links)
        modelled = [count for count, known in zip(counts.values(), is_known, strict=True) if known]
        modelled += [] if self.request.as_in_format_3 else depths.values()
        return inheritance.with_variables(admitted, modelled), counts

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
        written = written_by(self.links, self.open_links)
        shared = {c for c in link.column.names if link not in written.get((link.child, c), ())[:1]}
        self._require_bond(link, shared, likeness)
        return Closing(inherited, likeness, parent.counts[link], self.depths.get(link))

    def _require_bond(self, link: Link, shared: set[str], likeness: Likeness | None) -> None:
        """A column that two keys have in common must be dealt alike by both."""
        columns = (self.columns[link.child][name] for name in shared & {*link.column.names})
        for column in (each for each in columns if len(each.words) > 1):
            if not isinstance(likeness, Bond):
                key = link.key.names[link.column.names.index(column.name)]
                self.problems.append(
                    f"{column} is in {link} and in another key, so the parents must agree on it, "
                    f"but it is not modelled there. If it names no people, give --categorical "
                    f"{key}. Or else turn the key off with --key '{link.column}=none'."
                )

    def _written_aggregates(self, copies: Sequence[Copy]) -> list[Written]:
        among, found = [*self.links, *self.open_links], list[Written]()
        keys = {f"{name}.{column}" for name in self.order for column in self._keys(name)}
        for link in among:
            of_parent = {str(each.column) for each in copies if each.path[0] is link}
            found += totals.find_aggregates(link, self.columns, among, keys | of_parent)
        return self.edits.aggregates(found)

    def _aggregates(self, written: Sequence[Written]) -> list[Aggregate]:
        """For each column, the first that the real rows keep."""
        variables, plans = {name: self._variables(name) for name in self.order}, self.plans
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
        for copy in table.copies:
            found = self._variables(copy.source.table).get(copy.source.name)
            for link in reversed(copy.path):
                parents = (each for each in self.tables[link.child].parents if each.link is link)
                found = next((each.columns.get(found.name) for each in parents if found), None)
            own |= {copy.column.name: found} if found else {}
        inherited = {each.name: each for each in table.plan.inherited}
        return inherited | own | {f"{name}.{column}": each for column, each in own.items()}

    def _with_rules(self, table: Relative, aggregates: Sequence[Aggregate]) -> Relative:
        """The tables before it have theirs already."""
        computed = {each.name for each in (*table.counts.values(), *(a.target for a in aggregates))}
        computed.update(self.depths[link].name for link in table.counts if link in self.depths)
        for each in table.parents:
            of_parent = self.tables[each.link.parent].computed
            computed.update(v.name for name, v in each.columns.items() if name in of_parent)
        rules = [
            rule
            for rule in table.plan.rules
            if rule in self.edits.insisted or mending.can_follow(rule, table.plan.first, computed)
        ]
        table = replace(table, aggregates=aggregates, computed=computed, rules=rules)
        return table.stating_its_rules()


def _with_copies(admitted: Admitted, copies: Sequence[Copy]) -> Admitted:
    """A copy has the gaps of its source, so they are not modelled either."""
    sources = {each.column.name: each.source_name for each in copies}
    released = [
        replace(each, fate=Fate.COPIED, why=f"it is always {sources[each.name]}", is_own=False)
        if each.name in sources
        else each
        for each in admitted.release.columns
    ]
    gaps = {name: flag for name, flag in admitted.gaps.items() if name not in sources}
    return replace(admitted, release=replace(admitted.release, columns=released), gaps=gaps)


def _without_orphans(admitted: Admitted, references: Sequence[Link]) -> Admitted:
    """A label that its public table lacks is withheld, so that it is never drawn."""
    orphans = {each.column.name: each.orphans for each in references}
    columns = [
        replace(each, encoded=np.where(orphans[each.name], np.nan, each.encoded))
        if each.name in orphans
        else each
        for each in admitted.columns
    ]
    return replace(admitted, columns=columns)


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


def _problems_of_public(
    columns: Columns, links: Sequence[Link], public: Sequence[str]
) -> Iterator[str]:
    for name in (each for each in public if each not in columns):
        yield f"--public names no table {name!r}. {suggestion(name, columns)}"
    if set(public) >= set(columns):
        yield "There is no table to draw. Give one with rows that is not public."
    for link in (each for each in links if each.child in public and each.parent not in public):
        yield (
            f"{link.child} is public, but its rows name real ones of {link.parent} ({link}). "
            f"Take {link.child} from --public, or add {link.parent} if it describes no people."
        )
    for each in (column for name in public for column in columns.get(name, {}).values()):
        if each.real.asked == "exclude":
            yield f"{each.table} is copied whole, so {each} cannot be excluded."
        elif (holds := personal.what_is_personal(each.real)) in _PERSONAL_DETAILS:
            notify(f"{each} may hold {holds}. It is copied as it is, as --public says.")


def _refuse(problems: Sequence[str]) -> None:
    if len(problems) > 1:
        lines = "".join(f"\n  {number}. {each}" for number, each in enumerate(problems, 1))
        raise CmjaxError(f"{len(problems)} things stand in the way:{lines}")
    if problems:
        raise CmjaxError(problems[0])
