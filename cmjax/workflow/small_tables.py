"""A run for a small table, fitted without compiling anything."""

from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cmjax.backend import require_backend
from cmjax.core.circuit import Circuit
from cmjax.core.learning.factors import fit_factors, with_components
from cmjax.data import Dataset
from cmjax.data.dataset import ConditionalDataset
from cmjax.memory import require_memory
from cmjax.paths import PathLike, local_path
from cmjax.storage import folder
from cmjax.storage.run import Run
from cmjax.training.config import DEFAULTS, require_integer
from cmjax.training.recipes.binned_tables import usual_bins
from cmjax.workflow import training
from cmjax.workflow.fitting import Fitted, support_of

_METHOD = "factors"
_MOST_ROWS, _MOST_CELLS = 4000, 2**16  # From more, a decoder learns to draw more real rows.
_MOST_COLUMNS, _MOST_LABELS = 200, 1000  # These bound the time. The labels are all columns'.
_OF_ANY_MODEL = {"out", "overwrite", "progress", "reading", "seed"}


class SmallFitted(Fitted):
    """One that `HostTrees` can draw from."""


def suits(dataset: Dataset, options: dict[str, Any]) -> bool:
    """Whether the table is small, and no option of `cmjax.train` asks for another model."""
    support = support_of(dataset.schema)
    chosen = (name for name, value in options.items() if value != getattr(DEFAULTS, name, None))
    return (
        len(dataset.train) <= _MOST_ROWS
        and dataset.train.size <= _MOST_CELLS
        and len(support) <= _MOST_COLUMNS
        and support.sum() <= _MOST_LABELS
        and _OF_ANY_MODEL.issuperset(chosen)
    )


def train(dataset: Dataset, seed: int, out: PathLike | None, overwrite: bool) -> Run:
    require_backend()
    seed = training.config_from({"seed": seed}).seed
    x, valid = (rows.astype(np.float32) for rows in (dataset.train, dataset.valid))
    support = support_of(dataset.schema)
    given = dataset.given if isinstance(dataset, ConditionalDataset) else 0
    with threadpool_limits(1):  # The matrices are so small that more threads would only wait.
        circuit = fit_factors(x, valid, support, usual_bins(len(x), support), given, seed)
    config = {"method": _METHOD, "seed": seed, "data": training.provenance(None, None, dataset)}
    run = Run(circuit, dataset.schema, config)
    if out is not None:
        with folder.claim(local_path(out), replace=overwrite):
            folder.write(local_path(out), run)
    return run


def is_small(run: Run) -> bool:
    return run.config.get("method") == _METHOD


def compiled(run: Run, points: int | None, seed: int) -> Fitted:
    """The circuit as it was fitted, unless the user names a number of points."""
    assert isinstance(run.model, Circuit)
    if points is None:
        return SmallFitted(run.model, run.schema)
    require_integer("points", points)
    require_memory("A circuit of", points, "components", 16 * run.model.structure.outputs)
    return Fitted(with_components(run.model, points, seed), run.schema)
