"""Run by test_processes.py, since the number of devices is fixed when JAX starts."""

import sys
from functools import partial

import jax
import numpy as np
import optax
from numpy.testing import assert_allclose

import cmjax
from cmjax.core.decoders import MLPDecoder
from cmjax.training import pool
from cmjax.training.descent import DEVICE_AXIS, Descent, gradient_learner
from cmjax.training.scoring import in_chunks
from tests.core.graphs.test_graphs import noisy_chain
from tests.training.test_objectives import KEY, small_model

assert jax.local_device_count() == 4
x, optimizer = noisy_chain(600), optax.sgd(1.0)
state = cmjax.init_state(small_model(partial(MLPDecoder, layers=2), tilted=True), optimizer)


def step(top_k, axis_name, _):
    """Plain gradient descent at rate 1, so that equal states mean equal gradients."""
    objective = cmjax.Integration(points=16, top_k=top_k, complete=True, axis_name=axis_name)
    return cmjax.train_step(state, KEY, x[:8], objective=objective, optimizer=optimizer)


for top_k in (None, 3):
    one = jax.jit(partial(step, top_k, None))(0)
    four = jax.pmap(partial(step, top_k, "devices"), "devices")(np.arange(4))
    for single, copies in zip(jax.tree.leaves(one), jax.tree.leaves(four), strict=True):
        assert_allclose(copies, np.broadcast_to(single, copies.shape), rtol=1e-4, atol=1e-6)

# The state stays on the devices through the several calls of an epoch.
objective = cmjax.Integration(points=4, complete=True, axis_name=DEVICE_AXIS)
learner = gradient_learner(objective, state.params, x, None, Descent(8, 0.01), 0)
first, _ = learner.advance(learner.start, 1, 1.0)
with jax.transfer_guard("disallow"):
    second, _ = learner.advance(first, 2, 1.0)
assert second.steps == 150
assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(second))

# The devices split a pool's points, and its rows go from them to the steps without the host.
points, rows = cmjax.lattice(KEY, 37, state.params.latent_dim), np.float32(x[:16])
shares = np.asarray(cmjax.component_posterior(cmjax.to_circuit(state.params, points), rows))
challengers, challenge = set(), pool._challenge
pool._challenge = lambda *each: challengers.update(each[2].z.devices()) or challenge(*each)
best = pool.best_points(state.params, points, rows, 3, True)[1]
assert_allclose(np.take_along_axis(shares, best, 1), -np.sort(-shares)[:, :3], rtol=1e-4)
assert len(challengers) == 4
objective = pool.Pooled(points=8, top_k=1, complete=True, axis_name=DEVICE_AXIS, same_batch=True)
assert isinstance(objective.annotate(state.params, x, np.arange(16), 0, 0), jax.Array)
learner = gradient_learner(objective, state.params, x, None, Descent(8, 0.01, refresh=40), 0)
first, before = learner.advance(learner.start, 1, 1.0)
assert learner.advance(first, 2, 1.0)[1] > before

run = cmjax.train(x, out=sys.argv[1], points=8, epochs=2, structure="factorized")
assert run.history[-1].valid > run.history[0].valid
used = set()


def scores(circuit, rows):
    result = cmjax.log_likelihood(circuit, rows)
    used.update(result.devices())
    return result


np.save(f"{sys.argv[1]}/scores.npy", in_chunks(scores, cmjax.compile(run, points=8), x))
assert len(used) == 4
