"""Generated models and networks against SciPy's LSODA and plain Brian2.

To see a case, print `generate("membrane", 7)`.
"""

from dataclasses import replace

import brian2
import pytest
from engine.differential import by_tcnet
from engine.differential.comparison import against_brian2, against_scipy
from engine.differential.generator import generate

# How many cases of each family the long test takes, and how many of them share a build.
COUNTS = {
    "membrane": 100,
    "reactions": 40,
    "feedback": 30,
    "rules": 50,
    "circuit": 30,
    "network": 50,
    "rare_rules": 20,
}
PER_BUILD = 10
# Between them: `>=` at equality, a held variable that on_spike reads, weights and delays; a stiff
# cell with a scheme, a compartment and a buffer; a gap junction and a graded synapse.
HANDFUL = [generate("rules", 2333), generate("membrane", 102), generate("network", 141)]
# A species that is used up within the first step makes a rare one by a nonlinear reaction.
# The error is 0.1 % of what was used, and 17 times what was made.
KNOWN_LIMITS = {"reactions 39"}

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


@pytest.mark.parametrize(
    ("family", "first"),
    [
        pytest.param(family, first, marks=pytest.mark.exhaustive if first else pytest.mark.slow)
        for family, count in COUNTS.items()
        for first in range(0, count, PER_BUILD)
    ],
)
def test_generated_cases_agree_with_their_references(family, first):
    cases = [generate(family, seed) for seed in range(first, first + PER_BUILD)]
    faults = faults_of(cases, also_single=first == 0)
    assert faults.keys() == KNOWN_LIMITS & {case.name for case in cases}, faults
