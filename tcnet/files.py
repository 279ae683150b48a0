"""Writing files so that a reader never meets half of one."""

import csv
import math
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from tcnet.errors import TcnetError

PathLike = str | os.PathLike[str]
Json = str | float | None | Sequence["Json"] | Mapping[str, "Json"]


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, with the same suffix, that becomes `path` when the block succeeds."""
    target = Path(path)
    scratch = target.with_name(f".{target.stem}.{uuid.uuid4().hex[:8]}.partial{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise TcnetError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose another path, or check its permissions and the free space."
        ) from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a table as a CSV file. No reader ever meets a file that is only half written.

    Parameters
    ----------
    path : str or path
        Where to write. An existing file is replaced.
    header : list of str
        The names of the columns.
    rows : iterable of rows
        The values of each row. A float keeps 12 digits, and NaN becomes an empty cell. Text that a
        spreadsheet could take for a formula gets an apostrophe in front.

    Examples
    --------
    >>> import pathlib, tcnet
    >>> tcnet.io.write_csv("scores.csv", ["cell", "score"], [["a", 0.5], ["b", float("nan")]])
    >>> pathlib.Path("scores.csv").read_text().split()
    ['cell,score', 'a,0.5', 'b,']
    """
    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    """A value as `write_csv` writes it."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return value
