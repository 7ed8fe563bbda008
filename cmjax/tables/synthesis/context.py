"""What a model is told of the row before and of a row's parents: a few coarse variables.

Most *clues* reach it only through summaries, which are regressions of what is to be drawn on all
of them. So the model stays small however wide the tables are, and it never sees the
values that an entity's rows repeat.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from cmjax.core.learning.tables import coarse_information
from cmjax.data import Column, counting_labels, labelled
from cmjax.data.column_cells import Numbers
from cmjax.tables.entities.real_columns import Codes
from cmjax.tables.variables import NamedColumns, Variable, rows_at

Features = Float[np.ndarray, "rows features"]
Weights = Float[np.ndarray, "features summaries"]

_BINS = 24
_KNOTS, _MOST_LABELS = 5, 12  # The features of one clue.
_SAMPLED_ROWS, _MOST_CLUES, _MOST_SUMMARIES = 30_000, 80, 12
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
        cells, levels = cells[~np.isnan(cells)], np.arange(1, bins) / bins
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
    def of(cls, clue: Clue, known: NamedColumns, knots: int = _KNOTS) -> "Basis":
        cells = clue.read(known)
        cells = cells[~np.isnan(cells)]
        if clue.states or not len(cells):
            labels, counts = np.unique(cells, return_counts=True)
            return cls(clue, labels[np.argsort(-counts, kind="stable")[:_MOST_LABELS]])
        return cls(clue, np.unique(np.quantile(cells, np.linspace(0.01, 0.99, knots))))

    def features(self, known: NamedColumns) -> Features:
        """A gap has 0 in all of them."""
        cells = self.clue.read(known)[:, None]
        if self.clue.states or len(self.knots) < 2:
            return (cells == self.knots).astype(float)
        places = np.arange(len(self.knots))
        return np.nan_to_num(1 - abs(np.interp(cells, self.knots, places) - places)).clip(0)


class Summary(NamedTuple):
    """A weighted sum of the clues' features."""

    bases: Sequence[Basis]
    weights: Sequence[Weights]

    def scores(self, known: NamedColumns) -> NamedColumns:
        if not self.bases:
            return {}
        pairs = zip(self.bases, self.weights, strict=True)
        total = sum(basis.features(known) @ weights for basis, weights in pairs)
        return {f"summary {number}": own for number, own in enumerate(np.transpose(total), 1)}


@dataclass(frozen=True, eq=False)
class Briefing:
    """Turns what is known into a model's context, whose names start with the `role`."""

    role: str
    summary: Summary
    told: Sequence[Coarse]

    @property
    def columns(self) -> list[Column]:
        return [each.column(self.role) for each in self.told]

    def context(self, known: NamedColumns) -> NamedColumns:
        known = known | self.summary.scores(known)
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
    summary, told = Summary((), ()), list(always)
    if drawn and clues:
        information = _information(drawn, real, clues, known)
        is_sharp = information.max(1) > [_worth_telling(each) for each in drawn]
        told += [clues[index] for index in information.argmax(1)[is_sharp]]
        best = sorted(np.argsort(-information.max(0), kind="stable")[:_MOST_CLUES])
        summed = [each for each, sharp in zip(drawn, is_sharp, strict=True) if not sharp]
        if summed:
            targets = np.hstack([_as_target(each, real) for each in summed])
            bases = [Basis.of(clues[index], known) for index in best]
            summary = _summary(bases, known, targets, drawn[0].entities.outermost[sample])
    scores = summary.scores(known)
    told = [*{each.name: each for each in told}.values(), *(Clue(n, itemgetter(n)) for n in scores)]
    return Briefing(role, summary, [Coarse.of(each, known | scores) for each in told])


def _worth_telling(variable: Variable) -> float:
    """The nats from which its best clue is told as it is. No summary says which label is next."""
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


def _as_target(variable: Variable, real: NamedColumns) -> Features:
    """A number counts by its rank alone, or several summaries would go to its curves."""
    from scipy.stats import rankdata

    if variable.column.states:
        return Basis.of(Clue.of(variable), real).features(real)[:, 1:]
    ranks = rankdata(cells := real[variable.name], nan_policy="omit")
    return np.nan_to_num(ranks / ((~np.isnan(cells)).sum() + 1) - 0.5)[:, None]


def _summary(
    bases: Sequence[Basis], known: NamedColumns, targets: Features, entity: Codes
) -> Summary:
    """Each forecasts what the earlier targets leave open of the one that is then forecast best.

    A forecast counts if it holds for one half of the entities when it is fitted to the other.
    """
    blocks = [each.features(known) for each in bases]
    features, entities = np.hstack(blocks), np.unique(entity)
    if len(entities) < 2 or not targets.shape[1]:
        return Summary((), ())
    is_tested, left, chosen = np.isin(entity, entities[::2]), _standard(targets), []
    forecasts = features @ _regression(features[~is_tested], left[~is_tested])
    least = max(_LEAST_CORRELATION, 3 / np.sqrt(is_tested.sum()))
    while len(chosen) < _MOST_SUMMARIES:
        correlations = (_standard(forecasts[is_tested]) * _standard(left[is_tested])).mean(0)
        correlations[left.std(0) < _SETTLED] = 0
        if correlations[best := correlations.argmax()] < least:
            break
        chosen.append(own := left[:, best])
        shares = own @ left / (own @ own)
        left, forecasts = (x - np.outer(x[:, best], shares) for x in (left, forecasts))
    if not chosen:
        return Summary((), ())
    weights = _regression(features, np.transpose(chosen))
    return Summary(bases, np.split(weights, np.cumsum([each.shape[1] for each in blocks])[:-1]))


def _regression(features: Features, targets: Features) -> Weights:
    features = features - features.mean(0)
    ridge = (1 + _RIDGE * len(features)) * np.eye(features.shape[1])
    return np.linalg.solve(features.T @ features + ridge, features.T @ targets)


def _standard(x: Features) -> Features:
    return (x - x.mean(0)) / (x.std(0) + 1e-12)
