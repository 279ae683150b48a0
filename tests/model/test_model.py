import pickle
from pathlib import Path

import brian2
import numpy as np
import pytest
from brian2 import cm, ms, msiemens, mV, nA

import tcnet
from tcnet.model.model_files import catalogue

DATA = Path(__file__).parent.parent / "data"
LIF = '''\
description = "One line"
equations = """
# The membrane
dv/dt = (g_leak*(E_leak - v) + I_app + I_input)/C : volt
"""
[parameters]
C = "200 pF"
g_leak = "10 nS"
E_leak = "-70 mV"
I_app = "0 nA"
[initial]
v = "-70 mV"
[spike]
threshold = "v > -50*mV"
reset = "v = -70*mV"
'''


@pytest.fixture
def load(tmp_path):
    def from_text(text):
        (tmp_path / "cell.toml").write_text(text, encoding="utf-8")
        return tcnet.load_model(tmp_path / "cell.toml")

    return from_text


@pytest.fixture
def numpy_target(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in ("gif", "cortical_fast") else pytest.mark.slow)
        for name in catalogue("model")
    ],
)
def test_brian_accepts_each_model_and_each_survives_saving(name, tmp_path, numpy_target):
    model = tcnet.load_model(name)
    assert isinstance(model.equations, brian2.Equations)
    group = model.neuron_group(2, method="euler")
    brian2.Network(group).run(0 * ms, namespace={})
    model.save(tmp_path / "copy.toml")
    assert tcnet.load_model(tmp_path / "copy.toml") == model == pickle.loads(pickle.dumps(model))


def test_a_file_of_format_1_opens():
    model = tcnet.load_model(DATA / "model_v1.toml")
    assert model.channels == ("adaptation_1", "moving_threshold_1", "noise_intrinsic")
    assert model.parameters["b_1"] / nA == pytest.approx(0.05)


def test_a_neuron_group_runs_in_the_users_own_script(numpy_target):
    group = tcnet.load_model("lif").neuron_group(2)
    group.I_app = [0, 0.3] * nA
    spikes = brian2.SpikeMonitor(group)
    brian2.Network(group, spikes).run(50 * ms, namespace={})
    assert spikes.count[:].tolist() == [0, 2]


def test_replacing_returns_a_copy():
    cell = tcnet.load_model("thalamocortical")
    changed = cell.replace(g_L=0.2 * msiemens / cm**2)
    values = [model.parameters["g_L"] / (msiemens / cm**2) for model in (cell, changed)]
    assert values == pytest.approx([0.6, 0.2])


def test_variables_left_out_start_at_their_steady_state(load):
    group = tcnet.load_model("thalamocortical").neuron_group(1)
    m_l = 1 / (1 + np.exp(-5 / 3))
    assert (group.m_L[0], group.Ca[0]) == pytest.approx((m_l, 10 * 0.6 * m_l * 170))
    squid = tcnet.load_model("hodgkin_huxley").to_toml().replace('v = "-65 mV"', "")
    assert load(squid).neuron_group(1).v[0] / mV == pytest.approx(-65, abs=0.001)
    at_singularity = tcnet.load_model("hodgkin_huxley").starting_at(v=-40 * mV).neuron_group(1)
    assert at_singularity.m[0] == pytest.approx(1 / (1 + 4 * np.exp(-25 / 18)))


def test_a_variable_with_no_steady_state_asks_for_a_value():
    cell = tcnet.Model("dx/dt = (1 + x**2)/ms : 1")
    with pytest.raises(tcnet.TcnetError, match=r"No steady state was found for x.*\[initial\]"):
        cell.neuron_group(1)


def test_brian_equations_can_be_given_as_they_are():
    equations = brian2.Equations("dv/dt = -g*v/(uF/cm**2) : volt\ng : siemens/meter**2")
    cell = tcnet.Model(
        equations, {"g": 1 * msiemens / cm**2}, refractory=2 * ms, threshold="v > mV"
    )
    assert list(cell.parameters) == ["g"] and cell.equations.diff_eq_names == {"v"}


def test_noise_can_be_added_to_a_parameter():
    noisy = tcnet.load_model("ei_rate").with_noise("2 Hz", onto="I_e")
    assert noisy.equations["I_e_total"].expr.identifiers == {
        "I_e",
        "sigma_intrinsic",
        "eta_intrinsic",
    }


OWN_LEAK = tcnet.Mechanism("", {"g_own": "0.3 mS/cm2"}, current="g_own*(v + 80*mV)", name="leak")


def channel_sum(cell):
    return float(cell.neuron_group(1).I_channels[0] / (brian2.uA / cm**2))


def test_channels_are_added_dropped_and_replaced_in_python(numpy_target):
    cell = tcnet.load_model("thalamocortical")
    passive = cell.without_channel("I_Na", "I_KD", "I_L", "I_KCa", "I_H", "I_T", "I_A")
    assert "g_T" not in passive.parameters and "m" not in passive.equations.names
    assert channel_sum(passive) == pytest.approx(0.1 * 5)
    assert channel_sum(passive.with_channel(OWN_LEAK)) == pytest.approx(0.3 * 30)
    assert channel_sum(passive.with_channel(OWN_LEAK, "b")) == pytest.approx(0.5 + 9)
    m_h = 1 / (1 + np.exp(-1.87 - 3.505) / np.exp(-14.59 + 4.3))
    assert channel_sum(passive.with_channel("I_H", g_H="1 mS/cm2")) == pytest.approx(0.5 - 7 * m_h)


def test_channels_are_added_dropped_and_replaced_in_a_file(load, tmp_path, numpy_target):
    OWN_LEAK.save(tmp_path / "my_leak.toml")
    dropped = '["I_Na", "I_KD", "I_L", "I_KCa"]'
    text = f'extends = "thalamocortical"\nexclude = {dropped}\ninclude = ["my_leak.toml"]\n'
    assert channel_sum(load(text + '[parameters]\ng_own = "1 mS/cm2"')) == pytest.approx(30)


def test_a_channel_joins_a_cell_that_lists_no_channels(numpy_target):
    with pytest.warns(tcnet.TcnetWarning, match="E_K stays at the cell's -77 mV"):
        cell = tcnet.load_model("hodgkin_huxley").with_channel("I_A")
    group = cell.neuron_group(1)
    assert group.I_input[0] == -group.I_A[0] != 0 * group.I_A[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(E_leak - v)", "(E_leak - v", "line 4: cannot read"),
        (" : volt", "", "line 4: .* ends without its unit"),
        (": volt", ": vlot", "line 4: Unknown unit 'vlot'"),
        (": volt", ": volt (unless refactory)", "line 4: unknown flag"),
        ("g_leak*(", "g_lek*(", "line 4: Unknown variable or parameter 'g_lek'. Did you mean"),
        ("- v)", "- v - 5)", "line 4: units do not match: 'E_leak - v' is in mV, but '5'"),
        ("/C :", " :", "line 4: units do not match: dv/dt is in mV/ms"),
        ("I_app +", "I_app*exp(v) +", "line 4: the argument of exp must be a plain number"),
        ("I_app +", "__import__('os') +", "line 4: Unknown function '__import__'"),
        ("I_app +", "v.real +", "line 4: .* is not in Brian2's language"),
        ("I_app +", "I_app^1 +", r"line 4: .* Write m\*\*3"),
        ('"200 pF"', '"200"', r"line 4: units do not match.* C \(none\)"),
        ('"200 pF"', "200 pF", "not valid TOML.*line 7"),
        ('"200 pF"', '"200 pf"', "line 7: .*Unknown unit 'pf'"),
        ('C = "', 'mA = "1 nA"\nC = "', "line 7: 'mA' is a unit in Brian2"),
        ("[parameters]", "[paramters]", "line 6: Unknown key 'paramters'. Did you mean"),
        ('v = "-70 mV"', 'v = "-70"', "line 12: v needs a unit"),
        ('v = "-70 mV"', 'V = "-70 mV"', "line 12: Unknown state variable 'V'"),
        ("v > -50*mV", "v > -50", "line 14: units do not match"),
        ("v > -50*mV", "-50*mV", "line 14: the threshold must be a condition"),
        ("v = -70*mV", "v == -70*mV", "line 15: .* must be an assignment"),
        ("v = -70*mV", "C = 1*pF", "line 15: Unknown state variable 'C'"),
        ("threshold =", "treshold =", "line 14: Unknown key of .spike."),
        ("# The membrane", "a = b : 1\nb = a : 1", "are defined by each other"),
        ("# The membrane", "dv/dt = 0*mV/ms : volt", "line 4: v is defined twice"),
        ('description = "One line"', 'include = ["I_Naa"]', "line 1: .*Did you mean 'I_Na'"),
        ('description = "One line"', 'extends = "cell.toml"', "extends itself"),
        ('description = "One line"', "format = 3", "Upgrade tcnet"),
    ],
)
def test_a_broken_file_is_reported_with_its_line(load, old, new, message):
    assert old in LIF
    with pytest.raises(tcnet.TcnetError, match=message) as error:
        load(LIF.replace(old, new, 1))
    assert "cell.toml" in str(error.value)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tcnet.load_model("thalamocortcal"), "Did you mean 'thalamocortical'"),
        (lambda: tcnet.load_model("nowhere/cell.toml"), "There is no model file"),
        (lambda: tcnet.load_model("thalamocortical", g_l="1 mS/cm2"), "Did you mean 'g_L'"),
        (lambda: tcnet.load_model("thalamocortical", g_L=0.6), "needs a unit, such as mS/cm2"),
        (lambda: tcnet.load_model("thalamocortical", g_L=1 * mV), "like mS/cm2, but .* in mV"),
        (lambda: tcnet.load_model("thalamocortical", noise=1 * mV), "is a plain number"),
        (lambda: tcnet.load_model("lif").without_channel("I_T"), "Unknown channel 'I_T'"),
        (lambda: tcnet.load_model("lif").with_channel("I_T"), "is a current density"),
        (lambda: tcnet.load_model("hodgkin_huxley").with_channel("I_Na"), "already defined"),
        (lambda: tcnet.load_model("hodgkin_huxley").with_noise(1 * nA), "like uA/cm2"),
    ],
)
@pytest.mark.filterwarnings("ignore::tcnet.TcnetWarning")
def test_mistakes_in_python_name_their_cause(make, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        make()
