"""Weigh a filler's second opinions by hidden cells. In a series, those are whole outages."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cmjax.data.column_cells import Numbers
from cmjax.names import Fill
from cmjax.tables.filling.filler import Filler, Gappy
from cmjax.tables.filling.other_rows import OtherRows
from cmjax.tables.filling.paths import Path, shares_of
from cmjax.tables.filling.trial import (
    FEWEST_WEIGHED,
    Gaps,
    Trial,
    by_unseeing_members,
    constant_of,
    tried_by_row,
)
from cmjax.tables.programs import compiling_for
from cmjax.tables.rules.usual import Exact
from cmjax.tables.variables import RowNumbers
from cmjax.training.committee import folds_of

_MOST_OF_A_SERIES = 2**17  # Cells, from its start.
_HIDDEN_SHARE, _MOST_SHIFTS, _USUAL_OUTAGE = 0.15, 100, 3
_ENOUGH_ROWS, _MOST_ROUNDS = 2000, 4  # A shorter series is tried several times.


def tried(filler: Filler, gappy: Gappy, fill: Fill = "mean") -> tuple[Filler, list[Trial]]:
    """The filler with its second opinions weighed, and how well it then fills each column."""
    if (gaps := gappy.unknown) is None or filler.schema.image_shape:
        return filler, []
    path, trials = filler.path_through(gappy), list[Trial]()
    if fill == "mean" and not (path and path.paths.smoother):
        filler, trials = tried_by_row(filler, gappy, gaps)
    if path:
        filler, on_path = _tried_in_series(filler, path, gaps)
        if not path.paths.smoother:
            on_path = [each for each in on_path if each.line is not None]
        trials = [*{each.column.name: each for each in (*trials, *on_path)}.values()]
    return filler, trials


class _Hidden(NamedTuple):
    """Rows of a series with hidden cells: their `x`, and the path that could fill them."""

    x: Exact
    rows: RowNumbers
    is_hidden: Gaps
    path: Path


def _tried_in_series(filler: Filler, real: Path, gaps: Gaps) -> tuple[Filler, list[Trial]]:
    """Whole outages are hidden, and the smoother is fitted again without them."""
    paths, some = real.paths, real.timeline.rows[: _MOST_OF_A_SERIES // gaps.shape[1]]
    truth, random = real.x[some, : gaps.shape[1]], np.random.default_rng(0)
    rounds = int(np.clip(_ENOUGH_ROWS // len(some), 1, _MOST_ROUNDS))
    tries = [_hidden(filler, real, gaps, some, random) for _ in range(rounds)]
    folds = folds_of(len(real.x))[some][np.concatenate([t.rows for t in tries])]
    with compiling_for(filler.model.circuit, int(gaps[some].any(1).sum())):
        joined = by_unseeing_members(filler, np.vstack([t.x for t in tries]), folds)
    of_model = np.split(joined, np.cumsum([len(t.rows) for t in tries])[:-1])

    def cells(index: int, is_chosen: Sequence[Gaps], *opinions: Sequence[Exact]) -> list[Numbers]:
        chosen = np.concatenate([each[:, index] for each in is_chosen])
        return [np.concatenate([each[:, index] for each in own])[chosen] for own in opinions]

    truths, lines = [truth[t.rows] for t in tries], [t.path.lines[t.rows] for t in tries]
    guesses, shares = [t.path.guesses[t.rows] for t in tries], {}
    width = slice(gaps.shape[1])
    is_open = [t.is_hidden & (t.path.is_between[t.rows] & np.isnan(t.x))[:, width] for t in tries]
    for index in paths.columns:
        found = cells(index, is_open, truths, lines, guesses, of_model)
        if len(found[0]) >= FEWEST_WEIGHED:
            shares[index] = shares_of(*found)
    fills = [
        replace(t.path, paths=replace(t.path.paths, shares=shares)).blended(t.rows, t.x, fill)
        for t, fill in zip(tries, of_model, strict=True)
    ]
    trials = []
    for index, column in enumerate(filler.schema.columns):
        true, filled, line = cells(index, [t.is_hidden for t in tries], truths, fills, lines)
        if len(true):
            constant = constant_of(column, truth[~np.isnan(truth[:, index]), index])
            of_line = np.nan_to_num(line, nan=constant) if index in paths.columns else None
            trials.append(Trial(column, true, filled, constant, of_line))
    others = replace(filler.others or OtherRows(None), paths=replace(paths, shares=shares))
    return replace(filler, others=others), trials


def _hidden(
    filler: Filler, real: Path, gaps: Gaps, some: RowNumbers, random: np.random.Generator
) -> _Hidden:
    timeline, x, gaps = real.timeline.head(len(some)), real.x[some], gaps[some]
    cells = x[:, : gaps.shape[1]]
    is_hidden = _outages_like(gaps, random) & ~filler.is_own & ~np.isnan(cells)
    cells[gaps | is_hidden] = np.nan
    filler.completed(Gappy(x, gaps, timeline))
    rows = np.flatnonzero(is_hidden.any(1))
    path = real.paths.refitted(x, timeline).through(x, timeline)
    return _Hidden(x[rows], rows, is_hidden[rows], path)


def _outages_like(gaps: Gaps, random: np.random.Generator) -> Gaps:
    """Known cells to hide: the real gaps at other times. A table without any gets short ones."""
    found = np.zeros(gaps.shape, bool)
    for _ in range(_MOST_SHIFTS):
        shifted = np.roll(gaps, random.integers(len(gaps)), axis=0) & ~gaps
        # Of a column that lacks many cells, a part of the time is enough.
        room = _HIDDEN_SHARE * (~gaps).sum(0) - found.sum(0)
        found |= shifted & (shifted.cumsum(0) <= room)
    if not gaps.any():
        starts = random.random(gaps.shape) < _HIDDEN_SHARE / _USUAL_OUTAGE
        found = np.any([np.roll(starts, lag, axis=0) for lag in range(_USUAL_OUTAGE)], axis=0)
    return found
