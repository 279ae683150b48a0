"""One trial of a script's compiled project, and what it gave."""

import zlib
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from tcnet.engine.brian.project import ArrayFile, Project
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.random_keys import cell_keys
from tcnet.engine.run.trials import Outcome, Subject, Trial
from tcnet.engine.scripts.script import Contents, SpikingGroup

_Reader = Callable[[ArrayFile], np.ndarray]


def run_project(
    project: Project, contents: Contents, trial: Trial[Subject], runner: Runner, traces: bool
) -> Outcome[Subject]:
    """Run the binary once. The script's monitors are read only if `traces` are wanted."""
    outcome = Outcome(trial)
    with project.trial(runner.execute, _seeds(trial), {}) as read:
        for name, group in contents.populations.items():
            outcome.spikes[name] = _trains(group, read)
        if traces:
            _add_traces(outcome, contents, read)
        for name, (file, limit) in contents.watched.items():
            if not np.all(np.abs(read(file)) < limit):
                outcome.diverged = f"in {name}"
                break
    return outcome


def _seeds(trial: Trial[Subject]) -> tuple[int, int]:
    """For the noise and for what is frozen. They count up, so no two trials can share one."""

    def first(seed: int, purpose: str) -> int:
        return zlib.crc32(cell_keys(seed, purpose, 0, 0).tobytes())

    noise = first(trial.seed, "noise") + trial.number if trial.seed or trial.number else -1
    frozen = first(trial.input_seed, "frozen")
    if trial.is_control:
        frozen += trial.number + 1
    return noise, frozen


def _trains(group: SpikingGroup, read: _Reader) -> list[np.ndarray]:
    """The spike times of each cell, in seconds."""
    cells = read(group.indices)
    # NumPy sorts short integers several times faster.
    order = np.argsort(cells.astype(np.min_scalar_type(group.cells)), kind="stable")
    # A group's clock can tick a rounding error before the run's start.
    times = np.maximum(read(group.times)[order].astype(float, copy=False), group.start)
    ends = np.cumsum(np.bincount(cells, minlength=group.cells)).tolist()
    return [times[start:stop] for start, stop in pairwise([0, *ends])]


def _add_traces(outcome: Outcome[Subject], contents: Contents, read: _Reader) -> None:
    for position, variable in enumerate(contents.signals):
        times = read(variable.times) if variable.times else np.array([contents.duration])
        values = read(variable.values)
        samples = values.reshape(len(times), -1) if values.size else np.empty((0, 0))
        outcome.traces.append(samples - variable.offset if variable.offset else samples)
        outcome.sample_times[position] = times
