"""From a model file to a definition, and from mechanisms to one cell."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tcnet.errors import TcnetError, unknown, warn
from tcnet.model.definition import Definition, in_si, suffixed_names
from tcnet.model.equations.arithmetic import Extent, checked_extent
from tcnet.model.equations.parsing import (
    UNLESS_REFRACTORY,
    Code,
    Equation,
    ModelError,
    check_name,
    derived_code,
    mistake,
    names_in,
    substitute,
)
from tcnet.model.equations.stated import NAMED_KEYS, Stated
from tcnet.model.equations.system import APPLIED, CHANNELS, INPUT, System
from tcnet.model.equations.unit_checks import (
    CURRENT,
    CURRENT_DENSITY,
    TIME,
    VOLTAGE,
    product,
)
from tcnet.model.equations.vocabulary import base_unit_text
from tcnet.model.meaning import meaning_of
from tcnet.model.model_files import ModelFile, part_name
from tcnet.units import DIMENSIONLESS, Numbers, QuantityLike, Value, as_value, check_dimensions
from tcnet.units import customary_unit as unit_of

_INPUT_KINDS = (CURRENT, CURRENT_DENSITY, VOLTAGE, DIMENSIONLESS, product(VOLTAGE, TIME, -1))


def default_spike_rule(voltage: str) -> dict[str, Code]:
    """Noise can recross 0 mV within one action potential, so detection waits for a fall."""
    return {"threshold": Code(f"{voltage} > 0*mV"), "rearm": Code(f"{voltage} < -20*mV")}


def read_definition(table: ModelFile) -> Definition:
    """One table on its own. Its outward current, if any, is subtracted from the input."""
    values = {}
    for name, given in table.get("parameters", {}).items():
        check_name(name, name)
        values[str(name)] = _quantity(given, name)
    start, initial = {}, []
    for name, given in table.get("initial", {}).items():
        try:
            start[name] = _quantity(given, name)
        except TcnetError:
            if not isinstance(given, str):
                raise
            initial.append((str(name), derived_code(given, given)))
    equations = []
    for equation in table["equations"]:
        # Brian2 scripts declare their parameters among the equations.
        if equation.kind == "variable" and equation.name in values:
            _check_unit(values[equation.name], equation, equation.name)
        else:
            equations.append(equation)
    terms = [
        (str(target), derived_code(term, term)) for target, term in table.get("adds", {}).items()
    ]
    if current := table.get("current"):
        terms.append((INPUT, derived_code(current, f"-({current})")))
    on_spike, reset = table.get("on_spike"), table.get("spike", {}).get("reset")
    system = System(
        declared=tuple(equations),
        parameters=tuple((name, value.unit.dimensions) for name, value in values.items()),
        initial=tuple(initial),
        terms=tuple(terms),
        ports=((part_name(table), derived_code(on_spike, on_spike)),) if on_spike else (),
        resets=(derived_code(reset, reset),) if reset else (),
        stated=_stated_in(table.get("meaning", {})),
    )
    return Definition(system, values, start, table)


def _stated_in(meaning: ModelFile) -> Stated:
    return Stated(
        voltage=meaning.get("voltage"),
        applied_current=meaning.get("applied_current"),
        currents=tuple(sorted(meaning.get("currents", {}).items())),
        gates=tuple(sorted(meaning.get("gates", {}).items())),
        noise=tuple(sorted(meaning.get("noise", {}).items())),
    )


def check_mechanism_statements(part: ModelFile) -> None:
    """Raise unless a channel or a synapse speaks only of its own names under [meaning]."""
    if keys := [key for key in part.get("meaning", {}) if key in NAMED_KEYS]:
        message = f"`{keys[0]}` belongs to a cell, not to a channel or synapse. Move it."
        raise mistake(keys[0], message)
    if part.get("meaning"):
        read_definition(part).system.check_stated_names()


def attach(cell: System, part: System, onto: str | None = None) -> System:
    """A whole `cell` with a mechanism added, whose current goes to `onto` or to the input."""
    # Without a current, `onto` has already taken the place of v.
    if _reads_v(part) and (not onto or INPUT in dict(part.terms)):
        part = _reading(part, _voltage_for_mechanisms(cell))
    if INPUT in dict(part.terms):
        part = _flowing_into(part, onto or meaning_of(cell).current_target)
    return cell + part


def _reads_v(part: System) -> bool:
    return "v" in part.used and "v" not in part.dimensions


def _reading(part: System, voltage: str) -> System:
    return part.renamed({"v": voltage}) if _reads_v(part) and voltage != "v" else part


def _flowing_into(part: System, target: str) -> System:
    terms = tuple((target if name == INPUT else name, term) for name, term in part.terms)
    return replace(part, terms=terms)


def _voltage_for_mechanisms(cell: System) -> str:
    """What a mechanism's v stands for: the stated voltage, the cell's own v, or its voltage."""
    if cell.stated.voltage:
        return cell.stated.voltage
    if "v" not in cell.dimensions:
        return meaning_of(cell).voltage or "v"
    _warn_if_v_is_not_the_voltage(cell)
    return "v"


def _warn_if_v_is_not_the_voltage(cell: System) -> None:
    # Most cells have no rival for v, and are spared the search.
    has_rival = any(cell.dimensions[name] == VOLTAGE for name in cell.stored if name != "v")
    if has_rival and "v" in cell.stored and not cell.stated.voltage:
        found = sorted(meaning_of(cell).voltage_candidates)
        if found and "v" not in found:
            warn(
                f"Channels and synapses read v, but the membrane voltage seems to be "
                f'{" or ".join(found)}. To settle it, put voltage = "{found[0]}" or '
                'voltage = "v" under [meaning].'
            )


def compose(table: ModelFile) -> Definition:
    """A whole cell: its own equations and those of every included mechanism, checked."""
    body = read_definition(table)
    parts = [_read_part(part, table, CHANNELS in body.system.used) for part in table["include"]]
    values = _values_of_mechanisms(body, parts)
    start = {name: value for definition in parts for name, value in definition.start.items()}
    start = {name: start[name] for name in start.keys() - dict(body.system.initial)} | body.start
    spike = table.get("spike", {})
    mechanisms = _fitted(body.system, [definition.system for definition in parts], spike)
    system = _with_inferred_input(body.system, mechanisms)
    system = replace(system, initial=tuple(p for p in system.initial if p[0] not in start))
    system.check_stated_names()
    system = _with_spike_rule(system, spike).check()
    meaning_of(system).check_statements()
    if any(map(_reads_v, mechanisms)):
        _warn_if_v_is_not_the_voltage(system)
    if not any(equation.kind == "differential" for equation in system.declared):
        raise TcnetError(f"{table['name']} has no differential equation. Add one under equations.")
    unused = [name for name in body.values if name not in system.used and name != APPLIED]
    if parts and unused:
        error = unknown("parameter", unused[0], system.used & dict(system.parameters).keys())
        raise mistake(_key(table, unused[0]), f"no equation uses this value. {error}")
    for name, value in start.items():
        system.check_stored(name, name)
        _check_unit(value, system.equations[name], name)
    start = {str(name): start[name] for name in sorted(start)}
    for name, _ in system.terms:
        check_is_read(system, name)
    check_values(system, in_si(body.values | values))
    return Definition(system, body.values | values, start, table)


def _values_of_mechanisms(body: Definition, parts: list[Definition]) -> dict[str, Value]:
    """Those that the cell does not set itself."""
    values: dict[str, Value] = {}
    for name, value in (item for definition in parts for item in definition.values.items()):
        if name in body.values:
            _check_unit(body.values[name], value, _key(body.file, name))
        elif values.setdefault(name, value).si != value.si:
            raise TcnetError(
                f"Two mechanisms give {name} different values, {values[name]} and {value}. "
                "Set it among the cell's own parameters."
            )
    return values


def check_is_read(system: System, target: str) -> None:
    """Raise if what is added to a parameter would be lost, because no equation reads it."""
    codes = [*(e.code for e in system.declared if e.code), *(term for _, term in system.terms)]
    if target in dict(system.parameters) and not any(target in names_in(code) for code in codes):
        raise TcnetError(
            f"What is added to {target} reaches only the equations, and none reads {target}. Use "
            f"it in one. A threshold or a reset can read an expression: level = {target}."
        )


def check_values(system: System, values: Mapping[str, Numbers]) -> None:
    """Raise if a switch is neither on nor off, or if the refractory period is negative."""
    for name in sorted(system.switches):
        if not np.isin(values[name], (0, 1)).all():
            raise TcnetError(
                f"{name} stands where a condition is due, so it must be 0 or 1. For other values, "
                f"compare it, as in {name} != 0."
            )
    if not system.refractory:
        return
    read = names_in(system.refractory)
    known = dict.fromkeys(read & system.dimensions.keys(), Extent())
    names = sorted(read & values.keys())
    columns = np.broadcast_arrays(*(np.atleast_1d(values[name]) for name in names))
    for row in set(zip(*columns, strict=True)) or [()]:
        known |= {name: Extent(float(value)) for name, value in zip(names, row, strict=True)}
        if (period := checked_extent(system.refractory, known).value or 0) < 0:
            raise mistake(
                system.refractory,
                f"the refractory period cannot be negative; got {period * 1e3:g} ms.",
            )


def _read_part(part: ModelFile, cell: ModelFile, sums_channels: bool) -> Definition:
    if part["include"] or set(part.get("spike", {})) - {"reset"}:
        raise TcnetError(
            f"{part_name(part)} is a whole cell, and cannot be included. Use `extends` for it."
        )
    check_mechanism_statements(part)
    is_channel = "current" in part and "on_spike" not in part and "summed" not in part
    if not is_channel:
        return read_definition(part).suffixed(part.get("suffix", ""))
    # Read as a term of the sum, so that the suffix reaches the current too.
    adds = part.get("adds", {}) | {CHANNELS: part["current"]}
    as_terms = read_definition(part | {"current": "", "adds": adds})
    definition = as_terms.suffixed(part.get("suffix", ""))
    current = dict(definition.system.terms)[CHANNELS]
    system = replace(
        definition.system, terms=tuple(t for t in definition.system.terms if t[0] != CHANNELS)
    )
    if each := cell.get("each_channel"):
        extra = read_definition(each | {"current": ""})
        suffix = "".join(c if c.isalnum() else "_" for c in part_name(part).removeprefix("I_"))
        names = suffixed_names(extra.system, suffix) | {"I": current}
        current = derived_code(current, substitute(each.get("current", "I"), names))
        extra = extra.suffixed(suffix)
        system += extra.system
        definition = Definition(
            system, definition.values | extra.values, definition.start | extra.start
        )
    term = (CHANNELS, current) if sums_channels else (INPUT, derived_code(current, f"-({current})"))
    return replace(definition, system=replace(system, terms=(*system.terms, term)))


def _fitted(body: System, parts: list[System], spike: Mapping[str, str]) -> list[System]:
    """The mechanisms, which speak of v and I_input, in the cell's own names."""
    if body.stated.voltage in body.dimensions:
        parts = [_reading(part, body.stated.voltage) for part in parts]
    names = {*body.dimensions, *body.used}.union(*(part.dimensions for part in parts))
    lacks_v = "v" not in names and any(map(_reads_v, parts))
    has_input = names & {INPUT, APPLIED, body.stated.applied_current}
    lacks_input = not has_input and any(INPUT in dict(part.terms) for part in parts)
    if not (lacks_v or lacks_input):
        return parts
    # The names are read from a draft, in which v is a parameter and no current flows yet.
    if lacks_v:
        in_volts = VOLTAGE in map(body.dimensions.get, body.stored)
        body += System(parameters=(("v", VOLTAGE if in_volts else DIMENSIONLESS),))
    draft = _with_inferred_input(body, list(map(_without_current, parts)) if lacks_input else parts)
    draft.check_stated_names()
    meaning = meaning_of(_with_spike_rule(draft, spike).check() if "threshold" in spike else draft)
    if lacks_v:
        parts = [_reading(part, meaning.voltage or "v") for part in parts]
    if lacks_input:
        parts = [_flowing_into(part, meaning.current_target) for part in parts]
    return parts


def _without_current(part: System) -> System:
    return replace(part, terms=tuple(term for term in part.terms if term[0] != INPUT))


def _with_inferred_input(body: System, parts: list[System]) -> System:
    """Join the parts, with the sums that the package supplies in the unit that fits."""
    sums = [name for name in (INPUT, CHANNELS) if name in body.used - body.dimensions.keys()]
    current = body.stated.applied_current or APPLIED
    applied = [body.dimensions[current]] if current in body.dimensions else []
    failures = []
    for dimensions in [*applied, *_INPUT_KINDS] if sums else [DIMENSIONLESS]:
        declared = tuple(Equation("variable", Code(name), dimensions) for name in sums)
        system = body + System(declared)
        for part in parts:
            system += _flowing_into(part, system.named_current_target or INPUT)
        try:
            return system.check()
        except ModelError as error:
            failures.append(error)
    # A mistake that does not involve the sums is the user's own, not our wrong guess.
    raise min(failures, key=lambda error: any(name in error.suspects for name in sums))


def _with_spike_rule(system: System, spike: Mapping[str, str]) -> System:
    # Brian2's word for no refractory period.
    spike = {key: code for key, code in spike.items() if (key, code) != ("refractory", "False")}
    if "threshold" not in spike:
        if system.resets or "refractory" in spike:
            raise mistake(next(iter(spike), ""), "a reset or refractory period needs a threshold.")
        if not (voltage := _voltage_for_default_spikes(system)):
            if "rearm" in spike:
                raise mistake(spike["rearm"], "rearm needs a threshold. Give one.")
            return system
        spike = default_spike_rule(voltage) | dict(spike)
    threshold, rearm, refractory = (
        derived_code(spike[key], spike[key]) if key in spike else None
        for key in ("threshold", "rearm", "refractory")
    )
    assert threshold is not None
    if refractory:
        refractory = _as_expression(refractory)
    holds = any(UNLESS_REFRACTORY in equation.flags for equation in system.declared)
    if not system.resets and not holds:
        if refractory and system.scope.of(refractory) == DIMENSIONLESS:
            rearm, refractory = derived_code(refractory, f"not ({refractory})"), None
        elif not refractory and not rearm:
            rearm = derived_code(threshold, f"not ({threshold})")
    if rearm and (system.resets or refractory):
        raise mistake(rearm, "rearm is for cells with no reset or refractory period. Remove it.")
    return replace(system, threshold=threshold, rearm=rearm, refractory=refractory)


def _voltage_for_default_spikes(system: System) -> str | None:
    """The potential to watch where no threshold is given, or None for a cell with no spikes."""
    if "v" in system.equations and system.dimensions["v"] == VOLTAGE and not system.stated.voltage:
        return "v"
    if VOLTAGE not in map(system.dimensions.get, system.stored):
        return None
    meaning = meaning_of(system)
    if len(meaning.potentials) != 1:
        return None
    # With no gate it cannot fire, and with gates in two compartments either might.
    active = {name for name in meaning.compartments if meaning.gates_of(name)}
    return meaning.potential if system.stated.voltage or active == meaning.potentials else None


def _as_expression(code: Code) -> Code:
    """Brian2's spelling of what may be a typed quantity, such as ``2 ms``."""
    try:
        value = as_value(code, "")
    except TcnetError:
        return code
    if value.unit.dimensions != TIME:
        raise mistake(code, f"the refractory period needs a unit of time, such as ms; got {code}.")
    return derived_code(code, f"{value.si!r}*{base_unit_text(TIME)}")


def _key(table: ModelFile, name: str) -> str:
    return next(key for key in table["parameters"] if key == name)


def _quantity(given: QuantityLike, name: str) -> Value:
    try:
        return as_value(given, name)
    except TcnetError as error:
        raise mistake(name, str(error)) from None


def _check_unit(value: Value, due: Value | Equation, name: str) -> None:
    unit = due.unit if isinstance(due, Value) else unit_of(due.dimensions)
    try:
        check_dimensions(value.unit, unit, name)
    except TcnetError as error:
        raise mistake(name, str(error)) from None
