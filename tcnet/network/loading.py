"""From a network file to a `Network`, through the calls that a user would make."""

import os
import zlib
from collections.abc import Mapping

from tcnet.errors import TcnetError, unknown, whole_number
from tcnet.files import PathLike
from tcnet.inputs.trains import Train
from tcnet.model import Model, definition_of, load_model
from tcnet.model.equations.parsing import mistake
from tcnet.model.model_files import KINDS, NETWORK, catalogue, find
from tcnet.network.connectivity import Cells, population_in
from tcnet.network.elements import Population
from tcnet.network.files.parts import read_cell, read_stimulus, read_synapse
from tcnet.network.files.tables import (
    POPULATIONS,
    PROJECTIONS,
    SECTIONS,
    STIMULI,
    FileTable,
    check_keys,
    errors_at,
    is_network_file,
    key_of,
    read_network_file,
)
from tcnet.network.files.values import read_for_cells, read_numbers, read_quantities
from tcnet.network.limits import check_cells
from tcnet.network.network import Network, definition_of_network
from tcnet.units import QuantityLike, as_value

_Kinds = dict[str, type | tuple[type, ...]]
_NUMBER, _CELLS, _PART = (int, float), (list, dict), (str, dict)
_OF_POPULATION: _Kinds = {
    "model": _PART,
    "size": int,
    **dict.fromkeys(("parameters", "initial", "noise", "train"), dict),
}
_OF_SYNAPSE: _Kinds = {"synapse": _PART, "parameters": dict, "initial": dict}
_OF_PROJECTION: _Kinds = _OF_SYNAPSE | {
    **dict.fromkeys(("source", "target", "onto", "ends"), str),
    **dict.fromkeys(("probability", "radius", "width"), (*_NUMBER, str)),
    **dict.fromkeys(("source_cells", "target_cells"), _CELLS),
    **dict.fromkeys(("autapses", "normalise"), bool),
    "pairs": (str, *_CELLS),
    "in_degree": int,
    "weight": (*_NUMBER, *_CELLS),
    "delay": (str, *_NUMBER, *_CELLS),
}
_OF_STIMULUS: _Kinds = _OF_SYNAPSE | {"target": str, "cells": _CELLS, "delay": str}


def load_network(name: PathLike, set: Mapping[str, QuantityLike] | None = None) -> Network:
    """Load a network from the catalogue or from a network file.

    Parameters
    ----------
    name : str or path
        A name in the catalogue, such as ``"thalamocortical_loop"``, or the path of a file. The
        command ``tcnet models`` lists the catalogue.
    set : dict, optional
        Other values for some parameters, such as ``{"IN_PY_gaba_a.g": "0 nS"}``.

    Returns
    -------
    Network
        The network, to which you can add further parts.

    Raises
    ------
    TcnetError
        If there is no such network or parameter, or if the file has a mistake.

    Examples
    --------
    >>> import tcnet
    >>> tcnet.load_network("spindle_circuit", set={"gaba_a.g": "0 nS"})
    <Network spindle_circuit: 2 relay, 2 reticular; 4 projections>
    """
    table = read_network_file(name)
    with errors_at(str(table["name"]), table):
        network = Network(
            str(table["name"]),
            seed=table.get("seed", 0),
            description=str(table.get("description", "")),
            source=str(table.get("source", "")),
        )
    parts = [(section, key) for section in SECTIONS for key in table.get(section, {})]
    if not table.get(POPULATIONS):
        raise TcnetError(f"{name} has no cells. Give it a [populations.NAME] with a model.")
    order = table.get("order", [])
    parts.sort(key=lambda part: order.index(part[1]) if part[1] in order else len(order))
    adders = {POPULATIONS: _add, PROJECTIONS: _connect, STIMULI: _stimulate}
    for section, key in parts:
        part = table[section][key]
        with errors_at(key, part):
            network = adders[section](network, key, part)
    for entry in table.get("record", ()):
        place = key_of(table, "record")
        with errors_at(place):
            entry = entry if isinstance(entry, dict) else {"variable": entry}
            check_keys(entry, {"variable": str, "cells": _CELLS}, ("variable",), place)
            network.record(str(entry["variable"]), cells=_cells(entry, "cells"))
    return network.replace(set or {})


def is_network(name: object) -> bool:
    """Whether a name or a path stands for a network. An unknown one is an error."""
    if not isinstance(name, str | os.PathLike) or name in catalogue(*KINDS):
        return False
    return is_network_file(find(name, "model", NETWORK))


def load_cell_or_network(name: PathLike) -> Model | Network:
    return load_network(name) if is_network(name) else load_model(name)


def _add(network: Network, name: str, table: FileTable) -> Network:
    size = table.get("size")
    if "train" in table:
        check_keys(table, {"train": dict, "size": int})
        if not isinstance(train := read_stimulus(table["train"], name), Train):
            raise TcnetError("A population's train must be spikes, such as a Poisson.")
        network.add(str(name), train, size)
        return network
    check_keys(table, _OF_POPULATION, ("model",), name)
    size = whole_number(1 if size is None else size, "size", 1)
    check_cells(size)
    cell = _with_noise(read_cell(table, name), table)
    own, seed, values = definition_of(cell), definition_of_network(network).seed, {}
    for section, known in ("parameters", own.values), ("initial", own.system.stored):
        is_parameter = section == "parameters"
        for key, given in table.get(section, {}).items():
            with errors_at(key):
                if key not in known:
                    raise unknown("parameter" if is_parameter else "variable", key, known)
                stream = [seed, zlib.crc32(f"{name}.{key}".encode())]
                values[str(key)] = read_for_cells(given, key, size, stream, is_parameter)
                if is_parameter and isinstance(given, dict) and "mean" in given:
                    cell = cell.replace(**{key: as_value(given["mean"], key)})
    with errors_at(name, table.get("parameters", {}) | table.get("initial", {}) | table):
        network.add(str(name), cell, size, **values)
    return network


def _with_noise(cell: Model, table: FileTable) -> Model:
    """The cell with the `noise` of its population's table, if that has any."""
    if not (noise := table.get("noise")):
        return cell
    place = key_of(table, "noise")
    check_keys(noise, {"sigma": (str, *_NUMBER), "tau": str}, ("sigma",), place)
    with errors_at(place):
        return cell.with_noise(**noise)


def _connect(network: Network, name: str, table: FileTable) -> Network:
    check_keys(table, _OF_PROJECTION, ("source", "target"), name)
    options = {str(key): item for key, item in table.items() if key not in _OF_SYNAPSE}
    options |= {key: _cells(table, key) for key in ("source_cells", "target_cells")}
    for key in options.keys() & {"weight", "delay", "pairs"}:
        with errors_at(key_of(table, key)):
            options[key] = read_quantities(options[key])
    synapse = read_synapse(table, _ports(network, table["target"]))
    network.connect(synapse=synapse, name=str(name), **options)
    return network


def _stimulate(network: Network, name: str, table: FileTable) -> Network:
    placing = {key: item for key, item in table.items() if key in _OF_STIMULUS}
    check_keys(placing, _OF_STIMULUS, ("target",), name)
    synapse = read_synapse(table, _ports(network, table["target"]))
    own = {key: item for key, item in table.items() if key not in _OF_STIMULUS}
    stimulus = read_stimulus(own, name)
    for_spikes = [key for key in table if key in (*_OF_SYNAPSE, "delay")]
    if for_spikes and not isinstance(stimulus, Train):
        raise mistake(for_spikes[0], f"{for_spikes[0]} is for spikes, and {name} is a current.")
    if synapse:
        stimulus = read_stimulus(own, name, synapse=synapse)
    if name in dict(definition_of_network(network).elements):
        raise TcnetError(f"The network already has something called {name!r}. Rename one.")
    network.stimulate(table["target"], stimulus, cells=_cells(table, "cells"), name=str(name))
    return network.replace({f"{name}.delay": table["delay"]} if "delay" in table else {})


def _ports(network: Network, target: str) -> list[str]:
    """The names of the synapses that the cells have of their own."""
    cells = definition_of_network(network).of(Population).get(population_in(target))
    return [name for name, _ in definition_of(cells.model).system.ports] if cells else []


def _cells(table: FileTable, key: str) -> Cells:
    if key not in table:
        return None
    with errors_at(key_of(table, key)):
        return read_numbers(table[key])
