"""Measures that count spikes within a fixed distance, or in the same bin."""

from collections.abc import Callable

import numpy as np
from numpy import ndarray

from tcnet.measures.compiled import ONE, index, kernel, over_pairs
from tcnet.measures.trials import Pairs, Trials, ratio


def goard(trials: Trials, bin_width: float) -> Pairs:
    bins, counts, product = _binned(trials, bin_width)
    each = np.arange(len(trials))
    variance = bins * product(each, each) - counts**2

    def values(first: ndarray, second: ndarray) -> ndarray:
        covariance = bins * product(first, second) - counts[first] * counts[second]
        return ratio(covariance, np.sqrt(variance[first] * variance[second]))

    return Pairs(values)


def fano(trials: Trials, bin_width: float) -> Pairs:
    """A variance is half the mean squared difference of two trials, so this too is over pairs."""
    _, counts, product = _binned(trials, bin_width)
    own = product(np.arange(len(trials)), np.arange(len(trials)))
    return Pairs(
        lambda a, b: ratio(own[a] + own[b] - 2 * product(a, b), counts[a] + counts[b]), counts
    )


def _binned(
    trials: Trials, bin_width: float
) -> tuple[float, ndarray, Callable[[ndarray, ndarray], ndarray]]:
    """The number of whole bins, each trial's spikes in them, and sums of products of counts."""
    bins = whole_bins(trials, bin_width)
    numbers = np.floor((trials.times + trials.tolerance) / bin_width)
    binned = Trials(numbers, trials.bounds, 0, bins).keep_spikes(numbers < bins)
    # The sum of products of two trials' counts is the number of spike pairs sharing a bin.
    return bins, binned.counts, close_pairs(binned, 0.5)


def whole_bins(trials: Trials, bin_width: float) -> float:
    """A partial last bin is left out: it is low on every trial, which would pass for locking."""
    return float(np.floor((trials.duration + trials.tolerance) / bin_width))


def sttc(trials: Trials, delta: float) -> Pairs:
    near = over_pairs(_accompanied, trials.fenced, trials.padded_bounds, delta + trials.tolerance)
    ends = np.minimum(trials.times + delta, trials.duration)
    previous_ends = np.roll(ends, 1) * (np.diff(trials.owners, prepend=-1) == 0)
    covered = ends - np.maximum(trials.times - delta, previous_ends)
    tiled = np.bincount(trials.owners, covered, len(trials)) / trials.duration

    def one_way(first: ndarray, second: ndarray) -> ndarray:
        share = ratio(near(first, second), trials.counts[first])
        return np.where(share == 1, 1, ratio(share - tiled[second], 1 - share * tiled[second]))

    return Pairs(lambda first, second: (one_way(first, second) + one_way(second, first)) / 2)


def gamma(trials: Trials, delta: float) -> Pairs:
    """Each trial of a pair takes its turn as the model."""
    one_way = directed_gamma(trials, delta)
    return Pairs(lambda first, second: (one_way(first, second) + one_way(second, first)) / 2)


def directed_gamma(trials: Trials, delta: float) -> Callable[[ndarray, ndarray], ndarray]:
    matched = over_pairs(_matched, trials.fenced, trials.padded_bounds, delta + trials.tolerance)
    counts = trials.counts

    def values(data: ndarray, model: ndarray) -> ndarray:
        by_chance = 2 * delta * counts[model] / trials.duration
        room = np.where(by_chance < 1 - 1e-6, 1 - by_chance, 0)
        excess = matched(data, model) - by_chance * counts[data]
        return ratio(excess, (counts[data] + counts[model]) / 2 * room)

    return values


def md_star(trials: Trials, delta: float) -> Pairs:
    """Within one set: close pairs between trials, over those of a trial with itself."""
    close, each = close_pairs(trials, delta), np.arange(len(trials))
    own = close(each, each)
    return Pairs(lambda a, b: ratio(2 * close(a, b), own[a] + own[b]), weights=own)


def close_pairs(trials: Trials, delta: float) -> Callable[[ndarray, ndarray], ndarray]:
    """For pairs of trials, the number of spike pairs at most `delta` apart."""
    return over_pairs(_close_pairs, trials.fenced, trials.padded_bounds, delta + trials.tolerance)


@kernel
def _close_pairs(
    times: ndarray, bounds: ndarray, reach: float, first: ndarray, second: ndarray, out: ndarray
) -> None:
    for pair in range(len(out)):
        count = 0.0
        # Pairs with b below a + reach, less those with b below a - reach.
        for sign in (1, -1):
            i, j = bounds[first[pair]] + ONE, bounds[second[pair]] + ONE
            a1, b0 = bounds[first[pair] + 1] - ONE, j
            while i < a1:
                passed = times[j] < times[i] + sign * reach
                count += sign * float(j - b0) * (not passed)
                j += index(passed)
                i += index(not passed)
        out[pair] = count


@kernel
def _accompanied(
    times: ndarray, bounds: ndarray, reach: float, first: ndarray, second: ndarray, out: ndarray
) -> None:
    for pair in range(len(out)):
        i, j = bounds[first[pair]] + ONE, bounds[second[pair]] + ONE
        a1 = bounds[first[pair] + 1] - ONE
        count = 0
        while i < a1:
            lag = times[j] - times[i]
            count += abs(lag) <= reach
            j += index(lag < -reach)
            i += index(lag >= -reach)
        out[pair] = count


@kernel
def _matched(
    times: ndarray, bounds: ndarray, reach: float, first: ndarray, second: ndarray, out: ndarray
) -> None:
    for pair in range(len(out)):
        i, j = bounds[first[pair]] + ONE, bounds[second[pair]] + ONE
        a1 = bounds[first[pair] + 1] - ONE
        count = 0
        # Pairing each spike with the earliest free partner gives the largest matching.
        while i < a1:
            lag = times[j] - times[i]
            count += abs(lag) <= reach
            j += index(lag <= reach)
            i += index(lag >= -reach)
        out[pair] = count
