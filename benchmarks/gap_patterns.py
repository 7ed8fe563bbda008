"""Three ways to remove cells from a table, each at a chosen rate."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.optimize import brentq
from scipy.special import expit

Cells = Float[np.ndarray, "rows columns"]
Pattern = Callable[[Cells, float, np.random.Generator], Cells]

_ALWAYS_SEEN = 0.3  # The share of columns that decide the gaps of the others.


def completely_at_random(scores: Cells, rate: float, random: np.random.Generator) -> Cells:
    return np.full(scores.shape, rate)


def given_other_columns(scores: Cells, rate: float, random: np.random.Generator) -> Cells:
    """Some columns stay whole. The others lose `rate` of their cells, by a logistic in those."""
    columns = scores.shape[1]
    seen = random.permutation(columns)[: max(1, round(_ALWAYS_SEEN * columns))]
    chances = _logistic(scores[:, seen] @ random.normal(size=(len(seen), columns)), rate)
    chances[:, seen] = 0
    return chances


def given_own_value(scores: Cells, rate: float, random: np.random.Generator) -> Cells:
    """Each column hides its high values more often, or its low ones."""
    return _logistic(scores * random.choice([-1, 1], scores.shape[1]), rate)


PATTERNS: dict[str, Pattern] = {
    "mcar": completely_at_random,
    "mar": given_other_columns,
    "mnar": given_own_value,
}


def remove_cells(truth: pd.DataFrame, pattern: str, rate: float, seed: int) -> pd.DataFrame:
    """The patterns see each cell's rank in its column. Labels rank by the alphabet."""
    random, scores = np.random.default_rng(seed), truth.rank(pct=True).fillna(0.5).to_numpy()
    return truth.mask(random.random(truth.shape) < PATTERNS[pattern](scores, rate, random))


def _logistic(scores: Cells, rate: float) -> Cells:
    """Of standardized scores, shifted so that each column's mean chance is `rate`."""
    scores = (scores - scores.mean(0)) / scores.std(0).clip(1e-9)
    shifts = [brentq(lambda s, own=own: expit(own + s).mean() - rate, -30, 30) for own in scores.T]
    return expit(scores + shifts)
