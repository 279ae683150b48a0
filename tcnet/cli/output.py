"""What every command prints: results on stdout, progress and notes on stderr."""

import io
import json
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

    from tcnet.io.accuracy import Check
    from tcnet.measures.scores import Reliability

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
CheckFlag = Annotated[
    bool,
    typer.Option(
        "--check",
        help="Repeat a sample without noise, at a finer step and by another solver, and say "
        "whether the spikes hold.",
    ),
]


class PatientFile(io.FileIO):
    """Standard output or error. If it fails, the command still goes on to save its results."""

    failure: OSError | None = None

    def write(self, data: "ReadableBuffer") -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            return memoryview(data).nbytes


def outlast_broken_streams() -> PatientFile:
    """Let no closed or full stream stop a command. Returns stdout's file, with any failure."""
    # A closed stream's number would go to the next file that is opened, and so would its text.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    stdout, stderr = (PatientFile(number, "w", closefd=False) for number in (1, 2))
    sys.stdout, sys.stderr = _text_stream(stdout, sys.stdout), _text_stream(stderr, sys.stderr)
    return stdout


def _text_stream(file: PatientFile, usual: TextIO | None) -> TextIO:
    """A stream that writes to `file` as the usual one would."""
    if usual is None:
        return io.TextIOWrapper(io.BufferedWriter(file), "utf-8")
    is_prompt = bool(usual.line_buffering or getattr(usual, "write_through", False))
    return io.TextIOWrapper(
        io.BufferedWriter(file), usual.encoding, usual.errors, line_buffering=is_prompt
    )


def print_any_character() -> None:
    """A name with an accent must not end a command, whatever the terminal's encoding."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            # ASCII is what a missing locale gives, and the terminal then nearly always shows UTF-8.
            if stream.encoding.lower() in ("ascii", "us-ascii", "ansi_x3.4-1968"):
                stream.reconfigure(encoding="utf-8", errors="surrogateescape")
            elif stream.errors == "strict":
                stream.reconfigure(errors="backslashreplace")


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(message, file=sys.stderr)


def print_json(result: Mapping[str, object]) -> None:
    """Print one JSON object, with undefined numbers as null."""
    print(json.dumps(_plain(result), allow_nan=False))


def scores_as_json(result: "Reliability") -> dict[str, object]:
    """The opening sentence and each measure. Without a control, its fields are null."""
    from tcnet.measures.scores import DRIVEN_FIELDS

    measures = {
        name: asdict(row) | {key: getattr(row, key, None) for key in DRIVEN_FIELDS}
        for name, row in result.items()
    }
    return {"summary": result.summary, "measures": measures}


def check_as_json(check: "Check | None") -> dict[str, object]:
    """The entry `check`, if one was asked for."""
    return {"check": asdict(check)} if check else {}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, in which markup in a user's text stays text."""
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(title, overflow="fold") for title in header), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(str, row))
    Console(markup=False, highlight=False, width=None if sys.stdout.isatty() else 200).print(table)


def _plain(value: object) -> object:
    """A value in the types that JSON has."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
