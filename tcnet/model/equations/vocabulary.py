"""The names that Brian2's equation language defines.

They are listed here because importing Brian2 takes longer than most simulations do.
A test holds the list against Brian2's own.
"""

import itertools
import keyword
from collections.abc import Container

from tcnet.units import Dimensions, Unit, parse_unit

_PREFIXED = (
    "metre meter gram second amp ampere mole mol molar litre liter hertz joule coulomb "
    "volt farad ohm siemens"
)
_SHORT = "mV mA uA nA pA pF uF nF nS mS uS ms us Hz kHz MHz mM uM nM"
_LENGTHS = "cm mm um metre meter mmetre mmeter umetre umeter"

_RARE = (
    "gramme radian steradian newton pascal watt weber tesla henry lumen lux becquerel gray sievert "
    "katal"
)

# These can name nothing else. A model may take any other unit's name, such as flux, for its own.
_COMMON_UNITS = {
    *(prefix + unit for unit in _PREFIXED.split() for prefix in ("", *"pnumkMG")),
    *_SHORT.split(),
    *(length + power for length in _LENGTHS.split() for power in ("", "2", "3")),
    *("kilogram", "kelvin"),
}


def _all_units() -> dict[str, Unit]:
    prefixes = ("", *"yzafpnumkMGTPEZY")
    names = [prefix + unit for unit in f"{_PREFIXED} {_RARE}".split() for prefix in prefixes]
    units = {name: parse_unit(name) for name in (*names, *_COMMON_UNITS, "kilogramme", "candle")}
    units |= {p + "candle": parse_unit(p + "candle") for p in prefixes}
    for name in ("liter", "litre"):
        units |= {prefix + name: parse_unit(prefix + name) for prefix in ("c", "d", "da", "h")}
    for name in [*names, *(p + "candle" for p in prefixes), "kilogram", "kilogramme", "kelvin"]:
        for power in () if name.endswith(("liter", "litre")) else (2, 3):
            scale, dimensions = units[name].scale ** power, units[name].dimensions
            unit = Unit(name, float(f"{scale:.15g}"), tuple(power * d for d in dimensions))
            units.setdefault(f"{name}{power}", unit)
    return units


UNITS = _all_units()
# Every name that the engine makes up begins like this. A circuit renames a user's that does.
GENERATED = "tcnet_"
RANDOM_FUNCTIONS = frozenset(("rand", "randn", "poisson"))
CONSTANTS = ("pi", "e", "inf")
TIMES = ("t", "dt", "lastspike")
_EXPONENTIAL = ("exp", "exprel", "expm1", "log", "log10", "log1p")
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan")
# Functions of one plain number.
PLAIN_FUNCTIONS = (*_EXPONENTIAL, *_TRIGONOMETRIC, "int", "poisson")
ARGUMENT_COUNTS = {
    **dict.fromkeys((*PLAIN_FUNCTIONS, "sqrt", "abs", "sign", "floor", "ceil"), 1),
    "rand": 0,
    "randn": 0,
    "clip": 3,
    "timestep": 2,
}
_BRIAN_ATTRIBUTES = ("i", "j", "N", "not_refractory", "refractory", "name", "clock")
_BASE_UNITS = ("meter", "kilogram", "second", "amp", "kelvin", "mole", "candle")
_NAMED_UNITS = (
    "volt",
    "second",
    "amp",
    "siemens",
    "farad",
    "ohm",
    "hertz",
    "mmolar",
    "amp/meter**2",
    "siemens/meter**2",
    "farad/meter**2",
    "volt/second",
)


def is_noise(name: str) -> bool:
    """Whether `name` stands for white noise."""
    return name == "xi" or name.startswith("xi_")


def why_reserved(name: str) -> str | None:
    """What keeps `name` from naming a variable or parameter, if anything does."""
    if name in _COMMON_UNITS:
        return "is a unit in Brian2"
    if not (name.isascii() and name.isidentifier()) or name.startswith("_"):
        return "is not a name of letters, digits and inner underscores"
    special = (*CONSTANTS, *TIMES, *ARGUMENT_COUNTS, *_BRIAN_ATTRIBUTES)
    if name in special or is_noise(name) or keyword.iskeyword(name):
        return "has a meaning of its own in Brian2"
    if name.endswith(("_pre", "_post")):
        return "ends in a suffix that Brian2 keeps for synapses"
    return None


def unused_name(wanted: str, taken: Container[str]) -> str:
    """`wanted`, with a number after it if that name is taken."""
    candidates = (f"{wanted}{number if number > 1 else ''}" for number in itertools.count(1))
    return next(name for name in candidates if name not in taken)


def base_unit_text(dimensions: Dimensions) -> str:
    """The unscaled unit of these dimensions, spelt as Brian2 wants it after an equation."""
    for text in _NAMED_UNITS:
        if parse_unit(text).dimensions == dimensions:
            return text
    factors = zip(_BASE_UNITS, dimensions, strict=True)
    return "*".join(f"{unit}**{power:.16g}" for unit, power in factors if power) or "1"
