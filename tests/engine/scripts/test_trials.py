"""What trials share, what they do not, and sweeps of a script's constants."""

import csv
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import tcnet
from tcnet.engine.build import cache
from tcnet.engine.scripts.simulation import ScriptSimulation

DATA = Path(__file__).parents[2] / "data"
pytestmark = pytest.mark.filterwarnings("ignore:Simulated trials share")


def spikes(run, *cell):
    return [train.magnitude.tolist() for train in run.trains(*cell)]


@pytest.fixture(scope="module")
def frozen(examples):
    settings = {"set": {"tau": "10 ms"}, "freeze": "stimulus", "control": True}
    return tcnet.simulate(
        examples / "noisy.py", trials=12, record=["links.i", "neurons.level"], **settings
    )


def test_trials_share_their_network_and_not_their_noise(frozen):
    for name in "i", "level":
        first, *others = (
            s.magnitude for run in (frozen, frozen.control) for s in run.signals(name)
        )
        assert np.ptp(first) > 0 and all(np.array_equal(first, other) for other in others)
    assert len({tuple(train) for train in spikes(frozen, "neurons", 0)}) == 12


def test_a_frozen_input_repeats_and_the_control_draws_its_own(frozen):
    assert len({tuple(train) for train in spikes(frozen, "stimulus", 3)}) == 1
    assert len({tuple(train) for train in spikes(frozen.control, "stimulus", 3)}) == 12
    assert spikes(frozen, "stimulus", 3)[0] not in spikes(frozen.control, "stimulus", 3)
    assert frozen.control.annotations["populations"]["stimulus"]["rate_hz"] == pytest.approx(
        40, 0.06
    )
    score = tcnet.reliability(frozen.trains("neurons", 0), ["schreiber"])["schreiber"]
    assert score.driven > 0.5 and score.driven_p < 0.05


def test_a_sweep_builds_once_and_has_the_spikes_of_simulate(frozen, examples, tmp_path, cli):
    path, out = shutil.copy(examples / "noisy.py", tmp_path), tmp_path / "out"
    before = {entry.folder for entry in cache.entries() if entry.label == "noisy, script"}
    command = "sweep", path, "--vary", "tau=7,10", "--freeze", "stimulus", "--trials", 12
    command += "--measure", "schreiber_driven", "--out", out, "--json"
    assert cli(*command, "--workers", 1).json["simulated"] == 2
    assert {entry.folder for entry in cache.entries() if entry.label == "noisy, script"} == before
    Path(path).write_text("raise SystemExit('This must not run.')")
    sweep = tcnet.open_sweep(out)
    for run, control in (frozen, False), (frozen.control, True):
        stored = sweep.spiketrains(tau="10 ms", cell=2, control=control)
        assert [train.magnitude.tolist() for train in stored] == spikes(run, "neurons", 2)
    assert sweep.dataset["rate_hz"][0] < sweep.dataset["rate_hz"][1]
    assert (out / "swept_script.py").read_text() == (examples / "noisy.py").read_text()
    again = cli(*shlex.split(sweep.command(tau="10 ms"))[1:], "--json").json
    assert again["spike_times_ms"] == spikes(frozen, "neurons", 0)
    assert again["populations"].keys() == {"stimulus", "neurons"}
    assert again["measures"]["schreiber"]["driven"] > 0.5


def test_a_sweep_in_format_3_opens():
    sweep = tcnet.open_sweep(DATA / "sweep_version_3")
    trains = [sweep.spiketrains(length=length) for length in ("100 ms", "200 ms")]
    assert [float(each[0].t_stop) for each in trains] == [100, 200]
    rates = [np.mean([len(train) for train in each]) / float(each[0].t_stop) for each in trains]
    np.testing.assert_allclose(sweep.dataset["rate_hz"], np.array(rates) * 1e3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("frozen", "is_driven"), [(["background"], False), (["stimulus", "neurons"], True)]
)
def test_the_driven_score_is_that_of_what_is_frozen(examples, frozen, is_driven):
    run = tcnet.simulate(examples / "noisy.py", trials=20, freeze=frozen, control=True)
    score = tcnet.reliability(run.trains("neurons", 1), ["schreiber"])["schreiber"]
    assert score.driven > 0.7 if is_driven else abs(score.driven) < 0.05


@pytest.mark.slow
def test_with_all_frozen_the_trials_are_equal_and_a_seed_changes_the_network(examples):
    everything = {"freeze": ["stimulus", "neurons", "background"], "record": "neurons.level"}
    with pytest.warns(tcnet.TcnetWarning, match="all trials are the same"):
        run = tcnet.simulate(examples / "noisy.py", trials=2, **everything)
    first, second = spikes(run, "neurons", 0)
    assert first == second != []
    redrawn = tcnet.simulate(examples / "noisy.py", input_seed=1, **everything)
    other = tcnet.simulate(examples / "noisy.py", seed=1, input_seed=0, **everything)
    assert spikes(redrawn, "stimulus") != spikes(other, "stimulus") == spikes(run, "stimulus")[:1]
    levels = [each.signals("level")[0].magnitude.tolist() for each in (run, redrawn, other)]
    assert levels[0] == levels[1] != levels[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*runs on Brian2's runtime")
@pytest.mark.parametrize("extra", ["", "idle = NetworkOperation(lambda: None)"])
def test_what_is_drawn_between_runs_is_the_same_on_each_trial(script, extra):
    path = script(f"""
        {extra}
        prefs.devices.cpp_standalone.openmp_threads = 4
        cells = NeuronGroup(5, 'dv/dt = xi/ms**0.5 : 1\\nlevel : 1')
        run(1*ms)
        cells.level = 'randn()'
        run(1*ms)
    """)
    run = tcnet.simulate(path, trials=3, record=["cells.v", "cells.level"])
    kinds = [len({tuple(s.magnitude[0]) for s in run.signals(name)}) for name in ("v", "level")]
    assert kinds == [3, 1]


@pytest.mark.slow
def test_only_a_change_of_code_needs_a_build(script, tmp_path, monkeypatch):
    monkeypatch.setenv("TCNET_CACHE", str(tmp_path / "cache"))
    path = script("""
        drive, rest, start, count, rate, step = 2, 1*ms, 0.0, 5, 10*Hz, 0.1*ms
        defaultclock.dt = step
        tau = 10*ms
        slower = 2*tau
        cell = NeuronGroup(1, 'dv/dt = (drive - v)/slower : 1 (unless refractory)\\nx : 1',
                           threshold='v > 1', reset='v = 0', refractory=rest, method='exact')
        cell.v = start
        extra = PoissonInput(cell, 'x', 10, rate, 1)
        ticks = SpikeGeneratorGroup(1, zeros(count, int), arange(count)*ms)
        run(10*tau)
    """)
    varied = {"drive": [1.5, 3], "rest": ["2 ms", "5 ms"], "start": [-0.5, 0.5], "count": [3, 8]}
    varied |= {"rate": ["5 Hz", "20 Hz"], "step": ["0.01 ms", "0.02 ms"], "tau": ["5 ms", "8 ms"]}
    base = ScriptSimulation.of(path, 0, None, ()).ready_for([], real=["drive"])
    for end in 0, 1:
        values = {name: each[end] for name, each in varied.items()}
        run = tcnet.simulate(base.replace(values))
        drive, start = values["drive"], values["start"]
        slower, rest = (10, 16)[end], (2, 5)[end]
        first, second, *_ = run.trains("cell")[0].magnitude
        assert first == pytest.approx(slower * np.log((drive - start) / (drive - 1)), abs=0.021)
        assert second - first == pytest.approx(
            rest + slower * np.log(drive / (drive - 1)), abs=0.041
        )
        assert len(run.trains("ticks")[0]) == values["count"]
    assert len(cache.entries()) == 1


@pytest.mark.slow
def test_a_sweep_can_change_the_cells_and_the_duration_and_resumes(script, cli):
    path = script("""
        size = 2
        length = 100*ms
        slope = float(loadtxt('slope.txt'))
        cells = NeuronGroup(size, 'dx/dt = slope*(i + 1)/second : 1', threshold='x > 0.9999',
                            reset='x = 0', method='euler')
        last = cells[size - 1:]
        run(length)
    """)
    (path.parent / "slope.txt").write_text("50")
    command = "sweep", path, "--vary", "size=2,4", "--vary", "length=60,200", "--trials", 1
    command += "--out", "out", "--json"
    assert cli(*command).json["simulated"] == 4

    def rates():
        with Path("out/map.csv").open() as file:
            return [float(row["rate_hz"]) for row in csv.DictReader(file)]

    assert rates() == pytest.approx([75, 75, 125, 125], rel=0.04)
    next(Path("out/chunks").iterdir()).unlink()
    assert cli(*command, "--population", "last").json["simulated"] == 1
    assert rates() == pytest.approx([100, 100, 200, 200])
    (path.parent / "slope.txt").write_text("51")
    assert "the built network of script has" in cli(*command).err


@pytest.mark.slow
def test_a_function_is_swept_on_a_cluster(tmp_path):
    from distributed import Client

    def model(rate=100.0):
        from brian2 import Hz, PoissonGroup, run, second

        source = PoissonGroup(50, rate * Hz)
        run(1 * second)
        return source

    settings = {"vary": {"rate": [20, 60]}, "trials": 2, "measures": [], "progress": False}
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        there = tcnet.sweep(model, out=tmp_path / "there", scheduler=client, **settings)
    here = tcnet.sweep(model, out=tmp_path / "here", **settings)
    np.testing.assert_allclose(there.dataset["rate_hz"], [20, 60], rtol=0.07)
    np.testing.assert_array_equal(there.dataset["rate_hz"], here.dataset["rate_hz"])
    repeated = {"tcnet": tcnet, "model": model}
    exec(here.command(1), repeated)
    assert spikes(repeated["run"]) == [train.magnitude.tolist() for train in here.spiketrains(1)]


@pytest.mark.slow
def test_a_frozen_group_keeps_its_numbers_whatever_its_cells_do(script):
    path = script("""
        cells = NeuronGroup(400, 'dx/dt = xi/second**0.5 : 1\\nrest : second', refractory='rest',
                            threshold='rand() < 0.05', method='euler')
        source = PoissonGroup(1, 500*Hz)
        jitter = Synapses(source, cells, on_pre='rest_post = 3*ms*rand()')
        jitter.connect(i=0, j=0)
        run(1*second)
    """)
    run = tcnet.simulate(path, trials=2, freeze="cells", record="cells.x")
    first, second = spikes(run, "cells", 0)
    assert first != second
    first, second = spikes(run, "cells", 1)
    assert first == second != spikes(run, "cells", 2)[0]
    assert run.annotations["populations"]["cells"]["rate_hz"] == pytest.approx(500, rel=0.01)
    ends = run.signals("x")[0].magnitude
    assert abs(ends.mean()) < 0.2 and ends.std() == pytest.approx(1, rel=0.12)


@pytest.mark.slow
def test_a_constant_that_changes_nothing_is_named(script):
    path = script("rate, width = 5*Hz, 2\ncell = PoissonGroup(1, rate)\nrun(9*ms)\nprint(width)")
    with pytest.warns(tcnet.TcnetWarning, match="All values of") as told:
        tcnet.sweep(path, vary={"rate": ["1 Hz", "2 Hz"], "width": [1, 2]}, trials=1, out="out")
    ours = [str(each.message) for each in told if each.category is tcnet.TcnetWarning]
    assert [message.split()[3] for message in ours] == ["width"]
