"""The tables as they are read, and what each link between them is for."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from cmjax.data import ReadOptions
from cmjax.data.database import Database, Names
from cmjax.data.metadata import NOTHING
from cmjax.data.notices import notify, suggestion
from cmjax.tables.entities import personal
from cmjax.tables.entities.real_columns import real_columns, with_index_as_columns
from cmjax.tables.synthesis.related import naming
from cmjax.tables.synthesis.related.links import Columns, KeyColumn, Link, parents_first, written_by
from cmjax.tables.synthesis.related.plan import Request
from cmjax.tables.synthesis.related.planning import finding, guessing

_SELDOM_REPEATED = 0.8  # Distinct values per row.


@dataclass(frozen=True, eq=False)
class Network:
    """The database and the request are as their metadata has them.

    Attributes:
        order: The tables that are drawn, parents first.
        links: The links that give that order.
        open_links: The other links among the drawn tables.
        references: The links to public tables.
        dangling: The declared keys that name no row at all.
        problems: All that must be refused of these.
    """

    database: Database
    request: Request
    readings: Mapping[str, ReadOptions]
    columns: Columns
    order: Sequence[str]
    links: Sequence[Link]
    open_links: Sequence[Link]
    references: Sequence[Link]
    dangling: Sequence[KeyColumn]
    problems: Sequence[str]

    @cached_property
    def drawn_links(self) -> list[Link]:
        return [*self.links, *self.open_links]

    def keys(self, table: str) -> set[str]:
        """The columns that get made-up cells or those of a parent, whatever they hold."""
        composite = [each for each in self.references if each.column.others]
        written = written_by([*self.links, *composite], self.open_links)
        found = {column for owner, column in written if owner == table}
        found.update(c for each in self.dangling if each.table == table for c in each.names)
        for key in (e.key for e in self.drawn_links if e.parent == table and not e.key.others):
            if self.request.as_in_format_3 or not key.real.holds_dates:  # A calendar has days.
                found.add(key.name)
        labels = {each.column.name for each in self.references if each.child == table}
        single = {names[0] for names in self.unique(table) if len(names) == 1} - labels
        return found | {column for column in single if self.columns[table][column].may_be_key}

    def unique(self, table: str) -> list[Names]:
        """The sets of columns in which no two rows may agree."""
        sides = (side for each in self.drawn_links for side in (each.key, each.column))
        of_links = (each.names for each in sides if each.table == table and each.is_unique)
        found = dict.fromkeys([*self.database.unique.get(table, ()), *of_links])
        return [names for names in found if self.columns[table].keys() >= {*names}]

    def own_keys(self, table: str) -> set[str]:
        """The columns of its unique keys, and of those that others name, that no parent gives."""
        named = (each.key.names for each in self.drawn_links if each.parent == table)
        given = written_by([*self.links, *self.references], self.open_links)
        return {
            c for names in (*self.unique(table), *named) for c in names if (table, c) not in given
        }

    def seldom_repeated(self, link: Link, earlier: Collection[str]) -> list[Names]:
        """Of each unique key, what this link gives together with the `earlier` columns."""
        found, own = [], self.columns[link.child]
        for names in self.unique(link.child):
            part = tuple(name for name in names if name in (*earlier, *link.column.names))
            if not ({*part} <= {*earlier} or {*part} <= {*link.column.names}):
                key = KeyColumn.of([own[name] for name in part])
                found += (
                    [part] if len(key.words) > _SELDOM_REPEATED * (key.codes >= 0).sum() else []
                )
        return found

    def could_be_copies(self, table: str) -> list[KeyColumn]:
        """A key is none, nor is a column that the user has given a kind."""
        links = (each for each in (*self.drawn_links, *self.references) if each.child == table)
        keys = {column for each in links for column in each.column.names}
        keys.update(column for names in self.unique(table) for column in names)
        keys.update(self.database.unreadable.get(table, ()))
        own = self.columns[table].values()
        return [e for e in own if e.name not in keys and not e.real.asked and e.real.distinct]


def read_network(database: Database, reading: ReadOptions, request: Request) -> Network:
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
    database = replace(database, tables=tables)

    found = finding.find_links(database, columns, request.keys)
    links = found.links if request.as_in_format_3 else guessing.plausible(found.links, database)
    among = [each for each in links if {each.child, each.parent}.isdisjoint(public)]
    # A saved model knows nothing of a link that its release did not find.
    unknown = [e for e in among if request.as_in_format_3 and e.reason in guessing.SINCE_FORMAT_3]
    order, left_open = parents_first(
        [name for name in columns if name not in public], [e for e in among if e not in unknown]
    )
    return Network(
        database,
        request,
        readings,
        columns,
        order,
        links=[each for each in among if each not in (*left_open, *unknown)],
        open_links=[*left_open, *unknown],
        references=[each for each in links if each not in among],
        dangling=found.dangling,
        problems=[*found.problems, *_problems_of_public(columns, links, public)],
    )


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
        elif (holds := personal.what_is_personal(each.real)) in personal.DETAILS:
            notify(f"{each} may hold {holds}. It is copied as it is, as --public says.")
