"""Checking that code uses known names, and that its units agree, by Brian2's rules."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

from tcnet.errors import TcnetError, unknown
from tcnet.model.equations import vocabulary
from tcnet.model.equations.parsing import assignments, expression, mistake, names_in
from tcnet.units import DIMENSIONLESS, Dimensions, customary_unit, parse_unit

TIME = parse_unit("s").dimensions
VOLTAGE = parse_unit("V").dimensions
CURRENT = parse_unit("A").dimensions
CURRENT_DENSITY = parse_unit("A/m2").dimensions
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)


def product(first: Dimensions, second: Dimensions, power: float = 1) -> Dimensions:
    """The dimensions of first * second**power."""
    return tuple(round(a + power * b, 9) + 0.0 for a, b in zip(first, second, strict=True))


def describe(dimensions: Dimensions) -> str:
    """Dimensions in words for a message."""
    if dimensions == DIMENSIONLESS:
        return "a plain number"
    text = customary_unit(dimensions).text
    if "^" in text and "^" not in (integral := customary_unit(product(dimensions, TIME)).text):
        text = f"{integral}/ms"
    kind = {CURRENT: "a current, ", CURRENT_DENSITY: "a current density, "}.get(dimensions, "")
    return f"{kind}in {text}"


@dataclass(frozen=True)
class Scope:
    """The dimensions of the names that a model defines."""

    names: Mapping[str, Dimensions]

    def of(self, code: str) -> Dimensions:
        """The dimensions of an expression."""
        return self._located(code, expression(code))

    def require(self, code: str, due: Dimensions, what: str) -> None:
        """Raise unless the expression has the dimensions due to `what`."""
        self._compare(code, self.of(code), due, what)

    def check_statements(self, code: str) -> None:
        """Raise unless each assignment gives its variable a value in the right unit."""
        for name, value in assignments(code):
            due = self._located(code, ast.Name(name))
            self._compare(code, self._located(code, value), due, name)

    def _units_in(self, code: str) -> str:
        """The unit of each name in some code, among which the mistaken one can be seen."""
        found = sorted(names_in(code) & self.names.keys())
        units = (f"{name} ({customary_unit(self.names[name]).text or 'none'})" for name in found)
        return f" The units here are {', '.join(units)}." if found else ""

    def _compare(self, code: str, got: Dimensions, due: Dimensions, what: str) -> None:
        if got != due:
            raise mistake(
                code,
                f"units do not match: {what} is {describe(due)}, but {code.strip()!r} is "
                f"{describe(got)}. Correct the expression, or the units of its parameters."
                + self._units_in(code),
            )

    def _located(self, code: str, node: ast.expr) -> Dimensions:
        try:
            return self._of(node)
        except TcnetError as error:
            raise mistake(code, str(error)) from None

    def _of(self, node: ast.expr) -> Dimensions:
        match node:
            case ast.Constant(int() | float()):
                return DIMENSIONLESS
            case ast.Name(name):
                return self._of_name(name)
            case ast.UnaryOp(ast.USub() | ast.UAdd() | ast.Not(), operand):
                return self._of(operand)
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mod(), right):
                return self._common(left, right)
            case ast.BinOp(left, ast.Mult(), right):
                return product(self._of(left), self._of(right))
            case ast.BinOp(left, ast.Div() | ast.FloorDiv(), right):
                return product(self._of(left), self._of(right), -1)
            case ast.BinOp(left, ast.Pow(), right):
                return self._of_power(left, right)
            case ast.BinOp(_, ast.BitXor(), _):
                raise TcnetError("^ is not a power in Brian2's language. Write m**3 for m^3.")
            case ast.Compare(left, [comparison], [right]) if isinstance(comparison, _COMPARISONS):
                self._common(left, right)
                return DIMENSIONLESS
            case ast.BoolOp(_, values):
                return self._common(*values)
            case ast.Call(ast.Name(function), arguments, []):
                return self._of_call(function, arguments)
        raise TcnetError(
            f"{ast.unparse(node)!r} is not in Brian2's language. Use + - * / **, single "
            "comparisons, and, or, not; write a choice as int(condition)*value."
        )

    def _of_name(self, name: str) -> Dimensions:
        if name in self.names:
            return self.names[name]
        if name in vocabulary.UNITS:
            return vocabulary.UNITS[name].dimensions
        if name in vocabulary.TIMES:
            return TIME
        if name in (*vocabulary.CONSTANTS, "not_refractory"):
            return DIMENSIONLESS
        if vocabulary.is_noise(name):
            return product(DIMENSIONLESS, TIME, -0.5)
        error = unknown("variable or parameter", name, self.names)
        raise TcnetError(f"{error} Or define it, in an equation or among the parameters.")

    def _common(self, first: ast.expr, *others: ast.expr) -> Dimensions:
        due = self._of(first)
        for other in others:
            if (got := self._of(other)) != due:
                raise TcnetError(
                    f"units do not match: {ast.unparse(first)!r} is {describe(due)}, but "
                    f"{ast.unparse(other)!r} is {describe(got)}. Give both the same kind of unit."
                    + self._units_in(f"{ast.unparse(first)}, {ast.unparse(other)}")
                )
        return due

    def _require_plain(self, node: ast.expr, role: str) -> None:
        if (got := self._of(node)) != DIMENSIONLESS:
            raise TcnetError(
                f"{role} must be a plain number, but {ast.unparse(node)!r} is {describe(got)}. "
                "Divide it by its unit."
            )

    def _of_power(self, base: ast.expr, exponent: ast.expr) -> Dimensions:
        self._require_plain(exponent, "an exponent")
        if (number := _number(exponent)) is not None:
            return product(DIMENSIONLESS, self._of(base), number)
        self._require_plain(base, "the base of a variable exponent")
        return DIMENSIONLESS

    def _of_call(self, function: str, arguments: list[ast.expr]) -> Dimensions:
        if function not in vocabulary.ARGUMENT_COUNTS:
            raise unknown("function", function, vocabulary.ARGUMENT_COUNTS)
        if len(arguments) != (count := vocabulary.ARGUMENT_COUNTS[function]):
            raise TcnetError(f"{function} takes {count} arguments, not {len(arguments)}.")
        if function in vocabulary.PLAIN_FUNCTIONS:
            self._require_plain(arguments[0], f"the argument of {function}")
        if not arguments:
            return DIMENSIONLESS
        power = {"sqrt": 0.5, "sign": 0}.get(function, 1)
        return product(DIMENSIONLESS, self._common(*arguments), power)


def _number(node: ast.expr) -> float | None:
    """The value of an exponent written in numbers, such as -1/2."""
    match node:
        case ast.Constant(int() | float() as literal):
            return literal
        case ast.UnaryOp(ast.USub(), operand):
            number = _number(operand)
            return number and -number
        case ast.BinOp(left, ast.Div(), right):
            top, bottom = _number(left), _number(right)
            return top / bottom if top and bottom else None
    return None
