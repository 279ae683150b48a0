"""Network files: reading, extending, saving, their mistakes, and the commands that take them."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA
from elephant.statistics import time_histogram
from quantities import ms as neo_ms
from scipy import sparse

import tcnet
from tcnet.engine.simulation import Simulation
from tcnet.network import definition_of_network
from tcnet.network.elements import Population, Projection

RING = Path(__file__).parents[1] / "data" / "network_v1.toml"


def facts(network):
    """All that decides its spikes, with each array as a digest, and what it records."""
    probes = definition_of_network(network).circuit.probes
    described = Simulation.of(network, duration="1 s").describe()
    return described, [(each.owner, each.name, each.cells.tolist()) for each in probes]


def spikes(run):
    return [train.magnitude.tolist() for train in run.spiketrains]


def written(folder, text, name="net.toml"):
    (path := folder / name).write_text(text, encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def ring():
    return tcnet.simulate(RING, duration="500 ms", trials=2)


def test_a_file_of_format_1_is_the_network_that_python_builds(ring):
    start = definition_of_network(tcnet.load_network(RING)).of(Population)["cells"].per_cell["v"]
    assert 0.5e-3 < start.std() < 4e-3 and start.mean() == pytest.approx(-0.065, abs=0.002)
    network = tcnet.Network("network_v1", seed=3)
    cell = tcnet.load_model("lif", C="150 pF").with_noise(20 * pA)
    network.add("cells", cell, 8, I_app=np.linspace(100, 170, 8) * pA, v=start * 1e3 * mV)
    neighbours = [(i, j) for j in range(8) for i in sorted([(j - 1) % 8, (j + 1) % 8])]
    synapse = tcnet.load_synapse("exponential", g=2 * nS)
    network.connect("cells", "cells", synapse, pairs=neighbours, delay=1 * ms, name="ring")
    train = tcnet.FrozenPoisson(200 * Hz, synapse=synapse.replace(g=3 * nS))
    network.stimulate("cells", train, cells=range(4), name="drive")
    network.record("cells.v", cells=[0, 4])
    found = spikes(tcnet.simulate(network, duration="500 ms", trials=2))
    assert sum(map(len, found)) > 50
    assert all(a == pytest.approx(b, abs=1e-3) for a, b in zip(found, spikes(ring), strict=True))


def test_a_saved_network_reloads_to_the_same_spikes(ring, tmp_path):
    tcnet.load_network(RING).save(tmp_path / "saved.toml")
    assert spikes(tcnet.simulate(tmp_path / "saved.toml", duration="0.5 s", trials=2)) == spikes(
        ring
    )


def with_everything():
    generator = np.random.default_rng(0)
    network = tcnet.Network("all of it", seed=5, description='Says "this"\nand that')
    network.add("relay", "thalamocortical", 3, g_L=[f"{g} mS/cm2" for g in generator.random(3)])
    network.stimulate("relay", tcnet.FrozenPoisson([5, 7] * Hz, 2 * ms, seed=4), cells=[2, 0])
    network.add(
        "cells", tcnet.load_model("gif").with_noise(9 * pA), 60, v=generator.normal(-60, 3, 60) * mV
    )
    network.add("sources", tcnet.Poisson(tcnet.Ramp(0 * Hz, 9 * Hz) + tcnet.Step(3 * Hz)), 4)
    network.add("given", tcnet.SpikeTimes([generator.random(5) * 1e3 * ms, [] * ms]), 2)
    own = tcnet.Mechanism(
        "dx/dt = -x/tau : 1", {"tau": 3 * ms, "g": nS}, on_spike="x += weight", current="g*x*v"
    )
    network.connect("sources", "cells[10:]", own, probability=0.3, delay=2 * ms)
    network.connect(
        "cells",
        "cells",
        "ampa",
        weight=generator.random((60, 60)),
        delay=generator.random((60, 60)) * ms,
    )
    network.connect("cells", "relay", in_degree=np.int64(4), weight=generator.random(12))
    network.connect("given", "cells", "alpha", weight=sparse.random(2, 60, 0.1, random_state=1))
    network.connect(
        "relay", "cells", "gaba_b", width=3, ends="ring", normalise=True, target_cells=[9, 3, 5]
    )
    network.connect("cells[:3]", "relay", pairs="one_to_one", weight=0.3)
    network.stimulate(
        "cells",
        [
            tcnet.RecordedCurrent(generator.normal(size=5000) * pA, 0.1 * ms, 2, holds_last=True),
            tcnet.FilteredNoise(pA, 9 * pA, filter="alpha", frozen=False, shared=True),
            tcnet.Pulses(pA, ms, 5 * ms, count=3, onto="I_app"),
            tcnet.PoissonBackground(20, Hz, synapse="delta", weight=0.5),
            tcnet.PeriodicTrain(9 * Hz, synapse="exponential"),
            tcnet.SpikeTimes([1, 2] * ms, synapse="exponential"),
        ],
        name="extra",
    )
    network.record("relay.v")
    network.record("cells.v", cells=3)
    return network.replace({"input.delay": 1 * ms, "input.weight": 2, "extra5.g": 7 * nS})


def drop_what_a_stimulus_only_shows(described):
    """A train's weight and synapse act through its projection, and a unit is only shown."""
    for element in described["elements"]:
        if "kind" in element:
            for key in "weight", "synapse", "unit":
                element.pop(key, None)


@pytest.mark.filterwarnings("ignore::tcnet.TcnetWarning")
@pytest.mark.parametrize("name", [None, "coupled_pair", "spindle_circuit", "thalamocortical_loop"])
def test_nothing_is_lost_in_saving(name, tmp_path):
    network = tcnet.load_network(name) if name else with_everything()
    network.save(tmp_path / "saved.toml")
    again = tcnet.load_network(tmp_path / "saved.toml")
    found = [facts(network), facts(again)]
    if not name:
        for described, _ in found:
            drop_what_a_stimulus_only_shows(described)
    assert found[0] == found[1]
    assert (again.description, again.to_toml()) == (network.description, network.to_toml())


def test_extending_changes_single_values_and_drops_parts(tmp_path):
    (tmp_path / "cells").mkdir()
    written(tmp_path / "cells", 'extends = "lif"\nparameters.C = "70 pF"', "small.toml")
    base = written(tmp_path / "cells", RING.read_text().replace('"lif"', '"small.toml"'))
    text = 'extends = "cells/net.toml"\nexclude = ["drive"]\n'
    text += 'populations.cells.parameters.g_leak = "7 nS"\n'
    changed = written(tmp_path, text + "projections.ring.in_degree = 3")
    own = definition_of_network(tcnet.load_network(changed, {"ring.g": 5 * nS}))
    assert [name for name, _ in own.elements] == ["cells", "ring"]
    values = [
        str(own.parameters[key]) for key in ("cells.g_leak", "cells.C", "ring.g", "ring.delay")
    ]
    assert values == ["7 nS", "150 pF", "5 nS", "1 ms"] and base.exists()
    assert set(np.bincount(own.of(Projection)["ring"].post)) == {3}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "format 2. Upgrade"),
        ("seed = 3", "sed = 3", "Did you mean 'seed'"),
        ("[populations.cells]", "[population.cells]", "Did you mean 'populations'"),
        ('model = "lif"', 'model = "lyf"', "Did you mean 'lif'"),
        ("size = 8", 'size = "8"', "size must be a whole number"),
        ("size = 8", "size = -8", "1 or more"),
        ('C = "150 pF"', 'C = "150 mV"', "C needs a unit like pF"),
        ('C = "150 pF"', 'g_laek = "1 nS"', "Did you mean 'g_leak'"),
        ('C = "150 pF"', 'C = ["1 pF", "2 pF"]', "one finite value or 8"),
        ('C = "150 pF"', 'C = { mean = "1 pF", sd = "9 pF" }', "would be negative"),
        ('delay = "1 ms"', "delay = 1", "needs a unit"),
        ('sd = "2 mV"', 'sigma = "2 mV"', "Unknown key 'sigma'"),
        ('target = "cells"', 'target = "cels"', "Did you mean 'cells'"),
        ('g = "2 nS"', 'tao = "2 ms"', "Did you mean 'tau'"),
        ("radius = 1", "radious = 1", "Did you mean 'radius'"),
        ('ends = "ring"', 'ends = "rung"', "Did you mean 'ring'"),
        ('delay = "1 ms"', 'delay = "-1 ms"', "cannot be negative"),
        ('kind = "FrozenPoisson"', 'kind = "FrozenPoison"', "Did you mean 'FrozenPoisson'"),
        ('rate = "200 Hz"', 'rate = "200 mV"', "rate needs a unit like Hz"),
        ('g = "3 nS"', "g = 3 nS", "not valid TOML"),
        ('"cells.v"', '"cells.u"', "Unknown variable to record"),
    ],
)
def test_a_mistake_is_shown_with_its_line(tmp_path, cli, old, new, message):
    text = RING.read_text()
    outcome = cli("simulate", written(tmp_path, text.replace(old, new, 1)))
    line = text[: text.index(old)].count("\n") + 1
    assert outcome.code == 2 and message in outcome.err
    assert f"line {line}:" in outcome.err or f"at line {line}," in outcome.err


def test_names_of_the_wrong_kind_and_unknown_names(cli, tmp_path):
    assert "Did you mean 'thalamocortical_loop'" in cli("simulate", "thalamocortical_lop").err
    assert "Did you mean 'ring.g'" in cli("simulate", RING, "--set", "rimg.g=1").err
    assert (
        "--target one of PY, IN" in cli("simulate", "thalamocortical_loop", "--poisson", "5Hz").err
    )
    for name in "coupled_pair", RING:
        with pytest.raises(tcnet.TcnetError, match="load_network"):
            tcnet.load_model(name)
    with pytest.raises(tcnet.TcnetError, match=r"line 2: .*Did you mean 'back'"):
        tcnet.load_network(
            written(tmp_path, 'extends = "coupled_pair"\nprojections.bak.weight = 2')
        )
    with pytest.raises(tcnet.TcnetError, match="extends itself"):
        tcnet.load_network(written(tmp_path, 'extends = "net.toml"'))


def test_models_shows_populations_and_projections(cli):
    assert "thalamocortical_loop" in cli("models", "--json").json["networks"]
    shown = cli("models", "thalamocortical_loop", "--json").json
    assert {name: each["cells"] for name, each in shown["populations"].items()} == dict.fromkeys(
        ("PY", "IN", "TC", "RE"), 100
    )
    assert shown["projections"]["IN_PY_gaba_a"]["connections"] == 1100
    assert "drive" in cli("models", RING).out


def test_plain_arrays_and_the_population_rate(ring):
    cells, times = ring.spike_arrays(trial=1)
    trains = ring.population("cells", 1)
    assert (np.diff(times) >= 0).all()
    assert [times[cells == k].tolist() for k in range(8)] == [t.magnitude.tolist() for t in trains]
    rate, expected = (
        ring.population_rate("cells", 1, bin=20 * ms),
        time_histogram(trains, 20 * neo_ms, output="rate"),
    )
    assert rate.magnitude == pytest.approx(expected.rescale("Hz").magnitude)
    assert (rate.sampling_period, rate.t_start) == (20 * neo_ms, 0 * neo_ms)
    mean = float(ring.population_rate(trial=None).mean())
    assert mean == pytest.approx(ring.annotations["populations"]["cells"]["rate_hz"])
    labels = [ax.get_ylabel() for ax in tcnet.plots.plot_run(ring).axes]
    assert labels == ["v (mV)", "Input", "Cell of cells", "Rate (Hz)"]


def test_a_sweep_keeps_the_network_and_repeats_a_point_from_it(cli, tmp_path):
    path, out = written(tmp_path, RING.read_text()), tmp_path / "out"
    options = shlex.split(
        "--set cells.g_leak=9 --set schreiber.sigma=2ms --measure schreiber_driven "
        "--trials 3 --duration 300ms --cell 2"
    )
    assert cli("sweep", path, "--vary", "ring.g=1,2", *options, "--out", out).code == 0
    path.unlink()
    sweep = tcnet.open_sweep(out)
    again = cli(*shlex.split(sweep.command(1))[1:], "--json").json
    assert again["populations"]["cells"]["cells"] == 8
    assert again["spike_times_ms"] == [train.magnitude.tolist() for train in sweep.spiketrains(1)]


@pytest.mark.slow
def test_explain_takes_a_network(cli):
    options = "--repeats", 4, "--trials", 6, "--duration", "1s", "--cell", 0, "--cell", 1, "--json"
    found = cli("explain", RING, "--vary", "cells.sigma_intrinsic=10,60", *options).json
    assert found["effects"]["cells.sigma_intrinsic"]["ci"][1] < 0
    # Each cell has its own I_app, which must stay.
    assert found["current"] == "cells.E_leak"


@pytest.mark.slow
def test_analyze_takes_a_network_and_inputs_go_to_their_target(cli):
    found = cli("analyze", "spindle_circuit", "--json")
    assert set(found.json["populations"]) == {"relay", "reticular"} and "mean is taken" in found.err
    options = "--frozen-noise", "20uA/cm2", "--target", "second", "--noise", "0.1uA/cm2", "--json"
    found = cli("simulate", "coupled_pair", *options, "--set", "input.mean=30", "--set", "back.g=0")
    first, second = (each["rate_hz"] for each in found.json["populations"].values())
    assert first == pytest.approx(68, abs=2) and second > 80
