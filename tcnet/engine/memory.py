"""Refusing at once a run that cannot fit in memory."""

import os
import resource
from contextlib import suppress
from pathlib import Path

from tcnet.errors import TcnetError, option

# Both are less than any model takes, so that nothing is refused that could have run.
_BYTES_PER_CELL, _BYTES_PER_TRAIN = 190, 130
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_limit() -> int:
    """The bytes that the machine has, or fewer under `ulimit -v` or in a container."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        limits.append(cap - _address_space_in_use())
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _address_space_in_use() -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0


def check_memory(trials: int, cells: int) -> None:
    """Raise if the state of these cells, and their spike trains, could not be held."""
    least = cells * (_BYTES_PER_CELL + trials * _BYTES_PER_TRAIN)
    if least > (limit := memory_limit()):
        raise TcnetError(
            f"{trials * cells:,} spike trains need at least {least / 1e9:.1f} GB of memory, and "
            f"this process has room for {limit / 1e9:.1f} GB. Use fewer cells, lower "
            f"{option('trials')}, or allow more memory."
        )
