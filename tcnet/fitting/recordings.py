"""Current-clamp recordings as plain arrays in SI units: read, checked, and split for scoring."""

import math
import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TypeAlias, TypeGuard

import neo
import numpy as np

from tcnet.errors import TcnetError, either, option, warn
from tcnet.files import PathLike
from tcnet.fitting.second_file import CurrentFile, with_current_from
from tcnet.io.checks import options
from tcnet.io.detection import Detector
from tcnet.io.reading import sweeps_in_file
from tcnet.io.reading_options import SweepOptions
from tcnet.text import plural
from tcnet.units import QuantityLike, as_array, parse_unit, to_si, to_si_array

# One sweep: the voltage, and the current if it was recorded.
SignalPair: TypeAlias = tuple[neo.AnalogSignal, neo.AnalogSignal | None]
NeoRecording: TypeAlias = SignalPair | neo.Segment | neo.Block | Sequence[SignalPair | neo.Segment]
# A spike train for each sweep, or the train of the only sweep.
GivenSpikes: TypeAlias = neo.SpikeTrain | Sequence[neo.SpikeTrain]

# Faster sampling adds nothing to the fit, once the spikes have been timed.
_FINEST_PERIOD = 1e-4
_LONGEST_FLAT = 0.05
_FEWEST_SPIKES = 20
_TEST_SHARE = 0.2
# Before the scored part of a split recording, the model runs this long to build up adaptation.
_RUN_IN = 3.0
# Currents are compared as means over this time, which removes the amplifier's noise.
_SMOOTHING = 5e-3
_SAME_WITHIN = 0.05


@dataclass(frozen=True)
class ClampRecording:
    """The training or the test recording as it was given to `fit`, and how to read it."""

    source: PathLike | NeoRecording
    _: KW_ONLY
    is_test: bool = False
    reading: SweepOptions = field(default_factory=SweepOptions)
    threshold: QuantityLike | None = None
    # In place of detection.
    spikes: GivenSpikes | None = None
    current_file: PathLike | None = None
    current_delay: QuantityLike | None = None

    @property
    def role(self) -> str:
        return "test" if self.is_test else "training"

    @property
    def name(self) -> str:
        """What messages call it."""
        if isinstance(self.source, str | os.PathLike):
            return f"the {self.role} file {self.source}"
        return f"the {self.role} recording"

    @property
    def current_keyword(self) -> str:
        """The option that names its file of currents."""
        return "test_current" if self.is_test else "current"


@dataclass(frozen=True)
class SweepSamples:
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

    def between(self, start: float, stop: float) -> "SweepSamples":
        """A part of the sweep, with time counted from the part's start."""
        part = slice(round(start / self.period), round(stop / self.period))
        voltage, spikes = self.voltage[part], self.spikes - part.start * self.period
        spikes = spikes[(spikes >= 0) & (spikes < len(voltage) * self.period)]
        return SweepSamples(voltage, self.current[part], spikes, self.period, self.recorded_rate)

    def near_spikes(self, before: float, after: float) -> np.ndarray:
        """Whether each sample lies in this window around a spike."""
        times = self.period * np.arange(len(self.voltage))
        opened = np.searchsorted(self.spikes, times + before, "right")
        return opened > np.searchsorted(self.spikes, times - after, "left")


def block_means(samples: np.ndarray, size: int) -> np.ndarray:
    """The mean of each whole block of `size` samples."""
    return samples[: len(samples) // size * size].reshape(-1, size).mean(axis=1)


def load_sweeps(recording: ClampRecording) -> list[SweepSamples]:
    """The checked samples and the spikes of each sweep."""
    pairs = _signals_of(recording)
    trains = _given_trains(recording, len(pairs))
    sweeps, detector = [], Detector(recording.threshold, None)
    for number, (voltage, current) in enumerate(pairs):
        place = f"sweep {number} of {recording.name}" if len(pairs) > 1 else recording.name
        if current is None:
            raise _no_current(voltage, place, recording.current_keyword)
        sweeps.append(_sweep(voltage, current, trains[number] if trains else None, detector, place))
        _check_rates(sweeps[0].recorded_rate, sweeps[-1].recorded_rate, "sweep 0", place)
    if detector.is_by_shape:
        detector.tell_doubts(f" of {recording.name}")
    return sweeps


def _signals_of(recording: ClampRecording) -> Sequence[SignalPair]:
    """Each sweep's voltage, with the current from the file of currents or else its own."""
    keyword, reading = recording.current_keyword, recording.reading
    if recording.current_delay is not None and recording.current_file is None:
        raise TcnetError(f"{option(f'{keyword}_delay')} goes with {option(keyword)}. Give both.")
    pairs: Sequence[SignalPair]
    if isinstance(recording.source, str | os.PathLike):
        if recording.current_file:  # The options for the current's channel are about that file.
            reading = replace(reading, current_channel=None, current_unit=None)
        pairs = sweeps_in_file(recording.source, reading)
    elif reading.chooses_sweeps:
        raise TcnetError("sweeps= and where= choose from a file. Give only the signals to use.")
    else:
        pairs = _pairs(recording.source, recording.role)
    if recording.current_file is not None:
        file = CurrentFile(
            recording.current_file, recording.reading, recording.current_delay, f"{keyword}_delay"
        )
        return with_current_from(file, [voltage for voltage, _ in pairs])
    if any(getattr(current, "annotations", {}).get("is_command") for _, current in pairs):
        warn(
            f"No current was recorded in {recording.name}, so its command waveform is used. That "
            "is right only if the amplifier was set to the scale that the protocol assumes."
        )
    return pairs


def _given_trains(recording: ClampRecording, sweeps: int) -> Sequence[neo.SpikeTrain] | None:
    """A spike train for each sweep, or None if the spikes are to be detected."""
    trains = [recording.spikes] if hasattr(recording.spikes, "ndim") else recording.spikes
    if trains is not None and (not isinstance(trains, list | tuple) or len(trains) != sweeps):
        raise TcnetError(
            f"Give one spike train for each of the {sweeps} {recording.role} sweep(s)."
        )
    return trains


def _check_rates(rate: float, other: float, name: str, other_name: str) -> None:
    if not math.isclose(rate, other, rel_tol=1e-6):
        raise TcnetError(
            f"The sampling rates differ: {name} is at {rate / 1e3:.8g} kHz and {other_name} at "
            f"{other / 1e3:.8g} kHz. Resample one of them to the other's rate."
        )


def _pairs(given: NeoRecording, role: str) -> list[SignalPair]:
    """The voltage and current of each sweep, from Neo objects in any form that `fit` takes."""
    if hasattr(given, "analogsignals") or _is_pair(given):
        given = [given]
    items = getattr(given, "segments", given)
    if isinstance(items, list | tuple) or hasattr(given, "segments"):
        sweeps = [_in_segment(item) if hasattr(item, "analogsignals") else item for item in items]
        pairs = [sweep for sweep in sweeps if _is_pair(sweep)]
        if pairs and len(pairs) == len(sweeps):
            return pairs
    raise TcnetError(
        f"The {role} recording is a file, a pair (voltage, current) of neo.AnalogSignal, a "
        "neo.Segment, or a list or neo.Block of sweeps. For example: "
        "tcnet.fit((voltage, current), test=[(v1, i1), (v2, i2)])."
    )


def _is_pair(item: object) -> TypeGuard[SignalPair]:
    return isinstance(item, list | tuple) and len(item) == 2 and hasattr(item[0], "ndim")


def _in_segment(segment: neo.Segment) -> SignalPair:
    """A segment's voltage and current, which are known by their units."""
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


def _no_current(voltage: neo.AnalogSignal, place: str, keyword: str) -> TcnetError:
    message = f"There is no current channel in {place}, and the fit needs the injected current. "
    if why := getattr(voltage, "annotations", {}).get("why_no_current"):
        message += f"{why} "
    return TcnetError(
        f"{message}If it is in another file, give that with {option(keyword)}. "
        f"If it has a wrong label, name it: {options(current_channel=1, current_unit='pA')}."
    )


def _sweep(
    voltage: neo.AnalogSignal,
    current: neo.AnalogSignal,
    spikes: neo.SpikeTrain | None,
    detector: Detector,
    place: str,
) -> SweepSamples:
    """One checked sweep, at no finer a step than the fit needs. `place` names it in errors."""
    v, period, start = _samples(voltage, "mV", f"The voltage of {place}")
    i, current_period, current_start = _samples(current, "pA", f"The current of {place}")
    _check_rates(1 / period, 1 / current_period, f"the voltage of {place}", "its current")
    if len(v) != len(i) or abs(start - current_start) > period / 2:
        raise TcnetError(
            f"In {place}, the voltage has {len(v)} samples from {start:g} s and the current "
            f"{len(i)} from {current_start:g} s, which leaves a gap. Cut both to the same span."
        )
    _check_flat(v, i, period, place)
    found = detector.train_of(voltage) if spikes is None else spikes
    times = np.unique(to_si_array(found, "ms", f"The spikes of {place}")) - start
    if not ((times >= 0) & (times <= len(v) * period)).all():
        raise TcnetError(f"A spike time lies outside {place}. Give them on the signals' clock.")
    size = max(1, round(_FINEST_PERIOD / period))
    i = block_means(i, size)
    sweep = SweepSamples(v[::size][: len(i)], i, times, period * size, 1 / period)
    return sweep.between(0, sweep.duration)


def _samples(
    signal: neo.AnalogSignal, usual_unit: str, name: str
) -> tuple[np.ndarray, float, float]:
    """A signal's values, sampling period and start, all in SI units."""
    if not hasattr(signal, "sampling_period"):
        raise TcnetError(
            f"{name} must be a neo.AnalogSignal, sampled evenly with no gaps. If it has gaps, "
            "give each unbroken part as a sweep of its own."
        )
    if signal.shape[1] != 1:
        raise TcnetError(f"{name} has {signal.shape[1]} channels. Choose one: signal[:, 0].")
    samples = to_si_array(signal, usual_unit, name)[:, 0]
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


@dataclass(frozen=True)
class TrainTestSplit:
    """Sweeps to fit, and repeats of one stimulus to score from the time `scored_from` on."""

    training: list[SweepSamples]
    test: list[SweepSamples]
    scored_from: float
    summary: str


def train_test_split(
    training: list[SweepSamples], test: list[SweepSamples] | None
) -> TrainTestSplit:
    """Check the recordings. With no test sweeps, keep the end of the training for scoring."""
    _check_current(training)
    _check_spikes(training, "The training recording")
    if test is None:
        return _split_by_time(training)
    rates = training[0].recorded_rate, test[0].recorded_rate
    _check_rates(*rates, "the training recording", "the test recording")
    if difference := _stimulus_difference(test):
        raise TcnetError(
            f"The test sweeps do not have the same stimulus: {difference}. Scores compare "
            "repeats of one frozen current, so keep only the sweeps that repeat it, with "
            f"{option('test_sweeps')}."
        )
    if not any(len(sweep.spikes) for sweep in test):
        raise TcnetError(
            "The test recording has no spikes, too few to score a prediction. "
            f"If its spikes were missed, set or lower {option('threshold')}."
        )
    if any(not _stimulus_difference([test[0], sweep]) for sweep in training):
        warn("The test stimulus is also in the training recording, so the scores are too high.")
    return TrainTestSplit(
        training, test, 0, f"Fitted to {_described(training)}; scored on {_described(test)}."
    )


def _split_by_time(sweeps: list[SweepSamples]) -> TrainTestSplit:
    """The last part of the sweeps as the test, and the rest as the training."""
    if _stimulus_difference(sweeps):
        # Different sweeps are scored end to end, as one trial.
        starts = np.cumsum([0, *(sweep.duration for sweep in sweeps)])
        placed = list(zip(sweeps, starts, strict=False))
        repeats = [
            replace(
                sweeps[0],
                voltage=np.concatenate([sweep.voltage for sweep in sweeps]),
                current=np.concatenate([sweep.current for sweep in sweeps]),
                spikes=np.concatenate([sweep.spikes + start for sweep, start in placed]),
            )
        ]
    else:
        placed, repeats = [(sweep, 0) for sweep in sweeps], sweeps
    end = repeats[0].duration
    cut = (1 - _TEST_SHARE) * end
    training = [s.between(0, cut - start) for s, start in placed if cut - start > _SMOOTHING]
    _check_current(training)
    _check_spikes(training, f"The first {cut:g} s of the recording, which are left to fit,")
    run_in = min(cut, _RUN_IN)
    test = [sweep.between(cut - run_in, end) for sweep in repeats]
    if not any((sweep.spikes >= run_in).any() for sweep in test):
        raise TcnetError(
            f"There are no spikes after {cut:g} s, too few to score a prediction. "
            "Give a test recording, or cut off the silent end."
        )
    summary = (
        f"There is no test recording, so the recording was split by time at {cut:g} s: fitted to "
        f"{_described(training)}; scored on {_described([s.between(cut, end) for s in repeats])}."
    )
    warn(summary)
    return TrainTestSplit(training, test, run_in, summary)


def _smoothed(sweep: SweepSamples) -> np.ndarray:
    return block_means(sweep.current, max(1, round(_SMOOTHING / sweep.period)))


def _stimulus_difference(sweeps: list[SweepSamples]) -> str:
    """In words, how the sweeps' currents differ; empty if they are repeats."""
    for number, sweep in enumerate(sweeps):
        if len(sweep.current) != len(sweeps[0].current):
            return f"sweep 0 lasts {sweeps[0].duration:g} s and sweep {number} {sweep.duration:g} s"
    currents = np.array([_smoothed(sweep) for sweep in sweeps])
    typical = np.abs(currents - np.median(currents, axis=0)).sum(axis=1).argmin()
    distances = np.sqrt(np.mean((currents - currents[typical]) ** 2, axis=1))
    if distances.max() <= max(_SAME_WITHIN * currents[typical].std(), 1e-12):
        return ""
    return (
        f"the current of sweep {distances.argmax()} differs from that of sweep {typical} by "
        f"{distances.max() * 1e12:.3g} pA (root mean square)"
    )


def _check_current(sweeps: list[SweepSamples]) -> None:
    current = np.concatenate([_smoothed(sweep) for sweep in sweeps])
    if current.std() < max(0.5e-12, 0.01 * abs(current.mean())):
        raise TcnetError(
            f"The training current is constant at {current.mean() * 1e12:.3g} pA, so it cannot "
            "tell the capacitance from the leak. Record with a fluctuating current, or check "
            f"{option('current_channel')} and {option('current_unit')}."
        )


def _check_spikes(sweeps: list[SweepSamples], name: str) -> None:
    if (count := sum(len(sweep.spikes) for sweep in sweeps)) < _FEWEST_SPIKES:
        peak = max(sweep.voltage.max() for sweep in sweeps)
        spikes = either(command_line="their times to tcnet.fit in Python", python=option("spikes"))
        raise TcnetError(
            f"Too few spikes. {name} has {count}; a fit needs {_FEWEST_SPIKES}, and does well "
            "from about 200. Record longer or with more current. If spikes were missed (the "
            f"voltage peaks at {peak * 1e3:.0f} mV), set or lower {option('threshold')}, or give "
            f"{spikes}."
        )


def _described(sweeps: list[SweepSamples]) -> str:
    seconds, spikes = sum(s.duration for s in sweeps), sum(len(s.spikes) for s in sweeps)
    return f"{len(sweeps)} {plural(len(sweeps), 'sweep')} ({seconds:g} s, {spikes} spikes)"
