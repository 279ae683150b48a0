"""A trial on the untuned path: the arrays that go into its Brian2 project, and come out."""

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from tcnet.engine.brian.circuit_plan import CircuitArrays, CircuitPlan, safe_name
from tcnet.engine.brian.project import NUMBERS, ArrayFile, Execute, Project
from tcnet.engine.build.cache import Generation, generated_build
from tcnet.engine.build.plan import has_white_noise
from tcnet.engine.build.python_jobs import UNTUNED_GENERATOR
from tcnet.engine.run.batches import Batch
from tcnet.engine.run.divergence import limit_of, when_diverged
from tcnet.engine.run.random_keys import background_spikes, cell_keys
from tcnet.engine.run.starting_values import starting_values
from tcnet.engine.run.trials import Outcome, Trial, after_lead_in
from tcnet.errors import TcnetError, warn
from tcnet.inputs.currents import Waveform
from tcnet.inputs.draws import Draw, distinct, draw_waveform
from tcnet.inputs.trains import PoissonBackground
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import names_of
from tcnet.network.junctions import junctions_of, sums_of
from tcnet.units import Numbers

# Brian2 holds a junction's current through a step. So its conductance times the step, over the
# capacitance, must stay below this.
_STRONGEST_JUNCTION, _MOST_PARTS = 0.05, 20_000
# Of two clocks that tick together, rounding decides which is first. The recording's must be last.
_JUST_AFTER = 1 + 1e-13


class UntunedTrial:
    """A batch of one trial. Brian2's generator is one sequence, so each trial has a process."""

    def __init__(self, batch: Batch) -> None:
        (self.trial,) = batch.trials
        self.simulation, self.circuit = batch.simulation, batch.simulation.circuit
        self.starts = starting_values(batch)
        self.end = self.simulation.steps * self.simulation.dt
        self.dt = self.simulation.dt / self._parts_of_a_step()
        self.trains = {name: _trains(self.trial, name, self.end) for name in self.circuit.sources}

    def run(self, execute: Execute) -> Outcome:
        given = dict(self._arrays())
        capacities = {
            name: _capacity(source.size, np.asarray(given[f"{name}.steps"]))
            for name, source in self.circuit.sources.items()
        }
        noisy = tuple(name for name, group in self.circuit.groups.items() if has_white_noise(group))
        plan = CircuitPlan(self.circuit, self.simulation.precision, noisy, capacities)
        project, arrays = _build(plan, self.simulation.name)
        typed = {name: np.atleast_1d(values) for name, values in given.items()}
        with np.errstate(all="ignore"):
            for name, (dtype, is_shared) in arrays["given"].items():
                typed[name] = typed[name][: 1 if is_shared else None].astype(dtype)
        seed = int(cell_keys(self.trial.seed, "", 0, 0)[0] >> np.uint64(32)) + self.trial.number
        with project.trial(execute, (seed, 0), typed) as read:
            files = {
                key: ArrayFile(name, dtype) for key, (name, dtype) in arrays["results"].items()
            }
            return self._outcome(lambda name: read(files[name]) if name in files else np.empty(0))

    def _parts_of_a_step(self) -> int:
        """Into how many parts the step must be cut for the gap junctions."""
        totals = {name: np.zeros(group.size) for name, group in self.circuit.groups.items()}
        for junction in junctions_of(self.circuit):
            link = self.circuit.summations[junction.total]
            known = dict.fromkeys(names_of(junction.gain), 0.5) | self.starts[link.target].values
            gain = np.broadcast_to(numeric([junction.gain])(known)[0], len(totals[link.target]))
            np.add.at(totals[link.target], link.post, np.abs(gain[link.post] * link.weight))
        strength = np.nan_to_num(max(map(np.max, totals.values()))) * self.simulation.dt
        if strength > _STRONGEST_JUNCTION * _MOST_PARTS:
            raise TcnetError(
                "The gap junctions are too strong for Brian2's own code. Write the cells as "
                "compartments of one model."
            )
        if (parts := max(1, math.ceil(strength / _STRONGEST_JUNCTION))) > 1:
            message = f"For these gap junctions, each step is taken in {parts} parts."
            warn(message)
        return parts

    def _arrays(self) -> Iterator[tuple[str, Numbers]]:
        """All that the binary takes from a trial, by the names in `circuit_project.py`."""
        circuit = self.circuit
        yield from {"dt": self.dt, "duration": self.end}.items()
        yield "record_dt", self.simulation.record_dt * _JUST_AFTER
        for number, (name, group) in enumerate(circuit.groups.items()):
            system = group.system
            for key in (*system.stored, *dict(system.parameters)):
                values = self.starts[name].values.get(key, 0)
                yield f"{number}.{safe_name(key)}", np.broadcast_to(values, group.size)
        for name, trains in self.trains.items():
            steps = np.floor(np.concatenate(trains) / self.dt + 0.5)
            order = np.argsort(steps, kind="stable")
            yield f"{name}.steps", steps[order]
            yield f"{name}.cells", np.repeat(range(len(trains)), list(map(len, trains)))[order]
        for number, pathway in enumerate(circuit.pathways):
            yield f"pathway{number}.weight", pathway.weight
            # A delay beyond the run would only make Brian2's queue longer.
            yield f"pathway{number}.delay", np.minimum(pathway.delay, self.end + self.dt)
        for number, (link, _) in sums_of(circuit).items():
            yield f"sum{number}.weight", link.weight
        yield from self._waveforms()

    def _waveforms(self) -> Iterator[tuple[str, np.ndarray]]:
        """Which waveform each cell gets, and the knots of all: see `cpp/brian_waveforms.h`."""
        drawn: dict[tuple[Waveform, Draw], int] = {}
        for number, (name, injection) in enumerate(self.circuit.injections.items()):
            size, waveform = self.circuit.groups[injection.target].size, injection.waveform
            chosen = np.zeros(size, int)
            for cell in injection.cells:
                copy = waveform, distinct(waveform, self.trial.draw(name, cell))
                chosen[cell] = drawn.setdefault(copy, len(drawn))
            yield f"waveform{number}", chosen
            yield f"copies{number}", np.bincount(injection.cells, minlength=size)
        tables = [np.empty((0, 3))]
        for times, values in (draw_waveform(*copy) for copy in drawn):
            times = np.r_[-1, times[0], times, max(times[-1], self.end) + 1]
            values = np.r_[0, 0, values, values[-1]]
            areas = np.r_[0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)]
            tables.append(np.column_stack([times, values, areas]))
        yield "knots", np.concatenate(tables)
        yield "first_knot", np.cumsum(list(map(len, tables)), dtype="i8")

    def _outcome(self, read: Callable[[str], np.ndarray]) -> Outcome:
        simulation = self.simulation
        outcome = Outcome(self.trial, diverged=simulation.divergence)
        for number, (name, group) in enumerate(self.circuit.groups.items()):
            final = {
                key: np.resize(np.array(read(f"final.{number}.{key}"), float), group.size)
                for key in group.system.stored
            }
            outcome.final[name] = {group.given_names.get(key, key): x for key, x in final.items()}
            for key, values in final.items():
                limit = limit_of(key, group.system.dimensions[key])
                diverged = np.flatnonzero(~(np.abs(values) < limit))
                if len(diverged):
                    outcome.diverged = self._divergence(name, diverged[0])
            if group.system.threshold:
                outcome.spikes[name] = self._spikes(group.size, number, read)
        for name, trains in self.trains.items():
            if not isinstance(self.circuit.sources[name].train, PoissonBackground):
                outcome.inputs[name] = [after_lead_in(simulation.lead_in, t) for t in trains]
        for number, probe in enumerate(self.circuit.probes):
            samples = np.array(read(f"probe.{number}"), float).reshape(-1, len(probe.cells))
            outcome.add_trace(
                probe.name, samples[round(simulation.lead_in / simulation.record_dt) :]
            )
        return outcome

    def _divergence(self, group: str, cell: int) -> str:
        """Where and when a trial diverged, in words."""
        place = "" if self.simulation.is_cell else f"in cell {cell} of {group} "
        return place + when_diverged(self.starts[group].state, cell, self.end)

    def _spikes(self, size: int, group: int, read: Callable[[str], np.ndarray]) -> list[np.ndarray]:
        """Brian2 gives the start of a spike's step. The margins tell where in the step it lies."""
        cells, times = read(f"spikes.{group}.i"), read(f"spikes.{group}.t")
        before, after = read(f"spikes.{group}.margin_before"), read(f"spikes.{group}.margin")
        share: Numbers = 1.0
        if len(before):
            with np.errstate(all="ignore"):
                share = np.where(before < 0, before / (before - np.abs(after)), 0)
        times = times + self.dt * share - self.simulation.lead_in
        is_kept = (times >= 0) & (times < self.simulation.duration)
        order = np.argsort(cells[is_kept], kind="stable")
        return np.split(
            times[is_kept][order], np.searchsorted(cells[is_kept][order], range(1, size))
        )


def _trains(trial: Trial, name: str, end: float) -> list[np.ndarray]:
    """The spike times that a source sends in a trial, for each of its cells."""
    source = trial.simulation.circuit.sources[name]
    if isinstance(source.train, PoissonBackground):
        return background_spikes(source, trial.draw(name), end)
    return source.spikes(distinct(source.train, trial.draw(name)))


def _capacity(size: int, steps: np.ndarray) -> int:
    """Brian2 has room for as many spikes in a step as a group has cells, and a train can repeat."""
    most = np.unique(steps, return_counts=True)[1].max(initial=0)
    return next(room for k in count() if (room := size + 64 * 4**k) >= most)


def _build(plan: CircuitPlan, name: str) -> tuple[Project, CircuitArrays]:
    label, data = f"{name}, untuned, {plan.precision}", (NUMBERS, "static_arrays")
    build = generated_build(Generation(UNTUNED_GENERATOR, plan, plan.key, label, data))
    return Project(build.binary, build.data_folder), build.manifest
