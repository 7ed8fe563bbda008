"""A `Dataset` that was read on its own scores as the same rows do in a DataFrame."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cmjax
from cmjax.workflow.recoding import dataset_rows
from cmjax.workflow.saving import as_run
from tests.promises.saved import ROOT


@pytest.fixture(scope="module")
def run():
    return cmjax.load(ROOT / "format-1/categorical-factorized/run")


@pytest.fixture(scope="module")
def frame(run):
    """Rows that lack each column's first label, so that all their own codes differ."""
    codes = np.random.default_rng(0).integers(1, run.model.structure.support, (40, 4))
    return run.schema.decode(codes).iloc[:, ::-1]


def own_dataset(frame, **reading):
    return cmjax.load_dataset(frame, valid=frame, reading=cmjax.ReadOptions(**reading))


def test_evaluating_and_optimizing_go_by_name_and_label(run, frame):
    dataset = own_dataset(frame)
    found = cmjax.evaluate(run, dataset, split="train", points=4)
    assert found == cmjax.evaluate(run, frame, points=4)
    rows = cmjax.load_rows(frame, run.schema)
    own, moved = (
        cmjax.compile(run, points=4, epochs=2, optimize=data)
        for data in (cmjax.Dataset(run.schema, rows, rows), dataset)
    )
    np.testing.assert_array_equal(moved.theta, own.theta)


def test_numbers_keep_their_meaning_under_another_origin_or_kind(run):
    first = pd.DataFrame({"time": 1.7e9 + np.arange(60) / 4, "count": np.arange(60) * 7 % 50})
    later = pd.DataFrame({"count": [3, 40, None] * 20, "time": first.time + 1e6})
    schema, dataset = own_dataset(first).schema, own_dataset(later, categorical=["count"])
    assert dataset.schema.columns[0].labels
    assert 0 < schema.columns[0].origin < dataset.schema.columns[1].origin
    # Rows outside the training split may be finer than the schema's decimals.
    dataset = replace(dataset, test=dataset.train + np.float32([0, 0.125]))
    found = dataset_rows(replace(run, schema=schema), dataset, "test")
    expected = np.c_[later.time + 0.125 - schema.columns[0].origin, later["count"].astype(float)]
    np.testing.assert_array_equal(found, expected)


def test_what_cannot_be_matched_is_refused(run, frame):
    name = frame.columns[0]
    for dataset, message in (
        (own_dataset(frame.assign(**{name: ["new", "other"] * 20})), "cannot take 'new'"),
        (own_dataset(frame.drop(columns=name)), "lacks 1 column"),
        (own_dataset(frame, exclude=[name]), "leaves out the model's column"),
    ):
        with pytest.raises(cmjax.CmjaxError, match=message):
            cmjax.evaluate(run, dataset, split="train")


def test_images_of_another_shape_are_refused(run):
    wide, tall = (cmjax.load_dataset(np.eye(30).reshape(30, *s)) for s in ((5, 6), (6, 5)))
    with pytest.raises(cmjax.CmjaxError, match=r"shape \(6, 5, 1\)"):
        dataset_rows(replace(run, schema=wide.schema), tall, "train")


def test_a_bare_model_takes_codes_unless_they_cannot_be_its_own(run, frame):
    rows = cmjax.load_rows(frame, run.schema)
    found = dataset_rows(as_run(run.model), cmjax.Dataset(run.schema, rows, rows), "train")
    np.testing.assert_array_equal(found, rows)
    with pytest.raises(cmjax.CmjaxError, match="Pass the run"):
        cmjax.evaluate(run.model, own_dataset(frame.iloc[:, ::-1]), split="train")
