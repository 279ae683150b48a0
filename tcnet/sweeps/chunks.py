"""The spikes of some points: the unit of work, and of storage."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from tcnet.engine.notes import notes_on_rates
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.engine.scripts.simulation import ScriptSimulation
from tcnet.engine.scripts.trials import ScriptOutcome, ScriptTrial, run_script_trials
from tcnet.engine.simulation import Simulation
from tcnet.errors import TcnetError, warn
from tcnet.sweeps.plan import SweepPlan, Swept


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
    subgroups: Mapping[str, tuple[str, int, int]] = field(default_factory=dict)
    # Tells the network that a script built from any other.
    network: str = ""

    def __post_init__(self) -> None:
        for name, (whole, first, size) in self.subgroups.items():
            self.counts[name] = self.counts[whole][:, first : first + size]
            before = int(self.counts[whole][:, :first].sum())
            self.times[name] = self.times[whole][before : before + int(self.counts[name].sum())]
            self.spans[name] = self.spans[whole]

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
    simulation: Swept,
    plan: SweepPlan,
    points: Sequence[int],
    runner: Runner,
    workers: int = 1,
    parts: Sequence[bool] = (False,),
) -> Iterator[Chunk]:
    """Run every trial of some points. `parts` says of each chunk whether it is their control."""
    space = plan.space
    if isinstance(simulation, Simulation):
        changed = {point: simulation.replace(space.values(point)) for point in points}
        for is_control in parts:
            yield _of_model(changed, plan, runner, workers, is_control)
        return
    (point,) = points
    script = simulation.replace(space.values(point))
    for is_control in parts:
        numbers = space.trial_numbers(point, plan.trials)
        trials = [ScriptTrial(k, space.input_seed(point), is_control) for k in numbers]
        try:
            yield _of_script(script, trials, plan, runner, workers)
        except TcnetError as error:
            raise TcnetError(f"At {space.in_words(point)}: {error}") from error


def _of_script(
    script: ScriptSimulation,
    trials: Sequence[ScriptTrial],
    plan: SweepPlan,
    runner: Runner,
    workers: int,
) -> Chunk:
    outcomes = run_script_trials(script, trials, runner, workers, keeps_signals=False)
    contents, failure = script.contents, _divergence(outcomes)
    for name in sorted(
        plan.populations.keys() - contents.populations.keys() - {*contents.subgroups}
    ):
        raise TcnetError(f"The script has no spiking group {name}. Sweep such values apart.")
    times, counts, spans = {}, {}, {}
    for name, group in contents.populations.items():
        spikes = [outcome.spikes[name] for outcome in outcomes]
        each = np.stack([np.diff(trial.edges) for trial in spikes], axis=1) * (not failure)
        cells = np.concatenate([np.repeat(range(group.cells), trial) for trial in each.T])
        joined = np.concatenate([trial.times for trial in spikes])[np.argsort(cells, kind="stable")]
        times[name], counts[name] = np.maximum(joined, group.start), each.astype("u4")[None]
        spans[name] = group.start, group.stop
    return Chunk(times, counts, [failure], spans, contents.subgroups, script.digest)


def _of_model(
    points: Mapping[int, Simulation],
    plan: SweepPlan,
    runner: Runner,
    workers: int,
    is_control: bool,
) -> Chunk:
    trials = [
        Trial(simulation, number, plan.seed, plan.space.input_seed(point), is_control)
        for point, simulation in points.items()
        for number in plan.space.trial_numbers(point, plan.trials)
    ]
    outcomes = runner.run(trials, workers)
    # `explain` passes through such rates on purpose, as it looks for a current.
    if not plan.space.independent:
        for note in notes_on_rates((o.spikes for o in outcomes if not o.diverged), plan.duration):
            ranges = ", ".join(
                f"{a.name} from {a.values.min():g} to {a.values.max():g} {a.unit}".strip()
                for a in plan.space.axes
            )
            warn(f"At some points of {ranges}, {note} Scoring such trains is slow.")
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


def _divergence(outcomes: Sequence[Outcome | ScriptOutcome]) -> str:
    failures = (f"{o.trial} diverged {o.diverged}" for o in outcomes if o.diverged)
    return next(failures, "")
