"""Trials, and the times that were observed and valid. All are in seconds on the session's clock."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from tcnet.errors import TcnetError, option
from tcnet.io.choices import NAMING_CELLS, choose
from tcnet.io.conditions import RowChooser, columns_of
from tcnet.io.file_format import Request
from tcnet.io.formats.nwb.tables import label_columns
from tcnet.io.labels import as_text

if TYPE_CHECKING:
    import h5py

ALWAYS = np.array([[-np.inf, np.inf]])
# Intervals that are this close, in seconds, adjoin.
_TOUCHING = 1e-6


class TrialsTable(NamedTuple):
    """A table of intervals. Its other columns are `labels`, by which `chooser` selects rows."""

    starts: np.ndarray
    stops: np.ndarray
    labels: dict[str, np.ndarray]
    chooser: RowChooser

    def labels_of(self, row: int) -> dict[str, str]:
        return {name: as_text(values[row]) for name, values in self.labels.items()}


def trials_table(file: "h5py.File", name: str = "trials") -> TrialsTable | None:
    """The table of intervals with this name, or None if it is missing or empty."""
    if (table := file.get(f"intervals/{name}")) is None or not len(table["start_time"]):
        return None
    labels = label_columns(table, but=("start_time", "stop_time"))
    starts, stops = (np.asarray(table[edge], float) for edge in ("start_time", "stop_time"))
    columns = columns_of(labels)
    for column in columns:
        # These describe trials, whatever a table of spikes would mean by their names.
        if column.role in NAMING_CELLS:
            column.role = None
    return TrialsTable(starts, stops, labels, RowChooser(columns, len(starts)))


def event_names(file: "h5py.File") -> list[str]:
    """What `onsets` may name: a column of the trials, or another table of intervals."""
    tables = [name for name in file.get("intervals", {}) if name not in ("trials", "invalid_times")]
    trials = file.get("intervals/trials", {})
    return tables + [
        name
        for name, column in trials.items()
        if getattr(column, "ndim", 0) == 1
        and column.dtype.kind == "f"
        and f"{name}_index" not in trials
    ]


def named_onsets(
    file: "h5py.File", request: Request
) -> tuple[np.ndarray, np.ndarray, dict[str, str]]:
    """The onsets of one condition, those of all, and the labels that the first share."""
    name = choose(
        "trials column or table of intervals", event_names(file), request.onsets, "onsets"
    )
    is_table = name in file["intervals"]
    table = request.memory.once(
        ("onsets", name), lambda: trials_table(file, name if is_table else "trials")
    )
    if table is None:
        raise TcnetError(f"{name} has no rows. Give {option('onsets')} another name.")
    times = table.starts if is_table else np.asarray(file["intervals/trials"][name], float)
    chosen = table.chooser.choose(request)
    return times[chosen.rows], times, chosen.shared_labels


def invalid_spans(file: "h5py.File") -> np.ndarray:
    """The rows (start, stop) that the file marks as invalid."""
    if (table := file.get("intervals/invalid_times")) is None:
        return np.empty((0, 2))
    return np.column_stack([table["start_time"][()], table["stop_time"][()]]).astype(float)


def valid_spans(file: "h5py.File") -> np.ndarray:
    """All other time."""
    return without(ALWAYS, invalid_spans(file))


def merged(spans: np.ndarray) -> np.ndarray:
    """Rows of (start, stop) in order, with those that overlap or adjoin made one."""
    joined: list[list[float]] = []
    for start, stop in sorted(spans.tolist()):
        if joined and start <= joined[-1][1] + _TOUCHING:
            joined[-1][1] = max(joined[-1][1], stop)
        else:
            joined.append([start, stop])
    return np.reshape(joined, (-1, 2))


def without(spans: np.ndarray, holes: np.ndarray) -> np.ndarray:
    """What is left of the rows (start, stop) in `spans` when those in `holes` are cut out."""
    for start, stop in merged(holes):
        before, after = np.minimum(spans, start), np.maximum(spans, stop)
        spans = np.concatenate([before, after])
        spans = spans[spans[:, 0] < spans[:, 1]]
    return spans[np.argsort(spans[:, 0])]
