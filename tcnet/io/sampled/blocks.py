"""A matrix from any format, read as a raster or as traces if that is what it holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, option, warn
from tcnet.io.choices import UnsettledError
from tcnet.io.column_names import AXIS_ROLES, TIME_ROLES, labels_in_names, role, signal_of, unit_of
from tcnet.io.conditions import columns_of, trials_by_label
from tcnet.io.file_format import Parsed, Request
from tcnet.io.labels import as_text
from tcnet.io.sampled.kinds import (
    SHORTEST_TRACE,
    TimeAxis,
    axis_of,
    holds_a_signal,
    holds_counts,
    is_counter,
    lists_trials_and_times,
)
from tcnet.io.sampled.rasters import spikes_in_raster
from tcnet.io.sampled.traces import StoredTrace, sweeps_of_traces

Labels = Mapping[str, Sequence[object] | ndarray]


@dataclass(frozen=True)
class NumberBlock:
    """A matrix, with whatever its file says about it."""

    values: ndarray
    name: str = ""
    column_names: Sequence[str] = ()
    # Whether a trial is one of the "rows" or "columns", if the file says.
    layout: str | None = None
    axis: TimeAxis | None = None
    # Lists that stand beside the matrix. Those as long as there are trials are their labels.
    labels: Labels = field(default_factory=dict)
    # Currents that stand beside it. Those of its shape, or one sweep's, go with its traces.
    currents: Mapping[str, ndarray] = field(default_factory=dict)


def read_if_sampled(block: NumberBlock, request: Request) -> Parsed | None:
    """The raster or the traces in a matrix. None if it may hold spike times."""
    if request.purpose == "onsets" or not block.values.size:
        return None
    is_bare = not block.column_names and not block.axis
    if is_bare and lists_trials_and_times(block.values, request.layout == "long"):
        return None
    for each in _without_axes(block) if block.axis is None else [block]:
        if kind := kind_of(each, request):
            return _read(each, kind, request)
    return None


def kind_of(block: NumberBlock, request: Request) -> str | None:
    """Whether it is a "raster" or a "trace"; None if neither."""
    values, names = block.values, [block.name, *block.column_names]
    lines = {"rows": values, "columns": values.T}
    along = [lines[block.layout]] if block.layout else list(lines.values())
    is_long = max(each.shape[1] for each in along) >= SHORTEST_TRACE
    # A table of events may give the voltage at each, beside its time.
    roles = [role(name) for name in block.column_names]
    if len(roles) > 1 and not block.axis and {*TIME_ROLES, "trial"} & set(roles):
        return None
    if is_long and (request.purpose == "current" or any(map(signal_of, names))):
        return "trace"
    if holds_counts(values, is_expected=bool(request.bin)):
        return "raster"
    return "trace" if any(map(holds_a_signal, along)) else None


def _without_axes(block: NumberBlock) -> list[NumberBlock]:
    """The ways to read a block whose edges may be its time axis or the numbers of its trials."""
    values, names = block.values, list(block.column_names)
    if min(values.shape) < 2:
        return [block]
    timed = [place for place, name in enumerate(names) if role(name) in AXIS_ROLES]
    is_numbered = len(values) > 2 and is_counter(values[:, 0])
    # pandas writes its index before the axis.
    first = 1 if is_numbered else 0
    may_run_down = block.layout != "rows" and len(values) >= 10
    for place in [*timed, first] if may_run_down else []:
        dropped = {place, 0} if is_numbered else {place}
        axis = axis_of(values[:, place], unit_of(names[place]) if place < len(names) else None)
        if axis and len(dropped) < values.shape[1]:
            rest = [name for n, name in enumerate(names) if n not in dropped]
            kept = np.delete(values, list(dropped), 1)
            return [replace(block, values=kept, column_names=rest, axis=axis, layout="columns")]
    # An edge that counts 0, 1, 2 may number either the trials or the bins.
    ways = []
    corner = 1 if len(values) > 2 and is_counter(values[1:, 0]) else 0
    top = values[0, corner:]
    if not names and len(top) > 2 and (is_counter(top) or (len(top) >= 10 and axis_of(top, None))):
        layout = block.layout or (None if is_counter(top) else "rows")
        ways.append(
            replace(block, values=values[1:, corner:], axis=axis_of(top, None), layout=layout)
        )
    if is_numbered:
        axis = axis_of(values[:, 0], None) if block.layout != "rows" else None
        ways.append(replace(block, values=values[:, 1:], column_names=names[1:], axis=axis))
    return [*ways, block]


def _read(block: NumberBlock, kind: str, request: Request) -> Parsed:
    """Read a block that is known to be a "raster" or a "trace"."""
    layout = _layout(block, kind, request)
    lines = block.values if layout == "rows" else block.values.T
    axis = block.axis if block.axis and block.axis.length - lines.shape[1] in (0, 1) else None
    names = list(block.column_names) if layout == "columns" else []
    names = names if len(names) == len(lines) else []
    labels = {name: each for name, each in block.labels.items() if len(each) == len(lines)}
    if kind == "raster":
        labels |= labels_in_names(names) if names else {}
        return trials_by_label(spikes_in_raster(lines, axis, request), columns_of(labels))
    if not axis and len(lines) > 1 and (np.diff(lines[0]) > 0).mean() > 0.9 and lines[0, 0] >= 0:
        raise uneven_error()
    if not names and signal_of(block.name):
        names = [block.name] * len(lines)
    traces = [
        StoredTrace(
            line,
            names[n] if names else "",
            axis=axis,
            labels={name: as_text(each[n]) for name, each in labels.items()},
        )
        for n, line in enumerate(lines)
    ]
    for name, current in block.currents.items():
        current = current if layout == "rows" else current.T
        current = current.reshape(1, -1) if current.size == lines.shape[1] else current
        if current.shape in (lines.shape, (1, lines.shape[1])):
            traces = [trace._replace(channel=trace.channel or block.name) for trace in traces]
            traces += [StoredTrace(line, name, name, axis=axis) for line in current]
    return lambda request: sweeps_of_traces(traces, request)


def uneven_error() -> TcnetError:
    """The error for a voltage beside times that make no axis."""
    return TcnetError(
        "This looks like a sampled voltage trace whose times are not evenly spaced. Resample it "
        "at one rate, with a column for each sweep. If each row is a spike, head its times "
        "spike_time."
    )


def _layout(block: NumberBlock, kind: str, request: Request) -> str:
    """Whether the trials of a sampled block are its "rows" or its "columns"."""
    rows, columns = block.values.shape
    asked = request.layout if request.layout in ("rows", "columns") else None
    known = block.layout or ("rows" if rows == 1 else "columns" if columns == 1 else None)
    if not known and kind == "trace" and min(rows, columns) < SHORTEST_TRACE:
        known = "rows" if rows < columns else "columns"
    if known and asked and asked != known and min(rows, columns) > 1:
        raise TcnetError(
            f"Time runs along the {known} of this {'binned raster' if kind == 'raster' else kind}. "
            f"Leave out {option('layout', asked)}."
        )
    if layout := known or asked:
        return layout
    if kind == "trace":
        return "rows" if rows < columns else "columns"
    # Rasters mostly have a row for each trial, and more bins than trials.
    likely = "rows" if 2 * columns > rows else "columns"
    if not (columns >= 2 * rows or rows >= 10 * columns):
        advice = f"Say which with {option('layout', 'rows')} or {option('layout', 'columns')}"
        if not request.bin:
            advice += f", and give the width of a bin with {option('bin')}"
        raise UnsettledError(
            f"This binned raster has {rows} rows and {columns} columns, and a trial could be "
            f"either. {advice}.",
            layout=likely,
        )
    if request.bin or request.rate or block.axis:
        warn(
            f"Took the {min(rows, columns)} {likely} of this raster for its trials. If they are "
            f"its bins, pass {option('layout', 'columns' if likely == 'rows' else 'rows')}."
        )
    return likely
