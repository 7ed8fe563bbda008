"""The command that fills gaps."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

from cmjax.atomic import together, written_at
from cmjax.data.options import DETECT
from cmjax.front.cli import common
from cmjax.front.cli.common import (
    AddRule,
    DropRule,
    Entity,
    Given,
    MetadataFile,
    Overwrite,
    Reading,
    Time,
    Training,
    Verbose,
)
from cmjax.names import Fill
from cmjax.training.config import DEFAULTS, require_integer
from cmjax.workflow import display

if TYPE_CHECKING:
    from cmjax.data import Table


def impute(
    file: Path,
    /,
    *,
    out: Path,
    model: Path | None = None,
    draws: int | None = None,
    fill: Fill = "mean",
    columns: Given = (),
    skip_inapplicable: bool = False,
    max_gap: int | None = None,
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
    """Fill the gaps in a table, and leave every other cell as it is.

    Parameters
    ----------
    file
        The table.
    out
        The file to write.
    model
        The folder of a run or a circuit. By default, one is first fitted to the table.
    draws
        Write this many random completions, as NAME-1.csv, NAME-2.csv and so on.
    fill
        Each gap's own mean or likeliest label, or the mode of the row's likeliest component.
    columns
        Fill only these columns. The others still inform the fills.
    skip_inapplicable
        Leave a gap empty where a rule says that its column does not apply, as a cause of death
        does not to a survivor.
    max_gap
        In a series, leave a gap empty if it is longer than so many steps.
    """
    import jax

    from cmjax import data
    from cmjax.core.tools import keys
    from cmjax.data.metadata import read_usual_metadata
    from cmjax.data.schema.filling import fill_and_mark
    from cmjax.front import outputs
    from cmjax.front.cli import summaries
    from cmjax.tables.filling import doubts
    from cmjax.tables.filling.draws import Draws
    from cmjax.tables.filling.fitting import make_filler
    from cmjax.tables.filling.scope import (
        make_scope,
        require_columns,
        require_order,
        warn_of_inapplicable,
    )
    from cmjax.tables.filling.weighing import tried
    from cmjax.tables.rules.kinds import Gaps
    from cmjax.tables.rules.usual import RuleEdits
    from cmjax.workflow import fitting

    require_integer("draws", 1 if draws is None else draws)
    require_integer("max_gap", 1 if max_gap is None else max_gap)
    common.notify_given("with --draws", fill=draws and fill != "mean")
    paths = outputs.numbered(out, draws) if draws else [out]
    for path in paths:
        common.require_free(path, overwrite)
    declared = read_usual_metadata(metadata)
    reading = declared.reading(reading)
    if model:
        fitted, refit = common.open_trained(model, config, verbose), None
        chunks = data.read_chunks(file, reading, fitted.schema)
        table = next(chunks).described(declared)
    else:
        table = data.read_table(file, reading).described(declared)
        data.check_output_format(out, table)
        require_columns(table, columns)
        common.note_fitting(table)
        options = common.fitting_options(config, verbose, reading=reading)
        fitted = fitting.fit_for_filling(table, **options)
        refit, chunks = fitting.refit_for_filling(**options), iter(())
    schema, batches = fitted.schema, partial(display.batches, what="Filling")
    edits = RuleEdits(add_rule, drop_rule)
    scope, edits = make_scope(
        schema, table, edits, columns or None, skip_inapplicable=skip_inapplicable, max_gap=max_gap
    )
    filler = make_filler(fitted, table, reading, edits, entity, refit, time)
    require_order(filler, max_gap, "--max-gap")
    first = filler.prepared(scope.with_causes(table))
    filler, trials = tried(filler, first, "mean" if draws else fill)
    draws_of_first = Draws(filler, first)
    counts, inapplicable = summaries.FillCounts(schema.names), Counter[Gaps]()

    def filled(draw: int) -> Iterator["Table"]:
        is_read = not (model and draw)  # A stream can be read only once.
        source = chain([table], chunks) if is_read else data.read_chunks(file, reading, schema)
        for number, chunk in enumerate(source):
            gappy = filler.prepared(scope.with_causes(chunk)) if number else first
            if draws:
                key = keys.fold_in(jax.random.key(config.seed), draw)
                own = Draws(filler, gappy) if number else draws_of_first
                values = own.drawn(keys.fold_in(key, chunk.rows_above), draw, batches)
            else:
                values = filler.best(gappy, fill, batches)
            scoped = scope.of(chunk, values, gappy)
            completed, is_filled = fill_and_mark(schema, chunk, scoped.masked(values))
            if not draw:
                counts.add(is_filled, scope.too_long(gappy))
                inapplicable.update(scoped.inapplicable)
            yield completed

    display.note("Filling the gaps ...")
    with together():
        for draw, path in enumerate(paths):
            data.write_chunks(filled(draw), path)
    paths = [written_at(path) for path in paths]
    display.note_lines(summaries.on_fills(counts))
    trials = [each for each in trials if counts.cells[each.column.name]]
    display.note_lines(summaries.on_trials(trials, is_unseen=bool(filler.model.members)))
    doubts.warn_of_few_known(schema, first.values, scope.always_filled)
    doubts.warn_of_wild_cells(filler, first.values)
    if not draws:
        doubts.warn_of_no_gain(trials)
    if skip_inapplicable:
        display.note_lines(summaries.on_skipped(inapplicable))
    else:
        warn_of_inapplicable(inapplicable, "--skip-inapplicable")
    if filler.others:
        display.note_lines(summaries.on_other_rows(filler.others, "fill each other's gaps"))
    display.note_lines(summaries.on_rules("Rules that the fills keep:", filler.rules, verbose))
    display.note(f"Wrote {paths[0]} to {paths[-1]}." if paths[1:] else f"Wrote {paths[0]}.")
