"""The default settings for tables with numbers, or with many labels in a column."""

from dataclasses import replace

import numpy as np

from cmjax.core.structure_learning import joinable
from cmjax.training.config import TrainConfig
from cmjax.training.recipes.recipe import DEFAULT, Layout, Recipe
from cmjax.training.scoring import Data

_MOST_COLUMNS = 1000  # Learning the tree takes their square.
_MOST_LABELS = 8192  # In all columns together.


def suits(layout: Layout, config: TrainConfig) -> bool:
    """Options that name a feature of the other models choose those."""
    sizes = np.array(layout.support)
    is_free = config.structure in (None, "auto") and config.width is None and config.rank is None
    fits = len(sizes) <= _MOST_COLUMNS and sizes.sum() <= _MOST_LABELS
    return (
        is_free and fits and config.method == "integration" and len(joinable(sizes, 1)) < len(sizes)
    )


def recipe(layout: Layout, config: TrainConfig, train: Data) -> Recipe:
    rows = len(train)
    centers = int(np.clip(2 ** np.round(np.log2(rows / 8)), 32, 4096))
    points = max(centers, 256)
    batch = 512 if rows > 8000 else 256
    steps = 1200
    per_epoch = steps // 15
    return replace(
        DEFAULT,
        bins=int(np.clip(0.6 * rows**0.5, 16, 96)),
        centers=centers * (config.prior == "normal" and not config.top_k),
        latent_dim=16,
        hidden=128,
        points=points,
        circuit_points=max(2 * points, 2048),
        refresh=0 if config.top_k else 8,
        batch_size=batch,
        fewest_steps=per_epoch,
        epochs=max(2, round(steps / max(per_epoch, rows / batch))),
        patience=100,
        anneal=0.7,
        learning_rate=0.01,
        averaging=0.98,
        clip=5.0,
        l2=1.0 / rows,
        shared_l2=1.0 / rows,
        center_l2=0.02 / rows,
    )
