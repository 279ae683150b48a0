"""Tables with one sample or one bin a row, such as sweep,time,voltage or trial,time,count."""

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError
from tcnet.io.column_names import AXIS_ROLES, role, signal_of, unit_of, words
from tcnet.io.conditions import columns_of_records, trials_by_label
from tcnet.io.file_format import Parsed, Request
from tcnet.io.formats.text.columns import Columns
from tcnet.io.labels import LabelColumn, combined
from tcnet.io.sampled.kinds import TimeAxis, axis_of, holds_counts
from tcnet.io.sampled.rasters import spikes_in_raster
from tcnet.io.sampled.traces import StoredTrace, sweeps_of_traces


def read_if_long_samples(table: Columns, request: Request) -> Parsed | None:
    """The raster or the traces, if every trial lists the same evenly spaced times."""
    if request.purpose == "onsets" or len(table.lines) < 20:
        return None
    for place, name in enumerate(table.header):
        if role(name) in AXIS_ROLES or words(name) in (["bin"], ["sample"]):
            try:
                times = table.numbers(place)
            except TcnetError:
                continue
            grid, steps, counts = np.unique(times, return_inverse=True, return_counts=True)
            is_whole = not np.ptp(counts) or (np.diff(steps) == 1).mean() > 0.9
            if is_whole and len(grid) >= 10 and (axis := axis_of(grid, unit_of(name))):
                return _read(table, place, steps, axis, request)
    return None


def _read(
    table: Columns, time: int, steps: ndarray, axis: TimeAxis, request: Request
) -> Parsed | None:
    """The raster or the traces, if any column holds them. `steps` is each row's place on `axis`."""
    columns = {place: table.labels(place) for place in range(len(table.header)) if place != time}
    columns = {place: c for place, c in columns.items() if table.header[place]}
    measured = [place for place, column in columns.items() if _is_measured(column, steps)]
    labels = [column for place, column in columns.items() if place not in measured]
    signals = [place for place in measured if signal_of(table.header[place])]
    is_raster = len(measured) == 1 and not signals
    if not signals and not (
        is_raster and holds_counts(table.numbers(measured[0])[None], is_expected=True)
    ):
        return None
    trials = combined([column.codes for column in labels], len(steps))
    # Where no column tells two trials apart, the time begins again.
    order = np.lexsort([steps, trials])
    is_first = np.diff(combined([trials, steps], len(steps))[order], prepend=-1) > 0
    repeat = np.empty(len(steps), int)
    repeat[order] = np.arange(len(steps)) - np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    trials = combined([trials, repeat], len(steps))
    firsts = np.unique(trials, return_index=True)[1]
    records = [{c.name: c.values[c.codes[row]] for c in labels} for row in firsts]

    def matrix(place: int) -> ndarray:
        values = np.full((len(firsts), axis.length), np.nan)
        values[trials, steps] = table.numbers(place)
        return values

    if is_raster:
        spikes = spikes_in_raster(matrix(measured[0]), axis, request)
        return trials_by_label(spikes, columns_of_records(records))
    traces = [
        StoredTrace(line, table.header[place], table.header[place], labels=record, axis=axis)
        for place in signals
        for line, record in zip(matrix(place), records, strict=True)
    ]
    return lambda request: sweeps_of_traces(traces, request)


def _is_measured(column: LabelColumn, steps: ndarray) -> bool:
    """Whether a column changes within trials, as a label does not."""
    if signal_of(column.name) == "voltage" or words(column.name)[-1:] in (["count"], ["spikes"]):
        return True
    changes_in_trials = ((np.diff(column.codes) != 0) & (np.diff(steps) == 1)).any()
    is_complete = not np.ptp(np.bincount(steps))
    # In any order of rows, a label is the same at every time.
    return bool((changes_in_trials or is_complete) and np.ptp(np.bincount(steps, column.codes)))
