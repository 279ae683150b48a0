"""The folder of an explanation. Earlier trials stay until those that replace them are finished."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from tcnet.errors import TcnetError
from tcnet.explanation.results import OUTPUT_SIGNS, explanation_folder
from tcnet.explanation.stages import SEARCH, STAGES, Stage, Stages
from tcnet.files import (
    LOCK,
    OutputFolder,
    check_output_folder,
    remove_if_empty,
    sole_writer,
    start_of,
    write_text,
)
from tcnet.sweeps.storage import Store, discard_sweep, stored_files, sweep_in

# Earlier releases also had a folder for each round of the search, and for its probes.
_STAGE_NAME = re.compile(r"original|sides|(equal-rate|ranges|search|probes)-[0-9a-f]{16}")


def place_of_work(stages: Stages, known: Sequence[Stage], overwrite: bool) -> Stages:
    """The stages, set to where they are to be kept. It refuses, and writes nothing."""
    if not stages.folder:
        return stages
    _check_may_write(stages.folder)
    replacement = replace(stages, is_replacement=True)
    is_resumed = not overwrite and all(store.is_begun() for store in _stores(replacement, known))
    if not (overwrite or is_resumed):
        for store in _stores(stages, known):
            store.continued()
        return stages
    for store in _stores(stages, known):
        _check_replaceable(store)
    if not (is_resumed or _stage_folders(stages.trials_folder)):
        return stages
    _trials(replacement.trials_folder).check([SEARCH])
    return replacement


@contextmanager
def keeping(stages: Stages, known: Sequence[Stage], overwrite: bool) -> Iterator[Stages]:
    """Hold the folder, if there is one, and yield the stages that are to be run."""
    if not (folder := stages.folder):
        yield stages
        return
    check_output_folder(folder)
    if not (folder / LOCK).exists():
        # A folder that is refused does not even get a lock.
        _check_may_write(folder)
    with sole_writer(folder):
        explanation_folder(folder).remove_scratch(lambda name: name in OUTPUT_SIGNS)
        work = place_of_work(stages, known, overwrite)
        if overwrite:
            _discard(replace(stages, is_replacement=True).trials_folder)
        if not work.is_replacement:
            yield work
            return
        try:
            # Their manifests say which command may go on with this work.
            for store in _stores(work, known):
                store.continued().save()
            yield work
        except TcnetError:
            # The model as it is costs little to run again.
            if not any(True for store in _stores(work, known[1:]) for _ in store.chunk_files()):
                _discard(work.trials_folder)
            raise
        _move(work.trials_folder, stages.trials_folder)


def _check_may_write(folder: Path) -> None:
    files, trials = explanation_folder(folder), folder / STAGES
    files.check(OUTPUT_SIGNS)
    files.check_subfolder(STAGES)
    _trials(trials).check([SEARCH])
    others = [
        path.name
        for path in trials.glob("[!.]*")
        if path.name != SEARCH and not _STAGE_NAME.fullmatch(path.name)
    ]
    # Then this folder of trials is the user's own. What is added to tcnet's is only left alone.
    if others and not _stage_folders(trials) and not files.made(OUTPUT_SIGNS):
        raise files.refusal(f"{STAGES}/{min(others)}")


def _check_replaceable(stage: Store) -> None:
    if _is_users_sweep(stage.folder):
        raise TcnetError(
            f"{stage.folder} is a link or a sweep of your own, where `explain` keeps its trials. "
            "It is left as it is: move it away, or choose another folder."
        )
    stage.check_may_write(with_copy=True)


def _stores(stages: Stages, known: Sequence[Stage]) -> list[Store]:
    return list(filter(None, map(stages.store, known)))


def _trials(folder: Path) -> OutputFolder:
    """The folder of the stages, whose only file has the rates of the search."""

    def is_evident(name: str) -> bool:
        return bool(re.match(rb'\{"format": \d+, "rates": ', start_of(folder / name)))

    return OutputFolder(folder, "search", is_evident)


def _is_users_sweep(folder: Path) -> bool:
    """Whether this is a link, or a map that the user has put where a stage would be."""
    found = sweep_in(folder)
    return folder.is_symlink() or (found is not None and not found.plan.space.independent)


def _stage_folders(trials: Path) -> list[Path]:
    """The folders in which tcnet has kept stages."""
    named = (path for path in sorted(trials.glob("*")) if _STAGE_NAME.fullmatch(path.name))
    return [path for path in named if not _is_users_sweep(path) and stored_files(path)]


def _discard(trials: Path) -> None:
    """Delete the stages in a folder, and leave all else."""
    files = _trials(trials)
    files.remove_scratch(lambda name: name == SEARCH)
    files.remove([SEARCH])
    for folder in _stage_folders(trials):
        discard_sweep(folder)
    remove_if_empty(trials)


def _move(new: Path, trials: Path) -> None:
    """Put the stages in one folder in place of those in another."""
    stores = list(map(_with_its_copy, _stage_folders(new)))
    for store in stores:
        _check_replaceable(replace(store, folder=trials / store.folder.name))
    _discard(trials)
    if (new / SEARCH).exists():
        write_text(trials / SEARCH, (new / SEARCH).read_text(encoding="utf-8"))
    for store in stores:
        store.moved_to(trials / store.folder.name)
    _discard(new)


def _with_its_copy(folder: Path) -> Store:
    store = Store.open(folder)
    return replace(store, file_text=start_of(store.copy_path, size=-1).decode(errors="replace"))
