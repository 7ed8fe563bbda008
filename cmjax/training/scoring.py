"""Running queries over host arrays of any length, on all local devices."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import Float, PRNGKeyArray, Shaped

from cmjax.core.blend import AnyStructure
from cmjax.core.circuit import Circuit
from cmjax.core.integration.rules import Points
from cmjax.core.model import Model, by_structure, placed, to_circuit
from cmjax.core.queries.likelihood import log_likelihood
from cmjax.core.tools import cpu
from cmjax.core.tools.blocks import budget, power_of_two_below

T = TypeVar("T")
Data = Shaped[np.ndarray, "rows variables"]
Scores = Float[np.ndarray, " rows"]

_CAPPED_ROWS = 0.02  # More resist more wild numbers, and hide more real overfitting.


def in_chunks(
    query: Callable[..., T],
    circuit: Circuit,
    x: Data,
    *,
    size: int | None = None,
    key: PRNGKeyArray | None = None,
) -> T:
    """Apply a query to chunks of rows, and join the results as NumPy arrays.

    Chunks are padded to `size`, or by default to one of a few sizes, so that a new number of rows
    seldom means a new compilation. With a `key`, the query gets one of its own for each chunk.
    """
    devices, size = jax.local_devices(), size or chunk_size(x)
    starts = range(0, max(len(x), 1), size)

    def on_device(index: int) -> list[T]:
        own = jax.device_put(circuit, devices[index] if index else None)
        results = []
        for start in starts[index :: len(devices)]:
            chunk = x[start : start + size]
            padded = np.zeros((size, x.shape[1]), np.float32)
            padded[: len(chunk)] = chunk
            keys = [] if key is None else [jax.random.fold_in(key, start)]
            results.append(_first_rows(query(own, padded, *keys), len(chunk)))
        return results

    if len(devices) == 1 or len(starts) == 1:
        results = on_device(0)
    else:
        with ThreadPoolExecutor(len(devices)) as pool:
            shares = list(pool.map(on_device, range(min(len(devices), len(starts)))))
        results = [shares[i % len(devices)][i // len(devices)] for i in range(len(starts))]
    return jax.tree.map(lambda *chunks: np.concatenate(chunks), *results)


def chunk_size(x: Data) -> int:
    """The rows in each of its chunks, by default."""
    most = min(cpu.caps().rows_in_a_call, max(1, budget() // x.shape[1]))
    return rounded_up(len(x) / max(jax.local_device_count(), -(-len(x) // most)))


def rounded_up(rows: float, per_doubling: int = 4) -> int:
    """The next of 64, 80, 96, 112, 128, 160, ..., or of as many more sizes."""
    step = 1 << max(int(rows).bit_length() - per_doubling.bit_length(), 4)
    return max(64, int(-(-rows // step)) * step)


def circuit_scores(circuit: Circuit, x: Data) -> Scores:
    """Each row's log-likelihood."""
    return np.asarray(in_chunks(log_likelihood, circuit, x), np.float64)


def model_scores(model: Model, points: Points, x: Data) -> Scores:
    """Each row's log-likelihood under all the points, without holding their whole circuit."""
    total = np.full(len(x), -np.inf)
    for piece in _pieces(model, points):
        share = np.logaddexp.reduce(np.asarray(piece.log_weights, np.float64))
        total = np.logaddexp(total, circuit_scores(piece, x) + share)
    return total if is_complete(x) else np.where(np.isnan(x).all(1), 0.0, total)


def validation_score(structure: AnyStructure, scores: Scores) -> float:
    """The mean. One wild number can outweigh all other rows, so there the worst are capped."""
    if ((structure.support == 0) & ~structure.dequantized).any():
        scores = np.maximum(scores, np.quantile(scores, _CAPPED_ROWS, method="higher"))
    return float(scores.mean())


def dequantized(structure: AnyStructure, x: Data, seed: int = 0) -> Data:
    """`x` as it is scored: with seeded noise where Normal leaves model integers."""
    if not structure.dequantized.any():
        return x
    return np.asarray(structure.dequantize(jax.random.key(seed), jax.numpy.asarray(x)))


def is_complete(x: Data) -> bool:
    # The minimum propagates NaN without a mask the size of the data.
    return x.dtype.kind != "f" or not np.isnan(x.min(initial=0))


def _pieces(model: Model, points: Points) -> Iterator[Circuit]:
    size = power_of_two_below(4 * budget() // model.structure.outputs)
    if len(points.z) <= size:
        yield to_circuit(model, points)
        return
    for member, own in by_structure(model, jax.device_get(placed(model, points))):
        for start in range(0, len(own.z), size):
            yield to_circuit(member, Points(*(array[start : start + size] for array in own)))


def _first_rows(result: T, rows: int) -> T:
    return jax.tree.map(lambda array: np.asarray(array)[:rows], result)
