"""Spike times held as named arrays: .npy, .npz, .mat and JSON. Nothing is unpickled."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from tcnet.errors import TcnetError
from tcnet.io.grids import Grid, Row, read_text
from tcnet.io.headers import TIME_ROLES, only_a_unit, role, unit_of, words
from tcnet.io.layouts import LAYOUTS, present, split_matrix
from tcnet.io.source import (
    MAX_SPIKES,
    MAX_UNPACKED_BYTES,
    Request,
    Spikes,
    check_archive,
    check_limit,
    check_trials,
    choose,
    choose_cell,
    natural_key,
    parsing,
)
from tcnet.io.tables import read_table
from tcnet.units import parse_unit

# Padding and unrelated variables take room too.
_MAX_NUMBERS = 10 * MAX_SPIKES


def read_npy(path: Path, request: Request) -> Spikes:
    with parsing("a NumPy array"), path.open("rb") as file:
        array = _plain_array(file)
    names = array.dtype.names
    return _interpret({name: array[name] for name in names} if names else {"": array}, request)


def read_npz(path: Path, request: Request) -> Spikes:
    import zipfile

    with parsing("a NumPy archive"), zipfile.ZipFile(path) as archive:
        check_archive(path, MAX_UNPACKED_BYTES)
        variables = {name[:-4]: _plain_array(archive.open(name)) for name in archive.namelist()}
    return _interpret(variables, request)


def read_mat(path: Path, request: Request) -> Spikes:
    import h5py
    import scipy.io

    with parsing("a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                content = _from_hdf5(file, file)
        else:
            check_limit(path.stat().st_size, MAX_UNPACKED_BYTES, "bytes")
            listed = scipy.io.whosmat(path, appendmat=False)
            check_limit(sum(math.prod(shape) for _, shape, _ in listed), _MAX_NUMBERS, "numbers")
            content = scipy.io.loadmat(path, appendmat=False, simplify_cells=True)
        variables = dict(_flatten(content))
    return _interpret(variables, request)


def read_json(path: Path, request: Request) -> Spikes:
    with parsing("JSON"):
        content = json.loads(read_text(path))
        if isinstance(content, dict) and "tcnet_spikes" in content:
            trains = content["trains"]
            labels = [(str(train["population"]), str(train["cell"])) for train in trains]
            chosen = [trains[place] for place in choose_cell(labels, request)]
            times = [np.array(train["spike_times_ms"], float) for train in chosen]
            windows = [(float(t["window_ms"][0]), float(t["window_ms"][1])) for t in chosen]
            return Spikes(
                times, parse_unit("ms"), "a simulated run", windows, obeyed=["population", "cell"],
                is_simulated="versions" in content.get("annotations", {}),
            )  # fmt: skip
        variables = dict(_flatten(content))
    return _interpret(variables, request)


def _plain_array(file: IO[bytes]) -> np.ndarray:
    npy = np.lib.format
    first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise TcnetError(
            "It holds pickled Python objects, which can run code when opened and are never read. "
            "Save one plain array a trial, as np.savez(path, *trials) does, or pad with NaN."
        )
    check_limit(math.prod(shape), _MAX_NUMBERS, "numbers")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _from_hdf5(node: Any, file: Any) -> Any:
    """A variable of a version 7.3 MAT-file, as SciPy would give it."""
    if isinstance(node, Mapping):
        return {name: _from_hdf5(node[name], file) for name in node if not name.startswith("#")}
    check_limit(node.size, _MAX_NUMBERS, "numbers")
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


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Nested structures as dotted names. A list of records gives a list for each field."""
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        value = {key: [item.get(key) for item in value] for key in value[0]}
    if not isinstance(value, dict):
        yield name, value
        return
    for key, item in value.items():
        if not key.startswith("__"):
            yield from _flatten(item, f"{name}.{key}" if name else key)


def _interpret(variables: dict[str, Any], request: Request) -> Spikes:
    leaves = {name: name.rpartition(".")[2] for name in variables}
    arrays = {name: value for name, value in variables.items() if _holds_numbers(value)}
    if not arrays:
        raise TcnetError("It holds no array of numbers. Save the spike times as one.")
    times = next(
        (found for kind in TIME_ROLES if (found := [n for n in arrays if role(leaves[n]) == kind])),
        [name for name in arrays if not _is_scalar(arrays[name])] or list(arrays),
    )
    numbered = [name for name in arrays if re.search(r"\d", name) and _is_vector(arrays[name])]
    stems = {re.sub(r"\d+", "", name) for name in numbered}
    of_trials = all(role(leaves[n]) == "numbered trial" or n[:4] == "arr_" for n in numbered)
    if (
        len(numbered) > 1
        and len(stems) == 1
        and not request.variable
        and (of_trials or request.layout)
    ):
        name = numbered[0]
        spikes = _trials([arrays[name] for name in sorted(numbered, key=natural_key)], request)
    else:
        name = choose(
            "array", arrays if request.variable else times, request.variable, "--variable"
        )
        columns = {
            leaves[other]: np.ravel(value)
            for other, value in variables.items()
            if _is_vector(value)
            and _is_vector(arrays[name])
            and np.size(value) == np.size(arrays[name])
            and (
                other == name
                or leaves[other] in request.where
                or role(leaves[other]) in ("trial", "population", "cell", "condition")
            )
        }
        spikes = (
            _from_columns(columns, leaves[name], request)
            if len(columns) > 1
            else _trials(arrays[name], request)
        )
    stated = [
        _text(value) for key, value in variables.items() if words(key)[-1:] in (["unit"], ["units"])
    ]
    spikes.unit = unit_of(name) or next(
        (unit_of(text) for text in stated if only_a_unit(text)), None
    )
    return spikes


def _from_columns(columns: dict[str, np.ndarray], time: str, request: Request) -> Spikes:
    cells = zip(*(column.astype(str).tolist() for column in columns.values()), strict=True)
    rows = [Row(line, list(row)) for line, row in enumerate([tuple(columns), *cells])]
    return read_table(Grid(rows, ""), replace(request, variable=time, decimal="point"))


def _trials(value: Any, request: Request) -> Spikes:
    if _is_cell_array(value) and value.ndim > 1:
        raise TcnetError(f"This cell array is {value.shape}. Save one row or column of it.")
    try:
        if _is_vector(value) or not (isinstance(value, list) or _is_cell_array(value)):
            matrix = np.squeeze(value) if np.ndim(value) > 2 else value
            if np.ndim(matrix) > 2:
                raise ValueError
            trains, layout = split_matrix(_as_float(matrix), request.layout)
            return Spikes(trains, None, LAYOUTS.get(layout, layout))
        check_trials(len(value))
        if any(np.squeeze(train).ndim > 1 and np.size(train) for train in value):
            raise ValueError
        return Spikes(
            [present(_as_float(train).ravel()) for train in value], None, "a trial an array"
        )
    except TcnetError:
        raise
    except (TypeError, ValueError):
        raise TcnetError(
            "The spike times must be a vector, a matrix, or a list with a vector for each trial. "
            "Save one cell's trials in that form."
        ) from None


def _as_float(values: Any) -> np.ndarray:
    array = np.asarray(values)
    # Through text, single-precision 0.02 stays 0.02, and so on the right side of a bin's edge.
    return (array.astype(str) if array.dtype == np.float32 else array).astype(float)


def _is_cell_array(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.hasobject and value.ndim > 0


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list) and np.ndim(value) == 0


def _is_vector(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_scalar, value))
    return np.ndim(value) <= 1 and np.asarray(value).dtype != object


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, list) or _is_cell_array(value):
        return all(item is None or _holds_numbers(item) for item in value)
    return np.asarray(value).dtype.kind in "fiub"


def _text(value: Any) -> str:
    return (
        str(np.asarray(value).astype(str).item())
        if _is_vector(value) and np.size(value) == 1
        else ""
    )
