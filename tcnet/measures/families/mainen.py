"""Reliability and precision from events of the pooled firing rate (Mainen & Sejnowski 1995)."""

import math
from collections.abc import Mapping
from typing import TypedDict, Unpack

import numpy as np
from numpy import ndarray

from tcnet.measures.definition import defines, measure_of, value_of
from tcnet.measures.kernels import kernel
from tcnet.measures.measure import Measure, Settings
from tcnet.measures.statistics.intervals import scrambled_order
from tcnet.measures.trials import Trains, Trials, as_trials, ratio
from tcnet.units import QuantityLike
from tcnet.windows import Window

# The rate is taken in a window that holds this many spikes for each trial: 10 at Mainen and
# Sejnowski's 25 trials. A fixed number would narrow the window as trials are added.
_SPIKES_PER_TRIAL, _FEWEST_SPIKES = 0.4, 3
_FEWEST_TICKS = 10
# A user is told if this many random halves of the trials score so much higher than all.
_HALVES, _MOST_DRIFT = 20, 0.04
# A value below this reads as unreliable, whatever the number of trials.
_NEAR_ZERO = 0.1
# The defaults that both measures share.
_RULE, _THRESHOLD, _WIDTH, _STEP, _FRACTION = "adaptive", 3, "5 ms", "0.1 ms", 16 / 30
_CHOICES = {"rule": ("adaptive", "sliding")}


class _EventRule(TypedDict):
    rule: str
    threshold: float
    width: float
    step: float
    fraction: float


def _share_in_events(trials: Trials, **rule: Unpack[_EventRule]) -> float:
    """The share of spikes that fall in events."""
    pooled, low, high = _spikes_of_events(trials, **rule)
    return float((high - low).sum() / len(pooled)) if len(pooled) else np.nan


def _shares_of_subsets(trials: Trials, subsets: ndarray, **rule: Unpack[_EventRule]) -> ndarray:
    """`mainen` of the trials that each row marks, sorting the spikes only once."""
    if rule["rule"] == "sliding":
        return np.array([_share_in_events(trials.keep_trials(keep), **rule) for keep in subsets])
    trials = _for_detection(trials, rule["rule"], rule["threshold"])
    order, held = np.argsort(trials.times), _spikes_in_window(subsets.sum(axis=1))
    spikes = subsets @ trials.counts
    reach = _reach(trials, held, np.maximum(spikes, 1), rule["threshold"])
    inside, pooled = np.zeros(len(subsets)), np.empty(len(order) + 1)
    _count_in_events(
        trials.times[order], trials.owners[order], subsets, held, reach, pooled, inside
    )
    return ratio(inside, spikes)


def _drift_with_trials(trials: Trials, **rule: Unpack[_EventRule]) -> str | None:
    """The caveat of `mainen`, if it is clearly higher on half of the trials."""
    if len(trials) < 4:
        return None
    halves = np.random.default_rng(0).random((_HALVES, len(trials))).argsort(axis=1) % 2 == 0
    halves = np.ascontiguousarray(halves[:, scrambled_order(trials).argsort()])
    shares = _shares_of_subsets(trials, halves, **rule)
    whole, half = _share_in_events(trials, **rule), float(shares.mean())
    if not (half - whole > _MOST_DRIFT and whole > _NEAR_ZERO):
        return None
    return (
        f"is {whole:.2f}, but {half:.2f} on half of these trials, since chance makes fewer events "
        "as trials are added. Compare it only between equally many trials"
    )


def _spread_in_events(trials: Trials, **rule: Unpack[_EventRule]) -> float:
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


@defines(
    Measure(
        "Mainen reliability",
        _share_in_events,
        is_default=True,
        pairwise=False,
        subsets=_shares_of_subsets,
        moves_with_trials=True,
        choices=_CHOICES,
        shares_of_trials=("fraction",),
        caveat=_drift_with_trials,
    )
)
def mainen(
    spiketrains: Trains,
    *,
    window: Window = None,
    rule: str = _RULE,
    threshold: float = _THRESHOLD,
    width: QuantityLike = _WIDTH,
    step: QuantityLike = _STEP,
    fraction: float = _FRACTION,
) -> float:
    """The share of spikes that fall in events (Mainen & Sejnowski 1995).

    An event is a stretch of time in which many trials fire together. Chance makes fewer events as
    trials are added, so compare this measure only between equally many trials.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    rule : {"adaptive", "sliding"}
        How events are found. By the adaptive rule, the pooled rate must exceed ``threshold`` times
        its mean. That rate is taken in a centred window, which widens until it holds 0.4 spikes for
        each trial. By the sliding rule, more than ``fraction`` of the trials must have a spike
        within one window of ``width``.
    threshold : float
        For the adaptive rule: the multiple of the mean rate that makes an event.
    width, step : quantity
        For the sliding rule: the length of the window, and the time by which it moves.
    fraction : float
        For the sliding rule: the share of the trials that must be exceeded. It is below 1.

    Returns
    -------
    float
        From 0 to 1, where 1 is best. It is NaN, with a warning, if there are no spikes.

    See Also
    --------
    tcnet.measures.mainen_precision : How tight the events are.
    tcnet.measures.mainen_events : When they occur.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> round(tcnet.measures.mainen(trains), 2)
    1.0
    """
    return value_of(
        mainen,
        spiketrains,
        window,
        rule=rule,
        threshold=threshold,
        width=width,
        step=step,
        fraction=fraction,
    )


@defines(
    Measure(
        "Mainen precision",
        _spread_in_events,
        is_default=True,
        range=(0, math.inf),
        perfect=0,
        unit="ms",
        pairwise=False,
        strength=_share_in_events,
        moves_with_trials=True,
        undefined_when="there are no events beyond chance",
        choices=_CHOICES,
        shares_of_trials=("fraction",),
    )
)
def mainen_precision(
    spiketrains: Trains,
    *,
    window: Window = None,
    rule: str = _RULE,
    threshold: float = _THRESHOLD,
    width: QuantityLike = _WIDTH,
    step: QuantityLike = _STEP,
    fraction: float = _FRACTION,
) -> QuantityLike:
    """The spread of spike times within events (Mainen & Sejnowski 1995).

    This is the sample standard deviation of the spike times in an event of ``mainen``, averaged
    over the events that have two or more spikes. An event cuts off its own tails, so a wide jitter
    can read as less than it is.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    rule : {"adaptive", "sliding"}
        How events are found. By the adaptive rule, the pooled rate must exceed ``threshold`` times
        its mean. That rate is taken in a centred window, which widens until it holds 0.4 spikes for
        each trial. By the sliding rule, more than ``fraction`` of the trials must have a spike
        within one window of ``width``.
    threshold : float
        For the adaptive rule: the multiple of the mean rate that makes an event.
    width, step : quantity
        For the sliding rule: the length of the window, and the time by which it moves.
    fraction : float
        For the sliding rule: the share of the trials that must be exceeded. It is below 1.

    Returns
    -------
    quantities.Quantity
        The spread in ms, where 0 is best. It is NaN, with a warning, unless the events hold more
        spikes than chance would put there.

    Examples
    --------
    These trials are made with a jitter of 2 ms.

    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> print(tcnet.measures.mainen_precision(trains).round())
    2.0 ms
    """
    import quantities

    return quantities.ms * value_of(
        mainen_precision,
        spiketrains,
        window,
        rule=rule,
        threshold=threshold,
        width=width,
        step=step,
        fraction=fraction,
    )


def mainen_events(
    spiketrains: Trains,
    *,
    window: Window = None,
    settings: Mapping[str, QuantityLike] | None = None,
) -> QuantityLike:
    """Find the events of ``mainen``: the stretches of time in which many trials fire together.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    settings : dict, optional
        Other values for the keywords of ``mainen``, such as ``{"rule": "sliding"}``.

    Returns
    -------
    quantities.Quantity
        An array with a row for each event, which holds its start and its stop in seconds.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> tcnet.measures.mainen_events(trains).shape
    (10, 2)
    """
    import quantities

    trials = as_trials(spiketrains, window)
    edges = np.column_stack(measure_of(mainen, settings).apply(_find_events, trials))
    return (trials.start + np.clip(edges, 0, trials.duration)) * quantities.s


def events_as_scored(trials: Trials, settings: Settings) -> tuple[ndarray, ndarray]:
    """Where each event begins and ends, under the settings of a whole result."""
    return measure_of(mainen, settings.get(mainen.__name__)).apply(_find_events, trials)


def _find_events(
    trials: Trials, rule: str, threshold: float, width: float, step: float, fraction: float
) -> tuple[ndarray, ndarray]:
    """Where each event begins and ends, in seconds from the start of the window."""
    if rule == "sliding":
        return _merge(*_sliding_stretches(trials, width, step, fraction))
    return _merge(*_adaptive_stretches(_for_detection(trials, rule, threshold), threshold))


def _spikes_of_events(
    trials: Trials, **rule: Unpack[_EventRule]
) -> tuple[ndarray, ndarray, ndarray]:
    """The pooled spikes, and the places in them at which each event begins and ends."""
    placed = _for_detection(trials, rule["rule"], rule["threshold"]).pooled
    begins, ends = _find_events(trials, **rule)
    return trials.pooled, np.searchsorted(placed, begins), np.searchsorted(placed, ends)


def _for_detection(trials: Trials, rule: str, threshold: float) -> Trials:
    """A window of only a few ticks would break a broad event into one for each tick."""
    window = (
        _SPIKES_PER_TRIAL * len(trials) * trials.duration / threshold / max(len(trials.times), 1)
    )
    is_coarse = rule == "adaptive" and window < _FEWEST_TICKS * min(trials.tick, 1e-3)
    return trials.off_the_clock if is_coarse else trials


def _spikes_in_window(trials: ndarray) -> ndarray:
    """How many spikes the window of the adaptive rule holds, for these numbers of trials."""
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
    """The stretches of time, which may overlap, in which the pooled rate passes the threshold."""
    pooled, held = trials.pooled, _spikes_in_window(np.array(len(trials)))
    if len(pooled) < held:
        return np.empty(0), np.empty(0)
    reach = _reach(trials, held, len(pooled), threshold)
    begins, ends = pooled[held - 1 :] - reach, pooled[: len(pooled) - held + 1] + reach
    return begins[begins < ends], ends[begins < ends]


def _sliding_stretches(
    trials: Trials, width: float, step: float, fraction: float
) -> tuple[ndarray, ndarray]:
    """The stretches of time, which may overlap, in whose windows enough of the trials fire."""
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
    """Sorted stretches, with those that overlap joined into one."""
    if not len(begins):
        return begins, ends
    apart = begins[1:] > ends[:-1]
    return begins[np.append(True, apart)], ends[np.append(apart, True)]


@kernel
def _count_in_events(
    times: ndarray,
    owners: ndarray,
    subsets: ndarray,
    held: ndarray,
    reach: ndarray,
    pooled: ndarray,
    inside: ndarray,
) -> None:
    """For each subset of the trials, how many of its spikes lie `inside` its events."""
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
