"""Tools for loops whose length follows the data, such as one step for each gap."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import custom_vjp_primal_tree_values
from jaxtyping import Array, ArrayLike, Bool, Int

Index = Int[ArrayLike, ""]
Sum = TypeVar("Sum", Array, None)  # None stands for a sum that nobody asked for.


def pack(wanted: Bool[Array, "lists size"]) -> tuple[Int[Array, "lists size"], Int[Array, " _"]]:
    """Where each list is true, in order and padded with `size`, and how often it is."""
    size = wanted.shape[1]
    return jnp.where(wanted, jnp.arange(size)[None], size).sort(1, stable=False), wanted.sum(1)


def take(array: ArrayLike, index: Index) -> Array:
    return jax.lax.dynamic_index_in_dim(
        jnp.asarray(array), index, keepdims=False, allow_negative_indices=False
    )


def put(array: Array, index: Index, value: Array) -> Array:
    return jax.lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


def add(total: Sum, index: Index, value: Array) -> Sum:
    return None if total is None else put(total, index, take(total, index) + value)


def with_derivatives_of(plain: Callable[..., Array], fast: Callable[..., Array]) -> Callable:
    """`fast`, except that under differentiation `plain`, which gives the same, takes its place."""
    function = jax.custom_vjp(fast)
    function.defvjp(partial(jax.vjp, plain), lambda pull_back, weights: pull_back(weights))
    return function


def with_gradient(
    value: Callable[[Any, Any], Array], gradient: Callable[[Any, Any, Array, Any], Any]
) -> Callable[[Any, Any], Array]:
    """Give `value(plan, inputs)` reverse-mode derivatives, which JAX lacks for such loops.

    `gradient(plan, inputs, weights, sums)` adds the gradient of `weights . value` to `sums`, which
    is like `inputs` but has None where no derivative is wanted. `plan` is not differentiated.
    """

    def forward(plan: Any, inputs: Any) -> tuple[Array, tuple]:
        sums = jax.tree.map(lambda a: jnp.zeros_like(a.value) if a.perturbed else None, inputs)
        plan, inputs = custom_vjp_primal_tree_values((plan, inputs))
        return function(plan, inputs), (plan, inputs, sums)

    def backward(saved: tuple, weights: Array) -> tuple[None, Any]:
        plan, inputs, sums = saved
        return None, derivative(plan, inputs, weights, sums)

    def second_backward(saved: tuple, direction: Any) -> tuple[None, Any, Array, None]:
        """A Hessian is symmetric, so forward mode gives its product from either side."""
        plan, inputs, weights, _ = saved
        zeros = jax.tree.map(jnp.zeros_like, inputs)
        direction = jax.tree.map(lambda zero, d: zero if d is None else d, zeros, direction)
        along = partial(jax.jvp, primals=(inputs,), tangents=(direction,))
        of_inputs = along(lambda moved: gradient(plan, moved, weights, zeros))[1]
        return None, of_inputs, along(partial(value, plan))[1], None

    function, derivative = jax.custom_vjp(value), jax.custom_vjp(gradient)
    function.defvjp(forward, backward, symbolic_zeros=True)
    derivative.defvjp(lambda *saved: (derivative(*saved), saved), second_backward)
    return function
