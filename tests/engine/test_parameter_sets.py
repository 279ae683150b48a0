"""`simulate` with a cell in each row of a table."""

import numpy as np
import pytest

import tcnet

GENERATOR = np.random.default_rng(0)
CURRENTS, LEAKS = GENERATOR.uniform(0.3, 0.6, 600), GENERATOR.uniform(5, 12, 600)
CELLS = {"I_app (nA)": [0.25, 0.1, 0.2], "g_leak (nS)": [10, 4, 8], "input.sigma (pA)": [0, 80, 40]}
SCRIPT = """
from brian2 import *
drive, tau, count = 2, 10*ms, 2
cells = NeuronGroup(count, "dv/dt = (drive + i - v)/tau : 1", threshold="v > 1", reset="v = 0",
                    method="exact", dt=0.01*ms)
trace = StateMonitor(cells, "v", record=[1], dt=1*ms)
run(50*ms)
"""


def noisy(**options):
    cell = tcnet.load_model("lif").with_noise("50 pA")
    signal = tcnet.FilteredNoise("0 pA", "100 pA")
    return tcnet.simulate(cell, signal, duration="0.3 s", trials=3, seed=4, **options)


def times(trains):
    return [train.magnitude.tolist() for train in trains]


def test_each_of_many_cells_fires_as_its_closed_form_says():
    table = {"I_app (nA)": CURRENTS, "g_leak (nS)": LEAKS}
    run = tcnet.simulate("lif", tcnet.Step("0 nA"), parameter_sets=table, duration="100 ms")
    reach = 1e3 * CURRENTS / LEAKS
    periods = 200 / LEAKS * np.log(reach / (reach - 20))
    trains = run.population("cell")
    np.testing.assert_allclose([train.magnitude[0] for train in trains], periods, atol=0.005)
    rates = run.annotations["populations"]["cell"]["rates_hz"]
    assert rates == pytest.approx([10 * len(train) for train in trains])


def test_a_row_has_the_spikes_the_control_and_the_trace_that_it_has_alone():
    run = noisy(parameter_sets=CELLS, record="v", control=True)
    for k in range(3):
        values = {
            title.split()[0]: f"{c[k]} {title.split()[1][1:-1]}" for title, c in CELLS.items()
        }
        alone = noisy(set=values, record="v", control=True)
        assert times(run.trains(cell=k)) == times(alone.spiketrains) != [[]] * 3
        assert times(run.control.trains(cell=k)) == times(alone.control.spiketrains)
        np.testing.assert_array_equal(run.signals("v")[2][:, k], alone.signals("v")[2])
        labels = run.trains(cell=k)[0].annotations
        assert labels["parameters"] == alone.annotations["parameters"]
        assert labels["parameter_set"] == k
    assert run.signals("v")[0].annotations["cells"] == [0, 1, 2]


def test_a_saved_run_holds_its_sets_and_can_be_repeated(tmp_path):
    first = noisy(parameter_sets=CELLS | {"name": ["a", "b", "c"]})
    tcnet.save_run(first, tmp_path / "run.npz")
    kept = tcnet.load_run(tmp_path / "run.npz")
    again = noisy(parameter_sets=kept.annotations["parameter_sets"])
    assert times(again.spiketrains) == times(kept.spiketrains) == times(first.spiketrains)
    assert again.annotations["parameter_sets"]["name"] == ["a", "b", "c"]
    assert times(tcnet.read_trials(tmp_path / "run.npz", cell=1)) == times(first.trains(cell=1))


def test_a_rule_scales_the_value_of_each_row():
    rule = {"g_leak": "g_leak*(1 - dose)"}
    by_rule = noisy(parameter_sets=CELLS | {"dose": [0.5, 0.25, 0]}, set=rule)
    by_hand = noisy(parameter_sets=CELLS | {"g_leak (nS)": [5, 3, 8]})
    assert times(by_rule.spiketrains) == times(by_hand.spiketrains)
    assert times(by_rule.spiketrains) != times(noisy(parameter_sets=CELLS).spiketrains)


def test_each_row_of_a_network_is_a_whole_network():
    network = tcnet.Network("pair")
    network.add("cells", "lif", 2, I_app=["0.25 nA", "0.4 nA"])
    network.stimulate("cells", tcnet.Step("0 nA"))
    options = {"duration": "0.1 s", "record": "cells.v"}
    run = tcnet.simulate(network, parameter_sets={"cells.g_leak (nS)": [10, 5, 7]}, **options)
    alone = tcnet.simulate(network, set={"cells.g_leak": "5 nS"}, **options)
    assert times(run.population("cells[1]")) == times(alone.population("cells"))
    assert times(run.trains("cells[1]", 1)) == times(run.trains("cells", 3))
    assert run.signals("v")[0].annotations["cells"] == list(range(6))
    np.testing.assert_array_equal(run.signals("v")[0][:, 2:4], alone.signals("v")[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"g_leak": "3 nS"}}, "g_leak is both set and varied"),
        ({"set": {"g_leak": "C/20ms"}}, "g_leak follows C/20ms, and so cannot be varied"),
        ({"parameter_sets": {"input.tau (ms)": [3, -1]}}, "In parameter set 1: "),
        ({"parameter_sets": {"g_leak (nS)": [9, -9e3], "I_app (nA)": [0, -1]}}, "set 1: Trial 0"),
    ],
)
def test_a_row_that_cannot_run_is_named(options, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        noisy(**{"parameter_sets": CELLS} | options)


def test_the_command_lists_the_rows_and_shows_one(cli, tmp_path):
    (tmp_path / "cells.csv").write_text("name,I_app (pA)\nslow,300\nfast,500\n")
    common = "simulate", "lif", "--frozen-noise", "10pA", "--duration", "0.1s"
    with_sets = *common, "--parameter-sets", tmp_path / "cells.csv"
    alone = cli(*common, "--set", "I_app=0.5", "--json").json
    fast = cli(*with_sets, "--json").json["parameter_sets"][1]
    assert fast["parameters"] == {"name": "fast", "I_app": "0.5 nA"}
    assert (fast["spike_times_ms"], fast["rate_hz"]) == (alone["spike_times_ms"], alone["rate_hz"])
    assert cli(*with_sets, "--cell", 1, "--json").json["spike_times_ms"] == alone["spike_times_ms"]
    assert cli(*with_sets).out.splitlines()[2].split() == ["1", "fast", "0.5", "nA", "90.00"]
    halved = cli(*with_sets, "--set", "I_app=I_app/2", "--json").json["parameter_sets"][1]
    assert halved["parameters"] == {"name": "fast", "I_app": "0.5 nA", "I_app_used": "0.25 nA"}
    refused = cli(*with_sets, "--set", "I_app=1")
    assert (refused.code, "both set and varied" in refused.err) == (2, True)


@pytest.mark.slow
def test_the_check_takes_the_slowest_a_middle_and_the_fastest_cell():
    table = {"I_app (nA)": [0.4, 0.9, 0.25, 0.3, 0.6]}
    run = tcnet.simulate("lif", parameter_sets=table, duration="0.2 s", check=True)
    assert [each.point for each in run.check.points] == [f"parameter set {k}" for k in (0, 1, 2)]
    assert run.check.agrees


@pytest.mark.slow
def test_a_script_takes_sets_and_rules(tmp_path):
    (script := tmp_path / "cells.py").write_text(SCRIPT)
    table, rule = {"drive": [1.5, 3], "slowing": [1, 2]}, {"tau": "tau*slowing"}
    run = tcnet.simulate(script, parameter_sets=table, set=rule)
    firsts = [float(train[0]) for train in run.population("cells")]
    expected = [tau * np.log(d / (d - 1)) for tau, d in [(10, 1.5), (10, 2.5), (20, 3), (20, 4)]]
    assert firsts == pytest.approx(expected, abs=0.011)
    assert run.signals("v")[0].annotations["cells"] == [1, 3]
    with pytest.raises(tcnet.TcnetError, match="In parameter set 1, cells has other cells"):
        tcnet.simulate(script, parameter_sets={"count": [2, 3]})
    options = {"parameter_sets": table, "set": rule, "trials": 1, "progress": False}
    study = tcnet.sweep(script, out=tmp_path / "map", record="cells.v", **options)
    assert times(study.spiketrains(parameter_set=1, cell=1)) == times(run.trains("cells[1]", 1))
    trace = study.signals("v", 1, population="trace")[0]
    np.testing.assert_array_equal(trace, run.signals("v")[0][:, 1])
