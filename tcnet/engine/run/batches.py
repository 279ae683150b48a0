"""Trials that run together in one process, as the cells of the same groups."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from tcnet.engine.run.trials import Trial
from tcnet.engine.simulation import Simulation
from tcnet.network.circuit import Circuit, Group
from tcnet.units import Numbers

VECTOR_LANES = 16
# Enough cells to spread the cost of a step, and few enough that all cores end together.
CELLS_PER_BATCH = 512


@dataclass(frozen=True)
class Batch:
    """Trials with one build plan and the same settings. Their cells lie trial after trial."""

    trials: Sequence[Trial]

    @property
    def simulation(self) -> Simulation:
        return self.trials[0].simulation

    @cached_property
    def circuits(self) -> list[Circuit]:
        return [trial.simulation.circuit for trial in self.trials]

    @cached_property
    def _runs(self) -> list[tuple[Circuit, int]]:
        """Each circuit, with the number of consecutive trials that have it."""
        runs = (list(run) for _, run in groupby(self.circuits, id))
        return [(run[0], len(run)) for run in runs]

    def sizes(self, name: str) -> np.ndarray:
        """The number of cells that each trial has in a group or a source of spikes."""
        sizes = [(c.groups.get(name) or c.sources[name]).size for c, _ in self._runs]
        return np.repeat(sizes, [trials for _, trials in self._runs])

    def offsets(self, name: str) -> np.ndarray:
        """Where each trial's cells begin, and where the last one's end."""
        return np.concatenate([[0], np.cumsum(self.sizes(name))])

    def per_cell(self, name: str, attribute: str) -> np.ndarray:
        """A trial's number or seed, for each of its cells."""
        return np.repeat([getattr(trial, attribute) for trial in self.trials], self.sizes(name))

    def gathered(
        self, name: str, of: Callable[[Group], dict[str, Numbers]]
    ) -> dict[str, np.ndarray]:
        """Values for each cell, from a function of each trial's group."""
        groups = [circuit.groups[name] for circuit, _ in self._runs]
        counts = [trials * circuit.groups[name].size for circuit, trials in self._runs]
        tables = list(map(of, groups))
        gathered = {}
        for key in tables[0]:
            values = [table[key] for table in tables]
            if all(isinstance(value, float) for value in values):
                gathered[key] = np.repeat(np.array(values), counts)
            else:
                gathered[key] = np.concatenate(list(map(np.resize, values, counts)))
        return gathered


def trials_per_batch(simulation: Simulation) -> int:
    """How many trials of a simulation run best as one process."""
    if simulation.path == "untuned":
        return 1
    largest = max(group.size for group in simulation.circuit.groups.values())
    return max(1, CELLS_PER_BATCH // largest)


def in_batches(trials: Sequence[Trial], workers: int) -> list[list[int]]:
    """The positions of the trials of each batch."""
    kinds: dict[Hashable, list[int]] = defaultdict(list)
    # A simulation's kind takes long to hash, and most trials share theirs.
    by_simulation: dict[Simulation, list[int]] = {}
    for position, trial in enumerate(trials):
        if trial.simulation not in by_simulation:
            by_simulation[trial.simulation] = kinds[_kind(trial.simulation)]
        by_simulation[trial.simulation].append(position)
    batches = []
    for positions in kinds.values():
        largest = trials_per_batch(trials[positions[0]].simulation)
        # Whole vectors for each worker, where there are too few trials to fill their batches.
        lanes = max(1, largest * VECTOR_LANES // CELLS_PER_BATCH)
        size = min(largest, math.ceil(len(positions) / (workers * lanes)) * lanes)
        batches += [positions[k : k + size] for k in range(0, len(positions), size)]
    return batches


def _kind(simulation: Simulation) -> Hashable:
    """What trials must share to run in one batch."""
    if simulation.path == "untuned":
        return simulation
    circuit = simulation.circuit
    return (
        simulation.build_plan,
        (simulation.lead_in, simulation.duration, simulation.dt, simulation.record_dt),
        tuple((name, g.system, *g.start) for name, g in circuit.groups.items()),
        tuple((name, type(source.train)) for name, source in circuit.sources.items()),
        tuple((link.source, link.target) for link in (*circuit.pathways, *circuit.summations)),
        tuple((probe.group, probe.variable, *probe.cells) for probe in circuit.probes),
    )
