"""Repeated trials of one cell, packed into the flat arrays that every measure reads.

`as_trials` packs a user's Neo spike trains, and tells of every change. `pack` takes plain arrays.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Union

import numpy as np

from tcnet.errors import TcnetError, warn
from tcnet.units import to_si, to_si_array
from tcnet.windows import MAX_TRIALS, Window, intersect, read_window, span, time_tolerance

if TYPE_CHECKING:
    import neo

# A run, or Neo spike trains, one a trial. Arrays with a unit of time also serve, given a window.
Trains = Union[Iterable["neo.SpikeTrain"], "neo.Block"]
# Two arrays of trial numbers -> the value of each pair, NaN where it is undefined.
PairValues = Callable[[np.ndarray, np.ndarray], np.ndarray]
# The size in seconds of each unit met so far, by the names and powers of its parts.
_Scales = dict[tuple[tuple[str, float], ...], float]
# In seconds.
COARSEST_CLOCK = 5e-3


@dataclass(frozen=True)
class Trials:
    """Sorted spike times, in seconds from `start`. Trial i is ``times[bounds[i]:bounds[i+1]]``."""

    times: np.ndarray
    bounds: np.ndarray
    start: float
    duration: float

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, trial: int) -> np.ndarray:
        return self.times[self.bounds[trial] : self.bounds[trial + 1]]

    @cached_property
    def counts(self) -> np.ndarray:
        return self.bounds[1:] - self.bounds[:-1]

    @cached_property
    def owners(self) -> np.ndarray:
        """The trial of each spike."""
        return np.repeat(np.arange(len(self)), self.counts)

    @cached_property
    def tolerance(self) -> float:
        return time_tolerance(self.start, self.start + self.duration)

    @cached_property
    def padded_bounds(self) -> np.ndarray:
        """As `bounds`, for an array made by `pad`."""
        return (self.bounds + 2 * np.arange(len(self) + 1)).astype(np.uint64)

    @cached_property
    def fenced(self) -> np.ndarray:
        """Each trial between -inf and inf, so that merging two needs no test for the end."""
        return self.pad(self.times, -np.inf, np.inf)

    @cached_property
    def with_auxiliary_spikes(self) -> np.ndarray:
        """Each trial padded with Kreuz's spikes, at or beyond the edges of the window."""
        before, after = np.zeros(len(self)), np.full(len(self), self.duration)
        several, times = self.counts > 1, self.times
        first, last = self.bounds[:-1][several], self.bounds[1:][several] - 1
        before[several] = np.minimum(0, 2 * times[first] - times[first + 1])
        after[several] = np.maximum(self.duration, 2 * times[last] - times[last - 1])
        return self.pad(times, before, after)

    @cached_property
    def pooled(self) -> np.ndarray:
        """The spikes of all trials together, in the order of time."""
        return np.sort(self.times)

    @cached_property
    def grid(self) -> float:
        """The step of a grid that the spikes lie on, if it makes those of different trials tie."""
        gaps = np.diff(self.pooled)
        steps = gaps[gaps > self.tolerance]
        if not 0 < len(steps) < len(gaps):
            return 0.0
        # Copies of one train tie too, but their gaps are no multiples of the shortest.
        step = float(steps.min())
        ticks = steps[steps < 4.5 * step] / step
        return step if np.median(np.abs(ticks - np.round(ticks))) < 0.05 and len(ticks) > 2 else 0.0

    @property
    def tick(self) -> float:
        """The sampling step, or 0. A grid too coarse for a clock may be locking to a rhythm."""
        return self.grid if self.grid <= COARSEST_CLOCK + self.tolerance else 0.0

    @property
    def are_identical(self) -> bool:
        return all(np.array_equal(self[0], self[k]) for k in range(1, len(self)))

    @cached_property
    def off_the_clock(self) -> "Trials":
        """Sampled times spread at random over their tick, since ties would look like locking."""
        if not self.tick:
            return self
        # Drawn in the order of time, so that the order of the trials hardly matters.
        spread = (np.random.default_rng(0).random(len(self.times)) - 0.5) * self.tick
        times = self.times + spread[np.argsort(np.argsort(self.times, kind="stable"))]
        return Trials(times, self.bounds, self.start, self.duration)

    def pad(
        self, values: np.ndarray, before: np.ndarray | float, after: np.ndarray | float
    ) -> np.ndarray:
        """One value a spike, with one more before and after each trial."""
        padded = np.empty(len(values) + 2 * len(self))
        padded[np.arange(len(values)) + 2 * self.owners + 1] = values
        padded[self.padded_bounds[:-1]] = before
        padded[self.padded_bounds[1:] - 1] = after
        return padded

    def keep_spikes(self, keep: np.ndarray) -> "Trials":
        bounds = np.searchsorted(np.flatnonzero(keep), self.bounds)
        return Trials(self.times[keep], bounds, self.start, self.duration)

    def keep_trials(self, keep: np.ndarray) -> "Trials":
        bounds = np.append(0, np.cumsum(self.counts[keep]))
        return Trials(self.times[keep[self.owners]], bounds, self.start, self.duration)

    def joined(self, other: "Trials") -> "Trials":
        """These trials, and then those of another set of the same duration."""
        bounds = np.append(self.bounds, self.bounds[-1] + other.bounds[1:])
        return Trials(np.append(self.times, other.times), bounds, self.start, self.duration)

    def same_spikes(self, other: "Trials") -> bool:
        return np.array_equal(self.bounds, other.bounds) and np.array_equal(self.times, other.times)

    def cropped(self, starts: np.ndarray, duration: float) -> "Trials":
        """A shorter window of each trial, from its own start."""
        moved = self.times - starts[self.owners]
        whole = Trials(np.maximum(moved, 0), self.bounds, self.start, duration)
        return whole.keep_spikes((moved >= -self.tolerance) & (moved < duration - self.tolerance))

    def crossed(self, partners: np.ndarray, tails: np.ndarray) -> "Trials":
        """Each trial with its last `tails` seconds from its partner. No spike moves in time."""
        is_late = self.times + tails[self.owners] >= self.duration - self.tolerance
        owners = np.where(is_late, partners[self.owners], self.owners)
        order = np.argsort(2 * owners + is_late, kind="stable")
        bounds = np.append(0, np.cumsum(np.bincount(owners, minlength=len(self))))
        return Trials(self.times[order], bounds, self.start, self.duration)

    def shifted(self, offsets: np.ndarray) -> "Trials":
        """Each trial moved by its offset, with what passes the end wrapped to the start."""
        moved = self.times + offsets[self.owners]
        wraps = moved >= self.duration - self.tolerance
        moved[wraps] = np.maximum(moved[wraps] - self.duration, 0)
        order = np.argsort(2 * self.owners - wraps, kind="stable")
        return Trials(moved[order], self.bounds, self.start, self.duration)


class Pairs(NamedTuple):
    """A pairwise measure made ready for one set of trials."""

    values: PairValues
    # If given, a pair counts in the mean with the sum of its two trials' weights.
    weights: np.ndarray | None = None


def pack(trains: Sequence[np.ndarray], start: float, stop: float) -> tuple[Trials, int]:
    """The spikes with start <= t < stop, and how many duplicates were dropped."""
    tolerance = time_tolerance(start, stop)
    if not stop - start > tolerance:
        raise TcnetError(f"The window must end after it starts; got {start:g} s to {stop:g} s.")
    times = np.concatenate([np.empty(0), *map(np.sort, trains)]) - start
    if not np.isfinite(times).all():
        raise TcnetError("A spike time is NaN or infinite. Remove it from its train.")
    bounds = np.cumsum([0, *map(len, trains)], dtype=np.int64)
    trials = Trials(np.maximum(times, 0), bounds, float(start), float(stop - start))
    inside = (times >= -tolerance) & (times < trials.duration - tolerance)
    repeated = np.zeros(len(times), bool)
    repeated[1:] = (np.diff(times) <= tolerance) & (np.diff(trials.owners) == 0)
    keep = inside & ~repeated
    if not keep.all():
        trials = trials.keep_spikes(keep)
    return trials, int((inside & repeated).sum())


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, or NaN where the denominator is not above zero."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def as_list(spiketrains: Trains) -> list["neo.SpikeTrain"]:
    """One train a trial, from a list or from a run of a single cell."""
    if hasattr(spiketrains, "segments"):
        if any(len(trial.spiketrains) != 1 for trial in spiketrains.segments):
            raise TcnetError("This run holds several cells. Choose one with run.trains(...).")
        return [trial.spiketrains[0] for trial in spiketrains.segments]
    is_one_train = hasattr(spiketrains, "t_stop") and hasattr(spiketrains, "ndim")
    if is_one_train or isinstance(spiketrains, str) or not np.iterable(spiketrains):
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
    scales: _Scales = {}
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


def _seconds(quantity: "neo.SpikeTrain", scales: _Scales) -> np.ndarray:
    """A train or a time as plain seconds. `scales` remembers the size of each unit."""
    dimensionality = getattr(quantity, "dimensionality", None)
    if dimensionality is None:
        return to_si_array(quantity, "ms", "A spike train")
    # `quantities` takes longer to convert one unit than a kernel takes for a whole trial.
    unit = tuple((part.name, power) for part, power in dimensionality.items())
    if unit not in scales:
        scales[unit] = to_si(quantity.units, "ms", "A spike train")
    return _as_double(np.asarray(quantity)) * scales[unit]


def _as_double(values: np.ndarray) -> np.ndarray:
    """A single-precision 0.04 stays 0.04. As 0.039999999 it would fall into the bin before."""
    double = values.astype(float, copy=False)
    if values.dtype != np.float32:
        return double
    with np.errstate(all="ignore"):
        scale = 10 ** (6 - np.floor(np.log10(np.abs(double))))
        short = np.round(double * scale) / scale
    return np.where(short.astype(np.float32) == values, short, double)


def _shared_window(
    trains: list["neo.SpikeTrain"],
    asked: tuple[float, float] | None,
    scales: _Scales,
    is_whole: bool,
) -> tuple[float, float]:
    """The part of the window that was asked for, if any, in which all trains were recorded."""
    # A file of bare spike times does not say when the recording ended, so any window may be set.
    limits = [
        (float(_seconds(train.t_start, scales)), float(_seconds(train.t_stop, scales)))
        for train in trains
        if hasattr(train, "t_stop") and not (asked and train.annotations.get("window_inferred"))
    ]
    if not limits and not asked:
        raise TcnetError("These arrays have no start and stop. Give window=('0 s', '5 s').")
    wanted = asked or (min(start for start, _ in limits), max(stop for _, stop in limits))
    if is_whole:
        _check_covered(wanted, limits)
    return intersect(wanted, limits)


def _check_covered(wanted: tuple[float, float], limits: list[tuple[float, float]]) -> None:
    slack = time_tolerance(*wanted)
    for start, stop in limits:
        if start > wanted[0] + slack or stop < wanted[1] - slack:
            raise TcnetError(
                f"The control must cover {span(*wanted)}, and one of its trials runs from "
                f"{span(start, stop)}. Choose windows that were recorded."
            )


def _unify_rounding(trials: Trials) -> Trials:
    """Give one value to times that differ only by rounding, so equal trains are 0 apart."""
    pooled = trials.pooled
    gaps = np.diff(pooled, prepend=-np.inf)
    strays = np.flatnonzero((gaps > 0) & (gaps <= trials.tolerance))
    if not len(strays):
        return trials
    distinct, times = pooled[gaps > trials.tolerance], trials.times.copy()
    stray = np.isin(times, pooled[strays])
    times[stray] = distinct[np.searchsorted(distinct, times[stray], "right") - 1]
    return replace(trials, times=times)
