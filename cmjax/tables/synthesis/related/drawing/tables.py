"""Draw related tables, parents first, each with about its real size."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cmjax.data.notices import notify
from cmjax.memory import require_memory
from cmjax.tables.conditions import Conditions, parse_conditions
from cmjax.tables.synthesis import completing
from cmjax.tables.synthesis.balancing import draw_balanced
from cmjax.tables.synthesis.drawing import Drawer, DrawnRows, compiling_for
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.related import dealing
from cmjax.tables.synthesis.related.drawing.children import Children, DrawnTable
from cmjax.tables.synthesis.related.drawing.settling import DrawnDatabase
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative
from cmjax.tables.synthesis.related.rules.aggregates import Aggregate, Family
from cmjax.tables.synthesis.sizes import scaled


def with_conditions(
    plan: RelatedPlan, texts: Sequence[str]
) -> tuple[RelatedPlan, dict[str, Conditions]]:
    """Each table's conditions, and the plan without the rules that those leave no chance."""
    given, tables = {}, {}
    for name, of_table in plan.conditions_by_table(texts).items():
        table = plan.tables[name]
        given[name] = parse_conditions(table.plan.schema, of_table)
        completing.asked_of_model(table.plan.first, given[name])  # It refuses what rules bar.
        exact = [column for column, condition in given[name].items() if condition.is_point]
        for each in (each for each in table.aggregates if each.target.name in exact):
            if not (each.target.is_coarse or each.counts_children):
                notify(f"The rule {each} is turned off, since a condition fixes its result.")
                table = table.without(each)
        tables[name] = table
    return replace(plan, tables=tables), given


def draw_affordably(
    plan: RelatedPlan,
    models: Mapping[str, Models],
    scale: float,
    given: Mapping[str, Conditions],
    seed: int,
    show: Callable[[int], None] = lambda tables: None,
) -> DrawnDatabase:
    """As `draw_related`, but the result's plan lacks any found rule that cost many rows."""
    while True:
        drawn = draw_related(plan, models, scale, given, seed, show)
        costly = [
            (name, rule)
            for name, rule in drawn.losses.costly(drawn.sizes)
            if not (isinstance(rule, str) or rule in plan.tables[name].insisted)
            if not drawn.is_conditioned(name)
        ]
        if not costly:
            return drawn
        name, rule = costly[0]
        if rule in plan.tables[name].rules or isinstance(rule, Aggregate):
            notify(f"The rule {rule} is turned off, since too few rows of {name} could keep it.")
        plan = replace(plan, tables={**plan.tables, name: plan.tables[name].without(rule)})


def draw_related(
    plan: RelatedPlan,
    models: Mapping[str, Models],
    scale: float,
    given: Mapping[str, Conditions],
    seed: int,
    show: Callable[[int], None] = lambda tables: None,
) -> DrawnDatabase:
    """Each table gets `scale` times its real rows. Below a condition, it follows its parents."""
    cells = sum(len(each) * len(each.names) for each in plan.database.tables.values())
    require_memory("A database of", round(scale * cells), "cells", 100)
    whole = DrawnDatabase(plan, given, seed)
    seeds = np.random.default_rng(seed).integers(2**31, size=len(plan.tables)).tolist()
    for (name, table), table_seed in zip(plan.tables.items(), seeds, strict=True):
        fitted, count = models.get(name), scaled(table.plan.entities.rows, scale)
        if table.parents:
            children = Children(plan, table, whole.made, whole.losses, table_seed)
            with compiling_for(count * len(table.plan.columns)):
                drawn = children.draw(fitted, given[name])
        elif fitted:
            drawn = DrawnTable(
                draw_balanced(table.plan, fitted, count, given[name], table_seed), {}, {}
            )
        else:
            gaps, _ = Drawer(table.plan, table.plan.first, None, {}, table_seed).attempt(count, {})
            drawn = DrawnTable(DrawnRows(gaps, np.arange(count)), {}, {})
        random = np.random.default_rng([table_seed, 8])
        whole.add(name, drawn, random)
        _set_counts(table, whole.made[name], None if whole.is_conditioned(name) else scale, random)
        show(len(whole.made))
    whole.drop_childless()
    whole.settle()
    return whole


def _set_counts(
    table: Relative, made: DrawnTable, scale: float | None, random: np.random.Generator
) -> None:
    """Let the numbers of children add up to `scale` times the real ones, if it is given."""
    rows = made.drawn.rows
    before, ties = dict(rows), random.random(made.size)
    for link, count in table.counts.items():
        drawn = rows.setdefault(count.name, np.zeros(made.size))
        if scale and made.size:
            total = scaled(int(link.children.sum()), scale)
            rows[count.name] = dealing.matched(drawn, count, total, ties, random).astype(float)
    for each in (each for each in table.aggregates if each.counts_children):
        counts = rows[table.counts[each.link].name].astype(int)
        rows |= each.cells(Family(rows, {}, np.arange(made.size).repeat(counts)))
    table.follow(before, rows, random)
