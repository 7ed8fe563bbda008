"""What a model knows about its data: the columns, and how later files are to be read."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from jaxtyping import Shaped

from cmjax.data.column import Column
from cmjax.data.spelling import tidy
from cmjax.data.wording import counted, listing
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape

if TYPE_CHECKING:
    import pandas as pd

Reason = Literal["identifier", "free text", "date", "empty", "excluded"]


class Unmodelled(NamedTuple):
    """A column that passes through without being modelled."""

    name: str
    reason: Reason


@dataclass(frozen=True)
class Schema:
    """The modelled columns, in the order of a model's variables.

    Attributes:
        columns: One for each variable, with its `name`, `kind`, `labels` and `origin`.
        image_shape: Height, width and channels, if each row is an image flattened in that order.
        unmodelled: The other columns of the training data.
        order: All names in the order of the training data, if some are unmodelled.
        missing, also_missing: The spellings of a gap that were chosen for the training data.
        decimal, encoding: Those of the training data, for a later file that leaves them in doubt.
    """

    columns: tuple[Column, ...]
    image_shape: ImageShape | None = None
    unmodelled: tuple[Unmodelled, ...] = ()
    order: tuple[str, ...] = ()
    missing: tuple[str, ...] | None = None
    also_missing: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the modelled columns."""
        return tuple(column.name for column in self.columns)

    @property
    def all_names(self) -> tuple[str, ...]:
        """The names of the training data's columns, modelled or not."""
        return self.order or self.names

    def index(self, name: str) -> int:
        """The position of a column among the model's variables."""
        name = tidy(str(name))
        if name in self.names:
            return self.names.index(name)
        reason = dict(self.unmodelled).get(name)
        cause = f"Column {name!r} is not modelled ({reason})" if reason else f"No column {name!r}"
        raise CmjaxError(f"{cause}. Choose from {listing(self.names)}.")

    def positions_among(self, width: int, source: str) -> list[int]:
        """Where the modelled columns stand in data that has no names."""
        if width == len(self.columns):
            return list(range(width))
        if width == len(self.all_names):
            position = {name: index for index, name in enumerate(self.all_names)}
            return [position[name] for name in self.names]
        raise CmjaxError(
            f"{source} has {counted(width, 'column')}, but the model was trained on "
            f"{len(self.all_names):,}. Give data with the same columns."
        )

    def decode(self, values: Shaped[np.ndarray, "rows columns"]) -> pd.DataFrame:
        """Encoded rows `(rows, variables)` in the data's own names, labels and units."""
        import pandas as pd

        decoded: dict[str, Any] = {}
        for column, encoded in zip(self.columns, np.asarray(values).T, strict=True):
            cells = decoded[column.name] = column.decode(encoded)
            if column.labels == ("False", "True"):
                truths = pd.Series(cells).map({"False": False, "True": True})
                decoded[column.name] = truths.astype("boolean" if truths.hasnans else bool)
            elif column.kind != "continuous" and _whole_with_gaps(cells):
                decoded[column.name] = pd.array(cells, dtype="Int64")
        return pd.DataFrame(decoded)

    def to_json(self) -> dict[str, Any]:
        return _nested(list, asdict(self))

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> Schema:
        try:
            fields = _nested(tuple, saved)
            fields["columns"] = tuple(Column(**column) for column in fields["columns"])
            fields["unmodelled"] = tuple(Unmodelled(*pair) for pair in fields["unmodelled"])
            return cls(**fields)
        except (KeyError, TypeError) as error:
            raise CmjaxError(
                f"The saved description of the columns is damaged ({error}). "
                "Restore the model from a copy, or train it again."
            ) from error


def _whole_with_gaps(cells: np.ndarray) -> bool:
    if cells.dtype.kind != "f":
        return False
    numbers = np.nan_to_num(cells)
    return bool(((numbers % 1 == 0) & (abs(numbers) < 2**63)).all())


def _nested(sequence: type, value: Any) -> Any:
    """A copy of `value` in which every list and tuple is a `sequence`."""
    if isinstance(value, dict):
        return {key: _nested(sequence, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return sequence(_nested(sequence, item) for item in value)
    return value
