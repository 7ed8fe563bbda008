"""Which gaps are filled: those in the chosen columns, and if asked only those that apply."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from cmjax.data import Schema, Table, fill, modelled_cells
from cmjax.data.column_cells import Mask
from cmjax.data.notation import tidy
from cmjax.data.notices import counted, notify, quoted, suggestion
from cmjax.errors import CmjaxError
from cmjax.tables.filling.filler import Filler, Gappy
from cmjax.tables.rules.inapplicable import inapplicable_rules
from cmjax.tables.rules.kinds import Gaps
from cmjax.tables.rules.usual import Exact, RuleEdits, exact_cells

_MOST_NAMED = 8  # Rules in the warning.


class Scoped(NamedTuple):
    """The gaps that get no fill, and by rule how many gaps of the chosen columns do not apply."""

    left_empty: Bool[np.ndarray, "rows variables"]
    inapplicable: Counter[Gaps]

    def masked(self, fills: Exact) -> Exact:
        return np.where(self.left_empty, np.nan, fills)


@dataclass(frozen=True, eq=False)
class Scope:
    """The model fills all gaps. This says which of its fills are written.

    Attributes:
        rules: Where columns do not apply. A cause's own rules come before those that read it.
        unchosen: The columns that are not to be filled.
        max_gap: The most steps that a column may miss in a row, and be filled there.
    """

    schema: Schema
    rules: Sequence[Gaps] = ()
    unchosen: Collection[str] = ()
    skips_inapplicable: bool = False
    max_gap: int | None = None

    @property
    def needs_fills(self) -> bool:
        return self.skips_inapplicable and bool(self.rules)

    @property
    def always_filled(self) -> set[str]:
        """The chosen columns that apply to every row."""
        return set(self.schema.names).difference(self.unchosen, (r.column for r in self.rules))

    def with_causes(self, table: Table) -> Table:
        """The table that the model is to fill, with each missing cause that the rules give away.

        Whoever has a fuel has a car. The model cannot know that, since it learns nothing from gaps.
        """
        if not self.needs_fills:
            return table
        gaps = self._gaps(table)
        causes = np.full((len(table), len(self.schema.columns)), np.nan)
        for rule in self.rules:
            if rule.exactly and len(rule.values) == 1:
                causes[gaps[rule.column], self.schema.index(rule.cause.name)] = rule.values[0]
        for rule in self.rules:  # A cell that is there outweighs a gap, which may be ordinary.
            others = np.setdiff1d(rule.cause.distinct, rule.values)
            value = others[0] if len(others) == 1 else np.nan
            causes[~gaps[rule.column], self.schema.index(rule.cause.name)] = value
        return fill(self.schema, table, causes)

    def of(self, table: Table, fills: Exact | None = None, gappy: Gappy | None = None) -> Scoped:
        """If it `needs_fills`, a cause that is missing counts as it is in those."""
        variables = {rule.cause.name: rule.cause for rule in self.rules}
        causes = exact_cells(self.schema, table, list(variables))
        for name, cells in causes.items():
            if self.needs_fills and fills is not None:
                cells = np.where(np.isnan(cells), fills[:, self.schema.index(name)], cells)
            causes[name] = variables[name].rounded(cells)

        gaps, inapplicable = self._gaps(table), Counter[Gaps]()
        left_empty = np.zeros((len(table), len(self.schema.columns)), bool)
        for name in self.unchosen:
            left_empty[:, self.schema.index(name)] = gaps[name]
        for rule in self.rules:
            rows = gaps[rule.column] & np.isin(causes[rule.cause.name], rule.values)
            gaps[rule.column] = gaps[rule.column] & ~rows  # So that each gap counts once.
            if rule.column in causes:  # A fill that does not apply is no cause of anything.
                causes[rule.column][rows] = np.nan
            if rows.any() and rule.column not in self.unchosen:
                inapplicable[rule] = int(rows.sum())
                left_empty[rows, self.schema.index(rule.column)] = self.skips_inapplicable
        return Scoped(left_empty | self.too_long(gappy) if gappy else left_empty, inapplicable)

    def too_long(self, gappy: Gappy) -> Bool[np.ndarray, "rows variables"]:
        """The cells in gaps of over `max_gap` steps, unless a rule or the entity settles them."""
        gaps = np.isnan(gappy.values[:, : len(self.schema.columns)])
        if self.max_gap is None or not gappy.timeline:
            return np.zeros(gaps.shape, bool)
        return np.column_stack([*map(gappy.timeline.lengths_of_gaps, gaps.T)]) > self.max_gap

    def _gaps(self, table: Table) -> dict[str, Mask]:
        names = {*self.unchosen, *(rule.column for rule in self.rules)}
        pairs = modelled_cells(self.schema, table) if names else ()
        return {
            column.name: column.encode(cells)[1] for column, cells in pairs if column.name in names
        }


def make_scope(
    schema: Schema,
    table: Table,
    edits: RuleEdits,
    columns: Sequence[str] | None,
    *,
    skip_inapplicable: bool,
    max_gap: int | None = None,
) -> tuple[Scope, RuleEdits]:
    """Also the edits as the filler takes them, since some may have named rules on gaps."""
    chosen = schema.names if columns is None else [schema.names[schema.index(c)] for c in columns]
    rules, edits = inapplicable_rules(schema, table, edits)
    unchosen = set(schema.names).difference(chosen)
    return Scope(schema, rules, unchosen, skip_inapplicable, max_gap), edits


def require_columns(table: Table, columns: Sequence[str]) -> None:
    """Find a misspelled name before a model is fitted."""
    for name in columns:
        if tidy(name) not in table.names:
            raise CmjaxError(
                f"{table.source} has no column {name!r} to fill. {suggestion(name, table.names)}"
            )


def require_order(filler: Filler, max_gap: int | None, option: str) -> None:
    if max_gap is not None and not filler.others:
        raise CmjaxError(
            f"{option} counts steps in time, but nothing was found that orders the rows. Give "
            "--time COLUMN, or --time rows."
        )


def warn_of_inapplicable(counts: Counter[Gaps], option: str) -> None:
    """`option` is how the caller's user would have them left empty."""
    if counts:
        heading = (
            f"Some of the filled gaps may not apply to their rows. {option} leaves them empty:"
        )
        notify("\n".join([heading, *lines_by_rule(counts)]))


def lines_by_rule(counts: Counter[Gaps]) -> list[str]:
    named = counts.most_common(_MOST_NAMED)
    lines = [f"  {count:,} in {quoted(rule.column)}, since {rule}" for rule, count in named]
    if rest := counts.total() - sum(count for _, count in named):
        lines.append(f"  and {rest:,} by {counted(len(counts) - len(named), 'other rule')}")
    return lines
