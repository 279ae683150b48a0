"""Running trials: dividing them into batches, and each batch through its binary."""

import os
import subprocess
import threading
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from tcnet.engine.build.cache import Build, get_build
from tcnet.engine.run.batches import VECTOR_LANES, Job, decode, encode
from tcnet.engine.run.connections import SPIKE
from tcnet.engine.run.trials import Batch, Outcome, Trial
from tcnet.engine.simulation import Simulation
from tcnet.errors import TcnetError, whole_number

# Enough cells to spread the cost of a step, and few enough that all cores end together.
CELLS_PER_BATCH = 512


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def trials_per_batch(simulation: Simulation) -> int:
    """How many trials of a simulation run best as one process."""
    if simulation.path == "untuned":
        # Brian2's generator is one sequence, so only a process of its own gives a trial its noise.
        return 1
    return max(
        1, CELLS_PER_BATCH // max(group.size for group in simulation.circuit.groups.values())
    )


class Runner:
    """Runs trials, from any number of threads. `cancel` stops them all."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._preparing = threading.Lock()
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._cancelled = False

    def run(self, trials: Sequence[Trial], workers: int | None = None) -> list[Outcome]:
        """The outcome of each trial, in order. It depends on nothing but that trial."""
        workers = available_cores() if workers is None else whole_number(workers, "workers", 1)
        places = _batches(trials, workers)
        batches = [Batch([trials[k] for k in place]) for place in places]
        if workers == 1 or len(batches) == 1:
            results = list(map(self._run_batch, batches))
        else:
            with ThreadPoolExecutor(workers) as pool:
                try:
                    results = list(pool.map(self._run_batch, batches))
                except BaseException:
                    self.cancel()
                    raise
        outcomes = {
            k: outcome
            for place, result in zip(places, results, strict=True)
            for k, outcome in zip(place, result, strict=True)
        }
        return [outcomes[k] for k in range(len(trials))]

    def cancel(self) -> None:
        """Kill the binaries that are running, and start no more."""
        with self._lock:
            self._cancelled = True
            for process in self._processes:
                process.kill()

    def check_cancelled(self) -> None:
        """Raise if `cancel` has been called."""
        if self._cancelled:
            raise TcnetError("The simulation was cancelled.")

    def _run_batch(self, batch: Batch) -> list[Outcome]:
        self.check_cancelled()
        build = get_build(batch.simulation.build_plan, batch.simulation.name)
        # Threads that began together would each derive the same starting state.
        with self._preparing:
            job = Job(batch, build)
        return _outcomes(job, decode(self._execute(build, encode(job.arrays))))

    def _execute(self, build: Build, job: bytes) -> bytes:
        with self._lock:
            self.check_cancelled()
            pipe = subprocess.PIPE
            process = subprocess.Popen([build.binary], stdin=pipe, stdout=pipe, stderr=pipe)
            self._processes.add(process)
        try:
            result, complaint = process.communicate(job)
        finally:
            process.kill()
            process.wait()
            with self._lock:
                self._processes.discard(process)
        if process.returncode:
            raise TcnetError(
                f"The simulation stopped with code {process.returncode}. "
                f"{complaint.decode(errors='replace').strip()} "
                "If memory ran out, record fewer variables or use a longer record_dt."
            )
        return result


def run_trials(trials: Sequence[Trial], workers: int | None = None) -> list[Outcome]:
    """Run trials on `workers` cores, by default on all. A divergence is left in its outcome."""
    return Runner().run(trials, workers)


def _batches(trials: Sequence[Trial], workers: int) -> list[list[int]]:
    """The positions of the trials of each batch."""
    kinds: dict[tuple, list[int]] = defaultdict(list)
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
        size = min(largest, -(-len(positions) // (workers * lanes)) * lanes)
        batches += [positions[k : k + size] for k in range(0, len(positions), size)]
    return batches


def _kind(simulation: Simulation) -> tuple:
    """What trials must share to run in one batch."""
    circuit = simulation.circuit
    return (
        (
            simulation.build_plan,
            simulation.lead_in,
            simulation.duration,
            simulation.dt,
            simulation.record_dt,
        ),
        tuple((name, g.system, *g.start) for name, g in circuit.groups.items()),
        tuple((name, type(source.train)) for name, source in circuit.sources.items()),
        tuple((link.source, link.target) for link in (*circuit.pathways, *circuit.summations)),
        tuple((probe.group, probe.variable, *probe.cells) for probe in circuit.probes),
    )


def _outcomes(job: Job, result: dict[str, memoryview]) -> list[Outcome]:
    batch, simulation = job.batch, job.batch.simulation
    outcomes = [Outcome(trial) for trial in batch.trials]
    for name, number in job.numbers.items():
        offsets, group = batch.offsets(name), job.circuit.groups[name]
        spikes = np.frombuffer(result[f"group.{number}.spikes"], SPIKE)
        times = spikes["time"] - simulation.lead_in
        is_kept = (times >= 0) & (times < simulation.duration)
        spikes, times = spikes[is_kept], times[is_kept]
        order = np.argsort(spikes["cell"], kind="stable")
        ends = np.searchsorted(spikes["cell"][order], np.arange(1, offsets[-1]))
        trains = np.split(times[order], ends)
        diverged_at = np.frombuffer(result[f"group.{number}.diverged_at"])
        final = {
            variable: np.frombuffer(result[key], job.real).astype(float)
            for variable in group.system.stored
            if (key := f"array.0.{number}.{variable}") in result
        }
        for outcome, first, last in zip(outcomes, offsets, offsets[1:], strict=False):
            if group.system.threshold:
                outcome.spikes[name] = trains[first:last]
            outcome.final[name] = {key: values[first:last] for key, values in final.items()}
        for cell in np.flatnonzero(diverged_at >= 0)[::-1]:
            k = np.searchsorted(offsets, cell, "right") - 1
            place = "" if simulation.is_cell else f"in cell {cell - offsets[k]} of {name} "
            outcomes[k].diverged = place + _when(job.states[name], cell, diverged_at[cell])
    for name, trials in job.inputs.items():
        for outcome, trains in zip(outcomes, trials, strict=True):
            outcome.inputs[name] = [_after(simulation.lead_in, train) for train in trains]
    for number, probe in enumerate(job.circuit.probes):
        samples = np.frombuffer(result[f"probe.{number}.samples"], job.real)
        samples = samples.reshape(-1, len(outcomes), len(probe.cells))
        samples = samples[round(simulation.lead_in / simulation.record_dt) :]
        for k, outcome in enumerate(outcomes):
            outcome.traces.append(samples[:, k].astype(float))
            if not (outcome.diverged or np.isfinite(outcome.traces[-1]).all()):
                outcome.diverged = f"in {probe.name}, which is not finite"
    return outcomes


def _after(lead_in: float, times: np.ndarray) -> np.ndarray:
    return times[times >= lead_in] - lead_in if lead_in else times


def _when(start: dict[str, np.ndarray], cell: int, time: float) -> str:
    lost = [name for name, values in start.items() if np.isnan(values[cell])]
    if lost:
        return f"from the start (found no steady state for {lost[0]}: give it an initial value)"
    return f"by {time * 1e3:.4g} ms"
