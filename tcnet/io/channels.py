"""Which channels of a sweep hold the cell's voltage and its current."""

from collections.abc import Sequence
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import MAX_SWEEP_SAMPLES, check_limit, options
from tcnet.io.choices import OpenChoiceError, UnsettledError
from tcnet.io.file_format import Channel
from tcnet.units import check_dimensions, parse_unit


class _Signal(NamedTuple):
    """What a channel may hold: its name, its usual unit, and the options that choose it."""

    name: str
    unit: str
    keyword: str
    unit_keyword: str


_VOLTAGE = _Signal("voltage", "mV", "channel", "channel_unit")
_CURRENT = _Signal("current", "pA", "current_channel", "current_unit")


def choose_voltage(
    channels: Sequence[Channel], asked: int | str | None, unit: str | None
) -> Channel:
    """The recorded channel that was asked for, or else the one in a unit of voltage."""
    recorded = [one for one in channels if not one.is_command]
    commands = [one for one in channels if one.is_command]
    is_clamped = measuring(commands, "mV") and not measuring(commands, "pA")
    if is_clamped and asked is None and not unit and not measuring(recorded, "mV"):
        raise TcnetError(
            "It records a current under a voltage command, so it is a voltage-clamp recording and "
            "has no spikes to detect. Give a current-clamp recording."
        )
    return _choose(recorded, asked, unit, _VOLTAGE)


def choose_current(
    channels: Sequence[Channel], asked: int | str | None, unit: str | None
) -> Channel:
    """The channel that was asked for, or else the one in a unit of current."""
    return _choose(channels, asked, unit, _CURRENT)


def currents_beside(voltage: Channel, channels: Sequence[Channel]) -> list[Channel]:
    """The channels that may hold this cell's current: recorded ones, or else commands."""
    found = measuring(others_than(voltage, channels), "pA")
    return [one for one in found if not one.is_command] or found


def others_than(voltage: Channel, channels: Sequence[Channel]) -> list[Channel]:
    """The other channels of the same electrode."""
    electrode = voltage.labels.get("electrode")
    return [
        one
        for one in channels
        if one.load is not voltage.load and one.labels.get("electrode", electrode) == electrode
    ]


def measuring(channels: Sequence[Channel], unit: str) -> list[Channel]:
    """The channels whose unit has the dimensions of this one."""
    due = parse_unit(unit).dimensions
    return [one for one in channels if one.unit and one.unit.dimensions == due]


def load_samples(channel: Channel, unit: str) -> np.ndarray:
    """A channel's values in this unit, without any padding at their end."""
    assert channel.unit
    check_limit(channel.samples, MAX_SWEEP_SAMPLES, "samples in a sweep")
    values = np.asarray(channel.load(), float) * (channel.unit.scale / parse_unit(unit).scale)
    # A sweep that was stopped early, or is shorter than the others, is padded with NaN.
    values = values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]
    if unit == "mV" and values.size and not -200 < np.nanmedian(values) < 100:
        warn(
            f"Channel {channel.name!r} lies far outside the range of a membrane potential, so its "
            "gain or unit is wrong. Check the spikes that were found in it."
        )
    return values


def load_signal(channel: Channel, unit: str) -> neo.AnalogSignal:
    return neo.AnalogSignal(
        load_samples(channel, unit),
        unit,
        sampling_rate=channel.rate * pq.Hz,
        name=channel.name,
        is_command=channel.is_command,
    )


def described(channels: Sequence[Channel]) -> list[str]:
    """Each channel's number, name and unit, for a user to choose by."""
    lines = []
    for number, one in enumerate(channels):
        line = f"{number}: {one.name!r} in {one.unit.text if one.unit else 'no unit'}"
        lines.append(f"{line} (a command)" if one.is_command else line)
    return lines


def _choose(
    channels: Sequence[Channel], asked: int | str | None, unit: str | None, signal: _Signal
) -> Channel:
    """The one channel that holds this signal. `unit` replaces the unit that the file gives it."""
    listing = "; ".join(described(channels[:32]))
    if asked is None:
        found = _likely(channels, unit, signal)
    else:
        found = _called(channels, str(asked))
        if len(found) != 1:
            raise TcnetError(f"No single channel is called {asked!r}. The channels are {listing}.")
    if len(found) > 1:
        raise OpenChoiceError(
            f"Several channels hold a {signal.name} ({listing}). "
            f"Choose with {option(signal.keyword)}.",
            signal.keyword,
            [str(n) for n, one in enumerate(channels) if any(one is each for each in found)],
            is_cell=signal is _VOLTAGE,
        )
    if found and unit:
        check_dimensions(parse_unit(unit), parse_unit(signal.unit), option(signal.unit_keyword))
        return found[0]._replace(unit=parse_unit(unit))
    if measuring(found, signal.unit):
        return found[0]
    subject = "No channel is" if asked is None else f"Channel {asked} is not"
    message = f"{subject} labelled as a {signal.name} ({listing or 'there are no signals'})."
    if not channels:
        raise TcnetError(f"{message} Check the file.")
    example = {signal.keyword: asked or 0, signal.unit_keyword: signal.unit}
    raise UnsettledError(
        f"{message} If a label is wrong, name the channel and its true unit: {options(**example)}.",
        **{key: str(value) for key, value in example.items()},
    )


def _called(channels: Sequence[Channel], name: str) -> list[Channel]:
    """The channels with this name or number."""
    if name.isdecimal():
        return list(channels[int(name) : int(name) + 1])
    return [one for one in channels if one.name.casefold() == name.casefold()]


def _likely(channels: Sequence[Channel], unit: str | None, signal: _Signal) -> list[Channel]:
    """The channels that are most likely to hold this signal, where none was asked for."""
    found = list(channels) if unit and len(channels) == 1 else measuring(channels, signal.unit)
    # Amplifiers record the cell in mV; a channel in V beside it is a stimulus or trigger.
    in_mv = [one for one in found if one.unit and one.unit.text == "mV"]
    if signal is _VOLTAGE and in_mv:
        return in_mv
    return [one for one in found if not one.is_command] or found
