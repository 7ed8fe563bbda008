import numpy as np
import pytest

from cmjax.tables.entities.counting import Entities
from cmjax.tables.synthesis.histories import row_counts
from cmjax.tables.synthesis.related.closing import depths
from cmjax.tables.synthesis.related.dealing import Pairing, Preferences, deal, matched, mended
from cmjax.tables.synthesis.related.links import NONE

RANDOM = np.random.default_rng(0)
COUNTS = RANDOM.poisson(2, 500)


@pytest.mark.parametrize("more", [-200, 0, 200])
def test_parents_keep_their_numbers_and_the_childless_stay_so(more):
    dealt = deal(COUNTS, COUNTS.sum() + more, None, is_unique=False, random=RANDOM)
    found = np.bincount(dealt, minlength=len(COUNTS))
    assert ((found == 0) == (COUNTS == 0)).all()
    assert abs(found - COUNTS).sum() == abs(more)


def test_a_unique_parent_is_never_dealt_twice():
    dealt = deal(np.array([1, 0, 1, 1]), 6, None, is_unique=True, random=RANDOM)
    assert sorted(dealt[:4]) == [0, 1, 2, 3]
    assert dealt[4:].tolist() == [NONE, NONE]


def test_wishes_are_met_as_far_as_the_numbers_allow_or_else_always():
    offered, wanted = np.arange(500) % 7, RANDOM.integers(7, size=COUNTS.sum())
    dealt = deal(COUNTS, len(wanted), Preferences(wanted, offered), is_unique=False, random=RANDOM)
    assert np.bincount(dealt, minlength=500).tolist() == COUNTS.tolist()
    most = np.minimum(np.bincount(wanted), np.bincount(offered, COUNTS)).sum()
    assert (offered[dealt] == wanted).sum() == most
    bound = deal(
        COUNTS, len(wanted), Preferences(wanted, offered, True), is_unique=False, random=RANDOM
    )
    assert (offered[bound] == wanted).all()


def test_swaps_end_repeated_pairs_and_keep_the_numbers():
    first, second = np.arange(600) // 6, RANDOM.integers(15, size=600)
    pairing = Pairing(None, is_once=True, is_never_own=True)
    found = mended(second, lambda tried: pairing.clashes(first, tried), np.zeros(15, int), RANDOM)
    assert len(set(zip(first, second, strict=True))) < 550
    assert len(set(zip(first, found, strict=True))) == 600
    assert (found != first).all()
    assert sorted(found) == sorted(second)


def test_rows_move_on_from_a_parent_that_has_them_all_and_stay_in_their_group():
    first, groups = np.arange(300) // 3, np.arange(10) // 5
    second, pairing = 5 * (first % 2), Pairing(None, is_once=True, is_never_own=False)
    found = mended(second, lambda t: pairing.clashes(first, t), groups, RANDOM)
    assert len(set(zip(first, found, strict=True))) == 300
    assert (groups[found] == groups[second]).all()


def test_siblings_get_the_same_parent_as_often_as_the_real_ones():
    first, counts = np.arange(2000) // 10, np.full(8, 250)
    for loyalty in (0, 0.6, 1):
        pairing = Pairing(None, is_once=False, is_never_own=False, loyalty=loyalty)
        found = pairing.dealt(first, counts, None, is_unique=False, random=RANDOM).reshape(-1, 10)
        agreeing = np.mean(found[:, :5] == found[:, 5:])
        assert (agreeing - 1 / 8) / (7 / 8) == pytest.approx(loyalty, abs=0.08)


@pytest.mark.parametrize(
    "real",
    [
        [3290, 3290, 1477, 213, 75, 26, 25, 1, 0, 0],
        [7] * 58 + [6],
        [1, 1] + [0] * 600,
        [999] + [0] * 5,
        [40],
    ],
)
def test_numbers_of_children_add_up_although_the_gate_cuts_the_rare_ones(real):
    count, drawn = row_counts("n", np.array(real), Entities(len(real))), RANDOM.random(len(real))
    found = matched(drawn, count, sum(real), drawn, RANDOM)
    assert found.sum() == pytest.approx(sum(real), rel=0.025)
    assert (found == 0).sum() == real.count(0)
    assert found.max() <= 2 * max(real) - 1


def test_depths_are_those_of_a_walk_to_the_top_or_into_a_loop():
    parents = np.array([NONE, 0, 1, 1, 4, 4, 7, 8, 6, 8, 9])
    assert depths(parents).tolist() == [0, 1, 2, 2, 0, 1, 0, 2, 1, 2, 3]
    assert depths(np.arange(1000) - 1).tolist() == list(range(1000))
