"""Bringing a folder up to date: finding what it lacks, and having that run and scored."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from tcnet.engine.runnable import Runnable
from tcnet.errors import DivergenceError, TcnetError, option, warn
from tcnet.files import LOCK, check_output_folder
from tcnet.sweeps.cost import Cost, check_fits, estimate, refuse_if_too_large
from tcnet.sweeps.progress import Progress
from tcnet.sweeps.running import Machines, run_chunks
from tcnet.sweeps.scoring import DIVERGED, Scores, score_chunk
from tcnet.sweeps.storage import (
    MANIFEST,
    Store,
    discard_sweep,
    holding,
    remove_sweep,
    replacement_folder,
    stored_files,
    sweep_folder,
)
from tcnet.sweeps.study import ChunkPart, Study, Work
from tcnet.sweeps.workers import in_threads


@dataclass(frozen=True)
class Filling:
    """How a folder is to be filled."""

    machines: Machines
    progress: Progress
    # Whether to replace what it holds.
    overwrite: bool = False
    # Sees the spikes of each chunk as they are saved, perhaps on another thread.
    on_spikes: Callable[[ChunkPart], None] = lambda part: None
    # Called whenever a chunk has been scored, on a thread that otherwise only waits.
    meanwhile: Callable[[], object] = lambda: None


def cost_of_filling(store: Store, simulation: Runnable, how: Filling) -> Cost:
    """What `up_to_date` would cost. It refuses what that would refuse, and writes nothing."""
    cores = how.machines.count_cores()
    store = _place_of_work(store, how.overwrite)
    study = Study(simulation, store.plan, store.scoring)
    cost = estimate(study, _missing(store, study, how.overwrite), cores, store.folder)
    check_fits(store.folder, cost.points_left, cost.disk_bytes)
    return cost


@contextmanager
def up_to_date(store: Store, simulation: Runnable, how: Filling) -> Iterator[tuple[Store, int]]:
    """Run what the folder lacks, and hold it. Yields it, and how many points were simulated."""
    folder = store.folder
    check_output_folder(folder)
    if not (folder / LOCK).exists() and not (folder / MANIFEST).exists():
        # A folder that is refused does not even get a lock.
        store.check_may_write(with_copy=True)
    with how.machines.connected() as machines, holding(store):
        store = _place_of_work(store, how.overwrite)
        is_replacement = store.folder != folder
        study = Study(simulation, store.plan, store.scoring)
        missing = _missing(store, study, how.overwrite)
        refuse_if_too_large(study, missing, store.folder)
        if how.overwrite:
            discard_sweep(replacement_folder(folder))
        is_new = not (store.folder / MANIFEST).exists()
        try:
            _fill(store, study, missing, replace(how, machines=machines))
            if is_replacement:
                _check_worth_keeping(store, folder)
                store = store.moved_to(folder)
            yield store, _points(store, [work.number for work in missing if work.trials])
        except TcnetError as error:
            if any(True for _ in store.chunk_files()):
                again = f"again without {option('overwrite', True)}" if how.overwrite else "again"
                raise TcnetError(
                    f"{error} Finished points are kept: run {again} to resume."
                ) from error
            if is_replacement:
                discard_sweep(store.folder)
            elif is_new:
                # Or the corrected command would be refused as a different sweep.
                remove_sweep(folder)
                sweep_folder(folder).forget()
            raise


def _place_of_work(store: Store, overwrite: bool) -> Store:
    """Where to add chunks: beside an earlier sweep, which is replaced only by a finished one."""
    replacement = store.replacement
    if not (overwrite or replacement.is_begun()):
        return store.continued()
    store.check_may_write(with_copy=True)
    if not overwrite:
        return replacement.continued()
    if not stored_files(store.folder):
        return store
    replacement.check_may_write(with_copy=True)
    return replacement


def _fill(store: Store, study: Study, missing: Sequence[Work], how: Filling) -> None:
    store.tell_if_outdated(is_saved=True)
    _tell_of_damage(store, missing)
    if missing:
        store.note_versions()
    store.save()
    store.tell_if_copy_is_changed()
    _run_and_save(store, study, missing, how)
    unscored = [
        number
        for number in range(store.plan.chunks)
        if store.scoring.lacking(store.read_scores(number))
    ]
    score_all(store, unscored, how.machines.cores_here, how.progress)


def _check_worth_keeping(replacement: Store, folder: Path) -> None:
    """A sweep in which every point diverged is a failure, and takes no other's place."""
    plan = replacement.plan
    if all(all(replacement.read_scores(number)[DIVERGED]) for number in range(plan.chunks)):
        why = replacement.read_scores(0)[DIVERGED][0]
        discard_sweep(replacement.folder)
        raise DivergenceError(
            f"Every point diverged, so the earlier sweep in {folder} is kept. At "
            f"{plan.space.in_words(0)}, {why}. Check the values, or try a shorter step."
        )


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


def _run_and_save(store: Store, study: Study, missing: Sequence[Work], how: Filling) -> None:
    def save(part: ChunkPart) -> None:
        if part.made_with:
            store.note_versions(part.made_with)
        store.write_chunk(part.number, part.chunk, part.is_control, part.made_with)
        how.on_spikes(part)

    size = store.plan.space.size
    done = size - _points(store, [work.number for work in missing])
    with (
        closing(run_chunks(study, missing, how.machines, save)) as finished,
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
