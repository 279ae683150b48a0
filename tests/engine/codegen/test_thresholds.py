"""When cells fire, and what arriving spikes draw. The models share one network, and so a build."""

import brian2
import numpy as np
import pytest
import quantities as pq
from scipy.integrate import quad
from scipy.special import erfcx

import tcnet

STILL = "v : 1\ndx/dt = -x/ms : 1"
WHITE = "dv/dt = (10*mV - v)/(5*ms) + 10*mV*xi/sqrt(5*ms) : volt (unless refractory)"
CELLS = 200
RISING = "dv/dt = 1/(7.013*ms) : 1\nabove = v > 1 : boolean"
# The comparisons have different units, one holds at equality, and a number stands for a condition.
JOINED = {
    "parameters": {"I": "1 nA", "on": -0.25},
    "threshold": "above and I <= 1*nA and on or I > 1.5*nA",
    "reset": "v = 0",
}


@pytest.fixture(scope="module")
def run():
    network = tcnet.Network()
    counter = tcnet.Model(
        STILL, threshold="v >= 3 or not (v > -2)", reset="v = 0", on_spike="v += weight"
    )
    network.add("counter", counter, 2)
    network.add("clock", tcnet.SpikeTimes(np.arange(1, 7) * 10 * pq.ms), 1)
    network.connect("clock", "counter", weight=[1, -1])
    # With no reset it fires again only once v > 0 has been false, as it is at exactly 0.
    network.add("toggle", tcnet.Model(STILL, threshold="v > 0", on_spike="v = weight - v"), 1)
    network.connect("clock", "toggle")
    network.add("release", tcnet.Model(STILL, on_spike="v += weight*int(rand() < 0.5)"), CELLS)
    network.add("volley", tcnet.SpikeTimes([1] * pq.ms), 100)
    network.connect("volley", "release")
    white = tcnet.Model(
        WHITE, initial={"v": "10 mV"}, threshold="v > 20*mV", reset="v -= 10*mV", refractory="2 ms"
    )
    network.add("white", white, CELLS)
    escape = tcnet.Model(
        STILL, {"pause": "1 ms"}, threshold="rand() < 5*kHz*dt", reset="v = 0", refractory="pause"
    )
    network.add("escape", escape, 32, pause=np.repeat([1, 1.01], 16) * pq.ms)
    network.add("hazard", tcnet.Model(STILL, threshold="rand() < 5*kHz*dt"), 2)
    hopping = tcnet.Model(WHITE, initial={"v": "10 mV"}, threshold="v > 15*mV", rearm="v < 5*mV")
    network.add("hopping", hopping, 32)
    network.add("joined", tcnet.Model(RISING, **JOINED), 1)
    held = tcnet.Model(
        "dv/dt = 0/ms : 1 (unless refractory)\nseen : 1",
        initial={"v": 2},
        threshold="v > 1",
        reset="v = 0",
        refractory="100 ms",
        on_spike="v += weight\nseen += v + 0.5",
    )
    network.add("held", held, 1)
    network.connect("clock", "held")
    network.record("release.v", "held.seen")
    return tcnet.simulate(network, duration="10 s", record_dt="1 s", workers=1)


def times(run, population):
    return [train.magnitude for train in run.population(population)]


def test_a_condition_with_equality_holds_at_equality(run):
    up, down = times(run, "counter")
    np.testing.assert_allclose(up, [30, 60])
    np.testing.assert_allclose(down, [20, 40, 60])
    np.testing.assert_allclose(times(run, "toggle")[0], [10, 30, 50])


def test_joined_comparisons_time_the_spike_as_one_does(run):
    np.testing.assert_allclose(np.diff(times(run, "joined")[0]), 7.013, atol=1e-6)


def test_on_spike_reads_a_held_variable_as_it_stays(run):
    assert run.signals("seen", "held")[0].magnitude[-1, 0] == 6 * 0.5


@pytest.mark.slow
def test_joined_comparisons_with_no_reset_or_with_draws():
    network = tcnet.Network()
    network.add(
        "crossing", tcnet.Model(RISING, JOINED["parameters"], threshold=JOINED["threshold"])
    )
    network.add(
        "twice", tcnet.Model(STILL, threshold="rand() < 0.1 and rand() < 0.1", reset="v = 0")
    )
    named = WHITE + "\nabove = v > 20*mV : boolean"
    white = tcnet.Model(
        named, initial={"v": "10 mV"}, threshold="above", reset="v = 10*mV", refractory="2 ms"
    )
    network.add("white", white, CELLS)
    run = tcnet.simulate(network, duration="10 s", workers=1)
    np.testing.assert_allclose(times(run, "crossing")[0], [7.013], atol=1e-6)
    assert len(times(run, "twice")[0]) == pytest.approx(4000, abs=4 * 63)
    siegert = 1e3 / (2 + 5 * np.sqrt(np.pi) * quad(lambda u: erfcx(-u), 0, 1)[0])
    assert np.mean(list(map(len, times(run, "white")))) / 10 == pytest.approx(siegert, rel=0.02)


def test_each_arriving_spike_draws_its_own_number(run):
    released = run.signals("v", "release")[0].magnitude[-1]
    assert released.mean() == pytest.approx(50, abs=1.2)
    assert released.std() == pytest.approx(5, abs=0.8)


def test_a_white_noise_cell_fires_at_siegerts_rate(run):
    interval = 2 + 5 * np.sqrt(np.pi) * quad(lambda u: erfcx(-u), 0, 1)[0]
    assert 1e4 / np.mean(list(map(len, times(run, "white")))) == pytest.approx(interval, rel=0.01)


def test_crossings_within_a_step_count_without_a_reset_too(run):
    there_and_back = 2 * 5 * np.sqrt(np.pi) * quad(lambda u: erfcx(-u), -0.5, 0.5)[0]
    interval = 1e4 / np.mean(list(map(len, times(run, "hopping"))))
    assert interval == pytest.approx(there_and_back, rel=0.02)


def test_a_hazard_with_no_reset_gives_its_rate(run):
    assert sum(map(len, times(run, "hazard"))) == pytest.approx(1e5, rel=0.01)


def test_escape_noise_waits_one_over_its_hazard_after_the_refractory_period(run):
    intervals = np.reshape([np.diff(train).mean() for train in times(run, "escape")], (2, -1))
    np.testing.assert_allclose(intervals.mean(1), [1.2, 1.21], atol=0.002)


@pytest.mark.slow
def test_each_terminal_with_random_release_draws_for_itself():
    network = tcnet.Network()
    network.add("cells", tcnet.Model("dv/dt = (g - v)/ms : 1\ng : 1"), CELLS)
    network.add("source", tcnet.SpikeTimes([1] * pq.ms), 1)
    synapse = tcnet.Mechanism(
        "s : 1", on_spike="s = int(rand() < 0.3)", summed=["s"], adds={"g": "s"}
    )
    network.connect("source", "cells", synapse)
    run = tcnet.simulate(network, duration="3 ms", record="cells.g")
    assert run.signals("g", "cells")[0].magnitude[-1].mean() == pytest.approx(0.3, abs=0.1)


@pytest.mark.slow
def test_a_refractory_period_that_is_a_variable_means_what_it_does_in_brian2(monkeypatch):
    equations = """
    dv/dt = (5 - v)/(10*ms) : 1 (unless refractory)
    dpause/dt = (2*ms - pause)/(20*ms) : second
    """
    rule = {"threshold": "v > 1", "reset": "v = 0; pause += 10*ms", "refractory": "pause"}
    cell = tcnet.Model(equations, initial={"v": 0, "pause": "0 ms"}, **rule)
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    group = brian2.NeuronGroup(1, equations, method="rk4", dt=0.01 * brian2.ms, **rule)
    spikes = brian2.SpikeMonitor(group)
    brian2.Network(group, spikes).run(100 * brian2.ms, namespace={})
    found = tcnet.simulate(cell, duration="100 ms").spiketrains[0].magnitude
    np.testing.assert_allclose(found, spikes.t / brian2.ms, atol=0.011)
