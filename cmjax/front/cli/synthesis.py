"""The command that makes a synthetic table."""

from dataclasses import asdict, replace
from pathlib import Path

from cmjax.atomic import written_at
from cmjax.data.notices import counted, notify
from cmjax.data.options import DETECT
from cmjax.errors import CmjaxError
from cmjax.front.cli import common, private
from cmjax.front.cli.common import (
    AddRule,
    DropRule,
    Entity,
    Given,
    MetadataFile,
    Overwrite,
    Reading,
    Show,
    Time,
    Training,
    Verbose,
)
from cmjax.front.cli.private import NO_PRIVACY, Privacy
from cmjax.training.config import DEFAULTS
from cmjax.workflow.display import counter, note, note_lines, result

UNWRITTEN = Path("unwritten.csv")  # Stands in for --out, which --plan does without.


def synthesize(
    file: Path,
    /,
    *,
    out: Path,
    rows: int | None = None,
    scale: float | None = None,
    given: Given = (),
    report: Path | None = None,
    plan: bool = False,
    entity: Entity = None,
    time: Time = None,
    show: Show = (),
    metadata: MetadataFile = None,
    key: Given = (),
    public: Given = (),
    model: Path | None = None,
    save_model: Path | None = None,
    add_rule: AddRule = (),
    drop_rule: DropRule = (),
    pool_rare: bool = False,
    keep_rare: bool = False,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
    privacy: Privacy = NO_PRIVACY,
    config: Training = DEFAULTS,
    reading: Reading = DETECT,
) -> None:
    """Make tables that can stand in for real ones. Only --epsilon gives a guarantee.

    Parameters
    ----------
    file
        The real table, or related tables in a folder or a SQLite file.
    out
        The file or folder to write, with the same columns, types and spelling.
    rows
        How many. By default, as many as the real table has.
    scale
        How many times as many rows as the real tables have.
    given
        Conditions that every row meets, such as 'income>3500' or 'city=Graz|Linz'.
    report
        An HTML page that compares the two tables.
    plan
        Only print what would be shown of each column, and why. Nothing is fitted or written.
        With --epsilon, print a template for --domain.
    key
        A foreign key of related tables, as CHILD.COLUMN=PARENT.COLUMN, or CHILD.COLUMN=none.
        By default they are as declared, or else found.
    public
        A related table that describes no people, such as a list of districts. It is copied.
    model
        The folder of a run or a circuit. By default, one is first fitted to the table.
    save_model
        A folder to keep the fitted model in, for a later --model.
    pool_rare
        Draw 'other' for labels that fewer than 5 entities share. By default they are never drawn.
    keep_rare
        Draw and save such labels as they are, although each can point to a person.
    """
    from cmjax import data
    from cmjax.data.formats.databases import holds_tables
    from cmjax.data.formats.files import suffix_of
    from cmjax.data.metadata import read_domain, read_usual_metadata
    from cmjax.front.cli import tables
    from cmjax.tables import conditions
    from cmjax.tables.synthesis import balancing, completing, models, writing
    from cmjax.tables.synthesis.plan import make_plan, rare_labels
    from cmjax.tables.synthesis.report import audit, effects, page, summary
    from cmjax.tables.synthesis.shown import named_by, with_shown
    from cmjax.tables.synthesis.sizes import require_no_count, require_size, scaled

    require_size("--rows", rows, "--scale", scale)
    are_related = holds_tables(file) and privacy.epsilon is None
    if plan:
        training = {
            name: value != getattr(DEFAULTS, name) for name, value in asdict(config).items()
        }
        outputs = {"out": out != UNWRITTEN, "report": report, "save_model": save_model}
        sizes = {"rows": rows, "scale": scale}
        common.notify_given("with --plan", **sizes, **outputs, verbose=verbose, **training)
    else:
        _require_outputs(file, out, report, overwrite, are_related)
    if model and (save_model or replace(config, points=None, seed=0) != DEFAULTS):
        raise CmjaxError("--model is trained already. Leave out the options for training.")
    private.require_consistent(privacy, model)
    common.start_jax()
    if are_related:
        from cmjax.front.cli import related
        from cmjax.tables.synthesis.related.plan import Request

        common.notify_given("on related tables", time=time)
        require_no_count("--rows", rows, "--scale")
        request = Request(
            keys=key,
            public=public,
            entity=entity,
            metadata=read_usual_metadata(metadata),
            show=show,
            add_rules=add_rule,
            drop_rules=drop_rule,
            rare=rare_labels(pool_rare, keep_rare),
        )
        places = related.Places(None if plan else out, report, model, save_model, overwrite)
        related.synthesize(file, reading, request, given, scale or 1, config, places, verbose)
        return
    common.notify_given("on a single table", key=key, public=public)
    run = common.open_model(model) if model else None
    if privacy.epsilon is not None or (run and "privacy" in run.config):
        from cmjax.tables.privacy.reading.declaration import Declaration

        flags = {"keep_rare": keep_rare, "drop_rule": drop_rule, "pool_rare": pool_rare}
        common.notify_given("with a private model, which shows no details", verbose=verbose)
        common.notify_given("with a private model, which learns no series", time=time)
        settings = None if run else private.settings_of(privacy, config, **flags)
        is_template = plan and privacy.domain and not privacy.domain.exists()
        domain = read_domain(None if is_template else privacy.domain, metadata).showing(show)
        said = Declaration(domain.reading(reading), domain, entity)
        private.require_one_table(file)
        if suffix_of(out) != suffix_of(file):
            data.check_output_format(out)
        if model and run:
            common.notify_given("on a private model", entity=entity, points=config.points, **flags)
            found = private.reopen(file, said, model, run)
        elif settings and plan:
            private.show_plan(file, said, privacy.domain, settings)
        elif settings:
            found = private.fit(file, said, settings, save_model, overwrite, (*given, *add_rule))
        if not plan:
            count = rows or scaled(found[1].facts["rows"], scale)
            private.write(*found, add_rule, given, count, config.seed, out, report)
        return
    declared = read_usual_metadata(metadata)
    reading = declared.showing(show).reading(reading)
    table = tables.read_for_synthesis(file, reading, declared, show)
    shown = [name for name, own in table.metadata.columns.items() if own.show]
    if not run:  # A model has the labels that it was fitted with.
        table = with_shown(table, named_by(given, table))
    planned = make_plan(
        table,
        reading,
        known=run.schema if run else None,
        entity=entity,
        time=time,
        add_rules=add_rule,
        drop_rules=drop_rule,
        pool_rare=pool_rare,
        keep_rare=keep_rare,
    )
    planned = models.revealing(planned, given, shown, run)
    planned = models.plan_for(planned, model) if model else planned
    data.check_output_format(out, planned.release.layout.blank)
    if plan:
        result("\n".join(summary.in_full(planned)))
    else:
        note_lines(summary.in_full(planned) if verbose else [summary.on_entities(planned)])
    asked = conditions.parse_conditions(planned.schema, given)
    completing.asked_of_model(planned.first, asked)  # It refuses what the rules exclude.
    runs = models.with_later_rows(planned, run, model) if run and model else None
    if model and any(each.withheld for each in planned.release.columns):
        lacking = "on rare labels that the model was fitted without"
        common.notify_given(lacking, keep_rare=keep_rare, pool_rare=pool_rare)
    if plan:
        return
    if not runs:
        common.note_fitting(table)
        options = common.fitting_options(config, verbose, out=save_model, overwrite=overwrite)
        runs = models.train(planned, options)
    fitted = models.compiled(runs, config.points if model else None, config.seed)
    count = rows or scaled(len(table), scale)
    note(f"Drawing {counted(count, 'row')} ...")
    with counter("Drawing", count) as progress:
        drawn = balancing.draw_balanced(planned, fitted, count, asked, config.seed, progress)
    made = writing.as_table(planned.release, *drawn, config.seed)
    data.write_table(made, out)
    # The rows of a series tell of each other, so none is truly held out.
    held_out = None if planned.calendar else models.held_out(planned, runs.first)
    audited = audit.audit(planned, drawn, made, asked, held_out)
    measured = effects.measure(planned, drawn, asked)
    tests = *audited.describe(), measured.describe()
    note_lines(summary.in_short(planned), [summary.HINT, *tests, f"Wrote {written_at(out)}."])
    for warning in (*audited.warnings(), *measured.warnings()):
        notify(warning)
    if report:
        page.write_report(report, planned, drawn, asked, held_out, audited)
        note(f"Wrote {written_at(report)}.")


def _require_outputs(
    file: Path, out: Path, report: Path | None, overwrite: bool, are_related: bool
) -> None:
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise CmjaxError(f"The report is a web page. End the name of {report} with .html.")
    if out.resolve() == file.resolve():
        raise CmjaxError(f"The synthetic table would replace {file}. Choose another --out.")
    for path in filter(None, (report,) if are_related else (out, report)):
        common.require_free(path, overwrite)
