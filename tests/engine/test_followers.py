"""Parameters that follow others: how a rule is read, and what it comes to."""

import math

import pytest

import tcnet
from tcnet.cli.options import RunOptions, model_of
from tcnet.cli.subject import SubjectRequest, subject_of
from tcnet.engine.followers import Followers, split_rules
from tcnet.units import as_value

KNOWN = {
    name: as_value(text, name)
    for name, text in {
        "g_KL": "8 nS",
        "g_L": "0.3 mS/cm2",
        "g": "4 nS",
        "C": "200 pF",
        "tau": "5 ms",
        "alpha": "2 /ms",
        "input.rate": "70 Hz",
    }.items()
}


def applied(settings):
    plain, rules = split_rules(settings, KNOWN)
    assert rules
    return Followers.of(rules, KNOWN, plain).applied({})


@pytest.mark.parametrize(
    ("name", "rule", "expected"),
    [
        ("g_KL", "10nS*(1 - dose)", 7.5),
        ("g_KL", "10 nS * (1-dose)", 7.5),
        ("g_KL", "10*nS*(1 − dose)", 7.5),
        ("g_KL", "1e-2uS*dose", 2.5),
        ("g_KL", "10nS/dose", 40),
        ("g_KL", "g_KL*(1 - dose)", 6),
        ("g_KL", "g_KL/(1 + (dose/0.5)^2)", 6.4),
        ("g_KL", "g_KL*exp(-dose)", 8 * math.exp(-0.25)),
        ("g_KL", "C/tau", 40),
        ("g_KL", "g", 4),
        # Half a gram is no conductance.
        ("g_KL", "0.5*g", 2),
        ("g_KL", "2*5nS", 10),
        ("g_KL", "10nS/4", 2.5),
        ("g_KL", "1/100Mohm", 10),
        ("g_KL", "7nS-5nS", 2),
        ("g_KL", "-7nS+9nS", 2),
        ("g_KL", "C/20ms/L^2", 2.5),
        ("g_L", "0.4mS/cm2*(1 - dose)", 0.3),
        ("g_L", "0.4 mS/cm² * dose", 0.1),
        ("g_L", "1/2.5cm2*1mS + 0*g_L*dose", 0.4),
        ("g_L", "dose*400µS/cm^2", 0.1),
        ("tau", "1/input.rate", 1000 / 70),
        ("alpha", "dose/tau", 0.05),
        ("input.rate", "input.rate*(1 + dose)", 87.5),
    ],
)
def test_a_rule_gives_its_value_in_the_unit_of_the_model(name, rule, expected):
    found = applied({name: rule, "dose": 0.25, "L": 2})[name]
    assert (found.magnitude, found.unit) == (pytest.approx(expected, rel=1e-13), KNOWN[name].unit)


@pytest.mark.parametrize("text", ["5 nS", "5*nS", "5e-3 uS", "-5nS", "5 nA/V", "5 mv", "five"])
def test_a_value_or_a_slip_in_one_is_no_rule(text):
    assert split_rules({"g_KL": text}, KNOWN) == ({"g_KL": text}, {})


def test_text_that_was_a_value_stays_one_beside_a_parameter_named_like_its_unit():
    known = KNOWN | {"charge": as_value("1 pC", ""), "s": as_value("1", "")}
    with pytest.warns(tcnet.TcnetWarning, match="is read as a unit") as notes:
        assert split_rules({"charge": "2*C", "tau": "2*s", "alpha": "3/s"}, known)[1] == {}
    assert "which gives 2000 ms" in str(notes[1].message)


def test_rules_act_in_the_order_that_they_need_and_a_dose_may_have_a_unit():
    rules = {"tau": "C/g_KL", "g_KL": "g_KL/(1 + drug/10uM)", "drug": "0.03 mM"}
    assert {k: str(v) for k, v in applied(rules).items()} == {"g_KL": "2 nS", "tau": "100 ms"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"g_KL": "10nS*(1 - dos)", "dose": 0}, "Unknown parameter or unit 'dos'"),
        ({"g_KL": "10*(1 - dose)", "dose": 0}, "units do not match"),
        ({"g_KL": "10nS*(1 - dose)", "dose": "1 uM"}, "units do not match"),
        ({"g_KL": "10nS*(1 - dose", "dose": 0}, "cannot read"),
        ({"g_KL": "10nS/dose", "dose": 0}, "dose = 0: .*divides by zero"),
        ({"g_KL": "10nS*rand()"}, "Use only numbers"),
        ({"g_KL": "2*g", "g": "g_KL/2"}, "g and g_KL follow each other"),
        ({"g_KL": "2g*dose + g", "dose": 1}, r"write 2\*g"),
        ({"g_K": "2*g_KL"}, "Unknown parameter 'g_K'"),
        ({"g_KL": "g*__import__('os').getpid()"}, "g_KL = "),
    ],
)
def test_a_mistake_in_a_rule_is_named(settings, message):
    with pytest.raises(tcnet.TcnetError, match=message):
        applied(settings)


def test_one_dose_moves_two_parameters_as_setting_both_would(cli):
    common = "simulate", "lif", "--frozen-noise", "50pA", "--duration", "0.3s", "--json"
    rules = "--set", "g_leak=g_leak*(1 - dose)", "--set", "I_app=0.1nA + 0.4nA*dose"
    by_rule = cli(*common, *rules, "--set", "dose=0.25").json
    by_hand = cli(*common, "--set", "g_leak=7.5", "--set", "I_app=0.2").json
    assert by_rule == by_hand
    assert by_rule["spike_times_ms"][0]


def test_a_rule_reaches_an_input_and_is_kept_with_the_run(tmp_path):
    settings = {"input.amplitude": "g_leak*30mV*gain", "gain": 2}
    run = tcnet.simulate("lif", tcnet.Step("0 nA"), set=settings, duration="50 ms")
    # The potential heads for 60 mV above rest, and fires at 20.
    assert float(run.spiketrains[0][0]) == pytest.approx(20 * math.log(60 / 40), abs=0.01)
    tcnet.save_run(run, tmp_path / "run.npz")
    kept = tcnet.load_run(tmp_path / "run.npz").annotations
    assert kept["parameters"]["input.amplitude"] == "0.6 nA"
    assert kept["followers"]["rules"] == {"input.amplitude": "g_leak*30mV*gain"}


def test_a_name_that_no_rule_reads_is_still_unknown(cli):
    done = cli("simulate", "lif", "--set", "g_leak=g_leak*2", "--set", "dose=1")
    assert (done.code, "Unknown parameter 'dose'" in done.err) == (2, True)
    with pytest.raises(tcnet.TcnetError, match="Unknown parameter 'dose'"):
        tcnet.simulate("lif", set={"g_leak": "g_leak*2", "dose": 1})


@pytest.mark.parametrize("rule", [{"a.g_leak": "a.g_leak*1"}, {"a.C": "a.g_leak*20ms"}])
def test_a_rule_cannot_read_what_differs_between_cells(rule):
    network = tcnet.Network()
    network.add("a", "lif", 2, g_leak=["2 nS", "6 nS"])
    with pytest.raises(tcnet.TcnetError, match=r"each cell has its own a\.g_leak"):
        tcnet.simulate(network, set=rule)


def test_an_analysis_says_that_a_rule_does_not_follow_its_current():
    with pytest.warns(tcnet.TcnetWarning, match="set once, to 7 nS.*changes I_app"):
        model = model_of("lif", ["I_app=0.1", "g_leak=5nS + I_app/50mV"])
    assert model == tcnet.load_model("lif", I_app="0.1 nA", g_leak="7 nS")


def test_a_dose_with_a_unit_may_start_from_a_bare_zero():
    request = SubjectRequest("lif", RunOptions(["g_leak=5nS/(1 + drug/10uM)"]))
    assert str(subject_of(request).parse_vary(["drug=0:100uM:3"])["drug"].start) == "0 uM"
