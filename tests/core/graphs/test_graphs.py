from itertools import combinations

import numpy as np
import pytest
from scipy.sparse import csgraph
from sklearn.metrics import mutual_info_score

import cmjax
from cmjax.core.graphs import graph_learning
from cmjax.core.graphs.graph import Graph
from cmjax.core.graphs.graph_choice import LARGEST_TABLE
from cmjax.core.parts import MixedTree


def edges(graph):
    return {frozenset((v, p)) for v, parents in enumerate(graph.parents) for p in parents}


def noisy_chain(rows=3000, variables=6, lags=(1,), seed=0):
    """Each bit is, with noise, the AND of the negated bits at the given lags."""
    random = np.random.default_rng(seed)
    x = random.random((rows, variables)) < 0.5
    for v in range(max(lags), variables):
        x[:, v] = np.all([~x[:, v - lag] for lag in lags], axis=0) ^ (random.random(rows) < 0.15)
    return x.astype(np.float32)


@pytest.mark.parametrize("seed", range(4))
def test_chow_liu_equals_the_best_of_all_spanning_trees(seed):
    random = np.random.default_rng(seed)
    x = np.digitize(random.normal(size=(400, 5)) @ random.normal(size=(5, 5)), [-1, 1])
    information = {
        (i, j): mutual_info_score(x[:, i], x[:, j]) for i, j in combinations(range(5), 2)
    }

    def spans(pairs):
        adjacency = np.zeros((5, 5))
        adjacency[tuple(np.transpose(pairs))] = 1
        return csgraph.connected_components(adjacency, directed=False)[0] == 1

    best = max(
        filter(spans, combinations(information, 4)), key=lambda t: sum(map(information.get, t))
    )
    assert edges(graph_learning.chow_liu(x)) == set(map(frozenset, best))


def test_a_chain_is_found_through_gaps():
    x = noisy_chain()
    x[np.random.default_rng(1).random(x.shape) < 0.3] = np.nan
    (part,) = cmjax.learn_structure(x, 2).parts
    assert edges(part.graph) == {frozenset((v, v + 1)) for v in range(5)}


@pytest.mark.parametrize("lags", [(1,), (1, 2)])
def test_auto_finds_the_true_width(lags):
    (part,) = cmjax.learn_structure(noisy_chain(8000, 40, lags), 2, kind="auto").parts
    assert part.graph.width == len(lags)
    true = {frozenset((v, v - lag)) for v in range(2, 40) for lag in lags}
    assert len(true & edges(part.graph)) > 0.9 * len(true)


def test_auto_leaves_independent_columns_alone():
    x = np.random.default_rng(0).random((2000, 12)) < 0.3
    assert cmjax.learn_structure(x, 2, kind="auto").parts[0].graph.width == 0


def test_a_state_that_never_occurs_is_no_obstacle():
    (part,) = cmjax.learn_structure(noisy_chain(), 3, kind="auto").parts
    assert (part.states, part.graph.width) == (3, 1)


def test_columns_of_many_categories_stay_out_of_large_tables():
    x = np.c_[noisy_chain(lags=(1, 2)), np.arange(3000) % 500]
    bits, many = cmjax.learn_structure(x, [2] * 6 + [500], kind="junction-tree", width=3).parts
    assert (bits.columns, many.columns, many.graph.width) == (tuple(range(6)), (6,), 0)
    assert bits.contexts * bits.states <= LARGEST_TABLE


def test_a_number_becomes_the_child_of_the_column_that_explains_it():
    x = noisy_chain()
    x = np.c_[5 * x[:, 3] + np.random.default_rng(0).normal(size=len(x)), x]
    (part,) = cmjax.learn_structure(x, [0] + [2] * 6).parts
    assert isinstance(part, MixedTree)
    assert part.columns[part.hosts[0]] == 4


@pytest.mark.parametrize("upright", [True, False])
def test_bands_join_each_pixel_to_the_one_before_it_along_the_band(upright):
    graph, index = graph_learning.bands((5, 7, 1), 3, upright=upright), np.arange(35).reshape(5, 7)
    index = index if upright else index.T
    assert graph.width == 3
    assert set(map(frozenset, zip(index[:-1].flat, index[1:].flat, strict=True))) <= edges(graph)


@pytest.mark.parametrize(
    ("parents", "cause"),
    [(((1,), (0,)), "cycle"), (((), (), (0, 1)), "clique"), (((3,),), "exist")],
)
def test_graphs_that_would_give_wrong_answers_are_refused(parents, cause):
    with pytest.raises(cmjax.CmjaxError, match=cause):
        Graph(parents)


def test_a_value_outside_the_support_is_located():
    with pytest.raises(cmjax.CmjaxError, match=r"x\[1, 0\] is 2"):
        cmjax.learn_structure([[0, 1], [2, 1]], 2)
