"""What one file holds for a request, with a check that no option was passed over."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tcnet.errors import TcnetError, option, warn
from tcnet.io.checks import UnknownFormatError, parsing
from tcnet.io.choices import EACH, UnsettledError, by_option
from tcnet.io.current_clamp import spikes_in_sweeps
from tcnet.io.file_format import Channel, Request, Spikes, in_words
from tcnet.io.formats import identify, supported
from tcnet.io.recording import RecordedTrial
from tcnet.units import Unit, parse_unit


def read_spikes(path: Path, request: Request) -> Spikes:
    """The spike times that a file holds, or else those detected in its sweeps."""
    found = request.memory.once("format", lambda: identify(path))
    if not found.read_spikes:
        with open_sweeps(path, request) as sweeps:
            return spikes_in_sweeps(sweeps, request)
    with _listing_formats():
        content = found.read_spikes(path, request)
    if isinstance(content, Spikes):
        return content
    with parsing("a recording"):
        return spikes_in_sweeps(content, request)


@contextmanager
def open_sweeps(path: Path, request: Request) -> Iterator[list[list[Channel]]]:
    """The channels of each sweep, to be loaded within the block. There may be no sweeps."""
    found = identify(path)
    with _listing_formats(), parsing("a recording"):
        if found.open_sweeps:
            with found.open_sweeps(path) as sweeps:
                yield sweeps
            return
        assert found.read_spikes, "A format reads spikes, sweeps or both."
        content = found.read_spikes(path, request)
        yield [] if isinstance(content, Spikes) else content


@contextmanager
def _listing_formats() -> Iterator[None]:
    """Add the known formats to an error about an unknown one."""
    try:
        yield
    except UnknownFormatError as error:
        raise TcnetError(f"{error} Export it as {supported()}.") from None


def check_obeyed(spikes: Spikes, request: Request, is_alone: bool) -> None:
    """Refuse an option that selects nothing, unless there is nothing that it could separate."""
    contents, obeyed = request.memory.contents, set(spikes.obeyed)
    if "variables" in contents or "columns" in contents:
        obeyed.add("variable")
    if "sheets" in contents:
        obeyed.add("sheet")
    read_as = f"This file was read as {in_words(spikes.layout, spikes.description)}"
    _check_clock_and_trials(request, obeyed, read_as)
    is_harmless = "cell" in obeyed or (spikes.is_one_cell and is_alone)
    for keyword in "population", "cell", "channel", "variable", "sheet":
        value = getattr(request, keyword)
        if value is None or keyword in obeyed or (value == EACH and is_harmless):
            continue
        if not (is_harmless or keyword == "sheet" or (keyword != "cell" and spikes.is_one_cell)):
            raise TcnetError(
                f"{read_as}, and {option(keyword)} selects nothing in it. If all of it is one "
                "cell's, leave that out. Otherwise add a column called cell, or give each cell a "
                f"file and use {by_option('file')}."
            )
        warn(f"{option(keyword)} selects nothing in this kind of file, and was ignored.")


def _check_clock_and_trials(request: Request, obeyed: set[str], read_as: str) -> None:
    """Refuse the options that can never be passed over: they set the times or choose trials."""
    for keyword in "bin", "rate":
        if getattr(request, keyword) and keyword not in obeyed:
            meant = "a raster of counts" if keyword == "bin" else "a voltage trace"
            raise TcnetError(
                f"{read_as}, and {option(keyword)} is for {meant}. Leave it out. For spike times "
                f"in samples or bins, give {option('unit', '30kHz')} or the like."
            )
    if request.where and "where" not in obeyed:
        raise TcnetError(
            f"{read_as}, with nothing called {next(iter(request.where))!r} to select by. Add such "
            f"a column, or keep each condition in files of its own and use {by_option('file')}."
        )
    if request.sweeps is not None and "sweeps" not in obeyed:
        raise TcnetError(
            f"{read_as}, and {option('sweeps')} chooses among voltage sweeps. Leave it out, or "
            f"select by a column with {option('where')}."
        )


def unit_for(spikes: Spikes, given: Unit | None) -> Unit:
    """The unit of a file's times: its own if it names one, and otherwise the given one."""
    own = None if "unit" in spikes.obeyed else spikes.unit
    if own and given and not math.isclose(own.scale, given.scale):
        warn(
            f"The file gives its times in {own.text}, so {option('unit', given.text)} was not used."
        )
    unit = spikes.unit or given
    if unit is None and any(map(len, spikes.trains)):
        raise UnsettledError(
            f"The file does not say in which unit its times are. Pass {option('unit', 'ms')} or "
            f"{option('unit', 's')}, or name it in a header such as time_ms.",
            unit=_likely_unit(spikes.trains),
        )
    return unit or parse_unit("s")


def _likely_unit(trains: list[np.ndarray]) -> str:
    """Seconds for times that are close together and have fractions, and otherwise ms."""
    times = np.concatenate(trains)
    gaps = np.concatenate([np.diff(np.sort(train)) for train in trains])
    are_close = np.median(gaps) < 1.5 if gaps.size else np.abs(times).max() < 5
    return "s" if are_close and (times % 1).any() else "ms"


def in_seconds(spikes: Spikes, unit: Unit, path: Path) -> list[RecordedTrial]:
    """A file's trials, each with its times in order and in seconds."""
    if not all((np.abs(train) * unit.scale < 1e11).all() for train in spikes.trains):
        raise TcnetError(
            "A spike time is infinite or absurdly large. Remove it, or check the unit."
        )
    windows = [(start * unit.scale, stop * unit.scale) for start, stop in spikes.windows or []]
    if not np.isfinite(windows).all():
        raise TcnetError("A trial's start or stop is missing. Fill it in.")
    origin = str(path)
    return [
        RecordedTrial(
            times=np.sort(train) * unit.scale,
            recorded=windows[number] if windows else None,
            origin=origin,
            is_simulated=spikes.is_simulated,
            voltage=spikes.voltages[number] if spikes.voltages else None,
            current=spikes.currents[number] if spikes.currents else None,
            sweep=spikes.sweep_numbers[number] if spikes.sweep_numbers else None,
        )
        for number, train in enumerate(spikes.trains)
    ]
