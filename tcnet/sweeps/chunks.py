"""The spikes of some points: the unit of work, and of storage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.engine.simulation import Simulation
from tcnet.sweeps.plan import SweepPlan


@dataclass(frozen=True, eq=False)
class Chunk:
    """For each population, spike times in seconds, and their `counts` by (point, cell, trial).

    Points are numbered from 0 within the chunk. One that diverged says where, and has no spikes.
    """

    times: dict[str, np.ndarray]
    counts: dict[str, np.ndarray]
    diverged: list[str]

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], plan: SweepPlan) -> "Chunk":
        times = {name: arrays[f"times.{name}"] for name in plan.populations}
        counts = {name: arrays[f"counts.{name}"] for name in plan.populations}
        return cls(times, counts, arrays["diverged"].tolist())

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {
            **{f"times.{name}": times for name, times in self.times.items()},
            **{f"counts.{name}": counts for name, counts in self.counts.items()},
            "diverged": np.array(self.diverged, str),
        }

    def trains(self, population: str, point: int, cell: int) -> list[np.ndarray]:
        """One cell's spike times on each trial."""
        ends = self._ends[population][point, cell].tolist()
        times, counts = self.times[population], self.counts[population][point, cell].tolist()
        return [times[end - count : end] for end, count in zip(ends, counts, strict=True)]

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


def simulate_points(
    simulation: Simulation, plan: SweepPlan, points: Sequence[int], runner: Runner,
    workers: int = 1, is_control: bool = False,
) -> Chunk:  # fmt: skip
    """Run every trial of some points, or the control of every trial."""
    trials = []
    for point in points:
        changed, input_seed = (
            simulation.replace(plan.space.values(point)),
            plan.space.input_seed(point),
        )
        trials += [Trial(changed, k, plan.seed, input_seed, is_control) for k in range(plan.trials)]
    outcomes = runner.run(trials, workers)
    by_point = [outcomes[k : k + plan.trials] for k in range(0, len(outcomes), plan.trials)]
    diverged = list(map(_divergence, by_point))
    times, counts, silence = {}, {}, np.empty(0)
    for name, size in plan.populations.items():
        trains = [
            silence if failure else outcome.spikes[name][cell]
            for of_point, failure in zip(by_point, diverged, strict=True)
            for cell in range(size)
            for outcome in of_point
        ]
        times[name] = np.concatenate(trains)
        counts[name] = np.array(list(map(len, trains)), "u4").reshape(len(points), size, -1)
    return Chunk(times, counts, diverged)


def _divergence(outcomes: Sequence[Outcome]) -> str:
    failures = (f"{o.trial} diverged {o.diverged}" for o in outcomes if o.diverged)
    return next(failures, "")
