"""What a model knows about its data: the columns, and how later files are to be read."""

from __future__ import annotations

from collections import namedtuple
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cmjax.data.notation import counting_labels, tidy
from cmjax.data.notices import counted, listing
from cmjax.data.options import ReadOptions
from cmjax.data.schema.column import Column, Unmodelled
from cmjax.data.table import RowArray, Table
from cmjax.errors import CmjaxError
from cmjax.names import ImageShape

if TYPE_CHECKING:
    import pandas as pd

# The fields in a fingerprint. Unfinished runs hold a digest of it, so these lists never change.
_MARKED_COLUMN = namedtuple("Column", "name kind labels origin decimals nonnegative usual_range")  # type: ignore[name-match]
_MARKED_SCHEMA = namedtuple(  # type: ignore[name-match]
    "Schema", "columns image_shape unmodelled order missing also_missing decimal encoding"
)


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

    @cached_property
    def has_header(self) -> bool:
        """Whether the training data named its columns."""
        return self.all_names != counting_labels(len(self.all_names))

    def is_header(self, row: Sequence[str]) -> bool | None:
        """True if a file's row has the model's names, False if it has its labels, and else None."""
        cells, names = [tidy(cell) for cell in row], set(self.all_names)
        if self.has_header and 2 * len(names.intersection(cells)) >= min(len(cells), len(names)):
            return True
        if len(cells) == len(self.all_names):
            cell_of = dict(zip(self.all_names, cells, strict=True))
            worded = [column for column in self.columns if not column.has_number_labels]
            if any(cell_of[column.name] in column.labels for column in worded):
                return False
        return None

    def positions_in(self, table: Table) -> list[int]:
        """Where the modelled columns stand in a table: by name, or by order if it has no names."""
        if table.has_header or table.is_named_like(self.all_names):
            position = {name: index for index, name in enumerate(table.names)}
            # A name that the model does not know may be one of its own in another letter case.
            known = set(self.all_names)
            spare = {name.casefold(): at for name, at in position.items() if name not in known}
            for name in self.names:
                if name not in position and name.casefold() in spare:
                    position[name] = spare.pop(name.casefold())
            absent = [name for name in self.names if name not in position]
            if not absent:
                return [position[name] for name in self.names]
            if self.has_header:
                raise CmjaxError(
                    f"{table.source} lacks {counted(len(absent), 'column')} of the model: "
                    f"{listing(absent)}. It has {listing(table.names)}. Add or rename columns; "
                    "an added one may be empty."
                )
        return self.positions_among(len(table.names), table.source)

    def positions_among(self, width: int, source: str) -> list[int]:
        """Where the modelled columns stand in data that has no names."""
        if width == len(self.columns):
            return list(range(width))
        if width == len(self.all_names):
            modelled = set(self.names)
            return [index for index, name in enumerate(self.all_names) if name in modelled]
        raise CmjaxError(
            f"{source} has {counted(width, 'column')}, but the model was trained on "
            f"{len(self.all_names):,}. Give data with the same columns."
        )

    def spelling_gaps(self, table: Table) -> Table:
        """The table with the training data's spellings of a gap, unless it has its own."""
        missing = self.missing if table.options.missing is None else None
        return table.read_with(ReadOptions(missing=missing, also_missing=self.also_missing))

    def decode(self, values: RowArray) -> pd.DataFrame:
        """Encoded rows `(rows, variables)` in the data's own names, labels and units."""
        import pandas as pd

        columns = zip(self.columns, np.asarray(values).T, strict=True)
        return pd.DataFrame({each.name: each.decode_for_frame(own) for each, own in columns})

    def fingerprint(self) -> str:
        """Text that differs if the data does, and stays the same when fields are added."""

        def marked(item: Any, record: Any) -> Any:
            return record(*(getattr(item, field) for field in record._fields))

        columns = tuple(marked(column, _MARKED_COLUMN) for column in self.columns)
        return repr(marked(self, _MARKED_SCHEMA)._replace(columns=columns))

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


def _nested(sequence: type, value: Any) -> Any:
    """A copy of `value` in which every list and tuple is a `sequence`."""
    if isinstance(value, dict):
        return {key: _nested(sequence, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return sequence(_nested(sequence, item) for item in value)
    return value
