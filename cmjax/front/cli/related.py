"""`synthesize` for related tables."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cmjax.atomic import written_at
from cmjax.data import ReadOptions, counted
from cmjax.data.database import Database, RefusedRowsError
from cmjax.data.formats import databases
from cmjax.data.notices import notify
from cmjax.front.cli import common, tables
from cmjax.tables.synthesis.related import models, report, summary, writing
from cmjax.tables.synthesis.related.drawing.settling import DrawnDatabase
from cmjax.tables.synthesis.related.drawing.tables import draw_affordably, with_conditions
from cmjax.tables.synthesis.related.plan import Request
from cmjax.tables.synthesis.related.planning.planner import make_related_plan
from cmjax.tables.synthesis.report.summary import HINT, in_short, on_entities
from cmjax.training.config import TrainConfig
from cmjax.workflow.display import counter, note, note_lines, result

_MOST_REFUSALS = 4


class Places(NamedTuple):
    """Without `out`, only the plan is printed."""

    out: Path | None
    report: Path | None
    model: Path | None
    save_model: Path | None
    overwrite: bool


def synthesize(
    source: Path,
    reading: ReadOptions,
    request: Request,
    given: Sequence[str],
    scale: float,
    config: TrainConfig,
    places: Places,
    verbose: bool,
) -> None:
    saved = models.Saved(places.model) if places.model else None
    database = tables.read_related(source, reading, request.metadata)
    reading = request.metadata.reading(reading)
    for path in databases.files_of(database, places.out) if places.out else ():
        common.require_free(path, places.overwrite)
    if places.out:
        databases.require_writable(database, places.out)
    plan = make_related_plan(database, reading, saved.completed(request) if saved else request)
    plan = saved.as_fitted(plan) if saved else plan.revealing(given)
    plan, asked = with_conditions(plan, given)
    if places.out:
        note_lines(summary.in_full(plan) if verbose else summary.on_keys(plan))
    else:
        result("\n".join(summary.in_full(plan)))
    if not places.out:
        return
    saving = {"out": places.save_model, "overwrite": places.overwrite}
    options = common.fitting_options(config, verbose, **saving)
    runs = saved.runs(plan) if saved else models.train(plan, options)
    fitted = models.compiled(runs, config.points if saved else None, config.seed)
    note("Drawing the tables ...")
    with counter("Drawing", len(plan.tables)) as show:
        whole = draw_affordably(plan, fitted, scale, asked, config.seed, show)
    made, written = _write(whole, places.out)
    plan, drawn = whole.plan, whole.made
    audited = report.audits(plan, runs, drawn, made, asked)
    for name, own in plan.plans.items():
        found = audited.get(name)
        tests = [*found.audit.describe(), found.effects.describe()] if found else []
        lines = on_entities(own), *in_short(own), *tests
        note_lines([f"Table {name}:"], (f"  {line}" for line in lines))
    sizes = (f"{counted(size, 'row')} of {name}" for name, size in written.items())
    note_lines([HINT, f"Wrote {written_at(places.out)}: {', '.join(sizes)}."])
    for warning in (*whole.losses.warnings(whole.sizes), *report.warnings(audited)):
        notify(warning)
    if places.report:
        report.write_report(places.report, plan, drawn, asked, audited)
        note(f"Wrote {written_at(places.report)}.")


def _write(whole: DrawnDatabase, out: Path) -> tuple[Database, dict[str, int]]:
    """Rows that the file refuses are dropped here, so that their parents' totals can follow."""
    for _ in range(_MOST_REFUSALS):
        whole.require_most_rows()
        made = writing.as_database(whole.plan, whole.made, whole.seed)
        try:
            return made, databases.write_database(made, out, all_rows=True)
        except RefusedRowsError as error:
            whole.settle(error.rows)
    # New placeholders go on failing, so the file leaves those rows out itself.
    whole.require_most_rows()
    made = writing.as_database(whole.plan, whole.made, whole.seed)
    written = databases.write_database(made, out)
    if any(written[name] < size for name, size in whole.sizes.items()):
        notify("Rules on totals and numbers of rows do not hold where rows were left out.")
    return made, written
