"""Queries on tables, in their own column names, labels and units."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int, PRNGKeyArray

from cmjax.core.circuit import Circuit
from cmjax.core.model import Model
from cmjax.core.parts.base import Rows
from cmjax.core.queries.likelihood import log_likelihood
from cmjax.core.queries.posteriors import (
    interval_probability,
    posterior,
    quantile_of_each,
    quantiles,
)
from cmjax.core.queries.sampling import most_probable, sample, sample_conditional
from cmjax.core.tools import cpu, keys
from cmjax.core.tools.blocks import budget, power_of_two_below
from cmjax.data import Encoded, Schema
from cmjax.data.notices import listing, notify
from cmjax.data.schema.kinds.date import DateColumn
from cmjax.errors import CmjaxError
from cmjax.names import Fill
from cmjax.rarity import COMMON
from cmjax.tables.conditions import (
    Condition,
    Conditions,
    Intervals,
    Query,
    Values,
    as_query,
    step_of,
    texts_of,
)
from cmjax.tables.programs import ask
from cmjax.training.scoring import Scores, circuit_scores, dequantized

_QUANTILE_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
_CONFLICT = 20  # How many times rarer together than apart conditions must be for a warning.


def row_scores(circuit: Circuit, rows: Encoded) -> Scores:
    """Log-likelihoods. An unseen label counts as half as likely as the least likely known one."""
    scores = circuit_scores(
        circuit, dequantized(circuit.structure, with_least_likely(circuit, rows))
    )
    return scores - math.log(2) * rows.unseen.sum(1)


def with_least_likely(circuit: Circuit, rows: Encoded) -> Values:
    """The least likely label in place of each unseen one, and the mean for what is no number."""
    values, has_unseen = rows.values.copy(), rows.unseen.any(1)
    if has_unseen.any():
        least = ask(_least_likely, circuit, values[has_unseen], size=chunk_rows(circuit))
        values[rows.unseen] = least[rows.unseen[has_unseen]]
    return values


def likeliest_fills(circuit: Circuit, x: Values) -> Values:
    """The mode of each row's likeliest component, as in the paper. The mixture's costs far more."""
    return _in_gaps(partial(most_probable, candidates=1), circuit, x)


def best_fills(circuit: Circuit, schema: Schema, x: Values, fill: Fill = "mean") -> Values:
    """Each gap's posterior mean, or likeliest label; or else the most probable completion."""
    if fill == "most-probable":
        return likeliest_fills(circuit, x)
    guesses = _in_gaps(partial(_best_guess, schema), circuit, x)
    # An outlier elsewhere in the row would otherwise be extrapolated from.
    low, high = np.transpose([np.subtract(c.usual_range, c.origin) for c in schema.columns])
    return np.where(np.isnan(x), guesses.clip(low, high), x)


def label_rates(circuit: Circuit) -> Float[np.ndarray, "variables states"]:
    """The marginal probability of each state of each variable."""
    blank = np.full((1, circuit.structure.variables), np.nan, np.float32)
    probabilities, _, _ = ask(_posterior, circuit, blank, size=chunk_rows(circuit))
    return probabilities[0]


def posteriors(circuit: Circuit, x: Values) -> tuple[np.ndarray, Values, Values]:
    """Each variable's probabilities of its states, its mean and its variance."""
    return ask(_posterior, circuit, x, size=chunk_rows(circuit))


def drawn_fills(circuit: Circuit, x: Values, key: PRNGKeyArray) -> Values:
    return _in_gaps(sample_conditional, circuit, x, key)


def uncertainties(circuit: Circuit, schema: Schema, x: Values) -> Values:
    """Each gap's posterior standard deviation, or the chance that its filled label is wrong."""
    return np.where(np.isnan(x), _in_gaps(partial(_uncertainty, schema), circuit, x), 0)


def gap_quantiles(circuit: Circuit, x: Values, levels: Float[np.ndarray, " variables"]) -> Values:
    return _in_gaps(partial(quantile_of_each, levels=levels), circuit, x)


def sample_chunks(
    model: Circuit | Model,
    key: PRNGKeyArray,
    rows: int,
    given: Query | None,
    means: bool = False,
) -> Iterator[Values]:
    """Draw rows a chunk at a time, all of which meet the conditions if there are any."""
    size = min(rows, cpu.caps().rows_in_a_call, max(1, budget() // model.structure.variables))
    asked: dict[str, Any] = {"given": given.row, "where": given.where} if given else {}
    for start in range(0, rows, size):
        drawn = np.asarray(sample(model, keys.fold_in(key, start), size, means=means, **asked))
        yield (given.mended(drawn) if given else drawn)[: rows - start]


def describe_conditions(circuit: Circuit, schema: Schema, given: Conditions) -> dict[str, Any]:
    """The probability that a row meets the conditions, as JSON values."""
    query = as_query(circuit, schema, given, observe_numbers=False)
    found = min(float(log_likelihood(circuit, query.row, where=query.where)), 0.0)
    return {"probability": math.exp(found), "log_probability": found}


def describe_target(
    circuit: Circuit,
    schema: Schema,
    target: str,
    given: Conditions,
    between: tuple[float, float] | None,
) -> dict[str, Any]:
    """One column's posterior, as JSON values."""
    index, (row, where, _) = schema.index(target), as_query(circuit, schema, given)
    column = schema.columns[index]
    found = posterior(circuit, row, targets=[index], where=where)
    probabilities, mean, variance = jax.device_get(found)
    answer: dict[str, Any] = {"target": column.name}
    if circuit.structure.support[index]:
        labels = column.labels or map(str, range(column.states))
        answer["probabilities"] = dict(zip(labels, probabilities[0].tolist(), strict=True))
    else:
        levels = np.asarray(quantiles(circuit, row, np.array(_QUANTILE_LEVELS), where=where)[index])
        if isinstance(column, DateColumn):
            answer["mean"], decoded = column.spelled(mean)[0], column.spelled(levels)
        else:
            answer["mean"], decoded = float(mean[0]) + column.origin, column.decode_numbers(levels)
            answer["standard_deviation"] = math.sqrt(variance[0])
        answer["quantiles"] = dict(zip(map(str, _QUANTILE_LEVELS), decoded.tolist(), strict=True))
    if between is not None:
        if column.labels or column.kind == "date" or not between[0] <= between[1]:
            raise CmjaxError(
                "--between takes LOW and then HIGH, for a numeric --target. For the probability "
                "of another range, leave out --target and name the range under --given."
            )
        bounds = np.array(between)
        if column.kind == "integer":  # A whole number stands for the unit cell around it.
            bounds = np.floor(bounds) + 0.5
        if column.nonnegative:  # What lies below zero is decoded as zero.
            bounds[bounds < 0] = -np.inf
        low, high = bounds - column.origin
        inside = interval_probability(circuit, row, low, high, where=where)
        answer["interval_probability"] = float(inside[index])
    return answer


def report_unlikely(
    circuit: Circuit, schema: Schema, given: Conditions, training_rows: int | None
) -> None:
    """Warn if the conditions are all but impossible, since an answer then rests on no rows."""
    if schema.image_shape:
        return
    if far := [each for each in given.values() if _is_far_out(each)]:
        texts, reason = far[0].texts, f"That is far outside the range of {far[0].column.name!r}"
    elif len(given) > 1 and (reason := _conflict(circuit, schema, given, training_rows)):
        texts = tuple(texts_of(given))
    else:
        return
    notify(
        f"The evidence {listing(texts)} is all but impossible. {reason}, so the answer is a guess. "
        "Check the conditions."
    )


def _is_far_out(condition: Condition) -> bool:
    """Whether it lies outside the column's usual range, by more than half the width of that."""
    column, (lows, highs) = condition.column, condition.intervals.T
    low, high = np.subtract(column.usual_range, column.origin)
    margin = (high - low + step_of(column)) / 2
    return not column.states and bool(((lows > high + margin) | (highs < low - margin)).all())


def _conflict(circuit: Circuit, schema: Schema, given: Conditions, rows: int | None) -> str:
    """Why the conditions hardly go together, or nothing. A number's unit cancels in the ratio."""
    row, where, _ = as_query(circuit, schema, given)
    observed = np.flatnonzero(~np.isnan(row))
    alone = np.where(observed[:, None] == np.arange(len(row)), row, np.nan)
    x = np.vstack([row, alone, np.full_like(row, np.nan)])
    # A range that is left out becomes the whole line, so that these calls share a program.
    free = {index: np.array([[-np.inf, np.inf]], np.float32) for index in where}

    def scores(ranges: dict[int, Intervals]) -> Scores:
        return np.asarray(log_likelihood(circuit, x, where=free | ranges), float)

    together = scores(where)[0]
    apart = scores({})[1:-1].sum() + sum(scores({index: where[index]})[-1] for index in where)
    # An exact number has a density, which counts no rows.
    is_counted = circuit.structure.support[observed].all()
    is_common = rows and is_counted and rows * math.exp(together) >= COMMON
    if is_common or apart - together < math.log(_CONFLICT):
        return ""
    is_vast = apart - together > math.log(1e6)
    times = "over a million" if is_vast else f"{math.exp(apart - together):,.0f}"
    return f"Its parts are {times} times rarer together than if they were independent"


def _in_gaps(
    query: Callable[..., Rows | Values],
    circuit: Circuit,
    x: Values,
    key: PRNGKeyArray | None = None,
) -> Values:
    """`x` with the query's answers in its gaps. Chunks have one size, and so one program."""
    result, gaps = x.copy(), np.isnan(x)
    if (incomplete := gaps.any(1)).any():
        answers = ask(query, circuit, x[incomplete], size=chunk_rows(circuit), key=key)
        result[gaps] = answers[gaps[incomplete]]
    return result


def chunk_rows(circuit: Circuit) -> int:
    """The rows to query at once: few enough that padding a short input costs little."""
    cells = circuit.structure.variables * max(int(circuit.structure.support.max()), 1)
    return min(cpu.caps().rows_of_a_table, power_of_two_below(budget() // cells))


def _chosen_states(
    probabilities: Float[np.ndarray, "rows variables states"], schema: Schema
) -> Int[np.ndarray, "rows variables"]:
    """The likeliest label. Among numbers such as ratings it is the one nearest to the mean."""
    nearest = np.rint(probabilities @ np.arange(probabilities.shape[2])).astype(int)
    ordered = [column.has_number_labels for column in schema.columns]
    return np.where(ordered, nearest, probabilities.argmax(2))


def _best_guess(schema: Schema, circuit: Circuit, x: Values) -> Values:
    probabilities, mean, _ = _posterior(circuit, x)
    if not any(_has_labels(schema)):
        return mean
    return np.where(_has_labels(schema), _chosen_states(probabilities, schema), mean)


def _uncertainty(schema: Schema, circuit: Circuit, x: Values) -> Values:
    probabilities, _, variance = _posterior(circuit, x)
    if not any(_has_labels(schema)):
        return np.sqrt(variance)
    right = np.take_along_axis(probabilities, _chosen_states(probabilities, schema)[..., None], 2)
    return np.where(_has_labels(schema), 1 - right[..., 0], np.sqrt(variance)).clip(0)


def _least_likely(circuit: Circuit, x: Values) -> Values:
    probabilities, mean, _ = _posterior(circuit, x)
    if not probabilities.size:
        return mean
    is_state = np.arange(probabilities.shape[2]) < circuit.structure.support[:, None]
    return np.where(is_state.any(1), np.where(is_state, probabilities, np.inf).argmin(2), mean)


def _posterior(circuit: Circuit, x: Values) -> tuple[np.ndarray, Values, Values]:
    """The posterior as NumPy arrays, so that all these answers share one compiled program."""
    return jax.device_get(posterior(circuit, x))


def _has_labels(schema: Schema) -> list[bool]:
    return [bool(column.labels) for column in schema.columns]
