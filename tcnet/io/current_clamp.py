"""Current-clamp sweeps: which channels hold the voltage and the current, and the spikes."""

from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError, option
from tcnet.io.checks import MAX_SWEEP_SAMPLES, check_limit, options, warn
from tcnet.io.detection import crossings
from tcnet.io.file_format import Channel, Request, Spikes
from tcnet.units import check_dimensions, parse_unit, positive_si, to_si


class RecordedSweep(NamedTuple):
    """One sweep, starting at time 0: the voltage in mV, and the current in pA if recorded."""

    voltage: neo.AnalogSignal
    current: neo.AnalogSignal | None


def load_sweep(
    channels: list[Channel],
    channel: int | str | None,
    channel_unit: str | None,
    current_channel: int | str | None,
    current_unit: str | None,
) -> RecordedSweep:
    """One sweep's voltage and current, chosen as `read_sweeps` describes."""
    voltage = _choose_voltage(channels, channel, channel_unit)
    rest = [one for one in channels if one.load is not voltage.load]
    current = None
    if current_channel is not None or current_unit or _measuring(rest, "pA"):
        among = rest if current_channel is None else channels
        chosen = _choose(among, current_channel, current_unit, "pA", "current")
        current = _load_signal(chosen, "pA")
    return RecordedSweep(_load_signal(voltage, "mV"), current)


def spikes_in_sweeps(sweeps: list[list[Channel]], request: Request) -> Spikes:
    if not sweeps:
        raise TcnetError("It holds neither spike times nor voltage sweeps. Check the file.")
    level = 1e3 * to_si(request.threshold, "mV", "threshold")
    hysteresis = 1e3 * positive_si(request.hysteresis, "mV", "hysteresis", or_zero=True)
    # A threshold 10 mV lower should rearm where the present one does, if that leaves room.
    narrower = max(hysteresis - 10, min(hysteresis, 10))
    trains, windows, recrossed, low_peaks = [], [], 0, 0
    for channels in sweeps:
        channel = _choose_voltage(channels, request.channel, request.channel_unit)
        trace, step = _load_signal(channel, "mV").magnitude[:, 0], 1e3 / channel.rate
        trains.append(crossings(trace, level, hysteresis) * step)
        windows.append((0.0, len(trace) * step))
        recrossed += len(crossings(trace, level, 0)) - len(trains[-1])
        low_peaks += len(crossings(trace, level - 10, narrower)) - len(trains[-1])
    if recrossed:
        warn(
            f"{recrossed} crossing(s) of {level:g} mV came before the voltage had fallen to "
            f"{level - hysteresis:g} mV, and were counted with the spike before."
        )
    if low_peaks > 0:
        lower = options(threshold=f"{level - 10:g}mV", hysteresis=f"{narrower:g}mV")
        warn(
            f"{low_peaks} peak(s) came within 10 mV of the threshold of {level:g} mV and were "
            f"not counted. If they are spikes, pass {lower}."
        )
    layout = f"sweeps of channel {channel.name!r}, spikes at {level:g} mV"
    return Spikes(trains, parse_unit("ms"), layout, windows, obeyed=["channel"])


def _choose_voltage(channels: list[Channel], asked: int | str | None, unit: str | None) -> Channel:
    return _choose(channels, asked, unit, "mV", "voltage")


def _load_signal(channel: Channel, unit: str) -> neo.AnalogSignal:
    assert channel.unit
    check_limit(channel.samples, MAX_SWEEP_SAMPLES, "samples in a sweep")
    values = np.asarray(channel.load(), float) * (channel.unit.scale / parse_unit(unit).scale)
    if unit == "mV" and values.size and not -200 < np.nanmedian(values) < 100:
        warn(
            f"Channel {channel.name!r} lies far outside the range of a membrane potential, so its "
            "gain or unit is wrong. Check that the threshold still suits it."
        )
    return neo.AnalogSignal(values, unit, sampling_rate=channel.rate * pq.Hz, name=channel.name)


def _measuring(channels: list[Channel], like: str) -> list[Channel]:
    due = parse_unit(like).dimensions
    return [one for one in channels if one.unit and one.unit.dimensions == due]


def _choose(
    channels: list[Channel], asked: int | str | None, unit: str | None, like: str, what: str
) -> Channel:
    keyword, unit_keyword = (
        ("channel", "channel_unit") if what == "voltage" else ("current_channel", "current_unit")
    )
    listing = "; ".join(
        f"{number}: {one.name!r} in {one.unit.text if one.unit else 'no unit'}"
        for number, one in enumerate(channels[:32])
    )
    if asked is not None:
        found = [one for one in channels if one.name.casefold() == str(asked).casefold()]
        if str(asked).isdecimal():
            found = channels[int(asked) : int(asked) + 1]
        if len(found) != 1:
            raise TcnetError(f"No single channel is called {asked!r}. The channels are {listing}.")
    else:
        found = channels if unit and len(channels) == 1 else _measuring(channels, like)
        # Amplifiers record the cell in mV; a channel in V beside it is a stimulus or trigger.
        usual = [one for one in found if what == "voltage" and one.unit and one.unit.text == like]
        found = usual or found
    if len(found) > 1:
        raise TcnetError(
            f"Several channels hold a {what} ({listing}). Choose with {option(keyword)}."
        )
    if found and unit:
        check_dimensions(parse_unit(unit), parse_unit(like), option(unit_keyword))
        return found[0]._replace(unit=parse_unit(unit))
    if not _measuring(found, like):
        subject = "No channel is" if asked is None else f"Channel {asked} is not"
        raise TcnetError(
            f"{subject} labelled as a {what} ({listing or 'there are no signals'}). If a label "
            "is wrong, name the channel and its true unit: "
            f"{options(**{keyword: asked or 0, unit_keyword: like})}."
        )
    return found[0]
