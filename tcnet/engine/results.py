"""The outcomes of a simulation as a `Run`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tcnet.engine.neo_units import neo_unit
from tcnet.engine.run.trials import Outcome
from tcnet.network.circuit import Probe
from tcnet.units import Dimensions

if TYPE_CHECKING:
    import neo

    from tcnet.io.run import Run


def as_run(outcomes: Sequence[Outcome]) -> "Run":
    """The outcomes of one simulation as a Block, with what is needed to run them again."""
    run = _as_block([outcome for outcome in outcomes if not outcome.trial.is_control])
    if controls := [outcome for outcome in outcomes if outcome.trial.is_control]:
        run.control = _as_block(controls)
        run.control.annotate(control=controls[0].trial.simulation.control)
    return run


def _populations(outcomes: Sequence[Outcome]) -> dict[str, object]:
    """The size and the mean rate of each population of a network, and which are mere inputs."""
    simulation, first = outcomes[0].trial.simulation, outcomes[0]
    inputs = [name for name in _trains(first) if name in first.inputs]
    populations = {}
    for name in _trains(first):
        trains = [train for each in outcomes for train in _trains(each)[name]]
        rate = sum(map(len, trains)) / len(trains) / simulation.duration
        populations[name] = {"cells": len(trains) // len(outcomes), "rate_hz": rate}
    return {"populations": populations, "inputs": inputs}


def _as_block(outcomes: Sequence[Outcome]) -> "Run":
    from tcnet.io.run import Run, defer_trials

    first = outcomes[0].trial
    simulation, description = first.simulation, first.simulation.describe()
    # MATLAB files have no None, so Neo could not write one.
    elements = [{k: "" if v is None else v for k, v in e.items()} for e in description["elements"]]
    facts = {**description, "elements": elements, "engine": simulation.engine}
    if simulation.is_cell:
        facts["model_text"] = description["elements"][0]["model"]
    else:
        facts |= _populations(outcomes)
    facts |= {"seed": first.seed, "input_seed": first.input_seed}
    run = Run(name=simulation.name, **facts, versions={p: version(p) for p in ("tcnet", "brian2")})
    shared = {key: facts[key] for key in ("model", "parameters", "seed", "path")}
    shared["simulated"] = True
    if first.is_control:
        shared["is_control"] = True
        if simulation.control_shifts_a_stimulus:
            shared["shifted_over_s"] = simulation.duration
    signals = []
    for probe in simulation.circuit.probes:
        dimensions = (
            simulation.circuit.groups[probe.group].system.equations[probe.variable].dimensions
        )
        signals.append((probe, dimensions))
    trials = [
        _TrialArrays(str(o.trial), o.trial.number, _trains(o), o.inputs, o.traces) for o in outcomes
    ]
    timing = simulation.duration, simulation.record_dt
    defer_trials(run, _SimulatedTrials(trials, signals, shared, *timing))
    return run


class _TrialArrays(NamedTuple):
    """What is kept of an outcome. It leaves out the network, whose connections can be large."""

    name: str
    number: int
    populations: Mapping[str, list[np.ndarray]]
    inputs: Mapping[str, list[np.ndarray]]
    traces: Sequence[np.ndarray]


@dataclass(frozen=True)
class _SimulatedTrials:
    """Trials that become Neo objects when they are asked for. For a network, that takes long."""

    trials: Sequence[_TrialArrays]
    signals: Sequence[tuple[Probe, Dimensions]]
    labels: Mapping[str, object]
    duration: float
    record_dt: float

    def summary(self) -> tuple[int, int, list[str]]:
        cells = (cells for trial in self.trials for cells in trial.populations.values())
        spikes = sum(sum(map(len, each)) for each in cells)
        return len(self.trials), spikes, [probe.name for probe, _ in self.signals]

    def segments(self, only: tuple[str, int] | None = None) -> list["neo.Segment"]:
        return [self._segment(trial, only) for trial in self.trials]

    def _segment(self, trial: _TrialArrays, only: tuple[str, int] | None) -> "neo.Segment":
        import neo
        import quantities as pq

        labels, populations = {**self.labels, "trial": trial.number}, trial.populations
        segment = neo.Segment(name=trial.name, index=trial.number)
        # In another unit than the train's, each of these would be converted for every cell.
        start, stop = 0 * pq.ms, self.duration * 1e3 * pq.ms
        cells = (
            [only] if only else [(n, k) for n in populations for k in range(len(populations[n]))]
        )
        segment.spiketrains.extend(
            [
                neo.SpikeTrain(
                    populations[name][cell] * 1e3,
                    stop,
                    pq.ms,
                    t_start=start,
                    population=name,
                    cell=cell,
                    **labels,
                )
                for name, cell in cells
            ]
        )
        if only:
            return segment
        for name in (name for name in trial.inputs if name not in populations):
            for cell, times in enumerate(trial.inputs[name]):
                names = np.full(len(times), name)
                event = neo.Event(times * 1e3, names, pq.ms, name=name, population=name, cell=cell)
                segment.events.append(event)
        for (probe, dimensions), trace in zip(self.signals, trial.traces, strict=True):
            scale, units = neo_unit(dimensions)
            signal = neo.AnalogSignal(
                trace / scale,
                units=units,
                sampling_period=self.record_dt * 1e3 * pq.ms,
                t_start=0 * pq.ms,
                name=probe.name,
                population=probe.owner,
                cells=probe.cells.tolist(),
                **labels,
            )
            segment.analogsignals.append(signal)
        return segment


def _trains(outcome: Outcome) -> dict[str, list[np.ndarray]]:
    """Those of the populations, whether of cells or of sources."""
    sources = outcome.trial.simulation.circuit.sources
    return outcome.spikes | {
        n: each for n, each in outcome.inputs.items() if sources[n].is_population
    }
