"""Fitting to marginals, against enumeration in float64."""

from functools import reduce

import jax
import numpy as np
import pytest
from scipy.special import entr

from cmjax.training import marginals
from cmjax.training.marginals import Logits, StateIndex, Targets

SIZES = 2, 3, 4
SPANS = slice(0, 2), slice(2, 5), slice(5, 9)
LAYOUT = StateIndex.of([np.zeros(size) for size in SIZES], np.zeros((sum(SIZES), 0)))
STATES = len(LAYOUT.places)


def joint(p):
    p = np.asarray(p, float)
    return np.mean([reduce(np.multiply.outer, (own[span] for span in SPANS)) for own in p], axis=0)


def random_logits(components):
    own = np.random.default_rng(0).normal(size=(components, STATES)).astype(np.float32)
    return Logits(np.zeros(STATES, np.float32), own)


def test_marginals_are_sums_of_the_joint():
    p = marginals.probabilities(random_logits(5), LAYOUT)
    found, whole = np.asarray(marginals.marginals(p)), joint(p)
    assert whole.sum() == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(found[SPANS[0], SPANS[2]], whole.sum(1), rtol=1e-5)
    np.testing.assert_allclose(found.diagonal()[SPANS[1]], whole.sum((0, 2)), rtol=1e-5)


def test_the_entropy_has_the_true_gradient_on_average():
    logits = random_logits(3)

    def stand_in(own, key):
        p = marginals.probabilities(logits._replace(own=own), LAYOUT)
        return marginals.entropy(p, jax.device_put(LAYOUT), key)

    def exact(own):
        weights = np.exp(own[:, : sum(SIZES)])
        p = np.hstack([weights[:, s] / weights[:, s].sum(1, keepdims=True) for s in SPANS])
        return entr(joint(p)).sum() - entr(p.mean(0)).sum()  # Less that of each variable alone.

    keys = jax.random.split(jax.random.key(0), 20_000)
    found = jax.jit(jax.vmap(jax.grad(stand_in), (None, 0)))(logits.own, keys)
    found = np.asarray(found, float).reshape(len(keys), -1)
    errors = found.std(0) / np.sqrt(len(keys))
    nudges = 1e-5 * np.eye(logits.own.size).reshape(-1, *logits.own.shape)
    slopes = [(exact(logits.own + nudge) - exact(logits.own - nudge)) / 2e-5 for nudge in nudges]
    assert errors.max() < 0.02 * np.abs(slopes).max()
    assert (abs(found.mean(0) - slopes) < 4 * errors + 1e-7).all()


def test_two_pairs_give_the_chain_that_has_the_most_entropy():
    random = np.random.default_rng(0)
    first, given = random.dirichlet(np.full(6, 2)).reshape(2, 3), random.dirichlet([1] * 4, 3)
    chain = first[:, :, None] * given
    targets = Targets(*np.zeros((2, STATES, STATES), np.float32))
    for pair, shares in (
        ((SPANS[0], SPANS[1]), chain.sum(2)),
        ((SPANS[1], SPANS[2]), chain.sum(0)),
    ):
        targets.shares[pair], targets.weights[pair] = shares, 3000
    state = marginals.start(random, np.ones(STATES), 16)
    p = marginals.descend(state, LAYOUT, targets, 0, 1500, True)[1]
    assert abs(joint(p) - chain).sum() / 2 < 0.02


def test_the_misfit_has_the_gradient_of_the_weighted_squared_error():
    p, shares, weights = np.random.default_rng(0).random((3, 6, 6), np.float32)
    weights = np.triu(weights)
    weights[0, 4], weights[4, 0], weights[1, 2] = 0, 2, 0  # One pair lies below, and one is absent.

    def error(p):
        return (weights * (marginals.marginals(p) - shares) ** 2).sum() / 2

    found = jax.grad(marginals.misfit)(p, marginals.mirrored(Targets(shares, weights)))
    np.testing.assert_allclose(found, jax.grad(error)(p), atol=1e-6)
