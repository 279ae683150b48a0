"""What a model's variables mean: read from its equations, or stated, and never guessed."""

import re
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from brian2 import mV
from cells_of_many_kinds import CELLS

import tcnet
from tcnet import Model, TcnetError, analysis
from tcnet.engine.simulation import Simulation
from tcnet.model import definition_of
from tcnet.model.meaning import meaning_of
from tcnet.network import definition_of_network

DATA = Path(__file__).parent.parent / "data"
STATED = tcnet.load_model(DATA / "model_v2.toml")
TWINS = STATED.to_toml().partition("[meaning]")[0]
SLOW_CURRENT = tcnet.Mechanism(
    "dz/dt = (1/(1 + exp(-v/(5*mV))) - z)/(80*ms) : 1",
    {"g_z": "5 nS"},
    current="g_z*z**2*(v + 90*mV)",
    name="slow",
)


def meaning(model):
    return meaning_of(definition_of(model).system)


def currents(model):
    return {(c.name or c.conductance, c.into): dict(c.gates) for c in meaning(model).currents}


@pytest.mark.parametrize("kind", CELLS)
def test_the_description_is_the_one_that_a_reader_would_give(kind):
    cell = CELLS[kind]
    found = meaning(cell.model())
    assert (found.voltage, found.applied_current) == (cell.voltage, cell.applied_current)
    assert (found.gates, found.noise) == (cell.gates, cell.noise)


def test_currents_have_their_gates_and_powers():
    assert currents(tcnet.load_model("hodgkin_huxley")) == {
        ("I_Na", "v"): {"m": 3, "h": 1},
        ("I_K", "v"): {"n": 4},
        ("I_leak", "v"): {},
    }
    assert currents(CELLS["active dendrite"].model()) == {
        ("INa", "Vs"): {"m": 2, "h": 1},
        ("gK", "Vs"): {"n": 1},
        ("ICa", "Vd"): {"s": 2},
        ("IKC", "Vd"): {"c": 1, "Ca": None},
        **{(name, voltage): {} for name in ("gL", "gc") for voltage in ("Vs", "Vd")},
    }
    relay = tcnet.load_model("thalamocortical")
    assert currents(relay)["I_A", "v"] == {"m_A": 4, "h_A": 1}
    assert meaning(relay).noise == {"eta"}


@pytest.mark.parametrize(
    ("equations", "spike"),
    [
        # A threshold that is set, over a voltage that is not.
        ("dU/dt = (E - U)/tau : volt\ndv/dt = (E - v)/tau : volt", ("U - v > 0*mV", "v = 0*mV")),
        # Escape noise.
        (
            "dU/dt = (E - U)/tau : volt\ndA/dt = (E - A)/tau : volt",
            ("rand() < dt*Hz*exp((U - A)/mV)", "A += mV"),
        ),
        # Synaptic and noisy drives in volts, and no threshold.
        (
            "dA/dt = -A/tau + mV*xi/sqrt(tau) : volt\ndU/dt = (E - U + A + B)/tau : volt\n"
            "dB/dt = -B/tau : volt",
            (None, None),
        ),
        # The current goes into the dendrite, which is called v.
        (
            "dv/dt = (U - v + I_input)/tau : volt\ndU/dt = (E + v - 2*U)/tau : volt",
            ("U > -50*mV", "U = E"),
        ),
        # The threshold reads another name for it.
        (
            "dA/dt = (U - A)/tau : volt\ndU/dt = (E + A - 2*U)/tau : volt\nsoma = U : volt",
            ("soma > -50*mV", None),
        ),
    ],
)
def test_the_voltage_among_rivals(equations, spike):
    cell = Model(equations, {"E": "-70 mV", "tau": "9 ms"}, threshold=spike[0], reset=spike[1])
    assert meaning(cell).voltage == "U"


def test_a_current_is_neither_its_factor_nor_its_sum():
    cell = Model(
        """dv/dt = -total/nF : volt
        total = calcium + nS*v : amp
        calcium = m**2*force : amp
        force = nA/exprel(v/(13*mV)) : amp
        dm/dt = (exp(v/volt) - m)/ms : 1"""
    )
    assert currents(cell) == {("calcium", "v"): {"m": 2}}


def test_a_part_of_v_is_not_taken_for_the_potential():
    cell = Model("dx/dt = -x/ms : volt\nv = x - 70*mV : volt")
    with pytest.raises(TcnetError, match="no differential equation for a potential"):
        analysis.resting_potential(cell)


def test_a_voltage_with_gates_has_the_default_spike_rule_under_any_name():
    system = definition_of(CELLS["conductances"].model()).system
    assert (system.threshold, system.rearm) == ("u > 0*mV", "u < -20*mV")
    assert definition_of(tcnet.load_model("moving_threshold")).system.threshold is None
    # Only a threshold can say which of two active compartments has the spikes that count.
    cell = CELLS["active dendrite"]
    one_input = replace(cell, equations=cell.equations.replace(" + Id", ""), spike={}).model()
    assert (meaning(one_input).voltage, definition_of(one_input).system.threshold) == ("Vs", None)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("(E - v + drive)/tau", {"E", "drive"}),
        ("(E - v + I)/tau", {"I"}),
        ("(drive - v)/tau", {"drive"}),
        ("(E - v + drive + R*bias)/tau", {"bias"}),
        ("(g*(E - v) - bias)/C", set()),
        ("(E - v + R*I_input)/tau", set()),
        ("(g*(E - v) + bias*sin(t/tau))/C", set()),
    ],
)
def test_the_applied_current_among_rivals(rate, expected):
    values = {"E": "-70 mV", "drive": "1 mV", "I": "1 mV", "bias": "1 pA", "tau": "9 ms"}
    values |= {"R": "1 Mohm", "g": "1 nS", "C": "1 pF"}
    used = {name: values[name] for name in re.findall(r"\w+", rate) if name in values}
    assert meaning(Model(f"dv/dt = {rate} : volt", used)).applied_current_candidates == expected


def test_a_current_can_join_either_of_two_that_enter_alike():
    values = {"a": "1 mV", "b": "2 mV"}
    cell = Model("dv/dt = (a + b - v)/ms : volt", values).with_noise("1 mV")
    assert definition_of(cell).system.has_noise
    with pytest.raises(TcnetError, match="could be a or b"):
        Model("dv/dt = (a + 2*b - v)/ms : volt", values).with_noise("1 mV")


def test_the_mean_of_a_noisy_current_can_be_stated_as_the_applied_one():
    cell = Model(
        "dv/dt = (Mohm*I - v)/ms : volt\ndI/dt = (mean - I)/ms + nA*xi/sqrt(ms) : amp",
        {"mean": "3 nA"},
        meaning={"applied_current": "mean"},
    )
    assert (meaning(cell).applied_current, meaning(cell).noise) == ("mean", {"I"})
    assert analysis.resting_potential(cell) / mV == pytest.approx(3)


def test_a_tie_is_an_error_only_where_the_answer_is_needed():
    twins = Model.from_toml(TWINS)
    assert Simulation.of(twins, duration="1 ms").path == "tuned"
    (rest,) = analysis.equilibria(twins)
    assert (rest.state["A"], rest.state["B"]) == pytest.approx((-67, -64))
    for ask in analysis.resting_potential, analysis.gates, analysis.excitability:
        with pytest.raises(TcnetError, match=r'could be A or B\. .*voltage = "A" under \[meaning'):
            ask(twins)
    with pytest.raises(TcnetError, match=r'could be I_A or I_B.*applied_current = "I_A"'):
        twins.with_noise("1 pA")


@pytest.mark.slow
def test_analyze_notes_a_tie_and_gives_the_rest():
    found = tcnet.analyze(Model.from_toml(TWINS))
    assert any("could be A or B" in note for note in found.notes)
    assert len(found.equilibria) == 1


def test_a_statement_settles_it():
    assert analysis.resting_potential(STATED) / mV == pytest.approx(-64)
    assert definition_of(STATED).system.threshold == "B > 0*mV"
    assert meaning(STATED).gates == {"q"}
    other = Model.from_toml(f'{TWINS}[meaning]\nvoltage = "A"')
    assert analysis.resting_potential(other) / mV == pytest.approx(-67)
    assert meaning(other).applied_current == "I_A"


def test_a_statement_overrules_the_equations():
    cell = CELLS["AdEx with a noisy current"]
    stated = {"gates": {"w": False}, "noise": {"hiss": False}, "currents": {"w": False}}
    model = cell.model(meaning=stated)
    assert meaning(model).gates == meaning(model).noise == set()
    assert currents(model).keys() == {("gL", "V"), ("hiss", "V")}
    unitless = CELLS["Izhikevich"].model(meaning={"currents": {"u": True}})
    assert currents(unitless) == {("u", "x"): {"u": 1}}


def test_a_statement_survives_every_change(tmp_path):
    network = tcnet.Network()
    network.add("cells", STATED, 2)
    network.save(tmp_path / "network.toml")
    (tmp_path / "child.toml").write_text(
        f"extends = '{DATA / 'model_v2.toml'}'\nmeaning = {{ gates = {{ q = true }} }}"
    )
    reloaded = tcnet.load_network(tmp_path / "network.toml")
    wired = Simulation.of(reloaded, duration="1 ms").circuit.groups["cells"].system
    copies = [
        Model.from_toml(STATED.to_toml()),
        STATED.replace(I_A="1 pA").starting_at(A="E + mV"),
        STATED.with_noise("5 pA").with_channel(SLOW_CURRENT).without_channel("slow"),
        tcnet.load_model(tmp_path / "child.toml"),
    ]
    for found in (meaning_of(wired), *map(meaning, copies)):
        assert (found.voltage, found.applied_current, found.gates) == ("B", "I_B", {"q"})


def test_a_channel_states_its_own_names():
    channel = tcnet.Mechanism.from_toml(f"{SLOW_CURRENT.to_toml()}[meaning.gates]\nz = false")
    cell = tcnet.load_model("lif").with_channel(channel, "a").with_channel(SLOW_CURRENT, "b")
    assert meaning(Model.from_toml(cell.to_toml())).gates == {"z_b"}
    assert tomllib.loads(cell.to_toml())["format"] == 2
    assert tomllib.loads(cell.without_channel("slow_a").to_toml())["format"] == 1
    with pytest.raises(TcnetError, match="`voltage` belongs to a cell"):
        tcnet.Mechanism.from_toml(f'{SLOW_CURRENT.to_toml()}[meaning]\nvoltage = "z"')


def test_only_a_model_that_states_something_has_the_new_format():
    assert STATED.to_toml().startswith("format = 2\n")
    cell = CELLS["Izhikevich"]
    assert cell.model(meaning={"gates": {}}).to_toml() == cell.model().to_toml()
    for model in (cell.model(), Model.from_toml(TWINS), tcnet.load_model(DATA / "model_v1.toml")):
        assert model.to_toml().startswith("format = 1\n")
        assert "meaning" not in model.to_toml()


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"voltage": "Vx"}, "Unknown voltage.*'Vx'"),
        ({"voltage": "EL"}, "Unknown voltage with a differential equation"),
        ({"voltage": "w"}, "w cannot be the voltage: it is a current"),
        ({"voltage": 3}, "must be a name"),
        ({"applied_current": "w"}, "Unknown parameter for the applied current"),
        ({"applied_current": "C"}, "C cannot be the applied current"),
        ({"applied_current": "b"}, "b cannot be the applied current"),
        ({"gates": ["w"]}, "true or false for each name"),
        ({"gates": {"q": False}}, "Unknown gate 'q'"),
        ({"gates": {"hiss": True}}, "hiss cannot be a gate"),
        ({"currents": {"gL": True}}, "Unknown current"),
        ({"volts": "V"}, "Did you mean 'voltage'"),
        ("V", "meaning must be a"),
    ],
)
def test_a_wrong_statement(stated, message):
    with pytest.raises(TcnetError, match=message):
        CELLS["AdEx with a noisy current"].model(meaning=stated)


def test_a_wrong_statement_in_a_file_has_its_line():
    text = (DATA / "model_v2.toml").read_text()
    with pytest.raises(TcnetError, match="line 26: q cannot be noise"):
        Model.from_toml(text.replace("gates = { r = false }", "noise = { q = true }"))


@pytest.mark.parametrize("model", [CELLS["two compartments"].model(), STATED], ids=["read", "told"])
def test_channels_and_stimuli_reach_the_voltage_and_the_current_under_any_name(model):
    voltage, current = meaning(model).voltage, meaning(model).applied_current
    cell = model.with_channel(SLOW_CURRENT).with_noise("5 pA")
    assert currents(cell)["g_z", voltage] == {"z": 2}
    assert {target for target, _ in definition_of(cell).system.terms} == {current}
    kicks = tcnet.Poisson("5 Hz", synapse="delta")
    (port,) = Simulation.of(cell, kicks, duration="1 ms").circuit.groups["cell"].system.ports
    assert port[1].startswith(f"{voltage} +=")


def test_a_channel_that_reads_a_v_which_is_not_the_voltage_is_pointed_out():
    cell, _ = CELLS["two compartments"].disguised(0)
    with pytest.warns(tcnet.TcnetWarning, match=f"read v, but .* seems to be {cell.voltage}"):
        cell.model().with_channel(SLOW_CURRENT)


def test_the_command_shows_the_description(cli, tmp_path):
    shown = cli("models", "hodgkin_huxley", "--json").json["meaning"]
    assert (shown["voltage"], shown["applied current"]) == ("v", "I_app")
    assert shown["currents"] == "I_K (g_K, n^4), I_Na (g_Na, h, m^3), I_leak (g_leak)"
    (tmp_path / "twins.toml").write_text(TWINS)
    assert "voltage: A or B (not stated)" in cli("models", tmp_path / "twins.toml").out


@pytest.mark.slow
def test_a_stored_sweep_keeps_the_statement(tmp_path):
    options = {"vary": {"I_B": ["0 pA", "90 pA"]}, "trials": 2, "duration": "10 ms"}
    options |= {"measures": ["resting_potential"], "out": tmp_path / "s", "progress": False}
    result = tcnet.sweep(STATED, **options)
    assert result.dataset.resting_potential.values == pytest.approx([-70, -64])
    assert meaning(tcnet.load_model(tmp_path / "s" / "model.toml")).voltage == "B"
    with pytest.raises(TcnetError, match="model"):
        tcnet.sweep(Model.from_toml(STATED.to_toml().replace('"B"', '"A"')), **options)


def test_a_graded_synapse_does_not_follow_a_v_that_is_stated_to_be_no_voltage():
    equations = "dVm/dt = (I_input/nS - Vm)/ms : volt\ndv/dt = (Vm - v)/ms : volt"
    network = tcnet.Network()
    network.add("cells", tcnet.Model(equations, meaning={"voltage": "Vm"}), 2)
    with pytest.raises(tcnet.TcnetError, match="whose membrane voltage is Vm"):
        network.connect("cells", "cells", "gap_junction")


def test_a_waveform_reaches_a_current_that_only_the_equations_name():
    cell = tcnet.Model(
        "dV/dt = (drive - V*10*nS)/(200*pF) : volt", {"drive": "0 pA"}, initial={"V": "0 mV"}
    )
    network = tcnet.Network()
    network.add("cell", cell)
    network.stimulate("cell", tcnet.Step("0.1 nA"))
    assert definition_of_network(network).circuit.injections["input"].onto == "drive"
