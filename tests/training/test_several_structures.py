"""A model whose points are shared by two graphs, against the enumeration of each graph alone."""

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from scipy import special

import cmjax
from cmjax.core.blend import Blend
from cmjax.core.graphs.graph_learning import bands
from cmjax.core.learning.pixels import with_crossing_bands
from cmjax.core.parts import Bernoulli, Binned
from cmjax.core.structure import Structure
from cmjax.training.pool import Pooled
from tests.reference import discrete_log_p
from tests.training.test_objectives import KEY, X, loss_and_gradient

SHAPE = 3, 2, 1
UPRIGHT, ACROSS = (
    Structure((Bernoulli(tuple(range(6)), bands(SHAPE, 1, upright=up), True),))
    for up in (True, False)
)


@pytest.fixture(scope="module")
def model():
    plain = cmjax.init_model(KEY, Blend((UPRIGHT, ACROSS)), X, decoder=nn.Dense, latent_dim=2)
    return plain.replace(centers=2 * jax.random.normal(KEY, (4, 2)))


def log_p(model, z, turns, rows):
    """For each row and point. A point's turn gives it a center and a structure."""
    kernel, centers = np.asarray(model.params["kernel"], float), np.asarray(model.centers)
    parts, thetas = model.structure.parts, (z + centers[turns % 4]) @ kernel
    shared = jax.device_get(model.shared)
    pairs = list(zip(turns % 2, thetas, strict=True))
    return np.array(
        [[discrete_log_p(parts[s], t, shared[s], row) for s, t in pairs] for row in rows]
    )


@pytest.mark.parametrize("count", [1, 3, 8])
def test_the_circuit_and_the_loss_give_each_point_its_own_structure(model, count):
    points, turns = cmjax.lattice(KEY, count, 2), np.arange(count)
    table = log_p(model, np.asarray(points.z), turns, X[:8])
    expected = special.logsumexp(table, axis=1, b=1 / count)
    objective = cmjax.Integration(points=count, rule=lambda *_: points)
    assert_allclose(cmjax.log_likelihood(cmjax.to_circuit(model, points), X[:8]), expected, 1e-5)
    assert jax.jit(objective)(model, KEY, X[:8])[0] == pytest.approx(-expected.mean(), rel=1e-5)


def test_a_fresh_pool_gives_the_loss_and_gradient_of_top_k(model):
    options = {"points": 16, "rule": cmjax.gauss_hermite, "top_k": 2, "complete": True}
    pooled = Pooled(**options)
    loss, gradient = loss_and_gradient(
        pooled, model, pooled.annotate(model, X, np.arange(len(X)), 0, rows_seen=0)
    )
    assert np.abs(gradient.centers).min() > 0
    jax.tree.map(
        lambda a, b: assert_allclose(a, b, atol=1e-6),
        (loss, gradient),
        loss_and_gradient(cmjax.Integration(**options), model, X),
    )


def test_fresh_latents_draw_what_a_large_circuit_scores(model):
    model = model.replace(center_logits=np.log(np.float32([1, 5, 2, 10])))
    drawn = np.asarray(cmjax.sample(model, KEY, 20_000))
    images, counts = np.unique(drawn, axis=0, return_counts=True)
    scores = cmjax.log_likelihood(cmjax.to_circuit(model, cmjax.lattice(KEY, 4096, 2)), images)
    assert np.abs(counts / len(drawn) - np.exp(scores)).sum() < 0.06


def test_centers_are_weighed_by_use_and_idle_ones_copy_the_others(model):
    centers = np.arange(16, dtype=np.float32).reshape(8, 2)
    model = model.replace(centers=centers, center_logits=np.zeros(8, np.float32))
    pooled, state = Pooled(points=4, top_k=1), cmjax.init_state(model, optax.adam(1.0))
    annotated = np.array(pooled.annotate(model, X, np.arange(4), 0, rows_seen=0))
    annotated[:, -1] = 2, 3, 1, 2
    for _ in range(20):
        state = pooled.with_prior_updated(state, annotated, rows_seen=0)
    shares = 0.9 * np.array([0, 1, 2, 1]) / 4 + 0.1 / 4
    for copy in (state.params, state.average):
        assert_allclose(copy.centers, np.tile(centers[:4], (2, 1)))
        assert_allclose(special.softmax(copy.center_logits), np.tile(shares, 2) / 2, atol=1e-5)


@pytest.mark.parametrize("upright", [True, False])
def test_the_second_graph_runs_across_the_first(upright):
    graphs = [bands(SHAPE, 1, upright=up) for up in (upright, not upright)]
    part = Binned(tuple(range(6)), graphs[0], True, (2,) * 6, (0, 128, 256), (0,) * 6)
    assert [each.graph for each in with_crossing_bands(Structure((part,)), SHAPE).parts] == graphs
