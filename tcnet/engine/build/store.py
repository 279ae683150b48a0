"""The cache's folder: entries that are made once, checked before each use, and removed when old.

An entry appears by one rename, so a killed build leaves none behind that could be used.
"""

import contextlib
import hashlib
import json
import os
import platform
import re
import shutil
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

from platformdirs import user_cache_path

from tcnet.errors import TcnetError
from tcnet.files import OutputFolder, locked, start_of

BINARY = "main"
_NOTES = "entry.json"
# The name of an entry, or of the scratch folder in which it is made.
_OUR_FOLDER = re.compile(r"[0-9a-f]{24}(\.\d+-\d+)?")
# What an entry holds, for one whose notes are damaged or do not list its files.
_USUAL_FILE = re.compile(r"main|loop\.cc|shared\.o|\w+\.h\.gch")
_DEFAULT_LIMIT_MB = 500
# An entry used this recently may be about to run, and outlives the size limit.
_IN_USE_SECONDS = 600
# On a disk with no locks, only its age says that a build is no longer going on.
_LONGEST_BUILD_SECONDS = 86_400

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
    # Machines that share a cache may have one compiler and different C libraries.
    key = f"{key} {_c_library()}"
    return cache_folder() / hashlib.sha256(key.encode()).hexdigest()[:24]


@cache
def _c_library() -> tuple[str, str]:
    return platform.libc_ver()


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
        noted = _notes(folder)
        listed = [folder / name for name in noted.get("files", ())] or _files(folder)
        if digest_of_files(folder, listed) != noted["sha256"]:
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
        with locked(folder.with_suffix(".lock")):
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
            found.append(_entry(folder, _notes(folder)))
    return sorted(found, key=lambda entry: -entry.last_used)


def clear() -> None:
    """Remove every entry that is not being made right now."""
    try:
        for folder in _our_folders():
            _remove(folder)
    except OSError as error:
        raise TcnetError(
            f"Cannot clear {cache_folder()}: {error.strerror}. Get the right to write there, or "
            "set TCNET_CACHE to a folder of your own."
        ) from error


def _notes(folder: Path) -> dict[str, Any]:
    """What an entry says of itself. Raises ValueError if that is not as tcnet writes it."""
    noted = json.loads(start_of(folder / _NOTES, size=-1))
    match noted:
        case {"label": str(), "sha256": str()} if isinstance(noted.get("size", 0), int):
            files = noted.get("files", [])
            if isinstance(files, list) and all(isinstance(name, str) for name in files):
                return noted
    raise ValueError("These are not the notes of an entry.")


def _entry(folder: Path, noted: dict[str, Any]) -> Entry:
    # Earlier versions of tcnet kept only binaries, and did not note their size.
    kind, size = noted.get("kind", "binary"), noted.get("size") or _size(folder)
    last_used = (folder / _NOTES).stat().st_mtime
    return Entry(folder, kind, noted["label"], noted["facts"], size, last_used)


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file() and path.name != _NOTES]


def _names(folder: Path) -> list[str]:
    return sorted(str(path.relative_to(folder)) for path in _files(folder))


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
        noted["files"] = _names(new)
        noted |= {"sha256": _digest(new), "size": _size(new) + len(json.dumps(noted))}
        text = json.dumps(noted)
        (new / _NOTES).write_text(text)
        _remove_entry(folder)
        _put_in_place(new, folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return _entry(folder, json.loads(text))


def _put_in_place(new: Path, folder: Path) -> None:
    if not folder.exists():
        new.rename(folder)
        return
    # It holds files of the user's. The notes go last, since they make it an entry.
    for path in *sorted(new.rglob("*/")), *_files(new), new / _NOTES:
        target = folder / path.relative_to(new)
        if path.is_dir():
            target.mkdir(exist_ok=True)
        else:
            path.replace(target)


def _our_folders() -> list[Path]:
    """TCNET_CACHE may name a folder in which the user keeps other things, too."""
    named = (path for path in cache_folder().glob("*") if _OUR_FOLDER.fullmatch(path.name))
    return [
        path
        for path in named
        if path.is_dir() and not path.is_symlink() and not path.with_suffix(".lock").is_symlink()
    ]


def _made_files(folder: Path) -> list[str]:
    """The files that tcnet put in an entry, with its notes last; none if it is no entry."""
    names = _names(folder)
    usual = [*filter(_USUAL_FILE.fullmatch, names), _NOTES]
    try:
        noted = _notes(folder)
    except ValueError:
        lock = folder.with_suffix(".lock")
        was_built_here = lock.is_file() and not lock.stat().st_size
        return usual if was_built_here or {BINARY, "loop.cc"} <= set(names) else []
    if "files" in noted:
        return [*(name for name in names if name in noted["files"]), _NOTES]
    return [*names, _NOTES] if _digest(folder) == noted["sha256"] else usual


def _remove_entry(folder: Path) -> None:
    """Delete what tcnet put in an entry, and the folders that this leaves empty."""
    if not folder.is_dir() or folder.is_symlink():
        return
    if made := _made_files(folder):
        OutputFolder(folder, "cache", is_evident=made.__contains__).remove(made)
    inner = sorted(folder.rglob("*/"), reverse=True) if made else []
    for path in *inner, folder:
        if not path.is_symlink() and not any(path.iterdir()):
            path.rmdir()


def _remove(folder: Path) -> None:
    """Delete an entry or a scratch folder, unless it is being made."""
    with contextlib.suppress(BlockingIOError, FileNotFoundError):
        # Asked first, since a lock beside a folder is a sign that it is tcnet's.
        if not _is_ours(folder):
            return
        with locked(folder.with_suffix(".lock"), wait=False) as is_held:
            if not folder.suffix:
                _remove_entry(folder)
            elif is_held or _age(folder) > _LONGEST_BUILD_SECONDS:
                shutil.rmtree(folder)


def _is_ours(folder: Path) -> bool:
    """Whether a folder that is named as an entry, or as its scratch folder, looks like one."""
    if not (names := {path.name for path in folder.iterdir()}):
        return True
    return bool(names & {"entry", "project"} if folder.suffix else _made_files(folder))


def _age(folder: Path) -> float:
    return time.time() - folder.stat().st_mtime


def _remove_if_allowed(folder: Path) -> None:
    with contextlib.suppress(OSError, TcnetError):
        _remove(folder)


def _trim() -> None:
    """Remove what killed builds left, and the least recently used entries beyond the limit."""
    for folder in _our_folders():
        if folder.suffix:
            _remove_if_allowed(folder)
    limit = os.environ.get("TCNET_CACHE_MB", str(_DEFAULT_LIMIT_MB))
    if not limit.isdigit():
        raise TcnetError(f"TCNET_CACHE_MB must be a whole number of megabytes; got {limit!r}.")
    room = int(limit) * 1e6
    for entry in all_entries():
        room -= entry.size
        if room < 0 and time.time() - entry.last_used > _IN_USE_SECONDS:
            _remove_if_allowed(entry.folder)
