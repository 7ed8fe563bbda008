"""What is written for the labels that the gate made up: the new names, and the pooled label."""

from dataclasses import replace

import numpy as np

from cmjax.data.column_cells import Mask
from cmjax.tables.entities.counting import Entities
from cmjax.tables.entities.personal import Personal
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.synthesis.gate import refusals
from cmjax.tables.synthesis.gate.constraints.declared import Constraint
from cmjax.tables.synthesis.gate.labels import POOLED
from cmjax.tables.synthesis.gate.release import Released
from cmjax.tables.synthesis.gate.renaming import NewNames


def with_placeholders(
    released: Released, real: RealColumn, pooled: Mask, entities: Entities, constraint: Constraint
) -> Released:
    """The pooled label is written as placeholders, which repeat as the `pooled` rows' labels do."""
    whole = refusals.original(real, Personal.FREE_TEXT, entities)
    rare = replace(whole, codes=np.where(pooled, whole.codes, -1))
    why = released.why.replace(
        f"pooled as {POOLED!r}", f"pooled as {POOLED!r}, and written as placeholders"
    )
    return replace(released, why=why, placeholders=rare.placeholders(constraint, str))


def with_stand_ins(
    released: Released,
    real: RealColumn,
    names: NewNames,
    entities: Entities,
    constraint: Constraint,
) -> Released:
    """For related tables: they pass the column's checks, and look like it if its kind is clear."""
    labels = [*names.values(), *([POOLED] if released.pooled and not released.placeholders else [])]
    if not labels or not released.column:
        return released
    original = refusals.original(real, Personal.FREE_TEXT, entities)
    if not (names and original.known_style) and all(constraint.passes(labels)):
        return released
    random = np.random.default_rng([*original.secret])
    texts = original.placeholders(constraint, str).spelled(np.arange(len(labels)), random)
    return replace(released, stand_ins=dict(zip(labels, texts, strict=True)))
