"""Everything that decides which tuned binary runs a circuit, and nothing that does not."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np
from sympy import Expr, Mul, Pow, Symbol, nan, oo, zoo

from tcnet.engine.build.tuned_support import obstacle
from tcnet.errors import TcnetError, option
from tcnet.model.equations.functions import Exp, Log, Opaque, Power
from tcnet.model.equations.symbolic import (
    NORMAL,
    UNIFORM,
    Symbolic,
    evaluated_at,
    names_of,
    symbolic,
)
from tcnet.model.equations.system import System
from tcnet.network.circuit import Circuit, Group


@dataclass(frozen=True)
class GroupPlan:
    """One group's equations, the parameters compiled in as zero, and what is read from it."""

    system: System
    zeros: tuple[str, ...]
    observed: tuple[str, ...]


@dataclass(frozen=True)
class BuildPlan:
    """The groups of a circuit in order, and how to compile them."""

    groups: tuple[GroupPlan, ...]
    precision: str


def observed_array(name: str) -> str:
    """The array that holds a variable or expression as it is at the start of each step."""
    return f"tcnet_seen_{name}"


@lru_cache(maxsize=256)
def only_adds(system: System, port: int) -> bool:
    """Whether several spikes at a port do just what one does that has the sum of their weights."""
    effects = symbolic(system).effects([system.ports[port][1]], "")
    for name, value in effects.items():
        per_weight = value.diff(Symbol("weight"))
        read = names_of(per_weight)
        is_random = any(each.startswith((UNIFORM, NORMAL)) for each in read)
        if (
            is_random
            or read & {"weight", *effects}
            or evaluated_at(value, {"weight": 0}) != Symbol(name)
        ):
            return False
        # A step in the weight has a slope of 0, too.
        if any("weight" in names_of(call) for call in value.atoms(Opaque)):
            return False
    return True


def choose_path(circuit: Circuit, wanted: str) -> tuple[str, str]:
    """The path that will run the circuit, and why the tuned one cannot, if so."""
    reasons = (obstacle(group.system) for group in circuit.groups.values())
    reason = next(filter(None, reasons), "")
    if reason and wanted == "tuned":
        raise TcnetError(
            f"The tuned path cannot run this model: {reason}. Use {option('path', 'untuned')}."
        )
    return "untuned" if reason or wanted == "untuned" else "tuned", reason


def choose_precision(circuit: Circuit, path: str) -> str:
    """Single where noise swamps the rounding in every cell, and double otherwise.

    Without noise, rounding can decide when a cell leaves an unstable rest. Single precision
    also cannot tell one step's time from the next late in a long run.
    """
    if path == "untuned" or any("t" in group.system.used for group in circuit.groups.values()):
        return "double"
    plans = zip(circuit.groups.values(), build_plan(circuit, "").groups, strict=True)
    is_swamped = all(_noise_reaches_all(g, plan) for g, plan in plans if not g.is_terminal)
    return "single" if is_swamped else "double"


def _noise_reaches_all(group: Group, plan: GroupPlan) -> bool:
    """Whether chance acts on the spikes or the voltage of every cell of a group."""
    partly = [key for key, value in group.values.items() if np.ndim(value) and not np.all(value)]
    zeros = _harmless(group.system, (*plan.zeros, *partly))
    model = symbolic(plan.system, frozenset(zeros))
    acting = needed(model, tuple({"v"} & plan.system.equations.keys()))
    return _has_random_threshold(model) or any(model.noise.get(name) for name in acting)


def is_noisy(group: Group) -> bool:
    """Whether chance enters the equations or the threshold, at the group's parameter values."""
    return has_white_noise(group) or _has_random_threshold(symbolic(group.system))


def has_white_noise(group: Group) -> bool:
    """Whether any is left at the group's parameter values."""
    factors = (f for noise in symbolic(group.system).noise.values() for f in noise.values())
    zeros = _harmless(group.system, names_of(*factors).intersection(_zeros(group)))
    return any(symbolic(group.system, frozenset(zeros)).noise.values())


def _zeros(group: Group) -> tuple[str, ...]:
    """The parameters that are 0 in every cell."""
    return tuple(
        key
        for key, value in group.values.items()
        if (value == 0 if isinstance(value, float) else not np.any(value))
    )


def _has_random_threshold(model: Symbolic) -> bool:
    draws = names_of(model.of(model.system.threshold)) if model.system.threshold else ()
    return any(name.startswith((UNIFORM, NORMAL)) for name in draws)


def build_plan(circuit: Circuit, precision: str) -> BuildPlan:
    """The build plan of a circuit at its present parameter values."""
    plans = []
    for name, group in circuit.groups.items():
        observed = {probe.variable for probe in circuit.probes if probe.group == name}
        if group.is_terminal:
            observed |= {link.variable for link in circuit.summations if link.source == name}
        # It costs next to nothing, and spares a build when a user first asks for it.
        observed |= {"v"} & group.system.equations.keys()
        plans.append(_plan(group.system, _zeros(group), tuple(sorted(observed))))
    return BuildPlan(tuple(plans), precision)


def needed(model: Symbolic, observed: tuple[str, ...]) -> dict[str, list[Expr]]:
    """The stored variables that spikes or observed values depend on, with what changes each.

    The entry for the empty name holds the expressions that were started from.
    """
    system = model.system
    changes: dict[str, list[Expr]] = {name: [] for name in system.stored}
    for name, rate in model.rates.items():
        changes[name] += [rate, *model.noise[name].values()]
    for statements in (system.resets, *([code] for _, code in system.ports)):
        for name, value in model.effects(statements, "").items():
            changes[name].append(value)
    rules = filter(None, (system.threshold, system.rearm, system.refractory))
    found = {"": [model.of(code) for code in (*rules, *observed)]}
    if not found[""]:
        return found | changes
    while fresh := names_of(*chain(*found.values())) & changes.keys() - found.keys():
        found |= {name: changes[name] for name in fresh}
    return {name: found[name] for name in ("", *system.stored) if name in found}


@lru_cache(maxsize=256)
def _plan(system: System, zeros: tuple[str, ...], observed: tuple[str, ...]) -> GroupPlan:
    """A group's plan, with only those zeros compiled in that make its step cheaper."""

    def work(model: Symbolic) -> tuple[int, int, int]:
        """How many equations, calls of functions and noises a step needs."""
        found = needed(model, observed)
        expressions = chain(*found.values())
        calls = {call for expression in expressions for call in expression.atoms(Opaque)}
        noises = sum(bool(model.noise.get(name)) for name in found)
        return len(found.keys() & model.rates.keys()), len(calls), noises

    def saves_work(name: str) -> bool:
        """Whether a zero is worth a binary of its own. One in a divisor is left to diverge."""
        model = symbolic(system, frozenset([name]))
        undefined = any(rate.has(nan, zoo, oo) for rate in model.rates.values())
        return not undefined and work(model) < work(symbolic(system))

    kept = set(filter(saves_work, system.used.intersection(zeros)))
    ports = tuple((str(number), code) for number, (_, code) in enumerate(system.ports))
    return GroupPlan(replace(system, initial=(), ports=ports), _harmless(system, kept), observed)


def _harmless(system: System, zeros: Iterable[str]) -> tuple[str, ...]:
    """Those zeros that can be put into the equations together."""
    kept: list[str] = []
    for name in sorted({*zeros}):
        if not _is_singular(system, frozenset([*kept, name])):
            kept.append(name)
    return tuple(kept)


def undefined_term(circuit: Circuit) -> str:
    """Words for a parameter whose 0 both multiplies and divides a term, if there is one.

    Such a term has no value, but the quick exponential, which cannot overflow, would make it 0.
    """
    for group in circuit.groups.values():
        zeros = tuple(
            name
            for name, value in group.values.items()
            if (value == 0 if isinstance(value, float) else not np.all(value))
        )
        if name := _first_undefined(group.system, zeros):
            return f"{name} is 0, and both multiplies and divides a term: use a small value"
    return ""


@lru_cache(maxsize=1024)
def _first_undefined(system: System, zeros: tuple[str, ...]) -> str:
    """Asked once for each of many parameter sets, since even hashing a system takes its time."""
    return next((name for name in zeros if _multiplies_and_divides(system, name)), "")


@lru_cache(maxsize=1024)
def _multiplies_and_divides(system: System, name: str) -> bool:
    if name not in system.used or not _is_singular(system, frozenset([name])):
        return False
    vanishing = {divisor for divisor in _divisors(system) if evaluated_at(divisor, {name: 0}) == 0}
    for product in {p for expression in _expressions(system) for p in expression.atoms(Mul)}:
        singular = [factor for factor in product.args if _divisors_in(factor) & vanishing]
        others = Mul(*(factor for factor in product.args if factor not in singular))
        if any(factor.has(Exp) for factor in singular) and evaluated_at(others, {name: 0}) == 0:
            return True
    return False


@lru_cache(maxsize=1024)
def _is_singular(system: System, zeros: frozenset[str]) -> bool:
    """Whether zeros make a divisor vanish, where 0 times the term need not be 0."""
    values = dict.fromkeys(zeros, 0)
    return any(evaluated_at(divisor, values) == 0 for divisor in _divisors(system))


@lru_cache(maxsize=256)
def _divisors(system: System) -> set[Expr]:
    """All that the system divides by, or takes the logarithm of."""
    return {divisor for expression in _expressions(system) for divisor in _divisors_in(expression)}


def _expressions(system: System) -> Iterable[Expr]:
    return chain(*needed(symbolic(system), tuple(system.equations)).values())


def _divisors_in(expression: Expr) -> set[Expr]:
    calls = expression.atoms(Pow, Power, Log)
    return {c.args[0] for c in calls if isinstance(c, Log) or c.args[1].is_negative}
