"""The default settings for images."""

from dataclasses import replace

from cmjax.training.recipes.recipe import DEFAULT, Layout, Recipe


def recipe(layout: Layout) -> Recipe:
    images = replace(DEFAULT, top_k=1, batch_size=512, fewest_steps=50, anneal=0.5, hidden=128)
    if layout.pixels:
        return replace(images, points=512, epochs=8, circuit_points=4096)
    return replace(images, epochs=14)
