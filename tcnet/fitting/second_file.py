"""The injected current from a file of its own, laid on the samples of the voltage."""

import math
from dataclasses import dataclass

import neo
import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.files import PathLike
from tcnet.io.reading import read_currents
from tcnet.io.reading_options import SweepOptions
from tcnet.units import QuantityLike, to_si

# In seconds: the step at which voltage and current are compared, and the lag that is no fault.
_STEP, _SLACK = 5e-4, 1.1e-3
# Clampex holds its output for this share of a sweep before it plays a stimulus file.
_CLAMPEX_HOLDS = 1 / 64


@dataclass(frozen=True)
class CurrentFile:
    """A file of currents, how the recording is read, and when the current began if that is said."""

    path: PathLike
    reading: SweepOptions
    delay: QuantityLike | None
    # The option that gives the delay.
    delay_keyword: str


def with_current_from(
    file: CurrentFile, voltages: list[neo.AnalogSignal]
) -> list[tuple[neo.AnalogSignal, neo.AnalogSignal]]:
    """Each voltage with its current, on the same samples."""
    period = _period(voltages[0])
    currents = _one_for_each(file, voltages)
    if file.delay is None:
        delay = _evident_delay(file, voltages, currents)
    else:
        delay = to_si(file.delay, "ms", "The current's delay")
    pairs = []
    for voltage, current in zip(voltages, currents, strict=True):
        samples = _on_samples(current, len(voltage), period, delay)
        resampled = neo.AnalogSignal(
            samples, "pA", sampling_period=voltage.sampling_period, t_start=voltage.t_start
        )
        pairs.append((voltage, resampled))
    return pairs


def _one_for_each(file: CurrentFile, voltages: list[neo.AnalogSignal]) -> list[neo.AnalogSignal]:
    """The file's current for each voltage. Chosen sweeps get the currents of the same numbers."""
    currents = read_currents(file.path, file.reading, rate=1 / _period(voltages[0]))
    if len(currents) == 1:
        return currents * len(voltages)
    if file.reading.chooses_sweeps:
        by_number = {current.annotations["sweep"]: current for current in currents}
        numbers = [voltage.annotations["sweep"] for voltage in voltages]
        if len(currents) > len(voltages) and set(numbers) <= set(by_number):
            return [by_number[number] for number in numbers]
    if len(currents) != len(voltages):
        raise TcnetError(
            f"{file.path} holds {len(currents)} currents for {len(voltages)} sweep(s). Give one "
            "current that all sweeps repeat, or one for each."
        )
    return currents


def _period(signal: neo.AnalogSignal) -> float:
    return to_si(signal.sampling_period, "ms", "sampling_period")


def _on_samples(current: neo.AnalogSignal, count: int, period: float, delay: float) -> np.ndarray:
    """The mean current in each sampling interval, which keeps its charge at any rate."""
    charge = np.append(0, np.cumsum(current.magnitude[:, 0])) * _period(current)
    edges = delay + np.arange(len(charge)) * _period(current)
    return np.diff(np.interp(np.arange(count + 1) * period, edges, charge)) / period


def _evident_delay(
    file: CurrentFile, voltages: list[neo.AnalogSignal], currents: list[neo.AnalogSignal]
) -> float:
    """0 or Clampex's delay, if the voltage bears that out. Any other is for the user to give."""
    first = voltages[0]
    lag = _lag(first, currents[0])
    was_played = first.annotations.get("played_from_file", False)
    expected = math.floor(len(first) * _CLAMPEX_HOLDS) * _period(first) if was_played else 0.0
    if lag is not None and was_played and abs(lag - expected) <= _SLACK:
        warn(
            f"Clampex played {file.path} from {1e3 * expected:g} ms, after 1/64 of the sweep, so "
            "it was delayed by that."
        )
        return expected
    if lag is not None and abs(lag) > _SLACK:
        advice = option(file.delay_keyword, f"{1e3 * lag:g}ms")
        raise TcnetError(
            f"The voltage follows the current in {file.path} with a lag of about {1e3 * lag:g} ms. "
            f"If that is when the current began, pass {advice}."
        )
    for voltage, current in zip(voltages, currents, strict=True):
        recorded, injected = len(voltage) * _period(voltage), len(current) * _period(current)
        lengths_differ = abs(injected - recorded) > 2 * max(_period(voltage), _period(current))
        if lengths_differ or (was_played and lag is None):
            raise TcnetError(
                f"The current in {file.path} lasts {injected:g} s and the voltage {recorded:g} s, "
                "and it is not clear when it began. Check its sampling rate, and say when, as in "
                f"{option(file.delay_keyword, f'{1e3 * expected:g}ms')}."
            )
    return 0.0


def _lag(voltage: neo.AnalogSignal, current: neo.AnalogSignal) -> float | None:
    """How much later the voltage responds than the current changes, if that is plain to see."""
    from scipy.signal import correlate, correlation_lags

    v, i = (
        np.nan_to_num(_on_samples(each, int(len(each) * _period(each) / _STEP), _STEP, 0))
        for each in (voltage, current)
    )
    if min(len(v), len(i)) < 100:
        return None
    # The slope of the voltage changes when the current does. Spikes would drown that.
    bends, changes = np.diff(v, 2), np.diff(i)
    limit = np.quantile(np.abs(bends), 0.9)
    match = correlate(np.clip(bends, -limit, limit), changes, method="fft")
    lags = (correlation_lags(len(bends), len(changes)) + 0.5) * _STEP
    best = int(match.argmax())
    elsewhere = np.abs(match[np.abs(lags - lags[best]) > 10 * _STEP]).max(initial=0)
    if match[best] <= 1.5 * elsewhere:
        return None
    near = slice(max(best - 1, 0), best + 2)
    return round(float(np.average(lags[near], weights=np.maximum(match[near], 0))), 4)
