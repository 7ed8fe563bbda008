"""A cell that is a copy of an ancestor's, as an invoice's billing address is of its customer's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cmjax.core.learning.dependence import BY_CHANCE, Agreement
from cmjax.data.column_cells import Numbers
from cmjax.tables.synthesis.related.inheritance import at
from cmjax.tables.synthesis.related.links import NONE, Columns, KeyColumn, Link
from cmjax.tables.variables import NamedColumns, RowNumbers, Variable

Path = tuple[Link, ...]  # From a table up to one of its ancestors.

_MOST_LINKS = 3
_PROBED_ROWS = 64  # Most pairs of columns fail on these already.
_USUAL = 0.5  # The least agreement of a column that is usually a copy.


@dataclass(frozen=True, eq=False)
class Copy:
    """`column` has the cell of `source` in the row that `path` leads to.

    Attributes:
        source_name: What rules call the source.
    """

    column: KeyColumn
    path: Path
    source: KeyColumn
    source_name: str

    def __str__(self) -> str:
        return f"{self.column} = {self.source_name}"

    @cached_property
    def rows(self) -> RowNumbers:
        return ancestors(self.path, lambda link: link.rows)

    @cached_property
    def agreement(self) -> Agreement:
        """In the real rows that have such an ancestor. A gap counts as a value."""
        linked = self.rows != NONE
        in_source = np.r_[self.source.words.get_indexer(self.column.words), -2]
        in_source[in_source == -1] = len(self.source.words)
        own = np.where(self.column.codes < 0, -1, in_source[self.column.codes])
        return Agreement.of(own[linked] + 1, self.source.codes[self.rows[linked]] + 1)

    @property
    def share(self) -> float:
        return 1 - self.agreement.differing / max(self.agreement.pairs, 1)

    @property
    def is_all_there_is(self) -> bool:
        """Whether the column is empty wherever a null key leaves nothing to copy."""
        is_null = np.zeros(len(self.path[-1].children), bool)
        for link in reversed(self.path):
            is_null = link.nulls | at(is_null, link.rows, False)
        return bool((self.column.codes[is_null] < 0).all())


@dataclass(frozen=True, eq=False)
class Echo:
    """A modelled column that has its `source`'s cell in a `share` of the rows with one."""

    column: Variable
    source: Variable
    share: float

    def cells(self, rows: NamedColumns, random: np.random.Generator) -> Numbers:
        """The drawn cells, of which the nearest become copies until there are enough."""
        drawn, theirs = rows[self.column.name], self._in_own_codes(rows[self.source.name])
        could = np.flatnonzero(~np.isnan(drawn + theirs))
        distances = abs(drawn - theirs)[could].clip(max=1 if self.column.column.states else None)
        nearest = could[np.lexsort((random.random(len(could)), distances))]
        chosen, found = nearest[: round(self.share * len(could))], drawn.copy()
        found[chosen] = theirs[chosen]
        return found

    def _in_own_codes(self, cells: Numbers) -> Numbers:
        """With NaN for what the column cannot take."""
        column, source = self.column, self.source
        if not column.column.states:
            return column.rounded(column.encode(source.amounts(cells)))
        codes = {column.spelled(code): code for code in column.showable}
        places, distinct = pd.factorize(cells)
        return np.array([*(codes.get(source.spelled(v), np.nan) for v in distinct), np.nan])[places]


def ancestors(path: Path, parents_by: Callable[[Link], RowNumbers]) -> RowNumbers:
    rows = parents_by(path[0])
    for link in path[1:]:
        rows = at(parents_by(link), rows, NONE)
    return rows


def sources(
    table: str, columns: Columns, links: Sequence[Link]
) -> dict[str, tuple[Path, KeyColumn]]:
    """The columns of the table's ancestors, nearest first, by their names in rules."""
    found: dict[str, tuple[Path, KeyColumn]] = {}
    paths: list[Path] = [(each,) for each in links if each.child == table]
    for path in paths:
        for each in columns[path[-1].parent].values():
            by_keys = ".".join([*(link.column.name for link in path), each.name])
            found[by_keys if str(each) in found else str(each)] = path, each
        if len(path) < _MOST_LINKS:
            paths += [(*path, each) for each in links if each.child == path[-1].parent]
    return found


def find_copies(
    columns: Sequence[KeyColumn], offered: Mapping[str, tuple[Path, KeyColumn]]
) -> Iterator[Copy]:
    """For each of the columns, the source that it equals most often, if that is no chance."""
    probes = {}
    for path, _ in offered.values():
        if path not in probes:
            rows = ancestors(path, lambda link: link.rows)
            linked = np.random.default_rng(0).permutation(np.flatnonzero(rows != NONE))
            probes[path] = linked[:_PROBED_ROWS], rows[linked[:_PROBED_ROWS]]
    theirs = {name: _texts(each, probes[path][1]) for name, (path, each) in offered.items()}
    for column in columns:
        own = {path: _texts(column, rows) for path, (rows, _) in probes.items()}
        candidates = [
            Copy(column, path, source, name)
            for name, (path, source) in offered.items()
            if 3 * (own[path] == theirs[name]).sum() > len(own[path])
        ]
        if evident := list(filter(_is_evident, candidates)):
            yield min(evident, key=lambda each: each.agreement.unexplained)


def _is_evident(copy: Copy) -> bool:
    """Like names make up for too few rows."""
    found = copy.agreement
    is_named = not found.differing and copy.column.name.endswith(copy.source.name)
    return found.unexplained < _USUAL and (found.p_value < BY_CHANCE or is_named)


def _texts(column: KeyColumn, rows: RowNumbers) -> np.ndarray:
    codes = column.codes[rows]
    return at(column.words.to_numpy(object), codes, None)
