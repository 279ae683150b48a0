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
    """The cosine between trains smoothed by a Gaussian (Schreiber et al. 2003), from 0 to 1.

    O(n) times the number of spikes within 10 sigma.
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
        "Victor-Purpura distance", _victor_purpura_of_pairs, range=(0, math.inf), perfect=0,
        silence_agrees=True, feels_seams=True, may_be_zero=("cost",),
    )
)  # fmt: skip
def victor_purpura(
    spiketrains: Trains, *, window: Window = None, cost: QuantityLike = "1 Hz"
) -> float:
    """The cheapest edit of one train into the other (Victor & Purpura 1996), as in Elephant.

    Adding or deleting a spike costs 1, and moving it `cost` times the distance.
    O(n) times the number of spikes within 2/cost.
    """
    return value_of(victor_purpura, spiketrains, window, cost=cost)


def _van_rossum_of_pairs(trials: Trials, tau: float) -> Pairs:
    return Pairs(over_pairs(_van_rossum, trials.fenced, trials.padded_bounds, tau))


@defines(
    Measure(
        "van Rossum distance", _van_rossum_of_pairs, range=(0, math.inf), perfect=0,
        silence_agrees=True, feels_seams=True,
    )
)  # fmt: skip
def van_rossum(spiketrains: Trains, *, window: Window = None, tau: QuantityLike = "1 s") -> float:
    """The distance between exponentially filtered trains (van Rossum 2001). O(n).

    As in Elephant, one unmatched spike gives 1, which is √2 times the paper's value.
    """
    return value_of(van_rossum, spiketrains, window, tau=tau)


@kernel
def _gaussian_product(
    times: ndarray, bounds: ndarray, first: ndarray, second: ndarray, out: ndarray
) -> None:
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
    times: ndarray, bounds: ndarray, cost: float, saved: ndarray,
    first: ndarray, second: ndarray, out: ndarray,
) -> None:  # fmt: skip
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
