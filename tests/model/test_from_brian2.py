"""`Model.from_brian2`, against the same group run by plain Brian2."""

import warnings

import brian2
import numpy as np
import pytest
from brian2 import Hz, NeuronGroup, ms, mV, nA, nS, pA, pF

import tcnet
from tcnet import Model

tau = 10 * ms
LEAKY = "dv/dt = (drive - v)/tau : 1\ndrive : 1"
FIRING = {"threshold": "v > 1", "reset": "v = 0"}


@pytest.fixture(autouse=True)
def plain_brian2(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")


def converted(group, **options):
    """The model, and all that was said about it."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = Model.from_brian2(group, **options)
    return model, " ".join(str(w.message) for w in caught if w.category is tcnet.TcnetWarning)


def adapting(**options):
    """It has a potential that is not called v, a current for each cell, and an unset variable."""
    group = NeuronGroup(
        2,
        """dVm/dt = (g*(E - Vm) + I - w)/C : volt (unless refractory)
        dw/dt = (a*(Vm - E) - w)/tau : amp
        I : amp
        pause : second (constant)
        count : 1""",
        threshold="Vm > -50*mV",
        reset="""jump = b*(1 + count)  # grows with each spike
                 Vm = E; w += jump
                 count += 1""",
        refractory="pause",
        namespace={"g": 10 * nS, "E": -70 * mV, "C": 100 * pF, "a": 2 * nS, "b": 20 * pA},
        **options,
    )
    group.Vm, group.I, group.pause = -60 * mV, [0.1, 0.6] * nA, 2 * ms
    return group


def oscillator(**options):
    """No reset. A refractory condition ends each spike."""
    group = NeuronGroup(
        2,
        "dx/dt = -6*y/tau : 1\ndy/dt = 6*x/tau : 1",
        threshold="x > 0.5",
        refractory="x > -0.5",
        **options,
    )
    group.x = -1
    return group


def timed(**options):
    """A refractory time with no reset, a switch, and the cell's own number."""
    group = NeuronGroup(
        2,
        "dv/dt = (int(on)*(i + N) - v)/tau : 1\non : boolean",
        threshold="v > 1",
        refractory=7 * ms,
        **options,
    )
    group.on = True
    return group


@pytest.mark.parametrize("make", [adapting, timed])
def test_handed_back_to_brian2_the_model_is_the_same_cell(make):
    group = make(method="rk2")
    again = converted(group, cell=1)[0].neuron_group(1, method="rk2")
    theirs, ours = brian2.SpikeMonitor(group), brian2.SpikeMonitor(again)
    brian2.Network(group, again, theirs, ours).run(40 * ms)
    assert len(ours.t) >= 4
    assert (ours.t[:] == theirs.spike_trains()[1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("make", [adapting, oscillator, timed])
def test_the_model_gives_brians_spikes(make):
    group = make(dt=0.01 * ms, method="rk2")
    model, notes = converted(group, cell=1)
    assert "0.01 ms, is left behind" in notes
    assert "'rk2', is left behind" in notes
    monitor = brian2.SpikeMonitor(group)
    brian2.Network(group, monitor).run(40 * ms)
    expected = monitor.spike_trains()[1] / ms
    run = tcnet.simulate(Model.from_toml(model.to_toml()), duration="40 ms")
    assert run.path == "tuned"
    assert len(expected) >= 4
    assert run.spiketrains[0].magnitude == pytest.approx(expected, abs=0.06)


def test_what_is_a_parameter_and_where_the_cell_starts():
    group = adapting()
    group.I = 0.2 * nA
    model, notes = converted(group)
    assert notes == ""
    assert set(model.parameters) == {"g", "E", "C", "a", "b", "tau", "I", "pause"}
    again = model.neuron_group(1)
    assert (again.v[0], again.w[0], again.count[0]) == (-60 * mV, 0 * pA, 0)


@pytest.mark.slow
def test_the_model_takes_stimuli_and_can_be_analysed():
    group = NeuronGroup(
        1,
        "dV/dt = (10*nS*(-70*mV - V) + I)/(200*pF) : volt\nI : amp",
        threshold="V > -50*mV",
        reset="V = -70*mV",
    )
    group.V = -70 * mV
    model = Model.from_brian2(group)
    run = tcnet.simulate(model.replace(I=0.1 * nA), tcnet.Step(0.3 * nA), record="V")
    assert np.diff(run.spiketrains[0].magnitude) == pytest.approx(20 * np.log(2), rel=1e-4)
    assert tcnet.analysis.excitability(model).onset_current == pytest.approx(0.2, rel=0.02)


@pytest.mark.slow
def test_a_random_threshold_may_fire_on_steps_in_a_row():
    group = NeuronGroup(1, "dr/dt = 0*Hz/ms : Hz", threshold="rand() < r*dt")
    group.r = 8000 * Hz
    (train,) = tcnet.simulate(Model.from_brian2(group)).spiketrains
    assert len(train) == pytest.approx(8000, rel=0.04)


def test_names_are_found_where_brian2_finds_them():
    tau, drive, ms, mS = 3 * brian2.ms, 5, 7, brian2.msiemens  # noqa: F841
    equations = "dv/dt = (drive*g_post/mS - v)/(tau + 1*ms) : 1"
    group = NeuronGroup(1, equations, namespace={"drive": 2, "g_post": 1 * mS})
    with pytest.warns(tcnet.TcnetWarning, match="g_post is called g_post_own"):
        model = Model.from_brian2(group)
    assert dict(model.parameters) == {"drive": 2, "tau": tau, "g_post_own": mS}
    given = converted(group, namespace={"tau": 1 * brian2.second, "mS": mS})[0]
    assert given.parameters["tau"] == 1 * brian2.second
    with pytest.raises(tcnet.TcnetError, match="mS, which is not defined"):
        Model.from_brian2(group, namespace={})


def test_a_variable_called_like_one_of_our_sums_keeps_its_value():
    group = NeuronGroup(
        1, "dv/dt = I_input/tau : 1\nI_input : 1", threshold="v > 1", reset="v = 0; I_input *= 2"
    )
    group.I_input = 3
    assert converted(group)[0].neuron_group(1).I_input_own[0] == 3


def test_what_lies_outside_the_cell_is_named():
    group = NeuronGroup(3, f"{LEAKY}\nx : meter", events={"low": "v < 0"}, **FIRING)
    group.x = [1, 2, 3] * brian2.meter
    other = NeuronGroup(3, LEAKY, **FIRING)
    around = [
        brian2.Synapses(other, group[1:], on_pre="v += 1", name="inward"),
        brian2.Synapses(group, other, on_pre="v += 1", name="outward"),
        brian2.PoissonInput(group, "v", 10, 5 * Hz, 0.1),
        group.run_regularly("drive = 2"),
    ]
    around[-1].active = False
    group.resetter["spike"].when = "end"
    notes = converted(group)[1]
    for words in ("Synapses inward", "PoissonInput onto v", "'low'", "x is left out", "schedule"):
        assert words in notes
    assert "outward" not in notes


def test_a_group_that_has_run_starts_where_it_is():
    group = NeuronGroup(
        1, "dv/dt = t/tau**2 : 1", threshold="t > 0*ms", refractory=1 * brian2.second
    )
    brian2.Network(group).run(1 * ms)
    model, notes = converted(group)
    assert model.neuron_group(1).v[0] == pytest.approx(group.v[0]) != 0
    assert "t = 1 ms" in notes
    assert "refractory now" in notes


def test_a_start_over_the_threshold_is_named():
    group = oscillator()
    assert converted(group)[1] == ""
    group.x = 1
    assert "spike at time 0" in converted(group)[1]


def reading(name, value):
    return NeuronGroup(1, f"dv/dt = {name}/tau : 1", namespace={name.partition("(")[0]: value})


def with_code(keep):
    group = NeuronGroup(2, LEAKY)
    keep += [group, group[:1]]
    keep.append(keep[-1].run_regularly("drive = rand()"))
    return group


def with_event(keep):
    group = NeuronGroup(2, LEAKY, events={"low": "v < 0"})
    group.run_on_event("low", "v = 0")
    return group


def with_sum(keep):
    group = NeuronGroup(2, LEAKY)
    keep.append(brian2.Synapses(group, group, "drive_post = v_pre : 1 (summed)"))
    return group


def with_a_subgroup(keep):
    keep.append(NeuronGroup(4, LEAKY))
    return keep[0][2:]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda _: adapting(), "differ in I,.*cell=0"),
        (lambda _: timed(), "uses `N`.*cell=0"),
        (lambda _: NeuronGroup(1, LEAKY, threshold="v > 1"), "every step.*refractory='v > 1'"),
        (lambda _: NeuronGroup(1, LEAKY, threshold="v > 1", reset="drive = 0"), "every step"),
        (lambda _: reading("s(t)", brian2.TimedArray([1, 2], dt=1 * ms)), "TimedArray s"),
        (lambda _: reading("f(v)", brian2.check_units(x=1, result=1)(lambda x: x)), "function f"),
        (lambda _: reading("many", np.ones(3)), "many, which is not a single"),
        (lambda _: NeuronGroup(1, f"{LEAKY} (linked)"), "drive .* is linked"),
        (with_code, "run_regularly code, 'drive = rand"),
        (with_event, "custom event 'low'"),
        (with_sum, "drive .* is summed"),
        (with_a_subgroup, "subgroup.*cell=2"),
        (
            lambda _: brian2.SpatialNeuron(
                brian2.Soma(30 * brian2.um), "Im = 0*amp/meter**2 : amp/meter**2"
            ),
            "morphology",
        ),
        (lambda _: brian2.PoissonGroup(1, 1 * Hz), "got PoissonGroup"),
    ],
)
def test_what_would_change_the_cell_is_refused(make, message):
    keep = []
    with pytest.raises(tcnet.TcnetError, match=message):
        Model.from_brian2(make(keep))


def test_on_the_standalone_device():
    brian2.set_device("cpp_standalone", build_on_run=False)
    try:
        group = NeuronGroup(2, LEAKY, refractory=1 * ms, **FIRING)
        group.drive = 2
        assert Model.from_brian2(group).parameters["drive"] == 2
        group.v = "rand()"
        with pytest.raises(tcnet.TcnetError, match=r"v in .* not known on the standalone"):
            Model.from_brian2(group, cell=0)
    finally:
        brian2.device.reinit()
        brian2.set_device("runtime")
