"""Linux's way for a process to give up the right to write, for itself and all that it starts."""

import ctypes
import os
import struct
import sys
from collections.abc import Iterable
from pathlib import Path

# From linux/landlock.h and linux/prctl.h. The numbers are the same on every processor.
_CREATE_RULESET, _ADD_RULE, _RESTRICT_SELF = 444, 445, 446
_GET_VERSION, _PATH_BENEATH, _NO_NEW_PRIVILEGES = 1, 1, 38
_WRITE, _REMOVE_OR_MAKE, _MOVE, _TRUNCATE = 0x2, 0x1FF0, 0x2000, 0x4000
# Earlier versions forbid every move between two folders.
_FIRST_USABLE = 2


def write_only_in(folders: Iterable[Path]) -> bool:
    """Forbid writing anywhere else, and return whether the system could do so."""
    version = _call(_CREATE_RULESET, None, 0, _GET_VERSION) if sys.platform == "linux" else 0
    if version < _FIRST_USABLE:
        return False
    rights = _WRITE | _REMOVE_OR_MAKE | _MOVE
    if version > _FIRST_USABLE:
        rights |= _TRUNCATE
    rules = _call(_CREATE_RULESET, struct.pack("=Q", rights), 8, 0)
    for folder in filter(Path.is_dir, folders):
        opened = os.open(folder, os.O_PATH)
        _call(_ADD_RULE, rules, _PATH_BENEATH, struct.pack("=Qi", rights, opened), 0)
        os.close(opened)
    ctypes.CDLL(None).prctl(_NO_NEW_PRIVILEGES, *map(ctypes.c_long, (1, 0, 0, 0)))
    is_restricted = _call(_RESTRICT_SELF, rules, 0) == 0
    if rules >= 0:
        os.close(rules)
    return is_restricted


def _call(*arguments: int | bytes | None) -> int:
    words = [ctypes.c_long(each) if isinstance(each, int) else each for each in arguments]
    return ctypes.CDLL(None).syscall(*words)
