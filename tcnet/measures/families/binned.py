"""The correlation of spike counts in bins (Goard & Dan 2009)."""

import numpy as np
from numpy import ndarray

from tcnet.measures.definition import defines, value_of
from tcnet.measures.families.coincidence import close_pairs
from tcnet.measures.measure import Measure
from tcnet.measures.trials import Pairs, PairValues, Trains, Trials, ratio
from tcnet.units import QuantityLike
from tcnet.windows import Window, span


def _correlations(trials: Trials, bin_width: float) -> Pairs:
    bins, counts, product = bin_counts(trials, bin_width)
    each = np.arange(len(trials))
    variance = bins * product(each, each) - counts**2

    def values(first: ndarray, second: ndarray) -> ndarray:
        covariance = bins * product(first, second) - counts[first] * counts[second]
        return ratio(covariance, np.sqrt(variance[first] * variance[second]))

    return Pairs(values)


def partial_bin(trials: Trials, bin_width: float) -> str | None:
    """The caveat of a binned measure, if the window does not hold a whole number of bins."""
    end = _whole_bins(trials, bin_width) * bin_width
    if trials.duration - end <= trials.tolerance:
        return None
    left_out = span(trials.start + end, trials.start + trials.duration)
    return f"leaves out the partial last bin, {left_out}"


@defines(
    Measure(
        "Binned correlation",
        _correlations,
        is_default=True,
        range=(-1, 1),
        caveat=partial_bin,
        undefined_when="a trial has the same count in every bin, as a silent one has",
    )
)
def goard(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = "20 ms"
) -> float:
    """The correlation of spike counts in time bins (Goard & Dan 2009).

    This is Pearson's correlation between the counts of two trials, averaged over all pairs of
    trials. It tells whether the firing rate follows the same course on each.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    bin_width : quantity
        The width of the bins. A partial bin at the end is left out.

    Returns
    -------
    float
        From −1 to 1, where 1 is best. A pair is left out, with a warning, if one of its trials has
        the same count in every bin. With no pair left, it is NaN.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.goard(trains), 2)
    0.65
    """
    return value_of(goard, spiketrains, window, bin_width=bin_width)


def bin_counts(trials: Trials, bin_width: float) -> tuple[float, ndarray, PairValues]:
    """The number of whole bins, each trial's spikes in them, and sums of products of counts."""
    bins = _whole_bins(trials, bin_width)
    numbers = np.floor((trials.times + trials.tolerance) / bin_width)
    binned = Trials(numbers, trials.bounds, 0, bins).keep_spikes(numbers < bins)
    # The sum of products of two trials' counts is the number of spike pairs sharing a bin.
    return bins, binned.counts, close_pairs(binned, 0.5)


def _whole_bins(trials: Trials, bin_width: float) -> float:
    """A partial last bin is left out: it is low on every trial, which would pass for locking."""
    return float(np.floor((trials.duration + trials.tolerance) / bin_width))
