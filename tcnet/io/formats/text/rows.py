"""A text file or a worksheet as rows of cells, before anything is known of their meaning."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from tcnet.io.file_format import Request
from tcnet.io.formats.text.numbers import decimal_mark

LOOKALIKES = str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": None, "\u200b": None}
    | {"．": ".", "，": ",", "；": ";"}
)
# Spreadsheet errors such as #N/A and #DIV/0! are cells, and "#," heads a column of numbers.
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|[,;])|%|//)")


class Row(NamedTuple):
    """The cells of one line, and its number in the file, counted from 1."""

    line: int
    cells: list[str]


@dataclass
class RawTable:
    """Rows of trimmed cells. `separator` is " " for any white space, and "" for a worksheet."""

    rows: list[Row]
    separator: str
    comments: list[Row] = field(default_factory=list)

    def decimal_mark(self, cells: Iterable[str], request: Request) -> str:
        asked = {"point": ".", "comma": ","}.get(request.decimal or "")
        return asked or decimal_mark(cells, self.separator)
