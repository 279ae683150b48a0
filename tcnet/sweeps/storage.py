"""The folder of a sweep. Each file appears by one rename, and is checked whenever it is read."""

import json
import os
import re
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tcnet.errors import TcnetError, either, option, warn
from tcnet.files import (
    FIGURE_SIGN,
    Json,
    OutputFolder,
    atomic_path,
    recognised,
    remove_if_empty,
    sole_writer,
    start_of,
    write_text,
)
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.columns import Column
from tcnet.sweeps.parameter_space import Stored
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.scoring import DIVERGED, Scores, Scoring
from tcnet.sweeps.study import Study
from tcnet.sweeps.traces import traces_as_run
from tcnet.windows import span

if TYPE_CHECKING:
    from tcnet.io.run import Run

# Format 2 adds controls and settings of measures, 3 adds scripts, and 4 adds parameter sets,
# parameters that follow others and traces. Older ones open as they are.
FORMAT = 4
# Raised whenever a correction changes a score. Stored ones are then renewed: see `_is_outdated`.
_REVISION = 2
# Raised whenever a correction changes spikes by more than rounding.
_ENGINE_REVISION = "2"
MANIFEST, MODEL = "sweep.json", "model.toml"
MAP, TABLE, REPORT = "map.png", "map.csv", "report.html"
# Not script.py or network.toml, which could be the user's own.
SCRIPT_COPY, NETWORK_COPY = "swept_script.py", "swept_network.toml"
REPORT_BYTES = 18_000_000
_CHUNKS, _CONTROLS, _SCORES = "chunks", "controls", "scores"
_REPLACEMENT = ".tcnet-new"
OUTPUTS = TABLE, MAP, REPORT
_COPIES = MODEL, SCRIPT_COPY, NETWORK_COPY
_NUMBERED = re.compile(r"\d{8}\.(npz|json)")
# How the files begin that releases with no record wrote.
_SIGNS = {
    MANIFEST: rb'\{\s*"format": \d+,\s*"fingerprint"',
    TABLE: rb".*,status_*,point_*,model_*,units_*\b",
    MAP: FIGURE_SIGN,
    REPORT: rb"(?s)<!doctype html>.{,1000}<title>tcnet sweep</title>",
}
# Before format 4, only these words in a control's sentence said that it shifts a stimulus.
_OLD_WORDS_FOR_A_SHIFT = "at its own circular shift", "from within the lead-in"
_MOST_DIFFERENCES = 4
_SIGNS_OF_DAMAGE = OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile


@cache
def versions() -> dict[str, str]:
    """The versions of the packages that decide the spikes."""
    packages = "tcnet", "brian2", "numpy", "scipy", "sympy"
    return {name: version(name) for name in packages} | {"engine": _ENGINE_REVISION}


@dataclass
class Store:
    """A sweep's folder, with what its manifest says."""

    folder: Path
    plan: SweepPlan
    scoring: Scoring
    # One entry for each set of package versions that has added spikes.
    versions: list[dict[str, str]]
    # What follows `tcnet simulate` to give this model and input; empty if no options can.
    # The name of the folder's own copy stands for that file.
    arguments: list[str]
    # What sets a control trial apart, in a sentence, and whether that is a shift in time.
    control: str
    control_shifts_a_stimulus: bool
    # The text for the folder's copy of the model, network or script, if this process has it.
    file_text: str = ""

    @classmethod
    def of(cls, folder: Path, study: Study, arguments: Sequence[str] = ()) -> "Store":
        """The store that a study would have. Nothing is read or written yet."""
        simulation = study.simulation
        arguments = list(arguments) or simulation.command_arguments
        if arguments and not arguments[0]:
            arguments[0] = _name_of_copy(study.plan)
        return cls(
            folder,
            study.plan,
            study.scoring,
            versions=[versions()],
            arguments=arguments,
            control=simulation.control,
            control_shifts_a_stimulus=simulation.control_shifts_a_stimulus,
            file_text=simulation.file_text,
        )

    @classmethod
    def open(cls, folder: Path) -> "Store":
        path = folder / MANIFEST
        try:
            data = json.loads(path.read_text(encoding="utf-8"))
            if data["format"] in range(1, FORMAT + 1):
                return cls._from_manifest(folder, data)
        except (FileNotFoundError, NotADirectoryError):
            raise TcnetError(
                f"{folder} holds no sweep: it has no {MANIFEST}. Give the folder of one."
            ) from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            if not isinstance(error, OSError) and not _has_manifest(folder):
                raise OutputFolder(folder, "sweep").refusal(MANIFEST) from None
            raise TcnetError(
                f"Cannot read {path} ({error}). Restore it from a copy, or run the sweep afresh "
                f"in another folder or with {option('overwrite', True)}."
            ) from None
        raise TcnetError(
            f"{folder} is a sweep in format {data['format']}, and this tcnet reads up to "
            f"{FORMAT}. Upgrade tcnet."
        )

    @classmethod
    def _from_manifest(cls, folder: Path, data: Stored) -> "Store":
        plan = SweepPlan.from_json(data["plan"])
        if plan.fingerprint != data["fingerprint"]:
            raise ValueError("its plan has been changed")
        control = data.get("control", "")
        said_to_shift = any(words in control for words in _OLD_WORDS_FOR_A_SHIFT)
        return cls(
            folder,
            plan,
            Scoring.from_json(data["scoring"]),
            versions=data["versions"],
            arguments=data["arguments"],
            control=control,
            control_shifts_a_stimulus=data.get("control_shifts_a_stimulus", said_to_shift),
        )

    @property
    def copy_path(self) -> Path:
        """The folder's own copy of the model, the network or the script."""
        return self.folder / _name_of_copy(self.plan)

    def continued(self) -> "Store":
        """This sweep as far as its folder holds it. Anything else in its way is refused."""
        way_out = f"Choose another folder, or replace it with {option('overwrite', True)}."
        if not os.path.lexists(self.folder / MANIFEST):
            self.check_may_write(with_copy=True)
            if taken := stored_files(self.folder):
                raise TcnetError(f"{self.folder} holds {taken[0]}, but no sweep. {way_out}")
            return self
        old = Store.open(self.folder)
        if differences := old.plan.differences(self.plan):
            named = "; ".join(differences[:_MOST_DIFFERENCES])
            if (more := len(differences) - _MOST_DIFFERENCES) > 0:
                named += f"; and {more} more"
            raise TcnetError(f"{self.folder} holds a different sweep: {named}. {way_out}")
        self._tell_what_is_dropped(old.scoring)
        resumed = replace(self, plan=old.plan, versions=old.versions)
        resumed.check_may_write()
        return resumed

    def check_may_write(self, with_copy: bool = False) -> None:
        """Raise if a file of the user's, or an input, is where this sweep will write."""
        # The trials of an explanation have no map.
        names = [MANIFEST] if self.plan.space.independent else [MANIFEST, *OUTPUTS]
        folder = sweep_folder(self.folder)
        if with_copy and self.file_text and not self._has_own_copy(folder):
            names.append(self.copy_path.name)
        folder.check(names + _numbered_files(self.folder, self))
        for part in _parts_of(self):
            folder.check_subfolder(part)

    def _has_own_copy(self, folder: OutputFolder) -> bool:
        """Whether tcnet has put this very copy there. It can then stay, and so be an input."""
        is_same = start_of(self.copy_path, size=-1) == self._copy_bytes
        return is_same and bool(folder.made([self.copy_path.name]))

    @property
    def _copy_bytes(self) -> bytes:
        return (_text_in_plan(self.plan) or self.file_text).encode(errors="replace")

    @property
    def replacement(self) -> "Store":
        """This sweep, in the place where it grows until it can replace its folder's."""
        return replace(self, folder=replacement_folder(self.folder))

    def is_begun(self) -> bool:
        """Whether its folder holds this sweep, finished or not."""
        old = sweep_in(self.folder)
        return old is not None and not old.plan.differences(self.plan)

    def moved_to(self, folder: Path) -> "Store":
        """Put this finished sweep in place of that in a folder.

        This one's manifest goes last, so if it is cut short, the same command completes it.
        """
        moved = replace(self, folder=folder)
        moved.check_may_write(with_copy=True)
        remove_sweep(folder)
        moved.save()
        try:
            for name in _numbered_files(self.folder, self):
                (folder / name).parent.mkdir(exist_ok=True)
                shutil.move(self.folder / name, folder / name)
        except OSError as error:
            raise TcnetError(f"Cannot write in {folder}: {error.strerror}.") from None
        discard_sweep(self.folder)
        return moved

    def tell_if_copy_is_changed(self) -> None:
        """An edited copy is the user's and stays, but the commands for points name it."""
        if start_of(self.copy_path) and not sweep_folder(self.folder).made([self.copy_path.name]):
            warn(
                f"{self.copy_path} has been changed, and may no longer give this sweep's spikes. "
                "Move it away and run again, and it is written anew."
            )

    def _tell_what_is_dropped(self, before: Scoring) -> None:
        """A resumed sweep maps what this call asks for, which may be less than the folder has."""
        now = self.scoring
        lost = [name for name in before.measures if name not in now.tabulated]
        lost += [f"its settings of {name}" for name in before.settings if name not in now.settings]
        if (before.start, before.stop) != (0, self.plan.duration) == (now.start, now.stop):
            lost.append(f"its window of {span(before.start, before.stop)}")
        if lost and not self.plan.space.independent:
            message = f"{self.folder} was scored with {', '.join(lost)}, which this run leaves out."
            warn(message)

    def tell_if_outdated(self, is_saved: bool) -> None:
        """Say which stored scores are renewed, and whether the folder gets the new ones."""
        if names := self.outdated_scores():
            command = either(command_line="`tcnet rescore`", python="`rescore`")
            files = "" if is_saved else f" Run {command} on it to renew {TABLE} and {MAP} too."
            message = (
                f"tcnet has corrected {', '.join(names)} since {self.folder} was scored, so "
                f"{'it is' if len(names) == 1 else 'they are'} renewed from the spikes.{files}"
            )
            warn(message)

    def note_versions(self, of_worker: dict[str, str] | None = None) -> None:
        """Record that the installed packages, or those of a worker, add spikes."""
        if (now := of_worker or versions()) not in self.versions:
            then = self.versions[0]
            changed = [name for name in then if now.get(name) != then[name]]
            began, has = (", ".join(f"{k} {v.get(k)}" for k in changed) for v in (then, now))
            message = (
                f"This sweep began with {began}, and {'a worker' if of_worker else 'this machine'} "
                f"has {has}, so new points may differ by rounding."
            )
            if then.get("engine") != now.get("engine"):
                message = (
                    "tcnet has corrected its simulator since this sweep began. With white noise, "
                    "kinetic schemes, compartments, gap junctions or random release, new points "
                    f"and controls will not match the old: start afresh with "
                    f"{option('overwrite', True)}."
                )
            warn(message)
            self.versions.append(now)
            self.save()

    def save(self) -> None:
        """Write the manifest, and a copy of the model, the network or the script."""
        data = {
            "format": FORMAT,
            "fingerprint": self.plan.fingerprint,
            "versions": self.versions,
            "arguments": self.arguments,
            "control": self.control,
            "control_shifts_a_stimulus": self.control_shifts_a_stimulus,
            "scoring": self.scoring.to_json(),
            "plan": self.plan.to_json(),
        }
        write_text(self.folder / MANIFEST, json.dumps(data, indent=1) + "\n")
        if self.file_text and self._lacks_copy():
            name = self.copy_path.name
            folder = sweep_folder(self.folder, self._copy_bytes)
            with folder.replacing([name]) as scratch:
                scratch[name].write_bytes(self._copy_bytes)

    def _lacks_copy(self) -> bool:
        return not os.path.lexists(self.copy_path) or _is_cut_short(
            self.copy_path, self._copy_bytes
        )

    def chunk_path(self, number: int, is_control: bool = False) -> Path:
        return self.folder / (_CONTROLS if is_control else _CHUNKS) / f"{number:08d}.npz"

    def chunk_files(self, is_control: bool = False) -> Iterator[int]:
        """The number of each chunk that has a file, sound or not."""
        paths = self.chunk_path(0, is_control).parent.glob(f"{'[0-9]' * 8}.npz")
        return (int(path.stem) for path in paths if int(path.stem) < self.plan.chunks)

    def read_chunk(self, number: int, is_control: bool = False) -> Chunk | None:
        """A chunk or its control, or None if it is missing, damaged or another's."""
        path = self.chunk_path(number, is_control)
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
                if arrays["mark"].item() == self._mark(number, is_control):
                    return Chunk.from_arrays(arrays, self.plan)
        except PermissionError as error:
            raise TcnetError(f"Cannot read {error.filename}. Check its permissions.") from None
        except _SIGNS_OF_DAMAGE:
            pass
        return None

    def read_traces(self, point: int, labels: Mapping[str, Json]) -> "Run":
        """The recorded variables of a point whose chunk is sound, as far as its spikes go."""
        number, place = divmod(point, self.plan.points_per_chunk)
        path = self.chunk_path(number)
        try:
            with path.open("rb") as file, np.lib.npyio.NpzFile(file) as arrays:
                return traces_as_run(arrays, place, self.plan.trials, labels)
        except _SIGNS_OF_DAMAGE:
            raise TcnetError(
                f"The traces in {path} are damaged. Delete that file, and run the sweep again."
            ) from None

    def read_control(self, number: int) -> Chunk | None:
        """A chunk's control, if a driven score is asked for and the folder has it."""
        return self.read_chunk(number, is_control=True) if self.scoring.driven else None

    def write_chunk(
        self,
        number: int,
        chunk: Chunk,
        is_control: bool = False,
        made_with: dict[str, str] | None = None,
    ) -> None:
        # Another CPU may round differently, so the scores of a lost chunk go with it.
        self._scores_path(number).unlink(missing_ok=True)
        arrays = chunk.to_arrays() | {"mark": np.array(self._mark(number, is_control))}
        arrays["versions"] = np.array(json.dumps(made_with or versions()))
        with atomic_path(self.chunk_path(number, is_control)) as scratch:
            np.savez(scratch, **arrays)  # type: ignore[arg-type]

    def read_scores(self, number: int) -> Scores:
        """What is known of a chunk's scores, for the present cells, window and settings."""
        data, now = self._stored_scores(number), self.scoring.variants

        def is_current(name: str) -> bool:
            try:
                score = self.scoring.column(name)
            except TcnetError:  # That of a user's function which is mapped no longer.
                return False
            is_same = data.get("settings", {}).get(score.base) == now.get(score.base)
            return is_same and not _is_outdated(score, data.get("revision", 1))

        stored = data.get("scores", {})
        return {name: stored[name] for name in stored if name == DIVERGED or is_current(name)}

    def outdated_scores(self) -> list[str]:
        """The mapped scores that are stored as they were before a correction."""
        found = set()
        for data in map(self._stored_scores, self.chunk_files()):
            stored = map(self.scoring.column, data.get("scores", {}).keys() & self.scoring.measures)
            found |= {each.name for each in stored if _is_outdated(each, data.get("revision", 1))}
        return [name for name in self.scoring.measures if name in found]

    def write_scores(self, number: int, scores: Scores) -> None:
        data = {
            "mark": self._mark(number),
            "revision": _REVISION,
            "subject": self.scoring.subject,
            "settings": self.scoring.variants,
            "scores": scores,
        }
        write_text(self._scores_path(number), json.dumps(data))

    def _stored_scores(self, number: int) -> Stored:
        try:
            data = json.loads(self._scores_path(number).read_bytes())
            is_ours = (data["mark"], data["subject"]) == (self._mark(number), self.scoring.subject)
            if is_ours and data.get("revision", 1) <= _REVISION:
                return data
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return {}

    def _scores_path(self, number: int) -> Path:
        return self.folder / _SCORES / f"{number:08d}.json"

    def _mark(self, number: int, is_control: bool = False) -> str:
        """Says in a file which chunk of which sweep it holds."""
        mark = f"{self.plan.fingerprint}/{number}"
        return f"{mark}/control" if is_control else mark


def _name_of_copy(plan: SweepPlan) -> str:
    if plan.is_cell:
        return MODEL
    return SCRIPT_COPY if plan.is_script else NETWORK_COPY


def _is_outdated(score: Column, revision: int) -> bool:
    """Revision 2 corrected Mainen's events, and the surrogates of measures that feel a seam."""
    if revision >= _REVISION or score.kind != "agreement":
        return False
    from tcnet.measures.catalogue import MEASURES

    measure = MEASURES[score.base]
    return measure.moves_with_trials or (measure.feels_seams and bool(score.suffix))


def _text_in_plan(plan: SweepPlan) -> str:
    """The text of the folder's copy, if the plan has it. It has no network's."""
    if plan.is_cell:
        return plan.model_text()
    return str(plan.simulation["elements"][0].get("text", "")) if plan.is_script else ""


def _is_cut_short(path: Path, whole: bytes) -> bool:
    """Whether a file holds only the start of these bytes, so that writing them loses nothing."""
    if path.is_symlink() or not path.is_file() or path.stat().st_size >= len(whole):
        return False
    return start_of(path, size=-1) == whole[: path.stat().st_size]


def replacement_folder(folder: Path) -> Path:
    """Where the work is done that is to replace the result in a folder."""
    if (folder / _REPLACEMENT).is_symlink():
        raise OutputFolder(folder, "sweep").refusal(_REPLACEMENT)
    return folder / _REPLACEMENT


def sweep_in(folder: Path) -> Store | None:
    """The sweep in a folder, if it has one that can be read."""
    try:
        return Store.open(folder)
    except TcnetError:
        return None


def sweep_folder(folder: Path, copy: bytes = b"") -> OutputFolder:
    """A folder, with the evidence for which of its files a sweep made.

    `copy` is what the copy of its model should hold, if the caller knows better than the plan.
    """
    old = sweep_in(folder)
    copy_name = old.copy_path.name if old else ""
    if old and not copy:
        copy = _text_in_plan(old.plan).encode(errors="replace")
    # The manifest is the record of its own chunks, also of those that are damaged.
    listed = set(_numbered_files(folder, old)) if old else set()

    def is_evident(name: str) -> bool:
        if name == MANIFEST:
            return _has_manifest(folder)
        if name == copy_name:
            return _is_cut_short(folder / name, copy)
        return name in listed or _has_mark(folder / name)

    def left_by_release() -> list[str]:
        names = [name for name in recognised(folder, _SIGNS) if name != MANIFEST]
        found = start_of(folder / copy_name, size=-1)
        if found and (found == copy or copy_name == NETWORK_COPY):
            names.append(copy_name)
        return names

    return OutputFolder(folder, "sweep", is_evident, left_by_release)


def _has_manifest(folder: Path) -> bool:
    """Whether its sweep.json begins as tcnet's does, or is no JSON and has chunks beside it."""
    text = start_of(folder / MANIFEST, size=-1)
    if re.match(_SIGNS[MANIFEST], text):
        return True
    with suppress(ValueError):
        json.loads(text)
        return False
    return any(_has_mark(folder / name) for name in _numbered_files(folder))


def _has_mark(path: Path) -> bool:
    """Whether a file says that it is a chunk or its scores. Behind a link it may be another's."""
    if path.parent.is_symlink() or not _NUMBERED.fullmatch(path.name):
        return False
    if path.suffix == ".json":
        return bool(re.match(rb'\{"mark": "[0-9a-f]{16}/', start_of(path, size=100)))
    with suppress(*_SIGNS_OF_DAMAGE), zipfile.ZipFile(path) as archive:
        return {"mark.npy", "diverged.npy"} <= set(archive.namelist())
    return False


def _parts_of(store: Store | None) -> list[str]:
    """The folders within that of one sweep, or of any."""
    if store and not store.scoring.driven:
        return [_SCORES, _CHUNKS]
    return [_SCORES, _CHUNKS, _CONTROLS]


def _numbered_files(folder: Path, store: Store | None = None) -> list[str]:
    """The files there that are named as chunks, controls and scores; or as those of one sweep."""
    return [
        f"{part}/{path.name}"
        for part in _parts_of(store)
        for path in (folder / part).glob("[0-9]" * 8 + (".json" if part == _SCORES else ".npz"))
        if not store or int(path.stem) < store.plan.chunks
    ]


def stored_files(folder: Path) -> list[str]:
    """The files that a sweep has made in a folder, with the manifest last."""
    return sweep_folder(folder).made([*OUTPUTS, *_numbered_files(folder), *_COPIES, MANIFEST])


def remove_sweep(folder: Path) -> None:
    """Delete a sweep's files, and leave all others. If that is cut short, the sweep can resume."""
    sweep_folder(folder).remove(stored_files(folder))
    for part in _CHUNKS, _CONTROLS, _SCORES:
        remove_if_empty(folder / part)


def discard_sweep(folder: Path) -> None:
    """The same for a folder that tcnet made, which goes too unless the user has files in it."""
    if folder.is_dir() and not folder.is_symlink():
        _remove_scratch(folder)
        remove_sweep(folder)
        sweep_folder(folder).forget()
        remove_if_empty(folder)


def _remove_scratch(folder: Path) -> None:
    files = OutputFolder(folder, "sweep")
    files.remove_scratch(lambda name: name in (*OUTPUTS, *_COPIES, MANIFEST))
    for part in _CHUNKS, _CONTROLS, _SCORES:
        files.remove_scratch(_NUMBERED.fullmatch, within=part)


@contextmanager
def holding(store: Store) -> Iterator[None]:
    """Keep other writers from a sweep's folder, and clear away what killed ones left."""
    # An explanation says it once for all its trials, if there are no locks.
    with sole_writer(store.folder, quiet=bool(store.plan.space.independent)):
        _remove_scratch(store.folder)
        _remove_scratch(replacement_folder(store.folder))
        yield


def free_bytes(folder: Path) -> int:
    """The room on the disk that holds, or will hold, a folder."""
    place = folder.absolute()
    return shutil.disk_usage(next(path for path in (place, *place.parents) if path.exists())).free
