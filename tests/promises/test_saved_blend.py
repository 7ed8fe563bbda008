"""A saved circuit of several structures opens, and scores as its recorded members do."""

import numpy as np
from scipy import special

import cmjax
from tests.promises import saved
from tests.promises.test_saved import expected_of


def test_a_saved_blend_gives_its_members_recorded_scores():
    version, names = saved.ROOT / "format-2", ("smooth-tree", "normal-low-rank")
    blend, schema = cmjax.load(version / "blend"), cmjax.load_schema(version / "blend")
    scores = [expected_of(version / name)["circuit"] for name in names]
    expected = special.logsumexp(scores, axis=0, b=[[0.3], [0.7]])
    np.testing.assert_allclose(saved.scores(version, names[0], blend, schema), expected, rtol=1e-4)
