"""A model of later rows that format 3 saved, before there were drifts, still draws the histories.

It was fitted to `visits.csv`: 60 made-up patients, whose weight moves by half a kilo a visit.
"""

import pandas as pd

from tests.promises import saved

FOLDER = saved.ROOT / "format-3" / "histories"


def test_it_draws_its_own_steps(cli, tmp_path):
    out = tmp_path / "made.csv"
    said = cli("synthesize", FOLDER / "visits.csv", "--model", FOLDER / "run", "--out", out).err
    assert "not fitted to these entities" not in " ".join(said.split())
    made = pd.read_csv(out).groupby("patient_id")
    assert made.weight.diff().std() < 1
    assert made.month.agg(tuple).isin([(0, 1, 3, 6, 12)]).mean() > 0.8
