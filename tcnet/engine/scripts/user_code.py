"""Tells the user's own code from that of libraries, to name its objects and quote its lines."""

import inspect
import sys
import sysconfig
import traceback
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import FrameType, FunctionType
from typing import NamedTuple

import brian2

_LIBRARIES = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")),
    str(Path(__file__).parents[2]),
)
_OURS = f"{_LIBRARIES[-1]}/", f"{Path(brian2.__file__).parent}/"


class Place(NamedTuple):
    """A line of the user's code."""

    file: str
    line: int

    def __str__(self) -> str:
        return f"on line {self.line} of {Path(self.file).name}"


class Call(NamedTuple):
    """A frame, and the line that it has reached."""

    frame: FrameType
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


def calls_under_way() -> list[Call]:
    """Outermost first."""
    frames = traceback.walk_stack(inspect.currentframe())
    return [Call(frame, line) for frame, line in frames][::-1]


def calls_left_by(error: BaseException) -> list[Call]:
    """From the one that caught the error, inwards."""
    return [Call(frame, line) for frame, line in traceback.walk_tb(error.__traceback__)]


def last_users_place(calls: Sequence[Call]) -> Place | None:
    return next((call.place for call in reversed(calls) if call.is_users), None)


def is_users_object(item: object) -> bool:
    """Whether it is of a class that the user has written."""
    methods = (each for each in vars(type(item)).values() if isinstance(each, FunctionType))
    return any(is_users(method.__code__.co_filename) for method in methods)
