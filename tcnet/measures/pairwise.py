"""A closer look at a pairwise measure: pair by pair, or over time."""

from collections.abc import Mapping

import numpy as np

from tcnet.errors import TcnetError, unknown
from tcnet.measures.catalogue import MEASURES, configure
from tcnet.measures.measure import Profile
from tcnet.measures.statistics.intervals import pair_blocks
from tcnet.measures.trials import Trains, as_trials
from tcnet.units import QuantityLike
from tcnet.windows import Window


def pair_matrix(
    spiketrains: Trains, measure: str, *, window: Window = None,
    settings: Mapping[str, QuantityLike] | None = None,
) -> np.ndarray:  # fmt: skip
    """A pairwise measure for every two trials, as a symmetric matrix; NaN where undefined."""
    chosen, trials = configure(measure, settings), as_trials(spiketrains, window)
    if not chosen.pairwise:
        raise TcnetError(f"{measure} pools all trials, so it has no pair matrix. Choose another.")
    values, each = chosen.of_pairs(trials).values, np.arange(len(trials))
    matrix = np.diag(values(each, each))
    for first, second in pair_blocks(len(trials)):
        matrix[first, second] = matrix[second, first] = values(first, second)
    return matrix


def profile(
    spiketrains: Trains, measure: str, *, window: Window = None,
    settings: Mapping[str, QuantityLike] | None = None,
) -> Profile:  # fmt: skip
    """The exact time course of an ISI or SPIKE measure, averaged over pairs of trials.

    Its time average is the measure, with two exceptions. `spike_sync` has one point a spike,
    whose plain mean is the measure. `isi_reliability` takes the exponential at each time, so
    its average is a little above the measure.
    """
    import quantities

    profiles = {name: each.profile for name, each in MEASURES.items() if each.profile}
    if measure not in profiles:
        raise unknown("measure with a time profile", measure, profiles)
    chosen, trials = configure(measure, settings), as_trials(spiketrains, window)
    times, values = chosen.apply(profiles[measure], trials)
    return Profile((trials.start + times) * quantities.s, values)
