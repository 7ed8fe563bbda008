"""Make a drawn table keep its rules again after some of its cells have changed.

A total is only known once the lines are drawn, and then the tax on it must follow.
"""

from collections.abc import Collection, Sequence

import numpy as np

from cmjax.core.learning.dependence import Grouping
from cmjax.data.column_cells import Numbers
from cmjax.tables.helpers.differences import Difference
from cmjax.tables.rules.kinds import Gaps, LookUp, Ordering, Relation, Rule, column_missing_in
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable


def can_hold(rule: Rule, stage: Stage, computed: Collection[str]) -> bool:
    """Whether every row can keep the rule, whatever the `computed` variables come to."""
    # A look-up has entries for common numbers alone, so it must have the last word on such a key.
    key = rule.key if isinstance(rule, LookUp) and not rule.key.column.states else None
    if key and (key.name in computed or key not in stage.columns):
        return False
    is_at_rest = all(each.name not in computed for each in rule.variables)
    return is_at_rest or bool(_free(rule, stage, computed))


def guides(rules: Sequence[Rule]) -> list[Rule]:
    """Of rules that cannot hold in every row, what is still worth following."""
    reversed_ = [
        LookUp(each.value, each.key)
        for each in rules
        if isinstance(each, LookUp) and len(each.value.showable)
        if not Grouping(each.value.codes).agreement(each.key.codes).differing
    ]
    return [*(each for each in rules if not isinstance(each, Ordering)), *reversed_]


def follow(
    stage: Stage,
    rules: Sequence[Rule],
    before: NamedColumns,
    rows: NamedColumns,
    computed: Collection[str],
    random: np.random.Generator,
) -> bool:
    """Derive in `rows` what depends on the cells that differ from `before`. Say if any do."""
    moved = {name for name in before if not _are_equal(before[name], rows[name])}
    settled, has_changed = {*computed}, bool(moved)
    # A difference from a parent's cell could move the very children that make that cell.
    differences = (d for d in stage.of_kind(Difference) if {*d.columns} <= {*stage.columns})
    waiting: list[Relation] = [*rules, *differences]

    def urgency(relation: Relation) -> tuple[bool, bool, int]:
        """Formulas come first, those with the fewest choices before the others."""
        choices = len(_free(relation, stage, settled))
        return isinstance(relation, Ordering), isinstance(relation, Difference), choices

    while touched := [r for r in waiting if any(each.name in moved for each in r.columns)]:
        relation = min(touched, key=urgency)
        waiting.remove(relation)
        for target in _free(relation, stage, settled)[:1]:
            cells = _derived(relation, target, before, rows)
            if not _are_equal(cells, rows[target.name]):
                moved.update([target.name, *filter(None, [column_missing_in(target)])])
                put(rows, target, cells, random)
                if not isinstance(relation, Ordering | Difference):
                    settled.update(each.name for each in relation.columns)
    return has_changed


def put(rows: NamedColumns, target: Variable, cells: Numbers, random: np.random.Generator) -> None:
    """Set a variable. If it marks gaps, its column is emptied, or filled from other rows."""
    rows[target.name] = cells
    if (name := column_missing_in(target)) in rows:
        assert name
        own, known = rows[name], rows[name][~np.isnan(rows[name])]
        others = random.choice(known, len(own)) if len(known) else own
        rows[name] = np.where(cells == 1, np.nan, np.where(np.isnan(own), others, own))


def _free(relation: Relation, stage: Stage, settled: Collection[str]) -> list[Variable]:
    """The table's own variables that could give way, best first."""
    targets = relation.targets
    if isinstance(relation, Ordering | Gaps):
        targets = relation.variables if isinstance(relation, Ordering) else (relation.gaps,)
    own = (*stage.columns, *stage.gaps)
    return [each for each in targets if each in own and each.name not in settled]


def _derived(
    relation: Relation, target: Variable, before: NamedColumns, rows: NamedColumns
) -> Numbers:
    """The target's cells, changed only where the relation needs it."""
    if isinstance(relation, Difference):
        difference = relation.forward(before)
        found = relation.inverse(target, rows | {relation.helper.name: difference})
        is_needed = (relation.forward(rows) != difference) & target.in_range(found)
    else:
        assert isinstance(relation, Rule)
        derive = relation.nearest if isinstance(relation, Ordering) else relation.derive
        found, is_needed = derive(target, rows), relation.is_broken(rows)
    fits = np.isin(found, target.distinct) if target.column.states else np.isfinite(found)
    return np.where(is_needed & fits, target.rounded(found), rows[target.name])


def _are_equal(one: Numbers, other: Numbers) -> bool:
    return one is other or np.array_equal(one, other, equal_nan=True)
