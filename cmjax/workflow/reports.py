"""Data, structures and saved models, described for people."""

import csv
from collections import Counter
from pathlib import Path
from typing import Any

import jax

from cmjax.atomic import replacing
from cmjax.core.circuit import Circuit
from cmjax.data import Dataset, Schema, counted
from cmjax.storage import folder
from cmjax.storage.run import Run, kept_epoch
from cmjax.training.loop import Epoch
from cmjax.workflow import charts
from cmjax.workflow.evaluation import Evaluation

_MOST_COLUMNS_LISTED = 40


def describe_data(dataset: Dataset) -> str:
    rows = f"{len(dataset.train):,} training and {len(dataset.valid):,} validation rows"
    return f"Data: {rows} of {describe_columns(dataset.schema)}"


def describe_columns(schema: Schema) -> str:
    kinds = Counter(column.kind for column in schema.columns)
    lines = [", ".join(counted(count, f"{kind} column") for kind, count in kinds.items())]
    if schema.image_shape:
        lines[0] += ", as {} x {} x {} images".format(*schema.image_shape)
    elif set(kinds) != {"binary"} and len(schema.columns) <= _MOST_COLUMNS_LISTED:
        for column in schema.columns:
            labels = f" ({column.support})" if column.labels else ""
            lines.append(f"  {column.name}: {column.kind}{labels}")
    lines += [f"  {name}: not modelled ({reason})" for name, reason in schema.unmodelled]
    return "\n".join(lines)


def describe_evaluation(result: Evaluation) -> str:
    errors = {"rows": result.standard_error, "integration": result.integration_error}
    known = ", ".join(
        f"{name} +-{error:.4f}" for name, error in errors.items() if error is not None
    )
    return (
        f"{result.components:,} components, {counted(result.rows, 'row')}: "
        f"log-likelihood {result.log_likelihood:.4f}{f' ({known})' if known else ''}, "
        f"{result.bits_per_dim:.4f} bits per dimension"
        + ("" if result.elbo is None else f", ELBO {result.elbo:.4f}")
    )


def summary(run: Run) -> dict[str, Any]:
    """What `cmjax info` says, as JSON values."""
    model = run.model
    facts: dict[str, Any] = {
        "kind": run.kind,
        "variables": model.structure.variables,
        "structure": model.structure.describe(),
        "parameters": sum(leaf.size for leaf in jax.tree.leaves(model)),
    }
    if isinstance(model, Circuit):
        facts["components"] = model.components
    else:
        facts |= {"decoder": type(model.decoder).__name__, "latent_dim": model.latent_dim}
    if run.history:
        best, last = kept_epoch(run), run.history[-1]
        facts |= {"epochs": last.epoch, "best_epoch": best.epoch}
        facts |= {"valid_log_likelihood": round(best.valid, 4), "seconds": round(last.seconds, 1)}
    return facts


def write_metrics(path: Path, run: Run) -> None:
    with replacing(path / folder.METRICS) as draft, draft.open("w", newline="") as file:
        csv.writer(file).writerows([Epoch._fields, *run.history])
    charts.learning_curve(run.history, kept_epoch(run), path / folder.LEARNING_CURVE)
