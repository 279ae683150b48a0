import shlex
import subprocess
import sys

import numpy as np
import pytest

import tcnet


def test_models_lists_the_catalogue_and_shows_one(cli):
    assert {"thalamocortical", "lif"} <= cli("models", "--json").json["models"].keys()
    shown = cli("models", "thalamocortical").out
    assert "g_L = 0.6 mS/cm2" in shown and "dm/dt = " in shown
    assert cli("models", "delta", "--json").json["parameters"] == {"efficacy": "0.5 mV"}


def test_simulate_gives_the_reference_spikes_from_a_file_of_input(cli, reference, tmp_path):
    data = reference("thalamocortical")
    np.savetxt(tmp_path / "input.txt", data["input_spikes_ms"])
    given = "--input-spikes", tmp_path / "input.txt", "--unit", "ms"
    options = shlex.split(
        "--set g_L=0.2 --set g_syn=2mS/cm^2 --set 'I_app=-1 µA/cm²' --set noise=0 "
        "--duration 3s --trials 2 --json"
    )
    outcome = cli("simulate", "thalamocortical", *given, *options)
    assert "tuned path" in outcome.err
    expected = data["cases"][1]["spike_times_ms"]
    np.testing.assert_allclose(outcome.json["spike_times_ms"], [expected, expected], atol=0.3)


def test_simulate_saves_and_draws_what_python_gives(cli, tmp_path):
    command = "simulate thalamocortical --poisson 70Hz --dead-time 5ms --trials 3 --seed 2"
    outcome = cli(*command.split(), "--out", tmp_path / "run.npz", "--plot", tmp_path / "run.png")
    assert outcome.code == 0
    run = tcnet.simulate("thalamocortical", tcnet.FrozenPoisson("70 Hz", "5 ms"), trials=3, seed=2)
    saved = tcnet.load_run(tmp_path / "run.npz")
    np.testing.assert_array_equal(saved.spiketrains[2], run.spiketrains[2])
    np.testing.assert_array_equal(saved.segments[0].events[0], run.segments[0].events[0])
    assert saved.annotations["model_text"] == run.annotations["model_text"]
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")


def test_any_cell_takes_input_through_a_named_synapse(cli):
    options = "--poisson 20Hz --dead-time 1ms --synapse delta --set input.efficacy=30 --json"
    outcome = cli("simulate", "lif", *options.split())
    run = tcnet.simulate("lif", tcnet.FrozenPoisson("20 Hz", "1 ms", synapse="delta"))
    arrivals = run.segments[0].events[0].magnitude
    assert len(arrivals) > 5
    np.testing.assert_allclose(outcome.json["spike_times_ms"][0], arrivals, atol=0.0126)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("simulate thalamo", "Did you mean 'thalamocortical'"),
        ("simulate lif --set gleak=1", "Did you mean 'g_leak'"),
        ("simulate lif --set g_leak", "NAME=VALUE"),
        ("simulate lif --set g_leak=1mV", "needs a unit like nS"),
        ("simulate lif --duration 5", "needs a unit"),
        ("simulate lif --duration 0s", "above zero"),
        ("simulate lif --dt -1ms", "above zero"),
        ("simulate lif --trials 0", "1 or more"),
        ("simulate lif --set I_app=-1e9", "Trial 0 of lif diverged"),
        ("simulate lif --dead-time 5ms", "Add --poisson"),
        ("simulate lif --poisson 5Hz", "--synapse"),
        ("simulate lif --out run.xyz", ".npz"),
        ("simulate lif --plot run.xyz", "figure format"),
        ("simulate thalamocortical --poisson 70", "needs a unit, such as Hz"),
        ("simulate thalamocortical --input-spikes missing.txt", "missing.txt"),
        ("models nothing", "Unknown model"),
    ],
)
def test_a_mistake_exits_2_with_one_message(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    outcome = cli(*arguments.split())
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err and len(outcome.err.splitlines()) == 1


@pytest.mark.parametrize(
    ("arguments", "unneeded"),
    [(["--help"], {"numpy", "sympy"}), (["simulate", "lif"], {"brian2", "scipy", "numba"})],
)
def test_commands_leave_slow_imports_alone(arguments, unneeded):
    command = [sys.executable, "-X", "importtime", "-m", "tcnet", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in imported and not imported & unneeded


def test_frozen_noise_is_a_filtered_noise(cli):
    options = "--frozen-noise 200pA --set input.tau=5ms --set I_app=0.15 --trials 2 --json"
    first, second = cli("simulate", "lif", *options.split()).json["spike_times_ms"]
    current = tcnet.FilteredNoise("0 pA", "200 pA", "5 ms")
    run = tcnet.simulate(tcnet.load_model("lif", I_app="0.15 nA"), current)
    assert first == second == pytest.approx(run.spiketrains[0].magnitude)
    assert repr(run) == f"<Run of lif: 1 trial, {len(first)} spikes>" and first


@pytest.mark.slow
def test_a_synapse_on_a_cell_in_densities_can_be_swept(cli, tmp_path):
    cell = ["hodgkin_huxley", "--poisson", "100Hz", "--synapse", "exponential", "--trials", "2"]
    assert "--set input.g=0.05mS/cm2" in cli("simulate", *cell).err
    swept = cli("sweep", *cell, "--vary", "input.g=0.001mS/cm2,0.3mS/cm2", "--out", tmp_path)
    assert "All trials of each point are identical" in swept.err
    weak, strong = tcnet.open_sweep(tmp_path).dataset.rate_hz.values
    assert weak == 0 < strong


@pytest.mark.slow
def test_a_potential_under_another_name_is_not_quietly_silent(cli, tmp_path):
    (tmp_path / "cell.toml").write_text('equations = "dV/dt = -V/(10*ms) : volt"')
    assert "name it v" in cli("simulate", tmp_path / "cell.toml").err
