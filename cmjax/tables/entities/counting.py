"""Count people, not rows. An *entity* is a person, a customer or a device, with all its rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from cmjax.data import hold_out
from cmjax.data.column_cells import Mask
from cmjax.tables.entities.real_columns import Codes


class Key(NamedTuple):
    """A column that tells entities apart, each row's entity, and why the column was taken.

    Attributes:
        files_histories: Whether a counter or a date starts again for each of its values.
    """

    name: str
    entity: Codes
    reason: str
    files_histories: bool = False


@dataclass(frozen=True, eq=False)
class Entities:
    """Without a key, each row is an entity of its own.

    Attributes:
        keys: The first divides the table. The others, such as a doctor beside a patient, count
            too when the question is how many share a value.
    """

    rows: int
    keys: Sequence[Key] = ()

    @property
    def key(self) -> Key | None:
        return self.keys[0] if self.keys else None

    @property
    def noun(self) -> str:
        return "entities" if self.keys else "rows"

    @cached_property
    def of_rows(self) -> Codes:
        return self.key.entity if self.key else np.arange(self.rows)

    @cached_property
    def sizes(self) -> Int[np.ndarray, " entities"]:
        return np.bincount(self.of_rows)

    @cached_property
    def outermost(self) -> Codes:
        """Each row's entity by the widest key that parts none, as a customer has many orders."""
        whole = (key.entity for key in self.keys if self.have_one(key.entity))
        return min(whole, key=np.max, default=self.of_rows)

    @cached_property
    def one_row_each(self) -> Mask:
        chosen = np.zeros(self.rows, bool)
        chosen[np.unique(self.of_rows, return_index=True)[1]] = True
        return chosen

    def sharing(self, codes: Codes, size: int = 0) -> Int[np.ndarray, " codes"]:
        """How many entities have each code, by the key that makes them fewest."""
        known = codes >= 0
        fewest = np.bincount(codes[known], minlength=size)
        for key in self.keys:
            pairs = np.unique(codes[known].astype(np.int64) * self.rows + key.entity[known])
            fewest = np.minimum(fewest, np.bincount(pairs // self.rows, minlength=len(fewest)))
        return fewest

    def among(self, rows: Mask) -> int:
        """How many entities those rows belong to."""
        return int(self.sharing(np.where(rows, 0, -1), 1)[0])

    def have_one(self, codes: Codes) -> bool:
        """Whether there is a key, and no entity has two values. Gaps do not count."""
        known, latest = codes >= 0, np.zeros(len(self.sizes), codes.dtype)
        latest[self.of_rows[known]] = codes[known]
        return bool(self.keys) and bool((latest[self.of_rows[known]] == codes[known]).all())

    def is_own(self, codes: Codes) -> bool:
        """Whether entities have one value each, although some have several rows."""
        return len(self.sizes) < self.rows and self.have_one(codes)

    def held_out(self, seed: int) -> Mask:
        """The rows of the tenth of the entities that training does not learn from."""
        return np.isin(self.outermost, hold_out(np.arange(self.outermost.max() + 1), seed)[1])
