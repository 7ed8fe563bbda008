"""Start JAX's backend, or say why it cannot start."""

from cmjax.errors import CmjaxError


def require_backend() -> None:
    import jax

    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:  # JAX asserts if it finds no CUDA device.
        chosen = jax.config.values["jax_platforms"]
        cause = str(error).partition("\n")[0].partition(" (set JAX_PLATFORMS")[0].rstrip(".")
        raise CmjaxError(
            f"JAX cannot start{f' with JAX_PLATFORMS={chosen}' if chosen else ''} "
            f"({cause or 'it finds no such device'}). Install JAX for that hardware, or set "
            "JAX_PLATFORMS=cpu."
        ) from error
