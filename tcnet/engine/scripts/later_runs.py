"""Whether a script that stops at some place could still have run a network after it.

This reads bytecode, since a notebook's function has no file. When in doubt it says yes.
"""

import dis
import importlib.util
import inspect
import sys
import sysconfig
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from types import CodeType, FrameType, FunctionType, GeneratorType, ModuleType
from typing import NamedTuple

import brian2

_LIBRARIES = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
    str(Path(__file__).parents[2]),
)
_OURS = f"{_LIBRARIES[-1]}/", f"{Path(brian2.__file__).parent}/"
_NO_WAY_ON = {
    "JUMP_FORWARD",
    "JUMP_BACKWARD",
    "JUMP_BACKWARD_NO_INTERRUPT",
    "RETURN_VALUE",
    "RETURN_CONST",
    "RAISE_VARARGS",
    "RERAISE",
}


class Place(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int


class Call(NamedTuple):
    """A frame, and the offset and line of the instruction that it has reached."""

    frame: FrameType
    offset: int
    line: int

    @property
    def place(self) -> Place:
        return Place(self.frame.f_code.co_filename, self.line)

    @property
    def is_users(self) -> bool:
        return is_users(self.frame.f_code.co_filename)


def is_installed(file: str) -> bool:
    """Whether a file belongs to Python, to tcnet or to an installed package."""
    is_library = file.startswith((*(f"{folder}/" for folder in _LIBRARIES), "<frozen"))
    return file != sys.argv[0] and (is_library or "/site-packages/" in file)


@cache
def is_users(file: str) -> bool:
    """Whether a file holds the user's code. An installed package that builds on Brian2 counts."""
    if not is_installed(file):
        # A compiled library names its sources with no folder.
        return not file.endswith(".pyx")
    is_ours = file.startswith(_OURS)
    return not is_ours and Path(file).is_file() and b"brian2" in Path(file).read_bytes()


def calls_up_to(frame: FrameType | None) -> list[Call]:
    """The calls that are under way, outermost first."""
    return [*calls_up_to(frame.f_back), Call(frame, frame.f_lasti, frame.f_lineno)] if frame else []


def later_run(calls: Sequence[Call]) -> Place | None:
    """Where a network may still be run, if these calls were to go on."""
    users = [k for k, call in enumerate(calls) if call.is_users]
    for k in reversed(users):
        frame = calls[k].frame
        names = {**frame.f_globals, **frame.f_locals}
        ahead = _ahead(frame.f_code, calls[k].offset, is_innermost=k == users[-1])
        if place := _Search().among(frame.f_code, ahead, names):
            return place
        # An optimiser, or map, may call the same function again.
        is_repeated = k > users[0] and (not calls[k - 1].is_users or _maps(calls[k - 1]))
        is_import = frame.f_code.co_name == "<module>"
        if is_repeated and not is_import and (place := _Search().in_code(frame.f_code, names)):
            return place
    return None


def _maps(call: Call) -> bool:
    """Whether a function names something that calls another many times."""
    loaded = {step.argval for step in dis.get_instructions(call.frame.f_code) if _loads(step)}
    return not loaded.isdisjoint(("map", "starmap", "vectorize"))


def _loads(step: dis.Instruction) -> bool:
    return step.opname.startswith("LOAD_") and step.opname != "LOAD_CONST"


def _ahead(code: CodeType, offset: int, is_innermost: bool) -> list[dis.Instruction]:
    """The instructions that can follow, and those that name a function still to be called."""
    steps = list(dis.get_instructions(code))
    number = {step.offset: k for k, step in enumerate(steps)}
    now = max(k for k, step in enumerate(steps) if step.offset <= offset)
    reached: set[int] = set()
    waiting = [now]
    while waiting:
        step = steps[k := waiting.pop()]
        following = set()
        if step.opname not in _NO_WAY_ON and k + 1 < len(steps):
            following.add(k + 1)
        if step.opcode in dis.hasjrel:
            following.add(number[step.argval])
        waiting += following - reached
        reached.update(following)

    def start(step: dis.Instruction) -> object:
        return step.positions and (step.positions.lineno, step.positions.col_offset)

    # As in run(monitor.t[-1]), where `run` is named before the result is read.
    unfinished = {
        start(steps[k])
        for k in (*reached, now)
        if "CALL" in steps[k].opname
        and (is_innermost or steps[k].positions != steps[now].positions)
    }
    # What a loop under way has yet to give may be a function, or come from a generator.
    for loop in [k for k in reached if steps[k].opname == "FOR_ITER" and k <= now]:
        # Its header is what comes before it, from the loop's own line on.
        header = (k for k in range(loop) if _line(steps[k]) >= _line(steps[loop]))
        reached.update(header)
    return [step for k, step in enumerate(steps) if k in reached or start(step) in unfinished]


def _line(step: dis.Instruction) -> int:
    return (step.positions and step.positions.lineno) or 0


def unreached_run(code: CodeType, callers: Collection[CodeType]) -> Place | None:
    """A function within `code` that names `run`, and has not led to one."""
    for inner in (item for item in code.co_consts if isinstance(item, CodeType)):
        is_function = inner.co_flags & inspect.CO_NEWLOCALS
        if is_function and "run" in inner.co_names and inner not in callers:
            return Place(inner.co_filename, inner.co_firstlineno)
        if place := unreached_run(inner, callers):
            return place
    return None


class _Search:
    """Follows names into the user's own functions and classes."""

    def __init__(self) -> None:
        self._seen: set[CodeType] = set()
        self._files: set[Path] = set()

    def in_code(self, code: CodeType, names: Mapping[str, object]) -> Place | None:
        if code in self._seen:
            return None
        self._seen.add(code)
        return self.among(code, dis.get_instructions(code), names)

    def among(
        self, code: CodeType, steps: Iterable[dis.Instruction], names: Mapping[str, object]
    ) -> Place | None:
        """The first of these instructions that can lead to a run."""
        # What was loaded last, and so has the attribute that is loaded next.
        owner: object = None
        for step in steps:
            place = Place(code.co_filename, _line(step))
            if self._brings_in_a_run(step, names):
                return place
            if not _loads(step):
                continue
            # Python 3.13 loads two variables at once.
            for name in step.argval if isinstance(step.argval, tuple) else [step.argval]:
                if step.opname not in ("LOAD_ATTR", "LOAD_METHOD"):
                    if name not in names and name in ("run", "exec"):
                        return place
                    found = [owner := names.get(name)]
                elif isinstance(owner, ModuleType):
                    found = [owner := vars(owner).get(name)]
                elif name == "run" and not _is_users_method(owner, name):
                    return place
                else:
                    found, owner = list(_attributes(name, names)), None
                if any(map(self._runs, found)):
                    return place
        return None

    def _brings_in_a_run(self, step: dis.Instruction, names: Mapping[str, object]) -> bool:
        """Whether an instruction defines or imports code that holds a run."""
        if isinstance(step.argval, CodeType):
            return bool(self.in_code(step.argval, names))
        return step.opname == "IMPORT_NAME" and self._imports_a_run(step.argval)

    def _imports_a_run(self, name: str) -> bool:
        """Whether a module of the user's holds a run, in code that no variable leads to yet."""
        package = name.partition(".")[0]
        module = sys.modules.get(package)
        spec = module.__spec__ if module else importlib.util.find_spec(package) if package else None
        if not (spec and spec.origin and spec.origin.endswith(".py") and is_users(spec.origin)):
            return False
        first = Path(spec.origin)
        files = first.parent.rglob("*.py") if spec.submodule_search_locations else [first]
        fresh = {*files} - self._files
        self._files |= fresh
        return any(self.in_code(compile(f.read_bytes(), f, "exec"), {}) for f in fresh)

    def _runs(self, item: object, depth: int = 0) -> bool:
        """Whether calling this, or something in it, can run a network."""
        kind = type(item)
        if isinstance(item, list | tuple | dict) and depth < 2:
            parts = item.values() if isinstance(item, dict) else item
            return any(self._runs(part, depth + 1) for part in parts)
        if isinstance(item, GeneratorType):
            frame = item.gi_frame
            return bool(frame and self.in_code(frame.f_code, frame.f_globals | frame.f_locals))
        if isinstance(item, partial):
            return self._runs(item.func)
        if kind.__name__ in ("method", "staticmethod", "classmethod"):
            return self._runs(item.__func__)  # type: ignore[attr-defined]
        if isinstance(item, type):
            return self._runs(vars(item).get("__init__"))
        if not isinstance(item, FunctionType):
            return _is_users_method(kind, "__call__") and self._runs(vars(kind)["__call__"])
        if is_users(item.__code__.co_filename):
            closure = zip(item.__code__.co_freevars, item.__closure__ or (), strict=True)
            names = item.__globals__ | {name: cell.cell_contents for name, cell in closure}
            return bool(self.in_code(item.__code__, names))
        is_brians = item.__name__ == "run" and item.__module__.startswith("brian2")
        return is_brians or self._runs(getattr(item, "__wrapped__", None))


def _is_users_method(owner: object, name: str) -> bool:
    method = vars(owner if isinstance(owner, type) else type(owner)).get(name)
    return isinstance(method, FunctionType) and is_users(method.__code__.co_filename)


def is_users_object(item: object) -> bool:
    """Whether it is of a class that the user has written."""
    kind = type(item)
    return any(_is_users_method(kind, name) for name in vars(kind))


def _attributes(name: str, names: Mapping[str, object]) -> Iterator[object]:
    """Every attribute of that name, of any class or of any of the user's objects at hand."""
    for item in names.values():
        holders: list[object] = [*(item if isinstance(item, type) else type(item)).__mro__]
        if is_users_object(item):
            holders.append(item)
        for holder in holders:
            if name in (own := getattr(holder, "__dict__", {})):
                yield own[name]
