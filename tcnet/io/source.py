"""What every format's reader is asked, what it gives back, and the limits they share."""

import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from tcnet.errors import TcnetError, TcnetWarning, unknown
from tcnet.units import QuantityLike, Unit
from tcnet.windows import MAX_TRIALS

MAX_SPIKES = 10_000_000
MAX_LINES = 3_000_000
MAX_TEXT_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_SWEEP_SAMPLES = 200_000_000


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


def warn(message: str) -> None:
    warnings.warn(message, TcnetWarning, stacklevel=2)


def check_limit(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise TcnetError(
            f"It holds {amount:,} {what}, over the limit of {limit:,}. "
            "Export only the cell and the trials that you need."
        )


def check_trials(count: int) -> None:
    check_limit(count, MAX_TRIALS, "trials")


def check_archive(path: Path, limit: int) -> None:
    """Refuse a zip archive that would unpack beyond `limit` bytes, without unpacking it."""
    import zipfile

    with zipfile.ZipFile(path) as archive:
        check_limit(sum(part.file_size for part in archive.infolist()), limit, "unpacked bytes")


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any error."""
    try:
        yield
    except TcnetError as error:
        raise TcnetError(f"{path}: {error}") from None
    except OSError as error:
        raise TcnetError(
            f"Cannot read {path}: {error.strerror or error}. Check the path."
        ) from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Other libraries fail on a damaged file with every kind of exception; make it one message."""
    try:
        yield
    except TcnetError:
        raise
    except ImportError as error:
        raise TcnetError(f"Reading {kind} needs another package ({error}). Install it.") from None
    except Exception as error:
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise TcnetError(
            f"Cannot be read as {kind}: it is truncated, damaged or of another format "
            f"({detail}). Copy or export it again."
        ) from None


def natural_key(text: str) -> list[tuple[int, str]]:
    """Sorts rep2 before rep10."""
    return [(int(number or -1), rest) for number, rest in re.findall(r"(\d{1,18})|(\D+)", text)]


def choose(kind: str, known: Iterable[object], asked: object, option: str) -> str:
    """The one of `known` that was asked for, or the only one there is."""
    names = sorted(set(map(str, known)), key=natural_key)
    shown = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    if asked is None:
        if len(names) != 1:
            raise TcnetError(f"It holds {len(names)} {kind}s ({shown}). Choose one with {option}.")
        return names[0]
    alike = [name for name in names if name.casefold() == str(asked).casefold()]
    if str(asked) in names or len(alike) == 1:
        return str(asked) if str(asked) in names else alike[0]
    if len(names) > 20:
        raise TcnetError(f"Unknown {kind} {str(asked)!r}. Choose from: {shown}")
    raise unknown(kind, str(asked), names)


def choose_cell(labels: list[tuple[str, str]], request: Request) -> list[int]:
    """The places in a list of (population, cell) that belong to the cell asked for."""
    population = choose("population", (p for p, _ in labels), request.population, "--population")
    cell = choose("cell", (c for p, c in labels if p == population), request.cell, "--cell")
    return [place for place, label in enumerate(labels) if label == (population, cell)]
