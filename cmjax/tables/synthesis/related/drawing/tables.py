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
from cmjax.tables.synthesis.related.drawing.settling import Settling, keep_unique
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative
from cmjax.tables.synthesis.related.rules import mending
from cmjax.tables.synthesis.related.rules.aggregates import Family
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
        hopeless = [
            e for e in table.aggregates if e.target.name in exact and not e.target.is_coarse
        ]
        for each in (each for each in hopeless if not each.counts_children):
            notify(f"The rule {each} is turned off, since a condition fixes {each.target.name}.")
            table = replace(table, aggregates=[a for a in table.aggregates if a is not each])
        tables[name] = table.stating_its_rules()
    return replace(plan, tables=tables), given


def draw_related(
    plan: RelatedPlan,
    models: Mapping[str, Models],
    scale: float,
    given: Mapping[str, Conditions],
    seed: int,
    show: Callable[[int], None] = lambda tables: None,
) -> dict[str, DrawnTable]:
    """Each table gets `scale` times its real rows. Below a condition, it follows its parents."""
    cells = sum(len(each) * len(each.names) for each in plan.database.tables.values())
    require_memory("A database of", round(scale * cells), "cells", 100)
    made: dict[str, DrawnTable] = {}
    seeds = np.random.default_rng(seed).integers(2**31, size=len(plan.tables)).tolist()
    for (name, table), table_seed in zip(plan.tables.items(), seeds, strict=True):
        fitted, count = models.get(name), scaled(table.plan.entities.rows, scale)
        if table.parents:
            with compiling_for(count * len(table.plan.columns)):
                drawn = Children(plan, table, made, table_seed).draw(fitted, given[name])
        elif fitted:
            drawn = DrawnTable(
                draw_balanced(table.plan, fitted, count, given[name], table_seed), {}, {}
            )
        else:
            gaps, _ = Drawer(table.plan, table.plan.first, None, {}, table_seed).attempt(count, {})
            drawn = DrawnTable(DrawnRows(gaps, np.arange(count)), {}, {})
        made[name] = keep_unique(name, table, drawn)
        is_free = not any(given[each] for each in (name, *table.lineage))
        _set_counts(table, made[name], scale if is_free else None, table_seed)
        show(len(made))
    return Settling(plan, made, given, seed).settled()


def _set_counts(table: Relative, made: DrawnTable, scale: float | None, seed: int) -> None:
    """Let the numbers of children add up to `scale` times the real ones, if it is given."""
    random, rows = np.random.default_rng([seed, 8]), made.drawn.rows
    before, ties = dict(rows), random.random(made.size)
    for link, count in table.counts.items():
        drawn = rows.setdefault(count.name, np.zeros(made.size))
        if scale and made.size:
            total = scaled(int(link.children.sum()), scale)
            rows[count.name] = dealing.matched(drawn, count, total, ties, random).astype(float)
    for each in (each for each in table.aggregates if each.counts_children):
        counts = rows[table.counts[each.link].name].astype(int)
        rows |= each.cells(Family(rows, {}, np.arange(made.size).repeat(counts)))
    mending.follow(table.plan.first, before, rows, table.computed, random)
