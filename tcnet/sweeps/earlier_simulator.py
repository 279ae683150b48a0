"""Whether a sweep that an earlier simulator began has the spikes that this one gives.

A correction to the simulator changes only some models. Running a few points again tells which.
"""

import numpy as np

from tcnet.engine.run.processes import Runner
from tcnet.errors import TcnetError
from tcnet.sweeps.chunks import Chunk
from tcnet.sweeps.storage import Store, holding, versions
from tcnet.sweeps.study import Study

# Rounding in single precision moves a spike by some microseconds.
_SAME_TIME = 0.1e-3
_CHUNKS_COMPARED = 3


def accept_if_spikes_hold(store: Store, study: Study, workers: int) -> None:
    """Record this simulator as fit to go on with the folder's sweep, if it gives the same spikes.

    Otherwise resuming advises a fresh start.
    """
    try:
        old = Store.open(store.folder)
        if any(each.get("engine") == versions()["engine"] for each in old.versions):
            return
        if old.plan.differences(study.plan):
            return
        study = Study(study.simulation, old.plan, study.scoring)
        if _has_work_left(old, study) and _spikes_hold(old, study, workers):
            with holding(old):
                old.versions.append(versions())
                old.save()
    except TcnetError:
        # The sweep itself meets whatever this was, and tells of it.
        return


def _has_work_left(store: Store, study: Study) -> bool:
    return not all(
        store.read_chunk(work.number, is_control)
        for work in study.all_work()
        for is_control in work.parts
    )


def _spikes_hold(store: Store, study: Study, workers: int) -> bool:
    """Whether the first, the middle and the last chunk with spikes come out the same again."""
    firing = [number for number in sorted(store.chunk_files()) if _fires(store.read_chunk(number))]
    if not firing:
        return False
    places = np.unique(np.linspace(0, len(firing) - 1, _CHUNKS_COMPARED, dtype=int))
    for number in (firing[place] for place in places):
        points = [study.point(point) for point in study.plan.points(number)]
        stored = store.read_chunk(number)
        if not (stored and _same_spikes(stored, study.chunk_of(points, Runner(), workers))):
            return False
    return True


def _fires(chunk: Chunk | None) -> bool:
    return chunk is not None and any(times.size for times in chunk.times.values())


def _same_spikes(first: Chunk, second: Chunk) -> bool:
    return all(
        np.array_equal(first.counts[name], second.counts[name])
        and np.allclose(first.times[name], second.times[name], rtol=0, atol=_SAME_TIME)
        for name in first.times
    )
