"""Recordings of a GIF with known parameters, simulated here with no help from tcnet."""

from dataclasses import dataclass

import neo
import numba
import numpy as np
import quantities as pq
from scipy.signal import lfilter

STEP = 0.1  # ms


@dataclass(frozen=True)
class KnownGif:
    """In ms, mV, pA, nS and pF. `currents` are (tau, a, b), and `jumps` (tau, d)."""

    C: float = 150
    g_leak: float = 8
    E_leak: float = -68
    v_reset: float = -56
    theta_0: float = -50
    Delta_v: float = 0.8
    t_refractory: float = 4
    currents: tuple = ((10, 0, 60), (100, 0, 20))
    jumps: tuple = ((30, 8), (300, 1.5))

    def sweep(self, current, seed, noise=0.0):
        """A pair of Neo signals, with a brief peak drawn in at each spike."""
        generator = np.random.default_rng(seed)
        voltage = _simulate(
            current,
            generator.random(len(current)),
            float(self.C),
            float(self.g_leak),
            float(self.E_leak),
            float(self.v_reset),
            float(self.theta_0),
            float(self.Delta_v),
            round(self.t_refractory / STEP),
            np.array(self.currents, float).reshape(-1, 3),
            np.array(self.jumps, float).reshape(-1, 2),
        )
        return signal(voltage + noise * generator.normal(size=len(voltage)), "mV"), signal(current)


def signal(samples, unit="pA", step=STEP, **options):
    return neo.AnalogSignal(samples, unit, sampling_period=step * pq.ms, **options)


def noisy_current(seconds, seed, mean=220, spread=170):
    """An Ornstein-Uhlenbeck current with a time constant of 3 ms."""
    white = np.random.default_rng(seed).normal(size=round(seconds * 1e3 / STEP))
    decay = np.exp(-STEP / 3)
    return mean + spread * lfilter([np.sqrt(1 - decay**2)], [1, -decay], white)


@numba.njit
def _simulate(current, draws, c, g, rest, reset, theta_0, delta_v, pause, currents, jumps):
    trace, w, theta = np.empty(len(current)), np.zeros(len(currents)), np.zeros(len(jumps))
    v, waiting = rest, 0
    for t in range(len(current)):
        trace[t] = 30.0 if waiting > pause - 3 else v
        outward, threshold = g * (v - rest), theta_0
        for k in range(len(w)):
            outward += w[k]
            w[k] += STEP * (currents[k, 1] * (v - rest) - w[k]) / currents[k, 0]
        for k in range(len(theta)):
            theta[k] -= STEP * theta[k] / jumps[k, 0]
            threshold += theta[k]
        if waiting:
            waiting -= 1
            continue
        v += STEP * (current[t] - outward) / c
        if draws[t] < 1 - np.exp(-1e-3 * STEP * np.exp((v - threshold) / delta_v)):
            v, waiting = reset, pause
            for k in range(len(w)):
                w[k] += currents[k, 2]
            for k in range(len(theta)):
                theta[k] += jumps[k, 1]
    return trace
