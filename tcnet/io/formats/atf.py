"""Axon Text Format, in which pCLAMP exports traces and tables of events."""

import csv
from pathlib import Path

from tcnet.errors import TcnetError
from tcnet.io.column_names import electrical_unit, unit_of
from tcnet.io.file_format import Content, Format, Parsed, Request, parsed_once
from tcnet.io.formats.text.delimited import read_text
from tcnet.io.formats.text.rows import RawTable, Row
from tcnet.io.formats.text.tables import as_matrix, read_table
from tcnet.io.sampled.kinds import axis_of
from tcnet.io.sampled.traces import StoredTrace, sweeps_of_traces


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: _parse(path, request), request)


def _parse(path: Path, request: Request) -> Parsed:
    """Traces, if the header lists signals beside a time axis. Otherwise it is read as a table."""
    lines = read_text(path).splitlines()
    counts = "".join(lines[1:2]).replace(",", " ").split()
    if len(counts) != 2 or not counts[0].isdecimal() or len(lines) < int(counts[0]) + 4:
        raise TcnetError("This ATF file is truncated, or its header is damaged. Export it again.")
    titles = 2 + int(counts[0])
    separator = "\t" if "\t" in lines[titles] or "," not in lines[titles] else ","
    try:
        rows = [
            Row(line, [cell.strip() for cell in cells])
            for line, cells in enumerate(csv.reader(lines, delimiter=separator), 1)
        ]
    except csv.Error as error:
        raise TcnetError(f"This ATF file is damaged ({error}). Export it again.") from None
    table = RawTable(rows[titles:], separator)
    header, body = rows[titles].cells, [row for row in rows[titles + 1 :] if any(row.cells)]
    signals = next((r.cells[1:] for r in rows[:titles] if r.cells[:1] == ["Signals="]), [])
    if not signals:
        return read_table(table, request)
    if len(body) > 1 and len(body[-1].cells) < len(body[0].cells):
        raise TcnetError(
            f"Line {body[-1].line} stops short, so the file looks truncated. Export it again."
        )
    values = as_matrix(table, body, request)
    axis = axis_of(values[:, 0], unit_of(header[0]))
    if not axis or len(signals) < values.shape[1] - 1:
        return read_table(table, request)
    traces = [
        StoredTrace(line, name, signal or "signal", electrical_unit(name), axis=axis)
        for line, name, signal in zip(values.T[1:], header[1:], signals, strict=False)
    ]
    return lambda request: sweeps_of_traces(traces, request)


FORMAT = Format(
    "ATF",
    read_spikes=_read_spikes,
    suffixes=(".atf",),
    magic=(b"ATF\t", b"ATF ", b"ATF,", b"\xef\xbb\xbfATF\t"),
)
