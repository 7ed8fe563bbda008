"""Types, layout and placeholders. The real rows stand in for drawn ones, so nothing is trained."""

import datetime as dt
import re
import uuid
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cmjax.front.synthesis.placeholders import placeholders

from cmjax.data import ReadOptions, read_table, write_table
from cmjax.errors import CmjaxWarning
from cmjax.front.synthesis.writing import as_real

RANDOM, N = np.random.default_rng(2), np.arange(120)
NAMES = [
    f"{a} {b}" for a in ("Ann", "Bo", "Cyd", "Dee") for b in ("Eng", "Fox", "Gil", "Hu", "Ito")
]
TYPED = pd.DataFrame(
    {
        "small": (N * 7 % 50).astype("int8"),
        "nullable": pd.Series(N**2, dtype="Int32").mask(N % 5 == 0),
        "single": (N / 4).astype("float32"),
        "third": N % 4 / 3,
        "flag": N % 3 == 0,
        "maybe": pd.Series(N % 2 == 0, dtype="boolean").mask(N % 7 == 0),
        "grade": pd.Categorical.from_codes(N % 3, ["low", "mid", "high", "unused"], ordered=True),
        "code": np.array(["1", "2", "30", "1"])[N % 4],
        "numeral": pd.Series([f"{n / 8:.3f}" for n in N], dtype=object),
        "money": [Decimal(int(n)).scaleb(-2) for n in N * 37],
        "day": [dt.date(2024, 1, 1) + dt.timedelta(int(n)) for n in N],
        "moment": pd.date_range("2024-03-29", periods=120, freq="37min", tz="Europe/Vienna"),
    }
)


def rewritten(plan, rows=slice(None)):
    return as_real(plan, {name: cells[rows] for name, cells in plan.real.items()}, 0)


def test_a_frame_keeps_its_dtypes(plan_of):
    pd.testing.assert_frame_equal(rewritten(plan_of(TYPED)).frame, TYPED)


@pytest.mark.parametrize("index", [pd.Index(N**2 + 5, name="user_id"), N[::-1] ** 2, None])
def test_parquet_keeps_its_schema_but_not_its_index(plan_of, tmp_path, index):
    real = TYPED.assign(tags=[[n] for n in N]).set_axis(N if index is None else index)
    real.to_parquet(tmp_path / "a.parquet")
    with pytest.warns(CmjaxWarning, match="nested"):
        write_table(
            rewritten(plan_of(read_table(tmp_path / "a.parquet")), N[:50]), tmp_path / "b.parquet"
        )
    assert pq.read_schema(tmp_path / "b.parquet") == pq.read_schema(tmp_path / "a.parquet")
    real, made = (pd.read_parquet(tmp_path / f"{name}.parquet") for name in "ab")
    pd.testing.assert_frame_equal(
        *(t[TYPED.columns][:50].reset_index(drop=True) for t in (made, real))
    )
    assert made["tags"].isna().all()
    assert made.index.name == real.index.name
    assert (
        not set(made.index) & set(real.index) if made.index.name else list(made.index) == [*N[:50]]
    )


def test_an_index_that_counts_rows_is_an_identifier_too(plan_of, tmp_path):
    real = TYPED[["small"]].set_axis(pd.RangeIndex(1, 121, name="id"))
    pq.write_table(pa.Table.from_pandas(real), tmp_path / "a.parquet")
    write_table(rewritten(plan_of(read_table(tmp_path / "a.parquet"))), tmp_path / "b.parquet")
    assert pd.read_parquet(tmp_path / "b.parquet").index.equals(real.index + 120)


@pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")
def test_text_keeps_its_spelling_and_loses_its_total(plan_of, tmp_path):
    rows = (f"{n % 28 + 1}.3.2024;{n}.000,50 €;{'NA' if n % 4 else '007'};TRUE\r\n" for n in N + 1)
    text = "Sales\r\nday;price;code;paid\r\n" + "".join(rows)
    (tmp_path / "a.csv").write_bytes((text + "Total;7.260.060,00 €;;\r\n").encode("utf-16"))
    write_table(rewritten(plan_of(read_table(tmp_path / "a.csv"))), tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_bytes() == text.encode("utf-16")


@pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")
def test_a_workbook_keeps_its_sheet_and_nothing_else(plan_of, tmp_path):
    workbook = openpyxl.Workbook()
    sheet, rows = workbook.active, [("day", "=what", "code", "share", "paid")]
    for n in N.tolist():
        day = dt.datetime(2024, 1, 1) + dt.timedelta(n)
        rows.append((day, ["=1+1", "@a"][n % 2], ["1", "30"][n % 2], n / 200 or None, n > 9))
    for row in rows:
        sheet.append(row)
        sheet.cell(sheet.max_row, 2).data_type = "s"
        sheet.cell(sheet.max_row, 4).number_format = "0.0%"
    sheet.title = "Orders"
    workbook.create_sheet("Secrets").append(["Ann Eng"])
    workbook.save(tmp_path / "a.xlsx")
    write_table(rewritten(plan_of(read_table(tmp_path / "a.xlsx")), N[:60]), tmp_path / "b.xlsx")
    (made,) = openpyxl.load_workbook(tmp_path / "b.xlsx")
    assert (made.title, list(made.values)) == ("Orders", rows[:61])
    assert {cell.data_type for cell in made["B"]} == {"s"}
    assert made["D9"].number_format == "0.0%"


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
        ([f"{n} Main Street" for n in N], r"x \d+"),
        ([f"{n / 10 + 30:.1f} mm" for n in N], r"\d\d\.\d+ mm"),
        (NAMES, r"x \d+"),
        ([f"x {n}" for n in N], r"x \d+"),
    ],
)
def test_placeholders_are_new_unique_and_of_the_pattern(real, pattern):
    made = placeholders("x", real, 2000, np.random.default_rng(0))
    assert len(set(made) - set(real)) == 2000
    assert all(re.fullmatch(pattern, word) for word in made)


def test_no_real_person_comes_through(plan_of):
    private = pd.DataFrame(
        {
            "customer_id": N // 4 * 13 + 1000,
            "doctor": np.array(NAMES)[N % 6],
            "FirstName": pd.Categorical(np.array(["Ann", "Bo", "Cyd"])[N % 3]),
            "seen_with": [*np.repeat(NAMES, 2), *["nobody"] * 60, *map(str.upper, NAMES)],
            "reach": pd.Series([f"a{n % 9}@corp.org" for n in N]).mask(N % 4 == 0),
            "tel": RANDOM.integers(6 * 10**9, 7 * 10**9, 120),
            "key": [uuid.UUID(bytes=RANDOM.bytes(16)) for _ in N],
        }
    )
    public = {"product_name": np.array(["Red Tea", "Oat Milk"])[N % 2], "store_id": N % 3}
    public["source"] = [*["web", "shop"] * 59, "Ann Eng", "heard of it from my aunt"]
    plan = plan_of(private.assign(**public))
    made = rewritten(plan).frame
    assert (plan.placeholders, plan.pooled) == (list(private), {"source": 2})
    assert set(made["source"]) == {"web", "shop", "other"}
    for name, real in private.items():
        assert not set(made[name].dropna()) & set(real)
        assert sorted(made[name].value_counts()) == sorted(real.value_counts())
        assert (made[name].dtype.name, type(made[name][1])) == (real.dtype.name, type(real[1]))
    assert "Ann" not in repr(plan.dataset(0).schema) + repr(made["FirstName"].dtype)
    assert "doctor" not in plan_of(private, reading=ReadOptions(categorical="doctor")).placeholders


@pytest.mark.parametrize("dtype", ["str", "category"])
def test_rare_labels_are_pooled_on_request(plan_of, dtype):
    city = pd.Series(["Graz", "Linz", "Wels"] * 39 + ["Au", "Au", "Egg"], dtype=dtype)
    real = {"city": city, "state": ["a", "b", "b"] * 39 + ["a", "a", "b"]}
    with pytest.warns(CmjaxWarning, match="'city'.*--pool-rare"):
        plan_of(real)
    plan = plan_of(real, pool_rare=True)
    made = rewritten(plan).frame["city"]
    assert made[-4:].tolist() == ["Wels", "other", "other", "other"]
    assert "Egg" not in repr((made.dtype, plan.schema))
    assert list(map(str, plan.rules)) == ["city -> state"]
