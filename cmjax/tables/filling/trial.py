"""Hide known cells, and fill them by the members of the committee that never saw their rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from cmjax.data import Column
from cmjax.data.column_cells import Numbers
from cmjax.tables.filling.filler import Filler, Gappy
from cmjax.tables.filling.linear import Linear, fit_linear, weight_of
from cmjax.tables.programs import compiling_for
from cmjax.tables.rules.usual import Exact
from cmjax.tables.variables import named, rows_at
from cmjax.training.committee import FOLDS, folds_of

Gaps = Bool[np.ndarray, "rows columns"]

_MOST_CELLS, _MOST_OF_A_COLUMN, _MOST_COLUMNS = 2048, 256, 32
_MOST_REGRESSED = 2**18  # Rows times columns.
FEWEST_WEIGHED = 30  # Cells.


class Trial(NamedTuple):
    """Hidden cells of one column, their fills, and its mean or mode, all encoded.

    Attributes:
        line: In a series, their fills by a straight line.
    """

    column: Column
    truth: Numbers
    fills: Numbers
    constant: float
    line: Numbers | None = None

    @property
    def is_of_numbers(self) -> bool:
        return not self.column.states or (self.column.has_number_labels and self.column.states > 2)

    @property
    def errors(self) -> tuple[float, float]:
        """Of the fills and of the constant: the RMSE, or the share of wrong labels."""
        power = 0.5 if self.is_of_numbers else 1
        return self.losses(self.fills).mean() ** power, self.losses(self.constant).mean() ** power

    @property
    def is_better(self) -> bool:
        """Whether the fills beat the constant by a standard error."""
        gains = self.losses(self.constant) - self.losses(self.fills)
        return bool(gains.mean() > gains.std() / len(gains) ** 0.5)

    def losses(self, fills: Numbers | float) -> Numbers:
        """Squared errors in the column's units, or whether each label is wrong."""
        if not self.is_of_numbers:
            return (self.truth != fills).astype(float)
        amounts = self.column.decode_numbers
        return (amounts(self.truth) - amounts(np.broadcast_to(fills, self.truth.shape))) ** 2


def tried_by_row(filler: Filler, gappy: Gappy, gaps: Gaps) -> tuple[Filler, list[Trial]]:
    """The filler with a regression as far as that helps, and how well it then fills each column."""
    rows, columns = _hidden_cells(filler, gaps)
    if not len(rows):
        return filler, []
    x, folds = gappy.values[rows].astype(float), folds_of(len(gaps))[rows]
    cells = np.arange(len(rows)), columns
    truth = x[cells]
    # The rows' own gaps are opened again, since one that a hidden cell settled would give it away.
    is_hidden = gaps[rows] | _accompanying_gaps(gaps, columns)
    x[:, : gaps.shape[1]][is_hidden & ~filler.is_own] = np.nan
    filler.settle(x)
    with compiling_for(filler.model.circuit, int(gaps.any(1).sum())):  # The real fills' program.
        fills = by_unseeing_members(filler, x, folds)[cells]

    regression, weights, trials = None, {}, []
    if filler.model.members:
        regression, guesses = _regressions(filler, gappy, x, folds)
    for index in dict.fromkeys(columns):
        column, own = filler.schema.columns[index], columns == index
        if regression and column.name in guesses and own.sum() >= FEWEST_WEIGHED:
            guess = guesses[column.name][own]
            weights[column.name] = weight_of(truth[own], fills[own], guess)
            fills[own] += weights[column.name] * (guess - fills[own])
        known = gappy.values[~gaps[:, index], index].astype(float)
        trials.append(Trial(column, truth[own], fills[own], constant_of(column, known)))
    if regression and weights:
        filler = replace(filler, linear=replace(regression, weights=weights))
    return filler, trials


def _hidden_cells(filler: Filler, gaps: Gaps) -> Int[np.ndarray, "2 cells"]:
    """Rows and columns of some known cells, in the columns that have most gaps."""
    counts, random = (gaps & ~filler.is_own).sum(0), np.random.default_rng(0)
    columns = [v for v in np.argsort(-counts, kind="stable")[:_MOST_COLUMNS] if counts[v]]
    each = min(_MOST_OF_A_COLUMN, _MOST_CELLS // max(len(columns), 1))
    # A fold that no member has left out cannot be tried.
    is_unseen = folds_of(len(gaps)) < (len(filler.model.members) or FOLDS)
    chosen = (
        (random.permutation(np.flatnonzero(~gaps[:, v] & is_unseen))[:each], v) for v in columns
    )
    return np.array([(row, v) for rows, v in chosen for row in rows], int).reshape(-1, 2).T


def _accompanying_gaps(gaps: Gaps, columns: Int[np.ndarray, " cells"]) -> Gaps:
    """The cells to hide: each one itself, and others as often as a real gap has them missing."""
    found, random = np.zeros((len(columns), gaps.shape[1]), bool), np.random.default_rng(1)
    for index in np.unique(columns):
        own, with_gap = columns == index, gaps[gaps[:, index]]
        beside_gap, beside_known = with_gap.mean(0), gaps[~gaps[:, index]].mean(0)
        wanted = (beside_gap - beside_known) / (1 - beside_known).clip(1e-9)
        # Real rows' patterns keep together the columns that go missing together.
        patterns = with_gap[random.integers(len(with_gap), size=own.sum())]
        found[own] = patterns & (random.random((own.sum(), 1)) * beside_gap < wanted)
    return found


def by_unseeing_members(filler: Filler, x: Exact, folds: Int[np.ndarray, " rows"]) -> Exact:
    filled = np.empty((len(x), len(filler.schema.columns)))
    for fold in np.unique(folds):
        rows = x[folds == fold]
        unseeing = replace(filler, model=filler.model.without_fold(fold), others=None)
        filled[folds == fold] = unseeing.best(Gappy(rows), redraws=False)
    return filled


def _regressions(
    filler: Filler, gappy: Gappy, x: Exact, folds: Int[np.ndarray, " rows"]
) -> tuple[Linear | None, Mapping[str, Numbers]]:
    """The regression, and its guesses of the untied numbers, each without that row's fold."""
    some = slice(None, None, 1 + gappy.values.size // _MOST_REGRESSED)
    names, values = filler.model.schema.names, gappy.values[some]
    if not (design := filler.design_of(values)).regressors:
        return None, {}
    whole, by_fold = fit_linear(design, named(names, values), folds_of(len(gappy.values))[some])
    guesses: dict[str, Numbers] = {}
    for fold in np.unique(folds):
        found = by_fold.get(fold, whole).guesses(rows_at(named(names, x), folds == fold))
        for name in found.keys() - filler.tied:
            guesses.setdefault(name, np.empty(len(x)))[folds == fold] = found[name]
    return whole, guesses


def constant_of(column: Column, known: Numbers) -> float:
    """The mean, or the label that is nearest to it or commonest."""
    if not column.states:
        return float(known.mean())
    if column.has_number_labels:
        return float(np.rint(known.mean()))
    return float(np.bincount(known.astype(int)).argmax())
