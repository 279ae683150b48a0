"""`check=True` for a sweep: which of its points to check."""

import itertools
from collections.abc import Collection

import numpy as np

from tcnet.engine.points import check_points
from tcnet.io.accuracy import Check
from tcnet.sweeps.parameter_space import Space
from tcnet.sweeps.progress import Progress
from tcnet.sweeps.study import Study

# With more parameters than this, only some of the corners are checked.
_MOST_WITH_ALL_CORNERS = 3


def check_study(
    study: Study, diverged: Collection[int], workers: int | None, progress: Progress
) -> Check:
    """Check the corners, the middle and the first point that diverged."""
    space = study.plan.space
    numbers = dict.fromkeys([*sampled_points(space), *sorted(diverged)[:1]])
    progress.say(f"Checking {len(numbers)} of {space.size} points.")
    return check_points([study.point(number) for number in numbers], space.size, workers)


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
