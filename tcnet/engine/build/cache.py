"""Getting a binary with as little work as the cache allows.

A binary is kept by its C++, so only other C++ needs the compiler. Which binary a plan needs is kept
by the plan and tcnet's own source, so a repeated run needs neither Brian2 nor the compiler.
"""

import json
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

from tcnet.engine.build.plan import BuildPlan
from tcnet.engine.build.python_jobs import (
    TUNED_GENERATOR,
    PythonJob,
    generator_environment,
    source_version,
    start_job,
)
from tcnet.engine.build.recipes import RECIPE, compile_recipe, read_recipe, toolchain_version
from tcnet.engine.build.store import (
    BINARY,
    Entry,
    Maker,
    all_entries,
    cache_folder,
    clear,
    digest_of_files,
    find,
    find_or_make,
    folder_for,
)
from tcnet.errors import TcnetError

__all__ = ["BINARY", "cache_folder", "clear"]

# A generator describes its project's arrays in this file.
MANIFEST = "manifest.json"
_FACTS_OF_A_PLAN = {"binary", "manifest"}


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
class Generation:
    """How to have a project written: `generator` is the module that does so, given `plan`."""

    generator: str
    plan: object
    # Equal for two plans only if they give the same project.
    key: str
    label: str
    # The files and folders of the project that its binary reads when it runs.
    data: tuple[str, ...] = ()


@dataclass(frozen=True)
class GeneratedBuild:
    """A binary, the folder with the data that it starts from, and what its generator says of it."""

    binary: Path
    data_folder: Path
    manifest: Any


def get_build(plan: BuildPlan, label: str) -> Build:
    """The cached build of a build plan, made first if there is none."""
    label = f"{label}, tuned, {plan.precision}"
    build = generated_build(Generation(TUNED_GENERATOR, plan, repr(plan), label))
    return Build(build.binary, build.manifest)


def generated_build(generation: Generation) -> GeneratedBuild:
    """The binary of a plan. Its code is generated and compiled only if the cache lacks them."""

    def folder() -> Path:
        return folder_for(f"{generation.key} {toolchain_version()} {source_version()}")

    def make(project: Path, entry: Path) -> dict[str, object]:
        _generate(generation, project)
        for name in generation.data:
            (project / name).rename(entry / name)
        binary = _compiled(project, generation.label)
        return {"binary": binary.name, "manifest": json.loads((project / MANIFEST).read_text())}

    entry = _with_its_binary(folder())
    if entry is None:
        # The source may have been edited since this process last looked.
        source_version.cache_clear()
        entry = find_or_make(folder(), "plan", generation.label, make, _with_its_binary)
    return GeneratedBuild(_binary_folder(entry) / BINARY, entry.folder, entry.facts["manifest"])


def cached(key: str, label: str, make: Maker) -> tuple[Path, Any]:
    """The folder of a binary, and the JSON data that `make` returned for it.

    `key` must change with the project's C++ and its recipe. If there is no such binary, `make`
    gets the path of a scratch folder, and the new entry to fill.
    """

    def announce_and_make(scratch: Path, entry: Path) -> object:
        if sys.stderr and sys.stderr.isatty():
            print(f"Compiling {label}, once.", file=sys.stderr)
        return make(scratch, entry)

    folder = folder_for(f"{key} {toolchain_version()}")
    return folder, find_or_make(folder, "binary", label, announce_and_make).facts


def entries() -> list[Entry]:
    """The cached binaries, the most recently used first."""
    return [entry for entry in all_entries() if entry.kind == "binary"]


def size_of_parts() -> int:
    """The bytes that the cache holds besides binaries, mostly in precompiled headers."""
    return sum(entry.size for entry in all_entries() if entry.kind != "binary")


def _binary_folder(plan_entry: Entry) -> Path:
    return plan_entry.folder.with_name(plan_entry.facts["binary"])


def _with_its_binary(folder: Path) -> Entry | None:
    """The entry of a plan, unless the binary that it names is gone or damaged."""
    entry = find(folder)
    if not (entry and isinstance(entry.facts, dict) and entry.facts.keys() >= _FACTS_OF_A_PLAN):
        return None
    return entry if find(_binary_folder(entry)) else None


def _compiled(project: Path, label: str) -> Path:
    """The folder of the project's binary, which another project may already have needed."""

    def make(_: Path, entry: Path) -> object:
        facts = compile_recipe(project, read_recipe(project), entry / BINARY)
        shutil.copy(project / "loop.cc", entry)
        return facts

    sources = [project / RECIPE, *project.rglob("*.cpp"), *project.rglob("*.h")]
    return cached(digest_of_files(project, sources), label, make)[0]


def _generate(generation: Generation, project: Path) -> None:
    """Have the project written in another process, since that changes Brian2's state."""
    arguments = generation.plan, project
    job = PythonJob(generation.generator, arguments, project.parent, generator_environment())
    ended = start_job(job).finish()
    if ended.returncode:
        lines = ended.stderr.decode(errors="replace").splitlines()
        causes = [line for line in lines if "Error: " in line or "Exception: " in line]
        cause = (causes or lines or ["it was stopped"])[0]
        raise TcnetError(f"Brian2 could not generate code for this model: {cause}")
