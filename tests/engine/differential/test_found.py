"""Small cases of what the generated ones found, with values from SciPy or a closed form."""

import warnings

import numpy as np
import pytest
import quantities as pq
from scipy.integrate import solve_ivp

import tcnet
from tcnet.engine.simulation import Simulation

SQUID = """
m = 1/(1 + 4*exp(-(v + 65*mV)/(18*mV))*exprel(-(v + 40*mV)/(10*mV))) : 1
dh/dt = (0.07*exp(-(v + 65*mV)/(20*mV))*(1 - h) - h/(1 + exp(-(v + 35*mV)/(10*mV))))/ms : 1
dn/dt = (0.1/exprel(-(v + 55*mV)/(10*mV))*(1 - n) - 0.125*exp(-(v + 65*mV)/(80*mV))*n)/ms : 1
dv/dt = (20*mV - g*m**3*h*(v - 50*mV) - 36*n**4*(v + 77*mV) - 0.3*(v + 54.4*mV))/ms : volt
"""


@pytest.mark.slow
@pytest.mark.parametrize("has_dendrite", [False, True])
def test_an_instantaneous_sodium_gate_at_the_squids_density(has_dendrite):
    """A tightly joined dendrite only adds its capacitance."""
    equations, capacitance = SQUID, 1.25 if has_dendrite else 1
    if has_dendrite:
        equations = SQUID.replace("(20*mV - g", "(1e4*(u - v) + 20*mV - g")
        equations += "du/dt = 4e4*(v - u)/ms : volt"

    def rates(_, x):
        v, h, n = x
        m = 1 / (1 + 4 * np.exp(-(v + 65) / 18) * np.expm1(-(v + 40) / 10) / (-(v + 40) / 10))
        opening = 0.01 * (v + 55) / -np.expm1(-(v + 55) / 10)
        return [
            (20 - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4))
            / capacitance,
            0.07 * np.exp(-(v + 65) / 20) * (1 - h) - h / (1 + np.exp(-(v + 35) / 10)),
            opening * (1 - n) - 0.125 * np.exp(-(v + 65) / 80) * n,
        ]

    (crossings,) = solve_ivp(
        rates, (0, 100), [-65, 0.6, 0.32], "LSODA", events=lambda _, x: x[0], rtol=1e-10, atol=1e-10
    ).t_events
    cell = tcnet.Model(equations, {"g": 120}, initial={"v": "-65 mV", "h": 0.6, "n": 0.32})
    with pytest.warns(tcnet.TcnetWarning, match="upstroke of v.*dt="):
        (found,) = tcnet.simulate(cell, duration="100 ms", workers=1).spiketrains
    np.testing.assert_allclose(found.magnitude, crossings[::2], atol=0.1)
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        tcnet.simulate(cell.replace(g=85), duration="1 ms", workers=1)


@pytest.mark.slow
def test_an_upstroke_that_is_not_warned_of_never_turns_back():
    """From about g = 110 on it can at the default step, and crosses a low threshold twice."""
    cell = tcnet.Model(SQUID, {"g": 120}, initial={"v": "-65 mV", "h": 0.6, "n": 0.32})

    def falls_in_upstrokes(lowest, highest, dt):
        network = tcnet.Network()
        network.add("cells", cell, 200, g=np.linspace(lowest, highest, 200))
        run = tcnet.simulate(
            network, duration="3 ms", dt=dt, record="cells.v", record_dt=dt, workers=1
        )
        v = run.signals("v", "cells")[0].magnitude
        assert (v.max(axis=0) > 30).all()
        is_rising = np.maximum.accumulate(v)[1:] < 20
        return np.count_nonzero((np.diff(v, axis=0) < 0) & is_rising)

    with pytest.warns(tcnet.TcnetWarning, match="upstroke of v.*dt=.0.013"):
        assert falls_in_upstrokes(100, 120, "0.025 ms") > 0
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        assert falls_in_upstrokes(100, 120, "0.013 ms") == 0
        assert falls_in_upstrokes(70, 90, "0.025 ms") == 0


@pytest.mark.slow
def test_single_precision_keeps_the_leak_beside_a_tight_junction_that_is_written_as_a_number():
    cell = tcnet.Model(
        "dv/dt = (8070*(u - v) - 0.145*(v + 65*mV))/ms : volt\ndu/dt = 8070*(v - u)/ms : volt\n"
        "x : 1",
        initial={"v": "-65 mV", "u": "-65 mV"},
        threshold="x > 0",
        reset="x = 0",
    )
    run = tcnet.simulate(cell, duration="100 ms", record="v", precision="single")
    np.testing.assert_allclose(run.signals("v")[0].magnitude, -65, atol=1e-4)


@pytest.mark.slow
def test_a_sum_that_mixes_a_terminals_state_with_the_voltage_is_second_order():
    """With s = t and v_source = t, in ms and mV, the target gains t**3/3."""
    network = tcnet.Network()
    network.add("ramp", tcnet.Model("dv/dt = mV/ms : volt", initial={"v": "0 mV"}))
    network.add("target", tcnet.Model("dv/dt = u/ms : volt\nu : volt", initial={"v": "0 mV"}))
    mixed = tcnet.Mechanism(
        "ds/dt = 1/ms : 1\nz = s*v_source : volt", summed=["z"], adds={"u": "z"}
    )
    network.connect("ramp", "target", mixed)
    for dt in 0.05, 0.0125:
        run = tcnet.simulate(network, duration="3.1 ms", dt=dt * pq.ms, record="target.v")
        assert run.signals("v")[0].magnitude[30, 0] == pytest.approx(9, abs=dt**2)


@pytest.mark.slow
def test_a_jump_that_a_buffer_takes_within_a_step_is_warned_of():
    cell = tcnet.Model(
        """
        dfree/dt = -binding : 1
        dbound/dt = binding : 1
        binding = k*(100*free*(1 - bound) - bound) : hertz
        dsensor/dt = free**2/ms : 1
        """,
        {"k": "10 /ms"},
        initial={"free": 0, "bound": 0},
        on_spike="free += weight/10",
    )
    with pytest.warns(tcnet.TcnetWarning, match="free jumps at a spike and decays in 0.001 ms"):
        tcnet.simulate(cell, duration="1 ms")


def test_kicks_with_no_delay_that_a_reset_would_wipe_out_get_a_note():
    def prepare(refractory, delay):
        cell = tcnet.Model(
            "dv/dt = 1/ms : 1 (unless refractory)" if refractory else "dv/dt = 1/ms : 1",
            threshold="v > 1",
            reset="v = 0",
            refractory=refractory,
            on_spike="v += weight/10",
        )
        network = tcnet.Network()
        network.add("cells", cell, 2)
        network.connect("cells", "cells", delay=delay)
        Simulation.of(network, duration="1 s")

    with pytest.warns(tcnet.TcnetWarning, match="change its v with no delay"):
        prepare(None, "0 ms")
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        prepare(None, "1 ms")
        prepare("1 ms", "0 ms")


@pytest.mark.slow
@pytest.mark.parametrize("path", ["tuned", "untuned"])
def test_names_that_the_engine_uses_itself_can_be_the_users(path):
    cell = tcnet.Model(
        "dtcnet_fired/dt = (tcnet_left*30*mV - tcnet_fired)/(10*ms) : volt",
        {"tcnet_left": 0.75},
        initial={"tcnet_fired": "0 mV"},
        threshold="tcnet_fired > 20*mV",
        reset="tcnet_fired = 0*mV",
    )
    network = tcnet.Network()
    network.add("cell", cell)
    network.stimulate("cell", tcnet.Step(0.25, onto="tcnet_left"))
    run = tcnet.simulate(network, duration="100 ms", record="cell.tcnet_fired", path=path)
    assert len(run.spiketrains[0]) == 9
    assert run.signals("tcnet_fired")[0].magnitude[100, 0] == pytest.approx(30 - 30 / np.e)


@pytest.mark.slow
def test_a_sweep_marks_a_zero_that_also_divides_as_diverged(cli, tmp_path):
    tcnet.Model(
        "dv/dt = (30*mV - v + slope*exp((v - 20*mV)/slope))/(10*ms) : volt",
        {"slope": "1 mV"},
        initial={"v": "0 mV"},
        threshold="v > 50*mV",
        reset="v = 0*mV",
    ).save(tmp_path / "adex.toml")
    done = cli(
        "sweep",
        tmp_path / "adex.toml",
        "--vary",
        "slope=0,1,2",
        "--trials",
        2,
        "--out",
        tmp_path / "map",
        "--json",
    )
    assert [each["point"] for each in done.json["diverged"]] == [0]
    assert "slope is 0, and both multiplies and divides" in done.err


@pytest.mark.slow
@pytest.mark.parametrize("path", ["tuned", "untuned"])
def test_a_named_expression_in_on_spike_follows_the_statements_before_it(path):
    cell = tcnet.Model(
        "dv/dt = 0*mV/ms : volt\nx : 1\ny : 1\ntwice = 2*x : 1\nmore = twice + 1 : 1",
        initial={"v": "0 mV", "x": 0, "y": 0},
        on_spike="x += 1\ny = more",
    )
    spike = tcnet.PeriodicTrain("500 Hz", "1 ms", 1)
    run = tcnet.simulate(cell, spike, duration="2 ms", record="y", path=path)
    assert run.signals("y")[0].magnitude[-1, 0] == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is drawn once a step")
@pytest.mark.parametrize("path", ["tuned", "untuned"])
def test_a_draw_in_an_equation_has_the_same_size_on_both_paths(path):
    cell = tcnet.Model("dtcnet_x/dt = (randn() - tcnet_x)/ms : 1", initial={"tcnet_x": 0})
    run = tcnet.simulate(cell, duration="2 s", dt="0.01 ms", record="tcnet_x", path=path)
    assert run.signals("tcnet_x")[0].magnitude.var() == pytest.approx(0.01 / 2, rel=0.1)
