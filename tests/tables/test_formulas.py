"""Finding, reading and keeping formulas, under a stand-in model whose columns are independent."""

import numpy as np
import pandas as pd
import pytest

from cmjax.errors import CmjaxError
from cmjax.tables.rules.date_parts import DATE_FUNCTIONS
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.synthesis.report import summary

ROWS = 500


def formulas(plan):
    return [str(rule) for rule in plan.rules if isinstance(rule, Formula)]


def on_days(random, first, count):
    return pd.Series(pd.Timestamp(first) + pd.to_timedelta(random.integers(0, count, ROWS), "D"))


def age_of(born, day):
    return day.dt.year - born.dt.year - (day.dt.strftime("%m%d") < born.dt.strftime("%m%d"))


@pytest.fixture
def sales(random):
    price, quantity = random.lognormal(3, 0.7, ROWS).round(2), random.integers(1, 13, ROWS)
    return pd.DataFrame(
        {"price": price, "quantity": quantity, "total": (price * quantity).round(2)}
    )


@pytest.mark.parametrize(
    ("computed", "text"),
    [
        (lambda t: (1.8 * t.a + 32).round(1), "c = 1.8 * a + 32"),
        (lambda t: (t.a / 2.54).round(2), "c = a / 2.54"),
        (lambda t: (1000 - t.a - t.b).round(1), "c = 1000 - a - b"),
        (lambda t: (t.a * t.b).round(1), "c = a * b"),
        (lambda t: (100 * t.a / t.b).round(1), "c = 100 * a / b"),
        (lambda t: (1e4 * t.a / t.b**2).round(2), "c = 10000 * a / b ^ 2"),
    ],
)
def test_arithmetic_is_found_and_kept_to_the_rounding(plan_of, synthesize, random, computed, text):
    real = pd.DataFrame(
        {"a": random.normal(70, 15, ROWS).round(1), "b": random.integers(120, 400, ROWS)}
    )
    plan = plan_of(real.assign(c=computed(real), noise=random.normal(size=ROWS)))
    assert formulas(plan) == [text]
    made = synthesize(plan)
    assert np.isclose(made.c, computed(made)).mean() > 0.99  # A tie may be rounded either way.
    assert made.a.mean() == pytest.approx(real.a.mean(), abs=1.5)


def test_rounded_shares_and_a_long_sum_are_found(plan_of, random):
    shares = pd.DataFrame((100 * random.dirichlet([2, 3, 4], ROWS)).round(1), columns=[*"abc"])
    assert shares.sum(axis=1).round(1).nunique() == 3
    months = (random.lognormal(3, 1, (ROWS, 1)) * random.lognormal(0, 0.2, (ROWS, 12))).round(2)
    months = pd.DataFrame(months).add_prefix("m")
    plan = plan_of(shares.join(months).assign(all=months.sum(axis=1).round(2)))
    assert formulas(plan) == ["c = 100 - a - b", f"all = {' + '.join(months)}"]


@pytest.mark.filterwarnings("ignore:.*never drawn")
def test_one_hot_groups_keep_their_rates_and_take_conditions(plan_of, synthesize, random):
    codes = np.r_[[0] * 3, random.choice(np.arange(1, 21), ROWS - 3, p=np.r_[0.43, [0.03] * 19])]
    real = pd.get_dummies(codes, prefix="g", dtype=int)
    plan = plan_of(real)
    made = synthesize(plan)
    assert len(formulas(plan)) == 1
    assert (made.sum(axis=1) == 1).all()
    assert made.g_0.sum() == 0  # Three rows are too few to show.
    assert made.mean().to_numpy() == pytest.approx(real.mean().to_numpy(), abs=0.025)
    assert synthesize(plan, "g_5=1").sum().to_dict() == {g: 3000 * (g == "g_5") for g in real}


@pytest.mark.parametrize("rows", [40, 600])
def test_independent_columns_have_no_rule(plan_of, random, rows):
    counts = random.poisson(random.uniform(0.1, 5, 30), (rows, 30))
    flags = random.random((rows, 30)) < random.uniform(0.02, 0.5, 30)
    cells = np.c_[random.lognormal(size=(rows, 30)).round(1), counts, flags]
    assert not plan_of(pd.DataFrame(cells).add_prefix("x")).rules


def test_date_functions_agree_with_pandas(random):
    seconds = pd.to_timedelta(random.integers(0, 86_400, ROWS), "s")
    born, day = on_days(random, "1890-01-01", 30_000), on_days(random, "1960-01-01", 30_000)
    day += seconds
    expected = {
        name: getattr(day.dt, name)
        for name in ("year", "quarter", "month", "day", "hour", "minute")
    }
    expected |= {"weekday": day.dt.isocalendar().day, "week": day.dt.isocalendar().week}
    expected["dayofyear"] = day.dt.day_of_year
    born_at, day_at = (
        ((d - pd.Timestamp(0)) / pd.Timedelta(days=1)).to_numpy() for d in (born, day)
    )
    for name, values in expected.items():
        assert DATE_FUNCTIONS[name](day_at).tolist() == values.tolist(), name
    assert DATE_FUNCTIONS["years"](born_at, day_at).tolist() == age_of(born, day).tolist()


def test_parts_of_dates_and_ages_are_found_and_kept(plan_of, synthesize, random):
    def with_parts(born, died):
        parts = {"age": age_of(born, died), "year": died.dt.year, "on": died.dt.day_name()}
        return pd.DataFrame({"born": born, "died": died, **parts, "idle": died.dt.day_of_week > 4})

    real = with_parts(on_days(random, "1920-01-01", 9000), on_days(random, "2000-01-01", 7000))
    plan = plan_of(real)
    assert formulas(plan) == [
        "age = years(born, died)",
        "year = year(died)",
        "on = weekday(died)",
        "weekday(died) -> idle",
    ]
    made = synthesize(plan)
    pd.testing.assert_frame_equal(made, with_parts(made.born, made.died), check_dtype=False)
    again = plan_of(real, drop_rules=["all"], add_rules=formulas(plan))
    assert formulas(again) == formulas(plan)


def test_a_duration_between_zones_counts_instants(plan_of, synthesize, random):
    left = pd.Timestamp("2024-01-01", tz="UTC") + pd.to_timedelta(
        random.integers(0, 500_000, ROWS), "min"
    )
    minutes = random.integers(400, 600, ROWS)
    landed = (left + pd.to_timedelta(minutes, "min")).tz_convert("America/New_York")
    plan = plan_of({"left": left.tz_convert("Europe/Vienna"), "minutes": minutes, "landed": landed})
    assert formulas(plan) == ["landed = left + minutes / 1440"]
    made = synthesize(plan)
    assert ((made.landed - made.left).dt.total_seconds() == 60 * made.minutes).all()


@pytest.mark.filterwarnings("ignore:The conditions leave", "ignore:.*rows were dropped")
@pytest.mark.parametrize("given", ["total>300", "total==120", "quantity==3"])
def test_a_product_holds_under_conditions(plan_of, synthesize, sales, given):
    made = synthesize(plan_of(sales), given.replace("==", "="))
    assert made.eval(given).all()
    assert np.allclose(made.total, made.price * made.quantity)
    assert made.quantity.nunique() > 5 or "quantity" in given


@pytest.mark.parametrize(
    "text",
    [
        "net (EUR) = price * quantity * (1 - off-peak) + 2",
        "price*quantity * (1 - off-peak) + 2 == net (EUR)",
        "net (EUR) = max(2, 2 + -price ** 1 * quantity * (off-peak - 1))",
    ],
)
def test_any_expression_can_be_added(plan_of, synthesize, sales, random, text):
    def net(table):
        return table.price * table.quantity * (1 - table["off-peak"]) + 2

    real = sales[["price", "quantity"]].assign(**{"off-peak": random.choice([0, 0.1, 0.25], ROWS)})
    real["net (EUR)"] = net(real).round(2)
    made = synthesize(plan_of(real, add_rules=[text]))
    assert abs(made["net (EUR)"] - net(made)).max() < 0.0051


def test_a_rule_is_never_run(plan_of, sales, tmp_path):
    marker = tmp_path / "ran"
    texts = (
        f"open({str(marker)!r}, 'w')",
        "price.real",
        "price if 1 else 2",
        "(" * 9999,
        "_column_0",
    )
    for text in (*texts, "+".join(["price"] * 5000), "1" + "0" * 400, "total", "year()", "2"):
        with pytest.raises(CmjaxError, match="--add-rule takes"):
            plan_of(sales, add_rules=[f"total = {text}"])
    assert not marker.exists()
    with pytest.raises(CmjaxError, match="what is no date"):
        plan_of(sales, add_rules=["total = year(price)"])


def test_a_true_rule_can_be_dropped_in_any_form(plan_of, sales):
    assert not formulas(plan_of(sales, drop_rules=["total = quantity * price"]))
    assert formulas(plan_of(sales, drop_rules=["quantity <= total"])) == [
        "total = price * quantity"
    ]


def test_a_short_table_says_that_no_rule_was_sought(plan_of, synthesize, sales):
    said = "\n".join(summary.in_short(plan_of(sales[:25])))
    assert "No rules were sought" in said
    assert "--add-rule" in said
    assert "none found" not in said
    made = synthesize(plan_of(sales[:25], add_rules=["total = price * quantity"]))
    assert np.allclose(made.total, made.price * made.quantity)


def test_a_number_that_several_columns_nearly_fix_keeps_its_residual(plan_of, synthesize, random):
    def noise(table):
        bill = table.bill - 20 - (table[[*"abcd"]] == "yes") @ [5, 10, 20, 40]
        return pd.DataFrame({"bill": bill, "paid": np.log(table.paid / table.bill / table.months)})

    real = pd.DataFrame(random.choice(["no", "yes"], (ROWS, 4)), columns=[*"abcd"])
    real["bill"] = (20 + (real == "yes") @ [5, 10, 20, 40] + random.normal(0, 0.5, ROWS)).round(2)
    real["months"] = random.integers(1, 70, ROWS)
    real["paid"] = (real.bill * real.months * random.lognormal(0, 0.01, ROWS)).round(2)
    plan = plan_of(real)
    spreads = [noise(table).abs().quantile(0.8).to_numpy() for table in (synthesize(plan), real)]
    assert spreads[0] == pytest.approx(spreads[1], rel=0.25)
    assert (synthesize(plan, "bill>80").bill > 80).all()


def test_a_formula_that_is_turned_off_stays_off(plan_of, synthesize, sales):
    made = synthesize(plan_of(sales, drop_rules=["total"]))
    assert np.isclose(made.total, made.price * made.quantity, rtol=0.02).mean() < 0.1


def test_no_coefficient_comes_from_one_person(plan_of, random):
    person = np.arange(ROWS) // 10
    real = pd.DataFrame(
        {"id": [f"P-{n:04}" for n in person], "base": random.integers(0, 9000, ROWS)}
    )
    real["hours"] = np.where(person == 7, random.integers(1, 200, ROWS), 0)
    real["pay"] = real.base + 83 * real.hours
    assert formulas(plan_of(real, entity="id")) == []
    assert formulas(plan_of(real.drop(columns="id"))) == ["pay = base + 83 * hours"]


def test_formulas_hold_in_every_row_of_a_history(plan_of, synthesize, random):
    person, born = np.arange(ROWS) // 5, on_days(random, "1940-01-01", 20_000)
    steps = pd.Series(random.integers(1, 400, ROWS)).groupby(person).cumsum()
    day = on_days(random, "2010-01-01", 2000)[person].reset_index(drop=True) + pd.to_timedelta(
        steps, "D"
    )
    born = born[person].reset_index(drop=True)
    real = {"id": [f"P-{n:04}" for n in person], "year": day.dt.year, "age": age_of(born, day)}
    made = synthesize(plan_of(real | {"born": born, "day": day}))
    assert made.year.tolist() == made.day.dt.year.tolist()
    assert made.age.tolist() == age_of(made.born, made.day).tolist()
    assert made.groupby("id").size().mean() > 4.5
