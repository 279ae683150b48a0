"""Models that the engine has never heard of, against SciPy. The references use mV and ms."""

from pathlib import Path

import numpy as np
import pytest
from numpy import cosh, exp, tanh
from scipy.integrate import solve_ivp

import tcnet

FILES = Path(__file__).parent / "textbook"
END = 1000


def crossings(rates, state, level=0, reset=None, pause=0, while_paused=None):
    def event(t, y):
        return y[0] - level

    event.direction, event.terminal = 1, reset is not None
    times, now = [], 0
    while True:
        solution = solve_ivp(
            rates, (now, END), state, "DOP853", events=event, rtol=1e-10, atol=1e-10
        )
        times += list(solution.t_events[0])
        if solution.status != 1:
            return np.array(times)
        now, state = times[-1] + pause, reset(solution.y[:, -1])
        state = while_paused(state) if pause else state


def morris_lecar():
    def w_inf(v):
        return (1 + tanh((v - 2) / 30)) / 2

    def rates(t, y):
        v, w = y
        calcium = 4.4 * (1 + tanh((v + 1.2) / 18)) / 2 * (v - 120)
        dv = (100 - calcium - 8 * w * (v + 84) - 2 * (v + 60)) / 20
        return dv, 0.04 * cosh((v - 2) / 60) * (w_inf(v) - w)

    return crossings(rates, [-60, w_inf(-60)])


def wang_buzsaki():
    def gates(v):
        h = 0.07 * exp(-(v + 58) / 20), 1 / (exp(-0.1 * (v + 28)) + 1)
        return h, (0.01 * (v + 34) / (1 - exp(-(v + 34) / 10)), 0.125 * exp(-(v + 44) / 80))

    def rates(t, y):
        v, h, n = y
        alpha = 0.1 * (v + 35) / (1 - exp(-0.1 * (v + 35)))
        m = alpha / (alpha + 4 * exp(-(v + 60) / 18))
        dv = 1 - 35 * m**3 * h * (v - 55) - 9 * n**4 * (v + 90) - 0.1 * (v + 65)
        return dv, *(5 * (a * (1 - x) - b * x) for x, (a, b) in zip((h, n), gates(v), strict=True))

    return crossings(rates, [-70, *(a / (a + b) for a, b in gates(-70))])


def adex():
    def rates(t, y):
        v, w = y
        upswing = 60 * exp(min(v + 50.4, 50) / 2)
        return (30 * (-70.6 - v) + upswing - w + 1000) / 281, (4 * (v + 70.6) - w) / 144

    # From -20 mV on, v reaches infinity within 3 ns.
    return crossings(
        rates,
        [-70.6, 0],
        -20,
        lambda y: [-70.6, y[1] + 80.5],
        1.01,
        lambda y: [y[0], y[1] * exp(-1.01 / 144)],
    )


def izhikevich():
    def rates(t, y):
        v, u = y
        return 0.04 * v**2 + 5 * v + 150 - u, 0.02 * (0.2 * v - u)

    return crossings(rates, [-65, -13], 30, lambda y: [-50, y[1] + 2])


@pytest.mark.parametrize(
    "reference",
    [
        wang_buzsaki,
        adex,
        pytest.param(morris_lecar, marks=pytest.mark.slow),
        pytest.param(izhikevich, marks=pytest.mark.slow),
    ],
)
def test_a_model_file_agrees_with_scipy_at_default_settings(reference):
    expected = reference()
    run = tcnet.simulate(FILES / f"{reference.__name__}.toml", duration=f"{END} ms")
    assert run.path == "tuned"
    assert len(expected) > 10
    np.testing.assert_allclose(run.spiketrains[0].magnitude, expected, atol=0.3, rtol=0)


@pytest.mark.parametrize("v", ["-35 mV", "-34 mV", "-34.00001 mV"])
def test_a_rate_written_as_zero_over_zero_is_finite(v):
    cell = tcnet.load_model(FILES / "wang_buzsaki.toml").starting_at(v=v, h=0.6)
    near = cell.starting_at(v=f"{float(v.split()[0]) + 1e-3} mV")
    first, second = (tcnet.simulate(c, duration="50 ms").spiketrains[0] for c in (cell, near))
    assert len(first)
    np.testing.assert_allclose(first.magnitude, second.magnitude, atol=0.01)
