import numpy as np
import pandas as pd
import pytest

from cmjax.data import ReadOptions, table_from
from cmjax.errors import CmjaxError
from cmjax.tables.entities.real_columns import real_columns
from cmjax.tables.series.time import find_time
from cmjax.tables.series.timeline import Timeline


def found(frame, chosen=None):
    columns = real_columns(table_from(frame), ReadOptions())
    time = find_time(columns, None, chosen)
    return time, time and time.timeline(columns)


def test_dates_order_shuffled_rows(meter):
    shuffled = meter.sample(frac=1, random_state=0)
    time, timeline = found(shuffled)
    assert time.name == "time"
    assert shuffled.index[timeline.rows].tolist() == [*range(960)]
    assert timeline.periods[:2] == (24, 168)


def test_the_file_orders_rows_only_if_neighbors_predict_each_other(meter):
    plain = meter.drop(columns="time")
    assert found(plain)[0].spelled == "rows"
    assert found(plain.sample(frac=1, random_state=0))[0] is None
    assert found(plain.sort_values("load"))[0] is None


def test_a_table_of_people_is_no_series(random):
    group = np.arange(6).repeat(100)
    people = pd.DataFrame({name: random.normal(3 * group) for name in ("height", "weight")})
    assert found(people)[0] is None
    dated = people.sample(frac=1, random_state=0).assign(joined=pd.date_range("2020", periods=600))
    assert found(dated)[0] is None


def test_labels_tell_series_apart(meter):
    both = pd.concat([meter.assign(site="north"), meter.assign(site="south")]).sort_values("time")
    time, timeline = found(both)
    assert (time.name, time.key) == ("time", "site")
    assert both.site.iloc[timeline.rows].tolist() == ["north"] * 960 + ["south"] * 960


@pytest.mark.parametrize("has_zone", [False, True])
def test_the_end_of_summer_time_keeps_the_order(has_zone):
    time = pd.date_range("2024-10-26", periods=200, freq="15min", tz="Europe/Vienna")
    frame = pd.DataFrame({"at": time if has_zone else time.tz_localize(None), "x": 1.0})
    frame = frame.sample(frac=1, random_state=0) if has_zone else frame
    timeline = found(frame, "at")[1]
    assert frame.index[timeline.rows].tolist() == [*range(200)]
    assert (np.diff(timeline.slots[timeline.rows]) == 1).all()


def test_absent_rows_count_in_a_gaps_length():
    timeline = Timeline.of(np.array([0] * 7 + [1] * 2), np.array([0.0, 1, 2, 3, 7, 8, 9, 0, 1]))
    is_gap = np.array([1, 0, 0, 1, 0, 1, 1, 1, 0], bool)
    assert timeline.lengths_of_gaps(is_gap).tolist() == [1, 0, 0, 4, 0, 2, 2, 1, 0]


@pytest.mark.parametrize(("chosen", "message"), [("tme", "'time'"), ("note", "no dates or num")])
def test_a_wrong_time_is_refused(meter, chosen, message):
    with pytest.raises(CmjaxError, match=message):
        found(meter.assign(note=["a", "b"] * 480), chosen)


@pytest.mark.parametrize("spelling", ["%Y %b", "%B %Y", "%YM%m"])
def test_months_in_words_are_a_calendar(meter, spelling):
    months = pd.date_range("1990-01-01", periods=200, freq="MS").strftime(spelling)
    shuffled = meter[:200].assign(time=months).sample(frac=1, random_state=0)
    timeline = found(shuffled)[1]
    assert shuffled.index[timeline.rows].tolist() == [*range(200)]
    assert timeline.periods == pytest.approx([12])


def test_a_years_winners_are_no_series(meter):
    first, last = ["Maria", "John", "Anna", "Peter", "Susan"], ["Miller", "Smith", "Huber", "Jones"]
    names = [f"{a} {b}-{c}" for a in first for b in last for c in last]
    assert found(meter[:80].assign(time=range(1930, 2010), name=names))[0] is None
