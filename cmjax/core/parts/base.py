"""What every part of a component can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cmjax.core.fixed import Fixed

Theta = Float[Array, "components outputs"]  # What the decoder gives for each point.
Shared = dict[str, Any]  # Arrays that all components have in common.
Rows = Float[Array, "rows columns"]
Pairs = Float[Array, "components rows"]


class Posterior(NamedTuple):
    """Each variable's distribution given the observed ones, which are point masses themselves.

    Attributes:
        probabilities: `(..., variables, states)`, padded with zeros; all zero if numeric.
        mean: `(..., variables)`. For a discrete variable, the mean of its state's index.
        variance: `(..., variables)`.
    """

    probabilities: Float[Array, "*rows variables states"]
    mean: Float[Array, "*rows variables"]
    variance: Float[Array, "*rows variables"]


class Footprint(NamedTuple):
    """Roughly how many floats a likelihood holds per row, per component and per pair of them.

    `kept` is per pair too, and counts what differentiating it holds besides.
    """

    row: int
    component: int
    pair: int
    kept: int = 0


@dataclass(frozen=True)
class Part(ABC):
    """A distribution over some columns, whose parameters are arguments of its methods.

    A part is static data under `jit`, and its methods see its own columns only.
    """

    columns: tuple[int, ...]

    fixed: ClassVar[tuple[str, ...]] = ()  # The shared arrays that are never trained.

    def with_fixed(self, shared: Shared) -> Shared:
        return {name: Fixed(a) if name in self.fixed else a for name, a in shared.items()}

    def describe(self) -> str:
        count = len(self.columns)
        return f"{self.form} over {count:,} {type(self).__name__} variable{'s' * (count > 1)}"

    @property
    def form(self) -> str:
        """How the columns depend on each other, in words."""
        return "factorized"

    @property
    @abstractmethod
    def outputs(self) -> int:
        """How many numbers the decoder must give."""

    @property
    @abstractmethod
    def support(self) -> tuple[int, ...]:
        """How many values each column takes, with 0 for a numeric one."""

    @abstractmethod
    def footprint(self, complete: bool) -> Footprint: ...

    @abstractmethod
    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        """Shared parameters under which a `theta` of zero fits the data."""

    @abstractmethod
    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        """`log p(x | theta)` with NaNs summed out. `complete` promises that there are none."""

    @abstractmethod
    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        """The posterior when each row weighs the components as given."""

    @abstractmethod
    def fill(
        self,
        theta: Float[Array, " outputs"],
        shared: Shared,
        x: Float[Array, " columns"],
        key: PRNGKeyArray | None,
    ) -> Float[Array, " columns"]:
        """Draw a row's missing values from one component, or with no key take their mode."""

    def cdf(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs, at: Rows) -> Rows:
        """`P(value <= at)` for each missing cell, weighing the components as `posterior` does."""
        probabilities = self.posterior(theta, shared, x, weights).probabilities
        return (
            probabilities * (np.arange(probabilities.shape[-1])[None, None] <= at[..., None])
        ).sum(-1)

    @property
    def dequantized(self) -> Bool[np.ndarray, " columns"]:
        """The columns that hold integers but are modelled with uniform noise added."""
        return np.zeros(len(self.columns), bool)


def discrete_posterior(probabilities: Float[Array, "rows columns states"]) -> Posterior:
    values = jnp.arange(probabilities.shape[-1])[None, None]
    mean = (probabilities * values).sum(-1)
    return Posterior(probabilities, mean, (probabilities * (values - mean[..., None]) ** 2).sum(-1))
