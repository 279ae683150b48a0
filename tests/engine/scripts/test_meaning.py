"""A script gives what Brian2 itself gives."""

import json
import subprocess
import sys
import warnings

import brian2
import numpy as np
import pytest
from brian2 import ms

import tcnet

BY_BRIAN2 = """
import runpy, sys
import brian2, numpy

brian2.prefs.codegen.target = "numpy"
made = runpy.run_path(sys.argv[1])
spikes, trace, learning = made["spikes"], made["trace"], made["learning"]
numpy.savez(
    sys.argv[2],
    spike_cells=spikes.i[:], spike_times=spikes.t_[:], u=trace.u_.T, u_times=trace.t_[:],
    last_weights=learning.w[:], targets=learning.j[:], weights=made["weights"].w.T,
    rate=made["activity"].rate_[:],
)
"""


@pytest.fixture(scope="module")
def plastic(examples, tmp_path_factory):
    """tcnet's run, and the script's results in SI units when Brian2 runs it with NumPy.

    Brian2 needs a process of its own for that. It updates groups in the order of their names, and
    a group that another test left behind would change those, and with them what `echo` sees.
    """
    path, results = examples / "plastic.py", tmp_path_factory.mktemp("plastic") / "brian2.npz"
    subprocess.run([sys.executable, "-c", BY_BRIAN2, path, results], check=True)
    # Such a group must not change tcnet's run either.
    left_behind = brian2.NeuronGroup(1, "v : 1", name="neurongroup")
    brian2.Network(left_behind)  # Brian2 warns of a group that was never in one.
    run = tcnet.simulate(path, record=["learning.w", "learning.j"])
    with np.load(results) as arrays:
        return run, dict(arrays)


def test_a_script_without_chance_gives_brians_spikes(plastic):
    run, brian = plastic
    assert np.bincount(brian["spike_cells"], minlength=6).min() > 3
    for cell, train in enumerate(run.population("cells")):
        expected = brian["spike_times"][brian["spike_cells"] == cell]
        np.testing.assert_allclose(train.magnitude, expected * 1e3, rtol=1e-14)
        assert float(train.t_stop) == pytest.approx(100)
    np.testing.assert_array_equal(run.trains("late", 1)[0], run.trains("cells", 3)[0])
    assert len(run.population("late")) == 4


def test_a_group_needs_no_monitor(plastic):
    run, _ = plastic
    np.testing.assert_allclose(run.trains("ticks", 1)[0].magnitude, [12, 58])
    assert run.annotations["populations"]["ticks"] == {"cells": 2, "rate_hz": pytest.approx(25)}


def test_an_stdp_script_gives_brians_weights(plastic):
    run, brian = plastic
    (last,), (course,) = run.signals("w", "end"), run.signals("w", "weights")
    assert np.abs(brian["last_weights"] - (1 + 0.1 * brian["targets"])).min() > 1e-3
    np.testing.assert_allclose(last.magnitude[0], brian["last_weights"], rtol=1e-12)
    np.testing.assert_allclose(course.magnitude, brian["weights"], rtol=1e-12)
    np.testing.assert_array_equal(run.signals("j")[0].magnitude[0], brian["targets"])
    with pytest.raises(tcnet.TcnetError, match="Name one of: end, weights"):
        run.signals("w", "learning")


def test_monitors_become_signals_with_units(plastic):
    run, brian = plastic
    (trace,), (rate,) = run.signals("u", "echo"), run.signals("rate", "late")
    np.testing.assert_allclose(trace.rescale("mV").magnitude, brian["u"] * 1e3, atol=1e-10)
    np.testing.assert_allclose(trace.times.rescale("ms").magnitude, brian["u_times"] * 1e3)
    np.testing.assert_allclose(rate.rescale("Hz").magnitude[:, 0], brian["rate"])
    assert trace.annotations["cells"] == [1, 4]


def test_the_run_can_be_saved_and_drawn(plastic, tmp_path):
    run, _ = plastic
    tcnet.save_run(run, tmp_path / "run.npz")
    again = tcnet.load_run(tmp_path / "run.npz")
    np.testing.assert_array_equal(again.trains("late", 0)[0], run.trains("cells", 2)[0])
    (read,) = tcnet.read_trials(tmp_path / "run.npz", population="late", cell=1)
    np.testing.assert_array_equal(read.rescale("ms"), run.trains("cells", 3)[0])
    np.testing.assert_array_equal(again.signals("u")[0], run.signals("u")[0])
    labels = [ax.get_ylabel() for ax in tcnet.plots.plot_run(run).axes]
    assert {"echo\nu (mV)", "late\nrate (Hz)", "Cell of cells"} <= {*labels}


def in_standalone(path, expression):
    """What Brian2's own binary gives for an expression at the end of a script."""
    text = path.read_text().replace("*\n", "*\nset_device('cpp_standalone', directory=None)\n", 1)
    text += f"\nimport json\nprint(json.dumps(np.asarray({expression}).tolist()))"
    ended = subprocess.run([sys.executable, "-c", text], capture_output=True, text=True, check=True)
    return np.array(json.loads(ended.stdout.splitlines()[-1]))


@pytest.mark.slow
def test_a_seeded_chaotic_network_gives_the_spikes_of_brians_binary(script):
    path = script("""
        seed(11)
        tau = 1*ms
        cells = NeuronGroup(20, '''dx/dt = (y - x**3 + 3*x**2 + 3.25 - z)/tau : 1
                                   dy/dt = (1 - 5*x**2 - y)/tau : 1
                                   dz/dt = 0.006*(4*(x + 1.6) - z)/tau : 1''',
                            threshold='x > 1', refractory='x > 1', method='rk4', dt=0.02*ms)
        cells.x, cells.z = 'rand()', 3
        links = Synapses(cells, cells, on_pre='z_post += 0.001*rand()')
        links.connect(p=0.1)
        spikes = SpikeMonitor(cells)
        run(10*second)
    """)
    cells, times = in_standalone(path, "[spikes.i[:], spikes.t_[:]]")
    for cell, train in enumerate(tcnet.simulate(path).population("cells")):
        assert len(train) > 200
        np.testing.assert_array_equal(train.magnitude, times[cells == cell] * 1e3)


@pytest.mark.slow
def test_a_spatial_neuron_gives_brians_voltage(script):
    path = script("""
        shape = Soma(20*um)
        shape.dendrite = Cylinder(length=300*um, diameter=1*um, n=30)
        leak = 1e-4*siemens/cm**2
        cell = SpatialNeuron(shape, '''Im = -leak*v : amp/meter**2
                                       I : amp (point current)''', Cm=uF/cm**2, Ri=100*ohm*cm,
                             threshold='v > 20*mV', refractory='v > 20*mV', threshold_location=0)
        cell.I[30] = 0.1*nA
        trace = StateMonitor(cell.dendrite, 'v', record=[5])
        run(30*ms)
    """)
    run, expected = tcnet.simulate(path), in_standalone(path, "trace.v_[0]")
    np.testing.assert_allclose(run.signals("v")[0].magnitude[:, 0], expected * 1e3, rtol=1e-12)
    assert run.signals("v")[0].annotations["cells"] == [6]
    assert [len(train) for train in run.population("cell")][:2] == [1, 0]


@pytest.mark.slow
def test_groups_keep_their_own_times_and_monitors_their_gaps(script):
    path = script("""
        set_device('cpp_standalone', build_on_run=False)
        def clock(period):
            return NeuronGroup(1, 'dx/dt = 1/period : 1', threshold='x > 0.999', reset='x = 0',
                               namespace={'period': period}, method='euler')
        first = clock(10*ms)
        trace = StateMonitor(first, 'x', record=True)
        part = PopulationRateMonitor(first[:1])
        for trace.active in True, False, True:
            run(20*ms)
        start_scope()
        second_ = clock(5*ms)
        run(20*ms)
        device.build(directory='output')
        import pickle
        with open('results.pickle', 'wb') as file:
            pickle.dump(trace.x[:], file)
    """)
    (path.parent / "results.pickle").write_text("earlier results")
    with pytest.warns(tcnet.TcnetWarning, match="2 separate networks"):
        run = tcnet.simulate(path)
    np.testing.assert_allclose(run.trains("second_")[0].magnitude, [4.9, 9.9, 14.9, 19.9])
    rates = {name: each["rate_hz"] for name, each in run.annotations["populations"].items()}
    assert rates == pytest.approx({"first": 100, "second_": 200})
    np.testing.assert_allclose(run.signals("x")[0].times.magnitude[199:201], [19.9, 40])
    assert (path.parent / "results.pickle").read_text() == "earlier results"
    assert run.signals("rate")[0].annotations["population"] == "first[0:1]"
    assert not (path.parent / "output").exists()


@pytest.mark.slow
def test_the_users_own_cpp_is_compiled_anew(script):
    path = script("""
        import os
        @implementation('cpp', '', headers=['"level.h"'], include_dirs=[os.getcwd()])
        @check_units(result=1)
        def level(): ...
        cell = NeuronGroup(1, 'x = level() : 1')
        trace = StateMonitor(cell, 'x', record=True)
        run(1*ms)
    """)
    for level in 2, 3:
        (path.parent / "level.h").write_text(
            f"#pragma once\ninline double level() {{ return {level}; }}"
        )
        assert tcnet.simulate(path).signals("x")[0].magnitude.max() == level


TAU = 10 * ms
EQUATIONS = "dv/dt = (drive - v)/TAU : 1"


def integrate_and_fire(drive=2.0):
    brian2.defaultclock.dt = 0.01 * ms
    cell = brian2.NeuronGroup(1, EQUATIONS, threshold="v > 1", reset="v = 0", method="exact")
    spikes = brian2.SpikeMonitor(cell)
    brian2.run(50 * ms)
    return spikes.t[:]


@pytest.mark.slow
def test_a_function_finds_the_globals_that_its_equations_name():
    (train,) = tcnet.simulate(integrate_and_fire, set={"drive": 1.5}).trains("cell")
    np.testing.assert_allclose(np.diff(train.magnitude), [10 * np.log(3)] * 3, atol=0.01)


@pytest.mark.slow
def test_a_notebooks_function_has_no_file(tmp_path):
    cells = (
        "import tcnet\nfrom brian2 import *\ntau = 20*ms\ndefaultclock.dt = 0.5*ms\n"
        "prefs.core.default_float_dtype = float32\n"
        "def build():\n"
        "    return NeuronGroup(1, 'dv/dt = (2 - v)/tau : 1', threshold='v > 1', reset='v = 0')\n"
        "def model():\n"
        "    cell = build()\n"
        "    Network(cell).run(20*ms)\n"
        "result = tcnet.simulate(model)\n"
        "print(result.trains('cell')[0], result.annotations['precision'])"
    )
    ended = subprocess.run([sys.executable, "-c", cells], capture_output=True, text=True)
    # 20 ms * log(2) lies in the step from 13.5 ms.
    assert ended.stdout == "[13.5] ms single\n", ended.stderr


def test_a_function_must_make_its_own_objects():
    with warnings.catch_warnings(action="ignore"):
        outside = brian2.PoissonGroup(1, 1 * brian2.Hz)
    with pytest.raises(tcnet.TcnetError, match="PoissonGroup that was made outside"):
        tcnet.simulate(lambda: brian2.Network(outside).run(1 * ms))
