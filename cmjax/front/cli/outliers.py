"""The command that finds strange rows."""

from collections.abc import Iterable
from pathlib import Path

from cmjax.atomic import written_at
from cmjax.data.options import DETECT
from cmjax.errors import CmjaxError
from cmjax.front.cli import common
from cmjax.front.cli.common import (
    AddRule,
    DropRule,
    Entity,
    MetadataFile,
    Overwrite,
    Reading,
    Time,
    Training,
    Verbose,
)
from cmjax.training.config import DEFAULTS, require_integer
from cmjax.workflow import display


def outliers(
    file: Path,
    /,
    *,
    out: Path,
    model: Path | None = None,
    top: int | None = None,
    entity: Entity = None,
    time: Time = None,
    metadata: MetadataFile = None,
    add_rule: AddRule = (),
    drop_rule: DropRule = (),
    overwrite: Overwrite = False,
    verbose: Verbose = False,
    config: Training = DEFAULTS,
    reading: Reading = DETECT,
) -> None:
    """Score how strange each row is, and name the cell that fits it least.

    Parameters
    ----------
    file
        The table.
    out
        Its rows in order, with outlier_score, outlier_rank, suspect_column and expected_value.
        If any of them breaks a rule, broken_rule names it.
    model
        The folder of a run or a circuit. By default, one is first fitted to the table.
    top
        Keep only so many of the strangest rows.
    """
    import numpy as np

    from cmjax import data
    from cmjax.data.column_cells import Cells
    from cmjax.data.metadata import read_usual_metadata
    from cmjax.front.cli import summaries
    from cmjax.tables import outliers as found
    from cmjax.tables.rules.usual import RuleEdits, usual_rules
    from cmjax.tables.spikes import fit_neighbors
    from cmjax.workflow.fitting import fit_for_outliers

    require_integer("top", 1 if top is None else top)
    common.require_free(out, overwrite)
    if {".npy", ".npz"} & {suffix.lower() for suffix in out.suffixes[-2:]}:
        raise CmjaxError("suspect_column holds text. End --out with .csv, .xlsx or .parquet.")
    given = common.open_trained(model, config, verbose) if model else None
    declared = read_usual_metadata(metadata)
    reading = declared.reading(reading)
    table = data.read_table(file, reading, given and given.schema).described(declared)
    data.check_output_format(out, table)
    if given:
        circuit, schema, _ = given
    else:
        common.note_fitting(table)
        options = common.fitting_options(config, verbose, reading=reading)
        circuit, schema, _ = fit_for_outliers(table, **options)
    rules = usual_rules(schema, table, RuleEdits(add_rule, drop_rule), firm=True)
    neighbors = fit_neighbors(schema, table, reading, entity, time)
    rows = found.screened(schema, table, rules, neighbors)
    if given:
        found.report_changed_column(circuit, schema, rows)

    display.note("Scoring the rows ...")
    batches = display.batches(len(table), "Scoring")
    scores = np.concatenate([found.outlier_scores(circuit, rows.at(some)) for some in batches])
    of_samples = found.sample_scores(circuit, rows.at(slice(display.BATCH)), config.seed, neighbors)
    scores = found.with_rules(scores, rows, found.cost_of_a_rule(scores))
    suggested = found.count_outliers(scores, of_samples, rows)
    ranks = found.ranks_of(scores)
    kept = np.flatnonzero(ranks <= (top or len(table)))
    batches = display.batches(len(kept), "Finding suspects")
    each = [found.find_suspects(circuit, schema, rows.at(kept[some])) for some in batches]
    suspects = found.Suspects(*map(np.concatenate, zip(*each, strict=True)))

    words = found.in_words(suspects, schema, table, lambda c, *rest: c.decode_as_text(*rest))
    columns, expected = map(_as_texts, words)
    added = [scores[kept].round(4), ranks[kept], columns, expected]
    if any(broken := found.broken_rules(rows.at(kept))):
        added.append(broken)
    names = _free_names((*found.COLUMNS, found.BROKEN_RULE)[: len(added)], table.names)
    data.write_table(table.extract(kept, dict(zip(names, added, strict=True))), out)

    positions, strangest = schema.positions_in(table), []
    for i in np.argsort(ranks[kept])[: summaries.MOST_ROWS]:
        row, variable = kept[i], suspects.variables[i]
        value = Cells(table, positions[variable]).text(row) if variable >= 0 else None
        place, cell = table.place_of_row(row), (columns[i], value, expected[i])
        strangest.append(summaries.StrangeRow(place, scores[row], *cell, broken[i]))
    display.note_lines(
        summaries.on_other_rows(neighbors.others, "are compared") if neighbors else (),
        summaries.on_rules("Rules that the rows were checked against:", rules, verbose),
        summaries.on_outliers(strangest, len(table), float(np.median(scores))),
        [summaries.on_suggestion(suggested, found.FALSE_DISCOVERY_RATE)],
        [f"Wrote {written_at(out)}."],
    )


def _as_texts(cells: Iterable[object]) -> list[str | None]:
    return [None if cell is None else str(cell) for cell in cells]


def _free_names(wanted: tuple[str, ...], taken: tuple[str, ...]) -> tuple[str, ...]:
    names, number = wanted, 1
    while set(names) & set(taken):
        number += 1
        names = tuple(f"{name}_{number}" for name in wanted)
    if number > 1:
        display.note(f"The table has such columns already, so the new ones end in _{number}.")
    return names
