"""What an entity's other rows tell of a gap.

A column that is the entity's own is copied. For one that varies, the model gets a covariate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmjax.core.learning.dependence import Codes, Grouping, codes_of
from cmjax.data import Column, ReadOptions, Schema, Table
from cmjax.data.notation import tidy
from cmjax.tables.entities.keys import find_key, named_key
from cmjax.tables.entities.real_columns import real_columns, with_index_as_columns
from cmjax.tables.entities.traits import traits_of
from cmjax.tables.filling.paths import Paths, fit_paths
from cmjax.tables.helpers import guesses
from cmjax.tables.helpers.covariates import Covariate
from cmjax.tables.rules.arithmetic import MOST_COLUMNS
from cmjax.tables.rules.usual import Exact
from cmjax.tables.series.powers import tamed
from cmjax.tables.series.time import Time, find_time
from cmjax.tables.series.timeline import Timeline
from cmjax.tables.variables import RowNumbers

_TOLERANCE = 0.02  # So low, since a copied cell is given with no doubt.
_LEVEL = 0.05  # With the key known, there is no search that could find a column by luck.


@dataclass(frozen=True)
class OtherRows:
    """A single series is one entity, and has no key.

    Attributes:
        own: The indices of the columns that are constant within an entity.
        time: What orders an entity's rows. Without one, they stand as in the file.
        paths: For long histories, and for the numbers that drift slowly in short ones.
    """

    key: str | None
    own: Sequence[int] = ()
    helpers: Sequence[Covariate] = ()
    time: Time | None = None
    paths: Paths | None = None

    def timeline_of(self, table: Table) -> Timeline:
        """Each row stands alone in a table that lacks the key, or a single series' time."""
        table = with_index_as_columns(table)
        if not (self.time or self.key in table.names):
            return Timeline.as_filed(np.arange(len(table)))
        columns = real_columns(table, ReadOptions())
        if timeline := self.time and self.time.timeline_of_other(columns):
            return timeline
        has_key = self.key and self.key in table.names
        return Timeline.as_filed(
            named_key(columns, str(self.key)).entity if has_key else np.arange(len(table))
        )

    def has_the_step_of(self, timeline: Timeline) -> bool:
        """Or else the model would trust a series' neighbors too much, or too little."""
        return not (self.paths and self.paths.smoother) or bool(self.paths.smoother_for(timeline))

    def copy_own_cells(self, x: Exact, timeline: Timeline) -> None:
        """Into the gaps of the entity's other rows, in place."""
        for index in self.own:
            if (gaps := np.isnan(x[:, index])).any():
                x[gaps, index] = guesses.nearest(x[:, index], timeline.entity, timeline.places)[
                    gaps
                ]

    def first_rows_lacking(self, x: Exact, entity: Codes) -> RowNumbers:
        """The first row of each entity that has several, and an own cell in none of them."""
        has_several = np.bincount(entity)[entity] > 1
        lacking = np.flatnonzero(np.isnan(x[:, list(self.own)]).any(1) & has_several)
        return lacking[np.unique(entity[lacking], return_index=True)[1]]


def find_other_rows(
    schema: Schema, table: Table, reading: ReadOptions, entity: str | None, time: str | None
) -> OtherRows | None:
    """With the key and the time alone. `entity` and `time` are what the user's flags say."""
    said = table.metadata.entity if entity is None else tidy(str(entity))
    is_said = said not in (None, "none") or (time or table.metadata.time) not in (None, "none")
    if not is_said and (schema.image_shape or len(table.names) > MOST_COLUMNS):
        return None
    columns = real_columns(schema.spelling_gaps(with_index_as_columns(table)), reading)
    key = find_key(traits_of(columns), entity)
    if found := find_time(columns, key, time):
        return OtherRows(found.key, time=found)
    return OtherRows(key.name) if key else None


def learn_other_rows(
    schema: Schema, x: Exact, others: OtherRows, timeline: Timeline
) -> tuple[OtherRows, list[int]]:
    """With the index of the column that each of its helpers guesses."""
    groups, constant, varying, guessed = Grouping(timeline.entity), [], [], {}
    for index, column in enumerate(schema.columns):
        if column.name == others.key:
            continue
        if others.key and groups.fixes(codes_of(x[:, index]), _TOLERANCE, level=_LEVEL):
            constant.append(index)
            continue
        if guess := guesses.find_guess(
            column,
            x[:, index] if column.states else tamed(x[:, index]),
            timeline.entity,
            timeline.places,
        ):
            guessed[index] = guess
        if others.time and column.name != others.time.name:
            varying.append(index)
    paths = fit_paths(schema, x, timeline, varying, guessed)
    if paths and paths.smoother:  # It knows more than a guess would, and saves a second fit.
        smoothed = [*paths.columns, *(v for v in guessed if v not in varying)]
        guessed = {index: guess for index, guess in guessed.items() if index not in smoothed}
    return replace(others, own=constant, helpers=[*guessed.values()], paths=paths), [*guessed]


class Helper:
    """Version 0.3 pickled its guesses under this name. Loading one gives today's covariate."""

    def __new__(cls, _: int, column: Column, *weights: float) -> Covariate:  # type: ignore[misc]
        name = column.name[1:].removesuffix(" in other rows)")
        if column.states:
            return guesses.label_covariate(name, column.states)
        return guesses.NumberGuess(name, *weights).covariate
