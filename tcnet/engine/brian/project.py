"""A plain Brian2 project from outside: having it written, compiling it, and running a trial."""

import hashlib
import os
import subprocess
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, Protocol

import numpy as np

from tcnet.engine.build.recipes import compile_recipe, read_recipe
from tcnet.errors import TcnetError

# The file with the numbers that were taken out of the C++.
NUMBERS = "numbers"


class ArrayFile(NamedTuple):
    """The name and the type of an array among a trial's results."""

    name: str
    dtype: str


class Execute(Protocol):
    """Runs a command to its end, unless the work is cancelled."""

    def __call__(
        self,
        command: Sequence[str | Path],
        stream: bytes = b"",
        *,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
    ) -> subprocess.CompletedProcess[bytes]: ...


@dataclass(frozen=True)
class Project:
    """A binary, and the folder with the numbers and arrays that it starts from."""

    binary: Path
    folder: Path

    @contextmanager
    def trial(
        self, execute: Execute, seeds: tuple[int, int], given: Mapping[str, np.ndarray]
    ) -> Iterator[Callable[[ArrayFile], np.ndarray]]:
        """Run a trial with the seeds of its noise and of what is frozen, and read its arrays."""
        with scratch_folder() as name:
            self.run_into(Path(name), execute, seeds, given)
            yield reader_of(Path(name))

    def run_into(
        self,
        results: Path,
        execute: Execute,
        seeds: tuple[int, int],
        given: Mapping[str, np.ndarray],
    ) -> None:
        try:
            for key, values in {**given, "seeds": np.array(seeds, "i8")}.items():
                values.tofile(results / f"given.{key}")
        except OSError as error:
            raise _no_room(error) from error
        ended = execute([self.binary, "--results_dir", f"{results}{os.sep}"], cwd=self.folder)
        said = ended.stderr.decode(errors="replace").strip()[-500:]
        if ended.returncode:
            raise TcnetError(
                f"The simulation stopped with code {ended.returncode}. "
                f"{said or 'If memory ran out, record less, or use fewer workers.'}"
            )
        # Brian2 writes this last, and does not notice a full disk.
        last = results / "last_run_info.txt"
        if not (last.exists() and last.stat().st_size):
            raise TcnetError(
                f"The simulation left no whole result in {results.parent}. {said} If that disk "
                "is full, set TMPDIR to a folder with room."
            )


def reader_of(results: Path) -> Callable[[ArrayFile], np.ndarray]:
    return lambda file: np.fromfile(results / file.name, file.dtype)


def scratch_folder() -> "TemporaryDirectory[str]":
    try:
        return TemporaryDirectory(prefix="tcnet-", ignore_cleanup_errors=True)
    except OSError as error:
        raise _no_room(error) from error


def _no_room(error: OSError) -> TcnetError:
    return TcnetError(f"Cannot write temporary files ({error}). Set TMPDIR to a folder with room.")


def digest_of(folder: Path, *patterns: str) -> str:
    """Tells the files that match from any others."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in patterns for path in folder.rglob(pattern)):
        with path.open("rb") as file:
            digest.update(path.name.encode() + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def compile_plain(folder: Path, binary: Path) -> str:
    """Compile a project, and return what the cache should note of it."""
    return compile_recipe(folder, read_recipe(folder), binary)
