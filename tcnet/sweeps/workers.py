"""Simulating and scoring chunks on this machine.

The work is done by compiled programs, one process each, so threads are enough to drive them.
"""

import importlib
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import closing
from typing import NamedTuple, TypeVar

from tcnet.engine.run.processes import Runner
from tcnet.errors import TcnetError
from tcnet.sweeps.chunks import Chunk, simulate_points
from tcnet.sweeps.plan import SweepPlan, Swept
from tcnet.sweeps.scoring import Scores, Scoring, score_chunk
from tcnet.sweeps.storage import Store

# Waiting tasks hold only a number. This many let the simulation run on while scoring warms up.
_QUEUED_PER_WORKER = 16

Result = TypeVar("Result")


def finished(
    submit: Callable[[int], Future[Result]], numbers: Iterable[int], limit: Callable[[], int]
) -> Iterator[Result]:
    """The result of a task for each number as it ends, with at most `limit()` outstanding."""
    pending: set[Future[Result]] = set()
    for number in numbers:
        pending.add(submit(number))
        done, pending = wait(pending, None if len(pending) >= limit() else 0, FIRST_COMPLETED)
        yield from (future.result() for future in done)
    while pending:
        done, pending = wait(pending, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done)


def in_threads(
    task: Callable[[int], int],
    numbers: Iterable[int],
    workers: int,
    cancel: Callable[[], None],
) -> Generator[int, None, None]:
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


class Work(NamedTuple):
    """A chunk that is to be simulated: its trials, their control, or both."""

    number: int
    trials: bool
    control: bool

    @property
    def parts(self) -> list[bool]:
        """For each part to simulate, whether it is the control."""
        return [False] * self.trials + [True] * self.control

    def run(
        self, simulation: Swept, plan: SweepPlan, runner: Runner, workers: int = 1
    ) -> Iterator[tuple[bool, Chunk]]:
        """Each part as it is finished, after whether it is the control."""
        chunks = simulate_points(
            simulation, plan, plan.points(self.number), runner, workers, self.parts
        )
        return zip(self.parts, chunks, strict=True)

    def scores(
        self,
        plan: SweepPlan,
        scoring: Scoring,
        parts: Mapping[bool, Chunk],
        checkpoint: Callable[[], None] = lambda: None,
    ) -> Scores:
        """The scores that these parts give. `score_all` adds any that need a stored part."""
        if not self.trials:
            return {}
        points, control = plan.points(self.number), parts.get(True)
        return score_chunk(plan, scoring, points, parts[False], control, scoring.names, checkpoint)


def simulate_here(
    store: Store, simulation: Swept, missing: Sequence[Work], workers: int
) -> Generator[int, None, None]:
    """Simulate and save chunks on this machine, yielding the number of each.

    A worker scores its own chunks, so that no more cores are busy than were asked for.
    """
    runner, plan, scoring = Runner(), store.plan, store.scoring
    first_to_score, kernels_loaded = threading.Lock(), threading.Event()
    # With fewer chunks than cores, the trials of each are divided.
    each = -(-workers // max(1, len(missing)))

    def task(position: int) -> int:
        work, parts = missing[position], {}
        for is_control, chunk in work.run(simulation, plan, runner, each):
            store.write_chunk(work.number, chunk, is_control)
            parts[is_control] = chunk
        # Rather than wait while another loads the kernels, it leaves the chunk to `score_all`.
        if kernels_loaded.is_set() or first_to_score.acquire(blocking=False):
            scores = work.scores(plan, scoring, parts, runner.check_cancelled)
            store.write_scores(work.number, scores)
            if scores:
                kernels_loaded.set()
        return work.number

    # A zero at the start of a grid needs a build of its own, so both ends begin at once.
    with closing(in_threads(task, range(-1, len(missing) - 1), workers, runner.cancel)) as done:
        for number in done:
            yield number
            # This thread only waits, so it loads Matplotlib. Beside Numba, that could deadlock.
            if kernels_loaded.is_set() and not plan.space.independent:
                importlib.import_module("tcnet.plots.maps")


def score_all(
    store: Store, numbers: Iterable[int], workers: int, advance: Callable[[int], None]
) -> None:
    """Save the scores that these chunks lack, telling `advance` how many points are done."""

    stopping = threading.Event()

    def checkpoint() -> None:
        if stopping.is_set():
            raise CancelledError

    def task(number: int) -> int:
        known = store.read_scores(number)
        if store.scoring.lacking(known):
            if not (scores := completed_scores(store, number, known, checkpoint)):
                raise TcnetError(
                    f"{store.chunk_path(number)} is missing or damaged. "
                    "Run the sweep again, which simulates only what it lacks."
                )
            store.write_scores(number, scores)
        advance(len(store.plan.points(number)))
        return number

    with closing(in_threads(task, numbers, workers, stopping.set)) as scored:
        for _ in scored:
            pass


def completed_scores(
    store: Store, number: int, known: Scores, checkpoint: Callable[[], None] = lambda: None
) -> Scores:
    """`known` with the scores that it lacks; empty if the spikes for them cannot be read.

    While the control is missing, so are the scores that need it.
    """
    if not (lacking := store.scoring.lacking(known)):
        return known
    if not (chunk := store.read_chunk(number)):
        return {}
    points, control = store.plan.points(number), store.read_control(number)
    return known | score_chunk(
        store.plan, store.scoring, points, chunk, control, lacking, checkpoint
    )
