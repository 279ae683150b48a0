"""The same chunks on Dask distributed. Workers see no file of ours, and make their own builds."""

import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from importlib.metadata import version
from typing import TYPE_CHECKING

from tcnet.engine.run.processes import Runner
from tcnet.errors import TcnetError, warn
from tcnet.sweeps.scoring import Scores
from tcnet.sweeps.storage import versions
from tcnet.sweeps.study import ChunkPart, Study, Work
from tcnet.sweeps.workers import finished

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy import Cluster

    Scheduler = str | Client | Cluster

# Enough waiting tasks for an adaptive cluster to see a reason to grow.
_FEWEST_QUEUED, _QUEUED_PER_THREAD = 64, 4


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


def run_on(
    client: "Client", study: Study, works: Sequence[Work], on_spikes: Callable[[ChunkPart], None]
) -> Generator[tuple[int, Scores], None, None]:
    """As `run_chunks`. The workers send back the spikes as well as the scores."""
    import cloudpickle
    from distributed import KilledWorker

    if not works:
        return
    if not (threads := threads_of(client)):
        message = "The scheduler has no workers yet. The sweep begins when one joins."
        warn(message)
    # A fresh copy holds no wired circuit, which can be large.
    packed = cloudpickle.dumps(replace(study, simulation=study.simulation.replace({})))
    # As a task's result and not as scattered data, it outlives the worker that holds it.
    shared = client.submit(bytes, packed, pure=False)
    executor, ours = client.get_executor(pure=False), version("tcnet")

    def submit(position: int) -> Future:
        return executor.submit(run_chunk, ours, shared, works[position])

    try:
        results = finished(
            submit, range(len(works)), lambda: max(_FEWEST_QUEUED, _QUEUED_PER_THREAD * threads)
        )
        for count, (parts, scores) in enumerate(results, 1):
            for part in parts:
                on_spikes(part)
            if count % _FEWEST_QUEUED == 0:
                threads = threads_of(client)
            yield parts[0].number, scores
    except KilledWorker:
        raise TcnetError(
            "Several workers died on the same points. Check their memory and their logs, and "
            "that each has tcnet installed."
        ) from None
    except (CancelledError, OSError, RuntimeError) as error:
        raise TcnetError(
            f"The cluster stopped ({str(error) or 'tasks were cancelled'}). Check the scheduler."
        ) from error
    finally:
        if client.status == "running":
            executor.shutdown(wait=False)


def run_chunk(client_version: str, packed: bytes, work: Work) -> tuple[list[ChunkPart], Scores]:
    """What a worker does."""
    if version("tcnet") != client_version:
        raise TcnetError(
            f"A worker has tcnet {version('tcnet')}, and this machine has {client_version}. "
            "Install the same version on both."
        )
    study: Study = _unpacked(packed)
    parts = [part._replace(made_with=versions()) for part in study.simulate(work, Runner())]
    return parts, study.score(work, {part.is_control: part.chunk for part in parts})


_unpacked = lru_cache(maxsize=2)(pickle.loads)
