"""Decide, without training, what becomes of each column and what the models are to learn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmjax.data import Dataset, ReadOptions, Schema, Table
from cmjax.data.notices import counted, listing, notify
from cmjax.errors import CmjaxError
from cmjax.tables.entities.counting import Entities
from cmjax.tables.rules import choosing
from cmjax.tables.rules.discovery import find_rules
from cmjax.tables.rules.kinds import Rule
from cmjax.tables.rules.trends import find_trends
from cmjax.tables.synthesis.gate.admission import Admitted, admit
from cmjax.tables.synthesis.gate.labels import Rare
from cmjax.tables.synthesis.gate.release import Release
from cmjax.tables.synthesis.histories import Histories, histories
from cmjax.tables.synthesis.stages import Stage
from cmjax.tables.variables import NamedColumns, Variable


@dataclass(frozen=True, eq=False)
class Plan:
    """All that synthesis knows of a real table.

    Attributes:
        first: The stage of each entity's first row. Without entities, that is every row.
        is_private: Whether a private model's own rows stand in for the real ones.
    """

    admitted: Admitted
    first: Stage
    histories: Histories | None
    is_private: bool = False

    @property
    def release(self) -> Release:
        return self.admitted.release

    @property
    def entities(self) -> Entities:
        return self.admitted.entities

    @property
    def schema(self) -> Schema:
        return self.admitted.schema

    @property
    def columns(self) -> list[Variable]:
        return self.admitted.columns

    @property
    def rules(self) -> Sequence[Rule]:
        return self.first.rules

    @property
    def real(self) -> NamedColumns:
        return _real_rows(self.admitted)

    def dataset(self, stage: Stage, seed: int) -> Dataset:
        added = {each.name for each in (*stage.helpers, *stage.context)}
        if clashes := added.intersection(self.schema.order):
            raise CmjaxError(f"cmjax needs the name {listing(clashes)} itself. Rename that column.")
        schema = self.schema
        if stage is not self.first:
            schema = replace(schema, unmodelled=(), order=tuple(v.name for v in stage.columns))
        return stage.dataset(schema, self.entities.held_out(seed), seed)


def make_plan(
    source: Table,
    reading: ReadOptions,
    *,
    known: Schema | None = None,
    entity: str | None = None,
    add_rules: Sequence[str] = (),
    drop_rules: Sequence[str] = (),
    pool_rare: bool = False,
    keep_rare: bool = False,
) -> Plan:
    """`known` is the schema of a model that is trained already."""
    if source.image_shape:
        raise CmjaxError(f"{source.source} holds images. Draw those with `cmjax sample`.")
    if pool_rare and keep_rare:
        raise CmjaxError(
            "Rare labels cannot be both kept and pooled. Give --keep-rare or --pool-rare."
        )
    rare = Rare.POOLED if pool_rare else Rare.KEPT if keep_rare else Rare.WITHHELD
    admitted = admit(source, reading, entity, rare, known)
    gaps = list(admitted.gaps.values())
    found = find_rules(admitted.columns, gaps, _real_rows(admitted), admitted.pooled)
    rules = _chosen(admitted, found, add_rules, drop_rules)
    table = Stage(np.ones(len(source), bool), admitted.columns, gaps, rules)
    divided = histories(table, admitted.entities) if admitted.entities.sizes.max() > 1 else None
    first = divided.first if divided else table
    # A formula that was turned off must not come back as a trend.
    first = replace(first, trends=find_trends(first.columns, first.rows, [*rules, *found]))
    return Plan(admitted, first, divided and replace(divided, first=first))


def _real_rows(admitted: Admitted) -> NamedColumns:
    return {each.name: each.real for each in (*admitted.columns, *admitted.gaps.values())}


def _chosen(
    admitted: Admitted, found: Sequence[Rule], added: Sequence[str], dropped: Sequence[str]
) -> list[Rule]:
    columns, real, pooled = admitted.columns, _real_rows(admitted), admitted.pooled
    own = [choosing.required(text, columns, real, pooled, admitted.table.source) for text in added]
    for rule in own:
        if broken := int(rule.exceptions(real).sum()):
            notify(f"The rule {rule} is broken in {counted(broken, 'real row')}, but will be kept.")
    return choosing.chosen(found, own, dropped, columns, real)
