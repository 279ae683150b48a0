"""What a file format is: what its reader is asked, and what it gives back."""

from collections.abc import Callable, Collection, Hashable, Mapping
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import neo
import numpy as np

from tcnet.io.choices import choose
from tcnet.units import QuantityLike, Unit

_Kept = TypeVar("_Kept")
Span = tuple[float, float]

# The ways in which the trials of a table can run, and how a summary says each.
LAYOUTS = {"rows": "a trial a row", "columns": "a trial a column", "long": "a spike a row"}
# The layout of numbers that are not divided into trials.
ONE_TRAIN = "single"


class SampleNumbers(Unit):
    """The unit of times that count the samples of a recording."""


@dataclass
class FileMemory:
    """What is kept of a file between readings, so that 400 cells need only one parse."""

    # For `inspect_file`: the names of its variables, channels, units and so on.
    contents: dict[str, list[str]] = field(default_factory=dict)
    conditions: dict[str, list[str]] = field(default_factory=dict)
    # The names that `where` can select by.
    label_names: set[str] = field(default_factory=set)
    _kept: dict[Hashable, object] = field(default_factory=dict)

    def once(self, key: Hashable, make: Callable[[], _Kept]) -> _Kept:
        """What `make` gives. It is called only the first time that this key is asked for."""
        if key not in self._kept:
            self._kept[key] = make()
        return cast(_Kept, self._kept[key])


@dataclass(frozen=True)
class Request:
    """The user's answers to whatever a file leaves open; see `read_trials`. Times are in s."""

    unit: Unit | None = None
    window: Span | None = None
    trials: int | None = None
    layout: str | None = None
    decimal: str | None = None
    empty_lines: str | None = None
    variable: str | None = None
    sheet: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    pool: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    population: str | None = None
    cell: int | str | None = None
    sweeps: tuple[int, ...] | None = None
    channel: int | str | None = None
    channel_unit: str | None = None
    threshold: QuantityLike | None = None
    hysteresis: QuantityLike | None = None
    bin: float | None = None
    rate: float | None = None
    # The name of the events in the file at which to cut, or "" if the onsets come from outside.
    onsets: str | None = None
    # What the file is read for: "spikes", "onsets", "sweeps" or a "current".
    purpose: str = "spikes"
    keeps_traces: bool = False
    memory: FileMemory = field(default_factory=FileMemory)


class Trace(NamedTuple):
    """Evenly spaced samples, with their start and step in seconds."""

    values: np.ndarray
    start: float
    step: float

    def between(self, start: float, stop: float, origin: float = 0) -> "Trace":
        """A part, with time counted from `origin`."""
        first, last = (max(0, round((t - self.start) / self.step)) for t in (start, stop))
        return Trace(self.values[first:last], self.start + first * self.step - origin, self.step)


class Injected(NamedTuple):
    """A sweep's current in pA, smoothed, and the noise that is left in it."""

    trace: Trace
    noise: float
    # False for a command, or for one of several channels: it may not have reached this cell.
    is_certain: bool


@dataclass
class Spikes:
    """One file's trials. All times are in `unit`, which is None if the file does not say."""

    trains: list[np.ndarray]
    unit: Unit | None
    # How the file was read, in words for its user. A `layout` needs none.
    description: str = ""
    _: KW_ONLY
    # A key of `LAYOUTS`, or `ONE_TRAIN`, if the file is laid out in one of those ways.
    layout: str | None = None
    windows: list[Span] | None = None
    onsets: np.ndarray | None = None
    # Those of every condition, if `onsets` are only the chosen ones.
    all_onsets: np.ndarray | None = None
    # Which of the request's options that select data had a meaning for this file.
    obeyed: Collection[str] = ()
    is_simulated: bool = False
    # A saved run's control, trial for trial.
    control: "Spikes | None" = None
    # If this is a control that shifts a stimulus: over how many seconds.
    shifted_over_s: float | None = None
    # Whether the file can hold only one cell, so that nothing is pooled if `cell` is ignored.
    is_one_cell: bool = False
    # Whether the file itself calls these spikes, so that even spacing is no sign of a time axis.
    are_named_spikes: bool = False
    # The labels that all these trials share, such as their protocol; and those of the cell.
    shared_labels: Mapping[str, str] = field(default_factory=dict)
    cell_labels: Mapping[str, str] = field(default_factory=dict)
    # For one long train: the rows (start, stop) in which it is valid, and any cell's last spike.
    observed: np.ndarray | None = None
    last_spike: float | None = None
    # When it began, in seconds on a session's clock that onsets may use.
    session_start: float = 0
    # For sweeps, one for each train.
    voltages: list[Trace] | None = None
    currents: list[Injected | None] | None = None
    sweep_numbers: list[int] | None = None


def in_words(layout: str | None, description: str, of_several_files: bool = False) -> str:
    """How a file was read, from those two fields of its `Spikes`."""
    if layout != ONE_TRAIN:
        return LAYOUTS[layout] if layout else description
    words = "one train each" if of_several_files else "one train"
    return f"{words} of {description}" if description else words


class Channel(NamedTuple):
    """One channel of one sweep, not yet read. `rate` is in Hz, and `unit` may be unknown."""

    name: str
    unit: Unit | None
    rate: float
    samples: int
    load: Callable[[], np.ndarray]
    # What the file says of the recording, such as its "electrode" and its "protocol".
    labels: Mapping[str, str] = {}
    # The sweep's number, if the file numbers them; otherwise they count from 0.
    sweep: int | None = None
    # The time of the first sample on the trial's clock, in seconds.
    start: float = 0
    # Whether this is what the amplifier was told to inject, and no recording.
    is_command: bool = False


# What a reader finds: spike times, or the channels of each sweep.
Content = Spikes | list[list[Channel]]
# A parsed file, which gives the part of its content that a request selects.
Parsed = Callable[[Request], Content]


def parsed_once(parse: Callable[[], Parsed], request: Request) -> Content:
    """What a request selects in a file that is parsed once for all its cells and conditions."""
    return request.memory.once(("parsed", request.sheet, request.variable), parse)(request)


@dataclass(frozen=True)
class Format:
    """One kind of file. Each module that `tcnet.io.formats` lists has one, called `FORMAT`.

    Attributes:
        name: How messages list it.
        read_spikes: Reads one cell's trials, or sweeps in which to detect them. Without it,
            spikes are detected in those of `open_sweeps`.
        open_sweeps: Gives the channels of each sweep, which can be loaded while it is open.
        suffixes: In lower case, with the dot. They count where no format's magic matches.
        magic: The bytes with which such a file may start.
        recognises: A closer look at the path. It confirms `magic`. In a format with no magic,
            it is asked about the files that no suffix claims.
        is_folder: Whether the data are a folder, which its suffix or `recognises` identifies.
        members: The names of files in such a folder that stand for the whole of it.
        may_be_empty: Whether a file of no bytes is valid.
        missing_magic: The error for a file that has only the suffix. By default it is read.
        write: Writes a run to a path that ends in the first of `suffixes`.
        write_needs: An optional package that `write` imports.
        keeps_whole_run: Whether `write` keeps everything, the control included.
    """

    name: str
    _: KW_ONLY
    read_spikes: Callable[[Path, Request], Content] | None = None
    open_sweeps: Callable[[Path], AbstractContextManager[list[list[Channel]]]] | None = None
    suffixes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    recognises: Callable[[Path], bool] | None = None
    is_folder: bool = False
    members: tuple[str, ...] = ()
    may_be_empty: bool = False
    missing_magic: str = ""
    write: Callable[[neo.Block, Path], None] | None = None
    write_needs: str = ""
    keeps_whole_run: bool = False


def index_cells(labels: list[tuple[str, str]]) -> dict[str, dict[str, list[int]]]:
    """The places of each population's cells in a list of (population, cell)."""
    index: dict[str, dict[str, list[int]]] = {}
    for place, (population, cell) in enumerate(labels):
        index.setdefault(population, {}).setdefault(cell, []).append(place)
    return index


def choose_cell(index: dict[str, dict[str, list[int]]], request: Request) -> list[int]:
    """The places, from `index_cells`, that belong to the cell asked for."""

    def list_units() -> None:
        request.memory.contents["units"] = [
            f"{population} {cell}".strip() for population, cells in index.items() for cell in cells
        ]

    request.memory.once("units", list_units)
    cells = index[choose("population", index, request.population, "population")]
    return cells[choose("cell", cells, request.cell, "cell")]
