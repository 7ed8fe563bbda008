"""How strange each row of a table is, and which of its cells is to blame."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import entr

from cmjax.core.circuit import Circuit
from cmjax.core.queries.host_sampling import sample_on_host
from cmjax.core.queries.surprises import cell_surprises, row_surprises
from cmjax.core.tools.numerics import NORMAL_ENTROPY
from cmjax.data import Column, Encoded, Schema, Table, encode, modelled_cells
from cmjax.data.column_cells import Cells, Numbers
from cmjax.data.notices import notify
from cmjax.data.schema import excluded
from cmjax.tables import answers, drift
from cmjax.tables.filling.filler import Filler, Gappy
from cmjax.tables.programs import ask, compiling_for
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Ordering, Rule
from cmjax.tables.rules.usual import exact_cells, names_in, still_kept
from cmjax.tables.spikes import Judged, Neighbors
from cmjax.tables.variables import NamedColumns, Variable, rows_at
from cmjax.training.scoring import Scores, chunk_size, dequantized
from cmjax.workflow.fitting import Fitted

COLUMNS = ("outlier_score", "outlier_rank", "suspect_column", "expected_value")
BROKEN_RULE = "broken_rule"
FALSE_DISCOVERY_RATE = 0.1

_UNREADABLE = math.log(1e6)  # A word among numbers counts as a one-in-a-million cell.
_STRANGE = 3.0  # Nats over the usual, which a Normal number has in one row of a hundred.
_FEWEST_COMPARED = 20
_SAMPLES = 2048
_WIDE = 100  # Columns. A sample costs their square, so a wider table gets half as many.
_TAIL = 0.05  # The share of the samples that their exponential tail is fitted to.


class Suspects(NamedTuple):
    """For each row, its strangest cell's variable, or -1 if it has no cell, and its best guess."""

    variables: Int[np.ndarray, " rows"]
    expected: Float[np.ndarray, " rows"]


class Screened(NamedTuple):
    """Rows as `Encoded` has them, and the columns that are to be summed out.

    Attributes:
        exact: The columns of the rules, in float64.
        judged: What the entity's other rows say of each cell, if rows have entities or a time.
    """

    values: answers.Values
    unseen: Bool[np.ndarray, "rows variables"]
    excluded: Bool[np.ndarray, " variables"]
    rules: Sequence[Rule]
    exact: NamedColumns
    judged: Judged | None = None

    def at(self, rows: slice | np.ndarray) -> "Screened":
        values, unseen = self.values[rows], self.unseen[rows]
        exact, judged = (
            rows_at(self.exact, rows),
            self.judged and Judged(*(a[rows] for a in self.judged)),
        )
        return self._replace(values=values, unseen=unseen, exact=exact, judged=judged)

    def breaking(self) -> Bool[np.ndarray, "rows rules"]:
        found = np.array([rule.exceptions(self.exact) for rule in self.rules], bool)
        return found.reshape(len(self.rules), len(self.values)).T


def screened(
    schema: Schema, table: Table, rules: Sequence[Rule] = (), neighbors: Neighbors | None = None
) -> Screened:
    """Dates and counters that have merely moved on become gaps."""
    values, unseen = encode(schema, table)
    judged = (
        neighbors.judged(values.astype(float), neighbors.others.timeline_of(table))
        if neighbors
        else None
    )
    values[drift.moved_on(schema, values)] = np.nan
    exact = exact_cells(schema, table, names_in(rules))
    return Screened(
        values, unseen, excluded(schema, table), still_kept(rules, exact), exact, judged
    )


def outlier_scores(circuit: Circuit, rows: Screened) -> Scores:
    """Nats of surprise. A row with gaps scores as its likeliest completion, with usual noise."""
    x, extra = _with_unseen(circuit, rows)
    # A draw from a Normal is half a nat less likely than its mode, on average.
    noise = (np.isnan(x) & ~rows.excluded & (circuit.structure.support == 0)).sum(1) / 2
    with compiling_for(circuit, len(x)):
        completed = np.where(rows.excluded, np.nan, answers.likeliest_fills(circuit, x))
        surprises = ask(row_surprises, circuit, completed)
    return surprises.astype(np.float64) + extra.sum(1) + noise


def cost_of_a_rule(scores: Scores) -> float:
    """The nats that put a row above all of these, whatever else it has."""
    return max(float(np.ptp(scores)) + 1, _UNREADABLE)


def with_rules(scores: Scores, rows: Screened, cost: float) -> Scores:
    return scores + cost * rows.breaking().any(1)


def broken_rules(rows: Screened) -> list[str | None]:
    """For each row, the rules that it breaks, as text."""
    texts = np.array(list(map(str, rows.rules)), object)
    return ["; ".join(texts[broken]) or None for broken in rows.breaking()]


def ranks_of(scores: Scores) -> Int[np.ndarray, " rows"]:
    """The strangest row has 1. Equal scores go by the order of the rows."""
    return np.argsort(np.argsort(-scores, kind="stable")) + 1


def sample_scores(
    circuit: Circuit, rows: Screened, seed: int, neighbors: Neighbors | None = None
) -> Scores:
    """The scores of the model's own samples, by the program that has scored these rows."""
    count = _SAMPLES if circuit.structure.variables <= _WIDE else _SAMPLES // 2
    with compiling_for(circuit, rows=1):
        drawn = sample_on_host(circuit, seed, count)
    x = dequantized(circuit.structure, np.where(rows.excluded, np.nan, drawn))
    with compiling_for(circuit, len(rows.values)):
        scores = ask(row_surprises, circuit, x, size=chunk_size(rows.values)).astype(np.float64)
    return scores + neighbors.by_chance(count, seed) if neighbors else scores


def p_values(scores: Scores, of_samples: Scores) -> Float[np.ndarray, " rows"]:
    """The chance that a sample scores as high. An exponential tail reaches past the samples."""
    of_samples = np.sort(of_samples)
    counted = 1 - of_samples.searchsorted(scores) / len(of_samples)
    threshold, *highest = of_samples[-round(_TAIL * len(of_samples)) - 1 :]
    # A row's own chance falls by a factor of e with each nat, so the tail falls no faster.
    scale = max(np.mean(highest) - threshold, 1.0)
    return np.maximum(counted, _TAIL * np.exp(-(scores - threshold).clip(0) / scale))


def count_outliers(scores: Scores, of_samples: Scores, rows: Screened) -> int:
    """How many of the strangest rows to suggest, by Benjamini and Hochberg's procedure."""
    chances = np.sort(np.where(rows.breaking().any(1), 0, p_values(scores, of_samples)))
    ranks = np.arange(1, len(chances) + 1)
    return int(ranks[chances <= FALSE_DISCOVERY_RATE * ranks / len(ranks)].max(initial=0))


def find_suspects(circuit: Circuit, schema: Schema, rows: Screened) -> Suspects:
    """The cell that is least likely given the rest of its row, by the standard of its column.

    In a row that breaks a rule, it is the cell of that rule whose repair makes the most sense.
    """
    with compiling_for(circuit, len(rows.values)):
        return _suspects(circuit, schema, rows)


def in_words(
    suspects: Suspects,
    schema: Schema,
    table: Table,
    decode: Callable[[Column, Numbers, Cells], Any],
) -> tuple[np.ndarray, np.ndarray]:
    """Each suspect's column as the table labels it, and its decoded guess, as object arrays."""
    names, expected = np.full((2, len(suspects.variables)), None)
    for variable, (column, cells) in enumerate(modelled_cells(schema, table)):
        if (rows := suspects.variables == variable).any():
            names[rows] = table.frame.columns[cells.position]
            expected[rows] = list(decode(column, suspects.expected[rows], cells))
    return names, expected


def report_changed_column(circuit: Circuit, schema: Schema, rows: Screened) -> None:
    """Say so if one column makes most rows strange, as a new unit or a new level would."""
    if len(rows.values) < _FEWEST_COMPARED:
        return
    some = rows.at(slice(None, None, -(-len(rows.values) // answers.chunk_rows(circuit))))
    is_blank = np.isnan(some.values) & ~some.unseen
    surprises = np.where(some.unseen, _UNREADABLE, _excess_surprises(circuit, some))
    typical = np.median(np.where(is_blank, 0, surprises), axis=0)
    if typical.max() > _STRANGE:
        notify(
            f"Column {schema.names[typical.argmax()]!r} makes most rows strange, so it may have "
            "changed since the model was trained. To judge the rows without it, give --exclude."
        )


def _suspects(circuit: Circuit, schema: Schema, rows: Screened) -> Suspects:
    surprises = _excess_surprises(circuit, rows)
    is_blank = np.isnan(rows.values) & ~rows.unseen
    # The rest of a row cannot vouch for a cell that the model has no name for.
    is_known = ~rows.unseen & rows.unseen.any(1, keepdims=True)
    variables = np.where(is_blank | is_known, -np.inf, surprises).argmax(1)
    cells, hidden = (np.arange(len(variables)), variables), rows.values.copy()
    hidden[cells] = np.nan
    expected = answers.best_fills(circuit, schema, hidden)[cells]
    if rows.judged:
        of_neighbors = rows.judged.expected[cells]
        expected = np.where(np.isnan(of_neighbors), expected, of_neighbors)
    variables, expected = np.where(is_blank.all(1), -1, variables), expected.astype(float)
    if len(breaking := np.flatnonzero(rows.breaking().any(1))):
        variables[breaking], expected[breaking] = _repairs(circuit, schema, rows.at(breaking))
    return Suspects(variables, expected)


def _repairs(circuit: Circuit, schema: Schema, rows: Screened) -> Suspects:
    """Fill each cell of each broken rule in turn, and keep the fill that leaves the best row."""
    costs = np.full((len(rows.rules), len(schema.columns)), np.inf)
    for cost, rule in zip(costs, rows.rules, strict=True):
        for each in rule.columns:
            # A small error is as plausible in any column. It then goes to the computed one.
            is_input = not isinstance(rule, Ordering) and each is not _result_of(rule)
            cost[schema.index(each.name)] = _STRANGE * is_input
    of_cells = np.where(rows.breaking()[..., None], costs, np.inf).min(1)
    row, variable = np.nonzero(of_cells < np.inf)
    tried = rows.at(row)
    x, cells = tried.values.astype(float), (np.arange(len(row)), variable)
    for name, exact in tried.exact.items():
        x[:, schema.index(name)] = exact
    hidden, filler = x.copy(), Filler(schema, Fitted(circuit, schema), rows.rules)
    hidden[cells] = np.nan
    filler.settle(hidden)
    x[cells] = filler.best(Gappy(hidden), redraws=False)[cells]
    repaired = tried._replace(
        values=np.where(np.isnan(tried.values), np.nan, x).astype(np.float32),
        exact={name: x[:, schema.index(name)] for name in tried.exact},
        judged=None,
    )
    surprises = outlier_scores(circuit, repaired) + of_cells[row, variable]
    order = np.lexsort((surprises, repaired.breaking().sum(1), row))
    best = order[np.unique(row[order], return_index=True)[1]]
    return Suspects(variable[best], x[cells][best])


def _result_of(rule: Rule) -> Variable:
    return rule.result if isinstance(rule, Formula) else rule.targets[0]


def _excess_surprises(circuit: Circuit, rows: Screened) -> answers.Values:
    x, extra = _with_unseen(circuit, rows)
    surprises = ask(cell_surprises, circuit, x, size=answers.chunk_rows(circuit))
    return surprises + extra - _usual_surprises(circuit)


def _usual_surprises(circuit: Circuit) -> Float[np.ndarray, " variables"]:
    """Each column's entropy, without which one of many labels would always be the suspect."""
    support = circuit.structure.support
    if not support.any():
        return np.full(len(support), NORMAL_ENTROPY)
    return np.where(support, entr(answers.label_rates(circuit)).sum(1), NORMAL_ENTROPY)


def _with_unseen(circuit: Circuit, rows: Screened) -> tuple[answers.Values, answers.Values]:
    """The values to score, and the nats to add for each cell that the model cannot take, or
    that its neighbors do not expect.
    """
    is_label, encoded = circuit.structure.support > 0, Encoded(rows.values, rows.unseen)
    x = np.where(is_label, answers.with_least_likely(circuit, encoded), rows.values)
    extra = rows.unseen * np.where(is_label, math.log(2), _UNREADABLE)
    return dequantized(circuit.structure, x), extra + rows.judged.nats if rows.judged else extra
