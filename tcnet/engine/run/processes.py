"""Running trials on several cores: a process for each batch."""

import os
import subprocess
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from tcnet.engine.build.cache import Build, get_build
from tcnet.engine.run.batches import Batch, in_batches
from tcnet.engine.run.binary_io import BatchArrays
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.errors import TcnetError, whole_number


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        places = in_batches(trials, workers)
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
            arrays = BatchArrays(batch, build)
        return arrays.outcomes(self._execute(build, arrays.encoded()))

    def _execute(self, build: Build, arrays: bytes) -> bytes:
        with self._lock:
            self.check_cancelled()
            pipe = subprocess.PIPE
            process = subprocess.Popen([build.binary], stdin=pipe, stdout=pipe, stderr=pipe)
            self._processes.add(process)
        try:
            result, complaint = process.communicate(arrays)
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
