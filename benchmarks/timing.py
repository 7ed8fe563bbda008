"""Clocks. Run nothing else on the machine while they are in use."""

import time
from collections.abc import Callable

import jax
import jax.numpy as jnp


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - began


def best_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The fastest of a few calls, after one that compiles."""
    jax.block_until_ready(work())
    return min(seconds(work) for _ in range(repeats))


def matrix_product_gflops(size: int = 2048) -> float:
    a = jax.random.normal(jax.random.key(0), (size, size))
    return 2 * size**3 / best_seconds(lambda: jnp.matmul(a, a, precision="highest"), 8) / 1e9
