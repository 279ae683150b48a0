"""Current-clamp sweeps: choosing those that are repeats, and finding their spikes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import neo
import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.channels import (
    choose_current,
    choose_voltage,
    currents_beside,
    described,
    load_samples,
    load_signal,
    measuring,
    others_than,
)
from tcnet.io.choices import AbsentValueError, shown
from tcnet.io.column_names import signal_of
from tcnet.io.conditions import RowChooser, columns_of_records, is_named, split_where, take
from tcnet.io.detection import Detector, how_to_draw_traces
from tcnet.io.file_format import Channel, Injected, Request, Spikes, Trace
from tcnet.io.injected import as_ranges, current_labels, smoothed
from tcnet.io.labels import LabelColumn
from tcnet.units import parse_unit


class UnknownCommandError(TcnetError):
    """A file has a command waveform, but not all that is needed to rebuild it."""


class StimulusFileError(UnknownCommandError):
    """The command was played from another file."""


class RecordedSweep(NamedTuple):
    """One sweep, starting at time 0: the voltage in mV, and the current in pA if it is known."""

    voltage: neo.AnalogSignal
    current: neo.AnalogSignal | None


class CellSweep(NamedTuple):
    """One cell's part of a sweep. `number` is the file's, or else counts from 0."""

    number: int
    voltage: Channel
    channels: list[Channel]


def load_cell_sweep(
    sweep: CellSweep, current_channel: int | str | None, current_unit: str | None
) -> RecordedSweep:
    """One sweep's voltage and current, chosen as `read_sweeps` describes."""
    voltage, current = load_signal(sweep.voltage, "mV"), None
    voltage.annotate(sweep=sweep.number)
    rest = others_than(sweep.voltage, sweep.channels)
    if recorded := [one for one in rest if not one.is_command]:
        rest = recorded if current_unit or measuring(recorded, "pA") else rest
    if current_channel is not None or current_unit or measuring(rest, "pA"):
        among = rest if current_channel is None else sweep.channels
        chosen = choose_current(among, current_channel, current_unit)
        try:
            current = load_signal(chosen, "pA")
        except UnknownCommandError as error:
            voltage.annotate(why_no_current=str(error))
            if isinstance(error, StimulusFileError):
                voltage.annotate(played_from_file=True)
    return RecordedSweep(voltage, current)


def spikes_in_sweeps(sweeps: list[list[Channel]], request: Request) -> Spikes:
    """The spikes that are detected in the chosen sweeps, with a trial for each sweep."""
    if not sweeps:
        raise TcnetError("It holds neither spike times nor voltage sweeps. Check the file.")
    detector = Detector(request.threshold, request.hysteresis)
    chosen, labels = choose_sweeps(sweeps, request)
    currents = [_injected(sweep) for sweep in chosen]
    trains, windows, voltages = [], [], []
    for sweep in chosen:
        trace, channel = _voltage_samples(sweep), sweep.voltage
        step, start = 1e3 / channel.rate, 1e3 * channel.start
        trains.append(start + detector.times_in(trace, step))
        windows.append((start, start + len(trace) * step))
        if request.keeps_traces:
            voltages.append(Trace(trace.astype(np.float32), channel.start, 1 / channel.rate))
    detector.tell_doubts(how_to_draw_traces())
    obeyed = {"channel", "sweeps", "where", "rate", "unit"}
    if request.cell is None or {"electrode", "cell"} & set(labels):
        obeyed.add("cell")
    return Spikes(
        trains,
        parse_unit("ms"),
        f"sweeps of channel {chosen[0].voltage.name!r}, {detector}",
        windows=windows,
        obeyed=obeyed,
        are_named_spikes=True,
        shared_labels=labels,
        is_one_cell=True,
        voltages=voltages or None,
        currents=currents,
        sweep_numbers=[sweep.number for sweep in chosen],
    )


def _voltage_samples(sweep: CellSweep) -> np.ndarray:
    """A sweep's voltage in mV, with a note on any samples that are missing."""
    trace = load_samples(sweep.voltage, "mV")
    if not len(trace):
        raise TcnetError(f"Sweep {sweep.number} is empty. Leave it out with {option('sweeps')}.")
    if missing := np.isnan(trace).sum():
        warn(f"Sweep {sweep.number} has {missing} NaN sample(s), which may hide spikes.")
    return trace


def choose_sweeps(
    sweeps: list[list[Channel]], request: Request
) -> tuple[list[CellSweep], dict[str, str]]:
    """The sweeps of one cell in one condition, and the labels that they share."""
    numbers = [
        next((one.sweep for one in channels if one.sweep is not None), place)
        for place, channels in enumerate(sweeps)
    ]
    _describe(sweeps, numbers, request)
    if request.sweeps is not None and (missing := sorted(set(request.sweeps) - set(numbers))):
        raise AbsentValueError(
            f"There is no sweep {as_ranges(missing)}. Its sweeps are "
            f"{as_ranges(sorted(set(numbers)))}."
        )
    electrodes = {one.labels.get("electrode", "") for channels in sweeps for one in channels}
    if request.channel is not None and is_named(str(request.channel), electrodes):
        request = replace(
            request, channel=None, where={"electrode": request.channel, **request.where}
        )
    found = [
        CellSweep(number, voltage, channels)
        for number, channels in zip(numbers, sweeps, strict=True)
        if request.sweeps is None or number in request.sweeps
        for voltage in _voltages(channels, request)
    ]
    columns = columns_of_records([sweep.voltage.labels for sweep in found])
    for column in columns:
        if column.name == "electrode":
            column.role = "cell"
    # A file's own column of that name comes first.
    by_current, request = split_where(
        request, {"current"} - {column.name.casefold() for column in columns}
    )
    selection = RowChooser(columns, len(found)).choose(request)
    found, labels = take(found, selection.rows), selection.shared_labels
    if by_current.where:
        found = _with_current(found, by_current)
    return found, labels


def _with_current(sweeps: list[CellSweep], request: Request) -> list[CellSweep]:
    """The sweeps that got the current which `request.where` names. A bare number is in pA."""
    names = current_labels([_injected(sweep) for sweep in sweeps], request.window)
    (value,) = map(str, request.where.values())
    asked = {"current": re.sub(r"^(-?\d+) ?(pA)?$", r"\1pA", value)}
    chooser = RowChooser([LabelColumn("current", names)], len(sweeps))
    return take(sweeps, chooser.choose(replace(request, where=asked)).rows)


def _voltages(channels: list[Channel], request: Request) -> list[Channel]:
    """The voltage of each electrode that the request leaves in play."""
    voltages = measuring(channels, "mV")
    electrodes = {one.labels.get("electrode") for one in voltages}
    if request.channel is None and 1 < len(voltages) == len(electrodes):
        return [choose_voltage([one], None, request.channel_unit) for one in voltages]
    return [choose_voltage(channels, request.channel, request.channel_unit)]


def _injected(sweep: CellSweep) -> Injected | None:
    """A sweep's whole current, to compare with that of others. None if it is not known."""
    unchecked = "Whether all sweeps had the same current could not be checked."
    if not (found := currents_beside(sweep.voltage, sweep.channels)):
        for one in sweep.channels:
            if one.unit is None and signal_of(one.name) == "current":
                warn(f"{unchecked} {one.name!r} has no unit: name it like I_pA.")
        return None
    try:
        traces = [load_samples(one, "pA") for one in found if one.rate == found[0].rate]
    except UnknownCommandError as error:
        warn(f"{unchecked} {error}")
        return None
    total = np.sum([each[: min(map(len, traces))] for each in traces], axis=0)
    is_certain = len(found) == 1 and not found[0].is_command
    return smoothed(Trace(total, sweep.voltage.start, 1 / found[0].rate), is_certain)


def _describe(sweeps: list[list[Channel]], numbers: Sequence[int], request: Request) -> None:
    """Keep the file's channels and sweeps, for `inspect_file` to list."""
    lengths = [one[0].samples / one[0].rate for one in sweeps if one]
    rates = sorted({f"{one[0].rate / 1e3:.6g} kHz" for one in sweeps if one})
    if lengths:
        span = " to ".join(dict.fromkeys(f"{t:.6g} s" for t in (min(lengths), max(lengths))))
        request.memory.contents["channels"] = described(sweeps[0])
        request.memory.contents["sweeps"] = [str(number) for number in numbers]
        request.memory.contents["sampling"] = [f"{span} at {shown(rates)}"]
