"""What every scheme starts from, what it returns, and how it moves a variable on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import sympy
from sympy import Expr, Symbol

from tcnet.engine.build.plan import GroupPlan, needed, observed_array
from tcnet.engine.codegen.integrator import gate_rates, group_of
from tcnet.engine.codegen.statements import DT, NOW, Statements
from tcnet.model.equations.functions import Select
from tcnet.model.equations.parsing import UNLESS_REFRACTORY, assignments
from tcnet.model.equations.symbolic import Symbolic, evaluated_at, symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import VOLTAGE

# At the default step, a gate with a shorter time constant stalls within 1e-4 of its goal.
_QUICK_SECONDS = 0.04


@dataclass(frozen=True)
class StepEquations:
    """One group's equations, with its names sorted by what a step does to them."""

    model: Symbolic
    is_single_precision: bool
    # The variables and expressions that are recorded, or that other groups read.
    observed: tuple[str, ...]
    # The stored variables that a spike or an observed value depends on. No other is worked out.
    live: tuple[str, ...]
    # The live variables that have a differential equation.
    moving: tuple[str, ...]
    # The moving variables that stand still while the cell is refractory.
    held: tuple[str, ...]
    # All that never changes during a run.
    fixed: frozenset[str]

    @classmethod
    def of(cls, plan: GroupPlan, precision: str) -> "StepEquations":
        system, model = plan.system, symbolic(plan.system, frozenset(plan.zeros))
        live = tuple(name for name in needed(model, plan.observed) if name)
        moving = tuple(name for name in live if name in model.rates)
        flagged = tuple(n for n in moving if UNLESS_REFRACTORY in system.equations[n].flags)
        at_spikes = [*system.resets, *(code for _, code in system.ports)]
        assigned = {name for code in at_spikes for name, _ in assignments(code)}
        changing = {*assigned, *model.rates, *system.external_variables}
        return cls(
            model=model,
            is_single_precision=precision == "single",
            observed=plan.observed,
            live=live,
            moving=moving,
            held=flagged if system.refractory else (),
            fixed=frozenset({*system.dimensions, DT.name} - changing),
        )

    @property
    def system(self) -> System:
        return self.model.system

    @property
    def rounded_voltage(self) -> Symbol | None:
        """v, if it is rounded so much that its exponentials need not be exact either."""
        is_rounded = self.is_single_precision and self.system.dimensions.get("v") == VOLTAGE
        return Symbol("v") if is_rounded else None

    def is_alone(self, name: str) -> bool:
        """Whether a variable exchanges nothing with others, and so takes its step by itself."""
        return len(group_of(self.model, name, self.moving)) == 1


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """The abstract code that moves a group's cells on by one step, and what that code needs."""

    # What the points of a sweep have in common. It runs first.
    shared: str = ""
    # The step, cut into short loops.
    stages: tuple[str, ...]
    # What is repeated for each cell that `stages` left as it was, until it has covered the step.
    passes: str = ""
    arrays: frozenset[str]
    # The arrays that must hold fresh white noise, with the number of each one's stream.
    noises: Mapping[str, int]
    # The formulas that are worked out before the run, with the array of each.
    constants: Mapping[Expr, Symbol]
    # What the scheme's own arrays start at, if not at 0.
    starting_values: Mapping[str, Expr] = field(default_factory=dict)


def rounding_error(name: str) -> Symbol:
    """The array in which a variable keeps what rounding has dropped from it."""
    return Symbol(f"tcnet_carry_{name}")


def advanced(
    step: Statements, dynamics: StepEquations, name: str, change: Expr, active: Expr = sympy.S.One
) -> Expr:
    """The variable plus its change. In single precision, what rounding drops is carried over.

    A slow variable's change can be smaller than its last digit, and it would stand still.
    """
    old = Symbol(name)
    if not _carries_rounding_error(dynamics, name):
        return step.let(old + change)
    carried = rounding_error(name)
    change = step.let(Select(active, change + carried, 0))
    new = step.let(old + change)
    step.writes[carried.name] = Select(active, change - step.let(new - old), carried)
    return new


def _carries_rounding_error(dynamics: StepEquations, name: str) -> bool:
    if not dynamics.is_single_precision:
        return False
    # What a group conserves would keep every rounding error.
    if not dynamics.is_alone(name):
        return True
    is_quick = np.all(gate_rates(dynamics.model, name) > 1 / _QUICK_SECONDS)
    return not (is_quick or dynamics.model.noise[name])


def observations(dynamics: StepEquations, at_start: Mapping[str, Expr]) -> dict[str, Expr]:
    """Each observed array's value. `at_start` has the variables that are stored out of phase."""
    state = {**at_start, "t": NOW}
    return {
        observed_array(name): evaluated_at(dynamics.model.of(name), state)
        for name in dynamics.observed
    }
