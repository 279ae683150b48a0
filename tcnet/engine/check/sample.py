"""The sample of a check: the start of one trial, with no chance left in it, to run at any step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from tcnet.engine.check.differences import Response
from tcnet.engine.check.noise import has_white_noise, without_chance
from tcnet.engine.run.processes import run_trials
from tcnet.engine.run.random_keys import cell_keys, draw
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.engine.simulation import Simulation
from tcnet.inputs.currents import Ramp
from tcnet.inputs.stimulus import Stimuli, Stimulus, si
from tcnet.inputs.trains import Poisson
from tcnet.model import Model, defined_by, definition_of
from tcnet.model.meaning import meaning_of
from tcnet.model.starting_state import starting_state
from tcnet.network import NetworkDefinition
from tcnet.network.elements import Element, Injection, Population, Source
from tcnet.units import DIMENSIONLESS, Value

_SAMPLING = 1e-4
_CELLS_TRACED, _VARIABLES_TRACED = 10, 4


@dataclass(frozen=True, eq=False)
class Sample:
    """The first `duration` of trial 0 of the user's `simulation`."""

    simulation: Simulation
    seed: int
    input_seed: int
    workers: int | None
    duration: float
    lead_in: float
    # Whether smooth frozen noise stands in for white noise.
    has_stand_in: bool = False
    # Whether variables are compared, for want of spikes.
    is_traced: bool = False

    @property
    def cells(self) -> int:
        return sum(group.size for group in self.simulation.circuit.groups.values())

    @property
    def is_cut_short(self) -> bool:
        return self.duration < self.simulation.duration

    def cell_steps(self, dt: float) -> float:
        """The work of one run."""
        return self.cells * (self.lead_in + self.duration) / dt

    @property
    def traced(self) -> dict[str, list[str]]:
        """For each population, its voltage or failing that its first few differential variables."""
        found = {}
        for name, population in self.simulation.network.of(Population).items():
            system = definition_of(population.model).system
            moving = [n for n in system.stored if system.equations[n].kind == "differential"]
            voltages = [n for n in moving if n in meaning_of(system).voltage_candidates]
            # Without spikes it may be no cell, and one variable may not speak for the rest.
            is_cell = voltages and (system.threshold or voltages == ["v"])
            found[name] = voltages if is_cell else moving[:_VARIABLES_TRACED]
        return found

    def as_run(self, dt: float, precision: str, nudges: Sequence[float] = (0,)) -> list[Response]:
        """By the integrator that the user's run has. See `_nudged` for `nudges`."""
        path = self.simulation.path
        is_crude = path == "untuned" and has_white_noise(self.simulation)
        return self._run(self._crude if is_crude else self.network, path, dt, precision, nudges)

    def run(self, path: str, dt: float, nudges: Sequence[float] = (0,)) -> list[Response]:
        """By the best integrator of a path, in double precision."""
        return self._run(self.network, path, dt, "double", nudges)

    def trial(self, network: NetworkDefinition, path: str, dt: float, precision: str) -> Trial:
        simulation = replace(
            self.simulation,
            network=network,
            duration=self.duration,
            lead_in=self.lead_in,
            dt=dt,
            record_dt=dt * max(1, round(_SAMPLING / dt)),
            path=path,
            precision=precision,
        )
        return Trial(simulation, 0, self.seed, self.input_seed)

    def response(self, outcome: Outcome) -> Response:
        spikes, first_step = dict(outcome.spikes), outcome.trial.simulation.dt - self.lead_in
        for name, cells in spikes.items():
            # A start over the threshold is no crossing, and only some solvers count it.
            if self.simulation.circuit.groups[name].system.rearm:
                spikes[name] = [train[train >= first_step] for train in cells]
        response = Response(self.lead_in, self.duration, spikes, diverged=outcome.diverged)
        if not self.is_traced:
            return response
        traces, period = np.hstack(outcome.traces), outcome.trial.simulation.record_dt
        times = (round(self.lead_in / period) + np.arange(len(traces))) * period - self.lead_in
        return replace(response, times=times, traces=traces)

    @cached_property
    def network(self) -> NetworkDefinition:
        return self._prepared(without_chance(self.simulation, stand_in=self.has_stand_in))

    @cached_property
    def _crude(self) -> NetworkDefinition:
        network = without_chance(self.simulation, stand_in=self.has_stand_in, keeps_integrator=True)
        return self._prepared(network)

    def _run(
        self,
        network: NetworkDefinition,
        path: str,
        dt: float,
        precision: str,
        nudges: Sequence[float],
    ) -> list[Response]:
        networks = (_nudged(network, size, number) for number, size in enumerate(nudges))
        trials = [self.trial(each, path, dt, precision) for each in networks]
        return list(map(self.response, run_trials(trials, self.workers)))

    def _prepared(self, network: NetworkDefinition) -> NetworkDefinition:
        elements = tuple((name, self._fixed(name, item)) for name, item in network.elements)
        sizes = {name: population.size for name, population in network.of(Population).items()}
        records = tuple(
            (f"{name}.{variable}", np.unique(np.linspace(0, size - 1, _CELLS_TRACED).astype(int)))
            for name, size in sizes.items()
            for variable in (self.traced[name] if self.is_traced else ())
        )
        return NetworkDefinition(elements, records)

    def _fixed(self, name: str, element: Element) -> Element:
        """An element with the start that trial 0 draws, and with the slopes of the whole trial."""
        match element:
            case Population(model, size, per_cell):
                group, own = self.simulation.circuit.groups[name], definition_of(model).system
                keys = cell_keys(self.seed, name, 0, np.arange(size))
                known = group.values | group.start | {"dt": self.simulation.dt}
                state = starting_state(group.system, known, partial(draw, keys))
                start = {
                    key: np.full(size, state[key], float)
                    for key in own.stored
                    if not own.equations[key].is_shared and np.isfinite(state[key]).all()
                }
                return replace(element, per_cell={**per_cell, **start})
            case Injection(waveform):
                return replace(element, waveform=self._ended(waveform))  # type: ignore[arg-type]
            case Source(Poisson(rate=Stimuli() as parts) as train):
                return replace(element, train=replace(train, rate=Stimuli(map(self._ended, parts))))
        return element

    def _ended(self, stimulus: Stimulus) -> Stimulus:
        end = self.simulation.duration
        if isinstance(stimulus, Ramp) and not stimulus.stop and si(stimulus.start) < end:
            return replace(stimulus, stop=f"{end!r} s")
        return stimulus


def _nudged(network: NetworkDefinition, size: float, number: int) -> NetworkDefinition:
    """The cells' parameters and starting values, each moved by about the share `size` of itself.

    A nudge to the start alone would be forgotten by a cell that rests until its input begins.
    """
    if not size:
        return network
    generator = np.random.default_rng(number)

    def factor() -> float:
        return 1 + size * float(generator.choice([-1, 1]) * generator.uniform(0.5, 1))

    def of(population: Population) -> Population:
        definition = definition_of(population.model)
        # A whole number with no unit may be a switch or a power.
        values = {
            name: Value(value.si * factor(), value.unit)
            for name, value in definition.values.items()
            if value.unit.dimensions != DIMENSIONLESS or value.si != math.floor(value.si)
        }
        moving = {e.name for e in definition.system.declared if e.kind == "differential"}
        per_cell = {
            name: each * factor() if name in moving or name in values else each
            for name, each in population.per_cell.items()
        }
        model = defined_by(Model, definition.with_values(values))
        return replace(population, model=model, per_cell=per_cell)

    elements = ((n, of(e) if isinstance(e, Population) else e) for n, e in network.elements)
    return replace(network, elements=tuple(elements))
