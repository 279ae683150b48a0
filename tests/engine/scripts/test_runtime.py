"""What standalone code cannot run gives, on the runtime, what Python gives."""

import json
import shlex
import subprocess
import sys

import numpy as np
import pytest

import tcnet

pytestmark = [
    pytest.mark.filterwarnings("ignore:Simulated trials share"),
    pytest.mark.filterwarnings("ignore:.*runs on Brian2's runtime"),
]
slow = pytest.mark.slow
CELL = """
cell = NeuronGroup(2, 'dv/dt = (drive - v)/(10*ms) : 1\\ndrive : 1', threshold='v > 1',
                   reset='v = 0', method='euler')
cell.drive = [2, 3]
spikes = SpikeMonitor(cell)
"""
NOISY = """
import sys
kick, sigma = 0.3, 0.05
length = float(sys.argv[1])*ms
source = PoissonGroup(10, 60*Hz)
cell = NeuronGroup(1, 'dv/dt = -v/(10*ms) + sigma*xi/(5*ms)**0.5 : 1', threshold='v > 1',
                   reset='v = 0', method='euler')
links = Synapses(source, cell, on_pre='v += kick')
links.connect(p=0.8)
defaultclock.dt = 0.5*ms
nothing = NetworkOperation(lambda: None)
spikes = SpikeMonitor(cell)
run(length)
"""


def by_python(path, *arguments):
    """The spike times in ms of each cell of the script's monitor `spikes`."""
    text = path.read_text().replace("*\n", "*\nprefs.codegen.target = 'numpy'\n", 1)
    text += "\nimport json\nprint(json.dumps([list(t/ms) for t in spikes.spike_trains().values()]))"
    printed = subprocess.check_output([sys.executable, "-c", text, *arguments], text=True)
    return json.loads(printed.splitlines()[-1])


def times(trains):
    return [train.magnitude.round(6).tolist() for train in trains]


def test_python_in_the_loop_takes_its_arguments(script, cli):
    path = script(f"""{CELL}
import sys
@network_operation
def adapt():
    cell.drive = float(sys.argv[2]) / (1 + 0.1*spikes.count[0])
while spikes.count[0] < 5:
    run(20*ms)""")
    ended = cli("simulate", path, "--cell", 0, "--json", "--", "--gain", 2)
    # From v = 0, Euler's method reaches 1 after n steps, where drive*(1 - 0.99**n) > 1.
    steps = np.ceil(np.log(1 - (1 + 0.1 * np.arange(5)) / 2) / np.log(0.99))
    assert ended.json["spike_times_ms"][0] == pytest.approx((steps.cumsum() - 1) * 0.1)
    assert "on the Brian2 runtime" in ended.err


@slow
@pytest.mark.filterwarnings("ignore:.*goes back to an earlier state")
@pytest.mark.parametrize(
    ("rest", "reason"),
    [
        ("idle = NetworkOperation(lambda: None)\nrun(9*ms)", "network_operation. That is slower"),
        ("cell.drive[:][0] = 0\nrun(30*ms)", "through a view"),
        ("start = cell.v[:]\nrun(9*ms)\ncell.v = start\nrun(9*ms)", "a view of a variable"),
        (
            "cell.run_regularly('drive = given(t)')\nbuffer = zeros(3)\nfor buffer[:] in 0, 3:\n"
            "    given = TimedArray(buffer, 10*ms)\n    run(20*ms)",
            "changes an array",
        ),
        (
            "run(9*ms)\nstore()\nfor cell.drive in 5, 4:\n    restore()\n    run(20*ms)",
            "restores a stored state",
        ),
        (
            "def more(): run(9*ms)\nrun(9*ms)\nif spikes.num_spikes: globals()['more']()",
            "runs again after it has read a result",
        ),
        (
            "links = Synapses(cell, cell, on_pre='v += 0.1')\nlinks.connect('i != j')\n"
            "try: cell.drive = len(links)\nexcept Exception: pass\nrun(20*ms)",
            "before it has been simulated",
        ),
    ],
)
def test_the_spikes_are_those_of_python(script, rest, reason):
    path = script(CELL + rest)
    with pytest.warns(tcnet.TcnetWarning, match=reason):
        run = tcnet.simulate(path)
    assert times(run.population("cell")) == [np.round(t, 6).tolist() for t in by_python(path)]


@slow
@pytest.mark.parametrize(
    "rest",
    [
        "cell.drive[:] += 0\nrun(9*ms)\nif spikes.num_spikes > 9: run(9*ms)",
        "cell.drive[:] += 0\nstore()\nrun(9*ms)\nprint(cell.v['i > 0'])\nrestore()",
    ],
)
def test_a_run_that_never_comes_needs_no_runtime(script, rest):
    run = tcnet.simulate(script(CELL + rest))
    assert "runtime" not in run.annotations["engine"]
    assert times(run.population("cell")) == [[6.8], [4.0, 8.1]]


@slow
def test_trials_controls_and_sweeps(script, cli):
    path = script(NOISY)
    options = {"script_args": [400], "freeze": "source", "set": {"kick": 0.4}, "trials": 3}
    run = tcnet.simulate(path, control=True, record="links.i", **options)
    assert len({*map(tuple, times(run.trains("source")))}) == 1
    for trains in run.trains("cell"), run.control.trains("source"):
        assert len({*map(tuple, times(trains))}) == 3
    assert len({tuple(s.magnitude[0]) for r in (run, run.control) for s in r.signals("i")}) == 1
    assert run.annotations["populations"]["source"]["rate_hz"] == pytest.approx(60, rel=0.2)

    command = "sweep", path, "--vary", "kick=0.4", "--freeze", "source", "--trials", 2
    command += "--measure", "schreiber", "--out", "out", "--json", "--"
    assert cli(*command, 400).json["simulated"] == 1
    assert cli(*command, 400).json["simulated"] == 0
    assert "script_args" in cli(*command, "400.0").err
    sweep = tcnet.open_sweep("out")
    again = cli(*shlex.split(sweep.command(0))[1:], "--json").json["spike_times_ms"]
    assert times(sweep.spiketrains(0)) == times(run.trains("cell"))[:2]
    assert [np.round(train, 6).tolist() for train in again] == times(run.trains("cell"))[:2]


@slow
def test_a_seeded_first_trial_is_that_of_python(script):
    path = script(f"seed(3){NOISY}links.delay = 'rand()*ms'\nrun(length)")
    (expected,) = by_python(path, "200")
    run = tcnet.simulate(path, script_args=[200], trials=2)
    first, second = times(run.trains("cell"))
    assert max(expected) > 250 and first == pytest.approx(expected) and first != second


@slow
def test_frozen_draws_do_not_depend_on_what_other_cells_do(script):
    path = script("""
        cells = NeuronGroup(3, 'dx/dt = xi/second**0.5 : 1 (unless refractory)\\nrest : second',
                            refractory='rest', threshold='rand() < 0.1', method='euler')
        @network_operation
        def disturb(): cells.rest[0] = 3*ms*np.random.rand()
        run(50*ms)
    """)
    run = tcnet.simulate(path, trials=2, freeze="cells", record="cells.x")
    first, second = (signal.magnitude[0] for signal in run.signals("x"))
    assert first[0] != second[0] and first[1] == second[1] != first[2]


@slow
def test_trials_of_different_lengths_are_cut_to_the_shortest(script):
    path = script("""
        source = PoissonGroup(1, 500*Hz)
        spikes = SpikeMonitor(source)
        @network_operation
        def enough():
            if spikes.num_spikes == 10: stop()
        run(1*second)
    """)
    with pytest.warns(tcnet.TcnetWarning, match="cut to the shortest"):
        trains = tcnet.simulate(path, trials=3).trains("source")
    shortest = max(trains, key=len)
    assert len(shortest) == 10 > min(map(len, trains))
    # The operation sees that spike on the next step, which is then finished.
    assert [float(t.t_stop) for t in trains] == pytest.approx([float(shortest[-1]) + 0.2] * 3)


@slow
def test_separate_networks_keep_their_own_groups_even_in_a_pool(script):
    path = script("""
        import multiprocessing
        def rate(period):
            cell = NeuronGroup(1, 'dx/dt = 1/period : 1', threshold='x > 0.999', reset='x = 0',
                               name='clock', method='euler')
            run(2*period)
        with multiprocessing.Pool(2) as pool:
            pool.map(rate, [5*ms, 8*ms])
    """)
    with pytest.warns(tcnet.TcnetWarning, match="2 separate networks"):
        run = tcnet.simulate(path)
    found = [times(run.trains(name))[0] for name in run.annotations["populations"]]
    assert found == [[4.9, 9.9], [7.9, 15.9]]


@slow
def test_standalones_own_repeats_give_the_last(script):
    path = script(
        f"set_device('cpp_standalone', build_on_run=False){CELL}run(9*ms)\n"
        "device.build(run=False)\nfor drive in 5, 2: device.run(run_args={cell.drive: drive})"
    )
    with pytest.warns(tcnet.TcnetWarning, match="holds the last such pass"):
        assert times(tcnet.simulate(path).population("cell")) == [[6.8], [6.8]]


def test_a_stray_word_is_no_argument_of_the_script(script, cli):
    assert "Unexpected argument 'b'" in cli("simulate", script(CELL), "--freeze", "a", "b").err
    assert "is for a Brian2 script" in cli("simulate", "lif", "--", "2").err
