"""The trials that were read, on one clock and in one window."""

import math
from dataclasses import dataclass
from itertools import pairwise

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError, option
from tcnet.io.checks import check_trials, warn
from tcnet.windows import intersect, span, time_tolerance

Span = tuple[float, float]


@dataclass(frozen=True)
class RecordedTrial:
    """Sorted times in seconds, the span that was recorded if the file says, and the file."""

    times: np.ndarray
    recorded: Span | None
    origin: str
    is_simulated: bool = False


class Recording(list[neo.SpikeTrain]):
    """A list of spike trains in ms, one a trial. `summary` says what was read, and how."""

    summary: str = ""
    unit: str = ""
    # The control of a saved run, trial for trial.
    control: "Recording | None" = None


def cut(train: RecordedTrial, onsets: np.ndarray, window: Span | None) -> list[RecordedTrial]:
    """One trial for each onset, with time counted from it."""
    if not np.isfinite(onsets).all():
        warn(f"Left out {(~np.isfinite(onsets)).sum()} onset(s) that have no time.")
    onsets = np.unique(onsets[np.isfinite(onsets)])
    check_trials(len(onsets))
    if len(onsets) < (1 if window else 2):
        raise TcnetError(
            f"Found {len(onsets)} onset(s). Give more, or give {option('window')} as well."
        )
    start, stop = window or (0.0, round(float(np.diff(onsets).min()), 9))
    slack = time_tolerance(onsets[0], onsets[-1])
    if len(onsets) > 1 and stop - start > np.diff(onsets).min() + slack:
        warn("The window is longer than the time between onsets, so trials share spikes.")
    if train.recorded:
        whole = (onsets + start >= train.recorded[0] - slack) & (
            onsets + stop <= train.recorded[1] + slack
        )
        if not whole.all():
            warn(f"Left out {(~whole).sum()} onset(s) whose window was not wholly recorded.")
        onsets = onsets[whole]
    lows, highs = np.searchsorted(train.times, [onsets + start - slack, onsets + stop - slack])
    if train.times.size and not (highs - lows).any():
        warn("No spike lies near an onset. Check that both have the same unit and clock.")
    return [
        RecordedTrial(np.maximum(train.times[low:high] - onset, start), (start, stop), train.origin)
        for low, high, onset in zip(lows, highs, onsets, strict=True)
    ]


def assemble(trials: list[RecordedTrial], window: Span | None) -> tuple[Recording, str]:
    """Neo trains in the window that all trials share, and a sentence on what they hold."""
    start, stop, inferred = _window(trials, window)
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
        recording.append(train)
    if duplicates:
        warn(f"Dropped {duplicates} duplicated spike time(s).")
    spikes, silent = sum(map(len, recording)), sum(not len(train) for train in recording)
    if total and not spikes:
        warn(f"None of the {total} spikes lies within {span(start, stop)}. Check the unit.")
    outside = total - duplicates - spikes
    advice = f" (up to the last spike; set it with {option('window')})"
    return recording, (
        f"{len(trials)} trial{'s' * (len(trials) != 1)}{f' ({silent} silent)' * bool(silent)}, "
        f"{spikes} spikes{f' ({outside} more outside the window)' * bool(outside)}, "
        f"window {span(start, stop)}{advice * inferred}"
    )


def _ms(seconds: float) -> float:
    return float(f"{seconds * 1e3:.16g}")


def _window(trials: list[RecordedTrial], asked: Span | None) -> tuple[float, float, bool]:
    known = [trial.recorded for trial in trials if trial.recorded]
    if asked or known:
        wanted = asked or (min(start for start, _ in known), max(stop for _, stop in known))
        return *intersect(wanted, known), False
    filled = [trial.times for trial in trials if trial.times.size]
    if not filled:
        raise TcnetError(
            f"Found no spike times in {trials[0].origin}. "
            f"If the cell was silent, give {option('window')}."
        )
    first, last = min(times[0] for times in filled), max(times[-1] for times in filled)
    ordered = sorted(filled, key=lambda times: times[0])
    if (
        len(filled) > 2
        and min(map(len, filled)) > 2
        and all(a[-1] < b[0] for a, b in pairwise(ordered))
    ):
        warn("No two trials overlap in time. Count each trial's times from its own stimulus.")
    elif first > 10 * (last - first) > 0:
        warn(f"The first spike comes at {first:.12g} s, long after 0. Consider {option('window')}.")
    # The window excludes its end, so it reaches the whole millisecond after the last spike.
    return (
        min(0.0, math.floor(first * 1e3 + 1e-6) / 1e3),
        (math.floor(last * 1e3 + 1e-3) + 1) / 1e3,
        True,
    )
