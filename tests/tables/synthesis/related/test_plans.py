"""Keys, rules and refusals. Nothing here fits a model."""

import re

import numpy as np
import pandas as pd
import pytest

from cmjax.data import ReadOptions
from cmjax.data.formats.databases import read_database
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.related.plan import Request
from cmjax.tables.synthesis.related.planning.planner import make_related_plan
from tests.tables.synthesis.related import shop

RANDOM = np.random.default_rng(0)
ROWS = np.arange(60)


def table(**columns):
    return pd.DataFrame({**columns, "x": RANDOM.normal(size=60).round(2)})


def keys_of(plan):
    return set(map(str, plan.all_links))


def test_keys_are_found_with_their_nulls_and_orphans(planned, real):
    plan = planned(real, public=["regions"])
    assert keys_of(plan) == shop.KEYS
    (link,) = (each for each in plan.links if each.child == "orders")
    assert (link.nulls.sum(), link.orphans.sum()) == (real["orders"].customer_id.isna().sum(), 1)
    counts = real["orders"].customer_id.value_counts().reindex(real["customers"].id, fill_value=0)
    assert link.children.tolist() == counts.tolist()
    assert [each.link.parent for each in plan.tables["items"].parents] == ["orders", "products"]
    assert "customers.joined < day" in map(str, plan.plans["orders"].rules)


CODES = np.array([f"K{n * 37:05}" for n in ROWS])
LONG = 2**60 + ROWS


@pytest.mark.parametrize(
    ("parent", "child", "expected"),
    [
        ({"id": ROWS}, {"id": ROWS}, None),
        ({"id": ROWS}, {"age": ROWS // 2}, None),
        ({"year": ROWS + 1950}, {"year": ROWS + 1950}, None),
        ({"id": ROWS}, {"city_id": ROWS // 2 + 500}, None),
        ({"id": ROWS}, {"CityID": ROWS // 2}, "CityID=cities.id"),
        ({"id": ROWS}, {"home_city_id": ROWS // 2}, "home_city_id=cities.id"),
        ({"city_id": ROWS}, {"city_id": ROWS[::-1]}, "city_id=cities.city_id"),
        (
            {"city_id": ROWS},
            {"city_id": np.where(ROWS, ROWS // 2, np.nan)},
            "city_id=cities.city_id",
        ),
        ({"city_id": LONG}, {"city_id": LONG[ROWS // 2]}, "city_id=cities.city_id"),
        ({"Kennung": CODES}, {"Ort": CODES[ROWS // 2]}, "Ort=cities.Kennung"),
    ],
)
def test_a_key_needs_both_a_reason_and_the_values(planned, parent, child, expected):
    plan = planned({"a": table(**child), "cities": table(**parent)})
    assert keys_of(plan) == ({f"a.{expected}"} if expected else set())


def test_the_user_sets_and_turns_off_keys(planned):
    frames = {"a": table(b_id=ROWS // 2, boss=ROWS // 3), "b": table(id=ROWS)}
    assert keys_of(planned(frames, keys=["a.b_id=none", "a.boss = b.id"])) == {"a.boss=b.id"}
    both = planned(frames, keys=["a.boss=b.id"])
    assert {"(rows in a by boss)", "(rows in a by b_id)"} < set(both.plans["b"].schema.names)


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"keys": ["b.x_id=a.id"]}, "'b.x_id' in 'b.x_id=a.id' is no column"),
        ({"keys": ["a(b_id, id)=b.id"]}, "different columns, and as many"),
        ({"keys": ["b.id=a.b_id"]}, "a.b_id repeats"),
        ({"keys": ["a.x=b.id"]}, "No value of a.x is in b.id"),
        ({"public": ["c"]}, "names no table 'c'"),
        ({"public": ["a"]}, "its rows name real ones of b"),
        ({"public": ["a", "b"]}, "no table to draw"),
        ({"entity": "a.id"}, "in a child table"),
        ({"add_rules": ["a.x < b.y"]}, "fits no table"),
        ({"drop_rules": ["a.x < b.x"]}, "fits no table"),
    ],
)
def test_what_cannot_work_is_refused_by_name(planned, request_, message):
    frames = {"a": table(id=ROWS, b_id=ROWS // 2), "b": table(id=ROWS, other=ROWS % 7)}
    frames["a"]["x"] += 0.001
    with pytest.raises(CmjaxError, match=message):
        planned(frames, **request_)


def test_all_that_stands_in_the_way_is_listed_at_once(planned):
    frames = {"a": table(id=ROWS, b_id=ROWS // 2), "b": table(id=ROWS)}
    with pytest.raises(CmjaxError) as error:
        planned(frames, keys=["a.y=b.id", "b.id=a.b_id"], public=["c"])
    assert re.search(r"(?s)3 things.*'a.y'.*a.b_id repeats.*no table 'c'", str(error.value))


@pytest.mark.parametrize(
    ("column", "cells", "parent"),
    [
        ("approved_by", ROWS % 9 + 1, "employees"),
        ("SupportRepId", ROWS % 3 + 3, "employees"),
        ("manager_id", ROWS % 9 + 1, "employees"),
        ("parent_id", ROWS // 2 + 1, "tickets"),
        ("duplicate_ticket_id", ROWS // 3 + 1, "tickets"),
        ("depot_id", ROWS % 4 + 701, "sites"),
        ("ticket_no", ROWS % 4 + 1, None),
        ("status_id", ROWS % 4 + 1, None),
        ("owner", ROWS % 2, None),
        ("weight", ROWS % 9 + 701, None),
    ],
)
def test_a_key_without_a_tables_name_is_found_by_its_role(planned, column, cells, parent):
    frames = {name: table(id=ROWS + 1) for name in ("customers", "employees")}
    frames |= {"sites": table(id=ROWS + 701), "tickets": table(id=ROWS + 1, **{column: cells})}
    plan = planned(frames)
    assert keys_of(plan) == ({f"tickets.{column}={parent}.id"} if parent else set())
    assert (column in plan.plans["tickets"].release.names(Fate.REPLACED)) == bool(parent)


def test_people_in_a_public_table_get_a_warning(planned, real):
    with pytest.warns(CmjaxWarning, match=r"customers\.\w+ may hold"):
        planned(real, public=["regions", "customers"])


def test_options_name_columns_with_their_tables(planned, real):
    plan = planned(
        real,
        ReadOptions(exclude=["customers.tier", "price"]),
        public=["regions"],
        drop_rules=["customers.joined < orders.day"],
        add_rules=["orders.visit <= orders.total"],
    )
    assert plan.plans["customers"].release.names(Fate.EMPTIED) == ["tier"]
    assert plan.plans["products"].release.names(Fate.EMPTIED) == ["price"]
    assert list(map(str, plan.plans["orders"].rules)) == [
        "visit <= total",
        "visit <= customers.(rows in orders)",
    ]


def test_a_value_of_one_grandparent_is_rare_however_many_children_have_it(planned):
    person, account = np.arange(30), np.arange(240)
    frames = {
        "people": pd.DataFrame({"id": person}),
        "accounts": pd.DataFrame({"id": account, "people_id": account // 8}),
        "payments": pd.DataFrame(
            {
                "account_id": account.repeat(2),
                "to": np.where(account < 8, "clinic", RANDOM.choice(["a", "b"], 240)).repeat(2),
                "sum": np.where(account < 8, 91_237, RANDOM.integers(999, size=240)).repeat(2),
            }
        ),
    }
    plan = planned(frames).plans["payments"]
    assert plan.schema.columns[0].labels == ("a", "b")
    assert 91_237 not in plan.first.shown(0)["sum"] + plan.schema.columns[1].origin
    held = pd.Series(plan.entities.held_out(0)).groupby(account.repeat(2) // 8)
    assert (held.nunique() == 1).all()


def test_a_year_is_ordered_against_a_parents_date(planned):
    born = np.datetime64("1900-01-01") + RANDOM.integers(30_000, size=300)
    years = born.astype("M8[Y]").astype(int) + 1970 + RANDOM.integers(18, 25, 300)
    frames = {
        "players": pd.DataFrame({"id": range(300), "born": born.astype(str)}),
        "seasons": pd.DataFrame({"player_id": range(300), "year": years}),
    }
    stage = planned(frames).plans["seasons"].first
    (rule,), (difference,) = stage.rules, stage.transforms
    assert str(rule) == "players.born < year"
    assert set(difference.helper.real) == set(range(18, 25))


def test_a_composite_key_may_be_given_or_turned_off_and_a_check_is_a_rule(tmp_path):
    schema = """
    CREATE TABLE a (id INTEGER PRIMARY KEY, k INTEGER, x REAL, UNIQUE (id, k));
    CREATE TABLE b (u INTEGER, v INTEGER, x REAL, y REAL, CHECK (y ISNULL OR ("x" <= [y])),
        FOREIGN KEY (u, v) REFERENCES a (id, k));
    """
    b = table(u=ROWS, v=ROWS % 2).eval("y = x + 9").head(20)
    frames = {"a": table(id=ROWS, k=ROWS % 2), "b": b}
    database = read_database(shop.save(tmp_path / "a.db", frames, schema), None)

    def planned(**request):
        return make_related_plan(database, ReadOptions(), Request(**request))

    assert keys_of(planned()) == {"b(u, v)=a(id, k)"}
    assert keys_of(planned(keys=["b(u, v)=none"])) == set()
    assert keys_of(planned(keys=["b(u,v)=none", "b.v,b.u=a.k,a.id"])) == {"b(v, u)=a(k, id)"}
    assert planned().plans["b"].rule_texts == ["x <= y"]


def bills():
    """The first bill's total is wrong, so that only the user can make a rule of it."""
    random, bill = np.random.default_rng(0), np.arange(80).repeat(3)[:-2]
    lines = pd.DataFrame({"bill_id": bill, "price": random.uniform(1, 50, len(bill)).round(2)})
    lines["units"] = random.integers(1, 9, len(bill))
    lines["late"] = random.choice(["yes", "no"], len(bill), p=[0.2, 0.8])
    lines["currency"] = random.choice(["EUR", "USD"], 80)[bill]
    found = lines.assign(amount=lines.price * lines.units, is_late=lines.late == "yes")
    parents = found.groupby("bill_id", as_index=False).agg(
        currency=("currency", "first"),
        total=("amount", "sum"),
        cheapest=("price", "min"),
        overdue=("is_late", "any"),
    )
    parents["total"] = parents.total.round(2) + (parents.bill_id == 0)
    return {"bills": parents.astype({"overdue": int}), "lines": lines}


FOUND = {
    "lines.currency = bills.currency",
    "bills.cheapest = min(lines.price)",
    "bills.overdue = 1 exactly when any(lines.late = yes)",
}


def rules_across(plan):
    return {str(r) for each in plan.tables.values() for r in (*each.copies, *each.aggregates)}


@pytest.mark.parametrize(
    ("added", "dropped", "expected"),
    [
        ([], [], FOUND),
        ([*FOUND], [], FOUND),
        ([], ["all"], set()),
        ([], ["bills.cheapest", "currency -> bills.currency", max(FOUND, key=len)], set()),
        (["overdue = ANY(late)"], ["cheapest", "currency"], {"overdue = any(late)"}),
    ],
)
def test_rules_across_tables_are_found_added_and_dropped(planned, added, dropped, expected):
    plan = planned(bills(), add_rules=added, drop_rules=dropped)
    assert rules_across(plan) == expected
    assert not [each for each in plan.plans["lines"].rule_texts if "->" in each]


def test_an_added_aggregate_may_have_a_few_exceptions_but_not_many(planned):
    rule = "bills.total = sum(lines.price * lines.units)"
    with pytest.warns(CmjaxWarning, match="broken in 1 real row"):
        assert rules_across(planned(bills(), add_rules=[rule])) == FOUND | {rule}
    with pytest.raises(CmjaxError, match="most of them"):
        planned(bills(), add_rules=["bills.total = sum(lines.price)"])
    with pytest.raises(CmjaxError, match=r"(?s)2 things.*fits no table"):
        planned(bills(), add_rules=["bills.total = sum(lines.late)", "bills.x = count(lines)"])


def test_described_metadata_gives_the_same_plan_and_can_turn_a_rule_off(tmp_path, cli):
    for name, frame in bills().items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    draft = tmp_path / ".draft.toml"
    cli("describe", tmp_path, "--out", draft)

    def rules():
        said = cli("synthesize", tmp_path, "--plan", "--metadata", draft).out
        return {each for each in FOUND if each in said}

    assert rules() == FOUND
    draft.write_text(
        re.sub(r'(min\(lines.price\)|bills.currency)" = true', r'\1" = false', draft.read_text())
    )
    assert rules() == {max(FOUND, key=len)}


@pytest.mark.parametrize("people", [12, 60])
def test_no_salary_of_a_second_parent_shows_in_its_payslips(planned, people):
    random = np.random.default_rng(0)
    salaries = np.r_[41_666.67, random.uniform(2000, 7000, people - 1).round(2)]
    run, employee = np.divmod(np.arange(36 * people), people)
    frames = {
        "runs": pd.DataFrame({"run_id": range(36)}),
        "employees": pd.DataFrame({"employee_id": range(people)}),
        "slips": pd.DataFrame(
            {"run_id": run, "employee_id": employee, "gross": salaries[employee]}
        ),
    }
    frames["slips"]["cut"] = np.where(
        employee == 3, "alimony", random.choice(["tax", "none"], len(run))
    )
    gross, cut = planned(frames).plans["slips"].columns
    assert "alimony" not in cut.column.labels
    assert not len(gross.showable)
    assert (abs(np.r_[gross.column.usual_range, gross.bounds.inner] - salaries[0]) > 1000).all()


def test_odd_words_of_another_tables_key_are_a_link_and_ordinary_ones_are_not(planned):
    frames = {
        "partners": pd.DataFrame({"initials": ["JKW", "MZB", "QRT"]}),
        "states": pd.DataFrame({"name": ["open", "closed"]}),
        "matters": table(
            signed=np.resize(["JKW", "MZB"], 60), now=np.resize(["open", "closed"], 60)
        ),
    }
    assert keys_of(planned(frames)) == {"matters.signed=partners.initials"}
