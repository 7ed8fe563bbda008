"""Made-up cells look like their column, and pass its constraints. No model is fitted."""

import json
import pickle
import re
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from faker import Faker
from faker.providers.address.en_US import Provider as Places

from cmjax.data import ReadOptions, table_from
from cmjax.data.formats.sqlite.reader import read_sqlite
from cmjax.tables.synthesis.gate import placeholders
from cmjax.tables.synthesis.gate.admission import Keyed, admit
from cmjax.tables.synthesis.gate.constraints.declared import checks_of, constraints_of
from cmjax.tables.synthesis.gate.labels import Rare
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.report import summary
from cmjax.tables.synthesis.writing import as_table
from tests.tables import people

WORDS = people.words(60, np.random.default_rng(3))
RARE_STATES = Places.states[5:25]
STATES = ["Texas"] * 13 + ["Ohio"] * 8 + [*RARE_STATES, *RARE_STATES[:10]]


def admitted(columns, table="things", known=None, rare=Rare.WITHHELD):
    source = table_from(pd.DataFrame(columns), f"the table {table}")
    return admit(source, ReadOptions(), None, rare, known, Keyed(()))


def written(found, rows=None, seed=0):
    """The rows that a model would learn, as they are written, and again if more are asked for."""
    random = np.random.default_rng(seed)
    chosen = np.arange(rows or len(found.table)) % len(found.table)
    cells = {v.name: v.shown(random)[chosen] for v in (*found.columns, *found.gaps.values())}
    return as_table(found.release, cells, np.arange(len(chosen)), seed).frame


def faked(method, count):
    faker = Faker("en_GB")
    faker.seed_instance(0)
    return [getattr(faker.unique, method)() for _ in range(count)]


@pytest.mark.parametrize("count", [1, 8, 40])
@pytest.mark.parametrize(
    ("table", "header", "method", "pattern"),
    [
        ("people", "BillingCity", "city", r"[A-Z][a-z]+( [A-Z][a-z]+)?"),
        ("Companies", "name", "company", r".*(-| and |Inc|LLC|Ltd|PLC|Group).*"),
        ("tracks", "name", "catch_phrase", r"[A-Z][a-z]+( [A-Za-z]+)*"),
        ("people", "login", "user_name", r"[a-z_]+\d*"),
        ("people", "mobile", "phone_number", r"[-+() \d]{10,}"),
        ("people", "x", "ipv4", r"10(\.\d+){3}"),
        ("people", "x", "uuid4", r"[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}"),
        ("people", "x", "text", r"(?=.{60,300}$)([A-Z][a-z ]+\. ?)+"),
    ],
)
def test_placeholders_look_like_their_column(table, header, method, pattern, count):
    real = faked(method, count)
    made = written(admitted({header: real}, table), 300)[header]
    assert len(set(made) - set(real)) == 300
    assert all(re.fullmatch(pattern, text) for text in made)


def test_titles_are_not_taken_for_people():
    words = ["Night", "Train", "Empty", "House", "Window", "Morning"]
    made = written(admitted({"name": [f"{a} {b}" for a in words for b in words]})).name
    assert (
        not made.str.split()
        .str[0]
        .isin(Faker().provider("faker.providers.person").first_names)
        .any()
    )


def test_json_has_the_usual_keys_and_no_values():
    real = [json.dumps({"theme": w, "size": [n], "zqxj": 1, w: True}) for n, w in enumerate(WORDS)]
    made = written(admitted({"x": real})).x
    types = {tuple((key, type(value)) for key, value in json.loads(t).items()) for t in made}
    assert types == {(("theme", str), ("size", list))}
    assert "theme" not in written(admitted({"x": real[:4]})).to_csv()


@pytest.mark.parametrize("count", [1, 2, 4, 8])
def test_a_tiny_table_shows_nothing_real(count):
    real = {
        "name": [f"{word.title()} Zqxj" for word in WORDS[:count]],
        "badge": [f"KURU-{n}7731" for n in range(count)],
        "patient_id": [f"66412345{n}1" for n in range(count)],
        "note": [f"has a sister in {word}." for word in WORDS[:count]],
    }
    source = table_from(pd.DataFrame(real))
    made = written(admit(source, ReadOptions(), None, Rare.WITHHELD, None, Keyed(["patient_id"])))
    secrets = [*WORDS[:count], "zqxj", "664123", *(["kuru", "7731"] if count < 5 else [])]
    assert made.notna().all(axis=None)
    assert not re.search("|".join(secrets), made.to_csv(), re.IGNORECASE)


def test_common_public_labels_stay_beside_placeholders_for_the_rare(plan_of):
    plan = plan_of({"state": STATES})
    made = written(plan.admitted).state
    assert made[:21].tolist() == STATES[:21]
    assert sorted(made[21:].value_counts()) == [1] * 10 + [2] * 10
    assert not made[21:].isin([*STATES, "other"]).any()
    said = "\n".join(summary.in_short(plan))
    assert "state: 'Ohio', 'Texas'\n" in said
    assert "replaced by made-up ones in 'state'" in said
    assert written(admitted({"state": STATES}, known=plan.schema)).state.equals(made)
    pooled = written(admitted({"state": STATES}, rare=Rare.POOLED)).state
    assert set(pooled) == {"Texas", "Ohio", "other"}


def test_a_description_keeps_the_placeholders_for_rare_labels(cli, tmp_path):
    pd.DataFrame({"state": STATES, "x": np.arange(51) / 7}).to_csv(tmp_path / "a.csv", index=False)
    cli("describe", tmp_path / "a.csv", "--out", tmp_path / "a.toml")
    said = cli("synthesize", tmp_path / "a.csv", "--plan", "--metadata", tmp_path / "a.toml").out
    assert "written as placeholders" in said


def test_a_model_that_lacks_such_a_column_still_draws():
    amounts = np.arange(len(STATES)) / 7
    known = admitted({"state": people.words(51, np.random.default_rng(0)), "x": amounts}).schema
    found = admitted({"state": STATES, "x": amounts}, known=known)
    assert found.release.names(Fate.REPLACED) == ["state"]


def test_rare_labels_cannot_be_told_by_their_absence():
    found = admitted({"state": STATES})
    seen = {text for seed in range(10) for text in written(found, 500, seed).state}
    absent = set(Places.states) - seen
    assert absent >= set(RARE_STATES)
    assert 7 <= len(absent - set(RARE_STATES)) <= 22  # Of 28 that are not real.


def test_a_style_that_an_earlier_release_pickled_still_draws(random):
    state = {"form": "{{last_name}}", "locale": "de_DE", "case": str.upper}
    style = pickle.loads(f"c{placeholders.__name__}\n_Faked\n)\x81.".encode("latin-1"))
    style.__setstate__(state | {"avoided_words": frozenset()})
    assert next(style.candidates(random)).isupper()


def copied(path, definition, cells, keys=(), exclude=()):
    """The cells of a stand-in for a table of one column `x`, after SQLite has taken them all."""
    with closing(sqlite3.connect(path)) as file, file:
        file.execute(f"CREATE TABLE t ({definition})")
        file.executemany("INSERT INTO t (x) VALUES (?)", [[each] for each in cells])
    database = read_sqlite(path)
    keyed = Keyed(keys, constraints=constraints_of(database, "t"))
    reading = ReadOptions(exclude=exclude)
    made = written(
        admit(database.tables["t"], reading, None, Rare.WITHHELD, None, keyed)
    ).x.tolist()
    with closing(sqlite3.connect(path)) as file:
        file.execute("DELETE FROM t")
        file.executemany("INSERT INTO t (x) VALUES (?)", [[each] for each in made])
    return made


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize(
    ("check", "cell"),
    [
        ("json_valid(x)", '"{word}"'),
        ("json_type(x) = 'array'", '["{word}"]'),
        ("length(x) BETWEEN 40 AND 45", "{word:y<42}"),
        ("json_extract(x, '$.k') NOTNULL", '{{"k": "{word}"}}'),
        ("x GLOB '+*' AND x NOT GLOB '+*[^0-9]*' AND length(x) > 8", "+4366412{n:02}"),
        ("length(x) = 3 AND x = upper(x)", "A{n:02}"),
        ("x LIKE 'the %-_'", "the {word}-a"),
        ("x LIKE '%@zqxj.org'", "{word}@zqxj.org"),
        ("x GLOB '[a-c][^a-z]?-*'", "b7q-{word}"),
        ("x NOT GLOB '*[^A-F]*' AND x <> ''", "{letters}"),
        ("date(x) IS NOT NULL", "2021-03-04 05:{n:02}"),
        ("CAST(x AS INT) BETWEEN 100 AND 199", "1{n:02}"),
    ],
)
def test_keys_pass_their_checks(tmp_path, check, cell, count):
    real = [
        cell.format(n=n, word=word, letters="A" * (n + 1)) for n, word in enumerate(WORDS[:count])
    ]
    made = copied(tmp_path / "a.db", f"x TEXT NOT NULL UNIQUE, CHECK ({check})", real, ["x"])
    assert not set(made) & set(real)


def test_a_key_takes_real_numbers_only_when_no_others_pass(tmp_path):
    made = copied(
        tmp_path / "a.db", "x INTEGER PRIMARY KEY CHECK (x BETWEEN 1 AND 12)", range(1, 11), ["x"]
    )
    assert made[:2] == [11, 12]


def test_placeholders_fit_a_declared_length(tmp_path):
    made = copied(tmp_path / "a.db", "x VARCHAR(4)", [f"a {word[:2]}" for word in WORDS[:3]])
    assert max(map(len, made)) <= 4


def test_new_names_pass_checks(tmp_path):
    real = [json.dumps(word) for word in WORDS[:12]] * 6
    made = copied(tmp_path / "a.db", "x TEXT CHECK (json_valid(x))", real)
    assert not set(made) & set(real)
    assert pd.Series(made).value_counts().tolist() == [6] * 12


def test_labels_that_a_check_lists_keep_their_names(tmp_path):
    real = WORDS[:12] * 6 + [WORDS[12]]
    made = copied(tmp_path / "a.db", f"x TEXT CHECK (x IN {tuple(WORDS[:13])})", real)
    assert made[:72] == real[:72]
    assert WORDS[12] not in made


@pytest.mark.parametrize(
    ("definition", "real", "expected"),
    [
        ("x REAL NOT NULL CHECK (x > 0 AND x < 1)", [0.13, 0.27], [0.5, 0.5]),
        ("x INT NOT NULL UNIQUE CHECK (x >= 100)", [317, 512], [100, 101]),
        ("x TEXT NOT NULL", ["24.12.2021 13:45", "25.12.2021 07:10"], ["01.01.2000 00:00"] * 2),
        ("x TEXT CHECK (date(x) IS NOT NULL)", ["2021-12-24"], ["2000-01-01"]),
        ("x TEXT NOT NULL", ['{"a": 1}'], ["{}"]),
        ("x BLOB NOT NULL UNIQUE", [b"\xff", b"\xfe"], [b"", b"x 1"]),
    ],
)
def test_an_emptied_column_that_needs_a_value_gets_a_neutral_one(
    tmp_path, definition, real, expected
):
    assert copied(tmp_path / "a.db", definition, real, exclude=["x"]) == expected


def test_checks_are_listed_with_their_columns(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as file, file:
        file.create_collation("LOCALIZED", lambda a, b: 0)
        file.create_function("own", 1, bool)
        file.execute(
            """CREATE TABLE [a b] (
                "check" TEXT COLLATE LOCALIZED DEFAULT 'CHECK (0)' CHECK ("check" <> ')'),
                low INT CHECK (own(low)), high INT, /* CHECK (0) */
                CONSTRAINT ordered CHECK (LOW <= -- up to
                    "high"))"""
        )
    assert checks_of(read_sqlite(tmp_path / "a.db"), "a b") == [
        ("\"check\" <> ')'", ("check",)),
        ('LOW <=   "high"', ("low", "high")),
    ]
