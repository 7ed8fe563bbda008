"""No real person shows, however people are named, and ordinary labels keep their text."""

import string
import uuid
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cmjax
from cmjax.data import read_table
from cmjax.data.schema.column import Unmodelled
from cmjax.errors import CmjaxError
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.models import later_stage
from cmjax.tables.synthesis.report import audit, page, summary
from cmjax.tables.synthesis.writing import as_table
from tests.tables import people
from tests.tables.synthesis.test_planted import SHORT, numbers_as_text, unpacked_model

pytestmark = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")

SCRIPTS = [
    string.ascii_lowercase,
    string.ascii_letters + string.digits + "_.:/@ ",
    *("".join(map(chr, range(start, start + 24))) for start in (0x3B1, 0x430, 0x5D0, 0x915)),
    *("".join(map(chr, range(start, start + 2000))) for start in (0x4E00, 0xAC00)),
]
HEADERS = ["x", "login", "Spalte 3", "姓名", "id", "category", "amount", "city", "day", "code"]
CODES = [f"zq{a}x{b}" for a in "abc" for b in "klmn"]


def made_up_people(seed):
    """A table, its people's names, and their salaries, which lie far apart on their grid."""
    random = np.random.default_rng(seed)
    count = int(random.choice([9, 10, 14, 20, 21, 60, 500]))
    if seed % 3:
        letters = list(SCRIPTS[random.integers(len(SCRIPTS))])
        names = ["".join(random.choice(letters, random.integers(6, 12))) for _ in range(count)]
        names = [f"{letters[0]}{name}{letters[1]}" for name in names]
    else:
        names = (10**5 + random.choice(9 * 10**5, count, replace=False)).tolist()
    salaries = 10**6 + random.choice(8 * 10**6, count, replace=False)
    sizes = random.integers(5, 12, count) if seed % 2 else 3 + random.geometric(0.15, count)
    person = np.arange(count).repeat(sizes)
    table = pd.DataFrame(
        {
            str(random.choice(HEADERS)): np.array(names)[person],
            "pay": salaries[person],
            "illness": random.choice(["none", "gout", "asthma"], count)[person],
            "pulse": random.normal(70, 9, len(person)).round(),
        }
    )
    table = table.drop(columns=[[], ["pay"], ["illness"], ["pay", "illness"]][random.integers(4)])
    order = [np.arange(len(table)), random.permutation(len(table)), table.pulse.argsort()]
    table = table.iloc[order[random.integers(3)]].sample(frac=1, axis=1, random_state=seed)
    return table.reset_index(drop=True), names, salaries


def assert_none_is_in(text, names, salaries):
    """A moved or made-up number can hit a real one, about once in 500 people."""
    words = set(text.replace(",", " ").replace("'", " ").replace("<", " ").split())
    for own in (names, salaries):
        found = [v for v in own if (v in text if isinstance(v, str) else str(v) in words)]
        assert len(found) <= (0 if isinstance(own[0], str) else len(own) // 40)


@pytest.mark.parametrize("entity", [None, "none"])
@pytest.mark.parametrize("seed", range(36))
def test_no_person_passes_the_gate(plan_of, draw_untrained, tmp_path, seed, entity):
    """The stand-in models repeat all that they are shown, as the worst real one would."""
    real, names, salaries = made_up_people(seed)
    real.to_csv(tmp_path / "a.csv", index=False)
    plan = plan_of(read_table(tmp_path / "a.csv"), entity=entity)
    drawn = draw_untrained(plan, rows=len(real))
    made = as_table(plan.release, *drawn, seed)
    audited = audit.audit(plan, drawn, made, {}, None)
    page.write_report(tmp_path / "a.html", plan, drawn, {}, None, audited)
    datasets = [plan.dataset(stage, seed) for stage in (plan.first, later_stage(plan)) if stage]
    for text in (
        made.frame.to_csv(index=False),
        (tmp_path / "a.html").read_text("utf-8"),
        *(repr(each.schema) for each in datasets),
        *(numbers_as_text([each.train, each.valid], each.schema).decode() for each in datasets),
    ):
        assert_none_is_in(text, names, salaries)


def test_the_search_finds_people_in_a_copy():
    for seed in range(6):
        real, names, salaries = made_up_people(seed)
        with pytest.raises(AssertionError):
            assert_none_is_in(real.to_csv(index=False), names, salaries)


@pytest.fixture
def coded(random):
    code = random.integers(12, size=400)
    return pd.DataFrame({"code": np.array(CODES)[code], "x": (code + random.random(400)).round(3)})


def test_a_renamed_column_is_modelled_and_the_flags_bring_it_back(cli, tmp_path, coded):
    real, out, model = tmp_path / "a.csv", tmp_path / "b.csv", tmp_path / "model"
    coded.to_csv(real, index=False)
    report = "--report", tmp_path / "b.html"
    said = cli("synthesize", real, "--out", out, "--save-model", model, *report, *SHORT).err
    assert "'code'" in said.partition("could name people")[2].partition("--show")[0]
    assert b"zq" not in out.read_bytes() + report[1].read_bytes()
    assert not any(code.encode() in unpacked_model(model) for code in CODES)
    assert pd.read_csv(out).code.str.fullmatch(r"code \d+").all()

    again = "synthesize", real, "--out", out, "--model", model, "--overwrite"
    cli(*again, "--given", f"code={CODES[11]}")
    made = pd.read_csv(out)
    assert set(made.code) == {CODES[11]}
    assert made.x.median() > 9
    cli(*again, "--given", f"code!={CODES[0]}")
    assert b"zq" not in out.read_bytes()
    assert "'zqaxk'" in cli(*again, "--show", "code").err.partition("Real text")[2]
    assert set(pd.read_csv(out).code) == set(CODES)
    coded[:300].to_csv(real, index=False)
    assert "fit again with --show" in cli(*again, "--show", "code", status=1).err


def test_show_and_a_condition_are_reasons(cli, tmp_path, coded):
    coded.to_csv(real := tmp_path / "a.csv", index=False)
    assert "zq" not in cli("synthesize", real, "--plan").out
    for flags in ("--show code", "--categorical code", "--given code=zqaxk"):
        assert "'zqcxn'" in cli("synthesize", real, "--plan", *flags.split()).out
    assert "Did you mean 'code'" in cli("synthesize", real, "--plan", "--show", "cod", status=1).err
    with pytest.raises(CmjaxError, match="Did you mean 'code'"):
        cmjax.Synthesizer(show=["cod"]).fit(coded)


@pytest.mark.parametrize(
    "labels",
    [
        "Peru Chile Brazil Norway Spain Poland Japan Nepal Fiji Kenya",
        "NJ HI WI PA CA KY MI AZ NV IL",
        "moving debt_consolidation other credit_card medical car house vacation wedding",
        "Verwaltung Vertrieb Einkauf Buchhaltung Lager Forschung Versand Leitung Fertigung",
        "Jan Feb Mar Apr May Jun Jul Aug Sep",
        "<18 18-24 25-29 30-34 35-39 40-49 50-59 60-69 70+",
        "A1 A2 A3 B1 B2 B3 C1 C2 C3",
        "1998Q1 1998Q2 1998Q3 1998Q4 1999Q1 1999Q2 1999Q3 1999Q4 2000Q1",
        "qx zv kk",
    ],
)
def test_public_labels_keep_their_text(plan_of, synthesize, random, labels):
    plan = plan_of({"c0": random.choice(labels.split(), 300), "c1": random.normal(size=300)})
    assert set(synthesize(plan).c0) == set(labels.split())
    (_, listed) = summary.on_real_text(plan, most=12)
    assert all(repr(label) in listed for label in labels.split())


@pytest.mark.parametrize(
    "labels",
    [
        "Smith Baker Cook Hunter Miller Young King Wood Fox".split(),  # noqa: SIM905
        [f"inmate {n}" for n in range(12)],
        [
            f"/home/{name}"
            for name in ("bob", "eve", "ann", "tom", "joe", "sue", "max", "kim", "al")
        ],
        ["tiger77", "fox12", "bear3", "wolf90", "lion5", "otter8", "eagle1", "shark22", "horse4"],
        ["Janet Hill", "Lisa Atkinson"],
        ["黄东", "赵玉英", "王颖", "李秀兰"],
        ["김민준", "이서연", "박지훈"],
        ["Zorlem Quivex <z@corp.org>", "Tavgri Wimpas <t@corp.org>"],
        [uuid.UUID(int=n * 7**40) for n in range(1, 11)],
    ],
)
def test_labels_that_could_be_people_do_not(plan_of, synthesize, random, labels):
    real = np.array(labels, object)[random.integers(len(labels), size=300)]
    made = synthesize(plan_of({"c0": real, "c1": random.normal(size=300)}), rows=300).c0
    assert not set(made) & set(labels)
    assert (made.nunique(), type(made[0])) == (len(labels), type(labels[0]))


@pytest.mark.parametrize("name", ["Anna Schmidt", "Schmidt, Anna", "payment from Kevin Palmer"])
def test_one_name_among_ordinary_words_is_renamed(plan_of, synthesize, random, name):
    words = "rent groceries travel insurance heating books medicine repairs taxes".split()  # noqa: SIM905
    real = {"payee": random.choice([*words, name], 300), "x": random.normal(size=300)}
    assert set(synthesize(plan_of(real)).payee) == {*words, "payee 1"}


def test_a_few_labels_that_fix_exact_amounts_are_not_shown(plan_of, synthesize, random):
    who = random.integers(4, size=200)
    pay = np.array([8335, 4127, 6902, 5518])
    real = {"c0": np.array(people.words(4, random))[who], "pay": pay[who], "x": random.random(200)}
    made = synthesize(plan_of(real))
    assert not set(made.c0) & set(real["c0"])
    assert made.pay.isin(pay).mean() < 0.02
    assert made.pay.between(pay.min(), pay.max()).all()


JOBS = "nurse teacher plumber lawyer dentist librarian engineer waiter cashier painter surgeon"


@pytest.mark.parametrize("order", [["job", "who"], ["who", "job"]])
def test_people_stay_people_although_each_has_another_job(plan_of, synthesize, random, order):
    pay = 3000 + random.choice(6000, 11, replace=False)
    own = pd.DataFrame({"job": JOBS.split(), "who": people.words(11, random), "pay": pay})
    real = own[[*order, "pay"]].merge(pd.Series(range(2010, 2018), name="year"), how="cross")
    made = synthesize(plan_of(real))
    assert not made.job.isin(own.job).any()
    assert made.pay.isin(pay).mean() < 0.02


@pytest.mark.parametrize("heap", [0, 654_321])
def test_a_heap_of_guests_or_one_busy_person_hides_nobody_else(plan_of, synthesize, random, heap):
    cards = np.r_[heap, 10**5 + random.choice(9 * 10**5, 30, replace=False)]
    limits = np.r_[heap // 100, 1000 + random.choice(9000, 30, replace=False)]
    who = np.where(random.random(1500) < 0.6, 0, random.integers(1, 31, 1500))
    real = {"c0": cards[who], "c1": limits[who], "c2": random.random(1500)}
    made = synthesize(plan_of(real, drop_rules=["all"]))
    assert made.c0.isin(cards[cards > 0]).mean() < 0.01
    assert made.c1.isin(limits[limits > 0]).mean() < 0.05
    assert (made.c0 == 0).mean() == pytest.approx(0 if heap else 0.6, abs=0.05)


def test_amounts_that_are_mostly_zero_keep_their_common_values(plan_of, synthesize, random):
    gains = np.r_[0, random.lognormal(8, 1.2, 40).astype(int)]
    which = np.where(random.random(3000) < 0.7, 0, random.integers(1, 41, 3000))
    is_rich = np.where(which, random.random(41)[which] < 0.5, random.random(3000) < 0.2)
    assert synthesize(plan_of({"gain": gains[which], "rich": is_rich})).gain.isin(gains).all()


@pytest.mark.parametrize("kind", ["born", "amount", "latitude"])
def test_exact_values_that_keep_coming_back_are_moved(plan_of, synthesize, random, kind):
    values = {
        "born": people.patients(40, random).born.to_numpy(),
        "amount": random.lognormal(7, 0.5, 40).round(2),
        "latitude": random.normal(48, 0.05, 40).round(5),
    }[kind]
    real = {"c0": random.choice(values, 2000), "c1": random.random(2000)}
    assert synthesize(plan_of(real)).c0.isin(values).mean() < 0.03


@pytest.mark.parametrize("columns", [["nr", "town"], ["town"]])
def test_people_who_each_live_in_another_town_are_not_copied(plan_of, synthesize, random, columns):
    towns = "Graz Linz Salzburg Innsbruck Villach Steyr Leoben Bregenz Dornbirn Wels Krems Lienz"
    own = pd.DataFrame({"nr": range(1, 13), "town": towns.split()})[columns]
    own["height"] = 150 + random.choice(500, 12, replace=False) / 10
    made = synthesize(plan_of(own.merge(pd.Series(range(1, 9), name="visit"), how="cross")))
    assert not made.town.isin(own.town).any()


def test_show_says_so_if_all_labels_are_rare(cli, tmp_path, random):
    words = people.words(30, random)
    pd.DataFrame({"c0": words, "c1": random.random(30)}).to_csv(
        real := tmp_path / "a.csv", index=False
    )
    assert "replaced all the same" in cli("synthesize", real, "--plan", "--show", "c0").err
    assert words[0] in cli("synthesize", real, "--plan", "--show", "c0", "--keep-rare").out


def test_a_code_of_a_public_label_is_no_person(plan_of, synthesize, random):
    prices = dict(zip(JOBS.split(), random.integers(100, 900, 11), strict=True))
    real = pd.DataFrame({"service": random.choice(JOBS.split(), 400)})
    real = real.assign(service_code=real.service.str[::-1] + "7", price=real.service.map(prices))
    made = synthesize(plan_of(real))
    assert (made.price == made.service.map(prices)).all()


def test_a_few_agents_make_only_their_own_values_rare(plan_of, synthesize, random):
    agent = random.integers(3, size=600)
    name = np.array(["Janet Hill", "Lisa Atkinson", "Omar Reid"])[agent]
    topic = np.where((agent == 0) & (random.random(600) < 0.2), "fraud", "billing")
    country = random.choice(["Peru", "Chile", "Japan"], 600)
    mail = [f"{each[:4]}@corp.org" for each in name]
    plan = plan_of({"agent": name, "mail": mail, "topic": topic, "country": country})
    made = synthesize(plan, rows=600)
    assert (set(made.country), set(made.topic)) == (set(country), {"billing"})
    assert len(made[["agent", "mail"]].drop_duplicates()) == 3


def test_what_few_values_of_a_renamed_column_share_is_renamed_too(
    plan_of, synthesize, coded, random
):
    is_own = (coded.code == CODES[0]) & (random.random(400) < 0.6)
    drug = np.where(is_own, "lithium", random.choice(["aspirin", "none"], 400))
    plan = plan_of(coded.assign(drug=drug))
    made = synthesize(plan)
    assert plan.release.names(Fate.RENAMED) == ["code"]
    assert set(made.drug) == {"aspirin", "none", "drug 1"}
    assert (made.drug == "drug 1").mean() == pytest.approx(is_own.mean(), abs=0.02)


def test_a_replaced_column_keeps_its_look_up(plan_of, synthesize, random):
    town = (random.zipf(1.3, 2000) - 1) % 60
    states = np.array(["north", "south", "east"])[random.permutation(60) % 3]
    plan = plan_of({"town": np.array(people.words(60, random))[town], "state": states[town]})
    made = synthesize(plan, rows=2000)
    assert (plan.entities.key, plan.release.names(Fate.REPLACED)) == (None, ["town"])
    assert made.groupby("town").state.nunique().max() == 1
    assert 60 <= made.town.nunique() <= 62


def test_a_model_that_lacks_a_public_key_draws_new_entities(plan_of):
    """Format 3 replaced every key, so its models know no country."""
    countries = ["France", "Spain", "Italy", "Chile", "Kenya", "Japan", "Peru", "India", "Norway"]
    panel = pd.DataFrame({"country": np.repeat(countries, 8), "year": [*range(2001, 2009)] * 9})
    panel["output"] = np.random.default_rng(0).normal(size=72).cumsum().round(2)
    assert plan_of(panel, entity="country").entities.are_public
    known = plan_of(panel.drop(columns="country"), entity="none").schema
    known = replace(known, unmodelled=(Unmodelled("country", "a key"),), order=tuple(panel))
    plan = plan_of(panel, entity="country", known=known)
    assert not plan.entities.are_public
    assert "country" in plan.release.names(Fate.REPLACED)
