"""A saved private run gives its recorded scores, and still draws entities and gaps."""

import json

import numpy as np
import pandas as pd

import cmjax
from cmjax.front.cli import main
from tests.promises import saved

VERSION = saved.ROOT / "format-3"


def test_it_gives_its_recorded_scores():
    run = cmjax.load(VERSION / "private")
    found = saved.scores(VERSION, "smooth-tree-learned-prior", cmjax.compile(run), run.schema)
    expected = json.loads((VERSION / "private.json").read_text("utf-8"))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_it_draws_under_its_guarantee(tmp_path, capsys):
    real, out = VERSION / "data" / "customers.csv", tmp_path / "made.csv"
    arguments = real, "--model", VERSION / "private", "--out", out
    assert main(["synthesize", *map(str, arguments)]) == 0
    assert "epsilon 30" in capsys.readouterr().err
    made = pd.read_csv(out)
    assert made.customer.value_counts().median() == 2
    assert (made.rate.isna() == (made.paid == "now")).mean() > 0.9
