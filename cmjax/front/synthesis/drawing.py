"""Draw rows that meet the conditions and keep the rules.

The model meets the conditions exactly, and rules are kept by deriving columns that no condition
names. Only a row that still breaks a rule is drawn again.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import TypeVar

import jax
import numpy as np

from cmjax.core.circuit import Circuit
from cmjax.data import Schema
from cmjax.data.messages import listing, notify
from cmjax.errors import CmjaxError
from cmjax.front import conditions
from cmjax.front.answers import sample_chunks
from cmjax.front.conditions import Condition, Conditions
from cmjax.front.synthesis.plan import Plan
from cmjax.front.synthesis.rules import Gaps, LookUp, Rule
from cmjax.front.synthesis.variables import Mask, Rows, Variable
from cmjax.memory import require_memory

R = TypeVar("R", bound=Rule)
Step = tuple[Rule, Variable]  # A rule, and the variable that it derives.

_BATCH = 4096
_LEAST_KEPT = 0.005
_NOTABLE_LOSS = 0.4  # Deriving a weekday from another day loses two in seven, and no harm.


def asked_of_model(plan: Plan, given: Conditions) -> Conditions:
    """The conditions with all that the rules make of them. A cell that meets one is no gap."""
    asked = dict(given)
    for name in given.keys() & plan.gaps.keys():
        conditions.add(
            asked, Condition.among(plan.gaps[name].column, np.zeros(1), given[name].texts)
        )
    # In this order, what a rule passes on reaches the rules that derive its own sources.
    for rule in [*reversed(_of_kind(plan, Gaps)), *_of_kind(plan, LookUp)]:
        rule.pass_on(asked)
    return asked


def draw(
    plan: Plan,
    circuit: Circuit,
    schema: Schema,
    count: int,
    given: Conditions,
    seed: int,
    show: Callable[[int], None] = lambda kept: None,
) -> Rows:
    """`count` rows, with NaN for a gap. `schema` is the circuit's."""
    require_memory("A table of", count, "rows", 100 * len(plan.table.names))
    asked = asked_of_model(plan, given)
    steps = _steps(plan, schema, asked)
    _report_limits(plan, schema, asked, steps)
    batches: list[Rows] = []
    kept, broken = 0, Counter[Rule]()
    for tried, rows in enumerate(_proposals(plan, circuit, schema, asked, seed), 1):
        faults = _complete(plan, rows, steps, given)
        broken.update({rule: int(mask.sum()) for rule, mask in faults.items()})
        good = ~np.any([np.zeros(_BATCH, bool), *faults.values()], axis=0)
        good &= meeting(plan, rows, given)
        batches.append({name: cells[good] for name, cells in rows.items()})
        kept += int(good.sum())
        share = kept / (tried * _BATCH)
        if kept >= count:
            break
        show(kept)
        if share < _LEAST_KEPT and tried >= 4:
            raise _too_few(given, broken)
    if share < 1 - _NOTABLE_LOSS and broken.total():
        notify(
            f"{1 - share:.0%} of the drawn rows were dropped, most of them for the rule "
            f"{broken.most_common(1)[0][0]}. The columns in it may be less like the real ones."
        )
    rows = {name: np.concatenate([each[name] for each in batches])[:count] for name in rows}
    return rows | {each.name: each.seen(rows) for each in plan.columns}


def meeting(plan: Plan, rows: Rows, given: Conditions) -> Mask:
    met = np.ones(len(rows[plan.columns[0].name]), bool)
    for each in plan.columns:
        if each.name in given:
            met &= given[each.name].holds(each.seen(rows))
    return met


def _proposals(
    plan: Plan, circuit: Circuit, schema: Schema, asked: Conditions, seed: int
) -> Iterator[Rows]:
    """Batches from the model. The gaps that it lacks are those of real rows."""
    of_model = {name: condition for name, condition in asked.items() if name in schema.names}
    for each in plan.columns:
        if len(each.tally[0]) < each.column.states:  # A label is written by copying a real cell.
            conditions.add(of_model, Condition.among(each.column, each.tally[0], ()))
    query = conditions.as_query(circuit, schema, of_model)
    key, random = jax.random.key(seed), np.random.default_rng(seed)
    while True:
        key, own = jax.random.split(key)
        drawn = np.concatenate(list(sample_chunks(circuit, own, _BATCH, query)))
        like = random.integers(len(plan.table), size=_BATCH)
        rows = {each.name: each.real[like] for each in plan.gaps.values()}
        rows |= {name: asked[name].nearest(rows[name]) for name in rows.keys() & asked.keys()}
        for each in (*plan.columns, *plan.gaps.values(), *plan.helpers):
            if each.name in schema.names:
                rows[each.name] = each.rounded(drawn[:, schema.index(each.name)])
        yield rows


def _steps(plan: Plan, schema: Schema, asked: Conditions) -> list[Step]:
    """Choose what each rule derives, working outwards from the conditions."""
    look_ups = _of_kind(plan, LookUp)
    waiting = [rule for rule in plan.rules if not isinstance(rule, Gaps)]
    waiting = [rule for rule in waiting if all(v.name in schema.names for v in rule.variables)]
    derived: dict[Variable, Rule] = {}

    def urgency(rule: Rule) -> tuple[bool, int]:
        return rule in look_ups, sum(v.name in asked or v in derived for v in rule.variables)

    while waiting:
        waiting.remove(rule := max(waiting, key=urgency))
        for target in sorted(rule.targets, key=lambda each: each.name in asked):
            is_fixed = target.name in asked and asked[target.name].is_point and rule not in look_ups
            if not is_fixed and target not in derived and _in_order(derived | {target: rule}):
                derived[target] = rule
                break
    return _in_order(derived)


def _in_order(derived: dict[Variable, Rule]) -> list[Step]:
    """Each after those that it needs. There are none if they need each other."""
    needs = {own: [v for v in rule.variables if v is not own] for own, rule in derived.items()}
    try:
        return [(derived[v], v) for v in TopologicalSorter(needs).static_order() if v in derived]
    except CycleError:
        return []


def _complete(plan: Plan, rows: Rows, steps: list[Step], given: Conditions) -> dict[Rule, Mask]:
    """Derive columns in place, and give the rows in which that fails for each rule."""
    for moment, time in plan.times_of_day.items():
        if time.name in rows:
            cells, ticks = rows[moment.name], moment.column.calendar.ticks  # type: ignore[attr-defined]
            timed = cells - (cells + moment.column.origin) % ticks + rows[time.name]
            fits = (
                given[moment.name].holds(timed) if moment.name in given else moment.in_range(timed)
            )
            rows[moment.name] = np.where(fits, timed, cells)
    for look_up in _of_kind(plan, LookUp):
        rows[look_up.key.name] = look_up.nearest_keys(rows[look_up.key.name])
    _set_gaps(plan, rows)
    faults = {rule: np.zeros(_BATCH, bool) for rule in plan.rules}
    for rule, target in steps:
        found, applies = rule.derive(target, rows), rule.applies(rows)
        # A condition beyond the real range takes the derived column along.
        is_far = ~np.all([each.in_range(rows[each.name]) for each in rule.variables], axis=0)
        fits = target.is_usual(found) | is_far & (target.rounded(found) == found)
        rows[target.name] = np.where(applies & fits, found, rows[target.name])
        faults[rule] = applies & ~fits
        if target.name in given:
            faults[rule] |= ~given[target.name].holds(rows[target.name])
    _set_gaps(plan, rows)
    for rule in plan.rules:
        faults[rule] |= rule.is_broken(rows)
    return faults


def _set_gaps(plan: Plan, rows: Rows) -> None:
    for rule in _of_kind(plan, Gaps):
        rows[rule.gaps.name] = rule.derive(rule.gaps, rows)


def _of_kind(plan: Plan, kind: type[R]) -> list[R]:
    return [rule for rule in plan.rules if isinstance(rule, kind)]


def _report_limits(plan: Plan, schema: Schema, asked: Conditions, steps: list[Step]) -> None:
    if lacking := [each.name for each in plan.helpers if each.name not in schema.names]:
        notify(
            f"The model was not fitted by synthesize under these rules, so it lacks "
            f"{listing(lacking)}. All rules hold and gaps have their real rate, but gaps without "
            "a rule do not depend on the row, differences are less like the real ones, and times "
            "of day are blurred. For those, leave out --model, and pass --save-model."
        )
    for rule, target in steps:
        if target.name in asked and not isinstance(rule, LookUp):
            notify(
                f"The conditions leave the rule {rule} no free column. Every row meets both, but "
                f"near the bounds of {listing(asked[target.name].texts)} rows are a bit too rare."
            )


def _too_few(given: Conditions, broken: Counter[Rule]) -> CmjaxError:
    asked = f" together with {listing(conditions.texts_of(given))}" if given else ""
    if not broken.total():
        conditions.refuse(conditions.texts_of(given), "No row that is drawn meets it")
    rule = broken.most_common(1)[0][0]
    return CmjaxError(
        f"The rule {rule} is impossible{asked}, or nearly so: hardly any drawn row keeps it. "
        f"{'Change the conditions, or t' if given else 'T'}urn it off with --drop-rule '{rule}'."
    )
