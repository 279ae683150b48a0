"""Files and Neo signals as checked sweeps of plain arrays, in SI units."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tcnet.errors import TcnetError
from tcnet.io import detect_spikes, read_sweeps
from tcnet.units import QuantityLike, as_array, parse_unit, to_si, to_si_array

# Faster sampling adds nothing to the fit, once the spikes have been timed.
_FINEST_PERIOD = 1e-4
_LONGEST_FLAT = 0.05


@dataclass(frozen=True)
class Sweep:
    """Voltage and current each `period`, and spike times from the sweep's start."""

    voltage: np.ndarray
    current: np.ndarray
    spikes: np.ndarray
    period: float
    # In Hz, before any samples were averaged.
    recorded_rate: float

    @property
    def duration(self) -> float:
        return len(self.voltage) * self.period

    def between(self, start: float, stop: float) -> "Sweep":
        """A part of the sweep, with time counted from the part's start."""
        part = slice(round(start / self.period), round(stop / self.period))
        voltage, spikes = self.voltage[part], self.spikes - part.start * self.period
        spikes = spikes[(spikes >= 0) & (spikes < len(voltage) * self.period)]
        return Sweep(voltage, self.current[part], spikes, self.period, self.recorded_rate)

    def near_spikes(self, before: float, after: float) -> np.ndarray:
        """Whether each sample lies in this window around a spike."""
        times = self.period * np.arange(len(self.voltage))
        opened = np.searchsorted(self.spikes, times + before, "right")
        return opened > np.searchsorted(self.spikes, times - after, "left")


def block_means(samples: np.ndarray, size: int) -> np.ndarray:
    """The mean of each whole block of `size` samples."""
    return samples[: len(samples) // size * size].reshape(-1, size).mean(axis=1)


def load(
    given: Any, role: str, spikes: Any, threshold: QuantityLike, channels: Mapping[str, Any]
) -> list[Sweep]:
    """The sweeps of the training or the test recording. `spikes` replaces detection."""
    if isinstance(given, str | os.PathLike):
        pairs, name = list(read_sweeps(given, **channels)), f"the {role} file {given}"
    else:
        pairs, name = _pairs(given, role), f"the {role} recording"
    trains = [spikes] if hasattr(spikes, "ndim") else spikes
    if trains is not None and (not isinstance(trains, list | tuple) or len(trains) != len(pairs)):
        raise TcnetError(f"Give one spike train for each of the {len(pairs)} {role} sweep(s).")
    sweeps = []
    for number, (voltage, current) in enumerate(pairs):
        place = f"sweep {number} of {name}" if len(pairs) > 1 else name
        sweeps.append(_sweep(voltage, current, trains and trains[number], threshold, place))
        check_rates(sweeps[0].recorded_rate, sweeps[-1].recorded_rate, "sweep 0", place)
    return sweeps


def check_rates(rate: float, other: float, name: str, other_name: str) -> None:
    if not math.isclose(rate, other, rel_tol=1e-6):
        raise TcnetError(
            f"The sampling rates differ: {name} is at {rate / 1e3:.8g} kHz and {other_name} at "
            f"{other / 1e3:.8g} kHz. Resample one of them to the other's rate."
        )


def _pairs(given: Any, role: str) -> list[Any]:
    if hasattr(given, "analogsignals") or _is_pair(given):
        given = [given]
    items = getattr(given, "segments", given)
    if isinstance(items, list | tuple) or hasattr(given, "segments"):
        pairs = [_in_segment(item) if hasattr(item, "analogsignals") else item for item in items]
        if pairs and all(map(_is_pair, pairs)):
            return pairs
    raise TcnetError(
        f"The {role} recording is a file, a pair (voltage, current) of neo.AnalogSignal, a "
        "neo.Segment, or a list or neo.Block of sweeps. For example: "
        "tcnet.fit((voltage, current), test=[(v1, i1), (v2, i2)])."
    )


def _is_pair(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and hasattr(item[0], "ndim")


def _in_segment(segment: Any) -> tuple[Any, Any]:
    signals = [*segment.analogsignals, *segment.irregularlysampledsignals]
    voltages, currents = (
        [s for s in signals if as_array(s.units, "unit")[1].dimensions == due.dimensions]
        for due in map(parse_unit, ("mV", "pA"))
    )
    if len(voltages) != 1 or len(currents) > 1:
        raise TcnetError(
            f"A segment holds {len(voltages)} voltage and {len(currents)} current signals. "
            "Choose the cell's, and give them as a pair (voltage, current)."
        )
    return voltages[0], currents[0] if currents else None


def _sweep(voltage: Any, current: Any, spikes: Any, threshold: QuantityLike, place: str) -> Sweep:
    if current is None:
        raise TcnetError(
            f"There is no current channel in {place}, and the fit needs the injected current. "
            "If it has a wrong label, name it: --current-channel 1 --current-unit pA. "
            "If it was not recorded, give (voltage, current) signals to tcnet.fit in Python."
        )
    v, period, start = _samples(voltage, "mV", f"The voltage of {place}")
    i, current_period, current_start = _samples(current, "pA", f"The current of {place}")
    check_rates(1 / period, 1 / current_period, f"the voltage of {place}", "its current")
    if len(v) != len(i) or abs(start - current_start) > period / 2:
        raise TcnetError(
            f"In {place}, the voltage has {len(v)} samples from {start:g} s and the current "
            f"{len(i)} from {current_start:g} s, which leaves a gap. Cut both to the same span."
        )
    _check_flat(v, i, period, place)
    found = detect_spikes(voltage, threshold) if spikes is None else spikes
    times = np.unique(to_si_array(found, "ms", f"The spikes of {place}")) - start
    if not ((times >= 0) & (times <= len(v) * period)).all():
        raise TcnetError(f"A spike time lies outside {place}. Give them on the signals' clock.")
    size = max(1, round(_FINEST_PERIOD / period))
    i = block_means(i, size)
    sweep = Sweep(v[::size][: len(i)], i, times, period * size, 1 / period)
    return sweep.between(0, sweep.duration)


def _samples(signal: Any, like: str, name: str) -> tuple[np.ndarray, float, float]:
    if not hasattr(signal, "sampling_period"):
        raise TcnetError(
            f"{name} must be a neo.AnalogSignal, sampled evenly with no gaps. If it has gaps, "
            "give each unbroken part as a sweep of its own."
        )
    if signal.shape[1] != 1:
        raise TcnetError(f"{name} has {signal.shape[1]} channels. Choose one: signal[:, 0].")
    samples = to_si_array(signal, like, name)[:, 0]
    period = to_si(signal.sampling_period, "ms", "sampling_period")
    if len(samples) * period < _LONGEST_FLAT:
        raise TcnetError(f"{name} lasts only {len(samples) * period:g} s. Leave it out.")
    if (missing := np.flatnonzero(~np.isfinite(samples))).size:
        raise TcnetError(
            f"{name} has a gap: {missing.size} sample(s) are NaN or infinite, the first at "
            f"{missing[0] * period:g} s. Give each unbroken part as a sweep of its own."
        )
    return samples, period, to_si(signal.t_start, "ms", "t_start")


def _check_flat(voltage: np.ndarray, current: np.ndarray, period: float, place: str) -> None:
    """Acquisition software fills a dropout with zeros, or with the last value."""
    edges = np.concatenate([[0], np.flatnonzero(np.diff(voltage)) + 1, [len(voltage)]])
    for run in np.flatnonzero(np.diff(edges) * period > _LONGEST_FLAT):
        first, last = edges[run : run + 2]
        # A simulated cell at rest is flat too, but not at 0 mV, nor under a changing current.
        if voltage[first] == 0 or np.std(current[first : last - 2]) > 5e-12:
            raise TcnetError(
                f"There is a gap in {place}: the voltage stays at exactly "
                f"{voltage[first] * 1e3:g} mV from {first * period:g} s to {last * period:g} s. "
                "Give each unbroken part as a sweep of its own."
            )
