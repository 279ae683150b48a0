"""Which parameters are tried is read from units and equations, under any names."""

import pytest

import tcnet
from tcnet.engine.followers import Followers
from tcnet.engine.model_simulation import ModelSimulation
from tcnet.explanation.changes import changes_of

ODD = tcnet.Model(
    """
    du/dt = (rest - u + ohms*(bias - brake + drive*(0*mV - u)))/slow + fuzz*sqrt(2/slow)*xi : volt
    dbrake/dt = (couple*(u - rest) - brake)/(100*ms) : amp
    ddrive/dt = -drive/(5*ms) : siemens
    """,
    {
        "rest": "-70 mV",
        "ohms": "100 Mohm",
        "bias": "0.1 nA",
        "slow": "20 ms",
        "fuzz": "1 mV",
        "couple": "2 nS",
        "kick": "30 pA",
        "quantum": "1 nS",
        "top": "-50 mV",
    },
    initial={"u": "rest"},
    threshold="u > top",
    reset="u = rest; brake += kick",
    on_spike="drive += weight*quantum",
)


def simulation(model, inputs=None):
    return ModelSimulation.of(model, inputs, duration="1 s")


def tried(simulation, vary):
    return changes_of(simulation, Followers(), vary)


def test_roles_do_not_depend_on_names():
    odd = simulation(ODD, tcnet.FrozenPoisson("100 Hz"))
    assert odd.roles == {
        "fuzz": "noise size",
        "couple": "conductance",
        "kick": "spike-triggered jump",
        "quantum": "synaptic strength",
    }
    assert odd.with_steady_current("cell")[1] == "bias"


def test_currents_that_are_off_are_left_out():
    relay = simulation("thalamocortical", tcnet.FrozenPoisson("70 Hz"))
    names = {change.name for change in tried(relay, None)}
    assert names == {"noise", "g_Na", "g_KD", "g_leak", "g_L", "g_KCa", "g_syn"}


def test_a_network_has_its_cells_its_projections_and_its_inputs():
    network = tcnet.Network()
    network.add("first", "lif", 3, g_leak=["9 nS", "10 nS", "11 nS"])
    network.add("second", ODD, 2)
    network.connect("first", "second", name="fast")
    network.connect("second", "second", name="back")
    network.connect("second", "first", "gaba_b", name="slow")
    network.connect("first", "first", "delta", name="jump", delay="1 ms")
    network.stimulate("first", tcnet.FilteredNoise("0 nA", "0.1 nA"), name="signal")
    network.stimulate("first", tcnet.FilteredNoise("0 nA", "1 pA", frozen=False), name="hiss")
    with pytest.warns(tcnet.TcnetWarning, match="its own value: first.g_leak"):
        roles = {change.name: change.role for change in tried(simulation(network), None)}
    assert roles.keys() - {name for name in roles if name.startswith("second.")} == {
        "fast.weight",
        "back.weight",
        "slow.g",
        "jump.efficacy",
        "signal.sigma",
        "hiss.sigma",
    }
    assert (roles["signal.sigma"], roles["hiss.sigma"]) == ("input strength", "noise size")
    with pytest.raises(tcnet.TcnetError, match=r"Each cell has its own first\.g_leak"):
        tried(simulation(network), "first.g_leak")


def test_a_cell_with_no_steady_current_is_given_one():
    bare = tcnet.Model(
        "dv/dt = (I_input - v*10*nS)/(200*pF) : volt",
        threshold="v > 20*mV",
        reset="v = 0*mV",
        initial={"v": "0 mV"},
    )
    changed, name = simulation(bare).with_steady_current("cell")
    assert str(changed.parameters[name]) == "0 nA"


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("g_T", 'g_T is 0, so doubling it changes nothing. Give a value to try: vary={"g_T"'),
        ({"g_L": tcnet.Range("0 mS/cm2", "1 mS/cm2", 5)}, "no count"),
        ({"g_Na": "120 mS/cm2"}, "two different values"),
        ({"g_Na": "1 mV"}, "g_Na"),
        ("g_l", "Did you mean 'g_L'"),
    ],
)
def test_mistakes_in_vary(vary, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        tried(simulation("thalamocortical"), vary)
