import runpy
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


# Independent pixels score about -25, and guessing a species is right a third of the time.
@pytest.mark.parametrize(("name", "least"), [("custom_decoder", -21), ("fill_table", 0.8)])
def test_examples_run_and_learn(name, least, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    assert float(capsys.readouterr().out.split()[-1]) > least
