"""What the outcomes of a simulation hold: which cells spike, and which variables are recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from tcnet.engine.neo_units import neo_unit
from tcnet.files import Json
from tcnet.units import Dimensions

if TYPE_CHECKING:
    import neo

# A named slice of a population: that population, its first cell and its size.
Subgroup = tuple[str, int, int]


@dataclass(frozen=True)
class SpikingCells:
    """A population's size, and from when to when it runs, in seconds."""

    size: int
    start: float
    stop: float
    # Whether its spikes are given or drawn, and come from no equations.
    is_input: bool = False


@dataclass(frozen=True)
class RecordedVariable:
    """A variable that is sampled every `dt` seconds."""

    name: str
    population: str
    dimensions: Dimensions
    dt: float
    # The number of the cell in each column, where the columns are cells.
    cells: list[int] | None
    # The script's monitor that holds it, or None in a model.
    monitor: str | None = None

    def add_to(
        self,
        segment: "neo.Segment",
        samples: np.ndarray,
        times: np.ndarray | None,
        shared_labels: Mapping[str, Json],
    ) -> None:
        """Give a trial its samples as a signal, if it has any. With no `times`, they begin at 0."""
        import neo
        import quantities as pq

        if not samples.size:
            return
        labels = {**shared_labels, "name": self.name, "population": self.population}
        if self.monitor is not None:
            labels["monitor"] = self.monitor
        if self.cells is not None:
            labels["cells"] = self.cells
        scale, units = neo_unit(self.dimensions)
        start, period = 0.0, self.dt * 1e3
        if times is not None:
            step = (times[-1] - times[0]) / (len(times) - 1) if len(times) > 1 else self.dt or 1e-3
            # A monitor can be switched off for a while, and the step can change between runs.
            if not np.allclose(np.diff(times), step, rtol=1e-3, atol=0):
                segment.irregularlysampledsignals.append(
                    neo.IrregularlySampledSignal(
                        times * 1e3 * pq.ms, samples / scale, units, **labels
                    )
                )
                return
            start, period = times[0] * 1e3, float(f"{step * 1e3:.12g}")
        clock = {"t_start": start * pq.ms, "sampling_period": period * pq.ms}
        segment.analogsignals.append(neo.AnalogSignal(samples / scale, units, **clock, **labels))


@dataclass(frozen=True)
class Layout:
    """The populations in an outcome's spikes, and the variable in each of its traces."""

    populations: Mapping[str, SpikingCells]
    recorded: Sequence[RecordedVariable]
    subgroups: Mapping[str, Subgroup] = field(default_factory=dict)
