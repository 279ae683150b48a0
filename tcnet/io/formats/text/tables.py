"""Trials from rows of cells, in the layout that the header names or the numbers allow."""

import re
from dataclasses import replace
from functools import cache
from itertools import repeat

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import natural_key
from tcnet.io.choices import OpenChoiceError, choose
from tcnet.io.column_names import (
    TIME_ROLES,
    labels_in_names,
    role,
    unit_in_titles,
    unit_of,
    words,
)
from tcnet.io.conditions import columns_of, trials_by_label
from tcnet.io.file_format import ONE_TRAIN, Content, Parsed, Request, Spikes
from tcnet.io.formats.text.columns import columns_of_rows, overhang_error
from tcnet.io.formats.text.headers import first_numbered, split_at_header
from tcnet.io.formats.text.long_samples import read_if_long_samples
from tcnet.io.formats.text.long_tables import read_long
from tcnet.io.formats.text.numbers import is_number, parse_number, parse_numbers
from tcnet.io.formats.text.rows import RawTable, Row
from tcnet.io.formats.text.rows_or_columns import (
    ascending,
    has_gaps,
    rectangle,
    split_block,
    split_padded,
)
from tcnet.io.sampled.blocks import NumberBlock, kind_of, read_if_sampled
from tcnet.io.sampled.kinds import axis_of
from tcnet.units import Unit

_Labels = dict[str, list[str]]
_NUMBER_IN_NAME = re.compile(r"-?[\d.,]*\d(e[-+]?\d+)?")


def read_table(table: RawTable, request: Request) -> Parsed:
    """A reader of the table's trials, in any unit that its titles or comments state."""
    titles, header, body = split_at_header(table, request)
    if header:
        request.memory.contents["columns"] = [name for name in header if name]
    stated = None
    if not request.unit:
        stated = unit_in_titles(" ".join(row.cells) for row in titles + table.comments)
    read = _read_body(table, titles, header, body, replace(request, unit=request.unit or stated))

    def with_unit(request: Request) -> Content:
        content = read(replace(request, unit=request.unit or stated))
        if isinstance(content, Spikes):
            return replace(content, unit=content.unit or stated)
        return content

    return with_unit


def _read_body(
    table: RawTable, titles: list[Row], header: list[str], body: list[Row], request: Request
) -> Parsed:
    """Try the rows as samples, then as a spike a row, then as a block of trials."""
    labels, names, data = _split_off_labels(header, body, request)
    if labels is None:
        above = _labels_above(titles, header) if table.separator != " " else {}
        if sampled := _read_if_sampled(table, header, body, above, None, request):
            return sampled
        roles = [role(name) for name in header]
        columns = cache(lambda: columns_of_rows(table, header, body, request))
        is_long = len(header) > 1 and bool({*TIME_ROLES, "trial"} & {*roles})
        is_long = is_long and all(len(row.cells) == len(header) for row in body if any(row.cells))
        if is_long and (sampled := read_if_long_samples(columns(), request)):
            return sampled
        if (time := _time_column(header, body, request)) is not None:
            return read_long(columns(), time)
        if roles[:1] != ["trial"] or request.layout == "long":
            return _read_block(table, header, body, above, request)
        labels, names, data = _first_columns(_count_labels(header, body), header, body)
    return _read_if_sampled(table, names, data, labels, "rows", request) or _read_labelled_rows(
        table, names, data, labels, request
    )


def _split_off_labels(
    header: list[str], body: list[Row], request: Request
) -> tuple[_Labels | None, list[str], list[Row]]:
    """If each row is a trial that starts with its labels: those, and the rest of the table."""
    firsts = [row.cells[0] for row in body if any(row.cells)]
    if request.layout == "long" or not firsts:
        return None, header, body
    if (
        all(role(label) == "numbered trial" for label in firsts)
        and role([*header, ""][0]) != "trial"
    ):
        _, names, data = _first_columns(1, header, body)
        return labels_in_names(firsts), names, data
    count = first_numbered(header) if any(header[: first_numbered(header)]) else 0
    if (
        not count
        and request.layout == "rows"
        and len(header) > 1
        and role(header[-1]) in TIME_ROLES
    ):
        count = 0 if role(header[0]) in TIME_ROLES else len(header) - 1
    return _first_columns(count, header, body) if count else (None, header, body)


def _first_columns(
    count: int, header: list[str], body: list[Row]
) -> tuple[_Labels, list[str], list[Row]]:
    """The first `count` columns as labels, and the header and the rows without them."""
    body = [row for row in body if any(row.cells)]
    labels = {
        name: ["".join(row.cells[place : place + 1]) for row in body]
        for place, name in enumerate(header[:count])
        if name
    }
    return labels, header[count:], [Row(line, cells[count:] or [""]) for line, cells in body]


def _count_labels(header: list[str], body: list[Row]) -> int:
    """After the trial's number, columns with few values are labels and not spike times."""
    rows = [row.cells for row in body if any(row.cells)]
    for place in range(1, len(header)):
        values = {"".join(cells[place : place + 1]) for cells in rows}
        is_label = role(header[place]) in ("condition", "cell") or len(values) <= len(rows) / 2
        if role(header[place]) in (*TIME_ROLES, "numbered spike") or not is_label:
            return place
    return 1


def _labels_above(titles: list[Row], header: list[str]) -> _Labels:
    """Conditions in a row above the header, each written over the first of its columns."""
    cells = [*titles[-1].cells, *[""] * len(header)][: len(header)] if titles else []
    written = [cell for cell in cells if cell]
    if len(set(written)) < 2 or len(set(written)) > len(cells) / 2:
        return {}
    for place in range(1, len(cells)):
        cells[place] = cells[place] or cells[place - 1]
    return {"condition": cells}


def _read_if_sampled(
    table: RawTable,
    header: list[str],
    body: list[Row],
    labels: _Labels,
    layout: str | None,
    request: Request,
) -> Parsed | None:
    """The raster or the traces in a table with a column or a row for each trial, if it has any."""
    roles = [role(name) for name in header]
    if "trial" in roles[1:] or (roles[:1] == ["trial"] and {*TIME_ROLES} & {*roles}):
        return None
    body = [row for row in body if any(row.cells)]
    has_trial_columns = roles.count("numbered trial") > 1
    time = next((place for place, kind in enumerate(roles) if kind in TIME_ROLES), None)
    if (
        body
        and has_trial_columns
        and time is not None
        and (sampled := _read_beside_axis(table, header, body, time, labels, request))
    ):
        return sampled
    try:
        values = as_matrix(table, body, request, len(header))
    except TcnetError:
        return None  # The reader of spike times will name the bad cell.
    block = _under_header(values, header, layout)
    if has_trial_columns:
        block = replace(block, layout="columns")
    if request.variable and block.column_names:
        block = _only_column(block, request.variable)
    if block.layout != "rows":
        labels = {
            name: [cell for cell, kind in zip(cells, roles, strict=True) if kind not in TIME_ROLES]
            for name, cells in labels.items()
        }
    if len(block.column_names) == 1 < block.values.shape[1]:  # One name for all the columns.
        block = replace(block, name=block.column_names[0], column_names=[])
    return read_if_sampled(replace(block, labels=labels), request)


def _under_header(values: np.ndarray, header: list[str], layout: str | None) -> NumberBlock:
    """The numbers with their header, which may name the columns or else be a time axis."""
    names = header
    if header[:1] == [""]:  # The index that pandas and R write.
        values, names = values[:, 1:], header[1:]
    times = [found[0] for name in names if (found := _NUMBER_IN_NAME.search(name))]
    if len(names) < 2 or len(times) < len(names):
        return NumberBlock(values, column_names=names, layout=layout)
    axis, is_bare = None, all(map(is_number, names))
    if is_bare or (layout == "rows" and unit_of(names[0])) or role(names[0]) == "timed":
        numbers = [parse_number(time.replace(",", "."), ".", 1) for time in times]
        axis = axis_of(np.array(numbers), unit_of(names[0]))
    if axis and (axis.unit or axis.step != 1):
        layout = "rows"
    if axis or is_bare or layout == "rows":
        names = []
    return NumberBlock(values, column_names=names, layout=layout, axis=axis)


def _only_column(block: NumberBlock, variable: str) -> NumberBlock:
    """The column that was asked for, with any of times beside it. If it has the times, all."""
    names = block.column_names
    wanted = choose("column", names, variable, "variable")
    if role(wanted) in TIME_ROLES:
        return block
    keep = [n for n, name in enumerate(names) if name == wanted or role(name) in TIME_ROLES]
    return replace(block, values=block.values[:, keep], column_names=[names[n] for n in keep])


def _read_beside_axis(
    table: RawTable,
    header: list[str],
    body: list[Row],
    time: int,
    labels: _Labels,
    request: Request,
) -> Parsed | None:
    """A column of times beside numbered trials, which may then hold counts or voltages."""
    keep = _numbered_columns(header)
    if request.variable:
        wanted = header.index(choose("column", header, request.variable, "variable"))
        keep = [wanted] if wanted in keep else keep
    rows = [Row(line, ["".join(cells[c : c + 1]) for c in (time, *keep)]) for line, cells in body]
    values = as_matrix(table, rows, request, 1 + len(keep))
    axis = axis_of(values[:, 0], unit_of(header[time]))
    labels = {name: [cells[c] for c in keep] for name, cells in labels.items()}
    names = [header[column] for column in keep]
    block = NumberBlock(
        values[:, 1:], column_names=names, layout="columns", axis=axis, labels=labels
    )
    if not axis and kind_of(block, request):
        raise TcnetError(
            f"Its trials hold counts or samples, but {header[time]!r} has a gap or is not evenly "
            "spaced. Give each bin or sample a row with its time."
        )
    return read_if_sampled(block, request)


def as_matrix(table: RawTable, body: list[Row], request: Request, named: int = 0) -> np.ndarray:
    """The cells as numbers, without empty columns to the right of the `named` ones."""
    if len({len(row.cells) for row in body}) == 1:
        cells = [cell for row in body for cell in row.cells]
        lines = (row.line for row in body for _ in row.cells)
        values = parse_numbers(cells, table.decimal_mark(cells, request), lines)
        values = values.reshape(len(body), -1)
    else:
        values = rectangle(_as_rows(table, body, request))
    width = np.flatnonzero(~np.isnan(values).all(axis=0)).max(initial=-1) + 1
    return values[:, : max(width, named)]


def _as_rows(table: RawTable, body: list[Row], request: Request) -> list[np.ndarray]:
    mark = table.decimal_mark((cell for row in body for cell in row.cells), request)
    return [parse_numbers(cells, mark, repeat(line)) for line, cells in body]


def _time_column(header: list[str], body: list[Row], request: Request) -> int | None:
    """The column of spike times, if this is a table with a spike a row."""
    if request.variable and header:
        return header.index(choose("column", header, request.variable, "variable"))
    roles = [role(name) for name in header]
    wide = {"numbered trial", "numbered spike"} & set(roles)
    if len(header) < 2 or wide:
        return None
    tiers = ("event time", *TIME_ROLES) if request.purpose == "onsets" else TIME_ROLES
    kind = next((kind for kind in tiers if kind in roles), None)
    # A layout cannot turn a column of labels into spike times.
    is_labelled = {"trial", "cell", "condition"} & {*roles} or roles.count(kind) == 1
    if request.layout in ("rows", "columns") and not (kind and is_labelled):
        return None
    if kind is None and "trial" in roles and len(header) == 2:
        return 1 - roles.index("trial")
    if kind is None or (roles.count(kind) > 1 and not is_labelled):
        return None
    if roles.count(kind) > 1:
        names = [name for name in header if role(name) == kind]
        raise OpenChoiceError(
            f"Several columns hold times ({', '.join(names)}). Choose one with "
            f"{option('variable')}.",
            "variable",
            names,
        )
    return roles.index(kind)


def _read_labelled_rows(
    table: RawTable, header: list[str], body: list[Row], labels: _Labels, request: Request
) -> Parsed:
    """Spike times with a row for each trial, whose labels have been split off."""
    rows = list(zip(*labels.values(), strict=True))
    if "trial" in map(role, labels) and len(set(rows)) < len(rows):
        raise TcnetError(
            f"Trials repeat, so a row is a spike. Name its column with {option('variable')}."
        )
    # Under names such as trial,contrast,first,second, any column could be a label.
    if unclear := [name for name in header if role(name) in ("condition", "cell", "population")]:
        raise TcnetError(
            f"Each row is a trial, but {unclear[0]!r} lies among its spike times. Name those "
            "spike_1, spike_2 and so on, and put the labels before them."
        )
    spikes = _spikes_in_block(table, header, body, request.layout or "rows", request)
    return trials_by_label(spikes, columns_of(labels) if len(spikes.trains) == len(body) else [])


def _read_block(
    table: RawTable, header: list[str], body: list[Row], above: _Labels, request: Request
) -> Parsed:
    """Spike times with no column of labels. Names `above` the header may label the columns."""
    roles, layout = [role(name) for name in header], request.layout
    if roles.count("numbered trial") > 1:
        if layout == "rows":
            raise TcnetError(
                f"Its header names a trial a column. Leave out {option('layout', 'rows')}."
            )
        layout = layout or "columns"
        keep, body = _trial_columns(header, body)
    else:
        keep = list(range(len(header)))
        if header[:1] == [""]:  # The index that pandas and R write.
            keep = keep[1:]
            body = [Row(line, cells[1:]) for line, cells in body]
        layout = layout or ("rows" if "numbered spike" in roles else None)
        body = _without_spacing(body, request)
        body = _trim_empty_lines(body, tell=not keep and layout in (None, "rows"))
    header = [header[column] for column in keep]
    spikes = _spikes_in_block(table, header, body, layout, request)
    _tell_sections(table, body, spikes)
    if spikes.layout != "columns" or len(header) != len(spikes.trains) or len(header) < 2:
        return lambda _: spikes
    labels = labels_in_names(header) | {k: [v[column] for column in keep] for k, v in above.items()}
    return trials_by_label(spikes, columns_of(labels))


def _spikes_in_block(
    table: RawTable, header: list[str], body: list[Row], layout: str | None, request: Request
) -> Spikes:
    """The trials in a block of numbers, in the given layout or else the one that they allow."""
    rows = _as_rows(table, body, request)
    is_full = len(rows) > 1 and len({len(row) for row in rows}) == 1 and len(rows[0]) > 1
    padded = split_padded(np.array(rows), layout) if is_full else None
    named = len(header) > 1 and not header[0].isdecimal()
    if named and not layout and ascending(list(rectangle(rows).T)):
        layout = "columns"
    if layout == "columns":
        width = max((np.flatnonzero(~np.isnan(row)).max(initial=-1) + 1 for row in rows), default=0)
        width = max(width, len(header))
        rows = [np.full(width, np.nan), *(row[:width] for row in rows)]
    trains, layout = padded or split_block(rows, layout)
    if layout == "columns" and not (header or padded) and len(trains) > 1 and not trains[-1].size:
        while len(trains) > 1 and not trains[-1].size:
            trains = trains[:-1]
        warn(
            "Ignored the empty column(s) at the end, which have no name. If they are silent "
            f"trials, give the total with {option('trials')}."
        )
    _tell_gaps(body, rows[len(rows) - len(body) :], layout)

    trains, unit = _in_one_unit(trains, header, layout)
    return Spikes(
        trains,
        unit,
        layout=layout,
        is_one_cell=layout == ONE_TRAIN,
        are_named_spikes=any("spike" in name.casefold() for name in header),
    )


def _in_one_unit(
    trains: list[np.ndarray], header: list[str], layout: str
) -> tuple[list[np.ndarray], Unit | None]:
    """The trains in the first unit that the header names, and that unit."""
    units = [unit_of(name) for name in header]
    known = list(dict.fromkeys(unit for unit in units if unit))
    if len(known) > 1:
        if layout != "columns" or None in units or len(units) != len(trains):
            raise TcnetError("The header names several units. Give every column its own, or one.")
        scales = [unit.scale / known[0].scale for unit in units if unit]
        trains = [train * scale for train, scale in zip(trains, scales, strict=True)]
    return trains, known[0] if known else None


def _without_spacing(body: list[Row], request: Request) -> list[Row]:
    """Drop the empty lines of a double-spaced file, or those that the user says to skip."""
    written = np.flatnonzero([any(row.cells) for row in body])
    gaps = np.diff(written)
    is_spaced = len(gaps) > 1 and gaps.min() > 1 and not (gaps % gaps.min()).any()
    if request.empty_lines == "skip":
        return [body[place] for place in written]
    if request.empty_lines == "silent" or not is_spaced:
        return body
    if any(any(row.cells[1:]) for row in body) or request.layout == "rows":
        warn(
            "An empty line follows every line, so it was taken for spacing. If those are silent "
            f"trials, pass {option('empty_lines', 'silent')}."
        )
    return body[written[0] : written[-1] + 1 : gaps.min()]


def _tell_sections(table: RawTable, body: list[Row], spikes: Spikes) -> None:
    """Warn of comments among the data, which may head different conditions."""
    inside = [row for row in table.comments if body and body[0].line < row.line < body[-1].line]
    titles = [" ".join(row.cells) for row in inside if not all(map(is_number, row.cells))]
    if titles and (len(titles) < len(spikes.trains) / 2 or len(spikes.trains) == 1):
        warn(
            f"Comments such as {titles[0][:40]!r} divide the file, and all its parts were read "
            "together. If they are conditions, give each its own file."
        )


def _tell_gaps(body: list[Row], rows: list[np.ndarray], layout: str) -> None:
    """Say where a cell or a line is empty other than as padding."""
    blank = [row.line for row in body if not any(row.cells)]
    if layout == "rows" and blank:
        warn(
            f"Read {len(blank)} empty line(s) as silent trials; the first is line {blank[0]}. "
            f"If they are no trials, pass {option('empty_lines', 'skip')}."
        )
    block = rectangle([numbers for numbers, row in zip(rows, body, strict=True) if any(row.cells)])
    across = layout == "rows" or (layout == ONE_TRAIN and len(block) == 1)
    if layout != "long" and has_gaps(block if across else block.T):
        warn("Skipped empty or NaN cells that lie among the spike times of a trial.")


def _numbered_columns(header: list[str]) -> list[int]:
    """The places of columns such as trial_1 and trial_2, in the order of their numbers."""
    keep = [column for column, name in enumerate(header) if role(name) == "numbered trial"]
    return sorted(keep, key=lambda column: natural_key(" ".join(words(header[column]))))


def _trial_columns(header: list[str], body: list[Row]) -> tuple[list[int], list[Row]]:
    """The places of the numbered trials, and the rows with those columns alone."""
    for row in body:
        if any(row.cells[len(header) :]):
            raise overhang_error(row)
    keep = _numbered_columns(header)
    others = [name for column, name in enumerate(header) if column not in keep and words(name)]
    if others:
        warn(f"Left out the columns that name no trial: {', '.join(others)}.")
    rows = [Row(line, [cells[c] if c < len(cells) else "" for c in keep]) for line, cells in body]
    return keep, rows


def _trim_empty_lines(body: list[Row], tell: bool) -> list[Row]:
    """Only an empty line between trials is surely a silent trial."""
    written = [place for place, row in enumerate(body) if any(row.cells)]
    kept = body[written[0] : written[-1] + 1] if written else []
    if tell and len(kept) < len(body) and len(kept) > 1 and any(any(r.cells[1:]) for r in kept):
        warn(
            f"Ignored {len(body) - len(kept)} empty line(s) before or after the data. If they "
            f"are silent trials, give the total with {option('trials')}."
        )
    return kept
