"""Acquisition files that Neo reads: their sorted spikes, or their sweeps."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import neo
import numpy as np
import quantities as pq

from tcnet.errors import TcnetError
from tcnet.io.checks import HDF5_MAGIC, UnknownFormatError, check_trials, parsing
from tcnet.io.choices import choose
from tcnet.io.conditions import columns_of, columns_of_records, split_where, trials_by_label
from tcnet.io.current_clamp import spikes_in_sweeps
from tcnet.io.file_format import Channel, Format, Request, Spikes
from tcnet.units import Unit, as_array, parse_unit, to_si_array

# These unpickle or evaluate a file's content, make data up, or guess a bare file's layout.
_NEVER_USED = ("Pickle", "Elphy", "Example", "RawBinary", "Ascii", "NWB", "Stimfit")


def read_spikes(path: Path, request: Request, suffix: str = "") -> Spikes:
    """The sorted spikes, or else those in the voltage. `suffix` replaces the file's own."""
    with parsing("a recording"):
        segments = request.memory.once("segments", lambda: _read_segments(path, suffix))
        events = {str(event.name): event for each in segments[:1] for event in each.events}
        if len(segments) == 1 and (
            with_times := [n for n, event in events.items() if event.shape[0]]
        ):
            request.memory.contents["events"] = with_times
        onsets, labels = None, {}
        if request.onsets and len(segments) == 1:
            event = _loaded(events[choose("event channel", events, request.onsets, "onsets")])
            onsets = _seconds(event.times)
            labels = {"event": event.labels} if len(event.labels) == len(onsets) else {}
        of_events, request = split_where(request, labels)
        detect = request.channel is not None or request.channel_unit
        is_sorted = not detect and any(len(segment.spiketrains) for segment in segments)
        if is_sorted:
            spikes = _sorted_spikes(segments, request)
        else:
            spikes = spikes_in_sweeps([_channels_of(segment) for segment in segments], request)
        if onsets is None:
            return spikes
        onsets -= _seconds((segments[0] if is_sorted else segments[0].analogsignals[0]).t_start)
        spikes.onsets = onsets if is_sorted else 1e3 * onsets
        return cast(Spikes, trials_by_label(spikes, columns_of(labels))(of_events))


@contextmanager
def open_sweeps(path: Path, suffix: str = "") -> Iterator[list[list[Channel]]]:
    yield [_channels_of(segment) for segment in _read_segments(path, suffix)]


def _recognises(path: Path) -> bool:
    """Whether Neo may read this file."""
    with path.open("rb") as file:
        if file.read(len(HDF5_MAGIC)) == HDF5_MAGIC:
            return True
    # Trials are often numbered by suffix, which Neo would take for Axona's tetrode files.
    return not path.suffix[1:].isdigit() and bool(_readers(path.suffix))


def _readers(suffix: str) -> list[type[neo.io.baseio.BaseIO]]:
    readers = dict.fromkeys(neo.io.io_by_extension.get(suffix[1:].lower(), []))
    return [reader for reader in readers if not reader.__name__.startswith(_NEVER_USED)]


def _read_segments(path: Path, suffix: str) -> list[neo.Segment]:
    """Every sweep, with its signals left on disk where Neo can do that."""
    readers, failures = _readers(suffix or path.suffix), []
    for reader in readers:
        try:
            with parsing(f"a recording by Neo's {reader.__name__}"):
                return _read_with(reader, path)
        except TcnetError as failure:
            failures.append(failure)
    raise failures[0] if failures else UnknownFormatError("Unknown format.")


def _read_with(reader: type[neo.io.baseio.BaseIO], path: Path) -> list[neo.Segment]:
    """The segments that one of Neo's readers finds."""
    log = logging.getLogger("neo")
    level = log.level
    log.setLevel(logging.ERROR)  # It reports fields of the header that play no part here.
    try:
        options = {"mode": "ro"} if reader.__name__ == "NixIO" else {}
        opened = reader(str(path.parent if reader.mode == "dir" else path), **options)
        if isinstance(opened, neo.io.basefromrawio.BaseFromRaw):
            check_trials(sum(map(opened.segment_count, range(opened.block_count()))))
            blocks = [
                opened.read_block(block, lazy=True, signal_group_mode="split-all")
                for block in range(opened.block_count())
            ]
        else:
            blocks = opened.read()
    finally:
        log.setLevel(level)
    return [segment for block in blocks for segment in block.segments]


def _channels_of(segment: neo.Segment) -> list[Channel]:
    """A channel for each column of each signal in a segment."""
    channels, labels = [], _labels_of(segment)
    for signal in segment.analogsignals:
        size, usual = as_array(signal.units, "unit")
        unit = Unit(signal.units.dimensionality.string, float(size), usual.dimensions)
        rate = float(signal.sampling_rate.rescale(pq.Hz))
        names = signal.array_annotations.get("channel_names", [signal.name] * signal.shape[1])
        for column, name in enumerate(names):
            load = partial(_load_column, signal, column)
            channels.append(Channel(str(name), unit, rate, signal.shape[0], load, labels))
    return channels


def _labels_of(segment: neo.Segment) -> dict[str, str]:
    """The annotations of a trial that are single values, such as the settings of its stimulus."""
    return {
        name: str(value)
        for name, value in segment.annotations.items()
        if np.isscalar(value)
        and not re.search(r"nix_|neo_|_version|date|time|name$|index$|file", name)
    }


def _load_column(signal: neo.AnalogSignal, column: int) -> np.ndarray:
    return _loaded(signal).magnitude[:, column]


def _loaded(item: neo.core.baseneo.BaseNeo) -> neo.core.dataobject.DataObject:
    """The Neo object itself, where `item` is a proxy for one on disk."""
    return item.load() if hasattr(item, "load") else item


def _sorted_spikes(segments: list[neo.Segment], request: Request) -> Spikes:
    """The chosen cell's spikes, with a trial for each segment."""
    by_name = [
        {str(train.name or place): train for place, train in enumerate(segment.spiketrains)}
        for segment in segments
    ]
    names = list(dict.fromkeys(name for each in by_name for name in each))
    request.memory.contents["units"] = names
    name = choose("cell", names, request.cell, "cell")
    trains, windows = [], []
    for segment, each in zip(segments, by_name, strict=True):
        start, stop = float(_seconds(segment.t_start)), float(_seconds(segment.t_stop))
        trains.append(_seconds(_loaded(each[name])) - start if name in each else np.empty(0))
        windows.append((0.0, stop - start))
    spikes = Spikes(
        trains,
        parse_unit("s"),
        f"sorted spikes of cell {name!r}",
        windows=windows,
        obeyed=["cell"],
        are_named_spikes=True,
    )
    columns = columns_of_records([_labels_of(segment) for segment in segments])
    return cast(Spikes, trials_by_label(spikes, columns)(replace(request, cell=None)))


def _seconds(times: pq.Quantity) -> np.ndarray:
    return to_si_array(times, "s", "A time in the file")


FORMAT = Format(
    "a format that Neo reads",
    read_spikes=read_spikes,
    open_sweeps=open_sweeps,
    recognises=_recognises,
)
