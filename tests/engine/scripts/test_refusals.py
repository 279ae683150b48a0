"""A script that cannot run whole is refused, with its line."""

import re

import pytest

import tcnet

CELL = "cell = NeuronGroup(1, 'dv/dt = (2 - v)/tau : 1', threshold='v > 1', reset='v = 0')"
START = f"tau = 10*ms\n{CELL}\nspikes = SpikeMonitor(cell)\n"
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("rest", "options", "words"),
    [
        ("run(9*ms)\nrunn(9*ms)", [], "line 6:.*NameError"),
        pytest.param("import sys\nsys.argv[1]", [], "line 6:.*after --", marks=slow),
        pytest.param("run(9*ms)\nrun(9)", [], "line 6:.*DimensionMismatch", marks=slow),
        pytest.param("run(9*ms\n", [], "line 5:.*SyntaxError", marks=slow),
        pytest.param(
            "tau = 3*mV\nrun(9*ms)", [], "line 6:.*units.*from model.py, line 3", marks=slow
        ),
        pytest.param("run(9*ms)\nimport sys\nsys.exit(3)", [], "line 7:.*SystemExit", marks=slow),
        pytest.param("import tcnet\ntcnet.simulate(__file__)", [], "itself being run", marks=slow),
        pytest.param(
            "x = 1  # x\ndef go(x=2): run(x*ms)\ngo()", ["--set", "x=5"], "never uses x", marks=slow
        ),
        pytest.param("run(9*ms)", ["--input-seed", 4], "nothing here is", marks=slow),
        pytest.param("print(tau)", [], "without running", marks=slow),
        pytest.param("run(9*ms)", ["--set", "tua=1ms"], "Did you mean 'tau'", marks=slow),
        pytest.param("run(9*ms)", ["--set", "tau=1mV"], "needs a unit like ms", marks=slow),
        pytest.param("x = 2*tau\nrun(x)", ["--set", "x=5"], "x needs a unit", marks=slow),
        pytest.param("x = 1\nrun(9*ms)", ["--set", "x=5"], "never uses x", marks=slow),
        pytest.param("tau = 5*ms\nrun(9*ms)", ["--set", "tau=5"], "line 2 and line 5", marks=slow),
        pytest.param("run(9*ms)", ["--freeze", "cell"], "draws no random numbers", marks=slow),
        pytest.param("run(9*ms)", ["--control", "--trials", 2], "Nothing is frozen", marks=slow),
        pytest.param("run(9*ms)", ["--set", "tau=-0.001"], "diverged in v of cell", marks=slow),
        ("run(9*ms)", ["--duration", "1s"], "--duration does not apply"),
        ("run(9*ms)", ["--poisson", "5Hz"], "--poisson does not apply"),
    ],
)
def test_the_cause_is_named(script, cli, rest, options, words):
    ended = cli("simulate", script(START + rest), *options)
    assert ended.code == 2 and re.search(words, ended.err, re.DOTALL), ended.err
    assert "Traceback" not in ended.err


@slow
def test_a_fault_in_the_plotting_loses_nothing(script):
    path = script(START + "run(20*ms)\nimport a_plotting_library\nplot(spikes.t)")
    with pytest.warns(tcnet.TcnetWarning, match="after its last run.*line 6"):
        assert len(tcnet.simulate(path).trains()[0]) == 2


def test_scripts_and_models_are_not_mistaken_for_each_other(cli, script):
    assert "Model.from_brian2" in cli("analyze", script(START)).err
    assert "is for a Brian2 script" in cli("simulate", "lif", "--freeze", "input").err
    assert "is for a network or a script" in cli("simulate", "lif", "--cell", 3).err
    assert len(tcnet.simulate("lif", set={"I_app": "0.3 nA"}).spiketrains[0]) == 45
