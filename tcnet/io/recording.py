"""The trials that were read, on one clock and in one window."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import check_trials
from tcnet.io.file_format import Injected, Span, Trace
from tcnet.text import plural
from tcnet.windows import intersect, span, time_tolerance


@dataclass(frozen=True)
class RecordedTrial:
    """Sorted times in seconds, the span that was recorded if the file says, and the file."""

    times: np.ndarray
    recorded: Span | None
    origin: str
    is_simulated: bool = False
    voltage: Trace | None = None
    current: Injected | None = None
    # The number of the sweep that it is, if it is one.
    sweep: int | None = None


class SharedWindow(NamedTuple):
    """The time in seconds that all trials share, and whether only their spikes say so."""

    start: float
    stop: float
    is_inferred: bool


class Recording(list[neo.SpikeTrain]):
    """A list of spike trains in ms, one a trial. `summary` says what was read, and how."""

    summary: str = ""
    unit: str = ""
    # Whether a file's numbers were taken for one train, for want of any sign of trials.
    is_read_as_one_train: bool = False
    # The control of a saved run, trial for trial.
    control: "Recording | None" = None
    # With ``traces=True``: the voltage in which each trial's spikes were found.
    traces: list[neo.AnalogSignal] | None = None


def lie_within(spans: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Whether each interval lies in one of the rows (start, stop), which are in order."""
    if not len(spans):
        return np.zeros(len(starts), bool)
    place = np.searchsorted(spans[:, 0], starts + 1e-6, "right") - 1
    return (place >= 0) & (stops - 1e-6 <= spans[place, 1]) & ~np.isnan(starts)


def usual_window(onsets: np.ndarray) -> Span | None:
    """The shortest time between onsets."""
    gaps = np.diff(np.unique(onsets[np.isfinite(onsets)]))
    return (0.0, round(float(gaps.min()), 9)) if len(gaps) else None


def cut(
    train: RecordedTrial,
    onsets: np.ndarray,
    window: Span | None,
    observed: np.ndarray | None = None,
) -> list[RecordedTrial]:
    """One trial for each onset, with time counted from it. `observed` has rows (start, stop)."""
    if not np.isfinite(onsets).all():
        warn(f"Left out {(~np.isfinite(onsets)).sum()} onset(s) that have no time.")
    onsets = np.unique(onsets[np.isfinite(onsets)])
    check_trials(len(onsets))
    if not len(onsets) or not (window := window or usual_window(onsets)):
        raise TcnetError(
            f"Found {len(onsets)} onset(s). Give more, or give {option('window')} as well."
        )
    start, stop = window
    slack = time_tolerance(onsets[0], onsets[-1])
    if len(onsets) > 1 and stop - start > np.diff(onsets).min() + slack:
        warn("The window is longer than the time between onsets, so trials share spikes.")
    if train.recorded:
        first, last = train.recorded
        whole = (onsets + start >= first - slack) & (onsets + stop <= last + slack)
        onsets = _kept(onsets, whole, "was not wholly recorded")
    if observed is not None:
        valid = lie_within(observed, onsets + start, onsets + stop)
        onsets = _kept(onsets, valid, "was not observed, or is invalid")
    lows, highs = np.searchsorted(train.times, [onsets + start - slack, onsets + stop - slack])
    if train.times.size and not (highs - lows).any():
        warn("No spike lies near an onset. Check that both have the same unit and clock.")
    return [
        _trial_at(onset, train, slice(low, high), window)
        for low, high, onset in zip(lows, highs, onsets, strict=True)
    ]


def _kept(onsets: np.ndarray, keep: np.ndarray, why_not: str) -> np.ndarray:
    """The onsets to keep, with a note on what is wrong with the window of the others."""
    if not keep.all():
        warn(f"Left out {(~keep).sum()} onset(s) whose window {why_not}.")
    return onsets[keep]


def _trial_at(onset: float, train: RecordedTrial, spikes: slice, window: Span) -> RecordedTrial:
    """These spikes of a long train, and its traces around them, with time counted from `onset`."""
    start, stop = window
    voltage, current = train.voltage, train.current
    if voltage:
        voltage = voltage.between(onset + start, onset + stop, onset)
    if current:
        current = current._replace(trace=current.trace.between(onset + start, onset + stop, onset))
    times = np.maximum(train.times[spikes] - onset, start)
    return RecordedTrial(times, (start, stop), train.origin, voltage=voltage, current=current)


def assemble(trials: list[RecordedTrial], window: SharedWindow) -> tuple[Recording, str]:
    """Neo trains in a window, and some words on what they hold."""
    start, stop, inferred = window
    slack, recording = time_tolerance(start, stop), Recording()
    total = duplicates = 0
    edges = {"t_start": _ms(start) * pq.ms, "t_stop": _ms(stop) * pq.ms}
    for number, trial in enumerate(trials):
        times = trial.times[(trial.times >= start - slack) & (trial.times < stop - slack)]
        distinct = times[np.diff(times, prepend=-np.inf) > slack]
        total, duplicates = total + len(trial.times), duplicates + len(times) - len(distinct)
        train = neo.SpikeTrain(
            np.maximum(distinct / 1e-3, _ms(start)) * pq.ms,
            **edges,
            file_origin=trial.origin,
            trial=number,
        )
        if inferred:
            train.annotate(window_inferred=True)
        if trial.is_simulated:
            train.annotate(simulated=True)
        if trial.sweep is not None:
            train.annotate(sweep=trial.sweep)
        recording.append(train)
    if parts := [trial.voltage.between(start, stop) for trial in trials if trial.voltage]:
        recording.traces = [
            neo.AnalogSignal(
                values, "mV", t_start=first * pq.s, sampling_period=step * pq.s, name="Voltage"
            )
            for values, first, step in parts
        ]
    if duplicates:
        warn(f"Dropped {duplicates} duplicated spike time(s).")
    spikes = sum(map(len, recording))
    if total and not spikes:
        warn(f"None of the {total} spikes lies within {span(start, stop)}. Check the unit.")
    return recording, _content(recording, window, outside=total - duplicates - spikes)


def _content(recording: Recording, window: SharedWindow, outside: int) -> str:
    """Such as "3 trials (1 silent), 8 spikes, window 0 s to 1 s"."""
    words = f"{len(recording)} {plural(len(recording), 'trial')}"
    if silent := sum(len(train) == 0 for train in recording):
        words += f" ({silent} silent)"
    words += f", {sum(map(len, recording))} spikes"
    if outside:
        words += f" ({outside} more outside the window)"
    words += f", window {span(window.start, window.stop)}"
    if window.is_inferred:
        words += f" {how_to_set_window()}"
    return words


def how_to_set_window() -> str:
    """What a summary says of a window that was inferred."""
    return f"(up to the last spike; set it with {option('window')})"


def _ms(seconds: float) -> float:
    return float(f"{seconds * 1e3:.16g}")


def shared_window(trials: list[RecordedTrial], asked: Span | None) -> SharedWindow:
    """The part of the asked time that all trials recorded, or else the time that holds spikes."""
    known = [trial.recorded for trial in trials if trial.recorded]
    if asked or known:
        wanted = asked or (min(start for start, _ in known), max(stop for _, stop in known))
        start, stop = intersect(wanted, known)
        return SharedWindow(start, stop, is_inferred=False)
    trains = sorted((trial.times for trial in trials if trial.times.size), key=lambda t: t[0])
    if not trains:
        raise TcnetError(
            f"Found no spike times in {trials[0].origin}. "
            f"If the cell was silent, give {option('window')}."
        )
    first, last = trains[0][0], max(times[-1] for times in trains)
    follow_each_other = all(a[-1] < b[0] for a, b in pairwise(trains))
    if follow_each_other and len(trains) > 2 and min(map(len, trains)) > 2:
        warn("No two trials overlap in time. Count each trial's times from its own stimulus.")
    elif first > 10 * (last - first) > 0:
        warn(f"The first spike comes at {first:.12g} s, long after 0. Consider {option('window')}.")
    # The window excludes its end, so it reaches the whole millisecond after the last spike.
    return SharedWindow(
        start=min(0.0, math.floor(first * 1e3 + 1e-6) / 1e3),
        stop=(math.floor(last * 1e3 + 1e-3) + 1) / 1e3,
        is_inferred=True,
    )
