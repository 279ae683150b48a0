"""The parts of a check that need no compiler."""

import math

import numpy as np
import pytest

import tcnet
from tcnet.engine.check import check_simulation
from tcnet.engine.check.differences import Response, discrepancy
from tcnet.engine.check.noise import without_chance
from tcnet.engine.check.stiff_solver import solve
from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation
from tcnet.model.equations.symbolic import symbolic
from tcnet.sweeps.check import sampled_points
from tcnet.sweeps.parameter_space import Space, make_axes
from tcnet.units import as_value

REGULAR = np.arange(10, 4000, 10.0)


@pytest.mark.parametrize(
    ("times", "holds", "worst"),
    [
        (REGULAR + 0.29, True, 0.29),
        (REGULAR + 0.31, False, 0.31),
        (REGULAR * 1.0004, True, 1.596),
        (REGULAR * 1.002, False, 7.98),
        (REGULAR + (REGULAR == 3500), False, 1),
        (np.delete(REGULAR, 50), False, 10),
        (np.r_[REGULAR, 3999.9], True, 0),
        (np.sort(np.r_[REGULAR, 500.1]), False, None),
        (np.empty(0), False, None),
    ],
)
def test_what_counts_as_the_same_spikes(times, holds, worst):
    gap = discrepancy(*(Response(0, 4, {"cell": [each / 1e3]}) for each in (times, REGULAR)))
    assert gap.is_within() == holds
    assert gap.worst_lag == (None if worst is None else pytest.approx(worst / 1e3))


def solved(model, inputs=None, **settings):
    return solve(Trial(Simulation.of(model, inputs, path="untuned", **settings)), 1e-9)


def test_scipy_gives_the_closed_form_of_a_stiff_refractory_cell():
    cell = tcnet.Model(
        "dv/dt = (w - v)/(10*ms) : 1 (unless refractory)\ndw/dt = (I_app - w)/(1e-3*us) : 1",
        {"I_app": 0},
        initial={"v": 0},
        threshold="v > 1",
        reset="v = 0",
        refractory="2 ms",
    )
    step = tcnet.Step(2, start="5 ms", stop="40 ms")
    (times,) = solved(cell, step, duration="60 ms", lead_in="3 ms").spikes["cell"]
    rise = 10 * math.log(2)
    assert times * 1e3 == pytest.approx(5 + rise + (rise + 2) * np.arange(4), abs=1e-4)


def test_scipy_takes_input_spikes_and_records():
    kicks = tcnet.SpikeTimes(["1.05 ms", "6.05 ms"], synapse="delta", weight=3)
    (trace,) = solved("lif", kicks, duration="10 ms", record="v").traces
    t = np.arange(100) / 10
    size = 3 * float(tcnet.load_synapse("delta").parameters["efficacy"])
    expected = -0.07 + sum(size * (t > at) * np.exp((at - t) / 20) for at in (1.05, 6.05))
    assert trace[:, 0] == pytest.approx(expected, abs=1e-8)


def test_chance_is_taken_out_however_it_is_written():
    cell = tcnet.Model(
        "dv/dt = -v/ms + kick + v*xi_2/sqrt(ms) : 1\nkick = xi_1/sqrt(ms) : hertz",
        initial={"v": "rand()"},
        threshold="v > 1 + log(rand()/(dt*Hz))",
        reset="v = randn()",
        on_spike="v += weight*int(rand() < 0.25) + (0.9 < rand())*10",
    )
    simulation = Simulation.of(cell, duration="1 ms", dt="0.1 ms", path="untuned")
    system = without_chance(simulation, stand_in=False).circuit.groups["cell"].system
    model = symbolic(system)
    assert not system.has_noise
    assert float(model.margin(system.threshold).subs("v", 1)) == pytest.approx(-math.log(5000))
    assert model.effects(system.resets, "") == {"v": 0}
    arrival = model.effects([system.ports[0][1]], "")["v"]
    assert float(arrival.subs({"v": 0, "weight": 2})) == pytest.approx(1.5)


def test_a_sweep_is_sampled_at_its_corners_and_middle():
    known = dict.fromkeys("ab", as_value(1, ""))
    space = Space(make_axes({"a": [3, 9, 1], "b": tcnet.Range(0, 4, 5)}, None, known), 7, 2)
    points = sampled_points(space)
    values = [tuple(value.si for value in space.values(point).values()) for point in points]
    assert values == [(1, 0), (1, 4), (9, 0), (9, 4), (3, 2)]
    assert {space.input_seed(point) for point in points} == {7}
    space = Space(make_axes(dict.fromkeys("ab", tcnet.Range(0, 1)), 256, known), 0, 1)
    values = [[value.si for value in space.values(p).values()] for p in sampled_points(space)]
    assert np.abs(np.array(values) - [[0, 0], [0, 1], [1, 0], [1, 1], [0.5, 0.5]]).max() < 0.1


def test_a_background_too_large_to_draw_is_not_checked():
    network = tcnet.Network()
    network.add("cells", "lif", 50_000)
    network.stimulate("cells", tcnet.PoissonBackground(10_000, "10 Hz", synapse="delta"))
    check = check_simulation(Simulation.of(network, duration="1 s"), 0, None, 1)
    assert (check.agrees, check.verdict) == (None, "unchecked")
