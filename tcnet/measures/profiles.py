"""The ISI and SPIKE measures as functions of time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy import ndarray

from tcnet.errors import unknown
from tcnet.measures.catalogue import configure
from tcnet.measures.compiled import TINY
from tcnet.measures.intervals import isi_profile, standardised_profile, with_auxiliary_spikes
from tcnet.measures.synchrony import fill_silent, sync_reach
from tcnet.measures.trains import Trains, as_trials
from tcnet.measures.trials import Trials
from tcnet.units import QuantityLike
from tcnet.windows import Window

_WITH_PROFILE = (
    "isi_correlation",
    "isi_reliability",
    "isi_distance",
    "spike_distance",
    "spike_sync",
)
# Two trials and the edges of their pieces -> the values at the start and end of each piece.
_Pieces = Callable[[int, int, ndarray], tuple[ndarray, ndarray]]


@dataclass(frozen=True)
class Profile:
    """Points to join with straight lines; a time appears twice where the profile jumps."""

    times: QuantityLike
    values: ndarray


def profile(
    spiketrains: Trains, measure: str, *, window: Window = None,
    settings: Mapping[str, Any] | None = None,
) -> Profile:  # fmt: skip
    """The exact time course of an ISI or SPIKE measure, averaged over pairs of trials.

    Its time average is the measure, with two exceptions. `spike_sync` has one point a spike,
    whose plain mean is the measure. `isi_reliability` takes the exponential at each time, so
    its average is a little above the measure.
    """
    import quantities

    if measure not in _WITH_PROFILE:
        raise unknown("measure with a time profile", measure, _WITH_PROFILE)
    chosen, trials = configure(measure, settings).settings, as_trials(spiketrains, window)
    if measure == "spike_sync":
        times, values = _sync_profile(trials)
    elif measure == "spike_distance":
        times, values = _average(trials, _spike_pieces(fill_silent(trials)))
    else:
        times, values = _average(trials, _isi_pieces(trials, measure, **chosen))
    return Profile((trials.start + times) * quantities.s, values)


def _average(trials: Trials, pieces: _Pieces) -> tuple[ndarray, ndarray]:
    window = [0, trials.duration]
    knots = np.unique(np.concatenate([window, trials.times]))
    # Summing each pair's jumps and changes of slope costs far less than sampling it everywhere.
    jumps, bends, pairs = np.zeros(len(knots)), np.zeros(len(knots)), 0
    for a, b in combinations(range(len(trials)), 2):
        edges = np.unique(np.concatenate([window, trials[a], trials[b]]))
        left, right = pieces(a, b, edges)
        if not np.isnan(left).any():
            places = np.searchsorted(knots, edges[:-1])
            jumps[places] += left - np.append(0, right[:-1])
            bends[places] += np.diff((right - left) / np.diff(edges), prepend=0)
            pairs += 1
    rises = np.cumsum(bends[:-1]) * np.diff(knots)
    totals = np.cumsum(np.column_stack([jumps[:-1], rises]))
    return np.repeat(knots, 2)[1:-1], totals / (pairs if pairs and trials.times.size else np.nan)


def _by_trial(trials: Trials, padded: ndarray) -> list[ndarray]:
    return np.split(padded, trials.padded_bounds[1:-1].astype(int))


def _isi_pieces(
    trials: Trials, measure: str, edges: str = "kreuz", gain: float = 0, absolute: bool = False
) -> _Pieces:
    correlate = measure == "isi_correlation"
    levels = _by_trial(trials, (standardised_profile if correlate else isi_profile)(trials, edges))

    def pieces(a: int, b: int, knots: ndarray) -> tuple[ndarray, ndarray]:
        x, y = (levels[k][np.searchsorted(trials[k], knots[:-1], "right") + 1] for k in (a, b))
        if correlate:
            values = x * y * (np.sign(x * y @ np.diff(knots)) if absolute else 1)
        else:
            values = np.abs(x - y) / (np.maximum(x, y) + TINY)
            values = np.exp(-gain * values) if gain else values
        return values, values

    return pieces


def _spike_pieces(trials: Trials) -> _Pieces:
    padded = _by_trial(trials, with_auxiliary_spikes(trials))

    def one_side(own: int, other: int, knots: ndarray) -> tuple[ndarray, ndarray]:
        spikes, others = trials[own], padded[other]
        after = np.searchsorted(others, spikes).clip(1)
        nearest = np.minimum(others[after] - spikes, spikes - others[after - 1])
        intervals = np.diff(padded[own])[np.searchsorted(spikes, knots[:-1], "right")]
        return np.interp(knots, spikes, nearest), intervals

    def pieces(a: int, b: int, knots: ndarray) -> tuple[ndarray, ndarray]:
        (s_a, x), (s_b, y) = one_side(a, b, knots), one_side(b, a, knots)
        scale = 2 / (x + y) ** 2
        return (s_a[:-1] * y + s_b[:-1] * x) * scale, (s_a[1:] * y + s_b[1:] * x) * scale

    return pieces


def _sync_profile(trials: Trials) -> tuple[ndarray, ndarray]:
    reach = sync_reach(trials)
    own_reach, partners = reach[np.isfinite(trials.fenced)], np.zeros(len(trials.times))
    both = zip(_by_trial(trials, trials.fenced), _by_trial(trials, reach), strict=True)
    for trial, (others, their_reach) in enumerate(both):
        after = np.searchsorted(others, trials.times)
        for side in after - 1, after:
            near = np.abs(others[side] - trials.times) < np.minimum(own_reach, their_reach[side])
            partners += near & (trials.owners != trial)
    order = np.argsort(trials.times, kind="stable")
    return trials.times[order], partners[order] / (len(trials) - 1)
