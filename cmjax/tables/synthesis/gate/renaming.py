"""New names, such as `login 7`, for labels that could give people away. They are still modelled."""

import hashlib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress, count

import numpy as np
import pandas as pd

from cmjax.data import Column, Schema, Table
from cmjax.data.column_cells import columns_of
from cmjax.data.schema.kinds.label import LabelColumn
from cmjax.rarity import COMMON
from cmjax.tables.entities.people import People
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.synthesis.gate.constraints.declared import Constraint
from cmjax.tables.synthesis.gate.labels import POOLED, Rare, can_be_pooled
from cmjax.tables.synthesis.gate.placeholders import prefix_of
from cmjax.tables.synthesis.gate.release import Fate, Release
from cmjax.tables.synthesis.gate.specimens import as_cells

NewNames = Mapping[str, str]  # By the real label.


@dataclass(frozen=True, eq=False)
class Renaming:
    """A column that could name people gets new names, and so do the labels that few of them share.

    Attributes:
        names: The new names, for each column that has any.
        whole: The columns in which every label is renamed.
        suspects: The renamed columns that count as people.
        listed: The columns whose labels a CHECK spells out. They get no new names.
    """

    names: Mapping[str, NewNames]
    whole: Collection[str] = ()
    suspects: Collection[str] = ()
    listed: Collection[str] = ()

    @classmethod
    def of(
        cls, columns: Sequence[RealColumn], people: People, rare: Rare, listed: Collection[str] = ()
    ) -> "Renaming":
        doubts, entities = people.doubts, people.entities
        doubted = [c.name for c in columns if c.holds_words and c.name in doubts]
        suspects = [name for name in doubted if not doubts[name].holds]
        columns = [each for each in columns if each.name not in listed]
        whole, names = [name for name in suspects if not (doubts[name].only or name in listed)], {}
        for each in columns:
            labels = {*each.words} if each.name in whole else set[str]()
            if each.name in suspects:
                labels.update(doubts[each.name].only)
            if suspects and can_be_renamed(each) and rare != Rare.KEPT:
                is_otherwise_common = entities.without(suspects).sharing(each.codes) >= COMMON
                is_rare = entities.sharing(each.codes) < COMMON
                labels.update(compress(each.words, is_rare & is_otherwise_common))
            if labels:
                names[each.name] = _new_names(each, labels)
        return cls(names, whole, suspects, listed)

    def without(self, columns: Collection[str]) -> "Renaming":
        kept = {column: names for column, names in self.names.items() if column not in columns}
        return replace(self, names=kept)

    def cells(self, columns: Sequence[RealColumn]) -> dict[RealColumn, pd.Series]:
        return {c: _renamed(c, self.names[c.name]) for c in columns if c.name in self.names}

    def of_model(self, schema: Schema, columns: Sequence[RealColumn]) -> Schema:
        """A model's schema with the new names, since it may have learned the real labels."""
        real = {each.name: each for each in columns if each.name in self.names}
        found = (
            _without_real_labels(c, real[c.name], self.names[c.name])
            if c.name in real and c.labels
            else c
            for c in schema.columns
        )
        return replace(schema, columns=tuple(found))

    def asked_for(self, conditions: Sequence[str], shown: Collection[str]) -> dict[str, NewNames]:
        """The new names to undo: of labels that conditions name, and of the `shown` columns."""
        found: dict[str, NewNames] = {}
        for name, names in self.names.items():
            matches = (re.fullmatch(rf"\s*{re.escape(name)}\s*!?=(.*)", t) for t in conditions)
            typed = {each.strip() for m in matches if m for each in (m[1], *m[1].split("|"))}
            is_shown = name in shown and name in self.whole
            if asked := {old: new for old, new in names.items() if is_shown or old in typed}:
                found[name] = asked
        return found


NO_RENAMING = Renaming({})


def can_be_renamed(column: RealColumn) -> bool:
    return column.holds_words and column.holds_text and can_be_pooled(column)


def is_listed(column: RealColumn, constraint: Constraint) -> bool:
    """Whether its CHECK spells out all its labels, and the user does not hide them."""
    if not constraint.checks or not column.holds_words or column.is_shown is False:
        return False
    return set(constraint.texts).issuperset(column.words)


def as_learned_by(model: Schema, table: Table) -> Table:
    """The table with the columns hidden that the model knows by new names, even under --show."""
    real = dict(zip(table.names, columns_of(table), strict=True))
    hidden = [
        each.name
        for each in model.columns
        if each.name in real and has_new_names(each)
        if {*each.labels}.intersection(real[each.name].words[0]) <= {POOLED}
    ]
    return replace(table, metadata=table.metadata.showing(hidden, is_shown=False))


def has_new_names(column: Column) -> bool:
    numbered = re.compile(re.escape(prefix_of(column.name)) + r"\d+")
    return any(map(numbered.fullmatch, column.labels))


def with_real_labels(
    release: Release, schema: Schema, names: Mapping[str, NewNames]
) -> tuple[Release, Schema]:
    """The release and the schema with those new names undone. Each state keeps its code."""
    real = {name: {new: old for old, new in new_names.items()} for name, new_names in names.items()}
    released = []
    for each in release.columns:
        if each.name in real and each.column:
            series = each.specimens.series
            if isinstance(series.dtype, pd.CategoricalDtype):
                series = series.cat.rename_categories(real[each.name])
            else:
                series = series.replace(real[each.name])
            is_whole = real[each.name].keys() >= {*each.column.labels} - {POOLED}
            fate = Fate.LABELS if is_whole else each.fate
            each = replace(each, specimens=as_cells(series, each.specimens.table), fate=fate)
        released.append(each)
    columns = (_relabelled(c, real[c.name]) if c.name in real else c for c in schema.columns)
    return replace(release, columns=released), replace(schema, columns=tuple(columns))


def _new_names(column: RealColumn, labels: Collection[str]) -> NewNames:
    """Names that are numbered from the commonest label on, and the same in every run.

    Ties are broken at random, since the order of the file could be that of the alphabet.
    """
    words, real = column.words, {word.casefold() for word in column.words}
    digest = hashlib.sha256(column.codes.tobytes() + repr(words).encode()).digest()
    order = np.lexsort((np.random.default_rng([*digest]).random(len(words)), -column.counts))
    numbered = (f"{prefix_of(column.name)}{number}" for number in count(1))
    unused = (name for name in numbered if name.casefold() not in real)
    return {words[code]: next(unused) for code in order if words[code] in labels}


def _renamed(column: RealColumn, names: NewNames) -> pd.Series:
    series = column.cells.series
    new = np.array([*map(names.get, column.words), None], object)[column.codes]
    cells = np.where(pd.isna(new), series.to_numpy(object), new)
    if not isinstance(series.dtype, pd.CategoricalDtype):
        return pd.Series(cells, dtype=series.dtype)
    categories = dict.fromkeys(names.get(each, each) for each in series.cat.categories)
    known = [*categories, *(new for new in names.values() if new not in categories)]
    return pd.Series(cells, dtype=pd.CategoricalDtype(known, series.cat.ordered))


def _relabelled(column: Column, names: Mapping[str, str]) -> Column:
    assert isinstance(column, LabelColumn)
    labels = tuple(names.get(label, label) for label in column.labels)
    order = tuple(names.get(label, label) for label in column.order)
    return replace(column, labels=labels, order=order)


def _without_real_labels(column: Column, real: RealColumn, names: NewNames) -> Column:
    """The model's column under new names. Labels that the table lacks get unused ones."""
    if has_new_names(column) and set(column.labels).isdisjoint(names):
        return column
    known = {*real.words, POOLED}
    gone = (label for label in column.labels if label not in known)
    others = {label: f"{prefix_of(column.name)}0{n}" for n, label in enumerate(gone, 1)}
    return _relabelled(column, {**names, **others})
