"""The ways of passing messages that small circuits never reach, and soft evidence on gaps."""

from collections import Counter
from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from cmjax.core.graphs.graph import Graph
from cmjax.core.graphs.messages import routes_of
from cmjax.core.parts import Binned, Categorical
from cmjax.core.tools import cpu
from tests.reference import STRUCTURES, Enumeration, circuit_of, discrete_log_p, random_rows

FORKED = Graph(((), (0,), (1, 0), (2, 1), (2, 0), (3, 2), (3, 1), (5, 3), (5,)))
BAND = Graph(((), (0,), (1, 0), (2, 1)))
PARTS = {
    "two-boxes": Binned(
        tuple(range(9)), FORKED, True, (8,) * 9, (0, 2, 3, 4, 5, 6, 7, 8, 9), (0, 1, 1) * 3
    ),
    "band-by-products": Categorical((0, 1, 2, 3), BAND, True, (3, 16, 2, 4)),
    "bits-tree": STRUCTURES["bits-tree"][0],
    "bits-factorized": STRUCTURES["bits-factorized"][0],
    "categories-factorized": Categorical((0, 1), Graph.empty(2), True, (3, 4)),
}
CLOSE = {"rtol": 2e-5, "atol": 2e-5}
every_part = pytest.mark.parametrize("name", PARTS)


def random_allowed(part):
    allowed = np.log(np.random.default_rng(0).random((len(part.columns), max(part.support))))
    allowed[::2, 0], allowed[3:], allowed[1] = -np.inf, 0, 0
    return allowed.astype(np.float32)


@cache
def case(name):
    """Rows with up to three gaps, each with its completions and their scores per component."""
    part, circuit = PARTS[name], circuit_of([PARTS[name]], 0, components=4)
    shared = circuit.shared[0] | {"log_allowed": random_allowed(part)}
    x, random = random_rows(circuit, 0, rows=10, missing=0), np.random.default_rng(0)
    for index, row in enumerate(x):
        row[(random.integers(len(row)) + np.arange(index % 4)) % len(row)] = np.nan

    plain, truths = {key: np.asarray(array, float) for key, array in shared.items()}, []
    for row, gaps in zip(x, np.isnan(x), strict=True):
        values = [range(n) if np.isnan(v) else [v] for v, n in zip(row, part.support, strict=True)]
        full = np.array(list(product(*values)), int)
        thetas = np.asarray(circuit.theta, float)
        joint = np.array([[discrete_log_p(part, t, plain, f) for t in thetas] for f in full])
        soft = plain["log_allowed"][np.flatnonzero(gaps), full[:, gaps]].sum(1, keepdims=True)
        truths.append((full, joint + soft))
    theta, shared = jax.tree.map(lambda a: jnp.asarray(a, float), (circuit.theta, shared))
    return part, theta, shared, x, truths


def test_boxes_leave_out_a_parent_unless_many_children_could_disagree():
    assert routes_of(FORKED, 8).boxes == ((8, 1, 8), (1, 8, 8))
    assert routes_of(BAND, 2).boxes == ((1, 2, 2),)
    hub = Graph(((), (0,), (1, 0), *[(2, 1), (2, 0)] * 20))
    assert routes_of(hub, 8).boxes == ((64, 8),)


@every_part
def test_scores_and_posteriors_of_many_rows(name, monkeypatch):
    part, theta, shared, x, truths = case(name)
    # Runs of equal rows make small chunks that can skip steps. The rest mix their patterns.
    order = np.r_[np.arange(len(x)).repeat(20), np.random.default_rng(0).integers(0, len(x), 101)]
    monkeypatch.setattr(cpu, "FEWEST_TO_PRUNE", 0)
    monkeypatch.setattr(cpu, "cached_pairs", lambda *_, **__: 32)
    monkeypatch.setattr(cpu, "cases_at_once", lambda *_: 3)
    weights = special.softmax(20 * np.random.default_rng(0).normal(size=(4, len(x))), axis=0)
    scores = jax.jit(part.log_likelihoods, static_argnums=3)(theta, shared, x[order], False)
    found = jax.jit(part.posterior)(theta, shared, x[order], weights[:, order])

    expected = np.zeros((*x.shape, max(part.support)))
    for r, (full, joint) in enumerate(truths):
        mass = special.softmax(joint, axis=0) @ weights[:, r]
        np.add.at(expected[r], (np.arange(x.shape[1]), full), mass[:, None])
    assert_allclose(scores.T, [special.logsumexp(truths[r][1], axis=0) for r in order], **CLOSE)
    assert_allclose(found.probabilities, expected[order], **CLOSE)


@every_part
def test_modes_and_draws(name):
    part, theta, shared, x, truths = case(name)
    modes = jax.jit(jax.vmap(part.fill, (None, None, 0, None)))(theta[0], shared, x, None)
    assert_array_equal(modes, [full[joint[:, 0].argmax()] for full, joint in truths])

    (full, joint), keys = truths[2], jax.random.split(jax.random.key(0), 3000)
    drawn = jax.jit(jax.vmap(part.fill, (None, None, None, 0)))(theta[0], shared, x[2], keys)
    counts = Counter(map(tuple, np.asarray(drawn, int)))
    seen = np.array([counts[tuple(row)] for row in full])
    expected = len(keys) * special.softmax(joint[:, 0])
    assert seen[expected > 0].sum() == len(keys)
    cell = np.where(expected < 5, expected.argmax(), np.arange(len(seen)))
    seen, expected = (np.bincount(cell, values)[np.unique(cell)] for values in (seen, expected))
    assert stats.chisquare(seen, expected).pvalue > 1e-3


@pytest.mark.parametrize("name", ["two-boxes", "band-by-products"])
def test_gradients_match_finite_differences(name):
    part, theta, shared, x, truths = case(name)
    table, (full, _) = "logits" if "logits" in shared else "own", truths[2]
    soft = np.asarray(shared["log_allowed"])[np.arange(x.shape[1]), full][:, np.isnan(x[2])].sum(1)

    def score(theta, entries):
        return part.log_likelihoods(theta, shared | {table: entries}, x, False)[0, 2]

    point, random = (theta, shared[table]), np.random.default_rng(0)
    direction = [random.normal(size=array.shape) for array in point]

    def true_score(step):
        t, s = (np.asarray(a, float) + step * d for a, d in zip(point, direction, strict=True))
        moved = {key: np.asarray(a, float) for key, a in shared.items()} | {table: s}
        return special.logsumexp(soft + [discrete_log_p(part, t[0], moved, f) for f in full])

    slope = sum(map(np.vdot, jax.jit(jax.grad(score, (0, 1)))(*point), direction))
    assert slope == pytest.approx((true_score(1e-5) - true_score(-1e-5)) / 2e-5, rel=1e-4)


def test_soft_evidence_reaches_a_tree_with_numeric_children():
    circuit = circuit_of(STRUCTURES["mixed-tree"], 0)
    (part,), x = circuit.structure.parts, np.array([np.nan, 0.3, np.nan, np.nan], np.float32)
    allowed = random_allowed(part)
    shared = circuit.shared[0] | {"log_allowed": allowed}
    scores = jax.jit(part.log_likelihoods, static_argnums=3)(
        circuit.theta, shared, x[None, part.columns], False
    )
    expected = [
        atom["log_p"] + allowed[[0, 1], atom["row"][[3, 0]].astype(int)].sum()
        for atom in Enumeration(circuit).given(x)
    ]
    found = special.logsumexp(np.asarray(scores[:, 0] + circuit.log_weights))
    assert found == pytest.approx(special.logsumexp(expected), abs=1e-5)


def test_no_rows_give_no_answers():
    part, theta, shared, x, _ = case("two-boxes")
    found = jax.eval_shape(part.posterior, theta, shared, x[:0], jnp.ones((4, 0)))
    assert found.mean.shape == (0, 9)


def test_a_posterior_has_a_gradient(monkeypatch):
    part, theta, shared, x, truths = case("bits-tree")
    monkeypatch.setattr(cpu, "FEWEST_TO_PRUNE", 0)
    monkeypatch.setattr(cpu, "cached_pairs", lambda *_, **__: 8)
    row, (full, _) = 3, truths[3]
    gaps, weights = np.flatnonzero(np.isnan(x[row])), jnp.eye(4, 1).repeat(len(x), 1)

    def true_mean(theta):
        joint = [discrete_log_p(part, theta[0], {}, f) for f in full]
        soft = np.asarray(shared["log_allowed"], float)[gaps, full[:, gaps]].sum(1)
        return special.softmax(joint + soft) @ full[:, gaps].sum(1)

    mean = jax.grad(lambda t: part.posterior(t, shared, x, weights).mean[row, gaps].sum())
    point, step = np.asarray(theta, float), 1e-5 * np.random.default_rng(0).normal(size=theta.shape)
    expected = (true_mean(point + step) - true_mean(point - step)) / 2
    assert abs(expected) > 1e-7
    assert np.vdot(jax.jit(mean)(theta), step) == pytest.approx(expected, rel=1e-3)


def test_without_the_tuning_for_cpus_answers_stay_and_programs_lower(monkeypatch):
    part, theta, shared, x, truths = case("two-boxes")
    monkeypatch.setattr(cpu, "in_use", lambda: False)
    monkeypatch.setattr(cpu, "FEWEST_TO_PRUNE", 0)
    monkeypatch.setenv("CMJAX_DEVICE_GB", "0.001")

    def scores(theta):
        return part.log_likelihoods(theta, shared, x, False)

    def everything(theta):
        gradient = jax.grad(lambda t: scores(t).sum())(theta)
        drawn = part.fill(theta[0], shared, x[3], jax.random.key(0))
        return gradient, drawn, part.posterior(theta, shared, x, jax.nn.softmax(scores(theta), 0))

    expected = [special.logsumexp(joint, axis=0) for _, joint in truths]
    assert_allclose(jax.jit(scores)(theta).T, expected, **CLOSE)
    exported = jax.export.export(jax.jit(everything), platforms=("cuda", "tpu"))(theta)
    assert "lapack" not in exported.mlir_module()
