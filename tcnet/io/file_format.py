"""What a file format is: what its reader is asked, and what it gives back."""

from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import NamedTuple

import neo
import numpy as np

from tcnet.errors import option
from tcnet.io.checks import choose
from tcnet.units import QuantityLike, Unit


@dataclass(frozen=True)
class Request:
    """The user's answers to whatever a file leaves open; see `read_trials`."""

    layout: str | None = None
    decimal: str | None = None
    variable: str | None = None
    sheet: str | None = None
    where: Mapping[str, object] = field(default_factory=dict)
    population: str | None = None
    cell: int | str | None = None
    channel: int | str | None = None
    channel_unit: str | None = None
    threshold: QuantityLike = "0 mV"
    hysteresis: QuantityLike = "20 mV"
    # The name of the events in the file at which to cut, or "" if the onsets come from outside.
    onsets: str | None = None
    unit_given: bool = False


@dataclass
class Spikes:
    """One file's trials. All times are in `unit`, which is None if the file does not say."""

    trains: list[np.ndarray]
    unit: Unit | None
    layout: str
    windows: list[tuple[float, float]] | None = None
    onsets: np.ndarray | None = None
    # Which of the request's population, cell, where and channel had a meaning for this file.
    obeyed: Collection[str] = ()
    is_simulated: bool = False
    # A saved run's control, trial for trial.
    control: "Spikes | None" = None
    # If this is a control that shifts a stimulus: over how many seconds.
    shifted_over_s: float | None = None


class Channel(NamedTuple):
    """One channel of one sweep, not yet read. `rate` is in Hz, and `unit` may be unknown."""

    name: str
    unit: Unit | None
    rate: float
    samples: int
    load: Callable[[], np.ndarray]


@dataclass(frozen=True)
class Format:
    """One kind of file. Each module that `tcnet.io.formats` lists has one, called `FORMAT`.

    Attributes:
        name: How messages list it.
        read_spikes: Reads one cell's trials. Without it, spikes are detected in the sweeps.
        open_sweeps: Gives the channels of each sweep, which can be loaded while it is open.
        suffixes: In lower case, with the dot. They count where no format's magic matches.
        magic: The bytes with which such a file may start.
        recognises: A closer look at the path. It confirms `magic`. In a format with no magic,
            it is asked about the files that no suffix claims.
        is_folder: Whether the data are a folder, which its suffix or `recognises` identifies.
        may_be_empty: Whether a file of no bytes is valid.
        missing_magic: The error for a file that has only the suffix. By default it is read.
        write: Writes a run to a path that ends in the first of `suffixes`.
        write_needs: An optional package that `write` imports.
        keeps_whole_run: Whether `write` keeps everything, the control included.
    """

    name: str
    _: KW_ONLY
    read_spikes: Callable[[Path, Request], Spikes] | None = None
    open_sweeps: Callable[[Path], AbstractContextManager[list[list[Channel]]]] | None = None
    suffixes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    recognises: Callable[[Path], bool] | None = None
    is_folder: bool = False
    may_be_empty: bool = False
    missing_magic: str = ""
    write: Callable[[neo.Block, Path], None] | None = None
    write_needs: str = ""
    keeps_whole_run: bool = False


def choose_cell(labels: list[tuple[str, str]], request: Request) -> list[int]:
    """The places in a list of (population, cell) that belong to the cell asked for."""
    population = choose(
        "population", (p for p, _ in labels), request.population, option("population")
    )
    cell = choose("cell", (c for p, c in labels if p == population), request.cell, option("cell"))
    return [place for place, label in enumerate(labels) if label == (population, cell)]
