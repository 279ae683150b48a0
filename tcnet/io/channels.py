"""Which channels of a sweep hold the cell's voltage and its current."""

from collections.abc import Sequence

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import MAX_SWEEP_SAMPLES, check_limit, options
from tcnet.io.choices import OpenChoiceError, UnsettledError
from tcnet.io.file_format import Channel
from tcnet.units import check_dimensions, parse_unit


def choose_voltage(
    channels: Sequence[Channel], asked: int | str | None, unit: str | None
) -> Channel:
    recorded = [one for one in channels if not one.is_command]
    commands = [one for one in channels if one.is_command]
    is_clamped = measuring(commands, "mV") and not measuring(commands, "pA")
    if is_clamped and asked is None and not unit and not measuring(recorded, "mV"):
        raise TcnetError(
            "It records a current under a voltage command, so it is a voltage-clamp recording and "
            "has no spikes to detect. Give a current-clamp recording."
        )
    return _choose(recorded, asked, unit, "mV", "voltage")


def choose_current(
    channels: Sequence[Channel], asked: int | str | None, unit: str | None
) -> Channel:
    return _choose(channels, asked, unit, "pA", "current")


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


def measuring(channels: Sequence[Channel], like: str) -> list[Channel]:
    due = parse_unit(like).dimensions
    return [one for one in channels if one.unit and one.unit.dimensions == due]


def load_samples(channel: Channel, unit: str) -> np.ndarray:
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
    return [
        f"{number}: {one.name!r} in {one.unit.text if one.unit else 'no unit'}"
        + " (a command)" * one.is_command
        for number, one in enumerate(channels)
    ]


def _choose(
    channels: Sequence[Channel], asked: int | str | None, unit: str | None, like: str, what: str
) -> Channel:
    keyword, unit_keyword = (
        ("channel", "channel_unit") if what == "voltage" else ("current_channel", "current_unit")
    )
    listing = "; ".join(described(channels[:32]))
    if asked is not None:
        found = [one for one in channels if one.name.casefold() == str(asked).casefold()]
        if str(asked).isdecimal():
            found = list(channels[int(asked) : int(asked) + 1])
        if len(found) != 1:
            raise TcnetError(f"No single channel is called {asked!r}. The channels are {listing}.")
    else:
        found = list(channels) if unit and len(channels) == 1 else measuring(channels, like)
        # Amplifiers record the cell in mV; a channel in V beside it is a stimulus or trigger.
        usual = [one for one in found if what == "voltage" and one.unit and one.unit.text == like]
        found = usual or [one for one in found if not one.is_command] or found
    if len(found) > 1:
        raise OpenChoiceError(
            f"Several channels hold a {what} ({listing}). Choose with {option(keyword)}.",
            keyword,
            [str(n) for n, one in enumerate(channels) if any(one is each for each in found)],
            is_cell=what == "voltage",
        )
    if found and unit:
        check_dimensions(parse_unit(unit), parse_unit(like), option(unit_keyword))
        return found[0]._replace(unit=parse_unit(unit))
    if not measuring(found, like):
        subject = "No channel is" if asked is None else f"Channel {asked} is not"
        example = {keyword: asked or 0, unit_keyword: like}
        message = f"{subject} labelled as a {what} ({listing or 'there are no signals'})."
        if not channels:
            raise TcnetError(f"{message} Check the file.")
        raise UnsettledError(
            f"{message} If a label is wrong, name the channel and its true unit: "
            f"{options(**example)}.",
            **{key: str(value) for key, value in example.items()},
        )
    return found[0]
