"""What a sweep will cost in time and on disk, before it is run."""

import random
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tcnet.engine.run.processes import Runner
from tcnet.errors import TcnetError
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.plan import SweepPlan
from tcnet.sweeps.storage import REPORT_BYTES, free_bytes
from tcnet.sweeps.study import Study, Work
from tcnet.text import counted

_BYTES_PER_SPIKE, _BYTES_PER_TRAIN, _BYTES_PER_ROW, _BYTES_PER_DRAWN_SPIKE = 8, 4, 300, 3
# A chunk and its scores each fill up their last block.
_BYTES_PER_CHUNK = 6_000
# Few cells keep this rate up, so a sweep that fits even then needs no trial run.
_HIGHEST_RATE = 1_000
_TYPICAL_RATE = 10
_SAMPLED_CHUNKS, _SAMPLING_SECONDS = 8, 3.0


@dataclass(frozen=True)
class Cost:
    """What a dry run expects the remaining work to cost. Print it to read it.

    Attributes
    ----------
    points, points_left : int
        The number of all points, and of those that are still to be run.
    workers : int
        The number of cores that the estimate assumes, each like those of this machine.
    seconds : float
        The time that the work will take, without builds and start-up.
    disk_bytes, free_bytes : int
        The disk space that it needs, and the space that is free.
    """

    points: int
    points_left: int
    workers: int
    seconds: float
    disk_bytes: int
    free_bytes: int

    def __str__(self) -> str:
        return (
            f"{self.points_left:,} of {self.points:,} points to run: about "
            f"{in_time(self.seconds)} on {counted(self.workers, 'core')}, and "
            f"{in_bytes(self.disk_bytes)} of the {in_bytes(self.free_bytes)} that is free."
        )


def estimate(study: Study, missing: Sequence[Work], workers: int, folder: Path) -> Cost:
    """Time a few chunks from all over the sweep, and scale up."""
    plan, runner = study.plan, Runner()
    seconds, seconds_spent, runs_timed = 0.0, 0.0, 0
    # One batch tells the time of all: on Brian2's own code that is one trial.
    trials = min(plan.trials, study.simulation.trials_at_once)
    for number in _spread(plan.chunks, _SAMPLED_CHUNKS) if missing else ():
        work = Work(number, True, bool(study.scoring.driven))
        # Builds happen once, and so does the loading of the kernels, which the first scores do.
        study.simulation.build([study.point(k).simulation for k in plan.points(number)], runner)
        began = time.perf_counter()
        chunks = {part: _sampled_chunk(study, number, part, trials, runner) for part in work.parts}
        simulating = time.perf_counter() - began
        if not runs_timed:
            study.score(work, chunks)
        began = time.perf_counter()
        study.score(work, chunks)
        scoring = time.perf_counter() - began
        seconds += simulating * plan.trials / trials + scoring
        seconds_spent += simulating + scoring
        runs_timed += _runs(plan, [work])
        if seconds_spent > _SAMPLING_SECONDS:
            break
    return Cost(
        points=plan.space.size,
        points_left=_points(plan, missing),
        workers=workers,
        seconds=seconds * _runs(plan, missing) / max(runs_timed, 1) / workers,
        disk_bytes=_bytes_by_trial_run(study, missing) if missing else 0,
        free_bytes=free_bytes(folder),
    )


def _sampled_chunk(
    study: Study, number: int, is_control: bool, trials: int, runner: Runner
) -> Chunk:
    """A chunk of which only the first `trials` are run. They stand in for the others too."""
    plan = study.plan
    points = [replace(p, trials=p.trials[:trials]) for p in map(study.point, plan.points(number))]
    return study.chunk_of(points, runner, is_control=is_control).with_trials(plan.trials)


def _points(plan: SweepPlan, missing: Sequence[Work]) -> int:
    return sum(len(plan.points(work.number)) for work in missing)


def _runs(plan: SweepPlan, missing: Sequence[Work]) -> int:
    """The number of points to run, in which a control counts as one more."""
    return sum(len(plan.points(work.number)) * (work.trials + work.control) for work in missing)


def refuse_if_hopeless(folder: Path, points: int, trains: int, duration: float) -> None:
    """Raise if the points would not fit even if no cell fired. `trains` is for one point."""
    least = points * (_BYTES_PER_ROW + trains * _BYTES_PER_TRAIN)
    likely = least + points * trains * round(_BYTES_PER_SPIKE * _TYPICAL_RATE * duration)
    if least > free_bytes(folder):
        need = f"at least {in_bytes(least)}, and about {in_bytes(likely)} at {_TYPICAL_RATE} Hz"
        raise _too_large(folder, points, need)


def refuse_if_too_large(study: Study, missing: Sequence[Work], folder: Path) -> None:
    """Raise if the rest of a sweep would not fit, going by a trial run if there is any doubt."""
    plan = study.plan
    most_spikes = plan.trains_per_point * plan.duration * _HIGHEST_RATE
    is_in_doubt = _bytes_of(plan, _runs(plan, missing), most_spikes) > free_bytes(folder)
    if missing and (is_in_doubt or plan.record):
        check_fits(folder, _points(plan, missing), _bytes_by_trial_run(study, missing))


def check_fits(folder: Path, points: int, size: int) -> None:
    if size > free_bytes(folder):
        raise _too_large(folder, points, f"about {in_bytes(size)}")


def in_bytes(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min((len(str(int(size))) - 1) // 3, len(units) - 1)
    return f"{size / 1000**power:,.{int(power > 0)}f} {units[power]}"


def in_time(seconds: float) -> str:
    for name, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {name}"
    return f"{seconds:.{int(seconds < 10)}f} s"


def _spread(total: int, count: int) -> list[int]:
    """Up to `count` numbers below `total`, one from each equal stretch, in a shuffled order."""
    generator, count = random.Random(0), min(count, total)
    stretches = generator.sample(range(count), count)
    return [generator.randrange(k * total // count, (k + 1) * total // count) for k in stretches]


def _bytes_by_trial_run(study: Study, missing: Sequence[Work]) -> int:
    """The room that the work needs, from one batch with one trial of as many points as it holds."""
    plan = study.plan
    most = plan.points_per_chunk if plan.record else study.simulation.trials_at_once
    points = [replace(study.point(k), trials=range(1)) for k in _spread(plan.space.size, most)]
    chunk = study.chunk_of(points, Runner())
    spikes = plan.trials * sum(map(len, chunk.times.values())) / len(points)
    traces = plan.trials * sum(array.nbytes for array in chunk.traces.values()) // len(points)
    with_traces = _points(plan, [work for work in missing if work.trials])
    return _bytes_of(plan, _runs(plan, missing), spikes) + with_traces * traces


def _bytes_of(plan: SweepPlan, points: int, spikes_of_each: float) -> int:
    spikes = round(points * spikes_of_each)
    fixed = points * (_BYTES_PER_ROW + plan.trains_per_point * _BYTES_PER_TRAIN)
    files = -(-points // plan.points_per_chunk) * _BYTES_PER_CHUNK
    report = min(REPORT_BYTES, _BYTES_PER_DRAWN_SPIKE * spikes)
    return fixed + files + spikes * _BYTES_PER_SPIKE + report


def _too_large(folder: Path, points: int, need: str) -> TcnetError:
    free = free_bytes(folder)
    return TcnetError(
        f"These {points:,} points need {need}, and the disk of {folder} has {in_bytes(free)} "
        "free. Use fewer points, fewer or shorter trials, or a larger disk."
    )
