"""Drawn rows as a database like the real one, with new keys. Only a public table is copied."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmjax.data import Table
from cmjax.data.column_cells import Mask
from cmjax.data.database import Database
from cmjax.data.table import SheetLayout
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.gate.specimens import as_cells
from cmjax.tables.synthesis.related.drawing.children import DrawnTable
from cmjax.tables.synthesis.related.inheritance import at
from cmjax.tables.synthesis.related.links import NONE, KeyColumn, Link, key_texts, written_by
from cmjax.tables.synthesis.related.plan import RelatedPlan
from cmjax.tables.synthesis.related.rules.copies import ancestors
from cmjax.tables.synthesis.writing import as_columns, laid_out, made_up
from cmjax.tables.variables import RowNumbers, gaps_name


class _Written(NamedTuple):
    cells: pd.Series
    is_gap: Mask


class _Source(NamedTuple):
    """Each row takes the cell of `column` in one of these `rows`, unless that is `NONE`."""

    column: KeyColumn
    rows: RowNumbers


def as_database(plan: RelatedPlan, drawn: Mapping[str, DrawnTable], seed: int) -> Database:
    writer = _Writer(plan, drawn, seed)
    tables = {name: _copied(plan.database.tables[name]) for name in plan.request.public}
    for name, own in plan.plans.items():
        columns = [writer.written(each).cells for each in plan.columns[name].values()]
        tables[name] = laid_out(columns, own.release.layout)
    return replace(
        plan.database,
        tables={name: tables[name] for name in plan.database.tables},
        foreign_keys=[each.as_foreign_key for each in plan.all_links],
    )


class _Writer:
    """Writes each column once. Foreign keys and copies take the cells that their parents got."""

    def __init__(self, plan: RelatedPlan, drawn: Mapping[str, DrawnTable], seed: int) -> None:
        self.plan, self.drawn, self.random = plan, drawn, np.random.default_rng([seed, 6])
        self.seeds = {name: int(self.random.integers(2**31)) for name in drawn}
        self.released = {
            column: released
            for name, own in plan.plans.items()
            for column, released in zip(
                plan.columns[name].values(), own.release.columns, strict=True
            )
        }
        unmodelled = [each for each in plan.references if self._is_unmodelled(each)]
        self.parents = {each: self._at_random(each) for each in unmodelled}
        self.parents |= {
            link: rows for made in drawn.values() for link, rows in made.parents.items()
        }
        self.links = written_by([*plan.links, *unmodelled], [each.link for each in plan.closings])
        self.luck = {name: self.random.random(made.size) for name, made in drawn.items()}
        self.own = {column: cells for name in drawn for column, cells in self._own_cells(name)}
        self.done: dict[KeyColumn, _Written] = {}

    def written(self, column: KeyColumn) -> _Written:
        if column.table not in self.drawn:
            return _Written(column.real.cells.series, column.real.gaps)
        if column not in self.done:
            self.done[column] = self._with_sources(column)
        return self.done[column]

    def _own_cells(self, name: str) -> Iterator[tuple[KeyColumn, pd.Series]]:
        """As for a single table, but with no placeholders where all would be written over."""
        columns, release = self.plan.columns[name].values(), self.plan.plans[name].release
        needed = [
            replace(self.released[each], placeholders=None, filler=None)
            if self._sources(each)[1]
            else self.released[each]
            for each in columns
        ]
        release = replace(release, columns=needed)
        cells = as_columns(release, *self.drawn[name].drawn, self.seeds[name])
        return zip(columns, cells, strict=True)

    def _with_sources(self, column: KeyColumn) -> _Written:
        made, released = self.drawn[column.table], self.released[column]
        is_gap = made.drawn.rows.get(gaps_name(column.name), np.zeros(made.size)) > 0
        sources, is_all = self._sources(column)
        if not sources:
            is_empty = released.fate == Fate.EMPTIED and not released.filler
            return _Written(self.own[column], is_gap | is_empty)
        is_gap |= is_all
        cells = self.own[column].to_numpy(object, copy=True)
        for source, rows in reversed(sources):
            theirs = self._converted(source, column)
            cells = np.where(rows == NONE, cells, at(theirs, rows, None))
            is_gap = np.where(rows == NONE, is_gap, at(self.written(source).is_gap, rows, False))
        return _Written(made_up(released.specimens.series, [*cells[~is_gap]], ~is_gap), is_gap)

    def _sources(self, column: KeyColumn) -> tuple[list[_Source], bool]:
        """Where its cells come from, and whether it has none of its own."""
        table = self.plan.tables[column.table]
        if links := self.links.get((column.table, column.name)):
            keys = (each.key.names[each.column.names.index(column.name)] for each in links)
            sources = [
                _Source(self.plan.columns[link.parent][key], self.parents[link])
                for link, key in zip(links, keys, strict=True)
            ]
            # A composite key may be null although this part of it is there.
            return sources, any((each.nulls == column.real.gaps).all() for each in links)
        for copy in (
            each for each in (*table.copies, *table.usual_copies) if each.column is column
        ):
            rows = ancestors(copy.path, self.parents.__getitem__)
            if copy in table.usual_copies:  # A row that differs in one such cell does so in others.
                rows = np.where(self.luck[column.table] < copy.share, rows, NONE)
            return [_Source(copy.source, rows)], copy in table.copies and copy.is_all_there_is
        return [], False

    def _converted(self, source: KeyColumn, column: KeyColumn) -> np.ndarray:
        """The source's cells in the type of the column, which a file of another format changes."""
        cells, is_gap = self.written(source)
        found = cells.to_numpy(object, copy=True)
        if _type_of(source) is not _type_of(column) and not is_gap.all():
            texts = key_texts(as_cells(cells[~is_gap], source.real.cells.table))
            found[~is_gap] = texts
            with suppress(ValueError, ArithmeticError):  # Not all of them are of that type.
                found[~is_gap] = [*map(self.released[column].as_cell, texts)]
        return found

    def _is_unmodelled(self, link: Link) -> bool:
        own = self.plan.columns[link.child][link.column.real.name]
        return link.child in self.drawn and not (self.released[own].column and own is link.column)

    def _at_random(self, link: Link) -> RowNumbers:
        """Rows of a public table, each about equally often."""
        made, keys = self.drawn[link.child], np.flatnonzero(link.key.codes >= 0)
        rows = keys[self.random.permutation(max(len(keys), made.size))[: made.size] % len(keys)]
        flags = [made.drawn.rows.get(gaps_name(name), 0 * rows) for name in link.column.names]
        return np.where(np.any(flags, axis=0), NONE, rows)


def _type_of(column: KeyColumn) -> type:
    return type(column.real.cells.series.iloc[column.real.gaps.argmin()])


def _copied(table: Table) -> Table:
    """The public table without the rest of its workbook, whose other sheets may be private."""
    if isinstance(table.layout, SheetLayout):
        return replace(table, layout=replace(table.layout, workbook=None))
    return table
