"""Sets of labels in every kind of circuit, against enumeration. Ranges: test_smooth_tree.py."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import cmjax
from tests.reference import Enumeration, random_circuit


@pytest.mark.parametrize(
    ("name", "variable", "values"),
    [
        ("blend", 2, (0, 3)),
        ("binned", 1, (1, 5)),
        ("paletted", 1, (1, 5)),
        ("mixed-tree", 3, (0, 2)),
        ("mixed-factorized", 1, (4, 9)),
    ],
)
def test_a_set_is_the_sum_of_its_members(name, variable, values):
    circuit, where = random_circuit(name, 0), {variable: np.c_[values, values]}
    x = np.full((3, circuit.structure.variables), np.nan, np.float32)
    x[:, 0], x[:2, variable] = 1, values
    scores = list(map(Enumeration(circuit).log_likelihood, x[:2]))

    @jax.jit
    def answers(where):
        drawn = cmjax.sample(circuit, jax.random.key(0), 4000, given=x[2], where=where)
        found = cmjax.posterior(circuit, x[2], where=where).probabilities
        return cmjax.log_likelihood(circuit, x[2], where=where), found[variable], drawn[:, variable]

    score, probabilities, drawn = jax.device_get(answers(where))
    assert score == pytest.approx(special.logsumexp(scores), rel=1e-5)
    assert_allclose(probabilities[list(values)], special.softmax(scores), atol=1e-5)
    assert_allclose(
        [(drawn == value).mean() for value in values], special.softmax(scores), atol=0.03
    )


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({0: (0, 1)}, "Normal part.*no exact answer"),
        ({1: (20, 30)}, "no value"),
        ({1: [(0, 5), (5, 6)]}, "overlap"),
        ({1: (3, 2)}, "low <= high"),
        ({7: (0, 1)}, "from 0 to 2"),
    ],
)
def test_a_condition_without_an_answer_is_refused(where, message):
    with pytest.raises(cmjax.CmjaxError, match=message):
        cmjax.posterior(random_circuit("mixed-factorized", 0), np.full(3, np.nan), where=where)
