"""Make filled cells keep the rules. Cells are changed in place."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int

from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import LookUp, Ordering, Rule
from cmjax.tables.rules.usual import names_in
from cmjax.tables.variables import NamedColumns, Variable

Guessed = Mapping[str, Mask]  # By column, the cells that a model has filled.
Faults = Int[np.ndarray, " rows"]

# What a row's faults add up from: a derived cell outside its usual range, and each broken rule.
UNUSUAL, BROKEN = 1, 2


def linked(rules: Sequence[Rule]) -> list[list[Rule]]:
    """The rules in groups that share no column. One that gives a column precedes its users."""
    groups: list[list[Rule]] = []
    for rule in rules:
        names = set(names_in([rule]))
        joined = [group for group in groups if names.intersection(names_in(group))]
        groups = [group for group in groups if group not in joined]
        groups.append([*(each for group in joined for each in group), rule])
    return list(map(_in_order, groups))


def settle(rules: Sequence[Rule], rows: NamedColumns) -> None:
    """Fill each gap that a formula or a look-up fixes."""
    fixing = [rule for rule in rules if not isinstance(rule, Ordering)]
    for _ in fixing:  # One filled cell may fix another.
        if not sum(_settled(rule, target, rows) for rule in fixing for target in rule.targets):
            return


def complete(
    rules: Sequence[Rule], rows: NamedColumns, guessed: Guessed, spared: str | None = None
) -> Faults:
    """Derive one guessed cell for each rule, and say how well each row then keeps them.

    The column that is `spared` is never derived.
    """
    free = {name: guessed[name] & (name != spared) for name in names_in(rules)}
    for each in {each for rule in rules for each in rule.columns}:
        cells, own = rows[each.name], guessed[each.name]
        cells[own] = each.rounded(cells[own])
    faults = np.zeros(len(next(iter(free.values()))), int)
    for rule in (rule for rule in rules if _can_derive(rule, rows)):
        for target in (each for each in rule.targets if free[each.name].any()):
            found = _derived(rule, target, rows)
            chosen = free[target.name] & ~np.isnan(found)
            rows[target.name][chosen] = found[chosen]
            low, high = np.subtract(target.column.usual_range, target.column.origin)
            faults[chosen & ((found < low) | (found > high))] = UNUSUAL
            for each in rule.columns:  # Later rules must leave these alone.
                free[each.name] &= ~chosen
    for rule in rules:
        is_guessed = np.any([guessed[each.name] for each in rule.columns], axis=0)
        faults[is_guessed & rule.exceptions(rows)] += BROKEN
    return faults


def clip(rules: Sequence[Rule], rows: NamedColumns, guessed: Guessed) -> None:
    """Move each guessed cell that breaks an ordering to the nearest value that keeps it."""
    orderings = [rule for rule in rules if isinstance(rule, Ordering)]
    for rule in [*orderings, *reversed(orderings)]:  # A move may break the next one in a chain.
        for target in (rule.high, rule.low):
            if (chosen := guessed[target.name] & rule.is_broken(rows)).any():
                found = rule.nearest(target, rows)
                chosen &= ~np.isnan(found)
                rows[target.name][chosen] = found[chosen]


def _settled(rule: Rule, target: Variable, rows: NamedColumns) -> bool:
    """Whether the rule has filled any gap of the target."""
    known = [~np.isnan(rows[each.name]) for each in rule.columns if each is not target]
    places = np.flatnonzero(np.isnan(rows[target.name]) & np.all(known, axis=0))
    if not len(places):
        return False
    own = {each.name: rows[each.name][places] for each in rule.columns}
    own[target.name] = _derived(rule, target, own)
    fits = ~np.isnan(own[target.name]) & ~rule.exceptions(own)
    rows[target.name][places[fits]] = own[target.name][fits]
    return bool(fits.any())


def _derived(rule: Rule, target: Variable, rows: NamedColumns) -> Numbers:
    """As it will be written, or NaN."""
    found = target.rounded(rule.derive(target, rows))
    if isinstance(rule, LookUp):  # It would take the nearest key for an unknown one.
        return np.where(np.isin(rows[rule.key.name], rule.table[0]), found, np.nan)
    return found


def _can_derive(rule: Rule, rows: NamedColumns) -> bool:
    """The last guessed flag of a one-hot group is no likelier to be its 1 than the others."""
    if isinstance(rule, Formula) and rule.is_one_hot:
        return False
    return all(each.name in rows for each in rule.variables)


def _in_order(rules: list[Rule]) -> list[Rule]:
    """Orderings come first, since the model knows a close difference better than its column."""
    waiting = [rule for rule in rules if not isinstance(rule, Ordering)]
    ordered: list[Rule] = []

    def needs(rule: Rule) -> int:
        return sum(other.targets[0] in rule.columns for other in waiting if other is not rule)

    while waiting:
        ordered.append(min(waiting, key=needs))
        waiting.remove(ordered[-1])
    return [*(rule for rule in rules if isinstance(rule, Ordering)), *ordered]
