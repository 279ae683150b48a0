"""Generated models and networks against SciPy's LSODA and plain Brian2.

To see a case, print `generate("membrane", 7)`. After a change to the step, ask for many more:

    TCNET_GENERATED_CASES=100 pytest -m exhaustive tests/engine/differential/test_generated.py
"""

import copy
import os
from dataclasses import replace

import brian2
import numpy as np
import pytest
from engine.differential import by_tcnet
from engine.differential.cases import TIMES, Result
from engine.differential.comparison import (
    BRIAN_STEP,
    DEFAULT_STEP,
    FINE_STEP,
    against_brian2,
    against_scipy,
    away_from_jumps,
    brian2_fault,
    jumps,
    scipy_fault,
)
from engine.differential.generator import generate

# How many cases of each family there are in all, unless TCNET_GENERATED_CASES gives the number.
COUNTS = {
    "membrane": 33,
    "reactions": 13,
    "feedback": 13,
    "rules": 13,
    "circuit": 13,
    "network": 23,
    "rare_rules": 8,
}
# The first few of a family are in the slow set, and also run in single precision.
SLOW_COUNT = 3
PER_BUILD = 10
# Between them: `>=` at equality, a held variable that on_spike reads, weights and delays; a stiff
# cell with a scheme, a compartment and a buffer; a gap junction and a graded synapse.
HANDFUL = [generate("rules", 2333), generate("membrane", 102), generate("network", 141)]
KNOWN_LIMITS = {
    # A species that is used up within the first step makes a rare one by a nonlinear reaction.
    # The error is 0.1 % of what was used, and 17 times what was made.
    "reactions 39",
    # An upstroke that tcnet warns of. Its correction turns v back, and the spike is 63 µs late.
    "network 14",
}

# A step that tcnet calls too long is held to the same bounds as any other.
pytestmark = pytest.mark.filterwarnings("ignore::tcnet.TcnetWarning")


@pytest.fixture(autouse=True)
def numpy_target(monkeypatch):
    monkeypatch.setitem(brian2.prefs, "codegen.target", "numpy")


def faults_of(cases, *, also_single=False):
    """Only Brian2 can judge the rare rules."""
    if cases[0].name.startswith("rare_rules"):
        return against_brian2(cases, "untuned")
    return against_scipy(cases, also_single=also_single) | against_brian2(cases, "tuned")


def test_a_handful_agrees_with_its_references():
    assert faults_of(HANDFUL) == {}


@pytest.fixture(scope="module")
def solved():
    """For each step, tcnet's result for each of the handful."""
    return {step: by_tcnet.solve(HANDFUL, step) for step in (DEFAULT_STEP, FINE_STEP, BRIAN_STEP)}


def with_glitch(result, samples, share):
    """The result with some samples of its first cell's v off by a share of its range."""
    changed = copy.deepcopy(result)
    trace = changed.traces[0, 0, "v"]
    trace[samples] += share * np.ptp(trace)
    return changed


def furthest_from_jumps(case, result):
    """The sample of the first cell that is furthest from any jump, and from both ends."""
    times = np.concatenate([TIMES[[0, -1]], *jumps(case, result, (0, 0))])
    return np.abs(TIMES[:, None] - times).min(axis=1).argmax()


@pytest.mark.parametrize("number", range(len(HANDFUL)))
@pytest.mark.parametrize("share", [0.02, np.nan])
def test_a_fault_in_one_sample_away_from_any_jump_is_caught(solved, number, share):
    case, coarse, fine = HANDFUL[number], solved[DEFAULT_STEP][number], solved[FINE_STEP][number]
    sample = furthest_from_jumps(case, coarse)
    fault = scipy_fault(case, with_glitch(coarse, sample, share), with_glitch(fine, sample, share))
    assert fault.startswith("(0, 0, 'v')")


def test_brian2_catches_a_fault_in_one_sample_too(solved):
    case, found = HANDFUL[0], solved[BRIAN_STEP][0]
    sample = furthest_from_jumps(case, found)
    fault = brian2_fault(case, with_glitch(found, sample, 0.1), BRIAN_STEP)
    assert fault.startswith("(0, 0, 'v')")
    assert f"at {TIMES[sample]:.4f} s" in fault


def test_only_samples_next_to_a_jump_are_left_out():
    def left_out(ours, theirs):
        one, other = (Result(spikes={(0, 0): 1e-3 * np.array(x)}) for x in (ours, theirs))
        return list(1e3 * TIMES[~away_from_jumps(HANDFUL[0], one, other, (0, 0))])

    # The case's given spikes all arrive half way between two samples.
    assert left_out([], []) == []
    assert left_out([5.01, 7.05], [5.01, 7.05]) == pytest.approx([5.0])
    assert left_out([5.05], [5.25]) == pytest.approx([5.1, 5.2])


def with_cell(case, **changes):
    (population,) = case.populations
    return replace(
        case, populations=[replace(population, cell=replace(population.cell, **changes))]
    )


@pytest.mark.slow
def test_a_planted_fault_is_caught(monkeypatch):
    """tcnet gets each case with one thing changed, as if it had misread it."""
    rules, membrane, network = HANDFUL
    counter, cell = rules.populations[0].cell, membrane.populations[0].cell
    (arrivals,), (graded, *junction) = rules.projections, network.projections
    late = replace(arrivals, delays=[delay + 0.1e-3 for delay in arrivals.delays])
    weak = replace(graded, weights=[0.999 * weight for weight in graded.weights])
    planted = {
        "rules: >= as >": (rules, with_cell(rules, threshold=counter.threshold.replace(">=", ">"))),
        "rules: late arrivals": (rules, replace(rules, projections=[late])),
        "no coupling": (membrane, with_cell(membrane, rates=cell.rates | {"uc0": "0*mV/ms"})),
        "a one-way junction": (network, replace(network, projections=[graded, junction[0]])),
        "0.1 % of a weight": (network, replace(network, projections=[weak, *junction])),
    }
    misread = by_tcnet.network_of([wrong for _, wrong in planted.values()])
    monkeypatch.setattr(by_tcnet, "network_of", lambda _: misread)
    cases = [replace(right, name=name) for name, (right, _) in planted.items()]
    assert against_scipy(cases).keys() == planted.keys()
    assert "rules: >= as >" in against_brian2(cases, "tuned")


def batches():
    """A family, and the seeds of it that share a build."""
    for family, usual in COUNTS.items():
        count = int(os.environ.get("TCNET_GENERATED_CASES") or usual)
        yield pytest.param(family, range(SLOW_COUNT), marks=pytest.mark.slow, id=f"{family}-0")
        for first in range(SLOW_COUNT, count, PER_BUILD):
            seeds = range(first, min(first + PER_BUILD, count))
            yield pytest.param(family, seeds, marks=pytest.mark.exhaustive, id=f"{family}-{first}")


@pytest.mark.parametrize(("family", "seeds"), list(batches()))
def test_generated_cases_agree_with_their_references(family, seeds):
    cases = [generate(family, seed) for seed in seeds]
    faults = faults_of(cases, also_single=0 in seeds)
    assert faults.keys() == KNOWN_LIMITS & {case.name for case in cases}, faults
