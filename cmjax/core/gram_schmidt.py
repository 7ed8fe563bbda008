"""Conditioning many Normals, each with a covariance of its own, on the observed cells of one row.

Each is `z = U r` with a standard Normal `z`. The hidden entries of `r` that make `|z|` least are
their conditional mean, so this is least squares on those columns of `U`. Gram-Schmidt solves it
in one step per gap, and needs no LAPACK.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.lax import fori_loop
from jaxtyping import Array, Bool, Float

from cmjax.core import cpu
from cmjax.core.loops import Index, pack, put, take, with_derivatives_of

Roots = Float[Array, "columns columns components"]  # The columns of each `U`.
PerColumn = Float[Array, "columns components"]
Stacked = Float[Array, "2*columns components"]  # `U r` above `r`.


class Conditioned(NamedTuple):
    """What the observed cells say.

    Attributes:
        whitened, residual: `z` and `r`, with the hidden entries at their conditional mean.
        half_log_determinant: Of the hidden entries' precision.
        basis: One pair `(U v, v)` for each hidden entry, and then zeros. The `U v` are orthonormal,
            so the hidden entries vary as a sum of the `v` with standard Normal factors.
    """

    whitened: PerColumn
    residual: PerColumn
    half_log_determinant: Float[Array, " components"]
    basis: Float[Array, "columns 2*columns components"]

    @property
    def directions(self) -> Roots:
        return self.basis[:, len(self.residual) :]


def condition(roots: Roots, residual: PerColumn, hidden: Bool[Array, " columns"]) -> Conditioned:
    """`residual` is the row less each mean, and zero where it is hidden."""
    # Only a loop of a fixed length can be differentiated. Its extra steps meet zeros.
    solve = with_derivatives_of(partial(_solve, True), partial(_solve, False))
    return solve(roots, residual, hidden.astype(residual.dtype))


def precisions_given_the_rest(
    roots: Roots, found: Conditioned, hidden: Bool[Array, " columns"]
) -> PerColumn:
    """Of each observed entry given the other observed ones. Hidden entries get rounding errors."""

    def without(step: Index, precisions: PerColumn) -> PerColumn:
        return precisions - dot_columns(roots, take(found.basis, step)[: len(roots)]) ** 2

    return fori_loop(0, hidden.sum(), without, cpu.total(roots**2, axis=1))


def dot_columns(roots: Roots, vector: PerColumn) -> PerColumn:
    """`U^T vector`."""
    return cpu.total(roots * vector[None], axis=1)


def _solve(
    every_step: bool, roots: Roots, residual: PerColumn, hidden: Float[Array, " columns"]
) -> Conditioned:
    size, components = residual.shape
    (places,), (count,) = pack(hidden[None] > 0)

    def projected(vector: Stacked, unit: Stacked) -> Stacked:
        return vector - unit * cpu.total(unit[:size] * vector[:size], axis=0)[None]

    def add_gap(step: Index, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        basis, solution, logs = carry
        place, is_gap = take(places, step), step < count
        alone = jnp.broadcast_to((jnp.arange(size) == place)[:, None], residual.shape)
        vector = fori_loop(
            0,
            size if every_step else step,
            lambda earlier, vector: projected(vector, take(basis, earlier)),
            jnp.vstack([take(roots, place), alone]),
        )
        squares = jnp.where(is_gap, cpu.total(vector[:size] ** 2, axis=0), 1)
        unit = vector * (is_gap * jax.lax.rsqrt(squares))[None]
        return put(basis, step, unit), projected(solution, unit), logs + jnp.log(squares) / 2

    start = (
        jnp.zeros((size, 2 * size, components), residual.dtype),
        jnp.vstack([cpu.total(roots * residual[:, None], axis=0), residual]),
        jnp.zeros(components, residual.dtype),
    )
    basis, solution, logs = fori_loop(0, size if every_step else count, add_gap, start)
    return Conditioned(solution[:size], solution[size:], logs, basis)
