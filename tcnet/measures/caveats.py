"""What a user is told about a measure's value: what it leaves out, or why there is none."""

import math
from collections.abc import Sequence

import numpy as np

from tcnet.errors import warn
from tcnet.measures.measure import Measure
from tcnet.measures.statistics.intervals import Estimate
from tcnet.measures.trials import Trials


def tell_caveats(measures: Sequence[Measure], trials: Trials) -> None:
    """Warn of what a measure leaves out or flatters in these trials."""
    silent = int((trials.counts == 0).sum())
    flattered = [measure.name for measure in measures if measure.silence_agrees]
    if flattered and 1 < silent < len(trials):
        warn(
            f"{silent} of {len(trials)} trials are silent, and two silent trials agree perfectly "
            f"by {', '.join(flattered)}. Read the driven or the corrected score."
        )
    if len(trials.times) > 2 * len(trials) and trials.times.max() < trials.duration / 500:
        warn(
            f"All spikes lie in the first {1e3 * trials.times.max():.2g} ms of a window of "
            f"{trials.duration:g} s, and so count as locked. Check the unit of their times."
        )
    if trials.grid > trials.tick and _lie_on_grid(trials) and not trials.are_identical:
        warn(
            f"All spikes lie on a grid of {1e3 * trials.grid:.3g} ms. If that is a sampling clock, "
            "such as the frames of a camera, its ties pass for locking. Only a control on the same "
            "clock takes them out."
        )
    for measure in measures:
        if measure.caveat and (caveat := measure.apply(measure.caveat, trials)):
            warn(f"{measure.name} {caveat}.")


def why_undefined(measure: Measure, trials: Trials, result: Estimate) -> str | None:
    """Why a value or its interval is missing, or why pairs were left out; None if all is well."""
    if not trials.times.size:
        return "all trials are silent"
    if result.pairs_left_out:
        pairs = f"{result.pairs_left_out} of {math.comb(len(trials), 2)} pairs"
        return f"{pairs} left out because {measure.undefined_when}"
    if math.isnan(result.value):
        return measure.undefined_when
    if math.isnan(result.variance):
        return "too few trials or events for an interval"
    return None


def _lie_on_grid(trials: Trials) -> bool:
    steps = np.diff(trials.pooled) / trials.grid
    return bool((np.abs(steps - np.round(steps)) < 0.2).mean() > 0.95)
