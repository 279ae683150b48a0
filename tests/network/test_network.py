import brian2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, nA, nS, second

import tcnet
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation
from tcnet.network import definition_of_network

PERIOD = 20 * np.log(3)
UNSUMMED = tcnet.Mechanism(
    "ds/dt = -s/ms : 1\nr = s**2 : 1", on_spike="s += 1", summed=["r"], current="r*s*nA"
)


def relay(size=3, **projection):
    """Regularly firing cells onto cells that count the weights which arrive."""
    network = tcnet.Network()
    network.add("pacemakers", "lif", size, I_app=0.3 * nA)
    network.add("counters", tcnet.Model("dx/dt = 0/ms : 1", on_spike="x += weight"), size)
    network.connect("pacemakers", "counters", name="link", **projection)
    network.record("counters.x")
    return network


def counts(network, duration=30 * ms):
    return (
        tcnet.simulate(network, duration=duration, record_dt=0.025 * ms).signals("x")[0].magnitude
    )


@pytest.mark.parametrize(
    ("projection", "expected"),
    [
        ({}, [3, 3, 3]),
        ({"pairs": "one_to_one", "weight": [1, 2, -3]}, [1, 2, -3]),
        ({"pairs": [(0, 2), (1, 2), (1, 2), (2, 0)], "weight": [1, 2, 4, 8]}, [8, 0, 7]),
        ({"weight": np.arange(9)}, [3, 12, 21]),
        ({"in_degree": 2}, [2, 2, 2]),
        ({"probability": 0}, [0, 0, 0]),
        ({"delay": 1 * second}, [0, 0, 0]),
    ],
)
def test_connections_and_weights(projection, expected):
    assert counts(relay(**projection))[-1].tolist() == expected


def test_random_connections_have_binomial_degrees():
    degrees = counts(relay(400, probability=0.1))[-1]
    assert degrees.mean() == pytest.approx(40, abs=1.2)
    assert degrees.var() == pytest.approx(36, rel=0.25)


def test_a_spike_arrives_after_its_own_delay():
    arrivals = counts(relay(pairs="one_to_one", delay=[0, 1.51, 7] * ms)).argmax(0) * 0.025
    np.testing.assert_allclose(arrivals, PERIOD + np.array([0, 1.51, 7]), atol=0.0126)


def test_trials_with_different_projections_share_a_batch():
    simulation = Simulation.of(relay(), duration=30 * ms)
    changes = [{"link.weight": 2}, {"link.delay": 20 * ms}, {"pacemakers.I_app": 0.5 * nA}]
    outcomes = run_trials([Trial(simulation.replace(change)) for change in changes], 1)
    assert [outcome.traces[0][-1, 0] for outcome in outcomes] == [6, 0, 6]


def test_autapses_are_left_out_unless_asked_for():
    network = tcnet.Network()
    network.add("cells", "lif", 5)
    network.connect("cells", "cells", "delta")
    network.connect("cells", "cells", "delta", in_degree=4)
    network.connect("cells", "cells", "delta", autapses=True)
    links = definition_of_network(network).circuit.pathways
    assert [(len(link.pre), sum(link.pre == link.post)) for link in links] == [
        (20, 0),
        (20, 0),
        (25, 5),
    ]


def mixed():
    network = tcnet.Network(seed=2)
    network.add("retina", tcnet.FrozenPoisson(60 * Hz, 2 * ms), 6)
    network.add("cells", "lif", 4, I_app=[0.1, 0.15, 0.2, 0.25] * nA)
    ampa = tcnet.load_synapse("ampa", g=20 * nS)
    network.connect("retina", "cells", ampa, in_degree=2, delay=[1, 2] * 4 * ms, name="ampa")
    network.connect("cells", "cells", tcnet.load_synapse("alpha", E=-80 * mV), delay=1 * ms)
    network.connect("cells", "cells", "gap_junction", pairs=[(0, 1), (1, 0)], name="gap")
    network.stimulate("cells", tcnet.FilteredNoise(0 * nA, 0.03 * nA), cells=[1, 2])
    network.record("cells.v", "ampa.r", cells=[0, 3])
    return network


@pytest.fixture
def fine_brian(monkeypatch):
    """Brian2's resets and couplings are first order, so it needs a shorter step than ours."""
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    before, brian2.defaultclock.dt = brian2.defaultclock.dt, 0.005 * ms
    yield
    brian2.defaultclock.dt = before


@pytest.mark.slow
def test_the_brian2_objects_give_the_same_spikes_and_traces(fine_brian):
    run = tcnet.simulate(mixed(), duration=40 * ms, seed=3)
    objects = mixed().to_brian2(40 * ms, seed=3, method="euler")
    assert isinstance(objects["cells"], brian2.NeuronGroup)
    objects.run(40 * ms, namespace={})
    for cell, times in objects["cells_spikes"].spike_trains().items():
        np.testing.assert_allclose(run.trains("cells", cell)[0].magnitude, times / ms, atol=0.1)
    assert objects["cells_spikes"].num_spikes > 3
    opened = run.signals("r", "ampa")[0].magnitude.T
    assert opened.max() > 0.1
    np.testing.assert_allclose(opened, objects["ampa_r"].r[:, ::20], atol=0.008)


@pytest.mark.slow
def test_the_untuned_path_runs_networks():
    tuned, untuned = (
        tcnet.simulate(mixed(), duration=100 * ms, path=p) for p in ("tuned", "untuned")
    )
    for first, second_ in zip(tuned.spiketrains, untuned.spiketrains, strict=True):
        np.testing.assert_allclose(first.magnitude, second_.magnitude, atol=0.3)


def test_a_brian_poisson_group_becomes_a_population():
    network = mixed()
    network.add("background", brian2.PoissonGroup(200, 50 * Hz))
    run = tcnet.simulate(network, trials=2)
    first, second_ = (
        [
            len(train)
            for train in trial.spiketrains
            if train.annotations["population"] == "background"
        ]
        for trial in run.segments
    )
    assert np.mean(first) == pytest.approx(50, abs=2) and first != second_


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda n: n.connect("cels", "cells", "delta"), "population 'cels'. Did you mean 'cells'"),
        (lambda n: n.connect("cells", "retina", "delta"), "Unknown population of cells 'retina'"),
        (lambda n: n.connect("cells", "cells", "delta", onto="g_e"), "state variable 'g_e'"),
        (lambda n: n.connect("cells", "cells", "alpha", onto="I_x"), "to add to 'I_x'"),
        (lambda n: n.connect("cells", "squid", "alpha"), "current density, .* is a current,"),
        (lambda n: n.connect("cells", "cells", "delta", delay=-1 * ms), "delay cannot be negative"),
        (lambda n: n.connect("cells", "cells", "delta", delay=1), "delay needs a unit"),
        (lambda n: n.connect("cells", "cells", "delta", weight=1 * nS), "weight is a plain factor"),
        (lambda n: n.connect("cells", "cells", "delta", weight=[1, 2]), "one finite value or 12"),
        (lambda n: n.connect("cells", "squid", "delta", pairs="one_to_one"), "equal sizes"),
        (lambda n: n.connect("cells", "cells", "delta", pairs=[(0, 4)]), "numbered 0 to 3"),
        (lambda n: n.connect("cells", "cells", "delta", in_degree=4), "only 3 sources"),
        (lambda n: n.connect("cells", "cells", "delta", probability=2), "between 0 and 1"),
        (lambda n: n.connect("retina", "cells", "gap_junction"), "has no variable v"),
        (
            lambda n: n.connect("cells", "cells", "gap_junction", delay=1 * ms),
            "cannot have a delay",
        ),
        (lambda n: n.connect("cells", "cells", "exponental"), "Did you mean 'exponential'"),
        (lambda n: n.connect("cells", "cells", UNSUMMED), "reads s of the terminal. Add it to"),
        (lambda n: n.add("cells", "lif"), "already has something called 'cells'"),
        (lambda n: n.add("a;b", "lif"), "cannot be a name"),
        (lambda n: n.add("more", "lif", 2, I_ap=1 * nA), "Did you mean 'I_app'"),
        (lambda n: n.record("cells.u"), "Unknown variable to record"),
        (lambda n: n.replace({"ampa.G": 1 * nS}), "Did you mean 'ampa.g'"),
        (lambda n: n.replace({"gap.delay": -1 * ms}), "delay cannot be negative"),
        (lambda n: tcnet.simulate(n, tcnet.Step(1 * nA)), "network.stimulate"),
    ],
)
def test_a_mistake_names_its_cause_and_leaves_the_network_whole(mistake, message):
    network = mixed()
    network.add("squid", "hodgkin_huxley")
    before = definition_of_network(network)
    with pytest.raises(tcnet.TcnetError, match=message):
        mistake(network)
    assert definition_of_network(network) is before
