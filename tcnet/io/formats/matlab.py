"""MAT-files, including those of version 7.3, which are HDF5."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from tcnet.io.checks import MAX_UNPACKED_BYTES, check_limit, parsing
from tcnet.io.file_format import Format, Request, Spikes
from tcnet.io.formats.named_arrays import MAX_NUMBERS, Variable, flatten, spikes_in_arrays

if TYPE_CHECKING:
    import h5py


def _read_spikes(path: Path, request: Request) -> Spikes:
    import h5py
    import scipy.io

    with parsing("a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                content = _from_hdf5(file, file)
        else:
            check_limit(path.stat().st_size, MAX_UNPACKED_BYTES, "bytes")
            listed = scipy.io.whosmat(path, appendmat=False)
            check_limit(sum(math.prod(shape) for _, shape, _ in listed), MAX_NUMBERS, "numbers")
            content = scipy.io.loadmat(path, appendmat=False, simplify_cells=True)
        variables = dict(flatten(content))
    return spikes_in_arrays(variables, request)


def _from_hdf5(node: "h5py.Group | h5py.Dataset", file: "h5py.File") -> Variable:
    """A variable of a version 7.3 MAT-file, as SciPy would give it."""
    if isinstance(node, Mapping):
        return {name: _from_hdf5(node[name], file) for name in node if not name.startswith("#")}
    check_limit(node.size, MAX_NUMBERS, "numbers")
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    values = np.squeeze(node[()].T)
    if values.dtype == object:
        cells = np.empty(values.shape, object)
        for place in np.ndindex(values.shape):
            cells[place] = _from_hdf5(file[values[place]], file)
        return cells
    is_text = node.attrs.get("MATLAB_class") == b"char"
    return "".join(map(chr, values.ravel())) if is_text else values


FORMAT = Format(".mat", read_spikes=_read_spikes, suffixes=(".mat",), magic=(b"MATLAB ",))
