"""The commands that put questions to a model."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from cmjax.atomic import written_at
from cmjax.data.options import DETECT
from cmjax.errors import CmjaxError
from cmjax.front.cli import common
from cmjax.front.cli.common import (
    Given,
    Json,
    ModelPath,
    Overwrite,
    PointCount,
    Reading,
    Seed,
)
from cmjax.names import Fill, Region, Split
from cmjax.training.config import require_integer, require_seed
from cmjax.workflow.display import note

_MOST_TILES = 4096


def score(
    model: ModelPath,
    file: Path,
    /,
    *,
    out: Path | None = None,
    points: PointCount = None,
    overwrite: Overwrite = False,
    reading: Reading = DETECT,
) -> None:
    """Give one log-likelihood per row. Gaps are summed out.

    Parameters
    ----------
    file
        The rows to score.
    out
        A file for the scores, one per line. By default they are printed.
    """
    from cmjax import data
    from cmjax.front import outputs
    from cmjax.tables import answers
    from cmjax.workflow import compiling

    if out:
        common.require_free(out, overwrite)
    run = common.open_model(model)
    circuit = compiling.compile(run, points=points)
    tables = data.read_chunks(file, reading, run.schema)
    outputs.write_scores(
        (answers.row_scores(circuit, data.encode(run.schema, t)) for t in tables), out
    )


def sample(
    model: ModelPath,
    /,
    *,
    rows: int,
    out: Path,
    given: Given = (),
    means: bool = False,
    fresh_latents: bool = False,
    points: PointCount = None,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Draw synthetic rows.

    Parameters
    ----------
    rows
        How many.
    out
        A table, or for a model of images a PNG file.
    given
        Conditions that every row meets, such as 'income>3500' or 'city=Graz|Linz'.
    means
        Show each chosen component's mean image, without the noise of its leaves.
    fresh_latents
        Draw from a run's continuous model, rather than from its circuit.
    """
    import jax
    import numpy as np

    from cmjax import data
    from cmjax.core.circuit import Circuit
    from cmjax.front import outputs, plots
    from cmjax.tables import answers, conditions
    from cmjax.workflow import compiling

    is_picture = out.suffix.lower() == ".png"
    require_integer("rows", rows, 1, _MOST_TILES if is_picture else None)
    require_seed(seed)
    common.require_free(out, overwrite)
    run = common.open_model(model)
    if given and (means or fresh_latents):
        raise CmjaxError("--given excludes --means and --fresh-latents. Leave one out.")
    if means and not is_picture:
        raise CmjaxError("--means makes a picture. End --out with .png.")
    if fresh_latents and isinstance(run.model, Circuit):
        raise CmjaxError("--fresh-latents needs a decoder, and this model has none. Give a run.")
    common.notify_given("with --fresh-latents", points=fresh_latents and points)
    asked, source, condition = conditions.parse_conditions(run.schema, given), run.model, None
    if not fresh_latents:
        source = compiling.compile(run, points=points)
        condition = conditions.as_query(source, run.schema, asked) if asked else None
    chunks = answers.sample_chunks(source, jax.random.key(seed), rows, condition, means)
    if is_picture:
        plots.image_grid(np.concatenate(list(chunks)), run.schema, out)
    else:
        data.write_chunks((outputs.as_table(run.schema, chunk) for chunk in chunks), out)
    note(f"Wrote {written_at(out)}.")


def query(
    model: ModelPath,
    /,
    *,
    target: str,
    given: Given = (),
    between: Annotated[tuple[float, float] | None, Parameter(allow_leading_hyphen=True)] = None,
    points: PointCount = None,
    as_json: Json = False,
) -> None:
    """Give the distribution of one column. Without --target, this is the command probability.

    Parameters
    ----------
    target
        The column.
    given
        Conditions, such as sex=male, 'income>3500' or 'city=Graz|Linz'.
    between
        LOW HIGH: also give the probability that LOW < value <= HIGH.
    """
    from cmjax.tables import answers, conditions, programs
    from cmjax.workflow import compiling

    run = common.open_model(model)
    asked = conditions.parse_conditions(run.schema, given)
    circuit = compiling.compile(run, points=points)
    with programs.compiling_for(circuit, rows=1):
        common.show(answers.describe_target(circuit, run.schema, target, asked, between), as_json)
        answers.report_unlikely(circuit, run.schema, asked, run.config.get("data", {}).get("rows"))


def probability(
    model: ModelPath, /, *, given: Given = (), points: PointCount = None, as_json: Json = False
) -> None:
    """Give the probability that a row meets some conditions.

    Parameters
    ----------
    given
        Conditions, such as sex=male, 'income>3500' or 'city=Graz|Linz'.
    """
    from cmjax.tables import answers, conditions, programs
    from cmjax.workflow import compiling

    if not given:
        raise CmjaxError("Give --target COLUMN to query, or --given for conditions' probability.")
    run = common.open_model(model)
    asked = conditions.parse_conditions(run.schema, given)
    circuit = compiling.compile(run, points=points)
    with programs.compiling_for(circuit, rows=1):
        common.show(answers.describe_conditions(circuit, run.schema, asked), as_json)


def inpaint(
    model: ModelPath,
    data: str,
    /,
    *,
    out: Path,
    region: Region = "bottom",
    rows: int = 12,
    split: Split = "test",
    fill: Fill = "mean",
    points: PointCount = None,
    overwrite: Overwrite = False,
    reading: Reading = DETECT,
) -> None:
    """Picture some images, the same with a region hidden, and the model's completions.

    Parameters
    ----------
    data
        The images, as train takes them.
    out
        The PNG file.
    region
        The part to hide.
    rows
        How many images, evenly spaced through the data.
    split
        Which rows of a data set with splits.
    fill
        Each pixel's own mean or likeliest value, or the paper's most probable completion.
    """
    import numpy as np

    from cmjax.front import plots
    from cmjax.tables import answers
    from cmjax.training.hiding import hide_region
    from cmjax.workflow import compiling, evaluation

    require_integer("rows", rows, 1, _MOST_TILES)
    plots.require_png(out)
    common.require_free(out, overwrite)
    run = common.open_model(model)
    shape = plots.require_images(run.schema)
    common.notify_whole_file(data, split, reading)
    images = evaluation.rows_of(run, data, split, reading)
    images = images[:: max(1, len(images) // rows)][:rows]
    masked = hide_region(images, region, shape)
    circuit = compiling.compile(
        run, points=compiling.points_for_gaps(run) if points is None else points
    )
    completed = answers.best_fills(circuit, run.schema, masked, fill)
    plots.image_grid(np.vstack([images, masked, completed]), run.schema, out, len(images))
    note(f"Wrote {written_at(out)}.")
