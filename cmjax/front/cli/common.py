"""Flags and checks that several commands share."""

import json
import logging
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from cmjax.atomic import is_writable, reserve
from cmjax.data.notices import counted, notify_unused
from cmjax.data.options import ReadOptions
from cmjax.errors import CmjaxError
from cmjax.front.cli.cache import use_compilation_cache
from cmjax.training.config import DEFAULTS, TrainConfig
from cmjax.workflow.display import note, result

if TYPE_CHECKING:
    from cmjax.data import Table
    from cmjax.storage.run import Run
    from cmjax.workflow.fitting import Fitted

Reading = Annotated[ReadOptions, Parameter(name="*", group="Reading data", consume_multiple=True)]
Training = Annotated[TrainConfig, Parameter(name="*", group="Training")]
Given = Annotated[tuple[str, ...], Parameter(consume_multiple=True)]
AddRule = Annotated[
    Given,
    Parameter(
        help="Rules beside those that are found: 'start < end', 'city -> state', or a formula "
        "such as 'total = price * quantity'."
    ),
]
DropRule = Annotated[
    Given, Parameter(help="Found rules to turn off: each a rule, a column, or all.")
]
Entity = Annotated[
    str | None,
    Parameter(
        help="The column that tells people apart, or none if each row is one. By default it is "
        "found."
    ),
]
Time = Annotated[
    str | None,
    Parameter(
        help="The column that puts the rows in the order of time, rows for the file's order, or "
        "none. By default it is found."
    ),
]
Show = Annotated[
    Given, Parameter(help="Columns that name no people, so that their real values may be shown.")
]
MetadataFile = Annotated[
    Path | None,
    Parameter(help="A TOML file that corrects what is guessed. `cmjax describe` writes a draft."),
]
Overwrite = Annotated[bool, Parameter(help="Replace an output that exists.")]
Verbose = Annotated[bool, Parameter(help="Also print how each column is read, and the model.")]
Json = Annotated[bool, Parameter(name="--json", help="Print JSON.")]
PointCount = Annotated[int | None, Parameter(help="Integration points, if MODEL is a run.")]
Seed = Annotated[int, Parameter(help="Decides everything that is random.")]
ModelPath = Annotated[Path, Parameter(help="The folder of a run or a circuit.")]


def start_jax() -> None:
    # Orbax logs a traceback for each failure, which cmjax then reports in its own words.
    logging.getLogger("absl").setLevel(logging.CRITICAL)
    use_compilation_cache()


def open_model(path: Path) -> "Run":
    from cmjax.storage import folder

    start_jax()
    return folder.read(path)


def open_trained(path: Path, config: TrainConfig, verbose: bool) -> "Fitted":
    """The `--model` of a command that would otherwise fit one."""
    from cmjax.workflow import compiling, fitting, reports

    if replace(config, points=None, seed=0) != DEFAULTS:
        raise CmjaxError("--model is trained already. Leave out the options for training.")
    run = open_model(path)
    if verbose:
        note(f"Model: {run.model.structure.describe()}, for {reports.describe_columns(run.schema)}")
    return fitting.Fitted(
        compiling.compile(run, points=config.points, seed=config.seed), run.schema
    )


def fitting_options(config: TrainConfig, verbose: bool, **others: Any) -> dict[str, Any]:
    """Those of `train`, for a command that fits a model on the way."""
    start_jax()
    return {"progress": True if verbose else "bar", **asdict(config), **others}


def note_fitting(table: "Table") -> None:
    size = f"{counted(len(table), 'row')} and {counted(len(table.names), 'column')}"
    note(f"Fitting a model to {size} ...")


def notify_given(where: str, **is_given: object) -> None:
    """Warn that those of the flags that were given have no effect there."""
    notify_unused([name for name, value in is_given.items() if value], where)


def notify_whole_file(data: str, split: str, reading: ReadOptions) -> None:
    from cmjax.data.dataset import has_splits

    if split != "test" and not has_splits(data, reading):
        notify_unused(["split"], f"on {data}, which is used whole")


def require_free(path: Path, overwrite: bool) -> None:
    """Find out before long work whether a file can be written. It is checked again at the end."""
    if path.is_dir():
        raise CmjaxError(f"{path} is a folder. Give the name of a file.")
    if path.is_file() and not overwrite:
        raise CmjaxError(f"{path} exists. Pass --overwrite to replace it.")
    if (path.is_file() or not path.exists()) and not is_writable(path.parent):
        raise CmjaxError(f"Cannot write in the folder {path.parent}. Choose another place.")
    reserve(path, overwrite)


def show(facts: dict[str, Any], as_json: bool, indent: str = "") -> None:
    if as_json:
        result(json.dumps(facts))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        if isinstance(value, dict):
            result(f"{indent}{name}")
            show(value, False, indent + "  ")
        else:
            result(
                f"{indent}{name:{width}}  {format(value, '.6g' if type(value) is float else '')}"
            )
