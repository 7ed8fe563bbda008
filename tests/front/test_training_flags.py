"""Each option of training changes what training computes. test_flags.py stops before that."""

from collections import defaultdict
from concurrent.futures import Future
from dataclasses import fields
from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest

from cmjax.front.cli import main
from cmjax.storage.arrays import checksum
from cmjax.training import assembly, descent, drawing
from cmjax.training.config import TrainConfig
from cmjax.workflow import reports
from cmjax.workflow.fitting import fit_for_filling, fit_for_outliers
from tests.core.graphs.test_graphs import noisy_chain

USUAL = {"--points": "8", "--latent-dim": "2", "--epochs": "4", "--patience": "9"}
# A table with any further flags, the flag that is tried, and what must change with it.
CASES = [
    ("bits", "--preset paper", {"step", "weights"}),
    ("bits", "--method vae", {"step", "weights"}),
    ("bits", "--structure factorized", {"step", "weights"}),
    ("bits --width 1", "--width 2", {"step", "weights"}),
    ("bits", "--decoder mlp", {"step", "weights"}),
    ("bits", "--latent-dim 3", {"step", "weights"}),
    ("bits", "--prior uniform", {"step"}),
    ("bits", "--rule monte-carlo", {"step"}),
    ("bits", "--points 4", {"step"}),
    ("bits", "--top-k 2", {"step"}),
    ("bits", "--batch-size 7", {"step", "rows"}),
    ("bits", "--learning-rate 0.5", {"step"}),
    ("bits", "--epochs 3", {"rates"}),
    ("bits", "--patience 1", {"rates"}),
    ("bits", "--anneal 0.9", {"rates"}),
    ("bits", "--hide 0.5", {"rows"}),
    ("bits", "--seed 1", {"weights", "rows", "seeds"}),
    ("numbers --rank 1", "--rank 2", {"step", "weights"}),
    ("pixels --leaf categorical", "--leaf normal", {"step", "weights"}),
    # The default model of a table takes its points from a program of their own.
    ("numbers", "--points 4", {"drawing"}),
    ("numbers", "--rule monte-carlo", {"drawing"}),
    ("numbers", "--refresh 2", {"drawing", "counts"}),
]


def numbers(rows):
    return np.random.default_rng(0).normal(size=(rows, 3)).cumsum(1).round(2)


def digest(arrays):
    return [checksum(np.asarray(leaf)) for leaf in jax.tree.leaves(arrays)]


class Traced:
    """Stands in for a jitted function. It notes the program, which is never compiled."""

    def __init__(self, jitted, note):
        self.jitted, self.note = jitted._plain, note

    def __call__(self, *arguments):
        lowered = self.jitted.lower(*arguments)
        self.note(lowered.as_text(), *arguments)
        return jax.tree.map(lambda own: np.zeros(own.shape, own.dtype), lowered.out_info)

    def compile_ahead(self, *arguments):
        done = Future()
        done.set_result(None)
        return done


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    """All that `cmjax train` hands to the device. Its validation score never gains."""
    folder, on_one = tmp_path_factory.mktemp("training"), descent._on_one
    pixels = np.random.default_rng(0).integers(0, 256, (60, 2, 1), np.uint8)
    tables = {"bits": noisy_chain(200, lags=(1, 2)), "numbers": numbers(60), "pixels": pixels}
    for name, x in tables.items():
        np.save(folder / f"{name}.npy", x)

    @cache
    def run(words):
        (table, *flags), found = words.split(), defaultdict(list)

        def note_step(program, objective, state, seed, batches, count, rate, decays):
            found["step"] = program, digest(decays)
            found.setdefault("weights", digest(state.params))
            found["rows"].append(digest(batches))
            for name, value in {"seeds": seed, "counts": count, "rates": rate}.items():
                found[name].append(value.item())

        def note_drawing(program, *_):
            found["drawing"] = program

        # With rows of its own for validation, the seed cannot act through the split.
        data, options = f"{folder}/{table}.npy", USUAL | dict(zip(*[iter(flags)] * 2, strict=True))
        files = data, "--valid", data, "--out", f"{folder}/run", "--overwrite"
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(descent, "_on_one", lambda own: Traced(on_one(own), note_step))
            patch.setattr(drawing, "_annotated", Traced(drawing._annotated, note_drawing))
            patch.setattr(assembly, "model_scores", lambda *_, **__: np.zeros(1))
            patch.setattr(reports, "write_metrics", lambda *_: None)  # Its chart is slow to draw.
            assert main(["train", *files, *map("=".join, options.items())]) == 0
        return dict(found)

    return run


@pytest.mark.parametrize(("base", "flag", "changes"), CASES, ids=[f"{a} {b}" for a, b, _ in CASES])
def test_a_flag_changes_what_training_computes(computed, base, flag, changes):
    usual, found = computed(base), computed(f"{base} {flag}")
    assert changes <= {name for name in usual if found[name] != usual[name]}


@pytest.mark.parametrize("base", ["bits", "numbers"])
def test_a_flag_at_its_default_changes_nothing(computed, base):
    assert computed(f"{base} --seed 0") == computed(base)


def test_every_option_is_tried():
    tried = {flag.split()[0] for _, flag, _ in CASES}
    assert tried == {f"--{field.name.replace('_', '-')}" for field in fields(TrainConfig)}


@pytest.mark.parametrize("fit", [fit_for_filling, fit_for_outliers])
def test_each_option_of_a_committee_changes_its_circuit(fit):
    def theta(**options):
        fitted = fit(pd.DataFrame(numbers(60)), 6, **{"points": 3, "epochs": 2} | options)
        assert fitted.members
        return digest(fitted.circuit.theta)

    assert theta() == theta()
    for option in ({"points": 2}, {"epochs": 3}, {"seed": 1}):
        assert theta(**option) != theta(), option
