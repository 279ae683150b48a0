"""The second-order step of the tuned path, derived from a system's equations.

Each variable takes the step x + h*f*Phi(h*df/dx), which is exact when its equation is linear
in it, and second order when all else in f is known at the middle of the step. There are
several ways to come by those middle values:

- A variable that others read goes first, and they use the mean of its old and new value.
- Variables that exchange something, such as compartments or the states of a kinetic scheme,
  take that step as one group: see `coupled_step.py`.
- Other variables that read each other first take a half step together.
- Without a reset, what depends on v runs half a step out of phase: see `staggered_scheme.py`.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, Symbol

from tcnet.engine.codegen.coupled_step import coupled_changes
from tcnet.engine.codegen.exponentials import MEMBRANE_VOLTS
from tcnet.engine.codegen.noise_scheme import kick
from tcnet.engine.codegen.statements import DT, Phi, PhiOfDecay, PhiOfSlowDecay, Statements
from tcnet.model.equations.coupling import coupled_groups
from tcnet.model.equations.functions import Select, numeric, smaller
from tcnet.model.equations.symbolic import Symbolic, evaluated_at, in_dependency_order, names_of
from tcnet.model.equations.unit_checks import VOLTAGE

# A gate that is never quicker than these takes a second-order form of Phi that saves a division.
# At the default step, that changes its time constant by less than 0.1 %.
_TRAPEZOID_SECONDS, _SERIES_SECONDS = 2.5e-4, 1e-3


def slope(model: Symbolic, name: str) -> Expr:
    """How a variable's rate changes with the variable itself."""
    return model.rates[name].diff(Symbol(name))


def gate_rates(model: Symbolic, name: str) -> np.ndarray:
    """One over a gate's time constant at each voltage, or NaN if it depends on more than v."""
    own = slope(model, name)
    if name == "v" or names_of(own) - {"v"} or model.system.dimensions.get("v") != VOLTAGE:
        return np.array(np.nan)
    return np.asarray(numeric([-own])({"v": MEMBRANE_VOLTS})[0])


def group_of(model: Symbolic, name: str, names: Collection[str]) -> list[str]:
    """Those of `names` that advance together with a variable, itself included."""
    group = next(group for group in coupled_groups(model) if name in group)
    return [member for member in group if member in names]


def followers_of(model: Symbolic, leader: str, names: Collection[str]) -> list[str]:
    """The variables outside the group of `leader` that depend on it, or on others that do."""
    leaders = group_of(model, leader, names)
    found = {*leaders}
    while fresh := {n for n in names if names_of(model.rates[n]) & found} - found:
        found.update(*(group_of(model, name, names) for name in fresh))
    return [name for name in names if name in found and name not in leaders]


@dataclass(frozen=True)
class Increments:
    """Each variable's change over a step, and the state at the middle of that step."""

    changes: dict[str, Expr]
    middle: dict[str, Expr]


def increments(
    statements: Statements,
    model: Symbolic,
    lengths: Mapping[str, Expr],
    middle: Mapping[str, Expr],
    *,
    corrected: bool = False,
    held: Mapping[str, Expr] | None = None,
) -> Increments:
    """The change of each variable in `lengths` over a step of that length.

    `middle` holds what other variables are at the middle of the step, where that is not their
    stored value. `held` has the conditions under which variables that are in no group stand still.

    If `corrected`, a variable whose equation is not linear in it evaluates that equation once
    more, and makes up for what the linearisation missed (Hochbruck, Ostermann and Schweitzer's
    third-order Rosenbrock step). An instantaneous sodium gate needs that.
    """
    groups = {name: group_of(model, name, lengths) for name in lengths}
    integrator = _Integrator(statements, model, lengths, groups, corrected, held or {})
    # The members of a group count as reading each other, even where the flow is one way.
    reads = {n: sympy.Tuple(model.rates[n], *map(Symbol, {*groups[n]} - {n})) for n in lengths}
    changes: dict[str, Expr] = {}
    middle = dict(middle)
    for block in in_dependency_order(reads):
        changes |= integrator.block_changes(block, middle)
        middle |= {name: statements.let(Symbol(name) + changes[name] / 2) for name in block}
    return Increments(changes, middle)


@dataclass(frozen=True)
class _Integrator:
    """The arguments of `increments`, with each variable's group."""

    statements: Statements
    model: Symbolic
    lengths: Mapping[str, Expr]
    groups: Mapping[str, list[str]]
    corrected: bool
    held: Mapping[str, Expr]

    def block_changes(self, block: list[str], middle: Mapping[str, Expr]) -> dict[str, Expr]:
        """The changes of variables that read each other, given the `middle` of all the rest."""
        let = self.statements.let
        kicks = {}
        for name in block:
            is_alone = len(self.groups[name]) == 1
            kicks[name] = let(kick(self.model, name, self.lengths[name], middle, is_alone=is_alone))
        halfway = dict(middle)
        is_one_group = len(block) == len(self.groups[block[0]])
        if not is_one_group:
            for name, change in self._changes(sympy.S.Half, middle, kicks):
                halfway[name] = let(Symbol(name) + change)
        return {name: let(change) for name, change in self._changes(sympy.S.One, halfway, kicks)}

    def _changes(
        self, share: Expr, others: Mapping[str, Expr], kicks: Mapping[str, Expr]
    ) -> Iterator[tuple[str, Expr]]:
        """Each variable in `kicks`, with its change over a share of the step."""
        for name in kicks:
            group = self.groups[name]
            if len(group) == 1:
                change = self._drift(name, self.lengths[name] * share, others) + kicks[name] * share
                yield name, Select(self.held.get(name, 0), 0, change)
            elif name == group[0]:
                yield from coupled_changes(
                    self.statements,
                    self.model,
                    lengths={member: self.lengths[member] * share for member in group},
                    others=others,
                    kicks={member: kicks[member] * share for member in group},
                    corrected=self.corrected,
                ).items()

    def _drift(self, name: str, length: Expr, others: Mapping[str, Expr]) -> Expr:
        """h*f*Phi(h*df/dx) for one variable, in the cheapest form that suits its equation."""
        let, model = self.statements.let, self.model
        others = {other: value for other, value in others.items() if other != name}
        rate, own_slope = (
            evaluated_at(model.rates[name], others),
            evaluated_at(slope(model, name), others),
        )
        is_linear = name not in names_of(own_slope)
        if is_linear and own_slope.free_symbols:
            rates = gate_rates(model, name)
            shortest = 1 / np.max(rates) if np.all(rates > 0) else 0
            if shortest or own_slope.is_negative:
                return _gate_change(self.statements, name, rate, own_slope, length, shortest)
        if self.corrected and not is_linear:
            return _corrected_change(self.statements, name, rate, own_slope, length)
        return length * rate * let(Phi(let(length * own_slope)))


def _corrected_change(
    statements: Statements, name: str, rate: Expr, own_slope: Expr, length: Expr
) -> Expr:
    """The change of a variable that is not linear in itself, to third order."""
    start = statements.let(rate)
    # Taken at its word, the steep part of an upstroke would carry v far beyond its peak.
    own_slope = statements.let(smaller(own_slope, 1 / length))
    change = statements.let(length * start * Phi(length * own_slope))
    end = statements.let(Symbol(name) + change)
    missed = evaluated_at(rate, {name: end}) - start - own_slope * change
    return change + length / 3 * Phi(length * own_slope / 2) * missed


def _gate_change(
    statements: Statements, name: str, rate: Expr, own_slope: Expr, length: Expr, shortest: float
) -> Expr:
    """The change of a variable that only decays towards a goal, as a gate does.

    `shortest` bounds its time constant from below, and may be 0. Term by term, the step's length
    joins the constants in its rates or its time constant.
    """
    if own_slope.is_Add:
        decay = statements.let(_times(-length, own_slope))
        phi = PhiOfSlowDecay if shortest > _SERIES_SECONDS else PhiOfDecay
        return (_times(length, evaluated_at(rate, {name: 0})) - decay * Symbol(name)) * phi(decay)
    tau = -1 / own_slope
    if shortest > _TRAPEZOID_SECONDS and length == DT:
        return rate * tau / (_times(1 / DT, tau) + sympy.S.Half)
    return length * rate * PhiOfDecay(length / tau)


def _times(factor: Expr, terms: Expr) -> Expr:
    """The product, multiplied out."""
    return sympy.Add(*(factor * term for term in sympy.Add.make_args(terms)))
