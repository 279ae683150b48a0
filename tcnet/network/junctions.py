"""Which projections are gap junctions, known by their equations.

A junction's current depends on n*v - s, where n sums the weights of a cell's junctions and s its
neighbours' weighted potentials. Held through a step, s would drag on a cell whose neighbours move
with it. So n is left at 0, and s gets the weighted differences in potential. That is the same
current, and it is exactly 0 between cells that are in step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr, Symbol

from tcnet.errors import TcnetError
from tcnet.model.equations.symbolic import evaluated_at, names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.network.circuit import Circuit, Summation
from tcnet.network.synapses import SOURCE_VOLTAGE


@dataclass(frozen=True)
class Junction:
    """Three of a circuit's summations, by number."""

    # The one that brings the neighbours' potentials to the terminals, and s.
    feed: int
    total: int
    # n; None if the current is written in another way, so that s must stay as it is.
    count: int | None
    # How much dv/dt gains for each volt in s.
    gain: Expr

    def between_cells(self, circuit: Circuit) -> Summation:
        """The junctions as links from cell to cell, with no terminals between them."""
        feed, total = circuit.summations[self.feed], circuit.summations[self.total]
        cells = feed.pre[np.searchsorted(feed.post, total.pre)]
        return Summation(
            feed.source, total.target, cells, total.post, total.weight, "v", total.into
        )


def junctions_of(circuit: Circuit) -> Iterator[Junction]:
    """Each projection that sums the potentials of a cell's neighbours."""
    links, groups = circuit.summations, circuit.groups
    for number, link in enumerate(links):
        if not groups[link.source].is_terminal:
            continue
        terminals, system = symbolic(groups[link.source].system), groups[link.target].system
        rates = symbolic(system).rates
        if terminals.of(link.variable) != Symbol(SOURCE_VOLTAGE) or "v" not in rates:
            continue
        gain = rates["v"].diff(Symbol(link.into))
        counts = (
            k
            for k, other in enumerate(links)
            if other.source == link.source and terminals.of(other.variable) == 1
            if _is_of_differences(system, "", other.into, link.into)
        )
        count = None if names_of(gain) & {*rates, "t"} else next(counts, None)
        if count is not None:
            _check_probes(circuit, links[count], link)
        feed = next(k for k, other in enumerate(links) if other.target == link.source)
        yield Junction(feed, number, count, gain)


def _check_probes(circuit: Circuit, count: Summation, total: Summation) -> None:
    """Raise if a recorded variable reads n or s by itself."""
    system = circuit.groups[total.target].system
    for probe in circuit.probes:
        if probe.group != total.target:
            continue
        if not _is_of_differences(system, probe.variable, count.into, total.into):
            raise TcnetError(
                f"{probe.owner}.{probe.name} cannot be recorded, since a gap junction's two "
                "sums are worked out only as their difference. Record v, or the current."
            )


def sums_of(circuit: Circuit) -> dict[int, tuple[Summation, bool]]:
    """What Brian2 must sum, by number, and whether each is of differences in potential."""
    sums = {k: (link, False) for k, link in enumerate(circuit.summations)}
    for junction in junctions_of(circuit):
        if junction.count is not None:
            sums[junction.total] = junction.between_cells(circuit), True
            del sums[junction.count]
    return {number: each for number, each in sums.items() if len(each[0].pre)}


@lru_cache(maxsize=128)
def _is_of_differences(system: System, name: str, count: str, total: str) -> bool:
    """Whether `name`, or else all that a cell does, reads the two sums only as count*v - total."""
    model = symbolic(system)
    rules = filter(None, (system.threshold, system.rearm, system.refractory))
    statements = (*system.resets, *(code for _, code in system.ports))
    if name:
        values = [model.of(name)]
    else:
        values = [
            *model.rates.values(),
            *(factor for noise in model.noise.values() for factor in noise.values()),
            *map(model.of, rules),
            *model.effects(statements, "").values(),
        ]
    shifted = {count: 0, total: Symbol(total) - Symbol(count) * Symbol("v")}
    readers = (value for value in values if names_of(value) & {count, total})
    return all(sympy.expand(evaluated_at(value, shifted) - value) == 0 for value in readers)
