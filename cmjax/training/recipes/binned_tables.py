"""The default settings for tables with numbers, or with many labels in a column."""

from dataclasses import replace

import numpy as np

from cmjax.core.learning.columns import joinable
from cmjax.core.tools.support import Sizes
from cmjax.training.config import TrainConfig
from cmjax.training.recipes.recipe import DEFAULT, ColumnInfo, Recipe
from cmjax.training.scoring import Data

_MOST_COLUMNS = 1000  # Learning the tree takes their square.
_MOST_LABELS = 8192  # In all columns together.
# Finer bins are sharper, and a step's cost grows with their square.
_MOST_BINS, _MOST_TABLE_ENTRIES = 112, 2**18
# Centers sharpen the rows. On a small table they would only remember it.
_MOST_CENTERS, _FEWEST_ROWS_FOR_CENTERS = 4096, 1000
_MOST_STEPS = 1400  # Unless two passes over the rows take more.
_EPOCHS, _REFRESH = 16, 8
_PAIRING_NANOSECONDS = 3e10  # The time that scoring rows against points may take in all.
_LONG = 8000  # Rows.
# Late epochs, with their small steps, have truer marginals and draw sharper rows.
_SLACK_PER_COLUMN = 0.01  # Nats. A long table gets twice that.


def suits(info: ColumnInfo, config: TrainConfig) -> bool:
    """Options that name a feature of the other models choose those."""
    sizes = np.array(info.support)
    is_free = config.structure in (None, "auto") and config.width is None and config.rank is None
    fits = len(sizes) <= _MOST_COLUMNS and sizes.sum() <= _MOST_LABELS
    return (
        is_free and fits and config.method == "integration" and len(joinable(sizes, 1)) < len(sizes)
    )


def recipe(info: ColumnInfo, config: TrainConfig, train: Data) -> Recipe:
    """A fixed number of steps, with as much freedom as the rows can pay for."""
    rows, columns = train.shape
    bins = usual_bins(rows, np.array(info.support))
    is_long = rows > _LONG
    batch_size = 512 if is_long else 256
    steps = max(int(min(25 * rows**0.4, _MOST_STEPS)), 2 * rows // batch_size)
    epoch_steps = _REFRESH * int(np.ceil(steps / _EPOCHS / _REFRESH))
    affordable = _PAIRING_NANOSECONDS / (
        min(steps, _MOST_STEPS) * batch_size * _pair_cost(train, bins)
    )
    points = 2 ** int(np.log2(np.clip(min(max(rows / 6, 256), affordable), 128, _MOST_CENTERS)))
    learns_prior = (
        rows >= _FEWEST_ROWS_FOR_CENTERS and config.prior == "normal" and not config.top_k
    )
    caution = float(np.clip((5000 / rows) ** 1.7, 1, 100))
    return replace(
        DEFAULT,
        bins=bins,
        centers=points * learns_prior,
        hidden=128,
        points=points,
        circuit_points=max(min(4 * points, 2 * _MOST_CENTERS), 2048),
        refresh=0 if config.top_k else _REFRESH,
        batch_size=batch_size,
        fewest_steps=epoch_steps,
        epochs=round(steps / max(epoch_steps, rows / batch_size)),
        patience=_EPOCHS,
        coolings=0,
        anneal=0.7,
        slack=_SLACK_PER_COLUMN * columns * (1 + is_long),
        learning_rate=0.01,
        averaging=0.98,
        clip=5.0,
        l2=min(3 * caution, 35) / rows,
        shared_l2=min(caution, 30) / rows,
        center_l2=0.08 * caution / rows,
    )


def usual_bins(rows: int, support: Sizes) -> int:
    affordable = (_MOST_TABLE_ENTRIES / max(int((support == 0).sum()), 1)) ** 0.5
    return int(np.clip(min(0.7 * rows**0.5, affordable), 16, _MOST_BINS))


def _pair_cost(train: Data, bins: int) -> float:
    """Roughly the nanoseconds of scoring a row under a point. Gaps beside gaps are dearest."""
    gaps = np.isnan(train[:: -(-len(train) // 4096)]).astype(np.float32)
    # Columns that are missing together are likely to be neighbors in the tree.
    side_by_side = np.tril(gaps.T @ gaps / len(gaps), -1).max(1).sum()
    return float(
        0.1 * train.shape[1]
        + 0.1 * bins * gaps.mean(0).sum()
        + side_by_side * bins * (2 + bins / 32)
    )
