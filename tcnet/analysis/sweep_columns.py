"""What a sweep can map beside reliability. This module is quick to import."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tcnet.analysis.bursts import PATTERNS, describe_train

if TYPE_CHECKING:
    from tcnet.model import Model

TYPES = ("1", "2", "2*")


@dataclass(frozen=True)
class AnalysisColumn:
    """An analysis that gives one number for each point of a sweep, or NaN if it does not apply.

    If there are `categories`, the number is an index into them.
    """

    label: str
    compute: Callable[..., float]
    unit: str = ""
    categories: tuple[str, ...] = ()


def _commonest_pattern(trials: Sequence[np.ndarray], start: float, stop: float) -> float:
    counts = Counter(describe_train(times, start, stop).pattern for times in trials)
    return float(np.argmax([counts[pattern] for pattern in PATTERNS]))


def _mean_of(field: str, trials: Sequence[np.ndarray], start: float, stop: float) -> float:
    values = np.array([getattr(describe_train(times, start, stop), field) for times in trials])
    return float(np.nanmean(values)) if np.isfinite(values).any() else math.nan


def _where_it_applies(compute: Callable[["Model"], float], model: "Model") -> float:
    from tcnet.analysis.dynamics import NotApplicable

    try:
        return compute(model)
    except NotApplicable:
        return math.nan


def _of_model(
    label: str,
    compute: Callable[["Model"], float],
    unit: str = "",
    categories: tuple[str, ...] = (),
) -> AnalysisColumn:
    return AnalysisColumn(label, partial(_where_it_applies, compute), unit, categories)


def _excitability_type(model: "Model") -> float:
    from tcnet.analysis.excitability_type import excitability

    return float(TYPES.index(excitability(model).type))


def _onset_rate(model: "Model") -> float:
    from tcnet.analysis.excitability_type import excitability

    return excitability(model).onset_rate_hz


def _slow_conductance(model: "Model") -> float:
    from tcnet.analysis.conductances import input_conductances

    parts = input_conductances(model)
    return parts.at_threshold("slow") * parts.per_ms


def _resting_potential(model: "Model") -> float:
    from tcnet.analysis.potentials import rest_in_volts

    return rest_in_volts(model) * 1e3


# These are computed from (trials, start, stop), where each trial is a sorted array of seconds.
TRAIN_MEASURES = {
    "firing_pattern": AnalysisColumn("Firing pattern", _commonest_pattern, categories=PATTERNS),
    "spikes_per_burst": AnalysisColumn("Spikes per burst", partial(_mean_of, "spikes_per_burst")),
    "burst_rate": AnalysisColumn("Burst rate", partial(_mean_of, "burst_rate_hz"), "Hz"),
    "duty_cycle": AnalysisColumn("Duty cycle", partial(_mean_of, "duty_cycle")),
}
# These are computed from the model alone.
MODEL_MEASURES = {
    "excitability": _of_model("Excitability type", _excitability_type, categories=TYPES),
    "onset_rate": _of_model("Rate at the onset of firing", _onset_rate, "Hz"),
    "slow_conductance": _of_model(
        "Slow conductance at threshold, over C", _slow_conductance, "1/ms"
    ),
    "resting_potential": _of_model("Resting potential", _resting_potential, "mV"),
}
