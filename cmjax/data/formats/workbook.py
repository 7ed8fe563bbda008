"""Read a sheet of an xlsx workbook, and write one, in its original workbook if there is one."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import openpyxl
import pandas as pd
from openpyxl.cell import Cell, MergedCell, WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from cmjax.data import limits
from cmjax.data.column_cells import columns_of, text_of
from cmjax.data.formats.delimited.dialect import find_decimal
from cmjax.data.formats.delimited.heading import Expected, filled, find_heading, no_rows
from cmjax.data.formats.delimited.records import sort_records
from cmjax.data.formats.files import damaged, read_bytes
from cmjax.data.messages import listing, notify
from cmjax.data.notation import counting_labels
from cmjax.data.options import ReadOptions
from cmjax.data.table import SheetLayout, Table, column_names
from cmjax.errors import CmjaxError

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_SAMPLE_ROWS = 1_000
_MOST_DIGITS = 15  # Excel rounds a number to so many.


def read_workbook(path: Path, options: ReadOptions, schema: Expected | None) -> Table:
    """A sheet's cells as objects. A formula gives the value that was saved with it."""
    source, content, skipped = str(path), read_bytes(path), options.skip_rows or 0
    sheet, rows = _read_sheet(content, source, options.sheet)
    texts = [[text_of(value) for value in row] for row in rows[skipped:]]
    if not any(map(filled, texts[:_SAMPLE_ROWS])):
        raise no_rows(source)
    top = _padded(texts[:_SAMPLE_ROWS])
    start, has_header, body_start = find_heading(top, source, options, schema)
    used = {index for row in texts[start:] for index in filled(row)}
    span = slice(min(used), max(used) + 1)
    texts = [row[span] for row in _padded(texts)]
    first, above = texts[start], skipped + body_start
    records = zip(
        range(above + 1, len(rows) + 1), texts[above - skipped :], rows[above:], strict=True
    )
    kept = [
        record
        for record, is_data in sort_records(records, first, has_header, source, options)
        if is_data
    ]
    if not kept:
        raise no_rows(source)
    names = column_names(first, source) if has_header else counting_labels(len(first))
    cells = [(*row, *[None] * span.stop)[span] for _, _, row in kept]
    written = [
        [cell if isinstance(cell, str) else "" for cell in row] for row in cells[:_SAMPLE_ROWS]
    ]
    decimal = options.decimal or find_decimal(
        written, "\t", source, schema.decimal if schema else None
    )
    return Table(
        pd.DataFrame(cells, columns=list(names), dtype=object),
        names,
        source,
        has_header,
        decimal,
        options,
        SheetLayout(content, sheet, span.start + 1),
        lines=np.array([line for line, _, _ in kept]),
    )


def _padded(rows: list[list[str]]) -> list[list[str]]:
    width = max(map(len, rows))
    return [row + [""] * (width - len(row)) for row in rows]


@contextmanager
def _loaded(content: bytes, source: str, **how: bool) -> Iterator[openpyxl.Workbook]:
    with warnings.catch_warnings():
        # It warns of each style and extension that it does not know.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            unpacked = sum(member.file_size for member in members)
            limits.check_size(unpacked, source, limits.MAX_WORKBOOK_BYTES)
            yield openpyxl.load_workbook(io.BytesIO(content), **how)
        except (CmjaxError, OSError):
            raise
        except Exception as error:  # Errors of zip, zlib, XML and openpyxl all come this way.
            raise damaged(source, error) from error


def _read_sheet(content: bytes, source: str, name: str | None) -> tuple[str, list[tuple[Any, ...]]]:
    with _loaded(content, source, read_only=True, data_only=True) as workbook:
        sheets = {sheet.title: sheet for sheet in workbook.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # Some programs save wrong ones.
        if name is None:
            candidates = [title for title, sheet in sheets.items() if _shows_data(sheet)]
            if not candidates:
                raise no_rows(source)
            # A sheet of remarks often comes first.
            name = next((title for title in candidates if _is_wide(sheets[title])), candidates[0])
            if len(candidates) > 1:
                notify(
                    f"{source} has the sheets {listing(candidates)}, and {name!r} is read. "
                    "Choose another with --sheet."
                )
        if name not in sheets:
            raise CmjaxError(f"{source} has no sheet {name!r}. Choose from {listing(sheets)}.")
        return name, [tuple(row) for row in sheets[name].values]


def _shows_data(sheet: Any) -> bool:
    cells = (value for row in sheet.values for value in row)
    return sheet.sheet_state == "visible" and any(value is not None for value in cells)


def _is_wide(sheet: Any) -> bool:
    rows = sheet.iter_rows(max_row=_SAMPLE_ROWS, values_only=True)
    return any(sum(value is not None for value in row) > 1 for row in rows)


def write_workbook(tables: Iterator[Table], stream: IO[bytes]) -> None:
    first = next(tables)
    if isinstance(first.layout, SheetLayout):
        _update(first, first.layout, stream)
        return
    columns = ([cells.typed() for cells in columns_of(table)] for table in chain([first], tables))
    rows = chain.from_iterable(zip(*typed, strict=True) for typed in columns)
    _create(chain([first.names] if first.has_header else [], rows), stream)


def _update(table: Table, layout: SheetLayout, stream: IO[bytes]) -> None:
    """Save the original workbook with the table's changes, so that its looks are kept."""
    assert table.lines is not None
    with _loaded(layout.workbook, table.source, rich_text=True) as workbook:
        sheet, formulas = workbook[layout.sheet], False
        for line, row in zip(table.lines.tolist(), table.frame.to_numpy(object), strict=True):
            for column, value in enumerate(row, layout.first_column):
                cell = sheet.cell(line, column)
                formulas |= cell.data_type == "f"
                locked = cell.data_type == "f" or isinstance(cell, MergedCell)
                if not locked and text_of(value) != ("" if cell.value is None else str(cell.value)):
                    _put(cell, value)
        for each in workbook.worksheets:
            for cell in each._cells.values():  # The public ways make a cell of every blank.
                _keep_digits(cell)
        workbook.save(stream)
    if formulas:
        notify(
            f"The formulas in {table.source} are kept, but have no values until a spreadsheet "
            "program opens and saves the output. For plain values, write a .csv file."
        )


def _create(rows: Iterable[Iterable[Any]], stream: IO[bytes]) -> None:
    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet("Sheet1")
    try:
        for count, row in enumerate(rows, 1):
            cells = [_put(WriteOnlyCell(sheet), value) for value in row]
            if count > _MOST_ROWS or len(cells) > _MOST_COLUMNS:
                raise CmjaxError(
                    f"An xlsx sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} "
                    "columns. Write a .csv or .parquet file instead."
                )
            sheet.append(cells)
    except BaseException:
        sheet.close()
        raise
    workbook.save(stream)


def _put(cell: Cell, value: Any) -> Cell:
    value = value.item() if isinstance(value, np.generic) else value
    if text_of(value) == "":
        value = None
    elif not (isinstance(value, str) or _is_too_long(value) or getattr(value, "tzinfo", None)):
        try:
            cell.value = value
            _keep_digits(cell)
            return cell
        except ValueError:  # A type that a sheet cannot hold goes in as text.
            pass
    if value is not None:
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", str(value))
        cell.data_type = "s"  # Or else text that starts with = would become a formula.
    return cell


def _is_too_long(value: Any) -> bool:
    """Whether an exact number, such as an identifier, keeps its digits only as text."""
    digits = str(value).replace(".", "").strip("-0") if isinstance(value, int | Decimal) else ""
    return len(digits) > _MOST_DIGITS


def _keep_digits(cell: Cell) -> None:
    """openpyxl rounds a number to 16 digits, but saves the digits that it is given as they are."""
    value = cell.value
    if type(value) in (int, float) and math.isfinite(value) and float(f"{value:.16g}") != value:
        cell.value = repr(value)
        cell.data_type = "n"
