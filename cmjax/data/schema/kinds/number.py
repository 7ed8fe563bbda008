"""Integers and real numbers, with the settings that keep their precision in float32."""

from dataclasses import dataclass, replace

import numpy as np

from cmjax.data.column_cells import Cells, Mask, Numbers
from cmjax.data.schema.column import Column
from cmjax.data.schema.evidence import ColumnSummary
from cmjax.errors import CmjaxError
from cmjax.rarity import COMMON, MOST_EXACT_VALUES

_ROWS_PER_OUTLIER = 1000


@dataclass(frozen=True)
class NumberColumn(Column):
    """A number is encoded as its distance from `origin`.

    Attributes:
        exact: The common values that float32 would bring back with other last digits, in order.
    """

    KINDS = ("integer", "continuous")

    exact: tuple[float, ...] = ()

    @property
    def support(self) -> str:
        return "whole numbers" if self.kind == "integer" else "finite numbers"

    @property
    def is_own_code(self) -> bool:
        return self.origin == 0

    def encode(self, cells: Cells) -> tuple[Numbers, Mask]:
        cells.check_finite()
        return self.encode_numbers(cells.numbers), cells.number_gaps

    def encode_numbers(self, numbers: Numbers) -> Numbers:
        return numbers.astype(np.float64) - self.origin

    def decode_numbers(self, values: Numbers) -> Numbers:
        numbers = values.astype(np.float64) + self.origin
        if self.nonnegative:
            numbers = np.maximum(numbers, 0)
        decimals = 0 if self.kind == "integer" else self.decimals
        if decimals is not None:
            numbers = numbers.round(decimals)
        if self.exact:
            exact = np.array(self.exact)
            for codes in (
                self.encode_numbers(exact).astype(np.float32),
                self.encode_numbers(exact),
            ):
                nearest = codes.searchsorted(values).clip(max=len(codes) - 1)
                numbers = np.where(codes[nearest] == values, exact[nearest], numbers)
        return numbers + 0.0  # Adding zero turns -0.0 into 0.0.


def recognize(evidence: ColumnSummary) -> Column:
    """Any column of numbers that no other kind has taken."""
    name, fractions, distinct = evidence.name, evidence.fractions, evidence.number_counts[0]
    kind = evidence.asked or ("continuous" if fractions.size else "integer")
    if kind == "integer" and fractions.size:
        raise CmjaxError(
            f"Column {name!r} holds {fractions[0]}, which is not whole. "
            "Use --continuous for it instead of --integer."
        )
    ordered = np.repeat(*evidence.number_counts)
    outliers = len(ordered) // _ROWS_PER_OUTLIER
    column = NumberColumn(
        name,
        kind,
        origin=origin_for(ordered, whole=not fractions.size),
        decimals=0 if kind == "integer" else _decimals(distinct),
        nonnegative=bool(distinct[0] >= 0),
        usual_range=(float(ordered[outliers]), float(ordered[-1 - outliers])),
    )
    return replace(column, exact=changed_by_float32(column, *evidence.number_counts))


def changed_by_float32(column: Column, distinct: Numbers, counts: Numbers) -> tuple[float, ...]:
    """The column's `exact` values."""
    if distinct.dtype != np.float64 or counts.max() < COMMON:
        return ()
    back = column.decode_numbers(column.encode_numbers(distinct).astype(np.float32))
    changed = np.flatnonzero((back != distinct) & (counts >= COMMON))
    commonest = changed[np.argsort(-counts[changed], kind="stable")[:MOST_EXACT_VALUES]]
    return tuple(np.sort(distinct[commonest]).tolist())


def origin_for(ordered: Numbers, *, whole: bool) -> float:
    """A typical value, if float32 is too coarse that far from zero to tell the values apart."""
    low, middle, high = (float(ordered[int(q * (len(ordered) - 1))]) for q in (0.1, 0.5, 0.9))
    spread = (high - low) or float(ordered[-1]) - float(ordered[0])
    resolution = float(np.spacing(np.float32(abs(middle))))
    if whole:
        return middle if resolution > 1 and abs(middle) > spread else 0.0
    return middle if resolution > 1e-4 * (spread or 1) else 0.0


def _decimals(distinct: Numbers) -> int:
    """The places that the data is written with, up to seven digits of its spread."""
    exact = distinct.astype(np.float64)
    low, high = np.interp(np.multiply([0.1, 0.9], len(exact) - 1), np.arange(len(exact)), exact)
    smallest = np.abs(exact[exact != 0]).min(initial=np.inf)
    finest = min(1e-7 * ((high - low) or abs(high) or 1.0), 1e-2 * smallest)
    most = int(np.clip(np.ceil(-np.log10(max(finest, 1e-60))), 2, 60))
    for places in range(most):
        if (exact.round(places).astype(distinct.dtype) == distinct).all():
            return places or 2  # Whole numbers that were declared continuous.
    return most
