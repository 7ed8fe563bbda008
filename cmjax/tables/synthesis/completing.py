"""Make a model's rows keep the rules, by deriving columns that no condition names."""

from collections.abc import Collection
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

import numpy as np

from cmjax.data.column_cells import Mask
from cmjax.tables import conditions
from cmjax.tables.conditions import Condition, Conditions
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Follows, Gaps, LookUp, Ordering, Rule
from cmjax.tables.rules.trends import Trend
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable, gaps_name

R = TypeVar("R", bound=Rule)
Derivation = tuple[Rule, Variable]  # A rule, and the variable that it derives.


def asked_of_model(stage: Stage, given: Conditions) -> Conditions:
    """The conditions with all that the rules make of them. A cell that meets one is no gap."""
    asked, flags = dict(given), {each.name: each.column for each in stage.gaps}
    for name, condition in given.items():
        if gaps_name(name) in flags:
            conditions.add(
                asked, Condition.among(flags[gaps_name(name)], np.zeros(1), condition.texts)
            )
    # In this order, what a rule passes on reaches the rules that derive its own sources.
    for rule in [*reversed(_of_kind(stage, Gaps)), *_of_kind(stage, LookUp)]:
        rule.pass_on(asked)
    for rule in stage.one_hot_groups:
        if own := asked.get(rule.value.name):
            keys, values = rule.table
            conditions.add(
                asked, Condition.among(rule.key.column, keys[own.holds(values)], own.texts)
            )
    return asked


def derivations(stage: Stage, drawn: Collection[str], asked: Conditions) -> list[Derivation]:
    """Choose what each rule derives, working outwards from the conditions.

    `drawn` names the helpers that the model has.
    """
    known = {each for each in stage.helpers if each.name in drawn}
    waiting: list[Rule] = [rule for rule in stage.one_hot_groups if rule.key in known]
    waiting += [trend for trend in stage.trends if trend.residual in known]
    waiting += [rule for rule in stage.rules if not isinstance(rule, Gaps | Ordering)]
    close = {r: r.difference for r in _of_kind(stage, Ordering) if r.difference in known}
    waiting += sorted(close, key=lambda rule: close[rule].entropy)  # type: ignore[union-attr]
    derived: dict[Variable, Rule] = {}

    def is_binding(rule: Rule) -> bool:
        return isinstance(rule, LookUp | Follows)

    def urgency(rule: Rule) -> tuple[bool, bool, int]:
        settled = sum(each.name in asked or each in derived for each in rule.variables)
        return is_binding(rule), isinstance(rule, Formula), settled

    def is_free(target: Variable, rule: Rule) -> bool:
        own = None if is_binding(rule) else asked.get(target.name)
        is_fixed = own is not None and (own.is_point or isinstance(rule, Trend))
        is_drawn = target in stage.columns or isinstance(rule, Follows)
        return is_drawn and not is_fixed and target not in derived

    while waiting:
        waiting.remove(rule := max(waiting, key=urgency))
        for target in sorted(rule.targets, key=lambda v: v.name in asked and rule.is_reversible):
            if is_free(target, rule) and _in_order(derived | {target: rule}):
                derived[target] = rule
                break
    return _in_order(derived)


def complete(
    stage: Stage, rows: NamedColumns, derived: list[Derivation], given: Conditions
) -> dict[Rule, Mask]:
    """Derive columns in place, and give the rows in which that fails for each rule."""
    for moment, time in stage.times_of_day.items():
        if time.name in rows:
            cells, ticks = rows[moment.name], moment.column.calendar.ticks  # type: ignore[attr-defined]
            timed = cells - (cells + moment.column.origin) % ticks + rows[time.name]
            fits = (
                given[moment.name].holds(timed) if moment.name in given else moment.in_range(timed)
            )
            rows[moment.name] = np.where(fits, timed, cells)
    for look_up in _of_kind(stage, LookUp):
        keys = rows[look_up.key.name]
        rows[look_up.key.name] = np.where(np.isnan(keys), np.nan, look_up.nearest_keys(keys))
    _set_gaps(stage, rows)
    faults: dict[Rule, Mask] = {}
    for rule, target in derived:
        found, applies = rule.derive(target, rows), rule.applies(rows)
        # A condition beyond the real range takes the derived column along.
        is_far = ~np.all([each.in_range(rows[each.name]) for each in rule.variables], axis=0)
        fits = target.is_usual(found) | is_far & (target.rounded(found) == found)
        rows[target.name] = np.where(applies & fits, found, rows[target.name])
        faults[rule] = applies & ~fits
        if target.name in given:
            faults[rule] |= ~given[target.name].holds(rows[target.name])
    _set_gaps(stage, rows)
    return {rule: faults.get(rule, False) | rule.is_broken(rows) for rule in stage.rules}


def _in_order(derived: dict[Variable, Rule]) -> list[Derivation]:
    """Each after those that it needs. There are none if they need each other."""
    needs = {own: [v for v in rule.variables if v is not own] for own, rule in derived.items()}
    try:
        return [(derived[v], v) for v in TopologicalSorter(needs).static_order() if v in derived]
    except CycleError:
        return []


def _set_gaps(stage: Stage, rows: NamedColumns) -> None:
    for rule in _of_kind(stage, Gaps):
        if rule.gaps in stage.gaps:
            rows[rule.gaps.name] = rule.derive(rule.gaps, rows)


def _of_kind(stage: Stage, kind: type[R]) -> list[R]:
    return [rule for rule in stage.rules if isinstance(rule, kind)]
