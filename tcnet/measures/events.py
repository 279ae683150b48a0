"""Events of the pooled firing rate, after Mainen and Sejnowski."""

from typing import Any

import numpy as np
from numpy import ndarray

from tcnet.measures.compiled import kernel
from tcnet.measures.trials import Trials, ratio

# The rate is taken in a window that holds this many spikes for each trial: 10 at Mainen and
# Sejnowski's 25 trials. A fixed number would narrow the window as trials are added.
_SPIKES_PER_TRIAL, _FEWEST_SPIKES = 0.4, 3
_FEWEST_TICKS = 10


def mainen(trials: Trials, **rule: Any) -> float:
    """The share of spikes that fall in events."""
    pooled, low, high = _spikes_of_events(trials, **rule)
    return float((high - low).sum() / len(pooled)) if len(pooled) else np.nan


def mainen_of_subsets(trials: Trials, subsets: ndarray, **rule: Any) -> ndarray:
    """`mainen` of the trials that each row marks, sorting the spikes only once."""
    if rule["rule"] == "sliding":
        return np.array([mainen(trials.keep_trials(keep), **rule) for keep in subsets])
    trials = _for_detection(trials, rule["rule"], rule["threshold"])
    order, held = np.argsort(trials.times), _spikes_in_window(subsets.sum(axis=1))
    spikes = subsets @ trials.counts
    reach = _reach(trials, held, np.maximum(spikes, 1), rule["threshold"])
    inside, pooled = np.zeros(len(subsets)), np.empty(len(order) + 1)
    _count_in_events(
        trials.times[order], trials.owners[order], subsets, held, reach, pooled, inside
    )
    return ratio(inside, spikes)


def mainen_precision(trials: Trials, **rule: Any) -> float:
    """The mean over events of the sample standard deviation of their spike times, in ms."""
    pooled, low, high = _spikes_of_events(trials, **rule)
    low, sizes = low[high - low > 1], (high - low)[high - low > 1]
    if not len(low):
        return np.nan
    event = np.repeat(np.arange(len(low)), sizes)
    members = np.arange(len(event)) + (low - np.cumsum(sizes) + sizes)[event]
    lags = pooled[members] - pooled[low][event]
    lags -= (np.bincount(event, lags) / sizes)[event]
    return 1e3 * float(np.sqrt(np.bincount(event, lags**2) / (sizes - 1)).mean())


def find_events(
    trials: Trials, rule: str, threshold: float, width: float, step: float, fraction: float
) -> tuple[ndarray, ndarray]:
    """Where each event begins and ends, in seconds from the start of the window."""
    if rule == "sliding":
        return _merge(*_sliding_stretches(trials, width, step, fraction))
    return _merge(*_adaptive_stretches(_for_detection(trials, rule, threshold), threshold))


def _spikes_of_events(trials: Trials, **rule: Any) -> tuple[ndarray, ndarray, ndarray]:
    """The pooled spikes, and the places in them at which each event begins and ends."""
    placed = np.sort(_for_detection(trials, rule["rule"], rule["threshold"]).times)
    begins, ends = find_events(trials, **rule)
    return np.sort(trials.times), np.searchsorted(placed, begins), np.searchsorted(placed, ends)


def _for_detection(trials: Trials, rule: str, threshold: float) -> Trials:
    """A window of only a few ticks would break a broad event into one for each tick."""
    window = (
        _SPIKES_PER_TRIAL * len(trials) * trials.duration / threshold / max(len(trials.times), 1)
    )
    is_coarse = rule == "adaptive" and window < _FEWEST_TICKS * min(trials.tick, 1e-3)
    return trials.off_the_clock if is_coarse else trials


def _spikes_in_window(trials: ndarray) -> ndarray:
    wanted = np.maximum(np.rint(_SPIKES_PER_TRIAL * trials), _FEWEST_SPIKES)
    # Two trials can put only two spikes in an event.
    return np.minimum(wanted, trials).astype(int)


def _reach(trials: Trials, held: ndarray, spikes: ndarray | int, threshold: float) -> ndarray:
    """The rate exceeds the threshold just where `held` spikes lie within this reach: no grid.

    A count is a whole number, so the threshold lies half a spike below it. Without that half,
    events would swell as trials are taken away.
    """
    return (held - 0.5) * trials.duration / (2 * threshold * spikes) - trials.tolerance


def _adaptive_stretches(trials: Trials, threshold: float) -> tuple[ndarray, ndarray]:
    pooled, held = np.sort(trials.times), _spikes_in_window(np.array(len(trials)))
    if len(pooled) < held:
        return np.empty(0), np.empty(0)
    reach = _reach(trials, held, len(pooled), threshold)
    begins, ends = pooled[held - 1 :] - reach, pooled[: len(pooled) - held + 1] + reach
    return begins[begins < ends], ends[begins < ends]


def _sliding_stretches(
    trials: Trials, width: float, step: float, fraction: float
) -> tuple[ndarray, ndarray]:
    # Each spike lies in the windows numbered from `enters` up to, but not including, `leaves`.
    times = trials.times + trials.tolerance
    windows = np.floor((trials.duration + trials.tolerance - width) / step) + 1
    enters = np.clip(np.floor((times - width) / step) + 1, 0, windows)
    leaves = np.clip(np.floor(times / step) + 1, 0, windows)
    follows = np.flatnonzero(np.diff(trials.owners) == 0) + 1
    enters[follows] = np.maximum(enters[follows], leaves[follows - 1])  # A trial counts once.
    changes = np.unique(np.concatenate([enters, leaves]))
    active = np.searchsorted(np.sort(enters), changes, "right")
    active -= np.searchsorted(np.sort(leaves), changes, "right")
    busy = np.flatnonzero(active > fraction * len(trials) + 1e-9)
    begins, ends = changes[busy] * step, (changes[busy + 1] - 1) * step + width
    # A window holds its start but not its end, and two that touch are one event.
    return begins - trials.tolerance, ends - trials.tolerance / 2


def _merge(begins: ndarray, ends: ndarray) -> tuple[ndarray, ndarray]:
    if not len(begins):
        return begins, ends
    apart = begins[1:] > ends[:-1]
    return begins[np.append(True, apart)], ends[np.append(apart, True)]


@kernel
def _count_in_events(
    times: ndarray, owners: ndarray, subsets: ndarray, held: ndarray, reach: ndarray,
    pooled: ndarray, inside: ndarray,
) -> None:  # fmt: skip
    for row in range(len(subsets)):
        count = 0
        for spike in range(len(times)):
            pooled[count] = times[spike]
            count += subsets[row, owners[spike]]
        pooled[count] = np.inf
        # The stretches come in order, so one pass counts each spike once.
        spike = total = 0
        for first in range(count - held[row] + 1):
            begin, end = pooled[first + held[row] - 1] - reach[row], pooled[first] + reach[row]
            if begin < end:
                while pooled[spike] < end:
                    total += pooled[spike] >= begin
                    spike += 1
        inside[row] = total
