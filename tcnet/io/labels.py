"""A column of labels: the cell, the condition or the trial that each row belongs to."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tcnet.io.checks import natural_key
from tcnet.io.column_names import role

EMPTY = "(empty)"
_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?")


class LabelColumn:
    """Row k has the label ``values[codes[k]]``. Values are in order, and each has one spelling."""

    def __init__(self, name: str, cells: Sequence[object] | np.ndarray, kind: str = "") -> None:
        self.name, self.role = name, kind or role(name)
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "fiub":
            distinct, codes = np.unique(cells, return_inverse=True)
            texts = [as_text(value) for value in distinct]
        else:
            seen: dict[object, int] = {}
            codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells), int)
            texts = [as_text(value) for value in seen]
        keys = [self._key(text) for text in texts]
        # In reverse, so that the first spelling of each label is the one that is kept.
        spelling = dict(zip(keys[::-1], texts[::-1], strict=True))
        self.is_numeric = all(_NUMBER.fullmatch(key) for key in spelling if key != EMPTY)
        order = sorted(spelling, key=self._sort_key)
        self._codes = {key: code for code, key in enumerate(order)}
        self.values = [k if k == EMPTY or _NUMBER.fullmatch(k) else spelling[k] for k in order]
        self.codes = np.array([self._codes[key] for key in keys], int)[codes]

    def code_of(self, value: object) -> int | None:
        """The code of a label in any spelling, or None if no row has it."""
        return self._codes.get(self._key(as_text(value)))

    def rows_of(self, code: int) -> np.ndarray:
        """The rows with this label, found without a pass over all the others."""
        order, bounds = self._index
        return order[bounds[code] : bounds[code + 1]]

    def values_in(self, rows: np.ndarray) -> list[str]:
        """The distinct labels of these rows, in order."""
        return [self.values[code] for code in np.unique(self.codes[rows])]

    @cached_property
    def numbers(self) -> np.ndarray:
        """The value of each code, if the column is numeric."""
        return np.array([np.nan if v == EMPTY else float(v.replace(",", ".")) for v in self.values])

    @cached_property
    def is_empty(self) -> np.ndarray:
        return self.codes == self._codes.get(EMPTY, -1)

    def filled_down(self) -> "LabelColumn":
        """Each empty cell given the label above it, as merged cells of a spreadsheet mean."""
        above = np.maximum.accumulate(np.where(self.is_empty, 0, np.arange(len(self.codes))))
        cells = [self.values[code] for code in self.codes[above]]
        return LabelColumn(self.name, cells, self.role or "")

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        order = np.argsort(self.codes, kind="stable")
        return order, np.searchsorted(self.codes[order], np.arange(len(self.values) + 1))

    def _key(self, text: str) -> str:
        """One spelling for 1, 01 and 1.0, and for either letter case."""
        if whole := re.fullmatch(r"0*(\d+?)(?:[.,]0*)?", text):
            return whole[1]
        # Cells 1.1 and 1.10 are two units of one tetrode.
        if _NUMBER.fullmatch(text) and (self.role != "cell" or "e" in text.casefold()):
            return f"{float(text.replace(',', '.')) + 0:.15g}"
        plain = " ".join(text.lstrip("'").casefold().split())
        return EMPTY if plain in ("", "nan") else plain

    def _sort_key(self, key: str) -> tuple[bool, float, list[tuple[int, str]]]:
        if self.is_numeric and key != EMPTY:
            return False, float(key.replace(",", ".")), []
        return key == EMPTY, 0, natural_key(key)


def as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return "" if value is None else str(value).strip()


def combined(codes: Sequence[np.ndarray], rows: int) -> np.ndarray:
    """One code, counted from 0 in order, for each combination of several columns' codes."""
    joint = np.zeros(rows, int)
    for each in codes:
        joint = np.unique(joint * (each.max(initial=0) + 1) + each, return_inverse=True)[1]
    return joint


def count_distinct(*codes: np.ndarray) -> int:
    """How many combinations of these columns' codes occur."""
    return int(combined(codes, len(codes[0])).max(initial=-1)) + 1
