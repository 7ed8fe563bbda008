"""Count people, not rows. An *entity* is a person, a customer or a device, with all its rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from cmjax.data import hold_out
from cmjax.data.column_cells import Mask
from cmjax.rarity import COMMON
from cmjax.tables.entities.real_columns import Codes

Counts = Int[np.ndarray, " codes"]

EACH_ROW = "(row)"  # The name of the key of a child table whose rows are no histories.

_CLEARLY_MORE = 2  # A value is concentrated if chance would give it this many times its holders.


class Key(NamedTuple):
    """A column that tells people apart, or could, with each row's entity and the reason.

    Attributes:
        is_public: Whether its values are shown, as those of countries are. They are no people.
    """

    name: str
    entity: Codes
    reason: str
    is_public: bool = False

    def holders(self, codes: Codes, size: int) -> Counts:
        """How many of its entities have each code."""
        known, rows = codes >= 0, len(codes)
        pairs = np.unique(codes[known].astype(np.int64) * rows + self.entity[known])
        return np.bincount(pairs // rows, minlength=size)

    def is_concentrated(self, holders: Counts, rows: Counts) -> Mask:
        """Whether as many random rows would belong to clearly more of its entities."""
        sizes, entities = np.unique(np.bincount(self.entity), return_counts=True)
        distinct, inverse = np.unique(rows, return_inverse=True)
        chance_of_missing = (1 - sizes / len(self.entity)) ** distinct[:, None]
        by_chance = ((1 - chance_of_missing) @ entities)[inverse]
        return by_chance > np.where(holders == 1, 1.5, _CLEARLY_MORE * holders)


@dataclass(frozen=True, eq=False)
class Entities:
    """Whose each row is. Without a key, each row is an entity of its own.

    Attributes:
        keys: The first divides the table. The others are those of its ancestors.
        suspects: The other columns that could name people, such as a doctor beside a patient.
            They count only when the question is how many share a value.
    """

    rows: int
    keys: Sequence[Key] = ()
    suspects: Sequence[Key] = ()

    @property
    def key(self) -> Key | None:
        return self.keys[0] if self.keys else None

    @property
    def are_public(self) -> bool:
        return bool(self.key and self.key.is_public)

    @property
    def people(self) -> list[Key]:
        """All the columns whose values count as people."""
        return [each for each in (*self.keys, *self.suspects) if not each.is_public]

    @property
    def noun(self) -> str:
        return "people" if self.suspects else "entities" if self.people else "rows"

    @cached_property
    def of_rows(self) -> Codes:
        return self.key.entity if self.key else np.arange(self.rows)

    @cached_property
    def sizes(self) -> Int[np.ndarray, " entities"]:
        return np.bincount(self.of_rows)

    @cached_property
    def outermost(self) -> Codes:
        """Each row's entity by the widest key that splits no entity, as customers for orders."""
        wider = (key.entity for key in self.people if key.entity.max() >= 4 * COMMON)
        return min([self.of_rows, *filter(self.have_one_value_each, wider)], key=np.max)

    @cached_property
    def one_row_each(self) -> Mask:
        chosen = np.zeros(self.rows, bool)
        chosen[np.unique(self.of_rows, return_index=True)[1]] = True
        return chosen

    def without(self, suspects: Collection[str]) -> "Entities":
        kept = [each for each in self.suspects if each.name not in suspects]
        return self if len(kept) == len(self.suspects) else replace(self, suspects=kept)

    def sharing(self, codes: Codes, size: int = 0) -> Counts:
        """How many people have each code, by the column that makes them fewest.

        A suspect, or a key of a few entities, counts only where chance would give clearly more.
        So three agents do not make every value rare.
        """
        rows = fewest = np.bincount(codes[codes >= 0], minlength=size)
        for key in self.people:
            holders = key.holders(codes, len(rows))
            if any(key is each for each in self.suspects) or key.entity.max() < 2 * COMMON:
                holders = np.where(key.is_concentrated(holders, rows), holders, rows)
            fewest = np.minimum(fewest, holders)
        return fewest

    def among(self, rows: Mask) -> int:
        """How many people those rows belong to."""
        return int(self.sharing(np.where(rows, 0, -1), 1)[0])

    def have_one_value_each(self, codes: Codes) -> bool:
        """Whether there is a key, and no entity has two values. Gaps do not count."""
        known, latest = codes >= 0, np.zeros(len(self.sizes), codes.dtype)
        latest[self.of_rows[known]] = codes[known]
        return bool(self.keys) and bool((latest[self.of_rows[known]] == codes[known]).all())

    def is_own(self, codes: Codes) -> bool:
        """Whether entities have one value each, although some have several rows."""
        return len(self.sizes) < self.rows and self.have_one_value_each(codes)

    def held_out(self, seed: int) -> Mask:
        """The rows of the tenth of the entities that training does not learn from."""
        return np.isin(self.outermost, hold_out(np.arange(self.outermost.max() + 1), seed)[1])


def entity_of_rows(codes: Codes) -> Codes:
    """Each row's entity, from 0 up. A row without a code is an entity of its own."""
    unused_codes = len(codes) + codes.max() + np.arange(len(codes))
    return np.unique(np.where(codes < 0, unused_codes, codes), return_inverse=True)[1]
