"""A table by its named columns, whether those came from text or from arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, option
from tcnet.io.file_format import Request
from tcnet.io.formats.text.numbers import parse_numbers
from tcnet.io.formats.text.rows import RawTable, Row
from tcnet.io.labels import LabelColumn


@dataclass(frozen=True)
class Columns:
    """Columns of equal length. `numbers` reads one, and names the line of any bad cell."""

    header: list[str]
    cells: Sequence[Sequence[object] | ndarray]
    lines: ndarray
    numbers: Callable[[int], ndarray]

    def labels(self, place: int) -> LabelColumn:
        """One column as labels, under a name that no column before it has."""
        name = self.header[place]
        if not name or name in self.header[:place]:
            name = f"{name or 'column'} {place + 1}"
        return LabelColumn(name, self.cells[place])


def columns_of_rows(
    table: RawTable, header: list[str], body: list[Row], request: Request
) -> Columns:
    body = _complete_rows(table, header, body)
    cells = [[row.cells[place] for row in body] for place in range(len(header))]
    lines = np.array([row.line for row in body], int)

    def numbers(place: int) -> ndarray:
        return parse_numbers(cells[place], table.decimal_mark(cells[place], request), lines)

    return Columns(header, cells, lines, numbers)


def columns_of_arrays(
    arrays: Mapping[str, ndarray], as_numbers: Callable[[ndarray], ndarray]
) -> Columns:
    cells = list(arrays.values())
    return Columns(
        list(arrays), cells, 1 + np.arange(len(cells[0])), lambda n: as_numbers(cells[n])
    )


def overhang_error(row: Row) -> TcnetError:
    """The error for a row that is longer than the header."""
    return TcnetError(
        f"Line {row.line} has more cells than the header has names. If commas lie within "
        "numbers, export with semicolons; if each line is a trial, pass "
        f"{option('layout', 'rows')}."
    )


def _complete_rows(table: RawTable, header: list[str], body: list[Row]) -> list[Row]:
    """The rows that hold anything, each padded to the width of the header."""
    body = [row for row in body if any(row.cells)]
    for row in body:
        if any(row.cells[len(header) :]):
            raise overhang_error(row)
    usual = min((len(row.cells) for row in body[:-1]), default=0)
    if table.separator.strip() and body and len(body[-1].cells) < min(usual, len(header)):
        raise TcnetError(
            f"Line {body[-1].line} stops short, so the file looks truncated. Export it again, "
            "or complete or remove that line."
        )
    for row in body:
        row.cells.extend([""] * (len(header) - len(row.cells)))
    return body
