"""The continuous mixture, and its compilation to a circuit."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from cmjax.checks import require_integer, require_one_of
from cmjax.core.blend import AnyStructure, Blend, as_structure, structures_in, with_shared
from cmjax.core.circuit import Circuit
from cmjax.core.decoders import ResidualDecoder
from cmjax.core.integration.rules import Latents, Points, monte_carlo
from cmjax.core.parts.base import Pairs, Rows, Theta
from cmjax.core.parts.custom import Component
from cmjax.core.structure import AllShared, Structure
from cmjax.core.tools import compiler
from cmjax.core.tools.blocks import budget, map_rows
from cmjax.errors import CmjaxError
from cmjax.names import Prior

Variables = dict[str, Any]
DecoderFactory = Callable[[int], Any]  # It gives a module of Linen or of NNX.
# Points are dealt out in turn: point `t` gets center `t % centers` and structure `t % structures`.
Turns = Int[Array, "*points"]


class Model(struct.PyTreeNode):
    """A continuous mixture `p(x) = E_z[p(x | decoder(z))]`, as an immutable pytree.

    Attributes:
        structure: The form of every component, or several forms that share the points evenly.
            Static under `jit`, like the next three.
        decoder: A Flax module from `(points, latent_dim)` to `(points, structure.outputs)`.
        latent_dim: The size of `z`.
        prior: `"normal"` or `"uniform"`.
        params: The decoder's weights.
        shared: The parameters that all components have in common. Those that are counted from
            the data and never trained are no leaves, so no optimizer sees them.
        stats: The decoder's other collections, such as batch norm's running statistics.
        encoder: The weights of its encoder, if it was trained as a VAE.
        centers: `(centers, latent_dim)`, if the prior is learned: it is then a mixture of unit
            Normals around them.
        center_logits: `(centers,)`, if that mixture is not even: the logits of its weights.
    """

    structure: AnyStructure = struct.field(pytree_node=False)
    decoder: nn.Module = struct.field(pytree_node=False)
    latent_dim: int = struct.field(pytree_node=False)
    prior: Prior = struct.field(pytree_node=False)
    params: Variables
    shared: AllShared
    stats: Variables
    encoder: Variables = struct.field(default_factory=dict)
    centers: Float[Array, "centers latent"] | None = None
    center_logits: Float[Array, " centers"] | None = None


def init_model(
    key: PRNGKeyArray,
    structure: AnyStructure | Component,
    x: Float[ArrayLike, "rows variables"],
    *,
    decoder: DecoderFactory = ResidualDecoder,
    latent_dim: int = 8,
    prior: Prior = "normal",
) -> Model:
    """An untrained model, whose shared parameters start at the statistics of `x`.

    Args:
        key: The random key.
        structure: From `learn_structure`, or a `Component` of your own.
        x: `(rows, variables)`.
        decoder: Called with `structure.outputs` to make a Flax module. If the module's `__call__`
            has a `train` argument, it is true in training steps only. An NNX module starts with the
            weights that it was made with, and is switched by its `train()` and `eval()`.
        latent_dim: The size of `z`.
        prior: `"normal"` or `"uniform"`.
    """
    structure = as_structure(structure, "init_model")
    if isinstance(structure, Blend):
        structure = Blend(structure.members)  # That of a circuit also counts its components.
    require_one_of("prior", prior, Prior)
    require_integer("latent_dim", latent_dim)
    if not callable(decoder):
        raise CmjaxError(f"decoder must map a number of outputs to a Flax module, not {decoder!r}.")
    module = make_decoder(decoder, structure.outputs)
    stats = dict(_init(module, key, latent_dim) if isinstance(module, nn.Module) else module.init())
    params = stats.pop("params", {})
    model = Model(structure, module, latent_dim, prior, params, structure.init(x), stats)
    shape = jax.eval_shape(decode, model, jax.ShapeDtypeStruct((2, latent_dim), "float32")).shape
    if shape != (2, structure.outputs):
        raise CmjaxError(
            f"The decoder must give the shape (2, {structure.outputs}) for two points, not {shape}."
        )
    return model


def make_decoder(decoder: DecoderFactory, outputs: int) -> Any:
    module = decoder(outputs)
    if isinstance(module, nn.Module) and not hasattr(module, "nnx_class"):
        return module
    from flax import nnx  # It is slow to import.

    from cmjax.core.nnx_decoder import NnxDecoder

    if isinstance(module, nnx.bridge.ToLinen):  # The bridge would not switch between the modes.
        streams = {} if module.skip_rng else {"rngs": nnx.Rngs(0)}
        module = module.nnx_class(*module.args, **module.kwargs, **streams)
    if not isinstance(module, nnx.Module):
        raise CmjaxError(f"decoder must give a Flax module, not a {type(module).__name__}.")
    return NnxDecoder(module)


def decode(model: Model, z: Latents) -> Theta:
    """Parameters `(points, outputs)` for latents `(points, latent_dim)`.

    Batch norm uses its running statistics, so no point's result depends on the others.
    """
    variables = {"params": model.params, **model.stats}
    return jnp.asarray(model.decoder.apply(variables, z, **_mode(model.decoder, train=False)))


def decode_in_training(
    model: Model, z: Latents, key: PRNGKeyArray, *, axis_name: str | None = None
) -> tuple[Theta, Model]:
    """`decode` for a loss of your own: with dropout, and with the statistics of this batch.

    Args:
        model: The model.
        z: `(points, latent_dim)`.
        key: For the decoder's random streams.
        axis_name: A device axis. A decoder with an attribute of that name pools over it.

    Returns:
        Parameters `(points, outputs)`, and the model with its running statistics updated. Give
        that back beside the loss.
    """
    decoder = model.decoder
    if axis_name and hasattr(decoder, "axis_name"):
        decoder = decoder.clone(axis_name=axis_name)
    theta, stats = decoder.apply(
        {"params": model.params, **model.stats},
        z,
        mutable=list(model.stats),
        rngs={"dropout": key},
        **_mode(decoder, train=True),
    )
    return theta, model.replace(stats=dict(stats))


@jax.jit
def to_circuit(model: Model, points: Points) -> Circuit:
    """Fix the integration points, `(points, latent_dim)` with their weights, as components.

    If the model has `centers`, each point is first moved by one of them, in turn. Several
    structures take turns too, and the circuit lists the components of one after another's.
    """
    points, members = placed(model, points), structures_in(model.structure)[: len(points.z)]
    structure: AnyStructure = members[0]
    if members[1:]:
        order = grouped_by_structure(model, len(points.z))
        structure = Blend(members, tuple(np.bincount(order % len(members)).tolist()))
        points = Points(points.z[order], points.log_weights[order])
    theta = map_rows(partial(decode, model), points_per_block(model.structure), points.z)
    shared = model.shared[: len(structure.parts)]
    return Circuit(structure, points.log_weights, theta, shared, points.z)


def grouped_by_structure(model: Model, count: int) -> Int[np.ndarray, " count"]:
    """The numbers of so many points: all of the first structure, then all of the next."""
    return np.argsort(np.arange(count) % len(structures_in(model.structure)), kind="stable")


def placed(model: Model, points: Points) -> Points:
    """A rule's points for the standard prior, as points for the model's own."""
    if model.centers is None:
        return points
    used = min(len(points.z), len(model.centers))
    owners = np.arange(len(points.z)) % used
    masses = jax.ops.segment_sum(jnp.exp(points.log_weights), owners, used).clip(1e-30)
    logits = points.log_weights - jnp.log(masses)[owners]
    if model.center_logits is not None:
        logits += model.center_logits[owners]
    return Points(points.z + model.centers[owners], jax.nn.log_softmax(logits))


def moved(model: Model, z: Float[Array, "*points latent"], turns: Turns) -> Array:
    """Latents of the standard prior, each around the center of its turn."""
    if model.centers is None:
        return z
    return z + model.centers[turns % len(model.centers)]


def draw_latents(model: Model, key: PRNGKeyArray, count: int) -> tuple[Latents, Turns]:
    z = monte_carlo(key, count, model.latent_dim, model.prior).z
    choices = structures_in(model.structure) if model.centers is None else model.centers
    chances = None if model.center_logits is None else jax.nn.softmax(model.center_logits)
    turns = jax.random.choice(jax.random.fold_in(key, 1), len(choices), (count,), p=chances)
    return moved(model, z, turns), turns


def by_structure(model: Model, points: Points) -> Iterator[tuple[Model, Points]]:
    """A model of each structure that gets some of the placed points, with those points."""
    members = list(with_shared(model.structure, model.shared))
    for number, (structure, shared) in enumerate(members[: len(points.z)]):
        own = Points(*(array[number :: len(members)] for array in points))
        yield model.replace(structure=structure, shared=shared, centers=None), own


def under_own_structures(
    model: Model, turns: Turns, answer: Callable[[Structure, AllShared], Float[Array, "points _"]]
) -> Float[Array, "points _"]:
    """Ask every structure about all points, and keep each point's answer from that of its turn."""
    answers = [answer(*member) for member in with_shared(model.structure, model.shared)]
    if len(answers) == 1:
        return answers[0]
    numbers = turns[:, None] % len(answers)
    return jnp.select([numbers == number for number in range(len(answers))], answers)


def log_likelihoods(model: Model, theta: Theta, turns: Turns, x: Rows, complete: bool) -> Pairs:
    """`log p(x | theta)` for every pair of a decoded point and a row."""
    return under_own_structures(
        model, turns, lambda structure, own: structure.log_likelihoods(theta, own, x, complete)
    )


def points_per_block(structure: AnyStructure) -> int:
    return max(1, budget() // structure.outputs)


@partial(compiler.jit, static_argnums=(0, 2))
def _init(decoder: nn.Module, key: PRNGKeyArray, latent_dim: int) -> Variables:
    keys = {"params": key, "dropout": key}
    return dict(decoder.init(keys, jnp.zeros((2, latent_dim)), **_mode(decoder, train=False)))


def _mode(decoder: nn.Module, train: bool) -> dict[str, Any]:
    has_modes = callable(decoder) and "train" in inspect.signature(decoder.__call__).parameters
    return {"train": train} if has_modes else {}
