"""What each shortcut for gaps gains over the general way that it stands beside.

`messages.dense` and `tilted_trees.connected_gaps` are those general ways, and answer everything.
"""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np

import cmjax
from benchmarks import records
from benchmarks.synthesis import parts_of
from cmjax.core.graphs.messages import pairs
from cmjax.core.graphs.tilted_trees import isolated_gaps
from cmjax.core.learning.pixels import banded_pixel_structure
from cmjax.core.tools import cpu
from cmjax.training.hiding import hide, hide_region


class Case(NamedTuple):
    """A query with its arguments, and what turns the shortcut off."""

    query: Callable[..., Any]
    circuit: cmjax.Circuit
    x: np.ndarray
    without: AbstractContextManager


def main() -> None:
    for strategy, make in CASES.items():
        case = make()
        record = {"with": seconds(case)}
        with case.without:
            record["without"] = seconds(case)
        records.write(f"gap-strategies.{strategy}", record)
        print(strategy, record, flush=True)


def seconds(case: Case) -> float:
    """The better of two calls, after one that compiles."""
    jax.clear_caches()
    times = []
    for _ in range(3):
        began = time.perf_counter()
        jax.block_until_ready(case.query(case.circuit, case.x))
        times.append(time.perf_counter() - began)
    return round(min(times[1:]), 3)


def circuit_of(structure: cmjax.Structure, x: np.ndarray, components: int) -> cmjax.Circuit:
    """With shared tables from the data and random tilts, so that posteriors are realistic."""
    theta = 0.3 * jax.random.normal(jax.random.key(0), (components, structure.outputs))
    log_weights = jnp.full(components, -np.log(components))
    latents = jnp.zeros((components, 0))
    return cmjax.Circuit(structure, log_weights, theta, structure.init(x), latents)


def only_dense() -> AbstractContextManager:
    return patch.object(pairs, "_either", lambda plain, fast, pays: plain)


def half_digits(query: Callable[..., Any]) -> Case:
    data, shape = cmjax.load_dataset("mnist"), (28, 28, 1)
    x = np.float32(data.train[:4000])
    circuit = circuit_of(banded_pixel_structure(x, shape), x, 128)
    return Case(query, circuit, hide_region(x[:32], "bottom", shape), only_dense())


def table_with_gaps() -> Case:
    def none_alone(forest: Any, tiles: Any, evidence: Any, alone: Any) -> tuple[int, Any]:
        return 0, jnp.zeros_like(alone)

    data = cmjax.load_dataset(parts_of("beijing", 0).train)
    support = [column.states for column in data.schema.columns]
    circuit = circuit_of(cmjax.learn_structure(data.train, support, bins=64), data.train, 2048)
    without = patch.object(isolated_gaps, "sum_out", none_alone)
    return Case(cmjax.log_likelihood, circuit, hide(data.train[:4096], 0.1, None, 0), without)


CASES = {
    "deduplicated": lambda: half_digits(cmjax.log_likelihood),
    "pruned": lambda: half_digits(cmjax.posterior)._replace(
        without=patch.object(cpu, "FEWEST_TO_PRUNE", np.inf)
    ),
    "isolated": table_with_gaps,
}

if __name__ == "__main__":
    main()
