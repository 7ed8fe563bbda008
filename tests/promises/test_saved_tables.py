"""What format 4 saved for tables with entities gives its scores, and still draws those tables."""

import json

import numpy as np
import pandas as pd
import pytest

import cmjax
from examples.poisson_leaves import Counts
from tests.promises import saved, saved_tables

VERSION = saved.ROOT / "format-4"


def recorded(name):
    return json.loads((VERSION / f"{name}.json").read_text("utf-8"))


@pytest.mark.parametrize("name", saved_tables.RUNS)
def test_a_run_of_synthesize_gives_its_recorded_scores(name):
    circuit, expected = saved_tables.circuit_of(VERSION / name), recorded("synthesis")[name]
    found = cmjax.log_likelihood(circuit, np.float32(expected["rows"]))
    np.testing.assert_allclose(found, expected["scores"], rtol=1e-4)


def test_other_kinds_give_their_recorded_scores():
    extended = cmjax.load(VERSION / "extended", component=Counts(5), decoder=saved.Decoder)
    found = saved.scores(VERSION, "vae", extended, extended.schema)
    np.testing.assert_allclose(found, recorded("extended"), rtol=1e-4)
    private = cmjax.load(VERSION / "private")
    found = saved.scores(VERSION, "smooth-tree-learned-prior", private, private.schema)
    np.testing.assert_allclose(found, recorded("private"), rtol=1e-4)


def draw_again(cli, source, out):
    flags = "--model", source.parent / "run", "--metadata", source.parent / "metadata.toml"
    assert "not fitted" not in " ".join(cli("synthesize", source, *flags, "--out", out).err.split())


def test_a_model_with_drifts_draws_small_steps(cli, tmp_path):
    draw_again(cli, VERSION / "drifts/visits.csv", tmp_path / "made.csv")
    made = pd.read_csv(tmp_path / "made.csv").groupby("patient_id")
    assert 0.3 < made.weight.diff().std() < 1
    assert made.month.agg(tuple).isin([(0, 1, 3, 6, 12)]).mean() > 0.8


def test_models_without_a_decoder_draw_related_tables(cli, tmp_path):
    assert isinstance(cmjax.load(VERSION / "related/run/table-1"), cmjax.Circuit)
    draw_again(cli, VERSION / "related/shop", tmp_path / "made")
    orders, customers = (pd.read_csv(tmp_path / f"made/{n}.csv") for n in ("orders", "customers"))
    assert orders.customer_id.isin(customers.customer_id).all()
    totals = orders.merge(customers).groupby("tier").total.median()
    assert totals.to_dict() == pytest.approx({"basic": 50, "gold": 200}, abs=10)
