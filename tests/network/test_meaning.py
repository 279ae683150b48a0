"""No weight, flag, name or setting is lost on the way to the engine. Values are closed forms."""

import os
import tracemalloc
import warnings

import brian2
import neo
import numpy as np
import pytest
import quantities as pq
from brian2 import Hz, ms, mV, nA
from scipy.integrate import solve_ivp

import tcnet
from tcnet.engine.build import cache
from tcnet.engine.simulation import Simulation
from tcnet.inputs.stimulus import description_of
from tcnet.network import definition_of_network

HOLD = tcnet.Model("dv/dt = 0*mV/ms : volt", initial={"v": 0 * mV})
ONCE = tcnet.SpikeTimes([1] * ms)
SPIKING = {"threshold": "v > 1", "reset": "v = 0", "initial": {"v": 0}}
SATURATING = "ds/dt = (x*(1 - s) - s)/(10*ms) : 1\ndx/dt = -x/(10*ms) : 1"


def connected(synapse, sources=2, cell=HOLD, **options):
    network = tcnet.Network()
    network.add("cells", cell, 2)
    network.add("source", ONCE, sources)
    network.connect("source", "cells", synapse, **options)
    return network


def notes(model, inputs=None, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        Simulation.of(model, inputs, duration="100 ms", **settings)
    return " ".join(str(note.message) for note in caught if note.category is tcnet.TcnetWarning)


def awkward_network():
    """Cells whose names are those that tcnet, Brian2 or C++ would use themselves."""
    network = tcnet.Network()
    names = {"I_app": 1, "I_app_stimulus": 2, "g_link": 4, "flux": 8, "errno": 16, "double": 32}
    named = tcnet.Model(
        "dv/dt = I_app_total/ms : 1\n"
        "I_app_total = I_app + I_app_stimulus + g_link + flux + errno + double : 1",
        names,
        initial={"v": 0},
        on_spike="v += 1000*weight",
        name="link",
    )
    network.add("named", named)
    network.add("source", ONCE)
    network.stimulate("named", tcnet.Step(64))
    kick = tcnet.Mechanism(on_spike="size = weight*g\nv += size", parameters={"g": 7})
    network.connect("source", "named", kick, weight=2, name="link")
    swapping = tcnet.Model(
        "dv/dt = radian*famp/(1e-15*amp*ms) : 1\n(unless refractory)\nw : 1",
        threshold="v > 1.5",
        reset="old = w\nw = v\nv = old - 10",
        refractory="0 ms",
        initial={"v": 0, "w": 3},
    )
    network.add("swapping", swapping)
    network.add("driven", tcnet.Model("dv/dt = (g - v)/(10*ms) : 1\ng : 1"), 2)
    terminal = tcnet.Mechanism(SATURATING, on_spike="x += weight", summed=["s"], adds={"g": "s"})
    network.connect("source", "driven", terminal, weight=[10, 0.5], name="post")
    network.record("named.v", "swapping.v", "driven.g")
    return network


@pytest.fixture(scope="module", params=["tuned", pytest.param("untuned", marks=pytest.mark.slow)])
def awkward(request):
    return tcnet.simulate(awkward_network(), duration=10.05 * ms, path=request.param, workers=1)


def test_generated_names_never_meet_the_users(awkward):
    assert awkward.signals("v", "named")[0].magnitude[-1, 0] == pytest.approx(127 * 10 + 2 * 7)


def test_a_reset_can_use_a_temporary_variable(awkward):
    assert awkward.signals("v", "swapping")[0].magnitude[50, 0] == pytest.approx(-3.5, abs=0.011)


def test_a_weight_acts_inside_the_terminal_that_names_it(awkward):
    for weight, opened in zip([10, 0.5], awkward.signals("g")[0].magnitude[-1], strict=True):
        exact = solve_ivp(
            lambda t, s, w=weight: (w * np.exp(-t / 10) * (1 - s) - s) / 10, (0, 9), [0], rtol=1e-9
        )
        assert opened == pytest.approx(exact.y[0, -1], rel=2e-3)


def test_each_connection_of_a_random_terminal_draws_for_itself():
    def terminals(code):
        synapse = tcnet.Mechanism("ds/dt = -s/ms : 1", on_spike=code, summed=["s"], current="s*nA")
        circuit = definition_of_network(connected(synapse, 3, "lif", name="link")).circuit
        return circuit.groups["link_terminals"].size

    assert (terminals("s += 1"), terminals("s += int(rand() < 0.5)")) == (3, 6)


@pytest.mark.slow
def test_a_shared_random_number_is_the_same_in_all_cells():
    network = tcnet.Network()
    equations = "dv/dt = (z - v)/ms : 1\nz = size*randn() : 1 (shared, constant over dt)"
    network.add("cells", tcnet.Model(equations, {"size": 2}, initial={"v": 0}), 3)
    network.add("twice", tcnet.Model("dv/dt = xi/ms**0.5 : 1\ndw/dt = xi/ms**0.5 : 1"))
    record = ["cells.z", "twice.v", "twice.w"]
    with pytest.warns(tcnet.TcnetWarning):
        run = tcnet.simulate(network, duration=100 * ms, record=record, workers=1)
    z = run.signals("z")[0].magnitude
    assert np.ptp(z, axis=1).max() == 0 and z.std() == pytest.approx(2, rel=0.1)
    np.testing.assert_allclose(run.signals("v")[0].magnitude, run.signals("w")[0].magnitude)


DEPRESSING = tcnet.Mechanism("dq/dt = (1 - q)/second : 1", on_spike="v += weight*q*mV\nq *= 0.4")
WITH_AMPA = tcnet.load_model("lif").with_channel("ampa")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: connected(tcnet.Mechanism(on_spike="v += mV"), weight=2),
            "does not name `weight`",
        ),
        (lambda: connected(DEPRESSING), "all share q.*`summed`"),
        (lambda: connected(tcnet.Mechanism(SATURATING, on_spike="x += weight")), "all share s"),
        (lambda: connected(tcnet.Mechanism("s : 1", on_spike="s = weight")), "all share s"),
        (lambda: connected(None, cell=WITH_AMPA), "all share r"),
        (lambda: connected("delta", weight=np.ones((4, 4))), "4 × 4, but.*2 sources"),
        (lambda: tcnet.simulate("lif", tcnet.Step(1 * mV, onto="v_threshold")), "none reads"),
        (lambda: tcnet.Network().add("a", brian2.PoissonGroup(2, [1, 2] * Hz), 3), "has 2 rates"),
    ],
)
def test_what_would_be_lost_is_refused(make, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        make()


def test_one_connection_may_keep_its_state_in_the_cell():
    assert len(definition_of_network(connected(DEPRESSING, sources=1)).circuit.pathways) == 1


def test_brians_poisson_objects_are_taken_as_they_are_now():
    sources = brian2.PoissonGroup(5, rates=0 * Hz)
    sources.rates = 100 * Hz
    network, group = tcnet.Network(), brian2.NeuronGroup(4, "v : volt")
    network.add("sources", sources)
    network.add("cells", HOLD, 4)
    network.stimulate("cells", brian2.PoissonInput(group[1:3], "v", 1000.0, 10 * Hz, 1 * mV))
    definition = definition_of_network(network)
    assert definition.parameters["sources.rate"].si == 100
    assert definition.circuit.pathways[0].post.tolist() == [1, 2]
    assert definition.circuit.sources["input"].train.sources == 1000


def test_noise_can_be_shared_and_is_described_as_before_if_not():
    def currents(noise):
        network = tcnet.Network()
        network.add("cells", "lif", 2)
        network.stimulate("cells", noise)
        run = tcnet.simulate(network, duration=5 * ms, record="cells.v", workers=1)
        return run.signals("v")[0].magnitude.T

    own, shared = (tcnet.FilteredNoise(0 * nA, 0.1 * nA, shared=flag) for flag in (False, True))
    assert np.array_equal(*currents(shared)) and not np.allclose(*currents(own))
    assert "shared" not in description_of(own) and description_of(shared)["shared"]
    with pytest.warns(tcnet.TcnetWarning, match="from 0.03 ms to 0.025 ms"):
        tcnet.simulate("lif", own, duration=1 * ms, record="v", record_dt=0.03 * ms)


def cell(equations="dv/dt = (2 - v)/ms : 1", **rules):
    return tcnet.Model(equations, **SPIKING | rules)


@pytest.mark.parametrize(
    ("model", "note"),
    [
        (cell(initial={}), "v starts at its steady state, which is at or over the threshold"),
        (cell("dv/dt = xi/ms**.5 : 1\ndw/dt = xi/ms**.5 : 1"), "same noise.*xi_1"),
        (cell("dv/dt = -v/ms : 1 (unless refractory)"), "never held"),
        (cell(threshold="timestep(t, dt) % 100 == 0"), "own code.*it uses timestep"),
        (cell(reset="v = floor(log10(v))"), "own code.*rounds a log10"),
        (cell(refractory="rand()*ms"), "own code.*refractory period changes between spikes"),
        (cell("dv/dt = z/ms : 1\nz = rand() : 1 (constant over dt)"), "z is constant over dt"),
        (cell("dv/dt = 1/ms : 1\nb : boolean", reset="b = v"), "boolean b is given a number"),
    ],
)
def test_a_note_says_what_may_surprise(model, note):
    with pytest.warns(tcnet.TcnetWarning, match=note):
        Simulation.of(model, duration="1 s")


def test_ordinary_models_get_no_note():
    below = cell("dv/dt = (0.5 - v)/ms : 1", initial={})
    assert [notes(m) for m in (cell(), below, "lif", "gif", "thalamocortical")] == [""] * 5
    assert notes(cell(refractory="rand()*ms"), path="untuned") == ""


def test_recordings_that_start_late_get_a_note():
    with pytest.warns(tcnet.TcnetWarning, match="signal starts at 10 ms"):
        tcnet.RecordedCurrent(
            neo.AnalogSignal([1], "nA", sampling_period=pq.ms, t_start=10 * pq.ms)
        )
    with pytest.warns(tcnet.TcnetWarning, match="train starts at 1000 ms"):
        late = tcnet.SpikeTimes(neo.SpikeTrain([1.5], 2, "s", t_start=1), synapse="delta")
    assert "after the end of the run" in notes("lif", late)
    assert "only the first 1" in notes("lif", tcnet.SpikeTimes([[1] * ms] * 2, synapse="delta"))


def test_noise_that_is_switched_off_leaves_double_precision():
    def precision(sigma):
        network = tcnet.Network()
        network.add("cells", tcnet.load_model("lif").with_noise(1 * nA), 2, sigma_intrinsic=sigma)
        return Simulation.of(network, duration="1 s").precision

    found = [precision(sigma * nA) for sigma in (1, 0, np.array([0, 1]))]
    assert found == ["single", "double", "double"]


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_zero_that_also_divides_does_not_remove_its_term(precision):
    adex = tcnet.Model(
        "dv/dt = (30*mV - v + slope*exp((v - 20*mV)/slope))/(10*ms) : volt",
        {"slope": "0 mV"},
        initial={"v": "0 mV"},
        threshold="v > 50*mV",
        reset="v = 0*mV",
    )
    with pytest.raises(tcnet.DivergenceError, match="slope = 0 mV"):
        tcnet.simulate(adex, duration=50 * ms, precision=precision, workers=1)


def million(**options):
    network = tcnet.Network()
    network.add("cells", "lif", 1_000_000)
    network.connect("cells", "cells", "delta", **options)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (million, "999,999,000,000 connections, which would take about 100,000 GB"),
        (lambda: million(probability=0.1), "The limit is 100,000,000"),
        (lambda: million(in_degree=1000), "The limit is 100,000,000"),
        (lambda: tcnet.Network().add("cells", "lif", 10**10), "the limit is 10,000,000"),
        (lambda: tcnet.simulate("lif", trials=10**9), "1,000,000 trials"),
        (lambda: tcnet.simulate("lif", tcnet.FilteredNoise(nA, nA, "1 ns")), "points in time"),
    ],
)
def test_past_a_limit_comes_a_refusal_before_the_memory_is_taken(make, message):
    tracemalloc.start()
    try:
        with pytest.raises(tcnet.TcnetError, match=message):
            make()
        assert tracemalloc.get_traced_memory()[1] < 1e8
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_a_binary_with_no_run_bit_is_built_again(tmp_path, monkeypatch):
    monkeypatch.setenv("TCNET_CACHE", str(tmp_path))
    cache.get_build(Simulation.of(HOLD, duration="1 ms").build_plan, "").binary.chmod(0o644)
    assert len(tcnet.simulate(HOLD, duration="1 ms").spiketrains) == 1


def test_a_read_only_cache_cannot_be_cleared(tmp_path, monkeypatch, cli):
    def refuse(*arguments, **keywords):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setenv("TCNET_CACHE", str(tmp_path))
    (tmp_path / "builds" / ("0" * 24)).mkdir(parents=True)
    # A folder's mode would not stop root.
    monkeypatch.setattr(os, "rmdir", refuse)
    outcome = cli("cache", "--clear")
    assert outcome.code == 2 and "Cannot clear" in outcome.err
