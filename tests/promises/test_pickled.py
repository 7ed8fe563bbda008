"""Estimators that format 2's release pickled still load, although their modules have moved."""

import json
import pickle
from importlib import import_module

import joblib
import numpy as np
import pandas as pd
import pytest

from cmjax.moved import MOVED
from cmjax.storage.description import TYPES
from tests.promises import saved

VERSION = saved.ROOT / "format-2"


@pytest.mark.skipif(pd.__version__ < "3", reason="the pickle holds objects of pandas 3")
def test_pickled_estimators_give_their_recorded_answers():
    estimators = joblib.load(VERSION / "pickled" / "estimators.joblib")
    expected = json.loads((VERSION / "pickled" / "answers.json").read_text("utf-8"))
    rows = pd.read_csv(VERSION / "data" / "orders.csv")[:4].mask(np.eye(4, dtype=bool))
    filled = estimators["imputer"].transform(rows)
    pd.testing.assert_frame_equal(filled, pd.DataFrame(expected["filled"]), rtol=1e-3)
    for name in ("detector", "density"):
        assert estimators[name].score_samples(rows) == pytest.approx(expected[name], abs=1e-3)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("core.graph", "Graph"),
        ("core.parts.bernoulli", "Bernoulli"),
        ("core.parts.binned", "Binned"),
        ("core.parts.categorical", "Categorical"),
        ("core.parts.full_normal", "FullNormal"),
        ("core.parts.linear_pixels", "LinearPixels"),
        ("core.parts.mixed_tree", "MixedTree"),
        ("core.parts.normal", "Normal"),
        ("core.parts.normal_pixels", "NormalPixels"),
        ("core.parts.paletted", "Paletted"),
        ("core.parts.smooth_tree", "SmoothTree"),
    ],
)
def test_each_part_is_found_where_a_pickle_names_it(module, name):
    assert pickle.loads(f"ccmjax.{module}\n{name}\n.".encode()) in TYPES.values()


def test_an_old_name_is_the_same_module_as_the_new_one():
    assert all(import_module(old) is import_module(new) for old, new in MOVED.items())
