"""Make sense of one column of a table: which cells are gaps, numbers or labels."""

from contextlib import suppress
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from jaxtyping import Bool, Int

from cmjax.data.column import Numbers
from cmjax.data.schema import Schema
from cmjax.data.spelling import (
    DASHES,
    PADDING,
    USUAL_MISSING,
    number_label,
    parse_number,
    tidy,
)
from cmjax.data.table import Table, TextLayout

Mask = Bool[np.ndarray, " rows"]

# Digits that name a thing rather than count it: 007, or more of them than a float can hold.
_CODE = r"^0[0-9]+$|^[0-9]{17,}$"


def text_of(value: Any) -> str:
    """A value of any type as a label."""
    if isinstance(value, str):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return number_label(value) if isinstance(value, float | np.floating) else str(value)


def texts_of(series: pd.Series) -> pa.Array:
    """Each cell as text, which is empty where the cell is."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = [text_of(category) for category in series.cat.categories]
        return pa.array([*labels, ""], pa.string()).take(
            series.cat.codes.to_numpy(int) % (len(labels) + 1)
        )
    if isinstance(series.dtype, pd.StringDtype) or holds_numbers(series):
        texts = pa.array(series, from_pandas=True).cast(pa.string()).fill_null("")
        return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    return pa.array([text_of(value) for value in series], pa.string())


def holds_numbers(series: pd.Series) -> bool:
    return series.dtype.kind in "iuf" and not isinstance(series.dtype, pd.SparseDtype)


def _flags(array: pa.Array) -> Mask:
    return array.to_numpy(zero_copy_only=False)


class Cells:
    """One column of a table, read under the table's options and else under the schema's."""

    def __init__(self, table: Table, position: int, schema: Schema | None = None) -> None:
        self.table, self.position = table, position
        self.series: pd.Series = table.frame.iloc[:, position]
        missing, also_missing = table.options.missing, table.options.also_missing
        if schema is not None:
            missing = schema.missing if missing is None else missing
            also_missing += schema.also_missing
        self._chosen = frozenset(map(tidy, ("", *(missing or ()), *also_missing)))
        self._usual = USUAL_MISSING if missing is None else frozenset()

    @cached_property
    def texts(self) -> pa.Array:
        return pc.utf8_trim(texts_of(self.series), PADDING)

    @cached_property
    def words(self) -> tuple[list[str], Int[np.ndarray, " rows"]]:
        """The distinct texts, and for each row the index of its own."""
        encoded = self.texts.dictionary_encode()
        return [tidy(word) for word in encoded.dictionary.to_pylist()], encoded.indices.to_numpy()

    @property
    def numbers(self) -> Numbers:
        """The number in each cell, or NaN."""
        return self._numbers_and_gaps[0]

    @property
    def number_gaps(self) -> Mask:
        """The gaps, if the column is one of numbers."""
        return self._numbers_and_gaps[1]

    @cached_property
    def label_gap_words(self) -> frozenset[str]:
        """The spellings of a gap, if the column is one of labels."""
        if self.table.layout is None:
            return self._chosen  # A DataFrame has real gaps, so its "None" is meant as a word.
        signs = DASHES if "+" in self.words[0] else frozenset()
        return self._chosen | (self._usual - signs)

    @cached_property
    def has_codes(self) -> bool:
        if holds_numbers(self.series):
            return False
        return bool(pc.any(pc.match_substring_regex(self.texts, _CODE)).as_py())

    @cached_property
    def _numbers_and_gaps(self) -> tuple[Numbers, Mask]:
        if holds_numbers(self.series):
            dtype = np.float32 if str(self.series.dtype).lower() == "float32" else np.float64
            numbers = self.series.to_numpy(dtype, na_value=np.nan)
            gaps = np.isnan(numbers)
        else:
            spellings = pa.array(sorted(self._chosen | self._usual), pa.string())
            gaps = _flags(pc.is_in(self.texts, spellings))
            numbers = self._parse(gaps)
        markers = np.array([parse_number(word) for word in self._chosen], numbers.dtype)
        gaps = gaps | np.isin(numbers, markers)
        return np.where(gaps, np.nan, numbers), gaps

    def _parse(self, gaps: Mask) -> Numbers:
        decimal = self.table.decimal or "."
        if isinstance(self.table.layout, TextLayout):
            # Most columns hold plain numbers, which Arrow converts without Python's help.
            with suppress(pa.ArrowInvalid):
                plain = pc.if_else(gaps, None, self.texts)
                if decimal == ",":
                    plain = pc.replace_substring(pc.replace_substring(plain, ".", "!"), ",", ".")
                return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
        typed = self._typed_numbers()
        written = ~gaps & np.isnan(typed)
        numbers = self._parse_words(decimal)
        # A column may come from elsewhere than the rest. But in a file with points, 1,2 is a list.
        may_differ = decimal == "," or not isinstance(self.table.layout, TextLayout)
        if may_differ and not self.table.options.decimal and np.isnan(numbers[written]).any():
            other = self._parse_words("." if decimal == "," else ",")
            numbers = numbers if np.isnan(other[written]).any() else other
        return np.where(written, numbers, typed)

    def _parse_words(self, decimal: str) -> Numbers:
        words, indices = self.words
        return np.array([parse_number(word, decimal) for word in words])[indices]

    def _typed_numbers(self) -> Numbers:
        """The cells that are numbers already, among text in a column of objects."""
        if self.series.dtype != object:
            return np.full(len(self.series), np.nan)
        is_real = [
            isinstance(value, Number) and not isinstance(value, bool | complex)
            for value in self.series
        ]
        return self.series.where(is_real, np.nan).to_numpy(np.float64, na_value=np.nan)

    def place(self, row: int) -> str:
        return self.table.place(row, self.position)

    def text(self, row: int) -> str:
        return tidy(text_of(self.series.iloc[row]))
