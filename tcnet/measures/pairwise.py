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
    spiketrains: Trains,
    measure: str,
    *,
    window: Window = None,
    settings: Mapping[str, QuantityLike] | None = None,
) -> np.ndarray:
    """Compute a measure for every two trials, to see which of them are alike.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    measure : str
        The name of a measure that compares pairs of trials, such as ``"schreiber"``. Mainen's two
        measures, ``jitter`` and ``correlation_index`` pool all trials, and have no matrix.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    settings : dict, optional
        Other values for the keywords of the measure's function, such as ``{"sigma": "2 ms"}``.

    Returns
    -------
    numpy.ndarray
        A symmetric matrix with a row and a column for each trial. An undefined value is NaN.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> tcnet.measures.pair_matrix(trains, "schreiber").round(2).tolist()
    [[1.0, 0.55], [0.55, 1.0]]
    """
    chosen, trials = configure(measure, settings), as_trials(spiketrains, window)
    if not chosen.pairwise:
        raise TcnetError(f"{measure} pools all trials, so it has no pair matrix. Choose another.")
    values, each = chosen.of_pairs(trials).values, np.arange(len(trials))
    matrix = np.diag(values(each, each))
    for first, second in pair_blocks(len(trials)):
        matrix[first, second] = matrix[second, first] = values(first, second)
    return matrix


def profile(
    spiketrains: Trains,
    measure: str,
    *,
    window: Window = None,
    settings: Mapping[str, QuantityLike] | None = None,
) -> Profile:
    """Compute the time course of an ISI or SPIKE measure, averaged over pairs of trials.

    The average of the profile over time is the measure, with two exceptions. The profile of
    ``spike_sync`` has one point for each spike, and their plain mean is the measure. That of
    ``isi_reliability`` takes the exponential at each time, so its average is a little above the
    measure.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    measure : str
        One of ``"isi_distance"``, ``"isi_correlation"``, ``"isi_reliability"``,
        ``"spike_distance"`` and ``"spike_sync"``.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    settings : dict, optional
        Other values for the keywords of the measure's function, such as ``{"edges": "kreuz"}``.

    Returns
    -------
    Profile
        Its ``times``, in seconds, and its ``values`` are points to join with straight lines. A time
        appears twice where the profile jumps.

    Examples
    --------
    The first two spikes of each trial have a partner in the other, and the last ones do not.

    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 500], [102, 306, 900])]
    >>> tcnet.measures.profile(trains, "spike_sync").values.tolist()
    [1.0, 1.0, 1.0, 1.0, 0.0, 0.0]
    """
    import quantities

    profiles = {name: each.profile for name, each in MEASURES.items() if each.profile}
    if measure not in profiles:
        raise unknown("measure with a time profile", measure, profiles)
    chosen, trials = configure(measure, settings), as_trials(spiketrains, window)
    times, values = chosen.apply(profiles[measure], trials)
    return Profile((trials.start + times) * quantities.s, values)
