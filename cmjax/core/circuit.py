"""A compiled mixture."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from flax import struct
from jaxtyping import Array, Float

from cmjax.core.structure import AllShared, Structure
from cmjax.errors import CmjaxError

P = ParamSpec("P")
T = TypeVar("T")


class Circuit(struct.PyTreeNode):
    """A finite mixture `p(x) = sum_i w_i p(x | theta_i)`, as an immutable pytree.

    Attributes:
        structure: The form of every component. It is static under `jit`.
        log_weights: `(components,)`, normalized.
        theta: `(components, structure.outputs)`: each component's own parameters.
        shared: The parameters that all components have in common.
        latents: `(components, latent)`: the points that were decoded. A plain mixture has a
            latent size of 0.
    """

    structure: Structure = struct.field(pytree_node=False)
    log_weights: Float[Array, " components"]
    theta: Float[Array, "components outputs"]
    shared: AllShared
    latents: Float[Array, "components latent"]

    @property
    def components(self) -> int:
        """The number of components."""
        return len(self.log_weights)


def query(function: Callable[P, T]) -> Callable[P, T]:
    """Name the two likely mistakes in calling `function(circuit, x, ...)`, before `jit` can."""

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        circuit = args[0] if args else kwargs.get("circuit")
        if not isinstance(circuit, Circuit):
            refuse_uncompiled(function.__name__, circuit)
        # A frame of numbers would pass for encoded rows, whatever its labels and order.
        if any(hasattr(value, "columns") for value in (*args, *kwargs.values())):
            raise CmjaxError(
                f"{function.__name__} takes encoded rows, not a DataFrame. "
                "Encode it with cmjax.load_rows(frame, run.schema)."
            )
        return function(*args, **kwargs)

    return checked


def refuse_uncompiled(name: str, given: Any) -> None:
    raise CmjaxError(
        f"{name} needs a Circuit, not a {type(given).__name__}. Make one with cmjax.compile(run)."
    )
