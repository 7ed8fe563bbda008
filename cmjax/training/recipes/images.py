"""The default settings for images."""

from dataclasses import replace

from cmjax.core.learning.pixel_bands import best_bands
from cmjax.core.learning.pixels import PIXEL_LEVELS
from cmjax.training.config import TrainConfig
from cmjax.training.recipes.recipe import DEFAULT, Layout, Recipe
from cmjax.training.scoring import Data, is_complete


def recipe(layout: Layout, config: TrainConfig, train: Data) -> Recipe:
    images = replace(DEFAULT, top_k=1, batch_size=512, fewest_steps=50, anneal=0.5, hidden=128)
    if layout.pixels:
        images = replace(images, points=512, epochs=8, circuit_points=4096)
    else:
        images = replace(images, epochs=14)
    # A large pool, and linear leaves, pay only where rows are quick to score.
    asks_for_graph = config.asked.get("structure", "auto") != "auto"
    if config.leaf in ("categorical", "normal") or asks_for_graph or not is_complete(train):
        return images
    pooled = replace(images, refresh=32, batch_size=256)
    has_pool = config.method == "integration" and 0 not in (config.top_k, config.refresh)
    if not layout.pixels:
        return replace(pooled, points=8192, hidden=256) if has_pool else images
    pooled = replace(pooled, decoder="pixel", points=4096 if has_pool else images.points)
    shape = layout.image_shape or (1, len(layout.support), 1)
    if config.leaf == "linear" or shape[2] > 1:
        return images if config.leaf == "binned" else replace(pooled, leaf="linear", points=1024)
    # A grown graph beats straight bands while they are narrow.
    width = best_bands(train, shape, PIXEL_LEVELS).graph.width
    return replace(pooled, width=width) if width > 2 else pooled
