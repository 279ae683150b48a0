"""The measures' inner loops are compiled by Numba: on first use, cached, and without the GIL."""

import threading
from collections.abc import Callable
from functools import cache, wraps

import numpy as np

from tcnet.measures.trials import PairValues, Trials

# Kernels index with unsigned integers, which spares Numba's test for a negative index.
index = np.uint64
ONE = np.uint64(1)
# Added to a denominator, it turns 0/0 into 0 without a branch and changes nothing else.
TINY = 1e-150
_LOADING = threading.Lock()
# With fewer trials in a tile, sorting their spikes costs more than it saves.
_FEWEST = 12


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function that fills its last argument; allocating inside would compile slowly."""

    @wraps(function)
    def run(*arguments: object) -> None:
        with _LOADING:
            compiled = _compiled(function)
        compiled(*arguments)

    return run


@cache
def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    # Loaded this late, Numba does not hold up the start of a sweep.
    import numba

    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # No folder can be written to, so compile in every process.
        return numba.njit(function, nogil=True, error_model="numpy")


def over_pairs(compiled: Callable[..., None], *arguments: object) -> PairValues:
    """Bind the leading arguments of a kernel that ends in ``first, second, out``."""

    def values(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        out = np.empty(len(first))
        compiled(*arguments, first, second, out)
        return out

    return values


def by_tiles(
    one_by_one: PairValues, at_once: Callable[..., np.ndarray], trials: Trials, padded: np.ndarray
) -> PairValues:
    """Use `at_once` for pairs that fill a tile of the pair matrix, and `one_by_one` for others.

    Merging two trains is serial: each step waits for a comparison. `at_once` visits all spikes
    of a tile once, in time order. A spike ends one piece of its trial's profile with every
    other trial, and those pieces are integrated side by side in vector registers. Row a of the
    result holds the pieces that trial a ends, so a pair's integral is the sum of its two entries.
    """

    def values(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        rows, columns = (slice(side.min(), side.max() + 1) for side in (first, second))
        is_member = np.zeros(len(trials), bool)
        is_member[rows] = is_member[columns] = True
        members = np.flatnonzero(is_member)
        # Off the diagonal, the trials before `split` meet only those from it on.
        split = int(rows.stop - rows.start) if rows.stop <= columns.start else 0
        if 5 * len(first) < len(members) ** 2 or len(members) < _FEWEST:
            return one_by_one(first, second)
        tile = trials if len(members) == len(trials) else trials.keep_trials(is_member)
        starts = trials.padded_bounds[members].astype(int) + 1
        # The spikes in time order, and then each trial's closing edge.
        order = np.argsort(tile.times)
        owners = np.append(tile.owners[order], np.arange(len(tile)))
        times = np.append(tile.times[order], np.full(len(tile), trials.duration))
        totals = at_once(times, owners, starts, tile.counts, padded, split)
        a, b = (np.cumsum(is_member)[side] - 1 for side in (first, second))
        return np.where(a == b, 0, totals[a, b] + totals[b, a]) / trials.duration

    return values
