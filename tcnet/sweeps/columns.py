"""All that a sweep can map, by name: the firing rate, reliability, and the analyses."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from tcnet.errors import unknown

RATE, FIRING = "rate_hz", "share_firing"
CHANCE, CORRECTED, ROUGH_CHANCE = "_chance", "_corrected", "_rough_chance"
DRIVEN, CONTROL = "_driven", "_control"
LOW, HIGH, P_VALUE = "_driven_low", "_driven_high", "_driven_p"
# What is worked out together, from a control.
OF_CONTROL = (DRIVEN, CONTROL, LOW, HIGH, P_VALUE)
# What can follow a measure's name, how that is labelled, and whether it keeps the measure's unit.
_SUFFIXES = {
    "": ("", True),
    CHANCE: (" by chance", True),
    ROUGH_CHANCE: (" by chance", True),
    CORRECTED: (", corrected", False),
    DRIVEN: (", driven", False),
    CONTROL: (" of the control", True),
    LOW: (", driven: low end", False),
    HIGH: (", driven: high end", False),
    P_VALUE: (", driven: p-value", False),
}


@dataclass(frozen=True)
class Column:
    """A score. Its `kind` says what it is taken from: agreement between trials, each train on its
    own, or the model's equations."""

    name: str
    label: str
    unit: str
    kind: Literal["agreement", "train", "model"]
    # If given, a value is the position of one of these.
    categories: tuple[str, ...] = ()
    compute: Callable[..., float] = lambda *_: math.nan
    # What follows the name of a measure of agreement, such as "_driven".
    suffix: str = ""

    @property
    def base(self) -> str:
        """The measure that a chance level, a corrected score or a driven score belongs to."""
        return self.name.removesuffix(self.suffix)

    def shown(self, value: float) -> str | float:
        """A value as it goes in a table."""
        return self.categories[int(value)] if self.categories and not math.isnan(value) else value


def of_measure(name: str, label: str, unit: str) -> dict[str, Column]:
    """Every score that follows from one measure of reliability."""
    return {
        name + suffix: Column(
            name + suffix, label + words, unit if has_unit else "", "agreement", suffix=suffix
        )
        for suffix, (words, has_unit) in _SUFFIXES.items()
    }


@cache
def built_in_column(name: str) -> Column:
    """The score of this name, or an error that suggests the nearest."""
    if name == RATE:
        return Column(name, "Firing rate", "Hz", "train", compute=_rate)
    if name == FIRING:
        return Column(name, "Share of cells that fire", "", "train", compute=_is_firing)
    from tcnet.measures.catalogue import MEASURES

    for suffix in _SUFFIXES:
        if name.endswith(suffix) and (measure := MEASURES.get(name.removesuffix(suffix))):
            return of_measure(measure.name, measure.label, measure.unit)[name]
    from tcnet.analysis.sweep_columns import MODEL_MEASURES, TRAIN_MEASURES

    if not (mapped := (TRAIN_MEASURES | MODEL_MEASURES).get(name)):
        typed = next((suffix for suffix in _SUFFIXES if suffix and name.endswith(suffix)), "")
        known = [*MEASURES, *TRAIN_MEASURES, *MODEL_MEASURES]
        raise unknown("measure", name.removesuffix(typed), MEASURES if typed else known)
    kind: Literal["train", "model"] = "train" if name in TRAIN_MEASURES else "model"
    return Column(name, mapped.label, mapped.unit, kind, mapped.categories, mapped.compute)


def _rate(trains: Sequence[np.ndarray], start: float, stop: float) -> float:
    times = np.concatenate(trains)
    return np.count_nonzero((times >= start) & (times < stop)) / (len(trains) * (stop - start))


def _is_firing(trains: Sequence[np.ndarray], start: float, stop: float) -> float:
    """1 if at least half of the trials have a spike, which is when there is a driven score."""
    with_spikes = sum(bool(((train >= start) & (train < stop)).any()) for train in trains)
    return float(2 * with_spikes >= len(trains))
