"""A measure's value on a set of trials, and its confidence interval by the jackknife."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from tcnet.measures.measure import Measure
from tcnet.measures.trials import Pairs, Trials

# The side of a tile of the pair matrix, in trials.
_TILE = 160
# The jackknife of a pooled measure takes this many subsets, each with this share of the trials.
_SUBSETS = 100
_SHARE_KEPT = 0.6


class Estimate(NamedTuple):
    """A value with all that its interval needs."""

    value: float
    variance: float = math.nan
    degrees_of_freedom: float = math.nan
    pairs_left_out: int = 0


@lru_cache(maxsize=4)
def all_pairs(count: int) -> tuple[ndarray, ndarray]:
    """The two trials of each distinct pair. They are kept, since every surrogate asks again."""
    first, second = np.triu_indices(count, 1)
    return first, second


def pair_blocks(count: int) -> Iterator[tuple[ndarray, ndarray]]:
    """All distinct pairs of trials, in square tiles that keep memory flat."""
    if 1 < count <= _TILE:
        yield all_pairs(count)
        return
    groups = np.array_split(np.arange(count), -(-count // _TILE))
    for rows, columns in combinations_with_replacement(groups, 2):
        first, second = np.nonzero(rows[:, None] < columns)
        if len(first):
            yield rows[first], columns[second]


def mean_value(
    measure: Measure, trials: Trials, among: tuple[ndarray, ndarray] | None = None
) -> float:
    """The value alone, over all pairs or those `among`; NaN if it is undefined."""
    if not trials.times.size or len(trials) < 2:
        return math.nan
    if not measure.pairwise:
        return measure.pooled(trials)
    pairs, total, weight = measure.of_pairs(trials), 0.0, 0.0
    blocks = [among] if among else pair_blocks(len(trials))
    for first, second in blocks:
        values, weights = weighted(pairs, first, second)
        total += float((values * weights).sum())
        weight += float(weights.sum())
    return total / weight if weight else math.nan


def estimate(measure: Measure, trials: Trials) -> Estimate:
    """The value with its jackknife variance."""
    if not trials.times.size:
        left_out = math.comb(len(trials), 2) if measure.pairwise else 0
        return Estimate(math.nan, pairs_left_out=left_out)
    if measure.pairwise:
        return pair_jackknife(measure.of_pairs(trials), len(trials))
    return _trial_jackknife(measure, trials)


def half_width(variance: float, degrees_of_freedom: float) -> float:
    """Half of Student's 95 % interval."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 0.975)) * math.sqrt(variance)


def bounds(result: Estimate, limits: tuple[float, float]) -> tuple[float, float]:
    """The 95 % interval, within the limits of what is possible; NaN if there is none."""
    if math.isnan(result.value + result.variance):
        return math.nan, math.nan
    reach = half_width(result.variance, result.degrees_of_freedom)
    return max(result.value - reach, limits[0]), min(result.value + reach, limits[1])


def scrambled_order(trials: Trials) -> ndarray:
    """The trials in an arbitrary order that does not depend on the order they came in."""
    ends = trials.padded_bounds
    keys = trials.fenced[ends[1:] - 2], trials.fenced[ends[:-1] + 1], trials.counts
    totals = np.bincount(trials.owners, trials.times, len(trials))
    return np.random.default_rng(0).permutation(np.lexsort((totals, *keys)))


def weighted(pairs: Pairs, first: ndarray, second: ndarray) -> tuple[ndarray, ndarray]:
    """The values of some pairs and their weights. An undefined pair has 0 for both."""
    values = pairs.values(first, second)
    defined = ~np.isnan(values)
    weights = defined.astype(float)
    if pairs.weights is not None:
        weights *= pairs.weights[first] + pairs.weights[second]
    return np.where(defined, values, 0), weights


def pair_jackknife(pairs: Pairs, count: int) -> Estimate:
    """The mean over all pairs of `count` trials, with its variance."""
    row_totals, row_weights, moments, left_out = np.zeros(count), np.zeros(count), np.zeros(3), 0
    for first, second in pair_blocks(count):
        values, weights = weighted(pairs, first, second)
        for trial in first, second:
            row_totals += np.bincount(trial, values * weights, count)
            row_weights += np.bincount(trial, weights, count)
        moments += [(weights**2 * values**power).sum() for power in range(3)]
        left_out += int((weights == 0).sum())
    if not row_weights.any():
        return Estimate(math.nan, pairs_left_out=left_out)
    value = float(row_totals.sum() / row_weights.sum())
    used = row_weights > 0
    n = int(used.sum())
    if n < 3:
        return Estimate(value, pairs_left_out=left_out)

    # A two-way analysis of variance of the pair matrix, into trials and what is left.
    mean_weight = row_weights.sum() / (n * (n - 1))
    rows = (row_totals - value * row_weights)[used] / mean_weight
    squares_of_trials = float((rows**2).sum()) / (n - 2)
    variance = 4 * squares_of_trials / (n * (n - 1) * (n - 2))
    if n > 3:
        # The jackknife counts the part that belongs to pairs twice (Efron and Stein 1981),
        # which would make the interval too wide for weakly locked trials.
        squares = float(moments @ [value**2, -2 * value, 1]) / mean_weight**2
        residual = max(squares - squares_of_trials, 0) / (n * (n - 3) / 2)
        of_pairs = 2 * residual / (n * (n - 1))
        variance = of_pairs + max(variance - 4 * residual / (n * (n - 2)), 0)
    return Estimate(value, variance, n - 1, left_out)


def jackknife_subsets(measure: Measure, count: int) -> ndarray:
    """Rows that each mark a subset of the trials.

    Events come and go abruptly, so leaving out just one trial would overstate the error.
    """
    places = np.random.default_rng(0).random((_SUBSETS, count)).argsort(axis=1)
    if _is_halved(measure, count):
        return np.vstack([places < count // 2, places >= count - count // 2])
    return places < _kept(count)


def subset_variance(measure: Measure, values: ndarray, count: int) -> float:
    """The variance over sets of `count` trials, from the values of their `jackknife_subsets`."""
    if _is_halved(measure, count) and not np.isnan(values).any():
        # The mean of two opposite halves varies by the part that belongs to pairs. Their
        # difference has that part twice, as the jackknife does.
        one, other = values.reshape(2, -1)
        of_pairs, twice = np.var([(one + other) / 2, (one - other) / 2], axis=1, ddof=1)
        return float(of_pairs + max(twice - 2 * of_pairs, 0))
    values = values[~np.isnan(values)]
    kept = count // 2 if _is_halved(measure, count) else _kept(count)
    if count < 3 or len(values) < _SUBSETS / 2:
        return math.nan
    return kept / (count - kept) * float(values.var(ddof=1))


def _is_halved(measure: Measure, count: int) -> bool:
    """Whether the subsets are pairs of opposite halves, as suits a count over pairs of trials."""
    return measure.counts_pairs and count >= 6


def _kept(count: int) -> int:
    return max(2, round(_SHARE_KEPT * count))


def _trial_jackknife(measure: Measure, trials: Trials) -> Estimate:
    """A pooled measure's value, with its variance from subsets of the trials."""
    value, count = measure.pooled(trials), len(trials)
    if math.isnan(value):
        return Estimate(value)
    subsets = jackknife_subsets(measure, count)[:, np.argsort(scrambled_order(trials))]
    values = measure.of_subsets(trials, subsets)
    return Estimate(value, subset_variance(measure, values, count), count - 1)
