"""What may be shown of a table, and why."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any

from cmjax.data import Column
from cmjax.data.column_cells import Cells
from cmjax.tables.synthesis.gate.filler import Filler
from cmjax.tables.synthesis.gate.layout import FileLayout
from cmjax.tables.synthesis.gate.placeholders import Placeholders

if TYPE_CHECKING:
    import pandas as pd


class Fate(StrEnum):
    LABELS = "modelled with real labels"
    RENAMED = "modelled with new names for its labels"
    NUMBERS = "modelled as a number"
    DATES = "modelled as a date"
    CALENDAR = "kept"
    REPLACED = "replaced"
    COPIED = "copied from a parent"
    EMPTIED = "emptied"


@dataclass(frozen=True, eq=False)
class Released:
    """All that a writer knows of one column.

    Attributes:
        specimens: A cell for each label, or one with a made-up number, and then one for a gap.
        is_own: Whether each entity has one value.
        column: Its description in the schema, if it is modelled.
        withheld, pooled: How many of its labels are never drawn, and how many became one.
        placeholders: For a replaced column, or for the pooled labels of a modelled one.
        as_cell: Gives a placeholder the type of the real cells.
        within: The label columns that it fixes. A placeholder occurs with only one value of each.
        ticks: In the calendar of a series, its real cells by their rows.
        stand_ins: What is written for some of its made-up labels.
        filler: For an emptied column that must have no gaps.
    """

    name: str
    fate: Fate
    why: str
    specimens: Cells
    is_own: bool = False
    column: Column | None = None
    withheld: int = 0
    pooled: int = 0
    placeholders: Placeholders | None = None
    as_cell: Callable[[str], Any] = str
    within: Sequence[str] = ()
    ticks: "pd.Series | None" = None
    stand_ins: Mapping[str, str] | None = None
    filler: Filler | None = None


@dataclass(frozen=True, eq=False)
class Release:
    """All that a writer knows of a table."""

    columns: list[Released]
    layout: FileLayout

    def names(self, fate: Fate) -> list[str]:
        return [each.name for each in self.columns if each.fate == fate]
