"""A control's copy of what a script gives in full: a TimedArray, or a SpikeGeneratorGroup.

The Python here is for Brian2's runtime. `cpp/brian_shifts.h` does the same in standalone code.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tcnet.engine.codegen.rewriting import rewrite
from tcnet.inputs.draws import Draw
from tcnet.units import Numbers

HEADER = '#include "brian_shifts.h"\n'


@dataclass(frozen=True, eq=False)
class Shift:
    """A delay that wraps around at `duration`, and each frozen generator's times and cells then."""

    delay: float
    duration: float
    spikes: Mapping[str, tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, draw: Draw, dt: float, trains: Mapping[str, Sequence[np.ndarray]]) -> "Shift":
        """A control's shift, in whole steps, of the `trains` that the trials get."""
        steps = round(draw.duration / dt)
        delay = round(float(draw.shifted_repeats()[1][-1]) / dt) % max(steps, 1)
        spikes = {}
        for name, of_cells in trains.items():
            cells = np.repeat(np.arange(len(of_cells), dtype=np.int32), list(map(len, of_cells)))
            times = (np.round(np.concatenate(of_cells) / dt) + delay) % steps * dt
            order = np.argsort(times, kind="stable")
            spikes[name] = times[order], cells[order]
        return cls(delay * dt, steps * dt, spikes)

    def of_waveform(self, waveform: Callable[..., object], time: Numbers, *cells: object) -> object:
        """What a TimedArray's function gives on this control. `time` may have its unit."""
        earlier = np.asarray(time) - self.delay
        earlier = np.where(earlier < -1e-12, earlier + self.duration, earlier)
        if hasattr(time, "dim"):
            from brian2 import second

            earlier = earlier * second
        return waveform(earlier, *cells)

    def play(self, name: str, time: np.ndarray, dt: float, fired: np.ndarray) -> None:
        """Fire those of a generator's cells whose times fall in the present step."""
        times, cells = self.spikes[name]
        first, last = np.searchsorted(times, time[0] - dt / 1000 + np.array([0, dt]))
        now = cells[first:last][: len(fired) - 1]
        fired[: len(now)], fired[-1] = now, len(now)


def given_to_program(shift: Shift | None) -> dict[str, np.ndarray]:
    """The arrays from which standalone code takes its shift."""
    if not shift:
        return {"shift": np.empty(0)}
    given = {"shift": np.array([shift.delay, shift.duration])}
    for name, (times, cells) in shift.spikes.items():
        given |= {f"times.{name}": times, f"cells.{name}": cells}
    return given


def with_shifted_waveform(function: str, text: str) -> str:
    """A code object in which the TimedArray with this C++ name reads a shifted time."""
    if f"double {function}(" not in text:
        return text
    reading = rf"(double {re.escape(function)}\(const double t\b[^}}]*?\()t/epsilon"
    return HEADER + rewrite(reading, r"\1tcnet::shifted(t)/epsilon", text, "a TimedArray")


def with_player(run: str, code: str, name: str, arguments: str) -> str:
    """The C++ of a run, in which a control plays its own spikes in place of a generator's code."""
    player = (
        f", [] {{ if (tcnet::shift().empty()) return _run_{code}(); "
        f'static const auto times = tcnet::given<double>("times.{name}"); '
        f'static const auto cells = tcnet::given<int32_t>("cells.{name}"); '
        f"tcnet::play(times, cells, {arguments}); }});"
    )
    return rewrite(rf", _run_{code}\);", player, run, f"the call of {code}")
