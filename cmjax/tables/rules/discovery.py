"""Find the rules that the real rows keep, and that too many rows keep for it to be chance."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from scipy.special import entr, rel_entr, xlogy

from cmjax.core.learning.dependence import BY_CHANCE, Grouping
from cmjax.data.column_cells import Mask, Numbers
from cmjax.data.headers import share_a_stem
from cmjax.data.schema.kinds.date.calendar import DAY
from cmjax.rarity import COMMON
from cmjax.tables.rules import expressions
from cmjax.tables.rules.arithmetic import find_arithmetic
from cmjax.tables.rules.dated import find_dated, is_of_another_zone
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Gaps, LookUp, Ordering, Rule, are_comparable
from cmjax.tables.variables import NamedColumns, Variable, rows_at

FEWEST_ROWS = 30
NOT_SOUGHT = (
    f"No rules were sought, since that takes {FEWEST_ROWS} rows. Name any under --add-rule."
)

_SURPRISE = np.ceil(-np.log(BY_CHANCE))  # The least evidence for a rule, in nats.
_PROBED_ROWS = 256  # Most candidates fail on these already.
_SHUFFLED_ROWS = 20_000
# The share of shuffled rows that must break a loose formula. Among small whole numbers, any fair
# regression is right to within their rounding.
_TIGHT = 0.85
_MOVING_ALIKE = 0.75  # The least rank correlation of a part with its whole.
_DAYS_BETWEEN_CLOCKS = 2  # At most.
_MOST_KEYS = 2000  # Each is an interval in a condition that passes through the look-up.
_MAJORITY = 0.75  # Of a key's rows. With fewer it has two values, as Springfield has two states.


def find_rules(
    columns: Sequence[Variable],
    gaps: Sequence[Variable],
    real: NamedColumns,
    pooled: Mapping[str, float],
    exceptions: float = 0.0,
) -> list[Rule]:
    """The table's rules, without those that follow from the others.

    Args:
        pooled: The code of each pooled label.
        exceptions: The share of the rows that may break a rule.
    """
    if len(columns[0].real) < FEWEST_ROWS:
        return []
    formulas = _formulas(columns, real, exceptions)
    settled = {frozenset(rule.variables) for rule in formulas}
    look_ups = _look_ups(columns, pooled, exceptions)
    look_ups = [rule for rule in look_ups if frozenset(rule.variables) not in settled]
    settled |= {frozenset(rule.variables) for rule in look_ups}
    for rule in filter(_adds_positive_parts, formulas):
        settled |= {frozenset((rule.result, part)) for part in rule.variables}
    orderings = _orderings([each for each in columns if each.measures], exceptions)
    orderings = [o for o in orderings if frozenset((o.low, o.high)) not in settled]
    return [*look_ups, *formulas, *orderings, *_gap_rules(columns, gaps)]


def _formulas(columns: Sequence[Variable], real: NamedColumns, exceptions: float) -> list[Formula]:
    # A flag that is withheld would leave its row without a 1 in its one-hot group.
    flags = [each for each in columns if each.column.states == 2 and not each.gaps]
    if (is_withheld := np.any([np.isnan(each.real) for each in flags], axis=0)).any():
        real = {name: np.where(is_withheld, np.nan, cells) for name, cells in real.items()}

    def holds(rule: Formula) -> bool:
        return _holds_beyond_chance(rule, real, exceptions, len(columns))

    found: list[Formula] = []
    varying = [each for each in columns if len(each.distinct) > 1]
    for candidates in find_dated(varying, real, exceptions):
        if holding := [r for r in candidates if holds(r) and not is_of_another_zone(r, real)]:
            found.append(min(holding, key=lambda rule: rule.exceptions(real).sum()))
    dated = {rule.result for rule in found}
    amounts = [each for each in columns if each.measures and each not in dated]
    for rule in find_arithmetic(amounts, real, exceptions):
        # Between two columns of a few values, a look-up says the same and takes conditions better.
        is_look_up = len(rule.variables) == 2 and all(each.is_coarse for each in rule.variables)
        is_new = all(set(rule.variables) != set(known.variables) for known in found)
        if is_new and not is_look_up and not _is_a_trend(rule) and holds(rule):
            found.append(rule)
    return sorted(found, key=lambda rule: columns.index(rule.result))


def _holds_beyond_chance(
    rule: Formula, real: NamedColumns, exceptions: float, columns: int
) -> bool:
    """Whether enough rows keep it, far more than would if its columns were independent."""
    real = {each.name: real[each.name] for each in rule.variables}
    applies, broken = rule.applies(real), rule.exceptions(real)
    counted = np.flatnonzero(applies & _independent_rows(*rule.variables))[:_SHUFFLED_ROWS]
    if len(counted) < FEWEST_ROWS or broken.sum() > exceptions * applies.sum():
        return False
    # Else a sparse column's coefficient could explain a few wrong rows, or hold a person's values.
    if not rule.is_one_hot and min(v.differing(applies) for v in rule.variables) < COMMON:
        return False
    random = np.random.default_rng(0)
    shuffled = {name: random.permutation(cells) for name, cells in rows_at(real, counted).items()}
    by_chance, share = rule.is_broken(shuffled).sum() / (len(counted) + 1), broken[counted].mean()
    surprise = len(counted) * rel_entr([share, 1 - share], [by_chance, 1 - by_chance]).sum()
    if rule.is_loose and by_chance < _TIGHT:
        return False
    is_rarer = share <= 2 * exceptions * by_chance
    return bool(is_rarer and surprise > _SURPRISE + len(rule.variables) * np.log(columns))


def _is_a_trend(rule: Formula) -> bool:
    """Whether it only fits within its slack, as a month does to a line through its timestamps."""
    dates = sum(each.measures == "date" for each in rule.variables)
    return (rule.is_loose and rule.result.is_coarse) or (dates == 1 and len(rule.variables) > 2)


def _adds_positive_parts(rule: Formula) -> bool:
    """Whether the formula is a sum of parts that are never negative, so no part exceeds it."""
    terms, constant = expressions.as_sum(rule.expression) or ([], -1)
    return constant >= 0 and all(
        sign > 0 and part.amounts(part.distinct)[0] >= 0 and not part.gaps for sign, part in terms
    )


def _look_ups(
    columns: Sequence[Variable], pooled: Mapping[str, float], exceptions: float
) -> list[LookUp]:
    # Keys with few values come first, so that a chain is found before its shortcuts.
    keys = sorted(
        filter(_may_be_key, columns), key=lambda v: (len(v.distinct), not v.column.states)
    )
    values = sorted(columns, key=lambda v: (-len(v.distinct), not v.column.states))
    codes = {each: each.codes.astype(np.int32) for each in columns}
    independent = {each: _independent_rows(each) for each in columns}
    tolerance = 2 * exceptions  # A wrong row spoils up to two pairs of rows.
    rules: list[LookUp] = []
    fixed_by: dict[Variable, set[Variable]] = {each: set() for each in columns}
    aliases = set()  # The columns that stand for an earlier key, one for one.
    for key in keys:
        if key in aliases:
            continue
        pooled_code = pooled.get(key.name, np.nan)
        groups = Grouping(np.where(key.real == pooled_code, -1, codes[key]))
        for value in values:
            if value is key or value in fixed_by[key] or key in fixed_by[value]:
                continue
            is_fixed = groups.fixes(codes[value], tolerance, evidence=independent[value])
            if is_fixed and _is_usable(LookUp(key, value, pooled_code), exceptions):
                rules.append(LookUp(key, value, pooled_code, _MAJORITY if exceptions else 0))
                fixed_by[key] |= {value} if value.gaps else {value, *fixed_by[value]}
                if len(value.distinct) == len(key.distinct) and not key.gaps:
                    aliases.add(value)
    return rules


def _may_be_key(variable: Variable) -> bool:
    """A key takes only values that may be shown, so most rows must have such a one."""
    distinct, counts = variable.tally
    shown = counts[np.isin(distinct, variable.showable)]
    return len(distinct) <= _MOST_KEYS and bool(shown.sum() > 0.8 * counts.sum())


def _is_usable(rule: LookUp, exceptions: float) -> bool:
    """A look-up holds only what may be shown. That must cover most rows, and tell keys apart."""
    key, value = rule.variables
    real, entries = {each.name: each.real for each in rule.variables}, rule.table[1]
    rows = rule.applies(real) & (key.real != rule.pooled)
    covers_most = np.isin(value.real[rows], value.showable).mean() > 0.5
    if not covers_most or len(np.unique(entries[~np.isnan(entries)])) < 2:
        return False
    # Exceptions count against the rows that would be wrong if all had the commonest value.
    return bool(rule.exceptions(real).sum() <= exceptions * value.differing(rows))


def _orderings(columns: Sequence[Variable], exceptions: float) -> list[Ordering]:
    columns = [each for each in columns if len(each.distinct) > 2]
    probe = np.array([each.amounts(_probe(each.real)) for each in columns])
    found: dict[tuple[Variable, Variable], Ordering] = {}
    for low, lows in zip(columns, probe, strict=True):
        least = lows - _DAYS_BETWEEN_CLOCKS if low.measures == "date" else lows
        for high, is_above in zip(columns, (least > probe).mean(1) <= exceptions, strict=True):
            # The probe says nothing of a year beside a date.
            is_candidate = is_above or high.measures != low.measures
            is_candidate = is_candidate and high is not low and are_comparable(low, high)
            is_new = is_candidate and (high, low) not in found
            if is_new and (rule := _ordering(low, high, exceptions)):
                found[low, high] = rule

    def follows(rule: Ordering, middle: Variable) -> bool:
        first, second = found.get((rule.low, middle)), found.get((middle, rule.high))
        if middle.gaps or not first or not second:
            return False
        if len({(v.clock, v.resolution == DAY) for v in (rule.low, middle, rule.high)}) > 1:
            return False  # Times in other zones, and days, are compared in other ways.
        return first.strict or second.strict or not rule.strict

    return [rule for rule in found.values() if not any(follows(rule, each) for each in columns)]


def _ordering(low: Variable, high: Variable, exceptions: float) -> Ordering | None:
    both = ~np.isnan(low.real + high.real)
    pair = Ordering(low, high, strict=False)
    lows, highs = pair.comparable(low.real[both], high.real[both], leniently=True)
    counted, broken = _independent_rows(low, high)[both], int((lows > highs).sum())
    if counted.sum() < FEWEST_ROWS or broken > exceptions / 2 * len(lows):
        return None
    if not (has_an_edge(pair) if broken else _are_of_one_quantity(pair)):
        return None
    strict, lows, highs = bool((lows != highs).all()), lows[counted], highs[counted]
    # So many rows would break it if the two were independent.
    expected = np.sort(highs).searchsorted(lows, "right" if strict else "left").mean()
    return Ordering(low, high, strict) if expected > _SURPRISE + 20 * broken else None


def has_an_edge(rule: Ordering) -> bool:
    """Whether a row that breaks it is a slip, and not just in the tail of the differences.

    A tail thins out towards zero, and ends soon after. At an edge the rows are as dense as further
    in, or else those that break it lie far off. Dates that are in order are so for a reason.
    """
    if "date" in (rule.low.measures, rule.high.measures):
        return True
    lows, highs = rule.comparable(rule.low.real, rule.high.real)
    inside, outside = np.sort((highs - lows)[highs >= lows]), (lows - highs)[highs < lows]
    is_abrupt, width = _end_abruptly(inside, max(5 * len(outside), FEWEST_ROWS), rule)
    is_dense = is_abrupt and inside[0] <= 1.01 * width
    return bool(is_dense or (len(outside) and np.median(outside) > inside[0] + 2 * width))


def _are_of_one_quantity(rule: Ordering) -> bool:
    """Whether there is a reason for their order. An age may be below a weight for no reason.

    The names are akin, the bound is reached, the differences end abruptly, or the two are written
    alike and move alike.
    """
    low, high = rule.columns
    if "date" in (low.measures, high.measures) or share_a_stem(low.name, high.name):
        return True
    lows, highs = rule.comparable(low.real, high.real)
    both = ~np.isnan(lows + highs)
    is_reached = np.count_nonzero(lows[lows == highs]) >= COMMON
    if is_reached or _end_abruptly(np.sort((highs - lows)[both]), FEWEST_ROWS, rule)[0]:
        return True
    ranks = (cells[both].argsort(kind="stable").argsort() for cells in (lows, highs))
    return bool(low.unit == high.unit and np.corrcoef(*ranks)[0, 1] > _MOVING_ALIKE)


def _end_abruptly(differences: Numbers, count: int, rule: Ordering) -> tuple[bool, float]:
    """Whether the `count` least differences lie as densely as the next, and how wide they span."""
    least, spacing = differences[0], min(rule.low.spacing, rule.high.spacing)
    width = max(differences[min(count, len(differences) // 3)] - least, (1 - 1e-6) * spacing)
    nearest, following = np.diff(differences.searchsorted(least + width * np.arange(3)))
    return bool(following <= 1.2 * nearest), width


def _gap_rules(columns: Sequence[Variable], gaps: Sequence[Variable]) -> Iterator[Gaps]:
    """For each column with gaps, the cause that explains the most of them."""
    ordered = sorted(gaps, key=lambda each: each.real.sum())
    for position, flag in enumerate(ordered):
        causes = [each for each in columns if each.gaps != flag.name] + ordered[:position]
        candidates = (gap_rule(flag, cause) for cause in causes)
        explained, rule = max(candidates, key=lambda pair: pair[0], default=(0, None))
        if explained and rule:
            yield rule


def gap_rule(gaps: Variable, cause: Variable, *, known_only: bool = False) -> tuple[int, Gaps]:
    """The values of the cause at which the column is always missing, and the gaps at those.

    With `known_only`, a row that lacks the cause speaks neither for the rule nor against it.
    """
    flags = gaps.real[~np.isnan(cause.real)] if known_only else gaps.real
    (distinct, counts), rate = cause.tally, flags.mean()
    places = distinct.searchsorted(cause.real[(gaps.real == 1) & ~np.isnan(cause.real)])
    always = np.bincount(places, minlength=len(distinct)) == counts
    always &= cause.holders >= COMMON
    exactly = counts[always].sum() == flags.sum()
    # An entity's rows are no independent evidence for what they all have.
    trials = cause.holders if gaps.is_own else counts
    if not exactly or trials.sum() * (entr(rate) + entr(1 - rate)) < _SURPRISE:
        exactly, always = False, always & (-xlogy(trials, rate) > _SURPRISE)
        always &= could_be_causes(cause, always)
        # Of a column that is mostly empty anyway, some groups are wholly so.
        explained = counts[always].sum()
        always &= flags.sum() - explained < (len(flags) - explained) / 2
    return int(counts[always].sum()), Gaps(gaps, cause, distinct[always], bool(exactly))


def could_be_causes(cause: Variable, always: Mask) -> Mask:
    """Of an amount, only zero or all values beyond some bound explain a gap."""
    if cause.column.states:
        return always
    lowest = np.logical_and.accumulate(always)
    highest = np.logical_and.accumulate(always[::-1])[::-1]
    return lowest | highest | (cause.amounts(cause.distinct) == 0)


def _independent_rows(*variables: Variable) -> Mask:
    """The rows that count as evidence. What is an entity's own counts only once."""
    entities = variables[0].entities
    are_own = all(each.is_own for each in variables)
    return entities.one_row_each if are_own else np.ones(entities.rows, bool)


def _probe(cells: np.ndarray) -> np.ndarray:
    return cells[:: -(-len(cells) // _PROBED_ROWS)]
