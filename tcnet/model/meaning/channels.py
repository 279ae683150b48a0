"""The gates of a cell, and the currents that they open."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace

from sympy import Expr, Mul, Symbol

from tcnet.model.equations.parsing import names_in
from tcnet.model.equations.stated import overruled
from tcnet.model.equations.symbolic import evaluated_at, names_of, symbolic
from tcnet.model.equations.system import CHANNELS, INPUT, System
from tcnet.model.equations.unit_checks import CONDUCTANCES, CURRENTS
from tcnet.units import DIMENSIONLESS


@dataclass(frozen=True)
class Current:
    """A current in the equation of one compartment, such as g_Na*m**3*h*(v - E_Na)."""

    # The expression or variable that holds it, if it has one to itself.
    name: str | None
    # The voltage of the compartment.
    into: str
    # The parameter that scales it, if there is a single such conductance.
    conductance: str | None
    # Each gate with its power. That is None if the gate is no plain factor of the current.
    gates: tuple[tuple[str, Expr | None], ...]


def instantaneous_gates(system: System, compartments: Collection[str]) -> dict[str, Expr]:
    """The named, dimensionless functions of one voltage alone that a membrane equation reads."""
    model, stated = symbolic(system), dict(system.stated.gates)
    found, seen = {}, set[str]()
    waiting = [system.equations[name].code or "" for name in compartments]
    while waiting:
        for name in names_in(waiting.pop()) & system.expressions.keys() - seen:
            seen.add(name)
            read = names_of(model.of(name)) & model.rates.keys()
            is_plain = system.equations[name].dimensions == DIMENSIONLESS
            if len(read) == 1 and read <= {*compartments} and stated.get(name, is_plain):
                found[name] = model.of(name)
            else:
                waiting.append(system.expressions[name])
    return found


def conductance_of(expression: Expr, system: System) -> str | None:
    """The one conductance to which an expression is proportional, if there is one."""
    read = names_of(expression)
    found = [
        name
        for name, dimensions in system.parameters
        if dimensions in CONDUCTANCES
        and name in read
        and evaluated_at(expression, {name: 0}).is_zero
        and name not in names_of(expression.diff(Symbol(name)))
    ]
    return found[0] if len(found) == 1 else None


def currents_into(
    system: System, voltage: str, gates: Collection[str], noise: Collection[str]
) -> Iterator[Current]:
    """The terms of a membrane equation that have a current's name, a conductance or a gate."""
    named = overruled(_named_currents(system) - {*noise}, system.stated.currents)
    denied = {name for name, is_current in system.stated.currents if not is_current}
    expressions = (named | denied) & system.expressions.keys()
    kept = system.expressions.keys() & {*gates}
    with_gates = symbolic(system, kept=frozenset(kept))
    bodies = {name: with_gates.of(name) for name in expressions}
    changing = {*with_gates.rates, *system.external_variables, *kept, *expressions}
    rate = symbolic(system, kept=frozenset(kept | expressions)).rates[voltage]
    for term in _terms(rate, changing):
        if names_of(term) & denied:
            continue
        parts = {
            Current(None, voltage, conductance_of(part, system), _powers(part, gates))
            for part in _terms(evaluated_at(term, bodies), changing)
        }
        names = names_of(term) & named
        if len(names) == 1 and len(parts) <= 1:
            unnamed = parts.pop() if parts else Current(None, voltage, None, ())
            yield replace(unnamed, name=names.pop())
        else:
            yield from (part for part in parts if part.conductance or part.gates)


def _named_currents(system: System) -> set[str]:
    """The equations in amperes that change with the cell, and are not sums of others."""
    model = symbolic(system)
    sums = {INPUT, CHANNELS, *dict(system.terms)}
    found = {
        str(equation.name)
        for equation in system.declared
        if equation.dimensions in CURRENTS and equation.name not in sums
        if names_of(model.of(equation.name)) & {*model.rates, *system.external_variables}
    }
    inner = {name: len(system.read_by(name) & found - {name}) for name in found}
    # One inner current can be a mere factor, such as the driving force of the GHK equation.
    return {n for n in found if inner[n] == 0 or (inner[n] == 1 and not model.of(n).is_Add)}


def _terms(expression: Expr, changing: Collection[str]) -> list[Expr]:
    """The terms that are not constant, with constant factors such as 1/C multiplied in."""
    if expression.is_Add:
        return [term for part in expression.args for term in _terms(part, changing)]
    moving = [factor for factor in Mul.make_args(expression) if names_of(factor) & {*changing}]
    if len(moving) == 1 and moving[0].is_Add:
        constant = Mul(*(factor for factor in Mul.make_args(expression) if factor != moving[0]))
        return [constant * term for term in _terms(moving[0], changing)]
    return [expression] if moving else []


def _powers(term: Expr, gates: Collection[str]) -> tuple[tuple[str, Expr | None], ...]:
    factors: Mapping[Expr, Expr] = dict(factor.as_base_exp() for factor in Mul.make_args(term))
    powers = {}
    for gate in names_of(term).intersection(gates):
        holding = [base for base, power in factors.items() if gate in names_of(base, power)]
        powers[gate] = factors[Symbol(gate)] if holding == [Symbol(gate)] else None
    return tuple(sorted(powers.items()))
