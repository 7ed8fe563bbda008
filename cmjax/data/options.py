"""What a user can say about how data is read. Each field is a command-line flag."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from cmjax.errors import CmjaxError

_SEPARATOR_WORDS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_WORDS = {"point": ".", "comma": ","}
OVERRIDES = ("categorical", "continuous", "integer", "exclude")
OF_TEXT = ("encoding", "separator")
OF_LINES = ("header", "skip_rows", "keep_blank_rows")  # Text and sheets have those.


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to find and read data. Whatever is left out is detected.

    Parameters
    ----------
    data_dir
        Folder that holds data sets by name. Default: the variable CMJAX_DATA_DIR.
    encoding
        Encoding of a text file, such as utf-8, utf-16 or cp1252.
    separator
        What stands between cells: one character, or comma, semicolon, tab or space.
    decimal
        The decimal mark: point or comma.
    header
        Whether the first row holds the names of the columns.
    skip_rows
        Number of lines above the table, such as a title.
    keep_blank_rows
        Take a row of empty cells for a row of gaps, rather than for spacing.
    sheet
        Name of the sheet in an xlsx file, or of the array in an npz file.
    missing
        Spellings of a missing value, in place of the usual ones (NA, None, ? and others).
        An empty cell is always missing.
    also_missing
        Spellings of a missing value beside the usual ones, such as -999.
    categorical
        Columns to model as categories.
    continuous
        Columns to model as real numbers.
    integer
        Columns to model as whole numbers.
    exclude
        Columns to leave out of the model. One that is trained already sums them out.
    """

    data_dir: Path | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: Literal["auto", "yes", "no"] = "auto"
    skip_rows: int | None = None
    keep_blank_rows: bool = False
    sheet: str | None = None
    missing: tuple[str, ...] | None = None
    also_missing: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    continuous: tuple[str, ...] = ()
    integer: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for field in ("missing", "also_missing", *OVERRIDES):
            if (value := getattr(self, field)) is not None:
                words = [value] if isinstance(value, str) else value
                object.__setattr__(self, field, tuple(str(word).strip() for word in words))
        for field, meanings in (("separator", _SEPARATOR_WORDS), ("decimal", _DECIMAL_WORDS)):
            value = getattr(self, field)
            object.__setattr__(self, field, meanings.get(value, value))
        self._check()

    def _check(self) -> None:
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise CmjaxError(
                f"--separator cannot be {self.separator!r}. "
                "Give one character, or comma, semicolon, tab or space."
            )
        if self.decimal not in (None, ".", ","):
            raise CmjaxError(f"--decimal cannot be {self.decimal!r}. Give point or comma.")
        if self.header not in ("auto", "yes", "no"):
            raise CmjaxError(f"--header cannot be {self.header!r}. Give yes, no or auto.")
        if self.skip_rows is not None and self.skip_rows < 0:
            raise CmjaxError(f"--skip-rows cannot be {self.skip_rows}. Give 0 or more.")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except LookupError:
                raise CmjaxError(
                    f"--encoding {self.encoding} is unknown. Try utf-8, utf-16 or cp1252."
                ) from None


DETECT = ReadOptions()


def given(options: ReadOptions, names: Iterable[str]) -> list[str]:
    """Those of these options that are not left to be detected."""
    return [name for name in names if getattr(options, name) != getattr(DETECT, name)]
