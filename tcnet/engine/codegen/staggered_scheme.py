"""The scheme for cells with no reset, which nothing interrupts: every step has its full length.

Gates, and all else that follows v, are stored half a step behind it. They move first, with the
stored v as their middle value. Then v moves, with the new gates as its middle values. So the step
is of second order at one evaluation of each equation.
"""

import sympy
from sympy import Expr, Rational, Symbol

from tcnet.engine.build.plan import observed_array
from tcnet.engine.codegen.dynamics import (
    Scheme,
    StepEquations,
    advanced,
    observations,
    rounding_error,
)
from tcnet.engine.codegen.integrator import followers_of, group_of, increments
from tcnet.engine.codegen.noise_scheme import Bridge
from tcnet.engine.codegen.statements import DT, NOW, STEP_FRACTION, Statements
from tcnet.engine.codegen.threshold import Span, Threshold
from tcnet.model.equations.functions import Less, Select, larger
from tcnet.model.equations.symbolic import evaluated_at, names_of
from tcnet.network.synapses import follows_source_voltage

# Whether the cell has come down from its last spike.
ARMED = Symbol("tcnet_armed")
# The threshold's margin at both ends of the step. At the end it is 0 unless the cell is armed.
BEFORE, AFTER = sympy.symbols("tcnet_before tcnet_after")


def staggered(dynamics: StepEquations) -> Scheme:
    """The step of a group that has no reset. Its spikes, if any, are crossings of a threshold."""
    model, system = dynamics.model, dynamics.system
    constants: dict[Expr, Symbol] = {}
    step = Statements(dynamics.fixed, constants)
    gates = followers_of(model, "v", dynamics.moving) if "v" in dynamics.moving else []
    new_gates = _move_gates(step, dynamics, gates)
    new = new_gates | _move_the_rest(step, dynamics, new_gates)
    step.writes |= new
    if system.threshold and system.rearm:
        threshold = Threshold(model, system.threshold)
        span = Span(dict.fromkeys(dynamics.moving, DT), {"t": NOW}, new | {"t": NOW + DT})
        step.writes |= _crossings(step, threshold, system.rearm, span)
        constants[_starts_armed(threshold)] = ARMED
    shared, *stages = step.render_in_stages(dynamics.rounded_voltage, _upstream(dynamics, gates))
    return Scheme(
        shared=shared,
        stages=tuple(stages),
        arrays=step.arrays,
        noises=step.noises,
        constants=constants,
    )


def _move_gates(step: Statements, dynamics: StepEquations, gates: list[str]) -> dict[str, Expr]:
    """The gates, half a step ahead of v. On the way, all is observed as it is at v's time."""
    whole = increments(step, dynamics.model, dict.fromkeys(gates, DT), {"t": NOW}, corrected=True)
    # The gates go only half way on their first step, which puts them out of phase.
    changes = {name: STEP_FRACTION * change for name, change in whole.changes.items()}
    new = {name: advanced(step, dynamics, name, changes[name]) for name in gates}
    behind = STEP_FRACTION - Rational(1, 2)
    in_phase = {name: Symbol(name) + behind * changes[name] for name in gates}
    step.writes |= observations(dynamics, in_phase)
    return new


def _move_the_rest(
    step: Statements, dynamics: StepEquations, gates: dict[str, Expr]
) -> dict[str, Expr]:
    """v and what drives it at the end of the step, given the `gates` at its middle."""
    model = dynamics.model
    lengths = {name: DT for name in dynamics.moving if name not in gates}
    whole = increments(step, model, lengths, {"t": NOW + DT / 2, **gates}, corrected=True)
    new = {name: advanced(step, dynamics, name, whole.changes[name]) for name in lengths}
    # A synapse is given its source's voltage at the middle of the step, and answers for that time.
    for name in dynamics.observed:
        if follows_source_voltage(dynamics.system, name):
            step.writes[observed_array(name)] = evaluated_at(model.of(name), whole.middle)
    return new


def _crossings(step: Statements, threshold: Threshold, rearm: str, span: Span) -> dict[str, Expr]:
    """The arrays from which the runtime finds a spike, each time that an armed cell crosses."""
    before, after = threshold.margins(step, span)
    armed = ARMED
    bridge = Bridge.over(threshold.model, span)
    if bridge.acts_on(threshold.condition):
        went_and_returned = Less(before, 0) * Less(0, bridge.highest(step, threshold.condition))
        after = step.let(Select(went_and_returned, larger(after, -after), after))
        armed = Select(Less(0, bridge.highest(step, rearm)), 1, ARMED)
    elif threshold.is_compound:
        # The runtime interpolates between the two, so they get the slope that gives the onset.
        onset = step.let(threshold.onset(step, span, before, after))
        before, after = -onset, step.let(Select(Less(0, after), larger(1 - onset, 1e-9), -1))
    if threshold.is_hazard and threshold.is_opposite_of(rearm):
        # A hazard can strike in two steps running.
        recovered = sympy.S.One
    else:
        recovered = Less(0, evaluated_at(threshold.model.margin(rearm), span.end))
    return {
        BEFORE.name: before,
        AFTER.name: ARMED * after,
        ARMED.name: Select(recovered, 1, Select(Less(0, after), 0, armed)),
    }


def _starts_armed(threshold: Threshold) -> Expr:
    """1 or 0, from the starting state: a cell that starts above its threshold has not crossed."""
    margin = evaluated_at(threshold.margin, {"t": 0})
    draws = names_of(margin) - threshold.model.system.dimensions.keys() - {DT.name}
    return 1 - Less(0, evaluated_at(margin, dict.fromkeys(draws, 0.5)))


def _upstream(dynamics: StepEquations, gates: list[str]) -> list[str]:
    """The arrays of the variables that drive v, or are apart from it, and do not follow it."""
    if "v" not in dynamics.moving:
        return []
    compartments = group_of(dynamics.model, "v", dynamics.moving)
    names = [name for name in dynamics.moving if name not in (*gates, *compartments)]
    return [*names, *(rounding_error(name).name for name in names)]
