"""The shortcuts of large networks, against sums and counts that are worked out here."""

import copy
import pickle

import numpy as np
import pytest
from brian2 import Hz, ms, mV

import tcnet
from tcnet.engine.build.plan import only_adds
from tcnet.engine.run.random_keys import background_spikes
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation
from tcnet.model import definition_of
from tcnet.network import definition_of_network
from tcnet.network.elements import Projection

# `total` counts what arrives, and `level` is constant, so each sum is known.
COUNTER = tcnet.Model(
    """
    dv/dt = (drive - v)/(10*ms) : volt (unless refractory)
    dtotal/dt = 0/ms : 1
    seen : 1
    """,
    {"drive": "0 mV"},
    initial={"v": "0 mV", "total": 0},
    threshold="v > 10*mV",
    reset="v = 0*mV",
    refractory="2 ms",
)
ADDS = tcnet.Mechanism(on_spike="total += weight")
LEVEL = tcnet.Mechanism(
    "dx/dt = 0/ms : 1", on_spike="x = t/second", summed=["x"], adds={"seen": "x"}, initial={"x": 0}
)


def network_of(size, rule, background=2000):
    network = tcnet.Network(seed=1)
    network.add("cells", COUNTER, size, drive=np.random.default_rng(0).uniform(11, 40, size) * mV)
    network.connect("cells", "cells", ADDS, weight=0.5, delay=1 * ms, name="adds", **rule)
    network.connect("cells", "cells", LEVEL, weight=0.25, name="level", **rule)
    network.stimulate("cells", tcnet.PoissonBackground(background, 9 * Hz, synapse=ADDS, weight=3))
    network.record("cells.total", "cells.seen", "level.x")
    return network


@pytest.mark.parametrize(
    ("size", "rule"),
    [
        (3, {}),
        (40, {}),
        (300, {}),
        (300, {"probability": 0.9}),
        (37, {"radius": 4, "ends": "reflecting", "autapses": True}),
        (300, {"in_degree": 5}),
        pytest.param(2100, {"probability": 0.05}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_every_spike_and_every_term_arrives(size, rule):
    network = network_of(size, rule)
    options = {"duration": "30.1 ms", "dt": "0.1 ms", "record_dt": "30 ms"}
    run = tcnet.simulate(network, trials=3, workers=1, **options)
    link, level = map(definition_of_network(network).of(Projection).get, ("adds", "level"))
    simulation = Simulation.of(network, **options)
    for trial in range(3):
        total, seen, x = (run.signals(name)[trial].magnitude[-1] for name in ("total", "seen", "x"))
        fired = np.array(
            [np.sum(train.magnitude < 29.05) for train in run.population("cells", trial)]
        )
        draw = Trial(simulation, trial).draw("input")
        drawn = background_spikes(simulation.circuit.sources["input"], draw, 0.03005)
        expected = 0.5 * np.bincount(link.post, fired[link.pre], size) + 3 * np.array(
            [*map(len, drawn)]
        )
        assert fired.min() > 0 and total == pytest.approx(expected, rel=1e-12)
        if len(x) == size:
            assert seen == pytest.approx(
                0.25 * np.bincount(level.post, x[level.pre], size), rel=1e-9
            )


def test_spare_cores_change_no_spike():
    network = network_of(2100, {"probability": 0.05})
    alone, shared = (tcnet.simulate(network, duration="50 ms", workers=k) for k in (1, 2))
    assert len(alone.spike_arrays().cells) > 5000
    assert np.array_equal(alone.spike_arrays(), shared.spike_arrays())
    assert np.array_equal(alone.signals("total")[0], shared.signals("total")[0])


@pytest.mark.slow
def test_spare_cores_change_no_spike_of_noisy_cells_without_a_reset():
    network = tcnet.Network()
    network.add(
        "cells", tcnet.load_model("hodgkin_huxley", I_app="7 uA/cm2").with_noise("2 uA/cm2"), 2100
    )
    network.connect(
        "cells", "cells", tcnet.load_synapse("exponential", g="0.01 mS/cm2"), in_degree=9
    )
    alone, shared = (
        tcnet.simulate(network, duration="50 ms", workers=k).spike_arrays() for k in (1, 2)
    )
    assert len(alone.cells) > 3000 and np.array_equal(alone, shared)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x += 2*weight*y", True),
        ("x += weight; y -= weight", True),
        ("x += 1", False),
        ("x += weight*(1 - x)", False),
        ("x += weight**2", False),
        ("x = weight", False),
        ("x += weight*rand()", False),
        ("x += weight*int(weight > 1)", False),
        ("y += weight; x += weight*y", False),
    ],
)
def test_only_spikes_that_add_up_are_pooled(code, expected):
    cell = tcnet.Model("dx/dt = -x/ms : 1\ndy/dt = -y/ms : 1", on_spike=code)
    assert only_adds(definition_of(cell).system, 0) == expected


def test_a_run_that_has_no_neo_objects_yet_can_be_copied():
    def fresh():
        return tcnet.simulate(network_of(3, {}), duration="30 ms")

    expected = fresh().spike_arrays()
    for each in copy.deepcopy(fresh()), pickle.loads(pickle.dumps(fresh())):
        assert np.array_equal(each.spike_arrays(), expected)
