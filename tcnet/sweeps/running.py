"""Points in, scores out, in memory. Storage and printing are the business of the callbacks."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from tcnet.engine.run.processes import available_cores, checked_workers
from tcnet.errors import TcnetError, option
from tcnet.sweeps import cluster
from tcnet.sweeps.scoring import Scores
from tcnet.sweeps.study import ChunkPart, Study, Work
from tcnet.sweeps.workers import run_here

if TYPE_CHECKING:
    from tcnet.sweeps.cluster import Scheduler


@dataclass(frozen=True)
class Machines:
    """Where the work is done: on some cores of this machine, or on a Dask cluster."""

    workers: int | None = None
    scheduler: "Scheduler | None" = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise TcnetError(
                f"Give either {option('workers')} or {option('scheduler')}. A cluster has its own."
            )
        checked_workers(self.workers)

    @property
    def cores_here(self) -> int:
        return checked_workers(self.workers)

    def count_cores(self) -> int:
        """How many chunks can be run at once."""
        if self.scheduler is None:
            return min(self.cores_here, available_cores())
        with cluster.connected(self.scheduler) as client:
            return cluster.threads_of(client) or 1

    @contextmanager
    def connected(self) -> Iterator[Self]:
        """The same machines, with one connection to any cluster for all the work within."""
        if self.scheduler is None:
            yield self
            return
        with cluster.connected(self.scheduler) as client:
            yield replace(self, scheduler=client)


def run_study(
    study: Study,
    machines: Machines,
    on_progress: Callable[[int], None] = lambda points: None,
    on_spikes: Callable[[ChunkPart], None] = lambda part: None,
) -> list[Scores]:
    """The scores of every chunk, in order. `on_progress` is told of newly finished points."""
    found = {}
    with closing(run_chunks(study, study.all_work(), machines, on_spikes)) as finished:
        for number, scores in finished:
            found[number] = scores
            on_progress(len(study.plan.points(number)))
    return [found[number] for number in sorted(found)]


def run_chunks(
    study: Study, works: Sequence[Work], machines: Machines, on_spikes: Callable[[ChunkPart], None]
) -> Generator[tuple[int, Scores], None, None]:
    """The number and the scores of each chunk as it is finished.

    The spikes go to `on_spikes` first, perhaps on another thread, and are then let go.
    """
    if machines.scheduler is None:
        yield from run_here(study, works, machines.cores_here, on_spikes)
        return
    with cluster.connected(machines.scheduler) as client:
        yield from cluster.run_on(client, study, works, on_spikes)
