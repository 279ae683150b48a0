"""Each synapse onto a passive cell, against SciPy. Units are ms, mV, nS, pF, pA and µM."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from brian2 import ms, nA
from scipy.integrate import solve_ivp

import tcnet
from tcnet.model.model_files import catalogue

REST, END = -70.0, 120.0
# The spike at 11 ms falls in the dead time of the transmitter pulse.
SPIKES = np.array([10, 11, 13, 16, 19, 22, 25, 70.0])
RELEASES = np.delete(SPIKES, 1)
TIMES = np.arange(0, END, 0.1)
C_REST = 0.05
R_REST = C_REST**2 / (C_REST**2 + 50**2)


def source_voltage(t):
    """The presynaptic cell is passive too, and charges towards 0 mV."""
    return REST * np.exp(-t / 20)


def since_spikes(t):
    return t - SPIKES[t > SPIKES]


# A reference gives the rates of its variables, and the outward current.
def delta(t, v, state):
    return [], 0


def exponential(t, v, state):
    return [], np.exp(-since_spikes(t) / 5).sum() * v


def alpha(t, v, state):
    ages = since_spikes(t) / 5
    return [], (ages * np.exp(1 - ages)).sum() * v


def saturating_alpha(t, v, state):
    ages = since_spikes(t)
    return [], 50 * np.tanh(0.01 * (ages * np.exp(-ages / 5)).sum()) * (v - 45)


def gap_junction(t, v, state):
    return [], v - source_voltage(t)


def graded(t, v, state):
    return [((1 + np.tanh(source_voltage(t) / 5)) / 2 - state[0]) / 3], 5 * state[0] * v


def bound(t, r, opening, closing):
    transmitter = 0.5 * np.any((t > RELEASES) & (t < RELEASES + 0.3))
    return opening * transmitter * (1 - r) - closing * r


def ampa(t, v, state):
    return [bound(t, state[0], 0.94, 0.18)], 100 * state[0] * v


def gaba_a(t, v, state):
    return [bound(t, state[0], 20, 0.162)], 10 * state[0] * (v + 85)


def gaba_b(t, v, state):
    r, s = state
    return [bound(t, r, 0.09, 0.0012), 0.18 * r - 0.034 * s], 2000 * s**4 / (s**4 + 100) * (v + 95)


def tsodyks_markram(t, v, state):
    y, z, u = state
    return [-y / 3, y / 3 - z / 130, -u / 530], 10 * y * v


def stp(t, v, state, variant="", tau_r=20, tau_q=20, h=0.02, contacts=1):
    c, r, q, u, extra = state
    r_inf = c**2 / (c**2 + 50**2)
    r = r_inf if variant == "fast" else r
    opening = q * r * (extra if variant == "fading" else 1)
    dc, dr, d_extra, gate = (C_REST - c) / 30, (r_inf - r) / tau_r, 0, 1
    if variant == "kinetic":
        dr = 0.05 / 50**2 * c**2 * (1 - r) - 0.05 * r
    elif variant == "calcium_current":
        dc += 10 * np.exp(-since_spikes(t)).sum()
    elif variant == "voltage_gated":
        dc -= 0.08 * (source_voltage(t) - 120) / (1 + np.exp(-(source_voltage(t) + 10) / 5))
    elif variant == "inactivating":
        d_extra, gate = (1 / (1 + np.exp((v + 55) / 5)) - extra) / 50, extra
    elif variant == "fading":
        d_extra = (0.2 / (opening + 0.2) - extra) / 100
    rates = [dc, dr, (1 - q) / tau_q - h * r * q, opening * (1 - u) - 0.2 * u, d_extra]
    return rates, contacts * 10 * u * gate * v


def at_rest(extra=1.0):
    return [C_REST, R_REST, 1, R_REST / 0.2, extra]


def voltage_jump(state):
    state[0] += 0.5


def calcium_jump(state):
    state[1] += 10


def release(state):
    state[3] += 0.03 * (1 - state[3])
    state[1] += state[3] * (1 - state[1] - state[2])


def plastic(variant="", extra=1.0, jump=calcium_jump, **values):
    return {}, partial(stp, variant=variant, **values), at_rest(extra), jump


# The values that we set, the reference, its start, and what a spike does to (v, *variables).
CASES = {
    "delta": ({}, delta, [], voltage_jump),
    "exponential": ({}, exponential, [], None),
    "alpha": ({}, alpha, [], None),
    "saturating_alpha": ({"g": "50 nS"}, saturating_alpha, [], None),
    "gap_junction": ({}, gap_junction, [], None),
    "graded": ({"g": "5 nS"}, graded, [0], None),
    "ampa": ({}, ampa, [0], None),
    "gaba_a": ({}, gaba_a, [0], None),
    "gaba_b": ({"g": "2 uS"}, gaba_b, [0, 0], None),
    "tsodyks_markram": (
        {"g": "10 nS", "U": 0.03, "tau_rec": "130 ms", "tau_facil": "530 ms"},
        tsodyks_markram,
        [0, 0, 0],
        release,
    ),
    "stp": ({"contacts": 3}, partial(stp, contacts=3), at_rest(), calcium_jump),
    "stp_facilitating": plastic(tau_r=2, tau_q=5),
    "stp_depressing": plastic(tau_r=2, tau_q=300, h=1),
    "stp_kinetic": plastic("kinetic"),
    "stp_fast": plastic("fast"),
    "stp_calcium_current": plastic("calcium_current", jump=None),
    "stp_voltage_gated": plastic("voltage_gated", jump=None),
    "stp_inactivating": plastic("inactivating", extra=1 / (1 + np.exp(-3))),
    "stp_fading": plastic("fading"),
}
FOLLOW_VOLTAGE = "gap_junction", "graded", "stp_voltage_gated"


def scipy_voltage(reference, start, jump):
    def rates(t, state):
        own, current = reference(t, state[0], state[1:])
        return [(10 * (REST - state[0]) - current) / 200, *own]

    state, trace = np.array([REST, *start]), np.empty(len(TIMES))
    for begin, end in pairwise(sorted({0, *SPIKES, *(RELEASES + 0.3), END})):
        if jump and begin in SPIKES:
            jump(state)
        piece = solve_ivp(rates, (begin, end), state, dense_output=True, rtol=1e-8, atol=1e-10)
        inside = (begin - 1e-9 <= TIMES) & (end > TIMES)
        trace[inside], state = piece.sol(TIMES[inside])[0], piece.y[:, -1]
    return trace


@pytest.fixture(scope="module")
def run():
    network = tcnet.Network()
    network.add("spikes", tcnet.SpikeTimes(SPIKES * ms))
    # The last cell is the presynaptic one of the synapses that follow a voltage.
    currents = [*[0] * len(CASES), 0.7] * nA
    network.add("cells", "lif", len(CASES) + 1, v_threshold="1 V", I_app=currents)
    for k, (name, (values, *_)) in enumerate(CASES.items()):
        source, cell = ("cells", len(CASES)) if name in FOLLOW_VOLTAGE else ("spikes", 0)
        synapse = tcnet.load_synapse(name, **values)
        network.connect(source, "cells", synapse, pairs=[(cell, k)], name=name)
    return tcnet.simulate(network, duration=END * ms, record=["cells.v", "ampa.r", "gaba_a.r"])


def test_every_synapse_of_the_catalogue_has_a_reference():
    assert set(CASES) == set(catalogue("synapse"))


@pytest.mark.parametrize("name", CASES)
def test_postsynaptic_voltage_matches_scipy(run, name):
    v = run.signals("v")[0].magnitude[:, list(CASES).index(name)]
    expected = scipy_voltage(*CASES[name][1:])
    size = np.abs(expected - REST).max()
    assert size > 1
    assert v == pytest.approx(expected, abs=2e-3 * size)


@pytest.mark.parametrize(("name", "peak"), [("ampa", 0.1281), ("gaba_a", 0.9374)])
def test_peak_of_one_release(run, name, peak):
    r = run.signals("r", name)[0].magnitude
    assert r[RELEASES[1] > TIMES].max() == pytest.approx(peak, abs=1e-4)
