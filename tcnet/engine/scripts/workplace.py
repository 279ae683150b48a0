"""Moves a script's process into a scratch copy, and keeps its writes there.

A relative path leads into the copy by itself. Python's own functions are led there from any other
path. What is left, such as a C library that is given an absolute path, Linux forbids.
"""

import builtins
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path

from tcnet.engine.scripts.landlock import write_only_in
from tcnet.engine.scripts.scratch_copy import MOST_BYTES, MOST_FILES, ScratchCopy
from tcnet.engine.scripts.script import Script

# Each with the number of paths that it takes.
_CHANGING = {"remove": 1, "unlink": 1, "rmdir": 1, "rename": 2, "replace": 2, "truncate": 1}
_HARMLESS = "mkdir", "chmod", "utime"
_CLIMBS = re.compile(r"""['"/]\.\.['"/]|\.parent\.parent|\.parents\[|pardir""")
_ABSOLUTE = re.compile(r"""['"](~|/\w+)/|\.home\(\)""")
_LIMITS = f"{MOST_FILES:,} files and {MOST_BYTES // 10**6} MB"
WHY_REFUSED = (
    "A script runs in a scratch copy of its folder, and may write only there. Give that file a "
    f"relative path, in a folder of at most {_LIMITS}."
)


class Workplace:
    """From now on this process writes only in `scratch`, in `writable` and in libraries' caches."""

    def __init__(self, script: Script, scratch: Path, writable: Sequence[Path]) -> None:
        self._script, here = script, Path.cwd()
        folders = [here]
        if script.path:
            folders += [Path(script.path).parent.resolve(), Path(script.path).resolve().parent]
        above = [folder.parent for folder in folders] if _CLIMBS.search(script.text) else []
        self.copy = ScratchCopy(scratch / "copy", [*folders, *above])
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        shared = [each.resolve() for each in (caches, Path.home() / ".cython", Path("/dev"))]
        shared = [each for each in shared if not any(f.is_relative_to(each) for f in folders)]
        self._writable = [each.resolve() for each in (scratch, *writable, *shared)]
        # The files outside the copy that the script has tried to change.
        self._spared: set[Path] = set()
        self._is_detaching = False
        os.chdir(self.copy.counterpart(here))
        (temporary := scratch / "temporary").mkdir()
        os.environ.update(PWD=str(Path.cwd()), TMPDIR=str(temporary), PYTHONDONTWRITEBYTECODE="1")
        tempfile.tempdir, sys.dont_write_bytecode = str(temporary), True
        self._is_enforced = write_only_in(self._writable)
        self._divert_python()

    def path_of(self, file: str) -> str:
        """Where the script is to believe that a file of the user's is."""
        return str(self.copy.counterpart(Path(file).parent.resolve() / Path(file).name))

    def notes(self) -> list[str]:
        notes = []
        if spared := sorted(map(str, self._spared)):
            others = f" and {len(spared) - 1} more" if len(spared) > 1 else ""
            notes.append(
                f"The script writes to {spared[0]}{others}. That went to a scratch copy, and your "
                "files are as they were."
            )
        if not self._is_enforced and not self.copy.is_whole:
            notes.append(
                f"The script's folders hold more than {_LIMITS}, which is too much to copy. On "
                "this system, a C library or a program that it starts can change the rest."
            )
        if not self._is_enforced and _ABSOLUTE.search(self._script.text):
            notes.append(
                "The script has an absolute path. On this system, a C library or a program that "
                "it starts can change the file there."
            )
        return notes

    def _divert_python(self) -> None:
        # The new functions are static, as libraries keep built-in ones in their classes.
        vars(builtins)["open"] = vars(io)["open"] = self._diverted_open(open)
        for name, paths in _CHANGING.items():
            setattr(os, name, self._diverted(getattr(os, name), paths, is_noted=True))
        for name in _HARMLESS:
            setattr(os, name, self._diverted(getattr(os, name), 1, is_noted=False))
        vars(shutil)["rmtree"] = self._diverted(shutil.rmtree, 1, is_noted=True)

    def _diverted_open(self, plain: Callable[..., object]) -> Callable[..., object]:
        @wraps(plain)
        def diverted(file: object, mode: str = "r", *rest: object, **keywords: object) -> object:
            writes = not set(mode).isdisjoint("wax+")
            original = self._outside(file, follows_link=True) if writes or self._spared else None
            # A terminal or a pipe is not a file to keep.
            if original and writes and (original.is_file() or not _exists(file)):
                self._spared.add(original)
                file = self._detach(original, keeps_content="w" not in mode)
            elif original in self._spared:
                file = self.copy.counterpart(original)
            return plain(file, mode, *rest, **keywords)

        return staticmethod(diverted)

    def _diverted(
        self, plain: Callable[..., object], paths: int, is_noted: bool
    ) -> Callable[..., object]:
        @wraps(plain)
        def diverted(*given: object, **keywords: object) -> object:
            arguments = list(given)
            is_from_folder = any(v is not None for k, v in keywords.items() if "dir_fd" in k)
            for k, path in enumerate(() if is_from_folder else given[:paths]):
                if original := self._outside(path, follows_link=False):
                    arguments[k] = self._detach(original)
                    if is_noted:
                        self._spared.add(original)
            return plain(*arguments, **keywords)

        return staticmethod(diverted)

    def _outside(self, path: object, follows_link: bool) -> Path | None:
        """The user's file that a path leads to, or None if this process may write there."""
        if self._is_detaching or not isinstance(path, str | bytes | os.PathLike):
            return None
        given = Path(os.fsdecode(path))
        if follows_link or given.name in ("", ".."):
            real = Path(os.path.realpath(given))
        else:
            real = Path(os.path.realpath(given.parent)) / given.name
        return None if any(map(real.is_relative_to, self._writable)) else real

    def _detach(self, original: Path, keeps_content: bool = True) -> Path:
        self._is_detaching = True
        try:
            return self.copy.detach(original, keeps_content)
        finally:
            self._is_detaching = False


def _exists(file: object) -> bool:
    return isinstance(file, str | bytes | os.PathLike) and Path(os.fsdecode(file)).exists()
