import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from cmjax.data import ReadOptions, Schema, encode, fill, load_dataset, read_table, table_from
from cmjax.errors import CmjaxError, CmjaxWarning

RANDOM = np.random.default_rng(0)
MOMENTS = pd.Timestamp("2021-01-01") + pd.to_timedelta(RANDOM.integers(0, 10**7, 80), "s")
WORKDAYS = pd.bdate_range("1969-11-03", periods=80)


def table_of(cells):
    return table_from(pd.DataFrame({"when": cells}))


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
            ]
        ),
        lambda m: f"{m.month}/{m.day}/{m.year} {m.hour % 12 or 12}:{m:%M} {m:%p}".lower(),
        lambda m: f"{m:%d-%b-%y}".upper(),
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


def test_offsets_that_differ_are_brought_to_one_clock():
    table = table_of(["2021-03-27T12:00:00+01:00", "2021-03-28T12:00:00+02:00"])
    assert refilled(table)[1].tolist() == ["2021-03-27T12:00:00+01:00", "2021-03-28T11:00:00+01:00"]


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
