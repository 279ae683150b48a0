"""What a measure gives by chance: each trial shifted circularly by its own random offset.

The shift joins a trial's end to its start, and that seam is one false interval. Regular trains
would beat such surrogates with no locking at all. So for the measures that feel it, the real
trials get seams too: two by two, they exchange their tails. That moves no spike in time, and so
keeps any locking. The surrogate is the same two pieces in the other order.

Partners stay in step in that surrogate, so a pairwise measure leaves out their pair. A user's
function sees all trials at once, so each of its surrogate trials is cut at a time of its own.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from numpy import ndarray

from tcnet.measures.measure import Measure
from tcnet.measures.statistics.intervals import all_pairs, mean_value, scrambled_order
from tcnet.measures.trials import Trials

# Few enough to be quick; p can fall below 0.01, and 0.05 is one of its possible values.
SURROGATES = 119
MOST_SURROGATES = 1_000_000
# The work spent on one surrogate, as spikes times neighbours.
_SPIKES_IN_SURROGATE = 32_000
_FEWEST_NEIGHBOURS = 3
# Sampling steps, in seconds, coarse enough for ties between trials to change a score.
_CLOCKS = (1e-3, 5e-4, 2.5e-4, 2e-4, 1e-4)
# Events or a peak are real if they are stronger than in each of this many surrogates.
_SURROGATES_FOR_A_WIDTH = 39

# Two arrays of trial numbers, or None for all pairs.
_Among = tuple[ndarray, ndarray] | None
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Mapper(Protocol):
    """`map`, or that of a pool of threads."""

    def __call__(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], /
    ) -> Iterator[_Result]: ...


class Chance(NamedTuple):
    level: float = math.nan
    p_value: float = math.nan


class _Surrogate(NamedTuple):
    """Each trial's offset, the order in which trials are partnered, and the pairs to score."""

    offsets: ndarray
    order: ndarray
    among: _Among


def chance_levels(
    measures: Sequence[Measure],
    trials: Trials,
    values: Sequence[float],
    surrogates: int,
    seed: int,
    mapper: Mapper = map,
) -> list[float]:
    """The chance level of each measure, whose value on the trials is given."""
    generator, order = np.random.default_rng([seed, 1]), scrambled_order(trials)
    offsets = _offsets(trials, order, surrogates, generator)
    # Each surrogate has its own sample of pairs, so that the sampling averages out.
    drawn = []
    for each in offsets:
        shuffled = generator.permutation(order)
        drawn.append(_Surrogate(each, shuffled, _sample_of_pairs(trials, shuffled)))
    return list(map(_level, measures, values, _score(measures, trials, drawn, mapper)))


def chance_tests(
    measures: Sequence[Measure], trials: Trials, surrogates: int, seed: int, mapper: Mapper = map
) -> list[Chance]:
    """The chance levels, and how often a surrogate does as well as the trials themselves."""
    generator, order = np.random.default_rng([seed, 0]), scrambled_order(trials)
    offsets = _offsets(trials, order, surrogates, generator)
    # The test is exact on any sample of pairs, if the trials and all surrogates share it.
    among = _sample_of_pairs(trials, order)
    drawn = [_Surrogate(each, generator.permutation(order), among) for each in offsets]
    scores = _score(measures, trials, drawn, mapper)
    values = [math.nan if m.strength else mean_value(m, trials) for m in measures]
    levels = list(map(_level, measures, values, scores))
    if among:
        # A level, unlike the test, would keep the error of that one sample.
        resampled = chance_levels(measures, trials, values, math.ceil(surrogates / 4), seed, mapper)
        for k, measure in enumerate(measures):
            if measure.pairwise:
                levels[k] = resampled[k]
    tests = []
    for measure, value, level, (shifted, real) in zip(
        measures, values, levels, scores, strict=True
    ):
        if not measure.feels_seams:
            real[:] = mean_value(measure, trials, among) if among and measure.pairwise else value
        tests.append(Chance(level, _p_value(measure, shifted, real)))
    return tests


def has_a_width(measure: Measure, trials: Trials) -> bool:
    """False for the width of events or of a peak that chance could have made.

    Those are the briefest that can be detected, and would look more precise than real ones.
    """
    if not (strength := measure.strength):
        return True
    observed, generator = strength(trials, **measure.settings), np.random.default_rng(0)
    offsets = _offsets(trials, scrambled_order(trials), _SURROGATES_FOR_A_WIDTH, generator)
    return all(strength(trials.shifted(each), **measure.settings) < observed for each in offsets)


def corrected_score(value: float, level: float, best: float) -> float:
    """0 at `level` and 1 at best; NaN if that level is itself the best."""
    # Adding 0 turns the −0 of a distance into 0.
    return (value - level) / (best - level) + 0.0 if abs(best - level) > 1e-9 else math.nan


def score_above(measure: Measure, trials: Trials, value: float, level: float) -> float:
    """A measure's `corrected_score`. A level beyond the best would flip its sign, so gives NaN."""
    if measure.is_beyond_best(level):
        return math.nan
    return corrected_score(value, level, measure.best(trials))


def _score(
    measures: Sequence[Measure], trials: Trials, drawn: Sequence[_Surrogate], mapper: Mapper
) -> ndarray:
    """For each measure, a row of the surrogates' values and a row of the seamed real trials'."""

    scores = list(mapper(lambda surrogate: _score_one(measures, trials, surrogate), drawn))
    return np.reshape(scores, (len(drawn), len(measures), 2)).transpose(1, 2, 0)


def _score_one(measures: Sequence[Measure], trials: Trials, surrogate: _Surrogate) -> ndarray:
    """For each measure, its value on one surrogate, and on the real trials if they get seams."""
    scores = np.full((len(measures), 2), np.nan)
    plain = [k for k, m in enumerate(measures) if not (m.feels_seams or m.strength)]
    seamed = [k for k, measure in enumerate(measures) if measure.feels_seams]
    if plain:
        shifted = trials.shifted(surrogate.offsets)
        for k in plain:
            scores[k, 0] = mean_value(measures[k], shifted, surrogate.among)
    if seamed:
        shifted, real, among = _with_equal_seams(trials, surrogate)
        needs_splice = len(trials) > 2 and not all(measures[k].pairwise for k in seamed)
        spliced = _spliced(trials, surrogate) if needs_splice else shifted
        for k in seamed:
            unlocked = shifted if measures[k].pairwise else spliced
            scores[k] = [mean_value(measures[k], each, among) for each in (unlocked, real)]
    return scores


def _with_equal_seams(trials: Trials, surrogate: _Surrogate) -> tuple[Trials, Trials, _Among]:
    """A surrogate, the real trials with as many false intervals, and the pairs to score."""
    offsets, order, among = surrogate
    if len(trials) == 2:
        # Partners stay in step, which would leave no pair. Shorter windows need no seam at all.
        starts, length = offsets % (trials.duration / 4), 0.75 * trials.duration
        together = np.full(2, starts[order[0]])
        return trials.cropped(starts, length), trials.cropped(together, length), None
    first, second = order[:-1:2], order[1::2]
    # An odd trial out is its own partner, and stays as it is.
    partners, shifts = np.arange(len(trials)), np.zeros(len(trials))
    partners[first], partners[second] = second, first
    shifts[first] = shifts[second] = offsets[first]
    real = trials.crossed(partners, shifts)
    a, b = among or all_pairs(len(trials))
    are_strangers = partners[a] != b
    return real.shifted(shifts), real, (a[are_strangers], b[are_strangers])


def _spliced(trials: Trials, surrogate: _Surrogate) -> Trials:
    """A surrogate in which each trial is the tail of one trial, and then the head of another.

    The two are drawn with replacement. Otherwise the seams of every surrogate would add up to the
    same length, and its chance excess would pass for locking in a function such as the mean ISI.
    """
    offsets, order, _ = surrogate
    count = len(trials)
    # Seeded by the offsets, so that the other measures' draws do not depend on this one.
    generator = np.random.default_rng(np.sort(offsets).view(np.uint64))
    heads = generator.integers(count, size=count)
    tails = (heads + generator.integers(1, count, size=count)) % count
    trains = [trials[k] for k in range(count)]
    # An odd trial out stays as it is, as it does among the real trials.
    for k, head, tail in zip(order[: count - count % 2], order[heads], order[tails], strict=False):
        early, late = trials[head] + offsets[k], trials[tail] + offsets[k] - trials.duration
        trains[k] = np.append(
            np.maximum(late[late >= -trials.tolerance], 0),
            early[early < trials.duration - trials.tolerance],
        )
    ends = np.cumsum([0, *map(len, trains)])
    return Trials(np.concatenate(trains), ends, trials.start, trials.duration)


def _level(measure: Measure, value: float, scores: ndarray) -> float:
    """The mean of the surrogates, less what their seams did to it."""
    shifted, real = map(_mean, scores)
    if measure.is_own:
        # It may come near its best or pass it, where the factor below has no meaning.
        return shifted + (value - real)
    if not measure.feels_seams or abs(measure.perfect - real) <= 1e-9:
        return shifted
    # Seams move the real trials away from perfect by some factor, and their surrogates too.
    factor = (measure.perfect - value) / (measure.perfect - real)
    return measure.perfect - factor * (measure.perfect - shifted)


def _mean(scores: ndarray) -> float:
    defined = scores[~np.isnan(scores)]
    return float(defined.mean()) if defined.size else math.nan


def _p_value(measure: Measure, shifted: ndarray, real: ndarray) -> float:
    """The share of surrogates that do as well as the real trials, which count as one of them."""
    if np.isnan(real).all():
        return math.nan
    # A surrogate with no value has not done as well, unless the real trials have none either.
    as_good = (measure.direction * (shifted - real) >= -1e-9) | np.isnan(real)
    return (1 + int(as_good.sum())) / (1 + len(real))


def _sample_of_pairs(trials: Trials, order: ndarray) -> _Among:
    """With many spikes, each trial meets only its neighbours in `order`. None is all pairs."""
    reach = max(_FEWEST_NEIGHBOURS, _SPIKES_IN_SURROGATE // max(len(trials.times), 10 * len(order)))
    if 2 * reach >= len(order) - 1:
        return None
    lags = range(1, reach + 1)
    return np.tile(order, reach), np.concatenate([np.roll(order, lag) for lag in lags])


def _offsets(trials: Trials, order: ndarray, count: int, generator: np.random.Generator) -> ndarray:
    """A row for each of `count` surrogates, with the shift of each trial in seconds."""
    offsets = generator.random((count, len(trials)))[:, np.argsort(order)] * trials.duration
    # Sampled times tie with each other and with a window's edge. Surrogates must do so too,
    # or independent trials would score above chance.
    if trials.tick > _CLOCKS[0] + trials.tolerance:
        return np.floor(offsets / trials.tick) * trials.tick
    lags = trials.times - trials.times[:1]
    for clock in _CLOCKS:
        if (np.abs(lags - np.round(lags / clock) * clock) <= trials.tolerance).all():
            return np.floor(offsets / clock) * clock
    return offsets
