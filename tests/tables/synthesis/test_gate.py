"""What is let through, and what stands in for the rest."""

import re
import uuid

import numpy as np
import pandas as pd
import pytest

from cmjax.data import ReadOptions, read_table, write_table
from cmjax.errors import CmjaxError
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.writing import as_table
from tests.tables import people

RANDOM, N = np.random.default_rng(2), np.arange(120)
NAMES = [
    f"{a} {b}" for a in ("Ann", "Bo", "Cyd", "Dee") for b in ("Eng", "Fox", "Gil", "Hu", "Ito")
]
SURNAMES = people.words(120, RANDOM)


def beside_a_number(**columns):
    table = pd.DataFrame(columns)
    return table.assign(amount=np.random.default_rng(0).normal(size=len(table)).round(2))


def words_of(texts):
    return set(re.findall(r"[a-zäöüß]{3,}", " ".join(texts).lower()))


@pytest.mark.parametrize(
    ("real", "pattern"),
    [
        ([f"ORD-{n}" for n in RANDOM.choice(9000, 500, replace=False) + 1000], r"ORD-[1-9]\d{3}"),
        ([f"C{n:04}" for n in range(1, 501)], r"C\d{4}"),
        ([f"{n:02}" for n in range(100)], r"\d+"),
        ([str(n) for n in range(1, 501)], r"[1-9]\d+"),
        ([str(uuid.UUID(bytes=RANDOM.bytes(16), version=4)) for _ in N], r"[-0-9a-f]{14}4.{21}"),
        ([f"(555) {n + 200} {n * 71 + 1000}" for n in N], r"\(555\) \d{3} \d{4}"),
        ([f"user.{n}@corp.org" for n in N], r"person\d+@example\.com"),
        ([f"{n} Main Street" for n in N], r"\d+ [A-Z].*"),
        ([f"{n / 10 + 30:.1f} mm" for n in N], r"\d\d\.\d+ mm"),
        (people.names(120, RANDOM), r"[A-Z]\w+ [A-Z]\w+"),
        (NAMES, r"[A-Z]\w+ [A-Z]\w+"),
        ([f"x {n}" for n in N], r"x \d+"),
    ],
)
def test_placeholders_are_new_unique_and_of_the_pattern(plan_of, synthesize, real, pattern):
    made = synthesize(plan_of(beside_a_number(x=real)), rows=2000).x
    assert len(set(made) - set(real)) == 2000
    assert made.str.fullmatch(pattern).all()


@pytest.mark.parametrize(
    "real",
    [
        [f"{n + 500} KENSINGTON GARDENS" for n in N],
        [f"{n + 500} {name.upper()} ROAD" for n, name in zip(N, SURNAMES, strict=True)],
        [f"{SURNAMES[n % 3].lower()}_{n:03}" for n in N],
        [f"smith_{n:03}" for n in N],
    ],
)
def test_no_real_word_is_in_a_placeholder(plan_of, synthesize, real):
    made = synthesize(plan_of(beside_a_number(x=real)), rows=500).x
    assert not words_of(made) & words_of(real)


def test_names_are_known_and_made_up_in_other_languages(plan_of, synthesize):
    real = np.array(["Jürgen Müller", "Ursula Schäfer", "Dieter Krüger", "Jörg Köhler"])[N % 4]
    made = synthesize(plan_of(beside_a_number(Arzt=real)), rows=120).Arzt
    assert made.value_counts().tolist() == [30] * 4
    assert not words_of(made) & words_of(real)


@pytest.mark.parametrize("header", ["patient_nbr", "acct_no", "customer_code", "Nummer"])
def test_repeated_numbers_that_identify_are_replaced(plan_of, synthesize, header, random):
    real = np.repeat(random.choice(9 * 10**6, 40, replace=False) + 10**6, 6)
    made = synthesize(plan_of(beside_a_number(**{header: real})), rows=240)[header]
    assert not made.isin(real).any()
    assert (made.dtype, set(made.value_counts())) == (real.dtype, {6})


def test_personal_columns_are_replaced_in_their_own_type(plan_of, synthesize, random):
    private = pd.DataFrame(
        {
            "customer_id": N // 4 * 13 + 1000,
            "doctor": np.array(NAMES)[N % 6],
            "FirstName": pd.Categorical(random.choice(["Ann", "Bo", "Cyd"], 120)),
            "seen_with": [*NAMES, *["nobody"] * 60, *NAMES, *map(str.upper, NAMES)],
            "reach": [f"a{n}@corp.org" for n in random.integers(9, size=120)],
            "tel": random.integers(6 * 10**9, 7 * 10**9, 120),
            "key": [uuid.UUID(bytes=random.bytes(16)) for _ in N],
        }
    )
    public = {"product_name": random.choice(["Red Tea", "Oat Milk"], 120), "store_id": N // 40}
    plan = plan_of(private.assign(**public))
    made = synthesize(plan, rows=120)
    assert plan.release.names(Fate.REPLACED) == list(private)
    for name, real in private.items():
        assert not set(made[name]) & set(real)
        assert sorted(made[name].value_counts()) == sorted(real.value_counts())
        assert (made[name].dtype.name, type(made[name][1])) == (real.dtype.name, type(real[1]))
    assert "Ann" not in repr(plan.schema) + repr(made["FirstName"].dtype)
    asked = plan_of(private, reading=ReadOptions(categorical="doctor"))
    assert asked.release.names(Fate.LABELS) == ["doctor"]


@pytest.mark.parametrize("dtype", ["str", "category"])
@pytest.mark.parametrize(
    ("options", "beside_the_common"),
    [({}, set()), ({"pool_rare": True}, {"other"}), ({"keep_rare": True}, {"Au", "Egg"})],
)
def test_rare_labels_are_withheld_pooled_or_kept(
    plan_of, synthesize, dtype, options, beside_the_common
):
    city = pd.Series(["Graz", "Linz", "Wels"] * 39 + ["Au", "Au", "Egg"], dtype=dtype)
    plan = plan_of({"city": city, "state": ["a", "b", "b"] * 39 + ["a", "a", "b"]}, **options)
    made, shown = synthesize(plan).city, {"Graz", "Linz", "Wels"} | beside_the_common
    assert set(made) == set(plan.schema.columns[0].labels) == shown
    assert ("Egg" in repr(made.dtype)) == (dtype == "category" and "Egg" in shown)
    assert list(map(str, plan.rules)) == ["city -> state"]


def test_rare_labels_cannot_be_both_kept_and_pooled(plan_of):
    with pytest.raises(CmjaxError, match="--keep-rare or --pool-rare"):
        plan_of({"x": N}, keep_rare=True, pool_rare=True)


@pytest.mark.parametrize("options", [{}, {"pool_rare": True}, {"keep_rare": True}])
@pytest.mark.parametrize("usual", [None, "web"])
@pytest.mark.parametrize("count", [1, 2])
def test_a_lone_remark_never_shows(plan_of, synthesize, options, usual, count):
    remarks = ["told us that her sister has kuru", "is the twin of the mayor"][:count]
    plan = plan_of(beside_a_number(notes=[usual] * (120 - count) + remarks), **options)
    assert not words_of([repr(plan.schema), synthesize(plan).to_csv()]) & {"kuru", "mayor"}


def test_codes_seen_once_are_pooled_under_categorical(plan_of, synthesize):
    real = beside_a_number(zip=np.r_[np.repeat([8010, 8020], 50), 9000 + 37 * N[:20]])
    plan = plan_of(real, reading=ReadOptions(categorical="zip"), pool_rare=True)
    assert set(synthesize(plan).zip) == {"8010", "8020", "other"}


@pytest.mark.parametrize("scale", [1, 0.01])
def test_the_saved_range_is_rounded_outwards(plan_of, synthesize, scale, random):
    real = (np.r_[1237, random.integers(2000, 90_000, 200), 987_651] * scale).round(2)
    plan = plan_of({"income": real})
    low, high = np.array(plan.schema.columns[0].usual_range) / scale
    assert 0 <= low < 1237
    assert 987_651 < high <= 1_200_000
    assert round(low) % 100 == round(high) % 100 == 0
    assert synthesize(plan).income.between(real.min(), real.max(), inclusive="neither").all()


def test_a_table_with_nothing_to_show_is_refused(plan_of, random):
    with pytest.raises(CmjaxError, match=r"No column.*'name': it holds names"):
        plan_of({"name": people.names(50, random)})


@pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")
@pytest.mark.parametrize(
    ("above", "copied"),
    [
        ("Sales report 2024\nname,age,weight\n", "Sales report 2024\nname,age,weight\n"),
        ("Visits of Ann Eng\nname,age,weight\n", "Synthetic data\nname,age,weight\n"),
        ("name,age,weight\n,years,kg\n", "name,age,weight\n,years,kg\n"),
        ("name,age,weight\nAnn Eng,unknown,refused\n", "name,age,weight\n"),
    ],
)
def test_only_plain_text_is_copied_from_above_the_data(
    plan_of, draw_untrained, tmp_path, above, copied
):
    rows = (f"{name},{20 + n % 50},{60 + n / 4}\n" for n, name in enumerate(SURNAMES))
    (tmp_path / "a.csv").write_text(above + "".join(rows))
    plan = plan_of(read_table(tmp_path / "a.csv"))
    write_table(as_table(plan.release, *draw_untrained(plan, rows=5), 0), tmp_path / "b.csv")
    assert "".join((tmp_path / "b.csv").read_text().splitlines(keepends=True)[:-5]) == copied


@pytest.mark.parametrize(
    "first", ["Ann Eng,ann@corp.org,gout,unknown", "Ann Eng,a@b.at,kuru,unknown"]
)
def test_the_first_person_of_a_file_is_no_header(cli, tmp_path, first, random):
    rows = (
        f"{name},u{n}@corp.org,{['gout', 'flu'][n % 2]},{20 + n % 50}\n"
        for n, name in enumerate(people.names(120, random))
    )
    (tmp_path / "a.csv").write_text(f"{first}\n{''.join(rows)}")
    assert "Ann" not in cli("synthesize", tmp_path / "a.csv", "--plan").out
    assert "Ann" in cli("synthesize", tmp_path / "a.csv", "--plan", "--header", "yes").out


def test_the_plan_has_a_line_for_each_column_and_fits_nothing(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("cmjax.workflow.training.train", None)
    (tmp_path / "a.csv").write_text("Sales report\n" + people.visits().to_csv(index=False))
    lines = cli("synthesize", tmp_path / "a.csv", "--plan", "--exclude", "zip").out.splitlines()
    assert lines[0].startswith("Entities: 80, told apart by 'patient_id' (it fixes")
    assert lines[1].startswith("Time: 'day', for each value of 'patient_id'")
    assert [" ".join(line.split()).split(":")[0] for line in lines[2:12]] == [
        "patient_id replaced, once for each entity",
        "patient_name replaced, once for each entity",
        "born modelled as a date, once for each entity",
        "zip emptied",
        "sex modelled with real labels, once for each entity",
        "diagnosis modelled with real labels, once for each entity",
        "income modelled as a number, once for each entity",
        "visit modelled with real labels",
        "day modelled as a date",
        "fee modelled as a number",
    ]
    assert "The title is copied: 'Sales report'" in lines
    assert list(tmp_path.iterdir()) == [tmp_path / "a.csv"]
