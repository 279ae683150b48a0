"""The shuffled autocorrelogram (Louage, van der Heijden & Joris 2004): its height and its width.

It counts the time differences between spikes of different trials.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError
from tcnet.measures.definition import defines, measure_of, value_of
from tcnet.measures.kernels import ONE, index, kernel
from tcnet.measures.measure import Measure, Profile
from tcnet.measures.statistics.surrogates import has_a_width
from tcnet.measures.trials import COARSEST_CLOCK, Trains, Trials, as_trials
from tcnet.units import QuantityLike, positive_si
from tcnet.windows import Window

# The peak is fitted in bins that widen with the lag, so that one set serves every time scale.
_EDGES = np.append(0, np.geomspace(4e-6, 1, 69))
_JITTERS = np.geomspace(1e-6, 0.5, 270)
# A fit reaches this many jitters from lag 0, where the peak has fallen to 0.2 % of its height.
REACH = 5
# A peak stands this many standard errors above its base, and makes this share of the height.
_LEAST_Z, _LEAST_SHARE = 4, 0.2
_MOST_BINS = 10_000
_BIN_WIDTH = "1 ms"
# A narrow peak with less than this share of the locked spikes does not speak for the cell.
_LEAST_AREA = 0.1


class _Peak(NamedTuple):
    """The jitter of a central peak, in seconds, and its area as in `_Fits`."""

    jitter: float = math.nan
    area: float = math.nan


class _Fits(NamedTuple):
    """Fits of the central peak, from the narrowest to the broadest."""

    jitters: ndarray
    # The height in standard errors, or 0 unless the fit holds a whole peak.
    z: ndarray
    # The peak fits clearly better than the top of any broad one.
    is_distinct: ndarray
    # For each spike, how many of another trial lie in the peak.
    areas: ndarray


class _Templates(NamedTuple):
    """All of a fit that the spikes do not change: a row for each jitter, a column for each bin.

    Sums and means run from lag 0 up to the end of that column's bin.
    """

    shapes: ndarray
    squares: ndarray
    span: ndarray
    mean: ndarray
    # The summed squares of a shape about its mean, and their root, kept above 0.
    spread: ndarray
    norm: ndarray


def normalised(trials: Trials, bin_width: float, max_lag: float) -> tuple[ndarray, ndarray]:
    """The lags, and the pairs of spikes in a bin at each, over what independent trials give."""
    bins = round(min(max_lag, trials.duration) / bin_width)
    if bins > _MOST_BINS:
        raise TcnetError(f"That is over {_MOST_BINS:,} bins a side. Widen them, or lower max_lag.")
    edges = (np.arange(bins + 1) + 0.5) * bin_width
    # A lag on an edge counts half on each side, so a sampling clock cannot widen a bin.
    around = np.add.outer(edges, [-trials.tolerance, trials.tolerance]).ravel()
    within = _pairs_within(trials, around).reshape(-1, 2).mean(axis=1)
    counts = np.diff(np.r_[-within[::-1], within])
    return np.arange(-bins, bins + 1) * bin_width, counts / _independent_count(trials, bin_width)


def _independent_count(trials: Trials, bin_width: float) -> float:
    """The ordered pairs of spikes in a bin near lag 0, of independent trials at the same rate."""
    return _count_by_chance(len(trials), len(trials.times), trials.duration, bin_width)


def _count_by_chance(trials: int, spikes: int, duration: float, bin_width: float) -> float:
    rate = spikes / (trials * duration)
    return trials * (trials - 1) * rate**2 * bin_width * duration or math.nan


def _height(trials: Trials, bin_width: float) -> float:
    return float(normalised(trials, bin_width, 0)[1][0])


def _heights_of_subsets(trials: Trials, subsets: ndarray, bin_width: float) -> ndarray:
    """`_height` of the trials that each row marks, sorting the spikes only once."""
    lags = np.maximum(bin_width / 2 + np.array([-trials.tolerance, trials.tolerance]), 0)

    def pairs(times: ndarray, owners: ndarray) -> ndarray:
        counts, kept = np.zeros(len(subsets)), np.zeros(len(times) + 1, int)
        for lag in lags:
            ends = np.searchsorted(times, times + lag, "right")
            _add_pairs_in_subsets(owners, ends, subsets, kept, counts)
        return counts

    pooled = pairs(trials.pooled, trials.owners[np.argsort(trials.times)])
    within_trials = pairs(_end_to_end(trials, lags), trials.owners)
    sizes = zip(subsets.sum(axis=1).tolist(), (subsets @ trials.counts).tolist(), strict=True)
    by_chance = [_count_by_chance(n, spikes, trials.duration, bin_width) for n, spikes in sizes]
    return (pooled - within_trials) / by_chance


def _height_of_copies(trials: Trials, bin_width: float) -> float:
    """The correlation index that the trials would have if each met only copies of itself."""
    lags = bin_width / 2 + np.array([-trials.tolerance, trials.tolerance])
    own = len(trials.times) + _count_within(_end_to_end(trials, lags), lags).sum()
    return (len(trials) - 1) * own / _independent_count(trials, bin_width)


def _width(trials: Trials) -> float:
    """The jitter in ms that gives the narrowest clear peak at lag 0; NaN if there is none."""
    peak = _narrowest_peak(trials)
    if peak.area < _LEAST_AREA and _outweighs(broader := _peak_under(trials, peak), peak):
        peak = broader
    return _in_ms(trials, peak)


def _other_widths(trials: Trials) -> str | None:
    """The caveat of `jitter`, if the correlogram has a second peak of another width."""
    peak = _narrowest_peak(trials)
    broader = _peak_under(trials, peak)
    if _outweighs(broader, peak):
        return (
            f"leaves out a narrower peak of {_in_ms(trials, peak):.2g} ms, which holds few of the "
            "locked spikes. They may be an onset response or a stimulus artefact"
        )
    if broader.jitter < 10 * peak.jitter and broader.area > peak.area / 2:
        return (
            f"is that of the tightest spikes. A broader peak of {_in_ms(trials, broader):.2g} ms "
            "lies under theirs in the correlogram"
        )
    return None


def _narrowest_peak(trials: Trials, beyond: float = 0) -> _Peak:
    """The narrowest clear peak on the lags from `beyond` on. It is all NaN if there is none."""
    fits = _peaks(trials.off_the_clock, beyond)
    clear = np.flatnonzero((fits.z >= _LEAST_Z) & (fits.is_distinct | (fits.z == fits.z.max())))
    return _Peak(fits.jitters[clear[0]], fits.areas[clear[0]]) if len(clear) else _Peak()


def _peak_under(trials: Trials, peak: _Peak) -> _Peak:
    """The next peak, fitted on the lags at which this one has all but ended."""
    return peak if math.isnan(peak.jitter) else _narrowest_peak(trials, 4 * peak.jitter)


def _outweighs(broader: _Peak, peak: _Peak) -> bool:
    # An area above 1 comes from a slow change of the rate, which must not hide precise spikes.
    return peak.area < _LEAST_AREA * min(broader.area, 1)


def _in_ms(trials: Trials, peak: _Peak) -> float:
    # Rounding to the clock, and spreading the times again, each added a variance of tick²/12.
    variance = peak.jitter**2 - trials.tick**2 / 6
    return 0.0 if variance <= _EDGES[1] ** 2 / 4 else 1e3 * math.sqrt(variance)


def _peak_strength(trials: Trials) -> float:
    """By how many standard errors the clearest peak stands out, at any time scale."""
    return float(_peaks(trials.off_the_clock).z.max())


@defines(
    Measure(
        "Correlation index",
        _height,
        range=(0, math.inf),
        perfect=math.inf,
        pairwise=False,
        ceiling=_height_of_copies,
        subsets=_heights_of_subsets,
        counts_pairs=True,
    )
)
def correlation_index(
    spiketrains: Trains, *, window: Window = None, bin_width: QuantityLike = _BIN_WIDTH
) -> float:
    """The height of the shuffled autocorrelogram at lag 0 (Louage et al. 2004).

    It tells how many times more often spikes of different trials coincide than they would in
    independent trials at the same rate. For the same timing, it rises as the rate falls.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    bin_width : quantity
        The width of the bin around lag 0. Spikes coincide if they are within half of it.

    Returns
    -------
    float
        About 1 for independent trials, and higher for more reliable ones. It is NaN, with a
        warning, if there are no spikes.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> round(tcnet.measures.correlation_index(trains))
    14
    """
    return value_of(correlation_index, spiketrains, window, bin_width=bin_width)


@defines(
    Measure(
        "Jitter",
        _width,
        is_default=True,
        range=(0, math.inf),
        perfect=0,
        unit="ms",
        pairwise=False,
        strength=_peak_strength,
        caveat=_other_widths,
        undefined_when="the shuffled autocorrelogram has no significant peak",
    )
)
def jitter(spiketrains: Trains, *, window: Window = None) -> QuantityLike:
    """The standard deviation of spike timing across trials.

    It is found from the central peak of the shuffled autocorrelogram (after Louage et al. 2004).
    Spikes with a jitter σ give a peak of the form exp(−lag²/4σ²), and that form is fitted at every
    time scale. If a narrow peak stands on a broad one, the narrow one counts, unless it holds very
    few of the locked spikes.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.

    Returns
    -------
    quantities.Quantity
        The jitter in ms, where 0 is best. It is NaN, with a warning, if the correlogram has no
        significant peak.

    Examples
    --------
    These trials are made with a jitter of 2 ms.

    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> print(tcnet.measures.jitter(trains).round())
    2.0 ms
    """
    import quantities

    return quantities.ms * value_of(jitter, spiketrains, window)


def shuffled_autocorrelogram(
    spiketrains: Trains,
    *,
    window: Window = None,
    bin_width: QuantityLike = _BIN_WIDTH,
    max_lag: QuantityLike = "50 ms",
) -> Profile:
    """Count how often spikes of different trials lie each lag apart (Louage et al. 2004).

    The counts are divided by what independent trials at the same rate would give near lag 0. A peak
    above 1 at lag 0 therefore shows that spikes repeat across trials. Its height is
    ``correlation_index``, and its width gives ``jitter``.

    Parameters
    ----------
    spiketrains : list of neo.SpikeTrain, or Run
        Two or more trials of one cell, with one train for each trial.
    window : str or pair of quantities, optional
        The start and stop of the time to score, such as ``"0s:5s"``. By default it is the time that
        all trials share.
    bin_width : quantity
        The width of the bins of lag.
    max_lag : quantity
        The longest lag, to each side of 0.

    Returns
    -------
    Profile
        Its ``times`` are the lags in seconds, and its ``values`` are the scaled counts.

    See Also
    --------
    tcnet.plots.plot_correlogram : Draw it.

    Examples
    --------
    >>> import neo, numpy as np, tcnet
    >>> random, pattern = np.random.default_rng(0), np.arange(50, 1000, 100)
    >>> trains = [neo.SpikeTrain(random.normal(pattern, 2), 1000, "ms") for _ in range(20)]
    >>> found = tcnet.measures.shuffled_autocorrelogram(trains, bin_width="5 ms", max_lag="10 ms")
    >>> found.values.round().tolist()
    [0.0, 4.0, 13.0, 4.0, 0.0]
    """
    import quantities

    trials, width = as_trials(spiketrains, window), positive_si(bin_width, "ms", "bin_width")
    lags, values = normalised(trials, width, positive_si(max_lag, "ms", "max_lag"))
    return Profile(lags * quantities.s, values)


def peak_width(trials: Trials) -> float:
    """`jitter` in ms, with no warning; NaN if there is no peak beyond chance."""
    return _width(trials) if has_a_width(measure_of(jitter), trials) else math.nan


def _peaks(trials: Trials, beyond: float = 0) -> _Fits:
    """Least-squares fits of a·exp(−lag²/4σ²) + b, from the lag `beyond` up to each edge in turn."""
    edges = _EDGES[: max(3, np.searchsorted(_EDGES, trials.duration / 3))]
    left_out = int(np.count_nonzero(edges[:-1] < beyond))
    shapes, squares, span, mean_shape, spread, norm = _templates(len(edges) - 1, left_out)
    widths = np.diff(edges)
    # At longer lags, less of the two trials overlaps.
    overlap = np.maximum(1 - (edges[1:] - widths / 2) / trials.duration, 0.5)
    counts = np.diff(_pairs_within(trials, edges[1:]), prepend=0) / overlap
    counts[:left_out] = 0

    # The best jitter of each fit, refined by a parabola through its neighbours.
    total = np.cumsum(counts)
    matched = np.cumsum(shapes * counts, axis=1)
    excess = matched - mean_shape * total
    quality = excess / norm
    row, fit = quality.argmax(axis=0).clip(1, len(_JITTERS) - 2), np.arange(len(widths))
    before, best, after = (quality[row + step, fit] for step in (-1, 0, 1))
    between = (after - before) / np.maximum(2 * (2 * best - before - after), 1e-30)
    jitters = _JITTERS[row] * (_JITTERS[1] / _JITTERS[0]) ** between.clip(-1, 1)

    # The peak that this jitter gives, and its height in standard errors.
    matched, excess, mean_shape = matched[row, fit], excess[row, fit], mean_shape[row, fit]
    variance = np.cumsum(squares * counts, axis=1)[row, fit] - mean_shape * (matched + excess)
    z = excess / np.sqrt(np.maximum(variance, 1e-9))
    height = excess / np.maximum(spread[row, fit], 1e-30)
    top = total / span + height * (1 - mean_shape)
    above_chance = top - _independent_count(trials, 1)
    # In a much longer fit, the top of a broad peak would lend its weight to a chance ripple.
    longest = 1.4 * REACH * np.maximum(jitters, edges[1])
    fits = (REACH * jitters <= edges[1:]) & (edges[1:] <= longest)
    # A peak that lies wholly within the lags left out is only a guess.
    fits &= 2 * jitters > beyond
    is_peak = fits & (height >= _LEAST_SHARE * above_chance) & (above_chance > 0)
    broad = np.where(_JITTERS[:, None] >= edges[1:] / 2, quality, 0).max(axis=0)
    is_distinct = z**2 * (1 - (broad / np.maximum(best, 1e-30)) ** 2) >= _LEAST_Z**2
    partners = max((len(trials) - 1) * len(trials.times) / 2, 1)
    areas = height * math.sqrt(math.pi) * jitters / partners
    return _Fits(jitters, np.where(is_peak, z, 0), is_distinct, areas)


@lru_cache(maxsize=8)
def _templates(bins: int, left_out: int) -> _Templates:
    """For fits over the first `bins` bins, of which the first `left_out` have no weight."""
    edges, shapes = _EDGES[: bins + 1], _peak_shapes()[:, :bins]
    widths, squares = np.diff(edges), shapes**2
    widths[:left_out] = 0
    span = np.maximum(np.cumsum(widths), 1e-30)
    mean = np.cumsum(shapes * widths, axis=1) / span
    spread = np.cumsum(squares * widths, axis=1) - mean**2 * span
    norm = np.sqrt(np.maximum(spread, 1e-9 * edges[1:]))
    return _Templates(shapes, squares, span, mean, spread, norm)


@cache
def _peak_shapes() -> ndarray:
    """The mean of exp(−lag²/4σ²) in each bin, with a row for each σ."""
    scaled = _EDGES / (2 * _JITTERS[:, None])
    return np.diff(np.vectorize(math.erf)(scaled)) / np.diff(scaled) * math.sqrt(math.pi) / 2


def _pairs_within(trials: Trials, lags: ndarray) -> ndarray:
    """For each lag, the number of pairs of spikes from different trials that lie within it."""
    pooled = _count_within(trials.pooled, lags)
    return pooled - _count_within(_end_to_end(trials, lags), lags)


def _end_to_end(trials: Trials, lags: ndarray) -> ndarray:
    """All trials in a row, farther apart than any of the lags."""
    return trials.times + trials.owners * (trials.duration + 2 * abs(lags).max() + COARSEST_CLOCK)


def _count_within(times: ndarray, lags: ndarray) -> ndarray:
    counts, reached = np.zeros(len(lags), np.uint64), np.zeros(len(lags), np.uint64)
    _pairs_up_to(np.append(times, np.inf), np.maximum(lags, 0), reached, counts)
    return counts.astype(float)


@kernel
def _pairs_up_to(times: ndarray, lags: ndarray, reached: ndarray, counts: ndarray) -> None:
    """For each lag, count the pairs of the sorted `times` that are at most that far apart."""
    for i in range(index(len(times) - 1)):
        for k in range(len(lags)):
            j, limit = reached[k], times[i] + lags[k]
            # Most often the pointer moves on by a few, and adding beats branching.
            j += index(times[j] <= limit)
            j += index(times[j] <= limit)
            while times[j] <= limit:
                j += ONE
            reached[k] = j
            counts[k] += j - index(i) - ONE


@kernel
def _add_pairs_in_subsets(
    owners: ndarray, ends: ndarray, subsets: ndarray, kept: ndarray, counts: ndarray
) -> None:
    """Add to each subset's count its pairs of spikes i < j < ends[i]."""
    for row in range(len(subsets)):
        # kept[i] is how many of the spikes before spike i belong to the subset.
        for i in range(len(owners)):
            kept[i + 1] = kept[i] + subsets[row, owners[i]]
        total = 0
        for i in range(len(owners)):
            total += (kept[i + 1] - kept[i]) * (kept[ends[i]] - kept[i + 1])
        counts[row] += total
