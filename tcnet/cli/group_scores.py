"""`tcnet reliability --by` and `--cell all`: their progress, and their JSON."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING

from tcnet.cli.output import note, scores_as_json

if TYPE_CHECKING:
    from tcnet.measures.groups import GroupScores, ReliabilityByGroup

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def progress_bar(total: int) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each group. A log gets a line now and then, and no bar."""
    if sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        with progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            "groups",
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task("", total=total)
            yield lambda: bar.advance(task)
        return
    done, printed = 0, time.monotonic()

    def advance() -> None:
        nonlocal done, printed
        done += 1
        if done == total or time.monotonic() - printed > _SECONDS_BETWEEN_LINES:
            note(f"{done}/{total} groups scored")
            printed = time.monotonic()

    yield advance


def groups_as_json(result: "ReliabilityByGroup") -> list[dict[str, object]]:
    """What one cell's JSON holds, for each group. A group with no scores has nulls."""
    return [_group_as_json(label, row, list(result.first)) for label, row in result.items()]


def _group_as_json(label: str, row: "GroupScores", measures: list[str]) -> dict[str, object]:
    from tcnet.measures.scores import DRIVEN_FIELDS, Score

    unscored = dict.fromkeys([*(each.name for each in fields(Score)), *DRIVEN_FIELDS])
    scored = scores_as_json(row.scores) if row.scores else {"summary": "", "measures": {}}
    with_adjusted = {}
    for name in measures:
        score = scored["measures"].get(name, unscored)  # type: ignore[attr-defined]
        with_adjusted[name] = score | {
            "p_adjusted": row.p_adjusted.get(name),
            "driven_p_adjusted": row.driven_p_adjusted.get(name),
        }
    return {
        "label": label,
        "labels": row.labels,
        "trials": len(row.spikes_per_trial),
        "spikes": sum(row.spikes_per_trial),
        "spikes_per_trial": row.spikes_per_trial,
        "window_ms": [1e3 * edge for edge in row.scores.window] if row.scores else None,
        "summary": scored["summary"],
        "measures": with_adjusted,
        "notes": row.notes,
    }
