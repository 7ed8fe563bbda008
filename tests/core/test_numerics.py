"""Sizes and values at which a careless implementation goes wrong."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import cmjax
from cmjax.core.graphs.graph import Graph
from cmjax.core.parts import Bernoulli, Normal
from cmjax.core.tools import blocks
from cmjax.core.tools.numerics import softplus, standardize
from tests.programs import together
from tests.reference import Enumeration, discrete_log_p, random_circuit, random_rows


def circuit_of(part, theta, shared=None):
    theta, count = jnp.asarray(theta, jnp.float32), len(theta)
    weights, structure = jnp.full(count, -np.log(count)), cmjax.Structure((part,))
    return cmjax.Circuit(structure, weights, theta, (shared or {},), jnp.zeros((count, 0)))


def test_softplus_keeps_its_relative_precision():
    x = np.linspace(-80, 80, 20_001, dtype=np.float32)
    assert_allclose(softplus(x), np.logaddexp(0, np.float64(x)), rtol=1e-6)
    assert_allclose(jax.vmap(jax.grad(softplus))(x), special.expit(np.float64(x)), rtol=1e-5)


def test_standardize_has_the_value_and_the_gradient_of_jax():
    h, weights = np.random.default_rng(0).normal(1, 3, (2, 5, 7)).astype(np.float32)
    h[0] = 0  # A row without variance.
    plain = partial(jax.nn.standardize, epsilon=1e-6)
    (found, pull_back), (true, true_pull_back) = jax.vjp(standardize, h), jax.vjp(plain, h)
    assert_allclose(found, true, atol=1e-5)
    assert_allclose(pull_back(weights), true_pull_back(weights), rtol=1e-4, atol=1e-5)


@st.composite
def graphs(draw):
    """Each variable joins part of an earlier family; then all are renumbered."""
    parents = [()]
    for variable in range(1, draw(st.integers(2, 8))):
        anchor = draw(st.integers(0, variable - 1))
        family = (anchor, *draw(st.permutations(parents[anchor])))
        parents.append(family[: draw(st.integers(0, 4))])
    name = draw(st.permutations(range(len(parents))))
    return Graph(tuple(tuple(name[p] for p in parents[name.index(v)]) for v in range(len(parents))))


@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(graphs())
def test_any_graph_agrees_with_enumeration(graph):
    part, random = Bernoulli(tuple(range(len(graph))), graph, False), np.random.default_rng(0)
    circuit = circuit_of(part, 2 * random.normal(size=(2, part.outputs)))
    x, truth = random_rows(circuit, 0, rows=2, missing=0.6), Enumeration(circuit)
    for row, mean in zip(x, np.asarray(cmjax.posterior(circuit, x).mean), strict=True):
        atoms, weights = truth.weighted(row)
        assert_allclose(mean, weights @ [atom["row"] for atom in atoms], atol=1e-5)


def test_wide_tables_are_looked_up_correctly():
    graph = Graph(tuple(tuple(range(v - 1, max(v - 5, -1), -1)) for v in range(6)))
    part, random = Bernoulli(tuple(range(6)), graph, True), np.random.default_rng(0)
    shared = {"logits": jnp.asarray(random.normal(size=(16, 6)), jnp.float32)}
    circuit = circuit_of(part, random.normal(size=(3, part.outputs)), shared)
    x = random_rows(circuit, 0, missing=0)
    expected = list(map(Enumeration(circuit).log_likelihood, x))
    assert_allclose(cmjax.log_likelihood(circuit, x), expected, rtol=1e-5)


def test_a_long_chain_does_not_underflow():
    count, random = 1556, np.random.default_rng(0)
    part = Bernoulli(tuple(range(count)), Graph(((), *((v,) for v in range(count - 1)))), False)
    circuit = circuit_of(part, 3 * random.normal(size=(1, 2 * count)))
    x = random_rows(circuit, 0, rows=1, missing=0.3)[0]
    logits, forward = np.asarray(circuit.theta, float).reshape(2, count), np.array([0, -np.inf])
    for v in range(count):
        table = special.log_expit(np.outer(logits[:, v], [-1, 1]))
        forward = special.logsumexp(forward[:, None] + table, axis=0)
        forward[np.abs(np.arange(2) - x[v]) > 0] = -np.inf
    assert cmjax.log_likelihood(circuit, x) == pytest.approx(special.logsumexp(forward), rel=1e-5)


def test_a_hub_weighs_overwhelming_evidence_from_both_sides():
    count = 601
    part = Bernoulli(tuple(range(count)), Graph(((), *[(0,)] * (count - 1))), False)
    theta = np.r_[np.full(count, -4.0), np.full(count, 4.0)]
    x = np.r_[np.nan, np.zeros(300), np.ones(300)]
    either = [discrete_log_p(part, theta, {}, np.r_[hub, x[1:]]) for hub in (0, 1)]
    circuit = circuit_of(part, theta[None])
    assert cmjax.log_likelihood(circuit, x) == pytest.approx(special.logsumexp(either), rel=1e-5)


@pytest.mark.parametrize(("floor", "spread"), [(1e-6, -40.0), (1e-2, 0.0)])
def test_normal_leaves_match_float64_at_small_variances(floor, spread):
    part, random = Normal(tuple(range(200)), 0, floor, 1.0, 256), np.random.default_rng(0)
    mean = random.integers(200, 256, (2, 200)) / 256
    x = np.round(mean[[0, 1, 0]] * 256 + random.uniform(-1, 0, (3, 200)), 2).astype(np.float32)
    shared = part.with_fixed({**part.init(x), "spread": np.zeros(200, np.float32)})
    circuit = circuit_of(part, np.dstack([mean, np.full_like(mean, spread)]).reshape(2, -1), shared)
    deviation = 256 * floor ** (special.expit(-spread / 2) / 2)
    cells = stats.norm.logpdf(x[:, None].astype(float), 256 * mean - 0.5, deviation)
    expected = special.logsumexp(cells.sum(2), axis=1, b=0.5)
    # The terms reach 1,400 nats. Multiplied out at 1e-6, they would be wrong by whole nats.
    assert_allclose(cmjax.log_likelihood(circuit, x), expected, atol=5e-3)


@pytest.mark.parametrize("name", ["bits-tree", "mixed-low-rank"])
def test_ragged_blocks_change_no_answer(name, monkeypatch):
    monkeypatch.setattr(blocks, "power_of_two_below", lambda limit: 4)
    circuit = random_circuit(name, 0, components=11)
    x = np.vstack([random_rows(circuit, 0, rows=4), random_rows(circuit, 1, rows=7, missing=0)])
    truth = Enumeration(circuit)
    expected = list(map(truth.log_likelihood, x))
    queries = cmjax.log_likelihood, cmjax.posterior, cmjax.embed
    scores, found, embedded = together(queries, circuit, x)
    assert_allclose(scores, expected, rtol=1e-5, atol=1e-5)
    for r, v in np.argwhere(np.isnan(x)):
        atoms, weights = truth.weighted(x[r])
        p = weights @ [atom["row"][v] for atom in atoms]
        moments = (p, p * (1 - p)) if truth.support[v] else truth.moments(x[r], v)
        assert_allclose((found.mean[r, v], found.variance[r, v]), moments, rtol=1e-4, atol=1e-5)
        latents = np.asarray(circuit.latents)[[atom["component"] for atom in atoms]]
        assert_allclose(embedded[r], weights @ latents, atol=1e-5)


def test_one_target_agrees_with_all():
    circuit = random_circuit("categories-forest", 0)
    x = random_rows(circuit, 0)
    one, every = together([partial(cmjax.posterior, targets=[4]), cmjax.posterior], circuit, x)
    assert_allclose(one.probabilities[:, 0], every.probabilities[:, 4, :3], atol=1e-6)


def test_queries_run_under_vmap():
    circuit, key = random_circuit("mixed-tree", 0), jax.random.key(0)
    x = random_rows(circuit, 0)
    queries = cmjax.most_probable, cmjax.embed, lambda c, x: cmjax.posterior(c, x).mean

    def draw(circuit, x):
        keys = jax.random.split(key, len(x))
        return jax.vmap(cmjax.sample_conditional, (None, 0, 0))(circuit, x, keys)

    mapped = [jax.vmap(query, (None, 0)) for query in queries]
    *found, drawn = together([*mapped, *queries, draw], circuit, x)
    for alone, in_batch in zip(found[:3], found[3:], strict=True):
        assert_allclose(alone, in_batch, atol=1e-5)
    assert_allclose(np.where(np.isnan(x), np.nan, drawn), x)
    assert np.isfinite(drawn).all()


def test_impossible_rows_and_wrong_shapes():
    circuit = random_circuit("bits-factorized", 0)
    x = np.array([[0, 1, 2, 0, 0], [0, 0.5, 0, 0, 0], [0, -1, 0, 0, 0]], np.float32)
    assert (cmjax.log_likelihood(circuit, x) == -np.inf).all()
    assert cmjax.conditional_log_likelihood(circuit, np.ones(5), np.zeros(5)) == -np.inf
    with pytest.raises(cmjax.CmjaxError, match=r"5 variables.*\(3, 4\)"):
        cmjax.log_likelihood(circuit, x[:, :4])


def test_a_component_without_weight_is_ignored():
    circuit = random_circuit("bits-tree", 0).replace(log_weights=jnp.array([0, -np.inf, -np.inf]))
    x = random_rows(circuit, 0)
    assert_allclose(cmjax.component_posterior(circuit, x), [[1, 0, 0]] * 6)
    assert np.isfinite(cmjax.posterior(circuit, x).probabilities).all()
