"""The untuned path against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx

import tcnet

pytestmark = pytest.mark.slow


def test_crossings_within_a_step_count():
    cell = tcnet.Model(
        "dv/dt = (0.8 - v)/tau + 0.4*xi/sqrt(tau) : 1",
        {"tau": "10 ms"},
        threshold="v > 1",
        reset="v = 0",
        initial={"v": 0},
    )
    network = tcnet.Network()
    network.add("cells", cell, 200)
    # At this step, Brian2 alone fires 6 % too seldom.
    run = tcnet.simulate(network, duration="10 s", dt="0.1 ms", path="untuned")
    intervals = np.concatenate([np.diff(train.magnitude) for train in run.spiketrains])
    siegert = 10 * np.sqrt(np.pi) * quad(lambda x: erfcx(-x), -2, 0.5)[0]
    assert intervals.mean() == pytest.approx(siegert, rel=0.015)


def test_zero_over_zero_is_finite_in_the_spike_rule():
    cell = tcnet.Model(
        "dv/dt = 1/ms : 1\nx : 1\ny : 1",
        threshold="v > x/(exp(x) - 1)",
        reset="v = 0\ny += x/(1 - exp(-x))",
        initial={"v": 0, "x": 0, "y": 0},
    )
    run = tcnet.simulate(cell, duration="3.5 ms", record="y", path="untuned")
    np.testing.assert_allclose(run.spiketrains[0].magnitude, [1, 2, 3], atol=0.021)
    assert run.signals("y")[0].magnitude[-1] == pytest.approx(3)


def test_every_input_arrives_whole():
    """Pulses shorter than a step, spikes that share one, and a background."""
    cell = tcnet.Model(
        "dv/dt = I_app/ms : 1", {"I_app": 0}, initial={"v": 0}, on_spike="v += weight"
    )
    network = tcnet.Network()
    for name in "pulsed", "crowded", "bombarded":
        network.add(name, cell, 2)
    network.stimulate("pulsed", tcnet.Pulses(1000, "0.003 ms", "1.0007 ms"), cells=[1])
    network.stimulate("crowded", tcnet.SpikeTimes(["2 ms"] * 300, weight=0.5), name="crowd")
    network.stimulate("bombarded", tcnet.PoissonBackground(1000, "200 Hz"), name="background")
    network.record("pulsed.v", "crowded.v", "bombarded.v")
    tuned, untuned = (
        tcnet.simulate(network, duration="10 ms", dt="0.01 ms", path=p)
        for p in ("tuned", "untuned")
    )
    np.testing.assert_allclose(untuned.signals("v", "pulsed")[0].magnitude[-1], [0, 30], atol=1e-6)
    np.testing.assert_allclose(untuned.signals("v", "crowded")[0].magnitude[19:21, 0], [0, 150])
    counts = untuned.signals("v", "bombarded")[0].magnitude
    np.testing.assert_allclose(counts[-1], 1980, rtol=0.08)
    np.testing.assert_array_equal(counts, tuned.signals("v", "bombarded")[0].magnitude)


def test_a_divergence_is_an_error():
    cell = tcnet.Model("dv/dt = v**2/ms : 1", initial={"v": 1})
    with pytest.raises(tcnet.DivergenceError, match="by 5 ms"):
        tcnet.simulate(cell, duration="5 ms", path="untuned")
