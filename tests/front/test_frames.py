"""The estimators' arguments, and the names of the columns that go in and come out."""

import datetime as dt
import pickle
from decimal import Decimal

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from pandas.testing import assert_frame_equal, assert_index_equal

import cmjax
from cmjax import DensityEstimator, Imputer, OutlierDetector, Synthesizer
from cmjax.tables.conditions import parse_conditions
from tests.tables import people

TINY = {"points": 2, "components": 2, "epochs": 1, "latent_dim": 1, "structure": "factorized"}
LABELS = pd.DataFrame({"pet": ["cat", "dog", None] * 10, "town": ["Graz", None, "Linz"] * 10})


def test_options_prevail_over_the_other_arguments():
    def theta(**arguments):
        return DensityEstimator(**TINY, **arguments).fit(LABELS).circuit_.theta

    seeded = theta(options={"seed": np.int64(1), "reading": cmjax.ReadOptions()})
    np.testing.assert_array_equal(seeded, theta(random_state=1))
    assert (seeded != theta()).any()
    for wrong in ({"data": LABELS}, ["seed"], {"sead": 1}):
        with pytest.raises(cmjax.CmjaxError, match="option"):
            theta(options=wrong)


def test_the_circuit_stays_on_the_device_also_after_pickling():
    fitted = DensityEstimator(**TINY).fit(LABELS)
    rows, score = jax.device_put(np.zeros((1, 2), np.float32)), jax.jit(cmjax.log_likelihood)
    expected = score(fitted.circuit_, rows)
    for estimator in (fitted, pickle.loads(pickle.dumps(fitted))):
        with jax.transfer_guard("disallow"):
            found = score(estimator.circuit_, rows)
        assert found == expected


@pytest.mark.parametrize(
    "columns",
    [
        pd.RangeIndex(2),
        pd.Index([1, 0]),
        pd.Index([2020, "town"]),
        pd.MultiIndex.from_tuples([("home", "pet"), ("home", "town")], names=["part", "item"]),
    ],
    ids=["counting", "integers", "mixed", "levels"],
)
def test_names_that_are_not_text_come_back_as_they_were(columns):
    frame = LABELS.set_axis(columns, axis=1)
    drawn = DensityEstimator(**TINY).fit(frame).sample(20, random_state=0)
    assert_index_equal(drawn.columns, columns)
    assert set(drawn.iloc[:, 0]) == {"cat", "dog"}

    imputer, reordered = Imputer(**TINY).fit(frame), frame.iloc[:, ::-1]
    filled = imputer.transform(reordered)
    assert_frame_equal(filled.where(frame.notna()), frame)
    assert filled.notna().all(axis=None)
    assert_frame_equal(imputer.uncertainty(reordered) > 0, reordered.isna())


def test_set_output_gives_the_columns_of_fit_under_their_own_names():
    frame = LABELS.assign(id=[f"A{row}" for row in range(30)])
    with pytest.warns(cmjax.CmjaxWarning, match="identifier"):
        imputer = Imputer(**TINY).fit(frame)
    filled, wider = imputer.transform(frame), frame.assign(note="x").iloc[:, ::-1]
    assert list(imputer.transform(wider).columns) == list(wider.columns)
    with (
        sklearn.config_context(transform_output="pandas"),
        pytest.warns(cmjax.CmjaxWarning, match="left out.*note"),
    ):
        assert_frame_equal(imputer.transform(wider), filled)

    imputer.set_output(transform="pandas")
    assert_frame_equal(imputer.transform(LABELS), filled.assign(id=np.nan))
    assert_frame_equal(
        imputer.transform(frame.rename(columns={"pet": "PET"}).iloc[:, ::-1]), filled
    )
    assert_frame_equal(imputer.transform(frame.set_axis(range(3), axis=1)), filled)


def shoppers():
    n = np.arange(90)

    def with_gaps(values, dtype):
        return pl.Series([None if row % 9 == 4 else v for row, v in enumerate(values)], dtype=dtype)

    levels = [["low", "mid", "high"][row % 3] for row in n]
    return pl.DataFrame(
        {
            "name": people.names(90, np.random.default_rng(0)),
            "level": with_gaps(levels, pl.Enum(["low", "mid", "secret", "high"])),
            "town": with_gaps([["Graz", "Linz"][row % 2] for row in n], pl.Categorical),
            "visits": with_gaps((n * 7 % 53).tolist(), pl.UInt8),
            "weight": with_gaps((n * 11 % 89 / 4).tolist(), pl.Float32),
            "paid": with_gaps((n % 5 > 1).tolist(), pl.Boolean),
            "price": with_gaps([Decimal(int(v)) / 4 for v in n * 13 % 97], pl.Decimal(6, 2)),
            "day": with_gaps([dt.date(2024, 1, 1) + dt.timedelta(int(v)) for v in n], pl.Date),
            "tags": [[int(v)] for v in n],
        }
    )


def as_polars(frame):
    return pl.from_arrow(frame) if isinstance(frame, pa.Table) else frame.lazy().collect()


def schema_of(frame):
    return frame.schema if isinstance(frame, pa.Table) else frame.collect_schema()


OTHER_FRAMES = pytest.mark.parametrize(
    "kind", [pl.DataFrame.clone, pl.DataFrame.lazy, pl.DataFrame.to_arrow]
)
QUIET = pytest.mark.filterwarnings("ignore::cmjax.errors.CmjaxWarning")


@QUIET
@OTHER_FRAMES
def test_another_librarys_frame_is_filled_in_its_own_kind_and_types(kind):
    real = shoppers()
    imputer = Imputer(components=2).fit(frame := kind(real))
    assert list(imputer.feature_names_in_) == real.columns
    for filled in (imputer.transform(kind(real[:, ::-1])), *imputer.draw(frame, 1)):
        assert (type(filled), schema_of(filled)) == (type(frame), schema_of(frame))
        filled = as_polars(filled)
        assert filled.null_count().sum_horizontal().item() == 0
        assert filled.filter(real["day"].is_not_null()).equals(real.drop_nulls())
    doubts = as_polars(imputer.uncertainty(frame))
    assert (doubts["weight"] > 0).equals(real["weight"].is_null())


@QUIET
@pytest.mark.parametrize(
    "kind", [pl.DataFrame.clone, pl.DataFrame.to_arrow, pl.DataFrame.to_pandas]
)
def test_set_output_keeps_the_types(kind):
    imputer = Imputer(components=2).fit(frame := kind(shoppers()))
    in_polars = imputer.set_output(transform="polars").transform(frame)
    assert pl.Object not in in_polars.dtypes
    assert in_polars.schema == shoppers().schema or kind is not pl.DataFrame.clone
    in_pandas = imputer.set_output(transform="pandas").transform(frame)
    assert (in_pandas.weight.dtype, in_pandas.level.cat.ordered) == (np.float32, True)


@QUIET
def test_set_output_gives_an_array_of_objects_types():
    rows = LABELS.assign(x=np.arange(30) / 2).to_numpy()
    filled = Imputer(components=2).set_output(transform="polars").fit_transform(rows)
    assert filled.schema == {"x0": pl.String, "x1": pl.String, "x2": pl.Float64}


@QUIET
@OTHER_FRAMES
def test_samples_and_suspects_come_in_the_library_of_the_data(kind):
    frame = kind(shoppers().select("town", "visits", "day"))
    drawn = DensityEstimator(**TINY).fit(frame).sample(5)
    assert (type(drawn), schema_of(drawn)) == (type(frame), schema_of(frame))
    found = OutlierDetector(components=2).fit(frame).explain(frame)
    assert type(found) is type(frame)
    assert set(as_polars(found)["suspect_column"]) <= {"town", "visits", "day", None}


@QUIET
@OTHER_FRAMES
def test_another_librarys_frame_is_synthesized_through_the_gate(kind):
    real = shoppers()
    fitted = Synthesizer(epochs=1, points=16).fit(frame := kind(real))
    made = fitted.sample(200, given=["level>=mid", "visits<30"], random_state=0)
    assert type(made) is type(frame)
    assert "secret" not in repr((made, schema_of(made)))
    if isinstance(made, pa.Table):
        assert made.schema == frame.schema
    else:
        assert schema_of(made) == {**real.schema, "level": pl.Enum(["low", "mid", "high"])}
    made = as_polars(made)
    assert set(made["level"]) == {"mid", "high"}
    assert made["visits"].max() < 30
    assert not set(made["name"]) & set(real["name"])


@pytest.mark.parametrize(
    ("order", "text", "met"),
    [
        (["low", "mid", "high"], ">=mid", {"mid", "high"}),
        (["low", "mid", "high"], "<mid", {"low"}),
        ([3, 2, 1], ">2", {"1"}),
        ([1, 2, 3], ">1.5", {"2", "3"}),
    ],
)
def test_an_ordered_categorical_takes_bounds(order, text, met):
    frame = pd.DataFrame({"level": pd.Categorical(order * 5, order, ordered=True)})
    schema = cmjax.Schema.from_json(cmjax.load_dataset(frame).schema.to_json())
    holds = parse_conditions(schema, [f"level{text}"])["level"].holds(np.arange(3.0))
    assert set(np.array(schema.columns[0].labels)[holds]) == met
