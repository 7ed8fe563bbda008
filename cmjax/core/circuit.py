"""A compiled mixture."""

from flax import struct
from jaxtyping import Array, Float

from cmjax.core.structure import AllShared, Structure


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
