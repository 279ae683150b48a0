"""A control shifts a script's given stimuli, and a group without noise can be given some."""

import shlex

import numpy as np
import pytest

import tcnet

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:Simulated trials share"),
    pytest.mark.filterwarnings("ignore:.*runs on Brian2's runtime"),
]
ON_EITHER_DEVICE = pytest.mark.parametrize(
    "extra", ["", "idle = NetworkOperation(lambda: None)"], ids=["standalone", "runtime"]
)


@ON_EITHER_DEVICE
def test_a_control_gets_all_that_is_frozen_at_one_circular_shift(script, extra):
    path = script(f"""
        defaultclock.dt = 1*ms
        ramp = TimedArray(arange(15), 2*ms)
        kept = TimedArray(arange(40), 1*ms)
        cell = NeuronGroup(1, 'x = ramp(t) : 1\\ny = table(t, 1) : 1\\nz = kept(t) : 1',
                           namespace=dict(ramp=ramp, kept=kept,
                                          table=TimedArray(arange(80).reshape(40, 2), 1*ms)))
        ticks = SpikeGeneratorGroup(2, [0, 1], [3, 7]*ms, period=25*ms)
        trace = StateMonitor(cell, ['x', 'y', 'z'], record=True)
        {extra}
        run(10*ms)
        run(30*ms)
    """)
    with pytest.warns(tcnet.TcnetWarning, match="all trials are the same"):
        run = tcnet.simulate(path, trials=2, freeze=["ramp", "table", "ticks"], control=True)
    steps = np.arange(40)
    given = {"x": np.minimum(steps // 2, 14), "y": 2 * steps + 1}
    shifts = [0, 0] + [int(signal.magnitude.argmin()) for signal in run.control.signals("y")]
    assert len(set(shifts)) == 3
    for name, values in given.items():
        for shift, signal in zip(
            shifts, run.signals(name) + run.control.signals(name), strict=True
        ):
            np.testing.assert_array_equal(signal.magnitude[:, 0], np.roll(values, shift))
    trains = [*run.trains("ticks", 1), *run.control.trains("ticks", 1)]
    for shift, train in zip(shifts, trains, strict=True):
        np.testing.assert_allclose(train.magnitude, np.sort((np.array([7, 32]) + shift) % 40))
    np.testing.assert_array_equal(run.control.signals("z")[0].magnitude[:, 0], steps)
    assert "circular shift" in run.control.annotations["control"]


@pytest.mark.parametrize(
    ("equation", "size", "extra"),
    [
        ("(g*(0*mV - v) - adaptation)/C : volt\\nadaptation : amp", "20 pA", ""),
        ("-leak/C : volt\\nleak = g*v : amp", "20 pA", "idle = NetworkOperation(lambda: None)"),
        ("-g*v/C : volt", "20 pA", "idle = NetworkOperation(lambda: None)"),
        ("(I(t)/g - v)/(10*ms) : volt", "20 pA", "idle = NetworkOperation(lambda: None)"),
        ("-v/(10*ms) : volt", "2 mV", "idle = NetworkOperation(lambda: None)"),
    ],
)
def test_added_noise_gives_a_membrane_the_variance_of_theory(script, equation, size, extra):
    path = script(f"""
        g, C = 10*nS, 100*pF
        I = TimedArray([0]*pA, 1*second)
        cells = NeuronGroup(4000, 'dv/dt = {equation}', method='euler')
        quiet = NeuronGroup(1, 'dv/dt = -v/ms : volt', method='euler')
        {extra}
        run(50*ms)
    """)
    run = tcnet.simulate(path, noise=size, target="cells", record=["cells.v", "quiet.v"])
    (noisy,), (quiet,) = run.signals("v", "cells"), run.signals("v", "quiet")
    # 2 mV of drive with a correlation time of 5 ms, through a membrane of 10 ms.
    assert noisy.magnitude.std() == pytest.approx(2 * np.sqrt(5 / 15), rel=0.04)
    assert quiet.magnitude == 0


def test_a_script_without_chance_can_be_asked_the_question(script, cli):
    path = script("""
        current = TimedArray((0.15 + 0.2*randn(200))*nA, 5*ms)
        cell = NeuronGroup(1, 'dv/dt = (100*Mohm*current(t) - v)/(10*ms) : volt',
                           threshold='v > 15*mV', reset='v = 0*mV', method='exact')
        run(1*second)
    """)
    command = "sweep", path, "--freeze", "current", "--noise", "1pA", "--trials", 10
    command += "--vary", "sigma_intrinsic=10,300", "--measure", "schreiber_driven", "--out", "out"
    assert cli(*command, "--json").json["simulated"] == 2
    sweep = tcnet.open_sweep("out")
    weak, strong = sweep.dataset["schreiber_driven"].values
    assert weak > 0.8 and strong < 0.4
    again = cli(*shlex.split(sweep.command(0))[1:], "--json").json
    assert again["spike_times_ms"] == [train.magnitude.tolist() for train in sweep.spiketrains(0)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--noise", "1mV"], "--target one of first, other"),
        (["--noise", "1mV", "--target", "frist"], "Did you mean 'first'"),
        (["--noise", "1pA", "--target", "first"], "does not show how an input such as 1 pA"),
        (["--target", "first"], "Add --noise"),
    ],
)
def test_noise_that_has_no_clear_place_is_refused(script, cli, options, words):
    group = "NeuronGroup(1, 'dv/dt = -v/ms : volt', method='euler')"
    ended = cli("simulate", script(f"first = {group}\nother = {group}\nrun(1*ms)"), *options)
    assert ended.code == 2 and words in ended.err, ended.err


def test_the_python_of_a_functions_point_keeps_its_added_noise(tmp_path):
    def cell(drive=0.9):
        import brian2 as b2

        group = b2.NeuronGroup(
            1, "dv/dt = (drive - v)/(10*ms) : 1", threshold="v > 1", reset="v = 0", method="euler"
        )
        b2.Network(group).run(200 * b2.ms, namespace={"drive": drive, "ms": b2.ms})

    options = {"noise": 0.5, "trials": 2, "measures": (), "progress": False}
    result = tcnet.sweep(cell, vary={"drive": [0.8, 0.9]}, out=tmp_path, **options)
    names = {"tcnet": tcnet, "cell": cell}
    exec(result.command(1), names)
    stored = [train.magnitude.tolist() for train in result.spiketrains(1)]
    assert [train.magnitude.tolist() for train in names["run"].spiketrains] == stored != [[], []]
