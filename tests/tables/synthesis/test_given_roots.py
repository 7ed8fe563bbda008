import jax
import numpy as np
import pytest
from scipy.stats import chisquare

import cmjax
from cmjax.core.learning.tables import learn_table_structure
from cmjax.tables.conditions import Query
from cmjax.tables.synthesis.given_roots import GivenRoots, are_roots


@pytest.mark.parametrize("where", [{}, {1: np.array([[0.0, 1.0]])}])
def test_draws_have_the_enumerated_conditional(where):
    random, support = np.random.default_rng(0), np.array([2, 3, 3, 2, 4])
    x = random.integers(support, size=(500, 5)).astype(np.float32)
    x[:, 0], x[:, 1] = x[:, 3], np.where(x[:, 2] > 0, x[:, 4] % 3, x[:, 1])
    (tree,) = learn_table_structure(x, support, bins=8, given=2).parts
    circuit = cmjax.Circuit(
        cmjax.Structure((tree,)),
        np.log(np.float32([0.2, 0.3, 0.5])),
        random.normal(0, 0.4, (3, tree.outputs)).astype(np.float32),
        (tree.with_fixed(jax.tree.map(np.float32, tree.init(x))),),
        np.zeros((3, 0), np.float32),
    )
    assert are_roots(circuit, [3, 4])
    assert not are_roots(circuit, [0])
    query = Query(np.full(5, np.nan), where, {})
    given = GivenRoots(circuit, query, {3: np.arange(2), 4: np.arange(4)})
    drawn = given.fill(np.tile([np.nan, np.nan, np.nan, 1, 2], (20_000, 1)), jax.random.key(0))
    rows = np.array([(*cells, 1, 2) for cells in np.ndindex(2, 2 if where else 3, 3)])
    masses = np.exp(np.asarray(cmjax.log_likelihood(circuit, rows), float))
    counts = (drawn[:, None] == rows[None]).all(2).sum(0)
    assert counts.sum() == len(drawn)
    assert chisquare(counts, masses / masses.sum() * len(drawn)).pvalue > 1e-3
