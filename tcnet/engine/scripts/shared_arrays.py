"""Finds writes that Brian2's runtime would see, and its standalone device would miss.

On the runtime, a script and its network share their arrays. Standalone code has copies.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import brian2
import numpy as np
from brian2.codegen.codeobject import CodeObject
from brian2.core.variables import ArrayVariable


@dataclass
class _Watched:
    """An array that the script may hold, the bytes that it had, and the runs made until then."""

    array: np.ndarray
    known: bytes
    runs: int = 0

    @property
    def has_changed(self) -> bool:
        return self.array.tobytes() != self.known


class SharedArrays:
    def __init__(self) -> None:
        # Each by the id of its array.
        self._read: dict[ArrayVariable, dict[int, _Watched]] = {}
        self._in_functions: dict[int, _Watched] = {}
        self._was_refilled = False

    def note_read(self, variable: ArrayVariable, values: np.ndarray, runs: int) -> None:
        if variable.read_only:
            return
        watched = self._read.setdefault(variable, {})
        if id(values) not in watched:
            watched[id(values)] = _Watched(values, values.tobytes())
        watched[id(values)].runs = runs

    def accept(self, variable: ArrayVariable) -> None:
        """The device has been told of a variable's new values."""
        for each in self._read.get(variable, {}).values():
            each.known = each.array.tobytes()

    def has_lost_write(self, variables: Sequence[ArrayVariable] = ()) -> bool:
        """Whether any of these, or else any at all, was changed as by group.v[:][0] = 0."""
        watched = (self._read.get(variable, {}) for variable in variables or self._read)
        return any(each.has_changed for arrays in watched for each in arrays.values())

    def is_outdated_view(self, variable: ArrayVariable, values: np.ndarray, runs: int) -> bool:
        """Whether these are a variable's own values from before a run, and no copy of them."""
        watched = self._read.get(variable, {}).values()
        return any(e.runs < runs and np.may_share_memory(e.array, values) for e in watched)

    def note_code(self, code: CodeObject) -> None:
        """Watch the arrays of its functions, such as a TimedArray's. They are written out last."""
        functions = (each for each in code.variables.values() if isinstance(each, brian2.Function))
        for function in functions:
            names = function.implementations[type(code)].get_namespace(code.owner) or {}
            for array in names.values():
                if isinstance(array, np.ndarray) and id(array) not in self._in_functions:
                    self._in_functions[id(array)] = _Watched(array, array.tobytes())
                elif isinstance(array, np.ndarray):
                    self._was_refilled |= self._in_functions[id(array)].has_changed

    def has_refilled_array(self) -> bool:
        return self._was_refilled or any(each.has_changed for each in self._in_functions.values())
