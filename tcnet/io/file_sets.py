"""The trials of one cell in one condition, gathered from one file or several."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from tcnet.errors import TcnetError, TcnetWarning, option, warn, whole_number
from tcnet.files import PathLike
from tcnet.io.checks import MAX_SPIKES, check_limit, check_trials, naming
from tcnet.io.choices import EACH, AbsentValueError, OpenChoiceError, by_option, shown, where_option
from tcnet.io.conditions import RowChooser, columns_of_records, is_named
from tcnet.io.file_format import ONE_TRAIN, FileMemory, Request, in_words
from tcnet.io.injected import UNKNOWN_CURRENT, as_ranges, current_labels
from tcnet.io.labels import LabelColumn
from tcnet.io.one_file import check_obeyed, in_seconds, read_spikes, unit_for
from tcnet.io.onsets import Onsets
from tcnet.io.reading_options import ReadingOptions, expand
from tcnet.io.recording import RecordedTrial, Recording, SharedWindow, assemble
from tcnet.io.sampled.kinds import check_not_an_axis, check_not_sampled


@dataclass
class FoundTrials:
    """Trials in seconds that have no window yet, and how they were read."""

    files: list[Path] = field(default_factory=list)
    trials: list[RecordedTrial] = field(default_factory=list)
    controls: list[RecordedTrial] = field(default_factory=list)
    shifted_over_s: float | None = None
    units: list[str] = field(default_factory=list)
    # The layout and the description of each file's `Spikes`.
    read_as: list[tuple[str | None, str]] = field(default_factory=list)
    shared_labels: list[Mapping[str, str]] = field(default_factory=list)
    cell_labels: Mapping[str, str] = field(default_factory=dict)
    are_named_spikes: bool = True
    is_cut: bool = False

    def as_recording(self, window: SharedWindow) -> Recording:
        """The trials within a window as Neo trains, with their control and their summary."""
        recording, content = assemble(self.trials, window)
        if len(self.controls) == len(self.trials) and not self.is_cut:
            # The trials have had every note on the window.
            with warnings.catch_warnings(action="ignore", category=TcnetWarning):
                recording.control, _ = assemble(self.controls, window)
            for train in recording.control:
                train.annotate(is_control=True, shifted_over_s=self.shifted_over_s or 0.0)
            content += ", with a control"
        elif self.controls:
            warn("Not every trial has a control, so the control was left out.")
        recording.is_read_as_one_train = any(layout == ONE_TRAIN for layout, _ in self.read_as)
        recording.unit = " and ".join(dict.fromkeys(self.units)) or "s"
        recording.summary = f"Read {content}, unit {recording.unit}, from {self._source()}."
        return recording

    def _source(self) -> str:
        """The files and how they were read, as in "cell.csv (a spike a row)"."""
        ways = [in_words(layout, words, len(self.files) > 1) for layout, words in self.read_as]
        how = " and ".join(dict.fromkeys(ways))
        if self.is_cut:
            how += ", cut at onsets"
        return f"{named(self.files)} ({how})" if how else named(self.files)


def named(files: list[Path]) -> str:
    """What a message calls these files."""
    return f"{len(files)} files" if len(files) > 1 else files[0].resolve().name


class FileSet:
    """Files that are read together. With `remembers`, each is parsed only the first time."""

    def __init__(
        self, paths: PathLike | Iterable[PathLike], options: ReadingOptions, remembers: bool = False
    ) -> None:
        self.files = expand(paths)
        self._onsets = None
        if options.onsets is not None:
            self._onsets = Onsets(options.onsets, options.onsets_unit)
        elif options.onsets_unit is not None:
            raise TcnetError(f"{option('onsets_unit')} goes with {option('onsets')}. Give both.")
        self.memories = {path: FileMemory() for path in self.files} if remembers else {}

    def read(self, request: Request, files: list[Path] | None = None) -> FoundTrials:
        """The trials in these files, or in all, with a check that they are repeats."""
        found = self._gather(request, files or self.files)
        _check_files_agree(found, request)
        _check_currents(found, request)
        if not all(trial.is_simulated for trial in found.trials):
            with naming(found.files[0]):
                trains = [trial.times for trial in found.trials]
                check_not_an_axis(trains, found.are_named_spikes, is_scored=len(trains) > 1)
        if request.trials is not None:
            check_trials(whole_number(request.trials, "trials", max(len(found.trials), 1)))
            silent = RecordedTrial(np.empty(0), recorded=None, origin="")
            found.trials += [silent] * (request.trials - len(found.trials))
        return found

    def _gather(self, request: Request, files: list[Path]) -> FoundTrials:
        """The trials of every file that holds the cell and the condition."""
        found = FoundTrials(is_cut=bool(self._onsets))
        lacking: list[AbsentValueError] = []
        choices: list[OpenChoiceError] = []
        for path in files:
            memory = self.memories.get(path) or FileMemory()
            try:
                self._add(path, replace(request, memory=memory), found, is_alone=len(files) == 1)
            except AbsentValueError as error:
                lacking.append(error)
            except OpenChoiceError as choice:
                if EACH not in (request.cell, *request.where.values()):
                    raise
                choices.append(choice)
        if choices:
            raise _with_all_values(choices)
        if not found.files:
            raise lacking[0]
        # When groups are read, each condition is expected to have files of its own.
        if lacking and not (self.memories and request.cell is None):
            warn(f"{len(lacking)} file(s) gave no trials. {lacking[0]}")
        return found

    def _add(self, path: Path, request: Request, found: FoundTrials, is_alone: bool) -> None:
        """Read one file, cut it at any onsets, and add its trials to `found`."""
        own = self._onsets.for_the_spikes(request) if self._onsets else request
        with naming(path):
            spikes = read_spikes(path, own)
            check_obeyed(spikes, own, is_alone)
            if not spikes.is_simulated and spikes.windows is None:
                is_ordered = spikes.layout != "long"
                check_not_sampled(spikes.trains, is_ordered, spikes.unit or request.unit)
            unit = unit_for(spikes, request.unit)
            read = in_seconds(spikes, unit, path)
            if self._onsets:
                trains = [trial.times for trial in read]
                check_not_an_axis(trains, spikes.are_named_spikes, is_scored=True)
                read = self._onsets.cut(read, spikes, unit, request)
            elif spikes.observed is not None and not np.isinf(spikes.observed).all():
                warn(
                    "This unit was not observed, or not valid, all the time. To leave those times "
                    f"out, cut it into trials with {option('onsets')}."
                )
            found.trials += read
            check_trials(len(found.trials))
            check_limit(sum(len(trial.times) for trial in found.trials), MAX_SPIKES, "spikes")
        found.files.append(path)
        found.shared_labels.append(spikes.shared_labels)
        found.cell_labels = spikes.cell_labels
        found.are_named_spikes &= spikes.are_named_spikes or bool(self._onsets)
        if spikes.control:
            found.controls += in_seconds(spikes.control, unit, path)
            found.shifted_over_s = spikes.control.shifted_over_s or found.shifted_over_s
        if spikes.unit or any(map(len, spikes.trains)):
            found.units.append(unit.text)
            found.read_as.append((spikes.layout, spikes.description))


def _with_all_values(choices: list[OpenChoiceError]) -> OpenChoiceError:
    """The first file's question, with the answers that the other files have to it too."""
    first, *others = choices
    alike = [
        each
        for each in others
        if (each.keyword, each.column.casefold()) == (first.keyword, first.column.casefold())
    ]
    if more := {value for each in alike for value in each.values} - set(first.values):
        first.values = LabelColumn(first.column or first.keyword, [*first.values, *more]).values
    return first


def _check_files_agree(found: FoundTrials, request: Request) -> None:
    """Each file may hold one condition, and still the files hold several."""
    records = [labels for labels in found.shared_labels if labels]
    if len(records) > 1:
        shared = set.intersection(*map(set, records))
        columns = columns_of_records(
            [{k: v for k, v in each.items() if k in shared} for each in records]
        )
        with naming(Path(named(found.files))):
            whole = replace(request, where={}, cell=None, population=None, memory=FileMemory())
            RowChooser(columns, len(records)).choose(whole)


def _check_currents(found: FoundTrials, request: Request) -> None:
    """Refuse trials that were given different currents, or warn if that is not certain."""
    if is_named("current", request.pool) or "all" in request.pool:
        return
    trials = [trial for trial in found.trials if trial.current]
    labels = current_labels([trial.current for trial in trials], request.window)
    kinds = [label for label in dict.fromkeys(labels) if label != UNKNOWN_CURRENT]
    if len(kinds) < 2:
        return
    are_sweeps = len(found.files) == 1 and not found.is_cut
    if are_sweeps:
        request.memory.conditions["current"] = kinds
        advice = _how_to_choose_sweeps(trials, labels, commonest=max(kinds, key=labels.count))
    else:
        advice = f"Keep the files, {option('sweeps')} or onsets of one current."
    message = (
        f"The injected currents differ ({shown(kinds, 10)}), so these are not repeats. {advice} "
        f"To score them together all the same, pass {option('pool', 'current')}."
    )
    # A command need not have reached the cell, and with no spikes there is no score to spoil.
    is_certain = all(trial.current and trial.current.is_certain for trial in trials)
    if not is_certain or not any(len(trial.times) for trial in trials):
        warn(message)
    elif are_sweeps:
        raise OpenChoiceError(f"{found.files[0]}: {message}", "where", kinds, "current")
    else:
        raise TcnetError(f"{named(found.files)}: {message}")


def _how_to_choose_sweeps(trials: list[RecordedTrial], labels: list[str], commonest: str) -> str:
    """Advice for a file whose sweeps got these currents."""
    advice = f"Choose sweeps with {option('sweeps')} or {where_option('current')}"
    repeats = [
        trial.sweep or 0 for trial, label in zip(trials, labels, strict=True) if label == commonest
    ]
    if len(repeats) < 2:
        return f"{advice}, from several files if need be: this one gives no current twice."
    return (
        f"{advice}; those with {commonest} are {option('sweeps', as_ranges(repeats))}. Or score "
        f"each current with {by_option('current')}."
    )
