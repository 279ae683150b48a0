"""To rename a model's variables, or to reorder its equations, changes no result."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from brian2 import mV
from cells_of_many_kinds import CELLS

import tcnet
from tcnet import analysis
from tcnet.engine.roles import roles_of, steady_current_of
from tcnet.engine.simulation import Simulation
from tcnet.model import definition_of
from tcnet.model.meaning import meaning_of

SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))]
VOLTAGES = "-90mV:-50mV"
# For each cell, an applied current at which it fires.
FIRING = {
    "two compartments": "400 pA",
    "adaptive threshold": "400 pA",
    "AdEx with a noisy current": "1 nA",
    "Izhikevich": 15,
    "conductances": "300 pA",
    "active dendrite": "3 uA/cm2",
}


def answers(model, old_name):
    """Words and numbers about a model, with its names as `old_name` gives them."""
    meaning = meaning_of(definition_of(model).system)
    simulation = Simulation.of(model, duration="1 s")
    words = {
        "voltage": old_name(meaning.voltage),
        "current": old_name(meaning.applied_current),
        "gates": set(map(old_name, meaning.gates)),
        "noise": set(map(old_name, meaning.noise)),
        "currents": {
            (old_name(c.name), old_name(c.into), old_name(c.conductance)): {
                old_name(gate): power for gate, power in c.gates
            }
            for c in meaning.currents
        },
        "roles": {old_name(name): role for name, role in roles_of(simulation).items()},
        "steady current": old_name(steady_current_of(simulation, "cell")[1]),
    }
    numbers = {}
    points = analysis.equilibria(model)
    for k, point in enumerate(sorted(points, key=lambda each: each.state[meaning.voltage])):
        numbers |= {f"{old_name(name)} at {k}": value for name, value in point.state.items()}
        words[f"equilibrium {k}"] = point.kind
    if meaning.potential:
        numbers["rest"] = analysis.resting_potential(model) / mV
        parts = analysis.input_conductances(model, voltages=VOLTAGES)
        numbers |= {"fast": parts.fast, "slow": parts.slow, "total": parts.total}
        words["unit"] = parts.unit
    if meaning.potential and meaning.gates:
        for name, gate in analysis.gates(model, VOLTAGES).items():
            words[old_name(name)] = gate.feedback, gate.timescale, old_name(gate.conductance)
            numbers[old_name(name)] = gate.sensitivity
    return words, numbers


@cache
def plain_answers(kind):
    return answers(CELLS[kind].model(), lambda name: name)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", CELLS)
def test_the_description_the_analyses_and_the_candidates(kind, seed):
    cell, names = CELLS[kind].disguised(seed)
    words, numbers = answers(cell.model(), {new: old for old, new in names.items()}.get)
    plain_words, plain_numbers = plain_answers(kind)
    assert words == plain_words
    assert numbers.keys() == plain_numbers.keys() != set()
    for key, value in numbers.items():
        assert value == pytest.approx(plain_numbers[key], rel=1e-7, abs=1e-10), key


@pytest.mark.parametrize("order", [1, -1])
def test_two_compartments_rest_where_the_closed_form_says(order):
    cell = CELLS["two compartments"]
    model = replace(cell, equations="\n".join(cell.equations.splitlines()[::order])).model()
    # The dendrite settles at 0.2/1.2 of the soma's shift, and loads it by 0.2 of the rest.
    leaks = 1 + 0.2 * (1 - 0.2 / 1.2)
    assert analysis.resting_potential(model) / mV == pytest.approx(-70 + 10 / leaks)
    assert round(-70 + 10 / leaks, 1) == -61.4
    assert analysis.input_conductances(model).total == pytest.approx(10 * leaks)


def test_the_conductances_of_an_active_dendrite_add_up_to_the_input_resistance():
    model = CELLS["active dendrite"].model()
    low, high = (
        analysis.resting_potential(model.replace(Is=f"{current} uA/cm2")) / mV
        for current in (-0.101, -0.099)
    )
    parts = analysis.input_conductances(model, voltages=VOLTAGES)
    slope = np.interp((low + high) / 2, parts.v_mV, parts.total)
    assert (slope, parts.unit) == (pytest.approx(0.002 / (high - low), rel=1e-4), "mS/cm2")


def adaptive(threshold):
    cell = CELLS["adaptive threshold"]
    return tcnet.Model.from_toml(cell.model().to_toml().replace("Th", threshold))


@pytest.mark.parametrize("threshold", ["w", "Th", "v"])
def test_the_rate_is_restored_with_the_current_whatever_the_threshold_is_called(threshold):
    simulation = Simulation.of(adaptive(threshold), duration="1 s")
    assert steady_current_of(simulation, "cell")[1] == "I"


@pytest.mark.slow
@pytest.mark.parametrize("threshold", ["w", "Th"])
def test_explain_says_so(threshold):
    cell, signal = adaptive(threshold).replace(I="220 pA"), tcnet.FilteredNoise("0 pA", "100 pA")
    found = tcnet.explain(cell, signal, repeats=3, trials=4, duration="1 s", progress=False)
    assert found.current == "I"


def spikes(cell, current, **options):
    model = cell.model().replace(**{cell.applied_current: current})
    run = tcnet.simulate(model, duration="100 ms", seed=1, precision="double", **options)
    return run.spiketrains[0].magnitude


@pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=() if k == "adaptive threshold" else pytest.mark.slow) for k in CELLS],
)
def test_the_spikes_even_with_seeded_noise(kind):
    plain = spikes(CELLS[kind], FIRING[kind])
    assert len(plain) >= 3
    cell, _ = CELLS[kind].disguised(0, gives_v=False)
    assert spikes(cell, FIRING[kind]) == pytest.approx(plain, abs=1e-6)


@pytest.mark.slow
def test_the_name_v_changes_the_spikes_only_by_the_error_of_the_step():
    """The tuned step staggers the gates of a voltage called v, which is another scheme."""
    cell = CELLS["conductances"]
    named_v = tcnet.Model.from_toml(re.sub(r"\b(d?)u\b", r"\1v", cell.model().to_toml()))
    gaps = []
    for dt in ("0.01 ms", "0.0025 ms"):
        run = tcnet.simulate(named_v.replace(inject="300 pA"), duration="100 ms", dt=dt)
        gaps.append(np.abs(run.spiketrains[0].magnitude - spikes(cell, "300 pA", dt=dt)).max())
    assert gaps[1] < gaps[0] / 8 < 0.1
