"""A network reduced to groups of equations and the links between them.

Both the engine and the export to Brian2 start from this.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from tcnet.errors import TcnetError, unknown
from tcnet.inputs.currents import unit_of
from tcnet.inputs.trains import PoissonBackground
from tcnet.model import definition_of
from tcnet.model.definition import in_si
from tcnet.model.equations.parsing import names_in
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import VOLTAGE, describe
from tcnet.network.connectivity import Cells, cell_numbers
from tcnet.network.elements import Element, Injection, Population, Projection, Source
from tcnet.network.synapses import SOURCE_VOLTAGE, driven, joined, split, unit_advice
from tcnet.units import Numbers


@dataclass
class Group:
    """Cells, or the terminals of one projection. Values are SI numbers, or one for each cell."""

    system: System
    size: int
    values: dict[str, Numbers]
    start: dict[str, Numbers]
    is_terminal: bool = False


@dataclass(frozen=True, eq=False)
class Link:
    """Weighted connections between two groups, or from a source of spikes to a group."""

    source: str
    target: str
    pre: np.ndarray
    post: np.ndarray
    weight: np.ndarray


@dataclass(frozen=True, eq=False)
class Pathway(Link):
    """Spikes of the source, which run the target's `port` after a delay."""

    port: str
    delay: np.ndarray


@dataclass(frozen=True, eq=False)
class Summation(Link):
    """At each step, the weighted sum of the source's `variable` is set `into` the target."""

    variable: str
    into: str


@dataclass(frozen=True, eq=False)
class Probe:
    """A recorded variable: what the user calls it, and where it is."""

    owner: str
    name: str
    group: str
    variable: str
    cells: np.ndarray


@dataclass
class Circuit:
    """Groups by name, terminals first since cells read them, and what links them."""

    groups: dict[str, Group] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    injections: dict[str, Injection] = field(default_factory=dict)
    pathways: list[Pathway] = field(default_factory=list)
    summations: list[Summation] = field(default_factory=list)
    probes: list[Probe] = field(default_factory=list)


def wire(elements: Iterable[tuple[str, Element]], records: Iterable[tuple[str, Cells]]) -> Circuit:
    """Build the circuit, or raise at the first element that does not fit."""
    circuit = Circuit()
    targets = {}
    for name, element in elements:
        match element:
            case Population(model, size, per_cell):
                values, start = (
                    in_si(definition_of(model).values),
                    in_si(definition_of(model).start),
                )
                for key, each in per_cell.items():
                    (values if key in values else start)[key] = each
                circuit.groups[name] = Group(definition_of(model).system, size, values, start)
            case Source():
                circuit.sources[name] = element
            case Injection():
                _inject(circuit, name, element)
            case Projection():
                _project(circuit, name, element)
                targets[name] = element.target
    circuit.groups = dict(sorted(circuit.groups.items(), key=lambda item: not item[1].is_terminal))
    circuit.probes = [_probe(circuit, targets, name, cells) for name, cells in records]
    return circuit


def terminal_name(projection: str) -> str:
    """The name of the group that holds a projection's terminals."""
    return f"{projection}_terminals"


def _inject(circuit: Circuit, name: str, injection: Injection) -> None:
    group = circuit.groups[injection.target]
    group.system = driven(group.system, injection.onto)
    got, due = unit_of(injection.waveform).dimensions, group.system.dimensions[injection.onto]
    if got != due:
        raise TcnetError(
            f"Units do not match: the {type(injection.waveform).__name__} is {describe(got)}, but "
            f"{injection.onto} of {injection.target} is {describe(due)}. Give it in that unit."
        )
    circuit.injections[name] = injection


def _project(circuit: Circuit, name: str, projection: Projection) -> None:
    source, target, synapse = projection.source, projection.target, projection.synapse
    links = projection.pre, projection.post, projection.each("weight")
    is_graded = (
        not isinstance(synapse, str) and SOURCE_VOLTAGE in definition_of(synapse).system.used
    )
    if is_graded:
        if source not in circuit.groups or "v" not in circuit.groups[source].system.stored:
            raise TcnetError(f"{name} follows the voltage of {source}, which has no variable v.")
        if circuit.groups[source].system.dimensions["v"] != VOLTAGE:
            raise TcnetError(f"{name} follows the voltage of {source}, whose v is not in volts.")
        if projection.each("delay").any():
            raise TcnetError(f"{name} follows the source's voltage, and cannot have a delay.")
    if isinstance(synapse, str):
        if projection.onto:
            raise TcnetError(f"{name} uses the cell's own synapse, so `onto` has no meaning.")
        _add_pathway(circuit, Pathway(source, target, *links, synapse, projection.each("delay")))
        return
    summed = definition_of(synapse).summed
    terminal, receptor = split(definition_of(synapse).system, summed)
    values, start = in_si(definition_of(synapse).values), in_si(definition_of(synapse).start)
    cells = circuit.groups[target]
    try:
        cells.system = joined(cells.system, receptor, name, projection.onto)
    except TcnetError as error:
        why = unit_advice(cells.system, receptor, projection.onto) or error
        raise TcnetError(f"The synapse {synapse.name} does not fit {target}. {why}") from None
    cells.values |= {f"{key}_{name}": value for key, value in values.items()}
    cells.start |= {
        f"{key}_{name}": value
        for key, value in start.items()
        if key in receptor.stored and key not in summed
    }
    if terminal is None:
        _add_pathway(circuit, Pathway(source, target, *links, name, projection.each("delay")))
        return
    start = {key: value for key, value in start.items() if key in terminal.stored}
    _add_terminals(circuit, name, projection, Group(terminal, 0, values, start, True), summed)


def _add_pathway(circuit: Circuit, pathway: Pathway) -> None:
    group = circuit.groups.get(pathway.source)
    if group and not group.system.threshold:
        raise TcnetError(f"{pathway.source} never spikes. Give its model a [spike] threshold.")
    circuit.pathways.append(pathway)


def _add_terminals(
    circuit: Circuit, name: str, projection: Projection, group: Group, summed: tuple[str, ...]
) -> None:
    source, terminals = projection.source, terminal_name(name)
    pre, post = projection.pre, projection.post
    weight, delay = projection.each("weight"), projection.each("delay")
    outside = circuit.sources.get(source)
    if outside and isinstance(outside.train, PoissonBackground):
        # A terminal saturates, so the sources of a background cannot be merged into one.
        count = outside.train.sources
        cells = (outside.cells[:, None] * count + np.arange(count)).ravel()
        circuit.sources[source] = Source(replace(outside.train, sources=1), cells, False)
        pre = np.arange(len(cells))
        post, weight, delay = (np.repeat(each, count) for each in (post, weight, delay))
    # Connections with the same source and delay would hold the same state, so they share it.
    distinct, shared = np.unique(pre + 1j * delay, return_inverse=True)
    if any(names_in(code) & {"rand", "randn"} for _, code in group.system.ports):
        # Unless release is by chance, which each connection draws for itself.
        order = np.argsort(shared, kind="stable")
        distinct, shared = distinct[shared[order]], np.argsort(order)
    group.size = max(1, len(distinct))
    circuit.groups[terminals] = group
    ends = distinct.real.astype(int), np.arange(len(distinct)), np.ones(len(distinct))
    for port, _ in group.system.ports:
        _add_pathway(circuit, Pathway(source, terminals, *ends, port, distinct.imag))
    if SOURCE_VOLTAGE in group.system.external_variables:
        circuit.summations.append(Summation(source, terminals, *ends, "v", SOURCE_VOLTAGE))
    circuit.summations += [
        Summation(terminals, projection.target, shared, post, weight, key, f"{key}_{name}")
        for key in summed
    ]


def _probe(circuit: Circuit, targets: dict[str, str], name: str, cells: Cells) -> Probe:
    places = {
        f"{owner}.{variable}": (owner, variable)
        for owner, group in circuit.groups.items()
        if not group.is_terminal
        for variable in group.system.equations
    }
    for projection, target in targets.items():
        for variable in circuit.groups[target].system.equations:
            if variable.endswith(suffix := f"_{projection}"):
                places[f"{projection}.{variable.removesuffix(suffix)}"] = target, variable
        if (terminals := terminal_name(projection)) in circuit.groups:
            for variable in circuit.groups[terminals].system.equations:
                places[f"{projection}.{variable}"] = terminals, variable
    if name not in places:
        raise unknown("variable to record", name, places)
    group, variable = places[name]
    owner, _, label = name.partition(".")
    return Probe(owner, label, group, variable, cell_numbers(cells, circuit.groups[group].size))
