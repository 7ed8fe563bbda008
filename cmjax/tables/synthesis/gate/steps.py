"""The steps that a modelled column goes through: pooling, encoding, and losing what is rare."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cmjax.data import Column, ReadOptions, Schema, Table, counted, labelled
from cmjax.data.column_cells import Mask
from cmjax.data.notices import listing, notify
from cmjax.data.schema.inference import infer
from cmjax.data.schema.kinds import identifier
from cmjax.data.schema.kinds.number import NumberColumn, changed_by_float32
from cmjax.errors import CmjaxError
from cmjax.rarity import COMMON
from cmjax.tables import rare_numbers
from cmjax.tables.entities.counting import Counts, Entities
from cmjax.tables.entities.people import People
from cmjax.tables.entities.real_columns import RealColumn
from cmjax.tables.synthesis.gate import labels, refusals, specimens
from cmjax.tables.synthesis.gate.labels import POOLED, Rare
from cmjax.tables.synthesis.gate.refusals import Refusal
from cmjax.tables.synthesis.gate.release import Fate, Released
from cmjax.tables.synthesis.gate.renaming import Renaming, can_be_renamed
from cmjax.tables.variables import Variable, gaps_name

_MOST_WITHHELD_LEVELS = 0.1  # Of the rows. With more, whole numbers are modelled as amounts.


@dataclass(frozen=True, eq=False)
class Gate:
    """Decides what is shown of each column of one table.

    Attributes:
        known: The schema of a trained model, if there is one.
        blank: A table without rows, which says how cells are spelled.
    """

    people: People
    renaming: Renaming
    rare: Rare
    known: Schema | None
    blank: Table

    def counted_entities(self, real: RealColumn) -> Entities:
        """The entities that are counted to tell whether a value of this column is rare.

        Renamed suspects are left out where the labels that few of them share get new names.
        """
        entities = self.people.entities
        if real.name in self.renaming.listed:
            return entities.without([real.name])
        return entities.without(self.renaming.suspects) if can_be_renamed(real) else entities

    def is_public(self, real: RealColumn) -> bool:
        """Whether the column describes a public entity, as a country's continent does."""
        entities = self.people.entities
        return entities.are_public and entities.is_own(real.codes)

    def refusal(self, real: RealColumn) -> Refusal | None:
        if self.keeps_only_common_labels(real):
            return None
        doubt = self.people.doubts.get(real.name)
        return refusals.refusal(real, doubt, self.counted_entities(real), self.rare)

    def keeps_only_common_labels(self, real: RealColumn) -> bool:
        """Whether it has public words, of which a few are common and the many others are pooled."""
        if real.name not in self.people.reasons or not can_be_renamed(real) or self.is_public(real):
            return False
        if self.known and POOLED not in self._labels_of_model(real.name):
            return False
        is_mostly_rare = refusals.is_mostly_rare(real, self.counted_entities(real))
        return is_mostly_rare and bool((self._holders(real) >= COMMON).any())

    def replaces_rare_labels(self, real: RealColumn) -> bool:
        """Whether its pooled label is written as placeholders.

        A real label of that name would be lost among them, so then it is written as it is.
        """
        is_plain = self.rare == Rare.POOLED or POOLED in real.words
        return not is_plain and self.keeps_only_common_labels(real)

    def rows_to_pool(self, real: RealColumn) -> Mask:
        """The rows whose label is pooled: of need, on request, or as for the known model."""
        model_labels = self._labels_of_model(real.name)
        is_asked = POOLED in model_labels if self.known else self.rare == Rare.POOLED
        is_asked = is_asked or self.keeps_only_common_labels(real)
        if not is_asked or self.is_public(real) or not labels.can_be_pooled(real):
            return np.zeros_like(real.gaps)
        is_rare = self._holders(real) < COMMON
        if self.rare != Rare.POOLED:
            is_rare &= ~np.isin(real.words, model_labels)
        return np.r_[is_rare, False][real.codes]

    def infer_schema(
        self, columns: Sequence[RealColumn], reading: ReadOptions, refused: Sequence[str]
    ) -> Schema:
        table = columns[0].cells.table
        if len(refused) == len(columns):
            return Schema(())
        kinds: dict[str, Any] = {
            option: tuple(c.name for c in columns if c.asked == option and c.name not in refused)
            for option in ("categorical", "continuous", "integer")
        }
        kinds["categorical"] += tuple(name for name in self.renaming.whole if name not in refused)
        shown = (c for c in columns if c.is_shown and c.holds_words and c.name not in refused)
        kinds["categorical"] += tuple(c.name for c in shown if identifier.recognize(c.evidence))
        reading = replace(reading, exclude=tuple(refused), **kinds)
        with warnings.catch_warnings():
            # Nothing passes through here, and the plan says what becomes of such columns.
            warnings.filterwarnings("ignore", "These columns pass through")
            schema = infer([table], reading)
            levels = {column.name for column in schema.columns if column.states}
            if amounts := [c.name for c in columns if c.name in levels and self._are_amounts(c)]:
                return infer([table], replace(reading, integer=(*reading.integer, *amounts)))
        return schema

    def encoded(self, real: RealColumn, column: Column) -> tuple[Variable, Mask]:
        """The variable, and where the column has gaps."""
        values, missing = column.encode(real.cells)
        unusable = np.isnan(values) & ~missing
        if (unusable | missing).all():
            raise CmjaxError(
                f"The model can take no value of column {real.name!r} in {self.blank.source}. "
                "Give the table that it was trained on, or leave out --model."
            )
        if column.states and unusable.any():  # A model of `synthesize` lacks the rare labels.
            unusable &= np.r_[self._holders(real), COMMON][real.codes] >= COMMON
        for row in np.flatnonzero(unusable)[:1]:
            notify(
                f"{real.cells.place(row)}: the model cannot take {real.cells.text(row)!r} "
                f"({counted(int(unusable.sum()), 'cell')}), so no synthetic row has such a cell."
            )
        gaps = gaps_name(real.name) if missing.any() else None
        return Variable(column, values, self.counted_entities(real), gaps), missing

    def let_through(
        self, real: RealColumn, variable: Variable, missing: Mask, pooled: int
    ) -> tuple[Released, Variable] | None:
        """What may be shown of a modelled column, or None if nothing may."""
        is_own = self.people.entities.is_own(real.codes)
        if not variable.column.states:
            variable = variable if self.known else self._without_exact_values(real, variable)
            fate = Fate.DATES if variable.column.kind == "date" else Fate.NUMBERS
            why = self._with_doubt(real, self._note_on_numbers(variable))
            cells = specimens.of_numbers(real, variable, missing, self.blank)
            return Released(real.name, fate, why, cells, is_own, variable.column), variable
        variable = self._without_rare_labels(real, variable, bool(pooled))
        if not len(variable.showable):
            return None
        withheld = len(set(real.codes[np.isnan(variable.real) & ~missing].tolist()))
        cells = specimens.of_labels(real, variable, missing, self.blank)
        why = self._with_doubt(real, self._note_on_labels(variable, withheld, pooled))
        fate = Fate.RENAMED if real.name in self.renaming.whole else Fate.LABELS
        column = variable.column
        return Released(real.name, fate, why, cells, is_own, column, withheld, pooled), variable

    def _without_rare_labels(
        self, real: RealColumn, variable: Variable, has_pooled: bool
    ) -> Variable:
        codes, column = variable.distinct, variable.column
        texts = [variable.spelled(code) for code in codes]
        is_withheld = labels.withheld(real, texts, variable.holders, self.rare)
        is_shown = ~is_withheld | self.is_public(real)
        is_shown |= np.equal(texts, POOLED) & has_pooled
        if is_shown.all():
            return variable
        kept = codes[is_shown]
        if column.labels and len(kept) and not self.known:
            shown = tuple(column.labels[int(code)] for code in kept)
            column = labelled(column.name, shown, getattr(column, "order", ()))
            kept = np.array([*map(column.labels.index, shown)])
        new_codes = np.full(len(codes) + 1, np.nan)  # The last is that of a gap.
        new_codes[:-1][is_shown] = kept
        return replace(variable, column=column, encoded=new_codes[variable.codes])

    def _without_exact_values(self, real: RealColumn, variable: Variable) -> Variable:
        """The variable with no rare value in its column's range, origin or exact numbers."""
        column = variable.column
        low, high = variable.bounds.outer + column.origin
        origin = column.origin
        if origin and high > low:
            unit = rare_numbers.round_below(high - low) / 10
            unit = unit if column.kind == "continuous" else max(unit, 1)
            origin = float(np.rint(origin / unit) * unit)
        column = replace(column, origin=origin, usual_range=(float(low), float(high)))
        if isinstance(column, NumberColumn):
            distinct, holders = real.evidence.number_counts[0], self._holders(real)
            column = replace(column, exact=changed_by_float32(column, distinct, holders))
        if origin == variable.column.origin:
            return replace(variable, column=column)
        return replace(variable, column=column, encoded=column.encode(real.cells)[0])

    def _are_amounts(self, real: RealColumn) -> bool:
        """Whether whole numbers have too many rare levels to be modelled as labels."""
        is_asked = real.evidence.asked or real.holds_coded_labels
        if is_asked or not real.holds_whole_numbers or real.distinct <= 2:
            return False
        rare_rows = real.counts[self._holders(real) < COMMON].sum()
        return bool(rare_rows > _MOST_WITHHELD_LEVELS * real.counts.sum())

    def _holders(self, real: RealColumn) -> Counts:
        return self.counted_entities(real).sharing(real.codes)

    def _labels_of_model(self, name: str) -> tuple[str, ...]:
        columns = self.known.columns if self.known else ()
        return next((column.labels for column in columns if column.name == name), ())

    def _with_doubt(self, real: RealColumn, why: str) -> str:
        """The note `why`, together with the reason why any real values are hidden."""
        if doubt := self.people.doubts.get(real.name):
            return f"{doubt.why}; {why}"
        renamed = len(self.renaming.names.get(real.name, ()))
        return f"{why}; {renamed:,} that few people share renamed" if renamed else why

    def _note_on_numbers(self, variable: Variable) -> str:
        common, entities = len(variable.showable), f"{COMMON} or more {variable.entities.noun}"
        if not common:
            return f"no value is in {entities}, so none is kept exactly"
        return f"{common:,} of its {len(variable.distinct):,} values are in {entities}, and kept"

    def _note_on_labels(self, variable: Variable, withheld: int, pooled: int) -> str:
        shown = listing(map(variable.spelled, variable.showable), most=4)
        too_rare = f"in fewer than {COMMON} {variable.entities.noun}"
        kept = int((variable.holders < COMMON).sum()) if self.rare == Rare.KEPT else 0
        fates = {"never drawn": withheld, f"pooled as {POOLED!r}": pooled, "kept": kept}
        notes = (f"{count:,} {too_rare} {fate}" for fate, count in fates.items() if count)
        return "; ".join([shown, *notes])
