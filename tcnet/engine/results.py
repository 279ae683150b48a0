"""The outcomes of a simulation as a `Run`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tcnet.engine.layout import Layout, RecordedVariable, SpikingCells
from tcnet.engine.run.trials import Outcome
from tcnet.engine.runnable import Runnable
from tcnet.files import Json
from tcnet.version import BUILD

if TYPE_CHECKING:
    import neo

    from tcnet.io.run import Run

Trains = dict[str, list[np.ndarray]]


def as_run(
    simulation: Runnable, by_set: Sequence[Sequence[Outcome[Runnable]]], has_sets: bool
) -> "Run":
    """The trials of each parameter set as one Block, with what is needed to run them again.

    The cells of each set follow those of the set before. Without parameter sets there is just one.
    """
    from tcnet.io.run import Run, defer_trials

    first = by_set[0][0].trial
    layout, annotations = first.simulation.layout, simulation.annotations
    trials = [_TrialArrays.of(outcomes, layout) for outcomes in zip(*by_set, strict=True)]
    annotations |= {"engine": simulation.engine, "seed": first.seed, "input_seed": first.input_seed}
    if has_sets or not simulation.is_cell:
        annotations["populations"] = {
            name: _size_and_rates([trial.trains[name] for trial in trials], cells, has_sets)
            for name, cells in layout.populations.items()
            if name in trials[0].trains
        }
        annotations["inputs"] = [n for n, cells in layout.populations.items() if cells.is_input]
    if has_sets and not simulation.is_cell:
        annotations["subgroups"] = _subgroups_of_sets(layout, len(by_set))
    versions = {package: version(package) for package in ("tcnet", "brian2")}
    versions["tcnet_build"] = BUILD
    run = Run(name=simulation.name, **annotations, versions=versions)

    labels: dict[str, Json] = {"model": simulation.name, "seed": first.seed, "simulated": True}
    labels["path"] = str(annotations["path"])
    if first.is_control:
        labels["is_control"] = True
        if simulation.control_shifts_a_stimulus:
            labels["shifted_over_s"] = simulation.duration
    parameters = [outcomes[0].trial.simulation.stated_parameters for outcomes in by_set]
    defer_trials(run, _SimulatedTrials(trials, layout, labels, parameters, has_sets))
    return run


def _size_and_rates(
    by_trial: Sequence[list[np.ndarray]], cells: SpikingCells, has_sets: bool
) -> dict[str, object]:
    """A population's number of cells and its mean rate, over all parameter sets and in each."""
    counts = np.array([list(map(len, trains)) for trains in by_trial])
    seconds = (cells.stop - cells.start) or np.nan
    facts: dict[str, object] = {"cells": counts.shape[1], "rate_hz": float(counts.mean() / seconds)}
    if has_sets:
        of_each = counts.reshape(len(by_trial), -1, cells.size).mean(axis=(0, 2))
        facts["rates_hz"] = (of_each / seconds).tolist()
    return facts


def _subgroups_of_sets(layout: Layout, sets: int) -> dict[str, list[str | int]]:
    """The cells that each parameter set has in each population, named like ``relay[3]``."""
    wholes = {name: (name, 0, cells.size) for name, cells in layout.populations.items()}
    return {
        f"{name}[{k}]": [whole, k * layout.populations[whole].size + first, size]
        for name, (whole, first, size) in {**wholes, **layout.subgroups}.items()
        for k in range(sets)
    }


class _TrialArrays(NamedTuple):
    """What is kept of a trial. It leaves out the network, whose connections can be large."""

    name: str
    number: int
    trains: Trains
    # The spikes of the inputs that are no population.
    events: Trains
    # For each recorded variable, the samples of each parameter set.
    traces: list[tuple[np.ndarray, ...]]
    sample_times: Mapping[int, np.ndarray]

    @classmethod
    def of(cls, outcomes: Sequence[Outcome[Runnable]], layout: Layout) -> "_TrialArrays":
        """One trial, from its outcome in each parameter set."""
        trains: Trains = {}
        events: Trains = {}
        for outcome in outcomes:
            for name, cells in outcome.spikes.items():
                trains.setdefault(name, []).extend(cells)
            for name, cells in outcome.inputs.items():
                kept = trains if name in layout.populations else events
                kept.setdefault(name, []).extend(cells)
        traces = list(zip(*(outcome.traces for outcome in outcomes), strict=True))
        first = outcomes[0]
        return cls(str(first.trial), first.trial.number, trains, events, traces, first.sample_times)


@dataclass(frozen=True)
class _SimulatedTrials:
    """Trials that become Neo objects when they are asked for. For a network, that takes long."""

    trials: Sequence[_TrialArrays]
    layout: Layout
    labels: Mapping[str, Json]
    # The parameters of each set.
    parameters: Sequence[Mapping[str, object]]
    has_sets: bool

    def summary(self) -> tuple[int, int, list[str]]:
        populations = (cells for trial in self.trials for cells in trial.trains.values())
        spikes = sum(sum(map(len, cells)) for cells in populations)
        return len(self.trials), spikes, [variable.name for variable in self.layout.recorded]

    def segments(self, only: tuple[str, int] | None = None) -> list["neo.Segment"]:
        import neo

        segments = []
        for trial in self.trials:
            segment = neo.Segment(name=trial.name, index=trial.number)
            if only:
                name, cell = only
                segment.spiketrains.extend(self._trains(trial, name, [cell]))
            else:
                for name, cells in trial.trains.items():
                    segment.spiketrains.extend(self._trains(trial, name, range(len(cells))))
                self._add_events_and_signals(segment, trial)
            segments.append(segment)
        return segments

    def _labels(self, parameter_set: int, trial: _TrialArrays) -> dict[str, Json]:
        values = {name: str(value) for name, value in self.parameters[parameter_set].items()}
        labels = {**self.labels, "parameters": values, "trial": trial.number}
        return labels | {"parameter_set": parameter_set} if self.has_sets else labels

    def _trains(
        self, trial: _TrialArrays, name: str, cells: Sequence[int]
    ) -> list["neo.SpikeTrain"]:
        import neo
        import quantities as pq

        population = self.layout.populations[name]
        # In another unit than the train's, each of these would be converted for every cell.
        start, stop = population.start * 1e3 * pq.ms, population.stop * 1e3 * pq.ms
        labels = {k: self._labels(k, trial) for k in {cell // population.size for cell in cells}}
        return [
            neo.SpikeTrain(
                trial.trains[name][cell] * 1e3,
                stop,
                pq.ms,
                t_start=start,
                population=name,
                cell=cell,
                **labels[cell // population.size],
            )
            for cell in cells
        ]

    def _add_events_and_signals(self, segment: "neo.Segment", trial: _TrialArrays) -> None:
        import neo
        import quantities as pq

        for name, trains in trial.events.items():
            for cell, times in enumerate(trains):
                names = np.full(len(times), name)
                event = neo.Event(times * 1e3, names, pq.ms, name=name, population=name, cell=cell)
                segment.events.append(event)
        # A signal holds all parameter sets, so it has the parameters of none.
        labels = {**self.labels, "trial": trial.number} if self.has_sets else self._labels(0, trial)
        for position, by_set in enumerate(trial.traces):
            variable = self._in_all_sets(self.layout.recorded[position])
            variable.add_to(segment, np.hstack(by_set), trial.sample_times.get(position), labels)

    def _in_all_sets(self, variable: RecordedVariable) -> RecordedVariable:
        """The variable with the cells of every parameter set, numbered as their trains are."""
        if not (self.has_sets and variable.cells):
            return variable
        sizes = {name: cells.size for name, cells in self.layout.populations.items()}
        sizes |= {name: size for name, (_, _, size) in self.layout.subgroups.items()}
        size = sizes.get(variable.population, max(variable.cells) + 1)
        cells = [k * size + cell for k in range(len(self.parameters)) for cell in variable.cells]
        return replace(variable, cells=cells)
