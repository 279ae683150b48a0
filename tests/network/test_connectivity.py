"""Slices, matrices and a rate for each source, against closed forms and plain Brian2."""

import pickle
import tracemalloc

import brian2
import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS
from scipy import sparse

import tcnet
from tcnet.engine.simulation import Simulation
from tcnet.network import definition_of_network
from tcnet.network.connectivity import connections

HOLD = tcnet.Model("dv/dt = 0*mV/ms : volt", initial={"v": 0 * mV})
W = np.array([[0, 2, 0], [-1, 0, 0.5]])
D = np.array([[9, 1, 9], [2, 9, 0]])


def projection(source, target, size=10, **options):
    network = tcnet.Network(seed=3)
    network.add("cells", HOLD, size)
    network.connect(source, target, "delta", **options)
    return definition_of_network(network).elements[-1][1]


def pairs(*ends, **options):
    made = projection(*ends, **options)
    return list(zip(made.pre.tolist(), made.post.tolist(), strict=True))


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({}, {"condition": "k_pre != k_post"}),
        ({"probability": 1}, {"condition": "k_pre != k_post"}),
        ({"autapses": True}, {}),
        ({"pairs": "one_to_one"}, {"j": "i"}),
        ({"pairs": [(0, 4), (3, 0)]}, {"i": [0, 3], "j": [4, 0]}),
    ],
)
def test_overlapping_slices_connect_as_brians_subgroups_do(options, rule, monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    group = brian2.NeuronGroup(10, "k : 1")
    group.k = np.arange(10)
    synapses = brian2.Synapses(group[2:7], group[5:])
    synapses.connect(**rule)
    expected = zip(synapses.k_pre[:].tolist(), synapses.k_post[:].tolist(), strict=True)
    assert sorted(pairs("cells[2:7]", "cells[-5:]", **options)) == sorted(expected)


def test_in_degree_draws_from_the_slice_and_skips_only_the_cell_itself():
    made = projection("cells[:5]", "cells[3:]", 400, in_degree=4)
    assert (np.bincount(made.post)[3:] == 4).all()
    assert made.pre[made.post == 3].tolist() == [0, 1, 2, 4]
    assert made.pre[made.post == 4].tolist() == [0, 1, 2, 3]
    assert np.bincount(made.pre) == pytest.approx([397 * 0.8] * 5, abs=35)
    assert len(pairs("cells[:5]", "cells[5:]", in_degree=5)) == 25


def test_cells_can_be_listed_or_stepped_through():
    assert pairs("cells", "cells[::-4]", source_cells=[5, 2]) == [
        (5, 9),
        (2, 9),
        (2, 5),
        (5, 1),
        (2, 1),
    ]
    assert pairs("cells[0]", "cells", target_cells=[0, 7]) == [(0, 7)]


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.csc_matrix, sparse.dok_array])
def test_a_matrix_has_a_row_for_each_source(kind):
    delay = (kind(D * (W != 0)), ms) if sparse.issparse(kind(W)) else D * ms
    made = projection("cells[:2]", "cells[7:]", weight=kind(W), delay=delay)
    assert (made.pre.tolist(), made.post.tolist()) == ([1, 0, 1], [7, 8, 9])
    assert made.weight.tolist() == [-1, 2, 0.5]
    assert made.delay.tolist() == [0.002, 0.001, 0]


@pytest.mark.slow
def test_a_matrix_reaches_the_cells():
    network = tcnet.Network()
    network.add("cells", HOLD, 4)
    network.add("source", tcnet.SpikeTimes([[9] * ms, [1] * ms, [4] * ms]), 3)
    jump = tcnet.load_synapse("delta", efficacy=1 * mV)
    network.connect("source[1:]", "cells[1:]", jump, weight=sparse.coo_array(W), delay=D * ms)
    v = tcnet.simulate(network, duration="20 ms", record="cells.v").signals("v")[0].magnitude
    assert v[-1] == pytest.approx([0, -1, 2, 0.5])
    assert (v[:, 1:] != 0).argmax(axis=0) * 0.1 == pytest.approx([6, 2, 4], abs=0.11)


def test_a_sparse_matrix_stays_sparse_and_unchanged():
    size = 200_000
    entries = sparse.coo_array(([1.0, 2, 0, 4], ([5, 5, 6, 7], [9, 9, 1, 7])), (size, size))
    tracemalloc.start()
    made = projection("cells", "cells", size, weight=entries, delay=(entries, "ms"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert (made.pre.tolist(), made.weight.tolist(), entries.nnz) == ([7, 5], [4, 3], 4)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("cells[:11]", {}, "beyond cells, which has 10"),
        ("cells[5:5]", {}, "no cells"),
        ("cells[1,2]", {}, "as in Python"),
        ("cels[:2]", {}, "Did you mean 'cells'"),
        ("cells[:2]", {"source_cells": [0]}, "not both"),
        ("cells", {"source_cells": [1, 1]}, "only once"),
        ("cells[:2]", {"pairs": [(2, 0)]}, "numbered 0 to 1"),
        ("cells[6:]", {"in_degree": 4}, "only 3 sources"),
        ("cells[:2]", {"weight": W.T}, "3 × 2.*Transpose"),
        ("cells[:2]", {"weight": sparse.csr_array(W.T)}, "3 × 2.*Transpose"),
        ("cells[:2]", {"delay": D.T * ms}, "delay matrix is 3 × 2"),
        ("cells[:2]", {"weight": W * nS}, "plain factor"),
        ("cells[:2]", {"weight": W * np.nan}, "not finite"),
        ("cells[:2]", {"weight": W, "probability": 0.5}, "Leave out"),
        ("cells[:2]", {"weight": W, "delay": D[W != 0] * ms}, "matrix of delays"),
        ("cells[:2]", {"weight": W, "delay": -D * ms}, "negative"),
        ("cells[:2]", {"weight": W, "delay": D}, "needs a unit"),
        ("cells[:2]", {"weight": W, "delay": sparse.csr_array(D)}, r"\(D, ms\)"),
        ("cells[:2]", {"weight": W, "delay": (sparse.csr_array(W == 0), ms)}, "transposed"),
    ],
)
def test_mistakes_in_a_projection(source, options, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        projection(source, "cells[7:]", **options)


RATES = [0, 200, 2000] * Hz


def with_sources(train, *size, **values):
    network = tcnet.Network()
    network.add("cells", "lif", 4)
    network.add("source", train, *size, **values)
    return network


def is_near_the_rates(counts, seconds):
    expected = RATES / Hz * seconds
    return (np.abs(np.array(counts) - expected) <= 4 * np.sqrt(expected)).all()


@pytest.mark.parametrize(
    "network",
    [
        lambda: with_sources(tcnet.Poisson(RATES)),
        lambda: with_sources(tcnet.Poisson(5 * Hz), 3, rate=RATES),
        lambda: with_sources(tcnet.Poisson(["0 Hz", "200 Hz", "2 kHz"]), dead_time="0 ms"),
        lambda: with_sources(brian2.PoissonGroup(3, RATES)),
    ],
)
def test_each_source_fires_at_its_own_rate(network):
    run = tcnet.simulate(network(), duration="2 s")
    assert is_near_the_rates(list(map(len, run.population("source"))), 2)


@pytest.mark.slow
def test_rates_in_the_control_and_for_stimulated_cells():
    network = tcnet.Network()
    network.add("cells", HOLD, 5)
    network.stimulate("cells[:1:-1]", tcnet.FrozenPoisson(RATES, synapse="delta"))
    run = tcnet.simulate(network, duration="1 s", trials=2, control=True)
    every = [
        [e.magnitude.tolist() for e in s.events] for s in (*run.segments, *run.control.segments)
    ]
    assert all(is_near_the_rates(list(map(len, trains)), 1) for trains in every)
    assert every[0] == every[1] != every[2] != every[3]
    assert definition_of_network(network).circuit.pathways[0].post.tolist() == [4, 3, 2]


def test_rates_are_exported_described_and_limited(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    network, linked = (with_sources(tcnet.Poisson(RATES)) for _ in range(2))
    linked.connect("source", "cells", "delta")
    objects = linked.to_brian2(100 * ms)
    objects.add(monitor := brian2.SpikeMonitor(objects["source"]))
    objects.run(100 * ms, namespace={})
    assert is_near_the_rates(np.bincount(monitor.i[:] % 3, minlength=3), 0.1)
    same, other = pickle.loads(pickle.dumps(network)), with_sources(tcnet.Poisson(RATES[::-1]))
    described = [Simulation.of(n, duration="1 s").describe() for n in (network, same, other)]
    assert described[0] == described[1] != described[2]
    with pytest.raises(tcnet.TcnetError, match="60000 Hz is more than one spike per step"):
        Simulation.of(with_sources(tcnet.Poisson(30 * RATES)), duration="1 s")
    with pytest.raises(tcnet.TcnetError, match="3 rates, but it is for 1"):
        tcnet.simulate("lif", tcnet.Poisson(RATES, synapse="delta"))
    with pytest.raises(tcnet.TcnetError, match="zero or more"):
        tcnet.Poisson(-RATES)


@pytest.mark.parametrize(
    ("sources", "rule"),
    [(1, 0.5), (7, 1.0), (40, 0.0), (40, 39), (1100, 0.05), (10_002, 200), (300, 250)],
)
@pytest.mark.parametrize("skip_self", [False, True])
def test_a_seed_chooses_the_sources_that_numpy_chooses(sources, rule, skip_self):
    ours, numpys, targets = np.random.default_rng(3), np.random.default_rng(3), np.arange(1200)
    chance, degree = (rule, None) if isinstance(rule, float) else (None, rule)
    pre, post = connections(np.arange(sources), targets, "all", chance, degree, skip_self, ours)
    choices = [np.flatnonzero((np.arange(sources) != k) | (not skip_self)) for k in targets]
    counts = [degree] * 1200 if degree else numpys.binomial(list(map(len, choices)), chance)
    rows = [
        sorted(numpys.choice(c, n, replace=False)) for c, n in zip(choices, counts, strict=True)
    ]
    assert pre.tolist() == [cell for row in rows for cell in row]
    assert post.tolist() == np.repeat(targets, counts).tolist()
    assert ours.random() == numpys.random()
