"""A user's own tractable model as the form of the components."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from cmjax.core.parts.base import (
    Cdf,
    Footprint,
    Pairs,
    Part,
    Posterior,
    Probabilities,
    Rows,
    Shared,
    Theta,
    Where,
    discrete_posterior,
)
from cmjax.core.tools.blocks import budget
from cmjax.core.tools.numerics import EXACT, LOG_ZERO
from cmjax.errors import CmjaxError

Parameters = Float[Array, " outputs"]
Row = Float[Array, " variables"]

_ROUNDING = 1e-5  # Bisection ends within so much of a whole number that has mass.


@runtime_checkable
class Component(Protocol):
    """Any tractable model, written for one row and one vector of parameters.

    Pass one as the `structure` of `train` or `init_model`. Its methods must work under `jit` and
    `vmap`, and NaN in `x` means "not observed". Do not change it afterwards. Three more
    methods are optional:

    - `mode(theta, x)`: the row with its likeliest completion, for `most_probable`.
    - `moments(theta, x)`: each gap's mean and variance, for `posterior` if there are numbers.
    - `cdf(theta, x, at)`: each gap's `P(value <= at)`, for `interval_probability` if there are
      numbers. `quantiles` then needs `moments` too.

    Attributes:
        outputs: The length of `theta`. The decoder gives any real numbers, at first near zero.
        support: How many values each variable takes, with 0 for a number or a count.
    """

    outputs: int
    support: Sequence[int]

    def log_prob(self, theta: Parameters, x: Row) -> Float[Array, ""]:
        """The normalized `log p(x | theta)`, with the gaps summed out."""

    def sample(self, theta: Parameters, x: Row, key: PRNGKeyArray) -> Row:
        """The row with its gaps drawn, given its other cells."""


@dataclass(frozen=True, eq=False)
class Custom(Part):
    """`vmap` makes all pairs of a row and a component from the user's one."""

    component: Component = field(repr=False)

    @classmethod
    def of(cls, component: Component) -> "Custom":
        if isinstance(component, type):
            raise CmjaxError(f"Pass an instance of {component.__name__}, and not the class.")
        return cls(tuple(range(len(component.support))), component)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Custom) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def name(self) -> str:
        return type(self.component).__name__

    @property
    def outputs(self) -> int:
        return int(self.component.outputs)

    @property
    def support(self) -> tuple[int, ...]:
        return tuple(map(int, self.component.support))

    def describe(self) -> str:
        return f"{self.name} over {len(self.columns):,} variables"

    def footprint(self, complete: bool) -> Footprint:
        size = max(self.outputs, len(self.columns))  # The work may visit all parameters.
        return Footprint(row=len(self.columns), component=size, pair=size, kept=3 * size)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        """It has no shared parameters. This catches the mistakes that would otherwise be silent."""
        theta = np.random.default_rng(0).normal(0, 0.5, self.outputs).astype(np.float32)
        blank = np.full(len(self.columns), np.nan, np.float32)
        if (shape := jax.eval_shape(self.component.log_prob, theta, blank).shape) != ():
            raise CmjaxError(f"{self.name}.log_prob must give one number, not the shape {shape}.")
        total, gradient = jax.jit(jax.value_and_grad(self.component.log_prob))(theta, blank)
        if not abs(total) < 1e-3:
            raise CmjaxError(
                f"{self.name}.log_prob gives {total:.3g} for a row of gaps, and must give 0. "
                "Normalize it, and sum out each NaN."
            )
        if not np.isfinite(gradient).all():
            raise CmjaxError(
                f"The gradient of {self.name}.log_prob is not finite for a row of gaps. A NaN "
                "behind jnp.where still reaches it, so compute with jnp.nan_to_num(x)."
            )
        each = partial(self.component.log_prob, jnp.asarray(theta))
        scores = jax.lax.map(each, x, batch_size=max(1, budget() // self.footprint(False).pair))
        for row in x[~np.isfinite(scores)][:1]:
            raise CmjaxError(
                f"{self.name}.log_prob is not finite for the training row "
                f"{np.array2string(row, threshold=12)}. Correct such rows, or make the cells NaN."
            )
        return {}

    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        return jnp.maximum(_over_pairs(self.component.log_prob)(theta, x), LOG_ZERO)

    def tabulate(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Probabilities:
        """Each state's probability follows from `log_prob`, with that state in the gap."""
        sizes, states = np.array(self.support), max(self.support)
        columns, values = np.nonzero(np.arange(states)[None] < sizes[:, None])
        whole = self.log_likelihoods(theta, shared, x, False)

        def of_state(place: tuple[Array, Array]) -> Float[Array, " rows"]:
            column, value = place
            joint = self.log_likelihoods(theta, shared, x.at[:, column].set(value), False)
            given_rest = (weights * jnp.exp(jnp.minimum(joint - whole, 0))).sum(0)
            seen = weights.sum(0) * (x[:, column] == value)
            return jnp.where(jnp.isnan(x[:, column]), given_rest, seen)

        table = jnp.zeros((*x.shape, states), x.dtype)
        if not states:
            return table
        return table.at[:, columns, values].set(jax.lax.map(of_state, (columns, values)).T)

    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        of_states = discrete_posterior(self.tabulate(theta, shared, x, weights))
        if self.tabulates:
            return of_states
        means, variances = _over_pairs(self._method("moments", "a mean or a variance"))(theta, x)
        mean = _mixed(weights, means)
        variance = _mixed(weights, variances + (means - mean[None]) ** 2)
        return of_states._replace(
            mean=self._by_kind(of_states.mean, mean),
            variance=self._by_kind(of_states.variance, variance),
        )

    def cdf(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Cdf:
        below = _over_pairs(self._method("cdf", "a quantile or an interval"), arrays=2)
        of_states = partial(self.tabulated_cdf, shared, self.tabulate(theta, shared, x, weights))

        def mixed(at: Rows) -> Rows:
            finite = _mixed(weights, below(theta, x, jnp.where(jnp.isfinite(at), at, 0)))
            numbers = jnp.where(jnp.isinf(at), weights.sum(0)[:, None] * (at > 0), finite)
            return self._by_kind(of_states(at), numbers)

        return mixed

    def fill(self, theta: Parameters, shared: Shared, x: Row, key: PRNGKeyArray | None) -> Row:
        if key is None:
            return jnp.asarray(self._method("mode", "most_probable")(theta, x), x.dtype)
        return jnp.asarray(self.component.sample(theta, x, key), x.dtype)

    def snap(self, shared: Shared, x: Rows) -> Rows:
        """A number may be a count."""
        numbers = jnp.where(jnp.abs(x - jnp.round(x)) < _ROUNDING, jnp.round(x), x)
        return self._by_kind(jnp.round(x), numbers)

    def restricted(self, shared: Shared, where: Where, tails: bool) -> Shared:
        if where:
            raise CmjaxError(
                f"{self.name} has no exact answer for a range or a set under `where`. Give the "
                "variable one value, or use interval_probability or joint_posterior."
            )
        return shared

    @property
    def _key(self) -> object:
        try:
            hash(self.component)
        except TypeError:  # Such as a dataclass that holds an array.
            return id(self.component)
        return self.component

    def _method(self, name: str, query: str) -> Callable[..., Any]:
        if not hasattr(self.component, name):
            raise CmjaxError(
                f"For {query}, {self.name} needs a method `{name}`. See cmjax.Component."
            )
        return getattr(self.component, name)

    def _by_kind(self, of_states: Rows, of_numbers: Rows) -> Rows:
        return jnp.where(np.array([self.support]) > 0, of_states, of_numbers)


def _over_pairs(function: Callable[..., Any], arrays: int = 1) -> Callable[..., Any]:
    """For all components, and all rows of so many arrays."""
    return jax.vmap(jax.vmap(function, (None, *[0] * arrays)), (0, *[None] * arrays))


def _mixed(weights: Pairs, values: Float[Array, "components rows columns"]) -> Rows:
    return jnp.einsum("nr,nrv->rv", weights, values.astype(weights.dtype), precision=EXACT)
