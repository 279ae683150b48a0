"""Trials of a script, and their results as plain arrays."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tcnet.engine.brian.project import ArrayFile
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.random_keys import cell_keys
from tcnet.engine.scripts.script import SpikingGroup
from tcnet.engine.scripts.simulation import ScriptSimulation


@dataclass(frozen=True)
class ScriptTrial:
    """One run of a script. Its control has the same noise, and its own draw of what is frozen."""

    number: int
    input_seed: int
    is_control: bool = False

    def seeds(self, seed: int) -> tuple[int, int]:
        """For the noise and for what is frozen. They count up, so no two trials can share one."""

        def first(seed: int, purpose: str) -> int:
            return zlib.crc32(cell_keys(seed, purpose, 0, 0).tobytes())

        noise = first(seed, "noise") + self.number if seed or self.number else -1
        return noise, first(self.input_seed, "frozen") + (self.number + 1) * self.is_control

    def __str__(self) -> str:
        return f"{'control ' * self.is_control}trial {self.number}"


@dataclass(frozen=True)
class PopulationSpikes:
    """Times in seconds, cell after cell. Those of cell k lie from `edges[k]` to `edges[k + 1]`."""

    times: np.ndarray
    edges: np.ndarray

    def __getitem__(self, cell: int) -> np.ndarray:
        return self.times[self.edges[cell] : self.edges[cell + 1]]


@dataclass(frozen=True)
class ScriptOutcome:
    """`signals` has the times and the values of each of the script's monitored variables."""

    trial: ScriptTrial
    spikes: dict[str, PopulationSpikes]
    signals: list[tuple[np.ndarray | None, np.ndarray]]
    # Where it diverged, in words. The rest is then not to be used.
    diverged: str


def run_script_trials(
    simulation: ScriptSimulation,
    trials: Sequence[ScriptTrial],
    runner: Runner,
    workers: int | None,
    keeps_signals: bool = True,
) -> list[ScriptOutcome]:
    """The outcome of each trial, from one binary that runs once for each."""
    project, contents = simulation.project(runner), simulation.contents

    def run(trial: ScriptTrial) -> ScriptOutcome:
        with project.trial(runner.execute, trial.seeds(simulation.order.seed), {}) as read:
            spikes = {name: _spikes(group, read) for name, group in contents.populations.items()}
            signals = [
                (read(each.times) if each.times else None, read(each.values))
                for each in contents.signals * keeps_signals
            ]
            lost = (
                f"in {name}"
                for name, (file, limit) in contents.watched.items()
                if not np.all(np.abs(read(file)) < limit)
            )
            return ScriptOutcome(trial, spikes, signals, next(lost, ""))

    return runner.map(run, trials, workers)


def _spikes(group: SpikingGroup, read: Callable[[ArrayFile], np.ndarray]) -> PopulationSpikes:
    cells = read(group.indices)
    # NumPy sorts short integers several times faster.
    order = np.argsort(cells.astype(np.min_scalar_type(group.cells)), kind="stable")
    edges = np.r_[0, np.cumsum(np.bincount(cells, minlength=group.cells))]
    return PopulationSpikes(read(group.times)[order].astype(float, copy=False), edges)
