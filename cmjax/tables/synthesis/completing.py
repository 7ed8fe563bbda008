"""Make a model's rows keep the rules, by deriving columns that no condition names."""

from collections.abc import Collection
from graphlib import CycleError, TopologicalSorter

import numpy as np

from cmjax.data.column_cells import Mask
from cmjax.tables import conditions
from cmjax.tables.conditions import Condition, Conditions
from cmjax.tables.helpers.steps import FromRowBefore
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Gaps, LookUp, Relation
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable, gaps_name

Derivation = tuple[Relation, Variable]  # A rule or a transform, and the variable that it derives.


def asked_of_model(stage: Stage, given: Conditions) -> Conditions:
    """The conditions with all that the rules make of them. A cell that meets one is no gap."""
    asked, flags = dict(given), {each.name: each.column for each in stage.gaps}
    for name, condition in given.items():
        if gaps_name(name) in flags:
            conditions.add(
                asked, Condition.among(flags[gaps_name(name)], np.zeros(1), condition.texts)
            )
    # In this order, what a rule passes on reaches the rules that derive its own sources.
    for relation in (*reversed(stage.of_kind(Gaps)), *stage.of_kind(LookUp), *stage.transforms):
        relation.pass_on(asked)
    return asked


def derivations(stage: Stage, drawn: Collection[str], asked: Conditions) -> list[Derivation]:
    """Choose what each rule and transform derives, working outwards from the conditions.

    `drawn` names the helpers that rows will have.
    """
    usable = [t for t in stage.transforms if t.helper.name in drawn and not t.only_adjusts]
    waiting: list[Relation] = [*sorted(usable, key=lambda each: -each.gain), *stage.rules]
    derived: dict[Variable, Relation] = {}

    def urgency(relation: Relation) -> tuple[bool, bool, int]:
        """Binding relations choose first, then formulas, then those with the most settled."""
        settled = sum(each.name in asked or each in derived for each in relation.variables)
        return relation.is_binding, isinstance(relation, Formula), settled

    def reluctance(target: Variable) -> tuple[bool, bool]:
        """Deriving a column would undo its condition, or its drift."""
        return target.name in asked, target in stage.drifts.fitted

    def is_free(target: Variable, relation: Relation) -> bool:
        # A derived value would seldom hit a condition's point. An optional one yields to a range.
        condition = asked.get(target.name)
        is_asked = condition is not None and (condition.is_point or relation.is_optional)
        is_fixed = is_asked and not relation.is_binding
        is_of_stage = target in stage.columns or isinstance(relation, FromRowBefore)
        return is_of_stage and not is_fixed and target not in derived

    while waiting:
        relation = max(waiting, key=urgency)
        waiting.remove(relation)
        targets = relation.targets
        for target in sorted(targets, key=reluctance) if relation.is_reversible else targets:
            if is_free(target, relation) and _in_order(derived | {target: relation}):
                derived[target] = relation
                break
    return _in_order(derived)


def complete(
    stage: Stage, rows: NamedColumns, derived: list[Derivation], given: Conditions
) -> dict[Relation, Mask]:
    """Derive columns in place, and give the rows in which each rule then fails."""
    for transform in stage.transforms:
        if transform.only_adjusts and transform.helper.name in rows:
            _derive(transform, transform.targets[0], rows, given)
    for look_up in stage.of_kind(LookUp):
        keys = rows[look_up.key.name]
        rows[look_up.key.name] = np.where(np.isnan(keys), np.nan, look_up.nearest_keys(keys))
    _set_gaps(stage, rows)
    faults = {each.rule: _derive(each, target, rows, given) for each, target in derived}
    _set_gaps(stage, rows)
    return faults | {rule: faults.get(rule, False) | rule.is_broken(rows) for rule in stage.rules}


def _derive(relation: Relation, target: Variable, rows: NamedColumns, given: Conditions) -> Mask:
    """Set the target where its derived value fits, and give the rows that must be dropped."""
    found, applies = relation.derive(target, rows), relation.applies(rows)
    condition = given.get(target.name)
    # A condition beyond the real range takes the derived column along.
    is_far = ~np.all([each.in_range(rows[each.name]) for each in relation.variables], axis=0)
    fits = target.is_usual(found) | (is_far & (target.rounded(found) == found))
    if condition:
        fits &= condition.holds(found)
    rows[target.name] = np.where(applies & fits, found, rows[target.name])
    return applies & ~fits & (not relation.is_optional)


def _in_order(derived: dict[Variable, Relation]) -> list[Derivation]:
    """Each derivation after those that it needs. There are none if they need each other."""
    needs = {
        target: [each for each in relation.variables if each is not target]
        for target, relation in derived.items()
    }
    try:
        return [(derived[v], v) for v in TopologicalSorter(needs).static_order() if v in derived]
    except CycleError:
        return []


def _set_gaps(stage: Stage, rows: NamedColumns) -> None:
    for rule in stage.of_kind(Gaps):
        if rule.gaps in stage.gaps:
            rows[rule.gaps.name] = rule.derive(rule.gaps, rows)
