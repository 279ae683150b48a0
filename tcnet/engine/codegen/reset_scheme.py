"""The scheme for cells with a reset, where a spike or the end of refractoriness can cut a step.

All cells first try the whole step, whose constant length saves most of the work. The few that
fire, wake or run away in it are left as they were, and take that step in passes. A pass ends at
the exact time of such an event, and the next one goes on from there.
"""

from dataclasses import dataclass

import sympy
from sympy import Expr, Rational, Symbol

from tcnet.engine.codegen.dynamics import (
    Scheme,
    StepEquations,
    advanced,
    observations,
    rounding_error,
)
from tcnet.engine.codegen.integrator import increments
from tcnet.engine.codegen.noise_scheme import Bridge
from tcnet.engine.codegen.short_loops import SCRATCH
from tcnet.engine.codegen.statements import DT, FIRST_PASS, NOW, Statements
from tcnet.engine.codegen.threshold import Span, Threshold, crossing
from tcnet.model.equations.coupling import growth_rate
from tcnet.model.equations.functions import Less, Select, larger, smaller
from tcnet.model.equations.symbolic import UNIFORM, evaluated_at, names_of

# When in this step the cell fired (or -1), and how much of the step it has still to cover.
FIRED, LEFT = sympy.symbols(f"{SCRATCH}fired {SCRATCH}left")
# How much of its refractory period is left.
RESTING = Symbol("tcnet_resting")
IS_REFRACTORY = Less(0, RESTING)
# Where v runs away towards its threshold, steps shrink until it grows by this factor in each.
_GROWTH_PER_PASS = Rational(1, 20)
_SHORTEST_PASS = DT / 256
# Decides whether a random threshold's own draw counts.
_TURN_DRAW = Symbol(f"{UNIFORM}4")


def with_resets(dynamics: StepEquations, threshold: Threshold) -> Scheme:
    """The step of a group whose spikes reset it, or make it refractory."""
    constants: dict[Expr, Symbol] = {}
    one_pass, whole = Statements(dynamics.fixed, constants), Statements(dynamics.fixed, constants)
    _write_pass(one_pass, dynamics, threshold)
    passes = one_pass.render(dynamics.rounded_voltage)
    _write_whole_step(whole, dynamics, threshold)
    _, *stages = whole.render_in_stages(dynamics.rounded_voltage, None)
    least_rest = _least_rest(threshold)
    return Scheme(
        stages=tuple(stages),
        passes=passes,
        arrays=one_pass.arrays | whole.arrays,
        noises=one_pass.noises | whole.noises,
        constants=constants,
        starting_values={RESTING.name: least_rest} if least_rest != 0 else {},
    )


def _write_whole_step(step: Statements, dynamics: StepEquations, threshold: Threshold) -> None:
    """A whole step, for the cells that nothing interrupts: nearly all.

    The others keep their state and the whole step to cover, and meet the same random numbers again.
    """
    resting = step.let(IS_REFRACTORY if dynamics.system.refractory else 0)
    # A held variable that is alone drops its change. One in a group must take a step of length 0.
    held = {name: IS_REFRACTORY for name in dynamics.held if dynamics.is_alone(name)}
    lengths = dict.fromkeys(dynamics.moving, DT)
    lengths |= {
        name: step.let(Select(resting, 0, DT)) for name in dynamics.held if name not in held
    }
    changes = increments(step, dynamics.model, lengths, {"t": NOW + DT / 2}, held=held).changes
    span = Span(lengths, {"t": NOW}, _ends(step, changes) | {"t": NOW + DT})
    interrupted = _is_interrupted(step, dynamics, threshold, span)
    for name in dynamics.moving:
        new = advanced(step, dynamics, name, changes[name])
        step.writes[name] = Select(interrupted, Symbol(name), new)
        if (carried := rounding_error(name)).name in step.writes:
            step.writes[carried.name] = Select(interrupted, carried, step.writes[carried.name])
    step.writes |= observations(dynamics, {})
    step.writes[LEFT.name] = Select(interrupted, DT, 0)
    if dynamics.system.refractory:
        rest = larger(RESTING - DT, _least_rest(threshold))
        step.writes[RESTING.name] = Select(interrupted, RESTING, rest)


def _is_interrupted(
    step: Statements, dynamics: StepEquations, threshold: Threshold, span: Span
) -> Expr:
    """Whether the cell fires, wakes or runs away within a whole step."""
    before, after = threshold.margins(step, span)
    # Each cause makes this positive.
    margin = larger(after, before)
    bridge = Bridge.over(dynamics.model, span)
    if bridge.acts_on(threshold.condition):
        margin = larger(margin, bridge.highest(step, threshold.condition))
    if dynamics.system.refractory:
        margin = Select(IS_REFRACTORY, DT - RESTING, margin)
    if (longest := _longest_pass(step, dynamics, threshold, NOW)) != sympy.oo:
        margin = Select(Less(longest, DT), 1, margin)
    return Less(0, step.let(margin))


@dataclass(frozen=True)
class _Spike:
    """Whether a pass ends in a spike, the share of it that is taken, and what noise adds then."""

    fires: Expr
    share: Expr
    lifts: dict[str, Expr]


def _write_pass(step: Statements, dynamics: StepEquations, threshold: Threshold) -> None:
    """One pass over what is left of the step, as far as a spike or the end of refractoriness."""
    model, system, moving = dynamics.model, dynamics.system, dynamics.moving
    fired = step.let(Select(FIRST_PASS, -1, FIRED))
    active = step.let(Less(0, LEFT))
    resting = step.let(IS_REFRACTORY if system.refractory else 0)
    time = step.let(NOW + DT - LEFT)

    # Try as long a pass as the step, the refractory period and a runaway allow.
    longest = _longest_pass(step, dynamics, threshold, time)
    length = step.let(smaller(Select(resting, smaller(LEFT, RESTING), LEFT), longest))
    lengths = dict.fromkeys(moving, length)
    lengths |= dict.fromkeys(dynamics.held, step.let(Select(resting, 0, length)))
    changes = increments(step, model, lengths, {"t": time + length / 2}).changes
    span = Span(lengths, {"t": time}, _ends(step, changes) | {"t": time + length})

    # Go only as far as the spike, if there is one. A cell fires at most once in a step.
    spike = _find_spike(step, threshold, span, can_fire=active * (1 - resting) * Less(fired, 0))
    taken = step.let(spike.share * length)
    new = {}
    for name in moving:
        change = changes[name] + Select(spike.fires, spike.lifts.get(name, 0), 0)
        new[name] = advanced(step, dynamics, name, spike.share * change, active)

    # The reset reads the state at the spike, and the refractory period that after the reset.
    at_spike = new | {"t": time + taken}
    for name, value in model.effects(system.resets, "reset").items():
        if name in dynamics.live:
            new[name] = Select(
                spike.fires, evaluated_at(value, at_spike), new.get(name, Symbol(name))
            )
    step.writes |= new
    step.writes[FIRED.name] = Select(spike.fires, DT - LEFT + taken, fired)
    step.writes[LEFT.name] = LEFT - taken
    if system.refractory:
        period = evaluated_at(model.of(system.refractory, "refractory"), new | {"t": time + taken})
        rest = larger(RESTING - taken, _least_rest(threshold))
        step.writes[RESTING.name] = Select(spike.fires, period, rest)


def _find_spike(step: Statements, threshold: Threshold, span: Span, can_fire: Expr) -> _Spike:
    before, after = threshold.margins(step, span)
    if threshold.is_random and threshold.model.system.refractory:
        can_fire *= _draw_counts(step, threshold)
    highest = larger(after, before)
    onset = threshold.onset(step, span, before, after)
    lifts = {}
    bridge = Bridge.over(threshold.model, span)
    if bridge.acts_on(threshold.condition):
        # A path that touched the threshold is mirrored there, and so crosses like any other.
        highest = larger(highest, bridge.highest(step, threshold.condition))
        lifts = bridge.mirror(step, threshold.condition, after)
        onset = crossing(step, before, step.let(larger(after, -after)))
    fires = step.let(Select(Less(0, highest), can_fire, 0))
    return _Spike(fires, step.let(Select(fires, onset, 1)), lifts)


def _draw_counts(step: Statements, threshold: Threshold) -> Expr:
    """Whether a random threshold's draw counts, in a step that is partly refractory.

    It counts as often as the cell is free in the time that it stands for. For a hazard times
    dt that is the step before, which makes the mean wait one over the hazard.
    """
    rest_at_start = RESTING + DT - LEFT
    free = -rest_at_start if threshold.is_hazard else DT - rest_at_start
    return step.let(Less(_TURN_DRAW * DT, free))


def _least_rest(threshold: Threshold) -> Expr:
    """Where `RESTING` stops. Below 0 it tells `_draw_counts` how long the cell has been free."""
    return -2 * DT if threshold.is_random and threshold.model.system.refractory else sympy.S.Zero


def _longest_pass(
    step: Statements, dynamics: StepEquations, threshold: Threshold, time: Expr
) -> Expr:
    """The longest pass over which a variable that runs away is still nearly linear."""
    longest = sympy.oo
    for name in sorted(names_of(threshold.margin).intersection(dynamics.moving)):
        growth = growth_rate(dynamics.model, name)
        if name in names_of(growth):
            growth = step.let(larger(evaluated_at(growth, {"t": time}), _GROWTH_PER_PASS / DT / 2))
            own_longest = step.let(larger(_GROWTH_PER_PASS / growth, _SHORTEST_PASS))
            longest = smaller(own_longest, longest)
    return longest


def _ends(step: Statements, changes: dict[str, Expr]) -> dict[str, Expr]:
    return {name: step.let(Symbol(name) + change) for name, change in changes.items()}
