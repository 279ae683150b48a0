"""How much the spike count varies across trials: the Fano factor (Fano 1947)."""

import math

import numpy as np

from tcnet.measures.definition import defines, value_of
from tcnet.measures.families.binned import bin_counts, partial_bin
from tcnet.measures.measure import Measure
from tcnet.measures.trials import Pairs, Trains, Trials, ratio
from tcnet.units import QuantityLike
from tcnet.windows import Window


def _fano_of_pairs(trials: Trials, bin_width: float) -> Pairs:
    """A variance is half the mean squared difference of two trials, so this too is over pairs."""
    _, counts, product = bin_counts(trials, bin_width)
    own = product(np.arange(len(trials)), np.arange(len(trials)))
    return Pairs(
        lambda a, b: ratio(own[a] + own[b] - 2 * product(a, b), counts[a] + counts[b]), counts
    )


@defines(
    Measure(
        "Fano factor",
        _fano_of_pairs,
        range=(0, math.inf),
        perfect=0,
        feels_seams=True,
        caveat=partial_bin,
        undefined_when="neither trial has a spike in a whole bin",
    )
)
def fano(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = "100 ms"
) -> float:
    """The Fano factor: how much spike counts vary across trials (Fano 1947).

    In each time bin, the count has a variance and a mean across trials. The measure is the sum of
    the variances over the sum of the means. Regular firing lowers it and bursts raise it, even if
    the spikes are not locked to anything.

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
        0 if every trial has the same counts, and about 1 for Poisson trains. It is NaN, with a
        warning, if no bin has a spike.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.fano(trains), 2)
    0.33
    """
    return value_of(fano, spiketrains, window, bin_width=bin_width)
