"""A parent's cell that sums up its children, as an invoice's total does its lines."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.rules.expressions import Expression, Operation, value_of, variables_in
from cmjax.tables.rules.parsing import parse_expression
from cmjax.tables.synthesis.related.links import NONE, Link, count_children
from cmjax.tables.variables import NamedColumns, RowNumbers, Variable

# What each function does to numbers. A test of a label gives 1 or 0.
_REDUCTIONS = {
    "count": "sum",
    "sum": "sum",
    "min": "min",
    "max": "max",
    "mean": "mean",
    "all": "min",
    "any": "max",
}
_OF_NOTHING = {"count": 0.0, "sum": 0.0, "all": 1.0, "any": 0.0}
_SYNONYMS = {"least": "min", "greatest": "max", "avg": "mean"}
TESTS = "all", "any"

_TEXT = re.compile(
    r"\s*(?P<target>.+?)\s*==?\s*(?:(?P<label>.+?) exactly when )?"
    rf"(?P<function>(?i:{'|'.join([*_REDUCTIONS, *_SYNONYMS])}))\s*\(\s*(?P<term>.+?)\s*\)\s*"
)


class Written(NamedTuple):
    """The parts of `TARGET = [LABEL exactly when] FUNCTION(TERM)`."""

    target: str
    label: str | None
    function: str
    term: str

    @classmethod
    def parse(cls, text: str) -> "Written | None":
        if not (found := _TEXT.fullmatch(text)):
            return None
        target, label, function, term = found.groups()
        return cls(target, label, _SYNONYMS.get(function.lower(), function.lower()), term)

    def __str__(self) -> str:
        label = f"{self.label} exactly when " if self.label else ""
        return f"{self.target} = {label}{self.function}({self.term})"


class Family(NamedTuple):
    """Parents and their children. `parent_rows` has the parent of each child."""

    parents: NamedColumns
    children: NamedColumns
    parent_rows: RowNumbers


@dataclass(frozen=True, eq=False)
class Aggregate:
    """The target is a function of the term in its children's rows. Gaps are skipped, as in SQL.

    Attributes:
        wanted: If the term is a test, the code that its column must have.
        label: If the function is a test, the code that the target then has, and only then.
        if_childless: The function's value without children. With NaN the rule is silent there.
        is_gap_if_childless: Whether the target is then missing.
        has_other_gaps: Whether it may be missing elsewhere too.
    """

    written: Written
    link: Link
    target: Variable
    term: Expression
    wanted: float | None = None
    label: float | None = None
    if_childless: float = np.nan
    is_gap_if_childless: bool = False
    has_other_gaps: bool = False

    def __str__(self) -> str:
        return str(self.written)

    @property
    def counts_children(self) -> bool:
        return self.written.function == "count" and not variables_in(self.term)

    def with_gaps_of(self, real: Family) -> "Aggregate":
        """With what the real rows have where there are no children."""
        is_gap = np.isnan(self.target.seen(real.parents))
        is_childless = np.isnan(self._values(real))
        found = replace(self, has_other_gaps=bool((is_gap & ~is_childless).any()))
        if is_childless.any() and is_gap[is_childless].all() and self.target.gaps:
            return replace(found, is_gap_if_childless=True)
        natural = replace(found, if_childless=_OF_NOTHING.get(self.written.function, np.nan))
        is_free = self.label is not None and natural.is_broken(real)[is_childless].any()
        return found if is_free else natural

    def cells(self, family: Family) -> NamedColumns:
        """The target and its gaps as they follow from the children, where it can take that."""
        target, values = self.target, self._values(family)
        drawn = target.seen(family.parents)
        if self.label is None:
            found = target.rounded(target.encode(values))
            found = (
                np.where(np.isin(found, target.distinct), found, np.nan)
                if target.column.states
                else found
            )
        else:
            others = np.where(target.distinct == self.label, 0, target.counts)
            is_other = (drawn != self.label) & ~np.isnan(drawn)
            other = np.where(is_other, drawn, target.distinct[others.argmax()])
            found = np.where(np.isnan(values), np.nan, np.where(values == 1, self.label, other))
        found = np.where(np.isnan(found), drawn, found)
        found[np.isnan(drawn) & self.has_other_gaps] = np.nan
        found[np.isnan(values) & self.is_gap_if_childless] = np.nan
        flags = {target.gaps: np.isnan(found).astype(float)} if target.gaps else {}
        return {target.name: found, **flags}

    def is_broken(self, family: Family) -> Mask:
        values, cells = self._values(family), self.target.seen(family.parents)
        if self.label is not None:
            return ~np.isnan(values + cells) & ((cells == self.label) != (values == 1))
        children = count_children(family.parent_rows, len(cells))
        room = slack(values, self.target.unit, children, isinstance(self.term, Operation))
        return abs(self.target.amounts(cells) - values) > room

    def _values(self, family: Family) -> Numbers:
        columns, rows = variables_in(self.term), family.children
        if self.wanted is not None:
            cells = columns[0].seen(rows)
            terms = np.where(np.isnan(cells), np.nan, cells == self.wanted)
        else:
            terms = value_of(self.term, {each: each.amounts(each.seen(rows)) for each in columns})
        terms = np.broadcast_to(terms, family.parent_rows.shape)[:, None]
        size = len(family.parents[self.target.name])
        values = reduced(self.written.function, terms, family.parent_rows, size)[:, 0]
        return np.where(np.isnan(values), self.if_childless, values)


def reduced(function: str, terms: np.ndarray, parent_rows: RowNumbers, parents: int) -> np.ndarray:
    """Each column of the terms summed up for each parent, with NaN for one that has none."""
    linked = parent_rows != NONE
    groups = pd.DataFrame(terms[linked]).groupby(parent_rows[linked])
    found = groups.agg(_REDUCTIONS[function]).where(groups.count() > 0)
    return found.reindex(range(parents)).to_numpy(float)


def slack(values: Numbers, unit: float, children: np.ndarray, is_product: bool) -> Numbers:
    """How far rounding can move a target. A product may have been cut off in each child."""
    return unit * (0.5 + 1e-6 + 2 * is_product * children) + 1e-7 * is_product * abs(values)


def readings(
    written: Written, link: Link, target: Variable, columns: Mapping[str, Variable]
) -> Iterator[Aggregate]:
    """All that the text can mean by this link. `columns` are the child's, by their names."""
    text = written.term.removesuffix(f" by {link.column.name}")
    labels: list[float | None] = [None] if target.measures and not written.label else []
    if written.function in TESTS:
        labels = _codes(target, written.label)
    for term, wanted in _terms(text, link, written.function, columns):
        are_dates = any(each.measures == "date" for each in variables_in(term))
        if wanted is not None or (target.measures == "date") == are_dates:
            yield from (Aggregate(written, link, target, term, wanted, each) for each in labels)


def _terms(
    text: str, link: Link, function: str, columns: Mapping[str, Variable]
) -> Iterator[tuple[Expression, float | None]]:
    if function not in ("count", *TESTS):
        term = parse_expression(text, columns)
        if term and variables_in(term) and all(each.measures for each in variables_in(term)):
            yield term, None
    elif text in (link.child, f"{link.child}.*", "*"):
        yield 1.0, None
    else:
        for name, column in columns.items():
            if found := re.fullmatch(rf"{re.escape(name)}(?:\s*==?\s*(.*))?", text):
                yield from ((column, code) for code in _codes(column, found[1]))


def _codes(column: Variable, label: str | None) -> list[float | None]:
    """The code of the label, if it may be shown. Without a label, either of two can be meant."""
    codes = column.showable.tolist() if column.column.states or column.is_coarse else []
    if label is None:
        return codes[::-1] if len(codes) == 2 else []
    return [code for code in codes if column.spelled(code) in (label, label.strip("'\""))]
