"""A learned prior, and the step that draws each row's point and gaps."""

import flax.linen as nn
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

import cmjax
from cmjax.core.tools.compiler import LITTLE_WORK
from cmjax.training import assembly
from cmjax.training.descent import Descent, shuffled
from cmjax.training.drawing import DrawnPoints, work_of_training
from cmjax.training.loop import Epoch, kept
from tests.table_reference import table

KEY = jax.random.key(0)


@pytest.fixture(scope="module")
def model():
    x, support = table()
    structure = cmjax.learn_structure(x[:, :2], support[:2], bins=4)
    plain = cmjax.init_model(KEY, structure, x[:, :2], decoder=nn.Dense, latent_dim=2)
    return plain.replace(centers=np.float32([[1, 0], [-1, 0.5], [0, -1]]))


def test_the_drawn_gradient_is_the_exact_one_on_average(model):
    x = table()[0][:6, :2].copy()
    x[[0, 1], 0], x[2, 1] = np.nan, np.nan
    settings = {"points": 4, "rule": cmjax.gauss_hermite}
    exact, drawn = (
        cmjax.Integration(**settings),
        DrawnPoints(**settings, rows_at_once=6, draws=40_000),
    )
    batch = drawn.annotate(model, x, np.tile(np.arange(6), 40_000), 0, 0)
    (loss, _), gradient = jax.jit(jax.value_and_grad(exact, has_aux=True))(model, KEY, x)
    (found, _), noisy = jax.jit(jax.value_and_grad(drawn, has_aux=True))(model, KEY, batch)
    assert found == pytest.approx(float(loss), rel=1e-4)
    assert abs(gradient.centers).max() > 0.05
    assert_allclose(ravel_pytree(noisy)[0], ravel_pytree(gradient)[0], atol=0.006)


@pytest.mark.parametrize("rows", [7, 310, 1211, 2047])
def test_a_pool_has_a_draw_for_every_repeat_of_a_row(rows):
    descent = Descent(batch_size=256, learning_rate=0.01, refresh=8, fewest_steps=32)
    pools, size = descent.pools(rows)
    served = np.split(shuffled(rows, pools * size, seed=0, epoch=1), pools)
    most = max(np.bincount(each).max() for each in served)
    assert most <= descent.most_repeats(rows) <= most + 1


@pytest.mark.parametrize("rows_at_once", [2, 9])
def test_validation_scores_are_the_likelihoods_under_the_rules_points(model, rows_at_once):
    x = table()[0][:5, :2].copy()
    x[3, 0], x[1, 1] = np.nan, np.nan
    drawn = DrawnPoints(points=4, rule=cmjax.gauss_hermite, rows_at_once=rows_at_once)
    circuit = cmjax.to_circuit(model, cmjax.gauss_hermite(KEY, 4, 2))
    assert_allclose(drawn.scores(model, x, 0), cmjax.log_likelihood(circuit, x), rtol=1e-5)


def test_only_a_short_training_with_few_gaps_goes_unoptimized(model):
    whole, gappy = np.zeros((300, 2)), np.full((300, 2), np.nan)
    cases = (whole, 2**16), (gappy, 2**16), (whole, 2**22)
    found = [work_of_training(model.structure, x, rows, points=256) for x, rows in cases]
    assert [work <= LITTLE_WORK for work in found] == [True, False, False]


def test_each_center_has_the_same_weight_however_many_points_it_gets(model):
    points = cmjax.lattice(KEY, 4, 2)
    circuit = cmjax.to_circuit(model, points)
    assert_allclose(np.exp(circuit.log_weights), [1 / 6, 1 / 3, 1 / 3, 1 / 6], rtol=1e-6)
    assert_allclose(circuit.latents, points.z + model.centers[[0, 1, 2, 0]])
    assert_allclose(circuit.theta, cmjax.decode(model, circuit.latents), atol=1e-6)


def test_fresh_latents_follow_the_learned_prior(model):
    circuit = cmjax.to_circuit(model, cmjax.lattice(KEY, 3 * 1024, 2))
    expected = cmjax.posterior(circuit, np.full(2, np.nan)).probabilities[0]
    drawn = np.asarray(cmjax.sample(model, KEY, 20_000, tails=True)[:, 0], int)
    assert_allclose(np.bincount(drawn) / len(drawn), expected, atol=0.015)


def test_centers_come_back_from_disk(model, tmp_path):
    cmjax.save(tmp_path / "model", model)
    loaded = cmjax.load(tmp_path / "model", decoder=nn.Dense).model
    jax.tree.map(np.testing.assert_array_equal, loaded, model)


def test_slack_keeps_the_last_epoch_that_is_nearly_the_best():
    history = [Epoch(i, 0, score, 0) for i, score in enumerate([-9, -5, -5.1, -5.3, -5])]
    assert [kept(history[:4], slack).epoch for slack in (0, 0.2, 1)] == [1, 2, 3]
    assert kept(history).epoch == 1


def test_one_more_row_compiles_no_program_of_training_again(monkeypatch):
    programs = []

    def learner(objective, params, train, validate, descent, seed):
        programs.append((objective, descent.of_a_step, descent.decays.tolist()))
        raise StopIteration

    monkeypatch.setattr(assembly, "gradient_learner", learner)
    monkeypatch.setattr(assembly, "_first_model", lambda *_: None)
    x = np.random.default_rng(0).normal(size=(402, 3))
    for rows in (x[:-1], x):
        with pytest.raises(StopIteration):
            cmjax.train(rows, valid=x[:20])
    (*one, decays), (*other, more) = programs
    assert one == other
    assert decays > more
