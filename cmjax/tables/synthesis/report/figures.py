"""How like the real rows synthetic ones are, and whether they copy them."""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

Matrix = Float[np.ndarray, "rows columns"]  # With NaN for a gap.
Labelled = Bool[np.ndarray, " columns"]

FEWEST_ROWS = 30
_MOST_JUDGED = 10_000
_MOST_COMPARED = 2_000


class Figures(NamedTuple):
    """Realism is `2 * (1 - AUC)` of a classifier that tells synthetic rows from real ones.

    Attributes:
        nearer_training: The share of rows nearer to a training row than to as many held-out ones.
        copies, copies_by_chance: The shares of synthetic and of held-out rows that repeat a
            training row.
    """

    realism_held_out: float
    realism_training: float
    nearer_training: float
    copies: float
    copies_by_chance: float


def judge(train: Matrix, held_out: Matrix, made: Matrix, labelled: Labelled) -> Figures:
    random = np.random.default_rng(0)
    train, held_out = random.permutation(train), random.permutation(held_out)
    count, span = min(len(train), len(held_out), _MOST_COMPARED), _spans(train)
    near, far = (
        _nearest(made[:_MOST_COMPARED] / span, real[:count] / span, labelled)
        for real in (train, held_out)
    )
    seen = set(_as_bytes(train))
    return Figures(
        _realism(held_out, made, labelled),
        _realism(train, made, labelled),
        float(np.mean(near < far) + np.mean(near == far) / 2),
        *(float(np.mean([row in seen for row in _as_bytes(rows)])) for rows in (made, held_out)),
    )


def dependence(groups: Int[np.ndarray, "rows columns"]) -> Float[np.ndarray, "columns columns"]:
    """Cramér's V of each pair, less what chance gives: 0 for independent columns, and at most 1."""
    columns = [np.unique(column, return_inverse=True)[1] for column in groups.T]
    found, rows = np.zeros((len(columns), len(columns))), len(groups)
    for (i, one), (j, other) in combinations(enumerate(columns), 2):
        down, across = one.max(), other.max()
        if down and across:
            cells = np.bincount(one * (across + 1) + other, minlength=(down + 1) * (across + 1))
            joint = cells.reshape(down + 1, -1)
            strength = (joint**2 / np.outer(joint.sum(1), joint.sum(0))).sum() - 1
            beyond_chance = max(strength - down * across / (rows - 1), 0)
            found[i, j] = found[j, i] = (beyond_chance / min(down, across)) ** 0.5
    return found


def _realism(real: Matrix, made: Matrix, labelled: Labelled) -> float:
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.model_selection import StratifiedKFold, cross_val_score
    from threadpoolctl import threadpool_limits

    rows = min(len(real), len(made), _MOST_JUDGED)
    x, y = np.vstack([real[:rows], made[:rows]]), np.repeat([0, 1], rows)
    # Gaps go below all values, since the classifier cannot take a column of nothing else.
    x = np.where(np.isnan(x), np.fmin.reduce(x, initial=0) - 1, x)
    for column in np.flatnonzero(labelled):
        x[:, column] = np.unique(x[:, column], return_inverse=True)[1]
    trees = HistGradientBoostingClassifier(
        categorical_features=labelled & (x.max(0) < 250), early_stopping=False, random_state=0
    )
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    with threadpool_limits(1):  # On a busy machine, its threads spend their time waiting.
        auc = float(cross_val_score(trees, x, y, cv=folds, scoring="roc_auc").mean())
    return 2 * (1 - max(auc, 0.5))


def _spans(rows: Matrix) -> Float[np.ndarray, " columns"]:
    spans = np.fmax.reduce(rows) - np.fmin.reduce(rows)
    return np.where(spans > 0, spans, 1)


def _nearest(made: Matrix, real: Matrix, labelled: Labelled) -> Float[np.ndarray, " rows"]:
    """Numbers add their distance. Unlike labels add 2, and a gap beside a value adds 1."""
    distances = np.zeros((len(made), len(real)))
    for ours, theirs, is_label in zip(made.T, real.T, labelled, strict=True):
        apart = np.nan_to_num(abs(ours[:, None] - theirs))
        distances += 2 * (apart > 0) if is_label else apart
        distances += np.isnan(ours)[:, None] != np.isnan(theirs)
    return distances.min(1)


def _as_bytes(rows: Matrix) -> list[bytes]:
    return [row.tobytes() for row in np.nan_to_num(rows, nan=np.inf) + 0.0]
