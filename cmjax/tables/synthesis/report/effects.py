"""How much of the real table's effects regressions of the synthetic rows keep."""

from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from cmjax.data import counted
from cmjax.data.column_cells import Mask, Numbers
from cmjax.rarity import COMMON
from cmjax.tables.analyses.each_column import each_on_the_others
from cmjax.tables.analyses.estimates import AGREEING, CLEAR, clear_effects, side_by_side
from cmjax.tables.analyses.samples import Sample
from cmjax.tables.conditions import Conditions
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.synthesis.drawing import DrawnRows
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.report.figures import FEWEST_ROWS
from cmjax.tables.synthesis.reweighing import why_not_reweighed
from cmjax.tables.variables import RowNumbers, Variable

LOW_SHARE = 0.85
REMEDY = (
    "Before you rely on an analysis, check it with `cmjax compare REAL SYNTHETIC --formula "
    "'y ~ a + b'`."
)

_MOST_ROWS = 10_000  # Of each table. With so many features, that takes about half a second.
_MOST_FEATURES = 50
_BEYOND_CHANCE = 4  # Standard errors. Among a thousand effects, chance alone gives a few of 3.
_MOST_PICTURED = 21
_AXIS = (-0.25, 1.75)  # In real effects.


class Effects(NamedTuple):
    """The clear effects as `side_by_side` gives them and what they cover, or why there are none.

    Attributes:
        not_reweighed: Why nothing was done to keep them, if that is so.
    """

    clear: pd.DataFrame | None
    why_not: str = ""
    extent: str = ""
    not_reweighed: str = ""

    @property
    def kept(self) -> float | None:
        return None if self.clear is None else float(self.clear.ratio.median())

    @property
    def are_lost(self) -> bool:
        """Whether the share is low, and three standard errors below that of fresh real rows."""
        if self.clear is None or self.clear.ratio.median() >= LOW_SHARE:
            return False
        sure = clear_effects(self.clear, _BEYOND_CHANCE)
        return not sure.empty and bool(sure.ratio.median() + 3 * _error_of_median(sure) < 1)

    def describe(self) -> str:
        if self.clear is None:
            return f"Effects kept: not measured, as {self.why_not}."
        among = counted(len(self.clear), "clear effect")
        return (
            f"Effects kept: {self.kept:.0%} of their size (standard error "
            f"{_error_of_median(self.clear):.0%}), the median of {among} when each column is "
            "regressed on the others."
        )

    def warnings(self) -> Iterator[str]:
        found = []
        if self.are_lost:
            found.append(
                f"Regressions of the synthetic rows keep only {self.kept:.0%} of the real effects' "
                "size."
            )
        if self.not_reweighed:
            found.append(
                f"Effects may shrink by a quarter or more. They were not corrected, as "
                f"{self.not_reweighed}."
            )
        if found:
            yield " ".join([*found, REMEDY])

    def section(self) -> str:
        """As HTML."""
        warnings = "".join(
            f"<aside><p><strong>{escape(w)}</strong></aside>" for w in self.warnings()
        )
        picture = "" if self.clear is None else _picture(self.clear)
        return f"{warnings}<p>{escape(self.describe())} {self.extent}</p>{picture}"


def measure(plan: Plan, drawn: DrawnRows, given: Conditions) -> Effects:
    # A series keeps its effects by its autoregression.
    why = why_not_reweighed(plan) if len(plan.columns) > 1 and not plan.calendar else ""
    return _measured(plan, drawn, given)._replace(not_reweighed=why)


def _error_of_median(effects: pd.DataFrame) -> float:
    noise = np.hypot(effects.standard_error, effects.real_standard_error) / abs(effects.real)
    # The effects within one pair of columns err together, so they count as one.
    return float(1.25 * noise.median() / effects.pair.nunique() ** 0.5)


def _measured(plan: Plan, drawn: DrawnRows, given: Conditions) -> Effects:
    """Compare with the real rows that meet the conditions, in the cells that the gate shows."""
    meeting, random = plan.meeting(given), np.random.default_rng(0)
    if min(plan.entities.among(meeting), len(drawn.entity)) < FEWEST_ROWS:
        return Effects(None, f"it takes {FEWEST_ROWS} real and synthetic {plan.entities.noun}")
    columns = plan.columns[:_MOST_FEATURES]
    real_rows = _some_rows(meeting, plan.entities.outermost)
    made_rows = _some_rows(np.ones(len(drawn.entity), bool), drawn.entity)
    real = {v: v.shown(random)[real_rows] for v in columns}
    made = {v: drawn.rows[v.name][made_rows] for v in columns}
    samples = (
        _sample(real, plan.entities.outermost[real_rows]),
        _sample(made, drawn.entity[made_rows]),
    )
    found = each_on_the_others(samples, _MOST_FEATURES)
    if found.terms.empty:
        return Effects(None, "no two columns suit a regression")
    clear = clear_effects(side_by_side(found, has_real=True))
    clear = clear[clear.people >= COMMON]
    if clear.empty:
        return Effects(None, "the real table has no clear effect")
    used = f"{len(set().union(*found.terms.pair))} of the {len(plan.columns):,} modelled columns"
    rows = f"{found.rows[0]:,} real and {found.rows[1]:,} synthetic rows without gaps"
    return Effects(clear, extent=f"That takes {used}, and {rows}.")


def _some_rows(rows: Mask, entity: Codes) -> RowNumbers:
    """A random choice of those rows if they are many. Entities stay whole, unless they are few."""
    random, numbers = np.random.default_rng(0), np.flatnonzero(rows)
    are_many = len(numbers) < _MOST_ROWS // FEWEST_ROWS * (entity.max() + 1)
    order = (
        random.random(entity.max() + 1)[entity[numbers]]
        if are_many
        else random.random(len(numbers))
    )
    return np.sort(numbers[np.argsort(order)[:_MOST_ROWS]])


def _sample(cells: dict[Variable, Numbers], entity: Codes) -> Sample:
    frame = pd.DataFrame({each.name: _decoded(each, values) for each, values in cells.items()})
    return Sample("", frame, entity if len(np.unique(entity)) < len(entity) else None)


def _decoded(variable: Variable, values: Numbers) -> Numbers | pd.Categorical:
    if variable.measures:
        return variable.amounts(values)
    codes = np.nan_to_num(values, nan=-1).astype(int)
    return pd.Categorical.from_codes(codes, variable.column.labels)


def _picture(clear: pd.DataFrame) -> str:
    """A forest plot in which each real effect is 100%."""
    ranks = np.linspace(0, len(clear) - 1, min(len(clear), _MOST_PICTURED)).round()
    ticks = (
        f"<text x={_place(share):.1f}% y=14 text-anchor=middle>{share:.0%}</text>"
        for share in (0, 0.5, 1, 1.5)
    )
    lines = [
        f"<span>Outcome ~ term</span><svg>{''.join(ticks)}</svg>",
        "<span>Real</span><span>Synthetic</span>",
    ]
    for each in clear.sort_values("ratio").iloc[ranks.astype(int)].itertuples():
        name = escape(f"{each.outcome} ~ {each.term}{' *' if each.logarithms else ''}")
        margin = AGREEING * each.real_standard_error / abs(each.real)
        low, high = _place(1 - margin), _place(1 + margin)
        rules = (
            f"<line x1={_place(share):.1f}% x2={_place(share):.1f}% y2=20 stroke=#566173 />"
            for share in (0, 1)
        )
        lines.append(
            f"<span title='{name}'>{name}</span><svg>"
            f"<rect x={low:.1f}% width={high - low:.1f}% y=6 height=8 fill=#2b62a8 />"
            f"{''.join(rules)}"
            f"<circle cx={_place(each.ratio):.1f}% cy=10 r=5 fill=#e08a2e stroke=#fff /></svg>"
            f"<span>{each.real:.3g}</span><span>{each.estimate:.3g}</span>"
        )
    return (
        "<p class=key>Each <span class=made><i></i> synthetic</span> coefficient as a share of the "
        "real one, beside the <span class=real><i></i> real</span> 95% interval.</p>"
        f"<figure class=effects>{''.join(lines)}</figure>"
        f"<p class=note>An effect is clear if the real one is over {CLEAR} standard errors from "
        f"zero. These {len(ranks)} are evenly spaced from the least kept to the most. A label is "
        "set against its column's commonest one. A star marks the regressions in which skewed "
        "amounts are logged. <code>cmjax compare</code> checks a regression of your own.</p>"
    )


def _place(share: float) -> float:
    """In percent of the axis. What lies beyond stands at its end."""
    return float(np.interp(share, _AXIS, (0, 100)))
