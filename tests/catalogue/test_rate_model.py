"""Verdicts on the rate model's fixed points, each checked by simulation."""

import numpy as np
import pytest
from brian2 import Hz
from scipy.integrate import solve_ivp

import tcnet


def simulated(gains, inputs, start=(0, 0), duration="2 s"):
    """h_e and h_i in Hz, each millisecond."""
    names = "g_ee", "g_ei", "g_ie", "g_ii"
    model = tcnet.load_model("ei_rate", **dict(zip(names, gains, strict=True)))
    model = model.replace(I_e=inputs[0] * Hz, I_i=inputs[1] * Hz)
    model = model.starting_at(h_e=start[0] * Hz, h_i=start[1] * Hz)
    run = tcnet.simulate(model, duration=duration, record=["h_e", "h_i"], record_dt="1 ms")
    return np.hstack([run.signals(name)[0].rescale("Hz").magnitude for name in ("h_e", "h_i")])


def both_active(gains, inputs):
    (g_ee, g_ei, g_ie, g_ii), (i_e, i_i) = gains, inputs
    delta = g_ei * g_ie - (g_ee - 1) * (1 + g_ii)
    return np.array([(1 + g_ii) * i_e - g_ei * i_i, g_ie * i_e - (g_ee - 1) * i_i]) / delta


@pytest.mark.parametrize("inputs", [(10, 2), (40, 15)])
@pytest.mark.parametrize(
    ("gains", "is_focus"),
    [((0.5, 0.5, 0.5, 1), False), ((2, 2, 2, 1), True), ((2.8, 3, 3, 1), True)],
)
def test_stable_node_or_focus_whatever_the_inputs(gains, is_focus, inputs):
    fixed = both_active(gains, inputs)
    offset = simulated(gains, inputs, fixed + np.array([1, 0])) - fixed
    assert offset[-1] == pytest.approx(0, abs=1e-3)
    visible = offset[np.abs(offset[:, 0]) > 1e-3, 0]
    assert (np.count_nonzero(np.diff(np.sign(visible))) > 1) == is_focus


def test_past_the_hopf_line_it_oscillates_as_in_scipy():
    gains, inputs = (3.3, 3, 3, 1), (10, 2)
    start = both_active(gains, inputs) + np.array([0.1, 0])
    weights = np.reshape(gains, (2, 2)) * [1, -1]
    expected = solve_ivp(
        lambda t, h: (weights @ np.maximum(h, 0) + inputs - h) / 10,
        (0, 999),
        start,
        t_eval=np.arange(1000),
        rtol=1e-9,
        atol=1e-9,
    ).y.T
    h = simulated(gains, inputs, start, "1 s")
    assert np.ptp(h[-200:, 0]) > 5
    assert h == pytest.approx(expected, abs=0.02)


def test_a_saddle_separates_silence_from_runaway():
    gains, inputs = (3, 1, 2, 1), (-5, -1)
    saddle = both_active(gains, inputs)
    assert (saddle > 0).all()
    assert simulated(gains, inputs, 0.99 * saddle)[-1] == pytest.approx(inputs, abs=1e-3)
    assert simulated(gains, inputs, 1.01 * saddle, "100 ms")[-1, 0] > 100 * saddle[0]


@pytest.mark.parametrize(
    ("gains", "inputs", "fixed"),
    [
        ((2, 2, 2, 1), (5, 12), (5 - 2 * 6, 6)),
        ((0.5, 2, 1, 1), (5, -20), (10, 10 - 20)),
        ((2, 2, 2, 1), (-3, -4), (-3, -4)),
    ],
    ids=["excitatory silent", "inhibitory silent", "both silent"],
)
def test_fixed_points_with_a_silent_population(gains, inputs, fixed):
    assert simulated(gains, inputs)[-1] == pytest.approx(fixed, abs=1e-3)
