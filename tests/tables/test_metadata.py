"""`cmjax describe` writes each guess in a file, and the commands take the user's word from it."""

import sqlite3
import tomllib
from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import cmjax
from cmjax.data import ReadOptions, load_dataset, read_table, table_from
from cmjax.data.metadata import read_metadata
from cmjax.errors import CmjaxError, CmjaxWarning
from cmjax.tables.filling.other_rows import OtherRows, find_other_rows
from cmjax.tables.rules.usual import RuleEdits, usual_rules
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.plan import make_plan
from cmjax.workflow.fitting import load_levels_as_numbers
from tests.tables import people
from tests.tables.synthesis.test_people import made_up_people

pytestmark = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, orders):
    with chdir(tmp_path):
        orders.to_csv("orders.csv", index=False)
        yield


def described(cli, *arguments):
    cli("describe", *arguments, "--out", "draft.toml", "--overwrite")
    with open("draft.toml", "rb") as file:
        return tomllib.load(file)


def decisions(file, source):
    """All that the four commands decide before they fit."""
    metadata = read_metadata(source)
    reading = metadata.reading(ReadOptions())
    table = read_table(file, reading).described(metadata)
    plan, schema = make_plan(table, reading), load_dataset(table, reading=reading).schema
    of_outliers = load_levels_as_numbers(table, seed=0, reading=reading).schema
    others = find_other_rows(schema, table, reading, None, None) or OtherRows(None)
    rules = (
        plan.rules,
        usual_rules(schema, table, RuleEdits()),
        usual_rules(of_outliers, table, RuleEdits(), firm=True),
    )
    return (
        (plan.schema, schema, of_outliers),
        [[*map(str, own)] for own in rules],
        (
            others.key,
            others.time and others.time.spelled,
            [key.name for key in plan.entities.people],
        ),
        [(each.fate, each.within) for each in plan.release.columns],
        np.nan_to_num([*plan.first.shown(0).values()], nan=-1).tolist(),
    )


def plan_under(metadata, frame, **options):
    declared = read_metadata(metadata)
    reading = declared.reading(options.pop("reading", ReadOptions()))
    return make_plan(table_from(frame).described(declared), reading, **options)


@pytest.mark.parametrize("case", ["orders", "visits", "semicolons", "headless", "xlsx", *range(6)])
def test_passing_the_draft_back_changes_nothing(cli, orders, case):
    file, slipped = "a.csv", orders.assign(total=orders.total.mask(orders.index < 3, 1.0))
    if case == "xlsx":
        orders.to_excel(file := "a.xlsx", index=False)
    elif case == "semicolons":
        awkward = slipped.rename(columns={"gift": 'a "gift" # [é]'})
        awkward.to_csv(file, index=False, sep=";", decimal=",", encoding="utf-8-sig")
    elif case == "headless":
        orders[["net", "reviews", "shipping"]].to_csv(file, index=False, header=False)
    else:
        frames = {"orders": orders, "visits": people.visits()}
        (frames[case] if case in frames else made_up_people(case)[0]).to_csv(file, index=False)
    draft = described(cli, file)
    assert decisions(file, "draft.toml") == decisions(file, None)
    cli("describe", file, "--metadata", "draft.toml", "--out", "again.toml")
    with open("again.toml", "rb") as again:
        assert tomllib.load(again) == draft


def test_the_draft_has_each_guess_with_its_reason(cli, tmp_path):
    people.visits().to_csv("visits.csv", index=False)
    assert described(cli, "visits.csv")["entity"] == "patient_id"
    assert '"patient_id" # it fixes' in (tmp_path / "draft.toml").read_text("utf-8")
    draft = described(cli, "orders.csv")
    assert draft["columns"]["order_id"] == {"kind": "identifier"}
    assert draft["columns"]["ordered"] == {"kind": "date", "format": "%d.%m.%Y"}
    assert draft["columns"]["city"] == {"kind": "label", "show": True}
    assert draft["rules"]["total = net + shipping"] is True
    assert draft["rules"]["rating is missing exactly when reviews = 0"] == ["synthesize"]
    assert "--overwrite" in cli("describe", "orders.csv", "--out", "draft.toml", status=1).err


def test_a_table_that_synthesis_refuses_still_gets_a_draft(cli, random):
    pd.DataFrame({"name": people.names(50, random)}).to_csv("names.csv", index=False)
    assert described(cli, "names.csv")["columns"] == {"name": {"kind": "identifier"}}


def test_declared_kinds_and_formats_are_not_guessed_again(random):
    frame = pd.DataFrame(
        {
            "zip": random.choice([8010, 4020, 1010], 90),
            "stars": random.integers(1, 4, 90),
            "ref": random.normal(size=90),
            "pid": np.arange(90),
            "on": [f"{1 + n % 9:02}/{1 + n % 7:02}/2024" for n in range(90)],
            "gone": random.normal(size=90),
        }
    )
    kinds = {"zip": "label", "stars": "number", "ref": "identifier", "pid": "number"}
    columns = {name: {"kind": kind} for name, kind in (kinds | {"gone": "excluded"}).items()}
    for spelling, last in (("%d/%m/%Y", "2024-07-09"), ("%m/%d/%Y", "2024-09-07")):
        metadata = {"columns": columns | {"on": {"format": spelling}}}
        declared = read_metadata(metadata)
        table, reading = table_from(frame).described(declared), declared.reading(ReadOptions())
        data = load_dataset(table, reading=reading)
        assert [each.kind for each in data.schema.columns] == [
            "categorical",
            "integer",
            "integer",
            "date",
        ]
        days = data.schema.columns[3].decode_numbers(np.r_[data.train, data.valid][:, 3])
        assert str(np.datetime64(int(days.max()), "D")) == last
    fates = [each.fate for each in plan_under(metadata, frame).release.columns]
    assert fates == [
        Fate.LABELS,
        Fate.NUMBERS,
        Fate.REPLACED,
        Fate.NUMBERS,
        Fate.DATES,
        Fate.EMPTIED,
    ]


def test_show_hides_labels_and_moves_numbers(orders, synthesize):
    hidden = {name: {"show": False} for name in ("state", "shipping")}
    made = synthesize(plan_under({"columns": hidden}, orders.drop(columns=["city", "total"])))
    assert set(made.state) == {"state 1", "state 2", "state 3"}
    assert not made.shipping.isin([3.5, 7.9]).any()


def test_a_hidden_amount_of_a_country_is_moved(synthesize, random):
    names = ["Peru", "Chile", "Brazil", "Norway", "Spain", "Poland", "Japan", "Nepal", "Fiji"]
    own = pd.DataFrame({"country": names, "debt": 1000 * random.choice(900, 9, replace=False)})
    real = own.merge(pd.Series(range(2001, 2009), name="year"), how="cross")
    assert synthesize(plan_under({}, real)).debt.isin(own.debt).all()
    hidden = plan_under({"columns": {"debt": {"show": False}}}, real)
    assert synthesize(hidden).debt.isin(own.debt).mean() < 0.05


def test_flags_win_over_the_file(cli, orders, tmp_path):
    (tmp_path / "m.toml").write_text(
        'entity = "city"\ncolumns.state.show = false\ncolumns.net.kind = "excluded"\n'
    )
    plain = cli("synthesize", "orders.csv", "--plan", "--metadata", "m.toml").out
    assert "told apart by 'city' (as the metadata says)" in plain
    assert "'012'" not in plain
    assert "emptied" in plain
    flags = "--entity", "none", "--show", "state", "--continuous", "net"
    flagged = cli("synthesize", "orders.csv", "--plan", "--metadata", "m.toml", *flags).out
    assert "each row is one" in flagged
    assert "'012'" in flagged
    assert "emptied" not in flagged
    shown = cli("synthesize", "orders.csv", "--plan", "--metadata", "m.toml", "--show", "net").out
    assert "emptied" not in shown


def test_rules_are_turned_on_and_off_for_each_job(orders):
    rules = {"city -> state": False, "shipping < net": ["synthesize"], "ordered<billed": ["impute"]}
    table = table_from(orders).described(read_metadata({"rules": rules}))
    schema, formula = load_dataset(table).schema, "total = net + shipping"
    assert [*map(str, usual_rules(schema, table, RuleEdits()))] == [formula, "ordered < billed"]
    assert [*map(str, usual_rules(schema, table, RuleEdits(), firm=True))] == [formula]
    kept = [*map(str, plan_under({"rules": rules}, orders).rules)]
    assert kept[:-1] == ["shipping < net", formula]
    flagged = plan_under({"rules": rules}, orders, add_rules=["city -> state"], drop_rules=["net"])
    assert [*map(str, flagged.rules)][:-1] == ["city -> state"]
    with pytest.warns(CmjaxWarning, match="not used, since 'net' is not modelled"):
        plan_under({"rules": {formula: True}, "columns": {"net": {"kind": "excluded"}}}, orders)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('entiti = "city"', "unknown key 'entiti'. Did you mean 'entity'?"),
        ('entity = "citty"', "Did you mean 'city'?"),
        ("columns.Shiping.show = true", "column 'Shiping', which orders.csv does not have. Did"),
        ("columns.net.shown = true", "Did you mean 'show'?"),
        ('columns.net.kind = "numeric"', "Did you mean 'number'?"),
        ('columns.net.show = "yes"', "needs true or false under show"),
        ('columns.city.kind = "number"', "holds no numbers"),
        ('columns.city.kind = "date"', "unknown way"),
        ('columns.ordered.format = "%Y-%m"', "do not fit the format"),
        ('columns.ordered.format = "%d%d%Q"', "do not fit the format"),
        ('rules."totl = net + shipping" = true', "Did you mean 'total'?"),
        ('rules."citty -> state" = false', "Did you mean 'city'?"),
        ('rules."net < total" = ["imput"]', "Did you mean 'impute'?"),
        ('file.separator = "ab"', "[file] of m.toml"),
        ("[tables.orders]", "describes related tables"),
        ("entity = city", "not valid TOML"),
    ],
)
def test_a_mistake_is_named_with_the_nearest_right_word(cli, tmp_path, text, message):
    (tmp_path / "m.toml").write_text(text)
    said = cli("synthesize", "orders.csv", "--plan", "--metadata", "m.toml", status=1).err
    assert message in " ".join(said.split())


@pytest.mark.parametrize("command", ["impute", "outliers", "train", "train --epsilon 1"])
def test_each_command_reads_the_file(cli, tmp_path, command):
    if "epsilon" in command:
        pytest.importorskip("opendp")
    (tmp_path / "m.toml").write_text("columns.nett.show = true")
    name, *flags = command.split()
    said = cli(name, "orders.csv", *flags, "--out", "b.csv", "--metadata", "m.toml", status=1).err
    assert "Did you mean 'net'?" in " ".join(said.split())


def test_the_estimators_take_it(orders):
    metadata = {"columns": {"net": {"kind": "excluded"}}, "rules": {"city -> state": False}}
    for kind in (cmjax.Imputer, cmjax.OutlierDetector):
        fitted = clone(kind(metadata=metadata, components=8)).fit(orders)
        assert "net" not in fitted.schema_.names
        assert "city -> state" not in fitted.rules_
    for kind in (cmjax.DensityEstimator, cmjax.Synthesizer):
        with pytest.raises(CmjaxError, match="Did you mean 'net'"):
            kind(metadata={"columns": {"nett": {}}}).fit(orders)


def test_related_tables_have_their_keys_and_a_section_each(cli, tmp_path, random):
    customers = pd.DataFrame({"id": np.arange(60), "age": random.integers(18, 80, 60)})
    codes = random.choice(people.words(10, random), 300)
    orders = pd.DataFrame({"customer_id": random.integers(60, size=300), "code": codes})
    with sqlite3.connect("shop.db") as file:
        customers.to_sql("customers", file, index=False)
        orders.assign(total=random.random(300)).to_sql("orders", file, index=False)
    file.close()
    draft = described(cli, "shop.db")
    assert (draft["keys"], draft["public"]) == (["orders.customer_id=customers.id"], [])
    assert draft["tables"]["orders"]["columns"]["code"] == {"kind": "label", "show": False}

    def plan(*flags):
        lines = cli("synthesize", "shop.db", "--plan", *flags).out.splitlines()
        return [line.split(":")[0].split("(")[0] for line in lines]

    assert plan("--metadata", "draft.toml") == plan()
    text = (tmp_path / "draft.toml").read_text("utf-8")
    (tmp_path / "m.toml").write_text(text.replace("show = false", "show = true"), "utf-8")
    assert plan("--metadata", "m.toml") == plan("--show", "orders.code") != plan()
    (tmp_path / "m.toml").write_text(text.replace("=customers.id", "=none"), "utf-8")
    assert plan("--metadata", "m.toml")[0].startswith("No keys were found")
    (tmp_path / "m.toml").write_text("[tables.order]")
    said = cli("synthesize", "shop.db", "--plan", "--metadata", "m.toml", status=1).err
    assert "Did you mean 'orders'?" in " ".join(said.split())
