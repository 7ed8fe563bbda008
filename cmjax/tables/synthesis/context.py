"""What a model is told of the row before and of a row's parents: a few coarse variables.

Most *clues* reach it only through forecasts, which are regressions of what is to be drawn on all
of them. So the model stays small however wide the tables are, and it never sees the
values that an entity's rows repeat.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cmjax.core.learning.tables import coarse_information
from cmjax.data import Column, counting_labels, labelled
from cmjax.data.column_cells import Numbers
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.variables import NamedColumns, Variable, named, rows_at

Features = Float[np.ndarray, "rows features"]
Weights = Float[np.ndarray, "features forecasts"]

_BINS = 24
_TAILS, _FEWEST_IN_TAIL = (0.01, 0.003), 50
_KNOTS, _MOST_LABELS = 5, 12  # The features of one clue.
_SAMPLED_ROWS, _MOST_CLUES, _MOST_FORECASTS = 30_000, 80, 16
_LEAST_INFORMATION, _LEAST_SHARE = 0.03, 0.25  # In nats, and of a variable's entropy.
_LEAST_CORRELATION = 0.1
_RIDGE = 1e-4
_SETTLED = 0.05  # Of a target's standard deviation, if no more is left.


class Clue(NamedTuple):
    """Something that is known before a row is drawn. A number has no `states`."""

    name: str
    read: Callable[[NamedColumns], Numbers]
    states: int = 0

    @classmethod
    def of(cls, variable: Variable) -> "Clue":
        return cls(variable.name, variable.seen, variable.column.states)


class Coarse(NamedTuple):
    """A clue's labels, or its numbers in bins that hold equally many rows."""

    clue: Clue
    edges: Float[np.ndarray, " edges"]

    @classmethod
    def of(cls, clue: Clue, known: NamedColumns, bins: int = _BINS) -> "Coarse":
        if clue.states:
            return cls(clue, np.arange(clue.states))
        cells = clue.read(known)
        cells = cells[~np.isnan(cells)]
        levels = np.r_[np.arange(1, bins) / bins, _far_levels(len(cells))]
        edges = np.quantile(cells, levels, method="lower") if len(cells) else cells
        return cls(clue, np.unique(edges))

    def bins(self, known: NamedColumns) -> Numbers:
        """A gap has one of its own."""
        cells, of_gap = self.clue.read(known), self.clue.states or -1
        return np.where(np.isnan(cells), of_gap, self.edges.searchsorted(cells)).astype(float)

    def column(self, role: str) -> Column:
        name, states = f"({role}: {self.clue.name})", self.clue.states
        return labelled(name, counting_labels(states + 1)) if states else Column(name, "integer")


class Basis(NamedTuple):
    """The features of a clue: a flag for each common label, or tents between a few quantiles."""

    clue: Clue
    knots: Float[np.ndarray, " knots"]

    @classmethod
    def of(cls, clue: Clue, known: NamedColumns) -> "Basis":
        cells = clue.read(known)
        cells = cells[~np.isnan(cells)]
        if clue.states or not len(cells):
            labels, counts = np.unique(cells, return_counts=True)
            return cls(clue, labels[np.argsort(-counts, kind="stable")[:_MOST_LABELS]])
        levels = np.r_[np.linspace(0.01, 0.99, _KNOTS), _far_levels(len(cells))]
        return cls(clue, np.unique(np.quantile(cells, levels)))

    def features(self, known: NamedColumns) -> Features:
        """A gap has 0 in all of them."""
        cells = self.clue.read(known)[:, None]
        if self.clue.states or len(self.knots) < 2:
            return (cells == self.knots).astype(float)
        places = np.arange(len(self.knots))
        return np.nan_to_num(1 - abs(np.interp(cells, self.knots, places) - places)).clip(0)


class Forecasts(NamedTuple):
    """Weighted sums of the clues' features, each named after what it forecasts."""

    names: Sequence[str] = ()
    bases: Sequence[Basis] = ()
    weights: Sequence[Weights] = ()

    def of(self, known: NamedColumns) -> NamedColumns:
        if not self.names:
            return {}
        pairs = zip(self.bases, self.weights, strict=True)
        return named(self.names, np.asarray(sum(b.features(known) @ w for b, w in pairs)))


@dataclass(frozen=True, eq=False)
class Briefing:
    """Turns what is known into a model's context, whose names start with the `role`."""

    role: str
    forecasts: Forecasts
    told: Sequence[Coarse]

    @property
    def columns(self) -> list[Column]:
        return [each.column(self.role) for each in self.told]

    def context(self, known: NamedColumns) -> NamedColumns:
        known = known | self.forecasts.of(known)
        return {each.column(self.role).name: each.bins(known) for each in self.told}


def briefing(
    role: str,
    drawn: Sequence[Variable],
    rows: np.ndarray,
    known: NamedColumns,
    clues: Sequence[Clue],
    always: Sequence[Clue] = (),
) -> Briefing:
    """For a model of the `drawn` variables in those `rows`. Some clues are `always` told."""
    sample = np.flatnonzero(rows)[:: rows.sum() // _SAMPLED_ROWS + 1]
    known, real = rows_at(known, sample), {each.name: each.real[sample] for each in drawn}
    clues = [each for each in clues if len(np.unique(each.read(known))) > 1]
    forecasts, told = Forecasts(), list(always)
    if drawn and clues:
        information = _information(drawn, real, clues, known)
        is_sharp = information.max(1) > [_worth_telling(each) for each in drawn]
        told += [clues[index] for index in information.argmax(1)[is_sharp]]
        best = sorted(np.argsort(-information.max(0), kind="stable")[:_MOST_CLUES])
        others = [each for each, sharp in zip(drawn, is_sharp, strict=True) if not sharp]
        targets = {name: cells for each in others for name, cells in _as_targets(each, real)}
        bases = [Basis.of(clues[index], known) for index in best]
        forecasts = _forecasts(bases, known, targets, drawn[0].entities.outermost[sample])
    told += [Clue(name, itemgetter(name)) for name in forecasts.names]
    known, once = known | forecasts.of(known), {each.name: each for each in told}
    return Briefing(role, forecasts, [Coarse.of(each, known) for each in once.values()])


def _far_levels(rows: int) -> list[float]:
    """Quantiles that set the ends apart, such as very long histories, if they hold enough rows."""
    return [
        level for tail in _TAILS if tail * rows >= _FEWEST_IN_TAIL for level in (tail, 1 - tail)
    ]


def _worth_telling(variable: Variable) -> float:
    """The nats from which its best clue is told as it is. No forecast says which label is next."""
    if variable.column.states > 2:
        return _LEAST_INFORMATION
    if variable.is_coarse and len(variable.tally[0]):
        return max(_LEAST_SHARE * variable.entropy, _LEAST_INFORMATION)
    return np.inf


def _information(
    drawn: Sequence[Variable], real: NamedColumns, clues: Sequence[Clue], known: NamedColumns
) -> Float[np.ndarray, "drawn clues"]:
    cells = np.column_stack([*real.values(), *(each.read(known) for each in clues)])
    support = np.array([*(each.column.states for each in drawn), *(each.states for each in clues)])
    return coarse_information(cells, support)[: len(drawn), len(drawn) :]


def _as_targets(variable: Variable, real: NamedColumns) -> Iterator[tuple[str, Numbers]]:
    """A number's ranks, or a flag for each common label but the commonest."""
    from scipy.stats import rankdata

    cells, name = real[variable.name], f"forecast of {variable.name}"
    if variable.column.states:
        for label in Basis.of(Clue.of(variable), real).knots[1:]:
            yield f"{name} = {label:.0f}", (cells == label) * 1.0
    else:
        ranks = rankdata(cells, nan_policy="omit")
        yield name, np.nan_to_num(ranks / ((~np.isnan(cells)).sum() + 1) - 0.5)


def _forecasts(
    bases: Sequence[Basis], known: NamedColumns, targets: NamedColumns, entity: Codes
) -> Forecasts:
    """Each is of the target that can be forecast best, less what earlier targets say of it.

    One counts only if it holds for half of the entities when it is fitted to the others.
    """
    if not targets or len(entities := np.unique(entity)) < 2:
        return Forecasts()
    blocks = [each.features(known) for each in bases]
    features, is_tested = np.hstack(blocks), np.isin(entity, entities[::2])
    left, chosen = _standard(np.column_stack([*targets.values()])), NamedColumns()
    expected = features @ _regression(features[~is_tested], left[~is_tested])
    least = max(_LEAST_CORRELATION, 3 / np.sqrt(is_tested.sum()))
    while len(chosen) < _MOST_FORECASTS:
        correlations = (_standard(expected[is_tested]) * _standard(left[is_tested])).mean(0)
        correlations[left.std(0) < _SETTLED] = 0
        if correlations[best := correlations.argmax()] < least:
            break
        chosen[list(targets)[best]] = own = left[:, best]
        shares = own @ left / (own @ own)
        left, expected = (x - np.outer(x[:, best], shares) for x in (left, expected))
    if not chosen:
        return Forecasts()
    weights = _regression(features, np.column_stack([*chosen.values()]))
    ends = np.cumsum([each.shape[1] for each in blocks])
    return Forecasts(list(chosen), bases, np.split(weights, ends[:-1]))


def _regression(features: Features, targets: Features) -> Weights:
    features = features - features.mean(0)
    ridge = (1 + _RIDGE * len(features)) * np.eye(features.shape[1])
    return np.linalg.solve(features.T @ features + ridge, features.T @ targets)


def _standard(x: Features) -> Features:
    return (x - x.mean(0)) / (x.std(0) + 1e-12)
