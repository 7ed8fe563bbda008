"""The circuit that `impute` and `Imputer` fit.

The binned tree holds heavy values, limits and look-ups. The low-rank Normal holds near-linear
relations among many columns, which one tree cannot. Their fills err differently, so both serve.
"""

from typing import Any

import numpy as np

from cmjax.core.circuit import Circuit
from cmjax.core.mixing import mix
from cmjax.data import Dataset, Schema, load_dataset
from cmjax.data.options import DETECT
from cmjax.front import display
from cmjax.front.compiling import compile
from cmjax.front.training import train
from cmjax.storage.run import kept_epoch
from cmjax.training.recipes.tables import usual_rank
from cmjax.training.scoring import Data

_MOST_NORMAL_ROWS = 10_000  # It has few parameters, and more rows would only cost time.
_HEAVY_SHARE = 0.1
_NEXT_TO_NOTHING = 1e-30  # A weight of zero would lose the components' own weights.
_OF_ONE_RUN = ("out", "resume", "overwrite", "decoder", "progress")


def fit_for_filling(
    table: Any, components: int | None = None, **options: Any
) -> tuple[Circuit, Schema]:
    """Train with the options of `train`, and compile to so many components in all."""
    seed, reading = options.get("seed", 0), options.pop("reading", DETECT)
    dataset = load_dataset(table, valid=options.pop("valid", None), seed=seed, reading=reading)
    run = train(dataset, **options)
    numbers = run.model.structure.support == 0
    if not run.config["bins"] or numbers.sum() < 2 or components == 1 or options.get("refresh"):
        return compile(run, points=components, seed=seed), run.schema

    some = dataset.train[:: -(-len(dataset.train) // _MOST_NORMAL_ROWS)]
    own = {name: value for name, value in options.items() if name not in _OF_ONE_RUN}
    own["rank"] = usual_rank(len(some), int(numbers.sum()))
    if options.get("progress"):
        display.note("Fitting a low-rank Normal as well.")
    second = train(Dataset(dataset.schema, some, dataset.valid), **own)
    tree = compile(run, points=components and components - components // 2, seed=seed)
    normal = compile(second, points=components and components // 2, seed=seed)

    # Draws and intervals come from the likelier, but a Normal would smear out a heavy value.
    normal_wins = kept_epoch(second).valid > kept_epoch(run).valid
    normal_wins &= not _has_heavy_values(some[:, numbers])
    weights = [_NEXT_TO_NOTHING, 1] if normal_wins else [1, _NEXT_TO_NOTHING]
    return mix([tree, normal], np.array(weights)), run.schema


def _has_heavy_values(x: Data) -> bool:
    counts = (np.unique(column[~np.isnan(column)], return_counts=True)[1] for column in x.T)
    return any(own.max(initial=0) > _HEAVY_SHARE * own.sum() for own in counts)
