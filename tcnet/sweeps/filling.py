"""Bringing a folder up to date: finding what it lacks, and having that run and scored."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass

from tcnet.engine.runnable import Runnable
from tcnet.errors import TcnetError, warn
from tcnet.sweeps.cost import Cost, check_fits, estimate, refuse_if_too_large
from tcnet.sweeps.progress import Progress
from tcnet.sweeps.running import Machines, run_chunks
from tcnet.sweeps.scoring import Scores, score_chunk
from tcnet.sweeps.storage import MANIFEST, Store, sole_writer
from tcnet.sweeps.study import ChunkPart, Study, Work
from tcnet.sweeps.workers import in_threads


@dataclass(frozen=True)
class Filling:
    """How a folder is to be filled."""

    machines: Machines
    progress: Progress
    # Whether to discard what it holds.
    overwrite: bool = False
    # Sees the spikes of each chunk as they are saved, perhaps on another thread.
    on_spikes: Callable[[ChunkPart], None] = lambda part: None
    # Called whenever a chunk has been scored, on a thread that otherwise only waits.
    meanwhile: Callable[[], object] = lambda: None


def cost_of_filling(store: Store, simulation: Runnable, how: Filling) -> Cost:
    """What `up_to_date` would cost. It refuses what that would refuse, and writes nothing."""
    cores = how.machines.count_cores()
    store = store if how.overwrite else store.continued()
    study = Study(simulation, store.plan, store.scoring)
    cost = estimate(study, _missing(store, study, how.overwrite), cores, store.folder)
    check_fits(store.folder, cost.points_left, cost.disk_bytes)
    return cost


@contextmanager
def up_to_date(store: Store, simulation: Runnable, how: Filling) -> Iterator[tuple[Store, int]]:
    """Run what the folder lacks, and hold it. Yields it, and how many points were simulated."""
    with how.machines.connected() as machines, sole_writer(store.folder):
        store = store if how.overwrite else store.continued()
        study = Study(simulation, store.plan, store.scoring)
        missing = _missing(store, study, how.overwrite)
        refuse_if_too_large(study, missing, store.folder)
        if how.overwrite:
            store.remove()
        store.tell_if_outdated(is_saved=True)
        _tell_of_damage(store, missing)
        if missing:
            store.note_versions()
        is_new = not (store.folder / MANIFEST).exists()
        try:
            store.save()
            _run_and_save(store, study, missing, machines, how)
            unscored = [
                number
                for number in range(store.plan.chunks)
                if store.scoring.lacking(store.read_scores(number))
            ]
            score_all(store, unscored, machines.cores_here, how.progress)
            yield store, _points(store, [work.number for work in missing if work.trials])
        except TcnetError as error:
            if any(True for _ in store.chunk_files()):
                raise TcnetError(
                    f"{error} Finished points are kept: run again to resume."
                ) from error
            if is_new:
                # Or the corrected command would be refused as a different sweep.
                store.remove()
            raise


def score_all(store: Store, numbers: Sequence[int], workers: int, progress: Progress) -> None:
    """Save the scores that these chunks lack."""
    stopping = threading.Event()

    def checkpoint() -> None:
        if stopping.is_set():
            raise CancelledError

    def score(number: int) -> int:
        known = store.read_scores(number)
        if store.scoring.lacking(known):
            if not (scores := completed_scores(store, number, known, checkpoint)):
                raise TcnetError(
                    f"{store.chunk_path(number)} is missing or damaged. "
                    "Run the sweep again, which simulates only what it lacks."
                )
            store.write_scores(number, scores)
        return len(store.plan.points(number))

    with (
        progress.counting(_points(store, numbers)) as advance,
        closing(in_threads(score, numbers, workers, stopping.set)) as scored,
    ):
        for points in scored:
            advance(points)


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


def _run_and_save(
    store: Store, study: Study, missing: Sequence[Work], machines: Machines, how: Filling
) -> None:
    def save(part: ChunkPart) -> None:
        if part.made_with:
            store.note_versions(part.made_with)
        store.write_chunk(part.number, part.chunk, part.is_control, part.made_with)
        how.on_spikes(part)

    size = store.plan.space.size
    done = size - _points(store, [work.number for work in missing])
    with (
        closing(run_chunks(study, missing, machines, save)) as finished,
        how.progress.counting(size, done) as advance,
    ):
        for number, scores in finished:
            advance(len(store.plan.points(number)))
            if scores:
                store.write_scores(number, scores)
                how.meanwhile()


def _missing(store: Store, study: Study, overwrite: bool) -> list[Work]:
    """What the folder lacks: chunks, and their controls if a driven score is asked for."""
    if overwrite:
        return study.all_work()
    lacking = (
        Work(
            number,
            trials=not store.read_chunk(number),
            control=needs_control and not store.read_chunk(number, is_control=True),
        )
        for number, _, needs_control in study.all_work()
    )
    return [work for work in lacking if work.parts]


def _tell_of_damage(store: Store, missing: Sequence[Work]) -> None:
    paths = [store.chunk_path(work.number, part) for work in missing for part in work.parts]
    if damaged := sum(path.exists() for path in paths):
        warn(f"Damaged chunks in {store.folder}: {damaged}. They are simulated again.")


def _points(store: Store, chunks: Sequence[int]) -> int:
    return sum(len(store.plan.points(number)) for number in chunks)
