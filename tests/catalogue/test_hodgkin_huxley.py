import numpy as np
import pytest
from brian2 import cm, uA

import tcnet

G_SYN = [0, 0.1, 0.25, 0.5, 1]
SWEPT = np.linspace(0, 1, 20)[1:]


def times_ms(run, population=None, cell=0):
    return run.trains(population, cell)[0].rescale("ms").magnitude


def steady_rate(times):
    return 1e3 / np.diff(times[-10:]).mean()


def simulate_cell(amplitude, width):
    pulse = tcnet.Pulses(amplitude * uA / cm**2, width, start="5 ms")
    return tcnet.simulate("hodgkin_huxley", pulse, duration="1.5 s", record="v")


@pytest.mark.parametrize(
    ("current", "rate"), [(6.3, 52.27), (7, 58.31), (10, 68.31), (20, 86.46), (50, 117.03)]
)
def test_steady_rate_after_a_step(current, rate):
    times = times_ms(simulate_cell(current, "2 s"))
    assert times[-1] > 1450
    assert steady_rate(times) == pytest.approx(rate, abs=0.15)


def test_firing_dies_out_just_below_the_onset_of_periodic_firing():
    times = times_ms(simulate_cell(6.2, "2 s"))
    assert 0 < times[-1] < 200


def test_a_weak_pulse_stays_below_threshold_and_a_stronger_one_fires_once():
    weak, strong = simulate_cell(5, "1 ms"), simulate_cell(10, "1 ms")
    assert len(times_ms(weak)) == 0
    assert -62 < weak.signals("v")[0].magnitude.max() < -55
    assert len(times_ms(strong)) == 1
    assert strong.signals("v")[0].magnitude.max() > 30


@pytest.mark.parametrize(
    ("reversal", "rates", "phase"),
    [
        ("0 mV", [68.31, 67.88, 67.21, 66.03, 63.33], 0),
        ("-80 mV", [68.31, 67.95, 67.46, 66.75, 65.59], np.pi),
    ],
)
def test_coupled_pair_locks_in_phase_or_in_antiphase(reversal, rates, phase):
    strengths = np.array([*G_SYN, *SWEPT])
    cell = tcnet.load_model("hodgkin_huxley", I_app="10 uA/cm2")
    synapse = tcnet.load_synapse("graded", g="1 mS/cm2", E=reversal).starting_at(s=0)
    pairs = tcnet.Network()
    pairs.add("first", cell, len(strengths), v="-77 mV")
    pairs.add("second", cell, len(strengths), v="0 mV", m=0, h=0, n=0)
    pairs.connect("first", "second", synapse, pairs="one_to_one", weight=strengths)
    pairs.connect("second", "first", synapse, pairs="one_to_one", weight=strengths)
    run = tcnet.simulate(pairs, duration="1.5 s")

    for k, g_syn in enumerate(strengths):
        first, second = (times_ms(run, name, k)[-10:] for name in ("first", "second"))
        if k < len(rates):
            assert [steady_rate(first), steady_rate(second)] == pytest.approx(
                [rates[k]] * 2, abs=0.15
            )
        if g_syn:
            lags = 2 * np.pi * (second - first) / np.diff(first).mean()
            assert abs(np.angle(np.exp(1j * (lags - phase)).mean())) < 0.05, g_syn
