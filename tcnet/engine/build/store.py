"""The cache's folder: entries that are made once, checked before each use, and removed when old.

An entry appears by one rename, so a killed build leaves none behind that could be used.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from tcnet.errors import TcnetError

BINARY = "main"
_NOTES = "entry.json"
# The name of an entry, or of the scratch folder in which it is made.
_OUR_FOLDER = re.compile(r"[0-9a-f]{24}(\.\d+-\d+)?")
_DEFAULT_LIMIT_MB = 500
# An entry used this recently may be about to run, and outlives the size limit.
_IN_USE_SECONDS = 600

# A compiled model; a note of which binary a model needs; something that binaries are made from.
Kind = Literal["binary", "plan", "part"]
# Gets the path of a scratch folder and the new entry to fill, and returns JSON data about it.
Maker = Callable[[Path, Path], Any]


@dataclass(frozen=True)
class Entry:
    """A folder in the cache. `facts` is what its maker returned."""

    folder: Path
    kind: Kind
    label: str
    facts: Any
    size: int
    last_used: float


def cache_folder() -> Path:
    """Where builds are kept: TCNET_CACHE, or the user's cache folder."""
    return Path(os.environ.get("TCNET_CACHE") or user_cache_path("tcnet")).absolute() / "builds"


def folder_for(key: str) -> Path:
    return cache_folder() / hashlib.sha256(key.encode()).hexdigest()[:24]


def digest_of_files(root: Path, files: Iterable[Path]) -> str:
    """Changes with the content of the files, and with their names within `root`."""
    digest = hashlib.sha256()
    for path in sorted(files):
        with path.open("rb") as file:
            digest.update(os.fsencode(path.relative_to(root)))
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def find(folder: Path) -> Entry | None:
    """The entry in a folder, unless it is missing or damaged. It then counts as just used."""
    try:
        noted = json.loads((folder / _NOTES).read_text())
        if _digest(folder) != noted["sha256"]:
            return None
        entry = _entry(folder, noted)
    except (OSError, ValueError, KeyError):
        return None
    if entry.kind == "binary" and not os.access(folder / BINARY, os.X_OK):
        return None
    with contextlib.suppress(OSError):
        (folder / _NOTES).touch()
    return entry


def find_or_make(
    folder: Path,
    kind: Kind,
    label: str,
    make: Maker,
    lookup: Callable[[Path], Entry | None] = find,
) -> Entry:
    """The entry in a folder. If `lookup` finds none, one process makes it while others wait."""
    if entry := lookup(folder):
        return entry
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            entry = lookup(folder) or _make(folder, kind, label, make)
        _trim()
    except OSError as error:
        raise TcnetError(
            f"Cannot build in {folder.parent}: {error.strerror}. "
            "Set TCNET_CACHE to a folder with room, in which you can write."
        ) from error
    if kind == "binary" and not os.access(folder / BINARY, os.X_OK):
        raise TcnetError(
            f"Programs in {folder.parent} are not allowed to run. Set TCNET_CACHE to a folder "
            "on another disk."
        )
    return entry


def all_entries() -> list[Entry]:
    """The entries of every kind, the most recently used first."""
    found = []
    for folder in _our_folders():
        with contextlib.suppress(OSError, ValueError, KeyError):
            found.append(_entry(folder, json.loads((folder / _NOTES).read_text())))
    return sorted(found, key=lambda entry: -entry.last_used)


def clear() -> None:
    """Remove every entry that is not being made right now."""
    try:
        for folder in _our_folders():
            _remove(folder, ignore_errors=False)
    except OSError as error:
        raise TcnetError(
            f"Cannot clear {cache_folder()}: {error.strerror}. Get the right to write there, or "
            "set TCNET_CACHE to a folder of your own."
        ) from error


def _entry(folder: Path, noted: dict[str, Any]) -> Entry:
    # Earlier versions of tcnet kept only binaries, and did not note their size.
    kind, size = noted.get("kind", "binary"), noted.get("size") or _size(folder)
    last_used = (folder / _NOTES).stat().st_mtime
    return Entry(folder, kind, noted["label"], noted["facts"], size, last_used)


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file() and path.name != _NOTES]


def _digest(folder: Path) -> str:
    return digest_of_files(folder, _files(folder))


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in _files(folder))


def _make(folder: Path, kind: Kind, label: str, make: Maker) -> Entry:
    # The children of a killed build can outlive it, so no two builds share a scratch folder.
    scratch = folder.with_suffix(f".{os.getpid()}-{time.time_ns()}")
    new = scratch / "entry"
    try:
        new.mkdir(parents=True)
        noted = {"kind": kind, "label": label, "facts": make(scratch / "project", new)}
        noted |= {"sha256": _digest(new), "size": _size(new) + len(json.dumps(noted))}
        text = json.dumps(noted)
        (new / _NOTES).write_text(text)
        shutil.rmtree(folder, ignore_errors=True)
        new.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return _entry(folder, json.loads(text))


def _our_folders() -> list[Path]:
    """TCNET_CACHE may name a folder in which the user keeps other things, too."""
    return [path for path in cache_folder().glob("*") if _OUR_FOLDER.fullmatch(path.name)]


def _remove(folder: Path, ignore_errors: bool = True) -> None:
    with contextlib.suppress(Timeout), FileLock(folder.with_suffix(".lock"), timeout=0):
        if folder.exists():
            shutil.rmtree(folder, ignore_errors=ignore_errors)


def _trim() -> None:
    """Remove what killed builds left, and the least recently used entries beyond the limit."""
    for folder in _our_folders():
        if folder.suffix:
            _remove(folder)
    limit = os.environ.get("TCNET_CACHE_MB", str(_DEFAULT_LIMIT_MB))
    if not limit.isdigit():
        raise TcnetError(f"TCNET_CACHE_MB must be a whole number of megabytes; got {limit!r}.")
    room = int(limit) * 1e6
    for entry in all_entries():
        room -= entry.size
        if room < 0 and time.time() - entry.last_used > _IN_USE_SECONDS:
            _remove(entry.folder)
