"""Writing and removing files. All that does so in a user's folders goes through this module.

The rule: tcnet removes or replaces only what it made, or the very file named as its output, and
never one of its own inputs. A named file goes through `atomic_path`, and the files whose names
tcnet chooses go through an `OutputFolder`. No reader ever meets half of a file.
"""

import csv
import errno
import hashlib
import json
import math
import os
import re
import shutil
import stat
import uuid
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from glob import glob
from pathlib import Path

from tcnet.errors import TcnetError, warn

PathLike = str | os.PathLike[str]
Json = str | float | None | Sequence["Json"] | Mapping[str, "Json"]

LOCK = ".lock"
# How a figure that tcnet saved begins.
FIGURE_SIGN = rb"(?s)\x89PNG.{,100}Matplotlib"
_RECORD_FORMAT = 1
_LONGEST_NAME = 255
# A scratch name keeps this many characters of a name and of its suffix, and so always fits.
_SCRATCH_STEM, _SCRATCH_SUFFIX = 40, 12
_SCRATCH = re.compile(r"\.(?P<stem>.*)\.[0-9a-f]{8}\.partial(?P<suffix>\.[^.]*)?")
_QUOTED_TOML_FILE = re.compile(rb"""["']([^"'\n]+\.toml)["']""")
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP
_inputs: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


@contextmanager
def reading(*given: object) -> Iterator[None]:
    """Within this block, the files among `given`, by name or by pattern, are inputs and stay."""
    names = [os.fspath(each) for each in given if isinstance(each, str | os.PathLike)]
    files: set[Path] = set()
    for name in names:
        for match in name, *glob(name):  # noqa: PTH207
            _add_with_included(Path(match).absolute(), files)
    token = _inputs.set((*_inputs.get(), *files))
    try:
        yield
    finally:
        _inputs.reset(token)


def _add_with_included(path: Path, files: set[Path]) -> None:
    """Add a file to a set, and with a model or a network the files that it names."""
    with suppress(OSError, ValueError):
        if not path.is_file() or path.resolve() in files:
            return
        files.add(path.resolve())
        if path.suffix == ".toml":
            for name in _QUOTED_TOML_FILE.findall(path.read_bytes()):
                _add_with_included(path.parent / os.fsdecode(name), files)


def is_input(path: Path) -> bool:
    """Whether this is a file that is being read, under any spelling or through any link."""
    try:
        return any(map(path.samefile, _inputs.get()))
    except OSError:
        return False


def check_output(path: PathLike) -> None:
    """Raise if this file may not or cannot be written. Call it before the time is spent."""
    target = Path(path)
    with _failure_explained(target):
        _check_can_make(Path(os.path.realpath(target)))
        try:
            mode = target.stat().st_mode
        except FileNotFoundError:
            return
    if is_input(target):
        raise TcnetError(f"This would write over {target}, which is read. Choose another name.")
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise TcnetError(f"Cannot write {target}: it is {kind}. Give the name of a file.")


def check_output_folder(path: PathLike) -> None:
    """Raise if no file could be made in this folder, which need not exist yet."""
    with _failure_explained(Path(path), "write in"):
        _check_can_make(Path(os.path.realpath(path), "file"))


def _check_can_make(path: Path) -> None:
    """Raise the OSError that making a file and its folders would, as far as that can be told."""
    problem = 0
    if any(len(os.fsencode(part)) > _LONGEST_NAME for part in path.parts):
        problem = errno.ENAMETOOLONG
    elif not (folder := next(filter(Path.exists, path.parents), path)).is_dir():
        problem = errno.ENOTDIR
    elif not os.access(folder, os.W_OK | os.X_OK):
        problem = errno.EACCES
    if problem:
        raise OSError(problem, os.strerror(problem))


@contextmanager
def _failure_explained(path: Path, verb: str = "write") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TcnetError(
            f"Cannot {verb} {path}: {error.strerror or error}. "
            "Choose another path, or check its permissions and the free space."
        ) from error


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` when the block succeeds.

    A symbolic link stays, and its target is written. A file keeps its permissions.
    """
    named = Path(path)
    if _SCRATCH.fullmatch(named.name):
        # An outer block has yielded this path, and will put it in place.
        yield named
        return
    check_output(named)
    target = Path(os.path.realpath(named))
    stem, suffix = named.stem[:_SCRATCH_STEM], named.suffix[:_SCRATCH_SUFFIX]
    scratch = target.with_name(f".{stem}.{uuid.uuid4().hex[:8]}.partial{suffix}")
    with _failure_explained(named):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            # There may be no earlier file, and some disks have no permissions.
            with suppress(OSError):
                shutil.copymode(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


@dataclass(frozen=True)
class OutputFolder:
    """A folder in which tcnet chooses the names, and in which the user may keep files too.

    A file is tcnet's if the folder's record has its digest, so one that is edited becomes the
    user's. A symbolic link is always the user's.
    """

    path: Path
    # Such as "sweep". Each kind of result has its own record, so they can share a folder.
    kind: str
    # Whether the file of this name is tcnet's by evidence that needs no record.
    is_evident: Callable[[str], bool] = lambda name: False
    # The files that a release which kept no record has left. Asked only where there is none.
    left_by_release: Callable[[], Iterable[str]] = list

    @property
    def record_path(self) -> Path:
        return self.path / f".tcnet-{self.kind}.json"

    def made(self, names: Iterable[str]) -> list[str]:
        """Those of these files that are there, and are as tcnet made them."""
        with _failure_explained(self.path, "read"):
            record = self._record()
            return [name for name in names if self._is_made(name, record)]

    def check(self, names: Collection[str]) -> None:
        """Raise unless each of these files can be written with nothing lost."""
        check_output_folder(self.path)
        taken = [name for name in names if os.path.lexists(self.path / name)]
        made = set(self.made(taken))
        for name in taken:
            if is_input(self.path / name):
                raise TcnetError(
                    f"This would write over {self.path / name}, which is read. "
                    "Choose another folder."
                )
            if name not in made:
                raise self.refusal(name)

    def check_subfolder(self, name: str) -> None:
        """Raise unless tcnet can add files under this name, which may be a link to a folder."""
        if os.path.lexists(self.path / name) and not (self.path / name).is_dir():
            raise self.refusal(name)
        check_output_folder(self.path / name)

    def refusal(self, name: str) -> TcnetError:
        """The error for a file of the user's that is in the way."""
        what = "tcnet did not make"
        if (self.path / name).is_symlink():
            what = "is a link that tcnet did not make"
        elif name in self._record():
            what = "has been changed since tcnet made it"
        return TcnetError(
            f"{self.path} holds {name}, which {what}. It is left as it is: move it away, or "
            "choose another folder."
        )

    @contextmanager
    def replacing(self, names: Collection[str]) -> Iterator[dict[str, Path]]:
        """Yield a scratch path for each name. None is put in place unless all are written."""
        self.check(names)
        with ExitStack() as stack:
            scratch = {name: stack.enter_context(atomic_path(self.path / name)) for name in names}
            yield scratch
            new, record = {name: [_digest(scratch[name])] for name in names}, self._record()
            # The old and the new file both count as made, so a kill leaves neither unknown.
            self._save(record | {name: record.get(name, []) + new[name] for name in names})
        if record.keys() & new.keys():
            self._save(record | new)

    def remove(self, names: Iterable[str]) -> None:
        """Delete, in order, those of these files that tcnet made and is not reading."""
        record = self._record()
        if record and not self.record_path.exists():
            # What shows the other files to be tcnet's may be about to go.
            self._save(record)
        doomed = [name for name in self.made(names) if not is_input(self.path / name)]
        with _failure_explained(self.path, "clear"):
            for name in doomed:
                (self.path / name).unlink()
        if gone := record.keys() & doomed:
            self._save({name: record[name] for name in record.keys() - gone})

    def remove_scratch(self, is_ours: Callable[[str], object], within: str = "") -> None:
        """Delete what killed writers left of the files whose names pass. Hold the folder first."""
        for path in (self.path / within).glob(".*.partial*"):
            if found := _SCRATCH.fullmatch(path.name):
                name = found["stem"] + (found["suffix"] or "")
                if is_ours(name) or name == self.record_path.name:
                    with suppress(OSError):
                        path.unlink()

    def forget(self) -> None:
        """Delete the record, if it lists nothing."""
        if not self._record():
            with suppress(OSError):
                self.record_path.unlink()

    def _is_made(self, name: str, record: Mapping[str, list[str]]) -> bool:
        path = self.path / name
        if path.is_symlink() or not path.is_file():
            return False
        # A crash can empty a file, and nothing is lost with one that is empty.
        if name in record and (not path.stat().st_size or _digest(path) in record[name]):
            return True
        return self.is_evident(name)

    def _record(self) -> dict[str, list[str]]:
        """The digests that each file may have, by its name."""
        path = self.record_path
        if not os.path.lexists(path):
            return {name: [_digest(self.path / name)] for name in self.left_by_release()}
        try:
            data = json.loads(start_of(path, size=-1))
            if data["format"] <= _RECORD_FORMAT:
                return {name: list(digests) for name, digests in data["made"].items()}
        except (ValueError, KeyError, TypeError, AttributeError):
            raise TcnetError(
                f"Cannot read {path}, in which tcnet lists what it made. Move it away, and tcnet "
                "will know its files by their contents."
            ) from None
        raise TcnetError(f"{path} is in a later format than this tcnet reads. Upgrade tcnet.")

    def _save(self, record: Mapping[str, list[str]]) -> None:
        data = {"format": _RECORD_FORMAT, "made": record}
        write_text(self.record_path, json.dumps(data, indent=1, sort_keys=True) + "\n")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def start_of(path: Path, size: int = 65_536) -> bytes:
    """The first bytes of a file, as evidence of who made it. Anything else has none."""
    try:
        if path.is_symlink() or not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def recognised(folder: Path, signs: Mapping[str, bytes]) -> list[str]:
    """The files that begin as their patterns say. Unless the first does, the rest prove nothing."""
    found = [name for name, sign in signs.items() if re.match(sign, start_of(folder / name))]
    return found if next(iter(signs)) in found else []


def remove_if_empty(folder: Path) -> None:
    """Delete a folder that tcnet made, unless it holds more than its lock."""
    with suppress(OSError):
        if folder.is_symlink():
            return
        if [*folder.iterdir()] == [folder / LOCK] and not (folder / LOCK).lstat().st_size:
            (folder / LOCK).unlink()
        folder.rmdir()


@contextmanager
def locked(path: Path, wait: bool = True) -> Iterator[bool]:
    """Hold a lock, which the system frees after a kill. Yields False if this disk has no locks.

    Without `wait`, raises BlockingIOError if another holds it. The file's contents are kept.
    """
    import fcntl

    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
    try:
        is_held = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            is_held = False
        yield is_held
    finally:
        # A child that was forked meanwhile shares the lock, so closing alone would not free it.
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


@contextmanager
def sole_writer(folder: Path, quiet: bool = False) -> Iterator[None]:
    """Hold a folder against other writers. Unless `quiet`, say so if its disk cannot."""
    with ExitStack() as stack:
        with _failure_explained(folder, "write in"):
            folder.mkdir(parents=True, exist_ok=True)
            if (folder / LOCK).is_symlink() or (folder / LOCK).is_dir():
                raise OutputFolder(folder, "lock").refusal(LOCK)
            try:
                is_held = stack.enter_context(locked(folder / LOCK, wait=False))
            except BlockingIOError:
                raise TcnetError(
                    f"Another sweep is writing to {folder}. Wait for it to end, or choose "
                    "another folder."
                ) from None
        if not (is_held or quiet):
            warn(f"The disk of {folder} has no locks. Do not start a second run in that folder.")
        yield


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically. A byte of a file name that is no UTF-8 becomes a "?"."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table as a CSV file. No reader ever meets a file that is only half written.

    Parameters
    ----------
    path : str or path
        Where to write. An existing file is replaced.
    header : list of str
        The names of the columns.
    rows : iterable of rows
        The values of each row. A float keeps 12 digits, and NaN becomes an empty cell. Text that a
        spreadsheet could take for a formula gets an apostrophe in front.

    Examples
    --------
    >>> import pathlib, tcnet
    >>> tcnet.io.write_csv("scores.csv", ["cell", "score"], [["a", 0.5], ["b", float("nan")]])
    >>> pathlib.Path("scores.csv").read_text().split()
    ['cell,score', 'a,0.5', 'b,']
    """
    with (
        atomic_path(path) as scratch,
        # A label can be the name of a file, which need not be UTF-8.
        scratch.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    """A value as `write_csv` writes it."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
