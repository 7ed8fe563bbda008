"""The default settings for images."""

from dataclasses import replace

from cmjax.training.config import TrainConfig
from cmjax.training.recipes.recipe import DEFAULT, Layout, Recipe
from cmjax.training.scoring import Data, is_complete


def recipe(layout: Layout, config: TrainConfig, train: Data) -> Recipe:
    images = replace(DEFAULT, top_k=1, refresh=32, fewest_steps=50, anneal=0.5, hidden=128)
    if not layout.pixels:
        return replace(images, points=4096, epochs=14)
    images = replace(images, points=4096, epochs=10, circuit_points=4096)
    is_colour = layout.image_shape is not None and layout.image_shape[2] > 1
    asks_for_graph = config.asked.get("structure", "auto") != "auto"
    # Linear leaves integrate out gaps too slowly to train through them.
    if is_colour and not asks_for_graph and is_complete(train):
        return replace(images, leaf="linear", points=1024)
    return images
