"""Text files, CSV and TSV: their encoding, and the mark that separates their cells."""

import codecs
import csv
import math
import re
from pathlib import Path

import neo

from tcnet.errors import TcnetError, option
from tcnet.files import write_csv
from tcnet.io.checks import MAX_LINES, MAX_SPIKES, MAX_TEXT_BYTES, UnknownFormatError, check_limit
from tcnet.io.choices import UnsettledError
from tcnet.io.column_names import role
from tcnet.io.file_format import Content, Format, Request, parsed_once
from tcnet.io.formats.exported_spikes import train_records
from tcnet.io.formats.text.long_tables import EXPORTED_HEADER
from tcnet.io.formats.text.numbers import is_number, may_be_grouped
from tcnet.io.formats.text.rows import COMMENT, LOOKALIKES, RawTable, Row
from tcnet.io.formats.text.tables import read_table

# Runs are written under the first.
_SUFFIXES = (".csv", "", ".txt", ".tsv", ".tab", ".dat", ".asc", ".gdf", ".res", ".spk", ".spikes")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Keeps "Time (s)", "spike time" and "Trial 2" whole where spaces separate the cells.
_SPACED_CELL = re.compile(
    r'(?i)"([^"]*)"|((?:spike times?\b|(?:trial|sweep) \d+\b:?|\S+)(?: [(\[][^\W\d]+[)\]])?)'
)
_ONLY_NUMBERS = re.compile(r"[-+.,\deE\s]*")


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: read_table(read_rows(read_text(path), request), request), request)


def _write(run: neo.Block, path: Path) -> None:
    rows = (
        [train["population"], train["cell"], train["trial"], time, *train["window_ms"]]
        for train in train_records(run)
        # A silent trial keeps a row, with no time in it.
        for time in train["spike_times_ms"] or [math.nan]
    )
    write_csv(path, EXPORTED_HEADER, rows)


def read_text(path: Path) -> str:
    """A file's text, in the encoding that its first bytes show."""
    check_limit(path.stat().st_size, MAX_TEXT_BYTES, "bytes of text")
    data = path.read_bytes()
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), "")
    for name, zeros in ("utf-16-le", data[1:400:2]), ("utf-16-be", data[:400:2]):
        if not encoding and zeros.count(0) > len(zeros) / 2:
            encoding = name
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise TcnetError("The file is truncated, or is not text. Export it again.") from None
        # Digits and the sign µ are the same in the usual code pages, and nothing else matters.
        text = data.decode("latin-1")
    text = text.rstrip("\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1f]", text):
        raise UnknownFormatError("This is a binary file of unknown format.")
    return text


def read_rows(text: str, request: Request) -> RawTable:
    """Text as rows of cells, with its comments set apart."""
    text = re.sub(r"\r+\n|\r", "\n", text)
    check_limit(text.count("\n"), MAX_LINES, "lines")
    if not text.isascii():
        # A narrow or unbreakable space between thousands must not come to part two cells.
        text = re.sub(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))", "'", text)
        text = text.translate(LOOKALIKES)
    lines = text.removesuffix("\n").split("\n") if text else []
    declared = re.fullmatch(r'(?i)"?sep=(.)"?', lines[0]) if lines else None
    comments = {
        n: line for n, line in enumerate(lines) if COMMENT.match(line) or (declared and not n)
    }
    content = ["" if n in comments else line for n, line in enumerate(lines)]
    separator = declared[1] if declared else _find_separator(content, request)
    rows = [row for row in _split(content, separator) if row.line - 1 not in comments]
    check_limit(sum(len(row.cells) for row in rows), 3 * MAX_SPIKES, "cells")
    notes = [
        Row(n + 1, row.cells)
        for n, line in comments.items()
        for row in _split([line.lstrip("#%/ \t").replace('"', "")], separator)
    ]
    return RawTable(rows, separator, notes)


def _split(lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        return [Row(n, _split_at_spaces(line)) for n, line in enumerate(lines, 1)]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    rows, before = [], 0
    try:
        for cells in reader:
            rows.append(Row(before + 1, [cell.strip() for cell in cells]))
            if reader.line_num == len(lines) and "".join(lines[before:]).count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            before = reader.line_num
    except csv.Error as error:
        raise TcnetError(f"Line {before + 1}: {error}. Correct it or export it again.") from None
    return rows


def _split_at_spaces(line: str) -> list[str]:
    if _ONLY_NUMBERS.fullmatch(line):
        return line.split()
    return [(quoted or bare).strip() for quoted, bare in _SPACED_CELL.findall(line)]


def _find_separator(lines: list[str], request: Request) -> str:
    """The mark that parts the cells, judged by the first and the last lines."""
    written = [line for line in lines if line.strip()]
    sample = [
        re.sub(r'"[^"]*"', lambda quoted: re.sub("[,;|\t]", "", quoted[0]), line[:5000])
        for line in written[:200] + written[200:][-200:]
    ]

    def parted_by(mark: str) -> list[str]:
        return [
            line
            for line in sample
            if mark in line and any(is_number(cell.strip(' \t"')) for cell in line.split(mark))
        ]

    with_commas = parted_by(",")
    for mark in ";|\t":
        if 2 * len(parted_by(mark)) >= max(len(with_commas), 1):
            return mark
    data = [line.strip() for line in sample if re.fullmatch(r"[-+.,\deE\s']+", line)]
    heads = [line.strip() for line in sample if line.strip() not in data]
    named = [[role(cell) for cell in head.split(",")] for head in heads]
    if not with_commas or any(len(roles) > 1 and all(roles) for roles in named):
        if not request.layout and (["time"] in named or ["spike time"] in named):
            _check_spaces(data)
        return "," if with_commas else " "
    return _comma_or_space(with_commas, data, named[-1] if named else [], request)


def _check_spaces(data: list[str]) -> None:
    """Refuse a column of times in which a space may lie within a number, as in 1 250."""
    spaced = [line for line in data if " " in line]
    if 0 < len(spaced) < len(data) and all(may_be_grouped(line, " ") for line in spaced):
        raise TcnetError(
            f"{spaced[0]!r} could be one number or several. Remove spaces from within numbers, "
            f"or pass {option('layout', 'rows')} if each line is a trial."
        )


def _comma_or_space(
    with_commas: list[str], data: list[str], header: list[str | None], request: Request
) -> str:
    """Whether commas part the cells, or lie within numbers."""
    if 2 * sum('"' in line for line in with_commas) > len(with_commas):
        return ","
    if request.decimal == "comma":
        return " "
    commas = [line for line in data if "," in line]
    if not commas:
        return "," if len(with_commas) > len(data) else " "
    tokens = [token for line in data for token in line.split()]
    decimal = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", token) for token in tokens)
    grouped = all(
        may_be_grouped(token, ",") or may_be_grouped(token, ".") for token in tokens if "," in token
    ) and not any(re.match(r"\d{4}", token) for token in tokens)
    # 100,200,300 is three times, unless a group such as 050 shows that these are millions.
    if any(token.count(",") > 1 for token in tokens):
        grouped = grouped and any(re.search(r",0\d\d", token) for token in tokens)
    if not (decimal or grouped):
        return ","
    if len(header) > 1 and all(line.count(",") == len(header) - 1 for line in data):
        return ","
    if len(tokens) > len(data) or header in (["time"], ["spike time"]):
        return " "
    if request.decimal == "point" or request.layout == "long":
        return ","
    raise UnsettledError(
        f"In {commas[0][:40]!r} the comma could separate two numbers or lie within one. Pass "
        f"{option('decimal', 'point')} if it separates them, or "
        f"{option('decimal', 'comma')} if it is the decimal mark.",
        decimal="point",
    )


FORMAT = Format(
    "text, CSV, TSV", read_spikes=_read_spikes, suffixes=_SUFFIXES, may_be_empty=True, write=_write
)
