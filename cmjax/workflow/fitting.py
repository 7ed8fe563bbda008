"""The circuit that a command or an estimator fits for filling gaps, or for finding outliers."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cmjax.backend import require_backend
from cmjax.core.circuit import Circuit
from cmjax.core.learning.links import Links
from cmjax.core.tools.support import Sizes
from cmjax.data import Column, Dataset, Schema, counted, hold_out, load_dataset
from cmjax.data.options import DETECT, ReadOptions
from cmjax.data.schema.inference import asked_kinds
from cmjax.errors import CmjaxWarning
from cmjax.memory import require_memory
from cmjax.training import committee
from cmjax.training.config import DEFAULTS, require_integer
from cmjax.training.scoring import Data
from cmjax.workflow import display, reports
from cmjax.workflow.compiling import compile
from cmjax.workflow.training import config_from, train

Job = Callable[[Data, Sizes], committee.Settings | None]

_OF_A_RUN = ("out", "resume", "overwrite", "valid")


class Fitted(NamedTuple):
    """A circuit and its columns. If it is a committee, `members` has the size of each."""

    circuit: Circuit
    schema: Schema
    members: tuple[int, ...] = ()

    def for_draw(self, index: int) -> Circuit:
        """Draws come from one member after another, so that they differ in their parameters too."""
        if not self.members:
            return self.circuit
        return committee.members_of(self.circuit, self.members, [index % len(self.members)])

    def without_fold(self, fold: int) -> "Fitted":
        """The members that never saw the rows of that fold, or all if there are none."""
        if not (chosen := range(fold, len(self.members), committee.FOLDS)):
            return self
        return Fitted(committee.members_of(self.circuit, self.members, chosen), self.schema)


Refit = Callable[[Schema, Data, Links], Fitted | None]


def fit_by_training(table: Any, components: int | None = None, **options: Any) -> Fitted:
    """Train with the options of `train`, and compile to so many components."""
    run = train(table, **options)
    return Fitted(compile(run, points=components, seed=run.config["seed"]), run.schema)


def fit_for_filling(table: Any, components: int | None = None, **options: Any) -> Fitted:
    return _fit(committee.for_filling, load_dataset, table, components, options)


def refit_for_filling(components: int | None = None, **options: Any) -> Refit:
    """A way to fit such a committee again, to encoded rows that have more columns."""
    return partial(_committee, committee.for_filling, components, options)


def fit_for_outliers(table: Any, components: int | None = None, **options: Any) -> Fitted:
    return _fit(committee.for_outliers, load_levels_as_numbers, table, components, options)


def _fit(
    job: Job,
    load: Callable[..., Dataset],
    table: Any,
    components: int | None,
    options: dict[str, Any],
) -> Fitted:
    """A committee, unless the table suits none or an option of `train` asks for a decoder."""
    asked = _of_training(options)
    if callable(asked.get("decoder")) or any(name in asked for name in _OF_A_RUN):
        return fit_by_training(table, components, **options)
    config = config_from(asked)
    if replace(config, points=None, epochs=None, seed=0) != DEFAULTS:
        return fit_by_training(table, components, **options)

    require_backend()
    dataset = load(table, seed=config.seed, reading=options.get("reading", DETECT))
    x, schema = np.vstack([dataset.train, dataset.valid]), dataset.schema
    if schema.image_shape or not job(x, support_of(schema)):
        return fit_by_training(dataset, components, **options)
    if display.has_notes(options.get("progress")):
        display.note(f"Data: {counted(len(x), 'row')} of {reports.describe_columns(schema)}")
    positions = np.concatenate(hold_out(np.arange(len(x)), config.seed))
    fitted = _committee(job, components, options, schema, x, (), positions)
    assert fitted
    return fitted


def _committee(
    job: Job,
    components: int | None,
    options: dict[str, Any],
    schema: Schema,
    x: Data,
    links: Links,
    positions: np.ndarray | slice = slice(None),
) -> Fitted | None:
    """`positions` are those that the rows have in their table."""
    config, support = config_from(_of_training(options)), support_of(schema)
    if not (settings := job(x, support)):
        return None
    if components is not None:
        require_integer("components", components)
    settings, numbers = (
        settings.resized(config.points, components, config.epochs),
        sum(support == 0),
    )
    floats = 8 * numbers**2 + 4 * int(support.sum()) + settings.rows * (2 + numbers)
    require_memory("A committee of", sum(settings.sizes), "components", 8 * int(floats))
    track: Any = partial(display.count, what="Fitting") if options.get("progress") else iter
    is_folded = settings.has_folds and len(settings.sizes) > 1
    folds = committee.folds_of(len(x))[positions] if is_folded else None
    circuit = committee.fit_committee(x, support, settings, config.seed, track, links, folds)
    return Fitted(circuit, schema, settings.sizes)


def _of_training(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in ("reading", "progress")}


def support_of(schema: Schema) -> Sizes:
    return np.array([column.states for column in schema.columns])


def load_levels_as_numbers(table: Any, *, seed: int, reading: ReadOptions) -> Dataset:
    """As a label, a rating of 100 would be no stranger than one of 6."""
    dataset = load_dataset(table, seed=seed, reading=reading)
    asked = asked_kinds(reading, dataset.schema.all_names)
    levels = [c.name for c in dataset.schema.columns if _counts_up(c) and c.name not in asked]
    if not levels or dataset.schema.image_shape:
        return dataset
    reading = replace(reading, integer=(*reading.integer, *levels))
    with warnings.catch_warnings(action="ignore", category=CmjaxWarning):  # They were given once.
        return load_dataset(table, seed=seed, reading=reading)


def _counts_up(column: Column) -> bool:
    if column.states <= 2 or not column.has_number_labels:
        return False
    return bool((np.diff(column.decode_numbers(np.arange(column.states))) == 1).all())
