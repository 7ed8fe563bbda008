"""What is tuned for a CPU. On any other backend, each function here does the plain thing."""

from collections.abc import Callable
from enum import Enum, auto
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from cmjax.core.tools import meshes
from cmjax.core.tools.numerics import EXACT

T = TypeVar("T")

MEMORY_BYTES = 2**30  # What blocks are planned for. Larger ones gain nothing.

# Where one way to compute overtakes another. No other backend was measured, so all use these.
LARGEST_ONE_HOT = 12  # Longer tables are faster to look up than to multiply.
FEWEST_FOR_PRODUCT = 16  # Shorter sums are faster written out than as a matrix product.
FEWEST_PER_LOOKUP = 128  # Components. Shorter look-ups cost nearly as much.
LOOKUPS_AT_ONCE = 16  # In one kernel, which writes the scores only once for them all.
FEWEST_TO_PRUNE = 2048  # Floats of a pair's messages. Then it pays to pick a row's components.

_CACHE_FLOATS = 2**19  # 2 MB, about what one core's cache holds.
_VECTOR = 16  # Floats in the widest vector register.
_LONGEST_SUMS = 64  # As a product, running sums cost the square of their length.
_STEP_FLOATS = 2**13  # Enough that the overhead of a kernel is small beside its work.


class Effort(Enum):
    """The compiler's. The ratios are those of a table's programs, which are many small kernels."""

    LEAST = auto()  # It compiles in a fifth of the time, and runs up to five times as long.
    LIGHT = auto()  # It compiles in half the time, and runs up to twice as long.
    FULL = auto()


_QUICK = {"xla_cpu_use_fusion_emitters": False}  # The older code generator is the quicker one.
_THREADS = "xla_cpu_parallel_codegen_split_count"  # More than these only add their overhead.
_OF_EFFORT: dict[Effort, dict[str, Any]] = {
    Effort.LEAST: _QUICK | {"xla_backend_optimization_level": 0, _THREADS: 1},
    Effort.LIGHT: _QUICK | {"xla_backend_optimization_level": 1, _THREADS: 2},
    Effort.FULL: {},
}
_YNNPACK = "xla_cpu_experimental_ynn_fusion_type"  # What XLA hands over to that library.
# At the sizes of a decoder's layers, Eigen's products are faster. So are fully optimized sums.
_YNNPACK_FOR_SUMS = {_YNNPACK: "LIBRARY_FUSION_TYPE_REDUCE"}
_OF_A_STEP: dict[Effort, dict[str, Any]] = {
    Effort.LEAST: _YNNPACK_FOR_SUMS,
    Effort.LIGHT: _YNNPACK_FOR_SUMS,
    Effort.FULL: {_YNNPACK: "", "xla_cpu_prefer_vector_width": 32 * _VECTOR},  # In bits.
}


def in_use() -> bool:
    return jax.default_backend() == "cpu"


class Caps(NamedTuple):
    """The most of each thing at once, however much the memory holds."""

    rows: int = 2048  # In a block. More multiply no faster.
    components: int = 512
    components_with_messages: int = 128
    rows_to_fill: int = 4096
    rows_in_a_call: int = 16_384
    rows_of_a_table: int = 256  # More are faster on long tables, and pad short ones more.
    rows_with_a_gap: int = 32  # In one product. More waste padding on a variable with few gaps.
    points_to_rank: int = 256
    points_to_decode: int = 128
    rows_in_a_pool: int = 8192  # More share more work, and take more memory.
    points_in_a_pool: int = 1024
    tables_per_step: int = 1  # Of a loop over the variables. One stays in the cache.


_UNCAPPED = Caps(*[2**31] * len(Caps._fields))
# Each step of a loop costs an accelerator a launch. These three are padded, so they stay finite.
_OF_ACCELERATORS = _UNCAPPED._replace(rows_of_a_table=4096, rows_with_a_gap=512, tables_per_step=16)


def caps() -> Caps:
    return Caps() if in_use() else _OF_ACCELERATORS


def unfused(function: Callable[..., T], index: Int[ArrayLike, ""], *arguments: Any) -> T:
    """Call `function` in a kernel of its own. `index` is any traced integer.

    XLA does not vectorize `exp` and `log` once it has fused them with dynamic slices, and it fuses
    across `optimization_barrier`. It does not fuse across a conditional.
    """
    if not in_use():
        return function(*arguments)
    shapes = jax.eval_shape(function, *arguments)
    return meshes.cond(
        jnp.bitwise_or(index, 1) != 0,  # Always true, but XLA cannot tell.
        function,
        lambda *_: jax.tree.map(jnp.zeros_like, shapes),
        *arguments,
    )


def maximum(terms: Array, axis: int) -> Array:
    """Along a short axis that is not the last. XLA's own is slow unless the last one is long."""
    if in_use() and (terms.shape[axis] == 2 or terms.shape[-1] < _VECTOR):
        return _by_halves(jnp.maximum, terms, axis % terms.ndim)
    return terms.max(axis)


def total(terms: Array, axis: int) -> Array:
    """Along a short axis that is not the last. XLA's own is slow when it fuses with a product."""
    return _by_halves(jnp.add, terms, axis % terms.ndim) if in_use() else terms.sum(axis)


def running_sums(terms: Float[Array, "rows terms"]) -> Float[Array, "rows terms"]:
    """As `cumsum`, but quicker. Through rounding, a term of zero may seem to add a little."""
    if not in_use() or terms.shape[1] > _LONGEST_SUMS:
        return terms.cumsum(1)
    return jnp.matmul(terms, np.triu(np.ones((terms.shape[1],) * 2, terms.dtype)), precision=EXACT)


def _by_halves(combine: Callable[[Array, Array], Array], terms: Array, axis: int) -> Array:
    """A reduction written out, of which XLA makes one vector loop."""
    part, size = partial(jax.lax.slice_in_dim, terms, axis=axis), terms.shape[axis]
    if size == 1:
        return terms.squeeze(axis)
    half = size // 2
    found = _by_halves(combine, combine(part(0, half), part(half, 2 * half)), axis)
    return combine(found, part(-1, None).squeeze(axis)) if size % 2 else found


def cached_pairs(pairs: int, floats_each: int) -> int:
    """At most `pairs`, and so few that elementwise work on them stays in the cache."""
    return min(pairs, max(_CACHE_FLOATS // floats_each, 512)) if in_use() else pairs


def cases_at_once(most: int, floats_each: int) -> int:
    """How many items a loop over a work list should take per step. Its last step is padded."""
    return max(1, min(most, _STEP_FLOATS // floats_each) if in_use() else most)


def compiler_options(effort: Effort = Effort.FULL, is_step: bool = False) -> dict[str, Any] | None:
    """Those for `jit` that this version of XLA takes. `is_step` means a training step."""
    if jax.config.read("jax_disable_most_optimizations"):
        effort = Effort.FULL  # It names no level, and so leaves the user's choice alone.
    options = _OF_EFFORT[effort] | (_OF_A_STEP[effort] if is_step else {})
    return {name: own for name, own in options.items() if in_use() and _is_taken(name, own)} or None


@cache
def _is_taken(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
