"""Waveforms: currents that do not depend on the cell, or rates that vary in time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tcnet.errors import TcnetError, warn, whole_number
from tcnet.inputs.stimulus import IF_SET, Stimulus, si
from tcnet.units import QuantityLike, Unit, as_array, as_value, check_dimensions, parse_unit

if TYPE_CHECKING:
    import brian2

# Times and values, in SI units, joined by straight lines. A time that stands twice is a jump.
# The waveform is 0 before the first knot, and keeps the last value after the last.
Knots = tuple[np.ndarray, np.ndarray]
_SAMPLES_PER_TAU = 50


@dataclass(frozen=True, eq=False, repr=False)
class Waveform(Stimulus):
    """A function of time."""

    @property
    def _unit(self) -> Unit:
        raise NotImplementedError

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        raise NotImplementedError


def _ended(
    times: Iterable[float], values: Sequence[float] | np.ndarray, stop: float | None
) -> Knots:
    """Knots that fall to 0 at `stop`."""
    if stop is not None:
        times, values = [*times, stop, stop], [*values, values[-1], 0]
    return np.array(times, float), np.array(values, float)


@dataclass(frozen=True, eq=False, repr=False)
class Step(Waveform):
    """A constant current that is switched on, and perhaps off again.

    Parameters
    ----------
    amplitude : quantity
        The current, in a unit that fits the cell's input, such as nA or µA/cm².
    start : quantity
        The time at which it begins.
    stop : quantity, optional
        The time at which it ends. By default it lasts to the end of the run.
    frozen, seed
        All stimuli take these. They have no effect here, since nothing is drawn at random.
    onto : str, optional
        The parameter or variable that it acts on, in place of the cell's input current.

    Examples
    --------
    >>> import tcnet
    >>> step = tcnet.Step("0.3 nA", start="50 ms", stop="100 ms")
    >>> run = tcnet.simulate("lif", step, duration="200 ms")
    >>> run.spiketrains[0].magnitude.round().tolist()
    [72.0, 94.0]
    """

    amplitude: QuantityLike
    start: QuantityLike = "0 ms"
    stop: QuantityLike | None = None

    def __post_init__(self) -> None:
        self._quantity("amplitude")
        self._check_start_and_stop()

    @property
    def _unit(self) -> Unit:
        return as_value(self.amplitude, "").unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        return _ended([si(self.start)], [si(self.amplitude)], si(self.stop) if self.stop else None)


@dataclass(frozen=True, eq=False, repr=False)
class Pulses(Waveform):
    """Rectangular pulses of current: a single one, or one in each period.

    Parameters
    ----------
    amplitude : quantity
        The current during a pulse, in a unit that fits the cell's input, such as nA or µA/cm².
    width : quantity
        How long each pulse lasts.
    period : quantity, optional
        The time from the start of one pulse to the start of the next. By default there is only one
        pulse.
    start : quantity
        The time at which the first pulse begins.
    count : int, optional
        The number of pulses. By default they go on to the end of the run.
    frozen, seed
        All stimuli take these. They have no effect here, since nothing is drawn at random.
    onto : str, optional
        The parameter or variable that it acts on, in place of the cell's input current.

    Examples
    --------
    >>> import tcnet
    >>> pulses = tcnet.Pulses("1.1 nA", width="5 ms", period="200 ms", count=3)
    >>> tcnet.simulate("lif", pulses).spiketrains[0].magnitude.round().tolist()
    [4.0, 204.0, 404.0]
    """

    amplitude: QuantityLike
    width: QuantityLike
    period: QuantityLike | None = None
    start: QuantityLike = "0 ms"
    count: int | None = None

    def __post_init__(self) -> None:
        self._quantity("amplitude")
        self._quantity("width", "ms", "positive")
        self._quantity("period", "ms", "positive")
        self._quantity("start", "ms", "nonnegative")
        if self.count is not None and whole_number(self.count, "count", 1) > 1 and not self.period:
            raise TcnetError("Several pulses need a period.")
        if self.period and si(self.period) < si(self.width):
            raise TcnetError(f"Pulses of {self.width} overlap at a period of {self.period}.")

    @property
    def _unit(self) -> Unit:
        return as_value(self.amplitude, "").unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        period = si(self.period) if self.period else 2 * duration
        onsets = np.arange(si(self.start), max(duration, si(self.start) + period), period)
        count = self.count if self.period else 1
        times = onsets[:count, None] + si(self.width) * np.array([0, 0, 1, 1])
        values = np.tile([0, si(self.amplitude), si(self.amplitude), 0], len(times))
        return np.maximum.accumulate(times.ravel()), values


@dataclass(frozen=True, eq=False, repr=False)
class Ramp(Waveform):
    """A current that changes along a straight line. Before and after the ramp it is 0.

    Parameters
    ----------
    first, last : quantity
        The current at the start and at the stop, in a unit that fits the cell's input.
    start : quantity
        The time at which the ramp begins.
    stop : quantity, optional
        The time at which it ends. By default that is the end of the run.
    frozen, seed
        All stimuli take these. They have no effect here, since nothing is drawn at random.
    onto : str, optional
        The parameter or variable that it acts on, in place of the cell's input current.

    Examples
    --------
    >>> import tcnet
    >>> run = tcnet.simulate("lif", tcnet.Ramp("0 nA", "0.4 nA"), duration="1 s")
    >>> round(run.spiketrains[0][0].item())  # the first spike, in ms
    520
    """

    first: QuantityLike
    last: QuantityLike
    start: QuantityLike = "0 ms"
    stop: QuantityLike | None = None

    def __post_init__(self) -> None:
        self._quantity("first")
        self._quantity("last", self._unit.text)
        self._check_start_and_stop()

    @property
    def _unit(self) -> Unit:
        return as_value(self.first, "").unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        end = si(self.stop) if self.stop else max(duration, si(self.start))
        return _ended([si(self.start), end], [si(self.first), si(self.last)], end)


@dataclass(frozen=True, eq=False, repr=False)
class FilteredNoise(Waveform):
    """A fluctuating Gaussian current. By default it is the same on every trial.

    It is white noise passed through a filter, and has its full standard deviation from the start.
    It is sampled 50 times in each ``tau``, so it does not change with the integration step.

    Parameters
    ----------
    mean, sigma : quantity
        The mean and the standard deviation, in a unit that fits the cell's input, such as pA or
        µA/cm².
    tau : quantity
        The time constant of the filter.
    start : quantity
        The time at which it begins.
    stop : quantity, optional
        The time at which it ends. By default it lasts to the end of the run.
    filter : {"exponential", "alpha"}
        The filter ``exp(-t/tau)``, which gives an Ornstein-Uhlenbeck process, or the smoother
        ``t*exp(-t/tau)``.
    frozen : bool
        Whether every trial gets the same waveform. If not, each trial draws its own.
    seed : int, optional
        A seed of its own. By default it is drawn from the run's ``input_seed``.
    onto : str, optional
        The parameter or variable that it acts on, in place of the cell's input current.
    shared : bool
        Whether all cells of a population get the same waveform. By default each has its own.

    Examples
    --------
    A cell with no noise of its own answers a frozen current alike on every trial. A current that is
    not frozen makes the trials differ.

    >>> import tcnet
    >>> signal = tcnet.FilteredNoise("200 pA", "100 pA")
    >>> noise = tcnet.FilteredNoise("0 pA", "50 pA", frozen=False)
    >>> first, second = tcnet.simulate("lif", signal, trials=2).spiketrains
    >>> first.tolist() == second.tolist()
    True
    >>> first, second = tcnet.simulate("lif", signal + noise, trials=2).spiketrains
    >>> first.tolist() == second.tolist()
    False
    """

    mean: QuantityLike
    sigma: QuantityLike
    tau: QuantityLike = "3 ms"
    start: QuantityLike = "0 ms"
    stop: QuantityLike | None = None
    filter: str = "exponential"
    shared: bool = field(default=False, kw_only=True, metadata=IF_SET)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("mean")
        self._quantity("sigma", self._unit.text, "nonnegative")
        self._quantity("tau", "ms", "positive")
        self._check_start_and_stop()
        if self.filter not in ("exponential", "alpha"):
            raise TcnetError(f"The filter is 'exponential' or 'alpha'; got {self.filter!r}.")

    @property
    def _unit(self) -> Unit:
        return as_value(self.mean, "").unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        from scipy.signal import lfilter

        spacing = si(self.tau) / _SAMPLES_PER_TAU
        end = min(si(self.stop), duration + spacing) if self.stop else duration + spacing
        count = max(1, math.ceil((end - si(self.start)) / spacing))
        settling = 20 * _SAMPLES_PER_TAU
        decay = math.exp(-1 / _SAMPLES_PER_TAU)
        # The variance is that of filtered unit noise, once the filter has settled.
        if self.filter == "alpha":
            poles, variance = [1, -2 * decay, decay**2], (1 + decay**2) / (1 - decay**2) ** 3
        else:
            poles, variance = [1, -decay], 1 / (1 - decay**2)
        noise = lfilter([variance**-0.5], poles, generator.standard_normal(settling + count))
        times = si(self.start) + spacing * np.arange(count)
        values = si(self.mean) + si(self.sigma) * noise[settling:]
        return _ended(times, values, max(si(self.stop), times[-1]) if self.stop else None)


@dataclass(frozen=True, eq=False, repr=False)
class RecordedCurrent(Waveform):
    """A current given as samples, such as one that was injected in an experiment.

    The first sample is at time 0 of the run, and each is held until the next.

    Parameters
    ----------
    samples : neo.AnalogSignal, brian2.TimedArray or array of quantities
        The current, with one channel.
    sampling_period : quantity, optional
        The time between samples. An array needs it, but a signal or a ``TimedArray`` has its own.
    gain : float
        A plain factor on all samples.
    frozen, seed
        All stimuli take these. They have no effect here, since nothing is drawn at random.
    onto : str, optional
        The parameter or variable that it acts on, in place of the cell's input current.
    unit : str, optional
        The unit of samples that are plain numbers, such as ``"pA"``.
    holds_last : bool
        Keep the last value after the samples end, as a ``TimedArray`` always does. By default the
        current is then 0.

    Examples
    --------
    >>> import tcnet
    >>> current = tcnet.RecordedCurrent([0, 300, 0], "50 ms", unit="pA")
    >>> tcnet.simulate("lif", current).spiketrains[0].magnitude.round().tolist()
    [72.0, 94.0]
    """

    samples: "QuantityLike | brian2.TimedArray"
    sampling_period: QuantityLike | None = None
    gain: QuantityLike = 1
    unit: Unit | str | None = field(default=None, kw_only=True)
    holds_last: bool = field(default=False, kw_only=True, metadata=IF_SET)

    def __post_init__(self) -> None:
        samples = self._take_sampling_period()
        self._quantity("gain", "")
        self._keep_in_si(samples)

    def _take_sampling_period(self) -> QuantityLike:
        """Set the period, from the samples if they have their own, and return their values."""
        given: brian2.TimedArray = self.samples
        asked = self.sampling_period
        if hasattr(given, "sampling_period"):
            self._set("sampling_period", given.sampling_period)
            if start := si(getattr(given, "t_start", 0)):
                warn(
                    f"The signal starts at {start * 1e3:g} ms, but its first sample is given at "
                    "time 0 of the run. Spike times are not moved: to keep them on the same "
                    "clock, use time_shift(-t_start) on both."
                )
        elif type(given).__name__ == "TimedArray":
            from tcnet.model.to_brian2 import dimensions_of, quantity

            self._set("sampling_period", f"{given.dt} s")
            self._set("holds_last", True)
            given = quantity(given.values, dimensions_of(given))
        if self.sampling_period is None:
            raise TcnetError("An array of samples needs its sampling_period, such as 0.1*ms.")
        self._quantity("sampling_period", "ms", "positive")
        if asked is not None and not math.isclose(si(asked), si(self.sampling_period)):
            raise TcnetError(
                f"These samples have a period of their own, {self.sampling_period}. "
                "Leave out sampling_period, or give a plain array with a unit."
            )
        return given

    def _keep_in_si(self, given: QuantityLike) -> None:
        """Set `samples` to a checked flat array in SI units, and `unit` to the one they came in."""
        samples, unit = as_array(given, "The samples")
        if isinstance(self.unit, str):
            named = parse_unit(self.unit)
            self._set("unit", named)
            if unit.text:
                check_dimensions(unit, named, "Each sample")
            else:
                samples = samples * named.scale
        if samples.ndim == 0 or samples.size == 0 or samples.size != len(samples):
            raise TcnetError(f"Give one channel of samples; got an array of shape {samples.shape}.")
        if not np.isfinite(samples).all():
            raise TcnetError("The samples hold NaN or infinity. Fill or cut out those gaps.")
        self._set("samples", samples.ravel())
        self._set("unit", self.unit or unit)

    @property
    def _unit(self) -> Unit:
        assert isinstance(self.unit, Unit)
        return self.unit

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        period = si(self.sampling_period or 0)
        samples = si(self.gain) * np.asarray(self.samples)[: math.ceil(duration / period) + 1]
        after = samples[-1] if self.holds_last else 0
        edges = period * np.arange(len(samples) + 1)
        return np.repeat(edges, 2)[1:], np.append(np.repeat(samples, 2), after)


def knot_count(waveform: Waveform, duration: float) -> float:
    """About how many knots a waveform makes up for a run. Given samples exist already."""
    if isinstance(waveform, FilteredNoise):
        end = min(si(waveform.stop), duration) if waveform.stop else duration
        return _SAMPLES_PER_TAU * (end - si(waveform.start)) / si(waveform.tau)
    if isinstance(waveform, Pulses) and waveform.period:
        return 4 * duration / si(waveform.period)
    return 0


def sampled(knots: Knots, times: np.ndarray) -> np.ndarray:
    """A waveform's values at the given times."""
    return np.interp(times, *knots, left=0)


def unit_of(waveform: Waveform) -> Unit:
    """The unit of a waveform's values."""
    return waveform._unit  # noqa: SLF001


def knots_of(waveform: Waveform, duration: float, generator: np.random.Generator) -> Knots:
    """A waveform from its own time 0 up to `duration`."""
    return waveform._knots(duration, generator)  # noqa: SLF001
