"""Epochs of gradient steps, on one device or on all of them."""

from collections.abc import Callable, Iterator
from concurrent.futures import wait
from dataclasses import dataclass, replace
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int, Shaped

from cmjax.core.tools import compiler
from cmjax.core.tools.cpu import compiler_options
from cmjax.training.loop import Learner
from cmjax.training.pool import Annotated, Pooled
from cmjax.training.step import Objective, Params, Scalar, TrainState, init_state, train_step

DEVICE_AXIS = "devices"

Decays = Float[Array | np.ndarray, "3"]
Stack = Shaped[Array | np.ndarray, "stack rows variables"]

_CENTER_RATE = 30.0  # Each center serves few rows, and has far to go.
_MOST_STEPS_PER_CALL = 32
_MOST_CELLS_PER_CALL = 2**22


@dataclass(frozen=True)
class Descent:
    """Adam, and how batches are drawn for it.

    Attributes:
        l2: Added to the gradient of decoder weights, as a multiple of them.
        averaging: The decay of the weights' moving average.
        warm_up: Steps over which the learning rate rises from zero.
        fewest_steps: Per epoch. Small data is passed over several times.
        clip: The greatest norm of a gradient, or 0 for any.
        refresh: The most steps whose rows a `Pooled` objective annotates at once.
        shared_l2, center_l2: As `l2`, for shared parameters and for the centers of the prior.
    """

    batch_size: int
    learning_rate: float
    l2: float = 0.0
    averaging: float = 0.0
    warm_up: int = 0
    fewest_steps: int = 1
    clip: float = 0.0
    refresh: int = 0
    shared_l2: float = 0.0
    center_l2: float = 0.0

    def steps(self, rows: int) -> int:
        """Of an epoch."""
        return max(-(-rows // self.batch_size), self.fewest_steps)

    def pools(self, rows: int) -> tuple[int, int]:
        """How often a `Pooled` objective annotates in an epoch, and how many rows each time."""
        count = -(-self.steps(rows) // self.refresh)
        return count, -(-self.steps(rows) // count) * self.batch_size

    def most_repeats(self, rows: int) -> int:
        """Of one row in a pool, which may begin in the middle of a pass over the rows."""
        return -(-self.pools(rows)[1] // rows) + 1

    @property
    def decays(self) -> Decays:
        return np.array([self.l2, self.shared_l2, self.center_l2], np.float32)

    @property
    def of_a_step(self) -> "Descent":
        """What a step is compiled for. The decays follow the number of rows, so they are traced."""
        return replace(self, l2=0, shared_l2=0, center_l2=0, fewest_steps=1, refresh=0)

    def optimizer(self, decays: Decays) -> optax.GradientTransformation:
        of_fields = zip(decays, ("params", "shared", "centers"), strict=True)
        return optax.chain(
            optax.clip_by_global_norm(self.clip) if self.clip else optax.identity(),
            *(
                optax.add_decayed_weights(l2, mask=partial(_in_field, name))
                for l2, name in of_fields
            ),
            optax.adam(self.learning_rate),
            optax.masked(optax.scale(_CENTER_RATE), partial(_in_field, "centers")),
        )


def gradient_learner(
    objective: Objective,
    params: Params,
    train: Shaped[np.ndarray, "rows variables"],
    validate: Callable[[Params], float],
    descent: Descent,
    seed: int,
) -> Learner:
    """Learn by `objective`, which must be a pytree.

    Batches go to the device in stacks of one fixed shape. So `train` may be a memory-mapped file,
    and its length causes no new compilation.
    """
    rows, variables = train.shape
    size, steps = descent.batch_size, descent.steps(rows)
    if isinstance(objective, Pooled):
        pools, pool_rows = descent.pools(rows)
        steps = pools * pool_rows // size
    stack = int(np.clip(_MOST_CELLS_PER_CALL // (size * variables), 1, _MOST_STEPS_PER_CALL))
    copies = _over_devices() if getattr(objective, "axis_name", None) else None
    take_steps = (_on_devices if copies else _on_one)(descent.of_a_step)
    start, compiling = _start(params, descent.of_a_step), []
    if isinstance(objective, Pooled) and not copies:  # The step compiles while rows are annotated.
        blank = np.zeros((stack, size, objective.annotated_columns(params)), np.float32)
        no_steps = jax.device_put((start, np.uint32(seed), blank, 0, 1.0, descent.decays))
        compiling.append(_on_one(descent.of_a_step).compile_ahead(objective, *no_steps))

    def step_through(
        state: TrainState, stacks: Iterator[tuple[Stack, int]], rate: float
    ) -> tuple[TrainState, float]:
        state, total = jax.device_put(state, copies), 0.0
        wait(compiling)
        for batches, count in stacks:
            inputs = jax.device_put((np.uint32(seed), batches, count, rate, descent.decays), copies)
            state, loss = take_steps(objective, state, *inputs)
            total -= float(jax.device_get(loss))
        if copies:  # Whatever comes next uses the first device's copy.
            state = jax.tree.map(lambda array: array.addressable_data(0), state)
        return state, total / steps

    def advance(state: TrainState, epoch: int, rate: float) -> tuple[TrainState, float]:
        order = shuffled(rows, steps * size, seed, epoch)
        if not isinstance(objective, Pooled):
            return step_through(state, _stacks(train, order, stack, size), rate)
        total = 0.0
        for served in np.split(order, pools):
            rows_seen = int(state.steps) * size
            x = objective.annotate(state.params, train, served, seed, rows_seen)
            state, score = step_through(state, _stacks(x, np.arange(len(x)), stack, size), rate)
            state = objective.with_prior_updated(state, x, rows_seen)
            total += score
        return state, total

    return Learner(start, advance, validate)


def _stacks(
    x: Annotated, order: Int[np.ndarray, " some"], stack: int, size: int
) -> Iterator[tuple[Stack, int]]:
    """The rows in that order, with the number of real batches in each stack.

    Rows that are on a device stay there.
    """
    for first in range(0, len(order), stack * size):
        chosen = order[first : first + stack * size]
        padded = np.pad(chosen, (0, stack * size - len(chosen))).reshape(stack, size)
        yield x[padded], len(chosen) // size


def shuffled(rows: int, length: int, seed: int, epoch: int) -> Int[np.ndarray, " length"]:
    """An epoch's order of the rows, which passes over them as often as its length needs."""
    shuffle = np.random.default_rng([seed, epoch])
    passes = [shuffle.permutation(rows) for _ in range(-(-length // rows))]
    return (np.concatenate(passes) if passes[1:] else passes[0])[:length]


@partial(compiler.jit, static_argnums=1)
def _start(params: Params, descent: Descent) -> TrainState:
    return init_state(params, descent.optimizer(descent.decays))


def _take_steps(
    descent: Descent,
    objective: Objective,
    state: TrainState,
    seed: Int[Array, ""],
    batches: Float[Array, "stack rows variables"],
    count: int,
    rate: float,
    decays: Decays,
) -> tuple[TrainState, Scalar]:
    """Step through the first `count` batches, and sum their losses."""

    def step(index: Int[Array, ""], carry: tuple[TrainState, Scalar]) -> tuple[TrainState, Scalar]:
        state, total = carry
        state, loss = train_step(
            state,
            jax.random.fold_in(jax.random.key(seed), state.steps),
            batches[index],
            objective=objective,
            optimizer=descent.optimizer(decays),
            averaging=descent.averaging,
            rate=rate * jnp.minimum(1, (state.steps + 1) / (descent.warm_up + 1)),
        )
        return state, total + loss

    return jax.lax.fori_loop(0, count, step, (state, jnp.zeros(())))


@cache
def _on_one(descent: Descent) -> compiler.jit:
    return compiler.jit(partial(_take_steps, descent), is_step=True)


@cache
def _on_devices(descent: Descent) -> Callable[..., tuple[TrainState, Scalar]]:
    """Every device gets the same arguments and ends in the same state, which stays where it is."""
    mapped = jax.pmap(
        lambda _, args: _take_steps(descent, *args), DEVICE_AXIS, in_axes=(0, None), out_axes=None
    )
    # Only `jit` takes options, and a `pmap` inside it would not reach the devices of other hosts.
    if jax.process_count() == 1:
        mapped = jax.jit(mapped, compiler_options=compiler_options(is_step=True))
    indices = jax.device_put(np.arange(jax.local_device_count()), _over_devices(DEVICE_AXIS))
    return lambda *args: mapped(indices, args)


def _over_devices(*split: str) -> NamedSharding:
    """A copy on each local device, or with the axis named, a slice."""
    return NamedSharding(Mesh(jax.local_devices(), (DEVICE_AXIS,)), PartitionSpec(*split))


def _in_field(name: str, params: Params) -> Params:
    """Mark the leaves that lie in that field of a `Model`."""
    key = jax.tree_util.GetAttrKey(name)
    return jax.tree.map_with_path(lambda path, _: key in path, params)
