"""Running a query on a table with as little compiling as can be."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

import numpy as np
from jaxtyping import PRNGKeyArray

from cmjax.core.circuit import Circuit
from cmjax.core.structure import Structure
from cmjax.core.tools.cpu import Effort
from cmjax.core.tools.effort import compiling_with, effort_for, is_chosen
from cmjax.core.tools.numerics import LOG_ZERO
from cmjax.training.scoring import Data, in_chunks

T = TypeVar("T")

MOST_ROWS = 256  # In a chunk. More are faster on long tables, and pad short ones more.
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
    with effort_of(circuit, len(x)):
        return in_chunks(query, _in_common_shape(circuit), x, size=size, key=key)


def effort_of(circuit: Circuit, rows: int) -> AbstractContextManager[None]:
    """That for queries on so many rows. Within a larger job, they share that job's programs."""
    if is_chosen():
        return nullcontext()
    footprint = circuit.structure.footprint(complete=False)
    per_pair = circuit.structure.variables + footprint.pair + footprint.kept
    # Messages in a graph of labels are many small kernels, which gain nothing from more.
    most = Effort.LIGHT if footprint.kept and circuit.structure.support.all() else Effort.FULL
    return compiling_with(effort_for(max(rows, MOST_ROWS) * circuit.components * per_pair, most))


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
        shared=tuple(part.as_arguments(own) for part, own in pairs),
    )
