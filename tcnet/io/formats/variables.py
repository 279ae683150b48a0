"""The variables of a NumPy, MATLAB or JSON file, and what shape each has."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from tcnet.io.checks import MAX_SPIKES, check_limit

# Padding and unrelated variables take room too.
MAX_NUMBERS = 10 * MAX_SPIKES


@dataclass(frozen=True)
class MatlabObject:
    """A duration, a table or the like, of which the file shows only a handle."""

    kind: str


# What SciPy or the JSON parser gives for a variable.
Variable = np.ndarray | str | float | list["Variable"] | dict[str, "Variable"] | MatlabObject | None


def flatten(value: Any, name: str = "") -> Iterator[tuple[str, Variable]]:
    """Nested structures as dotted names. A list of records gives a list for each field."""
    is_numbered = isinstance(value, dict) and len(value) > 1 and all(map(str.isdecimal, value))
    if is_numbered and all(isinstance(item, dict) for item in value.values()):
        value = [{"id": number, **item} for number, item in value.items()]
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        keys = dict.fromkeys(key for item in value for key in item)
        value = {key: [item.get(key) for item in value] for key in keys}
    if not isinstance(value, dict):
        yield name, densely(value) if hasattr(value, "toarray") else value
        return
    for key, item in value.items():
        if not key.startswith("__"):
            yield from flatten(item, f"{name}.{key}" if name else key)


def densely(sparse: Any) -> np.ndarray:
    """A sparse matrix as an array, with one byte for each number if they are small counts."""
    check_limit(sparse.shape[0] * sparse.shape[1], 5 * MAX_NUMBERS, "bins")
    if np.array_equal(sparse.data, sparse.data.astype(np.uint8)):
        return sparse.astype(np.uint8).toarray()
    check_limit(sparse.shape[0] * sparse.shape[1], MAX_NUMBERS, "numbers")
    return sparse.toarray()


def as_float(values: Variable) -> np.ndarray:
    array = np.asarray(values)
    # Through text, single-precision 0.02 stays 0.02, and so on the right side of a bin's edge.
    return (array.astype(str) if array.dtype == np.float32 else array).astype(float)


def is_nested(value: Variable) -> TypeGuard[list[Variable] | np.ndarray]:
    """Whether this is a list or a cell array, whose items may be anything."""
    is_cell_array = isinstance(value, np.ndarray) and value.dtype.hasobject and value.ndim > 0
    return is_cell_array or isinstance(value, list)


def is_scalar(value: Variable) -> bool:
    return not isinstance(value, list) and np.asarray(value).ndim == 0


def is_vector(value: Variable) -> bool:
    if isinstance(value, list):
        return all(map(is_scalar, value))
    return np.asarray(value).ndim <= 1 and np.asarray(value).dtype != object


def holds_numbers(value: Variable) -> bool:
    if is_nested(value):
        return all(item is None or holds_numbers(item) for item in value)
    return isinstance(value, int | float) or np.asarray(value).dtype.kind in "fiub"


def object_in(value: Variable) -> MatlabObject | None:
    """The MATLAB object that a variable is, or that its first items hold."""
    if is_nested(value):
        return next(filter(None, map(object_in, value[:3])), None)
    return value if isinstance(value, MatlabObject) else None


def as_labels(value: Variable) -> list[object] | np.ndarray | None:
    """A list of single numbers or words, if the variable is one."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.ravel() if value.ndim and value.size == max(value.shape) else None
    if is_nested(value) and all(is_scalar(item) or len(item) == 0 for item in value):  # type: ignore[arg-type]
        return [np.asarray(item).item() if is_scalar(item) else None for item in value]
    return None


def as_matrix(value: Variable) -> np.ndarray | None:
    """A vector as one row, or a matrix, or a list of vectors of one length. Otherwise None."""
    if is_nested(value) and not is_vector(value):
        if not all(map(is_vector, value)) or len({np.size(item) for item in value}) != 1:  # type: ignore[arg-type]
            return None
        value = [np.ravel(item).tolist() for item in value]  # type: ignore[arg-type]
    array = np.asarray(value, float) if isinstance(value, list) else np.asarray(value)
    array = np.squeeze(array) if array.ndim > 2 else array
    array = array.view(np.uint8) if array.dtype == bool else array
    return np.atleast_2d(array) if array.ndim <= 2 else None


def text_of(value: Variable) -> str:
    """A variable's one value as text, or "" if it has several."""
    if is_vector(value) and np.asarray(value).size == 1:
        return str(np.asarray(value).astype(str).item())
    return ""


def described(name: str, value: Variable) -> str:
    """A variable's name with its shape or its value, as `inspect_file` lists it."""
    if found := object_in(value):
        return f"{name} (a MATLAB {found.kind})"
    if is_nested(value):
        shape = value.shape if isinstance(value, np.ndarray) else (len(value),)
        return f"{name or 'a list'} ({' × '.join(map(str, shape))} items)"
    if is_scalar(value):
        return f"{name} = {text_of(value)[:30]}"
    return f"{name or 'an array'} ({' × '.join(map(str, np.shape(value)))})"  # type: ignore[arg-type]
