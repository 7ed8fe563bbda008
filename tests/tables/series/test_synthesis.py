import warnings

import numpy as np
import pandas as pd
import pytest

from cmjax import Synthesizer
from cmjax.errors import CmjaxWarning
from cmjax.tables.conditions import parse_conditions
from cmjax.tables.synthesis.balancing import draw_balanced
from cmjax.tables.synthesis.models import Models
from cmjax.tables.synthesis.writing import as_table
from cmjax.workflow.fitting import Fitted


@pytest.fixture
def series_of(plan_of, draw_untrained):
    def run(real, *given, rows=None, **options):
        plan = plan_of(real, **options)
        models = Models(Fitted(None, plan.dataset(plan.first, 0).schema))
        drawn = draw_balanced(
            plan, models, rows or len(real), parse_conditions(plan.schema, given), 0
        )
        return as_table(plan.release, *drawn, 0).frame

    return run


def test_a_series_moves_like_the_real_one_and_is_no_copy(series_of, meter):
    made = series_of(meter)
    assert made.time.tolist() == meter.time.tolist()
    for name in ("load", "heat"):
        real, own = meter[name], made[name]
        assert own.diff().std() == pytest.approx(real.diff().std(), rel=0.15)
        for lag in (1, 12, 24):
            assert own.autocorr(lag) == pytest.approx(real.autocorr(lag), abs=0.1)
        news = [each.diff().diff(24) for each in (real, own)]
        assert max(abs(news[0].corr(news[1].shift(lag))) for lag in range(-100, 100)) < 0.2
    assert made.load.corr(made.heat) == pytest.approx(meter.load.corr(meter.heat), abs=0.05)


def test_rules_heaps_labels_and_outages_last(meter, random):
    real = meter.assign(
        total=(meter.load + meter.heat).round(2),
        surplus=(meter.load + random.normal(size=960) - 55).clip(0).round(1),
        mode=random.choice(["eco", "boost", "off"], 80).repeat(12),
        hour=meter.time.dt.hour,
        level=pd.Series(random.normal(size=960).cumsum().round(1)).mask(np.arange(960) % 97 < 10),
    )
    with pytest.warns(CmjaxWarning, match="A series has one source"):
        made = Synthesizer(points=16, epochs=2).fit(real).sample(random_state=0)
    assert made.total.to_numpy() == pytest.approx((made.load + made.heat).to_numpy())
    assert (made.hour == made.time.dt.hour).all()
    assert (made.surplus == 0).mean() == pytest.approx((real.surplus == 0).mean(), abs=0.03)
    changes = [(each["mode"] != each["mode"].shift()).mean() for each in (made, real)]
    assert changes[0] == pytest.approx(changes[1], abs=0.02)
    assert made.level.isna().astype(float).autocorr() > 0.6


def test_business_days_go_on_past_the_end(series_of, random):
    days = pd.bdate_range("2021-01-04", periods=450)
    real = pd.DataFrame(
        {"date": days[:300], "close": (99 + random.normal(size=300).cumsum()).round(2)}
    )
    assert series_of(real, rows=450).date.tolist() == days.tolist()
    assert series_of(real, rows=50).close.diff().std() == pytest.approx(1, abs=0.35)
    assert series_of(real[::-1]).date.tolist() == days[:300][::-1].tolist()


def test_uneven_times_are_not_repeated(series_of, meter, random):
    seconds = 3600 * np.arange(960) + random.integers(0, 3000, 960)
    real = meter.assign(time=meter.time[0] + pd.to_timedelta(seconds, "s"))
    with warnings.catch_warnings(action="ignore", category=CmjaxWarning):
        made = series_of(real)
    assert made.time.is_monotonic_increasing
    assert made.time.isin(real.time).mean() < 0.01
    assert made.time.diff().median() / real.time.diff().median() == pytest.approx(1, abs=0.1)


def test_conditions_choose_rows_of_the_series(series_of, meter):
    made = series_of(meter, "time>=2024-03-20 00:00", rows=100)
    assert made.time.tolist() == meter.time[456:556].tolist()
    with pytest.warns(CmjaxWarning, match="make no series"):
        assert (series_of(meter, "load>55").load > 55).sum() == 960


def test_people_get_no_trends_of_their_own(plan_of, meter):
    def both(*names):
        return pd.concat([meter.assign(who=name) for name in names], ignore_index=True)

    assert plan_of(both("north", "south")).calendar.time.key == "who"
    with pytest.warns(CmjaxWarning, match="could be a person"):
        assert plan_of(both("Maria Huber", "John Miller")).calendar is None


def test_a_calendar_in_words_or_in_several_columns_is_kept(series_of, meter):
    weeks = meter.assign(time=[f"{1990 + n // 52} W{n % 52 + 1:02}" for n in range(960)])
    assert series_of(weeks).time.tolist() == weeks.time.tolist()
    apart = meter.assign(
        date=meter.time.dt.strftime("%Y-%m-%d"), time=meter.time.dt.strftime("%H:%M")
    )
    pd.testing.assert_frame_equal(series_of(apart)[["date", "time"]], apart[["date", "time"]])
    zoned = meter.assign(
        time=pd.date_range("2024-10-20", periods=960, freq="h", tz="Europe/Vienna")
    )
    assert series_of(zoned).time.tolist() == zoned.time.tolist()


def test_wild_cells_and_mistyped_times_do_not_show(series_of, meter):
    real = meter.copy()
    real.loc[100, "load"], real.loc[300, "time"] = 99999, pd.Timestamp("2124-03-13 12:00")
    made = series_of(real)
    assert made.load.max() <= meter.load.max()
    assert made.time.tolist() == meter.time.tolist()


def test_a_panels_time_orders_its_histories(plan_of, random):
    """Visits at uneven days, which neither a counter nor a date gives away."""
    day = random.integers(1, 90, (40, 5)).cumsum(1).ravel()
    panel = pd.DataFrame({"patient_id": np.arange(40).repeat(5), "since": day})
    shuffled = panel.assign(kg=random.normal(70, 9, 200).round(1)).sample(frac=1, random_state=0)
    plan = plan_of(shuffled, entity="patient_id", time="since")
    assert sorted(shuffled.index[plan.first.rows]) == [*range(0, 200, 5)]
