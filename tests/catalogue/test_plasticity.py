import numpy as np
import pytest

import tcnet

# test_synapses.py has the quick check of this synapse.
pytestmark = pytest.mark.slow


def response(**values):
    """c and u over ten pulses at 20 Hz, with a row for each pulse."""
    train = tcnet.PeriodicTrain("20 Hz", synapse=tcnet.load_synapse("stp", **values))
    run = tcnet.simulate("lif", train, duration="500 ms", record=["input.c", "input.u"])
    return [run.signals(name)[0].magnitude.reshape(10, -1) for name in "cu"]


def amplitudes(**values):
    return np.ptp(response(**values)[1], axis=1)


def index(sizes):
    rises = sizes[1:] > sizes[:-1] * (1 + 1e-4)
    return rises @ 0.5 ** np.arange(1, len(sizes))


@pytest.mark.parametrize("number", range(7))
def test_amplitudes_match_the_reference(reference, number):
    case = reference("plasticity")["cases"][number]
    measured = amplitudes(tau_r=f"{case['tau_r_ms']} ms", tau_q=f"{case['tau_q_ms']} ms")
    assert measured == pytest.approx(case["amplitudes"], rel=0.01)


def test_calcium_after_each_pulse_is_a_geometric_sum():
    calcium_mM, _ = response(c_inf="0 uM")
    a = np.exp(-50 / 30)
    assert 1e3 * calcium_mM[:, 0] == pytest.approx(10 * (1 - a ** np.arange(1, 11)) / (1 - a), 1e-4)


def test_it_starts_at_its_resting_equilibrium():
    _, u = response(k="0 uM", c_inf="25 uM")
    r = 25**2 / (25**2 + 50**2)
    q = 1 / (1 + 0.02 * 20 * r)
    assert u == pytest.approx(q * r / (q * r + 0.2), rel=1e-5)


@pytest.mark.parametrize("tau_q", ["5 ms", "20 ms", "300 ms"])
def test_depression_at_the_default_release_time(tau_q):
    assert index(amplitudes(tau_q=tau_q)) == 0


@pytest.mark.parametrize("tau_q", ["5 ms", "40 ms"])
@pytest.mark.parametrize(("tau_r", "expected"), [(20, 0), (40, 0), (60, 0), (80, 0.5), (150, 0.5)])
def test_slow_release_turns_depression_into_a_biphasic_response(tau_q, tau_r, expected):
    assert index(amplitudes(tau_q=tau_q, tau_r=f"{tau_r} ms")) == expected


def test_presets_do_what_their_names_say():
    facilitating, depressing = (
        amplitudes(**tcnet.load_synapse(name).parameters)
        for name in ("stp_facilitating", "stp_depressing")
    )
    assert index(facilitating) > 0.9
    assert facilitating[-1] > 1.25 * facilitating[0]
    assert index(depressing) == 0
    assert depressing[-1] < 0.5 * depressing[0]
