"""Points in, outcomes out: the trials of a simulation at some values of its parameters."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from tcnet.engine.check.sentences import settings_advised
from tcnet.engine.run.processes import Runner
from tcnet.engine.run.trials import Outcome, Trial
from tcnet.engine.runnable import Runnable
from tcnet.io.accuracy import Check

# A point at rest says nothing against the others.
_FROM_BEST_TO_WORST = ("unchecked", "holds", "chaos", "error")
_IN_WORDS = {
    "error": "with an error",
    "chaos": "chaotic",
    "holds": "holding",
    "unchecked": "at rest, with nothing to compare",
}


@dataclass(frozen=True)
class Point:
    """A simulation at some values of its parameters, and the noise and the input that it meets."""

    simulation: Runnable
    # Each number stands for one draw of the noise.
    trials: range
    seed: int
    input_seed: int
    # What a message calls it.
    label: str = ""


def run_points(
    points: Sequence[Point],
    runner: Runner,
    workers: int | None,
    *,
    is_control: bool = False,
    traces: bool = False,
) -> list[list[Outcome[Runnable]]]:
    """The outcomes of each point's trials, or of their controls. A divergence is left in them.

    Trials of different points run side by side wherever they share a build.
    """
    trials = [
        Trial(point.simulation, number, point.seed, point.input_seed, is_control)
        for point in points
        for number in point.trials
    ]
    outcomes = iter(points[0].simulation.run(trials, runner, workers, traces))
    return [[next(outcomes) for _ in point.trials] for point in points]


def check_points(points: Sequence[Point], total: int, workers: int | None) -> Check:
    """Check the accuracy of some out of `total` points, and give the worst."""
    checks = []
    for point in points:
        check = point.simulation.check_accuracy(point.seed, point.input_seed, workers)
        checks.append(replace(check, point=point.label))
    worst = max(checks, key=_badness)
    verdicts = [check.verdict for check in checks]
    counts = [f"{verdicts.count(v)} {words}" for v, words in _IN_WORDS.items() if v in verdicts]
    finding = (
        f"{len(points)} of {total} points were checked: {', '.join(counts)}. "
        f"The worst is at {worst.point}. {worst.finding}"
    )
    needs_double = any(check.advised_precision == "double" for check in checks)
    if worst.advised_dt_ms and needs_double and worst.advised_precision != "double":
        precision = points[0].simulation.describe()["precision"]
        advice = settings_advised(worst.advised_dt_ms, "double", precision)
        finding += f" Another point needs double precision, so for all of them use {advice}."
        worst = replace(worst, advised_precision="double")
    return replace(worst, finding=finding, points=tuple(checks))


def _badness(check: Check) -> tuple[float, ...]:
    """By verdict, then by how short a step is needed, then by the size of the error."""
    step = check.advised_dt_ms or (0 if check.verdict == "error" else math.inf)
    return _FROM_BEST_TO_WORST.index(check.verdict), -step, check.worst_error_ms or 0
