"""The injected current from a file of its own, laid on the samples of the voltage."""

import math

import neo
import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.files import PathLike
from tcnet.io.reading import read_currents
from tcnet.units import QuantityLike, to_si

# In seconds: the step at which voltage and current are compared, and the lag that is no fault.
_STEP, _SLACK = 5e-4, 1.1e-3
# Clampex holds its output for this share of a sweep before it plays a stimulus file.
_CLAMPEX_HOLDS = 1 / 64


def with_current_from(
    path: PathLike,
    voltages: list[neo.AnalogSignal],
    delay: QuantityLike | None,
    keyword: str,
    channel: int | str | None,
    unit: str | None,
    time_unit: QuantityLike | None,
    are_chosen: bool,
) -> list[tuple[neo.AnalogSignal, neo.AnalogSignal]]:
    """Each voltage with its current. `keyword` is the option that named the file.

    If the voltages `are_chosen` from more sweeps, the currents of the same numbers are taken.
    """
    period = _period(voltages[0])
    currents = read_currents(path, channel, unit, 1 / period, time_unit)
    if len(currents) == 1:
        currents *= len(voltages)
    elif are_chosen:
        by_number = {current.annotations["sweep"]: current for current in currents}
        numbers = [voltage.annotations["sweep"] for voltage in voltages]
        if len(currents) > len(voltages) and set(numbers) <= set(by_number):
            currents = [by_number[number] for number in numbers]
    if len(currents) != len(voltages):
        raise TcnetError(
            f"{path} holds {len(currents)} currents for {len(voltages)} sweep(s). Give one current "
            "that all sweeps repeat, or one for each."
        )
    if delay is None:
        seconds = _delay(path, voltages, currents, f"{keyword}_delay")
    else:
        seconds = to_si(delay, "ms", "The current's delay")
    return [
        (
            voltage,
            neo.AnalogSignal(
                _on_samples(current, len(voltage), period, seconds),
                "pA",
                sampling_period=voltage.sampling_period,
                t_start=voltage.t_start,
            ),
        )
        for voltage, current in zip(voltages, currents, strict=True)
    ]


def _period(signal: neo.AnalogSignal) -> float:
    return to_si(signal.sampling_period, "ms", "sampling_period")


def _on_samples(current: neo.AnalogSignal, count: int, period: float, delay: float) -> np.ndarray:
    """The mean current in each sampling interval, which keeps its charge at any rate."""
    charge = np.append(0, np.cumsum(current.magnitude[:, 0])) * _period(current)
    edges = delay + np.arange(len(charge)) * _period(current)
    return np.diff(np.interp(np.arange(count + 1) * period, edges, charge)) / period


def _delay(
    path: PathLike, voltages: list[neo.AnalogSignal], currents: list[neo.AnalogSignal], keyword: str
) -> float:
    """0 or Clampex's delay, if the voltage bears that out. Any other is for the user to give."""
    voltage, current = voltages[0], currents[0]
    duration, lag = len(voltage) * _period(voltage), _lag(voltage, current)
    held = math.floor(len(voltage) * _CLAMPEX_HOLDS) * _period(voltage)
    was_played = "stimulus file" in voltage.annotations.get("why_no_current", "")
    if lag is not None and was_played and abs(lag - held) <= _SLACK:
        warn(
            f"Clampex played {path} from {1e3 * held:g} ms, after 1/64 of the sweep, so it was "
            "delayed by that."
        )
        return held
    if lag is not None and abs(lag) > _SLACK:
        raise TcnetError(
            f"The voltage follows the current in {path} with a lag of about {1e3 * lag:g} ms. If "
            f"that is when the current began, pass {option(keyword, f'{1e3 * lag:g}ms')}."
        )
    for voltage, current in zip(voltages, currents, strict=True):
        duration, own = len(voltage) * _period(voltage), len(current) * _period(current)
        if abs(own - duration) > 2 * max(_period(voltage), _period(current)) or (
            was_played and lag is None
        ):
            raise TcnetError(
                f"The current in {path} lasts {own:g} s and the voltage {duration:g} s, and it is "
                f"not clear when it began. Check its sampling rate, and say when, as in "
                f"{option(keyword, f'{1e3 * held * was_played:g}ms')}."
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
