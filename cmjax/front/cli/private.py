"""`synthesize` and `train` under `--epsilon`."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from cmjax.atomic import replacing, written_at
from cmjax.checks import require_none
from cmjax.data.notices import counted, listing, notify
from cmjax.data.options import ReadOptions
from cmjax.errors import CmjaxError
from cmjax.paths import local_path
from cmjax.training.config import TrainConfig
from cmjax.workflow import display
from cmjax.workflow.display import note, result

if TYPE_CHECKING:
    from cmjax.storage.run import Run
    from cmjax.tables.privacy.outline import Outline
    from cmjax.tables.privacy.reading.declaration import Declaration
    from cmjax.tables.privacy.reading.source import Source
    from cmjax.tables.privacy.request import Settings
    from cmjax.tables.privacy.runs import PrivateRuns


@dataclass(frozen=True, kw_only=True)
class PrivacyFlags:
    """Differential privacy.

    Parameters
    ----------
    epsilon
        Guarantee differential privacy for all that is written. Smaller is more private: try 1.
    delta
        The chance that the guarantee fails. Default: 1e-9.
    domain
        A TOML file of labels and ranges that are public. `synthesize --plan` prints a template.
    """

    epsilon: float | None = None
    delta: float | None = None
    domain: Path | None = None


NO_PRIVACY = PrivacyFlags()
Privacy = Annotated[PrivacyFlags, Parameter(name="*", group="Differential privacy")]


def settings_of(privacy: PrivacyFlags, config: TrainConfig, **flags: object) -> "Settings":
    from cmjax.tables.privacy.request import Settings

    assert privacy.epsilon is not None
    return Settings.of(privacy.epsilon, privacy.delta, config, **flags)


def require_consistent(privacy: PrivacyFlags, model: Path | None, **flags: object) -> None:
    """`flags` are those beside `privacy` that need an epsilon."""
    if privacy.epsilon is not None and model:
        raise CmjaxError(
            "--model is trained already, so --epsilon cannot protect it. Leave out one of them. "
            "A model that was fitted with --epsilon keeps its guarantee without the flag."
        )
    if privacy.epsilon is None:
        require_none("--epsilon", delta=privacy.delta, domain=privacy.domain, **flags)


def training_source(data: str, reading: ReadOptions) -> "Source":
    """The training rows of anything that `train` takes. A file is not read yet."""
    from cmjax.data.dataset import training_file, training_table

    path = local_path(data)
    if not path.is_dir() or not any("train" in own.name.lower() for own in path.iterdir()):
        require_one_table(path)
    return training_file(data, reading) or training_table(data, reading)


def require_one_table(file: Path) -> None:
    from cmjax.data.formats.files import SQLITE_SUFFIXES

    if file.is_dir() or file.suffix.lower() in SQLITE_SUFFIXES:
        raise CmjaxError(
            f"--epsilon takes one table, and no related tables such as those in {file}. Join them "
            "into one file, and name the key of its people under --entity."
        )


def show_plan(file: Path, said: "Declaration", path: Path | None, settings: "Settings") -> None:
    """The plan is a template for the domain. One that does not exist yet is written too."""
    from cmjax.tables.entities.real_columns import with_index_as_columns
    from cmjax.tables.privacy import request
    from cmjax.tables.privacy.reading import formats, source
    from cmjax.tables.privacy.template import template

    table = source.opened(file, said, settings.new_ledger())
    key = source.key_of(table, said)
    columns = formats.columns_in(with_index_as_columns(table), said.domain, key)
    notes = request.guarantee(settings.budget, key, said.domain.declares_a_domain)
    of_file = {"header": "yes" if table.has_header else "no"} if table.is_written else {}
    text = "\n".join(template({each.name: each.said_kind for each in columns}, of_file, notes))
    result(text)
    if path and not path.exists():
        with replacing(path) as draft:
            draft.write_text(f"{text}\n", "utf-8")
        note(f"Wrote {path}.")


def fit(
    table: "Source",
    said: "Declaration",
    settings: "Settings",
    out: Path | None,
    overwrite: bool,
    asked: Sequence[str] = (),
) -> tuple["Outline", "PrivateRuns"]:
    """The model is saved in `out`, if any. `asked` has the conditions and rules for later."""
    from cmjax.data.metadata import Kind
    from cmjax.tables.privacy import fitting, request
    from cmjax.tables.privacy.reading import source
    from cmjax.tables.privacy.runs import on_noise

    outline, curator = source.read(table, said, settings.new_ledger())
    request.require_named(outline, asked)
    note("\n".join(request.guarantee(settings.budget, outline.key, outline.declares)))
    for kind in Kind:
        if names := [each.name for each in outline.of_kind(kind)]:
            note(f"  {kind}: {listing(names)}")
    note("Fitting a model to noisy counts ...")
    runs = fitting.fit(outline, curator, settings, display.count, out, overwrite)
    display.note_lines(on_noise(runs))
    return outline, runs


def reopen(
    file: Path, said: "Declaration", path: Path, run: "Run"
) -> tuple["Outline", "PrivateRuns"]:
    """A private model draws on its own. The file gives only its header and its types."""
    from cmjax.tables.privacy.reading.source import outline_for
    from cmjax.tables.privacy.runs import guarantee_of, on_noise, opened

    runs = opened(path, run)
    display.note_lines(guarantee_of(runs), on_noise(runs))
    if runs.facts["helpers"] and runs.with_helpers is runs.run:
        notify("This copy of the model draws no gaps or entities. For those, give the original.")
    return outline_for(file, said, runs.facts, run.schema.decimal), runs


def write(
    outline: "Outline",
    runs: "PrivateRuns",
    rules: Sequence[str],
    given: Sequence[str],
    count: int,
    seed: int,
    out: Path,
    report: Path | None,
) -> None:
    from cmjax.data import write_table
    from cmjax.front.cli.summaries import on_rules
    from cmjax.tables.conditions import parse_conditions
    from cmjax.tables.privacy.report import write_report
    from cmjax.tables.privacy.synthesis import plan_of
    from cmjax.tables.synthesis.balancing import draw_balanced
    from cmjax.tables.synthesis.models import Models
    from cmjax.tables.synthesis.writing import as_table

    plan, model = plan_of(outline, runs, rules)
    asked = parse_conditions(plan.schema, given)
    note(f"Drawing {counted(count, 'row')} ...")
    with display.counter("Drawing", count) as show:
        drawn = draw_balanced(plan, Models(model), count, asked, seed, show)
    write_table(as_table(plan.release, *drawn, seed), out)
    display.note_lines(
        on_rules("Rules that every row keeps:", plan.rules, True), [f"Wrote {written_at(out)}."]
    )
    if report:
        write_report(report, runs, plan, drawn, asked)
        note(f"Wrote {written_at(report)}.")
