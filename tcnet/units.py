"""Quantities as people type them, and as Brian2 and `quantities` hold them.

Inside tcnet every number is in SI units. This module imports neither library, so that
commands which do not simulate start quickly.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from tcnet.errors import TcnetError

# Powers of the base units, in Brian2's order.
Dimensions = tuple[float, ...]

_BASE = ("m", "kg", "s", "A", "K", "mol", "cd")
DIMENSIONLESS: Dimensions = (0,) * len(_BASE)

_SYMBOLS: dict[str, tuple[float, Dimensions]] = {
    name: (scale, (*powers, *DIMENSIONLESS[len(powers) :]))
    for names, scale, powers in [
        ("s sec second seconds", 1, (0, 0, 1)),
        ("min minute minutes", 60, (0, 0, 1)),
        ("Hz hz hertz", 1, (0, 0, -1)),
        ("V volt", 1, (2, 1, -3, -1)),
        ("A amp ampere", 1, (0, 0, 0, 1)),
        ("S siemens", 1, (-2, -1, 3, 2)),
        ("F farad", 1, (-2, -1, 4, 2)),
        ("ohm Ohm Ω", 1, (2, 1, -3, -2)),
        ("C coulomb", 1, (0, 0, 1, 1)),
        ("J joule", 1, (2, 1, -2)),
        ("m meter metre", 1, (1,)),
        ("l L liter litre", 1e-3, (3,)),
        ("g gram gramme", 1e-3, (0, 1)),
        ("kilogram kilogramme", 1, (0, 1)),
        ("K kelvin", 1, (0, 0, 0, 0, 1)),
        ("mol mole", 1, (0, 0, 0, 0, 0, 1)),
        ("M molar", 1e3, (-3, 0, 0, 0, 0, 1)),
        ("cd candela candle lumen", 1, (0, 0, 0, 0, 0, 0, 1)),
        ("W watt", 1, (2, 1, -3)),
        ("rad radian steradian", 1, ()),
        ("newton", 1, (1, 1, -2)),
        ("pascal", 1, (-1, 1, -2)),
        ("weber", 1, (2, 1, -2, -1)),
        ("tesla", 1, (0, 1, -2, -1)),
        ("henry", 1, (2, 1, -2, -2)),
        ("lux", 1, (-2, 0, 0, 0, 0, 0, 1)),
        ("becquerel", 1, (0, 0, -1)),
        ("gray sievert", 1, (2, 0, -2)),
        ("katal", 1, (0, 0, -1, 0, 0, 1)),
    ]
    for name in names.split()
}
_PREFIXES = {
    "": 1,
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "c": 1e-2,
    "d": 1e-1,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "pico": 1e-12,
    "nano": 1e-9,
    "micro": 1e-6,
    "milli": 1e-3,
}
# These go only with a unit's full name, so that a slip such as PS for pS stays an error.
_RARE_PREFIXES = {
    "y": 1e-24,
    "z": 1e-21,
    "a": 1e-18,
    "da": 1e1,
    "h": 1e2,
    "T": 1e12,
    "P": 1e15,
    "E": 1e18,
    "Z": 1e21,
    "Y": 1e24,
}
# How a value is shown when it came with no unit text of its own.
_CUSTOMARY = (
    "ms",
    "Hz",
    "mV",
    "nA",
    "nS",
    "pF",
    "Mohm",
    "uA/cm2",
    "mS/cm2",
    "uF/cm2",
    "mM",
    "um",
    "um2",
)
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*(.*)", re.DOTALL)
_POWER = r"(?:\s*(?:\^|\*\*)\s*\(?([-+]?(?:\d+\.?\d*|\.\d+))\)?|(-?\d+))?"
_FACTOR = re.compile(rf"\s*([*/·]?)\s*(?:([^\W\d]+|1)|\(([^()]+)\)){_POWER}\s*")


@dataclass(frozen=True)
class Unit:
    """A unit's spelling, its size in SI units, and its dimensions."""

    text: str
    scale: float
    dimensions: Dimensions


@dataclass(frozen=True)
class Value:
    """A number in SI units, with the unit in which to show it."""

    si: float
    unit: Unit

    @property
    def magnitude(self) -> float:
        """The number in `unit`."""
        return float(f"{self.si / self.unit.scale:.15g}")

    def __str__(self) -> str:
        return f"{self.magnitude:.15g} {self.unit.text.removeprefix('1')}".strip()


class InUnit(np.ndarray):
    """Numbers in SI units, with the unit in which to show them."""

    unit: Unit

    @classmethod
    def of(cls, si: np.ndarray, unit: Unit) -> "InUnit":
        array = np.asarray(si, float).view(cls)
        array.unit = unit
        return array

    def __array_finalize__(self, parent: object) -> None:
        vars(self).update(getattr(parent, "__dict__", {}))


# Text such as "5 ms", a bare number where no unit is due, a Brian2 or `quantities` value, or
# several of these. The quantities of both libraries are NumPy arrays.
QuantityLike = str | float | np.ndarray | Value | Sequence["QuantityLike"]
# In SI units: one number for all cells, or one for each.
Numbers = float | np.ndarray


@cache
def parse_unit(text: str) -> Unit:
    """Read a unit such as ``mS/cm2``, ``µA/cm²`` or ``1/(mV*ms)``. Empty text has no unit."""
    plain = _normalise(text)
    scale, powers, position = 1.0, np.zeros(len(_BASE)), 0
    while position < len(plain):
        factor = _FACTOR.match(plain, position)
        if not factor:
            raise TcnetError(f"Cannot read the unit {text!r}. Write it like ms, nA or mS/cm2.")
        operator, symbol, group, power, attached_power = factor.groups()
        unit = parse_unit(group) if group else _symbol(symbol)
        exponent = float(power or attached_power or 1)
        if operator == "/":
            exponent = -exponent
        if abs(exponent) > 100 or abs(math.log10(scale) + exponent * math.log10(unit.scale)) > 300:
            raise TcnetError(f"The unit {text!r} is too large or too small. Check its powers.")
        scale *= unit.scale**exponent
        powers += exponent * np.array(unit.dimensions)
        position = factor.end()
    spelling = f"1{text.strip()}" if plain.startswith("/") else text.strip()
    return Unit(spelling, float(f"{scale:.15g}"), tuple(powers.tolist()))


def customary_unit(dimensions: Dimensions) -> Unit:
    """The unit in which a neuroscientist would write a value of these dimensions."""
    for unit in map(parse_unit, _CUSTOMARY):
        if unit.dimensions == dimensions:
            return unit
    return si_unit(dimensions)


def si_unit(dimensions: Dimensions) -> Unit:
    """The product of base units that has these dimensions."""
    factors = zip(_BASE, dimensions, strict=True)
    return parse_unit("*".join(f"{base}^{power:g}" for base, power in factors if power))


def as_value(given: QuantityLike, name: str, bare_unit: Unit | None = None) -> Value:
    """One finite quantity of any dimensions. A bare number in text takes `bare_unit`."""
    if isinstance(given, Value):
        return given
    if isinstance(given, str):
        match = _NUMBER.fullmatch(_normalise(given))
        if not match:
            raise TcnetError(f"{name}: cannot read {given!r}. Write a number and its unit: 5 ms.")
        try:
            unit = parse_unit(match[2]) if match[2] or not bare_unit else bare_unit
        except TcnetError as error:
            raise TcnetError(f"{name} = {given!r}: {error}") from None
        si = float(match[1]) * unit.scale
    else:
        numbers, unit = as_array(given, name)
        if numbers.ndim:
            raise TcnetError(f"{name} takes one value, not {numbers.size}.")
        si = float(numbers)
    if not math.isfinite(si):
        raise TcnetError(f"{name} must be a finite number; got {given}.")
    # Rounding makes "0.6 mS/cm2" and 0.6*msiemens/cm**2 the very same float.
    return Value(float(f"{si:.15g}"), unit)


def as_array(given: QuantityLike, name: str) -> tuple[np.ndarray, Unit]:
    """A quantity array, or a list of quantities, as SI numbers with a unit to show them in."""
    if isinstance(given, str | Value):
        value = as_value(given, name)
        return np.asarray(value.si), value.unit
    if isinstance(given, InUnit):
        return np.asarray(given), given.unit
    if isinstance(given, list | tuple) and given:
        items = [as_array(item, name) for item in given]
        for _, unit in items:
            check_dimensions(unit, items[0][1], name)
        if len({numbers.shape for numbers, _ in items}) > 1:
            raise TcnetError(f"{name} has rows of different lengths. Give one flat list.")
        return np.array([numbers for numbers, _ in items]), items[0][1]
    if hasattr(given, "dimensionality") and hasattr(given, "units"):  # That of `quantities`.
        one = given.units.simplified
        powers = {unit.symbol: power for unit, power in one.dimensionality.items()}
        dimensions = tuple(powers.get(base, 0) for base in _BASE)
        return np.asarray(given, float) * float(one.magnitude), customary_unit(dimensions)
    numbers = _as_floats(given, name)
    if hasattr(given, "dim"):  # Brian2's.
        return numbers, customary_unit(tuple(map(given.dim.get_dimension, _BASE)))
    return numbers, parse_unit("")


def _as_floats(given: object, name: str) -> np.ndarray:
    if given is not None:  # NumPy would make it NaN.
        with suppress(TypeError, ValueError):
            return np.asarray(given, float)
    raise TcnetError(f"{name} must be a number with its unit; got {given!r}.")


def check_dimensions(got: Unit, due: Unit, name: str) -> None:
    """Raise unless `got` measures the same kind of thing as `due`."""
    if got.dimensions == due.dimensions:
        return
    if due.dimensions == DIMENSIONLESS:
        raise TcnetError(f"{name} is a plain number, but it was given in {got.text}.")
    if got.dimensions == DIMENSIONLESS:
        raise TcnetError(f"{name} needs a unit, such as {due.text}; it was given a bare number.")
    raise TcnetError(f"{name} needs a unit like {due.text}, but it was given in {got.text}.")


def to_si(given: QuantityLike, usual_unit: str, name: str) -> float:
    """One quantity with the dimensions of `usual_unit`, as an SI number."""
    value = as_value(given, name)
    check_dimensions(value.unit, parse_unit(usual_unit), name)
    return value.si


def to_si_array(given: QuantityLike, usual_unit: str, name: str) -> np.ndarray:
    """Quantities with the dimensions of `usual_unit`, as SI numbers."""
    numbers, unit = as_array(given, name)
    if numbers.size:
        check_dimensions(unit, parse_unit(usual_unit), name)
    return numbers


def positive_si(given: QuantityLike, usual_unit: str, name: str, *, or_zero: bool = False) -> float:
    """As `to_si`, for a quantity that must be above zero."""
    si = to_si(given, usual_unit, name)
    if si < 0 or (si == 0 and not or_zero):
        bound = "zero or more" if or_zero else "above zero"
        raise TcnetError(f"{name} must be {bound}; got {as_value(given, name)}.")
    return si


def _normalise(text: str) -> str:
    # NFKC turns superscripts into digits, and gives micro and ohm one spelling each.
    return unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def _symbol(symbol: str) -> Unit:
    """The unit that one word stands for, with its prefix: mV or msiemens."""
    if symbol == "1":
        return Unit("", 1, DIMENSIONLESS)
    for prefix, factor in (_PREFIXES | _RARE_PREFIXES).items():
        name = symbol[len(prefix) :]
        takes_prefix = prefix in _PREFIXES or len(name) > 2
        if symbol.startswith(prefix) and name in _SYMBOLS and takes_prefix:
            scale, dimensions = _SYMBOLS[name]
            return Unit(symbol, factor * scale, dimensions)
    raise TcnetError(f"Unknown unit {symbol!r}. Write it like ms, mV, nA or mS/cm2; case matters.")
