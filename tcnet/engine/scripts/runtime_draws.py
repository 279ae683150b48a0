"""The random numbers of a trial on Brian2's runtime."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import brian2
import numpy as np

from tcnet.engine.scripts.script import TrialSeeds
from tcnet.units import Numbers

# NumPy's one shared generator, from which Brian2 draws.
_SHARED: Any = np.random.mtrand
_Drawn = TypeVar("_Drawn")


class Streams:
    """NumPy's generator sets the network up, the same way on every trial. During a run it is
    exchanged for one that gives the trial its noise."""

    def __init__(self, seeds: TrialSeeds) -> None:
        self._seeds = seeds
        self.noise: object = None
        # The state of the set-up's generator after each run.
        self.after_runs: list[object] = []

    def seed(self, number: Any) -> None:
        _SHARED.seed(number)
        self.noise = None

    @contextmanager
    def of_noise(self) -> Iterator[None]:
        if self._seeds.noise < 0:
            yield
        else:
            with self._of_own_noise():
                yield
        # The first trial may use one sequence for both, as Python does. The others follow it.
        if len(self.after_runs) < len(self._seeds.after_runs):
            _SHARED.set_state(self._seeds.after_runs[len(self.after_runs)])
        self.after_runs.append(_SHARED.get_state())

    @contextmanager
    def _of_own_noise(self) -> Iterator[None]:
        if self.noise is None:
            mark = int(_SHARED.randint(2**32))
            self.noise = np.random.RandomState((mark + self._seeds.noise) % 2**32).get_state()
        of_setup = _SHARED.get_state()
        _SHARED.set_state(self.noise)
        try:
            yield
        finally:
            self.noise = _SHARED.get_state()
            _SHARED.set_state(of_setup)


class FrozenDraws:
    """Gives one part of a frozen object numbers that follow from the step and the cell alone."""

    def __init__(self, part: brian2.BrianObject, seed: int, restores: int) -> None:
        self._key = [seed, zlib.crc32(part.name.encode()), restores]
        self._step = part.clock.variables["timestep"].get_value()
        self._last_step, self._calls = -1, 0

    def call(self, function: Callable[..., _Drawn], *arguments: object) -> _Drawn:
        """What a function gives if NumPy's random numbers are the frozen ones."""
        step = int(self._step[0])
        self._calls = self._calls + 1 if step == self._last_step else 0
        self._last_step = step
        usual = _SHARED.get_bit_generator()
        _SHARED.set_bit_generator(np.random.SFC64([*self._key, step, self._calls]))
        try:
            return function(*arguments)
        finally:
            _SHARED.set_bit_generator(usual)

    def for_cells(self, function: Callable[..., np.ndarray], *arguments: Numbers) -> np.ndarray:
        """The same for one of Brian2's functions, whose last argument says which cells draw."""
        *parameters, cells = arguments
        if not (isinstance(cells, np.ndarray) and cells.size) or any(map(np.ndim, parameters)):
            return self.call(function, *arguments)
        # Which cells draw can depend on the trial's noise, as where some are refractory.
        return self.call(function, *parameters, np.arange(cells.max() + 1))[cells]


def place_in_stream() -> object:
    """Changes whenever a number is drawn from NumPy's generator."""
    state = _SHARED.get_state(legacy=False)
    inner = state["state"]
    return state["has_gauss"], inner.get("pos"), inner.get("key", inner.get("state"))[0]
