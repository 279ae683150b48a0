"""What the parameters of a cell or a network do, and which of them is a steady current."""

from collections import Counter

from tcnet.engine.simulation import CELL, Simulation
from tcnet.errors import TcnetError, option, warn
from tcnet.inputs.currents import FilteredNoise, RecordedCurrent
from tcnet.model import Mechanism, definition_of
from tcnet.model.equations.vocabulary import unused_name
from tcnet.model.meaning import Undecided, meaning_of
from tcnet.model.meaning.cell_equations import cell_equations
from tcnet.model.meaning.membrane import steady_currents
from tcnet.model.meaning.roles import INPUT_STRENGTH, NOISE, SYNAPSE, roles_in
from tcnet.network import NetworkDefinition
from tcnet.network.elements import Injection, Population, Projection
from tcnet.units import Value, customary_unit


def roles_of(simulation: Simulation) -> dict[str, str]:
    """The role of each conductance, strength and size of noise, by the name that sets it."""
    network, roles = simulation.network, dict[str, str]()
    for name, population in network.of(Population).items():
        found = _roles_in(simulation, name)
        roles |= {f"{name}.{key}": found[key] for key in population.parameters() if key in found}
    projections = network.of(Projection)
    users = Counter((p.target, p.synapse) for p in projections.values())
    for name, projection in projections.items():
        keys = _strengths(
            simulation, name, projection, users[projection.target, projection.synapse]
        )
        roles |= {f"{name}.{key}": SYNAPSE for key in keys}
    for name, injection in network.of(Injection).items():
        if isinstance(injection.waveform, FilteredNoise):
            roles[f"{name}.sigma"] = INPUT_STRENGTH if injection.waveform.frozen else NOISE
        elif isinstance(injection.waveform, RecordedCurrent):
            roles[f"{name}.gain"] = INPUT_STRENGTH
    return {_as_typed(simulation, name): role for name, role in roles.items()}


def steady_current_of(
    simulation: Simulation, population: str
) -> tuple[NetworkDefinition, str | None]:
    """The parameter that adds a constant current to these cells, and a network that has it."""
    cells = simulation.network.of(Population)[population]
    own = definition_of(cells.model)
    meaning = meaning_of(own.system)
    settable = own.values.keys() - cells.per_cell.keys()
    ranks = [rank & settable for rank in steady_currents(meaning.equations)]
    best = sorted(next(filter(None, ranks), ()))
    if len(best) == 1:
        return simulation.network, _as_typed(simulation, f"{population}.{best[0]}")
    try:
        target = meaning.current_target
    except Undecided as error:
        raise Undecided(
            f"{error} Or give {option('current', min(best, default='NAME'))}."
        ) from None
    except TcnetError:
        return simulation.network, None
    name = unused_name("I_steady", own.system.dimensions)
    zero = Value(0.0, customary_unit(own.system.dimensions[target]))
    current = Mechanism(parameters={name: zero}, adds={target: name}, name=name)
    network = simulation.network.with_model(population, cells.model.with_channel(current))
    return network, _as_typed(simulation, f"{population}.{name}")


def _strengths(simulation: Simulation, name: str, projection: Projection, users: int) -> list[str]:
    """The projection's own parameters that scale it, or else its weight."""
    in_target = _roles_in(simulation, projection.target)
    if isinstance(projection.synapse, Mechanism):
        if found := [key for key in projection.parameters() if f"{key}_{name}" in in_target]:
            return found
    elif users == 1:
        cell = simulation.network.of(Population)[projection.target]
        if any(in_target.get(key) == SYNAPSE for key in cell.parameters()):
            return []
    if not isinstance(projection.weight, Value):
        message = (
            f"{name} has a weight for each connection and no one strength, so it is not tried."
        )
        warn(message)
        return []
    return ["weight"]


def _roles_in(simulation: Simulation, population: str) -> dict[str, str]:
    circuit = simulation.circuit
    group = circuit.groups[population]
    summed = frozenset(link.into for link in circuit.summations if link.target == population)
    roles = roles_in(cell_equations(group.system, summed))
    return {group.given_names.get(name, name): role for name, role in roles.items()}


def _as_typed(simulation: Simulation, name: str) -> str:
    return name.removeprefix(f"{CELL}.") if simulation.is_cell else name
