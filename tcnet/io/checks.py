"""What all readers share: limits on size, and errors that name the file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tcnet.errors import TcnetError, either, option
from tcnet.windows import MAX_TRIALS

MAX_SPIKES = 10_000_000
MAX_LINES = 3_000_000
MAX_TEXT_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 2_000_000_000
MAX_SWEEP_SAMPLES = 200_000_000


ZIP_MAGIC = b"PK\x03\x04"
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"


class UnknownFormatError(TcnetError):
    """A reader was given a file of no known format. `read_trials` adds the list of formats."""


def check_limit(amount: int, limit: int, what: str) -> None:
    """Refuse a file that holds more of something than can be read in bounded memory."""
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


def archive_names(path: Path) -> list[str]:
    """The names of the files in a zip archive."""
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        raise TcnetError(
            f"This {path.suffix.lower() or 'zip'} file is truncated or damaged. "
            "Copy or export it again."
        ) from None


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any error."""
    try:
        yield
    except TcnetError as error:
        error.args = (f"{path}: {error}",)
        raise error from None
    except OSError as error:
        raise TcnetError(
            f"Cannot read {path}: {error.strerror or error}. Check the path."
        ) from None
    except RecursionError:
        raise TcnetError(
            f"{path}: Its lists lie hundreds deep within each other. Save one list for each trial."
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


def options(**values: str | int) -> str:
    """Several options that are given together, as their reader would type them."""
    separator = either(command_line=" ", python=", ")
    return separator.join(option(keyword, value) for keyword, value in values.items())
