"""The functions of the equation language, for SymPy and for NumPy.

SymPy's own would be rewritten as it sees fit: exp(a + b) split into factors that overflow,
a comparison turned into a branch. These stay as they are written, and know their derivatives.
Truth is the number 1 or 0.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np
import sympy
from sympy import Expr, Rational, S
from sympy.printing.numpy import NumPyPrinter

from tcnet.units import Numbers


class Opaque(sympy.Function):
    """A function that SymPy leaves alone unless all its arguments are numbers."""

    numpy: ClassVar[Callable[..., np.ndarray]]
    is_real = True

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        if not all(argument.is_Number for argument in arguments):
            return None
        with np.errstate(all="ignore"):
            result = float(cls.numpy(*map(np.float64, arguments)))
        return sympy.Integer(int(result)) if result.is_integer() else sympy.Float(result)

    def fdiff(self, argindex: int = 1) -> Expr:
        return S.Zero


def _linoid(z: Numbers) -> np.ndarray:
    return np.where(z == 0, 1.0, z / np.expm1(np.where(z == 0, 1.0, z)))


class Exp(Opaque):
    numpy = np.exp
    is_positive = True

    def fdiff(self, argindex: int = 1) -> Expr:
        return self


class Log(Opaque):
    numpy = np.log

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 / self.args[0]


class Tanh(Opaque):
    numpy = np.tanh

    def fdiff(self, argindex: int = 1) -> Expr:
        return 1 - self**2


class Linoid(Opaque):
    """z/(exp(z) - 1), which is 1 at z = 0: the shape of many opening rates."""

    numpy = staticmethod(_linoid)
    is_positive = True

    def fdiff(self, argindex: int = 1) -> Expr:
        (z,) = self.args
        series = z / 6 - z**3 / 180 + z**5 / 5040 - S.Half
        near = Less(z**2, Rational(1, 100))
        return Select(near, series, self * (1 - self - z) / Select(near, 1, z))


class Power(Opaque):
    """A power that is not multiplied out, since (I/pA)**4 as 1e48*I**4 would overflow."""

    numpy = np.float_power

    def fdiff(self, argindex: int = 1) -> Expr:
        base, exponent = self.args
        return exponent * power(base, exponent - 1) if argindex == 1 else self * Log(base)


class Less(Opaque):
    numpy = staticmethod(lambda a, b: np.less(a, b) * 1.0)


class Floor(Opaque):
    numpy = np.floor


class Select(Opaque):
    """The second argument where the first is true, else the third."""

    numpy = np.where

    @classmethod
    def eval(cls, *arguments: Expr) -> Expr | None:
        condition, yes, no = arguments
        if condition.is_Number or yes == no:
            return no if condition.is_zero else yes
        return None

    def _eval_derivative(self, symbol: sympy.Symbol) -> Expr:
        condition, yes, no = self.args
        return Select(condition, yes.diff(symbol), no.diff(symbol))


def power(base: Expr, exponent: Expr) -> Expr:
    """base**exponent, as SymPy's own power where that is safe."""
    if exponent.is_Integer and (abs(exponent) < 2 or not base.is_Mul):
        return base**exponent
    return base**exponent if abs(exponent) == S.Half else Power(base, exponent)


def larger(a: Expr | float, b: Expr | float) -> Expr:
    """The larger of two values, and NaN if the first is."""
    return sympy.sympify(a) if b == -S.Infinity else Select(Less(a, b), b, a)


def smaller(a: Expr | float, b: Expr | float) -> Expr:
    """The smaller of two values, and NaN if the first is."""
    return sympy.sympify(a) if b == S.Infinity else Select(Less(b, a), b, a)


def _sign(x: Expr) -> Expr:
    return Less(0, x) - Less(x, 0)


def _log10(x: Expr) -> Expr:
    # As a quotient, log10(1000) is just under 3.
    is_plain = x.is_Number and x.is_positive
    return sympy.Float(np.log10(float(x))) if is_plain else Log(x) / Log(10)


def _truncate(x: Expr) -> Expr:
    return Select(Less(x, 0), -Floor(-x), Floor(x))


BRIAN_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    "exp": Exp,
    "exprel": lambda z: 1 / Linoid(z),
    "expm1": lambda z: z / Linoid(z),
    "log": Log,
    "log10": _log10,
    "log1p": lambda x: Log(1 + x),
    "sqrt": sympy.sqrt,
    "sinh": lambda x: x * (1 / Linoid(x) + 1 / Linoid(-x)) / 2,
    "cosh": lambda x: (Exp(x) + Exp(-x)) / 2,
    "tanh": Tanh,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "arcsin": sympy.asin,
    "arccos": sympy.acos,
    "arctan": sympy.atan,
    "abs": lambda x: Select(Less(x, 0), -x, x),
    "sign": _sign,
    "floor": Floor,
    "ceil": lambda x: -Floor(-x),
    "int": _truncate,
    "clip": lambda x, low, high: smaller(larger(x, low), high),
    "timestep": lambda t, dt: _truncate(t / dt + Rational(1, 1000)),
}


def opaque_functions() -> dict[str, type[Opaque]]:
    """Every `Opaque` function, by name."""
    return {function.__name__: function for function in Opaque.__subclasses__()}


def numeric(expressions: Sequence[Expr]) -> Callable[[Mapping[str, Numbers]], list[np.ndarray]]:
    """A NumPy function from values by name, all in SI units, to the expressions' values."""
    expressions = [sympy.sympify(expression) for expression in expressions]
    symbols = sorted({s for e in expressions for s in e.free_symbols}, key=str)
    # Numbered arguments cannot hide a function, whatever the user's names are.
    arguments = sympy.symbols(f"_a:{len(symbols)}")
    numbered = dict(zip(symbols, arguments, strict=True))
    functions = {name: function.numpy for name, function in opaque_functions().items()}
    compiled = sympy.lambdify(
        arguments,
        [expression.xreplace(numbered) for expression in expressions],
        # Named as a module, NumPy would be imported whole, which takes longer than all the rest.
        modules=[functions | {"numpy": np}],
        printer=NumPyPrinter({"allow_unknown_functions": True}),
        cse=True,
        docstring_limit=0,
    )

    def evaluate(values: Mapping[str, Numbers]) -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            return compiled(*(np.asarray(values[symbol.name], float) for symbol in symbols))

    return evaluate
