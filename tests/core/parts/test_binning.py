"""What real columns do must survive in their segments."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from cmjax.core.learning.tables import corrected_information
from cmjax.core.parts.binned import binning, smoothing

RANDOM = np.random.default_rng(0)
COLUMNS = {
    "zeros": (RANDOM.lognormal(5, 1, 2000) * (RANDOM.random(2000) > 0.82)).round(2),
    "tiers": RANDOM.choice([4.99, 9.99, 19.99], 2000),
    "fifties": 50 * RANDOM.integers(2, 400, 2000),
    "normal": RANDOM.normal(size=2000),
    "tiny": RANDOM.normal(size=300) * 1e-20,
    "huge": RANDOM.normal(size=300) * 1e30,
    "offset": 1e6 + RANDOM.integers(0, 40, 500) / 16,
    "skewed": RANDOM.lognormal(0, 4, 2000),
    "wild": np.r_[RANDOM.integers(18, 66, 500), 1e20],
    "few-and-wild": np.r_[RANDOM.choice([12, 24], 500), 1e20],
    "spikes": np.where(RANDOM.random(4000) < 0.03, 326, RANDOM.integers(0, 9000, 4000)),
    "constant": np.full(50, 7.25),
    "one": np.array([-3.0]),
    "empty": np.array([np.nan]),
}


def fitted(name, bins=32):
    x = np.float32(COLUMNS[name])
    segments = binning.fit_segments(binning.tally(x), bins)
    return x, segments, segments.low.searchsorted(x, "right") - 1


@pytest.mark.parametrize("name", COLUMNS)
def test_each_bin_is_a_density_and_the_line_is_covered(name):
    _, segments, _ = fitted(name)
    widths = np.diff(np.float64(segments.low), append=np.finfo(np.float32).max)
    assert segments.low[0] == np.finfo(np.float32).min
    assert (widths > 0).all()
    assert segments.bins.max() < 32
    assert_allclose(np.bincount(segments.bins, np.exp(segments.log_density) * widths), 1)
    assert np.isfinite(segments).all()


@pytest.mark.parametrize(
    "name", ["zeros", "tiers", "fifties", "normal", "wild", "few-and-wild", "offset"]
)
def test_the_mean_is_kept_and_usual_values_stay_in_the_range(name):
    x, segments, index = fitted(name)
    tame = np.float64(x[x < 1e19])
    masses = np.bincount(segments.bins[index])[segments.bins] * np.exp(segments.log_mass) / len(x)
    mean = masses @ (np.float64(segments.start) + segments.end) / 2
    assert mean == pytest.approx(tame.mean(), abs=0.03 * tame.std())
    assert segments.start[segments.usual].min() >= tame.min() - segments.step[0] / 2
    assert segments.end[segments.usual].max() <= tame.max() + segments.step[0] / 2


@pytest.mark.parametrize(("name", "step"), [("zeros", 0.01), ("fifties", 50)])
def test_the_grid_is_found(name, step):
    assert fitted(name)[1].step[0] == pytest.approx(step)


@pytest.mark.parametrize("name", ["tiers", "constant"])
def test_where_every_value_is_common_no_other_is_usual(name):
    x, segments, _ = fitted(name)
    assert (
        list(segments.start[segments.usual])
        == list(segments.end[segments.usual])
        == list(np.unique(x))
    )


def test_heavy_values_and_spikes_have_bins_of_their_own():
    for name, value in (("zeros", 0), ("spikes", 326)):
        x, segments, index = fitted(name, bins=16)
        assert set(x[segments.bins[index] == segments.bins[index[x == value][0]]]) == {value}


def test_rare_values_are_not_kept():
    x, segments, _ = fitted("normal")
    assert set(x) & {*segments.start, *segments.end} <= {x.min(), x.max()}


def test_smoothing_keeps_a_look_up_and_flattens_noise():
    look_up = 10 * np.eye(20)[np.arange(60) % 20]
    assert np.exp(smoothing.log_conditional(look_up, (False, False))).max(1).min() > 0.999
    for ordered in (False, True):
        noise = np.exp(smoothing.log_conditional(RANDOM.poisson(2, (30, 30)), (ordered, ordered)))
        assert_allclose(noise.sum(1), 1)
        assert np.ptp(noise, axis=0).max() < 0.01


def test_many_labels_attract_no_edge_by_chance():
    many, bit = RANDOM.integers(0, 400, 2000), RANDOM.integers(0, 2, 2000)
    other = np.where(RANDOM.random(2000) < 0.1, -1, RANDOM.integers(0, 20, 2000))
    found = corrected_information(np.stack([many, other, bit, bit]))
    assert abs(found[0, 1]) < 0.05  # Uncorrected, it is about 1.6.
    assert found[2, 3] == pytest.approx(np.log(2), abs=0.002)
