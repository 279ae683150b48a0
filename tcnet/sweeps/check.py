"""`check=True` for a sweep: the check of a few points, and the worst of them."""

import itertools
import math
import sys
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from tcnet.engine.check import check_simulation
from tcnet.engine.check.sentences import settings_advised
from tcnet.engine.simulation import Simulation
from tcnet.io.accuracy import Check
from tcnet.sweeps.parameter_space import Space
from tcnet.sweeps.plan import SweepPlan

# With more parameters than this, only some of the corners are checked.
_MOST_WITH_ALL_CORNERS = 3
# A point at rest says nothing against the others.
_FROM_BEST_TO_WORST = ("unchecked", "holds", "chaos", "error")
_IN_WORDS = {
    "error": "with an error",
    "chaos": "chaotic",
    "holds": "holding",
    "unchecked": "at rest, with nothing to compare",
}


def check_points(
    simulation: Simulation,
    plan: SweepPlan,
    diverged: Collection[int],
    workers: int | None,
    progress: bool,
) -> Check:
    """Check the corners, the middle and the first point that diverged."""
    space, checks = plan.space, []
    points = list(dict.fromkeys([*sampled_points(space), *sorted(diverged)[:1]]))
    if progress:
        print(f"Checking {len(points)} of {space.size} points.", file=sys.stderr)
    for point in points:
        changed = simulation.replace(space.values(point))
        check = check_simulation(changed, plan.seed, space.input_seed(point), workers)
        checks.append(replace(check, point=space.in_words(point)))
    worst = max(checks, key=_badness)
    verdicts = [check.verdict for check in checks]
    counts = [f"{verdicts.count(v)} {words}" for v, words in _IN_WORDS.items() if v in verdicts]
    finding = (
        f"{len(points)} of {space.size} points were checked: {', '.join(counts)}. "
        f"The worst is at {worst.point}. {worst.finding}"
    )
    needs_double = any(check.advised_precision == "double" for check in checks)
    if worst.advised_dt_ms and needs_double and worst.advised_precision != "double":
        worst = replace(worst, advised_precision="double")
        advice = settings_advised(worst.advised_dt_ms or 0, "double", simulation.precision)
        finding += f" Another point needs double precision, so for the sweep use {advice}."
    return replace(worst, finding=finding, points=tuple(checks))


def sampled_points(space: Space) -> list[int]:
    """The points nearest to the corners and to the middle, each with the first input seed."""
    count = len(space.axes)
    corners = list(itertools.product((0.0, 1.0), repeat=min(count, _MOST_WITH_ALL_CORNERS)))
    # Ranks, so that the order of a list and the spacing of a range make no difference.
    ranks = [axis.values.argsort().argsort() / max(1, len(axis.values) - 1) for axis in space.axes]
    points = []
    for place in [*(np.resize(corner, count) for corner in corners), np.full(count, 0.5)]:
        distances = {name: np.zeros(size) for name, size in space.sizes.items()}
        for axis, rank, wanted in zip(space.axes, ranks, place, strict=True):
            distances[axis.dimension] += (rank - wanted) ** 2
        positions = [each.argmin() for each in distances.values()]
        points.append(int(np.ravel_multi_index(positions, space.shape)))
    return list(dict.fromkeys(points))


def _badness(check: Check) -> tuple[float, ...]:
    """By verdict, then by how short a step is needed, then by the size of the error."""
    step = check.advised_dt_ms or (0 if check.verdict == "error" else math.inf)
    return _FROM_BEST_TO_WORST.index(check.verdict), -step, check.worst_error_ms or 0
