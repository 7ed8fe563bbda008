"""One modelled column, and the way between its values and the numbers that a model sees."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from jaxtyping import Float

from cmjax.data.spelling import number_label, parse_number, tidy
from cmjax.data.wording import listing, quoted
from cmjax.errors import CmjaxError

Kind = Literal["binary", "categorical", "integer", "continuous", "pixel"]
Numbers = Float[np.ndarray, " rows"]

PIXEL_STATES = 256
LARGEST_NUMBER = float(np.finfo(np.float32).max) / 2


@dataclass(frozen=True)
class Column:
    """A column's name and kind, with what it takes to encode and decode its values.

    A binary or categorical value is encoded as its index in `labels`, a pixel as itself, and a
    number as its distance from `origin`. Decoded numbers are rounded to `decimals` places (None
    leaves them as they are), and are not negative if the column is `nonnegative`. All but the
    outermost thousandths of the training values lie in `usual_range`.
    """

    name: str
    kind: Kind
    labels: tuple[str, ...] = ()
    origin: float = 0.0
    decimals: int | None = None
    nonnegative: bool = False
    usual_range: tuple[float, float] = (-LARGEST_NUMBER, LARGEST_NUMBER)

    @property
    def states(self) -> int:
        """The number of values that the column can take, or 0 if it is numeric."""
        return PIXEL_STATES if self.kind == "pixel" else len(self.labels)

    @cached_property
    def label_numbers(self) -> Float[np.ndarray, " labels"]:
        """The number that each label spells, or NaN."""
        return np.array([parse_number(label) for label in self.labels])

    @cached_property
    def has_number_labels(self) -> bool:
        """Whether the labels are plain numbers, so that nothing is lost by decoding to numbers."""
        return self.labels == tuple(map(number_label, self.label_numbers))

    @cached_property
    def is_own_code(self) -> bool:
        """Whether encoding leaves every valid value as it is."""
        return self.origin == 0 and self.labels == counting_labels(len(self.labels))

    @cached_property
    def _codes(self) -> dict[str, int]:
        codes = {label: code for code, label in enumerate(self.labels)}
        # Spreadsheets, R and Python each capitalize these two in their own way.
        truths = {label: code for label, code in codes.items() if label.lower() in _TRUTHS}
        cases = (str.lower, str.upper, str.title)
        return {case(label): code for label, code in truths.items() for case in cases} | codes

    def code_of(self, label: str) -> float:
        """The code of a label, or NaN if the column does not have it."""
        return self._codes.get(label, math.nan)

    def encode_numbers(self, numbers: Numbers) -> Numbers:
        """Encode numbers. One that the column cannot take becomes NaN."""
        if not self.states:
            return numbers.astype(np.float64) - self.origin
        if self.is_own_code:
            valid = (numbers >= 0) & (numbers < self.states) & (numbers == np.floor(numbers))
            return np.where(valid, numbers, np.nan)
        order = np.argsort(self.label_numbers)
        known = self.label_numbers[order].astype(numbers.dtype)
        nearest = np.searchsorted(known, numbers).clip(max=self.states - 1)
        return np.where(known[nearest] == numbers, order[nearest], np.nan)

    def encode_value(self, text: str) -> float:
        """Encode one value as a user types it, such as `Adelie` or `3.5`."""
        text = tidy(str(text))
        if text in self._codes:
            return float(self._codes[text])
        number = parse_number(text)
        if math.isnan(number):
            number = parse_number(text, ",")
        value = float(self.encode_numbers(np.array([number]))[0])
        if not abs(value) < LARGEST_NUMBER or (self.kind == "integer" and number % 1):
            raise CmjaxError(
                f"Column {self.name!r} cannot be {quoted(text)}. It takes {self.support}."
            )
        return value

    @property
    def support(self) -> str:
        """The values that the column takes, in words."""
        if self.kind == "pixel" or (self.states > 30 and self.is_own_code):
            return f"whole numbers from 0 to {self.states - 1}"
        if self.labels:
            return listing(self.labels)
        return "whole numbers" if self.kind == "integer" else "finite numbers"

    def decode_numbers(self, values: Numbers) -> Numbers:
        """The numbers that encoded values stand for, in float64. NaN stays NaN."""
        if self.states:
            codes = np.rint(values.astype(np.float64)).clip(0, self.states - 1)
            if self.is_own_code:
                return codes
            known = self.label_numbers[np.nan_to_num(codes).astype(int)]
            return np.where(np.isnan(codes), np.nan, known)
        numbers = values.astype(np.float64) + self.origin
        if self.nonnegative:
            numbers = np.maximum(numbers, 0)
        decimals = 0 if self.kind == "integer" else self.decimals
        if decimals is not None:
            numbers = numbers.round(decimals)
        return numbers + 0.0  # Adding zero turns -0.0 into 0.0.

    def decode(self, values: Numbers) -> np.ndarray:
        """Labels or numbers, in the plainest dtype that holds them. A gap is NaN or None."""
        if self.has_number_labels:
            numbers = self.decode_numbers(values)
            whole = self.kind != "continuous" and np.array_equal(numbers, np.rint(numbers))
            return numbers.astype(np.int64) if whole and (abs(numbers) < 2**63).all() else numbers
        codes = np.rint(values.astype(np.float64)).clip(0, self.states - 1)
        labels = np.array([*self.labels, None], dtype=object)
        return labels[np.nan_to_num(codes, nan=self.states).astype(int)]


_TRUTHS = ("false", "true")
_COUNTING = tuple(map(str, range(PIXEL_STATES)))


def counting_labels(states: int) -> tuple[str, ...]:
    """The labels `0`, `1`, ... of a column whose values are their own codes."""
    return _COUNTING[:states] + tuple(map(str, range(PIXEL_STATES, states)))


def labelled(name: str, labels: tuple[str, ...]) -> Column:
    """A binary or categorical column. One of only zeros or only ones can still take both."""
    if set(labels) <= {"0", "1"}:
        labels = ("0", "1")
    elif set(labels) <= {"False", "True"}:
        labels = ("False", "True")
    return Column(name, "binary" if len(labels) == 2 else "categorical", labels)
