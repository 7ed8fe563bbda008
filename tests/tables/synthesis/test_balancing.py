import numpy as np

from cmjax.tables.synthesis.balancing import better_half


def test_the_kept_half_is_more_like_the_whole_than_a_random_one(random):
    states = random.integers(0, 6, (4000, 5))

    def error(rows):
        pairs = [6 * states[:, a] + states[:, b] for a in range(5) for b in range(a)]
        return sum(abs(2 * np.bincount(p[rows]) - np.bincount(p)).sum() for p in pairs)

    kept = better_half(states)
    assert len(set(kept)) == 2000
    assert error(kept) < 0.5 * error(np.arange(0, 4000, 2))
