"""The command that makes a synthetic table."""

from dataclasses import asdict, replace
from pathlib import Path

from cmjax.data.options import DETECT
from cmjax.errors import CmjaxError
from cmjax.front.cli import common
from cmjax.front.cli.common import Given, Overwrite, Reading, Training
from cmjax.front.display import counter, note
from cmjax.training.config import DEFAULTS, require_integer


def synthesize(
    file: Path,
    /,
    *,
    out: Path,
    rows: int | None = None,
    given: Given = (),
    report: Path | None = None,
    model: Path | None = None,
    save_model: Path | None = None,
    add_rule: Given = (),
    drop_rule: Given = (),
    pool_rare: bool = False,
    overwrite: Overwrite = False,
    config: Training = DEFAULTS,
    reading: Reading = DETECT,
) -> None:
    """Make a table that can stand in for a real one. This is not differential privacy.

    Parameters
    ----------
    file
        The real table.
    out
        The file to write, with the same columns, types and spelling.
    rows
        How many. By default, as many as the real table has.
    given
        Conditions that every row meets, such as 'income>3500' or 'city=Graz|Linz'.
    report
        An HTML page that compares the two tables.
    model
        The folder of a run or a circuit. By default, one is first fitted to the table.
    save_model
        A folder to keep the fitted model in, for a later --model.
    add_rule
        Rules beside those that are found: 'start < end', 'total = net + tax' or 'city -> state'.
    drop_rule
        Found rules to turn off: each a rule, a column, or all.
    pool_rare
        Replace labels that are seen in fewer than 5 rows with 'other'.
    """
    from cmjax import data
    from cmjax.front import compiling, conditions, training
    from cmjax.front.synthesis import drawing, plan, writing
    from cmjax.front.synthesis.report import write_report

    require_integer("rows", 1 if rows is None else rows)
    _require_outputs(file, out, report, overwrite)
    if model and (save_model or replace(config, points=None, seed=0) != DEFAULTS):
        raise CmjaxError("--model is trained already. Leave out the options for training.")
    common.start_jax()
    run, table = common.open_model(model) if model else None, data.read_table(file, reading)
    data.check_output_format(out, table)
    planned = plan.make_plan(
        table,
        reading,
        known=run.schema if run else None,
        add_rules=add_rule,
        drop_rules=drop_rule,
        pool_rare=pool_rare,
    )
    note("\n".join(planned.describe()))
    asked = conditions.parse_conditions(planned.schema, given)
    drawing.asked_of_model(planned, asked)  # It refuses what the rules exclude, before training.
    run = run or training.train(
        planned.dataset(config.seed),
        out=save_model,
        overwrite=overwrite,
        progress=True,
        **asdict(config),
    )
    circuit = compiling.compile(run, points=config.points if model else None, seed=config.seed)
    with counter("Drawing rows", count := rows or len(table)) as show:
        made = drawing.draw(planned, circuit, run.schema, count, asked, config.seed, show)
    data.write_table(writing.as_real(planned, made, config.seed), out)
    note(f"Wrote {out}.")
    if report:
        write_report(report, planned, made, asked, planned.held_out_of(run))
        note(f"Wrote {report}.")


def _require_outputs(file: Path, out: Path, report: Path | None, overwrite: bool) -> None:
    if report and report.suffix.lower() not in (".html", ".htm"):
        raise CmjaxError(f"The report is a web page. End the name of {report} with .html.")
    if out.resolve() == file.resolve():
        raise CmjaxError(f"The synthetic table would replace {file}. Choose another --out.")
    for path in filter(None, (out, report)):
        common.require_free(path, overwrite)
