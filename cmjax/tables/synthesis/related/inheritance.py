"""What a table knows of its relatives: its ancestors' columns, and how many children a row has."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmjax.tables.entities.counting import EACH_ROW, Key, entity_of_rows
from cmjax.tables.entities.personal import MANY_VALUES
from cmjax.tables.rules.kinds import column_missing_in
from cmjax.tables.synthesis.gate.admission import Admitted
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.related.links import NONE, Link, by_which
from cmjax.tables.variables import NamedColumns, RowNumbers, Variable, gaps_name

Lineage = dict[str, RowNumbers]  # For each row, its ancestor in each of these tables.

_A_ROW_OF = "a row of "


@dataclass(frozen=True, eq=False)
class Inheritance:
    """What a child table knows through one link.

    Attributes:
        columns: The parent's columns in the child's rows, by their names in the parent.
        null_flags: The variables that mark the null keys, if there are any.
    """

    link: Link
    columns: Mapping[str, Variable]
    null_flags: Sequence[Variable]

    @property
    def variables(self) -> list[Variable]:
        return [*self.columns.values(), *self.null_flags]

    def of_rows(self, parents: NamedColumns, rows: RowNumbers) -> NamedColumns:
        """The inherited columns of children whose parents are those `rows` of `parents`."""
        found = {v.name: at(parents[name], rows, np.nan) for name, v in self.columns.items()}
        return found | {each.name: (rows == NONE).astype(float) for each in self.null_flags}


def inheritance(link: Link, parent: Plan, child: Admitted, taken: Collection[str]) -> Inheritance:
    """The parent's columns as `PARENT.COLUMN`, or as `KEY.COLUMN` if that name is `taken`."""
    names = {each: f"{link.parent}.{each.name}" for each in parent.columns}
    names |= {each: each.name for each in parent.inherited if not column_missing_in(each)}
    columns = {}
    for each, name in names.items():
        name = f"{link.column.name}.{each.name}" if name in taken else name
        cells = at(each.encoded, link.rows, np.nan)
        if not np.isnan(cells).all():
            column = replace(each.column, name=name)
            gaps = gaps_name(name) if np.isnan(cells).any() else None
            columns[each.name] = Variable(column, cells, child.entities, gaps, each.counts_rows)
    flags = [each for each in null_flags(link, child) if each.name not in taken]
    return Inheritance(link, columns, flags)


def null_flags(link: Link, child: Admitted) -> list[Variable]:
    """The variables that mark the gaps of the key's columns, where those are its null keys."""
    flags = (child.gaps[name] for name in link.column.names if name in child.gaps)
    return [each for each in flags if (each.real == link.nulls).all()]


def count_name(link: Link, links: Sequence[Link]) -> str:
    """The name of the parent's variable that counts its children by this link."""
    return f"(rows in {link.child}{by_which(link, links)})"


def with_variables(admitted: Admitted, variables: Sequence[Variable]) -> Admitted:
    """With more modelled columns, which are not written."""
    schema = replace(
        admitted.schema,
        columns=(*admitted.schema.columns, *(each.column for each in variables)),
        order=(*admitted.schema.order, *(each.name for each in variables)),
    )
    return replace(admitted, schema=schema, columns=[*admitted.columns, *variables])


def ancestors_keys(
    links: Sequence[Link],
    parents: Mapping[str, Plan],
    lists: Collection[str],
    *,
    has_histories: bool,
) -> list[Key]:
    """The key of the entities, the first link's, and each ancestor's that could be a person's.

    `lists` names the tables that describe no people if they are small.
    """
    found = []
    for link in links:
        own = entity_of_rows(link.column.codes)
        keys = [Key(link.column.name, own, _A_ROW_OF + link.parent)]
        for key in parents[link.parent].entities.keys:
            if not key.is_public and key.name != EACH_ROW:
                entity = entity_of_rows(at(key.entity, link.rows, NONE))
                keys.append(Key(f"{link.parent}.{key.name}", entity, key.reason))
        found += keys
    harmless = {_A_ROW_OF + name for name in lists}
    others = (e for e in found[1:] if e.entity.max() >= MANY_VALUES or e.reason not in harmless)
    rows = [Key(EACH_ROW, np.arange(len(each.rows)), "each row is one") for each in links[:1]]
    return [*([] if has_histories else rows), *found[:1], *others]


def lineage_through(parent: str, rows: RowNumbers, of_parent: Lineage) -> Lineage:
    """The ancestors of children whose parents are those `rows` of the table `parent`."""
    return {parent: rows} | {
        name: at(ancestors, rows, NONE) for name, ancestors in of_parent.items()
    }


def at(cells: np.ndarray, rows: RowNumbers, fill: float | None) -> np.ndarray:
    """`cells[rows]`, with `fill` where a row is `NONE`."""
    if not len(cells):
        return np.full(len(rows), fill)
    return np.where(rows == NONE, np.array(fill), cells[rows])
