"""A saved committee opens, and gives its recorded scores."""

import json

import numpy as np

import cmjax
from tests.promises import saved


def test_a_saved_committee_gives_its_recorded_scores():
    version = saved.ROOT / "format-2"
    circuit, schema = cmjax.load(version / "committee"), cmjax.load_schema(version / "committee")
    found = saved.scores(version, "smooth-tree-learned-prior", circuit, schema)
    expected = json.loads((version / "committee.json").read_text("utf-8"))
    np.testing.assert_allclose(found, expected, rtol=1e-4)
