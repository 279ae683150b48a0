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
from tcnet.io.groups import groups_in
from tcnet.io.injected import as_ranges
from tcnet.io.reading_options import request_of
from tcnet.notes import kept_in
from tcnet.text import aligned

_MOST_QUESTIONS = 16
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
        for kind, names in self.contents.items():
            listed = ("; " if kind == "channels" else ", ").join(names[:30]) + ", ..." * (
                len(names) > 30
            )
            if kind == "sweeps":
                listed = as_ranges(sorted(set(map(int, names))))
            count = f" ({len(names)})" * (kind in ("sweeps", "units"))
            rows.append([kind.capitalize() + count, listed])
        for number, (name, values) in enumerate(self.conditions.items()):
            rows.append(["Conditions" * (not number), f"{name}: {shown(values, 12)}"])
        told = [self.summary] * bool(self.summary) + [f"Note: {note}" for note in self.notes]
        advice = ["To score it:", f"  {self.command}", *self.assumptions] if self.command else []
        return "\n\n".join(filter(None, [aligned(rows), "\n".join(told), "\n".join(advice)]))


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
    files = FileSet(paths)
    with naming(files.files[0]):
        found = Inspection(identify(files.files[0]).name)
    options: dict[str, Any] = {}
    with on_the_command_line():
        for _ in range(_MOST_QUESTIONS):
            before, found.notes = repr(options), []
            try:
                with kept_in(found.notes):
                    _try_reading(files, options, found)
            except (OpenChoiceError, UnsettledError) as question:
                _answer(question, options, found)
                found.notes = [str(question)]
            except TcnetError as error:
                found.notes = [str(error)]
            if repr(options) == before:
                break
    if not (found.summary or found.contents):
        raise TcnetError(found.notes[0])
    if found.summary:
        unknown = {"onsets": "ONSETS.txt"} if _NEEDS_ONSETS in found.assumptions else {}
        found.command = _command(files.files, options | unknown)
    return found


def _try_reading(files: FileSet, options: dict[str, Any], found: Inspection) -> None:
    """Read with these options, and add any that the result shows to be missing."""
    found.summary, rest = "", dict(options)
    by, onsets = rest.pop("by", ()), rest.pop("onsets", None)
    # How a file is parsed depends on some options, so nothing is kept from the last try.
    files = FileSet(files.files, onsets, remembers=True)
    request = request_of(**rest)
    try:
        groups = groups_in(files, request, tuple(by))
    finally:
        for memory in files.memories.values():
            found.contents = memory.contents | found.contents
            found.conditions = memory.conditions | found.conditions
        found.conditions = request.memory.conditions | found.conditions
    if "current" in found.conditions and "current" not in by and "pool" not in options:
        options["by"] = [*by, "current"]
        return
    sizes = groups.trial_counts().values()
    found.summary = (
        groups.summary if by or "cell" in options else next(iter(groups.values())).summary
    )
    if max(sizes) > 1:
        return
    if by and "sweeps" in found.contents:
        found.assumptions.append(
            "No condition is repeated in this file, and a score needs 2 trials of one. Add the "
            "files of the repeats to the command."
        )
    elif not onsets and found.contents.get("events"):
        _assume("onsets", found.contents["events"][0], options, found)
    elif not onsets:
        found.assumptions.append(_NEEDS_ONSETS)


def _answer(
    question: OpenChoiceError | UnsettledError, options: dict[str, Any], found: Inspection
) -> None:
    if isinstance(question, UnsettledError):
        for keyword, value in question.example.items():
            _assume(keyword, value, options, found)
    elif question.is_cell and question.keyword != "channel":
        options["cell"] = "all"
    elif question.keyword != "where":
        _assume(question.keyword, question.values[0], options, found)
    elif len(options.get("by", ())) < _MOST_GROUPINGS and question.column not in options.get(
        "by", ()
    ):
        options["by"] = [*options.get("by", ()), question.column]
    elif "pool" not in options:
        options["pool"] = "all"
        found.assumptions.append(
            "It has more conditions than these, and --pool all pools the rest."
        )


def _assume(keyword: str, value: str, options: dict[str, Any], found: Inspection) -> None:
    if keyword not in options:
        options[keyword] = value
        found.assumptions.append(
            f"The file does not say {_UNSAID.get(keyword, keyword)}: "
            f"{_flag(keyword)} {shlex.quote(value)} is a guess, so check it."
        )


def _flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def _command(files: list[Path], options: dict[str, Any]) -> str:
    words = ["tcnet", "reliability", *(f"./{p}" if str(p)[0] == "-" else str(p) for p in files)]
    for keyword, values in options.items():
        for value in values if isinstance(values, list) else [values]:
            words += [f"{_flag(keyword)}={value}"] if value[:1] == "-" else [_flag(keyword), value]
    return shlex.join(words)
