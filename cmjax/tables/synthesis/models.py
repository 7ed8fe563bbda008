"""The models of a plan: fitting, saving and opening them, and what an opened one gives away."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cmjax.core.circuit import Circuit
from cmjax.data import Schema
from cmjax.data.column_cells import Mask, columns_of
from cmjax.data.notices import listing, notify
from cmjax.data.schema.encoding import report_other_kinds
from cmjax.errors import CmjaxError
from cmjax.paths import local_path
from cmjax.rarity import COMMON
from cmjax.storage import folder
from cmjax.storage.run import Run
from cmjax.tables.synthesis.gate.release import Fate
from cmjax.tables.synthesis.gate.renaming import has_new_names
from cmjax.tables.synthesis.histories import SIZE
from cmjax.tables.synthesis.plan import Plan
from cmjax.tables.synthesis.stages import Stage, split
from cmjax.workflow import compiling, small_tables, training
from cmjax.workflow.fitting import Fitted

LATER_ROWS = "later-rows"  # The folder of the second model, within that of the first.

_FEWEST_LATER_ROWS = 30
# Each later row is a conditional draw, which costs in proportion to the points. More of them made
# histories no more real.
_LATER_POINTS = 512
_ROWS_PER_POINT = 6  # As the recipe for tables has it.


class Runs(NamedTuple):
    """Without a second model, later rows are drawn from the first, and ignore their entity."""

    first: Run
    later: Run | None = None


class Models(NamedTuple):
    """`seed` is that of their training, which decided the rows that were held out."""

    first: Fitted
    later: Fitted | None = None
    seed: int = 0


def train(plan: Plan, options: dict[str, Any], *, quickly: bool = False) -> Runs:
    """`options` are those of `cmjax.train`. `quickly` fits a small stage without a decoder."""
    seed, out = options["seed"], options.get("out")

    def fit(stage: Stage, **changes: Any) -> Run:
        dataset = plan.dataset(stage, seed)
        if quickly and small_tables.suits(dataset, options):
            return small_tables.train(dataset, seed, changes["out"], bool(options.get("overwrite")))
        return training.train(dataset, **options | changes)

    first = fit(plan.first, out=out)
    inner = None if out is None else local_path(out) / LATER_ROWS
    if inner and folder.holds_model(inner) and not options.get("resume"):
        shutil.rmtree(inner)  # It belongs to the model that was just replaced.
    if not (stage := later_stage(plan)):
        return Runs(first)
    is_long = stage.rows.sum() > _ROWS_PER_POINT * _LATER_POINTS
    points = options.get("points") or (_LATER_POINTS if is_long else None)
    return Runs(first, fit(stage, out=inner, points=points))


def plan_for(plan: Plan, path: Path) -> Plan:
    """The plan that the model there was fitted under."""
    has_later_rows = plan.histories and folder.holds_model(path / LATER_ROWS)
    return as_learned(plan, folder.read(path / LATER_ROWS) if has_later_rows else None)


def as_learned(plan: Plan, later: Run | Fitted | None) -> Plan:
    """Today's plan, unless only that of format 3 fits this model of later rows."""
    if later and (stage := later_stage(plan)) and not fits(later.schema, stage):
        earlier = plan.as_in_format_3()
        return earlier if (stage := later_stage(earlier)) and fits(later.schema, stage) else plan
    return plan


def with_later_rows(plan: Plan, first: Run, path: Path) -> Runs:
    """Open the rest of a saved model, and say what it lacks or gives away."""
    later, stage = None, later_stage(plan)
    if stage and _is_of_entities(plan, first.schema) and folder.holds_model(path / LATER_ROWS):
        later = folder.read(path / LATER_ROWS)
        later = later if fits(later.schema, stage) else None
    report_other_kinds(first.schema, plan.admitted.table)
    warn_of_foreign_model(plan, first.schema, has_later_rows=later is not None)
    return Runs(first, later)


def compiled(runs: Runs, points: int | None, seed: int) -> Models:
    def fitted(run: Run, default: int | None) -> Fitted:
        if small_tables.is_small(run):
            return small_tables.compiled(run, points, seed)
        count = default if points is None and not isinstance(run.model, Circuit) else points
        return Fitted(compiling.compile(run, points=count, seed=seed), run.schema)

    later = fitted(runs.later, _LATER_POINTS) if runs.later else None
    return Models(fitted(runs.first, None), later, runs.first.config.get("seed", 0))


def if_it_fits(later: Fitted | None, plan: Plan) -> Fitted | None:
    """The model of later rows, unless it was fitted under another plan."""
    stage = later_stage(plan)
    return later if later and stage and fits(later.schema, stage) else None


def later_stage(plan: Plan) -> Stage | None:
    """The stage of later rows, if there is enough in it to learn."""
    if not plan.histories:
        return None
    stage = plan.histories.later
    is_enough = stage.rows.sum() >= _FEWEST_LATER_ROWS and plan.entities.among(stage.rows) >= COMMON
    return stage if is_enough and (stage.columns or stage.helpers) else None


def warn_of_foreign_model(plan: Plan, schema: Schema, *, has_later_rows: bool) -> None:
    """A model of `train`, or of an earlier release, has seen more than the gate lets through."""
    if held := list(_withheld_in(plan, schema)):
        notify(
            f"The model holds what is now withheld: {'; '.join(held)}. None of that is drawn, but "
            "do not share the model. For one without it, fit again and pass --save-model."
        )
    if later_stage(plan) and not has_later_rows:
        notify(
            "The model was not fitted to these entities, so their rows depend less on each other "
            "than the real ones do. For that, fit again."
        )


def held_out(plan: Plan, run: Run) -> Mask | None:
    """The entities that a model was not trained on, if it was trained on this very table."""
    if "data" not in run.config:
        return None
    seed, table = run.config["seed"], plan.admitted.table
    held = plan.entities.held_out(seed)
    cells = dict(zip(table.names, columns_of(table), strict=True))

    def was_trained_on(rows: dict[str, np.ndarray]) -> bool:
        if not rows.keys() >= set(run.schema.names):
            return False
        dataset = split(run.schema, rows, plan.first.rows, held)
        return training.provenance(None, None, dataset)["sha256"] == run.config["data"]["sha256"]

    def as_they_are() -> dict[str, np.ndarray]:
        real = {c.name: c.encode(cells[c.name])[0] for c in run.schema.columns if c.name in cells}
        return {each.name: each.encoded for each in plan.first.helpers} | real

    return held if was_trained_on(plan.first.shown(seed)) or was_trained_on(as_they_are()) else None


def revealing(plan: Plan, given: Sequence[str], shown: Sequence[str], run: Run | None) -> Plan:
    """As `Plan.revealing`. A model's new names stand for real labels only in its own table."""
    found = plan.revealing(given, shown)
    names = [c.name for c in plan.schema.columns if c not in found.schema.columns]
    is_renamed = run and any(has_new_names(run.schema.columns[run.schema.index(n)]) for n in names)
    if run and is_renamed and held_out(plan, run) is None:
        raise CmjaxError(
            f"The model knows {listing(names)} only under new names, and was fitted to another "
            "table or with other options. For the real labels, fit again with --show."
        )
    return found


def _is_of_entities(plan: Plan, schema: Schema) -> bool:
    """Whether the model learned first rows alone. No other command fits a child table's."""
    return SIZE in schema.names or bool(plan.inherited)


def fits(schema: Schema, stage: Stage) -> bool:
    """Whether a model has the stage's variables. It may know their labels under other names."""
    described = [(each.column.name, each.column.states) for each in stage.variables]
    return [(column.name, column.states) for column in schema.columns] == described


def _withheld_in(plan: Plan, schema: Schema) -> Iterator[str]:
    replaced = [name for name in plan.release.names(Fate.REPLACED) if name in schema.names]
    renamed, with_rare_labels, with_exact_ends = plan.admitted.renaming.names, [], []
    for each in plan.columns:
        column = schema.columns[schema.index(each.name)]
        shown = {*map(each.spelled, each.showable), "0", "1", "False", "True"}
        if not set(column.labels).isdisjoint(renamed.get(each.name, ())):
            replaced.append(each.name)
        elif column.labels and not column.is_own_code and not shown.issuperset(column.labels):
            with_rare_labels.append(each.name)
        if not column.states:
            ends, outer = np.array(column.usual_range) - column.origin, each.bounds.outer
            is_rounded = np.allclose(each.rounded(ends), outer, rtol=1e-6)
            is_real = np.isin(each.rounded(ends), each.distinct).any()
            if is_real and not is_rounded and not np.isin(outer, each.showable).all():
                with_exact_ends.append(each.name)
    if replaced:
        yield f"the values of {listing(replaced)}"
    if with_rare_labels:
        yield f"rare labels of {listing(with_rare_labels)}"
    if with_exact_ends:
        yield f"the exact least or greatest value of {listing(with_exact_ends)}"
    if plan.histories and not _is_of_entities(plan, schema):
        yield f"the exact values of entities with {COMMON} or more rows"
