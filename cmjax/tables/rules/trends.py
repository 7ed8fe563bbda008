"""A number that several columns all but fix is drawn as their regression, plus a residual.

A tree gives each column one parent, so it blurs a bill that is the sum of many options. The model
draws the residual instead, which it can. Users never see these rules.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from cmjax.core.learning.tables import coarse_information
from cmjax.data import Column
from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import LookUp, Ordering, Rule
from cmjax.tables.rules.regression import Search, simplest
from cmjax.tables.variables import NamedColumns, Variable, rows_at

_FEWEST_ROWS, _SAMPLED_ROWS, _MOST_COLUMNS = 200, 2000, 100
_MOST_LABELS, _MOST_TERMS = 12, 16
_FEWEST_DIFFERING = 20  # Rows. The weight of a sparser term would describe those few people.
_WORTH_A_TREND = 1.0  # Nats. With less, the column's heaps and exact ties are the greater loss.
_STRAY_ROWS = 0.1  # The share that the regression may leave out.
_FINEST_RATIO, _LOG_LARGEST = 1e-6, 80.0


class Term(NamedTuple):
    """A column's amounts, or whether it has one label."""

    variable: Variable
    label: float | None = None

    def values(self, rows: NamedColumns, in_logs: bool) -> Numbers:
        cells = rows[self.variable.name]
        if self.label is not None:
            return np.where(np.isnan(cells), np.nan, cells == self.label)
        amounts = self.variable.amounts(cells)
        return np.log(np.where(amounts > 0, amounts, np.nan)) if in_logs else amounts


@dataclass(frozen=True, eq=False)
class Trend(Rule):
    """`result = constant + sum(weights * terms) + residual`, or the same of their logarithms."""

    result: Variable
    terms: Sequence[Term]
    weights: Float[np.ndarray, " terms"]
    constant: float
    in_logs: bool

    def __str__(self) -> str:
        return f"{self.result.name} follows {', '.join(each.name for each in self.sources)}"

    @property
    def sources(self) -> list[Variable]:
        return list(dict.fromkeys(term.variable for term in self.terms))

    @property
    def variables(self) -> tuple[Variable, ...]:
        return self.result, *self.sources, self.residual

    @property
    def targets(self) -> tuple[Variable, ...]:
        return (self.result,)

    @cached_property
    def residual(self) -> Variable:
        """In whole grains, so that rows which lie on the regression share the value 0."""
        real = {each.name: each.real for each in (self.result, *self.sources)}
        apart = Term(self.result).values(real, self.in_logs) - self._expected(real)
        column = Column(f"({self.result.name} residual)", "integer")
        return Variable(column, np.rint(apart / self._grain), self.result.entities)

    @property
    def entropy(self) -> float:
        """Of the result given its sources, in nats, as `Variable.entropy` counts them."""
        if not self.in_logs:
            return self.residual.entropy
        grains = self._typical_amount * self._grain / self.result.spacing
        return self.residual.entropy + float(np.log(grains))

    def derive(self, target: Variable, rows: NamedColumns) -> Numbers:
        """Where this would leave the real range, the model's own value stays."""
        found = self._expected(rows) + rows[self.residual.name] * self._grain
        found = target.on_grid(np.exp(found.clip(max=_LOG_LARGEST)) if self.in_logs else found)
        return np.where(target.is_usual(found), found, rows[target.name])

    def is_broken(self, rows: NamedColumns) -> Mask:
        return np.zeros(len(rows[self.result.name]), bool)

    def _expected(self, rows: NamedColumns) -> Numbers:
        return self.constant + self.weights @ [t.values(rows, self.in_logs) for t in self.terms]

    @cached_property
    def _typical_amount(self) -> float:
        amounts = self.result.amounts(self.result.real)
        return float(np.exp(np.log(amounts[amounts > 0]).mean()))

    @property
    def _grain(self) -> float:
        if not self.in_logs:
            return self.result.spacing
        return max(self.result.spacing / self._typical_amount, _FINEST_RATIO)


def find_trends(columns: Sequence[Variable], chosen: Mask, rules: Sequence[Rule]) -> list[Trend]:
    """In the `chosen` rows, for columns in no formula or look-up. None needs an earlier one."""
    if chosen.sum() < _FEWEST_ROWS or len(columns) > _MOST_COLUMNS:
        return []
    sample = np.flatnonzero(chosen)[:: chosen.sum() // _SAMPLED_ROWS + 1]
    rows = rows_at({each.name: each.real for each in columns}, sample)
    ruled = {v for rule in rules if isinstance(rule, Formula | LookUp) for v in rule.variables}
    numbers = [each for each in columns if each.measures == "number" and not each.column.states]
    waiting = [each for each in numbers if not each.is_coarse and each not in ruled]
    if not waiting:
        return []
    regressions = [_Regressions(columns, rows, in_logs) for in_logs in (False, True)]
    support = np.array([each.column.states for each in columns])
    information = coarse_information(np.column_stack([*rows.values()]), support)
    found: list[Trend] = []

    def best(result: Variable) -> tuple[float, Trend | None]:
        """The trend that gains most over a tree or an ordering, with that gain."""
        barred = [each.result for each in found]
        parents = [each not in barred for each in columns]
        in_tree = result.entropy - information[columns.index(result), parents].max()
        without = min([in_tree, *_of_differences(result, rules)])
        trends = filter(None, (each.trend(result, barred) for each in regressions))
        gains = ((without - trend.entropy, trend) for trend in trends)
        return max(gains, key=lambda pair: pair[0], default=(0, None))

    candidates = {each: best(each) for each in waiting}
    while candidates := {v: pair for v, pair in candidates.items() if pair[0] > _WORTH_A_TREND}:
        trend = candidates.pop(max(candidates, key=lambda each: candidates[each][0]))[1]
        assert trend
        found.append(trend)
        stale = [v for v, (_, own) in candidates.items() if own and trend.result in own.sources]
        candidates |= {each: best(each) for each in stale}
    return found


def _of_differences(variable: Variable, rules: Sequence[Rule]) -> list[float]:
    """The entropy of each difference that the variable could be derived by."""
    orderings = (rule for rule in rules if isinstance(rule, Ordering) and variable in rule.targets)
    return [rule.difference.entropy for rule in orderings if rule.difference]


def _differing(cells: Float[np.ndarray, "rows terms"]) -> Int[np.ndarray, " terms"]:
    """How many rows of each term have another value than its commonest."""
    counts = (np.unique(own[~np.isnan(own)], return_counts=True)[1] for own in cells.T)
    return np.array([own.sum() - own.max(initial=0) for own in counts])


class _Regressions:
    """Of numbers on other numbers and on labels, or the same with the numbers' logarithms."""

    def __init__(self, columns: Sequence[Variable], rows: NamedColumns, in_logs: bool) -> None:
        terms = [Term(each) for each in columns if each.measures == "number"]
        terms += [
            Term(each, label)
            for each in columns
            if each.column.states <= _MOST_LABELS and not each.measures
            for label in each.tally[0]
        ]
        cells = np.column_stack([term.values(rows, in_logs) for term in terms])
        # A logarithm must not turn a column's zeros into gaps.
        is_whole = np.isnan(cells).sum(0) <= [
            np.isnan(rows[term.variable.name]).sum() + 0.01 * len(cells) for term in terms
        ]
        usable = np.flatnonzero(is_whole & (_differing(cells) >= _FEWEST_DIFFERING))
        self.terms, self.cells = [terms[index] for index in usable], cells[:, usable]
        self.search, self.in_logs = Search(self.cells, _STRAY_ROWS), in_logs

    def trend(self, result: Variable, barred: Sequence[Variable]) -> Trend | None:
        if Term(result) not in self.terms:
            return None
        unusable = [index for index, term in enumerate(self.terms) if term.variable in barred]
        fit = self.search.explaining(self.terms.index(Term(result)), unusable, _MOST_TERMS)
        if not fit or len(fit.rows) < len(self.cells) / 2:
            return None
        weights = np.array(list(map(simplest, fit.weights, 2 * fit.errors)))
        own = self.cells[fit.rows]
        constant = float(np.median(own[:, fit.target] - own[:, fit.support] @ weights))
        terms = [self.terms[index] for index in fit.support]
        return Trend(result, terms, weights, constant, self.in_logs)
