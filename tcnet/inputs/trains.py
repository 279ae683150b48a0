"""Spike trains that reach a cell through a synapse."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tcnet.errors import TcnetError, whole_number
from tcnet.inputs.currents import RecordedCurrent, Waveform, sampled
from tcnet.inputs.draws import Draw
from tcnet.inputs.stimulus import Stimuli, Stimulus
from tcnet.model import Mechanism, load_synapse
from tcnet.units import QuantityLike, Value, as_value, check_dimensions, parse_unit, to_si_array


@dataclass(frozen=True, eq=False, repr=False)
class Train(Stimulus):
    """Spikes that arrive through `synapse`, or through the cell's own, with a `weight`."""

    synapse: Mechanism | str | None = field(default=None, kw_only=True)
    weight: QuantityLike = field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("weight", "")

    def _times(self, draw: Draw) -> np.ndarray:
        """Sorted spike times in seconds, from 0 up to the duration."""
        raise NotImplementedError

    def _laid_out(self, draw: Draw) -> np.ndarray:
        """One copy of the train, on the clock of the simulation."""
        times = self._times(draw)
        if not self._is_shifted(draw):
            return times + draw.lead_in
        onset, repeats = draw.shifted_repeats()
        times = np.sort((repeats[:, None] + times).ravel())
        return times[(times >= onset) & (times < draw.end)]

    def _check_step(self, dt: float, duration: float) -> None:
        """Raise if steps of `dt` cannot resolve the train."""


def _check_rate(rate: float, dt: float) -> None:
    if rate * dt > 1:
        raise TcnetError(
            f"A Poisson rate of {rate:g} Hz is more than one spike per step of {dt * 1e3:g} ms. "
            f"Shorten the step to {1e3 / rate:.3g} ms or less, or spread the rate over many "
            "sources with PoissonBackground."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Poisson(Train):
    """A Poisson train, drawn anew on each trial.

    `rate` is a quantity, or varies in time: a waveform in hertz such as `Ramp`, a sum of them,
    a `neo.AnalogSignal` or a `brian2.TimedArray`. Spikes within `dead_time` of the last one are
    dropped, so the realised rate is rate/(1 + rate·dead_time).
    """

    rate: QuantityLike
    dead_time: QuantityLike = "0 ms"
    frozen: bool = field(default=False, kw_only=True)

    _is_random = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("dead_time", "ms", "nonnegative")
        if hasattr(self.rate, "sampling_period") or type(self.rate).__name__ == "TimedArray":
            self._set("rate", RecordedCurrent(self.rate))
        if not isinstance(self.rate, Waveform | Stimuli):
            self._quantity("rate", "Hz", "nonnegative")
            return
        self._set("rate", Stimuli() + self.rate)
        for waveform in Stimuli() + self.rate:
            if not isinstance(waveform, Waveform):
                raise TcnetError(f"A rate cannot be a {type(waveform).__name__}. Use a waveform.")
            check_dimensions(waveform._unit, parse_unit("Hz"), "A Poisson train's rate")

    def _changes_in_control(self, has_lead_in: bool) -> set[str]:
        parts = () if isinstance(self.rate, Value) else self.rate
        own = super()._changes_in_control(has_lead_in)
        return own.union(*(part._changes_in_control(has_lead_in) for part in parts))

    def _rate_knots(self, draw: Draw) -> list[Any]:
        if isinstance(self.rate, Value):
            # A train that differs between trials runs through the lead-in, as noise does.
            return [(np.array([draw.lead_in * self.frozen]), np.array([self.rate.si]))]
        # All cells follow one rate, and differ in their spikes.
        return [
            part._laid_out(replace(draw, name=f"{draw.name} rate {k}", cell=0))
            for k, part in enumerate(self.rate)
        ]

    def _check_step(self, dt: float, duration: float) -> None:
        _check_rate(_ceiling(self._rate_knots(Draw(duration))), dt)

    def _laid_out(self, draw: Draw) -> np.ndarray:
        parts = self._rate_knots(draw)
        ceiling = _ceiling(parts)
        if ceiling <= 0:
            return np.empty(0)
        generator, duration = self._generator(draw), draw.end
        # Drawn in sequence, so that a longer run begins with the same spikes.
        chunks, reached = [], 0.0
        while reached < duration:
            gaps, marks = generator.exponential(1 / ceiling, 256), generator.random(256)
            chunks.append((reached + np.cumsum(gaps), marks))
            reached = chunks[-1][0][-1]
        times, marks = np.concatenate(chunks, axis=1)
        rate = sum(sampled(knots, times) for knots in parts)
        times = times[(marks * ceiling < rate) & (times < duration)]
        return _without_dead_time(times, self.dead_time.si) if self.dead_time.si else times


def _ceiling(parts: list[Any]) -> float:
    return float(sum(max(0, values.max()) for _, values in parts))


def _without_dead_time(times: np.ndarray, dead_time: float) -> np.ndarray:
    kept = [-math.inf]
    for time in times.tolist():
        if time - kept[-1] >= dead_time:
            kept.append(time)
    return np.array(kept[1:])


@dataclass(frozen=True, eq=False, repr=False)
class FrozenPoisson(Poisson):
    """One `Poisson` train, the same on every trial."""

    frozen: bool = field(default=True, kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class PeriodicTrain(Train):
    """Spikes at a fixed `rate`, the first at `start`, up to `count` of them."""

    rate: QuantityLike
    start: QuantityLike = "0 ms"
    count: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._quantity("rate", "Hz", "positive")
        self._quantity("start", "ms", "nonnegative")
        if self.count is not None:
            whole_number(self.count, "count", 1)

    def _times(self, draw: Draw) -> np.ndarray:
        times = np.arange(self.start.si, draw.duration, 1 / self.rate.si)[: self.count]
        return times[times < draw.duration]


@dataclass(frozen=True, eq=False, repr=False)
class SpikeTimes(Train):
    """Given spikes: one train for all, or a list of trains.

    A list has a train for each cell of a population, or with `frozen=False` for each trial.
    """

    times: Any

    _is_given = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.times, _Seconds):
            return
        given = self.times
        several = not isinstance(given, np.ndarray | str) and hasattr(given, "__iter__")
        several = several and any(np.ndim(item) for item in given)
        trains = [to_si_array(t, "ms", "Spike times") for t in (given if several else [given])]
        for train in trains:
            if train.ndim > 1 or not (np.isfinite(train) & (train >= 0)).all():
                raise TcnetError("Input spike times must be a flat list of times, from 0 on.")
        self._set("times", _Seconds(np.sort(np.atleast_1d(train)) for train in trains))

    def _times(self, draw: Draw) -> np.ndarray:
        index = 0 if len(self.times) == 1 else draw.cell if self.frozen else draw.trial
        if index >= len(self.times):
            raise TcnetError(
                f"{len(self.times)} spike trains were given, too few for each "
                f"{'cell' if self.frozen else 'trial'} to have one. Give more, or only one."
            )
        return self.times[index][self.times[index] < draw.duration]


class _Seconds(tuple[np.ndarray, ...]):
    """Trains that have been checked and stripped of their unit."""


@dataclass(frozen=True, eq=False, repr=False)
class PoissonBackground(Train):
    """Many independent Poisson `sources` onto each cell, like Brian2's `PoissonInput`.

    The spikes are drawn while the simulation runs, and are not kept.
    """

    sources: int
    rate: QuantityLike
    frozen: bool = field(default=False, kw_only=True)

    _is_random = True

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number(self.sources, "The number of sources", 1)
        self._quantity("rate", "Hz", "nonnegative")

    @classmethod
    def _from_brian(cls, given: Any) -> "PoissonBackground":
        if isinstance(given._weight, str):
            raise TcnetError("Give the PoissonInput its weight as a quantity, not as code.")
        efficacy = as_value(given._weight, "The PoissonInput's weight")
        delta = load_synapse("delta")
        delta = delta._from_table(delta._with("parameters", {"efficacy": efficacy}))
        return cls(given.N, given.rate, synapse=delta, onto=given.target_var)

    def _check_step(self, dt: float, duration: float) -> None:
        _check_rate(self.rate.si, dt)
