"""Excel workbooks, whose worksheets are read as tables."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from tcnet.io.checks import (
    MAX_SPIKES,
    MAX_TEXT_BYTES,
    ZIP_MAGIC,
    archive_names,
    check_archive,
    check_limit,
    parsing,
)
from tcnet.io.choices import choose
from tcnet.io.file_format import Content, Format, Request, parsed_once
from tcnet.io.formats.text.numbers import is_number
from tcnet.io.formats.text.rows import COMMENT, LOOKALIKES, RawTable, Row
from tcnet.io.formats.text.tables import read_table

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: read_table(_chosen_sheet(path, request), request), request)


def _is_workbook(path: Path) -> bool:
    return any(name.startswith("xl/") for name in archive_names(path))


def _chosen_sheet(path: Path, request: Request) -> RawTable:
    """The worksheet that was asked for, or else the only visible one with numbers."""
    import openpyxl

    with parsing("an Excel workbook"), warnings.catch_warnings(), path.open("rb") as file:
        warnings.filterwarnings("ignore", module="openpyxl")  # About styles that it drops.
        check_archive(path, 3 * MAX_TEXT_BYTES)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        request.memory.contents["sheets"] = book.sheetnames
        if request.sheet is not None:
            return _sheet(book[choose("sheet", book.sheetnames, request.sheet, "sheet")])
        tables = {s.title: _sheet(s) for s in book.worksheets if s.sheet_state == "visible"}
    with_data = [
        name
        for name, table in tables.items()
        if sum(is_number(cell) for row in table.rows[:1000] for cell in row.cells) > 1
    ]
    return tables[choose("sheet", with_data or tables, None, "sheet")]


def _sheet(sheet: "ReadOnlyWorksheet") -> RawTable:
    sheet.reset_dimensions()  # Some programs write wrong ones, which would cut the table short.
    table, cells_read = RawTable([], ""), 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells_read += len(values)
        check_limit(cells_read, 3 * MAX_SPIKES, "cells")
        cells = [_cell_text(value) for value in values]
        (table.comments if COMMENT.match("".join(cells)) else table.rows).append(Row(line, cells))
    return table


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value).translate(LOOKALIKES).strip()


FORMAT = Format(
    "xlsx",
    read_spikes=_read_spikes,
    suffixes=(".xlsx", ".xlsm"),
    magic=(ZIP_MAGIC,),
    recognises=_is_workbook,
)
