"""`simulate` for a script: its trials as a Run."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING

import numpy as np

from tcnet.engine.neo_units import neo_unit
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import checked_seed
from tcnet.engine.scripts.script import Contents, MonitoredVariable
from tcnet.engine.scripts.simulation import SCRIPT, ScriptSimulation
from tcnet.engine.scripts.trials import ScriptOutcome, ScriptTrial, run_script_trials
from tcnet.errors import DivergenceError, option, warn

if TYPE_CHECKING:
    import neo

    from tcnet.io.run import Run


def simulate_script(
    simulation: ScriptSimulation,
    trials: int,
    input_seed: int | None,
    workers: int | None,
    control: bool,
) -> "Run":
    count, order = simulation.check_trials(trials), simulation.order
    simulation.check_input_seed(input_seed)
    input_seed = order.seed if input_seed is None else checked_seed(input_seed, "The input seed")
    if control:
        simulation.check_control()
    if count > 1 and not {*simulation.contents.random} - {*order.frozen}:
        message = (
            f"Nothing in {simulation.name} draws new random numbers while it runs, so all trials "
            "are the same. What it draws beforehand, or with NumPy, is drawn once, from the "
            f"script's own seed, or from {option('seed')} if it has none."
        )
        warn(message)
    kinds = [False, True] if control else [False]
    planned = [ScriptTrial(number, input_seed, kind) for kind in kinds for number in range(count)]
    with ThreadPoolExecutor(1) as pool:
        # Neo loads while this thread only waits.
        pool.submit(import_module, "tcnet.io.run")
        outcomes = run_script_trials(simulation, planned, Runner(), workers)
    for outcome in (outcome for outcome in outcomes if outcome.diverged):
        values = "".join(f", {name} = {simulation.parameters[name]}" for name in order.settings)
        raise DivergenceError(
            f"{str(outcome.trial).capitalize()} of {simulation.name} diverged {outcome.diverged}, "
            f"with seed = {order.seed}{values}. Check the equations, or give the script a shorter "
            f"step (dt is {simulation.contents.dt * 1e3:g} ms) or another method."
        )
    run = _as_run(simulation, outcomes[:count])
    if control:
        run.control = _as_run(simulation, outcomes[count:])
        run.control.annotate(control=simulation.control)
    return run


def _as_run(simulation: ScriptSimulation, outcomes: Sequence[ScriptOutcome]) -> "Run":
    from tcnet.io.run import Run, defer_trials

    contents, order, first = simulation.contents, simulation.order, outcomes[0].trial
    populations = {}
    for name, group in contents.populations.items():
        spikes = sum(len(outcome.spikes[name].times) for outcome in outcomes)
        seconds = len(outcomes) * group.cells * (group.stop - group.start)
        populations[name] = {
            "cells": group.cells,
            "rate_hz": spikes / seconds if seconds else np.nan,
        }
    parameters = {name: str(value) for name, value in contents.constants.items()}
    run = Run(
        name=simulation.name,
        model=simulation.name,
        script=order.script.text,
        parameters=parameters,
        frozen=list(order.frozen),
        populations=populations,
        inputs=[name for name, group in contents.populations.items() if group.is_input],
        subgroups={name: list(place) for name, place in contents.subgroups.items()},
        duration=f"{contents.duration:.15g} s",
        dt=f"{contents.dt * 1e3:.12g} ms",
        path=SCRIPT,
        precision=contents.precision,
        engine=simulation.engine,
        seed=order.seed,
        input_seed=first.input_seed,
        versions={p: version(p) for p in ("tcnet", "brian2")},
    )
    labels = {"model": simulation.name, "seed": order.seed, "path": SCRIPT, "simulated": True}
    labels |= {"parameters": {name: parameters[name] for name in order.settings}}
    labels |= {"is_control": True} if first.is_control else {}
    defer_trials(run, _Trials(contents, outcomes, labels))
    return run


@dataclass(frozen=True)
class _Trials:
    """Outcomes that become Neo objects when they are asked for. For a network, that takes long."""

    contents: Contents
    outcomes: Sequence[ScriptOutcome]
    labels: Mapping[str, object]

    def summary(self) -> tuple[int, int, list[str]]:
        spikes = sum(len(each.times) for o in self.outcomes for each in o.spikes.values())
        return len(self.outcomes), spikes, [signal.name for signal in self.contents.signals]

    def segments(self, only: tuple[str, int] | None = None) -> list["neo.Segment"]:
        import neo
        import quantities as pq

        groups = self.contents.populations
        cells = [only] if only else [(n, k) for n, g in groups.items() for k in range(g.cells)]
        spans = {name: (g.start * 1e3 * pq.ms, g.stop * 1e3 * pq.ms) for name, g in groups.items()}
        segments = []
        for outcome in self.outcomes:
            labels = {**self.labels, "trial": outcome.trial.number}
            segment = neo.Segment(name=str(outcome.trial), index=outcome.trial.number)
            # A group's clock can tick a rounding error before the run's start.
            segment.spiketrains.extend(
                [
                    neo.SpikeTrain(
                        np.maximum(outcome.spikes[name][cell], groups[name].start) * 1e3,
                        spans[name][1],
                        pq.ms,
                        t_start=spans[name][0],
                        population=name,
                        cell=cell,
                        **labels,
                    )
                    for name, cell in cells
                ]
            )
            recorded = () if only else zip(self.contents.signals, outcome.signals, strict=True)
            for variable, (times, values) in recorded:
                if values.size:
                    signal = _signal(variable, times, values, self.contents.duration)
                    signal.annotate(**labels)
                    is_regular = isinstance(signal, neo.AnalogSignal)
                    kept = (
                        segment.analogsignals if is_regular else segment.irregularlysampledsignals
                    )
                    kept.append(signal)
            segments.append(segment)
        return segments


def _signal(
    variable: MonitoredVariable, times: np.ndarray | None, values: np.ndarray, end: float
) -> "neo.AnalogSignal | neo.IrregularlySampledSignal":
    import neo
    import quantities as pq

    times = np.array([end]) if times is None else times
    scale, units = neo_unit(variable.dimensions)
    samples = values.reshape(len(times), -1) / scale - variable.offset
    labels = {"name": variable.name, "population": variable.population, "monitor": variable.monitor}
    cells = {} if variable.cells is None else {"cells": variable.cells}
    period = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else variable.dt or 1e-3
    # A monitor can be switched off for a while, and the step can change between runs.
    if not np.allclose(np.diff(times), period, rtol=1e-3, atol=0):
        return neo.IrregularlySampledSignal(times * 1e3 * pq.ms, samples, units, **labels, **cells)
    start, step = times[0] * 1e3 * pq.ms, float(f"{period * 1e3:.12g}") * pq.ms
    return neo.AnalogSignal(samples, units, t_start=start, sampling_period=step, **labels, **cells)
