"""No flag is ignored in silence: each changes what its command does, or gets a message."""

import shutil
from contextlib import chdir
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cmjax
from cmjax.front.cli import COMMANDS, app, main
from cmjax.storage.arrays import checksum
from cmjax.storage.folder import read_manifest
from cmjax.tables.privacy import fitting
from cmjax.training import committee
from cmjax.training.config import TrainConfig
from cmjax.workflow import compiling, training

# For each flag, a value other than its default. A new flag must be added here.
VALUES = {
    "--add-rule": "size<=count",
    "--also-missing": "cat 7",
    "--anneal": "0.25",
    "--batch-size": "7",
    "--between": "1 2",
    "--categorical": "count",
    "--columns": "pet",
    "--continuous": "count",
    "--coordinator": "nowhere",
    "--data-dir": ".",
    "--decimal": "comma",
    "--decoder": "mlp",
    "--delta": "1e-6",
    "--domain": "domain.toml",
    "--draws": "3",
    "--drop-rule": "pet",
    "--encoding": "utf-16",
    "--entity": "pet",
    "--epochs": "3",
    "--epsilon": "1",
    "--exclude": "size",
    "--family": "poisson",
    "--fill": "most-probable",
    "--formula": "size~count",
    "--fresh-latents": "",
    "--given": "pet=cat",
    "--header": "no",
    "--hide": "0.5",
    "--integer": "size",
    "--json": "",
    "--keep-blank-rows": "",
    "--keep-rare": "",
    "--key": "a.b=c.d",
    "--public": "a",
    "--scale": "2",
    "--latent-dim": "3",
    "--leaf": "normal",
    "--learning-rate": "0.5",
    "--max-gap": "2",
    "--means": "",
    "--metadata": "metadata.toml",
    "--method": "vae",
    "--missing": "- dog 7",
    "--model": "absent",
    "--optimize": "",
    "--out": "other.csv",
    "--overwrite": "",
    "--patience": "7",
    "--plan": "",
    "--plot": "plot.png",
    "--points": "4",
    "--pool": "",
    "--pool-rare": "",
    "--preset": "paper",
    "--prior": "uniform",
    "--process-index": "1",
    "--processes": "2",
    "--prune": "2",
    "--rank": "2",
    "--refresh": "5",
    "--region": "top",
    "--report": "report.html",
    "--resume": "",
    "--rows": "3",
    "--rule": "monte-carlo",
    "--save-model": "run",
    "--seed": "1",
    "--separator": ";",
    "--sheet": "Other",
    "--shifts": "2",
    "--show": "absent",
    "--skip-inapplicable": "",
    "--skip-rows": "2",
    "--split": "valid",
    "--structure": "chow-liu",
    "--target": "pet",
    "--time": "rows",
    "--top": "2",
    "--top-k": "2",
    "--valid": "rows.parquet",
    "--verbose": "",
    "--width": "2",
}
READING = {f"--{field.name.replace('_', '-')}" for field in fields(cmjax.ReadOptions)}
FITTING = READING | {f"--{field.name.replace('_', '-')}" for field in fields(TrainConfig)}
NOT_RANDOM = {"--seed"}
NO_OUTPUT = {"--overwrite"}

# A command, and the flags that are tried on it: all but those in a set, or only those in a list.
CASES = {
    "train rows.csv --out out": set(),
    "train rows.parquet --out out": [*READING - {"--decimal"}],
    "train digits --out out": ["--encoding", "--separator", "--header", "--skip-rows", "--sheet"],
    "compile run --out out": set(),
    "compile circuit --out out": set(),
    "compile run --out out --optimize rows.csv": [*READING, "--epochs"],
    "evaluate run rows.csv": NO_OUTPUT,
    "evaluate circuit rows.csv --plot out.png": NOT_RANDOM,
    "score circuit rows.csv --out out.csv": set(),
    "score run rows.xlsx": ["--points", "--encoding", "--separator", "--sheet", "--exclude"],
    "impute rows.csv --out out.csv --verbose": [*FITTING, "--model"],
    "impute rows.csv --out out.csv --model circuit": NOT_RANDOM,
    "impute rows.csv --out out.csv --model circuit --draws 2": ["--fill", "--seed"],
    "outliers rows.csv --out out.csv --verbose": [*FITTING, "--model"],
    "outliers rows.csv --out out.csv --model circuit": NOT_RANDOM,
    "sample run --rows 9 --out out.csv": set(),
    "sample run --rows 9 --out out.csv --fresh-latents": ["--points", "--given", "--seed"],
    "synthesize rows.csv --out out.csv --verbose": [
        *FITTING,
        "--model",
        "--keep-rare",
        "--pool-rare",
    ],
    "synthesize rows.csv --out out.csv --model circuit": set(),
    "synthesize rows.csv --plan": [
        *FITTING - READING,
        "--out",
        "--rows",
        "--report",
        "--save-model",
    ],
    "describe rows.csv --out out.toml": set(),
    "compare rows.csv rows.parquet": set(),
    "query run --target size": set(),
    "probability run --given pet=dog": set(),
    "inpaint pixels pixels.npy --out out.png": set(),
    "info run": set(),
}


def flags_of(command):
    arguments = app[command].assemble_argument_collection()
    return {each.name for each in arguments if not each.children and each.index is None}


def tried_on(case):
    chosen = CASES[case]
    return sorted(chosen if isinstance(chosen, list) else flags_of(case.split()[0]) - chosen)


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    random = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "pet": [*random.choice(["cat", "dog", None], 58), "eel", "eel"],
            "size": np.where(np.arange(60) % 7, random.lognormal(size=60).round(2), np.nan),
            "count": random.integers(0, 40, 60),
        }
    )
    with chdir(tmp_path_factory.mktemp("flags")):
        Path("rows.csv").write_text(rows.to_csv(index=False).replace("\neel", "\n,,\neel", 1))
        Path("metadata.toml").write_text('[columns.size]\nkind = "excluded"\n')
        rows.to_parquet("rows.parquet")
        rows.to_excel("rows.xlsx", index=False)
        np.save("pixels.npy", random.choice(np.uint8([7, 90, 200]), (20, 2, 2)))
        small = {"epochs": 1, "points": 8, "latent_dim": 2, "structure": "factorized"}
        for name, source in {"pixels": "pixels.npy", "run": "rows.parquet"}.items():
            run = cmjax.train(source, **small)
            cmjax.save(name, replace(run, config=run.config | {"circuit_points": 8}))
        cmjax.save("circuit", cmjax.compile(run, points=8), schema=run.schema)
        return Path.cwd()


@pytest.fixture
def without_fitting(monkeypatch):
    """Each way of fitting only reports what it was given. test_training_flags.py goes on."""

    def report(*arguments, **options):
        folders = sorted(path.name for path in Path().iterdir())
        raise cmjax.CmjaxError(f"Fitting {[*map(described, arguments), options, folders]}")

    def described(given):
        if isinstance(given, np.ndarray):
            return checksum(given)
        if hasattr(given, "recipe"):
            return given.recipe, given.info, described(given.train), described(given.valid)
        return given if isinstance(given, int | committee.Settings) else None

    monkeypatch.setattr(training, "build_structure", report)
    monkeypatch.setattr(committee, "fit_committee", report)
    monkeypatch.setattr(fitting, "_fit", report)
    monkeypatch.setattr(compiling, "optimize_latents", report)


def outcome(words, inputs, capsys, *, output_exists):
    """All that a user can see of a command."""
    with chdir(shutil.copytree(inputs, inputs / "scratch")):
        if output_exists:
            shutil.copytree("run", "out")
            Path("out.csv").touch()
            Path("out.png").touch()
            Path("out.toml").touch()
        status = main(words)
        written = {
            path.name: read_manifest(path)["arrays"]["entries"]
            if path.is_dir()
            else path.read_bytes()
            for path in Path().iterdir()
            if not (inputs / path).exists()
        }
    shutil.rmtree(inputs / "scratch")
    return status, capsys.readouterr(), written


@pytest.mark.usefixtures("without_fitting")
@pytest.mark.parametrize("case", CASES)
def test_each_flag_has_an_effect_or_a_message(case, inputs, capsys):
    words, ignored = case.split(), []
    capsys.readouterr()
    usual = {
        exists: outcome(words, inputs, capsys, output_exists=exists) for exists in (False, True)
    }
    assert outcome(words, inputs, capsys, output_exists=False) == usual[False]
    assert usual[False][0] == 0 or "error: Fitting" in usual[False][1].err
    for flag in tried_on(case):
        exists, place = flag in ("--overwrite", "--resume"), [*words, flag].index(flag)
        changed = [*words[:place], *words[place + 2 :], flag, *VALUES[flag].split()]
        if outcome(changed, inputs, capsys, output_exists=exists) == usual[exists]:
            ignored.append(flag)
    assert ignored == []


@pytest.mark.parametrize("command", [function.__name__ for function in COMMANDS])
def test_every_flag_is_tried(command):
    tried = {flag for case in CASES if case.split()[0] == command for flag in tried_on(case)}
    assert tried == flags_of(command)


@pytest.mark.usefixtures("without_fitting")
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method vae --top-k 2", "--top-k has no effect with --method vae"),
        (
            "--method mixture-adam --latent-dim 3 --decoder mlp",
            "--decoder and --latent-dim have no",
        ),
        ("--method mixture-em --learning-rate 0.1", "--learning-rate has no effect"),
        ("--rank 2", "--rank has no effect without columns of numbers"),
    ],
)
def test_an_option_that_the_model_has_no_use_for_is_named(cli, tmp_path, options, message):
    assert message in cli("train", "digits", "--out", tmp_path, *options.split(), status=1).err


@pytest.mark.parametrize(
    "words", ["--missing -", "--missing x - --", "--also-missing -x --missing -"]
)
def test_a_value_may_start_with_a_dash(cli, tmp_path, words):
    (tmp_path / "a.csv").write_text("mark,x\n" + "-,1.5\nNA,2.5\nb,3.5\n" * 9)
    plan = cli("synthesize", tmp_path / "a.csv", *words.split(), "--plan").out
    assert "real labels: 'NA', 'b'\n" in plan
