"""Narrow a model's intervals as far as the table's known cells allow (conformal prediction)."""

import numpy as np
from jaxtyping import Float, Int

from cmjax.core.circuit import Circuit
from cmjax.core.queries.posteriors import interval_probability
from cmjax.data import Schema
from cmjax.tables import answers
from cmjax.tables.conditions import step_of
from cmjax.tables.programs import ask
from cmjax.tables.rules.usual import Exact

_FEWEST_CELLS, _MOST_CELLS = 200, 600  # That are hidden in a column.
_MOST_IN_ALL = 8192
_FEWEST_ROWS, _ROWS_PER_VARIABLE = 1000, 30  # With fewer, the model knows the known cells too well.
# Standard errors of the coverage. The model has usually seen the hidden cells, and so covers them
# a little more often than it covers gaps.
_MARGIN = 2.0


def calibrated_tails(
    circuit: Circuit, schema: Schema, x: Exact, tested: Int[np.ndarray, " some"], tail: float
) -> Float[np.ndarray, " variables"]:
    """The mass to leave out on each side of each variable, which is at least `tail`.

    Known cells of the `tested` variables are hidden, one at a time. The tails then grow until the
    intervals miss as many of those as they are meant to.
    """
    tails, random = np.full(x.shape[1], tail), np.random.default_rng(0)
    if len(x) < max(_FEWEST_ROWS, _ROWS_PER_VARIABLE * x.shape[1]):
        return tails
    count = min(_MOST_CELLS, _MOST_IN_ALL // max(len(tested), 1))
    known = {v: np.flatnonzero(~np.isnan(x[:, v])) for v in tested[np.isnan(x[:, tested]).any(0)]}
    hidden = {v: random.permutation(rows)[:count] for v, rows in known.items()}
    hidden = {v: rows for v, rows in hidden.items() if len(rows) >= _FEWEST_CELLS}
    halves = np.array([step_of(column) / 2 for column in schema.columns])
    for variable, rows in hidden.items():
        depths = _depths(circuit, x[rows], variable, halves[variable])
        missed = 2 * tail - _MARGIN * np.sqrt(2 * tail * (1 - 2 * tail) / len(rows))
        tails[variable] = np.clip(np.quantile(depths, max(missed, 0), method="lower"), tail, 0.45)
    return tails


def _depths(circuit: Circuit, x: Exact, variable: int, half_step: float) -> np.ndarray:
    """For each row, the greatest tail with which the interval still holds the hidden cell."""
    is_hidden = np.arange(x.shape[1]) == variable

    def of_chunk(circuit: Circuit, rows: answers.Values) -> np.ndarray:
        gappy, far = np.where(is_hidden, np.nan, rows), np.full_like(rows, np.inf)
        below = interval_probability(circuit, gappy, -far, rows + np.float32(half_step))
        above = interval_probability(circuit, gappy, rows - np.float32(half_step), far)
        return np.minimum(below, above)[:, variable]

    return ask(of_chunk, circuit, x, size=answers.chunk_rows(circuit))
