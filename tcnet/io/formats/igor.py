"""Igor Pro's binary waves and packed experiments.

They are read with igor2, as Neo reads them. Neo's own reader stops at the text waves and the waves
with no unit that most experiments hold, and takes the sweeps of an experiment for channels.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tcnet.errors import TcnetError
from tcnet.io.checks import MAX_UNPACKED_BYTES, check_limit, natural_key, parsing
from tcnet.io.choices import choose
from tcnet.io.column_names import electrical_unit, only_a_unit, unit_of
from tcnet.io.file_format import Content, Format, Parsed, Request, parsed_once
from tcnet.io.formats.named_arrays import read_arrays
from tcnet.io.formats.variables import described
from tcnet.io.labels import as_text
from tcnet.io.sampled.blocks import NumberBlock, kind_of, read_if_sampled
from tcnet.io.sampled.kinds import SHORTEST_TRACE, TimeAxis
from tcnet.io.sampled.traces import StoredTrace, sweeps_of_traces
from tcnet.units import Unit


class _Wave(NamedTuple):
    """`name` has its data folders before it, with dots. Time runs down the rows of `values`."""

    name: str
    values: np.ndarray
    unit: str
    axis: TimeAxis | None

    @property
    def series(self) -> str:
        """What the sweeps of one channel have in common: all but their last number."""
        if not re.search(r"\d[^.]*$", self.name):
            return self.name
        return re.sub(r"_?\d+(?=\D*$)", "", self.name, count=1)

    @property
    def name_with_unit(self) -> str:
        """Its name as that of a column, which ends in any unit of time."""
        return f"{self.name}_{self.unit}" if only_a_unit(self.unit) else self.name

    @property
    def signal_unit(self) -> Unit | None:
        """Its unit, if that is one of voltage or current."""
        return electrical_unit(f"({self.unit})")


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: _parse(path, request), request)


def _parse(path: Path, request: Request) -> Parsed:
    """The sampled waves of one series. A file with none is searched for spike times."""
    waves = sorted(_load(path), key=lambda wave: natural_key(wave.name))
    request.memory.contents["variables"] = [described(w.name, w.values) for w in waves]
    kinds = {wave.name: _kind(wave, request) for wave in waves}
    sampled = [wave for wave in waves if kinds[wave.name]]
    by_series: dict[str, list[_Wave]] = {}
    for wave in sampled:
        by_series.setdefault(wave.series, []).append(wave)
    if request.variable and request.variable not in by_series:
        name = choose("wave", [*kinds, *by_series], request.variable, "variable")
        by_series = {name: [wave for wave in sampled if name in (wave.name, wave.series)]}
    if not any(by_series.values()):
        arrays = {w.name if request.variable else w.name_with_unit: w.values for w in waves}
        return read_arrays(arrays, request)
    name = _choose_series(by_series, request)
    chosen = by_series[name]
    if kinds[chosen[0].name] == "raster" and len({len(wave.values) for wave in chosen}) == 1:
        rows = np.vstack([_lines(wave) for wave in chosen])
        block = NumberBlock(rows, name, layout="rows", axis=chosen[0].axis)
        if raster := read_if_sampled(block, request):
            return raster
    traces = [
        StoredTrace(line, wave.name.rpartition(".")[2], series, wave.signal_unit, axis=wave.axis)
        for series in (name, *_currents_beside(name, by_series))
        for wave in by_series[series]
        for line in _lines(wave)
    ]
    return lambda request: sweeps_of_traces(traces, request)


def _kind(wave: _Wave, request: Request) -> str | None:
    """As `kind_of`, for a wave, whose unit may settle it."""
    if wave.signal_unit and len(wave.values) >= SHORTEST_TRACE:
        return "trace"
    return kind_of(NumberBlock(_lines(wave), wave.name, layout="rows"), request)


def _in_unit(symbol: str, by_series: Mapping[str, list[_Wave]]) -> list[str]:
    """The series that are in "V" or in "A", with any prefix."""
    return [name for name, waves in by_series.items() if waves[0].unit.endswith(symbol)]


def _choose_series(by_series: Mapping[str, list[_Wave]], request: Request) -> str:
    """The series that was asked for, or else the one whose unit suits the purpose."""
    currents = _in_unit("A", by_series)
    others = [name for name in by_series if name not in currents]
    suitable = currents if request.purpose == "current" else _in_unit("V", by_series)
    among = list(by_series) if request.variable else suitable or others or currents
    return choose("series", among, request.variable, "variable")


def _currents_beside(name: str, by_series: Mapping[str, list[_Wave]]) -> list[str]:
    """The series of currents in the same folder, with a wave for each sweep or one for all."""
    folder, shapes = name.rpartition(".")[0], [wave.values.shape for wave in by_series[name]]
    return [
        other
        for other in _in_unit("A", by_series)
        if other != name
        and other.rpartition(".")[0] == folder
        and [wave.values.shape for wave in by_series[other]] in (shapes, shapes[:1])
    ]


def _lines(wave: _Wave) -> np.ndarray:
    """A wave's values with a row for each sweep."""
    return wave.values.reshape(len(wave.values), -1).T


def _load(path: Path) -> list[_Wave]:
    try:
        from igor2 import binarywave, packed
    except ImportError:
        raise TcnetError(
            "Igor files need one more package. Install it with: pip install 'tcnet[igor]'"
        ) from None
    check_limit(path.stat().st_size, MAX_UNPACKED_BYTES, "bytes")
    logging.getLogger("igor2").setLevel(logging.CRITICAL)  # It logs what it then raises.
    with parsing("an Igor file"):
        if path.suffix.lower() == ".ibw":
            return list(_wave(binarywave.load(str(path))["wave"], ""))
        return list(_waves_in(packed.load(str(path))[1]["root"], ""))


def _waves_in(folder: Mapping[bytes, Any], prefix: str) -> Iterator[_Wave]:
    for name, item in folder.items():
        if isinstance(item, Mapping):
            yield from _waves_in(item, f"{prefix}{as_text(name)}.")
        elif hasattr(item, "wave"):
            yield from _wave(item.wave["wave"], prefix)


def _wave(content: Mapping[str, Any], prefix: str) -> Iterator[_Wave]:
    """The wave, unless it holds text or nothing."""
    header, values = content["wave_header"], np.asarray(content["wData"])
    if values.dtype.kind not in "fiu" or not values.size or values.ndim > 2:
        return

    def text(characters: np.ndarray) -> str:
        return b"".join(characters.tolist()).decode("latin-1").strip("\0")

    if "sfA" in header:
        step, start, x_unit = header["sfA"][0], header["sfB"][0], text(header["dimUnits"][0])
    else:
        step, start, x_unit = header["hsA"], header["hsB"], text(header["xUnits"])
    unit = unit_of(x_unit) if only_a_unit(x_unit) else None
    axis = TimeAxis(float(start), float(step), unit, len(values)) if step > 0 else None
    name = prefix + as_text(header["bname"])
    yield _Wave(
        name, values.astype(values.dtype.newbyteorder("=")), text(header["dataUnits"]), axis
    )


FORMAT = Format("Igor", read_spikes=_read_spikes, suffixes=(".ibw", ".pxp"))
