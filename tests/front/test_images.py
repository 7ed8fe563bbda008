import json

import numpy as np
import pytest
from PIL import Image
from scipy import io, stats

import cmjax
from cmjax.training.scoring import dequantized
from tests.promises import saved

pytestmark = pytest.mark.usefixtures("optimized")
SMALL = ("--points", 8, "--latent-dim", 2, "--batch-size", 32)


@pytest.fixture
def flat_images(tmp_path):
    """Each 4 x 4 image is all dark or all bright, with 4 equally likely values per pixel."""
    random = np.random.default_rng(0)
    images = 200 * random.integers(0, 2, (400, 1, 1)) + random.integers(0, 4, (400, 4, 4))
    np.save(tmp_path / "images.npy", images.astype(np.uint8))
    return tmp_path / "images.npy"


def bits_per_dim(cli, *arguments):
    return json.loads(cli("evaluate", *arguments, "--shifts", 1, "--json").out)["bits_per_dim"]


def test_the_default_learns_pixels_and_draws_pictures(cli, flat_images, tmp_path):
    run, size = tmp_path / "run", ("--points", 8)
    cli("train", flat_images, "--out", run, *SMALL, "--epochs", 2)
    unseen = np.load(flat_images) // 4 * 4 + np.random.default_rng(1).integers(0, 4, (400, 4, 4))
    np.save(tmp_path / "unseen.npy", unseen.astype(np.uint8))
    assert 2 + 1 / 16 < bits_per_dim(cli, run, tmp_path / "unseen.npy", *size) < 2.2

    cli("inpaint", run, flat_images, "--out", tmp_path / "in.png", "--rows", 5, *size)
    picture = np.asarray(Image.open(tmp_path / "in.png"), int)
    original, masked, completed = picture[50::58, 30::58]
    assert (masked[:, 0] > masked[:, 1]).all()
    # Dark and bright lie 200 apart, and a mean moves with any doubt between them.
    assert np.abs(completed - original).max() <= 10

    cli("sample", run, "--rows", 9, "--out", tmp_path / "grid.png", "--means", *size)
    assert Image.open(tmp_path / "grid.png").size == (3 * 58 + 2,) * 2


def test_normal_pixels_are_dequantized_and_scored_in_bits_of_the_raw_values():
    images = np.random.default_rng(0).integers(0, 128, (400, 4, 4), np.uint8)
    run = cmjax.train(images, leaf="normal", points=8, latent_dim=2, batch_size=32, epochs=8)
    # The best Normal for a uniform density of 7 bits loses a quarter of a bit.
    found = cmjax.evaluate(run, images, points=8, shifts=1).bits_per_dim
    assert found == pytest.approx(7.255, abs=0.05)
    noise = dequantized(run.model.structure, np.zeros((400, 16), np.uint8))
    assert stats.kstest(noise.ravel(), stats.uniform(-0.5).cdf).pvalue > 1e-3


def test_the_paper_preset_trains_on_a_file_in_the_format_of_svhn(tmp_path):
    images = np.random.default_rng(0).integers(250, 256, (32, 32, 3, 5), np.uint8)
    io.savemat(tmp_path / "train_32x32.mat", {"X": images, "y": np.ones((5, 1))})
    options = {"points": 2, "batch_size": 2, "epochs": 2, "learning_rate": 0.01}
    run = cmjax.train(tmp_path / "train_32x32.mat", preset="paper", **options)
    assert (run.config["decoder"], run.config["top_k"], run.config["latent_dim"]) == ("conv", 1, 16)
    assert run.model.structure.outputs == 32 * 32 * 3 * 256
    assert run.history[2].train > run.history[1].train
    with pytest.raises(cmjax.CmjaxError, match=r"1,048,576 components needs about .* would fit"):
        cmjax.compile(run, points=2**20)


def test_colour_channels_that_agree_cost_little_by_default():
    random = np.random.default_rng(0)
    grey = random.normal(128, 20, (300, 3, 3, 1))
    images = (grey.round() + random.normal(0, 2, (300, 3, 3, 3)) * [0, 1, 1]).round().astype("u1")
    run = cmjax.train(images, points=8, latent_dim=2, batch_size=32, epochs=1)
    entropy = np.mean([stats.norm(0, deviation).entropy() for deviation in (20, 2, 2)]) / np.log(2)
    found = cmjax.evaluate(run, images, points=8, shifts=1).bits_per_dim
    assert found == pytest.approx(entropy, abs=0.1)


def test_ranges_on_pixels_with_palettes_are_answered_and_several_get_a_warning(cli):
    circuit = saved.ROOT / "format-2" / "pixels-paletted" / "circuit"
    one = cli("query", circuit, "--given", "0<5", "--json")
    two = [cli("query", circuit, "--given", "0<5", other, "--json") for other in ("1<5", "1>=5")]
    whole, *parts = (json.loads(said.out)["probability"] for said in (one, *two))
    rest = json.loads(cli("query", circuit, "--given", "0>=5", "--json").out)["probability"]
    assert whole + rest == pytest.approx(1, abs=1e-4)
    assert sum(parts) == pytest.approx(whole, rel=1e-4)
    assert "multiplies the time" in two[0].err
    assert "multiplies the time" not in one.err
