"""Fitting a mixture of independent variables to noisy marginals, without any rows.

With `P` of shape `(components, states)`, the marginals of all pairs are `P.T @ P / components`.
Of the mixtures that fit them about as well as their noise allows, the one with the most entropy
assumes the least.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.tools.numerics import EXACT
from cmjax.training.step import Scalar, TrainState, init_state, train_step

PerState = Float[Array, "components states"]
Square = Float[np.ndarray, "states states"]

# A short memory of the gradient's size follows a loss whose scale keeps changing.
_OPTIMIZER = optax.adam(0.15, b2=0.97)
_SHARED_RATE = 0.2  # A step in the shared logits moves all components, so it is smaller.
_SPREAD = 0.3  # Of the logits at the start, so that components differ.
_ROUGHNESS = 3.0  # Against the entropy. More removes more noise, and blurs sharp relations.
_FIRST_HEAT = 10.0  # The entropy starts so much stronger. Once the fit is tight, it hardly moves.
_HOT_SHARE = 0.8  # Of the steps, over which that heat is lost.
_STATES_PADDED_TO, _SLOTS_PADDED_TO = 32, 8  # So that like tables share a compiled program.
_TINY = 1e-12


class StateIndex(NamedTuple):
    """Where each variable's states lie among all. At least one state at the end only pads.

    Attributes:
        owners: 1 where a state is a variable's.
        slots: Each variable's states, followed by the last state of all.
        places: Of each state among the flattened slots.
        joined: 1 for a state that should behave like the next, as neighboring bins do.
        pooling: 1 where a state is part of a pool, such as a run of bins. Marginals are also
            measured of the pools, which follow the states.
    """

    owners: Float[np.ndarray, "states variables"]
    slots: Int[np.ndarray, "variables slots"]
    places: Int[np.ndarray, " states"]
    joined: Float[np.ndarray, " states"]
    pooling: Float[np.ndarray, "states pools"]

    @classmethod
    def of(
        cls,
        joined: Sequence[Float[np.ndarray, " own_states"]],
        pooling: Float[np.ndarray, "unpadded_states unpadded_pools"],
    ) -> "StateIndex":
        sizes = np.array([len(own) for own in joined])
        padding = padded_size(sizes.sum()) - sizes.sum()
        is_state = np.arange(sizes.max() + -sizes.max() % _SLOTS_PADDED_TO) < sizes[:, None]
        slots = np.full(is_state.shape, sizes.sum() + padding - 1, np.int32)
        slots[is_state] = np.arange(sizes.sum())
        owners = np.eye(len(sizes), dtype=np.float32).repeat(sizes, axis=0)
        return cls(
            np.pad(owners, ((0, padding), (0, 0))),
            slots,
            np.pad(np.flatnonzero(is_state), (0, padding)).astype(np.int32),
            np.pad(np.concatenate(joined), (0, padding)).astype(np.float32),
            np.pad(
                pooling.astype(np.float32),
                ((0, padding), (0, -pooling.shape[1] % _SLOTS_PADDED_TO)),
            ),
        )


class Targets(NamedTuple):
    """Measured shares: of pairs of states on one side of the diagonal, and of single states on it.

    Attributes:
        weights: One over the variance, in nats of entropy. Zero where nothing was measured.
    """

    shares: Square | Array
    weights: Square | Array


class Logits(NamedTuple):
    shared: Float[Array, " states"]
    own: PerState


def padded_size(states: int) -> int:
    return (states // _STATES_PADDED_TO + 1) * _STATES_PADDED_TO


def start(
    random: np.random.Generator, shares: Float[np.ndarray, " states"], components: int
) -> TrainState:
    """Components that scatter around those shares of single states."""
    own = _SPREAD * random.standard_normal((components, len(shares)), np.float32)
    return _start(Logits(jnp.asarray(np.float32(np.log(shares) / _SHARED_RATE)), jnp.asarray(own)))


@jax.jit
def descend(
    state: TrainState, layout: StateIndex, targets: Targets, seed: int, steps: int, settle: bool
) -> tuple[TrainState, PerState]:
    """The state after so many steps, and its probabilities of states and pools.

    To `settle` is to start with more entropy, and to end with a step size of zero.
    """

    targets = mirrored(targets)

    def step(index: Int[Array, ""], state: TrainState) -> TrainState:
        done = jnp.where(settle, index / steps, 0)
        heat = _FIRST_HEAT ** (settle * (1 - done / _HOT_SHARE).clip(0))

        def objective(logits: Logits, key: PRNGKeyArray, shares: Array) -> tuple[Scalar, Logits]:
            p = probabilities(logits, layout)
            error = misfit(with_pools(p, layout), targets._replace(shares=shares))
            return error / heat - entropy(p, layout, key) + roughness(p, layout), logits

        key, shares = jax.random.fold_in(jax.random.key(seed), state.steps), targets.shares
        options = {"optimizer": _OPTIMIZER, "averaging": 0, "rate": 1 - done**2}
        return train_step(state, key, shares, objective=objective, **options)[0]  # type: ignore[arg-type]

    state = jax.lax.fori_loop(0, steps, step, state)
    return state, with_pools(probabilities(state.params, layout), layout)


def probabilities(logits: Logits, layout: StateIndex) -> PerState:
    """A softmax over each variable's states."""
    weights = jnp.exp((_SHARED_RATE * logits.shared[None] + logits.own).clip(-30, 30))
    totals = jnp.matmul(weights, layout.owners, precision=EXACT)
    return weights * jnp.matmul(1 / totals, layout.owners.T, precision=EXACT)


def with_pools(p: PerState, layout: StateIndex) -> Float[Array, "components states+pools"]:
    return jnp.hstack([p, jnp.matmul(p, layout.pooling, precision=EXACT)])


def marginals(p: PerState) -> Float[Array, "states states"]:
    pairs = jnp.matmul(p.T, p, precision=EXACT) / len(p)
    return jnp.where(jnp.eye(len(pairs), dtype=bool), p.mean(0)[None], pairs)


def mirrored(targets: Targets) -> Targets:
    """The same, with each pair of states on both sides of the diagonal."""
    is_single = jnp.eye(len(targets.shares), dtype=bool)
    is_given = is_single | (targets.weights > 0)
    return Targets(*(jnp.where(is_given, each, each.T) for each in targets))


def misfit(p: PerState, targets: Targets) -> Scalar:
    """A stand-in with the gradient of half the weighted squared error, for `mirrored` targets.

    Differentiating that error would take two products where the symmetry leaves one.
    """
    fixed = jax.lax.stop_gradient(p)
    errors = targets.weights * (marginals(fixed) - targets.shares)
    of_pairs = jnp.where(jnp.eye(len(errors), dtype=bool), 0, errors)
    of_singles = targets.weights.diagonal() * (fixed.mean(0) - targets.shares.diagonal())
    gradient = jnp.matmul(fixed, of_pairs, precision=EXACT) + of_singles[None]
    return (p * gradient).sum() / len(p)


def entropy(p: PerState, layout: StateIndex, key: PRNGKeyArray) -> Scalar:
    """A stand-in whose gradient is an unbiased estimate of that of the whole mixture's entropy.

    The entropy of each variable alone is left out, since it would make rare states commoner.
    The derivative by `p[k, s]` is the mean of `log p(s) - log p(s | the other cells)` in rows of
    component `k`, up to a constant for each variable. One row is drawn from each component.
    """
    fixed = jax.lax.stop_gradient(p)
    by_variable = jnp.moveaxis(fixed[:, layout.slots], 1, 0)
    sums = by_variable.cumsum(2)
    drawn = (sums < jax.random.uniform(key, (*sums.shape[:2], 1)) * sums[..., -1:]).sum(2)
    states = jnp.take_along_axis(layout.slots, drawn, axis=1)
    rows = jnp.zeros_like(fixed).at[np.arange(len(p))[None], states].set(1)
    posterior = jax.nn.softmax(rows @ jnp.log(fixed + _TINY).T, axis=1)
    inverse = 1 / (fixed.T + _TINY)

    def given_the_others(of_variable: tuple[Array, Array]) -> Float[Array, "rows slots"]:
        own_states, own_probabilities = of_variable
        return (posterior * inverse[own_states]) @ own_probabilities

    found = jax.lax.map(given_the_others, (states, by_variable))
    found = jnp.moveaxis(found, 0, 1).reshape(len(p), -1)[:, layout.places]
    return -(p * jnp.log((found + _TINY) / (fixed.mean(0) + _TINY))).sum() / len(p)


def roughness(p: PerState, layout: StateIndex) -> Scalar:
    """How differently the components favor neighboring bins, as a Hellinger distance."""
    usual = jax.lax.stop_gradient(p.mean(0)) + _TINY
    steps = jnp.diff(jnp.sqrt(p / usual[None] + 1e-6), axis=1)
    weights = layout.joined[:-1] * jnp.minimum(usual[1:], usual[:-1])
    return _ROUGHNESS * (weights[None] * steps**2).sum() / len(p)


@jax.jit
def _start(logits: Logits) -> TrainState:
    return init_state(logits, _OPTIMIZER)
