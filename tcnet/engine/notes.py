"""What a user should know about a circuit that runs, but perhaps not as they meant."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from tcnet.errors import either
from tcnet.inputs.trains import SpikeTimes
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.parsing import CONSTANT_OVER_DT, UNLESS_REFRACTORY, assigned_in, names_in
from tcnet.model.equations.symbolic import NORMAL, UNIFORM, names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.vocabulary import RANDOM_FUNCTIONS
from tcnet.model.starting_state import AT_TIME_ZERO, starting_state, typical_draw
from tcnet.network.circuit import Circuit, Group, Pathway, distinct_part
from tcnet.network.elements import Source

HIGHEST_RATE_HZ = 1000


def notes_on(circuit: Circuit, duration: float, dt: float) -> Iterator[str]:
    """A sentence or two for each such thing."""
    for group in circuit.groups.values():
        yield from _on_equations(group.system)
        yield from _on_start(group, dt)
    for pathway in circuit.pathways:
        if pathway.source == pathway.target and np.any(distinct_part(pathway.delay) < dt / 2):
            yield from _on_instant_kicks(circuit.groups[pathway.target].system, pathway)
    for name, source in circuit.sources.items():
        yield from _on_given_spikes(name, source, duration)


def notes_on_rates(counts: Mapping[str, np.ndarray], duration: float) -> Iterator[str]:
    """For each population that fires faster than any neuron can, on some trial.

    Its spike `counts` are by (point, cell, trial).
    """
    # In a very short run, a few spikes are no sign of that.
    most = max(HIGHEST_RATE_HZ * duration, 20)
    for name, of_cells in counts.items():
        if np.any(of_cells.mean(axis=1) > most):
            yield (
                f"{name} fires at over {HIGHEST_RATE_HZ} Hz, which no neuron does. Check the "
                "units of its currents. If excitation has run away, weaken it, or add a "
                "refractory period."
            )


@lru_cache(maxsize=256)
def _on_equations(system: System) -> list[str]:
    notes = []
    rates = {n: e.code for n, e in system.equations.items() if e.kind == "differential" and e.code}
    noisy = [n for n, code in rates.items() if "xi" in system.used and "xi" in system.read_by(code)]
    if len(noisy) > 1:
        notes.append(
            f"The same noise, xi, drives {' and '.join(noisy)}. For independent noises write xi_1 "
            "and xi_2. For one noise, write xi_1 in each equation."
        )
    for name, code in rates.items():
        if draws := sorted(system.read_by(code, unless=CONSTANT_OVER_DT) & RANDOM_FUNCTIONS):
            notes.append(
                f"{draws[0]}() in d{name}/dt is drawn once a step, so its effect shrinks with the "
                "step, and Brian2's default step is longer than tcnet's. For white noise write "
                "sigma*xi. If this is meant, name it in an expression marked (constant over dt)."
            )
    held = [name for name in rates if UNLESS_REFRACTORY in system.equations[name].flags]
    if held and not system.refractory:
        notes.append(
            f"{held[0]} is marked (unless refractory), but there is no refractory period, so it "
            "is never held. Give one, or remove the flag."
        )
    rules = [system.threshold, system.rearm, system.refractory, *system.resets]
    read = {
        name for code in (*rules, *dict(system.ports).values()) for name in names_in(code or "")
    }
    for name in sorted(read & dict(system.terms).keys() & dict(system.parameters).keys()):
        notes.append(
            f"What is added to {name} reaches the equations, but not the threshold, the reset or "
            f"on_spike. For those too, let them read an expression such as level = {name}."
        )
    return notes


def _on_start(group: Group, dt: float) -> Iterator[str]:
    """Brian2 starts an unset variable at 0, and tcnet at a steady state, which may be too high."""
    system = group.system
    if not system.threshold:
        return
    given = {*group.start, *dict(system.initial), *system.external_variables}
    read = system.read_by(system.threshold) - given
    unset = [n for n in system.stored if n in read and system.equations[n].kind == "differential"]
    if not unset:
        return
    known = group.values | group.start | {"dt": dt}
    margin = symbolic(system).margin(system.threshold)
    draws = {n: typical_draw(n) for n in names_of(margin) if n.startswith((UNIFORM, NORMAL))}
    (above,) = numeric([margin])(AT_TIME_ZERO | known | starting_state(system, known) | draws)
    if np.any(above >= 0):
        where = either(command_line="under [initial]", python="with initial= or starting_at")
        yield (
            f"With no starting value, {' and '.join(unset)} starts at its steady state, which is "
            f"at or over the threshold, {system.threshold.strip()}. Brian2 would start it at 0. "
            f"Give it a value {where}."
        )


def _on_instant_kicks(system: System, pathway: Pathway) -> Iterator[str]:
    """Cells that fire together keep each other's kicks, which Brian2's reset would wipe out."""
    wiped = {
        name
        for name, value in symbolic(system).effects(system.resets, "").items()
        if name not in names_of(value)
        and not (system.refractory and UNLESS_REFRACTORY in system.equations[name].flags)
    }
    for name in sorted(wiped & assigned_in(dict(system.ports)[pathway.port])):
        yield (
            f"The spikes of {pathway.source} change its {name} with no delay. If two cells fire in "
            f"one step, the tuned path resets {name} first, and Brian2 resets it last. Give the "
            "connections a delay, or the cells a refractory period that holds it."
        )


def _on_given_spikes(name: str, source: Source, duration: float) -> Iterator[str]:
    if not isinstance(train := source.train, SpikeTimes):
        return
    trains: tuple[np.ndarray, ...] = vars(train)["times"]
    if train.frozen and len(trains) > (used := source.cells.max(initial=0) + 1):
        yield (
            f"{name} has {len(trains)} spike trains, one for each cell, and only the first {used} "
            "can be used. For a train on each trial, give frozen=False."
        )
    first = min((times[0] for times in trains if len(times)), default=0)
    if first >= duration:
        yield f"The first spike of {name} is at {first * 1e3:g} ms, after the end of the run."
