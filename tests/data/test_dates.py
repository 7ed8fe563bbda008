import datetime as dt
import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from cmjax.data import ReadOptions, Schema, encode, fill, load_dataset, read_table, table_from
from cmjax.data.schema.kinds.date import zones
from cmjax.errors import CmjaxError, CmjaxWarning

RANDOM = np.random.default_rng(0)
MOMENTS = pd.Timestamp("2021-01-01") + pd.to_timedelta(RANDOM.integers(0, 10**7, 80), "s")
WORKDAYS = pd.bdate_range("1969-11-03", periods=80)


def table_of(cells):
    return table_from(pd.DataFrame({"when": cells}))


def in_zone(moment, zone):
    return moment.tz_localize("UTC").tz_convert(zone)


def column_of(cells):
    schema = load_dataset(pd.DataFrame({"when": cells, "x": 1.5})).schema
    return schema.columns[0] if "when" in schema.names else schema.unmodelled[0]


def refilled(table):
    """The table with its first cell emptied, and filled with what it was encoded as."""
    schema = Schema.from_json(json.loads(json.dumps(load_dataset(table).schema.to_json())))
    assert schema.columns[0].kind == "date"
    values, cells = encode(schema, table).values, table.frame.iloc[:, 0]
    assert not np.isnan(values).any()
    gappy = table.with_columns({0: cells.mask(cells.index % 2 == 0)})
    return fill(schema, gappy, values).frame.iloc[:, 0], schema.decode(values)["when"]


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda moment, form=form: moment.strftime(form)
            for form in [
                "%Y-%m-%d",
                "%d.%m.%Y",
                "%m/%d/%y",
                "%d/%m/%Y %H:%M",
                "%Y%m%d",
                "%Y-%m",
                "%H:%M:%S",
                "%d %B %Y",
                "%a, %d %b %Y %H:%M:%S GMT",
                "%Y-%m-%dT%H:%M:%SZ",
                "%Y-%m-%d %H:%M:%S+05:30",
                "%b %d, %Y",
                "%Y-%m-%d %H:%M:%S+00",
                "%Y%m%dT%H%M%SZ",
                "%Y%m%dT%H%M",
                "%Y-%m-%dT%H:%M-10:00",
                "%H:%M:%S-05:00",
            ]
        ),
        lambda m: f"{m.month}/{m.day}/{m.year} {m.hour % 12 or 12}:{m:%M} {m:%p}".lower(),
        lambda m: f"{m:%d-%b-%y}".upper(),
        lambda m: f"{m.day_of_year}:{m:%M}",
        lambda m: f"{'-' * (m.day % 2)}{m.day:02}:{m:%M:%S}",
        lambda m: in_zone(m, "Europe/Vienna").isoformat(),
        lambda m: f"{in_zone(m, 'Australia/Adelaide'):%d.%m.%Y %H:%M %z}",
        lambda m: str(in_zone(m, "America/Denver")).removesuffix(":00"),
        lambda m: f"2021-03-04 10:{m:%M:%S}.{m.day_of_year:03}",
    ],
)
@pytest.mark.filterwarnings("ignore:The dates in")
def test_text_comes_back_as_it_was_written(save, spell):
    texts = [spell(moment) for moment in MOMENTS]
    path = save(pd.DataFrame({"when": texts, "x": 1.5}).to_csv(index=False))
    schema = load_dataset(path).schema
    table = read_table(path)
    values = encode(schema, table).values
    assert schema.columns[0].kind == "date"
    assert schema.decode(values)["when"].astype(str).tolist() == texts
    gappy = table.with_columns({0: table.frame["when"].mask(np.arange(80) > 9, "")})
    assert fill(schema, gappy, values).frame["when"].tolist() == texts


@pytest.mark.parametrize(
    "cells",
    [
        MOMENTS.as_unit("ns"),
        MOMENTS.as_unit("s").tz_localize("UTC").tz_convert("Europe/Vienna"),
        MOMENTS.as_unit("us").tz_localize("+05:30"),
        MOMENTS.date,
        MOMENTS.time,
        MOMENTS - MOMENTS.min(),
        pd.Series(MOMENTS.to_pydatetime(), dtype=object),
        pd.Series(MOMENTS.date, dtype="date32[pyarrow]"),
        pd.Series(MOMENTS.strftime("%Y%m%d").astype(int), dtype="Int32"),
        MOMENTS.strftime("%Y%m%d").astype(float),
        MOMENTS.strftime("%Y%m%d"),
    ],
    ids=lambda cells: str(cells.dtype),
)
@pytest.mark.filterwarnings("error::cmjax.errors.CmjaxWarning")
def test_typed_cells_keep_their_type(cells):
    table = table_of(cells)
    filled, decoded = refilled(table)
    pd.testing.assert_series_equal(filled, table.frame["when"])
    assert decoded.tolist() == table.frame["when"].tolist()


@pytest.mark.parametrize(
    ("moments", "holds"),
    [
        (WORKDAYS, lambda found: found.day_of_week < 5),
        (pd.date_range("2020-01-31", periods=30, freq="ME"), lambda found: found.is_month_end),
        (pd.date_range("1960-01-01", periods=30, freq="MS"), lambda found: found.day == 1),
        (WORKDAYS + pd.to_timedelta(540 + np.arange(80) * 6, "min"), lambda f: f.hour // 9 == 1),
    ],
)
def test_every_count_is_a_moment_of_the_calendar(moments, holds):
    (column,) = load_dataset(table_of(moments)).schema.columns
    counts = np.arange(-2000.0, 2000)
    found = pd.DatetimeIndex(column.decode_for_frame(counts))
    assert holds(found).all()
    assert set(moments[38:42]) <= set(found)
    assert (np.diff(found) > np.timedelta64(0)).all()
    np.testing.assert_array_equal(column.encode_numbers(column.decode_numbers(counts)), counts)


def test_a_closed_day_lies_between_its_neighbors():
    (column,) = load_dataset(table_of(WORKDAYS.strftime("%d.%m.%Y"))).schema.columns
    friday, saturday, monday = map(column.encode_value, ["02.01.1970", "1970-01-03", "5.1.1970"])
    assert (saturday - friday, monday - friday) == (0.5, 1)
    with pytest.raises(CmjaxError, match=r"cannot be 'soon'.*Friday"):
        column.encode_value("soon")


def test_offsets_that_no_zone_explains_are_brought_to_one_clock():
    table = table_of(["2021-03-27T12:00:00+01:00", "2021-03-28T12:00:00+09:00"])
    assert refilled(table)[1].tolist() == ["2021-03-27T12:00:00+01:00", "2021-03-28T04:00:00+01:00"]


@pytest.mark.parametrize("zone", ["Europe/Vienna", "America/Santiago", "Australia/Lord_Howe"])
def test_instants_and_readings_agree_with_zoneinfo(zone):
    readings = pd.date_range("2021-01-01", "2022-01-01", freq="30min", unit="us")
    for fold in (0, 1):
        aware = [r.replace(tzinfo=ZoneInfo(zone), fold=fold) for r in readings.to_pydatetime()]
        expected = np.array([each.timestamp() for each in aware]) * 1e6
        found = zones.instants_of(readings.asi8.astype(float), zone, latest=bool(fold))
        exists = zones.readings_at(expected, zone) == readings.asi8
        assert 1 <= (~exists).sum() <= 2
        np.testing.assert_array_equal(found[exists | (not fold)], expected[exists | (not fold)])


def test_one_instant_is_one_value_however_it_is_given():
    local = MOMENTS.tz_localize("UTC").tz_convert("Europe/Vienna")
    texts, in_utc = local.map(pd.Timestamp.isoformat), MOMENTS.strftime("%Y%m%dT%H%M%SZ")
    forms = [table_of(cells) for cells in (local, texts, in_utc, local.tz_convert("Asia/Tokyo"))]
    for known in forms:
        schema = load_dataset(known).schema
        values = encode(schema, known).values
        for table in forms:
            np.testing.assert_array_equal(encode(schema, table).values, values)
        gappy = table_of(pd.Series(local).mask(np.arange(80) > 0))
        assert fill(schema, gappy, values).frame["when"].tolist() == local.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ["09:00-10:00", "10:00-11:00", "11:00-12:00"],
        ["2024-01-05 09:00-10:00", "2024-01-05 10:00-11:00", "2024-01-06 09:00-10:00"],
        ["2005-06", "2006-07", "2010-11"],
        ["2011-12", "2012-13", "2018-19"],
    ],
)
def test_spans_and_seasons_are_labels(labels):
    assert column_of(labels * 9).labels == tuple(labels)


@pytest.mark.filterwarnings("ignore:These columns pass")
@pytest.mark.parametrize("form", ["%a %b %d %H:%M:%S %Y", "%d/%b/%Y:%H:%M:%S +0000", "%F %T CET"])
def test_a_timestamp_in_an_unknown_spelling_is_no_identifier(form):
    assert column_of(MOMENTS.strftime(form)).reason == "date"


def test_hours_past_a_day_are_a_duration():
    column = column_of(["37:15", "8:05", "120:45", "0:30"])
    assert column.support.startswith("durations")
    assert column.decode_numbers(np.array([column.encode_value("37:15")])) * 24 == 37.25


@pytest.mark.parametrize(
    ("first", "last"), [(1950, 1989), (1925, 2010), (1995, 2024), (2021, 2045)]
)
def test_the_century_turns_in_the_largest_gap(first, last):
    days = pd.date_range(f"{first}-01-13", f"{last}-12-31", freq="97D")
    with pytest.warns(CmjaxWarning, match=f"two digits, which are read as {first} to {last}"):
        schema = load_dataset(table := table_of(days.strftime("%d.%m.%y"))).schema
    schema = Schema.from_json(schema.to_json())
    found = schema.columns[0].decode_numbers(encode(schema, table).values[:, 0])
    assert found.tolist() == (days - pd.Timestamp("1970-01-01")).days.tolist()


def test_doubt_and_slips_are_reported():
    with pytest.warns(CmjaxWarning, match="read as %m/%d/%Y"):
        load_dataset(table_of(["01/02/2020", "03/04/2020", "05/06/2021"]))
    (column,) = load_dataset(table_of([f"01/{m:02}/2020" for m in range(1, 9)])).schema.columns
    assert (column.spelling, column.calendar.monthly) == ("%d/%m/%Y", 1)
    with pytest.warns(CmjaxWarning, match="'2021-02-30' is not a date"):
        load_dataset(table_of([*MOMENTS.strftime("%Y-%m-%d"), "2021-02-30"]))


def test_the_user_decides_between_dates_and_numbers():
    frame = pd.DataFrame({"day": WORKDAYS.date.astype(str), "code": WORKDAYS.strftime("%Y%m%d")})
    frame["amount"] = RANDOM.integers(19_000_000, 21_000_000, 80)
    schema = load_dataset(frame, reading=ReadOptions(continuous="day", integer="code")).schema
    assert [column.kind for column in schema.columns] == ["date", "integer", "integer"]
    assert schema.columns[0].decode_numbers(np.zeros(1)) == (
        (WORKDAYS[40].date() - dt.date(1970, 1, 1)).days
    )
