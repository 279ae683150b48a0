"""How long a spike lasts, which the model spends in its refractory period."""

import numpy as np

from tcnet.fitting.membrane import Design, Terms
from tcnet.fitting.recordings import Sweep
from tcnet.fitting.regressors import UPSTROKE, bin_size, binned, voltage_after_spikes

_LONGEST = 10e-3
# The voltage is compared up to this long after each spike.
_COMPARED = 25e-3


def choose_refractory(sweeps: list[Sweep], time_constants: np.ndarray) -> float:
    """The time after a spike from which a GIF predicts the voltage better than the mean spike."""
    size = bin_size(sweeps[0])
    width = size * sweeps[0].period
    intervals = np.concatenate([[1.0], *(np.diff(sweep.spikes) for sweep in sweeps)])
    longest = min(_LONGEST, np.percentile(intervals, 1, method="lower"))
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
        design = Design(binned(sweeps, refractory, time_constants), Terms(spike_triggered=True))
        by_model = design.regress(np.ones(len(since), bool)).errors
        errors = np.where(since < refractory, by_mean_spike, by_model)
        return np.abs(errors[since < _COMPARED]).sum()

    errors = {k: error(lags[k]) for k in range(len(lags) - 1, -1, -3)}
    best = min(errors, key=errors.__getitem__)
    errors |= {
        k: error(lags[k])
        for k in range(max(best - 2, 0), best + 2)
        if k not in errors and k < len(lags)
    }
    return float(lags[min(errors, key=errors.__getitem__)])


def _since_spike(sweep: Sweep, size: int) -> np.ndarray:
    times = size * sweep.period * np.arange(len(sweep.voltage) // size)
    return times - np.append(-np.inf, sweep.spikes)[np.searchsorted(sweep.spikes, times)]
