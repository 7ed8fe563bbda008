"""Rows that one model learns and draws: all of a table, or entities' first rows, or later ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from cmjax.data import Dataset, Schema
from cmjax.data.column_cells import Mask
from cmjax.data.dataset import ConditionalDataset
from cmjax.tables.entities.counting import Entities
from cmjax.tables.helpers.context import ContextEncoder, fit_encoder
from cmjax.tables.helpers.covariates import Covariate
from cmjax.tables.helpers.past.drifts import NO_DRIFTS, Drifts
from cmjax.tables.helpers.past.transitions import Transitions
from cmjax.tables.helpers.steps import FromRowBefore
from cmjax.tables.helpers.transform import Transform
from cmjax.tables.rules.kinds import Gaps, Relation, Rule
from cmjax.tables.variables import NamedColumns, Variable

R = TypeVar("R", bound=Relation)


@dataclass(frozen=True, eq=False)
class Stage:
    """Variables hold all the table's rows, of which `rows` marks this stage's.

    Attributes:
        columns: Those of the table's that the model draws.
        gaps: The variables that mark gaps.
        counts: The entity's number of rows, if the model draws that.
        context: What the model is given, and never draws.
        encoder: How the context is made, unless it is known as it is.
        drifts: Of the columns and helpers that the model draws as errors of a forecast.
        transitions: Of the labels that must not make certain changes.
    """

    rows: Mask
    columns: Sequence[Variable]
    gaps: Sequence[Variable]
    rules: Sequence[Rule]
    transforms: Sequence[Transform] = ()
    counts: Sequence[Variable] = ()
    context: Sequence[Variable] = ()
    encoder: ContextEncoder | None = None
    drifts: Drifts = NO_DRIFTS
    transitions: Sequence[Transitions] = ()

    def given(
        self,
        role: str,
        known: NamedColumns,
        covariates: Sequence[Covariate],
        always: Sequence[Covariate] = (),
    ) -> "Stage":
        """With a context made of these covariates, which read what is `known` of the real rows."""
        if not self.rows.any():
            return self
        drawn = self.drawn
        encoder = fit_encoder(role, drawn, self.rows, known, covariates, always)
        cells = encoder.encode(known)
        # Bins show no real value, so nothing in them needs to count entities.
        context = [Variable(c, cells[c.name], Entities(len(self.rows))) for c in encoder.columns]
        return replace(self, context=context, encoder=encoder)

    def of_kind(self, kind: type[R]) -> list[R]:
        """Its rules or transforms of one kind."""
        return [each for each in (*self.rules, *self.transforms) if isinstance(each, kind)]

    @property
    def helpers(self) -> list[Variable]:
        """What the model draws beside the table's own columns."""
        explained = {rule.gaps for rule in self.of_kind(Gaps) if rule.exactly}
        return [
            *(each for each in self.gaps if each not in explained),
            *dict.fromkeys(each.helper for each in self.transforms),
            *self.counts,
        ]

    @property
    def needed(self) -> list[Variable]:
        """The helpers that no row can do without, even if the model lacks them."""
        of_histories = dict.fromkeys(each.helper for each in self.of_kind(FromRowBefore))
        steady = (each for each in of_histories if each not in self.drifts.fitted)
        return [*self.gaps, *steady, *self.drifts.errors.values(), *self.counts]

    @property
    def drawn(self) -> list[Variable]:
        """What the model draws. Of a variable that drifts, that is the error."""
        return [self.drifts.errors.get(each, each) for each in (*self.columns, *self.helpers)]

    @property
    def variables(self) -> list[Variable]:
        """The model's variables, in its order."""
        return [*self.drawn, *self.context]

    def shown(self, seed: int) -> NamedColumns:
        """The cells that the model learns from, in all the table's rows."""
        random = np.random.default_rng([seed, 2])
        return {each.name: each.shown(random) for each in self.variables}

    def dataset(self, schema: Schema, held_out: Mask, seed: int) -> Dataset:
        """`schema` is the table's, which the helpers and the context join."""
        added = (each.name for each in self.variables if each not in self.columns)
        drifting = {each.name for each in self.drifts.fitted}
        kept = (name for name in schema.order if name not in drifting)
        columns = tuple(each.column for each in self.variables)
        schema = replace(schema, columns=columns, order=(*kept, *added))
        found = split(schema, self.shown(seed), self.rows, held_out)
        return ConditionalDataset(schema, found.train, found.valid, given=len(self.context))


def split(schema: Schema, cells: NamedColumns, rows: Mask, held_out: Mask) -> Dataset:
    """Into training and validation rows. If all or none are held out, they serve as both."""
    x = np.column_stack([cells[name][rows].astype(np.float32) for name in schema.names])
    if all(0 < each.states <= 256 for each in schema.columns) and not np.isnan(x).any():
        x = x.astype(np.uint8)
    held = held_out[rows]
    if held.all() or not held.any():
        return Dataset(schema, x, x)
    return Dataset(schema, x[~held], x[held])
