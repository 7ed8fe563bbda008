"""The main job on a table of bits: train, compile, evaluate and ask."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import special

import cmjax
from cmjax.front.cli import main
from cmjax.training.scoring import circuit_scores
from tests.core.graphs.test_graphs import noisy_chain

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    work = tmp_path_factory.mktemp("work")
    (work / "bits").mkdir()
    for seed, split in enumerate(("train", "valid", "test")):
        np.savetxt(work / f"bits/bits.{split}.data", noisy_chain(1000, seed=seed), "%d", ",")
    assert main(f"train {work}/bits --out {work}/run --points 32 --epochs 6".split()) == 0
    assert main(f"compile {work}/run --out {work}/circuit --points 64".split()) == 0
    return work


def evaluations(cli, *arguments):
    return list(map(json.loads, cli("evaluate", *arguments, "--json").out.splitlines()))


def test_the_score_is_near_the_entropy_and_the_circuit_agrees(cli, work):
    small, large = evaluations(
        cli, work / "run", work / "bits", "--points", 4, 64, "--plot", work / "p.png"
    )
    (compiled,) = evaluations(cli, work / "circuit", work / "bits")
    entropy = np.log(2) + 5 * (special.entr(0.15) + special.entr(0.85))
    assert large["log_likelihood"] == pytest.approx(-entropy, abs=3 * large["standard_error"])
    assert large["bits_per_dim"] == pytest.approx(-large["log_likelihood"] / 6 / np.log(2))
    assert (small["components"], large["components"], large["rows"]) == (4, 64, 1000)
    assert small["integration_error"] > large["integration_error"] > 0
    assert compiled["log_likelihood"] == pytest.approx(large["log_likelihood"], abs=1e-5)
    assert compiled["integration_error"] is None
    assert Image.open(work / "p.png").format == "PNG"


def test_a_run_has_its_metrics_and_describes_itself(cli, work):
    facts = json.loads(cli("info", work / "run", "--json").out)
    metrics = np.genfromtxt(work / "run/metrics.csv", delimiter=",", names=True)
    assert facts["valid_log_likelihood"] == pytest.approx(metrics["valid"].max(), abs=1e-4)
    assert (facts["kind"], facts["format_version"], facts["config"]["points"]) == ("run", 4, 32)
    assert Image.open(work / "run/learning-curve.png").format == "PNG"
    assert "tree over 6 Bernoulli variables" in cli("info", work / "circuit").out


@pytest.mark.parametrize("data", [[], ["bits/bits.valid.data"]])
def test_latent_optimization_gains_on_the_lattice(cli, work, tmp_path, data):
    cli(
        "compile",
        work / "run",
        "--out",
        tmp_path / "c",
        "--points",
        4,
        "--epochs",
        30,
        "--optimize",
        *(work / d for d in data),
    )
    (plain,) = evaluations(cli, work / "run", work / "bits", "--points", 4, "--split", "valid")
    (moved,) = evaluations(cli, tmp_path / "c", work / "bits", "--split", "valid")
    assert moved["log_likelihood"] > plain["log_likelihood"] + 1e-4


def test_pruning_leaves_a_normalized_circuit_of_so_many_of_the_components(cli, work, tmp_path):
    cli("compile", work / "run", "--out", tmp_path / "few", "--points", 64, "--prune", 4)
    few, whole = cmjax.load(tmp_path / "few"), cmjax.load(work / "circuit")
    assert few.components == 4
    assert {*map(tuple, few.theta.tolist())} < {*map(tuple, whole.theta.tolist())}
    assert np.exp(few.log_weights).sum() == pytest.approx(1)
    every_row = np.indices((2,) * 6).reshape(6, -1).T
    assert np.exp(circuit_scores(few, every_row)).sum() == pytest.approx(1)


def test_score_query_sample_and_impute_agree_with_the_library(cli, work, tmp_path):
    model, gappy = work / "circuit", tmp_path / "gappy.csv"
    gappy.write_text("1,0,1,0,1,0\n1,,1,,,\n")
    circuit, nan = cmjax.load(model), np.nan
    rows = np.array([[1, 0, 1, 0, 1, 0], [1, nan, 1, nan, nan, nan], [1, 1, 1, nan, nan, nan]])
    scores = np.asarray(cmjax.log_likelihood(circuit, rows))
    assert np.array(cli("score", model, gappy).out.split(), float) == pytest.approx(
        scores[:2], abs=1e-5
    )

    given, chance = ("--given", "0=1", "2=1"), float(np.exp(scores[2] - scores[1]))
    answer = json.loads(cli("query", model, "--target", 1, *given, "--json").out)
    assert answer == {
        "target": "1",
        "probabilities": pytest.approx({"0": 1 - chance, "1": chance}, abs=1e-5),
    }

    cli("sample", model, "--rows", 4000, "--out", tmp_path / "s.csv", *given)
    means = np.loadtxt(tmp_path / "s.csv", delimiter=",").mean(0)
    assert means[:3] == pytest.approx([1, chance, 1], abs=0.012)

    cli("impute", gappy, "--model", model, "--out", tmp_path / "filled.csv")
    assert (tmp_path / "filled.csv").read_text() == "1,0,1,0,1,0\n1,0,1,0,1,0\n"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train {t}/absent.csv --out {t}/out", "absent.csv"),
        ("train {t}/empty.csv --out {t}/out", "empty"),
        ("train {t}/ragged.data --out {t}/out", "line 3"),
        ("train {w}/bits --out {w}/run", "--overwrite"),
        ("train {w}/bits --out {w}/bits --overwrite", "not a cmjax model"),
        ("train {w}/bits --out {t}/empty.csv/out", "Cannot write"),
        ("train {w}/bits --out {t}/out --points 0", "--points must be"),
        ("train {w}/bits --out {t}/out --structure ring", "chow-liu"),
        ("train {w}/bits --out {t}/out --points 1000000000", "GB"),
        ("train {w}/bits --out {t}/out --rule gauss-hermite --latent-dim 16", "65,536"),
        ("train {w}/bits --out {t}/out --leaf normal", "8-bit images"),
        ("train {w}/bits --out {t}/out --processes 2", "--coordinator"),
        ("train {w}/bits --out {w}/run --resume --points 16 --epochs 6", "points was 32"),
        (
            "train {w}/bits/bits.test.data --out {w}/run --resume --points 32 --epochs 6",
            "data differs",
        ),
        ("compile {w}/run --out {t}/out --points 1000000000", "would fit"),
        ("compile {w}/circuit --out {t}/out --optimize", "needs a decoder"),
        ("evaluate {w}/bits {w}/bits", "not a cmjax model"),
        ("evaluate {w}/run {w}/bits --points 1000000000", "GB"),
        ("evaluate {w}/circuit {w}/bits --points 8", "64 components"),
        ("evaluate {w}/circuit {t}/narrow.data", "2 columns"),
        ("evaluate {w}/circuit {t}/seven.data", "row 2"),
        ("query {w}/circuit --target 9", "'5'"),
        ("query {w}/circuit --target 0 --given 1=yes", "'0', '1'"),
        ("query {w}/circuit --target 0 --given 1", "COLUMN=VALUE"),
        ("sample {w}/circuit --rows 1 --out {t}/empty.csv", "--overwrite"),
        ("sample {w}/circuit --rows 1 --out {t}/out.png", "model of images"),
    ],
)
def test_a_mistake_gets_one_clear_message_and_leaves_nothing(cli, work, tmp_path, command, message):
    files = {"empty.csv": "", "ragged.data": "0,1\n1,0\n1\n", "narrow.data": "0,1\n"}
    for name, text in (files | {"seven.data": "0,0,0,0,0,0\n0,0,7,0,0,0\n"}).items():
        (tmp_path / name).write_text(text)
    result = cli(*command.format(w=work, t=tmp_path).split(), status=2 if "ring" in command else 1)
    assert message in result.err
    assert not result.out
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize("door", ["train", "compile", "evaluate"])
def test_the_scripts_give_help_without_loading_jax(door):
    command = [sys.executable, "-X", "importtime", ROOT / f"{door}.py", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"cmjax {door}" in result.stdout
    assert not {"jax", "pandas"} & {
        line.split("|")[-1].strip() for line in result.stderr.splitlines()
    }


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs/api.md").read_text()
    for name in cmjax.__all__:
        assert getattr(cmjax, name).__doc__
        assert f"`{name}" in manual


def test_lines_reach_a_shared_log_whole_and_in_order(work, monkeypatch):
    writes = []

    class Log(io.BytesIO):
        def write(self, content):
            writes.append(bytes(content).decode())
            return len(content)

    # As Python sets them up for a pipe.
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(Log()))
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(Log(), write_through=True))
    for _ in range(2):
        assert (
            main(f"train {work}/bits --out {work}/run --resume --points 32 --epochs 6".split()) == 0
        )
    assert [text[:5] for text in writes if text] == ["Data:", "Saved"] * 2
    assert all(text.endswith("\n") for text in writes if text)
