"""Queries on tables, in their own column names, labels and units."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cmjax.core.blocks import BUDGET, power_of_two_below
from cmjax.core.circuit import Circuit
from cmjax.core.mixing import pooled_posterior
from cmjax.core.model import Model
from cmjax.core.parts.base import Rows
from cmjax.core.posteriors import interval_probability, posterior, quantiles
from cmjax.core.sampling import most_probable, sample, sample_conditional
from cmjax.data import Encoded, Schema
from cmjax.errors import CmjaxError
from cmjax.names import Fill
from cmjax.training.scoring import Scores, circuit_scores, dequantized, in_chunks

Values = Float[np.ndarray, "rows variables"]
Mask = Bool[Array, " variables"]

_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_ROWS = 256


def row_scores(circuit: Circuit, rows: Encoded) -> Scores:
    """Log-likelihoods. An unseen label counts as half as likely as the least likely known one."""
    values, strange = rows.values.copy(), rows.unseen.any(1)
    if strange.any():
        least = in_chunks(_least_likely, circuit, values[strange], size=_chunk_rows(circuit))
        values[rows.unseen] = least[rows.unseen[strange]]
    scores = circuit_scores(circuit, dequantized(circuit.structure, values))
    return scores - math.log(2) * rows.unseen.sum(1)


def best_fills(circuit: Circuit, schema: Schema, x: Values, fill: Fill = "mean") -> Values:
    """Each gap's posterior mean, or likeliest label; or else the most probable completion."""
    if fill == "most-probable":
        return _in_gaps(most_probable, circuit, x)
    guesses = _in_gaps(partial(_best_guess, **_column_masks(schema)), circuit, x)
    # An outlier elsewhere in the row would otherwise be extrapolated from.
    low, high = np.transpose([np.subtract(c.usual_range, c.origin) for c in schema.columns])
    return np.where(np.isnan(x), guesses.clip(low, high), x)


def drawn_fills(circuit: Circuit, x: Values, key: PRNGKeyArray) -> Values:
    return _in_gaps(sample_conditional, circuit, x, key)


def uncertainties(circuit: Circuit, schema: Schema, x: Values) -> Values:
    """Each gap's posterior standard deviation, or the chance that its filled label is wrong."""
    return np.where(np.isnan(x), _in_gaps(partial(_doubt, **_column_masks(schema)), circuit, x), 0)


def gap_quantiles(circuit: Circuit, x: Values, level: float) -> Values:
    return _in_gaps(lambda c, rows: quantiles(c, rows, np.array([level]))[..., 0], circuit, x)


def sample_chunks(
    model: Circuit | Model, key: PRNGKeyArray, rows: int, given: Values | None, means: bool = False
) -> Iterator[Values]:
    """Draw rows a chunk at a time, all conditioned on the one row `given` if there is one."""
    size = min(rows, 16384, max(1, BUDGET // model.structure.variables))
    for start in range(0, rows, size):
        own = jax.random.fold_in(key, start)
        drawn = sample(model, own, size, means=means, given=None if given is None else given[0])
        yield np.asarray(drawn)[: rows - start]


def parse_given(schema: Schema, pairs: Sequence[str]) -> Values:
    """One encoded row from `COLUMN=VALUE` pairs. Names and values may hold `=` themselves."""
    row = np.full((1, len(schema.columns)), np.nan, np.float32)
    for pair in pairs:
        if "=" not in pair:
            raise CmjaxError(f"--given takes COLUMN=VALUE, not {pair!r}.")
        named = [name for name in schema.names if pair.startswith(f"{name}=")]
        name = max(named, key=len, default=pair.partition("=")[0])
        index = schema.index(name)
        if not np.isnan(row[0, index]):
            raise CmjaxError(f"--given names the column {name!r} twice. Give it one value.")
        row[0, index] = schema.columns[index].encode_value(pair[len(name) + 1 :])
    return row


def describe_target(
    circuit: Circuit,
    schema: Schema,
    target: str,
    given: Values,
    between: tuple[float, float] | None,
) -> dict[str, Any]:
    """One column's posterior, as JSON values."""
    index = schema.index(target)
    column = schema.columns[index]
    probabilities, mean, variance = jax.device_get(posterior(circuit, given[0], targets=[index]))
    answer: dict[str, Any] = {"target": column.name}
    if circuit.structure.support[index]:
        labels = column.labels or map(str, range(column.states))
        answer["probabilities"] = dict(zip(labels, probabilities[0].tolist(), strict=True))
    else:
        found = np.asarray(quantiles(circuit, given[0], np.array(_LEVELS))[index])
        answer["mean"] = float(mean[0]) + column.origin
        answer["standard_deviation"] = math.sqrt(variance[0])
        decoded = column.decode_numbers(found).tolist()
        answer["quantiles"] = dict(zip(map(str, _LEVELS), decoded, strict=True))
    if between is not None:
        if column.labels or not between[0] <= between[1]:
            raise CmjaxError("--between takes LOW and then HIGH, for a numeric --target.")
        bounds = np.array(between)
        if column.kind == "integer":  # A whole number stands for the unit cell around it.
            bounds = np.floor(bounds) + 0.5
        if column.nonnegative:  # What lies below zero is decoded as zero.
            bounds[bounds < 0] = -np.inf
        inside = interval_probability(circuit, given[0], *(bounds - column.origin))
        answer["interval_probability"] = float(inside[index])
    return answer


def _in_gaps(
    query: Callable[..., Rows], circuit: Circuit, x: Values, key: PRNGKeyArray | None = None
) -> Values:
    """`x` with the query's answers in its gaps.

    Chunks have one size, so a row alone meets the same arithmetic as in a large batch.
    """
    result, gaps = x.copy(), np.isnan(x)
    if (incomplete := gaps.any(1)).any():
        answers = in_chunks(query, circuit, x[incomplete], size=_chunk_rows(circuit), key=key)
        result[gaps] = answers[gaps[incomplete]]
    return result


def _chunk_rows(circuit: Circuit) -> int:
    """Few enough that padding a short input costs little."""
    cells = circuit.structure.variables * max(int(circuit.structure.support.max()), 1)
    return min(_MOST_ROWS, power_of_two_below(BUDGET // cells))


def _column_masks(schema: Schema) -> dict[str, Bool[np.ndarray, " variables"]]:
    return {
        "labelled": np.array([bool(column.labels) for column in schema.columns]),
        "ordered": np.array([column.has_number_labels for column in schema.columns]),
    }


def _chosen_states(probabilities: Float[Array, "rows variables states"], ordered: Mask) -> Rows:
    """The likeliest label. Among numbers such as ratings it is the median, which errs by less."""
    median = (probabilities.cumsum(2) >= 0.5).argmax(2)
    return jnp.where(ordered, median, probabilities.argmax(2))


@jax.jit
def _best_guess(circuit: Circuit, x: Rows, labelled: Mask, ordered: Mask) -> Rows:
    probabilities, mean, _ = pooled_posterior(circuit, x)
    if not probabilities.size:
        return mean
    return jnp.where(labelled, _chosen_states(probabilities, ordered), mean)


@jax.jit
def _doubt(circuit: Circuit, x: Rows, labelled: Mask, ordered: Mask) -> Rows:
    probabilities, _, variance = posterior(circuit, x)
    if not probabilities.size:
        return jnp.sqrt(variance)
    filled = _chosen_states(pooled_posterior(circuit, x).probabilities, ordered)
    right = jnp.take_along_axis(probabilities, filled[..., None], 2)
    return jnp.where(labelled, 1 - right[..., 0], jnp.sqrt(variance)).clip(0)


@jax.jit
def _least_likely(circuit: Circuit, x: Rows) -> Rows:
    probabilities, mean, _ = posterior(circuit, x)
    if not probabilities.size:
        return mean
    real = np.arange(probabilities.shape[2]) < circuit.structure.support[:, None]
    return jnp.where(real.any(1), jnp.where(real, probabilities, jnp.inf).argmin(2), mean)
