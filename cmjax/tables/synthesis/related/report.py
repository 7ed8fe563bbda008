"""Audit related tables, and write one page on how they hang together and on each of them."""

from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cmjax.data import counted
from cmjax.data.column_cells import Mask
from cmjax.data.database import Database
from cmjax.data.notices import listing
from cmjax.tables.conditions import Conditions
from cmjax.tables.synthesis import models
from cmjax.tables.synthesis.related import summary
from cmjax.tables.synthesis.related.drawing.children import DrawnTable
from cmjax.tables.synthesis.related.plan import RelatedPlan, Relative
from cmjax.tables.synthesis.report import figures, markup, page
from cmjax.tables.synthesis.report.audit import Audit, audit
from cmjax.tables.synthesis.report.effects import REMEDY, Effects, measure
from cmjax.tables.synthesis.report.page import MOST_COLUMNS_PAIRED, PAIR_BINS, Comparison

_PAIRS_LISTED = 8


class Audited(NamedTuple):
    audit: Audit
    held_out: Mask | None
    effects: Effects


def audits(
    plan: RelatedPlan,
    runs: Mapping[str, models.Runs],
    drawn: Mapping[str, DrawnTable],
    made: Database,
    given: Mapping[str, Conditions],
) -> dict[str, Audited]:
    """The audit of each table that has a model and any synthetic rows."""
    found = {}
    for name, of_table in runs.items():
        if not drawn[name].size:
            continue
        table = plan.plans[name]
        held_out = models.held_out(table, of_table.first)
        tested = audit(table, drawn[name].drawn, made.tables[name], given[name], held_out)
        measured = measure(table, drawn[name].drawn, given[name])
        found[name] = Audited(tested, held_out, measured)
    return found


def warnings(audited: Mapping[str, Audited]) -> Iterator[str]:
    """Each table's leaks, and one warning for all whose effects are in doubt, as most are."""
    for name, each in audited.items():
        yield from (f"{name}: {warning}" for warning in each.audit.warnings())
    if doubtful := [name for name, each in audited.items() if any(each.effects.warnings())]:
        yield (
            f"Effects may shrink by a quarter or more in {listing(doubtful)}, and across tables. "
            f"{REMEDY}"
        )


def write_report(
    path: Path,
    plan: RelatedPlan,
    drawn: Mapping[str, DrawnTable],
    given: Mapping[str, Conditions],
    audited: Mapping[str, Audited],
) -> None:
    filled = {name: table for name, table in plan.plans.items() if drawn[name].size}
    compared = {
        name: Comparison(table, drawn[name].drawn, given[name]) for name, table in filled.items()
    }
    children = [
        compared[link.parent].chart(f"Rows of {link.child} for each {link.column.name}", count)
        for link in plan.links
        if link.parent in compared
        for count in plan.plans[link.parent].columns
        if count is plan.tables[link.parent].counts[link]
    ]
    pairs = (
        pair
        for name, comparison in compared.items()
        for pair in _pairs(name, plan.tables[name], comparison)
    )
    tables = []
    for name, comparison in compared.items():
        tables.append(f"<h1>{escape(name)}</h1><p>{escape(comparison.opening)}</p>")
        if name in audited:
            tables.append(comparison.sections(audited[name].held_out, audited[name].audit))
    sections = markup.filled(
        __package__,
        "tables.html",
        keys=markup.listed(map(summary.on_link, plan.all_links)),
        children="".join(children),
        dependence=markup.table(("Columns", "Real", "Synthetic"), pairs),
        tables="".join(tables),
    )
    opening = " ".join([f"{counted(len(drawn), 'synthetic table')}.", *summary.on_public(plan)])
    page.write_page(path, opening, sections)


def _pairs(name: str, table: Relative, compared: Comparison) -> Iterator[tuple[str, str, str]]:
    """The most dependent pairs of columns from different tables, real beside synthetic."""
    child_columns = table.plan.columns[:MOST_COLUMNS_PAIRED]
    sides = [
        child_columns,
        *(list(each.columns.values())[:MOST_COLUMNS_PAIRED] for each in table.parents),
    ]
    variables = [each for side in sides for each in side]
    if len(sides) < 2 or not variables:
        return
    names = [f"{name}.{each.name}" if each in child_columns else each.name for each in variables]
    groups = np.transpose([compared.groups(each, PAIR_BINS)[0] for each in variables])
    real, made = map(figures.dependence, np.split(groups, [compared.real_rows]))
    side = np.arange(len(sides)).repeat([len(each) for each in sides])
    pairs = zip(*np.nonzero(side[:, None] < side), strict=True)
    for i, j in sorted(pairs, key=lambda pair: -max(real[pair], made[pair]))[:_PAIRS_LISTED]:
        yield f"{names[i]} and {names[j]}", f"{real[i, j]:.2f}", f"{made[i, j]:.2f}"
