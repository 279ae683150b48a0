"""Choosing each model's settings, and among the models, on held-out training data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from tcnet.errors import TcnetError, option
from tcnet.fitting.membrane import MembraneRegression, ModelTerms
from tcnet.fitting.regressors import Bins
from tcnet.fitting.threshold import SpikeLikelihood, fit_threshold, threshold_values

_FOLDS = 4
# The share of the spikes, at the start, that is in no fold.
_START = 0.05
_SHRINKAGES = (10, 1, 0.1, 0.01)
# While settings are compared, the likelihood reads one silent bin in this many.
_STRIDE = 3
# What a larger model must gain: in bits a spike, or as a share of the squared voltage error.
_WORTH_BITS, _WORTH_ERROR = 0.05, 0.05
# And what a prior ten times as weak must gain, in bits a spike.
_WORTH_PER_DECADE = 0.01


@dataclass(frozen=True)
class FittedParameters:
    """A model fitted to all training data, with the held-out likelihood of its settings."""

    terms: ModelTerms
    shrinkage: float
    drifts: bool
    bits_per_spike: float
    # Parameters in SI units; an array has a value for each channel of a kind.
    values: dict[str, ndarray]


class _Tried(NamedTuple):
    """Settings, and their held-out likelihood in bits a spike."""

    terms: ModelTerms
    shrinkage: float
    bits: float


def estimate_models(bins: Bins) -> dict[str, FittedParameters]:
    """The LIF, the GIF and the coupled GIF, each with its best settings."""
    _check_response(bins)
    # Each fold is one stretch of time, and all have as many spikes. The start is never held
    # out, because no other part shows the cell without adaptation.
    progress = (np.cumsum(bins.fired) - bins.fired) / bins.fired.sum()
    fold = np.minimum(np.floor((progress - _START) / (1 - _START) * _FOLDS), _FOLDS - 1)
    folds = [fold == number for number in range(_FOLDS)]

    @cache
    def error(terms: ModelTerms) -> float:
        return _voltage_error(MembraneRegression(bins, terms), folds)

    # Currents are chosen by the voltage, which says far more about them than the spikes do.
    plain = ModelTerms(spike_triggered=True)
    resonant = replace(plain, subthreshold=True)
    gif = resonant if error(resonant) < (1 - _WORTH_ERROR) * error(plain) else plain
    coupled = replace(gif, coupled=True)
    rectifying = replace(coupled, rectifying=True)
    variants = [rectifying, replace(rectifying, instrumented=False)]
    if not any(error(terms) < (1 - _WORTH_ERROR) * error(gif) for terms in variants):
        variants = [coupled]
    variants.append(replace(variants[0], zeroed=True))
    candidates = {"lif": [ModelTerms()], "gif": [gif], "coupled": variants}
    estimates = {name: _best(bins, terms, folds) for name, terms in candidates.items()}
    if not any(estimates.values()):
        raise TcnetError(
            "No stable model fires more as the voltage rises, so these spikes do not follow the "
            "current. Check that both channels belong to one cell, "
            f"and check {option('threshold')}."
        )
    return {name: estimate for name, estimate in estimates.items() if estimate}


def simplest_adequate(estimates: dict[str, FittedParameters]) -> str:
    """The first model that predicts held-out spikes about as well as the best."""
    enough = max(estimate.bits_per_spike for estimate in estimates.values()) - _WORTH_BITS
    return next(name for name, estimate in estimates.items() if estimate.bits_per_spike >= enough)


def _check_response(bins: Bins) -> None:
    """Refuse a recording in which the voltage between spikes does not follow the current."""
    rows = bins.subthreshold
    if rows.sum() < 100:
        raise TcnetError(
            "Almost no time lies between the spikes. "
            f"Check {option('threshold')} and {option('refractory')}."
        )
    columns = np.column_stack([np.ones(rows.sum()), bins.voltage[rows], bins.history[rows]])
    pair = np.column_stack([bins.current[rows], bins.change[rows]])
    current, change = (pair - columns @ np.linalg.lstsq(columns, pair, rcond=None)[0]).T
    # Five standard errors of a partial correlation.
    if current @ change <= 5 * current.std() * change.std() * math.sqrt(len(change)):
        raise TcnetError(
            "The voltage does not rise with the current. The current may be constant apart from "
            "noise, have the opposite sign, or belong to another cell: "
            f"check {option('current_channel')}."
        )


def _voltage_error(regression: MembraneRegression, folds: list[ndarray]) -> float:
    """The squared error of the held-out voltage, or infinity for a membrane that cannot be."""
    if not regression.fit(np.ones_like(folds[0])).is_physical:
        return math.inf
    return sum(np.square(regression.fit(~fold).errors[fold]).sum() for fold in folds)


def _best(
    bins: Bins, candidates: Iterable[ModelTerms], folds: list[ndarray]
) -> FittedParameters | None:
    """The fit to all data with the best held-out settings that give a stable cell, if any do."""
    tried = [
        _Tried(terms, shrinkage, bits)
        for terms in candidates
        for shrinkage, bits in _held_out_bits(MembraneRegression(bins, terms), folds).items()
    ]
    tried.sort(key=lambda each: -each.bits - _WORTH_PER_DECADE * math.log10(each.shrinkage))
    for terms, shrinkage, bits in tried:
        membrane = MembraneRegression(bins, terms).fit(np.ones_like(folds[0]))
        if not membrane.is_physical:
            continue
        weights, drifts = fit_threshold(membrane, shrinkage)
        if weights[1] > 0:  # The hazard rises with the voltage.
            values = membrane.values() | threshold_values(membrane, weights)
            return FittedParameters(terms, shrinkage, drifts, bits, values)
    return None


def _held_out_bits(regression: MembraneRegression, folds: list[ndarray]) -> dict[float, float]:
    """For each shrinkage, the likelihood's gain over a Poisson train of the same rate."""
    bins = regression.bins
    totals = dict.fromkeys(_SHRINKAGES if regression.terms.spike_triggered else (1,), 0.0)
    # The optimum is unique, so starting from another fold's weights leaks nothing.
    weights: dict[float, ndarray] = {}
    for fold in folds:
        likelihood, previous = SpikeLikelihood.of(regression.fit(~fold), _STRIDE), None
        for shrinkage in totals:
            previous = likelihood.maximise(~fold, shrinkage, weights.get(shrinkage, previous))
            weights[shrinkage] = previous
            totals[shrinkage] += likelihood.log_value(previous, fold)
    poisson = math.log(bins.fired.mean()) - 1
    spikes = (bins.fired & (bins.active > 0) & np.any(folds, axis=0)).sum()
    return {key: float(total / spikes - poisson) / math.log(2) for key, total in totals.items()}
