"""Voltage and current traces that are kept as plain columns or arrays."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import check_trials, options
from tcnet.io.choices import UnsettledError
from tcnet.io.column_names import electrical_unit, labels_in_names, role, signal_of
from tcnet.io.file_format import Channel, Request
from tcnet.io.sampled.kinds import TimeAxis
from tcnet.io.sampled.rasters import clock_in_seconds
from tcnet.units import Unit, parse_unit

# A membrane potential lies in this range, and in no other unit does it lie there too.
_RESTING = {"mV": (-130, -5), "V": (-0.13, -0.005)}
# Sweeps of one cell start within this many mV of each other.
_SAME_REST = 25
# In seconds. At a longer step, spikes fall between the samples.
_COARSEST_STEP = 1e-3


class StoredTrace(NamedTuple):
    """One line of samples. Lines of one `channel` are its sweeps, in order."""

    values: np.ndarray
    name: str = ""
    channel: str = ""
    unit: Unit | None = None
    labels: Mapping[str, str] = {}
    axis: TimeAxis | None = None


def sweeps_of_traces(traces: Sequence[StoredTrace], request: Request) -> list[list[Channel]]:
    """Sort lines of samples into sweeps and channels, by their names or else by their values."""
    traces = [t._replace(unit=t.unit or electrical_unit(t.name)) for t in traces]
    if not any(trace.channel for trace in traces):
        traces = _with_channels(traces, request)
    by_channel: dict[str, list[StoredTrace]] = {}
    for trace in traces:
        by_channel.setdefault(trace.channel, []).append(trace)
    count = max(map(len, by_channel.values()))
    check_trials(count)
    if uneven := [name for name, lines in by_channel.items() if len(lines) not in (1, count)]:
        raise TcnetError(
            f"It holds {len(by_channel[uneven[0]])} sweeps of {uneven[0]!r} and {count} of another "
            "channel, so they cannot be paired. Export the sweeps of one protocol alone."
        )
    sweeps: list[list[Channel]] = [[] for _ in range(count)]
    for name, lines in by_channel.items():
        unit = lines[0].unit or _unit_by_size(lines, len(by_channel) == 1, request)
        named = labels_in_names([line.name for line in lines]) if lines[0].name else {}
        numbers = _own_numbers(lines) if len(lines) == count else None
        for number, sweep in enumerate(sweeps):
            line = lines[number % len(lines)]
            start, step = clock_in_seconds(line.axis, request, is_raster=False)
            labels = {key: values[number % len(lines)] for key, values in named.items()}
            channel = Channel(
                name,
                line.unit or unit,
                rate=1 / step,
                samples=len(line.values),
                load=line.values.copy,
                labels=labels | dict(line.labels),
                sweep=numbers[number] if numbers else None,
                start=start,
            )
            sweep.append(channel)
    if step > _COARSEST_STEP * 1.001 and request.purpose != "current":
        raise TcnetError(
            f"These samples would be {1e3 * step:g} ms apart, too far to show spikes. If it is a "
            f"voltage trace, check {option('rate' if request.rate else 'unit')}."
        )
    return sweeps


def _own_numbers(lines: list[StoredTrace]) -> list[int] | None:
    """The numbers by which the file calls its sweeps, as in Trace #1."""
    names = [
        next((value for key, value in line.labels.items() if role(key) == "trial"), line.name)
        for line in lines
    ]
    numbers = [int(found[-1]) for name in names if (found := re.findall(r"\d{1,9}", name))]
    return numbers if len(numbers) == len(lines) and len(set(numbers)) > 1 else None


def _with_channels(traces: list[StoredTrace], request: Request) -> list[StoredTrace]:
    """The traces, each with the name of the channel that it belongs to."""
    # Whoever names a channel means that the lines are channels, unless their names say otherwise.
    signals = [signal_of(trace.name) or _signal_in(trace.unit) for trace in traces]
    stems = [re.sub(r"[\W_]*\d+", "", trace.name).strip() for trace in traces]
    are_sweeps = all(
        re.search(r"(?i)(trace|sweep|trial|rep|episode)\W?_?#?\d", t.name) for t in traces
    )
    are_channels = all(re.search(r"(?i)\b(ch|chan|channel|in|adc?)[ _]?\d", t.name) for t in traces)
    voltages = [stem for stem, signal in zip(stems, signals, strict=True) if signal == "voltage"]
    is_each_its_own = not are_sweeps and (
        are_channels
        or (request.channel is not None and not _names_a_stem(request.channel, stems))
        or (1 < len(voltages) == len(set(voltages)))
    )
    if is_each_its_own:
        names = [trace.name or f"line {number}" for number, trace in enumerate(traces)]
    elif any(signals):
        # Voltages with different stems, such as control and drug, are sweeps with a label.
        kinds = [signal or stem for signal, stem in zip(signals, stems, strict=True)]
        first = dict(zip(kinds[::-1], stems[::-1], strict=True))
        alike = Counter(zip(kinds, stems, strict=True))
        names = [first[k] if alike[k, first[k]] == kinds.count(k) else k for k in kinds]
        names = [name or kind for name, kind in zip(names, kinds, strict=True)]
    else:
        if not are_sweeps and request.purpose != "current":
            _check_alike(traces)
        names = ["samples"] * len(traces)
    return [trace._replace(channel=name) for trace, name in zip(traces, names, strict=True)]


def _names_a_stem(channel: int | str, stems: list[str]) -> bool:
    return sum(stem.casefold() == str(channel).casefold() for stem in stems) > 1


def _signal_in(unit: Unit | None) -> str | None:
    return {"V": "voltage", "A": "current"}.get(unit.text[-1:]) if unit else None


def _check_alike(traces: list[StoredTrace]) -> None:
    """Lines with no telling name could be the sweeps of one cell, or a voltage and a current."""
    rests = np.array([np.nanmedian(t.values[: max(10, len(t.values) // 50)]) for t in traces])
    size = np.abs(rests).max()
    if np.ptp(rests) > (_SAME_REST if 1 < size < 200 else 0.4 * size):
        likely = [n for n, rest in enumerate(rests) if _unit_of_rest(rest)] or [0]
        example = {
            "channel": str(likely[0]),
            "channel_unit": _unit_of_rest(rests[likely[0]]) or "mV",
        }
        raise UnsettledError(
            f"Its {len(traces)} sampled traces start at values from {rests.min():.3g} to "
            f"{rests.max():.3g}, so they do not look like sweeps of one voltage. Name the voltage, "
            f"as in {options(**example)}, or add a header such as sweep_1_mV, sweep_2_mV.",
            **example,
        )


def _unit_of_rest(rest: float) -> str | None:
    """The unit in which this number is a resting potential, if there is one."""
    return next((unit for unit, (low, high) in _RESTING.items() if low < rest < high), None)


def _unit_by_size(lines: list[StoredTrace], is_alone: bool, request: Request) -> Unit | None:
    """The unit of a voltage that names none: the given one, or else that of its resting value."""
    signal = signal_of(lines[0].name)
    if request.purpose == "current" or signal == "current":
        return None
    is_named = str(request.channel).casefold() == lines[0].channel.casefold().removeprefix("line ")
    if not (is_alone or is_named or signal):
        return None
    if request.channel_unit:
        return parse_unit(request.channel_unit)
    rest = float(np.median([np.nanquantile(line.values, 0.1) for line in lines]))
    if not (unit := _unit_of_rest(rest)):
        raise UnsettledError(
            f"This holds a sampled trace that rests near {rest:.3g}, in no stated unit. If it is a "
            f"voltage, give its unit, as in {option('channel_unit', 'mV')}.",
            channel_unit="mV",
        )
    warn(
        f"The trace names no unit. It rests near {rest:.3g}, so it was read as a voltage in "
        f"{unit}. If that is wrong, pass {option('channel_unit')}."
    )
    return parse_unit(unit)
