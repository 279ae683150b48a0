"""A table of parameter values with a cell in each row, from a CSV file or from Python."""

import csv
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, Self

import numpy as np

from tcnet.errors import TcnetError, unknown, warn
from tcnet.files import PathLike
from tcnet.units import QuantityLike, Unit, Value, as_array, as_value, check_dimensions, parse_unit

# Columns under these titles name the rows, even with numbers. pandas gives its index none.
_LABELS = {"", "unnamed: 0", "index", "id", "name", "label", "cell", "member", "parameter_set"}
_LABELS |= {"#", "cell id", "cell_id"}
# A name, and perhaps a unit: g_L (nS), g_L [nS], g_L in nS, g_L/nS or g_L nS.
_TITLE = re.compile(r"([\w.]+)(?:\s*\((.*)\)|\s*\[(.*)\]|(?:\s+in\s+|\s*/\s*|\s+)(.+))?")
_FAR_SMALLER = 1e-5
_NUMBER = re.compile(r"[-+−]?[\d.,]*\d[\d.,]*(?:[eE][-+]?\d+)?")


class _Columns(Protocol):
    """A dict of arrays, or a DataFrame."""

    def items(self) -> Iterable[tuple[object, object]]: ...


_Column = tuple[str, list[QuantityLike]]


@dataclass(frozen=True)
class ParameterSets:
    """The value of each parameter in each row, and the columns that only name the rows."""

    columns: Mapping[str, list[Value]]
    labels: Mapping[str, list[str]]

    @classmethod
    def read(cls, given: "ParameterSetsLike") -> "ParameterSets":
        """Check a table, apart from whether a model has its parameters."""
        if isinstance(given, ParameterSets):
            return given
        if isinstance(given, str | os.PathLike):
            try:
                return cls._of(_columns_of_file(Path(given)))
            except TcnetError as error:
                raise TcnetError(f"{given}: {error}") from None
        if not hasattr(given, "items"):
            raise TcnetError(
                "Give the parameter sets as a CSV file, a DataFrame or a dict of arrays, such as "
                f'{{"g_L (nS)": [5, 10]}}; got a {type(given).__name__}.'
            )
        columns = [(str(title), _items(column, str(title))) for title, column in given.items()]
        return cls._of([*_index_of(given), *columns])

    @classmethod
    def _of(cls, table: list[_Column]) -> Self:
        lengths = {title: len(items) for title, items in table}
        if len(set(lengths.values())) > 1:
            sizes = ", ".join(f"{title} has {length}" for title, length in lengths.items())
            raise TcnetError(f"Each column needs a value for each parameter set, but {sizes}.")
        columns: dict[str, list[Value]] = {}
        labels: dict[str, list[str]] = {}
        for title, items in table:
            if not items:
                raise TcnetError("The parameter sets have no rows. Give a row for each cell.")
            is_label = title.strip().lower() in _LABELS or all(map(_is_words, items))
            name, unit = (title.strip() or "index", None) if is_label else _name_and_unit(title)
            if name in columns or name in labels:
                raise TcnetError(f"There are two columns for {name}. Keep one.")
            if is_label:
                labels[name] = list(map(str, items))
            else:
                columns[name] = [_value(item, name, unit, row) for row, item in enumerate(items)]
        if not columns:
            raise TcnetError(
                "The parameter sets have no column of numbers. Give the first row the names and "
                "units, as in g_L (nS),E_L (mV), and each later row the values of one cell."
            )
        return cls(columns, labels)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def row(self, number: int) -> dict[str, Value]:
        return {name: values[number] for name, values in self.columns.items()}

    def fitted_to(self, known: Mapping[str, Value]) -> "ParameterSets":
        """With each column in the unit of its parameter, or an error if it does not fit one."""
        for title, texts in self.labels.items():
            if (parts := _TITLE.fullmatch(title)) and parts[1] in known:
                raise TcnetError(
                    f"The column {title} is taken to name the rows ({texts[0]!r} is the first), "
                    f"but {parts[1]} is also a parameter. Give it numbers under a title with a "
                    f"unit, such as {parts[1]} ({known[parts[1]].unit.text or 1}), or rename it."
                )
        columns = {}
        for name, values in self.columns.items():
            if name not in known:
                raise TcnetError(
                    f"{unknown('parameter', name, known)} If that column of the parameter sets "
                    "only names the rows, call it label."
                )
            unit = known[name].unit
            for given in {value.unit for value in values}:
                try:
                    check_dimensions(given, unit, name)
                except TcnetError as error:
                    title = f"{name} ({unit.text})" if unit.text else name
                    raise TcnetError(
                        f"{error} Give its column a title such as {title}, and numbers in that "
                        "unit. A DataFrame turns Brian2's quantities into bare SI numbers."
                    ) from None
            _tell_if_far_too_small(name, values, known[name])
            # Rounded as typed text is, so that a printed row gives the same spikes again.
            columns[name] = [as_value(str(Value(value.si, unit)), name) for value in values]
        return ParameterSets(columns, self.labels)

    def as_text(self) -> dict[str, list[str]]:
        """A dict of lists that `read` turns into the same sets."""
        columns = {name: list(map(str, values)) for name, values in self.columns.items()}
        return {**self.labels, **columns}


ParameterSetsLike = PathLike | _Columns | ParameterSets


def _tell_if_far_too_small(name: str, values: list[Value], own: Value) -> None:
    """As SI numbers are under a title in nS, when a DataFrame has dropped their unit."""
    largest = max(abs(value.si) for value in values)
    if 0 < largest < _FAR_SMALLER * abs(own.si):
        warn(
            f"No parameter set has a {name} beyond {Value(largest, own.unit)}, and the model has "
            f"{own}. Check that the numbers are in the unit of their title."
        )


def _is_words(item: QuantityLike) -> bool:
    return isinstance(item, str) and bool(item.strip()) and not _NUMBER.match(item.strip())


def _name_and_unit(title: str) -> tuple[str, Unit | None]:
    if not (parts := _TITLE.fullmatch(title.strip())):
        raise TcnetError(f"Cannot read the title {title!r}. Write a name and a unit: g_L (nS).")
    name, *spellings = parts.groups()
    unit = next((text for text in spellings if text is not None), None)
    try:
        return name, None if unit is None else parse_unit("" if unit.strip() == "-" else unit)
    except TcnetError as error:
        raise TcnetError(
            f"In the title {title!r}: {error} If that column only names the rows, call it label."
        ) from None


def _value(item: QuantityLike, name: str, unit: Unit | None, row: int) -> Value:
    """One entry. A bare number takes the unit of its column's title."""
    place = f"{name} in parameter set {row}"
    if item is None or (isinstance(item, str) and not item.strip()):
        raise TcnetError(f"{place} is empty. Give every cell a value, or leave the column out.")
    if isinstance(item, str):
        return as_value(item, place, unit)
    value = as_value(item, place)
    return as_value(str(value), place, unit) if unit and not value.unit.text else value


def _items(column: object, title: str) -> list[QuantityLike]:
    """The entries of a list, of an array with or without units, or of a DataFrame's column."""
    if isinstance(column, list | tuple | range):
        return list(column)
    if np.ndim(column) != 1:  # type: ignore[arg-type]
        raise TcnetError(f"Give {title} a list or an array, with a value for each parameter set.")
    if np.ma.is_masked(column):
        # Masked entries become None, and are refused as empty.
        return column.tolist()  # type: ignore[attr-defined]
    if isinstance(column, np.ndarray) and column.dtype.kind in "fiu":
        numbers, unit = as_array(column, title)
        if unit.text and np.isfinite(numbers).all():
            return [Value(si, unit) for si in numbers.tolist()]
    return np.asarray(column).tolist()


def _index_of(table: object) -> list[_Column]:
    """A DataFrame's index as a column, unless it only counts the rows."""
    if (index := getattr(table, "index", None)) is None:
        return []
    if index.name is None and list(index) == list(range(len(index))):
        return []
    return [(str(index.name or "index"), list(index))]


def _columns_of_file(path: Path) -> list[_Column]:
    from tcnet.io.formats.text.delimited import read_text

    try:
        lines = read_text(path).splitlines()
    except OSError as error:
        raise TcnetError(f"Cannot read it: {error.strerror}. Check the path.") from None
    try:
        separator, (titles, *rows) = _table_in(lines)
    except csv.Error as error:
        raise TcnetError(f"It is no table: {error}. Export it again as CSV.") from None
    for number, row in enumerate(rows):
        if len(row) < len(titles) or any(cell.strip() for cell in row[len(titles) :]):
            raise TcnetError(
                f"Parameter set {number} has {len(row)} entries under {len(titles)} titles. Give "
                f"each title one entry, with {separator!r} between them and a point for decimals."
            )
    rows = _with_decimal_points([[cell.strip() for cell in row] for row in rows], separator)
    columns: list[_Column] = [(title, [row[k] for row in rows]) for k, title in enumerate(titles)]
    # A spreadsheet may export empty columns beside the table.
    return [(title, items) for title, items in columns if title.strip() or any(items)]


def _table_in(lines: list[str]) -> tuple[str, list[list[str]]]:
    """The separator, and the titles and the rows without comments and empty lines.

    A line that begins with # is a comment only if it could be no row, since #N/A or #1 can.
    """
    declared = re.fullmatch(r'(?i)"?sep=(.)"?', lines[0]) if lines else None
    lines = lines[1:] if declared else lines
    written = [k for k, line in enumerate(lines) if not _is_blank(line)]
    if not (plain := [k for k in written if not lines[k].startswith("#")]):
        raise TcnetError("It is empty. Give it a row of titles, and a row for each cell.")
    top = plain[0]
    separator = declared[1] if declared else next((m for m in "\t;" if m in lines[top]), ",")
    table = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
    if len(table) != len(lines):
        raise csv.Error("a quotation mark is not closed on its line")
    if top > written[0] and all(_NUMBER.fullmatch(cell.strip()) for cell in table[top]):
        # NumPy writes its titles as a comment, and a column may be called #.
        top = max(k for k in written if k < top)
        table[top][0] = table[top][0].lstrip("# ") or "#"
    width = len(table[top])
    rows = [table[top]]
    for k in range(top + 1, written[-1] + 1):
        if not _is_blank(lines[k]) and (not lines[k].startswith("#") or len(table[k]) == width):
            rows.append(table[k])
        elif _is_blank(lines[k]) and width == 1:
            # In one column, an empty line is an empty entry.
            rows.append([""])
    return separator, rows


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;"')


def _with_decimal_points(rows: list[list[str]], separator: str) -> list[list[str]]:
    """The same entries, with 0,5 as 0.5 if that is how the file writes its numbers."""
    from tcnet.io.formats.text.numbers import decimal_mark, parse_number

    numbers = [cell for row in rows for cell in row if _NUMBER.fullmatch(cell)]
    if not any("," in cell for cell in numbers):
        return rows
    try:
        mark = decimal_mark(numbers, separator)
        plain = {cell: f"{parse_number(cell.replace('−', '-'), mark, 0):.15g}" for cell in numbers}
    except TcnetError:
        example = next(cell for cell in numbers if "," in cell)
        raise TcnetError(
            f"The comma in {example!r} could mark decimals or thousands. Save the table with a "
            "point for decimals, and no mark for thousands."
        ) from None
    return [[plain.get(cell, cell) for cell in row] for row in rows]
