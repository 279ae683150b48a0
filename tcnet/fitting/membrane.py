"""The first step of a fit: the refractory period, and the voltage between spikes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy import ndarray

from tcnet.fitting.recordings import SweepSamples
from tcnet.fitting.regressors import (
    UPSTROKE,
    Bins,
    VoltageFilters,
    bin_size,
    binned,
    filtered,
    voltage_after_spikes,
)

KNOT_PERCENTILES = (92, 75, 50, 15, 0)
COUPLING_TIME_CONSTANTS = (3e-3, 15e-3, 75e-3)
# A faster subthreshold current could not be told from the leak.
_FASTEST_SUBTHRESHOLD = 5e-3
_REFINEMENTS = 2
_RIDGE = 1e-6
_LONGEST_REFRACTORY = 10e-3
# Refractory periods are compared by the voltage up to this long after each spike.
_COMPARED = 25e-3


@dataclass(frozen=True)
class ModelTerms:
    """Which terms a model has, and how its membrane is estimated."""

    # Currents and threshold terms that jump at each spike, and currents that follow the voltage.
    spike_triggered: bool = False
    subthreshold: bool = False
    # Threshold terms that follow the voltage.
    coupled: bool = False
    # Whether the coupled terms carry a current, and whether a spike zeroes them.
    rectifying: bool = False
    zeroed: bool = False
    # Whether the regression is repeated with its own prediction as the instrumental variable.
    instrumented: bool = True


def _plain_filters(time_constants: ndarray) -> VoltageFilters:
    """Filters of the whole voltage, which pay no heed to spikes."""
    ones = np.ones(len(time_constants))
    return VoltageFilters(
        tau=time_constants, low=-ones, high=ones, paused=np.zeros_like(ones), retained=ones
    )


def _coupling_filters(bins: Bins, terms: ModelTerms) -> VoltageFilters:
    """Filters of the voltage above each knot, with each time constant, for a coupled model."""
    if not terms.coupled:
        return _plain_filters(np.empty(0))
    between_spikes = bins.voltage[bins.subthreshold]
    knots = np.percentile(between_spikes, KNOT_PERCENTILES)
    count = len(knots) * len(COUPLING_TIME_CONSTANTS)
    return VoltageFilters(
        tau=np.tile(COUPLING_TIME_CONSTANTS, len(knots)),
        low=np.repeat(knots, len(COUPLING_TIME_CONSTANTS)),
        high=np.full(count, between_spikes.max()),
        paused=np.ones(count),
        retained=np.zeros(count) if terms.zeroed else np.ones(count),
    )


class MembraneRegression:
    """The regression for one kind of model, on voltage, its filters, 1, current, spike history."""

    def __init__(self, bins: Bins, terms: ModelTerms) -> None:
        self.bins, self.terms = bins, terms
        # Which time constants also have a current that follows the voltage.
        self.slow = (bins.time_constants > _FASTEST_SUBTHRESHOLD) & terms.subthreshold
        plain = _plain_filters(bins.time_constants[self.slow])
        self.couplings = _coupling_filters(bins, terms)
        self.filters = plain.followed_by(self.couplings)
        # The columns of each kind of filter. Column 0 is the voltage itself.
        self.linear = slice(1, 1 + len(plain.tau))
        self.coupled = slice(self.linear.stop, 1 + len(self.filters.tau))
        self.history = bins.history if terms.spike_triggered else bins.history[:, :0]
        self.inputs = np.column_stack([np.ones(len(bins.current)), bins.current, self.history])
        # How many of the voltage's columns act back on it. The last knot lies below all the
        # data, so its currents would only repeat the linear ones.
        bent = self.coupled.stop - len(COUPLING_TIME_CONSTANTS)
        self.fed_back = bent if terms.rectifying else self.linear.stop

    @cached_property
    def _recorded(self) -> ndarray:
        return self._with_inputs(filtered(self.bins, self.filters)[0])

    def _with_inputs(self, columns: ndarray) -> ndarray:
        return np.hstack([columns[:, : self.fed_back], self.inputs])

    def fit(self, rows: ndarray) -> "Membrane":
        """Fit the bins marked in `rows`.

        Noise in the recorded voltage biases least squares towards a fast membrane. The model's
        own prediction is free of that noise, so it then serves as the instrumental variable.
        """
        weights = (rows & self.bins.subthreshold).astype(float)[:, None]
        instruments = self._recorded * weights
        scale = np.sqrt(np.einsum("ij,ij->j", instruments, instruments))
        scale[scale == 0] = 1
        # The ridge only settles what the data leave open, such as two knots at one voltage.
        ridge = np.full(len(scale), _RIDGE)
        ridge[[0, self.fed_back, self.fed_back + 1]] = 1e-12
        refinements = _REFINEMENTS if self.terms.instrumented else 0
        for remaining in range(refinements, -1, -1):
            moments = instruments.T @ self._recorded / np.outer(scale, scale) + np.diag(ridge)
            solution = np.linalg.solve(moments, instruments.T @ self.bins.change / scale)
            membrane = Membrane(self, solution / scale)
            if remaining:
                instruments = self._with_inputs(membrane.prediction[0])
                instruments *= weights
        return membrane


@dataclass(frozen=True)
class Membrane:
    """A regression's coefficients, which give the change of the voltage in one bin."""

    regression: MembraneRegression
    coefficients: ndarray

    @cached_property
    def prediction(self) -> tuple[ndarray, ndarray]:
        """The columns and changes of `filtered`, with the recorded spikes forced."""
        regression = self.regression
        feedback, direct = np.split(self.coefficients, [regression.fed_back])
        return filtered(regression.bins, regression.filters, regression.inputs @ direct, feedback)

    @property
    def errors(self) -> ndarray:
        """The predicted minus the recorded voltage, and 0 near spikes."""
        bins = self.regression.bins
        return (self.prediction[0][:, 0] - bins.voltage) * bins.subthreshold

    @property
    def is_physical(self) -> bool:
        """Whether capacitance and leak are positive and the voltage cannot run away.

        The coupled terms are bounded, so the linear terms alone decide that.
        """
        regression, linear = self.regression, self.coefficients[: self.regression.linear.stop]
        rates = regression.bins.width / regression.bins.time_constants[regression.slow]
        jacobian = np.diag([0.0, *-rates])
        jacobian[0], jacobian[1:, 0] = linear, rates
        return bool(
            -1 < linear[0] < 0 < self.coefficients[regression.fed_back + 1]
            and np.linalg.eigvals(jacobian).real.max() < 0
        )

    def values(self) -> dict[str, ndarray]:
        """The parameters of the catalogue's `gif` and its channels, in SI units."""
        regression, decay = self.regression, self.coefficients[0]
        gain = self.coefficients[regression.fed_back + 1]
        # Every coefficient is a current over the same factor, which the current's own reveals.
        outward = -self.coefficients / gain
        a, g_phi = np.zeros(len(regression.slow)), np.zeros(len(regression.couplings.tau))
        a[regression.slow] = outward[regression.linear]
        rectifying = outward[regression.linear.stop : regression.fed_back]
        g_phi[: len(rectifying)] = rectifying
        offset = outward[regression.fed_back] + g_phi @ regression.couplings.low
        return {
            "C": regression.bins.width * decay / np.log1p(decay) / gain,
            "g_leak": outward[0],
            "E_leak": -offset / (outward[0] + a.sum()),
            "a": a,
            "b": outward[regression.fed_back + 2 :],
            "g_phi": g_phi,
            "v_reset": np.array(regression.bins.v_reset),
            "t_refractory": np.array(regression.bins.refractory),
            "tau": regression.bins.time_constants,
            "tau_theta": regression.bins.time_constants,
            "tau_phi": regression.couplings.tau,
            "knot": regression.couplings.low,
            "ceiling": regression.couplings.high,
            "retained": regression.couplings.retained,
        }


def choose_refractory(sweeps: list[SweepSamples], time_constants: np.ndarray) -> float:
    """The time after a spike from which a GIF predicts the voltage better than the mean spike."""
    size = bin_size(sweeps[0])
    width = size * sweeps[0].period
    intervals = np.concatenate([[1.0], *(np.diff(sweep.spikes) for sweep in sweeps)])
    longest = min(_LONGEST_REFRACTORY, np.percentile(intervals, 1, method="lower"))
    lags = width * np.arange(1, max(1, int(longest / width + 1e-6)) + 1)
    grid = width / 5 * np.arange(5 * len(lags) + 1)
    mean_spike = voltage_after_spikes(sweeps, grid)
    # A spike is over once it is back where it took off, or has all but finished its fall.
    over = max(
        voltage_after_spikes(sweeps, np.array([-UPSTROKE]))[0],
        mean_spike[-1] + 0.05 * (mean_spike.max() - mean_spike[-1]),
    )
    lags = lags[(lags >= grid[mean_spike > over].max(initial=0))]
    recorded = np.concatenate([s.voltage[::size][: len(s.voltage) // size] for s in sweeps])
    since = np.concatenate([_since_spike(sweep, size) for sweep in sweeps])
    by_mean_spike = np.interp(since, grid, mean_spike) - recorded

    def error(refractory: float) -> float:
        regression = MembraneRegression(
            binned(sweeps, refractory, time_constants), ModelTerms(spike_triggered=True)
        )
        by_model = regression.fit(np.ones(len(since), bool)).errors
        errors = np.where(since < refractory, by_mean_spike, by_model)
        return np.abs(errors[since < _COMPARED]).sum()

    return _with_least_error(lags, error)


def _with_least_error(lags: ndarray, error: Callable[[float], float]) -> float:
    """The best lag. Each error costs a fit, so every third is tried, then those near the best."""
    errors = {k: error(lags[k]) for k in range(len(lags) - 1, -1, -3)}
    best = min(errors, key=lambda k: errors[k])
    for k in range(max(best - 2, 0), min(best + 2, len(lags))):
        if k not in errors:
            errors[k] = error(lags[k])
    return float(lags[min(errors, key=lambda k: errors[k])])


def _since_spike(sweep: SweepSamples, size: int) -> np.ndarray:
    """The time from the last spike to the start of each bin of `size` samples."""
    times = size * sweep.period * np.arange(len(sweep.voltage) // size)
    return times - np.append(-np.inf, sweep.spikes)[np.searchsorted(sweep.spikes, times)]
