"""One NumPy array. Nothing is unpickled."""

import math
from pathlib import Path
from typing import IO

import numpy as np

from tcnet.errors import TcnetError
from tcnet.io.checks import check_limit, parsing
from tcnet.io.file_format import Content, Format, Parsed, Request, parsed_once
from tcnet.io.formats.named_arrays import read_arrays
from tcnet.io.formats.variables import MAX_NUMBERS

NOT_NUMPY = "This is not a NumPy file, or it is truncated. Save it again."


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: _parse(path, request), request)


def _parse(path: Path, request: Request) -> Parsed:
    with parsing("a NumPy array"), path.open("rb") as file:
        array = plain_array(file)
    names = array.dtype.names
    return read_arrays({name: array[name] for name in names} if names else {"": array}, request)


def plain_array(file: IO[bytes]) -> np.ndarray:
    """The array in an open .npy file, unless its header shows it to be pickled or too large."""
    npy = np.lib.format
    if npy.read_magic(file) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise TcnetError(
            "It holds pickled Python objects, which can run code when opened and are never read. "
            "Save one plain array a trial, as np.savez(path, *trials) does, or pad with NaN."
        )
    check_limit(math.prod(shape), MAX_NUMBERS, "numbers")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


FORMAT = Format(
    ".npy",
    read_spikes=_read_spikes,
    suffixes=(".npy",),
    magic=(b"\x93NUMPY",),
    missing_magic=NOT_NUMPY,
)
