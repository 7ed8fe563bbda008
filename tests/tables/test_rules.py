"""Finding and keeping rules, under a stand-in model whose columns are independent."""

import numpy as np
import pandas as pd
import pytest

from cmjax.errors import CmjaxError, CmjaxWarning

ROWS = 400
ORDER_RULES = [
    "city -> state",
    "total = net + shipping",
    "ordered < billed",
    "rating is missing exactly when reviews = 0",
]


def texts(plan):
    return list(map(str, plan.rules))


def test_rules_are_found_but_not_in_shuffled_or_few_rows(plan_of, orders, random):
    assert texts(plan_of(orders)) == ORDER_RULES
    shuffled = {name: random.permutation(cells.to_numpy()) for name, cells in orders.items()}
    assert texts(plan_of(shuffled)) == texts(plan_of(orders[["net", "total"]][:20])) == []


def test_one_real_row_is_enough_to_break_a_rule(plan_of, orders):
    slipped = orders.assign(total=orders["total"].mask(orders.index == 301, lambda t: t + 0.01))
    assert "total = net + shipping" not in texts(plan_of(slipped))
    with pytest.warns(CmjaxWarning, match="1 real row"):
        plan = plan_of(slipped, add_rules=["total=shipping + net"])
    assert texts(plan)[0] == "total = net + shipping"


def test_rules_are_turned_off_by_text_or_column(plan_of, orders):
    assert texts(plan_of(orders, drop_rules=["billed > ordered", "rating"])) == ORDER_RULES[:2]
    assert texts(plan_of(orders, drop_rules=["all"], add_rules=["net<=total"])) == ["net <= total"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop_rules": ["net < rating"]}, "names no rule.*city -> state"),
        ({"add_rules": ["net < nothing"]}, "KEY -> VALUE"),
        ({"add_rules": ["net < city"]}, "numbers"),
        ({"add_rules": ["net < billed"]}, "numbers"),
        ({"add_rules": ["total < net"]}, "broken in 600 rows"),
    ],
)
def test_a_bad_rule_is_refused(plan_of, orders, options, message):
    with pytest.raises(CmjaxError, match=message):
        plan_of(orders, **options)


@pytest.mark.parametrize("given", [(), ("c>=300",), ("b<200",), ("a=100",)])
def test_a_chain_of_orderings_keeps_its_differences(plan_of, synthesize, given, random):
    a = np.r_[100, random.integers(0, 500, ROWS - 1)]
    b = a + random.integers(1, 10, ROWS)
    real = pd.DataFrame({"a": a, "b": b, "c": b + random.choice([0, 7], ROWS)})
    plan = plan_of(real)
    assert texts(plan) == ["a < b", "b <= c"]
    made = synthesize(plan, *given)
    assert set(made.b - made.a) == set(range(1, 10))
    assert set(made.c - made.b) == {0, 7}
    assert (made.b - made.a).mean() == pytest.approx((real.b - real.a).mean(), abs=0.2)
    assert all(made.eval(text.replace("a=", "a==")).all() for text in given)


def test_a_condition_passes_through_a_chain_of_look_ups(plan_of, synthesize, random):
    code = random.integers(0, 40, ROWS)
    real = pd.DataFrame({"zip": 1000 + code**2, "city": [f"c{n // 2}" for n in code]})
    real["state"] = [f"s{n // 8}" for n in code]
    plan = plan_of(real)
    assert texts(plan) == ["city -> state", "zip -> city"]
    made = synthesize(plan, "state=s1|s3")
    wanted = real[real.state.isin(["s1", "s3"]) & (real.zip.map(real.zip.value_counts()) >= 5)]
    shares = [table.value_counts(normalize=True).sort_index() for table in (made, wanted)]
    pd.testing.assert_series_equal(*shares, atol=0.02)


def test_sums_hold_among_dates_counts_and_gaps(plan_of, synthesize, random):
    arrival = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 900, ROWS), "D")
    real = pd.DataFrame({"arrival": arrival, "nights": random.integers(1, 6, ROWS)})
    real["departure"] = real.arrival + pd.to_timedelta(real.nights, "D")
    real[["x", "y", "z"]] = random.normal(0, [1, 10, 100], (ROWS, 3))
    real["all"], real["y"] = real.x + real.y + real.z, real.y.mask(random.random(ROWS) < 0.2)
    plan = plan_of(real)
    assert texts(plan) == ["departure = arrival + nights", "all = x + y + z"]
    made = synthesize(plan, "departure<2024-06-01", "all>50")
    assert ((made.departure - made.arrival).dt.days == made.nights).all()
    assert made.eval("abs(x + y + z - all)").max() < 1e-4
    assert made.y.isna().mean() == pytest.approx(real.y.isna().mean(), abs=0.04)
    assert made["all"].min() > 50


def test_gaps_follow_their_causes(plan_of, synthesize, random):
    job = random.choice(["none", "clerk", "cook"], ROWS)
    idle, shy = job == "none", random.random(ROWS) < 0.3
    real = pd.DataFrame({"job": job, "wage": np.where(idle | shy, np.nan, random.random(ROWS))})
    real["tax"] = real.wage * random.normal(0, 9, ROWS)
    plan = plan_of(real)
    assert texts(plan) == [
        "wage is missing whenever job = none",
        "tax is missing exactly when wage is missing",
    ]
    made = synthesize(plan)
    assert (made.tax.isna() == made.wage.isna()).all()
    assert made.wage[made.job == "none"].isna().all()
    assert set(synthesize(plan, "tax>0").dropna().job) == {"clerk", "cook"}
    with pytest.raises(CmjaxError, match=r"'job=none', 'tax>0' is impossible"):
        synthesize(plan, "tax>0", "job=none")


def test_times_keep_their_daily_rhythm_in_a_helper(plan_of, synthesize, random):
    hours = 24 * random.integers(0, 700, ROWS) + random.choice([1, 22], ROWS)
    plan = plan_of({"at": pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h")})
    assert plan.dataset(plan.first, 0).schema.names == ("at", "(at time of day)")
    made = synthesize(plan, "at>2021-01-01 12:00")["at"]
    assert set(made.dt.hour) == {1, 22}
    assert made.nunique() > 1.3 * (hours > 24 * 366).sum()
    assert made.min() > pd.Timestamp("2021-01-01 12:00")


@pytest.mark.parametrize("as_text", [False, True])
def test_times_are_ordered_as_instants_and_days_by_the_day(plan_of, synthesize, as_text, random):
    minutes = pd.to_timedelta(random.integers(0, 500_000, ROWS), "min")
    # The first closes when the clocks in Vienna have just gone back.
    opened = pd.Series(pd.Timestamp("2024-01-01", tz="UTC") + minutes).mask(
        np.arange(ROWS) == 0, pd.Timestamp("2024-10-27 00:55", tz="UTC")
    )
    closed = opened + pd.to_timedelta(np.r_[10, random.integers(5, 181, ROWS - 1)], "min")
    opened, closed = opened.dt.tz_convert("-05:30"), closed.dt.tz_convert("Europe/Vienna")
    due = opened.dt.date + pd.to_timedelta(random.integers(0, 3, ROWS), "D").to_pytimedelta()
    real = pd.DataFrame({"opened": opened, "closed": closed, "due": due})
    plan = plan_of(real.map(lambda cell: cell.isoformat()) if as_text else real)
    assert {"opened < closed", "opened <= due"} <= set(texts(plan))
    made = synthesize(plan).astype(str)
    opened, closed = (pd.to_datetime(made[name], utc=True) for name in ("opened", "closed"))
    minutes = (closed - opened).dt.total_seconds() / 60
    assert minutes.min() > 0
    assert minutes.between(5, 180).mean() > 0.98
    assert (
        made.closed.str[-6:] == closed.dt.tz_convert("Europe/Vienna").astype(str).str[-6:]
    ).all()
    days = (pd.to_datetime(made.due) - pd.to_datetime(made.opened.str[:10])).dt.days
    shares = days.value_counts(normalize=True).to_dict()
    assert shares == pytest.approx(dict.fromkeys(range(3), 1 / 3), abs=0.08)


@pytest.mark.filterwarnings("ignore:The conditions leave")
@pytest.mark.parametrize(
    ("given", "message"),
    [
        (("city=Graz", "state=012"), "'city=Graz', 'state=012' is impossible.*city -> state"),
        (("ordered>2023-06-01", "billed<20220601"), "ordered < billed is impossible together"),
    ],
)
def test_conditions_against_a_rule_are_named(plan_of, synthesize, orders, given, message):
    with pytest.raises(CmjaxError, match=message):
        synthesize(plan_of(orders), *given)
