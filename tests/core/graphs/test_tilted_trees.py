"""Inference in fields, against enumeration in float64."""

from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from cmjax.core.graphs import tilted_trees

# A forest in no particular order, in which two variables take several tiles.
FOREST = tilted_trees.Forest(parents=(2, 2, -1, 0, -1, 3), sizes=(9, 2, 3, 19, 1, 2))
CLOSE = {"rtol": 2e-5, "atol": 2e-5}


def random_case(forest, rows=70, components=3, dtype=np.float32):
    random = np.random.default_rng(0)
    nodes = 2 * random.normal(size=(forest.starts[-1], components))
    edges = 3 * random.normal(size=forest.edge_starts[-1]) + 100
    edges -= 20 * (random.random(len(edges)) < 0.2)
    allowed = np.log(random.random(forest.starts[-1]))
    allowed[[1, -1]], nodes[3] = -np.inf, -1e4
    states = random.integers(0, forest.sizes, (rows, len(forest.sizes)))
    states[states[:, 0] == 3, 0] = 4
    states[random.random(states.shape) < np.linspace(0, 1, rows)[:, None]] = -1
    return nodes.astype(dtype), edges.astype(dtype), states, allowed.astype(dtype)


def enumerate_row(forest, nodes, edges, row, allowed):
    """Each completion of a row, the nodes and edges that it uses, and its score per component."""
    choices = [range(size) if s < 0 else [s] for s, size in zip(row, forest.sizes, strict=True)]
    x = np.array(list(product(*choices)))
    above = np.c_[x, np.zeros(len(x), int)][:, forest.parents]
    at_nodes = forest.starts[:-1] + x
    at_edges = forest.edge_starts[:-1] + above * forest.sizes + x
    common = edges[at_edges].sum(1, float) + allowed[at_nodes[:, row < 0]].sum(1, float)
    return x, at_nodes, at_edges, nodes[at_nodes].sum(1, float) + common[:, None]


def truth(forest, nodes, edges, states, allowed, weights):
    """Log-likelihoods, marginals, and the weighted gradients in nodes and edges."""
    scores, marginals = np.zeros(weights.shape), np.zeros((len(states), len(nodes)))
    of_nodes, of_edges = np.zeros(nodes.shape), np.zeros(edges.shape)
    for r, row in enumerate(states):
        _, at_nodes, at_edges, joint = enumerate_row(forest, nodes, edges, row, allowed)
        scores[:, r] = special.logsumexp(joint, 0)
        posterior = special.softmax(joint, 0) * weights[:, r]
        np.add.at(marginals[r], at_nodes, posterior.sum(1, keepdims=True))
        np.add.at(of_nodes, at_nodes, posterior[:, None])
        np.add.at(of_edges, at_edges, posterior.sum(1, keepdims=True))
    return scores, marginals, of_nodes, of_edges


def check(forest, nodes, edges, states, allowed, **close):
    weights = np.random.default_rng(1).random((nodes.shape[1], len(states))).astype(nodes.dtype)
    scores, pull_back = jax.vjp(
        lambda n, e: tilted_trees.log_evidence(forest, n, e, states, allowed), nodes, edges
    )
    marginals = tilted_trees.marginals(forest, nodes, edges, states, weights, allowed)
    expected = truth(forest, nodes, edges, states, allowed, weights)
    for found, true in zip((scores, marginals, *pull_back(weights)), expected, strict=True):
        assert_allclose(found, true, **close)


def test_likelihoods_marginals_and_gradients():
    assert FOREST.tiles.counts.max() > 1
    check(FOREST, *random_case(FOREST), rtol=1e-4, atol=1e-4)


def test_float64_and_the_gradient_of_marginals():
    forest = tilted_trees.Forest((-1, 0, 1), (5, 2, 3))
    with jax.enable_x64():
        nodes, edges, states, allowed = random_case(forest, 12, dtype=np.float64)
        check(forest, nodes, edges, states, allowed, rtol=1e-10, atol=1e-10)

        random = np.random.default_rng(2)
        point, probe = (nodes, edges, random.random((3, 12))), random.normal(size=(12, 10))
        direction = [random.normal(size=a.shape) for a in point]
        gradient = jax.grad(
            lambda p: (tilted_trees.marginals(forest, *p[:2], states, p[2], allowed) * probe).sum()
        )(point)

    def probed(step):
        n, e, w = (a + step * d for a, d in zip(point, direction, strict=True))
        return (truth(forest, n, e, states, allowed, w)[1] * probe).sum()

    slope = sum(map(np.vdot, gradient, direction))
    assert slope == pytest.approx((probed(1e-5) - probed(-1e-5)) / 2e-5, rel=1e-5)


def test_a_hub_whose_children_and_components_disagree():
    forest = tilted_trees.Forest((-1, *[0] * 100), (4,) * 101)
    nodes = np.random.default_rng(0).normal(size=(404, 3)).astype(np.float32)
    nodes[:4] = -300 * (1 - np.eye(4, 3))
    nodes[4:44] = np.tile(-30 * (1 - np.eye(4, 3)), (10, 1))
    edges = np.r_[np.zeros(4), np.tile(-20 * (1 - np.eye(4)).ravel(), 100)].astype(np.float32)
    states = np.array([[-1, *[3] * 100], [-1, *[0, 1] * 50], [-1] * 7 + [0, 1] * 47])
    check(forest, nodes, edges, states, np.zeros(404, np.float32), rtol=1e-3, atol=1e-3)


def test_rows_with_components_of_their_own_under_vmap():
    nodes, edges, states, allowed = random_case(FOREST, rows=6, components=6)

    def own(nodes, row):
        return tilted_trees.log_evidence(FOREST, nodes[:, None], edges, row[None], allowed)[0, 0]

    scores, gradients = jax.jit(jax.vmap(jax.value_and_grad(own), (1, 0)))(nodes, states)
    expected, _, of_nodes, _ = truth(FOREST, nodes, edges, states, allowed, np.eye(6))
    assert_allclose(scores, expected.diagonal(), **CLOSE)
    assert_allclose(gradients.T, of_nodes, rtol=1e-4, atol=1e-4)


def test_no_rows_give_no_answers():
    nodes, edges, states, _ = random_case(FOREST, rows=0)
    scores = jax.eval_shape(partial(tilted_trees.log_evidence, FOREST), nodes, edges, states)
    found = jax.eval_shape(partial(tilted_trees.marginals, FOREST), nodes, edges, states, scores)
    assert (scores.shape, found.shape) == ((3, 0), (0, len(nodes)))


def test_modes():
    nodes, edges, states, allowed = random_case(FOREST, components=70)
    found = tilted_trees.choose_states(FOREST, nodes, edges, states, None, allowed)
    for r, row in enumerate(states):
        x, _, _, joint = enumerate_row(FOREST, nodes, edges, row, allowed)
        assert_array_equal(found[r], x[joint[:, r].argmax()])


@pytest.mark.parametrize("row", [[-1] * 6, [-1, 1, -1, -1, 0, 1]])
def test_draws(row):
    nodes, edges, _, allowed = random_case(FOREST, components=1)
    nodes, edges, draws = nodes / 4, edges / 4, 8000
    many = np.tile(nodes, draws), edges, np.tile(row, (draws, 1))
    drawn = np.asarray(tilted_trees.choose_states(FOREST, *many, jax.random.key(0), allowed))
    x, _, _, joint = enumerate_row(FOREST, nodes, edges, np.array(row), allowed)
    seen, expected = (drawn[:, None] == x).all(2).sum(0), draws * special.softmax(joint[:, 0])
    assert seen[expected > 0].sum() == draws
    rare = expected < 5
    seen, expected = (np.r_[a[~rare], a[rare].sum()] for a in (seen, expected))
    assert stats.chisquare(seen, expected).pvalue > 1e-3


def test_lowers_for_accelerators():
    nodes, edges, states, _ = random_case(FOREST, rows=3)

    def everything(nodes):
        gradient = jax.grad(lambda n: tilted_trees.log_evidence(FOREST, n, edges, states).sum())(
            nodes
        )
        return gradient, tilted_trees.choose_states(FOREST, nodes, edges, states, jax.random.key(0))

    exported = jax.export.export(jax.jit(everything), platforms=("cuda", "tpu"))(jnp.array(nodes))
    assert "custom_call" not in exported.mlir_module()
