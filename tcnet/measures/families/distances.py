"""Measures in which a spike counts for less the further it lies from its partner.

They are those of Schreiber et al. 2003, Victor & Purpura 1996, and van Rossum 2001.
"""

import math

import numpy as np
from numpy import ndarray

from tcnet.measures.definition import defines, value_of
from tcnet.measures.kernels import ONE, index, kernel, over_pairs
from tcnet.measures.measure import Measure
from tcnet.measures.trials import Pairs, Trains, Trials, ratio
from tcnet.units import QuantityLike
from tcnet.windows import Window

# Beyond this many times 2 sigma, a term of Schreiber's sum is below 2e-11.
_GAUSSIAN_REACH = 5.0


def _schreiber_of_pairs(trials: Trials, sigma: float) -> Pairs:
    product = over_pairs(_gaussian_product, trials.fenced / (2 * sigma), trials.padded_bounds)
    each = np.arange(len(trials))
    own = product(each, each)
    return Pairs(lambda a, b: np.minimum(ratio(product(a, b), np.sqrt(own[a] * own[b])), 1))


@defines(Measure("Schreiber correlation", _schreiber_of_pairs, is_default=True))
def schreiber(spiketrains: Trains, *, window: Window = None, sigma: QuantityLike = "5 ms") -> float:
    """The correlation between smoothed spike trains (Schreiber et al. 2003).

    Each train is smoothed with a Gaussian. The measure is the cosine of the angle between two
    smoothed trains, averaged over all pairs of trials. Its chance level rises with the firing rate,
    and ``reliability`` corrects for that.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    sigma : quantity
        The standard deviation of the Gaussian. It sets how close two spikes must be to agree.

    Returns
    -------
    float
        From 0 to 1, where 1 is best. A pair with a silent trial is left out, with a warning. With
        no pair left, it is NaN.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.schreiber(trains), 2)
    0.55
    >>> round(tcnet.measures.schreiber(trains, sigma="1 ms"), 2)
    0.12
    """
    return value_of(schreiber, spiketrains, window, sigma=sigma)


def _victor_purpura_of_pairs(trials: Trials, cost: float) -> Pairs:
    def values(first: ndarray, second: ndarray) -> ndarray:
        row = np.empty(trials.counts.max() + 2)
        arguments = trials.fenced, trials.padded_bounds, cost, row
        return over_pairs(_victor_purpura, *arguments)(first, second)

    return Pairs(values)


@defines(
    Measure(
        "Victor-Purpura distance",
        _victor_purpura_of_pairs,
        range=(0, math.inf),
        perfect=0,
        silence_agrees=True,
        feels_seams=True,
        may_be_zero=("cost",),
    )
)
def victor_purpura(
    spiketrains: Trains, *, window: Window = None, cost: QuantityLike = "1 Hz"
) -> float:
    """The cost of the cheapest edit of one train into another (Victor & Purpura 1996).

    Adding or deleting a spike costs 1. Moving a spike costs ``cost`` times the time by which it is
    moved. The result is averaged over all pairs of trials, and grows with the number of spikes.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    cost : quantity
        The cost of moving a spike, per unit of time. Spikes more than ``2/cost`` apart are never
        matched. The default, which is Elephant's, mostly compares counts. Raise it to test timing.

    Returns
    -------
    float
        0 or more, where 0 is best.

    Examples
    --------
    Two spikes are moved, by 2 ms and by 6 ms. The third is deleted and added again.

    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.victor_purpura(trains, cost="100 Hz"), 2)
    2.8
    """
    return value_of(victor_purpura, spiketrains, window, cost=cost)


def _van_rossum_of_pairs(trials: Trials, tau: float) -> Pairs:
    return Pairs(over_pairs(_van_rossum, trials.fenced, trials.padded_bounds, tau))


@defines(
    Measure(
        "van Rossum distance",
        _van_rossum_of_pairs,
        range=(0, math.inf),
        perfect=0,
        silence_agrees=True,
        feels_seams=True,
    )
)
def van_rossum(spiketrains: Trains, *, window: Window = None, tau: QuantityLike = "1 s") -> float:
    """The distance between exponentially filtered spike trains (van Rossum 2001).

    Each spike is replaced by a decaying exponential. The distance is the root of the integrated
    squared difference of two such traces, averaged over all pairs of trials. As in Elephant, it is
    scaled so that one unmatched spike gives 1, which is √2 times the paper's value.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    tau : quantity
        The time constant of the exponential. The default, which is Elephant's, mostly compares
        counts. Shorten it to test timing.

    Returns
    -------
    float
        0 or more, where 0 is best.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.van_rossum(trains, tau="10 ms"), 2)
    1.81
    """
    return value_of(van_rossum, spiketrains, window, tau=tau)


@kernel
def _gaussian_product(
    times: ndarray, bounds: ndarray, first: ndarray, second: ndarray, out: ndarray
) -> None:
    """For each pair, the overlap of the two smoothed trains. Times are in units of 2 sigma."""
    for pair in range(len(out)):
        low, total = bounds[second[pair]] + ONE, 0.0
        for i in range(bounds[first[pair]] + ONE, bounds[first[pair] + 1] - ONE):
            a = times[i]
            while times[low] < a - _GAUSSIAN_REACH:
                low += ONE
            j = low
            while times[j] <= a + _GAUSSIAN_REACH:
                total += math.exp((a - times[j]) * (times[j] - a))
                j += ONE
        out[pair] = total


@kernel
def _victor_purpura(
    times: ndarray,
    bounds: ndarray,
    cost: float,
    saved: ndarray,
    first: ndarray,
    second: ndarray,
    out: ndarray,
) -> None:
    # saved[k] is the most that moving spikes saves, over deleting and inserting them all, with
    # the first k spikes of b. Only moves shorter than 2/cost save anything, hence the band.
    reach = 2 / cost if cost > 0 else 1e300
    for pair in range(len(out)):
        a0, b0 = bounds[first[pair]], bounds[second[pair]]
        a1, b1 = bounds[first[pair] + 1] - ONE, bounds[second[pair] + 1] - ONE
        low = high = ONE
        saved[0] = 0.0
        for i in range(a0 + ONE, a1):
            a = times[i]
            while times[b0 + high] < a + reach:
                saved[high] = saved[high - ONE]
                high += ONE
            while times[b0 + low] < a - reach:
                low += ONE
            diagonal = best = saved[low - ONE]
            for k in range(low, high):
                moved = diagonal + 2 - cost * abs(a - times[b0 + k])
                diagonal = saved[k]
                moved = moved if moved > diagonal else diagonal
                best = best if best > moved else moved
                saved[k] = best
        out[pair] = (a1 - a0) + (b1 - b0) - 2.0 - saved[high - ONE]


@kernel
def _van_rossum(
    times: ndarray, bounds: ndarray, tau: float, first: ndarray, second: ndarray, out: ndarray
) -> None:
    for pair in range(len(out)):
        i, j = bounds[first[pair]] + ONE, bounds[second[pair]] + ONE
        # Integrating the difference itself leaves nothing to cancel, so equal trains give 0.
        total = difference = now = 0.0
        while now < math.inf:
            a, b = times[i], times[j]
            end = a if a < b else b
            lost = -math.expm1((now - end) / tau)
            total += difference * difference * lost * (2 - lost)
            difference += (a < b) - (b < a) - difference * lost
            now = end
            i += index(a <= b)
            j += index(b <= a)
        out[pair] = math.sqrt(total)
