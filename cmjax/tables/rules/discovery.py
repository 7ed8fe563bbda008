"""Find the rules that every real row keeps, and that too many rows keep for it to be chance."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy.special import entr, logsumexp

from cmjax.data.column_cells import Mask
from cmjax.data.schema.kinds.date.calendar import DAY
from cmjax.rarity import COMMON
from cmjax.tables.conditions import step_of
from cmjax.tables.rules.kinds import Gaps, LookUp, Ordering, Rule, Sum
from cmjax.tables.variables import NamedColumns, Variable

_SURPRISE = 14.0  # Nats: one chance in a million.
_FEWEST_ROWS = 30
_PROBED_ROWS = 256  # Most candidates fail on these already.
_DAYS_BETWEEN_CLOCKS = 2  # At most.
_FIRST_ROWS = 32  # Each further round compares twice as many, in the columns that are left.
_MOST_KEYS = 2000  # Each is an interval in a condition that passes through the look-up.
_MOST_SUMS_TRIED = 50_000  # Of each length.


def find_rules(
    columns: Sequence[Variable],
    gaps: Sequence[Variable],
    real: NamedColumns,
    pooled: Mapping[str, float],
) -> list[Rule]:
    """Without those that follow from the others. `pooled` has the code of each pooled label."""
    if len(columns[0].real) < _FEWEST_ROWS:
        return []
    amounts = [each for each in columns if each.measures]
    look_ups, sums = _look_ups(columns, real, pooled), _sums(amounts, real)
    settled = {frozenset(rule.variables) for rule in look_ups}
    for rule in sums:
        if all(part.amounts(part.tally[0])[0] >= 0 and not part.gaps for part in rule.parts):
            settled |= {frozenset((rule.total, part)) for part in rule.parts}
    orderings = [o for o in _orderings(amounts) if frozenset((o.low, o.high)) not in settled]
    return [*look_ups, *sums, *orderings, *_gap_rules(columns, gaps)]


def _look_ups(
    columns: Sequence[Variable], real: NamedColumns, pooled: Mapping[str, float]
) -> list[LookUp]:
    # Keys with few values come first, so that a chain is found before its shortcuts.
    keys = sorted(
        filter(_may_be_key, columns), key=lambda v: (len(v.tally[0]), not v.column.states)
    )
    values = sorted(columns, key=lambda v: (-len(v.tally[0]), not v.column.states))
    whole = np.array([each.real for each in values], np.float32)
    rules: list[LookUp] = []
    fixes: dict[Variable, set[Variable]] = {each: set() for each in columns}
    twins = set()
    for key in keys:
        other = pooled.get(key.name, np.nan)
        for value in (values[index] for index in _agreeing(key, other, whole)):
            if key in twins or value is key or value in fixes[key] or key in fixes[value]:
                continue
            rule = LookUp(key, value, other)
            if not rule.exceptions(real).any() and _surprise(rule, real) > 1.5 * _SURPRISE:
                rules.append(rule)
                fixes[key] |= {value} if value.gaps else {value, *fixes[value]}
                if len(value.tally[0]) == len(key.tally[0]) and not key.gaps:
                    twins.add(value)
    return rules


def _agreeing(key: Variable, pooled: float, columns: np.ndarray) -> np.ndarray:
    """The columns in which no row differs from the first that has its key, in ever more rows."""
    rows, left = np.flatnonzero(~np.isnan(key.real) & (key.real != pooled)), np.arange(len(columns))
    _, first, group = np.unique(key.real[rows], return_index=True, return_inverse=True)
    start = 0
    while start < len(rows) and len(left):
        some = slice(start, 2 * start + _FIRST_ROWS)
        start = some.stop
        apart = columns[np.ix_(left, rows[some])] - columns[np.ix_(left, rows[first[group[some]]])]
        left = left[~(abs(apart) > 0).any(1)]
    return left


def _may_be_key(variable: Variable) -> bool:
    """A key takes only values that may be shown, so most rows must have such a one."""
    distinct, counts = variable.tally
    shown = counts[np.isin(distinct, variable.showable)]
    return len(distinct) <= _MOST_KEYS and bool(shown.sum() > 0.8 * counts.sum())


def _surprise(rule: LookUp, real: NamedColumns) -> float:
    """Of each key's rows agreeing, if the values were dealt out at random."""
    both = rule.applies(real) & (rule.key.real != rule.pooled) & _evidence_of(rule.value)
    if not both.any():
        return 0.0
    sizes, counts = (np.unique(v.real[both], return_counts=True)[1] for v in rule.variables)
    return -float(logsumexp(np.outer(sizes, np.log(counts / counts.sum())), axis=1).sum())


def _sums(columns: Sequence[Variable], real: NamedColumns) -> list[Sum]:
    columns = [each for each in columns if np.sum(abs(each.amounts(each.real)) > 0) >= COMMON]
    amounts = np.array([each.amounts(each.real) for each in columns])
    # Rows in which a part is not zero rule out most totals, however sparse the columns are.
    telling = [np.flatnonzero(abs(own) > 0) for own in amounts]
    telling = [rows[:: -(-len(rows) // 16)] for rows in telling]
    slack = np.array([step_of(each.column) * each.is_rounded + 1e-6 for each in columns])
    rules: list[Sum] = []
    for size in (2, 3):
        if math.comb(len(columns), size) > _MOST_SUMS_TRIED:
            break
        for chosen in map(list, combinations(range(len(columns)), size)):
            probe = amounts[:, np.concatenate([telling[index] for index in chosen])]
            room = (slack + slack[chosen].sum())[:, None] + 1e-12 * abs(probe)
            misses = (abs(probe - probe[chosen].sum(0)) > room).any(1)
            for total in set(np.flatnonzero(~misses).tolist()) - set(chosen):
                rule = Sum(columns[total], tuple(columns[index] for index in chosen))
                is_new = all(known.total is not rule.total for known in rules)
                if is_new and _is_telling(rule, real) and not rule.is_broken(real).any():
                    rules.append(rule)
    return rules


def _is_telling(rule: Sum, real: NamedColumns) -> bool:
    """Whether enough rows have all its columns, and every part counts in some of them."""
    rows = rule.applies(real) & _evidence_of(*rule.variables)
    counting = min(np.count_nonzero(part.amounts(part.real[rows])) for part in rule.parts)
    varies = len(np.unique(rule.total.real[rows])) > 1
    return bool(rows.sum() >= _FEWEST_ROWS and counting >= COMMON and varies)


def _orderings(columns: Sequence[Variable]) -> list[Ordering]:
    columns = [each for each in columns if len(each.tally[0]) > 2]
    probe = np.array([each.amounts(_probe(each.real)) for each in columns])
    found: dict[tuple[Variable, Variable], Ordering] = {}
    for low, own in zip(columns, probe, strict=True):
        least = own - _DAYS_BETWEEN_CLOCKS if low.measures == "date" else own
        for high in (columns[index] for index in np.flatnonzero(~(least > probe).any(1))):
            is_candidate = high is not low and high.measures == low.measures
            if is_candidate and (high, low) not in found and (rule := _ordering(low, high)):
                found[low, high] = rule

    def follows(rule: Ordering, middle: Variable) -> bool:
        first, second = found.get((rule.low, middle)), found.get((middle, rule.high))
        if middle.gaps or not first or not second:
            return False
        if len({(v.clock, v.resolution == DAY) for v in (rule.low, middle, rule.high)}) > 1:
            return False  # Times in other zones, and days, are compared in other ways.
        return first.strict or second.strict or not rule.strict

    return [rule for rule in found.values() if not any(follows(rule, each) for each in columns)]


def _ordering(low: Variable, high: Variable) -> Ordering | None:
    both = ~np.isnan(low.real + high.real)
    pair = Ordering(low, high, strict=False)
    lows, highs = pair.comparable(low.real[both], high.real[both], leniently=True)
    counted = _evidence_of(low, high)[both]
    if counted.sum() < _FEWEST_ROWS or (lows > highs).any():
        return None
    strict, lows, highs = bool((lows < highs).all()), lows[counted], highs[counted]
    # So many rows would break it if the two were independent.
    expected = np.sort(highs).searchsorted(lows, "right" if strict else "left").mean()
    return Ordering(low, high, strict) if expected > _SURPRISE else None


def _gap_rules(columns: Sequence[Variable], gaps: Sequence[Variable]) -> Iterator[Gaps]:
    """For each column with gaps, the cause that explains the most of them."""
    ordered = sorted(gaps, key=lambda each: each.real.sum())
    for position, own in enumerate(ordered):
        causes = [each for each in columns if each.gaps != own.name] + ordered[:position]
        explained, rule = max(
            (_gap_rule(own, cause) for cause in causes), key=lambda pair: pair[0], default=(0, None)
        )
        if explained and rule:
            yield rule


def _gap_rule(gaps: Variable, cause: Variable) -> tuple[int, Gaps]:
    (distinct, counts), rate = cause.tally, gaps.real.mean()
    places = distinct.searchsorted(cause.real[(gaps.real == 1) & ~np.isnan(cause.real)])
    always = np.bincount(places, minlength=len(distinct)) == counts
    always &= cause.holders >= COMMON
    exactly = counts[always].sum() == gaps.real.sum()
    # An entity's rows are no independent evidence for what they all have.
    trials = cause.holders if gaps.is_own else counts
    if not exactly or trials.sum() * (entr(rate) + entr(1 - rate)) < _SURPRISE:
        exactly, always = False, always & (-trials * np.log(rate) > _SURPRISE)
    return int(counts[always].sum()), Gaps(gaps, cause, distinct[always], bool(exactly))


def _evidence_of(*variables: Variable) -> Mask:
    """The rows that count. What is an entity's own counts once, however many rows repeat it."""
    entities = variables[0].entities
    are_own = all(each.is_own for each in variables)
    return entities.one_row_each if are_own else np.ones(entities.rows, bool)


def _probe(cells: np.ndarray) -> np.ndarray:
    return cells[:: -(-len(cells) // _PROBED_ROWS)]
