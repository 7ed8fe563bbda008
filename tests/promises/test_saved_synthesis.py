"""What `synthesize` and `Synthesizer` kept before they knew entities still draws, through the gate.

Both were fitted to `visits.csv`: 40 made-up patients with six rows each, of whom one has kuru.
"""

import joblib
import pandas as pd
import pytest

from cmjax.errors import CmjaxWarning
from cmjax.front.cli import main
from tests.promises import saved

FOLDER = saved.ROOT / "format-2" / "synthesized"
REAL = pd.read_csv(FOLDER / "visits.csv")


def assert_shows_nobody(made):
    assert made.dtypes.to_dict() == REAL.dtypes.to_dict()
    assert not made.Nummer.isin(REAL.Nummer).any()
    assert set(made.Diagnose) == set(REAL.Diagnose) - {"kuru"}
    assert made.merge(REAL, on=["Geburt", "Einkommen"]).empty
    assert made.Einkommen.isin(REAL.Einkommen).mean() < 0.05
    assert (made.groupby("Nummer").Geburt.nunique() == 1).all()


def test_a_saved_model_draws_with_a_warning(tmp_path, capsys):
    out = tmp_path / "made.csv"
    arguments = FOLDER / "visits.csv", "--model", FOLDER / "run", "--out", out, "--rows", 1200
    assert main(["synthesize", *map(str, arguments)]) == 0
    said = " ".join(capsys.readouterr().err.split())
    assert "now withheld: the values of 'Nummer'; rare labels of 'Diagnose'" in said
    assert_shows_nobody(pd.read_csv(out))


@pytest.mark.skipif(pd.__version__ < "3", reason="the pickle holds objects of pandas 3")
def test_a_pickled_synthesizer_draws_with_a_warning():
    with pytest.warns(CmjaxWarning) as said:
        synthesizer = joblib.load(FOLDER / "synthesizer.joblib")
    assert any("now withheld" in str(each.message) for each in said)
    assert_shows_nobody(synthesizer.sample(1200, random_state=0))
