"""One HTML page that compares a synthetic table with the real one."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

import numpy as np

from cmjax.data import counted
from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables import conditions
from cmjax.tables.conditions import Conditions
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.synthesis.drawing import DrawnRows
from cmjax.tables.synthesis.gate.release import Fate, Released
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.report import effects, figures, markup, summary
from cmjax.tables.synthesis.report.audit import Audit, as_matrix
from cmjax.tables.variables import Variable

Groups = tuple[np.ndarray, list[str]]  # Each real and synthetic cell's bin, and the bins' names.

PAIR_BINS = 8  # Of each column, when the dependence of a pair is measured.
MOST_COLUMNS_PAIRED = 30

_MOST_BARS = 12
_PAIRS_LISTED = 5


def write_report(
    path: Path, plan: Plan, drawn: DrawnRows, given: Conditions, held_out: Mask | None, audit: Audit
) -> None:
    """`held_out` marks the real rows that the model was not trained on, if those are known."""
    compared = Comparison(plan, drawn, given)
    write_page(path, compared.opening, compared.sections(held_out, audit))


def write_page(path: Path, opening: str, sections: str) -> None:
    markup.write_page(path, __package__, summary=escape(opening), sections=sections)


class Comparison:
    """Synthetic rows beside the real ones that meet the same conditions, if enough do."""

    def __init__(self, plan: Plan, drawn: DrawnRows, given: Conditions) -> None:
        self.plan, self.drawn, self.given = plan, drawn, given
        self.meeting = plan.meeting(given)
        self.is_enough = plan.entities.among(self.meeting) >= figures.FEWEST_ROWS
        self.rows = self.meeting if self.is_enough else np.ones_like(self.meeting)
        self.real_rows = int(self.rows.sum())
        random = np.random.default_rng(0)
        self.shown = {v: v.rounded(v.shown(random)) for v in (*plan.columns, *plan.inherited)}

    @property
    def opening(self) -> str:
        real = counted(self.plan.entities.rows, "real row")
        opening = f"{counted(len(self.drawn.entity), 'synthetic row')}, modelled on {real}."
        if not self.given:
            return opening
        opening += f" They meet {' and '.join(conditions.texts_of(self.given))}"
        if self.is_enough:
            return f"{opening}, as {self.real_rows:,} real rows do, and are compared with those."
        return f"{opening}. Too few real rows do so to be shown alone."

    def sections(self, held_out: Mask | None, audit: Audit) -> str:
        plan = self.plan
        paired = {v.name: self.groups(v, PAIR_BINS) for v in plan.columns[:MOST_COLUMNS_PAIRED]}
        return markup.filled(
            __package__,
            "table.html",
            entities=escape(summary.on_entities(plan)),
            audit=_audit(audit),
            figures=_figures(plan, self.drawn, self.meeting, held_out),
            effects=effects.measure(plan, self.drawn, self.given).section(),
            rules=markup.listed(plan.rule_texts),
            fates=markup.table(("Column", "Is", "Notes"), map(_fate, plan.release.columns)),
            columns="".join(self.chart(each.name, each) for each in plan.columns),
            pairs=_pairs(paired, self.real_rows, len(plan.columns)),
        )

    def groups(self, variable: Variable, most: int) -> Groups:
        made = self.drawn.rows[variable.name]
        return _groups(variable, self.shown[variable], self.rows, made, most)

    def chart(self, title: str, variable: Variable) -> str:
        groups, names = self.groups(variable, _MOST_BARS)
        real = np.bincount(groups[: self.real_rows], minlength=len(names))
        made = np.bincount(groups[self.real_rows :], minlength=len(names))
        return markup.chart(title, names, real, made)


def _fate(column: Released) -> tuple[str, str, str]:
    """A column's row in the table of fates. Labels are counted, as a list could show rare ones."""
    rare = {"never drawn": column.withheld, "pooled": column.pooled}
    on_labels = ", ".join(f"{counted(n, 'rare label')} {fate}" for fate, n in rare.items() if n)
    return (
        column.name,
        summary.fate_of(column),
        on_labels if column.fate in (Fate.LABELS, Fate.RENAMED) else column.why,
    )


def _audit(audit: Audit) -> str:
    membership = "not measured", "It takes enough held-out rows of the table that the model knows"
    if audit.membership:
        membership = (
            f"{audit.membership.auc:.2f} ± {2 * audit.membership.standard_error:.2f}",
            "0.5 if the synthetic rows do not show who was trained on, and 1 if they always do",
        )
    rows = [
        (
            f"Rows that match one real person on two rare values, {each.assumption}",
            f"{each.synthetic:.1%}",
            f"{each.by_chance:.1%} of the real rows match another person by chance",
        )
        for each in audit.matches
    ]
    rows.append((f"Membership AUC, {audit.matches[0].assumption}", *membership))
    warnings = "".join(f"<aside><p><strong>{escape(w)}</strong></aside>" for w in audit.warnings())
    return warnings + markup.table(("Figure", "Value", "Meaning"), rows)


def _figures(plan: Plan, drawn: DrawnRows, compared: Mask, held_out: Mask | None) -> str:
    if held_out is None:
        return (
            "<p>Not measured: the model was not trained on exactly this table with these options, "
            "so it is not known which rows it has never seen.</p>"
        )
    # A classifier would know an entity's rows by each other, however real they looked.
    real, noun = as_matrix(plan, plan.real), plan.entities.noun
    synthetic = as_matrix(plan, drawn.rows)[_one_row_of_each(drawn.entity)]
    compared = compared & _one_row_of_each(plan.entities.of_rows)
    training, unseen = real[compared & ~held_out], real[compared & held_out]
    if min(len(training), len(unseen), len(synthetic)) < figures.FEWEST_ROWS:
        return f"<p>Not measured: it takes {figures.FEWEST_ROWS} held-out and synthetic {noun}.</p>"
    labelled = np.array([not v.measures for v in plan.columns])
    found = figures.judge(training, unseen, synthetic, labelled)

    def with_error(realism: float, real: figures.Matrix) -> str:
        error = figures.realism_error(realism, len(real), len(synthetic))
        return f"{realism:.2f} (standard error {error:.2f})"

    rows = [
        (
            "Realism against held-out rows",
            with_error(found.realism_held_out, unseen),
            "1 if a classifier cannot tell synthetic rows from them, and 0 if it always can",
        ),
        (
            "Realism against training rows",
            with_error(found.realism_training, training),
            "The same against rows that the model has seen, which flatters it",
        ),
        (
            "Rows nearer to training than to held-out rows",
            f"{found.nearer_training:.1%}",
            "About 50% without copying, and more with it",
        ),
        (
            "Rows that repeat a training row",
            f"{found.copies:.1%}",
            f"{found.copies_by_chance:.1%} of the held-out rows do so by chance",
        ),
    ]
    note = (
        f"The {len(unseen):,} held-out {noun} took no part in training. They served to choose its "
        "best epoch, and to find the labels and rules."
    )
    if plan.histories:
        note += " Each entity counts with one of its rows."
    return f"{markup.table(('Figure', 'Value', 'Meaning'), rows)}<p class=note>{note}</p>"


def _one_row_of_each(entity: Codes) -> Mask:
    shuffled = np.random.default_rng(0).permutation(len(entity))
    chosen = shuffled[np.unique(entity[shuffled], return_index=True)[1]]
    return np.isin(np.arange(len(entity)), chosen)


def _groups(variable: Variable, shown: Numbers, rows: Mask, made: Numbers, most: int) -> Groups:
    """Bin the real and the synthetic cells alike: into ranges, or by their commonest values.

    `shown` has the real cells as the gate shows them, of which `rows` are compared.
    """
    real, cells = shown[rows], np.r_[shown[rows], made]
    known = np.sort(real[~np.isnan(real)])
    distinct = np.unique(known)
    codes = np.where(rows & ~np.isnan(shown), distinct.searchsorted(shown), -1)
    counts = variable.entities.sharing(codes, len(distinct))
    if variable.measures and len(distinct) > most and len(known) >= 4 * COMMON:
        tail = max(COMMON, len(known) // 100)
        inner = known[tail:-tail]
        edges = np.linspace(inner[0], inner[-1], most + 1)[1:-1]
        if np.mean(inner < edges[0]) > 0.4 or most == PAIR_BINS:  # Even bins would hide most.
            edges = np.quantile(inner, np.arange(1, most) / most)
        edges = np.unique(variable.rounded(edges))
        names = [f"up to {variable.spelled(edge)}" for edge in edges] + ["above that"]
        groups = edges.searchsorted(cells)
    else:
        ranked = [i for i in np.argsort(-counts, kind="stable")[:most] if counts[i] >= COMMON]
        named = distinct[sorted(ranked) if variable.measures else ranked]
        names = [*map(variable.spelled, named), "(all others)"]
        all_others = np.ones(len(cells), bool)
        groups = np.c_[cells[:, None] == named, all_others].argmax(1)
    return np.where(np.isnan(cells), len(names), groups), [*names, "(missing)"]


def _pairs(columns: dict[str, Groups], real_rows: int, total: int) -> str:
    if len(columns) < 2:
        return "<p>There is only one column.</p>"
    groups = np.transpose([bins for bins, _ in columns.values()])
    real, synthetic = map(figures.dependence, np.split(groups, [real_rows]))
    names, pairs = list(columns), np.transpose(np.triu_indices(len(columns), 1))
    worst = sorted(map(tuple, pairs), key=lambda pair: -abs(real - synthetic)[pair])[:_PAIRS_LISTED]
    rows = [
        (f"{names[i]} and {names[j]}", f"{real[i, j]:.2f}", f"{synthetic[i, j]:.2f}")
        for i, j in worst
    ]
    note = f"<p>These are the first {len(columns)} of {total:,} columns.</p>"
    maps = _heat_map("Real", names, real) + _heat_map("Synthetic", names, synthetic)
    return (
        (note if total > len(columns) else "")
        + f"<div class=maps>{maps}</div>"
        + markup.table(("The pairs that differ most", "Real", "Synthetic"), rows)
    )


def _heat_map(title: str, names: Sequence[str], strengths: np.ndarray) -> str:
    lines = [f"<tr><th>{''.join(f'<td>{number + 1}' for number in range(len(names)))}"]
    for number, (name, row) in enumerate(zip(names, strengths, strict=True), 1):
        cells = (
            f"<td style='--v:{value:.2f}' title='{escape(f'{name} and {other}')}: {value:.2f}'>"
            for other, value in zip(names, row, strict=True)
        )
        lines.append(f"<tr><th>{escape(name)} <small>{number}</small>{''.join(cells)}")
    return f"<figure><h3>{title}</h3><table class=map>{''.join(lines)}</table></figure>"
