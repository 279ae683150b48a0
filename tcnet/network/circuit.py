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
from tcnet.model.equations.vocabulary import GENERATED, is_noise, unused_name
from tcnet.model.model_files import part_name
from tcnet.network.connectivity import Cells, cell_numbers
from tcnet.network.elements import Element, Injection, Population, Projection, Source
from tcnet.network.limits import check_cells, check_connections
from tcnet.network.synapses import (
    SOURCE_VOLTAGE,
    driven,
    free_suffix,
    is_random,
    joined,
    split,
    unit_advice,
    unpoolable,
)
from tcnet.units import Numbers


@dataclass
class Group:
    """Cells, or the terminals of one projection. Values are SI numbers, or one for each cell."""

    system: System
    size: int
    values: dict[str, Numbers]
    start: dict[str, Numbers]
    is_terminal: bool = False
    # What the user calls those variables and parameters that had to be renamed.
    given_names: dict[str, str] = field(default_factory=dict)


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
    # For each (group, onto), the variable that holds the sum of the waveforms added there.
    stimulus_variables: dict[tuple[str, str], str] = field(default_factory=dict)


def distinct_part(values: np.ndarray) -> np.ndarray:
    """Just one entry of an array that only repeats one number, and else the whole array."""
    return values if values.strides[0] else values[:1]


def wire(elements: Iterable[tuple[str, Element]], records: Iterable[tuple[str, Cells]]) -> Circuit:
    """Build the circuit, or raise at the first element that does not fit."""
    circuit = Circuit()
    elements = list(elements)
    projections = {name: item for name, item in elements if isinstance(item, Projection)}
    check_connections(sum(len(projection.pre) for projection in projections.values()))
    for name, projection in projections.items():
        synapse = projection.synapse
        has_terminals = not isinstance(synapse, str) and definition_of(synapse).summed
        if has_terminals and terminal_name(name) in dict(elements):
            raise TcnetError(f"{terminal_name(name)} names the terminals of {name}. Rename one.")
    cells = {name: item for name, item in elements if isinstance(item, Population)}
    # For each projection, its target and the suffix of its variables there.
    targets: dict[str, tuple[str, str]] = {}
    for name, element in elements:
        match element:
            case Population():
                circuit.groups[name] = _group_of(element)
            case Source():
                circuit.sources[name] = element
            case Injection():
                _inject(circuit, name, element)
            case Projection():
                _check_pooling(circuit, name, element, cells[element.target])
                targets[name] = element.target, _project(circuit, name, element)
    circuit.groups = dict(sorted(circuit.groups.items(), key=lambda item: not item[1].is_terminal))
    circuit.probes = [_probe(circuit, targets, name, cells) for name, cells in records]
    for name in circuit.groups:
        _avoid_generated_names(circuit, name)
    return circuit


def _group_of(population: Population) -> Group:
    model = definition_of(population.model)
    values, start = in_si(model.values), in_si(model.start)
    for name, of_each_cell in population.per_cell.items():
        if name in values:
            values[name] = of_each_cell
        else:
            start[name] = of_each_cell
    return Group(model.system, population.size, values, start)


def _avoid_generated_names(circuit: Circuit, owner: str) -> None:
    """Give another name to each of a group's own that begins as those of the engine do."""
    group = circuit.groups[owner]
    taken = group.system.dimensions.keys() | group.system.used
    names = {n: unused_name(f"own_{n}_", taken) for n in taken if n.startswith(GENERATED)}
    if not names:
        return

    def new(name: str, its_group: str = owner) -> str:
        return names.get(name, name) if its_group == owner else name

    group.system = group.system.renamed(names)
    group.given_names = {alias: name for name, alias in names.items()}
    group.values = {new(name): value for name, value in group.values.items()}
    group.start = {new(name): value for name, value in group.start.items()}
    circuit.probes = [replace(p, variable=new(p.variable, p.group)) for p in circuit.probes]
    circuit.summations = [
        replace(link, variable=new(link.variable, link.source), into=new(link.into, link.target))
        for link in circuit.summations
    ]
    circuit.injections = {
        name: replace(injection, onto=new(injection.onto, injection.target))
        for name, injection in circuit.injections.items()
    }
    circuit.stimulus_variables = {
        (target, new(onto, target)): new(variable, target)
        for (target, onto), variable in circuit.stimulus_variables.items()
    }


def terminal_name(projection: str) -> str:
    """The name of the group that holds a projection's terminals."""
    return f"{projection}_terminals"


def _check_pooling(circuit: Circuit, name: str, projection: Projection, target: Population) -> None:
    """Raise if connections that should each keep a state would have one between them."""
    synapse = projection.synapse
    if isinstance(synapse, str):
        parts = definition_of(target.model).file.get("include", ())
        summed = next((p.get("summed") for p in parts if part_name(p) == synapse), None)
        variable = summed[0] if summed else None
        advice = "Give the synapse to `connect` or to the train, so that `summed` takes effect."
    else:
        own = definition_of(synapse)
        variable = None if own.summed else unpoolable(own.system)
        advice = (
            "For a state in each terminal, list what the cell reads under `summed`, and let it "
            "act through a current. For one state in each cell, make it part of the cell, with "
            "`with_channel`."
        )
    if variable is None:
        return
    source = circuit.sources.get(projection.source)
    trains_in_each = 1
    if source and isinstance(source.train, PoissonBackground):
        trains_in_each = source.train.sources
    port = projection.target, synapse
    earlier = [
        pathway.post for pathway in circuit.pathways if (pathway.target, pathway.port) == port
    ]
    in_degrees = np.bincount(np.concatenate([projection.post, *earlier]))
    if trains_in_each * in_degrees.max(initial=0) > 1:
        raise TcnetError(
            f"The connections of {name} onto one cell would all share {variable}, in which "
            f"spikes do not simply add up. {advice}"
        )


def _inject(circuit: Circuit, name: str, injection: Injection) -> None:
    """Add a waveform, and the variable that carries it into its target's equations."""
    group = circuit.groups[injection.target]
    if (place := (injection.target, injection.onto)) not in circuit.stimulus_variables:
        group.system, circuit.stimulus_variables[place] = driven(group.system, injection.onto)
    got, due = unit_of(injection.waveform).dimensions, group.system.dimensions[injection.onto]
    if got != due:
        raise TcnetError(
            f"Units do not match: the {type(injection.waveform).__name__} is {describe(got)}, but "
            f"{injection.onto} of {injection.target} is {describe(due)}. Give it in that unit."
        )
    circuit.injections[name] = injection


def _project(circuit: Circuit, name: str, projection: Projection) -> str:
    """Add a projection, and return the suffix that its names have in the target."""
    target, synapse = projection.target, projection.synapse
    if isinstance(synapse, str):
        if projection.onto:
            raise TcnetError(f"{name} uses the cell's own synapse, so `onto` has no meaning.")
        _add_pathway(circuit, _pathway_of(projection, port=synapse))
        return name
    if SOURCE_VOLTAGE in definition_of(synapse).system.used:
        _check_graded(circuit, name, projection)
    summed = definition_of(synapse).summed
    terminal, receptor = split(definition_of(synapse).system, summed)
    values, start = in_si(definition_of(synapse).values), in_si(definition_of(synapse).start)
    cells = circuit.groups[target]
    suffix = free_suffix(cells.system, receptor, name)
    try:
        cells.system = joined(cells.system, receptor, suffix, projection.onto)
    except TcnetError as error:
        why = unit_advice(cells.system, receptor, projection.onto) or error
        raise TcnetError(f"The synapse {synapse.name} does not fit {target}. {why}") from None
    cells.values |= {f"{key}_{suffix}": value for key, value in values.items()}
    cells.start |= {
        f"{key}_{suffix}": value
        for key, value in start.items()
        if key in receptor.stored and key not in summed
    }
    if terminal is None:
        _add_pathway(circuit, _pathway_of(projection, port=suffix))
        return suffix
    start = {key: value for key, value in start.items() if key in terminal.stored}
    sums = {key: f"{key}_{suffix}" for key in summed}
    terminals = Group(terminal, size=0, values=values, start=start, is_terminal=True)
    _add_terminals(circuit, name, projection, terminals, sums)
    return suffix


def _check_graded(circuit: Circuit, name: str, projection: Projection) -> None:
    """Raise if a synapse that follows the source's voltage cannot do so here."""
    source = projection.source
    if source not in circuit.groups or "v" not in circuit.groups[source].system.stored:
        raise TcnetError(f"{name} follows the voltage of {source}, which has no variable v.")
    if circuit.groups[source].system.dimensions["v"] != VOLTAGE:
        raise TcnetError(f"{name} follows the voltage of {source}, whose v is not in volts.")
    if (voltage := circuit.groups[source].system.stated.voltage) not in (None, "v"):
        raise TcnetError(
            f"{name} follows the variable v of {source}, whose membrane voltage is {voltage}. "
            f"Rename {voltage} to v."
        )
    if projection.each("delay").any():
        raise TcnetError(f"{name} follows the source's voltage, and cannot have a delay.")


def _pathway_of(projection: Projection, port: str) -> Pathway:
    return Pathway(
        source=projection.source,
        target=projection.target,
        pre=projection.pre,
        post=projection.post,
        weight=projection.each("weight"),
        port=port,
        delay=projection.each("delay"),
    )


def _add_pathway(circuit: Circuit, pathway: Pathway) -> None:
    group = circuit.groups.get(pathway.source)
    if group and not group.system.threshold:
        raise TcnetError(f"{pathway.source} never spikes. Give its model a [spike] threshold.")
    code = dict(circuit.groups[pathway.target].system.ports)[pathway.port]
    if "weight" not in names_in(code) and (distinct_part(pathway.weight) != 1).any():
        raise TcnetError(
            f"The weights from {pathway.source} to {pathway.target} would be lost, because "
            f"on_spike, {code.strip()!r}, does not name `weight`. Put it in, as in v += weight*J."
        )
    circuit.pathways.append(pathway)


def _add_terminals(
    circuit: Circuit, name: str, projection: Projection, group: Group, sums: dict[str, str]
) -> None:
    """Put a projection's terminals between its source and its target, and link the three."""
    source, terminals = projection.source, terminal_name(name)
    pre, post = projection.pre, projection.post
    weight, delay = projection.each("weight"), projection.each("delay")
    outside = circuit.sources.get(source)
    if outside and isinstance(outside.train, PoissonBackground):
        # A terminal saturates, so the sources of a background cannot be merged into one.
        count = outside.train.sources
        check_cells(outside.size * count)
        cells = (outside.cells[:, None] * count + np.arange(count)).ravel()
        circuit.sources[source] = Source(
            replace(outside.train, sources=1), cells, is_population=False
        )
        pre = np.arange(len(cells))
        post, weight, delay = (np.repeat(each, count) for each in (post, weight, delay))
    # A weight acts where on_spike names it, and otherwise on the sum.
    is_inside = any("weight" in names_in(code) for _, code in group.system.ports)
    ones = np.broadcast_to(1.0, pre.shape)
    on_spike, on_sum = (weight, ones) if is_inside else (ones, weight)
    firsts, shared = _sharing_terminals(pre, delay, on_spike, is_random(group.system))
    group.size = max(1, len(firsts))
    circuit.groups[terminals] = group
    senders, each = pre[firsts], np.arange(len(firsts))
    for port, _ in group.system.ports:
        pathway = Pathway(source, terminals, senders, each, on_spike[firsts], port, delay[firsts])
        _add_pathway(circuit, pathway)
    if SOURCE_VOLTAGE in group.system.external_variables:
        link = Summation(source, terminals, senders, each, ones[firsts], "v", SOURCE_VOLTAGE)
        circuit.summations.append(link)
    circuit.summations += [
        Summation(terminals, projection.target, shared, post, on_sum, key, into)
        for key, into in sums.items()
    ]


def _sharing_terminals(
    pre: np.ndarray, delay: np.ndarray, weight: np.ndarray, is_each_random: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Connections that would hold the same state share it.

    Returns a connection that stands for each terminal, and the terminal of each connection.
    """
    if is_each_random or any(len(distinct_part(each)) > 1 for each in (delay, weight)):
        # As complex numbers, two keys are sorted at once.
        kinds = np.unique(pre + 1j * delay, return_inverse=True)[1]
        kinds = kinds + 1j * (np.arange(len(pre)) if is_each_random else weight)
        return np.unique(kinds, return_index=True, return_inverse=True)[1:]
    # One for each source, which needs no sorting.
    of_source = np.full(pre.max(initial=-1) + 1, -1, pre.dtype)
    of_source[pre] = np.arange(len(pre), dtype=pre.dtype)
    is_used = of_source >= 0
    return of_source[is_used], pre if is_used.all() else (np.cumsum(is_used) - 1)[pre]


def _probe(circuit: Circuit, targets: dict[str, tuple[str, str]], name: str, cells: Cells) -> Probe:
    """Find the variable that a user calls `name`, in a population or in a projection."""
    places = {
        f"{owner}.{variable}": (owner, variable)
        for owner, group in circuit.groups.items()
        if not group.is_terminal
        for variable in group.system.equations
    }
    for projection, (target, suffix) in targets.items():
        for variable in circuit.groups[target].system.equations:
            if variable.endswith(ending := f"_{suffix}"):
                places[f"{projection}.{variable.removesuffix(ending)}"] = target, variable
        if (terminals := terminal_name(projection)) in circuit.groups:
            for variable in circuit.groups[terminals].system.equations:
                places[f"{projection}.{variable}"] = terminals, variable
    if name not in places:
        raise unknown("variable to record", name, places)
    group, variable = places[name]
    system = circuit.groups[group].system
    if variable in system.expressions and any(map(is_noise, system.read_by(variable))):
        raise TcnetError(
            f"{name} holds white noise, which has no value to record. Record the variable that "
            "it drives."
        )
    owner, _, label = name.partition(".")
    return Probe(owner, label, group, variable, cell_numbers(cells, circuit.groups[group].size))
