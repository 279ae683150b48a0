"""Exponentials, logarithms and powers, rewritten into the cheaper forms of `cpp/vector_math.h`."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
import sympy
from sympy import Expr, Symbol

from tcnet.model.equations.functions import Exp, Floor, Less, Linoid, Opaque, Power, Select, numeric

# A symbol, because SymPy would spread its own NaN over the whole expression.
NOT_A_NUMBER = Symbol("tcnet_nan")
# Taken apart, a steeper exponential than one of v/(5 mV) could overflow where the whole does not.
_STEEPEST_PER_VOLT = 200
# Each factor adds its rounding error.
_MOST_FACTORS = 8
MEMBRANE_VOLTS = np.linspace(-0.12, 0.06, 181)
# An exponent that stays below this there is far from 88, at which single precision overflows.
_SAFE_EXPONENT = 60


class Exp2(Opaque):
    numpy = np.exp2


class RoughExp2(Opaque):
    """2**x to 3e-6, and not kept finite. Rounding a voltage costs its exponential about as much."""

    numpy = np.exp2


class GeneralPower(Opaque):
    """base**exponent, given what a negative base multiplies it by."""

    numpy = staticmethod(lambda base, exponent, _: np.float_power(base, exponent))


class ProductOrPower(Opaque):
    """The second argument, or where the first is true the `GeneralPower` of the rest."""

    numpy = staticmethod(lambda _, __, *rest: GeneralPower.numpy(*rest))


class Linoid2(Opaque):
    numpy = staticmethod(lambda x: Linoid.numpy(x * math.log(2)) / math.log(2))


class LinoidFrom(Opaque):
    """Linoid(z), given exp(z)."""

    numpy = staticmethod(lambda z, _: Linoid.numpy(z))


def cheaper(values: Sequence[Expr], fixed: set[Symbol], voltage: Symbol | None) -> list[Expr]:
    """The values with powers of two for exponentials. Those of `voltage` may be rounded more."""

    def is_general_power(e: Expr) -> bool:
        is_power = e.is_Pow or isinstance(e, Power)
        return is_power and not (e.args[1].is_Integer or abs(e.args[1]) == sympy.S.Half)

    def exponential(z: Expr) -> Expr:
        is_safe = z.free_symbols == {voltage} and np.all(
            numeric([z])({str(voltage): MEMBRANE_VOLTS})[0] < _SAFE_EXPONENT
        )
        return (RoughExp2 if is_safe else Exp2)(_in_base_two(z))

    shared = _shared_exponentials(values, voltage) if voltage else {}
    return [
        value.xreplace(shared)
        .replace(Exp, exponential)
        .replace(Linoid, lambda z: math.log(2) * Linoid2(_in_base_two(z)))
        .replace(is_general_power, lambda e: _power(e.args[0], e.args[1], fixed))
        for value in values
    ]


def _shared_exponentials(expressions: Iterable[Expr], voltage: Symbol) -> dict[Expr, Expr]:
    """Replacements by which exp(v/10), exp(v/20 + 1) and the like are powers of one exponential."""
    slopes = {
        call: slope
        for expression in expressions
        for call in expression.atoms(Exp, Linoid)
        if (slope := call.args[0].coeff(voltage)).is_Rational
        and 0 < abs(slope) <= _STEEPEST_PER_VOLT
        and not (call.args[0] - slope * voltage).has(voltage)
    }
    replacements = {}
    for base in sorted(set(slopes.values()), key=lambda slope: (abs(slope), slope)):
        factors = {call: slope / base for call, slope in slopes.items() if call not in replacements}
        factors = {c: n for c, n in factors.items() if n.is_Integer and 0 < n <= _MOST_FACTORS}
        if len(factors) < 2 or 1 not in factors.values():
            continue
        for call, count in factors.items():
            (z,) = call.args
            whole = Exp(z - slopes[call] * voltage) * Exp2(_in_base_two(base * voltage)) ** count
            replacements[call] = whole if isinstance(call, Exp) else LinoidFrom(z, whole)
    return replacements


def _in_base_two(z: Expr) -> Expr:
    """Term by term, so that the change of base joins the constants."""
    return sympy.Add(*(term / math.log(2) for term in sympy.Add.make_args(z)))


def _power(base: Expr, exponent: Expr, fixed: set[Symbol]) -> Expr:
    """base**exponent, for an exponent that is not written as a whole number."""
    # What a negative base does depends on the exponent alone, which is mostly a constant.
    is_odd, is_fraction = (Less(Floor(x), x) for x in (exponent / 2, exponent))
    sign = Select(is_fraction, NOT_A_NUMBER, 1 - 2 * is_odd)
    if not exponent.free_symbols or exponent.free_symbols - fixed:
        return GeneralPower(base, exponent, sign)
    # A parameter is most often a small whole number. Its three bits then choose the factors.
    product = Select(is_odd, base, 1)
    for bit in (2, 4):
        is_set = Floor(exponent / bit) - 2 * Floor(exponent / (2 * bit))
        product = Select(is_set, product * Power(base, bit), product)
    is_general = is_fraction + Less(exponent, 0) + Less(7, exponent)
    return ProductOrPower(is_general, product, base, exponent, sign)
