"""Arrays that come from counting the data, and that training must never change."""

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike


@jax.tree_util.register_static
class Fixed:
    """An array as a subtree without leaves, so that no gradient and no optimizer can reach it.

    `stop_gradient` would not be enough: weight decay shrinks every leaf, and a table of
    log-probabilities then no longer sums to one. Under `jit` it is a constant. Read it with
    `on_device` or `np.asarray`.
    """

    def __init__(self, array: ArrayLike) -> None:
        self._array = np.array(array, order="C")
        self._array.flags.writeable = False
        self._key = self.shape, self._array.dtype, hashlib.sha256(self._array.tobytes()).digest()

    @property
    def shape(self) -> tuple[int, ...]:
        return self._array.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self._array, dtype, copy=copy)

    def __getitem__(self, index: Any) -> np.ndarray:
        return self._array[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixed) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[type, tuple[np.ndarray]]:
        return Fixed, (self._array,)

    def __repr__(self) -> str:
        return f"Fixed({self._array.dtype}{list(self.shape)})"


def is_fixed(node: object) -> bool:
    return isinstance(node, Fixed)


def on_device(array: Fixed | ArrayLike) -> Array:
    """In the float type that JAX is set to use."""
    return jnp.asarray(np.asarray(array) if isinstance(array, Fixed) else array, float)
