"""One group's code on the tuned path: its step, its spikes, and what arriving spikes do.

The step comes from one of two schemes, `staggered_scheme.py` or `reset_scheme.py`. Both move the
variables with `integrator.py`, and take their white noise from `noise_scheme.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from sympy import Expr, Symbol

from tcnet.engine.build.plan import GroupPlan
from tcnet.engine.codegen.dynamics import Scheme, StepEquations
from tcnet.engine.codegen.reset_scheme import IS_REFRACTORY, with_resets
from tcnet.engine.codegen.staggered_scheme import staggered
from tcnet.engine.codegen.statements import NOW, WEIGHT, Statements
from tcnet.engine.codegen.threshold import Threshold
from tcnet.model.equations.symbolic import evaluated_at


@dataclass(frozen=True, kw_only=True)
class DerivedStep:
    """One group's step as Brian2's abstract code, with the arrays that it uses.

    `shared`, `stages`, `passes` and `noises` are those of its `Scheme`.
    """

    shared: str
    stages: tuple[str, ...]
    passes: str
    noises: Mapping[str, int]
    # For each port, what one arriving spike does.
    ports: list[str]
    arrays: tuple[str, ...]
    # A formula for each array that is worked out before the run.
    starting_values: dict[str, Expr]

    @property
    def repeats(self) -> bool:
        """Whether a step can take several passes, as it can with a reset."""
        return bool(self.passes)


def derive_step(plan: GroupPlan, precision: str) -> DerivedStep:
    """The code of one group, by the scheme that suits its equations."""
    dynamics = StepEquations.of(plan, precision)
    scheme = _scheme_for(dynamics)
    # The ports add their constants to those of the step.
    constants = dict(scheme.constants)
    ports = [_arrival(dynamics, name, code, constants) for name, code in plan.system.ports]
    port_code = [port.render(dynamics.rounded_voltage) for port in ports]
    arrays = scheme.arrays.union(*(port.arrays for port in ports))
    formulas = {array.name: value for value, array in constants.items() if array.name in arrays}
    return DerivedStep(
        shared=scheme.shared,
        stages=scheme.stages,
        passes=scheme.passes,
        noises=scheme.noises,
        ports=port_code,
        arrays=tuple(sorted(arrays)),
        starting_values={**formulas, **scheme.starting_values},
    )


def _scheme_for(dynamics: StepEquations) -> Scheme:
    system = dynamics.system
    # A cell with neither a reset nor a refractory period has a rule that rearms it instead.
    if system.threshold and not system.rearm:
        return with_resets(dynamics, Threshold(dynamics.model, system.threshold))
    return staggered(dynamics)


def _arrival(
    dynamics: StepEquations, port: str, code: str, constants: dict[Expr, Symbol]
) -> Statements:
    """What one arriving spike does. It cannot change a variable that refractoriness holds."""
    statements = Statements(dynamics.fixed, constants)
    unless = dict.fromkeys(dynamics.held, IS_REFRACTORY)
    for name, value in dynamics.model.effects([code], f"port {port}", unless).items():
        if name in dynamics.live:
            statements.writes[name] = evaluated_at(value, {"weight": WEIGHT, "t": NOW})
    return statements
