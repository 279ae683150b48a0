"""Every cell or condition of a file at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from tcnet.errors import TcnetError, option, warn
from tcnet.files import PathLike
from tcnet.io.choices import EACH, AbsentValueError, OpenChoiceError, absent
from tcnet.io.conditions import is_named
from tcnet.io.file_format import Request
from tcnet.io.file_sets import FileSet, FoundTrials, named
from tcnet.io.reading_options import Names, ReadingOptions, as_names
from tcnet.io.recording import Recording, how_to_set_window, shared_window
from tcnet.notes import kept_in, tell_by_kind
from tcnet.text import plural
from tcnet.units import QuantityLike
from tcnet.windows import span

# Parts of a file that `by` may name. A reader asks about them unprompted.
_PARTS = ("sheet", "variable", "channel", "population")


class _ReadGroup(NamedTuple):
    """One group's value in each column, its trials, and the notes from reading them."""

    labels: dict[str, str]
    found: FoundTrials
    notes: list[str]


class Groups(Mapping[str, Recording]):
    """The trials of each cell or condition, by its label. They become Neo objects when asked for.

    Attributes
    ----------
    summary
        What was read.
    window
        The window of all groups, or None if they were recorded for different times.
    labels
        For each label, the value of each column that it stands for, and the cell's own labels.
    notes
        For each label, what was changed or left out in reading it.
    """

    def __init__(self, groups: list[_ReadGroup], request: Request, source: str) -> None:
        names = {name for group in groups for name in group.labels}
        by_label = {_label(group.labels, with_names=len(names) > 1): group for group in groups}
        self._found = {label: group.found for label, group in by_label.items()}
        self.labels = {label: {**g.labels, **g.found.cell_labels} for label, g in by_label.items()}
        self.notes = {label: group.notes for label, group in by_label.items()}
        trials = [trial for group in groups for trial in group.found.trials]
        if not trials:
            raise TcnetError(f"{source} holds no trials. Check the file and the options.")
        # Where only the spikes show how long trials are, a sparse cell must not get less time.
        is_open = not request.window and not any(trial.recorded for trial in trials)
        shared = shared_window(trials, None) if is_open else None
        self._windows = {}
        for label, found in self._found.items():
            with kept_in(self.notes[label]):
                if found.trials:
                    self._windows[label] = shared or shared_window(found.trials, request.window)
        spans = {(window.start, window.stop) for window in self._windows.values()}
        self.window = "{!r} s:{!r} s".format(*min(spans)) if len(spans) == 1 else None
        within = "windows that differ" if len(spans) > 1 else f"window {span(*min(spans))}"
        if is_open:
            within += f" {how_to_set_window()}"
        units = dict.fromkeys(unit for group in groups for unit in group.found.units)
        by = " and ".join(groups[0].labels) or "cell"
        self.summary = (
            f"Read {len(groups)} {plural(len(groups), 'group')} by {by}, {within}, unit "
            f"{' and '.join(units) or 's'}, from {source}."
        )
        tell_by_kind({_label(group.labels, with_names=True): group.notes for group in groups})

    def __getitem__(self, label: str) -> Recording:
        label = str(label)
        if label not in self._found:
            raise KeyError(str(absent("label", label, list(self))))
        if label not in self._windows:
            return Recording()
        return self._found[label].as_recording(self._windows[label])

    def trial_counts(self) -> dict[str, int]:
        """How many trials each group has."""
        return {label: len(found.trials) for label, found in self._found.items()}

    def __contains__(self, label: object) -> bool:
        return str(label) in self._found

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        return f"<Groups: {self.summary}>"


def _label(labels: Mapping[str, str], with_names: bool) -> str:
    """What a group is called: "TTX", or with names "drug=TTX, cell=3"."""
    parts = (f"{name}={value}" if with_names else value for name, value in labels.items())
    return ", ".join(parts) or "all"


def read_groups(
    paths: PathLike | Iterable[PathLike],
    *,
    by: Names = None,
    cell: int | str | None = None,
    onsets: PathLike | QuantityLike | None = None,
    onsets_unit: QuantityLike | None = None,
    **options: Any,
) -> Groups:
    """Read the trials of every condition, or of every cell, at once.

    Parameters
    ----------
    paths : str, path or list of them
        Files, the folder of a spike sorter, or a pattern such as ``"rep*.txt"``.
    by : str or list of str, optional
        One column or several, with a group for each value. ``"file"``, ``"sheet"``, ``"variable"``
        and ``"channel"`` give a group for each of those, and ``"current"`` one for each injected
        current. It is needed unless ``cell`` is ``"all"``.
    cell : int or str, optional
        ``"all"`` gives a group for each cell or sorted unit. Any other value chooses one cell.
    onsets : list of quantities, path or str, optional
        Cut one long train into trials that begin at these times. Give the times, a file of them, or
        the name of events in the recording. ``window`` then counts from each onset, and is by
        default the shortest time between onsets.
    onsets_unit : str or quantity, optional
        The unit of a file of onsets that names none.
    **options
        The other keywords of ``read_trials``, such as ``unit`` and ``window``.

    Returns
    -------
    Groups
        A mapping from each label, as text, to the trials that ``read_trials`` would give for it.
        Its ``summary`` says what was read.

    See Also
    --------
    tcnet.reliability_by_group : Score the groups.

    Examples
    --------
    >>> import tcnet
    >>> rows = [["none", 1, 10], ["none", 2, 11], ["TTX", 3, 40], ["TTX", 4, 55]]
    >>> tcnet.io.write_csv("cell.csv", ["drug", "trial", "time_ms"], rows)
    >>> groups = tcnet.read_groups("cell.csv", by="drug", window="0ms:100ms")
    >>> {label: len(trials) for label, trials in sorted(groups.items())}
    {'TTX': 2, 'none': 2}
    """
    names = as_names(by)
    reading = ReadingOptions(cell=cell, onsets=onsets, onsets_unit=onsets_unit, **options)
    request = reading.request()
    if not names and cell != "all":
        raise TcnetError('Say what the groups are: by="COLUMN", or cell="all".')
    return groups_in(FileSet(paths, reading, remembers=True), request, names)


def groups_in(files: FileSet, request: Request, names: tuple[str, ...]) -> Groups:
    """A group for each combination of values that the columns or parts called `names` have."""
    request = _asking_for_each(request, names)
    splitter = _Splitter(files, names, splits_cells=request.cell == EACH)
    groups = [
        group
        for paths, labels in _sets_of_files(files.files, is_by_file=is_named("file", names))
        for group in splitter.split(paths, request, labels)
    ]
    if not groups:
        raise TcnetError(f"{named(files.files)} holds no trials. Check the file and the options.")
    if unmet := [n for n in names if is_named(n, _PARTS) and not is_named(n, groups[0].labels)]:
        warn(f"There is only one {unmet[0]} to read, so it makes no groups.")
    return Groups(groups, request, named(files.files))


def _asking_for_each(request: Request, names: tuple[str, ...]) -> Request:
    """The request that makes a reader list the values of these columns."""
    if clash := [name for name in names if is_named(name, request.where)]:
        raise TcnetError(
            f"{option('where')} keeps one {clash[0]}, and {option('by')} each. Give one."
        )
    if request.cell == "all" or is_named("cell", names):
        request = replace(request, cell=EACH)
    columns = {name: EACH for name in names if not is_named(name, ("cell", "file", *_PARTS))}
    return replace(request, where={**request.where, **columns})


def _sets_of_files(files: list[Path], is_by_file: bool) -> list[tuple[list[Path], dict[str, str]]]:
    """The files that are read together, with the labels that tell those sets apart."""
    if not is_by_file:
        return [(files, {})]
    are_distinct = len({path.name for path in files}) == len(files)
    return [([path], {"file": path.name if are_distinct else str(path)}) for path in files]


@dataclass(frozen=True)
class _Splitter:
    """Reads files, and where they ask for a value that makes the groups, gives each in turn."""

    files: FileSet
    names: tuple[str, ...]
    splits_cells: bool

    def split(
        self, paths: list[Path], request: Request, labels: dict[str, str]
    ) -> Iterator[_ReadGroup]:
        """The groups that are left once the values in `labels` have been given."""
        notes: list[str] = []
        try:
            with kept_in(notes):
                found = self.files.read(request, paths)
        except OpenChoiceError as choice:
            name = choice.column or choice.keyword
            makes_groups = is_named(name, self.names) or (choice.is_cell and self.splits_cells)
            if name in labels or not makes_groups:
                raise
            for note in notes:
                warn(note)
            for value in choice.values:
                answered = _answered(request, choice, value)
                yield from self.split(paths, answered, labels | {name: value})
        except TcnetError as error:
            # Of several sessions, none need hold this cell in this condition.
            if isinstance(error, AbsentValueError) and len(labels) > 1:
                return
            if labels:
                error.args = (f"For {_label(labels, with_names=True)}: {error}",)
            raise
        else:
            yield _ReadGroup(labels, found, notes)


def _answered(request: Request, choice: OpenChoiceError, value: str) -> Request:
    """The request with this answer to a reader's question."""
    others = {k: v for k, v in request.where.items() if not is_named(k, [choice.column])}
    if choice.keyword == "where" or len(others) < len(request.where):
        return replace(request, where={**others, choice.column: value})
    return replace(request, **{choice.keyword: value})  # type: ignore[arg-type]
