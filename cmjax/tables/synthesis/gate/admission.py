"""Take a real table through the gate: decide on each column, and keep only what may be shown."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from cmjax.data import ReadOptions, Schema, Table, Unmodelled, counted, labelled
from cmjax.data.column_cells import Cells
from cmjax.data.notices import listing, notify
from cmjax.errors import CmjaxError
from cmjax.rarity import COMMON
from cmjax.tables.entities.counting import Entities, Key
from cmjax.tables.entities.people import People, find_people
from cmjax.tables.entities.real_columns import RealColumn, real_columns, with_index_as_columns
from cmjax.tables.synthesis.gate import labels, made_up_labels, refusals
from cmjax.tables.synthesis.gate.constraints.declared import FREE, Constraint
from cmjax.tables.synthesis.gate.labels import POOLED, Rare
from cmjax.tables.synthesis.gate.layout import layout_of
from cmjax.tables.synthesis.gate.refusals import Refusal
from cmjax.tables.synthesis.gate.release import Fate, Release, Released
from cmjax.tables.synthesis.gate.renaming import NO_RENAMING, Renaming, as_learned_by, is_listed
from cmjax.tables.synthesis.gate.steps import Gate
from cmjax.tables.variables import Variable, gaps_name


@dataclass(frozen=True, eq=False)
class Admitted:
    """The release, and the variables whose `shown` cells a model or a report may see.

    Attributes:
        table: The real table, with a named index among its columns.
        columns: The columns that are modelled.
        gaps: For each column that has gaps, the variable that marks them.
        people: What was guessed about who the table's people are.
        real_columns: Those of `table`.
    """

    release: Release
    table: Table
    entities: Entities
    schema: Schema
    columns: list[Variable]
    gaps: dict[str, Variable]
    people: People | None = None
    renaming: Renaming = NO_RENAMING
    real_columns: Sequence[RealColumn] = ()

    @property
    def pooled(self) -> dict[str, float]:
        """For each column with pooled labels, the code that stands for them."""
        return {
            each.name: float(each.column.labels.index(POOLED))
            for each in self.release.columns
            if each.pooled and each.column and POOLED in each.column.labels
        }


class Keyed(NamedTuple):
    """What the gate must know of a table that has relatives.

    Attributes:
        columns: Its keys, and those of its parents. They are replaced, whatever they hold.
        ancestors: Its parents' rows and their keys, which are its entities.
        constraints: What its made-up cells must pass, by the name of their column.
    """

    columns: Collection[str]
    ancestors: Sequence[Key] = ()
    constraints: Mapping[str, Constraint] = {}


def admit(
    source: Table,
    reading: ReadOptions,
    entity: str | None,
    rare: Rare,
    known: Schema | None,
    keyed: Keyed | None = None,
) -> Admitted:
    """Decide the fate of each column, and keep only the values that may be shown.

    `entity` is the user's key. `known` is the schema of a model that is trained already.
    """
    if source.image_shape:
        raise CmjaxError(f"{source.source} holds images. Draw those with `cmjax sample`.")
    table = with_index_as_columns(source).read_with(reading)
    table = as_learned_by(known, known.spelling_gaps(table)) if known else table
    columns = as_read = real_columns(table, reading)
    layout = layout_of(source, table)
    ancestors, keys = (keyed.ancestors, keyed.columns) if keyed else ((), ())
    unmodelled = set(table.names).difference(known.names) if known else ()
    people = find_people(columns, entity, ancestors, keys, unmodelled)
    constraints = keyed.constraints if keyed else {}
    listed = [c.name for c in columns if is_listed(c, constraints.get(c.name, FREE))]
    entities, renaming = people.entities, Renaming.of(columns, people, rare, listed)
    known = known and renaming.of_model(known, columns)
    gate = Gate(people, renaming, rare, known, layout.blank)
    refused = {c.name: why for c in columns if (why := gate.refusal(c))}
    if keyed:
        refused |= {c.name: refusals.of_key(c) for c in columns if c.name in keys}
    else:
        _require_a_modelled_column(table, refused, entities)
    columns = _with_cells(columns, renaming.without(refused).cells(columns))
    pools = {
        c: rows for c in columns if c.name not in refused and (rows := gate.rows_to_pool(c)).any()
    }
    pooled_counts = {c.name: len(set(c.codes[rows])) for c, rows in pools.items()}
    thinned = {c.name: rows for c, rows in pools.items() if gate.replaces_rare_labels(c)}
    columns = _with_cells(columns, {c: labels.pooled(c, rows) for c, rows in pools.items()})
    schema = (
        _schema_from_model(known, table)
        if known
        else gate.infer_schema(columns, reading, [*refused])
    )
    refused = {name: refusals.of_schema(reason) for name, reason in schema.unmodelled} | refused

    released, variables, gaps = [], [], {}
    for real, original in zip(columns, as_read, strict=True):
        missing, constraint = real.gaps, constraints.get(real.name, FREE)
        if real.name not in refused:
            variable, missing = gate.encoded(real, schema.columns[schema.index(real.name)])
            if found := gate.let_through(real, variable, missing, pooled_counts.get(real.name, 0)):
                shown, names = found[0], renaming.names.get(real.name, {})
                if real.name in thinned:
                    rows = thinned[real.name]
                    shown = made_up_labels.with_placeholders(
                        shown, original, rows, entities, constraint
                    )
                if keyed:
                    shown = made_up_labels.with_stand_ins(
                        shown, original, names, entities, constraint
                    )
                released.append(shown)
                variables.append(found[1])
            else:
                refused[real.name] = refusals.too_few(entities)
        if real.name in refused:
            released.append(
                refusals.released(original, refused[real.name], entities, gate.blank, constraint)
            )
            if real.is_shown and not (real.asked or real.name in keys):
                lost = released[-1]
                notify(f"{lost.name!r} is {lost.fate} all the same: {lost.why}. See --keep-rare.")
        if missing.any() and released[-1].fate != Fate.EMPTIED:
            flags = labelled(gaps_name(real.name), ("0", "1"))
            gaps[real.name] = Variable(flags, missing.astype(float), entities)
    if not keyed:
        _require_a_modelled_column(table, refused, entities)
    schema = replace(
        schema,
        columns=tuple(each.column for each in variables),
        unmodelled=tuple(Unmodelled(n, refused[n].reason) for n in table.names if n in refused),
        order=table.names,
    )
    release = Release(_with_look_ups(released, people.look_ups), layout)
    renaming = renaming.without(refused)
    return Admitted(release, table, entities, schema, variables, gaps, people, renaming, as_read)


def _with_cells(
    columns: Sequence[RealColumn], cells: Mapping[RealColumn, pd.Series]
) -> list[RealColumn]:
    """The same columns, with new cells for those that are in `cells`."""
    if not cells:
        return list(columns)
    table = columns[0].cells.table.with_columns({c.cells.position: s for c, s in cells.items()})
    return [RealColumn(c.name, Cells(table, c.cells.position), c.asked) for c in columns]


def _with_look_ups(
    released: Sequence[Released], look_ups: Mapping[str, Sequence[str]]
) -> list[Released]:
    """Note the label columns that each replaced column fixes.

    A number that it fixes is left out, since that could identify a person.
    """
    labels = {each.name for each in released if each.column and each.column.states}
    return [
        replace(each, within=[name for name in look_ups.get(each.name, ()) if name in labels])
        for each in released
    ]


def _schema_from_model(known: Schema, table: Table) -> Schema:
    """The model's schema for this table, whose columns must all be known to the model."""
    if unknown := [name for name in table.names if name not in known.all_names]:
        raise CmjaxError(
            f"The model does not know {listing(unknown)} of {table.source}. Give the table that it "
            "was trained on, or leave out --model."
        )
    unmodelled = tuple(each for each in known.unmodelled if each.name in table.names)
    return replace(known, unmodelled=unmodelled)


def _require_a_modelled_column(
    table: Table, refused: Mapping[str, Refusal], entities: Entities
) -> None:
    if len(refused) == len(table.names) and len(table) < COMMON:
        raise CmjaxError(
            f"{table.source} has {counted(len(table), 'sample')}, and it takes {COMMON} rows to "
            "hide one among the others. Give more, or pass --keep-rare."
        )
    if len(refused) == len(table.names):
        causes = "; ".join(f"{name!r}: {refused[name].why}" for name in table.names[:5])
        remedy = (
            "Name one whose real values may be shown under --categorical, and pass --keep-rare."
        )
        if entities.key:
            remedy += f" If {entities.key.name!r} does not tell people apart, give --entity none."
        raise CmjaxError(
            f"No column of {table.source} may be shown, so there is nothing to model ({causes}). "
            f"{remedy}"
        )
