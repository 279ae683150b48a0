"""Finding the C++ compiler, and running it."""

import hashlib
import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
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
    is_gcc: bool


def find_compiler() -> Compiler:
    """The compiler in CXX or on the path, aimed at this CPU unless TCNET_CXXFLAGS says else."""
    return _find(*(os.environ.get(name, "") for name in ("CXX", "TCNET_CXXFLAGS", "PATH")))


@lru_cache
def _find(chosen: str, flags: str, search_path: str) -> Compiler:
    found = (name for name in ("g++", "clang++", "c++") if shutil.which(name, path=search_path))
    program = _words_of("CXX", chosen) or list(found)[:1]
    if not program or not shutil.which(program[0], path=search_path):
        where = f" at CXX={chosen}" if chosen else ""
        raise TcnetError(f"No C++ compiler was found{where}. {_INSTALL}")
    for target in [tuple(_words_of("TCNET_CXXFLAGS", flags))] if flags else _NATIVE:
        command = (*program, *_FLAGS, *target)
        # The predefined macros name the compiler's version and every instruction set in use.
        probe = _run([*command, "-x", "c++", "-E", "-dM", os.devnull], Path.cwd())
        macros = probe.stdout
        if probe.returncode == 0 and "__cplusplus" in macros:
            is_gcc = "__clang__" not in macros
            if is_gcc:
                command += _GCC_FLAGS
            lines = "\n".join((*command[1:], *sorted(macros.splitlines())))
            identity = hashlib.sha256(lines.encode()).hexdigest()
            return Compiler(command, identity, tuple(program), target, is_gcc)
    raise TcnetError(f"The C++ compiler does not work: `{shlex.join(command)}` failed. {_INSTALL}")


def _words_of(variable: str, text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise TcnetError(
            f"Cannot read the variable {variable}={text} ({str(error).lower()}). Write it as you "
            "would in a shell, with each quote closed."
        ) from None


def run_compiler(command: Sequence[str], folder: Path) -> None:
    """Run a command of the compiler in a folder, and raise its first complaint if it fails."""
    ended = _run(command, folder)
    if ended.returncode:
        lines = ended.stdout.splitlines()
        causes = (line for line in lines if "error" in line or "undefined reference" in line)
        raise TcnetError(
            f"The C++ compiler failed: {next(causes, ''.join(lines[-1:])).strip()} Check that "
            "it supports C++17, and that the disk has room."
        )


def _run(command: Sequence[str], folder: Path) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command,
            cwd=folder,
            text=True,
            errors="replace",
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
    except OSError as error:
        raise TcnetError(
            f"Cannot start the C++ compiler {command[0]}: {error.strerror}. {_INSTALL}"
        ) from None
