"""An entity's rows in their order. Each is drawn given those before, and how many are left.

One model draws an entity's first row, and a second draws the later ones. In a flat table the first
also draws the entity's own columns and its number of rows. In a child table, it is given those of
the parent instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int

from cmjax.data import Column
from cmjax.data.column_cells import Mask, Numbers
from cmjax.tables.entities.counting import Entities
from cmjax.tables.helpers.covariates import BinnedCovariate, Covariate
from cmjax.tables.helpers.order import Order
from cmjax.tables.helpers.past import binned_means
from cmjax.tables.helpers.past.drifts import FEWEST_PEOPLE
from cmjax.tables.helpers.past.tracks import Track, real_past, remembered
from cmjax.tables.helpers.steps import FromRowBefore, Tie
from cmjax.tables.synthesis import later_rows
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import LEFT, NamedColumns, Variable, rows_at

SIZE = "(number of rows)"

_LONG = 500  # Rows of one entity.


@dataclass(frozen=True, eq=False)
class Histories:
    """The two stages of a table with entities.

    Attributes:
        longest: A longer history is learned from so many rows, and drawn in about so many rounds.
        averaged: Only the models of format 3 have any.
    """

    first: Stage
    later: Stage
    tracks: Sequence[Track] = ()
    longest: int = _LONG
    averaged: Sequence[BinnedCovariate] = ()

    def remembered(self, rows: NamedColumns) -> NamedColumns:
        """What the next rows need of these, beside their cells."""
        lasts = {each.last: rows[each.value.name] for each in self.later.of_kind(FromRowBefore)}
        return remembered(self.tracks, rows) | binned_means.totals(self.averaged, rows) | lasts


def histories(
    table: Stage,
    entities: Entities,
    inherited: Sequence[Variable] = (),
    places: Numbers | None = None,
) -> Histories:
    """Divide the stage of all rows. A child table has `inherited` the columns of its ancestors.

    `places` has each row's place in time, if that is known.
    """
    order, size, longest, rows = _layout(table, entities, places)
    # A longer history is drawn several rows at a time, and a forecast needs the row before.
    can_drift = entities.sizes.max() <= longest and entities.among(rows) >= FEWEST_PEOPLE
    later = later_rows.stepping_stage(table, order, rows, can_drift=can_drift)
    chain = later_rows.tracks_of(later, order)
    tracks = [*chain, *(Track.of(each, order) for each in later.gaps)]

    real = _real_rows(table, order, size)
    known = rows_at(real, order.before) | {each.name: each.real for each in inherited}
    known |= real_past(tracks, order)
    if can_drift:
        constant = [*inherited, size, *(each for each in table.columns if each.is_own)]
        later = later_rows.with_drifts(later, chain, known, constant)
    later = later_rows.with_context(later, tracks, known, [*inherited, size, *table.columns])
    counts = [] if inherited else [size]
    first = replace(table, rows=~order.is_later, counts=counts, transitions=later.transitions)
    return Histories(first, later, tracks, longest)


def as_in_format_3(
    found: Histories, table: Stage, entities: Entities, inherited: Sequence[Variable]
) -> Histories:
    """With the later stage that a saved model of that format has learned: no drifts or waves."""
    order, size, longest, rows = _layout(table, entities, None)
    later = later_rows.stepping_stage(table, order, rows, can_drift=False, by_waves=False)
    real, hidden = (
        _real_rows(table, order, size),
        [t.value for t in later.of_kind(Tie) if t.hides_last],
    )
    numbers = [each for each in later.columns if not each.column.states and each not in hidden]
    averaged = [BinnedCovariate.of(Covariate.of(each), real) for each in numbers]
    real |= {name: order.sums(cells) for name, cells in binned_means.totals(averaged, real).items()}
    known = rows_at(real, order.before) | {each.name: each.real for each in inherited}
    later = later_rows.with_binned_means(later, averaged, known, [*inherited, size, *table.columns])
    return Histories(found.first, later, (), longest, averaged)


def _layout(
    table: Stage, entities: Entities, places: Numbers | None
) -> tuple[Order, Variable, int, Mask]:
    """The order, each row's number of rows, `Histories.longest`, and the later rows to learn."""
    order = Order.of([each for each in table.columns if not each.is_own], entities, places)
    size = row_counts(SIZE, entities.sizes[entities.of_rows], entities)
    longest = max(_LONG, 2 * int(np.median(entities.sizes)))
    return order, size, longest, order.is_later & _thinned(size.real, longest)


def _real_rows(table: Stage, order: Order, size: Variable) -> NamedColumns:
    real = {each.name: each.real for each in (*table.columns, *table.gaps, size)}
    return real | {LEFT: size.real - order.sums(np.ones(len(order.rows)))}


def row_counts(name: str, counts: Int[np.ndarray, " rows"], entities: Entities) -> Variable:
    return Variable(Column(name, "integer"), counts.astype(float), entities, counts_rows=True)


def _thinned(sizes: Numbers, longest: int) -> Mask:
    """About `longest` rows of a longer history, so that a model does not learn one entity."""
    return np.random.default_rng(0).random(len(sizes)) * sizes < longest


# The pickles of earlier releases name these.
_mean, _room, _apart = binned_means.mean, binned_means.room, later_rows.apart
