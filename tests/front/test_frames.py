"""The estimators' arguments, and the names of the columns that go in and come out."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
import sklearn
from pandas.testing import assert_frame_equal, assert_index_equal

import cmjax
from cmjax import DensityEstimator, Imputer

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
