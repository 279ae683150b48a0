"""Who is told how the work goes: nobody, a function of the user's, or stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tcnet.sweeps.cost import in_time

_SECONDS_BETWEEN_LINES = 5


# What a user gives as `progress`: whether to show it, or a function of the points done and in all.
ProgressLike = bool | Callable[[int, int], object]


class Progress:
    """Passes the count of finished points to a function, and by default to none."""

    def __init__(self, tell: Callable[[int, int], object] = lambda done, total: None) -> None:
        self._tell = tell

    def say(self, line: str) -> None:
        """Announce a stage of the work."""

    @contextmanager
    def counting(self, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        """Yield a function to call with each number of newly finished points."""

        def advance(points: int) -> None:
            nonlocal done
            done += points
            self._tell(done, total)

        yield advance


class ProgressOnStderr(Progress):
    """A bar on a terminal, and a line now and then in a log or a notebook."""

    def say(self, line: str) -> None:
        print(line, file=sys.stderr)

    @contextmanager
    def counting(self, total: int, done: int = 0) -> Iterator[Callable[[int], None]]:
        if done == total or not (sys.stderr and sys.stderr.isatty()):
            yield _Log(total, done).advance
            return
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


def progress_for(given: ProgressLike) -> Progress:
    if callable(given):
        return Progress(given)
    return ProgressOnStderr() if given else Progress()


class _Log:
    def __init__(self, total: int, done: int) -> None:
        self._total, self._done = total, done
        # The pace is taken from the first result on, since that one may have waited for a build.
        self._first: tuple[float, int] | None = None
        self._began = self._printed = time.monotonic()

    def advance(self, points: int) -> None:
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
