"""What a file holds, and a command that would score it."""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tcnet.errors import TcnetError, on_the_command_line
from tcnet.files import PathLike
from tcnet.io.checks import naming
from tcnet.io.choices import OpenChoiceError, UnsettledError, shown
from tcnet.io.file_sets import FileSet
from tcnet.io.formats import identify
from tcnet.io.groups import Groups, groups_in
from tcnet.io.injected import as_ranges
from tcnet.io.reading_options import ReadingOptions, expand
from tcnet.notes import kept_in
from tcnet.text import aligned

_MOST_QUESTIONS = 16
_MOST_NAMES = 30
# Beyond this many columns, the groups would be too small to score.
_MOST_GROUPINGS = 3
_NEEDS_ONSETS = (
    "It holds one trial. For ONSETS.txt, give a file of the times at which the stimulus began, "
    "under the header onset_s. Or, if each trial has a file, name them all instead."
)
_UNSAID = {
    "unit": "the unit of its times",
    "bin": "the width of a bin",
    "rate": "its sampling rate",
    "layout": "which way its trials run",
    "decimal": "its decimal mark",
    "channel": "which channel is the cell's voltage",
    "channel_unit": "the voltage's unit",
    "variable": "which variable holds the spikes",
    "sheet": "which sheet holds the spikes",
    "onsets": "which events begin the trials",
}


@dataclass(repr=False)
class Inspection:
    """What `inspect_file` found. Print it to read it.

    Attributes
    ----------
    format
        The kind of file.
    contents
        The names of its ``"variables"``, ``"columns"``, ``"sheets"``, ``"channels"``,
        ``"sweeps"``, ``"units"`` and ``"events"``, as far as it has them.
    conditions
        The values of each column that may separate conditions.
    summary
        What the command would read.
    command
        A command that would score it, or None if there is none.
    assumptions
        Each value in the command that the file does not settle.
    notes
        What reading it would warn of, or why it cannot be scored.
    """

    format: str
    contents: dict[str, list[str]] = field(default_factory=dict)
    conditions: dict[str, list[str]] = field(default_factory=dict)
    summary: str = ""
    command: str | None = None
    assumptions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        rows = [["Format", self.format]]
        rows += [_row_of_contents(kind, names) for kind, names in self.contents.items()]
        for number, (name, values) in enumerate(self.conditions.items()):
            rows.append(["Conditions" if number == 0 else "", f"{name}: {shown(values, 12)}"])
        told = [self.summary] if self.summary else []
        told += [f"Note: {note}" for note in self.notes]
        advice = ["To score it:", f"  {self.command}", *self.assumptions] if self.command else []
        return "\n\n".join(filter(None, [aligned(rows), "\n".join(told), "\n".join(advice)]))


def _row_of_contents(kind: str, names: list[str]) -> list[str]:
    """A title such as "Sweeps (10)", and the first of the names."""
    title = kind.capitalize()
    if kind in ("sweeps", "units"):
        title += f" ({len(names)})"
    if kind == "sweeps":
        return [title, as_ranges(sorted(set(map(int, names))))]
    listed = ("; " if kind == "channels" else ", ").join(names[:_MOST_NAMES])
    return [title, f"{listed}, ..." if len(names) > _MOST_NAMES else listed]


def inspect_file(paths: PathLike | Iterable[PathLike]) -> Inspection:
    """Say what a file holds, and find a command that would score it.

    The command is found by reading the file with it, so it is known to work. Where the file does
    not say something, such as its unit, the command has a likely value and ``assumptions`` says so.

    Parameters
    ----------
    paths : str, path or list of them
        A file, the folder of a spike sorter, or several files of one kind.

    Returns
    -------
    Inspection
        What was found. Print it to read it. It has the file's ``format``, ``contents`` and
        ``conditions``, and the ``command`` with its ``assumptions``. That command is for a
        terminal, so it and the ``notes`` name flags where ``read_trials`` takes keywords.

    Examples
    --------
    >>> import tcnet
    >>> rows = [["none", 1, 10], ["none", 2, 11], ["TTX", 3, 40], ["TTX", 4, 55]]
    >>> tcnet.io.write_csv("cell.csv", ["drug", "trial", "time_ms"], rows)
    >>> tcnet.io.inspect_file("cell.csv").command
    'tcnet reliability cell.csv --by drug'
    """
    files = expand(paths)
    with naming(files[0]):
        found = Inspection(identify(files[0]).name)
    search = _OptionSearch(files, found)
    with on_the_command_line():
        search.run()
    if not (found.summary or found.contents):
        raise TcnetError(found.notes[0])
    if found.summary:
        placeholders = {"onsets": "ONSETS.txt"} if search.needs_onsets else {}
        found.command = _command(files, search.options | placeholders)
    return found


@dataclass
class _OptionSearch:
    """Reads files again and again, each time with one more answer. `found` gets what it learns."""

    files: list[Path]
    found: Inspection
    # The keywords of `read_groups` so far.
    options: dict[str, Any] = field(default_factory=dict)
    # Whether the user must bring a file of onsets.
    needs_onsets: bool = False

    def run(self) -> None:
        """Try until a reading calls for no further option."""
        for _ in range(_MOST_QUESTIONS):
            before, self.found.notes = dict(self.options), []
            try:
                with kept_in(self.found.notes):
                    self._try_reading()
            except (OpenChoiceError, UnsettledError) as question:
                self._answer(question)
                self.found.notes = [str(question)]
            except TcnetError as error:
                self.found.notes = [str(error)]
            if self.options == before:
                break

    def _try_reading(self) -> None:
        """Read with the options so far, and add any that the result shows to be missing."""
        found, by = self.found, self.options.get("by", ())
        found.summary = ""
        groups = self._read_groups()
        if "current" in found.conditions and "current" not in by and "pool" not in self.options:
            self.options["by"] = [*by, "current"]
            return
        is_grouped = by or "cell" in self.options
        found.summary = groups.summary if is_grouped else next(iter(groups.values())).summary
        if max(groups.trial_counts().values()) < 2:
            self._look_for_repeats()

    def _read_groups(self) -> Groups:
        """What the options read. The file's contents are kept even if that fails."""
        reading = ReadingOptions(**{k: v for k, v in self.options.items() if k != "by"})
        # How a file is parsed depends on some options, so nothing is kept from the last try.
        files, request = FileSet(self.files, reading, remembers=True), reading.request()
        try:
            return groups_in(files, request, tuple(self.options.get("by", ())))
        finally:
            for memory in files.memories.values():
                self.found.contents = memory.contents | self.found.contents
                self.found.conditions = memory.conditions | self.found.conditions
            self.found.conditions = request.memory.conditions | self.found.conditions

    def _look_for_repeats(self) -> None:
        """Where every group has one trial: cut it at the file's events, or say what is needed."""
        found, is_cut = self.found, bool(self.options.get("onsets"))
        if "by" in self.options and "sweeps" in found.contents:
            found.assumptions.append(
                "No condition is repeated in this file, and a score needs 2 trials of one. Add the "
                "files of the repeats to the command."
            )
        elif not is_cut and found.contents.get("events"):
            self._assume("onsets", found.contents["events"][0])
        elif not is_cut:
            found.assumptions.append(_NEEDS_ONSETS)
            self.needs_onsets = True

    def _answer(self, question: OpenChoiceError | UnsettledError) -> None:
        """Add the option that settles a reader's question, if there is one left to try."""
        by = self.options.get("by", ())
        if isinstance(question, UnsettledError):
            for keyword, value in question.example.items():
                self._assume(keyword, value)
        elif question.is_cell and question.keyword != "channel":
            self.options["cell"] = "all"
        elif question.keyword != "where":
            self._assume(question.keyword, question.values[0])
        elif len(by) < _MOST_GROUPINGS and question.column not in by:
            self.options["by"] = [*by, question.column]
        elif "pool" not in self.options:
            self.options["pool"] = "all"
            self.found.assumptions.append(
                "It has more conditions than these, and --pool all pools the rest."
            )

    def _assume(self, keyword: str, value: str) -> None:
        if keyword not in self.options:
            self.options[keyword] = value
            self.found.assumptions.append(
                f"The file does not say {_UNSAID.get(keyword, keyword)}: "
                f"{_flag(keyword)} {shlex.quote(value)} is a guess, so check it."
            )


def _flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def _command(files: list[Path], options: dict[str, Any]) -> str:
    """The command line for these options, on which no name can pass for a flag."""
    words = ["tcnet", "reliability", *(f"./{p}" if str(p)[0] == "-" else str(p) for p in files)]
    for keyword, values in options.items():
        for value in values if isinstance(values, list) else [values]:
            words += [f"{_flag(keyword)}={value}"] if value[:1] == "-" else [_flag(keyword), value]
    return shlex.join(words)
