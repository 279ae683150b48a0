"""Sweeps over parameter sets and doses: stored, resumed and repeated. And points in memory."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from sweeps.studies import CELL, cell, chunk_files, rows, stamps, times, train

import tcnet
from tcnet.engine.options import SimulationOptions, simulation_of
from tcnet.sweeps.parameter_space import Space, make_axes
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.running import Machines, run_study
from tcnet.sweeps.scoring import Scoring
from tcnet.sweeps.study import Study

pytestmark = pytest.mark.filterwarnings("ignore:Simulated trials share")
SETS = {"name": ["a", "=b", "c"], "g_leak (nS)": [8, 10, 12], "C (pF)": [150, 200, 180]}
RULES = {"g_leak": "g_leak*(1 - dose/2)", "I_app": "0.1nA + 0.1nA*dose"}
TRIALS = {"trials": 4, "duration": "0.3 s"}


def dosed(out, **options):
    usual = {"parameter_sets": SETS, "set": RULES, "vary": {"dose": tcnet.Range(0, 1, 3)}}
    usual |= {"measures": "schreiber", "record": "v", "record_dt": "1 ms", "progress": False}
    return tcnet.sweep(cell(), train(), out=out, **usual | TRIALS | options)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return dosed(tmp_path_factory.mktemp("dosed")).folder


def test_a_point_is_the_simulation_of_its_row_at_its_dose(stored):
    result, point = tcnet.open_sweep(stored), {"parameter_set": 2, "dose": 0.5}
    values = {"g_leak": "9 nS", "C": "180 pF", "I_app": "0.15 nA"}
    alone = tcnet.simulate(cell(), train(), set=values, record="v", record_dt="1 ms", **TRIALS)
    assert times(result.spiketrains(point)) == times(alone.spiketrains) != [[]] * 4
    for kept, signal in zip(result.signals("v", point), alone.signals("v"), strict=True):
        np.testing.assert_array_equal(kept, signal)
        assert (kept.units, kept.sampling_period) == (signal.units, signal.sampling_period)
    assert result.spiketrains(point)[0].annotations["parameters"].items() >= values.items()


def test_the_table_and_the_dataset_name_the_rows_and_hold_what_follows(stored):
    row, data = rows(stored)[5], tcnet.open_sweep(stored).dataset
    assert list(row.items())[:7] == [
        ("parameter_set", "1"),
        ("name", "'=b"),
        ("g_leak", "10"),
        ("C", "200"),
        ("dose", "1"),
        ("g_leak_used", "5"),
        ("I_app", "0.2"),
    ]
    assert data.rate_hz.dims == ("parameter_set", "dose")
    assert data.g_leak_used.values.tolist() == [[8, 6, 4], [10, 7.5, 5], [12, 9, 6]]
    assert (data["name"].values.tolist(), data.I_app.units) == (SETS["name"], "nA")
    assert float(row["rate_hz"]) == pytest.approx(float(data.rate_hz[1, 2]))


def test_it_resumes_with_its_traces(tmp_path, monkeypatch):
    monkeypatch.setattr("tcnet.sweeps.plan._SAMPLES_PER_CHUNK", 4000)
    first = dosed(tmp_path)
    table, trace = rows(tmp_path), first.signals("v", 8)[3]
    *kept, lost = chunk_files(tmp_path)
    lost.unlink()
    before = stamps(kept)
    again = dosed(tmp_path)
    assert (again.simulated, stamps(kept), rows(tmp_path)) == (3, before, table)
    np.testing.assert_array_equal(again.signals("v", 8)[3], trace)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameter_sets": SETS | {"C (pF)": [150, 200, 181]}}, "parameter C is 3 parameter sets"),
        ({"parameter_sets": SETS | {"name": ["a", "b", "c"]}}, "the column name"),
        ({"set": RULES | {"g_leak": "g_leak*(1 - dose/4)"}}, "the rule of g_leak"),
        ({"record": ()}, "what is recorded is v there"),
        ({"vary": {"dose": [0, 1], "I_app": ["1 nA"]}}, "I_app follows"),
        ({"vary": {"dose": [0, 1], "C": ["1 nF"]}}, "C is varied, and has a column"),
        ({"set": {"I_app": "1nA/(1 - dose)"}}, "dose = 1: .*divides by zero"),
        ({"set": None}, "Unknown parameter 'dose'"),
    ],
)
def test_another_table_or_rule_is_refused(stored, change, message, no_simulation):
    no_simulation()
    with pytest.raises(tcnet.TcnetError, match=message):
        dosed(stored, **change)


def test_the_command_of_a_point_repeats_it(cli, tmp_path):
    (tmp_path / "cells.csv").write_text("C (nF)\n0.15\n0.2\n")
    asked = "--parameter-sets", tmp_path / "cells.csv", "--vary", "dose=0:1:4", "--trials", 3
    rules = "--set", "g_leak=9", "--set", "g_leak=g_leak*(1 - dose/2)", "--set", "I_app=0.2nA*dose"
    done = cli("sweep", *CELL, *asked, *rules, "--measure", "mainen", "--out", tmp_path, "--json")
    assert done.json["points"] == 8
    result = tcnet.open_sweep(tmp_path)
    repeated = cli(*shlex.split(result.command(6))[1:], "--json").json
    assert repeated["spike_times_ms"] == times(result.spiketrains(6)) != [[]] * 3
    assert [repeated["parameters"][name] for name in ("C", "g_leak")] == ["200 pF", "6 nS"]


def test_a_model_is_analysed_with_its_followers(tmp_path):
    options = {"measures": "resting_potential", "parameter_sets": None, "record": ()}
    result = dosed(tmp_path, **options, set={"I_app": "0.1nA*dose", "g_leak": "10nS*(1 + dose)"})
    dose = np.array([0, 0.5, 1])
    np.testing.assert_allclose(result.dataset.resting_potential, -70 + 10 * dose / (1 + dose))


def test_sets_and_a_sobol_sample_are_drawn_apart(tmp_path):
    options = {"parameter_sets": {"C (pF)": [150, 200, 180]}, "set": {"I_app": "0.2nA*dose"}}
    result = dosed(tmp_path, **options, vary={"dose": tcnet.Range(0, 1)}, sobol=4, record=())
    assert [ax.get_xlabel() for ax in result.plot(["schreiber"]).axes] == ["C (pF)", "dose"]


def test_a_sweep_in_format_4_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "sweep_version_4", tmp_path / "s")
    result = tcnet.open_sweep(folder)
    assert result.dataset["name"].values.tolist() == ["small", "large"]
    assert result.dataset.I_app.values.tolist() == [[0.1, 0.3]] * 2
    # Under 0.3 nA, the cell of 200 pF and 10 nS heads for 30 mV above rest, and fires at 20.
    (spikes,) = result.spiketrains(parameter_set=1, dose=1)
    (voltage,) = result.signals("v", parameter_set=1, dose=1)
    assert float(spikes[0]) == pytest.approx(20 * np.log(3), abs=0.01)
    assert float(voltage[2, 0]) == pytest.approx(-70 + 30 * (1 - np.exp(-0.5)), abs=0.01)
    assert "'cell.I_app': '0.3 nA'" in result.command(3)


def test_points_run_in_memory_and_say_nothing(tmp_path, monkeypatch, capsys):
    vary = {"g_leak": tcnet.Range("8 nS", "12 nS", 5)}
    options = {"trials": 200, "duration": "0.1 s", "measures": "schreiber"}
    seen = []
    on_disk = tcnet.sweep(
        cell(), train(), vary=vary, out=tmp_path, progress=lambda *n: seen.append(n), **options
    )
    assert (len(seen), seen[-1]) == (3, (5, 5))
    monkeypatch.setattr("tcnet.sweeps.storage.Store.of", lambda *_: pytest.fail("it was stored"))
    simulation, _ = simulation_of(cell(), train(), SimulationOptions(duration="0.1 s"))
    space = Space(make_axes(vary, None, simulation.parameters), 0, 1)
    plan = SweepPlan.of(simulation, space, 200, 0)
    scoring, counts = Scoring.of(plan, None, None, None).with_measures("schreiber", plan), []
    scores = run_study(Study(simulation, plan, scoring), Machines(), counts.append)
    assert sorted(counts) == [1, 2, 2]
    assert [x for each in scores for x in each["schreiber"]] == list(on_disk.dataset.schreiber)
    assert capsys.readouterr() == ("", "")
