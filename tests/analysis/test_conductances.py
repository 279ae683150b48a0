import numpy as np
import pytest
from scipy.special import expit, exprel

import tcnet
from tcnet import analysis


def relay_current(v, g_H=0.05, g_T=1, g_A=5):
    def share(alpha, beta):
        return alpha / (alpha + beta)

    m = share(0.25 / exprel(-(v + 40) / 10), np.exp(-(v + 65) / 18))
    h = share(0.0175 * np.exp(-(v + 65) / 20), 0.25 * expit((v + 35) / 10))
    n = share(0.025 / exprel(-(v + 45) / 10), 0.03125 * np.exp(-(v + 55) / 80))
    m_H = share(np.exp(-14.59 - 0.086 * v), np.exp(-1.87 + 0.0701 * v))
    I_L = 0.6 * expit((v + 55) / 3) * (v - 120)
    potassium = 20 * n**4 + g_A * expit((v + 60) / 8.5) ** 4 * expit(-(v + 78) / 6)
    potassium += 1.5 * (-10 * I_L / (15 - 10 * I_L)) ** 4
    I_T = g_T * expit((v + 57) / 6.2) ** 2 * expit(-(v + 81) / 4.03) * (v - 120)
    others = 120 * m**3 * h * (v - 45) + 0.1 * (v + 55) + g_H * m_H * (v + 43)
    return others + potassium * (v + 90) + I_T + I_L


@pytest.mark.parametrize("references", [None, ("m", "h_T", "2 s"), ("1 ms", "10 ms", "100 ms")])
def test_the_conductances_add_up_to_the_slope_of_the_iv_curve(references):
    on = {"g_H": "0.05 mS/cm2", "g_T": "1 mS/cm2", "g_A": "5 mS/cm2", "C": "2 uF/cm2"}
    parts = analysis.input_conductances(tcnet.load_model("thalamocortical", **on), references)
    slope = (relay_current(parts.v_mV + 1e-4) - relay_current(parts.v_mV - 1e-4)) / 2e-4
    assert parts.unit == "mS/cm2"
    assert parts.total == pytest.approx(slope, rel=1e-6, abs=1e-6)


def test_the_default_references():
    assert analysis.input_conductances("thalamocortical").references == ("m", "n", "Ca")
    assert not analysis.input_conductances("hodgkin_huxley").ultraslow.any()


def test_a_gate_is_split_linearly_in_log_tau():
    cell = tcnet.load_model("gif", a_1="8 nS", tau_1="100 ms")
    parts = analysis.input_conductances(cell, ("1 ms", "10 ms", "100 s"))
    found = [getattr(parts, name)[0] for name in ("instantaneous", "fast", "slow", "ultraslow")]
    assert (parts.unit, found) == ("nS", pytest.approx([10, 0, 6, 2]))


@pytest.mark.parametrize(
    ("references", "words"),
    [(("n", "m", "1 s"), "from fast to"), (("m", "n"), "three"), (("m", "k", "1 s"), "Unknown")],
)
def test_wrong_references(references, words):
    with pytest.raises(tcnet.TcnetError, match=words):
        analysis.input_conductances("hodgkin_huxley", references)
