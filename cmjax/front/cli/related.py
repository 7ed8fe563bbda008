"""`synthesize` for related tables."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cmjax.data import ReadOptions, counted
from cmjax.data.formats import databases
from cmjax.data.notices import notify
from cmjax.front.cli import common
from cmjax.tables.synthesis.gate.heading import read_without_people_in_header
from cmjax.tables.synthesis.related import drawing, models, naming, report, summary, writing
from cmjax.tables.synthesis.related.plan import Request, make_related_plan
from cmjax.training.config import TrainConfig
from cmjax.workflow.display import counter, note, result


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
) -> None:
    saved = models.Saved(places.model) if places.model else None
    read = partial(read_without_people_in_header, reading=naming.without_columns(reading))
    database = databases.read_database(source, read)
    for path in databases.files_of(database, places.out) if places.out else ():
        common.require_free(path, places.overwrite)
    plan = make_related_plan(database, reading, saved.completed(request) if saved else request)
    show_plan = note if places.out else result
    show_plan("\n".join(summary.in_words(plan, in_full=not places.out)))
    asked = drawing.parse_given(plan, given)
    if not places.out:
        return
    saving = {"out": places.save_model, "overwrite": places.overwrite, "progress": True}
    runs = saved.runs(plan) if saved else models.train(plan, saving | asdict(config))
    fitted = models.compiled(runs, config.points if saved else None, config.seed)
    with counter("Drawing tables", len(plan.tables)) as show:
        drawn = drawing.draw_related(plan, fitted, scale, asked, config.seed, show)
    made = writing.as_database(plan, drawn, config.seed)
    databases.write_database(made, places.out)
    sizes = (f"{counted(len(each), 'row')} of {name}" for name, each in made.tables.items())
    note(f"Wrote {places.out}: {', '.join(sizes)}.")
    audited = report.audits(plan, runs, drawn, made, asked)
    for name, each in audited.items():
        for warning in each.audit.warnings():
            notify(f"{name}: {warning}")
    if places.report:
        report.write_report(places.report, plan, drawn, asked, audited)
        note(f"Wrote {places.report}.")
