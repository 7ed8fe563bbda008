"""XLA settings for training steps."""

from functools import cache

import jax

# On CPUs, Eigen's matrix products beat YNNPACK's at the sizes of a decoder's layers.
_YNNPACK_FOR_SUMS_ONLY = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_REDUCE"}


@cache
def step_options() -> dict[str, str] | None:
    """What to pass as `compiler_options`: None where this device or this XLA has no use for any."""
    if jax.default_backend() != "cpu":
        return None
    try:
        jax.jit(lambda: 0, compiler_options=_YNNPACK_FOR_SUMS_ONLY).lower().compile()
    except jax.errors.JaxRuntimeError:
        return None
    return _YNNPACK_FOR_SUMS_ONLY
