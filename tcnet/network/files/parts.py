"""Cells, synapses and stimuli as they stand in a network file: read, and written."""

import tomllib
from dataclasses import MISSING, fields
from pathlib import Path

import numpy as np

from tcnet import inputs
from tcnet.errors import unknown
from tcnet.inputs.stimulus import Stimuli, Stimulus
from tcnet.inputs.trains import Rates
from tcnet.model import Mechanism, Model, load_model, load_synapse, mechanism_from
from tcnet.model.model import model_from
from tcnet.model.model_files import KINDS, catalogue, complete, find
from tcnet.network.files.tables import FileTable, check_keys, errors_at, folder_of, key_of
from tcnet.network.files.values import read_quantities, written_quantities
from tcnet.units import Value, parse_unit

# Those that a train's projection keeps, and that are written from there.
_OF_PROJECTION = ("synapse", "weight")


def read_cell(table: FileTable, name: str) -> Model:
    """The `model` of a population: a catalogue name, a path or a model file's own keys."""
    key, given = key_of(table, "model"), table["model"]
    with errors_at(key):
        if isinstance(given, dict):
            return model_from(_inline(given, name, key))
        is_ours = given in catalogue(*KINDS)
        return load_model(given if is_ours else find(given, "model", beside=folder_of(key)))


def read_synapse(table: FileTable, ports: list[str]) -> Mechanism | str | None:
    """The `synapse` of a projection or a train, with its `parameters` and `initial` values."""
    given = table.get("synapse")
    if given is None or given in ports:
        check_keys({k: table[k] for k in table.keys() & {"parameters", "initial"}}, {})
        return given
    key = key_of(table, "synapse")
    with errors_at(key):
        if isinstance(given, dict):
            synapse = mechanism_from(_inline(given, "synapse", key))
        else:
            synapse = load_synapse(find(given, "synapse", beside=folder_of(key)))
    parameters, initial = table.get("parameters", {}), table.get("initial", {})
    with errors_at(key, parameters):
        synapse = synapse.replace(**parameters)
    with errors_at(key, initial):
        return synapse.starting_at(**initial)


def read_stimulus(table: FileTable, owner: str, **others: object) -> Stimulus:
    """A `kind` of stimulus, with the arguments of that class."""
    check_keys(table, dict.fromkeys(table, object) | {"kind": str}, ("kind",), owner)
    if table["kind"] not in inputs.__all__:
        with errors_at(key_of(table, "kind")):
            raise unknown("kind of stimulus", table["kind"], inputs.__all__)
    kind = getattr(inputs, table["kind"])
    types: dict[str, type] = {f.name: object for f in fields(kind) if f.name != "unit"}
    types |= {f.name: f.type for f in fields(kind) if f.type in (bool, str)}  # type: ignore[misc]
    types |= {"kind": str, "onto": str}
    needed = tuple(f.name for f in fields(kind) if f.default is MISSING)
    check_keys(table, types, needed, owner)
    with errors_at(owner, table):
        given = {key: _read_field(item, key) for key, item in table.items() if key != "kind"}
        stimulus: Stimulus = kind(**given | others)
        return stimulus


def written_part(part: Model | Mechanism | str) -> object:
    """A cell or a synapse as the table of its own file. A cell's own synapse stays a name."""
    return part if isinstance(part, str) else tomllib.loads(part.to_toml())


def written_stimulus(stimulus: Stimulus) -> dict[str, object]:
    """Its kind, and each argument that is not the default."""
    table: dict[str, object] = {"kind": type(stimulus).__name__}
    for field in fields(stimulus):
        item = getattr(stimulus, field.name)
        if field.name in (*_OF_PROJECTION, "unit") or item is None:
            continue
        if isinstance(item, Rates):
            table[field.name] = written_quantities(np.asarray(item), parse_unit("Hz"))
        elif isinstance(item, np.ndarray):
            table[field.name] = written_quantities(item, vars(stimulus)["unit"])
        elif isinstance(item, Stimuli):
            table[field.name] = list(map(written_stimulus, item))
        elif isinstance(item, tuple):
            table[field.name] = [written_quantities(train, parse_unit("ms")) for train in item]
        elif str(item) != str(field.default):
            table[field.name] = str(item) if isinstance(item, Value) else np.asarray(item).item()
    return table


def _read_field(item: object, key: str) -> object:
    """An argument of a stimulus: quantities, or other stimuli, as in a rate that varies."""
    if isinstance(item, dict) and "kind" in item:
        return read_stimulus(item, key)
    if not (isinstance(item, list) and any(isinstance(entry, dict) for entry in item)):
        return read_quantities(item)
    entries = [_read_field(entry, key) for entry in item]
    return Stimuli() + entries if isinstance(entries[0], Stimulus) else entries


def _inline(table: FileTable, name: str, key: str) -> FileTable:
    """A model that is written out inside a network file, completed as if it had its own file."""
    named = table if table.keys() & {"name", "extends"} else {"name": str(name)} | table
    return complete(named, Path(getattr(key, "file", "")))
