"""A model as the analyses need it: with no noise, a definite start and a current to vary."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from tcnet.model import Model, defined_by, definition_of
from tcnet.model.composition import default_spike_rule
from tcnet.model.definition import in_si
from tcnet.model.equations.parsing import Code
from tcnet.model.equations.system import APPLIED, INPUT, System
from tcnet.model.equations.vocabulary import unused_name
from tcnet.model.meaning import meaning_of
from tcnet.model.meaning.noise import with_chance_removed
from tcnet.model.starting_state import starting_state
from tcnet.units import Value, customary_unit


def without_noise(model: Model) -> Model:
    """The model with each random term at its typical value, and every starting value given."""
    definition = definition_of(model)
    system, values = definition.system, dict(definition.values)
    start = starting_state(system, in_si(values | definition.start))
    for name in meaning_of(system).widths_of_escape_noise:
        values[name] = Value(0.0, values[name].unit)
    system = _ready_for_current_clamp(system)
    for name in dict(system.parameters).keys() - values.keys():
        values[name] = Value(float(start.get(name, 0)), customary_unit(system.dimensions[name]))
    found = [name for name in sorted(system.stored) if np.isfinite(start[name])]
    given = {n: Value(float(start[n]), customary_unit(system.dimensions[n])) for n in found}
    return defined_by(Model, replace(definition, system=system, values=values, start=given))


@lru_cache(maxsize=128)
def _ready_for_current_clamp(system: System) -> System:
    """The equations with no noise, a rule for spikes, and the applied current as a parameter.

    They state the voltage and the current of `system`, whose evidence they have partly lost.
    """
    meaning = meaning_of(system)
    voltages, currents = meaning.voltage_candidates, meaning.applied_current_candidates
    quiet = replace(with_chance_removed(system), initial=())
    if len(voltages) == 1 and meaning.potentials:
        quiet = replace(quiet, stated=replace(quiet.stated, voltage=meaning.voltage))
        default = default_spike_rule(min(voltages))
        if not system.threshold or system.rearm == default["rearm"]:
            # The default rule guards against noise, and would miss a cycle with shallow troughs.
            threshold = quiet.threshold or default["threshold"]
            quiet = replace(quiet, threshold=threshold, rearm=Code(f"not ({threshold})"))
    if len(currents) == 1:
        return _with_current_as_parameter(quiet, min(currents))
    if INPUT not in system.dimensions:
        return quiet
    current = unused_name(APPLIED, system.equations)
    added = System(
        parameters=((current, system.dimensions[INPUT]),), terms=((INPUT, Code(current)),)
    )
    return _with_current_as_parameter(quiet + added, current)


def _with_current_as_parameter(system: System, current: str) -> System:
    system = replace(system, stated=replace(system.stated, applied_current=current))
    if current not in system.stored:
        return system
    # It is declared among the equations, as in a Brian2 script.
    declared = tuple(equation for equation in system.declared if equation.name != current)
    parameters = (*system.parameters, (current, system.dimensions[current]))
    return replace(system, declared=declared, parameters=parameters)
