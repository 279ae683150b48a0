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
        "Fano factor", _fano_of_pairs, range=(0, math.inf), perfect=0, feels_seams=True,
        caveat=partial_bin, undefined_when="neither trial has a spike in a whole bin",
    )
)  # fmt: skip
def fano(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = "100 ms"
) -> float:
    """The variance of the spike count across trials over its mean, each summed over whole bins."""
    return value_of(fano, spiketrains, window, bin_width=bin_width)
