"""Typed conditions against the same comparisons in Python."""

import numpy as np
import pytest

from cmjax.data import Column, Schema
from cmjax.data.schema.kinds.date import Calendar, DateColumn
from cmjax.errors import CmjaxError
from cmjax.tables.conditions import parse_conditions

SCHEMA = Schema(
    (
        Column("price", "continuous", origin=1000.07, decimals=2, nonnegative=True),
        Column("n", "integer"),
        Column("n<m", "categorical", ("a", "b", "a|b", ">50K")),
        Column("stars", "categorical", ("1", "2", "10")),
        DateColumn("day", "date", calendar=Calendar(weekdays=(0, 1, 2, 3, 4))),
    )
)
GRIDS = {"price": np.arange(1, 200) / 100, "n": np.arange(-9, 9), "stars": np.array([1, 2, 10])}


@pytest.mark.parametrize(
    ("texts", "truth"),
    [
        ("price>1.1", lambda x: x > 1.1),
        ("price >= 1.1;price<1.15", lambda x: (x >= 1.1) & (x < 1.15)),
        ("price<=0.295", lambda x: x <= 0.295),
        ("price!=0.29|0.3", lambda x: (x != 0.29) & (x != 0.3)),
        ("price=0.29|1,5", lambda x: (x == 0.29) | (x == 1.5)),
        ("price=0.29;price>=0.29", lambda x: x == 0.29),
        ("n>-2.5;n!=0", lambda x: (x > -2.5) & (x != 0)),
        ("n<-3", lambda x: x < -3),
        ("stars>1.5", lambda x: x > 1.5),
        ("stars!=2", lambda x: x != 2),
    ],
)
def test_a_condition_holds_just_where_the_comparison_does(texts, truth):
    ((name, condition),) = parse_conditions(SCHEMA, texts.split(";")).items()
    encoded = condition.column.encode_numbers(GRIDS[name].astype(float))
    low, high = condition.for_model().T[..., None]
    single = encoded.astype(np.float32)
    np.testing.assert_array_equal(condition.holds(encoded), truth(GRIDS[name]))
    np.testing.assert_array_equal(((low <= single) & (single <= high)).any(0), truth(GRIDS[name]))


@pytest.mark.parametrize(
    ("text", "codes"), [("n<m=a|b", [2]), ("n<m=b|a", [0, 1]), ("n<m=>50K", [3])]
)
def test_names_and_labels_may_hold_signs(text, codes):
    assert parse_conditions(SCHEMA, [text])["n<m"].intervals[:, 0].tolist() == codes


def test_a_bound_on_a_closed_day_moves_to_the_next_open_one():
    (weekend,) = parse_conditions(SCHEMA, ["day>=2024-06-01", "day<=2024-06-09"]).values()
    assert weekend.column.decode(weekend.intervals[0]).tolist() == ["2024-06-03", "2024-06-07"]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ("n>3;n<4", "'n>3', 'n<4' is impossible"),
        ("n=3;n=4", "'n=3', 'n=4' is impossible"),
        ("price<0", "'price<0' is impossible"),
        ("stars>10", "'stars>10' is impossible"),
        ("day=2024-06-01", "'day=2024-06-01' is impossible.*Friday"),
        ("n<m>a", "needs an order"),
        ("price>cheap", "cannot be 'cheap'"),
        ("size>3", "No column 'size'"),
        ("price", "quotes"),
    ],
)
def test_a_bad_condition_is_named(texts, message):
    with pytest.raises(CmjaxError, match=message):
        parse_conditions(SCHEMA, texts.split(";"))
