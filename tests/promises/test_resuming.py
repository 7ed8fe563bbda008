"""A run of an earlier release goes on, although recipes and optimizer states have changed."""

import shutil
from dataclasses import dataclass

import jax
import numpy as np
import optax

import cmjax
from cmjax.core.fixed import is_fixed
from cmjax.front import training
from cmjax.storage import folder
from cmjax.training.recipes import Recipe, paper
from tests.promises import saved

VERSION = saved.ROOT / "format-1"


def test_a_new_field_and_a_new_preset_orphan_no_run(tmp_path, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Later(Recipe):
        novelty: float = 0.0

    monkeypatch.setattr(training, "Recipe", Later)
    monkeypatch.setattr(paper, "recipe", lambda layout: Later(novelty=1.0, l2=0.5))
    out = shutil.copytree(VERSION / saved.UNFINISHED / "unfinished", tmp_path / "run")
    run = saved.train(VERSION, saved.UNFINISHED, out=out, resume=True)
    assert (run.history[-1].epoch, run.config["novelty"], run.config["l2"]) == (3, 0.0, 1e-5)


def test_a_state_that_held_fixed_arrays_as_leaves_is_read(tmp_path):
    run = cmjax.load(VERSION / "normal-low-rank" / "run")
    state = cmjax.init_state(run.model, optax.adam(0.1))
    as_saved = jax.tree.map(np.asarray, state, is_leaf=is_fixed)
    assert len(jax.tree.leaves(as_saved)) == len(jax.tree.leaves(state)) + 4
    folder.write(tmp_path, run, as_saved)
    jax.tree.map(np.testing.assert_array_equal, folder.read_state(tmp_path, state), state)
