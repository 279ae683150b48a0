"""Progress on stderr: a bar on a terminal, and a line now and then in a log or a notebook."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tcnet.sweeps.cost import in_time

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress_of(total: int, done: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that any thread can call with a number of newly finished points."""
    if not shown or done == total:
        yield lambda _: None
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            "points",
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            "{task.description}",
            console=Console(stderr=True),
            refresh_per_second=4,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task("(new models compile first)", total=total, completed=done)
            yield lambda points: bar.update(task, advance=points, description="")
    else:
        yield _Log(total, done).advance


class _Log:
    def __init__(self, total: int, done: int) -> None:
        self._total, self._done = total, done
        # The pace is taken from the first result on, since that one may have waited for a build.
        self._first: tuple[float, int] | None = None
        self._began = self._printed = time.monotonic()
        self._lock = threading.Lock()

    def advance(self, points: int) -> None:
        with self._lock:
            self._done += points
            now, left = time.monotonic(), self._total - self._done
            if self._first is None:
                self._first, self._printed = (now, self._done), now
            spent, (since, before) = now - self._began, self._first
            # Lines grow rarer, so that a week's log stays short.
            if left and now - self._printed < _SECONDS_BETWEEN_LINES + spent / 20:
                return
            self._printed, to_go = now, (now - since) * left / max(1, self._done - before)
            timing = f"about {in_time(to_go)} to go" if left else f"in {in_time(spent)}"
            print(f"{self._done}/{self._total} points, {timing}", file=sys.stderr, flush=True)
