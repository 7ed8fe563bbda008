"""Numeric variables: Normal leaves, independent or correlated through a few factors."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from cmjax.core.parts.base import (
    Cdf,
    Footprint,
    Pairs,
    Part,
    PerCell,
    Posterior,
    Rows,
    Shared,
    Theta,
)
from cmjax.core.parts.normals.warp import WILD, Warp, fit_warp
from cmjax.core.tools.numerics import EXACT, LOG_2PI, pair_products, whiten

PerComponent = Float[Array, "components columns"]

# Below this variance the terms of `(y - mean)^2`, multiplied out, cancel badly in float32.
_SAFE_TO_EXPAND = 1e-2


class Factors(NamedTuple):
    """The factors given a row's observed cells, in a basis where their covariance is `I`."""

    mean: Float[Array, "components rows rank"]
    loadings: Float[Array, "rows rank columns"]
    half_log_determinant: Float[Array, " rows"]


@dataclass(frozen=True)
class Normal(Part):
    """`warp(x) = mean + deviation * (W h + noise)`, with standard Normal `h` and `noise`.

    The decoder gives a mean and a bounded variance per variable. The loadings `W` are shared, so a
    pattern of gaps costs one small factorization for all components. Densities are in units of `x`.

    Attributes:
        rank: The number of factors in `h`. With none, the variables are independent.
        min_variance, max_variance: Bounds on `deviation ** 2`. The upper one also holds for a
            variable's whole variance, factors included.
        levels: If not 0, values are integers below it, dequantized and scaled to (0, 1).
    """

    rank: int = 0
    min_variance: float = 1e-3
    max_variance: float = 5.0
    levels: int = 0

    fixed = ("warp",)

    @property
    def form(self) -> str:
        return f"correlation of rank {self.rank}" if self.rank else "factorized"

    @property
    def outputs(self) -> int:
        return 2 * len(self.columns)

    @property
    def support(self) -> tuple[int, ...]:
        return (0,) * len(self.columns)

    @property
    def dequantized(self) -> Bool[np.ndarray, " columns"]:
        return np.full(len(self.columns), self.levels > 0)

    def footprint(self, complete: bool) -> Footprint:
        size = len(self.columns)
        return Footprint(row=3 * size * (1 + self.rank), component=6 * size, pair=4 * size)

    def init(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        if self.levels:
            warp = np.tile([[-0.5], [0], [0], [self.levels]], len(self.columns))
        else:
            warp = np.transpose([fit_warp(column[~np.isnan(column)]) for column in x.T])
        shared = {"warp": warp.astype(np.float32)}
        y = np.asarray(jax.jit(Warp.forward)(_warp(shared), x), np.float64)
        loadings, residual = _principal_factors(np.where(np.abs(y) > WILD, np.nan, y), self.rank)
        low, high = np.log([self.min_variance, self.max_variance])
        fraction = np.clip((np.log(residual) - low) / (high - low), 0.05, 0.95)
        shared["spread"] = np.log(fraction / (1 - fraction))
        return {**shared, "loadings": loadings} if self.rank else shared

    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        y, observed, log_slope = self._warped(shared, x)
        mean, log_variance = self._leaves(theta, shared)
        total = log_slope.sum(1)[None] - pair_products(log_variance + LOG_2PI, observed) / 2
        if self.rank == 0 and self.min_variance >= _SAFE_TO_EXPAND:
            precision = jnp.exp(-log_variance)
            natural = jnp.stack([mean**2 * precision, -2 * mean * precision, precision], axis=1)
            return total - pair_products(natural, jnp.stack([observed, y, y**2], axis=1)) / 2

        z = _standardized(y, observed, mean, log_variance)
        total -= (z**2).sum(2) / 2
        if self.rank:
            factors = self._factors(shared, z, observed)
            total += (factors.mean**2).sum(2) / 2 - factors.half_log_determinant[None]
        # One wild number's gradient would undo all that was learned.
        return jnp.where((jnp.abs(y) > WILD).any(1)[None], jax.lax.stop_gradient(total), total)

    def cell_log_densities(self, theta: Theta, shared: Shared, x: Rows) -> PerCell:
        """Each cell's own term, for independent variables."""
        y, observed, log_slope = self._warped(shared, x)
        mean, log_variance = self._leaves(theta, shared)
        z = _standardized(y, observed, mean, log_variance)
        return log_slope[None] - (z**2 + observed[None] * (log_variance[:, None] + LOG_2PI)) / 2

    def log_peaks(self, theta: Theta, shared: Shared) -> PerComponent:
        """Each independent variable's greatest density on the warped scale, up to a constant."""
        return -self._leaves(theta, shared)[1] / 2

    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        """As for any part, but `weights` may have a last axis for the columns."""
        means, variances = jax.vmap(_warp(shared).moments)(*self._conditional(theta, shared, x))
        weights = jnp.atleast_3d(weights)
        mean = (weights * means).sum(0)
        variance = (weights * (variances + (means - mean[None]) ** 2)).sum(0)
        missing = jnp.isnan(x)
        return Posterior(jnp.zeros((*x.shape, 0)), jnp.where(missing, mean, x), missing * variance)

    def cdf(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Cdf:
        mean, variance = self._conditional(theta, shared, x)

        def below(at: Rows) -> Rows:
            y = _warp(shared).of_bounds(at)
            shares = ndtr((y[None] - mean) * jax.lax.rsqrt(variance))
            return (jnp.atleast_3d(weights) * shares).sum(0)

        return below

    def log_reference(self, shared: Shared, x: Rows) -> Rows:
        return self._warped(shared, x)[2]

    def fill(
        self,
        theta: Float[Array, " outputs"],
        shared: Shared,
        x: Float[Array, " columns"],
        key: PRNGKeyArray | None,
    ) -> Float[Array, " columns"]:
        """With no key, this takes the mode on the warped scale, which is each value's median."""
        size = len(x) + self.rank
        noise = jnp.zeros(size) if key is None else jax.random.normal(key, (size,))
        mean, log_variance = self._leaves(theta[None], shared)
        z = noise[: len(x)]
        if self.rank:
            y, observed, _ = self._warped(shared, x[None])
            seen = self._factors(shared, _standardized(y, observed, mean, log_variance), observed)
            z += jnp.matmul(seen.mean[0, 0] + noise[len(x) :], seen.loadings[0], precision=EXACT)
        drawn = _warp(shared).inverse(mean + jnp.exp(log_variance / 2) * z[None])[0]
        return jnp.where(jnp.isnan(x), drawn, x)

    def _warped(self, shared: Shared, x: Rows) -> tuple[Rows, Rows, Rows]:
        """`y`, the mask of observed cells and `log dy/dx`, all zero in the gaps."""
        observed, warp = ~jnp.isnan(x), _warp(shared)
        x = jnp.where(observed, x, warp.center)
        return warp.forward(x) * observed, observed.astype(x.dtype), warp.log_slope(x) * observed

    def _log_variance(self, spread: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        low, high = np.log([self.min_variance, self.max_variance]).tolist()
        return low + (high - low) * jax.nn.sigmoid(spread)

    def _leaves(self, theta: Theta, shared: Shared) -> tuple[PerComponent, PerComponent]:
        mean, spread = jnp.moveaxis(theta.reshape(len(theta), -1, 2), 2, 0)
        log_variance = self._log_variance(shared["spread"][None] + spread / 2)
        if self.rank:
            room = np.log(self.max_variance) - jnp.log1p((self._loadings(shared) ** 2).sum(0))
            log_variance = jnp.minimum(log_variance, room[None])
        return mean, log_variance

    def _loadings(self, shared: Shared) -> Float[Array, "rank columns"]:
        # Stored in units of y, where they are of order one however strong the correlation.
        return shared["loadings"] * jnp.exp(-self._log_variance(shared["spread"]) / 2)[None]

    def _factors(self, shared: Shared, z: PerCell, observed: Rows) -> Factors:
        loadings = self._loadings(shared)
        seen = loadings[None] * observed[:, None]
        precision = jnp.eye(self.rank, dtype=seen.dtype)[None] + jnp.einsum(
            "rjv,kv->rjk", seen, loadings, precision=EXACT
        )
        whitened, half_log_determinant = jax.vmap(whiten, (0, None))(precision, loadings)
        mean = jnp.einsum("nrv,rkv->nrk", z, whitened, precision=EXACT)
        return Factors(mean, whitened, half_log_determinant)

    def _conditional(self, theta: Theta, shared: Shared, x: Rows) -> tuple[PerCell, PerCell]:
        """Each component's mean and variance of `y` in the gaps, given the rest of the row."""
        mean, log_variance = self._leaves(theta, shared)
        variance = jnp.exp(log_variance)[:, None]
        if self.rank == 0:
            return mean[:, None], variance
        y, observed, _ = self._warped(shared, x)
        factors = self._factors(shared, _standardized(y, observed, mean, log_variance), observed)
        z = jnp.einsum("nrk,rkv->nrv", factors.mean, factors.loadings, precision=EXACT)
        widening = 1 + (factors.loadings**2).sum(1)
        return mean[:, None] + jnp.sqrt(variance) * z, variance * widening[None]


def _warp(shared: Shared) -> Warp:
    return Warp(*jnp.asarray(shared["warp"][:, None], float))


def _standardized(
    y: Rows, observed: Rows, mean: PerComponent, log_variance: PerComponent
) -> PerCell:
    return (y[None] - mean[:, None]) * jnp.exp(-log_variance / 2)[:, None] * observed[None]


def _principal_factors(
    y: Float[np.ndarray, "rows columns"], rank: int
) -> tuple[Float[np.ndarray, "rank columns"], Float[np.ndarray, " columns"]]:
    """Starting loadings, and the variance that they leave, from the cells that are observed."""
    observed = 1.0 - np.isnan(y)
    y = np.nan_to_num(y)
    variance = (y**2).sum(0) / observed.sum(0).clip(1)
    if rank == 0:
        return np.zeros((0, len(variance))), variance.clip(1e-9)
    values, vectors = np.linalg.eigh(y.T @ y / (observed.T @ observed).clip(1))
    # The decoder is left a share of the variance to explain.
    loadings = (vectors * np.sqrt(0.7 * values.clip(1e-3))).T[::-1][:rank]
    return loadings, (0.8 * variance - (loadings**2).sum(0)).clip(1e-2)
