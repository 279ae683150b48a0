"""Where a table's titles end, which row names its columns, and where its data begin."""

import re

import numpy as np

from tcnet.errors import TcnetError
from tcnet.io.column_names import NAMED_TIME_ROLES, SPIKE_TIME_ROLES, TIME_ROLES, only_a_unit, role
from tcnet.io.file_format import Request
from tcnet.io.formats.text.numbers import is_missing, is_number, parse_number
from tcnet.io.formats.text.rows import RawTable, Row
from tcnet.io.sampled.kinds import even_step, is_counter

_TITLE_LINES = 200


def split_at_header(table: RawTable, request: Request) -> tuple[list[Row], list[str], list[Row]]:
    """The titles, the names of the columns (if any), and the data."""
    rows = _without_margin(table.rows)
    top = rows[:_TITLE_LINES]
    first_data = next((n for n, row in enumerate(top) if _is_data(row.cells)), len(top))
    above = [n for n in range(first_data) if any(top[n].cells)]
    if not above:
        return [], _commented_header(table, top[first_data:]), rows
    named = [n for n in above if _names_columns(top[n].cells, request)]
    if not named and table.separator != " ":
        named = [n for n in above if _heads_times(top[n].cells, top[n + 1 : n + 2])]
    if named:
        place = max(named, key=lambda n: (sum(bool(role(cell)) for cell in top[n].cells), n))
    else:
        place = next((n for n in above[::-1] if not _is_units(top[n].cells)), above[-1])
        under_header = any(_names_times(" ".join(top[n].cells)) for n in above if n < place)
        _check_title(top[place], under_header)
        if first_data == len(top) and not _names_times(" ".join(top[above[-1]].cells)):
            raise TcnetError(
                f"Found no spike times; line {top[above[0]].line} reads "
                f"{' '.join(top[above[0]].cells)[:50]!r}. Give numbers, under a header such as "
                "trial,time_ms."
            )
    header, body = _take_header(rows[place:])
    width = max((len(row.cells) for row in body), default=0)
    misfit = table.separator == " " and len(header) != width
    if not named and (sum(map(bool, header)) == 1 or misfit):
        title = " ".join(header).strip()
        if (
            role(title) == "trial"
            and all("".join(r.cells).isdecimal() for r in body)
            and width == 1
        ):
            raise TcnetError(f"Its only column is {title!r}. Export the spike times beside it.")
        return rows[: place + 1], [title] if _names_times(title) else [], body
    return rows[:place], header, body


def _without_margin(rows: list[Row]) -> list[Row]:
    """The rows without the empty columns at their left."""
    margin = 0
    while any(len(r.cells) > margin for r in rows) and not any(
        any(r.cells[margin : margin + 1]) for r in rows
    ):
        margin += 1
    return [Row(line, cells[margin:]) for line, cells in rows] if margin else rows


def _take_header(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The first row, with a row of units folded in, and the rest without repeats of it."""
    header = list(rows[0].cells)
    start = next((n for n, row in enumerate(rows) if n and any(row.cells)), len(rows))
    body = [row for row in rows[start:] if row.cells != rows[0].cells]
    if body and _is_units(body[0].cells):
        for column, cell in enumerate(body.pop(0).cells[: len(header)]):
            header[column] += f" {cell}" if only_a_unit(cell) else ""
    while not header[-1]:
        header.pop()
    return header, body


def _is_units(cells: list[str]) -> bool:
    return any(map(only_a_unit, cells)) and not any(map(is_number, cells))


def _names_times(name: str) -> bool:
    return role(name) in NAMED_TIME_ROLES or only_a_unit(name)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds only numbers, after any label such as "Trial 1"."""
    if _numbers_columns(cells) or (cells[:1] == [""] and first_numbered(cells)):
        return False
    if cells and role(cells[0]) == "numbered trial":
        # "Trial 1:" with nothing after it is a silent trial, and "Trial 1" a title.
        if not any(cells[1:]):
            return cells[0].endswith(":") or len(cells) > 1
        cells = cells[1:]
    return any(cells) and all(is_number(c) or is_missing(c) for c in cells)


def _numbers_columns(cells: list[str]) -> bool:
    """Whether this is a header such as ",0,1,2", which pandas writes."""
    if not cells or (cells[0] and role(cells[0]) != "trial"):
        return False
    return all(map(str.isdecimal, cells[1:])) and is_counter(np.array(cells[1:], float))


def _names_columns(cells: list[str], request: Request) -> bool:
    """Whether a row is surely a header, by the roles of its names."""
    if request.variable and request.variable.casefold() in map(str.casefold, cells):
        return True
    if first_numbered(cells):
        return True
    if any(map(is_number, cells)):
        return False
    roles = [role(cell) for cell in cells if cell and not only_a_unit(cell)]
    if "trial" in roles and any(map(only_a_unit, cells)):
        return True
    # A sentence that was split at its spaces has many words and few roles.
    return len(roles) > 1 and (
        roles.count("numbered trial") > 1
        or ("trial" in roles and bool({*TIME_ROLES, "numbered spike"} & set(roles)))
        or (roles[0] in TIME_ROLES and not {"in", "of", "from", "for"} & set(cells))
        or ("cell" in roles and roles[-1] in TIME_ROLES)
    )


def _heads_times(cells: list[str], below: list[Row]) -> bool:
    """Whether one of these cells names times or trials, and the next row has a number under it."""
    if len(cells) < 2 or any(map(is_number, cells)) or not below:
        return False
    pairs = zip(cells, below[0].cells, strict=False)
    return any(role(name) in (*TIME_ROLES, "trial") and is_number(value) for name, value in pairs)


def first_numbered(header: list[str]) -> int:
    """Where labels end and bins or spikes begin, in a header such as trial,contrast,t1,t2,t3.

    It is 0 for any other kind of header.
    """
    first = next((n for n, name in enumerate(header) if re.search(r"\d", name)), 0)
    rest = [name for name in header[first:] if name]
    if not first or len(rest) < 2 or not all(header[:first][1:]):
        return 0
    if all(map(is_number, rest)):
        numbers = np.array([name.replace(",", ".") for name in rest])
        is_axis = all(re.fullmatch(r"[-+.\deE]+", n) and n.count(".") < 2 for n in numbers)
        return first if is_axis and even_step(numbers.astype(float), 10) else 0
    stems = {re.sub(r"-?[\d.]+", "#", name.casefold()) for name in rest}
    is_a_row_a_trial = re.match(r"(spike|spk|ap|t|time|bin|sample|s|b|x)[^a-z]|#", min(stems))
    if (
        len(stems) > 1
        or not is_a_row_a_trial
        or any(role(n) in SPIKE_TIME_ROLES for n in header[:first])
    ):
        return 0
    return first


def _check_title(row: Row, under_header: bool) -> None:
    """A first line of data with a slip in it must not pass for a title."""
    cells = [cell for cell in row.cells if cell]
    numeric = [bool(re.fullmatch(r"[-+]?[.\d][.,\d]*\S{0,3}|-?inf|#\S+", cell)) for cell in cells]
    numbers, others = numeric.count(True), numeric.count(False)
    mostly_numbers = numbers > others or (numbers == others and numeric[0])
    ends_in_a_time = under_header and re.fullmatch(r"\d+[.,]\d+", cells[-1])
    if (mostly_numbers or ends_in_a_time) and not _numbers_columns(row.cells):
        for cell in cells:
            parse_number(cell, ".", row.line)  # Raises at the slip.


def _commented_header(table: RawTable, data: list[Row]) -> list[str]:
    """NumPy's savetxt writes the header as a comment."""
    if not data:
        return []
    cells = next((row.cells for row in table.comments[::-1] if row.line < data[0].line), [])
    if len(cells) == 1:
        return cells if _names_times(cells[0]) else []
    return cells if len(cells) == len(data[0].cells) and all(map(role, cells)) else []
