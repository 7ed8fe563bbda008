"""From a table and its circuit to a `Filler`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cmjax.core.learning.links import UNLINKED
from cmjax.data import ReadOptions, Schema, Table
from cmjax.tables.filling.filler import Filler
from cmjax.tables.filling.other_rows import find_other_rows, learn_other_rows
from cmjax.tables.helpers.differences import find_differences
from cmjax.tables.helpers.transform import Transform
from cmjax.tables.rules.formulas import Formula
from cmjax.tables.rules.kinds import Rule
from cmjax.tables.rules.usual import RuleEdits, usual_rules
from cmjax.workflow.fitting import Fitted, Refit

# A committee's Normals hold linear relations themselves, unless one is ten times as narrow as its
# column. So a transform must gain more here than in a tree.
_LEAST_GAIN = math.log(10)


def make_filler(
    fitted: Fitted,
    table: Table,
    reading: ReadOptions,
    edits: RuleEdits,
    entity: str | None,
    refit: Refit | None = None,
    time: str | None = None,
) -> Filler:
    """With the table's rules, entities and time. `refit` gives a committee with their helpers."""
    schema, guessed = fitted.schema, list[int]()
    filler = Filler(schema, fitted, usual_rules(schema, table, edits))
    if others := find_other_rows(schema, table, reading, entity, time):
        gappy = replace(filler, others=others).prepared(table)
        assert gappy.timeline
        others, guessed = learn_other_rows(schema, gappy.values, others, gappy.timeline)
        filler = replace(filler, others=others)
    if not (refit and fitted.members):
        return filler
    links = list(_links(schema, guessed))
    return with_helpers(filler, table, _transforms(filler.rules), refit, links)


def with_helpers(
    filler: Filler,
    table: Table,
    transforms: Sequence[Transform],
    refit: Refit,
    links: Sequence[tuple[int, int]] = (),
) -> Filler:
    """The filler with a new model, which also has its covariates and these transforms' helpers."""
    schema, covariates = filler.schema, filler.others.helpers if filler.others else ()
    helpers = [*(each.column for each in covariates), *(each.helper.column for each in transforms)]
    if not helpers or any(each.name in schema.names for each in helpers):
        return filler
    columns = (*schema.columns, *dict.fromkeys(helpers))
    widened = replace(schema, columns=columns, unmodelled=(), order=())
    unfitted = replace(filler, model=filler.model._replace(schema=widened), transforms=transforms)
    model = refit(widened, unfitted.prepared(table).values.astype(np.float32), links)
    return replace(unfitted, model=model) if model else filler


def _transforms(rules: Sequence[Rule]) -> list[Transform]:
    """The differences of columns that no formula ties already."""
    tied = [set(rule.columns) for rule in rules if isinstance(rule, Formula)]
    untied = (rule for rule in rules if not any(set(rule.columns) <= each for each in tied))
    return [*find_differences(untied, _LEAST_GAIN)]


def _links(schema: Schema, guessed: Sequence[int]) -> Iterator[tuple[int, int]]:
    """A committee relates a label to its guess only by a link, and a number best without one."""
    for guess, column in enumerate(guessed, len(schema.columns)):
        if schema.columns[column].states:
            yield guess, column
        else:
            yield from ((UNLINKED, guess), (UNLINKED, column))
