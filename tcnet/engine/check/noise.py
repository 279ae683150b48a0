"""A network with chance taken out of it, so that every step and solver meets the same problem."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeVar

import numpy as np

from tcnet.engine.build.plan import needed
from tcnet.engine.simulation import Simulation
from tcnet.inputs.currents import FilteredNoise, Knots
from tcnet.inputs.stimulus import si
from tcnet.inputs.trains import Poisson, PoissonBackground
from tcnet.model import Mechanism, defined_by, definition_of
from tcnet.model.component import Component
from tcnet.model.equations.symbolic import NORMAL, UNIFORM, names_of, symbolic
from tcnet.model.equations.vocabulary import RANDOM_FUNCTIONS, unused_name
from tcnet.model.meaning.noise import white_noises, with_chance_removed
from tcnet.network import NetworkDefinition
from tcnet.network.elements import Element, Injection, Population, Projection, Source
from tcnet.units import DIMENSIONLESS, as_value

Part = TypeVar("Part", bound=Component)
_SPACING = 1e-3
_MOST_DRAWN = 2e7


@dataclass(frozen=True, eq=False, repr=False)
class _SmoothNoise(FilteredNoise):
    """Straight lines between normal numbers 1 ms apart.

    Over sqrt(ms), it has the power of white noise at the frequencies that a membrane follows.
    """

    def _knots(self, duration: float, generator: np.random.Generator) -> Knots:
        count = math.ceil(duration / _SPACING) + 2
        return _SPACING * np.arange(count), generator.standard_normal(count)


def has_white_noise(simulation: Simulation) -> bool:
    """Whether white noise acts, at the present parameter values."""
    models = (symbolic(plan.system, frozenset(plan.zeros)) for plan in simulation.build_plan.groups)
    return any(noise for model in models for noise in model.noise.values())


def has_random_functions(simulation: Simulation) -> bool:
    """Whether an equation, a threshold, a reset or on_spike draws random numbers."""
    for plan in simulation.build_plan.groups:
        acting = needed(symbolic(plan.system, frozenset(plan.zeros)), plan.observed)
        names = names_of(*chain(*acting.values()))
        if "poisson" in plan.system.used or any(n.startswith((UNIFORM, NORMAL)) for n in names):
            return True
    return False


def longest_sample(simulation: Simulation) -> float:
    """For how long the backgrounds and the stand-in noise can be drawn and held in memory."""
    circuit = simulation.circuit
    per_second = sum(
        source.size * train.sources * si(train.rate)
        for source in circuit.sources.values()
        if isinstance(train := source.train, PoissonBackground)
    )
    if has_white_noise(simulation):
        per_second += sum(g.size for g in circuit.groups.values() if g.system.has_noise) / _SPACING
    return _MOST_DRAWN / per_second - simulation.lead_in if per_second else math.inf


def without_chance(
    simulation: Simulation, *, stand_in: bool, keeps_integrator: bool = False
) -> NetworkDefinition:
    """The network with its noise off, or with a smooth frozen `stand_in` for that of its cells.

    Brian2 takes a cruder integrator for noisy equations. With `keeps_integrator`, a trace of
    the noise stays, too small to change any number, so that it still does.
    """
    elements = list(_with_drawn_backgrounds(simulation))
    if not (has_white_noise(simulation) or has_random_functions(simulation)):
        return NetworkDefinition(tuple(elements))
    for position, (name, element) in enumerate(tuple(elements)):
        if isinstance(element, Population):
            model, smooth = _quiet(element.model, simulation.dt, stand_in, keeps_integrator)
            elements[position] = name, replace(element, model=model)
            for onto in smooth:
                label = unused_name(f"{name}_{onto}", dict(elements))
                noise = _SmoothNoise(0, 1, frozen=False)
                elements.append((label, Injection(noise, name, onto, np.arange(element.size))))
        elif isinstance(element, Projection) and isinstance(element.synapse, Mechanism):
            synapse, _ = _quiet(element.synapse, simulation.dt, False, keeps_integrator)
            elements[position] = name, replace(element, synapse=synapse)
    return NetworkDefinition(tuple(elements))


def _with_drawn_backgrounds(simulation: Simulation) -> Iterator[tuple[str, Element]]:
    """A background is drawn while it runs. As plain trains, it is one draw for every step."""
    copies: dict[str, int] = {}
    projections = simulation.network.of(Projection)
    for name, element in simulation.network.elements:
        if isinstance(element, Source) and isinstance(train := element.train, PoissonBackground):
            synapse, total = projections[name].synapse, si(train.rate) * train.sources
            has_terminals = isinstance(synapse, Mechanism) and definition_of(synapse).summed
            # As few trains as can carry the rate, at less than a spike a step each.
            count = copies[name] = train.sources
            if not has_terminals:
                count = copies[name] = min(count, 1 + int(2 * total * simulation.dt))
            cells = (element.cells[:, None] * count + np.arange(count)).ravel()
            element = Source(Poisson(f"{total / count!r} Hz", seed=train.seed), cells, False)
        elif isinstance(element, Projection) and name in copies:
            post = np.repeat(element.post, copies[name])
            element = replace(element, pre=np.arange(len(post)), post=post)
        yield name, element


def _quiet(part: Part, dt: float, stand_in: bool, keeps_integrator: bool) -> tuple[Part, list[str]]:
    """A model or synapse without chance, and the new parameters that take the stand-in."""
    definition = definition_of(part)
    system = definition.system
    noises = white_noises(system)
    smooth = {xi: unused_name(f"smooth_{xi}", system.used) for xi in noises if stand_in}
    instead = {xi: f"{smooth.get(xi, 0)}/sqrt(ms)" for xi in noises}
    if keeps_integrator:
        instead = {xi: f"{code} + 1e-40*{xi}" for xi, code in instead.items()}
    if system.threshold and system.read_by(system.threshold) & RANDOM_FUNCTIONS:
        # A hazard is written with dt, and its typical threshold must not move with the step.
        instead["dt"] = f"{dt!r}*second"
    system = replace(
        with_chance_removed(system, instead),
        parameters=(*system.parameters, *((name, DIMENSIONLESS) for name in smooth.values())),
    )
    values = definition.values | dict.fromkeys(smooth.values(), as_value(0, ""))
    quiet = defined_by(type(part), replace(definition, system=system, values=values))
    return quiet, list(smooth.values())
