"""The options of reading, as people type them, checked and turned into a `Request`."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

from tcnet.errors import TcnetError, either, option, unknown, warn, whole_number
from tcnet.files import PathLike
from tcnet.io.checks import natural_key
from tcnet.io.column_names import only_a_unit, unit_of
from tcnet.io.file_format import LAYOUTS, Request, SampleNumbers
from tcnet.units import QuantityLike, Unit, as_value, parse_unit, positive_si
from tcnet.windows import MAX_TRIALS, Window, read_window

Names = str | Iterable[str] | None
SweepNumbers = int | str | Iterable[int] | None


@dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The keywords of `read_trials` as they were given. It explains each of them."""

    unit: QuantityLike | None = None
    window: Window = None
    onsets: PathLike | QuantityLike | None = None
    onsets_unit: QuantityLike | None = None
    trials: int | None = None
    layout: str | None = None
    decimal: str | None = None
    empty_lines: str | None = None
    variable: str | None = None
    sheet: str | None = None
    where: Mapping[str, object] | None = None
    pool: Names = None
    ignore: Names = None
    population: str | None = None
    cell: int | str | None = None
    sweeps: SweepNumbers = None
    channel: int | str | None = None
    channel_unit: str | None = None
    threshold: QuantityLike | None = None
    hysteresis: QuantityLike | None = None
    bin: QuantityLike | None = None
    rate: QuantityLike | None = None
    traces: bool = False

    def request(self) -> Request:
        """What a file's reader is asked: these options, checked and in SI units."""
        decimal = {".": "point", ",": "comma"}.get(self.decimal or "", self.decimal)
        _check_choice("layout", self.layout, LAYOUTS)
        _check_choice("decimal mark", decimal, ("point", "comma"))
        _check_choice("meaning of empty lines", self.empty_lines, ("silent", "skip"))
        if self.bin is not None and self.rate is not None:
            raise TcnetError(
                f"{option('bin')} is for a raster and {option('rate')} for a voltage trace. "
                "Give one."
            )
        return Request(
            unit=time_unit(self.unit),
            window=read_window(self.window),
            trials=self.trials,
            layout=self.layout,
            decimal=decimal,
            empty_lines=self.empty_lines,
            variable=self.variable,
            sheet=self.sheet,
            where=self.where or {},
            pool=as_names(self.pool),
            ignore=as_names(self.ignore),
            population=self.population,
            cell=self.cell,
            sweeps=_sweep_numbers(self.sweeps),
            channel=self.channel,
            channel_unit=self.channel_unit,
            threshold=self.threshold,
            hysteresis=self.hysteresis,
            keeps_traces=self.traces,
            bin=None if self.bin is None else positive_si(self.bin, "ms", _named("bin")),
            rate=None if self.rate is None else positive_si(self.rate, "kHz", _named("rate")),
        )


@dataclass(frozen=True, kw_only=True)
class SweepOptions:
    """The keywords of `read_sweeps` as they were given. It explains each of them."""

    channel: int | str | None = None
    channel_unit: str | None = None
    current_channel: int | str | None = None
    current_unit: str | None = None
    sweeps: SweepNumbers = None
    where: Mapping[str, object] | None = None
    cell: int | str | None = None
    rate: QuantityLike | None = None
    unit: QuantityLike | None = None
    variable: str | None = None

    @property
    def chooses_sweeps(self) -> bool:
        return self.sweeps is not None or bool(self.where)

    def request(self) -> Request:
        """What a file's reader is asked for the voltage. Its sweeps need not be repeats."""
        return ReadingOptions(
            channel=self.channel,
            channel_unit=self.channel_unit,
            sweeps=self.sweeps,
            where=self.where,
            cell=self.cell,
            rate=self.rate,
            unit=self.unit,
            variable=self.variable,
            pool="all",
        ).request()


def _check_choice(kind: str, given: str | None, known: Iterable[str]) -> None:
    if given not in (None, *known):
        raise unknown(kind, str(given), known)


def as_names(given: Names) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given or ()))


def _named(keyword: str) -> str:
    """An option as the subject of a sentence, which in Python has no equals sign."""
    return either(command_line=option(keyword), python=keyword)


def _sweep_numbers(given: SweepNumbers) -> tuple[int, ...] | None:
    if given is None:
        return None
    if isinstance(given, str):
        numbers = _numbers_in_ranges(given)
    else:
        listed = given if isinstance(given, Iterable) else [given]
        numbers = [whole_number(number, "A sweep's number", 0) for number in listed]
    if not numbers:
        raise TcnetError(f"{option('sweeps')} lists no sweep. List some, or leave it out.")
    return tuple(numbers)


def _numbers_in_ranges(text: str) -> list[int]:
    """The numbers that text such as 0,2,5-9 lists."""
    numbers: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not ends or not 0 <= int(ends[2] or ends[1]) - int(ends[1]) <= MAX_TRIALS:
            raise TcnetError(
                f"Cannot read the sweeps {text!r}. List their numbers, as in "
                f"{option('sweeps', '0,2,5-9')}."
            )
        numbers += range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    return numbers


def time_unit(unit: QuantityLike | None, keyword: str = "unit") -> Unit | None:
    """The unit that a name such as "ms", a length such as "0.1 ms" or a sampling rate means."""
    if unit is None:
        return None
    if isinstance(unit, str) and only_a_unit(unit) and unit[:1].isalpha():
        return unit_of(unit)
    second, name = parse_unit("s"), _named(keyword)
    value = as_value(f"1 {unit}" if str(unit)[:1].isalpha() else unit, name)
    if value.si > 0 and value.unit.dimensions == parse_unit("Hz").dimensions:
        return SampleNumbers(f"samples at {value}", 1 / value.si, second.dimensions)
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
