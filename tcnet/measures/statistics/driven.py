"""The driven score: how much of a cell's reliability goes when its trials no longer share input.

    driven = (value − control's value)/(best − control's value)

If the input has no effect, a trial and its control could change places. Swapping them at random
therefore gives an exact p-value. A recorded control is not paired, so all labels are shuffled.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from tcnet.measures.measure import Measure
from tcnet.measures.statistics.intervals import (
    Estimate,
    all_pairs,
    bounds,
    jackknife_subsets,
    pair_blocks,
    pair_jackknife,
    subset_variance,
    weighted,
)
from tcnet.measures.statistics.surrogates import score_above
from tcnet.measures.trials import Pairs, Trials, ratio

# Up to this many trials, controls included, every pair is worked out once and kept.
_MOST_TABULATED = 200
# Beyond that, the test looks at about this many pairs. It is exact on any sample of them.
_PAIRS_IN_TEST = 20_000
# The places of the two sides in a pair of sizes, influences or changes.
_TRIALS, _CONTROL = 0, 1

# Two arrays of trial numbers -> how far each pair moves the driven score.
_Influence = Callable[[ndarray, ndarray], ndarray]


class Driven(NamedTuple):
    """A driven score, with the control's own value and the one-sided p-value."""

    control: float = math.nan
    score: Estimate = Estimate(math.nan)
    p_value: float = math.nan

    @property
    def ci(self) -> tuple[float, float]:
        return bounds(self.score, (-math.inf, max(1, self.score.value)))


class _Contrast(NamedTuple):
    """One cell's trials against its control."""

    control: float
    score: float
    # By how much the first set beats the second: as labelled, and then under each relabelling.
    leads: ndarray
    # Of the trials and of the control: a pair's influence, or the score's change in each subset.
    influences: tuple[_Influence, _Influence] | None = None
    changes: tuple[ndarray, ndarray] | None = None


def driven_score(
    measure: Measure, cells: Sequence[tuple[Trials, Trials]], is_paired: bool, swaps: int, seed: int
) -> Driven:
    """The mean driven score of some cells, each given as its trials and its control.

    The cells of a network share their trials, so they are relabelled and resampled together.
    """
    if not cells:
        return Driven()
    sizes = len(cells[0][0]), len(cells[0][1])
    labels = _labels(sizes, is_paired, swaps, np.random.default_rng([seed, 2]))
    contrast = _contrast_of_pairs if measure.pairwise else _contrast_of_pools
    found = [contrast(measure, trials, control, labels) for trials, control in cells]
    if not (defined := [each for each in found if not math.isnan(each.score)]):
        return Driven(found[0].control if len(found) == 1 else math.nan)
    control, score = np.mean([(each.control, each.score) for each in defined], axis=0).tolist()
    # A relabelling that leaves a value undefined has no lead either way.
    leads = np.nan_to_num([each.leads for each in defined]).mean(axis=0)
    p_value = float((leads >= leads[0] - 1e-9).mean()) if swaps else math.nan
    variance, degrees_of_freedom = _variance(measure, defined, sizes, is_paired)
    return Driven(control, Estimate(score, variance, degrees_of_freedom), p_value)


def _labels(
    sizes: tuple[int, int], is_paired: bool, swaps: int, generator: np.random.Generator
) -> ndarray:
    """Rows that mark which of the joined trials count as trials. The first row is the truth."""
    truth = np.arange(sum(sizes)) < sizes[0]
    if is_paired:
        is_swapped = generator.random((swaps, sizes[0])) < 0.5
        return np.vstack([truth, truth ^ np.tile(is_swapped, 2)])
    return np.vstack([truth, generator.permuted(np.tile(truth, (swaps, 1)), axis=1)])


def _score(measure: Measure, trials: Trials, control: Trials, value: float, level: float) -> float:
    if trials.times.size and trials.same_spikes(control):
        # The input changed nothing. That holds where the formula gives 0/0, too.
        return 0.0
    return score_above(measure, trials, value, level)


def _contrast_of_pairs(
    measure: Measure, trials: Trials, control: Trials, labels: ndarray
) -> _Contrast:
    """The contrast by a pairwise measure. Every relabelling reuses the same pairs' values."""
    if not (trials.times.size and control.times.size):
        return _Contrast(math.nan, math.nan, np.empty(0))
    count, total = len(trials), len(trials) + len(control)
    pairs = measure.of_pairs(trials.joined(control))
    if total <= _MOST_TABULATED:
        first, second = all_pairs(total)
        pairs = _tabulated(pairs, first, second, total)
    else:
        first, second = _sample_of_pairs(count, total)
    value, of_trials = _mean_and_influence(pairs, 0, count)
    level, of_control = _mean_and_influence(pairs, count, len(control))
    score = _score(measure, trials, control, value, level)
    room = measure.perfect - level if abs(measure.perfect - level) > 1e-9 else math.inf
    influences = (
        lambda a, b: of_trials(a, b) / room,
        lambda a, b: of_control(a, b) * (score - 1) / room,
    )
    values, weights = weighted(pairs, first, second)
    own, other = ratio(
        _sums_within(labels, first, second, values * weights),
        _sums_within(labels, first, second, weights),
    )
    return _Contrast(level, score, measure.direction * (own - other), influences)


def _tabulated(pairs: Pairs, first: ndarray, second: ndarray, total: int) -> Pairs:
    """The same pairs, worked out once and then looked up."""
    table = np.zeros((total, total))
    table[first, second] = pairs.values(first, second)
    return Pairs(lambda a, b: table[a, b], pairs.weights)


def _sample_of_pairs(count: int, total: int) -> tuple[ndarray, ndarray]:
    """Pairs chosen without regard to the labels, so that no relabelling is favoured."""
    generator = np.random.default_rng(0)
    if 2 * count == total:
        # With each pair go the three that swapping either trial for its control makes of it.
        first = generator.integers(count, size=_PAIRS_IN_TEST // 4)
        second = (first + generator.integers(1, count, size=len(first))) % count
        return (
            np.concatenate([first, first, first + count, first + count]),
            np.concatenate([second, second + count, second, second + count]),
        )
    first = generator.integers(total, size=_PAIRS_IN_TEST)
    return first, (first + generator.integers(1, total, size=len(first))) % total


def _sums_within(labels: ndarray, first: ndarray, second: ndarray, values: ndarray) -> ndarray:
    """For each row of labels, the sum over pairs of two trials, and over pairs of two controls."""
    total, sides = labels.shape[1], np.stack([labels, ~labels])
    if total > _MOST_TABULATED:
        return np.array([[values[row[first] & row[second]].sum() for row in s] for s in sides])
    table = np.zeros((total, total))
    table[first, second] = values
    return ((sides @ table) * sides).sum(axis=-1)


def _mean_and_influence(pairs: Pairs, offset: int, count: int) -> tuple[float, _Influence]:
    """The mean over the pairs of `count` trials from `offset`, and each pair's pull on it."""
    total = weight = 0.0
    for first, second in pair_blocks(count):
        values, weights = weighted(pairs, first + offset, second + offset)
        total, weight = total + float(values @ weights), weight + float(weights.sum())
    mean = total / weight if weight else math.nan

    def influence(first: ndarray, second: ndarray) -> ndarray:
        values, weights = weighted(pairs, first + offset, second + offset)
        return weights * (values - mean) * math.comb(count, 2) / weight if weight else weights

    return mean, influence


def _contrast_of_pools(
    measure: Measure, trials: Trials, control: Trials, labels: ndarray
) -> _Contrast:
    """The contrast by a pooled measure, which is worked out anew for each set of trials."""
    # The few events that a control keeps, just after the shared start, are the tightest of all.
    # A width set against theirs would say that the input blurs the spikes.
    value, level = (
        math.nan if measure.strength else measure.pooled(each) for each in (trials, control)
    )
    score = _score(measure, trials, control, value, level)
    subsets = [jackknife_subsets(measure, len(each)) for each in (trials, control)]
    if math.isnan(score) or trials.same_spikes(control):
        unchanged = np.zeros(len(subsets[0])), np.zeros(len(subsets[1]))
        return _Contrast(level, score, np.zeros(len(labels)), changes=unchanged)
    own, other = (measure.of_subsets(trials.joined(control), side) for side in (labels, ~labels))
    values, levels = map(measure.of_subsets, (trials, control), subsets)
    best = measure.best(trials)
    best_changes = np.zeros(len(values))
    if measure.ceiling:
        best_changes += [measure.best(trials.keep_trials(keep)) - best for keep in subsets[0]]
    changes = (
        (values - value - score * best_changes) / (best - level),
        (levels - level) * (score - 1) / (best - level),
    )
    return _Contrast(level, score, measure.direction * (own - other), changes=changes)


def _variance(
    measure: Measure, cells: Sequence[_Contrast], sizes: tuple[int, int], is_paired: bool
) -> tuple[float, float]:
    """The jackknife variance of the mean driven score, and its degrees of freedom."""

    def variance_from(*sides: int) -> float:
        count = sizes[sides[0]]
        if not measure.pairwise:
            changes = [cell.changes[side] for cell in cells if cell.changes for side in sides]
            return subset_variance(measure, np.sum(changes, axis=0) / len(cells), count)
        parts = [cell.influences[side] for cell in cells if cell.influences for side in sides]
        pulls = Pairs(lambda a, b: np.sum([part(a, b) for part in parts], axis=0) / len(cells))
        return pair_jackknife(pulls, count).variance

    if is_paired:
        return variance_from(_TRIALS, _CONTROL), sizes[0] - 1
    return variance_from(_TRIALS) + variance_from(_CONTROL), min(sizes) - 1
