"""Putting a recipe's structure, decoder and objective together as a learner."""

from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import PRNGKeyArray

from cmjax.core.blend import AnyStructure, structures_in
from cmjax.core.circuit import Circuit
from cmjax.core.decoders import named_decoder
from cmjax.core.integration.rules import RULES, points_of
from cmjax.core.learning.columns import learn_structure
from cmjax.core.learning.pixels import (
    banded_pixel_structure,
    learn_pixel_structure,
    with_crossing_bands,
)
from cmjax.core.learning.tables import learn_table_structure
from cmjax.core.model import DecoderFactory, Model, init_model
from cmjax.core.structure import Structure
from cmjax.core.tools import compiler, keys
from cmjax.memory import require_memory
from cmjax.training import mixtures, vae
from cmjax.training.descent import DEVICE_AXIS, Descent, gradient_learner
from cmjax.training.drawing import DrawnPoints, work_of_training
from cmjax.training.loop import Learner, Stopping
from cmjax.training.objectives import Integration
from cmjax.training.pool import Pooled
from cmjax.training.recipes import ColumnInfo, Recipe
from cmjax.training.scoring import (
    Data,
    circuit_scores,
    dequantized,
    is_complete,
    model_scores,
    rounded_up,
    validation_score,
)
from cmjax.training.step import Objective

_WEIGHTS_PER_OUTPUT = 2**12  # About, with the work of drawing each.
_STRUCTURE_SAMPLE = 20_000, 2**23  # The most rows, and cells, that a graph is learned from.
_COUNTING_SAMPLE = 100_000, 2**26  # Likewise for shared tables, which gain more from rows.
_MOST_VALIDATION_ROWS = 20_000
_POOLED_VALIDATION_ROWS = 2048  # With more, validating would cost as much as a pooled epoch.
_USUAL_WIDTH = 2

_CENTER_SPREAD = 2.0


@dataclass(frozen=True)
class Task:
    """A recipe and the data that it is applied to."""

    recipe: Recipe
    info: ColumnInfo
    train: Data
    valid: Data
    custom_decoder: DecoderFactory | None = None
    given_structure: AnyStructure | None = None

    @property
    def stopping(self) -> Stopping:
        r = self.recipe
        return Stopping(r.epochs, r.patience, r.tolerance, r.coolings, r.anneal, r.slack)


def build_structure(task: Task) -> AnyStructure:
    if task.given_structure:
        return task.given_structure
    structure, shape = _learned_structure(task), task.info.image_shape
    return with_crossing_bands(structure, shape) if task.recipe.crossed and shape else structure


def _learned_structure(task: Task) -> Structure:
    recipe, info = task.recipe, task.info
    x = _sample(task.train, *_STRUCTURE_SAMPLE)
    width = _USUAL_WIDTH if recipe.width is None else recipe.width
    if info.pixels and info.image_shape:
        if recipe.structure == "auto" and width > _USUAL_WIDTH:
            return banded_pixel_structure(x, info.image_shape)
        width = {"factorized": 0, "chow-liu": 1}.get(recipe.structure, width)
        return learn_pixel_structure(x, info.image_shape, leaf=recipe.leaf, width=width)
    if info.given and recipe.bins:
        return learn_table_structure(x, np.array(info.support), recipe.bins, info.given)
    return learn_structure(
        x,
        info.support,
        kind=recipe.structure if recipe.width is None else "junction-tree",
        width=width,
        tilted=recipe.preset == "default" and recipe.method != "mixture-em",
        rank=recipe.rank,
        bins=recipe.bins,
        valid=_sample(task.valid, *_STRUCTURE_SAMPLE),
        image_shape=info.image_shape,
    )


def build_learner(task: Task, structure: AnyStructure) -> Learner:
    _require_room(task, structure)
    r = task.recipe
    descent = Descent(**{field.name: getattr(r, field.name) for field in fields(Descent)})
    rows = _POOLED_VALIDATION_ROWS if _has_pool(r) else _MOST_VALIDATION_ROWS
    valid = dequantized(structure, _sample(task.valid, rows, 2**26))
    if r.method.startswith("mixture"):
        (only,) = structures_in(structure)
        return _plain_mixture(task, only, descent, valid)
    objective = _objective(task, descent)
    if not isinstance(objective, DrawnPoints):
        return _continuous_mixture(task, structure, objective, descent, valid)
    drawn_rows = r.epochs * descent.steps(len(task.train)) * r.batch_size
    work = work_of_training(structure, task.train, drawn_rows, r.points)
    compiling = compiler.for_work(work, small_kernels=True)
    learner = compiling(_continuous_mixture)(task, structure, objective, descent, valid)
    return Learner(learner.start, compiling(learner.advance), compiling(learner.validate))


def _continuous_mixture(
    task: Task, structure: AnyStructure, objective: Objective, descent: Descent, valid: Data
) -> Learner:
    recipe = task.recipe
    model_key, encoder_key, points_key = keys.split(jax.random.key(recipe.seed), 3)
    x = _sample(task.train, *_COUNTING_SAMPLE)
    model = _first_model(task, structure, x, model_key, encoder_key)
    if recipe.method == "vae":
        model = vae.with_encoder(model, encoder_key, x)

    if isinstance(objective, DrawnPoints):
        scorer = replace(objective, complete=objective.complete and is_complete(valid))
        scores = partial(scorer.scores, x=valid, seed=recipe.seed)
    else:
        rule = RULES[recipe.rule]
        points = points_of(rule, points_key, recipe.points, recipe.latent_dim, recipe.prior)
        scores = partial(model_scores, points=points, x=valid)

    def validate(model: Model) -> float:
        return validation_score(structure, scores(model))

    return gradient_learner(objective, model, task.train, validate, descent, recipe.seed)


def _first_model(
    task: Task, structure: AnyStructure, x: Data, key: PRNGKeyArray, centers_key: PRNGKeyArray
) -> Model:
    recipe = task.recipe
    decoder = task.custom_decoder or named_decoder(
        recipe.decoder, recipe.hidden, recipe.blocks, task.info.image_shape
    )
    with compiler.for_work(structure.outputs * _WEIGHTS_PER_OUTPUT):
        model = init_model(
            key, structure, x, decoder=decoder, latent_dim=recipe.latent_dim, prior=recipe.prior
        )
    if not recipe.centers:
        return model
    count = min(recipe.centers, recipe.points)
    count += -count % len(structures_in(structure))  # So that each center has one structure.
    return model.replace(
        centers=_CENTER_SPREAD * jax.random.normal(centers_key, (count, recipe.latent_dim)),
        center_logits=jax.numpy.zeros(count) if recipe.weighs_centers else None,
    )


def _plain_mixture(task: Task, structure: Structure, descent: Descent, valid: Data) -> Learner:
    recipe, x = task.recipe, _sample(task.train, *_COUNTING_SAMPLE)
    circuit = mixtures.init_mixture(jax.random.key(recipe.seed), structure, x, recipe.points)

    def validate(circuit: Circuit) -> float:
        return validation_score(structure, circuit_scores(circuit, valid))

    if recipe.method == "mixture-em":
        return mixtures.em_learner(circuit, task.train, validate, recipe.seed)
    objective = mixtures.PlainMixture(recipe.method == "mixture-adam", is_complete(task.train))
    learner = gradient_learner(objective, circuit, task.train, validate, descent, recipe.seed)
    return mixtures.keeping_weights_normalized(learner)


def _objective(task: Task, descent: Descent) -> Objective:
    recipe, complete = task.recipe, is_complete(task.train)
    if recipe.method == "vae":
        return vae.Variational(complete)
    common: dict[str, Any] = {
        "points": recipe.points,
        "rule": RULES[recipe.rule],
        "top_k": recipe.top_k or None,
        "complete": complete,
        "axis_name": DEVICE_AXIS if jax.device_count() > 1 else None,
        "same_batch": True,
    }
    if not _has_pool(recipe):
        return Integration(**common)
    if recipe.top_k:
        return Pooled(**common, stale_nats=recipe.stale_nats, rows_per_point=recipe.rows_per_point)
    rows = len(task.train)
    _, pool_rows = descent.pools(rows)
    if pool_rows <= rows:
        return DrawnPoints(**common, rows_at_once=pool_rows)
    # Rounded, so that tables of about one length share their programs.
    at_once = rounded_up(rows, per_doubling=8)
    return DrawnPoints(**common, rows_at_once=at_once, draws=descent.most_repeats(rows))


def _has_pool(recipe: Recipe) -> bool:
    return recipe.method == "integration" and bool(recipe.refresh and (recipe.top_k or recipe.bins))


def _require_room(task: Task, structure: AnyStructure) -> None:
    recipe, footprint = task.recipe, structure.footprint(is_complete(task.train))
    per_point = (
        footprint.component
        + recipe.batch_size * (footprint.pair + footprint.kept)
        + 16 * recipe.hidden
    )
    if recipe.top_k and recipe.method == "integration":
        own = footprint.component + footprint.pair + footprint.kept
        require_memory("A step on", recipe.batch_size * recipe.top_k, "chosen points", 8 * own)
        per_point = recipe.batch_size + 4 * recipe.latent_dim
    require_memory("A step on", recipe.batch_size, "rows", 4 * footprint.row)
    require_memory("Training with", recipe.points, "points", 8 * per_point // jax.process_count())
    if recipe.decoder == "mlp" and not recipe.method.startswith("mixture"):
        # Its weights number about twice the square of its outputs, and training keeps five copies.
        require_memory("The paper's MLP with", 2 * structure.outputs**2, "weights", 20)


def _sample(x: Data, rows: int, cells: int) -> Data:
    """Evenly spaced rows, as float32."""
    count = max(1, min(len(x), rows, cells // x.shape[1]))
    return np.asarray(x[np.arange(count) * len(x) // count], np.float32)
