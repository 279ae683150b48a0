"""Schemes, compartments and buffers against SciPy. The models share one network, and so a build."""

from math import comb

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import tcnet
from tcnet.model import definition_of
from tcnet.model.definition import in_si
from tcnet.model.starting_state import starting_state

CHANNEL = """
dc/dt = b*o - a*c : 1
do/dt = a*c - (b + k)*o + r*s : 1
ds/dt = k*o - r*s : 1
"""
RATES = {"a": "450 /ms", "b": "120 /ms", "k": "0.75 /ms", "r": "0.005 /ms"}
BUFFER = """
dca/dt = off*bound - on*ca*free : 1
dfree/dt = off*bound - on*ca*free : 1
dbound/dt = on*ca*free - off*bound : 1
"""
PAIR = """
dv/dt = (I - 5*nS*v + g*(w - v))/(100*pF) : volt (unless refractory)
dw/dt = (g*(v - w) - 5*nS*w)/(50*pF) : volt
"""
AT_ZERO = {"v": "0 mV", "w": "0 mV"}
MODELS = {
    "channel": tcnet.Model(CHANNEL, RATES, initial={"c": 1}),
    "chain": tcnet.Model(
        "dc/dt = -a*c : 1\ndo/dt = a*c - k*o : 1\nds/dt = k*o : 1",
        {"a": "450 /ms", "k": "0.75 /ms"},
        initial={"c": 1},
    ),
    "buffer": tcnet.Model(
        BUFFER, {"on": "5 /ms", "off": "2 /ms"}, initial={"ca": 10, "free": 100, "bound": 0}
    ),
    "pair": tcnet.Model(PAIR, {"g": "10 uS", "I": "0.2 nA"}, initial=AT_ZERO),
    "firing": tcnet.Model(
        PAIR,
        {"g": "200 nS", "I": "0.4 nA"},
        initial=AT_ZERO,
        threshold="v > 20*mV",
        reset="v = 0*mV",
        refractory="1 ms",
    ),
}
PRECISIONS = ["double", pytest.param("single", marks=pytest.mark.slow)]


def simulated(precision, duration="60 ms", **settings):
    network = tcnet.Network()
    for name, model in MODELS.items():
        network.add(name, model, 1)
        network.record(*(f"{name}.{x}" for x in definition_of(model).system.stored))
    return tcnet.simulate(network, duration=duration, precision=precision, workers=1, **settings)


def traces(run, population, *names):
    return np.hstack([run.signals(name, population)[0].magnitude for name in names])


@pytest.mark.parametrize("precision", PRECISIONS)
def test_stiff_schemes_are_right_and_keep_their_sum(precision):
    run = simulated(precision, "2 s")
    for name, b, r in ("channel", 120, 0.005), ("chain", 0, 0):
        states = traces(run, name, "c", "o", "s")
        rates = np.array([[-450, b, 0], [450, -b - 0.75, r], [0, 0.75, -r]])
        for sample in 1, 5, 50, 19_000:
            np.testing.assert_allclose(states[sample], expm(rates * sample / 10)[:, 0], atol=5e-5)
        assert np.abs(states.sum(1) - 1).max() < (1e-12 if precision == "double" else 1e-6)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_a_fast_buffer_is_right_and_loses_nothing(precision):
    ca, free, bound = traces(simulated(precision, "2 s"), "buffer", "ca", "free", "bound").T
    right = solve_ivp(
        lambda _, x: 2 * (10 - x) - 5 * x * (90 + x), (0, 0.2), [10], "Radau", rtol=1e-10
    )
    assert ca[2] == pytest.approx(right.y[0, -1], rel=1e-3)
    np.testing.assert_allclose([ca + bound, (free + bound) / 10], 10, rtol=1e-6)


@pytest.mark.parametrize("precision", PRECISIONS)
def test_tightly_joined_compartments_charge_as_one(precision):
    rates = np.array([[-100.05, 100, 2], [200, -200.1, 0], [0, 0, 0]])
    found = traces(simulated(precision), "pair", "v", "w")[200]
    np.testing.assert_allclose(found, expm(20 * rates)[:2, 2], rtol=1e-4)


def test_compartments_with_a_reset_are_second_order():
    def crossing(_, x):
        return x[0] - 20

    def rates(_, x):
        return [4 - 0.05 * x[0] + 2 * (x[1] - x[0]), 4 * (x[0] - x[1]) - 0.1 * x[1]]

    crossing.terminal, start, state, right = True, 0, [0, 0], []
    while (
        part := solve_ivp(rates, (start, 60), state, events=crossing, rtol=1e-11, atol=1e-11)
    ).status:
        right.append(part.t[-1])
        start, state = part.t[-1] + 1, [0, part.y[1, -1] * np.exp(-4.1)]
    for dt in 0.1, 0.025:
        found = simulated("double", dt=f"{dt} ms").trains("firing", 0)[0].magnitude
        assert np.abs(found - right).max() < 0.1 * dt**2


SQUID = """
am = 0.1/mV*(v + 40*mV)/(1 - exp(-(v + 40*mV)/(10*mV)))/ms : Hz
bm = 4*exp(-(v + 65*mV)/(18*mV))/ms : Hz
ah = 0.07*exp(-(v + 65*mV)/(20*mV))/ms : Hz
bh = 1/(1 + exp(-(v + 35*mV)/(10*mV)))/ms : Hz
an = 0.01/mV*(v + 55*mV)/(1 - exp(-(v + 55*mV)/(10*mV)))/ms : Hz
dn/dt = an*(1 - n) - 0.125*exp(-(v + 65*mV)/(80*mV))/ms*n : 1
total = s00 + s01 + s10 + s11 + s20 + s21 + s30 + s31 : 1
own = 20*mV - 120*s31*(v - 50*mV) - 36*n**4*(v + 77*mV) - 0.3*(v + 54.4*mV) : volt
dv/dt = (own + g*(w - v))/ms : volt
dw/dt = (g*(v - w) - 0.3*(w + 65*mV))/(0.25*ms) : volt
"""
for i in range(4):
    for j, (out, back) in enumerate([("ah", "bh"), ("bh", "ah")]):
        SQUID += f"ds{i}{j}/dt = {back}*s{i}{1 - j} - ({3 - i}*am + {i}*bm + {out})*s{i}{j}"
        if i > 0:
            SQUID += f" + {4 - i}*am*s{i - 1}{j}"
        if i < 3:
            SQUID += f" + {i + 1}*bm*s{i + 1}{j}"
        SQUID += " : 1\n"


def squid_spikes(g, duration):
    """The same cell with m**3*h for its scheme."""

    def gates(v):
        opening = 0.1 * (v + 40) / -np.expm1(-(v + 40) / 10), 0.07 * np.exp(-(v + 65) / 20)
        closing = 4 * np.exp(-(v + 65) / 18), 1 / (1 + np.exp(-(v + 35) / 10))
        n = 0.01 * (v + 55) / -np.expm1(-(v + 55) / 10), 0.125 * np.exp(-(v + 65) / 80)
        return np.array([*opening, n[0]]), np.array([*closing, n[1]])

    def rates(_, x):
        (v, w, m, h, n), (a, b) = x, gates(x[0])
        own = 20 - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4)
        return [own + g * (w - v), 4 * (g * (v - w) - 0.3 * (w + 65)), *(a - (a + b) * x[2:])]

    def crossing(_, x):
        return x[0]

    crossing.direction, (a, b) = 1, gates(-65)
    start = [-65, -65, *(a / (a + b))]
    return solve_ivp(
        rates, (0, duration), start, "LSODA", events=crossing, rtol=1e-10, atol=1e-10
    ).t_events[0]


@pytest.mark.slow
@pytest.mark.parametrize("g", [1, 1000])
def test_a_markov_channel_in_a_cell_with_a_dendrite(g):
    cell, right = tcnet.Model(SQUID, {"g": g}, initial={"v": "-65 mV"}), squid_spikes(g, 100)
    assert len(right) > 5
    errors = []
    for dt, precision in (0.025, "double"), (0.0125, "double"), (0.025, "single"):
        run = tcnet.simulate(
            cell, duration="100 ms", dt=f"{dt} ms", record="total", precision=precision
        )
        errors.append(np.abs(run.spiketrains[0].magnitude - right).max())
        np.testing.assert_allclose(run.signals("total")[0].magnitude, 1, atol=2e-6)
    assert max(errors) < 0.05
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.25)


def start_of(model):
    definition = definition_of(model)
    return starting_state(definition.system, in_si(definition.values | definition.start))


def test_unset_states_start_at_their_steady_state_with_a_sum_of_one():
    state = start_of(tcnet.Model(SQUID, {"g": 1}, initial={"v": "-65 mV"}))
    m, h = 0.0529324853, 0.5961207535
    for i in range(4):
        assert state[f"s{i}1"] == pytest.approx(comb(3, i) * m**i * (1 - m) ** (3 - i) * h)
    state = start_of(tcnet.Model(CHANNEL, RATES))
    np.testing.assert_allclose([state[x] for x in "cos"], np.array([4, 15, 2250]) / 2269)
    state = start_of(tcnet.Model(CHANNEL, RATES, initial={"c": 0.5, "o": 0.2}))
    assert state["s"] == pytest.approx(0.3)


def test_a_buffer_with_a_given_free_part_starts_in_balance():
    pumped = BUFFER.replace("dca/dt = ", "dca/dt = -ca/ms + ")
    cell = tcnet.Model(pumped, {"on": "5 /ms", "off": "2 /ms"}, initial={"ca": 1, "free": 0.1})
    assert start_of(cell)["bound"] == pytest.approx(0.25)


@pytest.mark.slow
def test_a_jump_that_decays_within_a_step_is_warned_of():
    train = tcnet.PeriodicTrain("100 Hz", synapse=tcnet.load_synapse("exponential", tau="0.01 ms"))
    with pytest.warns(tcnet.TcnetWarning, match="decays in 0.01 ms"):
        tcnet.simulate("lif", train, duration="20 ms")


def test_a_pool_that_spikes_fill_starts_empty():
    pool = tcnet.Model("dx/dt = -x/ms : 1\ndy/dt = x/ms : 1", on_spike="x += weight")
    assert start_of(pool) == {"x": 0, "y": 0}


@pytest.mark.slow
def test_noise_in_one_of_two_tight_compartments_spreads_over_both():
    noisy = PAIR.replace("/(100*pF)", "/(100*pF) + mV*xi/sqrt(ms)")
    cell = tcnet.Model(noisy, {"g": "100 uS", "I": "0 nA"}, initial=AT_ZERO, threshold="v > volt")
    run = tcnet.simulate(cell, trials=64, duration="4 s", record="w", record_dt="10 ms")
    found = np.hstack([signal.magnitude[10:] for signal in run.signals("w")])
    assert found.var() == pytest.approx((100 / 150) ** 2 * 15 / 2, rel=0.04)


@pytest.mark.slow
def test_an_exponential_spike_in_a_compartment_reaches_its_threshold():
    def rates(_, x):
        own = 4 + 0.1 * np.exp(min(x[0] - 15, 40) / 2) - 0.05 * x[0]
        return [own + 2 * (x[1] - x[0]), 4 * (x[0] - x[1]) - 0.1 * x[1]]

    def crossing(_, x):
        return x[0] - 50

    crossing.terminal = True
    right = solve_ivp(rates, (0, 60), [0, 0], events=crossing, rtol=1e-10, atol=1e-10).t[-1]
    equations = PAIR.replace("(I -", "(I + 10*pA*exp((v - 15*mV)/(2*mV)) -")
    cell = tcnet.Model(
        equations,
        {"g": "200 nS", "I": "0.4 nA"},
        initial=AT_ZERO,
        threshold="v > 80*mV",
        reset="v = 0*mV; w = 0*mV",
    )
    found = tcnet.simulate(cell, duration="100 ms").spiketrains[0].magnitude
    np.testing.assert_allclose(found, np.arange(right, 100, right), atol=0.02)


@pytest.mark.parametrize(
    "model",
    [
        tcnet.Model(CHANNEL, RATES, initial={"c": 0.5}),
        tcnet.Model(BUFFER, {"on": "5 /ms", "off": "2 /ms"}, initial={"ca": 1}),
    ],
    ids=["scheme", "buffer"],
)
def test_a_total_that_nothing_decides_is_asked_for(model):
    with pytest.raises(tcnet.TcnetError, match="starting value"):
        model.neuron_group(1)
