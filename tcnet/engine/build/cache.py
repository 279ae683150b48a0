"""Compiled binaries, kept by build plan, compiler, CPU and package version.

An entry appears by one rename, so a killed build leaves none behind that could be used.
"""

import contextlib
import hashlib
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TypedDict

from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from tcnet.engine.build.compiler import compile_project, find_compiler
from tcnet.engine.build.plan import BuildPlan
from tcnet.errors import TcnetError

_PACKAGE = Path(__file__).parents[2]
_DEFAULT_LIMIT_MB = 500
# An entry used this recently may be about to run, and outlives the size limit.
_IN_USE_SECONDS = 600


class GroupArrays(TypedDict):
    """What a binary expects for one group: each array's type, and the formula of each constant."""

    arrays: dict[str, str]
    constants: dict[str, str]


@dataclass(frozen=True)
class Build:
    """A binary, and for each group the arrays that it expects of a batch."""

    binary: Path
    groups: list[GroupArrays]


@dataclass(frozen=True)
class CachedBuild:
    """A cached build, as `tcnet cache` lists it."""

    folder: Path
    label: str
    size: int
    last_used: float


def cache_folder() -> Path:
    """Where builds are kept: TCNET_CACHE, or the user's cache folder."""
    return Path(os.environ.get("TCNET_CACHE") or user_cache_path("tcnet")).absolute() / "builds"


def get_build(plan: BuildPlan, label: str) -> Build:
    """The cached build of a build plan, made first if there is none."""
    key = f"{plan!r} {find_compiler().identity} {_code_version()}"
    folder = cache_folder() / hashlib.sha256(key.encode()).hexdigest()[:24]
    try:
        if build := _open(folder):
            return build
        folder.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(folder.with_suffix(".lock")):
            if not _open(folder):
                _build(plan, f"{label}, {plan.path}, {plan.precision}", folder)
        _trim()
    except OSError as error:
        raise TcnetError(
            f"Cannot build in {folder.parent}: {error.strerror}. "
            "Set TCNET_CACHE to a folder with room, in which you can write."
        ) from error
    if (folder / "main").exists() and not os.access(folder / "main", os.X_OK):
        raise TcnetError(
            f"Programs in {folder.parent} are not allowed to run. Set TCNET_CACHE to a folder "
            "on another disk."
        )
    return _open(folder) or get_build(plan, label)


def entries() -> list[CachedBuild]:
    """The cached builds, the most recently used first."""
    found = []
    for manifest in cache_folder().glob("*/entry.json"):
        with contextlib.suppress(OSError, ValueError, KeyError):
            facts, used = json.loads(manifest.read_text()), manifest.stat().st_mtime
            size = sum(file.stat().st_size for file in manifest.parent.iterdir())
            found.append(CachedBuild(manifest.parent, facts["label"], size, used))
    return sorted(found, key=lambda entry: -entry.last_used)


def clear() -> None:
    """Remove every build that is not being made right now."""
    try:
        for folder in _folders():
            _remove(folder, ignore_errors=False)
    except OSError as error:
        raise TcnetError(
            f"Cannot clear {cache_folder()}: {error.strerror}. Get the right to write there, or "
            "set TCNET_CACHE to a folder of your own."
        ) from error


@cache
def _code_version() -> str:
    digest = hashlib.sha256(version("brian2").encode())
    for path in sorted(p for part in ("engine", "model") for p in (_PACKAGE / part).rglob("*")):
        if path.suffix in (".py", ".h", ".cpp"):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def _open(folder: Path) -> Build | None:
    """The build in a folder, unless it is missing or damaged."""
    try:
        facts = json.loads((folder / "entry.json").read_text())
        if hashlib.sha256((folder / "main").read_bytes()).hexdigest() != facts["sha256"]:
            return None
    except (OSError, ValueError, KeyError):
        return None
    if not os.access(folder / "main", os.X_OK):
        return None
    with contextlib.suppress(OSError):
        (folder / "entry.json").touch()
    return Build(folder / "main", facts["groups"])


def _build(plan: BuildPlan, label: str, folder: Path) -> None:
    # The children of a killed build can outlive it, so no two builds share a scratch folder.
    scratch = folder.with_suffix(f".{os.getpid()}-{time.time_ns()}")
    if sys.stderr.isatty():
        print(f"Compiling {label}, once.", file=sys.stderr)
    project, entry = scratch / "project", scratch / "entry"
    try:
        entry.mkdir(parents=True)
        _generate(plan, project)
        compile_project(find_compiler(), project, plan.precision, entry / "main")
        facts = {
            "label": label,
            "sha256": hashlib.sha256((entry / "main").read_bytes()).hexdigest(),
            "groups": json.loads((project / "manifest.json").read_text()),
        }
        (entry / "entry.json").write_text(json.dumps(facts))
        (project / "loop.cc").rename(entry / "loop.cc")
        shutil.rmtree(folder, ignore_errors=True)
        entry.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _generate(plan: BuildPlan, project: Path) -> None:
    search_path = os.pathsep.join(
        filter(None, [str(_PACKAGE.parent), os.environ.get("PYTHONPATH")])
    )
    generator = subprocess.run(
        [sys.executable, "-m", "tcnet.engine.codegen.brian2_project", str(project)],
        input=pickle.dumps(plan),
        capture_output=True,
        cwd=project.parent,
        env=os.environ | {"PYTHONPATH": search_path, "PYTHONHASHSEED": "0"},
    )
    if generator.returncode:
        lines = generator.stderr.decode(errors="replace").splitlines()
        causes = [line for line in lines if "Error: " in line or "Exception: " in line]
        cause = (causes or lines or ["it was stopped"])[0]
        raise TcnetError(f"Brian2 could not generate code for this model: {cause}")


def _folders() -> Iterator[Path]:
    return (path for path in cache_folder().glob("*") if path.is_dir())


def _remove(folder: Path, ignore_errors: bool = True) -> None:
    with contextlib.suppress(Timeout), FileLock(folder.with_suffix(".lock"), timeout=0):
        if folder.exists():
            shutil.rmtree(folder, ignore_errors=ignore_errors)


def _trim() -> None:
    """Remove what killed builds left, and the least recently used builds beyond the limit."""
    for folder in _folders():
        if folder.suffix:
            _remove(folder)
    limit = os.environ.get("TCNET_CACHE_MB", str(_DEFAULT_LIMIT_MB))
    if not limit.isdigit():
        raise TcnetError(f"TCNET_CACHE_MB must be a whole number of megabytes; got {limit!r}.")
    room = int(limit) * 1e6
    for entry in entries():
        room -= entry.size
        if room < 0 and time.time() - entry.last_used > _IN_USE_SECONDS:
            _remove(entry.folder)
