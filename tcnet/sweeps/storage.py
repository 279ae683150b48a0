"""The folder of a sweep. Each file appears by one rename, and is checked whenever it is read."""

import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from filelock import FileLock, Timeout

from tcnet.errors import TcnetError, either, option, warn
from tcnet.files import Json, atomic_path, write_text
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
# The manifest goes last, so that a removal that is cut short leaves a sweep that can resume.
_COPIES = MODEL, SCRIPT_COPY, NETWORK_COPY
_OURS = MAP, TABLE, REPORT, _SCORES, _CONTROLS, _CHUNKS, *_COPIES, MANIFEST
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
        if not (self.folder / MANIFEST).exists():
            if taken := [
                name for name in _OURS if name != _CONTROLS and (self.folder / name).exists()
            ]:
                raise TcnetError(f"{self.folder} holds {taken[0]}, but no sweep. {way_out}")
            return self
        old = Store.open(self.folder)
        if differences := old.plan.differences(self.plan):
            named = "; ".join(differences[:_MOST_DIFFERENCES])
            if (more := len(differences) - _MOST_DIFFERENCES) > 0:
                named += f"; and {more} more"
            raise TcnetError(f"{self.folder} holds a different sweep: {named}. {way_out}")
        self._tell_what_is_dropped(old.scoring)
        return replace(self, plan=old.plan, versions=old.versions)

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
        if self.file_text and not self.copy_path.exists():
            write_text(self.copy_path, self.file_text)

    def remove(self) -> None:
        """Delete a sweep's files, and leave all others."""
        try:
            for path in (self.folder / name for name in _OURS):
                if path.name in (_CHUNKS, _CONTROLS, _SCORES) and path.is_dir():
                    for file in path.glob("[0-9]" * 8 + ".*"):
                        file.unlink()
                    if not any(path.iterdir()):
                        path.rmdir()
                elif path.name != _CONTROLS:
                    path.unlink(missing_ok=True)
        except OSError as error:
            raise TcnetError(f"Cannot clear {self.folder}: {error}. Choose another.") from None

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


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Hold a folder against other writers. The system frees it if this process is killed."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise TcnetError(
            f"Another sweep is writing to {folder}. Wait for it to end, or choose another folder."
        ) from None
    except OSError as error:
        raise TcnetError(
            f"Cannot write in {folder}: {error.strerror}. "
            "Choose another folder, or check its permissions and the free space."
        ) from None
    try:
        stems = {name.partition(".")[0] for name in _OURS}
        for pattern in (
            *(f".{stem}" for stem in stems),
            *(f"{name}/" for name in (_CHUNKS, _CONTROLS, _SCORES)),
        ):
            for unfinished in folder.glob(f"{pattern}*.partial.*"):
                unfinished.unlink()
        yield
    finally:
        lock.release()


def free_bytes(folder: Path) -> int:
    """The room on the disk that holds, or will hold, a folder."""
    place = folder.absolute()
    return shutil.disk_usage(next(path for path in (place, *place.parents) if path.exists())).free
