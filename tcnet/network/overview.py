"""What a network holds, as plain facts about each part."""

from collections import defaultdict

from tcnet.network.definition import NetworkDefinition
from tcnet.network.elements import Injection, Population, Projection, Source
from tcnet.network.files.tables import POPULATIONS, PROJECTIONS, SECTIONS, STIMULI


def overview(network: NetworkDefinition) -> dict[str, dict[str, dict[str, object]]]:
    """A row for each population, projection and stimulus."""
    rows: dict[str, dict[str, dict[str, object]]] = {section: {} for section in SECTIONS}
    for name, element in network.elements:
        match element:
            case Population(model, size):
                rows[POPULATIONS][name] = {"model": model.name, "cells": size}
            case Source(train, cells, True):
                rows[POPULATIONS][name] = {"model": type(train).__name__, "cells": len(cells)}
            case Source(stimulus, cells) | Injection(stimulus, _, _, cells):
                target = (network.of(Projection) | network.of(Injection))[name].target
                kind = type(stimulus).__name__
                rows[STIMULI][name] = {"kind": kind, "target": target, "cells": len(cells)}
            case Projection(source, target, synapse) if name not in rows[STIMULI]:
                rows[PROJECTIONS][name] = {
                    "source": source,
                    "target": target,
                    "synapse": synapse if isinstance(synapse, str) else synapse.name,
                    "connections": len(element.pre),
                }
    return rows


def parameters_in_words(network: NetworkDefinition) -> dict[str, dict[str, str]]:
    """The values of each part. One that differs between cells is given by its mean."""
    parts = defaultdict[str, dict[str, str]](dict)
    for name, element in network.elements:
        parts[name] |= {key: str(value) for key, value in element.parameters().items()}
        if isinstance(element, Population):
            for key, mean in element.means().items():
                parts[name][key] = f"{mean.magnitude:.4g} {mean.unit.text} on average"
    return parts
