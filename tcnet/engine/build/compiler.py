"""Finding the C++ compiler, and compiling a Brian2 project with it."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from tcnet.errors import TcnetError

HEADERS = Path(__file__).parents[1] / "cpp"
# Never -ffast-math: it lets a NaN through a threshold, and cancels the carried rounding error.
_FLAGS = ("-std=c++17", "-w", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=fast")
_NATIVE = (("-march=native",), ("-mcpu=native",), ())
# GCC does not interleave a long loop body's independent chains unless it is asked to.
_GCC_FLAGS = ("-fschedule-insns", "-fsched-pressure")
_INSTALL = (
    "Install one with `sudo apt install g++` (Debian, Ubuntu), `sudo dnf install gcc-c++` "
    "(Fedora) or `xcode-select --install` (macOS), or name yours in the CXX variable."
)


@dataclass(frozen=True)
class Compiler:
    """A command with its flags. `identity` changes with its version and with the CPU."""

    command: tuple[str, ...]
    identity: str
    # Two parts of the command: the compiler itself, and the flags that choose the processor.
    program: tuple[str, ...]
    target: tuple[str, ...]


def find_compiler() -> Compiler:
    """The compiler in CXX or on the path, aimed at this CPU unless TCNET_CXXFLAGS says else."""
    return _find(*(os.environ.get(name, "") for name in ("CXX", "TCNET_CXXFLAGS", "PATH")))


@lru_cache
def _find(chosen: str, flags: str, search_path: str) -> Compiler:
    found = (name for name in ("g++", "clang++", "c++") if shutil.which(name, path=search_path))
    program = shlex.split(chosen) or list(found)[:1]
    if not program or not shutil.which(program[0], path=search_path):
        raise TcnetError(
            f"No C++ compiler was found{f' at CXX={chosen}' * bool(chosen)}. {_INSTALL}"
        )
    for target in [tuple(shlex.split(flags))] if flags else _NATIVE:
        command = (*program, *_FLAGS, *target)
        # The predefined macros name the compiler's version and every instruction set in use.
        probe = _start([*command, "-x", "c++", "-E", "-dM", os.devnull], Path.cwd())
        macros, _ = probe.communicate()
        if probe.returncode == 0 and "__cplusplus" in macros:
            command += () if "__clang__" in macros else _GCC_FLAGS
            lines = "\n".join((*command[1:], *sorted(macros.splitlines())))
            identity = hashlib.sha256(lines.encode()).hexdigest()
            return Compiler(command, identity, tuple(program), target)
    raise TcnetError(f"The C++ compiler does not work: `{shlex.join(command)}` failed. {_INSTALL}")


def compile_project(compiler: Compiler, folder: Path, precision: str, binary: Path) -> None:
    """Compile the project as two units: the loop, optimised, and Brian2's set-up code.

    File by file, as Brian2's makefile goes, most of the time is spent rereading headers.
    """
    (folder / "loop.cc").write_text(
        code_objects_as_one(
            folder, '#include "runtime.h"\nusing tcnet::real;', '#include "batch_hooks.h"'
        )
    )
    sources = sorted(p.name for p in folder.glob("*.cpp"))
    includes = "".join(f'#include "{name}"\n' for name in sources)
    (folder / "setup.cc").write_text(f"void tcnet_run();\n{includes}")
    real = "float" if precision == "single" else "double"
    command = [*compiler.command, "-I.", f"-I{HEADERS}", f"-DTCNET_REAL={real}"]
    units = [[*command, "-O3", "loop.cc"], [*command, "-O0", "setup.cc"]]
    compile_units(folder, units, [*compiler.command, "-pthread", "-o", str(binary)])


def compile_units(
    folder: Path, units: Sequence[list[str]], link: list[str], libraries: Sequence[str] = ()
) -> None:
    """Run the command of each unit, and then `link` on what they give."""

    def run(command: list[str]) -> None:
        process = _start(command, folder)
        lines = process.communicate()[0].splitlines()
        if process.returncode:
            causes = (line for line in lines if "error" in line or "undefined reference" in line)
            raise TcnetError(
                f"The C++ compiler failed: {next(causes, ''.join(lines[-1:])).strip()} Check that "
                "it supports C++17, and that the disk has room."
            )

    objects = [f"unit{number}.o" for number in range(len(units))]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, ([*u, "-c", "-o", o] for u, o in zip(units, objects, strict=True))))
    run([*link, *objects, *libraries])


def _start(command: list[str], folder: Path) -> subprocess.Popen[str]:
    return subprocess.Popen(
        command,
        cwd=folder,
        text=True,
        errors="replace",
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )


def code_objects_as_one(folder: Path, before: str, after: str) -> str:
    """All code objects in one file. Each gets a namespace, as they repeat their support code."""
    files = sorted((folder / "code_objects").glob("*.cpp"))
    texts = [path.read_text() for path in files]
    headers = dict.fromkeys(h for text in texts for h in re.findall(r"^\s*#include.*", text, re.M))
    lines = [before, *headers]
    for path, text in zip(files, texts, strict=True):
        lines += [f"namespace {path.stem}_code {{", re.sub(r"(?m)^\s*#include.*", "", text), "}"]
        for name in re.findall(r"^void (_\w*run_\w+)\(\)", text, re.M):
            lines.append(f"void {name}() {{ {path.stem}_code::{name}(); }}")
    return "\n".join([*lines, after, ""])
