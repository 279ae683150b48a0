"""Neo spike trains into packed trials, telling the user of every change."""

import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from tcnet.errors import TcnetError, TcnetWarning
from tcnet.measures.trials import Trials, pack
from tcnet.units import to_si, to_si_array
from tcnet.windows import MAX_TRIALS, Window, intersect, read_window, span, time_tolerance

# Neo spike trains, one a trial. Arrays with a unit of time also serve, given a window.
Trains = Iterable[Any]


def warn(message: str) -> None:
    warnings.warn(message, TcnetWarning, stacklevel=4)


def as_list(spiketrains: Trains) -> list[Any]:
    """One train a trial, from a list or from a run of a single cell."""
    if hasattr(spiketrains, "segments"):
        if any(len(trial.spiketrains) != 1 for trial in spiketrains.segments):
            raise TcnetError("This run holds several cells. Choose one with run.trains(...).")
        return [trial.spiketrains[0] for trial in spiketrains.segments]
    if (
        isinstance(spiketrains, str)
        or (hasattr(spiketrains, "t_stop") and hasattr(spiketrains, "ndim"))
        or not np.iterable(spiketrains)
    ):
        raise TcnetError("Give a list of spike trains, one a trial; tcnet.read_trials reads files.")
    return list(spiketrains)


def as_trials(
    spiketrains: Trains, window: Window, minimum: int = 2, is_whole: bool = False
) -> Trials:
    """The trains within the window that they share. With `is_whole`, all must cover `window`."""
    trains = as_list(spiketrains)
    if len(trains) < minimum:
        raise TcnetError(f"At least {minimum} trials are needed; got {len(trains)}.")
    if len(trains) > MAX_TRIALS:
        raise TcnetError(f"{len(trains):,} trials are over the limit of {MAX_TRIALS:,}. Use fewer.")
    scales: dict[tuple, float] = {}
    times = [_seconds(train, scales) for train in trains]
    if any(train.ndim != 1 for train in times):
        raise TcnetError("Each trial must be a one-dimensional array of spike times.")
    start, stop = _shared_window(trains, read_window(window), scales, is_whole)
    trials, duplicates = pack(times, start, stop)
    if duplicates:
        warn(f"Dropped {duplicates} duplicated spike time(s).")
    if window is None:
        on_edge = int((np.abs(np.concatenate(times) - stop) <= trials.tolerance).sum())
        if on_edge:
            warn(f"Left out {on_edge} spike(s) at {stop:.12g} s: a window excludes its end.")
    return _unify_rounding(trials)


def _seconds(quantity: Any, scales: dict[tuple, float]) -> np.ndarray:
    dimensionality = getattr(quantity, "dimensionality", None)
    if dimensionality is None:
        return to_si_array(quantity, "ms", "A spike train")
    # `quantities` takes longer to convert one unit than a kernel takes for a whole trial.
    unit = tuple((part.name, power) for part, power in dimensionality.items())
    if unit not in scales:
        scales[unit] = to_si(quantity.units, "ms", "A spike train")
    return np.asarray(quantity, float) * scales[unit]


def _shared_window(
    trains: list[Any], asked: tuple[float, float] | None, scales: dict[tuple, float],
    is_whole: bool,
) -> tuple[float, float]:  # fmt: skip
    # A file of bare spike times does not say when the recording ended, so any window may be set.
    limits = [
        (float(_seconds(train.t_start, scales)), float(_seconds(train.t_stop, scales)))
        for train in trains
        if hasattr(train, "t_stop") and not (asked and train.annotations.get("window_inferred"))
    ]
    if not limits and not asked:
        raise TcnetError("These arrays have no start and stop. Give window=('0 s', '5 s').")
    wanted = asked or (min(start for start, _ in limits), max(stop for _, stop in limits))
    slack = time_tolerance(*wanted)
    for start, stop in limits if is_whole else ():
        if start > wanted[0] + slack or stop < wanted[1] - slack:
            raise TcnetError(
                f"The control must cover {span(*wanted)}, and one of its trials runs from "
                f"{span(start, stop)}. Choose windows that were recorded."
            )
    return intersect(wanted, limits)


def _unify_rounding(trials: Trials) -> Trials:
    """Give one value to times that differ only by rounding, so equal trains are 0 apart."""
    gaps = np.diff(pooled := np.sort(trials.times), prepend=-np.inf)
    strays = np.flatnonzero((gaps > 0) & (gaps <= trials.tolerance))
    if not len(strays):
        return trials
    distinct, times = pooled[gaps > trials.tolerance], trials.times.copy()
    stray = np.isin(times, pooled[strays])
    times[stray] = distinct[np.searchsorted(distinct, times[stray], "right") - 1]
    return replace(trials, times=times)
