"""What a new user of the Python API is likely to get wrong."""

import jax
import numpy as np
import pandas as pd
import pytest

import cmjax
from tests.promises.saved import ROOT

FOLDER = ROOT / "format-1/bernoulli-factorized/run"
KEY = jax.random.key(0)
# Each query, and its arguments after the circuit and the rows.
QUERIES = {
    cmjax.log_likelihood: (),
    cmjax.conditional_log_likelihood: (np.zeros(5),),
    cmjax.component_posterior: (),
    cmjax.embed: (),
    cmjax.posterior: (),
    cmjax.quantiles: (np.array([0.5]),),
    cmjax.interval_probability: (0, 1),
    cmjax.most_probable: (),
    cmjax.sample_conditional: (KEY,),
}


@pytest.fixture(scope="module")
def run():
    return cmjax.load(FOLDER)


@pytest.mark.parametrize("query", QUERIES)
def test_a_query_says_to_compile_a_run_and_to_encode_a_frame(run, query):
    x = np.zeros((2, 5))
    for uncompiled in (run, run.model):
        with pytest.raises(cmjax.CmjaxError, match=r"cmjax\.compile"):
            query(uncompiled, x, *QUERIES[query])
    with pytest.raises(cmjax.CmjaxError, match="load_rows"):
        query(cmjax.compile(run, points=4), pd.DataFrame(x), *QUERIES[query])


def test_sampling_says_to_compile_a_run(run):
    with pytest.raises(cmjax.CmjaxError, match=r"cmjax\.compile"):
        cmjax.sample(run, KEY, 3)


def test_a_path_in_place_of_a_model_says_to_load_it():
    with pytest.raises(cmjax.CmjaxError, match=r"cmjax\.load"):
        cmjax.compile(FOLDER)


def test_a_frame_is_encoded_by_name_and_label():
    schema = cmjax.load_schema(ROOT / "format-1/categorical-factorized/run")
    frame = pd.DataFrame([["mid", "=low", None, "häufig"]], columns=schema.names)
    found = cmjax.load_rows(frame.iloc[:, ::-1], schema)
    np.testing.assert_array_equal(found, [[2, 0, np.nan, 1]])
