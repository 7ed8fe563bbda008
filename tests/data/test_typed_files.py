"""Parquet and xlsx keep their types and their digits."""

from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cmjax.data import (
    Column,
    ReadOptions,
    Schema,
    fill,
    load_dataset,
    load_rows,
    read_chunks,
    read_table,
    table_from,
    write_chunks,
    write_table,
)

pytestmark = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")

IDS = [2**60 + 1, 2**60 + 2, 2**60 + 3]
PRICE = Schema((Column("price", "continuous", decimals=3),))
OTHERS = {
    "list": pa.array([[1, None], None, [2**60 + 1]], pa.list_(pa.int64())),
    "struct": pa.array([{"a": 1}, {"a": None}, None]),
    "map": pa.array([[("k", 1)], [], None], pa.map_(pa.string(), pa.int8())),
    "id": pa.array([IDS[0], None, IDS[2]]),
    "day": pa.array([None, date(2024, 2, 29), date(1, 1, 1)]),
    "moment": pa.array([1, None, 3], pa.timestamp("ms", "Europe/Vienna")),
    "bytes": pa.array([b"\xff", None, b""]),
    "void": pa.nulls(3),
}


def filled(table, row, schema=PRICE):
    return fill(schema, table, np.tile(np.float32(row), (len(table), 1)))


@pytest.mark.parametrize("rows", [1, 100])
def test_parquet_changes_in_its_gaps_alone(tmp_path, rows):
    def table(price, pet, legs):
        modelled = {
            "price": pa.array([price, Decimal("1.50"), Decimal("2.25")], pa.decimal128(5, 2)),
            "pet": pa.array([pet, "cat", "dog"]),
            "legs": pa.array([4, 2, legs], pa.int8()),
        }
        return pa.table(OTHERS | modelled, metadata={"author": "me"})

    path = tmp_path / "pets.parquet"
    pq.write_table(table(None, None, None), path)
    options = ReadOptions(exclude="id,bytes,day,moment")
    schema = load_dataset(path, reading=options).schema
    assert schema.names == ("price", "pet", "legs")
    assert {dict(schema.unmodelled)[name] for name in ("list", "struct", "map")} == {"nested"}
    write_chunks((filled(t, (1.987, 1, 3), schema) for t in read_chunks(path, rows=rows)), path)
    assert pq.read_table(path).equals(table(Decimal("1.99"), "dog", 3))
    assert pq.read_schema(path).metadata[b"author"] == b"me"


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_list_is_text_in_other_formats(tmp_path, suffix):
    pq.write_table(pa.table(OTHERS), tmp_path / "a.parquet")
    write_table(read_table(tmp_path / "a.parquet"), tmp_path / f"a{suffix}")
    frame = read_table(tmp_path / f"a{suffix}").frame
    assert frame["list"][[0, 2]].tolist() == ["[1, None]", f"[{IDS[0]}]"]
    assert frame["id"][2] == str(IDS[2])


def test_an_unmodelled_column_keeps_nan_apart_from_null(tmp_path):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"price": [None, None], "other": [np.nan, None]}), path)
    write_table(filled(read_table(path), [2.5]), path)
    assert str(pq.read_table(path).to_pydict()) == "{'price': [2.5, 2.5], 'other': [nan, None]}"


@pytest.mark.parametrize("rows", [1, 100])
@pytest.mark.parametrize("index", [None, ["b", "a", "a"], pd.Index([7, 8, 9], name="key")])
def test_what_pandas_saved_keeps_its_index_and_dtypes(tmp_path, index, rows):
    def frame(price):
        pets = pd.Categorical(["dog", None, "cat"], ["dog", "cat"], ordered=True)
        return pd.DataFrame({"pet": pets, "price": np.float32([1, price, 3])}, index)

    path = tmp_path / "a.parquet"
    frame(np.nan).to_parquet(path)
    write_chunks((filled(chunk, [2.5]) for chunk in read_chunks(path, rows=rows)), path)
    pd.testing.assert_frame_equal(pd.read_parquet(path), frame(2.5))


@pytest.mark.parametrize("rows", [1, 100])
def test_the_types_of_text_do_not_depend_on_its_chunks(save, rows):
    path = save("whole,real,code,late,word,void\n1,1,12,NA,1.50,\n2,2.5,007,3,x,\n")
    write_chunks(read_chunks(path, rows=rows), path.with_suffix(".parquet"))
    assert repr(pq.read_table(path.with_suffix(".parquet")).to_pylist()) == repr(
        [
            {"whole": 1, "real": 1.0, "code": "12", "late": None, "word": "1.50", "void": None},
            {"whole": 2, "real": 2.5, "code": "007", "late": 3, "word": "x", "void": None},
        ]
    )


@pytest.mark.parametrize(
    ("dtype", "large"), [(object, "1000.00"), (pd.ArrowDtype(pa.decimal128(4, 2)), "99.99")]
)
def test_decimals_are_filled_with_decimals_that_fit(dtype, large):
    frame = pd.DataFrame({"price": [Decimal("1.50"), None, None]}, dtype=dtype)
    result = fill(PRICE, table_from(frame), [[0], [2.126], [1000]]).frame["price"]
    assert result.tolist() == [Decimal("1.50"), Decimal("2.13"), Decimal(large)]
    assert result.dtype == dtype


def test_long_integers_stay_apart_as_labels():
    frame = pd.DataFrame({"shop": pd.array([*IDS * 2, None], "Int64")})
    schema = load_dataset(frame).schema
    assert load_rows(frame[:3], schema).ravel().tolist() == [0, 1, 2]
    assert filled(table_from(frame), [1], schema).frame["shop"].iloc[-1] == IDS[1]


def test_a_workbook_keeps_every_digit(tmp_path):
    path = tmp_path / "a.xlsx"
    write_table(table_from(pd.DataFrame({"id": IDS, "price": [0.1 + 0.2, None, 1]})), path)
    workbook = openpyxl.load_workbook(path)
    assert [cell.value for cell in workbook.active["A"][1:]] == list(map(str, IDS))
    assert workbook.active["B2"].value == 0.1 + 0.2
    for cell in workbook.active["A"][1:]:
        cell.data_type = "n"  # As programs other than Excel store them.
    workbook.save(path)
    write_table(filled(read_table(path), [2.5]), path)
    assert [row[0] for row in openpyxl.load_workbook(path).active.values][1:] == IDS
