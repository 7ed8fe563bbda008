"""A database with every kind of key gives one that works. SQLite judges it."""

import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cmjax
from cmjax.front.cli import main
from tests.tables.synthesis.related import firm, shop
from tests.tables.synthesis.related.shop import query

pytestmark = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")
REAL = firm.frames()
RUNS = {
    "made.db": "--save-model run",
    "half.db": "--model run --scale 0.5 --seed 1",
    "twice.db": "--model run --scale 2 --seed 2",
    "open.db": "--model run --given orders.state=open --given lines.price<30",
}
LINES = 'FROM lines WHERE "order" = orders.id'
# Each gives the rows that break something which all real rows keep.
FAULTS = {
    # SQLite cannot check the key of `customers`, whose parent's key repeats.
    "a declared key": """SELECT * FROM sqlite_master t, pragma_foreign_key_check(t.name)
        WHERE t.type = 'table' AND t.name != 'customers'""",
    "an undeclared key": "SELECT * FROM customers WHERE created_by NOT IN (SELECT id FROM staff)",
    "a key that repeats": """SELECT * FROM customers
        WHERE NOT EXISTS (SELECT 1 FROM zones WHERE code = zone)""",
    "a manager's store": """SELECT * FROM stores s JOIN staff m ON m.id = manager
        WHERE store != s.id""",
    "a boss's store": """SELECT * FROM staff a JOIN staff b ON b.id = a.boss
        WHERE a.store != b.store""",
    "a reply's product": """SELECT * FROM reviews a LEFT JOIN reviews b ON b.id = a.parent_id
        WHERE a.parent_id NOTNULL AND a.sku IS NOT b.sku""",
    "a placeholder's copy": """SELECT * FROM orders o JOIN customers c ON c.id = customer
        WHERE o.phone IS NOT c.phone""",
    "a price's copy": "SELECT * FROM lines l JOIN products p USING (sku) WHERE l.price != p.price",
    "a sum of products": f"""SELECT * FROM orders
        WHERE abs(net - (SELECT total(price * quantity * (1 - discount)) {LINES})) > 0.00501""",
    "what follows from a sum": """SELECT * FROM orders
        WHERE abs(tax - net / 5) > 0.00501 OR abs(net + tax - total) > 1e-6 OR paid > total""",
    "a sum of sums": """SELECT * FROM customers c
        WHERE abs(spent - (SELECT total(total) FROM orders WHERE customer = c.id)) > 1e-6""",
    "a greatest date": """SELECT * FROM customers c
        WHERE last_order IS NOT (SELECT max(day) FROM orders WHERE customer = c.id)""",
    "all": f"SELECT * FROM orders WHERE (state = 'closed') != (SELECT min(shipped) {LINES})",
    "a counter": f"SELECT * FROM orders WHERE (SELECT max(place) - count(*) {LINES})",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with chdir(tmp_path_factory.mktemp("firm")):
        shop.save("firm.db", REAL, firm.SCHEMA)
        for out, flags in RUNS.items():
            assert main(["synthesize", "firm.db", "--out", out, *shlex.split(flags)]) == 0
        yield Path.cwd()


@pytest.mark.parametrize("name", ["firm.db", *RUNS])
def test_every_key_and_rule_holds_in_every_row(folder, name):
    found = {what: len(query(name, sql)) for what, sql in FAULTS.items()}
    assert found == dict.fromkeys(FAULTS, 0)


@pytest.mark.parametrize(("name", "scale"), [("made.db", 1), ("twice.db", 2)])
def test_every_table_has_about_its_size(folder, name, scale):
    sizes = {table: len(query(name, f"SELECT * FROM {table}")) / scale for table in REAL}
    assert sizes == pytest.approx({table: len(rows) for table, rows in REAL.items()}, rel=0.1)


@pytest.mark.parametrize(("table", "key"), [("staff", "boss"), ("reviews", "parent_id")])
def test_a_hierarchy_has_no_loops_and_levels_like_the_real_ones(folder, table, key):
    def levels(name):
        sql = f"""WITH RECURSIVE below (id, depth) AS (
            SELECT id, 0 FROM {table} WHERE {key} ISNULL
            UNION ALL SELECT t.id, depth + 1 FROM {table} t JOIN below b ON t.{key} = b.id
        ) SELECT depth FROM below"""
        depths = query(name, sql).depth
        assert len(depths) == len(query(name, f"SELECT * FROM {table}"))  # A loop has no top.
        return depths

    assert levels("made.db").mean() == pytest.approx(levels("firm.db").mean(), abs=0.35)
    assert levels("made.db").max() == levels("firm.db").max()


def test_bosses_still_earn_more_and_many_orders_are_still_paid_in_full(folder):
    staff = query("made.db", "SELECT salary, id IN (SELECT boss FROM staff) AS leads FROM staff")
    assert staff.salary[staff.leads == 1].mean() > staff.salary[staff.leads != 1].mean() + 15_000
    assert query("made.db", "SELECT avg(paid = total) FROM orders").iloc[0, 0] > 0.25


def test_no_real_key_and_nothing_of_a_tiny_table_is_written(folder):
    assert not query("made.db", "SELECT * FROM customers").created_by.isin(REAL["staff"].id).any()
    written = Path("made.db").read_bytes()
    assert not [each for each in ("QZX", "Quux", "Graz", "Bern") if each.encode() in written]


def test_conditions_hold_on_an_aggregate_and_on_a_copy(folder):
    assert set(query("open.db", "SELECT state FROM orders").state) == {"open"}
    assert query("open.db", "SELECT max(price) FROM lines").iloc[0, 0] < 30


def league(random):
    """Games are within a division, and the home club has the lower seed."""
    clubs = pd.DataFrame(
        {
            "club_id": np.arange(40) + 1,
            "division": random.choice(["north", "south"], 40),
            "seed": random.permutation(40) * 7 + 100,
        }
    )
    pairs = clubs.merge(clubs, on="division").query("seed_x < seed_y").sample(200, random_state=0)
    games = pd.DataFrame({"home_club_id": pairs.club_id_x, "away_club_id": pairs.club_id_y})
    games["goals"] = random.integers(99, size=200)
    clubs["best"] = clubs.club_id.map(games.groupby("home_club_id").goals.max())
    return {"clubs": clubs, "games": games.reset_index(drop=True)}


def is_kept(rule, rows, made):
    """By the rule's text alone. `rows` has each name that it may use."""
    if found := re.fullmatch(r"clubs\.best = max\(games\.goals by home_club_id\)", rule):
        best = made["games"].groupby("home_club_id").goals.max()
        return np.array_equal(made["clubs"].club_id.map(best), made["clubs"].best, equal_nan=True)
    found = re.fullmatch(r"(.+) (->|<=|<) (.+)", rule)
    left, right = rows[found[1]], rows[found[3]]
    if found[2] == "->":
        return (right.groupby(left).nunique() == 1).all()
    return not (left > right if found[2] == "<=" else left >= right).any()


@pytest.mark.parametrize("seed", range(2))
def test_every_rule_that_is_listed_holds_in_every_row(seed):
    fitted = cmjax.Synthesizer(random_state=seed).fit(league(np.random.default_rng(seed)))
    rules = [each.partition(": ")[2] for each in fitted.rules_]
    assert {"->", "="} <= {word for rule in rules for word in rule.split()}
    for scale in (0.4, 1, 3):
        made = fitted.sample(scale=scale, random_state=seed)
        rows, clubs = made["games"], made["clubs"].set_index("club_id")
        first = next(key for key in rows if f"{key}.division" not in " ".join(rules))
        for key in ("home_club_id", "away_club_id"):
            rows = rows.join(clubs.add_prefix("clubs." if key == first else f"{key}."), on=key)
        assert [rule for rule in rules if not is_kept(rule, rows, made)] == []
        assert len(rows) > 100 * scale**2 / 3


def test_a_full_calendar_keeps_its_size_and_spouses_name_each_other():
    random, days = np.random.default_rng(0), np.arange("2020-01-01", "2020-03-01", dtype="M8[D]")
    ids = np.arange(80) + 1
    spouses = pd.Series(ids + np.where(ids % 2, 1, -1), dtype="Int64").where(ids <= 50)
    frames = {
        "days": pd.DataFrame({"day": days.astype(str)}),
        "people": pd.DataFrame({"id": ids, "spouse_id": spouses, "day": random.choice(days, 80)}),
    }
    frames["people"]["day"] = frames["people"].day.astype(str)
    made = cmjax.Synthesizer(keys=["people.day=days.day"]).fit(frames).sample(random_state=0)
    assert pd.to_datetime(made["days"].day).nunique() == len(made["days"]) == 60
    assert made["people"].day.isin(made["days"].day).all()
    spouse = made["people"].set_index("id").spouse_id.dropna()
    assert len(spouse) == pytest.approx(50, abs=12)
    assert (spouse.map(spouse) == spouse.index).all()
    assert (spouse != spouse.index).all()


def bills(check):
    random, bill = np.random.default_rng(0), np.arange(80).repeat(4)
    lines = pd.DataFrame({"bill": bill, "amount": random.uniform(1, 50, 320).round(2)})
    lines = lines.assign(a=random.integers(999, size=320), b=random.integers(999, size=320))
    lines = lines.query(check.replace(" = ", " == "))
    totals = lines.groupby("bill").amount.sum().round(2).rename_axis("id").reset_index(name="total")
    schema = f"""CREATE TABLE bills (id INTEGER PRIMARY KEY, total REAL);
        CREATE TABLE lines (bill REFERENCES bills, amount REAL, a INT, b INT, CHECK ({check}));"""
    return {"bills": totals, "lines": lines}, schema


def test_totals_follow_when_the_file_refuses_rows_and_the_last_line_counts_those_written(
    tmp_path, cli
):
    source, out = shop.save(tmp_path / "a.db", *bills("(a + b) % 7 != 0")), tmp_path / "b.db"
    said = cli("synthesize", source, "--out", out).err
    lines = query(out, "SELECT * FROM lines")
    assert f"{len(lines)} rows of lines" in said
    assert "the database refused them (CHECK constraint failed" in " ".join(said.split())
    totals = query(out, "SELECT * FROM bills").set_index("id").total
    assert np.allclose(totals, lines.groupby("bill").amount.sum().reindex(totals.index).fillna(0))


def test_a_table_that_would_lose_most_rows_fails_the_command(tmp_path, cli):
    source, out = shop.save(tmp_path / "a.db", *bills("(a + b) % 4 = 0")), tmp_path / "b.db"
    said = " ".join(cli("synthesize", source, "--out", out, status=1).err.split())
    assert re.search(r"lose most of its rows. \d+% of the rows of lines .*CHECK", said)
    assert not out.exists()
