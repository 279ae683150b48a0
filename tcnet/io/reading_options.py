"""The options of reading, as people type them, checked and turned into a `Request`."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from tcnet.errors import TcnetError, either, option, unknown, warn, whole_number
from tcnet.files import PathLike
from tcnet.io.checks import natural_key
from tcnet.io.column_names import only_a_unit, unit_of
from tcnet.io.file_format import Request
from tcnet.io.formats.text.rows_or_columns import LAYOUTS
from tcnet.units import QuantityLike, Unit, as_value, parse_unit, positive_si
from tcnet.windows import MAX_TRIALS, Window, read_window

Names = str | Iterable[str] | None
SweepNumbers = int | str | Iterable[int] | None


def request_of(
    *,
    unit: QuantityLike | None = None,
    window: Window = None,
    trials: int | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    empty_lines: str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    where: Mapping[str, object] | None = None,
    pool: Names = None,
    ignore: Names = None,
    population: str | None = None,
    cell: int | str | None = None,
    sweeps: SweepNumbers = None,
    channel: int | str | None = None,
    channel_unit: str | None = None,
    threshold: QuantityLike | None = None,
    hysteresis: QuantityLike | None = None,
    bin: QuantityLike | None = None,
    rate: QuantityLike | None = None,
    traces: bool = False,
) -> Request:
    decimal = {".": "point", ",": "comma"}.get(decimal or "", decimal)
    for kind, value, known in (
        ("layout", layout, tuple(LAYOUTS)),
        ("decimal mark", decimal, ("point", "comma")),
        ("meaning of empty lines", empty_lines, ("silent", "skip")),
    ):
        if value not in (None, *known):
            raise unknown(kind, str(value), known)
    if bin is not None and rate is not None:
        raise TcnetError(
            f"{option('bin')} is for a raster and {option('rate')} for a voltage trace. Give one."
        )
    return Request(
        unit=time_unit(unit),
        window=read_window(window),
        trials=trials,
        layout=layout,
        decimal=decimal,
        empty_lines=empty_lines,
        variable=variable,
        sheet=sheet,
        where=where or {},
        pool=as_names(pool),
        ignore=as_names(ignore),
        population=population,
        cell=cell,
        sweeps=_sweep_numbers(sweeps),
        channel=channel,
        channel_unit=channel_unit,
        threshold=threshold,
        hysteresis=hysteresis,
        keeps_traces=traces,
        bin=None if bin is None else positive_si(bin, "ms", _named("bin")),
        rate=None if rate is None else positive_si(rate, "kHz", _named("rate")),
    )


def as_names(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))


def _named(keyword: str) -> str:
    return either(command_line=option(keyword), python=keyword)


def _sweep_numbers(given: SweepNumbers) -> tuple[int, ...] | None:
    if given is None:
        return None
    if not isinstance(given, str):
        listed = given if isinstance(given, Iterable) else [given]
        numbers = [whole_number(number, "A sweep's number", 0) for number in listed]
    else:
        numbers = []
        for part in given.split(","):
            ends = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
            if not ends or not 0 <= int(ends[2] or ends[1]) - int(ends[1]) <= MAX_TRIALS:
                raise TcnetError(
                    f"Cannot read the sweeps {given!r}. List their numbers, as in "
                    f"{option('sweeps', '0,2,5-9')}."
                )
            numbers += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    if not numbers:
        raise TcnetError(f"{option('sweeps')} lists no sweep. List some, or leave it out.")
    return tuple(numbers)


def time_unit(unit: QuantityLike | None, keyword: str = "unit") -> Unit | None:
    if unit is None:
        return None
    if isinstance(unit, str) and only_a_unit(unit) and unit[:1].isalpha():
        return unit_of(unit)
    second, name = parse_unit("s"), _named(keyword)
    value = as_value(f"1 {unit}" if str(unit)[:1].isalpha() else unit, name)
    if value.si > 0 and value.unit.dimensions == parse_unit("Hz").dimensions:
        return Unit(f"samples at {value}", 1 / value.si, second.dimensions)
    if value.si > 0 and value.unit.dimensions == second.dimensions:
        return Unit(str(value).removeprefix("1 "), value.si, second.dimensions)
    raise TcnetError(f"{name} is a unit of time, such as ms, or a sampling rate; got {unit!r}.")


def expand(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that some names and patterns stand for, each once."""
    files: list[Path] = []
    for given in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not isinstance(given, str | os.PathLike):
            raise TcnetError(f"read_trials takes the names of files, not {type(given).__name__}.")
        path = Path(given).expanduser()
        matches = [str(path)] if os.path.lexists(path) else glob.glob(str(path))  # noqa: PTH207
        if not matches:
            raise TcnetError(f"There is no file {given}. Check the name and the folder.")
        files += map(Path, sorted(matches, key=natural_key))
    if not files:
        raise TcnetError("No files were given. Name at least one.")
    distinct = {os.path.realpath(path): path for path in files}
    if len(distinct) < len(files):
        warn("A file that was named twice was read once: a trial always agrees with its copy.")
    return list(distinct.values())
