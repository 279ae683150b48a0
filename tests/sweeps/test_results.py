"""What a sweep gives, against closed forms, `simulate` and `reliability`."""

import importlib
import re
import shlex
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray
from sweeps.studies import CELL, LONG, cell, chunk_files, rows, run, times, train

import tcnet
from tcnet import Range, TcnetWarning


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    vary = {
        "I_app": Range("100 pA", "0.3 nA", 3),
        "input.g": Range("1 nS", "9 nS", 3, log=True),
        "sigma_intrinsic": ["0.05 nA", "0.1 nA"],
        "input.rate": ["80 Hz"],
    }
    folder = tmp_path_factory.mktemp("grid")
    return run(folder, vary, repeats=2, seed=3, input_seed=7, trials=20, measures=None)


def test_the_dataset_has_a_dimension_with_units_for_each_parameter(grid, tmp_path):
    data = tcnet.open_sweep(grid.folder).dataset
    assert data.rate_hz.dims == ("I_app", "input.g", "sigma_intrinsic", "input.rate", "input_seed")
    assert data.I_app.values.tolist() == [0.1, 0.2, 0.3]
    assert data["input.g"].values.tolist() == [1, 3, 9]
    assert data.input_seed.values.tolist() == [7, 8]
    assert (data.I_app.units, data["input.g"].units, data.rate_hz.units) == ("nA", "nS", "Hz")
    assert {name for name in data if not re.search("_driven|_control", name)} == {
        "mainen",
        "isi_correlation",
        "isi_reliability",
        "rate_hz",
        "status",
    }
    data.to_netcdf(tmp_path / "map.nc")
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "map.nc"), grid.dataset)


def test_a_point_is_exactly_the_simulation_of_its_values(grid):
    synapse = tcnet.load_synapse("exponential", g="3 nS")
    direct = tcnet.simulate(
        cell().replace(I_app="0.3 nA", sigma_intrinsic="0.05 nA"),
        tcnet.FrozenPoisson("80 Hz", synapse=synapse),
        trials=20,
        duration="0.5 s",
        seed=3,
        input_seed=8,
    ).spiketrains
    stored = grid.spiketrains(
        {"input.g": "3 nS"}, I_app="290 pA", sigma_intrinsic="50 pA", input_seed=8
    )
    assert times(stored) == times(direct)
    assert stored[0].annotations["parameters"]["I_app"] == "0.3 nA"
    at = grid.dataset.sel({"I_app": 0.3, "input.g": 3, "sigma_intrinsic": 0.05, "input_seed": 8})
    assert times(grid.spiketrains(at.point)) == times(direct)
    assert at.rate_hz.item() == pytest.approx(sum(map(len, direct)) / 20 / 0.5)
    for name in "mainen", "isi_correlation", "isi_reliability":
        assert at[name].item() == pytest.approx(getattr(tcnet.measures, name)(direct))
    assert times(grid.spiketrains(at.point.item() - 1)) != times(direct)


def test_the_table_has_a_row_for_each_point(grid):
    table = rows(grid.folder)
    assert len(table) == 36
    for row in table:
        at = grid.dataset.sel({name: float(row[name]) for name in grid.dataset.dims})
        assert int(row["point"]) == at.point
        assert float(row["isi_reliability"] or "nan") == pytest.approx(
            at.isi_reliability.item(), nan_ok=True
        )
    assert "I_app in nA" in table[0]["units"]


def test_rates_follow_the_closed_form(tmp_path):
    quiet = cell().replace(sigma_intrinsic="1e-9 nA")
    vary = {"I_app": Range("0.25 nA", "1 nA", 4), "input.weight": [1e-9]}
    data = run(tmp_path, vary, quiet, trials=1, duration="10 s", measures=None).dataset
    drive = data.I_app.values * 100  # mV above rest; the threshold is 20 mV above it
    assert data.rate_hz.values.ravel() == pytest.approx(50 / np.log(drive / (drive - 20)), rel=0.01)
    assert set(data) == {"rate_hz", "status"}


def test_the_command_of_a_point_repeats_it(cli, tmp_path):
    done = cli(
        "sweep",
        *CELL,
        "--set",
        "g_leak=9",
        "--vary",
        "I_app=-0.1:0.3:7",
        "--vary",
        "input.rate=50Hz,0.2kHz",
        "--trials",
        3,
        "--repeats",
        2,
        "--seed",
        5,
        "--out",
        tmp_path,
        "--json",
    ).json
    assert (done["points"], done["simulated"], done["diverged"]) == (28, 28, [])
    stored = tcnet.open_sweep(tmp_path)
    again = cli(*shlex.split(stored.command(23))[1:], "--json").json["spike_times_ms"]
    assert again == times(stored.spiketrains(23)) != [[], [], []]


@pytest.mark.slow
def test_the_command_of_a_point_outlives_an_edit_of_the_model_file(cli, tmp_path):
    file = tmp_path / "mine.toml"
    tcnet.load_model("lif").save(file)
    options = "--set", "g_leak=9", "--set", "input.g=2nS", "--vary", "I_app=0.2,0.3", "--trials", 3
    assert cli("sweep", file, *CELL[1:], *options, "--out", tmp_path / "map").code == 0
    file.write_text(file.read_text().replace("200 pF", "100 pF"))
    stored = tcnet.open_sweep(tmp_path / "map")
    again = cli(*shlex.split(stored.command(1))[1:], "--json").json["spike_times_ms"]
    assert again == times(stored.spiketrains(1)) != [[], [], []]


def test_the_python_of_a_point_repeats_it(grid):
    names = {"tcnet": tcnet, "inputs": train()}
    exec(grid.command(29), names)
    assert times(names["run"].spiketrains) == times(grid.spiketrains(29))


def test_a_sobol_sample_is_stratified_and_crossed_with_the_grid(tmp_path):
    vary = {
        "I_app": Range("0.1 nA", "0.3 nA"),
        "g_leak": ["8 nS", "12 nS"],
        "C": Range("50 pF", "800 pF", log=True),
    }
    result = run(tmp_path, vary, sobol=16)
    data = result.dataset
    assert dict(data.rate_hz.sizes) == {"sample": 16, "g_leak": 2}
    shares = (data.I_app - 0.1) / 0.2, np.log2(data.C / 50) / 4
    assert (np.histogram2d(*shares, bins=4, range=[(0, 1)] * 2)[0] == 1).all()
    values = {"I_app": f"{data.I_app[9].item()} nA", "C": f"{data.C[9].item()} pF"}
    direct = tcnet.simulate(
        cell().replace(**values, g_leak="8 nS"), train(), trials=5, duration="0.5 s"
    )
    assert times(result.spiketrains(sample=9, g_leak="8 nS")) == times(direct.spiketrains)


def test_new_measures_and_windows_need_no_simulation(grid, tmp_path, cli, no_simulation):
    folder = shutil.copytree(grid.folder, tmp_path / "moved")
    no_simulation()
    added = (
        "--measure",
        "schreiber",
        "--measure",
        "goard_corrected",
        "--measure",
        "firing_pattern",
    )
    assert cli("rescore", folder, *added, "--window", "0.1s:0.4s").code == 0
    result = tcnet.open_sweep(folder)
    trains, row = result.spiketrains(35), rows(folder)[35]
    for name in "schreiber", "mainen":
        expected = getattr(tcnet.measures, name)(trains, window="0.1s:0.4s")
        assert float(row[name]) == pytest.approx(expected)
    inside = sum(((t.magnitude >= 100) & (t.magnitude < 400)).sum() for t in trains)
    assert float(row["rate_hz"]) == pytest.approx(inside / 20 / 0.3)
    assert row["firing_pattern"] in result.dataset.firing_pattern.categories


def test_a_model_is_analysed_at_each_point(tmp_path):
    vary = {"E_leak": ["-70 mV", "-65 mV"], "I_app": ["0.05 nA"], "input.rate": ["5 Hz", "9 Hz"]}
    data = run(tmp_path, vary, measures="resting_potential").dataset
    assert data.resting_potential.values.ravel() == pytest.approx([-65, -65, -60, -60])


def test_diverged_and_silent_points_are_marked_and_the_rest_go_on(cli, tmp_path):
    vary = ("--vary", "g_leak=-2000,10", "--vary", "I_app=-1,0.3")
    done = cli("sweep", *CELL, *vary, "--set", "v_reset=-80", "--out", tmp_path, "--json")
    assert [each["point"] for each in done.json["diverged"]] == [0, 1]
    assert "2 of 4 points diverged" in done.err
    assert "g_leak = -2000 nS, I_app = -1 nA: trial 0 diverged" in done.err
    found = [(r["status"], r["rate_hz"][:1], bool(r["isi_reliability"])) for r in rows(tmp_path)]
    assert found[:3] == [("diverged", "", False), ("diverged", "", False), ("ok", "0", False)]
    assert found[3][::2] == ("ok", True)
    with pytest.warns(TcnetWarning, match="diverged"):
        result = tcnet.open_sweep(tmp_path)
    with pytest.raises(tcnet.DivergenceError, match="shorter step"):
        result.spiketrains(0)
    figure = result.plot("mainen")
    assert [text.get_text() for text in figure.legends[0].texts] == ["undefined", "diverged"]
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[-2000, -1], [-2000, 0.3]]


@pytest.mark.slow
def test_a_parameter_keeps_a_name_that_a_column_has_too(tmp_path):
    model = tcnet.Model.from_toml(cell().to_toml().replace("v_reset", "status"))
    data = run(tmp_path, {"status": ["-70 mV", "-60 mV"]}, model).dataset
    assert [(row["status"], row["status_"]) for row in rows(tmp_path)] == [
        ("-70", "ok"),
        ("-60", "ok"),
    ]
    assert data.status_.dims == ("status",)


@pytest.mark.slow
def test_a_network_is_swept_and_any_of_its_cells_scored(tmp_path, no_simulation):
    network = tcnet.Network("pair", seed=1)
    network.add("first", cell(), 4, I_app="0.25 nA")
    network.add("second", cell(), 3)
    network.connect("first", "second", "exponential", probability=0.7, name="link")
    vary = {"link.g": Range("1 nS", "9 nS", 3), "first.g_leak": ["8 nS", "10 nS"]}
    with pytest.raises(tcnet.TcnetError, match="which population"):
        tcnet.sweep(network, vary=vary, out=tmp_path)
    result = tcnet.sweep(network, vary=vary, out=tmp_path, trials=4, population="second")
    names = {"tcnet": tcnet}
    exec(result.command(4), names)
    direct = tcnet.simulate(network.replace({"link.g": "9 nS", "first.g_leak": "8 nS"}), trials=4)
    assert times(names["run"].spiketrains) == times(direct.spiketrains)
    assert times(result.spiketrains(4, population="first", cell=2)) == times(
        direct.trains("first", 2)
    )
    each = [tcnet.measures.isi_reliability(direct.trains("second", k)) for k in range(3)]
    assert result.dataset.isi_reliability[2, 0] == pytest.approx(np.mean(each))
    no_simulation()
    rate = result.rescore(population="first", cells=[1]).dataset.rate_hz[2, 0]
    assert rate == pytest.approx(sum(map(len, direct.trains("first", 1))) / 4)


def test_a_store_of_version_1_opens_and_is_rescored(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "data" / "sweep_version_1", tmp_path / "s")
    result = tcnet.open_sweep(folder)
    assert result.dataset.I_app.values.tolist() == [0.2, 0.3]
    counts = [sum(map(len, result.spiketrains(point))) for point in (0, 1)]
    assert result.dataset.rate_hz.values == pytest.approx(np.divide(counts, 3 * 0.2))
    assert 0 < counts[0] < counts[1]
    expected = tcnet.measures.schreiber(result.spiketrains(1))
    assert result.rescore("schreiber").dataset.schreiber[1] == pytest.approx(expected)


@pytest.mark.slow
def test_one_worker_simulates_and_scores_in_turn(cli, tmp_path, monkeypatch):
    execution, calls = importlib.import_module("tcnet.sweeps.study"), []

    def noting(function):
        def noted(*arguments, **keywords):
            calls.append((function.__name__, threading.get_ident()))
            return function(*arguments, **keywords)

        return noted

    for function in (execution.run_points, execution.score_chunk):
        monkeypatch.setattr(execution, function.__name__, noting(function))
    assert cli(*LONG, "--out", tmp_path, "--workers", 1).code == 0
    names, threads = zip(*calls, strict=True)
    assert names == ("run_points", "score_chunk") * len(chunk_files(tmp_path))
    assert len(set(threads)) == 1
