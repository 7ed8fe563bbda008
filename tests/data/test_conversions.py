"""From any format to any other, a cell keeps its meaning and its type."""

import csv
import datetime as dt
import io
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.utils.escape import unescape

from cmjax.data import Column, ReadOptions, Schema, fill, read_chunks, read_table, write_table
from cmjax.data.formats import check_output_format, write_chunks
from cmjax.errors import CmjaxError, CmjaxWarning

HEADED = ReadOptions(header="yes", separator=",", decimal=".", skip_rows=0, encoding="utf-8")
FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =A1", "'=x", '=HYPERLINK("a","b")']
LOOKALIKES = ["+436641234567", "12E3", "7%", "$12", "(3.50)", "007", "1234567890123456789"]
WORDS = st.one_of(
    st.sampled_from([*FORMULAS, *LOOKALIKES, "TRUE", "2024-01-31", "_x000D_", "#N/A!", "a\r\nb"]),
    st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=6).map("w{}w".format),
)
DAYS = st.dates(dt.date(1900, 3, 1))
OF_ANY_FORMAT = [
    WORDS,
    st.sampled_from(LOOKALIKES),
    st.sampled_from(["30.10", "1", "2.50"]),
    st.integers(-(10**14), 10**14),
    st.floats(-1e15, 1e15),
]
TYPED = [st.booleans(), st.builds(dt.datetime.combine, DAYS, st.just(dt.time(9, 30, 15)))]


def tables(kinds):
    """Three rows, of which the first has no gap. The first column counts them."""
    cells = [st.tuples(kind, kind | st.none(), kind | st.none()) for kind in kinds]
    return st.lists(st.one_of(cells), min_size=1, max_size=5).map(
        lambda columns: {"n": [7, 8, 9]} | {f"c{i}": list(own) for i, own in enumerate(columns)}
    )


def write(columns, path):
    """As other programs would. A text file has only quotes to say that digits are text."""
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    if path.suffix == ".parquet":
        pq.write_table(pa.table(columns), path)
    elif path.suffix == ".xlsx":
        workbook = openpyxl.Workbook()
        for line, row in enumerate(rows, 1):
            for column, value in enumerate(row, 1):
                cell = workbook.active.cell(line, column)
                if isinstance(value, str):
                    cell.value = "".join(c if c.isalnum() else escaped(c) for c in value)
                    cell.data_type = "s"
                elif isinstance(value, float):
                    cell.value, cell.data_type = repr(value), "n"
                else:
                    cell.value = value
        workbook.save(path)
    else:
        path.write_bytes("".join(",".join(map(in_csv, row)) + "\n" for row in rows).encode())


def escaped(character):
    return f"_x{ord(character):04X}_" if ord(character) <= 0xFFFF else character


def in_csv(value):
    if not isinstance(value, str):
        return "" if value is None else repr(value)
    return '"{}"'.format(("'" * (value in FORMULAS) + value).replace('"', '""'))


def read(path):
    """With other readers than ours. Those of a text file are all text."""
    if path.suffix == ".parquet":
        return pq.read_table(path).to_pydict()
    if path.suffix == ".xlsx":
        sheet = openpyxl.load_workbook(path).active
        assert all(cell.data_type not in "fe" for row in sheet for cell in row)
        rows = [[unescape(v) if isinstance(v, str) else v for v in row] for row in sheet.values]
    else:
        rows = list(csv.reader(io.StringIO(path.read_bytes().decode(), newline="")))
    return {name: cells for name, *cells in zip(*rows, strict=True)}


def assert_same(found, value, suffix):
    if suffix != ".csv":
        assert found == value
        assert isinstance(found, bool) == isinstance(value, bool)
    elif isinstance(value, float):
        assert float(found) == value
    else:
        assert found == ("" if value is None else "'" * (value in FORMULAS) + str(value))


@pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")
@pytest.mark.parametrize("target", [".csv", ".xlsx", ".parquet"])
@pytest.mark.parametrize("source", [".csv", ".xlsx", ".parquet"])
@settings(max_examples=30, deadline=None, derandomize=True)
@given(data=st.data())
def test_every_cell_comes_through(tmp_path_factory, source, target, data):
    columns = data.draw(tables(OF_ANY_FORMAT + ([] if source == ".csv" else TYPED)))
    folder = tmp_path_factory.mktemp("cells")
    write(columns, folder / f"a{source}")
    table = read_table(folder / f"a{source}", HEADED)
    for written in (table, table.extract(np.arange(3), {})):
        write_table(written, folder / f"b{target}")
        found = read(folder / f"b{target}")
        assert list(found) == list(columns)
        for name, values in columns.items():
            for pair in zip(found[name], values, strict=True):
                assert_same(*pair, target)


def converted(path, suffix):
    write_table(read_table(path), path.with_name(f"converted{suffix}"))
    return path.with_name(f"converted{suffix}")


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
@pytest.mark.parametrize(
    ("cells", "meant"),
    [
        *(
            ([text, "5"], [text, "5"])
            for text in [*LOOKALIKES, "+43 664", "0.12345678901234567891"]
        ),
        (["+1.5", "-2"], [1.5, -2]),
        (["1e-05", "1.2E3"], [1e-5, 1200]),
        (['"1,234.5"', "1.000000000000000056e-01"], [1234.5, 0.1]),
    ],
)
def test_bare_text_becomes_a_number_only_if_it_says_no_more(save, suffix, cells, meant):
    path = save("x,y\n" + "".join(f"{cell},1\n" for cell in cells))
    assert read(converted(path, suffix))["x"] == meant


def test_text_comes_back_from_a_text_file_as_it_was(tmp_path):
    columns = {"=name": FORMULAS, "version": ["30.10"] * 7, "n": [*range(-3, 4)]}
    write(columns, tmp_path / "a.parquet")
    text = converted(tmp_path / "a.parquet", ".csv")
    assert text.read_text().splitlines()[:2] == ["'=name,version,n", '\'=1+1,"30.10",-3']
    assert read(converted(text, ".parquet")) == columns


@pytest.mark.parametrize(("other", "fill_"), [("b", "'=1+1"), ("'=1+1", "'=1+1"), ("=1+1", "=1+1")])
def test_a_fill_is_no_formula_unless_the_file_has_it_as_one(save, other, fill_):
    table = read_table(save(f"n,x\n1,{other}\n2,\n"))
    filled = fill(Schema((Column("x", "binary", ("=1+1", "b")),)), table, np.zeros((2, 1)))
    assert filled.frame.x.tolist() == [other, fill_]


def test_what_a_sheet_cannot_hold_whole_goes_in_as_text(tmp_path):
    columns = {
        "early": [dt.date(1850, 1, 2)],
        "fine": [dt.datetime(2024, 1, 2, 3, 4, 5, 678901)],
        "endless": [-np.inf],
        "exact": [Decimal("1.2345678901234567")],
        "bytes": [b"a\xff"],
        "single": pa.array([0.1], pa.float32()),
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    found = [cell for (cell,) in read(converted(tmp_path / "a.parquet", ".xlsx")).values()]
    texts = ["1850-01-02", "2024-01-02 03:04:05.678901", "-inf", "1.2345678901234567", "a\\xff"]
    assert found == [*texts, 0.1]


def test_text_too_long_for_a_sheet_is_refused_by_its_place(save):
    table = read_table(path := save(f"n,note\n1,{'a' * 32_767}\n2,{'b' * 32_768}\n"))
    for attempt in (check_output_format, lambda out, table: write_table(table, out)):
        with pytest.raises(CmjaxError, match="line 3, column 'note' has 32,768 characters"):
            attempt(path.with_suffix(".xlsx"), table)
    assert not path.with_suffix(".xlsx").exists()


@pytest.mark.filterwarnings("error")
def test_a_formula_without_a_value_is_reported(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["n", "twice"], [1, 2], [2, "=A3*2"], [3, "=A4*2"]):
        workbook.active.append(row)
    workbook.save(tmp_path / "a.xlsx")
    with pytest.warns(CmjaxWarning, match="2 formulas without a saved value, the first in B3"):
        read_table(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as bare,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as computed,
    ):
        for name in bare.namelist():
            xml = bare.read(name).replace(b"<v />", b"<v></v>").replace(b'"B4"', b'"B4" t="str"')
            computed.writestr(name, xml.replace(b"A3*2</f><v>", b"A3*2</f><v>4"))
    assert read_table(tmp_path / "b.xlsx").frame.twice.tolist() == [2, 4, None]


@pytest.mark.parametrize("rows", [1, 100])
@pytest.mark.parametrize(
    "stamps",
    [
        pa.array([dt.datetime(2024, 1, 2, 3, 4, 5, 6), dt.datetime(9999, 12, 31), dt.datetime.min]),
        pa.array([1, 2, None], pa.timestamp("ns")),
    ],
)
def test_the_timestamps_of_spark_keep_their_years_digits_and_type(tmp_path, stamps, rows):
    how = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(pa.table({"until": stamps, "n": [1, 2, 3]}), tmp_path / "a.parquet", **how)
    write_chunks(read_chunks(tmp_path / "a.parquet", rows=rows), tmp_path / "b.parquet")
    made = pq.ParquetFile(tmp_path / "b.parquet", coerce_int96_timestamp_unit=stamps.type.unit)
    assert made.schema.column(0).physical_type == "INT96"
    assert made.read()["until"].combine_chunks() == stamps
    assert read(converted(tmp_path / "a.parquet", ".csv"))["until"][1] == str(stamps.to_pandas()[1])


@pytest.mark.parametrize(
    ("units", "gap", "rows"),
    [(",-,-", "", 2), (",-,-", "-", 2), ("--,--,--", "", 2), ("-,-,-", "-", 3)],
)
@pytest.mark.filterwarnings("ignore:.*read as units")
def test_a_row_of_dashes_under_the_header_is_units_unless_gaps_look_so(save, units, gap, rows):
    assert len(read_table(save(f"name,a,b\n{units}\nx,1,{gap}\ny,3,4\n"))) == rows
