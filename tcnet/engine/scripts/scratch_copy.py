"""A copy of the file system for a script to run in, so that it cannot change the user's files.

The file /a/b has its counterpart at ROOT/a/b. The folders that the script works in are copied. All
else is a stand-in: a link to the original, through which it can be read.
"""

import shutil
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# The copy is made anew for each process, so it must be cheap.
MOST_FILES, MOST_BYTES = 2000, 100_000_000
# Reading some of the files in these would never end.
_OF_THE_SYSTEM = Path("/dev"), Path("/proc"), Path("/sys")


class ScratchCopy:
    def __init__(self, root: Path, folders: Sequence[Path]) -> None:
        root.mkdir()
        self.root = root.resolve()
        # Whether all in `folders` has been copied.
        self.is_whole = True
        self._files_left, self._bytes_left = MOST_FILES, MOST_BYTES
        self._link_entries(Path("/"))
        self._copy([folder.resolve() for folder in folders if folder.is_dir()])

    def counterpart(self, original: Path) -> Path:
        return self.root / original.relative_to("/")

    def with_own_paths(self, text: str) -> str:
        """A message in which files have the paths that the user knows."""
        return text.replace(str(self.root), "")

    def detach(self, original: Path, keeps_content: bool = True) -> Path:
        """A path's counterpart, after every stand-in on the way to it has become a copy."""
        for each in (*reversed(original.parents), original):
            if not self._is_stand_in(each):
                continue
            copy = self.counterpart(each)
            copy.unlink()
            if each.is_dir():
                copy.mkdir()
                self._link_entries(each)
            elif keeps_content:
                shutil.copy2(each, copy)
        return self.counterpart(original)

    def _is_stand_in(self, original: Path) -> bool:
        copy = self.counterpart(original)
        return copy.is_symlink() and copy.readlink() == original

    def _link_entries(self, folder: Path) -> None:
        for entry in _entries(folder):
            target = entry
            # A sweep under way may remove a file at any moment.
            with suppress(OSError):
                if entry.is_symlink():
                    target = entry.readlink()
                    target = self.counterpart(target) if target.is_absolute() else target
                self.counterpart(entry).symlink_to(target)

    def _copy(self, folders: Sequence[Path]) -> None:
        """Copy these, with the nearest and smallest files first, until the limits are reached."""
        for folder in folders:
            # A folder above may let the user pass, and not list it.
            self.detach(folder).mkdir(parents=True, exist_ok=True)
            self._link_entries(folder)
        waiting = deque(dict.fromkeys(folders))
        while waiting:
            for entry in sorted(_entries(waiting.popleft()), key=_size):
                if self._is_stand_in(entry) and self._is_wanted(entry) and self._has_room(entry):
                    self._copy_entry(entry)
                    if entry.is_dir():
                        waiting.append(entry)

    def _copy_entry(self, entry: Path) -> None:
        try:
            self.detach(entry)
        except OSError:
            # Part of a file would be read as the whole.
            self.is_whole = False
            self.counterpart(entry).unlink(missing_ok=True)
            self.counterpart(entry).symlink_to(entry)

    def _is_wanted(self, entry: Path) -> bool:
        """Repositories and Python environments are large, and are not a script's to write."""
        try:
            if not entry.is_dir():
                return entry.is_file()
            is_environment = (entry / "pyvenv.cfg").exists()
        except OSError:
            return False
        is_excluded = entry.name == ".git" or entry in (self.root.parent, *_OF_THE_SYSTEM)
        return not (is_environment or is_excluded)

    def _has_room(self, entry: Path) -> bool:
        files = len(_entries(entry)) if entry.is_dir() else 1
        if files > self._files_left or _size(entry) > self._bytes_left:
            self.is_whole = False
            return False
        self._files_left -= files
        self._bytes_left -= _size(entry)
        return True


def _entries(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _size(path: Path) -> int:
    try:
        return path.lstat().st_size
    except OSError:
        return 0
