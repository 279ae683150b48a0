"""Running trials on several cores: a process for each batch."""

import os
import subprocess
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeVar

from tcnet.engine.build.cache import get_build
from tcnet.engine.build.python_jobs import Ended, PythonJob, RunningJob, start_job
from tcnet.engine.run.batches import Batch, in_batches
from tcnet.engine.run.binary_io import BatchArrays
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.engine.run.untuned import UntunedTrial
from tcnet.errors import TcnetError, whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def checked_workers(workers: int | None) -> int:
    """How many cores to use: all, unless a number is given."""
    return available_cores() if workers is None else whole_number(workers, "workers", 1)


class Runner:
    """Runs trials, from any number of threads. `cancel` stops them all."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._preparing = threading.Lock()
        self._processes: set[subprocess.Popen[bytes] | RunningJob] = set()
        self._cancelled = False

    def run(self, trials: Sequence[Trial], workers: int | None = None) -> list[Outcome]:
        """The outcome of each trial, in order. It depends on nothing but that trial."""
        places = in_batches(trials, checked_workers(workers))
        batches = [Batch([trials[k] for k in place]) for place in places]
        threads = min(checked_workers(workers), available_cores()) // max(1, len(batches))
        results = self.map(partial(self._run_batch, threads=threads), batches, workers)
        outcomes = {
            k: outcome
            for place, result in zip(places, results, strict=True)
            for k, outcome in zip(place, result, strict=True)
        }
        return [outcomes[k] for k in range(len(trials))]

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], workers: int | None
    ) -> list[Result]:
        """What a task gives for each item, with up to `workers` of them under way at once."""
        if (count := checked_workers(workers)) == 1 or len(items) == 1:
            return list(map(task, items))
        with ThreadPoolExecutor(count) as pool:
            try:
                return list(pool.map(task, items))
            except BaseException:
                self.cancel()
                raise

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

    def execute(
        self,
        command: Sequence[str | Path],
        stream: bytes | Iterable[bytes | memoryview] = b"",
        *,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
    ) -> subprocess.CompletedProcess[bytes]:
        """Run a command to its end, with `stream` as its input. `cancel` kills it.

        A stream in pieces is written at once, so the command must read it all before it says much.
        """
        with self._lock:
            self.check_cancelled()
            pipe = subprocess.PIPE
            process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe, cwd=cwd, env=env
            )
            self._processes.add(process)
        try:
            if not isinstance(stream, bytes) and process.stdin:
                with suppress(BrokenPipeError):
                    process.stdin.writelines(stream)
            result, complaint = process.communicate(stream if isinstance(stream, bytes) else None)
        finally:
            process.kill()
            process.wait()
            with self._lock:
                self._processes.discard(process)
        return subprocess.CompletedProcess(command, process.returncode, result, complaint)

    def run_python(self, job: PythonJob) -> Ended:
        """Run a job to its end. `cancel` kills it."""
        with self._lock:
            self.check_cancelled()
            running = start_job(job)
            self._processes.add(running)
        try:
            return running.finish()
        finally:
            with self._lock:
                self._processes.discard(running)

    def _run_batch(self, batch: Batch, threads: int = 1) -> list[Outcome]:
        self.check_cancelled()
        if batch.simulation.path == "untuned":
            with self._preparing:
                trial = UntunedTrial(batch)
            return [trial.run(self.execute)]
        build = get_build(batch.simulation.build_plan, batch.simulation.name)
        # Threads that began together would each derive the same starting state.
        with self._preparing:
            arrays = BatchArrays(batch, build, threads)
        ended = self.execute([build.binary], arrays.encoded())
        if ended.returncode:
            raise TcnetError(
                f"The simulation stopped with code {ended.returncode}. "
                f"{ended.stderr.decode(errors='replace').strip()} "
                "If memory ran out, record fewer variables or use a longer record_dt."
            )
        return arrays.outcomes(ended.stdout)


def run_trials(trials: Sequence[Trial], workers: int | None = None) -> list[Outcome]:
    """Run trials on `workers` cores, by default on all. A divergence is left in its outcome."""
    return Runner().run(trials, workers)
