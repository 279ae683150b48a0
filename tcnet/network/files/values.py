"""Arrays in a network file, written so that they read back to the last bit."""

import base64
import io
import zlib

import numpy as np

from tcnet.errors import TcnetError
from tcnet.network.files.tables import FileTable, check_keys
from tcnet.units import (
    InUnit,
    QuantityLike,
    Unit,
    as_value,
    check_dimensions,
    parse_unit,
    si_unit,
)

# Longer arrays are packed, since no one reads them and TOML would take minutes to.
_MOST_LISTED = 2_000
_NEVER_NEGATIVE = [
    parse_unit(u).dimensions for u in ("S", "S/m2", "F", "F/m2", "ohm", "s", "m2", "M")
]


def written_numbers(numbers: np.ndarray) -> object:
    """A list, or a table with the array compressed."""
    if numbers.size <= _MOST_LISTED:
        return numbers.tolist()
    file = io.BytesIO()
    np.save(file, np.asarray(numbers))
    return {"packed": base64.b64encode(zlib.compress(file.getvalue(), 1)).decode()}


def read_numbers(given: object) -> np.ndarray:
    """The array that `written_numbers` wrote, or that a user typed."""
    try:
        if isinstance(given, dict):
            file = io.BytesIO(zlib.decompress(base64.b64decode(given["packed"])))
            numbers = np.load(file, allow_pickle=False)
        else:
            numbers = np.array(given)
    except (KeyError, TypeError, ValueError, EOFError, zlib.error):
        numbers = np.array("")
    if numbers.dtype.kind not in "iuf":
        raise TcnetError("These must be plain numbers, in rows of one length.")
    return numbers


def written_quantities(si: np.ndarray, unit: Unit) -> object:
    """In `unit` if they then read back as they are, and else in SI units."""
    if not unit.text:
        return written_numbers(si)
    if si.size <= _MOST_LISTED:
        short = np.reshape([float(f"{x:.12g}") for x in si.ravel() / unit.scale], si.shape)
        if np.array_equal(short * unit.scale, si):
            return {"values": short.tolist(), "unit": unit.text}
    return {"values": written_numbers(si), "unit": si_unit(unit.dimensions).text}


def read_quantities(given: object) -> QuantityLike:
    """One quantity, a list of them, or a table of `values` with one `unit`."""
    if not isinstance(given, dict):
        return given  # type: ignore[return-value]
    if "packed" in given:
        return read_numbers(given)
    check_keys(given, {"values": (list, dict), "unit": str})
    if "values" not in given:
        raise TcnetError('Give the numbers too, as in { values = [1, 2], unit = "nS" }.')
    unit = parse_unit(given.get("unit", ""))
    return InUnit.of(read_numbers(given["values"]) * unit.scale, unit)


def read_for_cells(
    given: object, name: str, size: int, seed: list[int], is_parameter: bool
) -> QuantityLike:
    """Quantities, a Gaussian draw for each cell, or even steps from the first cell to the last."""
    if not isinstance(given, dict) or given.keys() & {"values", "unit", "packed"}:
        return read_quantities(given)
    table: FileTable = given
    keys = ("mean", "sd") if table.keys() & {"mean", "sd"} else ("first", "last")
    check_keys(table, dict.fromkeys(keys, (str, int, float)), keys, name)
    one, other = (as_value(table[key], name) for key in keys)
    check_dimensions(other.unit, one.unit, name)
    if "first" in table:
        return InUnit.of(np.linspace(one.si, other.si, size), one.unit)
    if other.si < 0:
        raise TcnetError(f"The sd of {name} cannot be negative; got {other}.")
    drawn = np.random.default_rng(seed).normal(one.si, other.si, size)
    must_be_positive = is_parameter and one.si >= 0 and one.unit.dimensions in _NEVER_NEGATIVE
    negative = np.sum(drawn < 0)
    if must_be_positive and negative:
        raise TcnetError(
            f"With this sd, {name} would be negative in {negative} of {size} cells. Make the sd "
            "smaller, or list the values."
        )
    return InUnit.of(drawn, one.unit)
