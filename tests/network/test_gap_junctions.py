"""Gap junctions against lone cells, the matrix exponential and SciPy."""

import warnings

import numpy as np
import pytest
import quantities as pq
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import tcnet

PATHS = ["tuned", pytest.param("untuned", marks=pytest.mark.slow)]


def joined(g, currents, path="tuned", duration="100 ms", **settings):
    network = tcnet.Network()
    network.add("a", "lif", len(currents), I_app=currents * pq.nA)
    network.connect("a", "a", tcnet.load_synapse("gap_junction", g=g * pq.nS), name="gap")
    return tcnet.simulate(
        network, duration=duration, record="a.v", path=path, workers=1, **settings
    )


def rates(g, currents):
    """For (v + 70 mV, 1), in mV and ms."""
    count = len(currents)
    matrix = np.zeros((count + 1, count + 1))
    matrix[:-1, :-1] = (g - (10 + g * count) * np.eye(count)) / 200
    matrix[:-1, -1] = 5 * np.array(currents)
    return matrix


def spikes_by_scipy(g, currents):
    def crossing(_, x):
        return x[:-1].max() - 20

    crossing.terminal, matrix = True, rates(g, currents)
    start, state, spikes = 0, np.eye(len(matrix))[-1], [[] for _ in currents]
    while (
        part := solve_ivp(
            lambda _, x: matrix @ x, (start, 100), state, events=crossing, rtol=1e-10, atol=1e-10
        )
    ).status:
        start, state = part.t[-1], part.y[:, -1]
        spikes[state.argmax()].append(start)
        state[state.argmax()] = 0
    return spikes


def test_cells_in_step_pass_no_current():
    found = joined(50, [0.3] * 21, duration="1 s").population("a")
    np.testing.assert_allclose(found, [20 * np.log(3) * np.arange(1, 46)] * 21, atol=1e-3)


@pytest.mark.slow
def test_nor_do_cells_with_action_potentials():
    cell = tcnet.load_model("hodgkin_huxley", I_app="10 uA/cm2")
    network = tcnet.Network()
    network.add("a", cell, 21)
    network.add("lone", cell, 1)
    network.connect("a", "a", tcnet.load_synapse("gap_junction", g="1 mS/cm2"))
    run = tcnet.simulate(network)
    found, lone = (run.trains(name, 0)[0].magnitude for name in ("a", "lone"))
    np.testing.assert_allclose(found, lone, atol=1e-6)


@pytest.mark.filterwarnings("ignore:These gap junctions pass a reset")
@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("g", [10, 1e3, 1e5])
def test_unlike_cells_share_their_charge_however_strong_the_junctions(g, path):
    currents = [0.0, 0.05, 0.25]
    found = joined(g, currents, path).signals("v", "a")[0].magnitude + 70
    for sample in 20, 200, 900:
        right = expm(rates(g, currents) * sample / 10)[:-1, -1]
        np.testing.assert_allclose(found[sample], right, atol=2e-4)


@pytest.mark.parametrize(
    ("path", "within"), [("tuned", 0.003), pytest.param("untuned", 0.15, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("g", [5, 30, 150])
def test_unlike_cells_with_resets(g, path, within):
    currents = [0.15, 0.35, 0.6]
    found = joined(g, currents, path).population("a")
    for train, right in zip(found, spikes_by_scipy(g, currents), strict=True):
        np.testing.assert_allclose(train.magnitude, right, atol=within)


def test_a_trial_does_not_depend_on_its_neighbours():
    alone, among = (joined(30, [0.15, 0.6], trials=n).trains("a", 1)[-1] for n in (1, 3))
    np.testing.assert_array_equal(alone, among)


def test_a_step_that_is_too_long_for_the_junctions_is_named():
    with pytest.warns(tcnet.TcnetWarning, match="pass a reset on.*0.0036"):
        joined(1000, [0.1, 0.6])
    with pytest.warns(tcnet.TcnetWarning), pytest.raises(tcnet.TcnetError, match="too strong"):
        joined(1e8, [0.1, 0.6])


def squid_pair_by_scipy(g):
    def gates(v):
        m = 0.1 * (v + 40) / -np.expm1(-(v + 40) / 10), 4 * np.exp(-(v + 65) / 18)
        h = 0.07 * np.exp(-(v + 65) / 20), 1 / (1 + np.exp(-(v + 35) / 10))
        n = 0.01 * (v + 55) / -np.expm1(-(v + 55) / 10), 0.125 * np.exp(-(v + 65) / 80)
        return np.swapaxes([m, h, n], 0, 1)

    def rates(_, x):
        v, m, h, n = x = x.reshape(4, 2)
        opening, closing = gates(v)
        own = [20, 2] - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4)
        return np.append(own + g * (v[::-1] - v), opening - (opening + closing) * x[1:])

    def crossing(_, x):
        return x[1]

    crossing.direction, (opening, closing) = 1, gates(np.full(2, -65))
    start = np.append([-65, -65], opening / (opening + closing))
    return solve_ivp(
        rates, (0, 100), start, "LSODA", events=crossing, rtol=1e-10, atol=1e-10
    ).t_events[0]


@pytest.mark.slow
@pytest.mark.parametrize("path", ["tuned", "untuned"])
@pytest.mark.parametrize("g", [1, 30, 1000])
def test_unlike_cells_with_action_potentials_in_two_populations(g, path):
    network = tcnet.Network()
    for name, current in ("a", 20), ("b", 2):
        cell = tcnet.load_model("hodgkin_huxley", I_app=f"{current} uA/cm2")
        network.add(name, cell.starting_at(v="-65 mV"), 1)
    for ends in "ab", "ba":
        network.connect(*ends, tcnet.load_synapse("gap_junction", g=f"{g} mS/cm2"))
    right, errors = squid_pair_by_scipy(g), []
    for dt in "0.01 ms", "0.005 ms":
        run = tcnet.simulate(network, duration="100 ms", path=path, dt=dt)
        errors.append(np.abs(run.trains("b", 0)[0].magnitude - right).max())
    assert errors[0] < 0.01
    # Where the untuned path cuts the step into parts, both are as exact as SciPy's solution.
    assert errors[1] < max(errors[0] / 3, 1e-6)


@pytest.mark.slow
def test_a_junction_that_is_written_another_way_is_second_order_or_warned_of():
    def run(g, dt):
        junction = tcnet.Mechanism(
            "other = v_source : volt", {"g": g * pq.nS}, summed=["other"], current="g*(v - other)"
        )
        network = tcnet.Network()
        network.add("a", "lif", 2, I_app=[0, 0.2] * pq.nA)
        network.connect("a", "a", junction)
        run = tcnet.simulate(network, duration="11 ms", dt=dt * pq.ms, record="a.v")
        return run.signals("v", "a")[0].magnitude[100] + 70

    right = expm(rates(50, [0, 0.2]) * 10)[:-1, -1]
    long, short = (np.abs(run(50, dt) - right).max() for dt in (0.05, 0.025))
    assert long / short == pytest.approx(4, rel=0.1)
    with pytest.warns(tcnet.TcnetWarning, match="lag behind"):
        run(5000, 0.025)


def test_cells_in_step_pass_no_current_as_brian2_objects(monkeypatch):
    import brian2

    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")
    network = tcnet.Network()
    network.add("a", tcnet.load_model("lif", I_app="0.1 nA"), 21)
    network.connect("a", "a", tcnet.load_synapse("gap_junction", g="20 nS"))
    objects = network.to_brian2("5 ms")
    objects.run(5 * brian2.ms, namespace={})
    np.testing.assert_allclose(objects["a"].v[:] / brian2.mV, -60 - 10 * np.exp(-5 / 20), atol=1e-6)


@pytest.mark.slow
def test_a_strong_junction_with_a_gate_is_warned_of():
    junction = tcnet.Mechanism(
        "dgate/dt = (1 - gate)/ms : 1\nother = gate*v_source : volt",
        {"g": "5000 nS"},
        summed=["gate", "other"],
        current="g*(gate*v - other)",
        initial={"gate": 0},
    )
    network = tcnet.Network()
    network.add("a", "lif", 2)
    network.connect("a", "a", junction, name="gap")
    with pytest.warns(tcnet.TcnetWarning, match="lag behind"):
        tcnet.simulate(network, duration="1 ms")
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        tcnet.simulate(network.replace({"gap.g": "50 nS"}), duration="1 ms")


def test_a_strong_junction_does_not_change_the_cells_of_a_weak_one():
    def weak_pair(other):
        network = tcnet.Network()
        network.add("a", "lif", 4, I_app=[0, 0.2, 0, 0.2] * pq.nA)
        network.connect(
            "a",
            "a",
            tcnet.load_synapse("gap_junction", g="10 nS"),
            name="gap",
            pairs=[(0, 1), (1, 0), (2, 3), (3, 2)],
            weight=[1, 1, other, other],
        )
        run = tcnet.simulate(network, duration="20 ms", record="a.v", workers=1)
        return run.signals("v")[0].magnitude[:, :2]

    with pytest.warns(tcnet.TcnetWarning, match="pass a reset on"):
        np.testing.assert_array_equal(weak_pair(1e4), weak_pair(1))


def test_a_spike_that_a_reset_should_have_stopped_is_warned_of():
    currents = [0.3, 0.30005]
    first, second = spikes_by_scipy(30, currents)
    assert first[0] - second[0] > 1
    with pytest.warns(tcnet.TcnetWarning, match="should have held the second back"):
        joined(30, currents)
    # A weak junction holds nothing back, and cells that are in step do fire together.
    with warnings.catch_warnings(action="error", category=tcnet.TcnetWarning):
        joined(1, currents)
        joined(30, [0.3, 0.3])
