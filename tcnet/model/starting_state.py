"""The state in which a cell starts: given values, and a steady state for the rest."""

from collections.abc import Callable, Collection, Mapping
from functools import lru_cache

import numpy as np
import sympy
from sympy import Symbol

from tcnet.errors import TcnetError
from tcnet.model.equations.coupling import (
    Law,
    conservation_laws,
    coupled_groups,
    flows,
    is_potential,
)
from tcnet.model.equations.functions import Less, Select, larger, numeric
from tcnet.model.equations.symbolic import (
    NORMAL,
    UNIFORM,
    Symbolic,
    evaluated_at,
    in_dependency_order,
    names_of,
    symbolic,
)
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import VOLTAGE
from tcnet.units import DIMENSIONLESS, Numbers

State = dict[str, Numbers]
# From the name of a random symbol to one value for each cell.
RandomValues = Callable[[str], np.ndarray]

AT_TIME_ZERO: State = {"t": 0.0, "dt": 25e-6, "lastspike": -1e4, "not_refractory": 1.0}
_TYPICAL_REST = -0.065
# Per second: how fast the search for a steady state brings a scheme's sum to 1.
_FILLING_RATE = 1000
_UNDECIDED = Symbol("_undecided")


def typical_draw(name: str) -> np.ndarray:
    """The median of a random symbol, for a state with no chance in it."""
    return np.asarray(0.5 if name.startswith(UNIFORM) else 0.0)


def starting_state(
    system: System, known: Mapping[str, Numbers], draw: RandomValues = typical_draw
) -> State:
    """Every stored variable, from the parameters and any variables in `known`.

    Values are numbers or arrays in SI units. A variable whose steady state cannot be found
    is NaN; `require_found` turns that into an error.
    """
    state: State = AT_TIME_ZERO | {_UNDECIDED.name: np.nan} | dict(known)
    for solve in _solvers(system, frozenset(known.keys() & {*system.stored})):
        solve(state, draw)
    return {name: state[name] for name in system.stored}


def require_found(state: State) -> None:
    """Raise if a starting value is missing."""
    if lost := [name for name, value in state.items() if np.isnan(value).any()]:
        raise TcnetError(
            f"No steady state was found for {', '.join(lost)} at these parameter values. "
            "Give a starting value under [initial], or with `starting_at`."
        )


@lru_cache(maxsize=128)
def _solvers(system: System, given: frozenset[str]) -> list[Callable[[State, RandomValues], None]]:
    model = symbolic(system)
    # Each missing variable gets an expression that is zero at its starting value.
    residuals = {name: -Symbol(name) for name in system.stored}
    for name, rate in model.rates.items():
        draws = [draw for draw in names_of(rate) if draw.startswith((UNIFORM, NORMAL))]
        residuals[name] = evaluated_at(rate, {draw: float(typical_draw(draw)) for draw in draws})
    for name, code in system.initial:
        residuals[name] = model.of(code, f"initial {name}") - Symbol(name)
    conserved = _with_totals(model, residuals, given | dict(system.initial).keys())
    missing = {
        name: residual for name, residual in (residuals | conserved).items() if name not in given
    }
    return [_solver(system, block, missing, conserved) for block in in_dependency_order(missing)]


def _with_totals(
    model: Symbolic, residuals: Mapping[str, sympy.Expr], given: Collection[str]
) -> dict[str, sympy.Expr]:
    """Other residuals for unset variables with a conserved sum, which no steady state decides.

    The states of a kinetic scheme sum to 1. Where that does not settle them, they are NaN.
    """
    found: dict[str, sympy.Expr] = {}
    for group in coupled_groups(model):
        if len(group) == 1 or any(is_potential(model, name) for name in group):
            continue
        open_laws = conservation_laws(model, [name for name in group if name not in given])
        for law in open_laws.values():
            if _spikes_keep(model, law):
                found |= {name: _UNDECIDED - Symbol(name) for name in law}
        for law in conservation_laws(model, group).values():
            # A buffer gives up what it has bound, and its total is a concentration.
            binds = any(flows(model, name, other) for name in law for other in {*group} - {*law})
            if not binds and _is_scheme(model, law):
                found |= _summing_to_one(residuals, list(law), given)
    return found


def _is_scheme(model: Symbolic, law: Law) -> bool:
    """Whether the variables are the shares of some states, with first-order steps between them."""
    slopes = (model.rates[name].diff(Symbol(other)) for name in law for other in law)
    return (
        {*law.values()} == {1}
        and all(model.system.dimensions[name] == DIMENSIONLESS for name in law)
        and not names_of(*slopes) & law.keys()
        and _spikes_keep(model, law)
    )


def _spikes_keep(model: Symbolic, law: Law) -> bool:
    """Whether the sum also holds through resets and arriving spikes, or else these fill it."""
    total = sympy.Add(*(weight * Symbol(name) for name, weight in law.items()))
    events = (model.system.resets, *([code] for _, code in model.system.ports))
    return all(sympy.expand(evaluated_at(total, model.effects(e, "")) - total) == 0 for e in events)


def _summing_to_one(
    residuals: Mapping[str, sympy.Expr], states: list[str], given: Collection[str]
) -> dict[str, sympy.Expr]:
    unset = [name for name in states if name not in given]
    if unset == states:
        filling = _FILLING_RATE * (1 - sum(map(Symbol, states)))
        return {name: residuals[name] + (filling if name == states[0] else 0) for name in states}
    if not any(residuals[name].has(Symbol(name)) for name in unset):
        # These only collect what the others lose, and start empty.
        return {}
    left = 1 - sum(Symbol(name) for name in states if name in given)
    is_settled = Less(-1e-6, left) * (1 if len(unset) == 1 else Less(left, 1e-6))
    share = Select(is_settled, larger(left, 0) / len(unset), _UNDECIDED)
    return {name: share - Symbol(name) for name in unset}


def _solver(
    system: System, block: list[str], residuals: Mapping[str, sympy.Expr], summed: Collection[str]
) -> Callable[[State, RandomValues], None]:
    rates = [residuals[name] for name in block]
    slopes = [rate.diff(Symbol(name)) for rate in rates for name in block]
    evaluate = numeric([*rates, *slopes])
    draws = [name for name in names_of(*rates) if name.startswith((UNIFORM, NORMAL))]
    is_linear = len(block) == 1 and block[0] not in names_of(*slopes)
    guess = [_TYPICAL_REST if system.dimensions[name] == VOLTAGE else 0.0 for name in block]
    # A rare state of a scheme is known only as well as the rounding of the whole sum allows.
    tolerance = np.array([1e-10 if name in summed else 1e-30 for name in block])

    def solve(state: State, draw: RandomValues) -> None:
        state.update({name: draw(name) for name in draws})
        if is_linear:
            rate, slope = evaluate(state | {block[0]: 0.0})
            # A variable that does not relax, such as a phase, starts at 0.
            with np.errstate(all="ignore"):
                state[block[0]] = np.where(slope == 0, 0.0, np.divide(-rate, slope)) + 0.0
        else:
            state.update(_relax(evaluate, state, block, guess, tolerance))

    return solve


def _relax(
    evaluate: Callable[[State], list[np.ndarray]],
    state: State,
    block: list[str],
    guess: list[float],
    tolerance: np.ndarray,
) -> State:
    """Follow the dynamics with ever longer implicit steps, which end as Newton's method."""
    size = len(block)

    def linearised(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = evaluate(state | dict(zip(block, np.moveaxis(x, -1, 0), strict=True)))
        stacked = np.stack(np.broadcast_arrays(*values, x[..., 0])[:-1], axis=-1)
        return stacked[..., :size], stacked[..., size:].reshape(*stacked.shape[:-1], size, size)

    is_voltage = np.array(guess) != 0
    # Just off zero, where a logarithm or a root of a concentration would have no slope.
    x = np.array(guess) + 1e-9
    settled = np.array(False)
    for step in 1e-6 * 1.2 ** np.minimum(np.arange(400), 180):
        rate, slope = linearised(x)
        usable = np.isfinite(rate).all(-1) & np.isfinite(slope).all((-1, -2))
        matrix = np.where(usable[..., None, None], np.eye(size) / step - slope, np.eye(size))
        change = np.linalg.solve(matrix, np.where(usable[..., None], rate, 0)[..., None])[..., 0]
        # Millivolts at a time, so that the search stays near rest and does not overshoot.
        change /= np.maximum(1, np.abs(change * is_voltage).max(-1, keepdims=True) / 0.005)
        x = x + np.where(settled[..., None], 0, change)
        small = (np.abs(change) <= 1e-11 * np.abs(x) + tolerance).all(-1)
        settled = settled | (usable & small & (step > 1))
        if settled.all():
            break
    return dict(
        zip(block, np.moveaxis(np.where(settled[..., None], x, np.nan), -1, 0), strict=True)
    )
