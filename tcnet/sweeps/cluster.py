"""The same chunks on Dask distributed. Workers see no file of ours, and make their own builds."""

import math
import pickle
import pkgutil
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from tcnet.engine.run.processes import Runner
from tcnet.errors import TcnetError, warn
from tcnet.sweeps.scoring import Scores
from tcnet.sweeps.storage import versions
from tcnet.sweeps.study import ChunkPart, Study, Work
from tcnet.sweeps.workers import finished
from tcnet.version import BUILD

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster

    Scheduler = str | Client | Cluster

# Enough waiting tasks for an adaptive cluster to see a reason to grow.
_FEWEST_QUEUED, _QUEUED_PER_THREAD = 64, 4
# Time enough for a worker that has died to be started again.
_SECONDS_WITHOUT_WORKERS = 20
_SAME_CODE = "Install the same tcnet on every machine, and start the workers again."


@contextmanager
def connected(scheduler: "Scheduler") -> Iterator["Client"]:
    """A client for an address or a cluster, closed afterwards; or the user's own, left open."""
    try:
        from distributed import Client
    except ImportError:
        raise TcnetError("A scheduler needs Dask: pip install 'dask[distributed]'.") from None
    if isinstance(scheduler, Client):
        if scheduler.status != "running":
            raise TcnetError(f"The Dask client is {scheduler.status}. Connect a new one.")
        yield scheduler
        return
    try:
        if not scheduler:
            raise ValueError("the address is empty")
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise TcnetError(
            f"Cannot reach a Dask scheduler at {scheduler!r} ({error}). Start one with "
            "`dask scheduler` and give the address that it prints."
        ) from None
    with client:
        yield client


def threads_of(client: "Client") -> int:
    """How many chunks the cluster can run at once."""
    return sum(client.nthreads().values())


class WorkerWatch:
    """Tells of workers that die or have other code, for which Dask would wait in silence."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._known: set[str] = set()
        self._next_look = 0.0
        # Never, while the first worker is still to come.
        self._give_up_at = math.inf
        self.threads = 0

    def look(self) -> None:
        """Ask the scheduler who is there, at most once a second."""
        if (now := time.monotonic()) < self._next_look:
            return
        threads = self._client.nthreads()
        self._next_look, self.threads = now + 1, sum(threads.values())
        lost, self._known = self._known - threads.keys(), self._known & threads.keys()
        if joined := sorted(threads.keys() - self._known):
            self._check_builds(joined)
            self._known.update(joined)
        if threads:
            self._give_up_at = math.inf
        if lost and threads:
            warn("A worker has died or left. The others take over its points.")
        elif lost:
            warn("The last worker has died or left. The sweep goes on if another joins.")
            # A cluster object starts workers of its own, which may be long in a queue.
            if self._client.cluster is None:
                self._give_up_at = now + _SECONDS_WITHOUT_WORKERS
        if now > self._give_up_at:
            raise TcnetError(
                f"The cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} s. Check their "
                "memory and their logs, and start them again."
            )

    def _check_builds(self, workers: list[str]) -> None:
        # Through the standard library, which a worker of any release can import.
        builds = self._client.run(
            pkgutil.resolve_name, "tcnet.version:BUILD", workers=workers, on_error="return"
        )
        for worker, build in builds.items():
            if isinstance(build, ImportError | AttributeError):
                raise TcnetError(
                    f"The worker at {worker} has an older tcnet, or none. {_SAME_CODE}"
                )
            # Another error is that of a worker which has just gone.
            if isinstance(build, str) and build != BUILD:
                raise _other_build(f"The worker at {worker}", build, BUILD)


def _other_build(worker: str, its_build: str, our_build: str) -> TcnetError:
    return TcnetError(
        f"{worker} has another version of tcnet: its code is build {its_build}, and this "
        f"machine's is {our_build}. {_SAME_CODE}"
    )


@contextmanager
def _failures_in_words() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except ImportError as error:
        raise TcnetError(
            f"A worker has an older tcnet, or lacks a package ({error}). {_SAME_CODE}"
        ) from None
    except KilledWorker:
        raise TcnetError(
            "Several workers died on the same points. Check their memory and their logs, and "
            "that each has tcnet installed."
        ) from None
    except (CancelledError, OSError, RuntimeError) as error:
        raise TcnetError(
            f"The cluster stopped ({str(error) or 'tasks were cancelled'}). Check the scheduler."
        ) from error


def run_on(
    client: "Client", study: Study, works: Sequence[Work], on_spikes: Callable[[ChunkPart], None]
) -> Generator[tuple[int, Scores], None, None]:
    """As `run_chunks`. The workers send back the spikes as well as the scores."""
    import cloudpickle

    if not works:
        return
    watch = WorkerWatch(client)
    watch.look()
    if not watch.threads:
        message = "The scheduler has no workers yet. The sweep begins when one joins."
        warn(message)
    # A fresh copy holds no wired circuit, which can be large.
    packed = cloudpickle.dumps(replace(study, simulation=study.simulation.replace({})))
    # As a task's result and not as scattered data, it outlives the worker that holds it.
    shared = client.submit(bytes, packed, pure=False)
    executor = client.get_executor(pure=False)

    # A local function travels as code. A worker would die of one of ours that it cannot import.
    def run_by_name(*arguments: object) -> object:
        return pkgutil.resolve_name("tcnet.sweeps.cluster:run_chunk")(*arguments)

    def submit(position: int) -> Future:
        return executor.submit(run_by_name, BUILD, shared, tuple(works[position]))

    def most_queued() -> int:
        return max(_FEWEST_QUEUED, _QUEUED_PER_THREAD * watch.threads)

    try:
        with _failures_in_words():
            for parts, scores in finished(submit, range(len(works)), most_queued, watch.look):
                for part in parts:
                    on_spikes(part)
                yield parts[0].number, scores
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)


def run_chunk(
    client_build: str, packed: bytes, parts_due: tuple[int, bool, bool]
) -> tuple[list[ChunkPart], Scores]:
    """What a worker does."""
    if client_build != BUILD:
        raise _other_build("A worker", BUILD, client_build)
    study: Study = _unpacked(packed)
    work = Work(*parts_due)
    parts = [part._replace(made_with=versions()) for part in study.simulate(work, Runner())]
    return parts, study.score(work, {part.is_control: part.chunk for part in parts})


_unpacked = lru_cache(maxsize=2)(pickle.loads)
