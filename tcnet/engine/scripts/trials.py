"""The trials of a script, on either device, and what they gave."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from tcnet.engine.brian.project import ArrayFile
from tcnet.engine.run.trials import Outcome, Subject, Trial
from tcnet.engine.scripts.script import Contents, SpikingGroup
from tcnet.errors import TcnetError

_Reader = Callable[[ArrayFile], np.ndarray]


def outcome_of(
    trial: Trial[Subject], contents: Contents, read: _Reader, traces: bool
) -> Outcome[Subject]:
    """What a trial has left in its files. The script's monitors are read only for `traces`."""
    outcome = Outcome(trial)
    for name, group in contents.populations.items():
        outcome.spikes[name] = _trains(group, read)
    if traces:
        _add_traces(outcome, contents, read)
    for name, (file, limit) in contents.watched.items():
        if not np.all(np.abs(read(file)) < limit):
            outcome.diverged = f"in {name}"
            break
    return outcome


def shared_by(trials: Sequence[Contents], first: Contents, name: str) -> Contents:
    """The `first` contents, over the time that all these trials have.

    On the runtime, a script can decide from its results how long to go on.
    """
    if any(_parts(each) != _parts(first) for each in trials):
        raise TcnetError(
            f"{name} makes other groups or monitors on some trials than on others, so they cannot "
            "be compared. Let it make the same ones, whatever its results are."
        )
    populations = {}
    for key, group in first.populations.items():
        start = max(each.populations[key].start for each in trials)
        stop = min(each.populations[key].stop for each in trials)
        populations[key] = replace(group, start=start, stop=max(start, stop))
    return replace(first, populations=populations, duration=min(each.duration for each in trials))


def cut_to(outcome: Outcome[Subject], contents: Contents) -> None:
    """Drop the spikes and samples that lie outside the times of these contents."""
    # A clock's last tick can be a rounding error short of the end.
    margin = contents.dt * 1e-6
    for name, group in contents.populations.items():
        trains = outcome.spikes[name]
        outcome.spikes[name] = [t[(t >= group.start) & (t < group.stop - margin)] for t in trains]
    for position, times in outcome.sample_times.items():
        if contents.signals[position].times:
            count = np.count_nonzero(times < contents.duration - margin)
            outcome.traces[position] = outcome.traces[position][:count]
            outcome.sample_times[position] = times[:count]


def _parts(contents: Contents) -> object:
    sizes = {name: group.cells for name, group in contents.populations.items()}
    return sizes, [(each.monitor, each.name, each.cells) for each in contents.signals]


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
