"""MAT-files, including those of version 7.3, which are HDF5."""

import math
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from tcnet.io.checks import MAX_UNPACKED_BYTES, check_limit, parsing
from tcnet.io.file_format import Content, Format, Parsed, Request, parsed_once
from tcnet.io.formats.named_arrays import read_arrays
from tcnet.io.formats.variables import MAX_NUMBERS, MatlabObject, Variable, densely, flatten
from tcnet.io.labels import as_text

if TYPE_CHECKING:
    import h5py

_PLAIN_CLASSES = re.compile(r"double|single|u?int\d+|logical|char|cell|struct|canonical empty|")


def _read_spikes(path: Path, request: Request) -> Content:
    return parsed_once(lambda: _parse(path, request), request)


def _parse(path: Path, request: Request) -> Parsed:
    import h5py

    with parsing("a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                content = _from_hdf5(file, file)
        else:
            content = _from_version_5(path)
        variables = dict(flatten(content))
    return read_arrays(variables, request)


def _from_version_5(path: Path) -> Variable:
    """The variables of a MAT-file older than version 7.3, by their names."""
    import scipy.io

    check_limit(path.stat().st_size, MAX_UNPACKED_BYTES, "bytes")
    # SciPy cannot list a file that holds an object.
    with suppress(TypeError):
        listed = scipy.io.whosmat(path, appendmat=False)
        sizes = [math.prod(shape) for _, shape, kind in listed if kind not in ("sparse", "logical")]
        check_limit(sum(sizes), MAX_NUMBERS, "numbers")
    with warnings.catch_warnings(action="ignore", category=scipy.io.matlab.MatReadWarning):
        content = scipy.io.loadmat(path, appendmat=False, simplify_cells=True)
    # Older versions of SciPy keep an object's name within it.
    if isinstance(content.get("None"), scipy.io.matlab.MatlabOpaque):
        unnamed = content.pop("None")
        content[as_text(unnamed.ravel()[0][0])] = unnamed
    return _simplified(content)


def _simplified(value: object) -> Variable:
    """What SciPy leaves: objects, sparse matrices, and structures within matrices of cells."""
    from scipy.io import matlab

    if isinstance(value, matlab.MatlabOpaque | matlab.MatlabObject | matlab.MatlabFunction):
        return MatlabObject("object")
    if isinstance(value, matlab.mat_struct):
        value = {name: item for name, item in vars(value).items() if name != "_fieldnames"}
    if isinstance(value, dict):
        return {name: _simplified(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_simplified(item) for item in value]
    if isinstance(value, np.ndarray) and value.dtype == object:
        for place in np.ndindex(value.shape):
            value[place] = _simplified(value[place])
    return densely(value) if hasattr(value, "toarray") else cast(Variable, value)


def _from_hdf5(node: "h5py.Group | h5py.Dataset", file: "h5py.File") -> Variable:
    """A variable of a version 7.3 MAT-file, as SciPy would give it."""
    kind = as_text(node.attrs.get("MATLAB_class"))
    if "MATLAB_object_decode" in node.attrs or not _PLAIN_CLASSES.fullmatch(kind):
        return MatlabObject(kind or "object")
    if "MATLAB_sparse" in node.attrs:
        return _from_sparse(node)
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
        are_records = cells.ndim == 1 and all(isinstance(cell, dict) for cell in cells)
        return cells.tolist() if are_records or not cells.ndim else cells
    if kind != "char":
        return values
    lines = ["".join(map(chr, line)) for line in np.atleast_2d(values)]
    return lines[0] if len(lines) == 1 else np.array(lines)


def _from_sparse(node: "h5py.Group") -> np.ndarray:
    """A sparse matrix of a version 7.3 MAT-file, with its zeros filled in."""
    from scipy.sparse import csc_array

    values, rows, column_starts = (
        node[name][()] if name in node else np.empty(0, int) for name in ("data", "ir", "jc")
    )
    shape = int(node.attrs["MATLAB_sparse"]), len(column_starts) - 1
    return densely(csc_array((values, rows.astype(int), column_starts.astype(int)), shape=shape))


FORMAT = Format(".mat", read_spikes=_read_spikes, suffixes=(".mat",), magic=(b"MATLAB ",))
