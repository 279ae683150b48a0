"""Measures that count the spikes within a fixed distance of each other.

They are those of Cutts & Eglen 2014, Kistler et al. 1997, and Naud et al. 2011.
"""

import math

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, warn
from tcnet.measures.definition import defines, measure_of, value_of
from tcnet.measures.kernels import ONE, index, kernel, over_pairs
from tcnet.measures.measure import Measure
from tcnet.measures.statistics.intervals import pair_blocks
from tcnet.measures.trials import Pairs, PairValues, Trains, Trials, as_list, as_trials, ratio
from tcnet.units import QuantityLike
from tcnet.windows import Window


def _sttc_of_pairs(trials: Trials, delta: float) -> Pairs:
    near = over_pairs(_accompanied, trials.fenced, trials.padded_bounds, delta + trials.tolerance)
    ends = np.minimum(trials.times + delta, trials.duration)
    is_first_of_trial = np.diff(trials.owners, prepend=-1) != 0
    previous_ends = np.where(is_first_of_trial, 0, np.roll(ends, 1))
    covered = ends - np.maximum(trials.times - delta, previous_ends)
    tiled = np.bincount(trials.owners, covered, len(trials)) / trials.duration

    def one_way(first: ndarray, second: ndarray) -> ndarray:
        share = ratio(near(first, second), trials.counts[first])
        return np.where(share == 1, 1, ratio(share - tiled[second], 1 - share * tiled[second]))

    return Pairs(lambda first, second: (one_way(first, second) + one_way(second, first)) / 2)


@defines(Measure("Tiling coefficient", _sttc_of_pairs, range=(-1, 1)))
def sttc(spiketrains: Trains, *, window: Window = None, delta: QuantityLike = "5 ms") -> float:
    """The spike time tiling coefficient (Cutts & Eglen 2014).

    Let P be the share of one train's spikes that lie within ``delta`` of a spike of the other. Let
    T be the share of the time that lies within ``delta`` of the other's spikes. The coefficient is
    ``(P - T)/(1 - P*T)``, averaged over both directions and over all pairs of trials. It depends
    little on the firing rate.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    delta : quantity
        The longest time between two spikes that count as coincident.

    Returns
    -------
    float
        From −1 to 1. It is about 0 for independent trains, and 1 is best. A pair with a silent
        trial is left out, with a warning. With no pair left, it is NaN.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.sttc(trains, delta="10 ms"), 2)
    0.63
    """
    return value_of(sttc, spiketrains, window, delta=delta)


def _gamma_of_pairs(trials: Trials, delta: float) -> Pairs:
    """Each trial of a pair takes its turn as the model."""
    one_way = _directed_gamma(trials, delta)
    return Pairs(lambda first, second: (one_way(first, second) + one_way(second, first)) / 2)


def _directed_gamma(trials: Trials, delta: float) -> PairValues:
    """The coincidence factor of pairs whose second trial is the model of the first."""
    matched = over_pairs(_matched, trials.fenced, trials.padded_bounds, delta + trials.tolerance)
    counts = trials.counts

    def values(data: ndarray, model: ndarray) -> ndarray:
        by_chance = 2 * delta * counts[model] / trials.duration
        room = np.where(by_chance < 1 - 1e-6, 1 - by_chance, 0)
        excess = matched(data, model) - by_chance * counts[data]
        return ratio(excess, (counts[data] + counts[model]) / 2 * room)

    return values


@defines(
    Measure(
        "Coincidence factor",
        _gamma_of_pairs,
        range=(-math.inf, 1),
        undefined_when="both trials are silent, or a rate reaches 1/(2 delta)",
    )
)
def gamma(
    spiketrains: Trains,
    model: Trains | None = None,
    *,
    window: Window = None,
    delta: QuantityLike = "4 ms",
) -> float:
    """The coincidence factor (Kistler et al. 1997).

    It counts the spikes of two trains that match within ``delta``, using each spike once. It then
    takes off the matches that a Poisson train at the model's rate would have by chance, and scales
    the rest so that identical trains give 1.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        The trials of one cell, with one train for each trial.
    model : list of neo.SpikeTrain, or Run, optional
        Trials that are to predict those. The result is then the mean over every pair of a recorded
        and a predicted train. By default each trial serves in turn as the model of the others.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    delta : quantity
        The longest time between two spikes that count as a match.

    Returns
    -------
    float
        At most 1, which is best, and about 0 at chance. A pair is left out, with a warning, if both
        trials are silent or if the model's rate reaches ``1/(2*delta)``. With no pair left, it is
        NaN.

    Examples
    --------
    >>> import neo, tcnet
    >>> trains = [neo.SpikeTrain(t, 1000, "ms") for t in ([100, 300, 700], [102, 306, 800])]
    >>> round(tcnet.measures.gamma(trains), 2)
    0.32
    """
    if model is None:
        return value_of(gamma, spiketrains, window, delta=delta)
    measure = measure_of(gamma, {"delta": delta})
    trials, data, models = _two_sets(spiketrains, model, window, minimum=1)
    values = measure.apply(_directed_gamma, trials)(*_every_pair_across(data, models))
    defined = values[~np.isnan(values)]
    if len(defined) < len(values):
        left_out = f"{len(values) - len(defined)} of {len(values)} pairs left out"
        warn(f"gamma: {left_out} because {measure.undefined_when}.")
    return float(defined.mean()) if len(defined) else math.nan


def _md_star_of_pairs(trials: Trials, delta: float) -> Pairs:
    """Within one set: close pairs between trials, over those of a trial with itself."""
    close, each = close_pairs(trials, delta), np.arange(len(trials))
    own = close(each, each)
    return Pairs(lambda a, b: ratio(2 * close(a, b), own[a] + own[b]), weights=own)


@defines(
    Measure(
        "Md* coincidence ratio",
        _md_star_of_pairs,
        range=(0, math.inf),
        undefined_when="both trials are silent",
    )
)
def md_star(
    spiketrains: Trains,
    model: Trains | None = None,
    *,
    window: Window = None,
    delta: QuantityLike = "4 ms",
) -> float:
    """The coincidence ratio Md* between a cell and a model (Naud et al. 2011).

    Let C be the mean number of pairs of spikes, one from each of two trials, that lie within
    ``delta`` of each other. For the cell's trials X and the model's trials Y, the ratio is
    ``2*C_XY/(C_XX + C_YY)``. It is near 1 when both come from the same process, however noisy that
    is. So, unlike ``gamma``, it does not favour a model with no noise.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    model : list of neo.SpikeTrain, or Run, optional
        Two or more trials that are to predict those. Without them, the result is the cell's own
        reliability: C between different trials, over C of a trial with itself.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    delta : quantity
        The longest time between two spikes that count as coincident.

    Returns
    -------
    float
        0 if no spikes coincide, and 1 at best. On few trials it can exceed 1. If it is undefined,
        it is NaN and a warning says why.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> round(tcnet.measures.md_star(trains[:10], model=trains[10:]), 1)
    1.0
    """
    if model is None:
        return value_of(md_star, spiketrains, window, delta=delta)
    trials, x, y = _two_sets(spiketrains, model, window, minimum=2)
    close = measure_of(md_star, {"delta": delta}).apply(close_pairs, trials)
    within = sum(
        sum(close(own[i], own[j]).sum() for i, j in pair_blocks(len(own))) / math.comb(len(own), 2)
        for own in (x, y)
    )
    if not within:
        warn("md_star is undefined because no spikes coincide within either set.")
        return math.nan
    return float(2 * close(*_every_pair_across(x, y)).mean() / within)


def close_pairs(trials: Trials, delta: float) -> PairValues:
    """For pairs of trials, the number of spike pairs at most `delta` apart."""
    return over_pairs(_close_pairs, trials.fenced, trials.padded_bounds, delta + trials.tolerance)


def _two_sets(
    a: Trains, b: Trains, window: Window, minimum: int
) -> tuple[Trials, ndarray, ndarray]:
    """Both sets packed as one, and the numbers of each set's trials in it."""
    a, b = as_list(a), as_list(b)
    if min(len(a), len(b)) < minimum:
        raise TcnetError(f"Each set needs at least {minimum} trial(s); got {len(a)} and {len(b)}.")
    return as_trials(a + b, window), np.arange(len(a)), len(a) + np.arange(len(b))


def _every_pair_across(a: ndarray, b: ndarray) -> tuple[ndarray, ndarray]:
    return np.repeat(a, len(b)), np.tile(b, len(a))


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
                # Which train fires next is unpredictable, so multiplying beats branching.
                count += sign * float(j - b0) * (not passed)
                j += index(passed)
                i += index(not passed)
        out[pair] = count


@kernel
def _accompanied(
    times: ndarray, bounds: ndarray, reach: float, first: ndarray, second: ndarray, out: ndarray
) -> None:
    """For each pair, how many spikes of the first trial have one of the second within reach."""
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
    """For each pair, how many spikes can be matched one to one within reach."""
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
