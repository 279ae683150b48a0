"""A network as the text of a file that needs no other."""

from dataclasses import replace

import numpy as np
import tomli_w

from tcnet.inputs.trains import Poisson, Rates
from tcnet.model import definition_of
from tcnet.network.connectivity import Cells
from tcnet.network.definition import NetworkDefinition
from tcnet.network.elements import Injection, Population, Projection, Source
from tcnet.network.files.parts import written_part, written_stimulus
from tcnet.network.files.tables import FORMAT, POPULATIONS, PROJECTIONS, SECTIONS, STIMULI
from tcnet.network.files.values import written_numbers, written_quantities
from tcnet.units import Value, customary_unit, parse_unit

_Written = dict[str, object]


def network_as_toml(name: str, network: NetworkDefinition) -> str:
    sections: dict[str, _Written] = {section: {} for section in SECTIONS}
    sources, projections = network.of(Source), network.of(Projection)
    for key, element in network.elements:
        match element:
            case Population():
                sections[POPULATIONS][key] = _population(element)
            case Source(train, cells, True):
                sections[POPULATIONS][key] = {"size": len(cells), "train": written_stimulus(train)}
            case Source():
                sections[STIMULI][key] = _train(element, projections[key], network)
            case Injection(waveform, target, _, cells):
                sections[STIMULI][key] = written_stimulus(waveform) | _onto(target, cells, network)
            case Projection() if key not in sources:
                sections[PROJECTIONS][key] = _projection(element)
    # Sums round differently in another order, and a chaotic network would show that.
    order = list(dict(network.elements))
    is_usual = order == [key for section in sections.values() for key in section]
    table = {
        "format": FORMAT,
        "name": name,
        "description": network.description,
        "source": network.source,
        "seed": network.seed,
        "order": [] if is_usual else order,
        "record": [_record(*each) for each in network.records],
        **sections,
    }
    return tomli_w.dumps(_given(table), multiline_strings=True)


def _population(population: Population) -> _Written:
    own = definition_of(population.model)
    table: dict[str, _Written] = {"parameters": {}, "initial": {}}
    for key, values in population.per_cell.items():
        if key in own.values:
            table["parameters"][key] = written_quantities(values, own.values[key].unit)
        else:
            unit = customary_unit(own.system.dimensions[key])
            table["initial"][key] = written_quantities(values, unit)
    return _given({"size": population.size, **table, "model": written_part(population.model)})


def _projection(projection: Projection) -> _Written:
    rule = {
        key: written_numbers(item) if isinstance(item, np.ndarray) else item
        for key, item in projection.rule.items()
    }
    if not rule:
        rule = {"pairs": written_numbers(np.column_stack([projection.pre, projection.post]))}
    ends = {"source": projection.source, "target": projection.target, "onto": projection.onto}
    return _given(ends | rule | _transmission(projection))


def _train(source: Source, projection: Projection, network: NetworkDefinition) -> _Written:
    train = source.train
    if isinstance(train, Poisson) and isinstance(train.rate, Rates):
        train = replace(train, rate=train.rate[source.cells].view(Rates))
    reached = _onto(projection.target, source.cells, network)
    return written_stimulus(train) | reached | _transmission(projection)


def _transmission(projection: Projection) -> _Written:
    """A projection's synapse, with its weight and delay unless they are the usual ones."""

    def written(given: Value | np.ndarray, unit: str, usual: float) -> object:
        if not isinstance(given, Value):
            return written_quantities(given, parse_unit(unit))
        if given.si == usual:
            return None
        return str(given) if unit else given.si

    weight, delay = written(projection.weight, "", 1), written(projection.delay, "ms", 0)
    return _given({"weight": weight, "delay": delay, "synapse": written_part(projection.synapse)})


def _onto(target: str, cells: np.ndarray, network: NetworkDefinition) -> _Written:
    """The target of a stimulus, with its cells unless it reaches all."""
    is_all = np.array_equal(cells, np.arange(network.of(Population)[target].size))
    return {"target": target} | ({} if is_all else {"cells": written_numbers(cells)})


def _record(variable: str, cells: Cells) -> object:
    if cells is None:
        return variable
    return {"variable": variable, "cells": written_numbers(np.atleast_1d(cells))}


def _given(table: _Written) -> _Written:
    """The table without its empty entries."""
    return {key: item for key, item in table.items() if item not in (None, "", [], {})}
