"""What every kind of column has and does. Each kind is a subclass, in its own file of `kinds/`."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cmjax.data.column_cells import Cells, Mask, Numbers
from cmjax.data.limits import LARGEST_NUMBER
from cmjax.data.notation import parse_number, tidy
from cmjax.data.notices import quoted
from cmjax.errors import CmjaxError


class Unmodelled(NamedTuple):
    """A column that passes through without being modelled, and why: `date`, `empty`, ..."""

    name: str
    reason: str


@dataclass(frozen=True)
class Column:
    """A column's name and kind, with what it takes to encode and decode its values.

    A `binary` or `categorical` value is encoded as its index in `labels`, a `pixel` as itself, and
    an `integer`, `continuous` or `date` as its distance from `origin`. Decoded numbers are rounded
    to `decimals` places (None leaves them as they are), and are not negative if the column is
    `nonnegative`. All but the outermost thousandths of the training values lie in `usual_range`.

    `Column(name, kind, ...)` gives the subclass that has `kind` among its `KINDS`. A subclass may
    add fields, which are saved with the rest.
    """

    KINDS: ClassVar[tuple[str, ...]] = ()

    name: str
    kind: str
    labels: tuple[str, ...] = ()
    origin: float = 0.0
    decimals: int | None = None
    nonnegative: bool = False
    usual_range: tuple[float, float] = (-LARGEST_NUMBER, LARGEST_NUMBER)

    def __new__(cls, name: str = "", kind: str = "", *_: Any, **__: Any) -> "Column":
        if cls is not Column:
            return super().__new__(cls)
        for subclass in cls.__subclasses__():
            if kind in subclass.KINDS:
                return super().__new__(subclass)
        raise TypeError(f"no column is of the kind {kind!r}")

    @property
    def states(self) -> int:
        """The number of values that the column can take, or 0 if it is numeric."""
        return 0

    @property
    def support(self) -> str:
        """The values that the column takes, in words."""
        raise NotImplementedError

    @property
    def is_own_code(self) -> bool:
        """Whether encoding leaves every valid value as it is."""
        return False

    @property
    def has_number_labels(self) -> bool:
        """Whether the values are plain numbers, so that nothing is lost by decoding to numbers."""
        return True

    def encode(self, cells: Cells) -> tuple[Numbers, Mask]:
        """The encoded cells, NaN where the column cannot take one, and which of them are gaps."""
        raise NotImplementedError

    def encode_numbers(self, numbers: Numbers) -> Numbers:
        """Encode numbers. One that the column cannot take becomes NaN."""
        raise NotImplementedError

    def encode_value(self, text: str) -> float:
        """Encode one value as a user types it, such as `Adelie` or `3.5`."""
        text = tidy(str(text))
        number = parse_number(text)
        number = parse_number(text, ",") if math.isnan(number) else number
        value = float(self.encode_numbers(np.array([number]))[0])
        if not abs(value) < LARGEST_NUMBER or (self.kind == "integer" and number % 1):
            raise CmjaxError(
                f"Column {self.name!r} cannot be {quoted(text)}. It takes {self.support}."
            )
        return value

    def decode_numbers(self, values: Numbers) -> Numbers:
        """The numbers that encoded values stand for, in float64. NaN stays NaN."""
        raise NotImplementedError

    def decode(self, values: Numbers) -> np.ndarray:
        """Labels or numbers, in the plainest dtype that holds them. A gap is NaN or None."""
        numbers = self.decode_numbers(values)
        return numbers.astype(np.int64) if self._are_integers(numbers) else numbers

    def decode_for_frame(self, values: Numbers) -> Any:
        """The same in a dtype of pandas, where one holds the gaps better."""
        import pandas as pd

        decoded = self.decode(values)
        has_gaps = decoded.dtype.kind == "f" and self._are_integers(np.nan_to_num(decoded))
        return pd.array(decoded, dtype="Int64") if has_gaps else decoded

    def decode_as_text(self, values: Numbers, like: Cells) -> list[str]:
        """The same as text, written in the way of a table's own cells."""
        decoded = self.decode(values)
        if self.has_number_labels:
            return like.spell(decoded)
        return like.spell_labels(decoded.tolist())

    def _are_integers(self, numbers: Numbers) -> bool:
        fit = (numbers == np.rint(numbers)) & (abs(numbers) < 2**63)
        return self.kind != "continuous" and bool(fit.all())
