"""Clocks and memory gauges. Run nothing else on the machine while they are in use."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp


class Cost(NamedTuple):
    """A command's wall time, and the peak of its own memory, which leaves out mapped files."""

    seconds: float
    gigabytes: float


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


def gigabytes(process: int, gauge: str) -> float:
    """One of Linux's gauges of a process's memory, or 0 if it has ended."""
    found = re.findall(rf"{gauge}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())
    return int(found[0]) * 1024 / 1e9 if found else 0.0


def command_cost(*arguments: object) -> Cost:
    """Run `cmjax` as a process of its own, with an empty compilation cache."""
    command = [sys.executable, "-m", "cmjax", *map(str, arguments)]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        began, peak = time.perf_counter(), 0.0
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)
        while process.poll() is None:
            peak = max(peak, gigabytes(process.pid, "RssAnon"))
            time.sleep(0.01)
        cost = Cost(time.perf_counter() - began, peak)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return cost
