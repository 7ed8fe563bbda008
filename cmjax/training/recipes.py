"""The presets. They depend on the kind and size of the data, never on its name."""

from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import entr

from cmjax.core.graph_learning import as_states
from cmjax.errors import CmjaxError
from cmjax.names import (
    DecoderName,
    ImageShape,
    Method,
    PixelLeaf,
    Preset,
    Prior,
    RuleName,
    StructureName,
)
from cmjax.training.config import TrainConfig
from cmjax.training.scoring import Data, is_complete

_NATS_PER_DIMENSION = 3.0
_ROWS_PER_FACTOR = 40
_SMALLEST_PHOTO = 256  # Values per image. Smaller images train as tables do.


class Layout(NamedTuple):
    """What training needs to know of the columns.

    Attributes:
        support: How many values each takes, with 0 for a numeric one.
        image_shape: `(height, width, channels)` if rows are images.
        pixels: Whether they are 8-bit images.
    """

    support: tuple[int, ...]
    image_shape: ImageShape | None = None
    pixels: bool = False


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Every setting of a run. The defaults here are the paper's, for binary tables."""

    preset: Preset = "paper"
    method: Method = "integration"
    structure: StructureName = "factorized"
    width: int | None = None
    rank: int = 0
    leaf: PixelLeaf = "categorical"
    decoder: DecoderName = "mlp"
    latent_dim: int = 4
    prior: Prior = "normal"
    rule: RuleName = "lattice"
    points: int = 1024
    top_k: int = 0
    epochs: int = 300
    patience: int = 15
    batch_size: int = 128
    learning_rate: float = 1e-3
    hide: float = 0.0
    seed: int = 0
    # The rest has no flags. See `Descent` and `Stopping`.
    hidden: int = 64
    l2: float = 1e-5
    averaging: float = 0.0
    warm_up: int = 0
    fewest_steps: int = 1
    tolerance: float = 0.0
    coolings: int = 0
    anneal: float = 0.0
    circuit_points: int = 8192  # When a run is compiled and the user names no number.


def choose_recipe(config: TrainConfig, layout: Layout, train: Data) -> Recipe:
    """The preset for such data, overridden by what the user asked for."""
    asked = {name: value for name, value in asdict(config).items() if value is not None}
    if config.width is not None:
        asked["structure"] = "junction-tree"
    recipe = _paper(layout) if config.preset == "paper" else _default(layout, train)
    if config.leaf in ("categorical", "normal"):
        recipe = replace(recipe, structure="factorized")
    if config.structure not in (None, "auto"):
        recipe = replace(recipe, rank=0)
    if config.method.startswith("mixture"):
        recipe = replace(recipe, structure="factorized", points=1024, l2=0.0)
    recipe = replace(recipe, **asked)

    if config.leaf and not layout.pixels:
        raise CmjaxError("--leaf applies to 8-bit images only. Leave it out.")
    if recipe.decoder == "conv" and not layout.pixels:
        raise CmjaxError("--decoder conv applies to 8-bit images only. Choose residual or mlp.")
    if layout.pixels and recipe.leaf != "binned" and recipe.structure not in ("factorized", "auto"):
        raise CmjaxError(f"--structure {recipe.structure} on 8-bit images needs --leaf binned.")
    return recipe


def _paper(layout: Layout) -> Recipe:
    if not _is_photo(layout):
        return Recipe()
    images = Recipe(latent_dim=16, points=2**14, batch_size=512, circuit_points=2**14)
    return replace(images, decoder="conv", top_k=1) if layout.pixels else images


def _default(layout: Layout, train: Data) -> Recipe:
    tables = Recipe(
        preset="default",
        structure="auto",
        leaf="binned",
        decoder="residual",
        latent_dim=16,
        epochs=200,
        patience=3,
        batch_size=1024 if len(train) > 100_000 else 256,
        learning_rate=6e-3,
        l2=0.0,
        averaging=0.99,
        warm_up=20,
        fewest_steps=20,
        tolerance=2e-4,
        coolings=1,
    )
    if _is_photo(layout):
        images = replace(tables, top_k=1, batch_size=512, fewest_steps=50, anneal=0.5, hidden=128)
        if layout.pixels:
            return replace(images, points=512, epochs=8, circuit_points=4096)
        return replace(images, epochs=14)
    # Where a step is no matrix product, its cost follows rows times points.
    small = replace(tables, points=128, batch_size=128, circuit_points=1024)
    if numeric := int(np.equal(layout.support, 0).sum()):
        # Tables with numbers are often small, so the model's freedom follows their length.
        rank = int(np.clip(len(train) // _ROWS_PER_FACTOR, 1, min(numeric, 16)))
        return replace(small, rank=rank, l2=10 / len(train))
    # Rows that carry little information fill few dimensions, and spare ones only add noise.
    latent_dim = int(np.clip(_independent_entropy(train) / _NATS_PER_DIMENSION, 4, 16))
    tables = tables if is_complete(train) else small
    return replace(tables, latent_dim=latent_dim, tolerance=2e-5 if latent_dim < 8 else 2e-4)


def _independent_entropy(train: Data) -> float:
    """Nats per row, if the discrete columns were independent."""
    columns = as_states(train[:: -(-len(train) // 4096)]).T
    return sum(entr(np.bincount(c[c >= 0]) / max((c >= 0).sum(), 1)).sum() for c in columns)


def _is_photo(layout: Layout) -> bool:
    return layout.pixels or (
        layout.image_shape is not None and len(layout.support) >= _SMALLEST_PHOTO
    )
