import flax.linen as nn
import jax
import numpy as np
import pytest

import cmjax
from cmjax.training.pool import Pooled, best_points
from tests.training.test_objectives import KEY, X, loss_and_gradient, small_model


@pytest.mark.parametrize(("k", "gaps"), [(1, False), (3, True)])
def test_the_search_finds_the_likeliest_points_across_blocks(k, gaps):
    model, points = small_model(nn.Dense), cmjax.gauss_hermite(KEY, 289, 2)
    x = np.where(gaps & (np.arange(6) == 2), np.nan, X[:16]).astype(np.float32)
    shares = np.asarray(cmjax.component_posterior(cmjax.to_circuit(model, points), x))
    found = np.take_along_axis(shares, best_points(model, points, x, k, not gaps), axis=1)
    np.testing.assert_allclose(found, -np.sort(-shares)[:, :k], rtol=1e-4)


def test_a_fresh_pool_gives_the_loss_and_gradient_of_top_k():
    model = small_model(nn.Dense)
    options = {"points": 16, "rule": cmjax.gauss_hermite, "top_k": 2, "complete": True}
    pooled = Pooled(**options)
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-6),
        loss_and_gradient(pooled, model, pooled.annotate(model, X, seed=0, rows_seen=0)),
        loss_and_gradient(cmjax.Integration(**options), model, X),
    )


def test_refresh_needs_top_k():
    with pytest.raises(cmjax.CmjaxError, match="--refresh needs --top-k"):
        cmjax.train(X, refresh=4)
