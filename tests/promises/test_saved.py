"""Runs and circuits saved by a release open, whole, in every later one."""

import json
import shutil

import numpy as np
import pytest

import cmjax
from cmjax.front.cli import main
from cmjax.storage import description, folder
from tests.promises import saved

VERSIONS = [saved.ROOT / f"format-{n}" for n in range(1, folder.FORMAT_VERSION + 1)]
CASES = sorted(path.parent for path in saved.ROOT.glob("*/*/expected.json"))


def expected_of(case):
    return json.loads((case / "expected.json").read_text("utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.parent.name}-{case.name}")
def test_a_saved_model_gives_its_recorded_scores(case):
    expected, run = expected_of(case), cmjax.load(case / "run")
    assert [list(epoch) for epoch in run.history[1:]] == expected["history"]
    assert run.config.items() >= expected["config"].items()
    for kind, model in {"run": run, "circuit": cmjax.load(case / "circuit")}.items():
        schema = cmjax.load_schema(case / kind)
        assert list(schema.names) == expected["names"]
        assert [list(column.labels) for column in schema.columns] == expected["labels"]
        found = saved.scores(case.parent, case.name, model, schema)
        np.testing.assert_allclose(found, expected[kind], rtol=1e-4)


@pytest.mark.parametrize("version", VERSIONS, ids=lambda version: version.name)
def test_a_saved_unfinished_run_resumes(version, tmp_path):
    case = version / saved.UNFINISHED
    out = shutil.copytree(case / "unfinished", tmp_path / "run")
    before = cmjax.load(out).history
    after = saved.train(version, saved.UNFINISHED, out=out, resume=True).history
    assert after[1:-1] == before[1:]
    # Other versions of NumPy and JAX may draw other batches, so this cannot be exact.
    assert after[-1].valid == pytest.approx(expected_of(case)["history"][-1][2], rel=0.01)


def test_the_command_line_reads_a_saved_circuit(capsys):
    version, name = VERSIONS[0], "normal-mixed-tree"
    assert (
        main(["score", str(version / name / "circuit"), str(saved.data_file(version, name))]) == 0
    )
    found = np.float64(capsys.readouterr().out.split())
    np.testing.assert_allclose(found[:4], expected_of(version / name)["circuit"][:4], rtol=1e-4)


def test_every_type_in_the_format_has_a_saved_model():
    manifests = "".join(path.read_text("utf-8") for path in VERSIONS[-1].rglob(folder.MANIFEST))
    assert [name for name in description.TYPES if f'"type": "{name}"' not in manifests] == []
