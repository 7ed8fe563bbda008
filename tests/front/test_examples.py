"""The examples and the README's code, run as a reader would."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cmjax.training.loop import Stopping

pytestmark = pytest.mark.usefixtures("optimized")
ROOT = Path(__file__).parents[2]
README = (ROOT / "README.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def short_training(monkeypatch):
    """Two epochs show that commands work and agree as well as a whole run does."""
    rate = Stopping.rate
    monkeypatch.setattr(Stopping, "rate", lambda self, past: rate(self, past) * (len(past) < 3))


# Independent pixels score about -25, guessing a species is right a third of the time, and each
# pixel's own mean explains nothing.
@pytest.mark.parametrize(
    ("name", "least"), [("custom_decoder", -21), ("fill_table", 0.8), ("inpaint", 0.2)]
)
def test_examples_run_and_learn(name, least, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert float(capsys.readouterr().out.split()[-1]) > least


@pytest.mark.usefixtures("short_training")
def test_the_readme_commands_and_python_agree(cli, capsys, animals):
    animals.mask(np.eye(*animals.shape, dtype=bool)).to_csv("survey.csv", index=False)
    commands = re.findall(r"^cmjax (.*)", README, re.MULTILINE)
    printed = "".join(cli(*shlex.split(command, comments=True)).out for command in commands)
    assert pd.read_csv("filled.csv").notna().all(axis=None)

    (program,) = re.findall(r"```python\n(.*?)```", README, re.DOTALL)
    exec(program, {})
    (evaluated,) = re.findall(r"rows: log-likelihood (\S+)", printed)
    assert float(capsys.readouterr().out.split()[0]) == pytest.approx(float(evaluated), abs=1e-3)
