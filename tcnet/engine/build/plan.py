"""Everything that decides which binary runs a circuit, and nothing that does not."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np
from sympy import Expr, nan, oo, zoo

from tcnet.errors import TcnetError
from tcnet.model.equations.functions import Opaque
from tcnet.model.equations.symbolic import NORMAL, UNIFORM, Symbolic, names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import Scope
from tcnet.network.circuit import Circuit
from tcnet.units import DIMENSIONLESS


@dataclass(frozen=True)
class GroupPlan:
    """One group's equations, the parameters compiled in as zero, and what is read from it."""

    system: System
    zeros: tuple[str, ...]
    observed: tuple[str, ...]
    # Brian2's own loops have their length compiled in. The tuned loop has not, and gets 0 here.
    size: int


@dataclass(frozen=True)
class BuildPlan:
    """The groups of a circuit in order, and how to compile them."""

    groups: tuple[GroupPlan, ...]
    path: str
    precision: str


def observed_array(name: str) -> str:
    """The array that holds a variable or expression as it is at the start of each step."""
    return f"tcnet_seen_{name}"


def choose_path(circuit: Circuit, wanted: str) -> tuple[str, str]:
    """The path that will run the circuit, and why the tuned one cannot, if so."""
    reasons = (_obstacle(group.system) for group in circuit.groups.values())
    reason = next(filter(None, reasons), "")
    if reason and wanted == "tuned":
        raise TcnetError(f"The tuned path cannot run this model: {reason}. Use the untuned path.")
    return "untuned" if reason or wanted == "untuned" else "tuned", reason


def choose_precision(circuit: Circuit, path: str) -> str:
    """Single where noise swamps the rounding in every cell, and double otherwise.

    Without noise, rounding can decide when a cell leaves an unstable rest. Single precision
    also cannot tell one step's time from the next late in a long run.
    """
    if path == "untuned" or any("t" in group.system.used for group in circuit.groups.values()):
        return "double"
    plans = zip(circuit.groups.values(), build_plan(circuit, path, "").groups, strict=True)
    return "single" if all(is_noisy(p) for g, p in plans if not g.is_terminal) else "double"


def is_noisy(plan: GroupPlan) -> bool:
    """Whether chance enters the equations or the threshold, at the plan's parameter values."""
    model, threshold = symbolic(plan.system, frozenset(plan.zeros)), plan.system.threshold
    draws = names_of(model.of(threshold)) if threshold else ()
    return any(model.noise.values()) or any(name.startswith((UNIFORM, NORMAL)) for name in draws)


def build_plan(circuit: Circuit, path: str, precision: str) -> BuildPlan:
    """The build plan of a circuit at its present parameter values."""
    plans = []
    for name, group in circuit.groups.items():
        observed = {probe.variable for probe in circuit.probes if probe.group == name}
        if group.is_terminal:
            observed |= {link.variable for link in circuit.summations if link.source == name}
        # It costs next to nothing, and spares a build when a user first asks for it.
        observed |= {"v"} & group.system.equations.keys()
        zeros = tuple(
            key
            for key, value in group.values.items()
            if (value == 0 if isinstance(value, float) else not np.any(value))
        )
        size = group.size if path == "untuned" else 0
        plans.append(_plan(group.system, zeros, tuple(sorted(observed)), size))
    return BuildPlan(tuple(plans), path, precision)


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
def _plan(
    system: System, zeros: tuple[str, ...], observed: tuple[str, ...], size: int
) -> GroupPlan:
    def work(model: Symbolic) -> tuple[int, int, int]:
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

    if size:
        # Brian2 gets the equations whole. All that matters there is whether any noise is left.
        factors = (f for noise in symbolic(system).noise.values() for f in noise.values())
        kept = names_of(*factors).intersection(zeros)
    else:
        kept = set(filter(saves_work, system.used.intersection(zeros)))
    ports = tuple((str(number), code) for number, (_, code) in enumerate(system.ports))
    return GroupPlan(replace(system, initial=(), ports=ports), tuple(sorted(kept)), observed, size)


@lru_cache(maxsize=256)
def _obstacle(system: System) -> str:
    if special := system.used & {"lastspike", "not_refractory", "poisson"}:
        return f"it uses {min(special)}"
    for name, equation in system.equations.items():
        if "constant over dt" in equation.flags or equation.type == "integer":
            return f"{name} is {equation.type or 'constant over dt'}"
    if system.refractory and Scope(system.dimensions).of(system.refractory) == DIMENSIONLESS:
        return "its refractory period is a condition"
    model = symbolic(system)
    if system.refractory:
        # Brian2 reads the period anew at every step, and the tuned path only at the spike.
        steady = {"dt", *system.dimensions} - {*model.rates, *system.external_variables}
        steady -= {*model.effects([code for _, code in system.ports], "")}
        if names_of(model.of(system.refractory)) - steady:
            return "its refractory period changes between spikes"
    for name, noise in model.noise.items():
        if names_of(*noise.values()) & model.rates.keys():
            return f"the noise in d{name}/dt is multiplied by a variable"
    return ""
