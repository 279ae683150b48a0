"""NWB's dynamic tables. A ragged column has a second dataset, with the end of each row."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from tcnet.io.checks import MAX_SPIKES, check_limit
from tcnet.io.labels import as_text

if TYPE_CHECKING:
    import h5py


def label_columns(table: "h5py.Group", but: Collection[str] = ()) -> dict[str, np.ndarray]:
    """The columns with a number or a word in each row. Lists of words, such as tags, are joined."""
    columns = {}
    for name, column in table.items():
        is_index = name.endswith("_index") and name.removesuffix("_index") in table
        if name in ("id", *but) or is_index or getattr(column, "ndim", 0) != 1:
            continue
        is_text = column.dtype.kind == "S" or "vlen" in (column.dtype.metadata or {})
        if f"{name}_index" in table:
            if is_text:
                rows = np.split(column[()], table[f"{name}_index"][:-1].astype(int))
                columns[name] = np.array(["+".join(sorted(map(as_text, row))) for row in rows])
        elif (is_text or column.dtype.kind in "fiub") and len(column) == len(table["id"]):
            columns[name] = column[()]
    return columns


def ragged_row(table: "h5py.Group", column: str, row: int) -> np.ndarray:
    """The numbers in one row of a ragged column, such as a unit's spike times."""
    ends = table[f"{column}_index"]
    low, high = int(ends[row - 1]) if row else 0, int(ends[row])
    check_limit(high - low, MAX_SPIKES, "spikes")
    return np.asarray(table[column][low:high], float)
