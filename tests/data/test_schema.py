import copy
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from cmjax.data import Column, ReadOptions, Schema, Unmodelled, load_dataset, load_rows
from cmjax.errors import CmjaxError

SCHEMA = Schema(
    (
        Column("color", "categorical", ("blue", "green", "red")),
        Column("flag", "binary", ("0", "1")),
        Column("count", "integer", origin=2e9, nonnegative=True),
        Column("price", "continuous", decimals=2, nonnegative=True),
        Column("gray", "pixel"),
    ),
    unmodelled=(Unmodelled("id", "identifier"),),
    order=("id", "color", "flag", "count", "price", "gray"),
    missing=("?",),
)


def test_json_gives_back_an_equal_hashable_schema():
    loaded = Schema.from_json(json.loads(json.dumps(SCHEMA.to_json())))
    assert loaded == SCHEMA
    assert copy.deepcopy(SCHEMA) == SCHEMA
    assert hash(loaded) == hash(SCHEMA)
    assert [column.states for column in loaded.columns] == [3, 2, 0, 0, 256]


def test_the_fingerprint_is_the_text_that_unfinished_runs_hold_a_digest_of():
    schema = Schema((Column("x", "integer", usual_range=(1.0, 2.0)),), None, SCHEMA.unmodelled)
    assert schema.fingerprint() == (
        "Schema(columns=(Column(name='x', kind='integer', labels=(), origin=0.0, decimals=None, "
        "nonnegative=False, usual_range=(1.0, 2.0)),), image_shape=None, unmodelled=(Unmodelled("
        "name='id', reason='identifier'),), order=(), missing=None, also_missing=(), "
        "decimal=None, encoding=None)"
    )


def test_a_saved_column_of_an_unknown_kind_is_refused():
    saved = SCHEMA.to_json()
    saved["columns"][0]["kind"] = "colour"
    with pytest.raises(CmjaxError, match=r"damaged.*'colour'"):
        Schema.from_json(saved)


def test_decoding_gives_labels_whole_numbers_and_no_negative_amounts():
    values = np.array([[2, 1, 2.6, -0.3, 255], [0, 0, -1, 1.2345, 7]], np.float32)
    frame = SCHEMA.decode(values)
    assert frame.to_numpy().tolist() == [
        ["red", 1, 2_000_000_003, 0.0, 255],
        ["blue", 0, 1_999_999_999, 1.23, 7],
    ]
    assert frame["count"].dtype == np.int64
    assert SCHEMA.decode(np.full((1, 5), np.nan)).isna().all(axis=None)


def test_typed_values_are_encoded():
    typed = [" green", "1.0", "2000000001", "1,5", "200"]
    values = [column.encode_value(text) for column, text in zip(SCHEMA.columns, typed, strict=True)]
    assert values == [1, 1, 1, 1.5, 200]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("color", "pink", "'blue', 'green', 'red'"),
        ("count", "1.5", "whole numbers"),
        ("price", "inf", "finite"),
        ("gray", "256", "0 to 255"),
        ("colour", "red", "Choose from 'color', 'flag'"),
        ("id", "1", r"not modelled \(identifier\)"),
    ],
)
def test_a_wrong_name_or_value_is_answered_with_the_right_ones(name, text, message):
    with pytest.raises(CmjaxError, match=message):
        SCHEMA.columns[SCHEMA.index(name)].encode_value(text)


@pytest.mark.parametrize("field", ["separator", "decimal", "header", "encoding"])
def test_an_impossible_option_names_its_flag(field):
    with pytest.raises(CmjaxError, match=f"--{field}"):
        ReadOptions(**{field: "nonsense"})


def test_benchmark_files_load_without_the_slow_libraries(save):
    program = (
        "import sys; from cmjax.data import load_dataset; load_dataset(sys.argv[1]);"
        "assert not {'jax', 'pandas', 'pooch', 'sklearn', 'PIL', 'pyarrow'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, save("0,1\n1,1\n", "a.data")], check=True)


def test_common_values_come_back_with_their_own_last_digits():
    common = np.repeat([0.2, 0.033333333, 1234.56789012], 6)
    frame = pd.DataFrame({"rate": np.r_[common, np.random.default_rng(0).random(50) / 100]})
    schema = Schema.from_json(load_dataset(frame).schema.to_json())
    decoded = schema.decode(load_rows(frame, schema)).rate
    assert decoded[:18].tolist() == common.tolist()
    assert len(schema.columns[0].exact) == 3
