"""Measures of the ISI profile: at each time, the length of the interval that contains it.

The distance is that of Kreuz et al. 2007; the other two are those of Puigvert Angulo 2022.
The profile is piecewise constant, so each integral is an exact sum over the merged spikes.
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy import ndarray

from tcnet.measures.definition import defines, value_of
from tcnet.measures.kernels import ONE, TINY, by_tiles, index, kernel, over_pairs
from tcnet.measures.measure import Measure
from tcnet.measures.trials import Pairs, PairValues, Trains, Trials, ratio
from tcnet.windows import Window

# Two trials and the edges of their pieces -> the values at the start and end of each piece.
PairProfile = Callable[[int, int, ndarray], tuple[ndarray, ndarray]]

_EDGES, _CHOICES = "sentinel", {"edges": ("sentinel", "kreuz")}


def _correlations(trials: Trials, edges: str, absolute: bool) -> Pairs:
    product = _integrals(_mean_product, trials, _standardised_profile(trials, edges))

    def values(first: ndarray, second: ndarray) -> ndarray:
        correlation = np.clip(product(first, second), -1, 1)
        return np.abs(correlation) if absolute else correlation

    return Pairs(values)


def _reliabilities(trials: Trials, gain: float, edges: str) -> Pairs:
    distance = _distances(trials, edges).values
    return Pairs(lambda first, second: np.exp(-gain * distance(first, second)))


def _distances(trials: Trials, edges: str = "kreuz") -> Pairs:
    profile = _isi_profile(trials, edges)
    one_by_one = _integrals(_mean_contrast, trials, profile)
    return Pairs(by_tiles(one_by_one, _distances_of_tile, trials, profile))


def _correlation_over_time(trials: Trials, edges: str, absolute: bool) -> tuple[ndarray, ndarray]:
    def product(x: ndarray, y: ndarray, lengths: ndarray) -> ndarray:
        return x * y * (np.sign(x * y @ lengths) if absolute else 1)

    return _over_time(trials, _standardised_profile(trials, edges), product)


def _reliability_over_time(trials: Trials, gain: float, edges: str) -> tuple[ndarray, ndarray]:
    levels = _isi_profile(trials, edges)
    return _over_time(trials, levels, lambda x, y, _: np.exp(-gain * _contrast(x, y)))


def _distance_over_time(trials: Trials) -> tuple[ndarray, ndarray]:
    return _over_time(trials, _isi_profile(trials, "kreuz"), lambda x, y, _: _contrast(x, y))


@defines(
    Measure(
        "ISI correlation",
        _correlations,
        is_default=True,
        range=(-1, 1),
        feels_seams=True,
        undefined_when="an ISI profile is constant, as that of a silent trial is",
        choices=_CHOICES,
        profile=_correlation_over_time,
    )
)
def isi_correlation(
    spiketrains: Trains, *, window: Window = None, edges: str = _EDGES, absolute: bool = False
) -> float:
    """The correlation between the interspike intervals of trials (Puigvert Angulo 2022).

    The ISI profile of a train is, at each time, the length of the interspike interval that contains
    that time. The measure is Pearson's correlation of two profiles over time, averaged over all
    pairs of trials. Long pauses and the two edges dominate it. With the default edges, independent
    trains score about 0.5.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    edges : {"sentinel", "kreuz"}
        What the profile is before the first spike and after the last. With ``"sentinel"`` it is 0
        before, and the length of the window after. With ``"kreuz"`` it is as in ``isi_distance``.
    absolute : bool
        Drop the sign of each pair's correlation before taking the mean.

    Returns
    -------
    float
        From −1 to 1, where 1 is best. A pair is left out, with a warning, if one of its profiles is
        constant, as that of a silent trial is. With no pair left, it is NaN.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.isi_correlation(trains), 2)
    0.87
    """
    return value_of(isi_correlation, spiketrains, window, edges=edges, absolute=absolute)


@defines(
    Measure(
        "ISI reliability",
        _reliabilities,
        is_default=True,
        silence_agrees=True,
        feels_seams=True,
        choices=_CHOICES,
        profile=_reliability_over_time,
    )
)
def isi_reliability(
    spiketrains: Trains, *, window: Window = None, gain: float = 1.2, edges: str = _EDGES
) -> float:
    """The similarity of the interspike intervals of trials (Puigvert Angulo 2022).

    The ISI profile of a train is, at each time, the length of the interspike interval that contains
    that time. For two profiles x and y, let D be the average over time of ``abs(x - y)/max(x, y)``.
    The measure is ``exp(-gain*D)``, averaged over all pairs of trials. It is blind to phase: two
    regular trains at one rate agree, however they are offset.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    gain : float
        How steeply the measure falls as the intervals differ.
    edges : {"sentinel", "kreuz"}
        What the profile is before the first spike and after the last. With ``"sentinel"`` it is 0
        before, and the length of the window after. With ``"kreuz"`` it is as in ``isi_distance``.

    Returns
    -------
    float
        From ``exp(-gain)`` to 1, where 1 is best. Two silent trials agree perfectly.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.isi_reliability(trains), 2)
    0.85
    """
    return value_of(isi_reliability, spiketrains, window, gain=gain, edges=edges)


@defines(
    Measure(
        "ISI distance",
        _distances,
        is_default=True,
        perfect=0,
        silence_agrees=True,
        feels_seams=True,
        profile=_distance_over_time,
    )
)
def isi_distance(spiketrains: Trains, *, window: Window = None) -> float:
    """The ISI distance: how much the interspike intervals of trials differ (Kreuz et al. 2007).

    The ISI profile of a train is, at each time, the length of the interspike interval that contains
    that time. For two profiles x and y, the distance is the average over time of
    ``abs(x - y)/max(x, y)``. It is averaged over all pairs of trials, and is blind to phase.

    The edges are treated as in PySpike. Before the first spike, the profile is the longer of the
    time to that spike and the interval after it. The end is treated likewise.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.

    Returns
    -------
    float
        From 0 to 1, where 0 is best. Two silent trials agree perfectly.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.isi_distance(trains), 2)
    0.14
    """
    return value_of(isi_distance, spiketrains, window)


def _isi_profile(trials: Trials, edges: str) -> ndarray:
    """The profile's value up to each entry of `trials.fenced`."""
    profile = np.diff(trials.with_auxiliary_spikes, prepend=0)
    if edges == "sentinel":
        profile[trials.padded_bounds[:-1] + 1] = 0
        profile[trials.padded_bounds[1:] - 1] = trials.duration
    return profile


def _standardised_profile(trials: Trials, edges: str) -> ndarray:
    """The profile with mean 0 and variance 1 over time; NaN where it is constant."""
    starts, sizes = trials.padded_bounds[:-1].astype(int), trials.counts + 2
    share = np.diff(np.clip(trials.fenced, 0, trials.duration), prepend=0) / trials.duration
    share[starts] = 0
    profile = _isi_profile(trials, edges)
    profile -= np.repeat(np.add.reduceat(share * profile, starts), sizes)
    spread = np.sqrt(np.add.reduceat(share * profile**2, starts))
    spread[spread <= trials.tolerance] = 0
    return ratio(profile, np.repeat(spread, sizes))


def mean_profile(trials: Trials, pieces: PairProfile) -> tuple[ndarray, ndarray]:
    """The times and values of a piecewise linear profile, averaged over pairs of trials."""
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


def by_trial(trials: Trials, padded: ndarray) -> list[ndarray]:
    """Each trial's part of an array made by `Trials.pad`."""
    return np.split(padded, trials.padded_bounds[1:-1].astype(int))


def _over_time(
    trials: Trials, profile: ndarray, combine: Callable[[ndarray, ndarray, ndarray], ndarray]
) -> tuple[ndarray, ndarray]:
    """`combine` takes two trials' profiles, piece by piece, and the lengths of the pieces."""
    levels = by_trial(trials, profile)

    def pieces(a: int, b: int, knots: ndarray) -> tuple[ndarray, ndarray]:
        x, y = (levels[k][np.searchsorted(trials[k], knots[:-1], "right") + 1] for k in (a, b))
        values = combine(x, y, np.diff(knots))
        return values, values

    return mean_profile(trials, pieces)


def _contrast(x: ndarray, y: ndarray) -> ndarray:
    return np.abs(x - y) / (np.maximum(x, y) + TINY)


def _integrals(compiled: Callable[..., None], trials: Trials, profile: ndarray) -> PairValues:
    return over_pairs(compiled, trials.fenced, profile, trials.padded_bounds, trials.duration)


@kernel
def _mean_contrast(
    times: ndarray,
    profile: ndarray,
    bounds: ndarray,
    duration: float,
    first: ndarray,
    second: ndarray,
    out: ndarray,
) -> None:
    """For each pair, the mean over time of `_contrast` between the two profiles."""
    for pair in range(len(out)):
        i, j = bounds[first[pair]] + ONE, bounds[second[pair]] + ONE
        total = now = 0.0
        while now < duration:
            a, b, x, y = times[i], times[j], profile[i], profile[j]
            end = a if a < b else b
            end = end if end < duration else duration
            total += (end - now) * abs(x - y) / ((x if x > y else y) + TINY)
            now = end
            # Which train fires next is unpredictable, so adding beats branching.
            i += index(a <= b)
            j += index(b <= a)
        out[pair] = total / duration


@kernel
def _mean_product(
    times: ndarray,
    profile: ndarray,
    bounds: ndarray,
    duration: float,
    first: ndarray,
    second: ndarray,
    out: ndarray,
) -> None:
    """For each pair, the mean over time of the product of the two profiles."""
    for pair in range(len(out)):
        i, j = bounds[first[pair]] + ONE, bounds[second[pair]] + ONE
        total = now = 0.0
        while now < duration:
            a, b = times[i], times[j]
            end = a if a < b else b
            end = end if end < duration else duration
            total += (end - now) * profile[i] * profile[j]
            now = end
            i += index(a <= b)
            j += index(b <= a)
        out[pair] = total / duration


def _distances_of_tile(
    times: ndarray, owners: ndarray, starts: ndarray, counts: ndarray, profile: ndarray, split: int
) -> ndarray:
    """The integrals of all pairs of a tile at once, as `by_tiles` asks for them."""
    n = len(starts)
    totals = np.zeros((n, n))
    place, last, level = starts.copy(), starts + counts, profile[starts]
    _contrast_in_tile(times, owners, place, last, profile, split, level, np.zeros(n), totals)
    return totals


@kernel
def _contrast_in_tile(
    times: ndarray,
    owners: ndarray,
    place: ndarray,
    last: ndarray,
    profile: ndarray,
    split: int,
    level: ndarray,
    since: ndarray,
    totals: ndarray,
) -> None:
    n = len(level)
    for event in range(len(times)):
        t, a = times[event], owners[event]
        x, since_a, row = level[a], since[a], totals[a]
        for b in range(index(split if a < split else 0), index(split if 0 < split <= a else n)):
            y, begin = level[b], since[b] if since[b] > since_a else since_a
            row[b] += (t - begin) * abs(x - y) / ((x if x > y else y) + TINY)
        place[a] += place[a] < last[a]
        level[a], since[a] = profile[place[a]], t
