"""The cells of keys, as numbers that tell rows apart. Writing spells them later."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np
import pandas as pd

from cmjax.data.column_cells import Mask, Numbers
from cmjax.data.database import Names
from cmjax.tables.synthesis.drawing import DrawnRows
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.related import dealing
from cmjax.tables.synthesis.related.inheritance import at
from cmjax.tables.synthesis.related.links import Link
from cmjax.tables.synthesis.related.plan import Relative
from cmjax.tables.variables import NamedColumns, RowNumbers, Variable, gaps_name


def made_up(table: Relative, drawn: DrawnRows, random: np.random.Generator) -> NamedColumns:
    """A code for each placeholder in a key. They repeat as the real cells do."""
    found, size = {}, len(drawn.entity)
    for each in table.plan.release.columns:
        if each.fate == Fate.REPLACED and each.placeholders and each.name in table.own_keys:
            owner = drawn.entity if each.is_own else np.arange(size)
            codes = each.placeholders.dealt(size, random)[owner].astype(float)
            is_gap = drawn.rows.get(gaps_name(each.name), np.zeros(size)) > 0
            found[each.name] = np.where(is_gap, np.nan, codes)
    return found


def foreign(parents: Mapping[Link, RowNumbers], rows: Mapping[str, NamedColumns]) -> NamedColumns:
    """The cells that these parents give. `rows` has those of each table."""
    found: NamedColumns = {}
    for link, parent_rows in parents.items():
        for column, key in zip(link.column.names, link.key.names, strict=True):
            if key in rows[link.parent]:
                cells = at(rows[link.parent][key], parent_rows, np.nan)
                earlier = found.get(column, cells)
                found[column] = np.where(np.isnan(earlier), cells, earlier)
    return found


def repeats(names: Names, rows: NamedColumns) -> Mask:
    """Whether an earlier row has the same cells. As in SQL, a gap equals nothing."""
    cells = np.column_stack([rows[name] for name in names])
    return dealing.is_repeat(cells) & ~np.isnan(cells).any(1)


def known(table: Relative, rows: NamedColumns) -> Iterator[Names]:
    """The unique keys whose cells are all drawn."""
    return (names for names in table.unique if rows.keys() >= {*names})


def make_unique(table: Relative, rows: NamedColumns) -> None:
    """A row that repeats a key gets a new placeholder in it, or the next free value."""
    placeholders = {e.name: e for e in table.plan.release.columns if e.fate == Fate.REPLACED}
    for names in known(table, rows):
        own = [placeholders[n] for n in names if n in placeholders and n in table.own_keys]
        free = [v for v in table.plan.columns if v.name in names and v.name not in table.computed]
        # An entity keeps its name if anything else can give way.
        for each in (each for each in own if not (each.is_own and free)):
            unused = np.nanmax(rows[each.name], initial=0) + 1 + np.arange(len(rows[each.name]))
            if (repeated := repeats(names, rows)).any():
                rows[each.name] = np.where(repeated, unused, rows[each.name])
        free.sort(key=lambda each: -len(each.distinct))
        for may_exceed, target in product((False, True), free):
            if repeats(names, rows).any():
                others = [rows[name] for name in names if name != target.name]
                rows[target.name] = _spread(target, rows[target.name], others, may_exceed)


def _spread(target: Variable, cells: Numbers, others: list[Numbers], may_exceed: bool) -> Numbers:
    """Move equal cells to the next free values, among rows that agree in the `others`.

    If they `may_exceed` the range, numbers go on above it where it is full.
    """
    (low, high), step = target.bounds.inner, 1 if target.column.states else target.spacing
    traits = np.nan_to_num([np.zeros(len(cells)), *others], nan=-1)
    groups = np.unique(traits, axis=1, return_inverse=True)[1].ravel()
    order = np.lexsort((cells, groups))
    places = pd.Series(np.rint((cells[order] - low) / step))
    by_group = places.groupby(groups[order])
    rank, size = by_group.cumcount(), by_group.transform("count")
    # Each place is pushed above the one before, but leaves room for those after.
    lifted = (places - rank).groupby(groups[order]).cummax()
    highest = round((high - low) / step) + 1 - size
    found = np.empty(len(cells))
    found[order] = (lifted.clip(upper=highest.clip(0) if may_exceed else highest) + rank).clip(0)
    found = target.rounded(low + found * step)
    fits = np.isin(found, target.showable) if target.column.states else ~np.isnan(found)
    return np.where(fits, found, cells)
