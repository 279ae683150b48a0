"""A model as the analyses need it: with no noise, a definite start and a current to vary."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np
from sympy import Symbol

from tcnet.model import Model, defined_by, definition_of
from tcnet.model.composition import DEFAULT_SPIKE
from tcnet.model.definition import in_si
from tcnet.model.equations.parsing import Code, like
from tcnet.model.equations.symbolic import NORMAL, UNIFORM, at, names_of, symbolic
from tcnet.model.equations.system import APPLIED, INPUT, System
from tcnet.model.equations.unit_checks import CURRENT, CURRENT_DENSITY, VOLTAGE
from tcnet.model.starting_state import starting_state
from tcnet.units import Value, customary_unit

_TYPICAL_VALUES = {
    r"\bxi(_\w*)?\b": "(0/sqrt(second))",
    r"\brand\s*\(\s*\)": "0.5",
    r"\brandn\s*\(\s*\)": "0",
    r"\bpoisson\s*\(": "(",
}


def without_noise(model: Model) -> Model:
    """The model with each random term at its typical value, and every starting value given."""
    definition = definition_of(model)
    system, values = definition.system, dict(definition.values)
    start = starting_state(system, in_si(values | definition.start))
    for name in _scales_of_escape_noise(system):
        values[name] = Value(0.0, values[name].unit)
    system = _ready_for_current_clamp(system)
    for name in dict(system.parameters).keys() - values.keys():
        values[name] = Value(float(start.get(name, 0)), customary_unit(system.dimensions[name]))
    found = [name for name in sorted(system.stored) if np.isfinite(start[name])]
    given = {n: Value(float(start[n]), customary_unit(system.dimensions[n])) for n in found}
    return defined_by(Model, replace(definition, system=system, values=values, start=given))


def voltage_of(system: System) -> str | None:
    """The membrane potential: `v`, or failing that the first variable in volts."""
    rates = symbolic(system).rates
    candidates = ["v"] if "v" in system.equations else list(rates)
    return next((n for n in candidates if n in rates and system.dimensions[n] == VOLTAGE), None)


@lru_cache(maxsize=128)
def applied_current(system: System) -> str | None:
    """`I_app`, or the one constant that enters the membrane equation as a current does."""
    rates = symbolic(system).rates
    used = names_of(*rates.values())
    if APPLIED in used - rates.keys():
        return APPLIED
    rate = rates.get(voltage_of(system) or "v")
    if rate is None:
        return None
    candidates = [
        name
        for name in names_of(rate) & system.dimensions.keys() - rates.keys()
        if (name[0] == "I" or system.dimensions[name] in (CURRENT, CURRENT_DENSITY))
        and not names_of(gain := rate.diff(Symbol(name))) & {name, "t", *rates}
        and not gain.could_extract_minus_sign()
    ]
    return candidates[0] if len(candidates) == 1 else None


@lru_cache(maxsize=128)
def _ready_for_current_clamp(system: System) -> System:
    """The equations with no noise, a rule for spikes, and the applied current as a parameter."""
    system = _with_typical_draws(system)
    has_own_rule = system.threshold and system.rearm != DEFAULT_SPIKE["rearm"]
    if not has_own_rule and (v := voltage_of(system)):
        # The default rule guards against noise, and would miss a cycle whose troughs are shallow.
        threshold = system.threshold or Code(f"{v} > 0*mV")
        system = replace(system, threshold=threshold, rearm=Code(f"not ({threshold})"))
    current = applied_current(system)
    if current in system.stored:
        # Declared among the equations, as in a Brian2 script.
        declared = tuple(e for e in system.declared if e.name != current)
        parameters = (*system.parameters, (current, system.dimensions[current]))
        return replace(system, declared=declared, parameters=parameters)
    if current is None and INPUT in system.dimensions and APPLIED not in system.equations:
        parameter = (APPLIED, system.dimensions[INPUT])
        return system + System(parameters=(parameter,), terms=((INPUT, Code(APPLIED)),))
    return system


def _with_typical_draws(system: System) -> System:
    def typical(code: Code) -> Code:
        for pattern, value in _TYPICAL_VALUES.items():
            code = like(code, re.sub(pattern, value, code))
        return code

    return replace(
        system,
        declared=tuple(replace(e, code=e.code and typical(e.code)) for e in system.declared),
        initial=(),
        terms=tuple((name, typical(code)) for name, code in system.terms),
        ports=tuple((name, typical(code)) for name, code in system.ports),
        resets=tuple(map(typical, system.resets)),
        threshold=system.threshold and typical(system.threshold),
        rearm=system.rearm and typical(system.rearm),
        refractory=system.refractory and typical(system.refractory),
    )


@lru_cache(maxsize=128)
def _scales_of_escape_noise(system: System) -> list[str]:
    """Parameters that only set how random the threshold is: at 0 they leave a sharp one."""
    model = symbolic(system)
    margin = model.margin(system.threshold or "0 > 1")
    draws = {name for name in names_of(margin) if name.startswith((UNIFORM, NORMAL))}
    candidates = names_of(margin) & dict(system.parameters).keys() if draws else set()
    return [
        name
        for name in candidates - names_of(*model.rates.values())
        if not (left := names_of(at(margin, {name: 0}))) & draws and left & model.rates.keys()
    ]
