"""The second step of a fit: the threshold, by the concave likelihood of the spikes."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy import ndarray

from tcnet.fitting.membrane import Membrane

_MILLIVOLT = 1e-3
# Precisions of the Gaussian priors on the log hazard: for a spike's jump, and per mV of coupling.
_JUMP_PRECISION, _COUPLING_PRECISION = 0.01, 1.0
_DRIFT_PRECISION, _SPIKES_PER_DRIFT_KNOT, _MOST_DRIFT_KNOTS = 1.0, 25, 16
# A jump has faded when this share of it is left. The second is the precision that then holds it.
_FADED, _PINNED = 0.1, 1.0
# How often the likelihood may be rebuilt for a steeper hazard.
_SHARPENINGS = 6
# One held-out event, such as a missed spike, must not decide a choice by itself.
_WORST_SILENCE, _WORST_SPIKE = 6.0, 15.0


@dataclass(frozen=True)
class SpikeLikelihood:
    """The likelihood of the recorded spikes, as a function of the weights of the log hazard.

    It has a row for each bin in which the cell could fire. The `columns` are 1, v, spike history
    and coupling. `exposure` is the time, in seconds, that a row stands for.
    """

    places: ndarray
    columns: ndarray
    fired: ndarray
    exposure: ndarray
    precisions: ndarray

    @classmethod
    def of(cls, membrane: Membrane, stride: int = 1, steepness: float = 0) -> "SpikeLikelihood":
        """Every spike, and each `stride`-th silent bin in place of those between.

        A steep hazard is far from constant within a bin. Given its `steepness`, the weight of v,
        each row is placed where that hazard has its mass, and has the exact integral.
        """
        regression, bins = membrane.regression, membrane.regression.bins
        sampled = bins.fired | (np.arange(len(bins.fired)) % stride == 0)
        places = np.flatnonzero(sampled & (bins.active > 0))
        voltages, change = (values[places] for values in membrane.prediction)
        rise = np.clip(np.abs(steepness * change / 2 / _MILLIVOLT), 1e-4, 300)
        lean = 1 / np.tanh(rise) - 1 / rise
        middle = voltages[:, 0] + (change + lean * np.abs(change)) / 2 - bins.v_reset
        share = bins.active[places] * np.sinh(rise) / rise * np.exp(-rise * lean)
        coupled = voltages[:, regression.coupled] - regression.couplings.low
        history, fired = regression.history[places], bins.fired[places]
        columns = [np.ones(len(places)), middle / _MILLIVOLT, history, coupled / _MILLIVOLT]
        return cls(
            places=places,
            columns=np.column_stack(columns),
            fired=fired,
            exposure=bins.width * share * np.where(fired, 1, stride),
            precisions=np.repeat(
                [1e-8, _JUMP_PRECISION, _COUPLING_PRECISION],
                [2, history.shape[1], coupled.shape[1]],
            ),
        )

    def expected(self, weights: ndarray) -> ndarray:
        """The hazard's integral over each row."""
        return self.exposure * np.exp(np.clip(self.columns @ weights, -200, 200))

    def log_value(self, weights: ndarray, rows: ndarray) -> float:
        """The log likelihood of the bins marked in `rows`, with any one interval's loss bounded."""
        expected, chosen = self.expected(weights), rows[self.places]
        spikes = np.maximum(np.log(-np.expm1(-expected[chosen & self.fired])), -_WORST_SPIKE)
        silences = np.bincount(np.cumsum(self.fired), expected * (chosen & ~self.fired))
        return spikes.sum() - np.minimum(silences, _WORST_SILENCE).sum()

    def maximise(self, rows: ndarray, shrinkage: float, start: ndarray | None = None) -> ndarray:
        """The weights of the log hazard in Hz, by Newton's method on the bins marked in `rows`."""
        chosen, precisions = rows[self.places], shrinkage * self.precisions
        spikes, silent = chosen & self.fired, chosen & ~self.fired

        def evaluate(weights: ndarray) -> tuple[float, ndarray]:
            expected = self.expected(weights)
            likelihood = np.log(-np.expm1(-expected[spikes])).sum() - expected[silent].sum()
            return likelihood - precisions @ weights**2 / 2, expected

        weights = np.zeros(len(precisions))
        weights[0] = np.log(max(spikes.sum(), 1) / self.exposure[chosen].sum())
        if start is not None and evaluate(start)[0] > evaluate(weights)[0]:
            weights = start
        best, expected = evaluate(weights)
        for _ in range(100):
            # Most bins lie far below threshold, and add nothing to the derivatives.
            near = spikes | (silent & (expected > 1e-7))
            columns, counts, fired = self.columns[near], expected[near], self.fired[near]
            slope, curvature = -counts, counts.copy()
            at_spikes = np.minimum(counts[fired], 100)
            slope[fired] = at_spikes / np.expm1(at_spikes)
            curvature[fired] = slope[fired] * (at_spikes / -np.expm1(-at_spikes) - 1)
            gradient = columns.T @ slope - precisions * weights
            step = np.linalg.solve(
                (columns.T * curvature) @ columns + np.diag(precisions), gradient
            )
            if gradient @ step < 1e-2:
                break
            for length in 0.5 ** np.arange(40):
                value, expected = evaluate(weights + length * step)
                if value > best:
                    break
            else:
                break
            weights, best = weights + length * step, value
        return weights


def fit_threshold(membrane: Membrane, shrinkage: float) -> tuple[ndarray, bool]:
    """The weights from all the data, and whether drift was removed from them."""
    everything = np.ones(len(membrane.regression.bins.fired), bool)
    likelihood = SpikeLikelihood.of(membrane)
    weights, precisions = likelihood.maximise(everything, shrinkage), likelihood.precisions
    # A jump that has faded before any next spike can be known to silence the cell, but never to
    # excite it. Left free, it could make the model burst under a stronger input.
    faded = np.abs(likelihood.columns[likelihood.fired]).max(axis=0) < _FADED
    precisions = np.where(faded & (weights > 0), _PINNED / shrinkage, precisions)
    for _ in range(_SHARPENINGS):
        steepness = max(weights[1], 0)
        likelihood = replace(
            SpikeLikelihood.of(membrane, steepness=steepness), precisions=precisions
        )
        weights = likelihood.maximise(everything, shrinkage, weights)
        if weights[1] < 1.1 * steepness:
            break
    steady = _without_drift(likelihood, weights, shrinkage)
    return (weights, False) if steady is None else (steady, True)


def _without_drift(
    likelihood: SpikeLikelihood, weights: ndarray, shrinkage: float
) -> ndarray | None:
    """The weights of the cell as it was in the last third of the time, or None if it is steady.

    A fit takes slow drift for noise, which blurs its spikes. So the log hazard is given an
    offset that is piecewise linear in time, if that passes Akaike's criterion, and the model
    keeps the offset's late mean, since whatever it is to predict comes later still.
    """
    knots = min(int(likelihood.fired.sum()) // _SPIKES_PER_DRIFT_KNOT, _MOST_DRIFT_KNOTS)
    if knots < 2:
        return None
    position = likelihood.places / likelihood.places[-1] * (knots - 1)
    tents = np.maximum(0, 1 - np.abs(position[:, None] - np.arange(knots)))
    drifting = replace(
        likelihood,
        columns=np.hstack([likelihood.columns, tents]),
        precisions=np.append(likelihood.precisions, np.full(knots, _DRIFT_PRECISION / shrinkage)),
    )
    everything = np.ones(likelihood.places[-1] + 1, bool)
    wider = drifting.maximise(everything, shrinkage, np.append(weights, np.zeros(knots)))
    gain = drifting.log_value(wider, everything) - likelihood.log_value(weights, everything)
    wider[0] += wider[-math.ceil(knots / 3) :].mean()
    return wider[: len(weights)] if gain > knots else None


def threshold_values(membrane: Membrane, weights: ndarray) -> dict[str, ndarray]:
    """The weights as parameters of the catalogue's `gif` and its channels, in SI units."""
    delta_v = _MILLIVOLT / weights[1]
    jumps, couplings = np.split(weights[2:], [membrane.regression.history.shape[1]])
    return {
        "Delta_v": delta_v,
        "theta_0": membrane.regression.bins.v_reset - weights[0] * delta_v,
        "d": -jumps * delta_v,
        "gain": -couplings / weights[1],
    }
