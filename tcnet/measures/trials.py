"""Trials packed into flat arrays: the form that every kernel reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcnet.errors import TcnetError
from tcnet.windows import time_tolerance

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
        return np.diff(self.bounds)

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
    def tick(self) -> float:
        """The sampling step, if it is so coarse that spikes of different trials tie; else 0."""
        gaps = np.diff(np.sort(self.times))
        steps = gaps[gaps > self.tolerance]
        if not 0 < len(steps) < len(gaps) or (tick := float(steps.min())) > COARSEST_CLOCK:
            return 0.0
        # Copies of one train tie too, but their gaps are no multiples of the shortest.
        ticks = steps[steps < 4.5 * tick] / tick
        return tick if np.median(np.abs(ticks - np.round(ticks))) < 0.05 and len(ticks) > 2 else 0.0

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

    # Two arrays of trial numbers -> the value of each pair, NaN where it is undefined.
    values: Callable[[np.ndarray, np.ndarray], np.ndarray]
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
    return trials if keep.all() else trials.keep_spikes(keep), int((inside & repeated).sum())


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The quotient, or NaN where the denominator is not above zero."""
    return numerator / np.where(denominator > 0, denominator, np.nan)
