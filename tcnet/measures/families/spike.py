"""The SPIKE distance (Kreuz et al. 2013) and SPIKE synchronisation (Kreuz et al. 2015)."""

import numpy as np
from numpy import ndarray

from tcnet.measures.definition import defines, value_of
from tcnet.measures.families.isi import by_trial, mean_profile
from tcnet.measures.kernels import ONE, TINY, by_tiles, index, kernel, over_pairs
from tcnet.measures.measure import Measure
from tcnet.measures.trials import Pairs, Trains, Trials, ratio
from tcnet.windows import Window


def _distances(trials: Trials) -> Pairs:
    trials = _with_edge_spikes(trials)
    knots = trials.with_auxiliary_spikes

    def values(first: ndarray, second: ndarray) -> ndarray:
        scratch = np.empty((2, trials.counts.max() + 2))
        arguments = trials.fenced, knots, trials.padded_bounds, trials.duration, *scratch
        return over_pairs(_spike_distance, *arguments)(first, second)

    return Pairs(by_tiles(values, _distances_of_tile, trials, knots))


def _synchronies(trials: Trials) -> Pairs:
    matched = over_pairs(_synchronous, trials.fenced, _sync_reach(trials), trials.padded_bounds)
    counts = trials.counts

    def values(first: ndarray, second: ndarray) -> ndarray:
        return ratio(2 * matched(first, second), counts[first] + counts[second])

    return Pairs(values, weights=counts)


def _distance_over_time(trials: Trials) -> tuple[ndarray, ndarray]:
    never_silent = _with_edge_spikes(trials)
    padded = by_trial(never_silent, never_silent.with_auxiliary_spikes)

    def one_side(own: int, other: int, knots: ndarray) -> tuple[ndarray, ndarray]:
        """At each knot, the distance to the other train; and between knots, the interval."""
        spikes, others = never_silent[own], padded[other]
        after = np.searchsorted(others, spikes).clip(1)
        nearest = np.minimum(others[after] - spikes, spikes - others[after - 1])
        intervals = np.diff(padded[own])[np.searchsorted(spikes, knots[:-1], "right")]
        return np.interp(knots, spikes, nearest), intervals

    def pieces(a: int, b: int, knots: ndarray) -> tuple[ndarray, ndarray]:
        (s_a, x), (s_b, y) = one_side(a, b, knots), one_side(b, a, knots)
        scale = 2 / (x + y) ** 2
        return (s_a[:-1] * y + s_b[:-1] * x) * scale, (s_a[1:] * y + s_b[1:] * x) * scale

    return mean_profile(trials, pieces)


def _synchrony_over_time(trials: Trials) -> tuple[ndarray, ndarray]:
    reach = _sync_reach(trials)
    own_reach, partners = reach[np.isfinite(trials.fenced)], np.zeros(len(trials.times))
    both = zip(by_trial(trials, trials.fenced), by_trial(trials, reach), strict=True)
    for trial, (others, their_reach) in enumerate(both):
        after = np.searchsorted(others, trials.times)
        for side in after - 1, after:
            near = np.abs(others[side] - trials.times) < np.minimum(own_reach, their_reach[side])
            partners += near & (trials.owners != trial)
    order = np.argsort(trials.times, kind="stable")
    return trials.times[order], partners[order] / (len(trials) - 1)


@defines(
    Measure(
        "SPIKE distance",
        _distances,
        is_default=True,
        perfect=0,
        silence_agrees=True,
        feels_seams=True,
        profile=_distance_over_time,
    )
)
def spike_distance(spiketrains: Trains, *, window: Window = None) -> float:
    """The SPIKE distance: how far spikes lie from those of other trials (Kreuz et al. 2013).

    At each time, it takes the spikes just before and just after in both trains. Their distances to
    the nearest spike of the other train are weighted, and divided by the local interspike interval.
    The result is averaged over time and over all pairs of trials. It needs no time scale, but long
    silences dominate it. The edges are treated as in PySpike.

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
    >>> round(tcnet.measures.spike_distance(trains), 2)
    0.11
    """
    return value_of(spike_distance, spiketrains, window)


@defines(
    Measure(
        "SPIKE synchrony",
        _synchronies,
        is_default=True,
        feels_seams=True,
        undefined_when="both trials are silent",
        profile=_synchrony_over_time,
    )
)
def spike_sync(spiketrains: Trains, *, window: Window = None) -> float:
    """SPIKE synchronisation: the share of spikes that have a partner (Kreuz et al. 2015).

    Two spikes of different trials are partners if they are nearer than half the shortest of the
    intervals around them. So it needs no time scale, but regular firing at any phase scores near 1.
    As in PySpike, each pair of trials is weighted by its number of spikes.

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
        From 0 to 1, where 1 is best. It is NaN, with a warning, if there are no spikes.

    Examples
    --------
    Four of these six spikes have a partner.

    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 500], [102, 306, 900])]
    >>> round(tcnet.measures.spike_sync(trains), 2)
    0.67
    """
    return value_of(spike_sync, spiketrains, window)


def _with_edge_spikes(trials: Trials) -> Trials:
    """As in PySpike, a trial with no spike after the start has one on each edge of the window."""
    silent = np.bincount(trials.owners, trials.times > trials.tolerance, len(trials)) == 0
    if not silent.any():
        return trials
    trials = trials.keep_spikes(~silent[trials.owners])
    edges = np.tile([0, trials.duration], silent.sum())
    times = np.insert(trials.times, np.repeat(trials.bounds[:-1][silent], 2), edges)
    bounds = np.append(0, np.cumsum(trials.counts + 2 * silent))
    return Trials(times, bounds, trials.start, trials.duration)


def _sync_reach(trials: Trials) -> ndarray:
    """How near a partner must be to each entry of `trials.fenced`: half its shorter interval."""
    gaps = np.minimum(np.abs(np.diff(trials.fenced, prepend=0, append=0)), trials.duration)
    # Exactly half an interval away is not synchronous, however the times were rounded.
    return np.maximum(np.minimum(gaps[:-1], gaps[1:]) / 2 - trials.tolerance, TINY)


@kernel
def _spike_distance(
    times: ndarray,
    knots: ndarray,
    bounds: ndarray,
    duration: float,
    near_a: ndarray,
    near_b: ndarray,
    first: ndarray,
    second: ndarray,
    out: ndarray,
) -> None:
    for pair in range(len(out)):
        a0, b0 = bounds[first[pair]], bounds[second[pair]]
        a1, b1 = bounds[first[pair] + 1] - ONE, bounds[second[pair] + 1] - ONE
        # Each spike's distance to the other train. The last value written is the right one.
        i, j = a0 + ONE, b0 + ONE
        while i + j < a1 + b1:
            gap = abs(knots[i] - knots[j])
            back_a, back_b = knots[i] - knots[j - ONE], knots[j] - knots[i - ONE]
            near_a[i - a0] = gap if gap < back_a else back_a
            near_b[j - b0] = gap if gap < back_b else back_b
            a, b = times[i], times[j]
            i += index(a <= b)
            j += index(b <= a)
        near_a[0], near_a[a1 - a0] = near_a[1], near_a[a1 - a0 - ONE]
        near_b[0], near_b[b1 - b0] = near_b[1], near_b[b1 - b0 - ONE]

        # The profile is linear between spikes, so its middle value integrates it exactly.
        i, j = a0 + ONE, b0 + ONE
        total = now = 0.0
        while now < duration:
            a, b = times[i], times[j]
            end = a if a < b else b
            end = end if end < duration else duration
            middle = (now + end) / 2
            x, y = knots[i] - knots[i - ONE], knots[j] - knots[j - ONE]
            s_a = near_a[i - a0 - ONE] * (knots[i] - middle)
            s_a += near_a[i - a0] * (middle - knots[i - ONE])
            s_b = near_b[j - b0 - ONE] * (knots[j] - middle)
            s_b += near_b[j - b0] * (middle - knots[j - ONE])
            total += (end - now) * (s_a * y * y + s_b * x * x) / (x * y * (x + y) * (x + y) + TINY)
            now = end
            i += index(a <= b)
            j += index(b <= a)
        out[pair] = 2 * total / duration


@kernel
def _synchronous(
    times: ndarray, reach: ndarray, bounds: ndarray, first: ndarray, second: ndarray, out: ndarray
) -> None:
    """For each pair, how many of their spikes are partners, each within the other's reach."""
    for pair in range(len(out)):
        i, j = bounds[first[pair]] + ONE, bounds[second[pair]] + ONE
        a1, b1 = bounds[first[pair] + 1] - ONE, bounds[second[pair] + 1] - ONE
        matched = 0
        while i < a1 and j < b1:
            a, b = times[i], times[j]
            matched += (abs(a - b) < reach[i]) & (abs(a - b) < reach[j])
            i += index(a <= b)
            j += index(b <= a)
        out[pair] = matched


def _distances_of_tile(
    times: ndarray, owners: ndarray, starts: ndarray, counts: ndarray, knots: ndarray, split: int
) -> ndarray:
    """The integrals of all pairs of a tile at once, as `by_tiles` asks for them."""
    n = len(starts)
    state, pairs = np.zeros((6, n)), np.zeros((5, n, n))
    # Before a trial's first spike, all the weight lies on that spike.
    state[0], state[1], state[2] = knots[starts - 1], knots[starts], 1
    _distance_in_tile(times, owners, starts.copy(), starts + counts, knots, split, *state, *pairs)
    return 2 * pairs[-1]


@kernel
def _distance_in_tile(
    times: ndarray,
    owners: ndarray,
    place: ndarray,
    last: ndarray,
    knots: ndarray,
    split: int,
    before: ndarray,
    after: ndarray,
    base: ndarray,
    slope: ndarray,
    since: ndarray,
    turn: ndarray,
    own_gaps: ndarray,
    other_gaps: ndarray,
    owed: ndarray,
    owed_to: ndarray,
    totals: ndarray,
) -> None:
    # Trial b lies between its spikes before[b] and after[b], and base + slope * (t - before) of
    # its profile comes from the later one. How far that spike is from trial a is not yet known,
    # so its weight is owed until a fires again after it.
    n = len(place)
    for event in range(len(times)):
        t, a = times[event], owners[event]
        low, high, since_a, turn_a = before[a], after[a], since[a], turn[a]
        x, base_a, slope_a = high - low, base[a], slope[a]
        own, other, debt, creditor, row = own_gaps[a], other_gaps[a], owed[a], owed_to[a], totals[a]
        for b in range(index(split if a < split else 0), index(split if 0 < split <= a else n)):
            left, right, fired = before[b], after[b], turn[b] > turn_a
            gap_b, weight_owed = other[b], debt[b]
            settled = weight_owed * min(creditor[b] - low, high - creditor[b])
            gap_b = min(left - low, high - left) if fired else gap_b
            gap_a = min(t - left, right - t)
            begin, y = max(since[b], since_a), right - left
            middle, weight = (begin + t) / 2, (t - begin) / ((x + y) * (x + y) + TINY)
            share_a, share_b = (
                base_a + slope_a * (middle - low),
                base[b] + slope[b] * (middle - left),
            )
            piece = y * (own[b] + share_a * (gap_a - own[b])) + x * (1 - share_b) * gap_b
            row[b] += weight * piece + (settled if fired else 0.0)
            debt[b] = weight * x * share_b + (0.0 if fired else weight_owed)
            own[b], other[b], creditor[b] = gap_a, gap_b, right
        since[a] = t
        if place[a] < last[a]:
            place[a] += 1
            before[a], after[a], base[a], turn[a] = high, knots[place[a]], 0.0, event + 1.0
            slope[a] = 1 / (after[a] - high) if place[a] < last[a] else 0.0
