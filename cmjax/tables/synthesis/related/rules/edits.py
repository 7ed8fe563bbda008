"""What the user says of the rules of related tables, and the choice among those across them."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence

from cmjax.data.notices import counted, notify
from cmjax.errors import CmjaxError
from cmjax.tables.rules.kinds import Rule
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.related.links import Columns, KeyColumn, Link
from cmjax.tables.synthesis.related.rules import aggregates, copies
from cmjax.tables.synthesis.related.rules.aggregates import Aggregate, Family, Written
from cmjax.tables.synthesis.related.rules.copies import Copy
from cmjax.tables.variables import Variable


class Edits:
    """The texts of --add-rule and --drop-rule, and what the metadata says of rules across tables.

    Attributes:
        used: The texts that have named a rule so far.
        insisted: The rules that the user has added, or that a CHECK states.
    """

    def __init__(
        self,
        added: Sequence[str],
        dropped: Sequence[str],
        columns: Columns,
        upwards: Sequence[Link],
        links: Sequence[Link],
    ) -> None:
        """Cells are copied only by the links that lead `upwards`, to tables drawn earlier."""
        self.columns, self.links = columns, links
        self._sources = {name: copies.sources(name, columns, upwards) for name in columns}
        self.added, self.dropped = [*added], [*dropped]
        self.used, self.insisted = set[str](), set[Rule | Aggregate]()
        self.dropped_copies: list[Copy] = []
        self._listed = {name: _listed_rules(of_table) for name, of_table in columns.items()}
        for table, rules in self._listed.items():
            for text in (each for each in rules if self.is_across(table, each)):
                (self.added if "synthesize" in rules[text] else self.dropped).append(text)
                self.used.update([] if "synthesize" in rules[text] else [text])

    def problems(self) -> Iterator[str]:
        for flag, texts in (("add", self.added), ("drop", self.dropped)):
            yield from (
                f"--{flag}-rule {text!r} fits no table. Write each column as TABLE.COLUMN, in one "
                "table or its ancestors, or as in PARENT.COLUMN = sum(CHILD.COLUMN). Only modelled "
                "columns have rules, apart from copies. --plan shows the rules that were found."
                for text in texts
                if text not in self.used
            )

    def copies(self, table: str, candidates: Sequence[KeyColumn]) -> tuple[list[Copy], list[Copy]]:
        """Those that are kept in every row, and those that only most real rows keep."""
        added = {}
        for text in self.added:
            if (copy := self._copy(table, text)) and copy.column in candidates:
                self._require_mostly(text, copy.agreement.differing, copy.agreement.pairs)
                added[copy.column] = copy
        # A column that another of the user's rules speaks of must stay a modelled one.
        others = [t for t in (*self.added, *self._listed[table]) if not self.is_across(table, t)]
        free = [
            each
            for each in candidates
            if each not in added
            and not any(_mentions(as_local(table, t), each.name) for t in others)
        ]
        kept, usual = [*added.values()], list[Copy]()
        for copy in copies.find_copies(free, self._sources[table]):
            if self._is_dropped(str(copy), copy.column, copy.source_name):
                self.dropped_copies.append(copy)
            else:
                (usual if copy.agreement.differing else kept).append(copy)
        return kept, usual

    def keep(self, kept: Sequence[Copy]) -> None:
        """Note that these copies serve the texts that add them."""
        for copy in kept:
            named = (t for t in self.added if str(self._copy(copy.column.table, t)) == str(copy))
            self.used.update(named)

    def aggregates(self, found: Sequence[Written]) -> list[Written]:
        """The user's first, and then those that were found and are not dropped."""
        added = (each for each in map(Written.parse, self.added) if each and self.target(each))
        # One that is dropped must not come back in other words.
        dropped = {
            each.target
            for each in found
            if (target := self.target(each)) and self._is_dropped(str(each), target, each.term)
        }
        return [*added, *(each for each in found if each.target not in dropped)]

    def target(self, written: Written) -> KeyColumn | None:
        """The column that it computes, if the rest of it names that one's children."""
        if written.function in ("min", "max") and "," in written.term:  # Of two cells in one row.
            return None
        for link in self.links:
            if any(name in written.term for name in (link.child, *self.columns[link.child], "*")):
                columns = self.columns[link.parent]
                if found := columns.get(written.target.removeprefix(f"{link.parent}.")):
                    return found
        return None

    def aggregate(
        self,
        written: Written,
        plans: Mapping[str, Plan],
        variables: Mapping[str, Mapping[str, Variable]],
    ) -> Aggregate | None:
        """The reading that the real rows keep best. `variables` has each table's, by name."""
        column, best = self.target(written), None
        assert column
        target = {each.name: each for each in plans[column.table].columns}.get(column.name)
        for link in (each for each in self.links if target and each.parent == column.table):
            assert target
            children = {each.name: each.real for each in variables[link.child].values()}
            real = Family(plans[link.parent].real, children, link.rows)
            for reading in aggregates.readings(written, link, target, variables[link.child]):
                reading = reading.with_gaps_of(real)
                broken = int(reading.is_broken(real).sum())
                best = (broken, reading) if not best or broken < best[0] else best
        texts = [text for text in self.added if Written.parse(text) == written]
        if best and texts:
            self._require_mostly(texts[0], best[0], len(column.codes))
            self.used.update(texts)
            self.insisted.add(best[1])
        return best[1] if best and (texts or not best[0]) else None

    def is_across(self, table: str, text: str) -> bool:
        written = Written.parse(text)
        return bool((written and self.target(written)) or self._copy(table, text))

    def _copy(self, table: str, text: str) -> Copy | None:
        """The copy that the text states, with its sides in either order."""
        offered = self._sources[table]
        sides = [each.strip() for each in re.split("==?", text, maxsplit=1)]
        for own, theirs in zip(sides, sides[::-1], strict=True):
            column = self.columns[table].get(own.removeprefix(f"{table}."))
            if column and theirs in offered:
                return Copy(column, *offered[theirs], theirs)
        return None

    def _is_dropped(self, rule: str, column: KeyColumn, other: str) -> bool:
        """By its text, by `all`, by its column, or as any rule on its column and the `other`."""
        texts = [
            text
            for text in self.dropped
            if text.strip() in ("all", column.name, str(column))
            or "".join(text.split()) == "".join(rule.split())
            or (_mentions(as_local(column.table, text), column.name) and _mentions(text, other))
        ]
        self.used.update(texts)
        return bool(texts)

    def _require_mostly(self, text: str, broken: int, rows: int) -> None:
        if 2 * broken > rows:
            raise CmjaxError(
                f"The rule {text!r} is broken in {counted(broken, 'row')}, which is most of them. "
                "Correct it, or leave it out."
            )
        if broken:
            notify(f"The rule {text} is broken in {counted(broken, 'real row')}, but will be kept.")


def _listed_rules(columns: Mapping[str, KeyColumn]) -> Mapping[str, Collection[str]]:
    return next(iter(columns.values())).real.cells.table.metadata.rules


def as_local(table: str, text: str) -> str:
    """The text without the name of this table before its columns."""
    return re.sub(rf"(?<![\w.]){re.escape(table)}\.", "", text)


def _mentions(text: str, name: str) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text))
