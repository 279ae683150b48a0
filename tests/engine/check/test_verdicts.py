"""`check=True` on cases whose answers are known."""

import math
import warnings
from dataclasses import replace

import numpy as np
import pytest

import tcnet
from tcnet.engine.check.sample import Sample

HH = tcnet.load_model("hodgkin_huxley")
STEP = tcnet.Step("10 uA/cm2")
# Pulses that come too fast for the cell to follow make it chaotic.
FORCING = tcnet.Step("7 uA/cm2") + tcnet.Pulses("4 uA/cm2", "3 ms", "6 ms")
HINDMARSH_ROSE = tcnet.Model(
    """dx/dt = (y - x**3 + 3*x**2 - z + I)/ms : 1
    dy/dt = (1 - 5*x**2 - y)/ms : 1
    dz/dt = 0.006*(4*(x + 1.6) - z)/ms : 1""",
    {"I": 3.25},
    initial={"x": -1, "y": -5, "z": 3},
    threshold="x > 1",
    rearm="x < 0",
)
LEAKY = {"initial": {"v": 0}, "threshold": "v > 1", "reset": "v = 0"}


def checked(*model, warns=None, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check = tcnet.simulate(*model, check=True, workers=1, **options).check
    told = [str(each.message) for each in caught if each.category is tcnet.TcnetWarning]
    assert (check.finding in told) == bool(warns), check.finding
    assert (warns or "") in check.finding
    return check


def spikes(*model, **options):
    return tcnet.simulate(*model, workers=1, **options).spiketrains[0].magnitude


def test_a_sound_cell_holds_with_its_true_error():
    check = checked(HH, STEP, duration="300 ms")
    exact = spikes(HH, STEP, duration="300 ms", path="untuned", dt="0.001 ms")
    error = np.abs(spikes(HH, STEP, duration="300 ms") - exact).max()
    assert (check.agrees, check.verdict, check.solver) == (True, "holds", "Brian2's rk4")
    assert check.worst_error_ms == pytest.approx(error, rel=0.02)
    assert tcnet.simulate(HH, STEP, duration="1 ms").check is None


def test_drift_is_neither_error_nor_chaos():
    check = checked(HH, STEP, duration="1 s", lead_in="50 ms")
    assert check.agrees
    assert not check.is_chaotic
    assert check.worst_error_ms > 0.3
    assert "slow drift" in check.finding


def test_a_coarse_step_is_an_error_and_the_advised_one_does():
    check = checked(HH, STEP, duration="400 ms", dt="0.1 ms", warns='Use dt="0.025ms"')
    assert (check.agrees, check.verdict, check.is_chaotic) == (False, "error", False)
    exact = spikes(HH, STEP, duration="400 ms", path="untuned", dt="0.001 ms")
    advised = spikes(HH, STEP, duration="400 ms", dt=f"{check.advised_dt_ms} ms")
    assert advised == pytest.approx(exact, abs=0.3)


def test_a_diverged_run_is_told_which_step_would_do():
    with pytest.raises(tcnet.DivergenceError, match=r'diverged.*Use dt="0.05ms"'):
        checked(HH, STEP, duration="100 ms", dt="0.1 ms", path="untuned")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ((HH, FORCING), {}),
        ((HH, FORCING), {"lead_in": "1 s"}),
        ((HINDMARSH_ROSE,), {"duration": "3 s"}),
        ((HINDMARSH_ROSE,), {"lead_in": "2 s"}),
    ],
)
def test_chaos_is_told_from_error(model, options):
    check = checked(*model, warns="chaotic", **options)
    assert (check.agrees, check.verdict, check.advised_dt_ms) == (False, "chaos", None)
    assert 0 < check.agrees_until_ms < check.sample_ms
    assert check.rate_hz == pytest.approx(check.reference_rate_hz, rel=0.2)
    coarse = checked(*model, warns="error of its own", dt="0.25 ms", **options)
    assert (coarse.verdict, coarse.is_chaotic) == ("error", True)
    assert 0.01 <= coarse.advised_dt_ms < 0.25


@pytest.mark.slow
def test_regular_bursts_are_not_chaos():
    bursting = HINDMARSH_ROSE.replace(I=2)
    assert checked(bursting, duration="3 s").agrees
    assert not checked(bursting, duration="3 s", dt="0.25 ms", warns="do not hold").is_chaotic


@pytest.mark.slow
def test_without_spikes_the_voltage_is_compared_and_rest_proves_nothing():
    pulses = tcnet.Pulses("-5 uA/cm2", "1.3 ms", "31 ms")
    check = checked(HH, pulses, duration="100 ms")
    assert (check.agrees, check.compared, check.worst_error_ms) == (True, "v", None)
    assert not checked(HH, pulses, duration="100 ms", dt="1 ms", warns="traces of v do not").agrees
    assert checked(HH, tcnet.Step("0 uA/cm2"), duration="50 ms", warns="at rest").agrees is None


@pytest.mark.slow
def test_a_late_stimulus_and_a_ramp_are_sampled_as_they_are():
    ramp = tcnet.Ramp("10 uA/cm2", "60 uA/cm2", start="6 s")
    run = tcnet.simulate(HH, ramp, duration="20 s", check=True)
    end = run.check.sample_ms
    assert 6000 < end < 20_000
    assert run.check.rate_hz * end / 1e3 == pytest.approx(
        (run.spiketrains[0].magnitude < end).sum()
    )


def test_an_integrator_that_converges_to_a_wrong_answer_is_found(monkeypatch):
    honest = Sample.response

    def biased(sample, outcome):
        response = honest(sample, outcome)
        stretch = 0.99 if outcome.trial.simulation.path == "tuned" else 1
        return replace(response, spikes={"cell": [stretch * response.spikes["cell"][0]]})

    monkeypatch.setattr(Sample, "response", biased)
    check = checked(HH, STEP, duration="70 ms", warns="depend on the solver")
    assert (check.agrees, check.advised_dt_ms) == (False, None)


@pytest.mark.slow
def test_a_stiff_cell_is_confirmed_by_scipy():
    stiff = tcnet.Model(
        "dv/dt = (2 - v + 10*(w - v))/(10*ms) : 1\ndw/dt = (v - w)/(0.01*us) : 1",
        initial={"v": 0, "w": 0},
        threshold="v > 1",
        reset="v = 0; w = 0",
    )
    check = checked(stiff, duration="200 ms")
    assert (check.agrees, check.solver) == (True, "SciPy's LSODA")
    assert check.reference_rate_hz == (200 // (10 * math.log(2))) * 5


@pytest.mark.slow
def test_a_cell_that_fires_only_through_its_noise_gets_a_stand_in():
    noisy = tcnet.Model("dv/dt = (0.7 - v)/(10*ms) + 0.4*xi/sqrt(10*ms) : 1", **LEAKY)
    run = tcnet.simulate(noisy, duration="3 s", trials=8, check=True)
    assert (run.check.agrees, run.check.compared) == (True, "spikes")
    assert "stood in" in run.check.method
    rate = np.mean(list(map(len, run.spiketrains))) / 3
    assert run.check.rate_hz == pytest.approx(rate, rel=0.35)
    assert not checked(noisy, duration="3 s", dt="5 ms", warns="do not hold").agrees


@pytest.mark.slow
def test_with_noise_off_the_untuned_path_keeps_its_cruder_integrator():
    noisy = tcnet.Model(
        "dx/dt = -y/ms + 0.001*xi/sqrt(ms) : 1\ndy/dt = x/ms : 1",
        initial={"x": -1, "y": 0},
        threshold="x > 0.9",
        rearm="x < 0",
    )
    # Euler's circle turns by atan(h) a step, where rk4's error is a thousandth of that.
    check = checked(noisy, duration="100 ms", path="untuned", dt="0.1 ms", warns="do not hold")
    assert check.worst_error_ms > 0.3


@pytest.mark.slow
def test_the_precision_is_part_of_what_is_checked():
    # Single precision has 7 digits, and this cell's range is the last of them.
    offset = tcnet.Model(
        "dv/dt = (1e6 + 1.07 - v)/(10*ms) : 1",
        initial={"v": 1e6},
        threshold="v > 1e6 + 1",
        reset="v = 1e6",
    )
    check = checked(offset, duration="300 ms", precision="single", warns='precision="double"')
    assert (check.advised_dt_ms, check.advised_precision) == (0.025, "double")


@pytest.mark.slow
def test_a_random_threshold_does_not_move_with_the_step():
    cell = tcnet.load_model("gif", Delta_v="1 mV", I_app="0.6 nA")
    check = checked(cell)
    assert (check.agrees, check.compared) == (True, "spikes")
    assert "random threshold" in check.method


@pytest.mark.slow
def test_a_network_with_a_background_and_random_release():
    network = tcnet.Network()
    network.add("first", "lif", 3, I_app="0.25 nA")
    network.add("second", "lif", 2, I_app="0.15 nA")
    unreliable = tcnet.Mechanism(
        "dq/dt = -q/(5*ms) : 1", on_spike="q += weight*int(rand() < 0.3)", current="-q*0.8*nA"
    )
    network.connect("first", "second", unreliable, delay="1.3 ms")
    weak = tcnet.load_synapse("exponential", g="0.01 nS")
    network.stimulate("first", tcnet.PoissonBackground(1000, "30 Hz", synapse=weak))
    run = tcnet.simulate(network, duration="500 ms", trials=5, check=True)
    assert run.check.agrees
    assert run.check.rate_hz == pytest.approx(
        2 * np.mean(list(map(len, run.spiketrains))), rel=0.15
    )
    assert checked(network, duration="500 ms", dt="1 ms", warns="do not hold").advised_dt_ms < 1


@pytest.mark.slow
def test_the_commands(cli, tmp_path):
    cell = "hodgkin_huxley", "--frozen-noise", "0.01uA/cm2", "--duration", "200ms", "--check"
    check = cli("simulate", *cell, "--set", "I_app=10", "--json").json["check"]
    assert check["agrees"] is True
    assert 0 < check["worst_error_ms"] < 0.3
    assert "The spikes hold" in cli("simulate", *cell, "--set", "I_app=10").out
    sweep = "sweep", *cell, "--vary", "I_app=0:16:9", "--trials", 1, "--out", tmp_path
    check = cli(*sweep, "--dt", "0.1ms", "--json").json["check"]
    assert [point["agrees"] for point in check["points"]] == [True, False, False]
    assert check["agrees"] is False
    assert check["advised_dt_ms"] == min(point["advised_dt_ms"] for point in check["points"][1:])
    assert f"The worst is at {check['point']}" in check["finding"]
    assert "--dt 0.0" in check["finding"]
    assert "1,000,000 trials" in cli(*sweep, "--trials", 10**7).err
