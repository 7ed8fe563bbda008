"""Format 2 left a checkpoint unmerged if its path had brackets. Such a run opens too."""

import itertools

import numpy as np
import pytest

import cmjax
from tests.promises import saved


def test_a_run_that_was_saved_under_brackets_opens():
    circuit = cmjax.compile(cmjax.load(saved.ROOT / "format-2" / "unmerged"), points=8)
    rows = np.array(list(itertools.product([0, 1], repeat=4)))
    assert np.exp(cmjax.log_likelihood(circuit, rows)).sum() == pytest.approx(1, abs=1e-5)
