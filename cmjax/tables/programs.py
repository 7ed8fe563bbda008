"""Running a query on a table with as little compiling as can be."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np
from jaxtyping import PRNGKeyArray

from cmjax.core.circuit import Circuit
from cmjax.core.structure import Structure
from cmjax.core.tools import compiler, cpu
from cmjax.core.tools.numerics import LOG_ZERO
from cmjax.training.scoring import Data, in_chunks

T = TypeVar("T")


_BLOCK = 128  # Components. Queries take as many at once, so filling up the last block is free.
_MOST_COPIED = 2**22  # Parameters.


def ask(
    query: Callable[..., T],
    circuit: Circuit,
    x: Data,
    *,
    size: int | None = None,
    key: PRNGKeyArray | None = None,
) -> T:
    """As `in_chunks`. The circuit of another fold of the table then finds the same program."""
    with compiling_for(circuit, len(x)):
        return in_chunks(query, _in_common_shape(circuit), x, size=size, key=key)


def compiling_for(circuit: Circuit, rows: int) -> AbstractContextManager[None]:
    """For queries on so many rows. Within a larger job, they share that job's programs."""
    if compiler.is_chosen():
        return nullcontext()
    footprint = circuit.structure.footprint(complete=False)
    per_pair = circuit.structure.variables + footprint.pair + footprint.kept
    floats = max(rows, cpu.caps().rows_of_a_table) * circuit.components * per_pair
    passes_messages_of_labels = bool(footprint.kept and circuit.structure.support.all())
    return compiler.for_work(floats, small_kernels=passes_messages_of_labels)


def _in_common_shape(circuit: Circuit) -> Circuit:
    """With its fixed arrays as arguments, and filled up with components that have no weight."""
    if not isinstance(circuit.structure, Structure) or circuit.theta.size > _MOST_COPIED:
        return circuit
    pairs = zip(circuit.structure.parts, circuit.shared, strict=True)
    added = (0, -circuit.components % _BLOCK)
    return circuit.replace(
        log_weights=np.pad(circuit.log_weights, added, constant_values=LOG_ZERO),
        theta=np.pad(circuit.theta, (added, (0, 0)), "edge"),
        latents=np.pad(circuit.latents, (added, (0, 0))),
        shared=tuple(part.as_arguments(shared) for part, shared in pairs),
    )
