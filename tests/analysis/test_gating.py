from pathlib import Path

import numpy as np
import pytest

import tcnet
from tcnet import analysis

MODELS = Path(__file__).parent / "models"
# Computed independently: peak in mV, S per unit conductance, tau in ms.
TABLE = {
    "m": (-41.9, 0.0868, 1.98, "fast"),
    "h": (-37.3, -0.0592, 8.68, "fast"),
    "n": (-16.3, -0.998, 10.5, "slow"),
    "m_H": (-83.5, -1.54, 954, "ultraslow"),
    "m_T": (-67.3, 0.0418, 24.5, "slow"),
    "h_T": (-64.2, -0.0390, 183, "ultraslow"),
    "m_A": (-57.4, -0.0224, 2.34, "fast"),
    "h_A": (-52.3, 0.0217, 19, "slow"),
    "m_L": (-55.1, 14.6, 124, "ultraslow"),
}


@pytest.fixture(scope="module")
def relay_gates():
    return analysis.gates("thalamocortical")


@pytest.mark.parametrize("name", TABLE)
def test_the_sensitivity_table(relay_gates, name):
    gate, (peak_mV, peak, tau, timescale) = relay_gates[name], TABLE[name]
    assert gate.peak_mV == pytest.approx(peak_mV, abs=0.5)
    assert (gate.peak, gate.peak_tau_ms) == pytest.approx((peak, tau), rel=0.02)
    assert (gate.feedback, gate.timescale) == ("positive" if peak > 0 else "negative", timescale)


def test_calcium_is_a_gate_and_noise_and_synapse_are_not(relay_gates):
    assert set(relay_gates) == {*TABLE, "Ca"}
    assert relay_gates["Ca"].feedback == "negative"
    assert relay_gates["Ca"].peak_tau_ms == pytest.approx(400)


def test_sensitivity_scales_with_the_conductance(relay_gates):
    assert not relay_gates["m_T"].sensitivity.any()
    assert relay_gates["m"].sensitivity == pytest.approx(120 * relay_gates["m"].per_unit)


def test_curves_are_finite_and_smooth_at_singularities(relay_gates):
    for gate in relay_gates.values():
        assert {-40, -45, -63, -80} <= set(gate.v_mV.round(9))
        assert np.isfinite([gate.steady_state, gate.tau_ms, gate.sensitivity, gate.per_unit]).all()
    for name, singular in ("m", -40), ("n", -45):
        k = np.abs(relay_gates[name].v_mV - singular).argmin()
        for curve in relay_gates[name].tau_ms, relay_gates[name].per_unit:
            assert curve[k] == pytest.approx((curve[k - 1] + curve[k + 1]) / 2, rel=1e-3)


def test_an_instantaneous_gate_against_its_closed_form():
    gate = analysis.gates(MODELS / "morris_lecar.toml")["m_inf"]
    v = gate.v_mV
    expected = -4 / 20 * (v - 120) / (2 * 18 * np.cosh((v + 1.2) / 18) ** 2)
    assert gate.sensitivity == pytest.approx(expected)
    assert (gate.feedback, gate.timescale, gate.peak_tau_ms) == ("positive", "fast", 0)


def test_other_names_and_a_quotient_that_is_zero_over_zero():
    gates = analysis.gates(MODELS / "wang_buzsaki.toml")
    feedback = {name: (gate.feedback, gate.conductance) for name, gate in gates.items()}
    assert feedback == {
        "minf": ("positive", "gNa"),
        "hh": ("negative", "gNa"),
        "nn": ("negative", "gK"),
    }
    assert all(np.isfinite(gate.sensitivity).all() for gate in gates.values())


def test_states_that_add_up_to_one_are_refused_not_miscomputed():
    cell = tcnet.Model(
        """dv/dt = (-70*mV - v - o*(v + 90*mV))/(10*ms) : volt
        do/dt = (exp(v/(20*mV))*c - o)/ms : 1
        dc/dt = (o - exp(v/(20*mV))*c)/ms : 1""",
        initial={"v": "-70 mV", "o": 0, "c": 1},
    )
    with pytest.raises(tcnet.TcnetError, match="add up to a constant"):
        analysis.gates(cell)


def test_a_wrong_sign_in_a_rate_is_pointed_out():
    def notes(beta):
        equations = f"""
            dv/dt = (-70*mV - v - n*(v + 90*mV))/(10*ms) : volt
            dn/dt = (exp(v/(40*mV))*(1 - n) - {beta}*n)/ms : 1
        """
        return repr(tcnet.analyze(tcnet.Model(equations, initial={"v": "-70 mV", "n": 0})))

    assert "time constant of n is negative at -100 mV" in notes(-0.5)
    assert "is negative" not in notes(0.5)
