"""Make sense of one column of a table: which cells are gaps, numbers or words.

pandas and Arrow are imported where they are used, since an array needs neither.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from numbers import Number
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from cmjax.data import limits, notation
from cmjax.data.notation import number_label, parse_number, tidy
from cmjax.data.table import Table, TextLayout
from cmjax.errors import CmjaxError

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

Numbers = Float[np.ndarray, " rows"]
Mask = Bool[np.ndarray, " rows"]

_SURE_DIGITS = 15  # A float holds any number with so many.


def text_of(value: Any) -> str:
    """A value of any type as a label."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        return number_label(value) if value == value else ""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    import pandas as pd

    return "" if pd.isna(value) is True else str(value)


def texts_of(series: pd.Series) -> pa.Array:
    """Each cell as text, which is empty where the cell is."""
    import pandas as pd
    import pyarrow as pa

    if isinstance(series.dtype, pd.CategoricalDtype):
        labels = [*map(text_of, series.cat.categories), ""]
        return pa.array(labels, pa.string()).take(series.cat.codes.to_numpy(int) % len(labels))
    if isinstance(series.dtype, pd.StringDtype) or _is_numeric(series) or is_decimal(series):
        texts = pa.array(series, from_pandas=True).cast(pa.string()).fill_null("")
        return texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
    return pa.array([text_of(value) for value in series], pa.string())


def rewritten(texts: pa.Array, start: str, change: Callable[[str], str]) -> pa.Array:
    """With a change to the texts that start with a pattern. Few do, so it can be slow."""
    import pyarrow as pa
    import pyarrow.compute as pc

    chosen = pc.match_substring_regex(texts, f"^{start}")
    changed = pa.array(map(change, texts.filter(chosen).to_pylist()), texts.type)
    return pc.replace_with_mask(texts, chosen, changed) if len(changed) else texts


def is_decimal(series: pd.Series) -> bool:
    return series.dtype.name.startswith("decimal")


def _is_numeric(series: pd.Series) -> bool:
    return series.dtype.kind in "iuf" and not series.dtype.name.startswith("Sparse")


class Cells:
    """One column of a table, read under the table's options."""

    def __init__(self, table: Table, position: int) -> None:
        self.table, self.position = table, position

    @cached_property
    def series(self) -> pd.Series:
        return self.table.frame.iloc[:, self.position]

    @property
    def is_numeric(self) -> bool:
        """Whether the dtype is one of numbers, so that there is no text to read."""
        return self.table.is_array or _is_numeric(self.series)

    @property
    def is_typed_as_text(self) -> bool:
        """Whether the cells were stored as text, where they could have been stored as numbers."""
        layout = self.table.layout
        if isinstance(layout, TextLayout):
            quoted = layout.quoted_columns
            return self.position in quoted and len(quoted) < len(self.table.names)
        return not self.is_numeric and all(isinstance(cell, str) for cell in self.series.dropna())

    @property
    def is_delimited(self) -> bool:
        """Whether the cells come from a text file, which has no types."""
        return isinstance(self.table.layout, TextLayout)

    @property
    def untrimmed_texts(self) -> pa.Array:
        texts = texts_of(self.series)
        return rewritten(texts, "'", notation.unguarded) if self.is_delimited else texts

    @cached_property
    def texts(self) -> pa.Array:
        import pyarrow.compute as pc

        return pc.utf8_trim(self.untrimmed_texts, notation.PADDING)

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

    @property
    def strays(self) -> Mask:
        """The cells that hold neither a number nor a gap."""
        return np.isnan(self.numbers) & ~self.number_gaps

    @cached_property
    def label_gap_words(self) -> frozenset[str]:
        """The spellings of a gap, if the column is one of labels."""
        if not self.table.is_written:
            return self.table.chosen_gaps  # A DataFrame has real gaps, so its "None" is a word.
        signs = notation.DASHES if "+" in self.words[0] else frozenset()
        return self.table.chosen_gaps | (self._usual_gaps - signs)

    @cached_property
    def has_codes(self) -> bool:
        """Whether digits name things rather than count them: 007, +436641234567, or 17 digits."""
        if self.is_numeric:
            return self.has_long_integers and self.series.nunique() > len(
                np.unique(self.series.dropna().to_numpy(float))
            )
        import pyarrow.compute as pc

        pattern = rf"^0[0-9]+$|^\+[0-9]{{9,}}$|^{notation.LONG_INTEGER.pattern}$"
        return bool(pc.any(pc.match_substring_regex(self.texts, pattern)).as_py())

    @property
    def has_long_integers(self) -> bool:
        """Whether a DataFrame's integers are too long for `numbers` to be exact."""
        is_whole = not self.table.is_array and self.series.dtype.kind in "iu"
        return is_whole and bool((abs(self.numbers) >= 2**53).any())

    def check_finite(self) -> None:
        for row in (abs(self.numbers) > limits.LARGEST_NUMBER).nonzero()[0][:1]:
            raise CmjaxError(
                f"{self.place(row)}: {self.numbers[row]} is too large to model. "
                "Correct it, or empty the cell to make it a gap."
            )

    def place(self, row: int) -> str:
        return self.table.place(row, self.position)

    def text(self, row: int) -> str:
        return tidy(text_of(self.series.iloc[row]))

    def spell(self, numbers: Numbers) -> list[str]:
        """Numbers in the way that the column writes them: its marks, places, and any $ or %."""
        decimal = (self.table.decimal if self.is_delimited else self.table.options.decimal) or "."
        examples = self.texts.take(np.flatnonzero(~np.isnan(self.numbers))[:1000]).to_pylist()
        return notation.spell_like(numbers, examples, decimal)

    def spell_labels(self, labels: list[str]) -> list[str]:
        """For a text file, none is a formula, unless the file already has it as one."""
        changed = {label for label in set(labels) if notation.guarded(label) != label}
        if not (changed and self.is_delimited):
            return labels
        changed -= set(map(tidy, self.series.unique()))
        return [notation.guarded(label) if label in changed else label for label in labels]

    def typed(self) -> pd.Series:
        """In one type, for a format that has types: numbers only if that loses nothing."""
        import pandas as pd

        if not self.table.is_written:
            return self.series
        if self._are_only_numbers:
            numbers = self.numbers[~self.number_gaps]
            whole = (numbers % 1 == 0).all() and (abs(numbers) < 2**53).all()
            return pd.Series(self.numbers, dtype="Int64" if whole else float)
        if pd.api.types.infer_dtype(self.series).startswith(("mixed", "string", "empty")):
            texts = pd.Series(self.untrimmed_texts.to_pylist(), dtype="string")
            return texts.mask(texts == "")
        return self.series.reset_index(drop=True)

    @property
    def _are_only_numbers(self) -> bool:
        import pyarrow.compute as pc

        filled = ~self.number_gaps
        numbers, texts = self.numbers[filled], self.texts.take(np.flatnonzero(filled))
        if not numbers.size or not np.isfinite(numbers).all() or self.has_codes:
            return False
        if not self.is_delimited:
            return self.is_numeric or not np.isnan(self._typed_numbers()[filled]).any()
        are_plain = pc.all(pc.match_substring_regex(texts, f"^{notation.PLAIN_NUMBER}$")).as_py()
        is_signed = (numbers < 0).any() or (numbers % 1).any()
        has_dialing_codes = not is_signed and pc.any(pc.starts_with(texts, "+")).as_py()
        if self.is_typed_as_text or has_dialing_codes or not are_plain:
            return False
        long = np.flatnonzero(np.asarray(pc.utf8_length(texts)) > _SURE_DIGITS)
        return all(map(notation.fits_a_float, texts.take(long).to_pylist(), numbers[long]))

    @property
    def _usual_gaps(self) -> frozenset[str]:
        return notation.USUAL_MISSING if self.table.options.missing is None else frozenset()

    @cached_property
    def _numbers_and_gaps(self) -> tuple[Numbers, Mask]:
        if self.table.is_array:
            stored = self.table.cells[:, self.position]
            numbers = np.array(stored, np.promote_types(stored.dtype, np.float32))
        elif self.is_numeric:
            dtype = np.float32 if str(self.series.dtype).lower() == "float32" else np.float64
            numbers = self.series.to_numpy(dtype, na_value=np.nan)
        else:
            numbers, spelled = self._read_texts()
            kept = self.table.without_markers(numbers)
            return kept, spelled | (np.isnan(kept) & ~np.isnan(numbers))
        numbers = self.table.without_markers(numbers)
        return numbers, np.isnan(numbers)

    def _read_texts(self) -> tuple[Numbers, Mask]:
        import pyarrow as pa
        import pyarrow.compute as pc

        spellings = pa.array(sorted(self.table.chosen_gaps | self._usual_gaps), pa.string())
        gaps = pc.is_in(self.texts, spellings).to_numpy(zero_copy_only=False)
        decimal = "." if is_decimal(self.series) else self.table.decimal or "."
        if self.is_delimited or is_decimal(self.series):
            # Most columns hold plain numbers, which Arrow converts without Python's help.
            with suppress(pa.ArrowInvalid):
                plain = pc.if_else(gaps, None, self.texts)
                if decimal == ",":
                    plain = pc.replace_substring(pc.replace_substring(plain, ".", "!"), ",", ".")
                return plain.cast(pa.float64()).to_numpy(zero_copy_only=False), gaps
        typed = np.where(gaps, np.nan, self._typed_numbers())
        written = ~gaps & np.isnan(typed)
        numbers = self._parse_words(decimal)
        # A column may come from elsewhere than the rest. But in a file with points, 1,2 is a list.
        may_differ = (decimal == "," or not self.is_delimited) and not self.table.options.decimal
        if may_differ and np.isnan(numbers[written]).any():
            other = self._parse_words("." if decimal == "," else ",")
            numbers = numbers if np.isnan(other[written]).any() else other
        return np.where(written, numbers, typed), gaps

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


def columns_of(table: Table) -> list[Cells]:
    return [Cells(table, position) for position in range(len(table.names))]
