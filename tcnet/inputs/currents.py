"""Waveforms: currents that do not depend on the cell, or rates that vary in time."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tcnet.errors import TcnetError, whole_number
from tcnet.inputs.draws import Draw
from tcnet.inputs.stimulus import Stimulus
from tcnet.units import QuantityLike, Unit, as_array

# Times and values, in SI units, joined by straight lines. A time that stands twice is a jump.
# The waveform is 0 before the first knot, and keeps the last value after the last.
Knots = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False, repr=False)
class Waveform(Stimulus):
    """A function of time."""

    @property
    def _unit(self) -> Unit:
        raise NotImplementedError

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        raise NotImplementedError

    def _distinct(self, draw: Draw) -> Draw:
        if self._is_random:
            return super()._distinct(draw)
        if self._is_shifted(draw):
            return replace(draw, cell=0)
        return Draw(draw.duration, lead_in=draw.lead_in)

    def _laid_out(self, draw: Draw) -> Knots:
        """One copy of the waveform, on the clock of the simulation."""
        times, values = self._knots(draw.duration, self._generator(draw))
        if not self._is_shifted(draw):
            return times + draw.lead_in, values
        times, values = _between((times, values), 0, draw.duration)
        onset, repeats = draw.shifted_repeats()
        repeated = np.maximum.accumulate((repeats[:, None] + times).ravel())
        return _between((repeated, np.tile(values, len(repeats))), onset, draw.end)


def _between(knots: Knots, start: float, stop: float) -> Knots:
    """The part of a waveform from `start` to `stop`."""
    times, values = np.r_[knots[0][0], knots[0]], np.r_[0, knots[1]]
    inside = (times > start) & (times <= stop)
    first, last = sampled((times, values), np.array([start, stop]))
    return np.r_[start, times[inside], stop], np.r_[first, values[inside], last]


def _ended(times: Any, values: Any, stop: float | None) -> Knots:
    """Knots that fall to 0 at `stop`."""
    if stop is not None:
        times, values = [*times, stop, stop], [*values, values[-1], 0]
    return np.array(times, float), np.array(values, float)


@dataclass(frozen=True, eq=False, repr=False)
class Step(Waveform):
    """A constant `amplitude` from `start`, until `stop` or the end of the run."""

    amplitude: QuantityLike
    start: QuantityLike = "0 ms"
    stop: QuantityLike = None

    def __post_init__(self) -> None:
        self._quantity("amplitude")
        self._interval()

    @property
    def _unit(self) -> Unit:
        return self.amplitude.unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        return _ended([self.start.si], [self.amplitude.si], self.stop and self.stop.si)


@dataclass(frozen=True, eq=False, repr=False)
class Pulses(Waveform):
    """Pulses of one `width`: a single one, or one each `period`, up to `count` of them."""

    amplitude: QuantityLike
    width: QuantityLike
    period: QuantityLike = None
    start: QuantityLike = "0 ms"
    count: int | None = None

    def __post_init__(self) -> None:
        self._quantity("amplitude")
        self._quantity("width", "ms", "positive")
        self._quantity("period", "ms", "positive")
        self._quantity("start", "ms", "nonnegative")
        if self.count is not None and whole_number(self.count, "count", 1) > 1 and not self.period:
            raise TcnetError("Several pulses need a period.")
        if self.period and self.period.si < self.width.si:
            raise TcnetError(f"Pulses of {self.width} overlap at a period of {self.period}.")

    @property
    def _unit(self) -> Unit:
        return self.amplitude.unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        period = self.period.si if self.period else 2 * duration
        onsets = np.arange(self.start.si, max(duration, self.start.si + period), period)
        times = onsets[: self.count if self.period else 1, None] + np.outer(
            self.width.si, [0, 0, 1, 1]
        )
        values = np.tile([0, self.amplitude.si, self.amplitude.si, 0], len(times))
        return np.maximum.accumulate(times.ravel()), values


@dataclass(frozen=True, eq=False, repr=False)
class Ramp(Waveform):
    """A straight line from `first` at `start` to `last` at `stop`, or at the end of the run."""

    first: QuantityLike
    last: QuantityLike
    start: QuantityLike = "0 ms"
    stop: QuantityLike = None

    def __post_init__(self) -> None:
        self._quantity("first")
        self._quantity("last", self.first.unit.text)
        self._interval()

    @property
    def _unit(self) -> Unit:
        return self.first.unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        end = self.stop.si if self.stop else max(duration, self.start.si)
        return _ended([self.start.si, end], [self.first.si, self.last.si], end)


@dataclass(frozen=True, eq=False, repr=False)
class FilteredNoise(Waveform):
    """Gaussian noise of standard deviation `sigma` about `mean`, stationary from its start.

    It is white noise through an exponential filter of time constant `tau` (an
    Ornstein-Uhlenbeck process), or with `filter="alpha"` through t·exp(−t/tau). The waveform
    is sampled 50 times per `tau`, so it does not change with the integration step.
    """

    mean: QuantityLike
    sigma: QuantityLike
    tau: QuantityLike = "3 ms"
    start: QuantityLike = "0 ms"
    stop: QuantityLike = None
    filter: str = "exponential"

    _is_random = True
    _SAMPLES_PER_TAU = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("mean")
        self._quantity("sigma", self.mean.unit.text, "nonnegative")
        self._quantity("tau", "ms", "positive")
        self._interval()
        if self.filter not in ("exponential", "alpha"):
            raise TcnetError(f"The filter is 'exponential' or 'alpha'; got {self.filter!r}.")

    @property
    def _unit(self) -> Unit:
        return self.mean.unit

    def _laid_out(self, draw: Draw) -> Knots:
        if self.frozen or self.start.si or not draw.lead_in:
            return super()._laid_out(draw)
        # Noise that differs between trials runs through the lead-in, and drives them apart.
        longer = replace(self, stop=self.stop and f"{self.stop.si + draw.lead_in!r} s")
        return longer._knots(draw.end, self._generator(draw))

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        from scipy.signal import lfilter

        spacing = self.tau.si / self._SAMPLES_PER_TAU
        end = min(self.stop.si, duration + spacing) if self.stop else duration + spacing
        count = max(1, math.ceil((end - self.start.si) / spacing))
        settling = 20 * self._SAMPLES_PER_TAU
        decay = math.exp(-1 / self._SAMPLES_PER_TAU)
        if self.filter == "alpha":
            poles, variance = [1, -2 * decay, decay**2], (1 + decay**2) / (1 - decay**2) ** 3
        else:
            poles, variance = [1, -decay], 1 / (1 - decay**2)
        noise = lfilter([variance**-0.5], poles, generator.standard_normal(settling + count))
        times = self.start.si + spacing * np.arange(count)
        values = self.mean.si + self.sigma.si * noise[settling:]
        return _ended(times, values, self.stop and max(self.stop.si, times[-1]))


@dataclass(frozen=True, eq=False, repr=False)
class RecordedCurrent(Waveform):
    """Samples, each held for one `sampling_period`, from the start of the run.

    `samples` is a one-channel `neo.AnalogSignal` or a `brian2.TimedArray`, which know their
    period, or an array with a unit. `gain` scales them.
    """

    samples: Any
    sampling_period: QuantityLike = None
    gain: QuantityLike = 1
    unit: Unit | None = field(default=None, kw_only=True)

    _is_given = True

    def __post_init__(self) -> None:
        given = self.samples
        if hasattr(given, "sampling_period"):
            self._set("sampling_period", given.sampling_period)
        elif type(given).__name__ == "TimedArray":
            from tcnet.model.brian import quantity

            self._set("sampling_period", f"{given.dt} s")
            given = quantity(given.values, tuple(given.dim._dims))
        if self.sampling_period is None:
            raise TcnetError("An array of samples needs its sampling_period, such as 0.1*ms.")
        self._quantity("sampling_period", "ms", "positive")
        self._quantity("gain", "")
        samples, unit = as_array(given, "The samples")
        if samples.ndim == 0 or samples.size == 0 or samples.size != len(samples):
            raise TcnetError(f"Give one channel of samples; got an array of shape {samples.shape}.")
        if not np.isfinite(samples).all():
            raise TcnetError("The samples hold NaN or infinity. Fill or cut out those gaps.")
        self._set("samples", samples.ravel())
        self._set("unit", self.unit or unit)

    @property
    def _unit(self) -> Unit:
        assert self.unit is not None
        return self.unit

    def _describe(self) -> dict[str, Any]:
        return super()._describe() | {"unit": self._unit.text}

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        samples = self.gain.si * self.samples[: math.ceil(duration / self.sampling_period.si) + 1]
        edges = self.sampling_period.si * np.arange(len(samples) + 1)
        return np.repeat(edges, 2)[1:], np.append(np.repeat(samples, 2), 0)


def sampled(knots: Knots, times: np.ndarray) -> np.ndarray:
    """A waveform's values at the given times."""
    return np.interp(times, *knots, left=0)
