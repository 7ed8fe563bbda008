"""The last lines of `impute` and `outliers`, which say what was done."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from cmjax.data.notation import is_number
from cmjax.data.notices import counted, quoted
from cmjax.tables.filling.other_rows import OtherRows
from cmjax.tables.filling.scope import lines_by_rule
from cmjax.tables.filling.trial import Trial
from cmjax.tables.rules.kinds import Gaps
from cmjax.tables.series.time import on_time

Marked = Bool[np.ndarray, "rows columns"]

MOST_ROWS = 5
_MOST_COLUMNS, _MOST_RULES = 8, 8


class FillCounts:
    """Of a table that arrives in chunks."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.cells = names, Counter[str]()
        self.rows = self.filled_rows = self.too_long = 0

    def add(self, is_filled: Marked, too_long: Marked) -> None:
        self.too_long += int(too_long.sum())
        self.cells += Counter(dict(zip(self.names, is_filled.sum(0).tolist(), strict=True)))
        self.rows += len(is_filled)
        self.filled_rows += int(is_filled.any(1).sum())


class StrangeRow(NamedTuple):
    """`place` is such as `line 12`. The next three describe its suspect cell, if it has one."""

    place: str
    score: float
    column: str | None
    value: str | None
    expected: str | None
    broken_rule: str | None


def on_fills(counts: FillCounts) -> Iterator[str]:
    if counts.too_long:
        yield f"Left {counted(counts.too_long, 'cell')} empty, in gaps longer than --max-gap."
    if not counts.cells:
        yield f"Found no gap to fill in {counted(counts.rows, 'row')}."
        return
    rows = f"{counts.filled_rows:,} of {counted(counts.rows, 'row')}"
    yield f"Filled {counted(counts.cells.total(), 'cell')} in {rows}:"
    most = counts.cells.most_common(_MOST_COLUMNS)
    width = len(f"{most[0][1]:,}")
    yield from (f"  {count:{width},} in {quoted(name)}" for name, count in most)
    if others := len(counts.cells) - len(most):
        rest = counts.cells.total() - sum(count for _, count in most)
        yield f"  and {rest:,} in {counted(others, 'other column')}"


def on_trials(trials: Sequence[Trial], *, is_unseen: bool) -> Iterator[str]:
    if trials:
        caveat = "" if is_unseen else ", though the model may have learned them"
        yield f"Errors in known cells that were hidden{caveat}:"
    for each in trials:
        (error, of_constant), cells = each.errors, counted(len(each.truth), "cell")
        unit = ""
        if each.column.kind == "date":
            unit, scale = (" days", 1) if of_constant > 2 else (" hours", 24)
            error, of_constant = scale * error, scale * of_constant
        found = f"{error:.0%} wrong, and the commonest label {of_constant:.0%}"
        if each.is_of_numbers:
            line = ""
            if each.line is not None:
                line = f" a straight line {_short(each.losses(each.line).mean() ** 0.5)},"
            found = f"RMSE {_short(error)}{unit},{line} and the mean {_short(of_constant)}"
        yield f"  {quoted(each.column.name)}: {found} ({cells})"


def on_other_rows(others: OtherRows, what_they_do: str) -> Iterator[str]:
    if others.key:
        yield f"Rows with the same {others.key!r} {what_they_do} (--entity)."
    if others.time:
        smoother = others.paths.smoother if others.paths else None
        yield on_time(others.time, smoother.cycles.felt if smoother else ())


def on_skipped(counts: Counter[Gaps]) -> list[str]:
    if not counts:
        return ["Found no gap that does not apply."]
    return [f"Left {counted(counts.total(), 'gap')} empty:", *lines_by_rule(counts)]


def on_outliers(strangest: Sequence[StrangeRow], rows: int, median: float) -> Iterator[str]:
    yield f"The strangest of {counted(rows, 'row')}, whose median score is {median:.1f}:"
    for row in strangest:
        yield f"  {row.place}, score {row.score:.1f}: {_reason(row)}"


def on_suggestion(count: int, false_discovery_rate: float) -> str:
    stranger = "stranger than the model's own samples make likely"
    rate = f"at a false discovery rate of {false_discovery_rate:.0%}"
    if not count:
        return f"No row is {stranger}, {rate}."
    are = "is" if count == 1 else "are"
    return f"{counted(count, 'row')} {are} {stranger}, {rate}: stop at rank {count}."


def on_rules(heading: str, rules: Sequence[object], verbose: bool) -> Iterator[str]:
    shown = rules if verbose else rules[:_MOST_RULES]
    if shown:
        yield heading
    yield from (f"  {rule}" for rule in shown)
    if len(rules) > len(shown):
        yield f"  and {len(rules) - len(shown):,} more, which --verbose lists"


def _reason(row: StrangeRow) -> str:
    if row.column is None or row.value is None:
        return "it is empty"
    reason = f"{quoted(row.column)} is {_as_shown(row.value)}"
    if row.expected is not None:
        reason += f", where {_as_shown(row.expected)} was expected"
    return f"{reason}. That breaks {row.broken_rule}" if row.broken_rule else reason


def _short(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e9 else f"{number:.3g}"


def _as_shown(cell: str) -> str:
    return cell if is_number(cell, ".") else quoted(cell)
