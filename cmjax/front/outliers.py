"""How strange each row of a table is, and which of its cells is to blame."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import entr

from cmjax.core.circuit import Circuit
from cmjax.core.surprises import cell_surprises, row_surprises
from cmjax.data import Encoded, Schema
from cmjax.front import answers
from cmjax.training.scoring import Scores, dequantized, in_chunks

COLUMNS = ("outlier_score", "outlier_rank", "suspect_column", "expected_value")

_UNREADABLE = math.log(1e6)  # A word among numbers counts as a one-in-a-million cell.
_NORMAL_ENTROPY = math.log(2 * math.pi * math.e) / 2


class Suspects(NamedTuple):
    """For each row, its strangest cell's variable, or -1 if it has no cell, and its best guess."""

    variables: Int[np.ndarray, " rows"]
    expected: Float[np.ndarray, " rows"]


def outlier_scores(circuit: Circuit, rows: Encoded) -> Scores:
    """Nats of surprise. A row with gaps scores as its likeliest completion, with usual noise."""
    x, extra = _with_unseen(circuit, rows)
    # A draw from a Normal is half a nat less likely than its mode, on average.
    noise = (np.isnan(x) & (circuit.structure.support == 0)).sum(1) / 2
    scores = in_chunks(row_surprises, circuit, answers.likeliest_fills(circuit, x))
    return scores.astype(np.float64) + extra.sum(1) + noise


def ranks_of(scores: Scores) -> Int[np.ndarray, " rows"]:
    """The strangest row has 1. Equal scores go by the order of the rows."""
    return np.argsort(np.argsort(-scores, kind="stable")) + 1


def find_suspects(circuit: Circuit, schema: Schema, rows: Encoded) -> Suspects:
    """The cell that is least likely given the rest of its row, by the standard of its column."""
    x, extra = _with_unseen(circuit, rows)
    surprises = in_chunks(cell_surprises, circuit, x, size=answers.chunk_rows(circuit))
    surprises += extra - _usual_surprises(circuit)
    is_blank = np.isnan(rows.values) & ~rows.unseen
    # The rest of a row cannot vouch for a cell that the model has no name for.
    is_known = ~rows.unseen & rows.unseen.any(1, keepdims=True)
    variables = np.where(is_blank | is_known, -np.inf, surprises).argmax(1)
    cells, hidden = (np.arange(len(x)), variables), rows.values.copy()
    hidden[cells] = np.nan
    expected = answers.best_fills(circuit, schema, hidden)[cells]
    return Suspects(np.where(is_blank.all(1), -1, variables), expected)


def _usual_surprises(circuit: Circuit) -> Float[np.ndarray, " variables"]:
    """Each column's entropy, without which one of many labels would always be the suspect."""
    support = circuit.structure.support
    if not support.any():
        return np.full(len(support), _NORMAL_ENTROPY)
    return np.where(support, entr(answers.label_rates(circuit)).sum(1), _NORMAL_ENTROPY)


def _with_unseen(circuit: Circuit, rows: Encoded) -> tuple[answers.Values, answers.Values]:
    """The values to score, and the nats to add for each cell that the model cannot take."""
    is_label = circuit.structure.support > 0
    x = np.where(is_label, answers.with_least_likely(circuit, rows), rows.values)
    extra = rows.unseen * np.where(is_label, math.log(2), _UNREADABLE)
    return dequantized(circuit.structure, x), extra
