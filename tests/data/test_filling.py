import numpy as np
import openpyxl
import pandas as pd
import pytest

from cmjax.data import (
    Column,
    Schema,
    encode,
    fill,
    load_dataset,
    read_chunks,
    read_table,
    table_from,
    write_chunks,
    write_table,
)
from cmjax.errors import CmjaxError, CmjaxWarning

PETS = Schema(
    (
        Column("pet", "categorical", ("=cat", "dog", "rat")),
        Column("kg", "continuous", decimals=1, nonnegative=True),
        Column("legs", "integer", nonnegative=True),
    )
)


def filled(table, row=(0, 2.4321, 3.7), schema=PETS):
    return fill(schema, table, np.tile(np.float32(row), (len(table), 1)))


def test_only_the_gaps_of_a_file_change(save):
    before = "Pets\r\nid;legs;kg;pet;void\r\n007;04;1,50; dog ;\r\n\r\n008;NA;;?;\r\n"
    path = save(before.encode("utf-16"))
    with pytest.warns(CmjaxWarning, match="title"):
        write_table(filled(read_table(path)), path)
    assert path.read_bytes() == before.replace("NA;;?", "4;2,40;'=cat").encode("utf-16")


def test_fills_take_the_units_of_their_column_and_are_not_negative(save):
    table = filled(read_table(save("pet,kg,legs\ndog,$1.5,4\ndog,,\n")), (0, 2.0, -3))
    assert table.frame.iloc[1].tolist() == ["dog", "$2.0", "0"]


def test_fills_have_the_places_and_the_thousands_of_their_column(save):
    table = read_table(save("pet;kg;legs\ndog;1.234,50;4\ndog;0,25;4\ndog;;4\n"))
    assert filled(table, (0, 12345.5, 4)).frame["kg"][2] == "12.345,50"


@pytest.mark.parametrize("text_dtype", [object, "string", "category"])
@pytest.mark.parametrize("number_dtype", ["float64", "float32", "Float64"])
def test_a_frame_keeps_its_dtypes_and_index(text_dtype, number_dtype):
    def frame(pet, kg, legs):
        cells = {"pet": ["dog", "=cat", pet], "kg": [kg, 1.5, 3], "legs": [4, legs, 2]}
        dtypes = {"pet": text_dtype, "kg": number_dtype, "legs": "Int16"}
        return pd.DataFrame(cells, index=["b", "a", "a"], dtype=object).astype(dtypes)

    gappy = frame(None, None, None)
    pd.testing.assert_frame_equal(filled(table_from(gappy)).frame, frame("=cat", 2.4, 4))
    pd.testing.assert_frame_equal(gappy, frame(None, None, None))


def test_categories_are_matched_by_label_and_gain_new_ones():
    pets = pd.Categorical(["dog", None, "rat"], categories=["rat", "dog"])
    table = table_from(pd.DataFrame({"pet": pets, "kg": 1.0, "legs": 4}))
    np.testing.assert_array_equal(encode(PETS, table).values[:, 0], [1, np.nan, 2])
    result = filled(table).frame["pet"]
    assert result.tolist() == ["dog", "=cat", "rat"]
    assert result.cat.categories.tolist() == ["rat", "dog", "=cat"]


def test_truths_and_numbered_categories_come_back_in_their_own_types():
    frame = pd.DataFrame(
        {
            "nullable": pd.array([True, None, False]),
            "objects": [True, None, False],
            "grade": pd.Categorical([10, None, 30]),
        }
    )
    table = table_from(frame)
    result = filled(table, (1, 0, 1), load_dataset(table).schema).frame
    assert [repr(cell) for cell in result.astype(object).iloc[1]] == ["True", "False", "30"]
    assert result.dtypes.tolist() == frame.dtypes.tolist()


def test_a_lone_row_of_nothing_but_gaps_is_filled():
    table = table_from(pd.DataFrame({"pet": [np.nan], "kg": [None], "legs": [np.nan]}))
    assert filled(table).frame.iloc[0].tolist() == ["=cat", 2.4, 4]


def test_an_empty_column_stays_with_a_warning(save):
    table = read_table(save("x,void\n1.5,\nNA,\n"))
    with pytest.warns(CmjaxWarning, match=r"'void' \(empty\)"):
        schema = load_dataset(table).schema
    assert filled(table, (2.5,), schema).frame.to_numpy().tolist() == [["1.5", ""], ["2.5", ""]]


def test_an_unseen_label_is_unobserved_reported_and_kept(save):
    table = read_table(save("pet,kg,legs\neel,1.5,\n,2,4\n"))
    with pytest.warns(CmjaxWarning, match="line 2, column 'pet': 'eel' was not seen in training"):
        values, unseen = encode(PETS, table)
    assert np.isnan(values[:, 0]).all()
    assert unseen.tolist() == [[True, False, False], [False, False, False]]
    assert filled(table).frame["pet"].tolist() == ["eel", "'=cat"]


def test_a_workbook_keeps_its_other_cells_and_text_stays_text(tmp_path):
    path, workbook = tmp_path / "pets.xlsx", openpyxl.Workbook()
    for row in (["Pets"], [], [None, "id", "pet", "kg", "legs"], [None, "007", "dog", 1.25, 4]):
        workbook.active.append(row)
    workbook.active.append([None, "008", None, "n/a"])
    workbook.active["D4"].number_format = "0.000"
    workbook.create_sheet("Sums")["A1"] = "=1+1"
    workbook.save(path)
    with pytest.warns(CmjaxWarning, match="title"):
        write_table(filled(read_table(path)), path)
    sheet, sums = openpyxl.load_workbook(path).worksheets
    assert list(sheet.values)[3:] == [(None, "007", "dog", 1.25, 4), (None, "008", "=cat", 2.4, 4)]
    assert (sheet["A1"].value, sheet["D4"].number_format) == ("Pets", "0.000")
    assert (sheet["C5"].data_type, sums["A1"].data_type) == ("s", "f")


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet", ".tsv"])
@pytest.mark.parametrize("rows", [1, 100])
def test_other_formats_hold_the_same_cells(save, suffix, rows):
    path = save("id,pet,kg,legs\n007,dog,1,4\n008,,2.5,\n")
    out = path.with_suffix(suffix)
    write_chunks(map(filled, read_chunks(path, rows=rows)), out)
    table = read_table(out)
    assert table.frame["id"].tolist() == ["007", "008"]
    assert encode(PETS, table).values.tolist() == [[1, 1, 4], [0, 2.5, 4]]


def test_arrays_stream_through_npy_and_data_files(tmp_path):
    images = np.ones((25, 2, 2, 1), np.float32)
    images[::3, 0, 1] = np.nan
    np.save(tmp_path / "in.npy", images)
    schema = load_dataset(read_table(tmp_path / "in.npy")).schema
    for name in ("out.npy", "out.data"):
        chunks = read_chunks(tmp_path / "in.npy", rows=4)
        write_chunks((filled(chunk, (0, 0, 0, 0), schema) for chunk in chunks), tmp_path / name)
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), np.nan_to_num(images), strict=True)
    assert (tmp_path / "out.data").read_text().startswith("1,0,1,1\n1,1,1,1\n")


@pytest.mark.parametrize(("name", "message"), [("a.npy", "not a number"), ("a.pdf", r"\.csv")])
def test_a_refused_output_leaves_the_earlier_file(save, name, message):
    earlier = save("earlier", name)
    with pytest.raises(CmjaxError, match=message):
        write_table(read_table(save("pet,kg\ndog,1\n")), earlier)
    assert earlier.read_text() == "earlier"
