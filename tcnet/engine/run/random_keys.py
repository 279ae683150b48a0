"""Each cell's key, from which all its chance follows.

A key depends on the seed, the trial's number, the population and the cell's number in it, and
on nothing else: not on parameters, the batch or the number of workers.
"""

import zlib

import numpy as np

from tcnet.errors import TcnetError
from tcnet.inputs.draws import MOST_POINTS, Draw, generator_for
from tcnet.inputs.stimulus import si
from tcnet.inputs.trains import PoissonBackground
from tcnet.model.equations.symbolic import UNIFORM
from tcnet.network.elements import Source

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def _mixed(*parts: int | np.ndarray) -> np.ndarray:
    """A 64-bit hash of the parts, by the finaliser of SplitMix64."""
    x = np.zeros(1, np.uint64)
    for part in parts:
        x = (x ^ np.asarray(part, np.uint64)) + _STRIDE
        x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        x ^= x >> np.uint64(31)
    return x


def cell_keys(
    seed: int | np.ndarray, name: str, trial: int | np.ndarray, cell: int | np.ndarray
) -> np.ndarray:
    """The keys of cells. Array arguments have one entry for each."""
    return _mixed(seed, zlib.crc32(name.encode()), trial, cell)


def draw(keys: np.ndarray, symbol: str) -> np.ndarray:
    """Each cell's value of a random symbol in a starting value."""

    def uniform(stream: int) -> np.ndarray:
        bits = _mixed(keys, zlib.crc32(symbol.encode()), stream) >> np.uint64(12)
        return (bits + 0.5) * 2.0**-52

    if symbol.startswith(UNIFORM):
        return uniform(0)
    return np.sqrt(-2 * np.log(uniform(0))) * np.cos(2 * np.pi * uniform(1))


def background_streams(source: Source, which: Draw) -> tuple[np.ndarray, np.ndarray]:
    """The summed rate of each cell's background, and the key of its intervals."""
    train = source.train
    assert isinstance(train, PoissonBackground)
    seed = int(generator_for(train, which).integers(2**63))
    rates = np.full(source.size, si(train.rate) * train.sources)
    return rates, cell_keys(seed, "", 0, source.cells)


def background_spikes(source: Source, which: Draw, end: float) -> list[np.ndarray]:
    """The very spikes that the tuned path draws as it runs: see `cpp/poisson.h`."""
    rates, keys = background_streams(source, which)
    if rates.sum() * end > MOST_POINTS:
        raise TcnetError(
            f"On Brian2's own code, the background's {rates.sum() * end:.3g} spikes are drawn "
            f"beforehand, and the limit is {MOST_POINTS:,}. Use fewer cells or a shorter run."
        )
    trains = []
    for rate, key in zip(rates, keys, strict=True):
        # Too few less than once in 10**20 trains.
        count = int(rate * end + 10 * np.sqrt(rate * end) + 50) if rate else 0
        bits = _mixed(key + _STRIDE * np.arange(count, dtype=np.uint64)) >> np.uint64(12)
        times = np.cumsum(-np.log((bits + 0.5) * 2.0**-52)) / rate
        trains.append(times[times < end])
    return trains
