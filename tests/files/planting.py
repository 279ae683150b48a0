"""Small commands that write into a folder, and ways to see what they did to it."""

import os
import stat

from sweeps.studies import CELL

SWEEP = "sweep", *CELL, "--vary", "I_app=0.2:0.3:2", "--trials", 3, "--duration", "0.2s"
SWEEP += "--measure", "isi_reliability", "--workers", 1
EXPLAIN = "explain", *CELL, "--set", "I_app=0.15", "--set", "input.g=8nS", "--vary", "g_leak"
EXPLAIN += "--trials", 8, "--repeats", 4, "--duration", "1s", "--workers", 1
ANALYZE = "analyze", "lif", "--current", "0:0.5"


def state(path):
    """All that a user could lose of a file, a link or a folder."""
    if path.is_symlink():
        return "link", os.fspath(path.readlink())
    if path.is_file():
        return "file", path.read_bytes(), stat.S_IMODE(path.stat().st_mode)
    return "folder" if path.is_dir() else "gone"


def snapshot(folder):
    return {str(path.relative_to(folder)): state(path) for path in folder.rglob("*")}


def plant(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def as_released(folder):
    """Leave a folder as a release that kept no record would have."""
    for record in folder.rglob(".tcnet-*.json"):
        record.unlink()
