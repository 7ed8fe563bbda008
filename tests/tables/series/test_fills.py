import numpy as np
import pandas as pd
import pytest

from cmjax import Imputer, OutlierDetector
from cmjax.errors import CmjaxError

LONG_GAP = np.arange(500, 521)


@pytest.fixture(scope="module")
def gappy(meter):
    rows = [*LONG_GAP, *(start + step for start in range(20, 940, 31) for step in range(4))]
    return meter.assign(load=meter.load.mask(meter.index.isin(rows)))


@pytest.fixture(scope="module")
def imputer(gappy):
    return Imputer(components=4).fit(gappy)


def error(filled, truth, gappy):
    return np.sqrt(np.mean((filled - truth)[gappy.isna()] ** 2))


def test_fills_beat_lines_in_any_order_of_the_rows(imputer, gappy, meter):
    filled, shuffled = imputer.transform(gappy), gappy.sample(frac=1, random_state=0)
    of_lines = error(gappy.load.interpolate(), meter.load, gappy.load)
    assert error(filled.load, meter.load, gappy.load) < 0.5 * of_lines
    pd.testing.assert_frame_equal(
        imputer.transform(shuffled), filled.loc[shuffled.index], atol=0.02
    )


def test_a_long_gap_is_drawn_as_a_path_and_is_least_sure_in_its_middle(imputer, gappy):
    draws = np.array([each.load[LONG_GAP] for each in imputer.draw(gappy, 12, random_state=0)])
    noise = draws - draws.mean(0)
    assert np.corrcoef(noise[:, 1:].ravel(), noise[:, :-1].ravel())[0, 1] > 0.6
    low, high = imputer.interval(gappy)
    widths = (high.load - low.load)[LONG_GAP].to_numpy()
    assert widths[10] > 1.2 * max(widths[0], widths[-1])
    assert imputer.uncertainty(gappy).load[LONG_GAP].mean() == pytest.approx(noise.std(), rel=0.3)


def test_rows_without_their_time_are_filled_alone(imputer, gappy, meter):
    filled = imputer.transform(gappy.assign(time=pd.NaT))
    assert error(filled.load, meter.load, gappy.load) < 0.5 * meter.load.std()


def test_the_command_leaves_long_gaps_and_tells_the_time(gappy, tmp_path, cli):
    gappy.to_csv(file := tmp_path / "meter.csv", index=False)
    said = cli("impute", file, "--out", tmp_path / "out.csv", "--max-gap", 4, "--points", 2).err
    left = pd.read_csv(tmp_path / "out.csv").load.isna()
    assert np.flatnonzero(left).tolist() == [*LONG_GAP.tolist()]
    assert "Time: 'time' (it holds dates). Cycles: 24" in said


def test_a_longest_gap_needs_a_time(gappy):
    with pytest.raises(CmjaxError, match="nothing was found that orders the rows"):
        Imputer(components=2, max_gap=3, time="none").fit(gappy)


def test_spikes_and_plain_extremes_rank_above_their_neighbors(meter):
    planted, spikes, stuck = meter.copy(), [54, 222, 414, 654], [*range(800, 808)]
    planted.loc[spikes, "load"] -= 18  # From the day's peak, and so within the range.
    planted.loc[stuck, "heat"] = 1.0
    found = OutlierDetector(components=4).fit(planted).explain(planted)
    assert set(np.flatnonzero(found.outlier_rank <= 12)) == {*spikes, *stuck}
    assert (found.suspect_column[spikes] == "load").all()
    assert found.expected_value[spikes].tolist() == pytest.approx(
        meter.load[spikes].tolist(), abs=2
    )


def test_a_panels_row_is_judged_by_its_entity(random):
    patient = np.arange(100, 160).repeat(6)
    weight = random.normal(75, 12, 60).repeat(6) + random.normal(0, 0.5, 360)
    wrong = [9, 100, 251]
    weight[wrong] += 10 * np.sign(75 - weight[wrong])
    panel = pd.DataFrame({"patient_id": patient, "visit": [*range(6)] * 60, "kg": weight.round(1)})
    detector = OutlierDetector(components=4).fit(panel)
    assert sorted(detector.score_samples(panel).argsort()[:3]) == wrong


def test_a_wild_cell_fills_no_gap(imputer, gappy, meter):
    wild = gappy.assign(load=gappy.load.mask(gappy.index == 19, -9999))
    assert imputer.transform(wild).load[19:24].tolist() == pytest.approx(
        [-9999, *meter.load[20:24]], abs=3
    )


def test_a_slow_drift_in_a_panel_is_filled_as_well_as_by_a_line(random):
    growth = random.lognormal(8, 1.5, (60, 1)) * (
        1 + np.arange(10) * random.uniform(0, 0.05, (60, 1))
    )
    panel = pd.DataFrame({"firm_id": np.arange(60).repeat(10), "year": [*range(2000, 2010)] * 60})
    truth = pd.Series(growth.ravel().round(1))
    gappy = truth.mask((panel.year % 10).between(1, 8) & (random.random(600) < 0.15))
    filled = Imputer(components=4).fit_transform(panel.assign(staff=gappy))
    assert error(filled.staff, truth, gappy) < 0.5


def test_later_rows_with_another_step_are_not_all_strange(meter):
    detector = OutlierDetector(components=4).fit(meter)
    assert (detector.predict(meter[::7]) < 0).mean() < 0.12


@pytest.mark.parametrize("is_sorted", [True, False])
def test_a_panels_row_without_its_time_keeps_its_entity(random, is_sorted):
    years = (random.integers(1900, 2000, (80, 1)) + np.arange(5)).ravel()
    truth = pd.DataFrame({"player_id": np.arange(100, 180).repeat(5), "year": years})
    truth["height"] = random.integers(160, 200, 80).repeat(5)
    truth = truth if is_sorted else truth.sample(frac=1, random_state=0)
    is_gap = truth.index.isin([*range(0, 100, 5), *range(104, 200, 5)])  # First rows, and last.
    gappy = truth.assign(year=truth.year.mask(is_gap), height=truth.height.mask(is_gap))
    imputer = Imputer(components=4, time="year")
    errors = (imputer.fit_transform(gappy) - truth)[is_gap].abs().mean()
    assert errors.height == 0
    assert errors.year < (1 if is_sorted else 4)
