"""How to compile a plain Brian2 project: with the flags of its makefile, in two units."""

import re
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from tcnet.engine.brian.project import NUMBERS
from tcnet.engine.build.compiler import HEADERS
from tcnet.engine.build.recipes import CompiledUnit, Recipe
from tcnet.engine.codegen.code_objects import as_one_file
from tcnet.engine.codegen.rewriting import find_all

_FIRST_HEADER = "brian_first.h"
_NUMBERS_SOURCE = f"""\
static const std::vector<double> tcnet_numbers = tcnet::read<double>("{NUMBERS}");
const double *const tcnet::numbers = tcnet_numbers.data();
"""
# These run once, so they are not worth optimising.
_SETUP = ("objects.cpp", "main.cpp", "run.cpp")


def plain_recipe(folder: Path, sources: Sequence[str]) -> Recipe:
    """The recipe of the project that Brian2 has written. `sources` may include a user's files."""
    makefile = (folder / "makefile").read_text()
    # The compiler is aimed at tcnet's choice of processor.
    flags = [flag for flag in _setting(makefile, "OPTIMISATIONS") if not flag.endswith("=native")]
    own = [name for name in sources if not Path(name).is_absolute() and (folder / name).exists()]
    outside = [str(Path(name).absolute()) for name in sources if name not in own]
    looping = [name for name in own if name not in _SETUP]
    code_objects = sorted((folder / "code_objects").glob("*.cpp"))
    loop = _included([name for name in looping if not name.startswith("code_objects")])
    loop += as_one_file(code_objects)

    def unit(source: str) -> CompiledUnit:
        return {"source": source, "flags": flags, "first_header": _FIRST_HEADER}

    setup = unit("setup.cc")
    setup["flags"], setup["text"] = [*flags, "-O0"], _NUMBERS_SOURCE + _included(_SETUP)
    joined = unit("loop.cc")
    joined["text"] = loop
    users: list[CompiledUnit] = [{"source": source, "flags": flags} for source in outside]
    return {
        "is_tuned": False,
        "units": [joined, setup, *users],
        "separate_units": [*map(unit, looping), setup, *users],
        "link_flags": _setting(makefile, "LFLAGS"),
        "has_outside_code": bool(outside) or _reads_users_headers(folder, flags),
    }


def _setting(makefile: str, name: str) -> list[str]:
    return shlex.split(find_all(rf"^{name} =(.*)", makefile, f"the makefile's {name}")[0])


def _included(sources: Sequence[str]) -> str:
    return "".join(f'#include "{source}"\n' for source in sources)


def _reads_users_headers(folder: Path, flags: Sequence[str]) -> bool:
    """Whether the code may include a file that is not the project's, tcnet's or the system's."""
    added = {flag for flag in flags if flag.startswith(("-I", "-i"))} - {f"-I{sys.prefix}/include"}
    code = "\n".join(path.read_text() for path in folder.rglob("*.cpp"))
    named = re.findall(r'^\s*#\s*include\s*"(.+?)"', code, re.MULTILINE)
    known = {
        str(path.relative_to(root)) for root in (folder, HEADERS) for path in root.rglob("*.h")
    }
    return bool(added) or not known.issuperset(named)
