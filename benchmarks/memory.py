"""Peak memory of queries at 16,384 components, each in a process of its own (Linux only)."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import jax
import numpy as np

import cmjax
from benchmarks import records
from benchmarks.synthetic import bits, random_circuit, random_rows
from benchmarks.timing import gigabytes
from cmjax.core.decoders import ConvDecoder

COMPONENTS = 2**14
QUERIES: dict[str, Callable] = {
    "log_likelihood": cmjax.log_likelihood,
    "posterior": cmjax.posterior,
    "most_probable": cmjax.most_probable,
    "sample_conditional": lambda circuit, x: cmjax.sample_conditional(
        circuit, x, jax.random.key(0)
    ),
    "embed": cmjax.embed,
}


def all_queries(rows: int, variables: int, chain: bool) -> None:
    circuit = random_circuit(bits(variables, chain=chain), COMPONENTS)
    for query in QUERIES.values():
        jax.block_until_ready(query(circuit, random_rows(rows, variables)))


def streamed_images() -> None:
    """The paper's image model, whose whole circuit would take 13 GB."""
    x = np.random.default_rng(0).integers(0, 256, (256, 784), np.uint8)
    structure = cmjax.learn_pixel_structure(x, (28, 28, 1), leaf="categorical")
    decoder = partial(ConvDecoder, height=28, width=28)
    model = cmjax.init_model(jax.random.key(0), structure, x, decoder=decoder, latent_dim=16)
    cmjax.evaluate(model, x, points=COMPONENTS, shifts=1)


def peak_gigabytes(work: Callable[[], None]) -> float:
    work()
    return gigabytes(os.getpid(), "VmHWM")


def main() -> None:
    cases = {
        "factorized, 16 variables, 4,000 rows": partial(all_queries, 4000, 16, False),
        "factorized, 16 variables, 40,000 rows": partial(all_queries, 40_000, 16, False),
        "tree, 1,556 variables, 32 rows": partial(all_queries, 32, 1556, True),
        "evaluating the paper's image model, 256 rows": streamed_images,
    }
    found = {}
    for name, work in cases.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            found[name] = process.submit(peak_gigabytes, work).result()
        print(name, found[name], flush=True)
    records.write("memory", {"gigabytes": found})


if __name__ == "__main__":
    main()
