"""Types and layout. The real rows stand in for drawn ones, so nothing is trained."""

import datetime as dt
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cmjax.data import ReadOptions, read_table, write_table
from cmjax.tables.synthesis.writing import as_table

N = np.arange(120)
TYPED = pd.DataFrame(
    {
        "small": (N * 7 % 53).astype("int8"),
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
WITHOUT_UNUSED = TYPED.assign(grade=TYPED.grade.cat.remove_unused_categories())


def rewritten(plan, rows=slice(None)):
    real = {name: cells[rows] for name, cells in plan.real.items()}
    return as_table(plan.release, real, plan.entities.of_rows[rows], 0)


def test_a_frame_keeps_its_dtypes(plan_of):
    pd.testing.assert_frame_equal(rewritten(plan_of(TYPED)).frame, WITHOUT_UNUSED)


@pytest.mark.parametrize("index", [pd.Index(N**2 + 5, name="user_id"), N[::-1] ** 2, None])
def test_parquet_keeps_its_schema_but_not_its_index(plan_of, tmp_path, index):
    real = WITHOUT_UNUSED.assign(tags=[[n] for n in N]).set_axis(N if index is None else index)
    real.to_parquet(tmp_path / "a.parquet")
    plan = plan_of(read_table(tmp_path / "a.parquet"))
    write_table(rewritten(plan, N[:50]), tmp_path / "b.parquet")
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


def test_a_required_parquet_column_can_be_emptied(plan_of, tmp_path):
    schema = pa.schema([pa.field(name, pa.int64(), nullable=False) for name in "ab"])
    pq.write_table(pa.table({"a": N % 53, "b": N**2}, schema), tmp_path / "a.parquet")
    plan = plan_of(read_table(tmp_path / "a.parquet"), reading=ReadOptions(exclude="b"))
    write_table(rewritten(plan), tmp_path / "b.parquet")
    made = pq.read_table(tmp_path / "b.parquet")
    assert ([field.nullable for field in made.schema], made["b"].null_count) == ([False, True], 120)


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
