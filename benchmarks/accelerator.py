"""Check and time the training step and every query on whatever device JAX finds.

python -m benchmarks.accelerator

The data is made up, so nothing is downloaded. Each answer is compared with that of a second
process, which computes in float64 on the CPU. The exit status is 1 if any is too far off.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax

import cmjax
from benchmarks.timing import matrix_product_gflops, seconds
from cmjax.core.graphs.graph_learning import bands
from cmjax.core.parts import Bernoulli

CHECKED_ROWS, POINTS, LATENTS, GAPS = 32, 1024, 2, 0.2
TOLERANCE = 1e-3  # Of an answer's size, or of 1. A product in bfloat16 is ten times that off.
MOST_STANDARD_ERRORS = 6
KEY = jax.random.key(0)


class Case(NamedTuple):
    model: cmjax.Model
    circuit: cmjax.Circuit
    complete: np.ndarray
    with_gaps: np.ndarray


def main() -> None:
    device = jax.local_devices()[0]
    rows, size = (128, 2048) if device.platform == "cpu" else (8192, 8192)
    print(f"JAX {jax.__version__}, on one {device.device_kind} of {jax.local_device_count()}.")
    print("Compiling, and computing the answers in float64 on the CPU ...", flush=True)
    with ThreadPoolExecutor(1) as background:
        in_float64, cases = background.submit(_truths), dict(_cases(rows))
        answers = _answers(cases)
        truths = in_float64.result()
    print(f"Matrix products in full float32: {matrix_product_gflops(size):,.0f} GFLOP/s")
    print(f"Rates are in millions of pairs of a row and a point a second ({rows} x {POINTS}).")
    failures = 0
    for name, case in cases.items():
        print(f"\n{name}")
        for query, work in _queries(case).items():
            error = _error(answers[f"{name}: {query}"], truths[f"{name}: {query}"])
            failures += _print(query, work, rows, error <= TOLERANCE, f"error {error:.0e}")
        for query, (work, errors) in _draws(case, truths[f"{name}: posterior"]).items():
            off = f"{errors:.1f} standard errors"
            failures += _print(query, work, rows, errors <= MOST_STANDARD_ERRORS, off)
    print(f"\n{failures or 'None'} of the answers are too far off.")
    sys.exit(bool(failures))


def save_truths(path: str) -> None:
    """What the second process does."""
    cases = dict(_cases(CHECKED_ROWS))  # They are made in float32, as on the device.
    with jax.enable_x64():
        np.savez(path, **_answers(jax.tree.map(_in_float64, cases)))


def _answers(cases: Mapping[str, Case]) -> dict[str, Any]:
    return {
        f"{name}: {query}": np.asarray(work()[:CHECKED_ROWS], float)
        for name, case in cases.items()
        for query, work in _queries(case).items()
    }


def _truths() -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "truths.npz")
        code = f"from benchmarks.accelerator import save_truths; save_truths({str(path)!r})"
        on_cpu = os.environ | {"JAX_PLATFORMS": "cpu", "CMJAX_DEVICE_GB": "1"}
        subprocess.run([sys.executable, "-c", code], env=on_cpu, check=True)
        with np.load(path) as saved:
            return dict(saved)


def _cases(rows: int) -> Iterator[tuple[str, Case]]:
    """One for each fast path: matrix products, look-ups, and tilted tables."""
    random = np.random.default_rng(0)
    bits = np.float32(random.random((8192, 64)).cumsum(1) % 2 < 1)
    hidden = random.normal(size=(8192, 1)) + random.normal(size=(8192, 10))
    table = np.float32(np.c_[hidden[:, :3] > 0, hidden[:, 3].round().clip(0, 3), hidden[:, 4:]])
    banded = Bernoulli(tuple(range(64)), bands((8, 8, 1), 4, upright=True), tilted=True)
    structures = {
        "A tree of 64 bits": (cmjax.learn_structure(bits, 2, kind="chow-liu"), bits),
        "An image of 8 x 8 bits, in bands of width 4": (cmjax.Structure((banded,)), bits),
        "A table of 4 labels and 6 numbers": (
            cmjax.learn_structure(table, [2, 2, 2, 4, *[0] * 6], bins=16),
            table,
        ),
    }
    for name, (structure, x) in structures.items():
        model = cmjax.init_model(KEY, structure, x, decoder=nn.Dense, latent_dim=LATENTS)
        weights = jax.tree.map(lambda a: np.float32(random.normal(0, 0.5, a.shape)), model.params)
        model = model.replace(params=weights)
        circuit = cmjax.to_circuit(model, cmjax.gauss_hermite(KEY, POINTS, LATENTS))
        with_gaps = np.where(random.random(x.shape) < GAPS, np.nan, x)
        yield name, Case(model, circuit, *(jnp.asarray(each[:rows]) for each in (x, with_gaps)))


def _queries(case: Case) -> dict[str, Callable[[], Any]]:
    """Each gives an array with a row for each row, or for the step, one vector."""
    circuit, complete, x = case.circuit, case.complete, case.with_gaps
    # The step sees the checked rows again and again, so that its mean loss is theirs.
    batch = jnp.tile(complete[:CHECKED_ROWS], (len(x) // CHECKED_ROWS, 1))
    return {
        "train_step": partial(_step, case.model, batch),
        "log_likelihood": partial(cmjax.log_likelihood, circuit, complete),
        "log_likelihood with gaps": partial(cmjax.log_likelihood, circuit, x),
        "conditional_log_likelihood": partial(
            cmjax.conditional_log_likelihood, circuit, complete, x
        ),
        "component_posterior": partial(cmjax.component_posterior, circuit, x),
        "embed": partial(cmjax.embed, circuit, x),
        "posterior": lambda: cmjax.posterior(circuit, x).mean,
        "joint_posterior": partial(cmjax.joint_posterior, circuit, x, [0, 1]),
        "quantiles": partial(cmjax.quantiles, circuit, x, np.array([0.3])),
        "interval_probability": partial(cmjax.interval_probability, circuit, x, 0.5, 1.5),
        # Two rows can be all but equally probable, so their probabilities are compared.
        "most_probable": lambda: cmjax.log_likelihood(circuit, cmjax.most_probable(circuit, x)),
    }


@jax.jit
def _step(model: cmjax.Model, batch: jax.Array) -> jax.Array:
    """The loss and the change of the decoder's weights, as one row."""
    objective = cmjax.Integration(points=POINTS, rule=cmjax.gauss_hermite, complete=True)
    optimizer = optax.sgd(1.0)
    state = cmjax.init_state(model, optimizer)
    state, loss = cmjax.train_step(state, KEY, batch, objective=objective, optimizer=optimizer)
    changes = jax.tree.leaves(jax.tree.map(jnp.subtract, state.params.params, model.params))
    return jnp.concatenate([loss[None], *map(jnp.ravel, changes)])[None]


def _draws(case: Case, means: np.ndarray) -> dict[str, tuple[Callable[[], Any], float]]:
    """Draws differ by precision, so their means are compared with the exact ones."""
    circuit, rows = case.circuit, len(case.complete)
    repeated = jnp.tile(case.with_gaps[:1], (rows, 1))
    nothing = jnp.full_like(case.with_gaps, jnp.nan)
    works = {
        "sample_conditional": (partial(cmjax.sample_conditional, circuit, repeated, KEY), means[0]),
        "sample": (
            partial(cmjax.sample, circuit, KEY, rows),
            cmjax.posterior(circuit, nothing).mean[0],
        ),
    }
    found = {}
    for name, (work, mean) in works.items():
        drawn = np.asarray(work(), float)
        error = (drawn.std(0) + rows**-0.5) / rows**0.5  # A rare value may not be drawn at all.
        found[name] = work, float(np.max(abs(drawn.mean(0) - mean) / error))
    return found


def _error(found: np.ndarray, truth: np.ndarray) -> float:
    """NaN where only one of them is a number."""
    is_same = (found == truth) | (np.isnan(found) & np.isnan(truth))
    return float(np.where(is_same, 0, abs(found - truth) / np.maximum(abs(truth), 1)).max())


def _in_float64(array: Any) -> Any:
    return jnp.asarray(array, jnp.float64) if array.dtype == np.float32 else array


def _print(query: str, work: Callable[[], Any], rows: int, is_right: bool, check: str) -> bool:
    rate = rows * POINTS / min(seconds(work), seconds(work)) / 1e6
    print(f"  {query:28}{rate:12,.2f}   {check}{'' if is_right else '   WRONG'}", flush=True)
    return not is_right


if __name__ == "__main__":
    main()
