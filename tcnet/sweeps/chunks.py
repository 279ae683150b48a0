"""The spikes of some points: the unit of work, and of storage."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from tcnet.engine.layout import Subgroup
from tcnet.engine.run.trials import Outcome
from tcnet.engine.runnable import Runnable
from tcnet.errors import TcnetError
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.traces import traces_as_arrays


@dataclass(frozen=True, eq=False)
class Chunk:
    """For each population, spike times in seconds, and their `counts` by (point, cell, trial).

    Points are numbered from 0 within the chunk. One that diverged says where, and has no spikes.
    """

    times: dict[str, np.ndarray]
    counts: dict[str, np.ndarray]
    diverged: list[str]
    # From when to when each population ran, if it is a script's. Its constants can change that.
    spans: dict[str, tuple[float, float]] = field(default_factory=dict)
    # For each subgroup of a script: its population, its first cell and its size, at this point.
    subgroups: Mapping[str, Subgroup] = field(default_factory=dict)
    # Tells the network that a script built from any other.
    network: str = ""
    # As `traces_as_arrays` gives them. They are large, so a chunk that is read back has none.
    traces: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, (whole, first, size) in self.subgroups.items():
            self.counts[name] = self.counts[whole][:, first : first + size]
            before = int(self.counts[whole][:, :first].sum())
            self.times[name] = self.times[whole][before : before + int(self.counts[name].sum())]
            self.spans[name] = self.spans[whole]

    @classmethod
    def of(cls, by_point: Sequence[Sequence[Outcome[Runnable]]], plan: SweepPlan) -> "Chunk":
        """From the outcomes of each point's trials."""
        simulation = by_point[0][0].trial.simulation
        layout, diverged = simulation.layout, list(map(_divergence, by_point))
        if lacking := sorted(plan.populations.keys() - simulation.scorable.keys()):
            raise TcnetError(
                f"The script has no spiking group {lacking[0]}. Sweep such values apart."
            )
        times, counts, silence = {}, {}, np.empty(0)
        for name in by_point[0][0].spikes:
            size = layout.populations[name].size
            trains = [
                silence if failure else outcome.spikes[name][cell]
                for outcomes, failure in zip(by_point, diverged, strict=True)
                for cell in range(size)
                for outcome in outcomes
            ]
            times[name] = np.concatenate(trains)
            counts[name] = np.array(list(map(len, trains)), "u4").reshape(len(by_point), size, -1)
        traces = traces_as_arrays(by_point, layout.recorded)
        if not (network := simulation.built_network):
            return cls(times, counts, diverged, traces=traces)
        spans = {name: (cells.start, cells.stop) for name, cells in layout.populations.items()}
        return cls(times, counts, diverged, spans, layout.subgroups, network, traces)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], plan: SweepPlan) -> "Chunk":
        built = json.loads(arrays["built"].item()) if plan.is_script else {}
        wholes = [name for name in plan.populations if name not in built.get("subgroups", ())]
        times = {name: arrays[f"times.{name}"] for name in wholes}
        counts = {name: arrays[f"counts.{name}"] for name in wholes}
        return cls(times, counts, arrays["diverged"].tolist(), **built)

    def to_arrays(self) -> dict[str, np.ndarray]:
        wholes = [name for name in self.times if name not in self.subgroups]
        built = {"spans": self.spans, "subgroups": self.subgroups, "network": self.network}
        return {
            **{f"times.{name}": self.times[name] for name in wholes},
            **{f"counts.{name}": self.counts[name] for name in wholes},
            **({"built": np.array(json.dumps(built))} if self.network else {}),
            "diverged": np.array(self.diverged, str),
            **self.traces,
        }

    def trains(self, population: str, point: int, cell: int) -> list[np.ndarray]:
        """One cell's spike times on each trial."""
        ends = self._ends[population][point, cell].tolist()
        times, counts = self.times[population], self.counts[population][point, cell].tolist()
        return [times[end - count : end] for end, count in zip(ends, counts, strict=True)]

    def with_trials(self, count: int) -> "Chunk":
        """A chunk whose trials are these over and over, for timing the scores."""
        times, counts = {}, {}
        for name, each in self.counts.items():
            if each.shape[2] == count:
                return self
            chosen = np.arange(count) % each.shape[2]
            cells = (self.trains(name, *place) for place in np.ndindex(each.shape[:2]))
            times[name] = np.concatenate([trains[k] for trains in cells for k in chosen])
            counts[name] = each[:, :, chosen]
        return replace(self, times=times, counts=counts)

    def trials_differ(self, population: str) -> bool:
        """Whether any cell, at any point, has other spikes on one trial than on another."""
        counts = self.counts[population]
        return any(
            not np.array_equal(first, other)
            for point, cell in np.ndindex(counts.shape[:2])
            for first, other in pairwise(self.trains(population, point, cell))
        )

    @cached_property
    def _ends(self) -> dict[str, np.ndarray]:
        return {name: np.cumsum(each).reshape(each.shape) for name, each in self.counts.items()}


def _divergence(outcomes: Sequence[Outcome[Runnable]]) -> str:
    """Where the first trial that diverged did so; empty if none did."""
    failures = (f"{o.trial} diverged {o.diverged}" for o in outcomes if o.diverged)
    return next(failures, "")
