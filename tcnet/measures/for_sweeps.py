"""Scores of plain arrays, for sweeps: no Neo, no warnings, and safe to call from threads."""

import math
from collections.abc import Sequence

import numpy as np

from tcnet.measures.measure import Measure
from tcnet.measures.statistics.driven import Driven, driven_score
from tcnet.measures.statistics.intervals import mean_value
from tcnet.measures.statistics.surrogates import SURROGATES, chance_levels, has_a_width, score_above
from tcnet.measures.trials import Trials


def mapped_value(measure: Measure, trials: Trials) -> float:
    """A measure's value, or NaN where it is undefined or would flatter the cell."""
    if _is_flattered(measure, trials) or not has_a_width(measure, trials):
        return math.nan
    return mean_value(measure, trials)


def mapped_chances(
    measures: Sequence[Measure], trials: Trials, values: Sequence[float], surrogates: int
) -> list[tuple[float, float]]:
    """The chance level and the corrected score of each measure, whose value is given."""
    wanted = np.flatnonzero(~np.isnan(values))
    levels = np.full(len(measures), np.nan)
    if wanted.size:
        chosen, known = [measures[k] for k in wanted], [values[k] for k in wanted]
        levels[wanted] = chance_levels(chosen, trials, known, surrogates, seed=0)
    return [
        (level, score_above(measure, trials, value, level))
        for measure, value, level in zip(measures, values, levels.tolist(), strict=True)
    ]


def mapped_driven(measure: Measure, cells: Sequence[tuple[Trials, Trials]]) -> Driven:
    """The mean driven score of the cells that have one, each given with its paired control."""
    # A mostly silent cell has a score from its few trials with spikes, which would look high.
    kept = [
        (trials, control)
        for trials, control in cells
        if trials.same_spikes(control)
        or not (_is_mostly_silent(trials) or _is_flattered(measure, control))
    ]
    return driven_score(measure, kept, is_paired=True, swaps=SURROGATES, seed=0)


def _is_flattered(measure: Measure, trials: Trials) -> bool:
    """Two silent trials can agree perfectly, which would light up the edge of a silent region."""
    return measure.silence_agrees and _is_mostly_silent(trials)


def _is_mostly_silent(trials: Trials) -> bool:
    return 2 * int(np.count_nonzero(trials.counts)) < len(trials)
