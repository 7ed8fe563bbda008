"""Scoring a model on a data set."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from cmjax.core.circuit import Circuit
from cmjax.core.model import Model
from cmjax.data import Dataset, load_rows
from cmjax.data.options import DETECT, ReadOptions
from cmjax.names import RuleName, Split
from cmjax.storage.run import Run
from cmjax.training import vae
from cmjax.training.config import require_integer, require_seed
from cmjax.training.scoring import Data, circuit_scores, dequantized, is_complete, model_scores
from cmjax.workflow.compiling import default_points, draw_points, require_own_size
from cmjax.workflow.recoding import dataset_rows
from cmjax.workflow.saving import AnyModel, as_run

_ELBO_DRAWS = 32


class Evaluation(NamedTuple):
    """A model's score on some rows.

    Attributes:
        log_likelihood: The mean, in nats per row.
        bits_per_dim: The negative log-likelihood in bits per observed value.
        components: The number of points, or of a circuit's components.
        rows: How many rows were scored.
        standard_error: Of that mean, over rows. None for a single row.
        integration_error: The score's standard deviation over independent shifts of the points.
            None for a circuit, or with one shift.
        elbo: The evidence lower bound, if the model was trained as a VAE.
    """

    log_likelihood: float
    bits_per_dim: float
    components: int
    rows: int
    standard_error: float | None
    integration_error: float | None
    elbo: float | None


def evaluate(
    model: AnyModel,
    data: Any,
    *,
    split: Split = "test",
    points: int | None = None,
    rule: RuleName = "lattice",
    shifts: int = 4,
    seed: int = 0,
    reading: ReadOptions = DETECT,
) -> Evaluation:
    """Score a run, a model or a circuit. A run's components stream, so any number of them fits.

    Args:
        model: What to score. A run scores as the circuit that `compile` makes with this seed.
        data: A `Dataset`, a name, a path, a DataFrame, or an array of shape `(rows, variables)`.
            It is encoded under the run's schema. A bare model or circuit has none, and takes the
            codes of a `Dataset` as they are.
        split: Which rows of a data set with splits.
        points: The number of integration points.
        rule: The integration rule.
        shifts: How many independent sets of points estimate the integration error.
        seed: Decides the shifts, and any dequantization noise.
        reading: How to read files.
    """
    require_integer("shifts", shifts)
    require_seed(seed)
    run = as_run(model)
    x = dequantized(run.model.structure, rows_of(run, data, split, reading), seed)
    if isinstance(run.model, Circuit):
        require_own_size(run.model, points)
        components, scores, bound = run.model.components, [circuit_scores(run.model, x)], None
    else:
        count = default_points(run) if points is None else points
        draws = [draw_points(run.model, rule, count, seed, shift) for shift in range(shifts)]
        components, bound = len(draws[0].z), _elbo(run.model, x, seed)
        scores = [model_scores(run.model, draw, x) for draw in draws]

    observed = x.size if is_complete(x) else int(np.count_nonzero(x == x))
    return Evaluation(
        log_likelihood=float(scores[0].mean()),
        bits_per_dim=-float(scores[0].sum()) / math.log(2) / max(observed, 1),
        components=components,
        rows=len(x),
        standard_error=_deviation(scores[0] / math.sqrt(len(x))),
        integration_error=_deviation(np.mean(scores, axis=1)),
        elbo=bound,
    )


def rows_of(run: Run, data: Any, split: Split, reading: ReadOptions) -> Data:
    if not isinstance(data, Dataset):
        seed = run.config.get("seed", 0)
        return load_rows(data, run.schema, split=split, seed=seed, reading=reading)
    return dataset_rows(run, data, split)


def _deviation(values: np.ndarray) -> float | None:
    return float(values.std(ddof=1)) if len(values) > 1 else None


def _elbo(model: Model, x: Data, seed: int) -> float | None:
    if not model.encoder:
        return None
    bounds = vae.elbo(model, jax.random.key(seed), x, draws=_ELBO_DRAWS, complete=is_complete(x))
    return float(bounds.mean())
