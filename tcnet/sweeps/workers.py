"""Simulating and scoring chunks on this machine.

The work is done by compiled programs, one process each, so threads are enough to drive them.
"""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import replace
from typing import TypeVar

from tcnet.engine.run.processes import Runner
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.scoring import Scores
from tcnet.sweeps.study import ChunkPart, Study, Work

# Waiting tasks hold only a number. This many let the simulation run on while scoring warms up.
_QUEUED_PER_WORKER = 16

Result = TypeVar("Result")


def finished(
    submit: Callable[[int], Future[Result]],
    numbers: Iterable[int],
    limit: Callable[[], int],
    watch: Callable[[], None] = lambda: None,
) -> Iterator[Result]:
    """The result of a task for each number as it ends, with at most `limit()` outstanding.

    `watch` is called at least once a second while it waits, and can raise to end the wait.
    """
    pending: set[Future[Result]] = set()

    def results_until(outstanding: int) -> Iterator[Result]:
        while True:
            done = wait(pending, 1 if len(pending) > outstanding else 0, FIRST_COMPLETED).done
            pending.difference_update(done)
            watch()
            yield from (future.result() for future in done)
            if len(pending) <= outstanding:
                return

    for number in numbers:
        pending.add(submit(number))
        yield from results_until(limit() - 1)
    yield from results_until(0)


def in_threads(
    task: Callable[[int], Result],
    numbers: Iterable[int],
    workers: int,
    cancel: Callable[[], None],
) -> Generator[Result, None, None]:
    """As `finished`, on threads that have all ended by the time that this is closed."""
    pool = ThreadPoolExecutor(workers)
    try:
        yield from finished(
            lambda n: pool.submit(task, n), numbers, lambda: _QUEUED_PER_WORKER * workers
        )
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        cancel()
        pool.shutdown()


def run_here(
    study: Study, works: Sequence[Work], workers: int, on_spikes: Callable[[ChunkPart], None]
) -> Generator[tuple[int, Scores], None, None]:
    """As `run_chunks`. A worker scores its own chunks, so no more cores are busy than asked for."""
    runner = Runner()
    first_to_score, kernels_loaded = threading.Lock(), threading.Event()
    # With fewer chunks than cores, the trials of each are divided.
    cores_each = -(-workers // max(1, len(works)))
    unscored: dict[int, dict[bool, Chunk]] = {}

    def score(position: int) -> tuple[int, Scores]:
        work = works[position]
        scores = study.score(work, unscored.pop(position), runner.check_cancelled)
        if scores:
            kernels_loaded.set()
        return work.number, scores

    def simulate_and_score(position: int) -> tuple[int, Scores] | None:
        work, chunks = works[position], {}
        for part in study.simulate(work, runner, cores_each):
            on_spikes(part)
            chunks[part.is_control] = replace(part.chunk, traces={})
        unscored[position] = chunks
        if kernels_loaded.is_set() or not work.trials or first_to_score.acquire(blocking=False):
            return score(position)
        # Rather than wait while another loads the kernels, it leaves this chunk for the end.
        return None

    # A zero at the start of a grid needs a build of its own, so both ends begin at once.
    order = [len(works) - 1, *range(len(works) - 1)] if works else []
    with closing(in_threads(simulate_and_score, order, workers, runner.cancel)) as done:
        yield from filter(None, done)
    # Closing has cancelled that runner.
    runner = Runner()
    yield from in_threads(score, list(unscored), workers, runner.cancel)
