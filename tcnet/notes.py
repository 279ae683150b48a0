"""The notes of many rows of a table, told once for each kind."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from tcnet.errors import TcnetWarning, warn

_MOST_ROWS_NAMED = 5


@contextmanager
def kept_in(notes: list[str]) -> Iterator[None]:
    """Within this block, tcnet's warnings are added to `notes` and not shown."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TcnetWarning)
            yield
    finally:
        for each in caught:
            if not issubclass(each.category, TcnetWarning):
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
            elif str(each.message) not in notes:
                notes.append(str(each.message))


def tell_by_kind(notes: Mapping[str, Sequence[str]]) -> None:
    """Warn of each row's notes. Those that differ only in their numbers are told once."""
    kinds: dict[str, list[tuple[str, str]]] = {}
    for row, own in notes.items():
        for note in own:
            without_numbers = re.sub(r"[\d.]+", "", note)
            kinds.setdefault(without_numbers, []).append((row, note))
    for alike in kinds.values():
        rows = list(dict.fromkeys(row for row, _ in alike))
        wordings = list(dict.fromkeys(note for _, note in alike))
        if len(rows) == len(notes) and len(wordings) == 1:
            warn(wordings[0])
        else:
            warn(f"For {rows[0]}: {wordings[0]}{_likewise(rows[1:])}")


def _likewise(rows: list[str]) -> str:
    """A sentence that names the other rows with such a note, if there are any."""
    if not rows:
        return ""
    named = "; ".join(rows[:_MOST_ROWS_NAMED])
    if len(rows) > _MOST_ROWS_NAMED:
        named += f" and {len(rows) - _MOST_ROWS_NAMED} more"
    return f" Likewise for {named}."
