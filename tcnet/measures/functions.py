"""Each measure as a function of Neo spike trains, one train a trial.

A pairwise measure is the mean over distinct pairs. Its cost is for one pair of n spikes each.
An undefined value is NaN, with a warning that says why.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from tcnet.errors import TcnetError
from tcnet.measures import coincidences, correlogram
from tcnet.measures.catalogue import configure
from tcnet.measures.estimates import Estimate, estimate, pair_blocks
from tcnet.measures.events import find_events
from tcnet.measures.profiles import Profile
from tcnet.measures.report import tell_caveats, why_undefined
from tcnet.measures.surrogates import has_a_width
from tcnet.measures.trains import Trains, as_list, as_trials, warn
from tcnet.measures.trials import Trials
from tcnet.units import QuantityLike, positive_si
from tcnet.windows import Window


def mainen(
    spiketrains: Trains, *, window: Window = None, rule: str = "adaptive", threshold: float = 3,
    width: QuantityLike = "5 ms", step: QuantityLike = "0.1 ms", fraction: float = 16 / 30,
) -> float:  # fmt: skip
    """The share of spikes that fall in events of the pooled rate (Mainen & Sejnowski 1995).

    By the ``"adaptive"`` rule, the rate in a centred window that holds 0.4 spikes a trial
    exceeds `threshold` times its mean. By the ``"sliding"`` rule, more than `fraction` of the
    trials have a spike in a window of `width` that moves by `step`.
    """
    return _value(
        "mainen", spiketrains, window,
        rule=rule, threshold=threshold, width=width, step=step, fraction=fraction,
    )  # fmt: skip


def mainen_precision(
    spiketrains: Trains, *, window: Window = None, rule: str = "adaptive", threshold: float = 3,
    width: QuantityLike = "5 ms", step: QuantityLike = "0.1 ms", fraction: float = 16 / 30,
) -> QuantityLike:  # fmt: skip
    """The standard deviation of spike times in an event of `mainen`, averaged over events.

    It is undefined unless there are more spikes in events than chance puts there.
    """
    import quantities

    return quantities.ms * _value(
        "mainen_precision", spiketrains, window,
        rule=rule, threshold=threshold, width=width, step=step, fraction=fraction,
    )  # fmt: skip


def isi_correlation(
    spiketrains: Trains, *, window: Window = None, edges: str = "sentinel", absolute: bool = False
) -> float:
    """Pearson's correlation over time of two ISI profiles, from -1 to 1. O(n).

    With ``"sentinel"`` edges the profile is 0 before the first spike and the window's length
    after the last; ``"kreuz"`` edges are those of `isi_distance`.
    """
    return _value("isi_correlation", spiketrains, window, edges=edges, absolute=absolute)


def isi_reliability(
    spiketrains: Trains, *, window: Window = None, gain: float = 1.2, edges: str = "sentinel"
) -> float:
    """exp(-gain D), with D the time average of |x - y|/max(x, y) of two ISI profiles. O(n)."""
    return _value("isi_reliability", spiketrains, window, gain=gain, edges=edges)


def isi_distance(spiketrains: Trains, *, window: Window = None) -> float:
    """The ISI distance of Kreuz et al. 2007, from 0 to 1, with PySpike's edges. O(n)."""
    return _value("isi_distance", spiketrains, window)


def spike_distance(spiketrains: Trains, *, window: Window = None) -> float:
    """The SPIKE distance of Kreuz et al. 2013, from 0 to 1, with PySpike's edges. O(n)."""
    return _value("spike_distance", spiketrains, window)


def spike_sync(spiketrains: Trains, *, window: Window = None) -> float:
    """The share of spikes with a partner within half the local interval (Kreuz et al. 2015).

    As in PySpike, each pair of trials is weighted by its number of spikes. O(n).
    """
    return _value("spike_sync", spiketrains, window)


def goard(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = "20 ms"
) -> float:
    """Pearson's correlation of spike counts in whole bins (Goard & Dan 2009). O(n)."""
    return _value("goard", spiketrains, window, bin_width=bin_width)


def schreiber(spiketrains: Trains, *, window: Window = None, sigma: QuantityLike = "5 ms") -> float:
    """The cosine between trains smoothed by a Gaussian (Schreiber et al. 2003), from 0 to 1.

    O(n) times the number of spikes within 10 sigma.
    """
    return _value("schreiber", spiketrains, window, sigma=sigma)


def victor_purpura(
    spiketrains: Trains, *, window: Window = None, cost: QuantityLike = "1 Hz"
) -> float:
    """The cheapest edit of one train into the other (Victor & Purpura 1996), as in Elephant.

    Adding or deleting a spike costs 1, and moving it `cost` times the distance.
    O(n) times the number of spikes within 2/cost.
    """
    return _value("victor_purpura", spiketrains, window, cost=cost)


def van_rossum(spiketrains: Trains, *, window: Window = None, tau: QuantityLike = "1 s") -> float:
    """The distance between exponentially filtered trains (van Rossum 2001). O(n).

    As in Elephant, one unmatched spike gives 1, which is √2 times the paper's value.
    """
    return _value("van_rossum", spiketrains, window, tau=tau)


def sttc(spiketrains: Trains, *, window: Window = None, delta: QuantityLike = "5 ms") -> float:
    """The spike time tiling coefficient (Cutts & Eglen 2014), from -1 to 1. O(n)."""
    return _value("sttc", spiketrains, window, delta=delta)


def gamma(
    spiketrains: Trains, model: Trains | None = None, *, window: Window = None,
    delta: QuantityLike = "4 ms",
) -> float:  # fmt: skip
    """The coincidence factor (Kistler et al. 1997): 1 if all spikes match within ±delta. O(n).

    With `model`, the mean over every pair of a recorded and a model train. Without, each trial
    serves in turn as the model of the others.
    """
    if model is None:
        return _value("gamma", spiketrains, window, delta=delta)
    measure = configure("gamma", {"delta": delta})
    trials, data, models = _two_sets(spiketrains, model, window, minimum=1)
    values = coincidences.directed_gamma(trials, **measure.settings)(*_across(data, models))
    defined = values[~np.isnan(values)]
    if len(defined) < len(values):
        left_out = f"{len(values) - len(defined)} of {len(values)} pairs left out"
        warn(f"gamma: {left_out} because {measure.undefined_when}.")
    return float(defined.mean()) if len(defined) else math.nan


def md_star(
    spiketrains: Trains, model: Trains | None = None, *, window: Window = None,
    delta: QuantityLike = "4 ms",
) -> float:  # fmt: skip
    """2 C_XY/(C_XX + C_YY), with C the mean number of spike pairs within ±delta (Naud et al. 2011).

    With `model`, it is near 1 when both sets come from one process, however noisy. Without, it
    is the set's own reliability: C between distinct trials over C of a trial with itself. O(n).
    """
    if model is None:
        return _value("md_star", spiketrains, window, delta=delta)
    trials, x, y = _two_sets(spiketrains, model, window, minimum=2)
    close = coincidences.close_pairs(trials, **configure("md_star", {"delta": delta}).settings)
    within = sum(
        sum(close(own[i], own[j]).sum() for i, j in pair_blocks(len(own))) / math.comb(len(own), 2)
        for own in (x, y)
    )
    if not within:
        warn("md_star is undefined because no spikes coincide within either set.")
        return math.nan
    return float(2 * close(*_across(x, y)).mean() / within)


def correlation_index(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = "1 ms"
) -> float:
    """The shuffled autocorrelogram at lag 0 (Louage et al. 2004): 1 for independent trials."""
    return _value("correlation_index", spiketrains, window, bin_width=bin_width)


def jitter(spiketrains: Trains, *, window: Window = None) -> QuantityLike:
    """The standard deviation of spike timing, from the width of that correlogram's central peak.

    Of a narrow peak on a broad one, it gives the narrow. It is undefined with no significant peak.
    """
    import quantities

    return quantities.ms * _value("jitter", spiketrains, window)


def fano(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = "100 ms"
) -> float:
    """The variance of the spike count across trials over its mean, each summed over whole bins."""
    return _value("fano", spiketrains, window, bin_width=bin_width)


def shuffled_autocorrelogram(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = "1 ms",
    max_lag: QuantityLike = "50 ms",
) -> Profile:  # fmt: skip
    """How often spikes of different trials lie each lag apart, over what independent ones give.

    The result's `times` are the lags, and its value at lag 0 is `correlation_index`.
    """
    import quantities

    trials, width = as_trials(spiketrains, window), positive_si(bin_width, "ms", "bin_width")
    lags, values = correlogram.normalised(trials, width, positive_si(max_lag, "ms", "max_lag"))
    return Profile(lags * quantities.s, values)


def pair_matrix(
    spiketrains: Trains, measure: str, *, window: Window = None,
    settings: Mapping[str, Any] | None = None,
) -> np.ndarray:  # fmt: skip
    """A pairwise measure for every two trials, as a symmetric matrix; NaN where undefined."""
    chosen, trials = configure(measure, settings), as_trials(spiketrains, window)
    if not chosen.pairwise:
        raise TcnetError(f"{measure} pools all trials, so it has no pair matrix. Choose another.")
    values, each = chosen(trials).values, np.arange(len(trials))
    matrix = np.diag(values(each, each))
    for first, second in pair_blocks(len(trials)):
        matrix[first, second] = matrix[second, first] = values(first, second)
    return matrix


def mainen_events(
    spiketrains: Trains, *, window: Window = None, settings: Mapping[str, Any] | None = None
) -> QuantityLike:
    """The start and stop of each event of `mainen`, one row an event."""
    import quantities

    trials = as_trials(spiketrains, window)
    edges = np.column_stack(find_events(trials, **configure("mainen", settings).settings))
    return (trials.start + np.clip(edges, 0, trials.duration)) * quantities.s


def _value(name: str, spiketrains: Trains, window: Window, **settings: Any) -> float:
    measure, trials = configure(name, settings), as_trials(spiketrains, window)
    tell_caveats([measure], trials)
    result = estimate(measure, trials) if measure.pairwise else Estimate(measure(trials))
    if not has_a_width(measure, trials):
        result = Estimate(math.nan)
    if result.pairs_left_out or math.isnan(result.value):
        warn(f"{name}: {why_undefined(measure, trials, result)}.")
    return result.value


def _two_sets(
    a: Trains, b: Trains, window: Window, minimum: int
) -> tuple[Trials, np.ndarray, np.ndarray]:
    a, b = as_list(a), as_list(b)
    if min(len(a), len(b)) < minimum:
        raise TcnetError(f"Each set needs at least {minimum} trial(s); got {len(a)} and {len(b)}.")
    return as_trials(a + b, window), np.arange(len(a)), len(a) + np.arange(len(b))


def _across(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(a, len(b)), np.tile(b, len(a))
