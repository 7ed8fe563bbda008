"""Binned pixels whose exact values follow one of many palettes, chosen once for the image."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from cmjax.core.parts.base import Pairs, Posterior, Rows, Shared, Theta
from cmjax.core.parts.pixels.binned import Binned
from cmjax.core.parts.pixels.palette_learning import fit_palettes
from cmjax.core.tools.fixed import on_device
from cmjax.core.tools.numerics import EXACT, pair_products

Index = Int[Array, ""]


@dataclass(frozen=True)
class Paletted(Binned):
    """`p(values) = p(bins) sum_k w_k prod p_k(value | bin)`: a mixture of `Binned` parts.

    Rescaled images use only some of the 256 values. All palettes share the graph over the bins, so
    it is evaluated once. Only a range or a set needs it again for each palette, since the palette
    decides how much of a bin is allowed.
    """

    fixed = ("log_palettes", "log_shares")

    def log_likelihoods(self, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        if "log_allowed" not in shared:
            return super().log_likelihoods(theta, shared, x, complete)
        return _folded(
            jnp.logaddexp, lambda k: self._log_joint(k, theta, shared, x, complete), shared
        )

    def posterior(self, theta: Theta, shared: Shared, x: Rows, weights: Pairs) -> Posterior:
        if "log_allowed" not in shared:
            return super().posterior(theta, shared, x, weights)
        total = self.log_likelihoods(theta, shared, x, complete=False)

        def share_of(k: Index) -> Float[Array, "rows columns values"]:
            own = weights * jnp.exp(self._log_joint(k, theta, shared, x, False) - total)
            return self._plain.posterior(theta, self._under(k, shared), x, own).probabilities

        return self._with_seen(x, _folded(jnp.add, share_of, shared))

    def fill(
        self,
        theta: Float[Array, " outputs"],
        shared: Shared,
        x: Float[Array, " columns"],
        key: PRNGKeyArray | None,
    ) -> Float[Array, " columns"]:
        """With no key, the mode under the likeliest palette."""
        if "log_allowed" in shared:
            scores = jax.lax.map(
                lambda k: self._log_joint(k, theta[None], shared, x[None], False), _indices(shared)
            )
        else:
            scores = self._palette_scores(shared, x[None])
        if key is not None:
            key, palette_key = jax.random.split(key)
            scores += jax.random.gumbel(palette_key, scores.shape)
        return self._plain.fill(theta, self._under(scores.argmax(), shared), x, key)

    def _fit_within(self, x: Float[np.ndarray, "rows columns"]) -> Shared:
        return fit_palettes(x, self.edges)._asdict()

    def _within_scores(self, shared: Shared, x: Rows) -> Float[Array, " rows"]:
        return jax.nn.logsumexp(self._palette_scores(shared, x), axis=0)

    def _within_gaps(self, shared: Shared, x: Rows) -> Float[Array, "rows 1 values"]:
        chances = jax.nn.softmax(self._palette_scores(shared, x), axis=0)
        palettes = jnp.exp(on_device(shared["log_palettes"]))
        return jnp.matmul(chances.T, palettes, precision=EXACT)[:, None]

    def _palette_scores(self, shared: Shared, x: Rows) -> Float[Array, "palettes rows"]:
        """`log w_k + log p_k(the observed values | their bins)`."""
        levels = self.edges[-1]
        values = jnp.where(jnp.isnan(x), levels, x).astype(jnp.int32)
        histograms = jax.vmap(lambda row: jnp.bincount(row, length=levels))(values)
        scores = pair_products(on_device(shared["log_palettes"]), histograms.astype(float))
        return scores + on_device(shared["log_shares"])[:, None]

    def _log_joint(self, k: Index, theta: Theta, shared: Shared, x: Rows, complete: bool) -> Pairs:
        scores = self._plain.log_likelihoods(theta, self._under(k, shared), x, complete)
        return scores + on_device(shared["log_shares"])[k]

    def _under(self, k: Index, shared: Shared) -> Shared:
        """The shared arrays of the plain part that has this palette alone."""
        palette = on_device(shared["log_palettes"])[k]
        return {**shared, "log_within": jnp.tile(palette, (len(self.columns), 1))}

    @cached_property
    def _plain(self) -> Binned:
        return Binned(*(getattr(self, field.name) for field in fields(self)))


def _folded(
    combine: Callable[[Array, Array], Array], term: Callable[[Index], Array], shared: Shared
) -> Array:
    """Combine one term for each palette, without holding them all."""

    @jax.checkpoint
    def step(total: Array, k: Index) -> tuple[Array, None]:
        return jnp.where(k == 0, found := term(k), combine(total, found)), None

    return jax.lax.scan(step, jnp.zeros_like(jax.eval_shape(term, 0)), _indices(shared))[0]


def _indices(shared: Shared) -> Int[Array, " palettes"]:
    return jnp.arange(shared["log_shares"].shape[0])
