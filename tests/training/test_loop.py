import math

import jax
import numpy as np
import pytest

import cmjax
from cmjax.training.hiding import hide, hide_region
from cmjax.training.loop import Epoch, Learner, Stopping, fit
from cmjax.training.scoring import rounded_up
from cmjax.training.step import TrainState
from tests.core.graphs.test_graphs import noisy_chain


def scripted(scores):
    """A learner whose parameters are the number of the epoch."""

    def advance(state, epoch, rate):
        return TrainState(epoch, epoch, (), epoch), scores[epoch]

    return Learner(TrainState(0, 0, (), 0), advance, scores.__getitem__)


def test_training_stops_after_its_patience_and_keeps_the_best():
    *_, last = fit(scripted([-9, -5, -3, -4, -3.5, -1]), Stopping(epochs=5, patience=2))
    assert (last.best, last.history[-1].epoch) == (2, 4)


def test_a_non_finite_loss_stops_training_and_keeps_the_best():
    with pytest.warns(cmjax.CmjaxWarning, match="non-finite in epoch 3"):
        *_, last = fit(scripted([-9, -5, -6, math.nan, -1]), Stopping(epochs=4, patience=5))
    assert (last.best, last.history[-1].epoch) == (1, 2)


def test_the_rate_cools_on_a_plateau_and_anneals_at_the_end():
    flat, rising = ([Epoch(i, 0, slope * i - 9, 0) for i in range(9)] for slope in (0, 1))
    assert [Stopping(8, 2, coolings=1).rate(flat[:n]) for n in range(1, 6)] == [1, 1, 0.25, 0.25, 0]
    assert [Stopping(8, 2, anneal=0.5).rate(rising[:n]) for n in range(5, 10)] == [
        1,
        0.75,
        0.5,
        0.25,
        0,
    ]


def test_another_number_of_rows_compiles_nothing(caplog):
    def compiled(rows):
        caplog.clear()
        with jax.log_compiles():
            run = cmjax.train(noisy_chain(rows), preset="paper", points=12, epochs=1)
            cmjax.evaluate(run, noisy_chain(rows), points=12)
        return [message for message in caplog.messages if message.startswith("Compiling")]

    assert compiled(530)
    assert compiled(601) == []


@pytest.mark.parametrize(
    ("structure", "hidden", "states"),
    [("factorized", 0.0, 3), ("chow-liu", 0.0, 2), ("chow-liu", 0.3, 2)],
)
def test_em_never_lowers_the_training_likelihood(structure, hidden, states):
    x = noisy_chain(300, lags=(1, 2)) + (states - 2) * noisy_chain(300, seed=1)
    options = {"points": 8, "epochs": 25, "patience": 25, "structure": structure, "hide": hidden}
    run = cmjax.train(x, method="mixture-em", **options)
    scores = [epoch.train for epoch in run.history[1:]]
    assert np.diff(scores).min() > -1e-6
    assert scores[-1] > scores[0] + 0.2  # It starts at the best single component.


@pytest.mark.parametrize("method", ["mixture-equal", "mixture-adam", "vae"])
def test_baselines_learn_and_end_in_a_normalized_circuit(method):
    x = np.repeat([[0, 0, 0, 0], [1, 1, 1, 1]], [400, 100], axis=0)
    options = {"points": 8, "epochs": 12, "learning_rate": 0.05, "structure": "factorized"}
    run = cmjax.train(x, method=method, preset="paper", **options)
    circuit = cmjax.compile(run, points=8)
    assert np.exp(cmjax.log_likelihood(circuit, np.indices((2,) * 4).T)).sum() == pytest.approx(1)
    assert cmjax.log_likelihood(circuit, x).mean() > -1.5  # Independent bits score -2.0.
    assert (np.ptp(circuit.log_weights) > 0.01) == (method == "mixture-adam")
    assert (cmjax.evaluate(run, x, points=8, shifts=1).elbo is not None) == (method == "vae")


def test_one_seed_gives_one_result():
    x = noisy_chain(100)
    first, again, other = (
        cmjax.train(x, epochs=1, points=8, structure="factorized", seed=s) for s in (0, 0, 1)
    )
    jax.tree.map(np.testing.assert_array_equal, first.model, again.model)
    assert first.history[1].valid != other.history[1].valid


@pytest.mark.parametrize(
    ("x", "options"),
    [
        (np.ones((3, 1)), {"preset": "paper", "structure": "chow-liu"}),
        (np.c_[np.zeros(9), np.arange(9) % 3], {"prior": "uniform", "rule": "sobol"}),
        (np.array([[0.5, 1]]), {"rule": "trapezoid", "latent_dim": 2}),
    ],
    ids=["one-constant-column", "fewer-rows-than-a-batch", "one-row"],
)
def test_tiny_data_trains(x, options):
    run = cmjax.train(x, epochs=2, points=8, **options)
    assert run.history[-1].epoch == 2
    assert math.isfinite(cmjax.evaluate(run, x, points=8, shifts=1).log_likelihood)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"valid": np.ones((2, 6))}, "load_dataset"), ({"point": 4}, "'point'")],
)
def test_no_argument_is_silently_ignored(options, message):
    with pytest.raises(cmjax.CmjaxError, match=message):
        cmjax.train(cmjax.load_dataset(noisy_chain(20)), **options)


def test_hiding_removes_whole_blocks_and_regions():
    images = np.ones((5, 64), np.uint8)
    blocks = np.isnan(hide(images, 0.25, (8, 8, 1), seed=0)).reshape(5, 4, 2, 4, 2).sum((2, 4))
    assert set(blocks.flat) == {0, 4}
    assert (blocks.sum((1, 2)) == 16).all()
    hidden = np.isnan(hide_region(images, "right", (8, 8, 1))).reshape(5, 8, 8)
    assert (hidden == (np.arange(8) >= 4)).all()


def test_row_counts_share_a_few_padded_sizes():
    sizes = {rows: rounded_up(rows) for rows in range(1000, 4000)}
    assert all(rows <= size <= 1.25 * rows for rows, size in sizes.items())
    assert len(set(sizes.values())) == 9
