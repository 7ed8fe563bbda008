"""The manual's commands on a database, and the same from a folder and from frames."""

import pickle
import re
import shlex
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import cmjax
from cmjax.errors import CmjaxError
from cmjax.front.cli import main
from tests.programs import PLAIN_MIXTURE
from tests.tables.synthesis.related import shop
from tests.tables.synthesis.related.shop import query

pytestmark = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")
MANUAL = (Path(__file__).parents[4] / "docs/related.md").read_text("utf-8")
AGAIN = ["--public", "regions", "--model", "runs/shop"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, real):
    with chdir(tmp_path_factory.mktemp("related")):
        shop.save("shop.db", real)
        for command in re.findall(r"^cmjax (.*)", MANUAL, re.MULTILINE):
            assert main(shlex.split(command, comments=True)) == 0
        yield Path.cwd()


def assert_hangs_together(made, real):
    customers, orders, items = (made[name] for name in ("customers", "orders", "items"))
    for name, key in (("customers", "id"), ("orders", "order_id"), ("products", "sku")):
        assert made[name][key].is_unique
        assert not made[name][key].isin(real[name][key]).any()
    assert orders.customer_id.dropna().isin(customers.id).all()
    assert set(items.order_id) == set(orders.order_id)
    assert items.sku.isin(made["products"].sku).all()
    assert not items.duplicated().any()
    assert set(customers.region) <= {"N", "S", "W"}
    assert made["regions"].equals(real["regions"])
    joined = orders.merge(customers, left_on="customer_id", right_on="id")
    assert (joined.joined < joined.day).all()
    assert (joined.visit == joined.groupby("id").cumcount() + 1).all()
    assert (pd.to_datetime(joined.day).groupby(joined.id).diff().dropna().dt.days > 0).all()


def tables_in(path, real):
    return {name: query(path, f"SELECT * FROM {name}") for name in real}


def test_a_database_keeps_its_schema_and_its_constraints(folder, real):
    for sql in ("SELECT name, sql FROM sqlite_master ORDER BY name", "PRAGMA user_version"):
        assert query("synthetic.db", sql).equals(query("shop.db", sql))
    assert query("synthetic.db", "PRAGMA foreign_key_check").empty
    assert query("synthetic.db", "PRAGMA integrity_check").iloc[0, 0] == "ok"
    assert query("synthetic.db", "SELECT * FROM log").empty
    types = "SELECT DISTINCT typeof(customer_id), typeof(visit), typeof(day), typeof(total)"
    both = (query(each, f"{types} FROM orders ORDER BY 1") for each in ("synthetic.db", "shop.db"))
    pd.testing.assert_frame_equal(*both)
    assert_hangs_together(tables_in("synthetic.db", real), real)


def test_rates_and_dependence_across_tables_are_kept(folder, real):
    def figures(tables):
        customers, orders = tables["customers"], tables["orders"]
        joined = orders.merge(customers, left_on="customer_id", right_on="id")
        bought = tables["items"].merge(orders).merge(tables["products"])
        # Smoothed tables leave about 0.9 of the real 1, give or take 0.01. Chance gives 0.5.
        return {
            "null keys": orders.customer_id.isna().mean(),
            "childless": 1 - customers.id.isin(orders.customer_id).mean(),
            "orders": len(orders) / len(real["orders"]),
            "large for gold": ((joined.total > 60) == (joined.tier == "gold")).mean() > 0.85,
            "fine in large": ((bought.total > 60) == (bought.range == "fine")).mean() > 0.75,
        }

    assert figures(tables_in("synthetic.db", real)) == pytest.approx(figures(real), abs=0.1)


def test_a_condition_on_a_parent_brings_its_children(folder, real):
    made = {name: pd.read_csv(f"gold/{name}.csv") for name in real}
    assert_hangs_together(made, real)
    assert len(made["customers"]) == 200
    assert set(made["customers"].tier) == {"gold"}
    assert made["orders"].dropna().total.median() > 100


def test_a_condition_on_a_child_leaves_the_parents_alone(folder, real, cli):
    said = cli("synthesize", "shop.db", "--out", "small.db", *AGAIN, "--given", "total<25").err
    assert "warning: The model" not in said
    assert said.count("  Effects kept: ") == 3  # The items have only keys.
    (doubtful,) = re.findall("warning: Effects may shrink .* in (.*), and across tables", said)
    assert "'orders'" in doubtful
    assert "'customers'" not in doubtful  # It has no parent, and rows enough to be reweighed.
    made, free = tables_in("small.db", real), tables_in("synthetic.db", real)
    assert made["orders"].total.max() < 25
    assert made["customers"].equals(free["customers"])


@pytest.mark.parametrize("out", ["idle", "idle.db"])
def test_tables_may_be_left_without_rows(folder, cli, out):
    idle = "--given", "customers.(rows in orders)=0", "--report", f"{out}.html"
    said = cli("synthesize", "shop.db", "--out", out, *AGAIN, *idle).err
    assert "400 rows of customers, 120 rows of products, 0 rows of orders, 0 rows of items" in said
    items = pd.read_csv("idle/items.csv") if out == "idle" else query(out, "SELECT * FROM items")
    assert list(items) == ["order_id", "sku"]


def test_nothing_that_is_written_holds_a_real_person(folder, real):
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != "shop.db"]
    written = b"".join(path.read_bytes() for path in paths).lower()
    people = real["customers"]
    markers = [*people.name.str.lower().str.split().sum(), *people.email]
    assert not [each for each in markers if each.encode() in written]
    assert set(query("synthetic.db", "SELECT photo FROM customers").photo) == {b""}


def test_the_report_and_the_plan_cover_all_tables(folder, cli):
    page = Path("report.html").read_text("utf-8")
    assert re.findall("<h1>(.*?)</h1>", page)[1:] == ["customers", "products", "orders", "items"]
    assert "Rows of orders for each customer_id" in page
    strengths = re.search(r"orders.total and customers.tier<td>([\d.]+)<td>([\d.]+)", page).groups()
    assert min(map(float, strengths)) > 0.5
    plan = cli("synthesize", "shop.db", "--plan", "--public", "regions").out
    assert all(f"{key} (declared" in plan for key in shop.KEYS)
    assert "1 orphan without a row in customers" in plan


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "synthetic.db"], "exists. Pass --overwrite"),
        (["--out", "gold"], "exists. Pass --overwrite"),
        (["--out", "shop.db", "--overwrite"], "would replace"),
        (["--out", "x.csv"], "takes a folder, or a SQLite file"),
        (["--out", "x", "--rows", "5"], "give --scale"),
        (["--out", "x", "--scale", "0"], "above 0"),
        (["--out", "x", "--given", "regions.code=N"], "names a column of no table"),
        (["--out", "x", "--save-model", "gold"], "never overwritten"),
        (["--out", "x", "--save-model", "runs/shop"], "Pass --overwrite"),
        (["--out", "x", "--model", "runs/shop/table-1"], "no models of related tables"),
        (["--out", "x", *AGAIN[2:], "--public", "products"], "was not fitted to items"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(folder, cli, arguments, message):
    assert message in cli("synthesize", "shop.db", *AGAIN[:2], *arguments, status=1).err
    assert not Path("x").exists()


def test_a_folder_keeps_its_files_and_formats(folder, real, cli):
    Path("files").mkdir()
    real["customers"].assign(photo="").to_parquet("files/customers.parquet")
    real["regions"].to_excel("files/regions.xlsx", index=False)
    real["orders"].to_csv("files/orders.csv.gz", index=False, sep=";")
    real["products"].to_csv("files/products.tsv", index=False, sep="\t")
    real["items"].to_csv("files/items.csv", index=False)
    Path("files/README.txt").write_text("Ask Ann Eng.")
    Path("files/log.csv").write_text("note\n")
    cli("synthesize", "files", "--out", "made", *AGAIN)
    made = {
        "customers": pd.read_parquet("made/customers.parquet"),
        "regions": pd.read_excel("made/regions.xlsx"),
        "orders": pd.read_csv("made/orders.csv.gz", sep=";"),
        "products": pd.read_csv("made/products.tsv", sep="\t"),
        "items": pd.read_csv("made/items.csv"),
    }
    assert len(list(Path("made").iterdir())) == len(made)
    assert_hangs_together(made, real)
    cli("synthesize", "files", "--out", "made.sqlite", *AGAIN)
    assert len(query("made.sqlite", "PRAGMA foreign_key_list(items)")) == 2
    assert_hangs_together(tables_in("made.sqlite", real), real)


def test_frames_come_back_as_they_went_in():
    random, team = np.random.default_rng(0), np.arange(60)
    person = np.arange(300)
    frames = {
        "teams": pd.DataFrame({"budget": random.normal(size=60)}, pd.Index(team, name="team_id")),
        "people": pl.DataFrame({"id": person, "team_id": person // 5}),
        # Both parents of a row lead to the same team, and only the key says who reviews.
        "reviews": pd.DataFrame(
            {"team_id": person // 5, "by": random.permuted(person.reshape(60, 5), axis=1).ravel()}
        ),
        "none": pd.DataFrame({"a": []}),
    }
    fitted = cmjax.Synthesizer(keys=["reviews.by=people.id"], options=PLAIN_MIXTURE).fit(frames)
    made = pickle.loads(pickle.dumps(fitted)).sample(scale=2, random_state=0)
    assert [type(each) for each in made.values()] == [type(each) for each in frames.values()]
    assert made["teams"].index.name == "team_id"
    assert made["people"].schema == frames["people"].schema
    assert [len(each) for each in made.values()] == [120, 600, 600, 0]
    team_of = dict(made["people"].iter_rows())
    assert (made["reviews"].by.map(team_of) == made["reviews"].team_id).all()
    assert set(team_of.values()) == set(made["teams"].index)
    assert len(fitted.keys_) == 3
    with pytest.raises(CmjaxError, match="give scale"):
        fitted.sample(10)
