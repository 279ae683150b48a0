"""Compiling a project by its recipe, with the parts that the cache has from earlier builds."""

import hashlib
import json
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NotRequired, TypedDict

from tcnet.engine.build.compiler import HEADERS, find_compiler, run_compiler
from tcnet.engine.build.store import all_entries, digest_of_files, find_or_make, folder_for
from tcnet.errors import TcnetError

RECIPE = "recipe.json"
# Precompiling a header costs as much as it saves in this many builds, and up to 50 MB. So it waits
# until there have been as many, and someone who builds once never pays for it.
_BUILDS_BEFORE_PRECOMPILING = 3


class CompiledUnit(TypedDict):
    """One run of the compiler."""

    source: str
    flags: list[str]
    # The content of the source, if the project has no such file yet.
    text: NotRequired[str]
    # One of tcnet's headers, which is read before the source and can be precompiled.
    first_header: NotRequired[str]
    # Whether the source is in tcnet's `cpp` folder, and so is the same for every project.
    is_shared: NotRequired[bool]


class Recipe(TypedDict):
    """All that decides a binary, besides the project's files, tcnet's C++ and the compiler."""

    # Whether the flags go on top of those of the tuned path. If not, they are Brian2's.
    is_tuned: bool
    units: list[CompiledUnit]
    # What to compile if those fail. A user's own C++ may not bear being joined to other files.
    separate_units: list[CompiledUnit]
    link_flags: list[str]
    # Whether it reads files of the user's, which can change unseen.
    has_outside_code: bool


def write_recipe(folder: Path, recipe: Recipe) -> None:
    (folder / RECIPE).write_text(json.dumps(recipe))


def read_recipe(folder: Path) -> Recipe:
    return json.loads((folder / RECIPE).read_text())


def toolchain_version() -> str:
    """Changes with the compiler, the CPU and tcnet's own C++."""
    sources = [*HEADERS.glob("*.h"), *HEADERS.glob("*.cpp")]
    return f"{find_compiler().identity} {digest_of_files(HEADERS, sources)}"


def compile_recipe(folder: Path, recipe: Recipe, binary: Path) -> str:
    """Compile a project. Returns a digest of its flags, by which like builds are counted."""
    flags = repr([toolchain_version(), *(unit["flags"] for unit in recipe["units"])])
    family = hashlib.sha256(flags.encode()).hexdigest()
    earlier = sum(entry.facts == family for entry in all_entries())
    precompiles = (
        earlier >= _BUILDS_BEFORE_PRECOMPILING
        and find_compiler().is_gcc
        and not recipe["has_outside_code"]
    )
    project = _Project(folder, recipe, precompiles)
    try:
        project.compile(recipe["units"], binary)
    except TcnetError:
        if not recipe["separate_units"]:
            raise
        project.compile(recipe["separate_units"], binary)
    return family


class _Project:
    def __init__(self, folder: Path, recipe: Recipe, precompiles: bool) -> None:
        self.folder, self.recipe, self.precompiles = folder, recipe, precompiles
        self.compiler = find_compiler()

    def compile(self, units: Sequence[CompiledUnit], binary: Path) -> None:
        with ThreadPoolExecutor(2) as pool:
            objects = list(pool.map(self._object_file, units, range(len(units))))
        link = self.compiler.command if self.recipe["is_tuned"] else self.compiler.program
        run_compiler([*link, "-o", str(binary), *objects, *self.recipe["link_flags"]], self.folder)

    def _command(self, unit: CompiledUnit) -> list[str]:
        compiler = self.compiler
        if self.recipe["is_tuned"]:
            return [*compiler.command, *unit["flags"]]
        return [*compiler.program, *unit["flags"], *compiler.target]

    def _object_file(self, unit: CompiledUnit, number: int) -> str:
        if unit.get("is_shared"):
            return str(self._part(unit, unit["source"], ["-c"], "shared.o") / "shared.o")
        if "text" in unit:
            (self.folder / unit["source"]).write_text(unit["text"])
        output, header = f"unit{number}.o", unit.get("first_header")
        rest = ["-I.", f"-I{HEADERS}", "-c", unit["source"], "-o", output]
        if header:
            rest += ["-include", header]
        if header and self.precompiles:
            try:
                # GCC takes a precompiled header if it finds a fit one first, and else the text.
                part = self._part(unit, header, ["-x", "c++-header"], f"{header}.gch")
                run_compiler([*self._command(unit), f"-I{part}", *rest], self.folder)
                return output
            except TcnetError:
                pass
        run_compiler([*self._command(unit), *rest], self.folder)
        return output

    def _part(self, unit: CompiledUnit, source: str, options: list[str], output: str) -> Path:
        """The cache's folder with one of tcnet's own files, compiled with the flags of a unit."""
        command = [*self._command(unit), *options]

        def make(_: Path, entry: Path) -> None:
            run_compiler([*command, str(HEADERS / source), "-o", output], entry)

        folder = folder_for(f"{command} {source} {toolchain_version()}")
        return find_or_make(folder, "part", source, make).folder
