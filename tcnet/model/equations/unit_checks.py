"""Checking that code uses known names, and that its units agree, by Brian2's rules."""

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction

from tcnet.errors import TcnetError, unknown
from tcnet.model.equations import vocabulary
from tcnet.model.equations.arithmetic import Extent, extent
from tcnet.model.equations.parsing import ModelError, assignments, expression, mistake, names_in
from tcnet.units import DIMENSIONLESS, Dimensions, customary_unit, parse_unit

TIME = parse_unit("s").dimensions
VOLTAGE = parse_unit("V").dimensions
CURRENT = parse_unit("A").dimensions
CURRENT_DENSITY = parse_unit("A/m2").dimensions
CURRENTS = CURRENT, CURRENT_DENSITY
CONDUCTANCES = parse_unit("S").dimensions, parse_unit("S/m2").dimensions
_UNAVAILABLE = {
    "i": "Use a parameter, and give it a value for each cell in network.add.",
    "N": "Make the number of cells a parameter, under another name.",
    "t_in_timesteps": "Write timestep(t, dt).",
}
_COMPARISONS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)


def product(first: Dimensions, second: Dimensions, power: float = 1) -> Dimensions:
    """The dimensions of first * second**power."""
    powers = (float(a + power * b) for a, b in zip(first, second, strict=True))
    # As fractions, so that the cube of a cube root is whole again.
    return tuple(
        p + 0.0 if p.is_integer() else float(Fraction(p).limit_denominator(10_000)) for p in powers
    )


def describe(dimensions: Dimensions) -> str:
    """Dimensions in words for a message."""
    if dimensions == DIMENSIONLESS:
        return "a plain number"
    text = customary_unit(dimensions).text
    if "^" in text and "^" not in (integral := customary_unit(product(dimensions, TIME)).text):
        text = f"{integral}/ms"
    kind = {CURRENT: "a current, ", CURRENT_DENSITY: "a current density, "}.get(dimensions, "")
    return f"{kind}in {text}"


def _not_in_the_language(node: ast.expr) -> TcnetError:
    return TcnetError(
        f"{ast.unparse(node)!r} is not in Brian2's language. Use + - * / **, single "
        "comparisons, and, or, not; write a choice as int(condition)*value."
    )


def _last_name(node: ast.expr) -> list[str]:
    """The name with which an expression ends, if it ends with one."""
    match node:
        case ast.BinOp(right=last) | ast.UnaryOp(operand=last):
            return _last_name(last)
        case ast.Name(name):
            return [name]
    return []


@dataclass(frozen=True)
class Scope:
    """The dimensions of the names that a model defines, and which of them are true or false."""

    names: Mapping[str, Dimensions]
    booleans: Collection[str] = ()

    def of(self, code: str, part: ast.expr | None = None) -> Dimensions:
        """The dimensions of an expression, or of a part of some code."""
        node = part or expression(code)
        try:
            return self._of(node)
        except TcnetError as error:
            suspects = error.suspects if isinstance(error, ModelError) else ()
            raise mistake(code, str(error), suspects) from None

    def require(self, code: str, due: Dimensions, what: str) -> None:
        """Raise unless the expression has the dimensions due to `what`."""
        self._compare(code, self.of(code), due, what)

    def check_statements(self, code: str) -> None:
        """Raise unless each assignment gives its variable a value in the right unit."""
        scope = self
        for name, value in assignments(code):
            got = scope.of(code, value)
            if name not in scope.names:
                booleans = {*scope.booleans, name} if scope.is_condition(value) else scope.booleans
                scope = replace(scope, names={**scope.names, name: got}, booleans=booleans)
            self._compare(code, got, scope.names[name], name)

    def is_zero_or_one(self, node: ast.expr) -> bool:
        """Whether an expression can have no other value."""
        match node:
            case ast.Constant(0 | 1):
                return True
            case ast.BinOp(ast.Constant(1), ast.Sub(), other):
                return self.is_zero_or_one(other)
            case ast.BinOp(left, ast.Mult(), right):
                return self.is_zero_or_one(left) and self.is_zero_or_one(right)
        return self.is_condition(node)

    def is_condition(self, node: ast.expr) -> bool:
        """Whether an expression can only be true or false."""
        match node:
            case ast.Name(name):
                return name in self.booleans or name == "not_refractory"
            case ast.Call(ast.Name("int"), [argument]):
                return self.is_condition(argument)
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()) | ast.Constant(bool()):
                return True
        return False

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

    def _of(self, node: ast.expr) -> Dimensions:
        match node:
            case ast.Constant(int() | float()):
                return DIMENSIONLESS
            case ast.Name(name):
                return self._of_name(name)
            case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
                return self._of(operand)
            case ast.UnaryOp(ast.Not(), operand):
                return self._of_conditions(operand)
            case ast.BinOp():
                return self._of_operation(node)
            case ast.Compare(left, [comparison], [right]) if isinstance(comparison, _COMPARISONS):
                self._common(left, right)
                return DIMENSIONLESS
            case ast.BoolOp(_, values):
                return self._of_conditions(*values)
            case ast.Call(ast.Name(function), arguments, []):
                return self._of_call(function, arguments)
        raise _not_in_the_language(node)

    def _of_operation(self, node: ast.BinOp) -> Dimensions:
        left, right = node.left, node.right
        match node.op:
            case ast.Add() | ast.Sub() | ast.Mod():
                return self._common(left, right)
            case ast.Mult():
                return product(self._of(left), self._of(right))
            case ast.Div():
                return product(self._of(left), self._of(right), -1)
            case ast.FloorDiv():
                self._require_plain(ast.BinOp(left, ast.Div(), right), "what // rounds down")
                return DIMENSIONLESS
            case ast.Pow():
                return self._of_power(left, right)
            case ast.BitXor():
                raise TcnetError("^ is not a power in Brian2's language. Write m**3 for m^3.")
        raise _not_in_the_language(node)

    def _of_conditions(self, *nodes: ast.expr) -> Dimensions:
        for node in nodes:
            if (got := self._of(node)) != DIMENSIONLESS:
                raise TcnetError(
                    f"and, or and not take conditions, but {ast.unparse(node)!r} is "
                    f"{describe(got)}. Compare it, as in v > 0*mV."
                )
        return DIMENSIONLESS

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
        if advice := _UNAVAILABLE.get(name):
            raise TcnetError(f"Brian2's {name} is not available. {advice}")
        error = unknown("variable or parameter", name, self.names)
        raise TcnetError(f"{error} Or define it, in an equation or among the parameters.")

    def _common(self, first: ast.expr, *others: ast.expr) -> Dimensions:
        due = self._of(first)
        for other in others:
            if (got := self._of(other)) != due:
                raise mistake(
                    "",
                    f"units do not match: {ast.unparse(first)!r} is {describe(due)}, but "
                    f"{ast.unparse(other)!r} is {describe(got)}. Give both the same kind of unit."
                    + self._units_in(f"{ast.unparse(first)}, {ast.unparse(other)}"),
                    suspects=[*_last_name(first), *_last_name(other)],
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
        if (dimensions := self._of(base)) == DIMENSIONLESS:
            return DIMENSIONLESS
        if (number := extent(exponent, dict.fromkeys(self.names, Extent())).value) is not None:
            if abs(number) > 20:
                self._require_plain(base, "the base of so high a power")
            return product(DIMENSIONLESS, dimensions, number)
        self._require_plain(base, "the base of a variable exponent")
        return DIMENSIONLESS

    def _of_call(self, function: str, arguments: list[ast.expr]) -> Dimensions:
        if function not in vocabulary.ARGUMENT_COUNTS:
            if any(isinstance(a, ast.Name) and a.id == "t" for a in arguments):
                raise TcnetError(
                    f"Unknown function {function!r}. Equations cannot call a TimedArray or a "
                    "function of your own. Put a parameter in its place, and give the samples as "
                    "a stimulus: RecordedCurrent(samples, onto='that parameter')."
                )
            error = unknown("function", function, vocabulary.ARGUMENT_COUNTS)
            raise TcnetError(f"{error} Write a function of your own as a named expression.")
        if len(arguments) != (count := vocabulary.ARGUMENT_COUNTS[function]):
            raise TcnetError(f"{function} takes {count} arguments, not {len(arguments)}.")
        if function in vocabulary.PLAIN_FUNCTIONS:
            self._require_plain(arguments[0], f"the argument of {function}")
            return DIMENSIONLESS
        if function == "timestep" and self._common(*arguments) != TIME:
            raise TcnetError("timestep takes two times, as in timestep(t, dt).")
        if not arguments or function == "timestep":
            return DIMENSIONLESS
        power = {"sqrt": 0.5, "sign": 0}.get(function, 1)
        return product(DIMENSIONLESS, self._common(*arguments), power)
