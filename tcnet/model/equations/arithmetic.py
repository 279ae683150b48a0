"""What the text of an expression tells without SymPy: its value, its degree and its size."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from tcnet.errors import TcnetError
from tcnet.model.equations.parsing import DEEPEST, assignments, expression, mistake
from tcnet.model.equations.vocabulary import UNITS

MOST_OPERATIONS = 100_000
HIGHEST_POWER = 10_000
NONLINEAR = 2
# SymPy takes many levels of recursion to differentiate each function.
MOST_NESTED_CALLS, _MOST_COPIES = 40, 1000
# How often SymPy's form of these repeats an operand, as `-x if x < 0 else x` does for abs(x).
_COPIES: dict[str | type, int] = {
    **dict.fromkeys(("cosh", "expm1", "sign", ast.Mod, ast.Eq, ast.NotEq), 2),
    **dict.fromkeys(("abs", "sinh", "int", "timestep"), 3),
    "clip": 4,
}

_OPERATORS: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: getattr(math, name) for name in ("exp", "expm1", "log", "log10", "log1p", "sqrt")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"arcsin": math.asin, "arccos": math.acos, "arctan": math.atan, "abs": abs},
    **{"int": math.trunc, "floor": math.floor, "ceil": math.ceil},
}


@dataclass(frozen=True)
class Extent:
    """An expression with every name written out. It has a `value`, in SI units, if it is fixed."""

    value: float | None = None
    size: int = 1
    depth: int = 1
    power: float = 1
    # The most functions that lie within each other, and how often they repeat their innermost part.
    calls: int = 0
    copies: int = 1


def extent(node: ast.expr, known: Mapping[str, Extent]) -> Extent:
    """The extent of an expression, from that of its names. Undefined arithmetic is an error."""
    if isinstance(node, ast.Name):
        if node.id in known:
            return known[node.id]
        unit = UNITS.get(node.id)
        return Extent(unit.scale if unit else {"pi": math.pi, "e": math.e}.get(node.id))
    children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    parts = [extent(child, known) for child in children if isinstance(child, ast.expr)]
    value = _value(node, [part.value for part in parts])
    power = max((part.power for part in parts), default=1)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow):
        power = parts[0].power * max(1, abs(parts[1].value or 1))
    size, depth = sum(p.size for p in parts), max((p.depth for p in parts), default=0)
    if value is not None:
        return Extent(value, size + 1, depth + 1, power)
    calls = max((part.calls for part in parts), default=0)
    if isinstance(node, ast.Call):
        calls += 1
    copies = max((part.copies for part in parts), default=1) * _copies_of_operands(node)
    return Extent(value, size + 1, depth + 1, power, calls, copies)


def _copies_of_operands(node: ast.expr) -> int:
    match node:
        case ast.Call(ast.Name("int"), [ast.Compare() | ast.BoolOp()]):
            return 1
        case ast.Call(ast.Name(function)):
            return _COPIES.get(function, 1)
        case ast.BinOp(op=kind) | ast.Compare(ops=[kind]):
            return _COPIES.get(type(kind), 1)
    return 1


def checked_extent(code: str, known: Mapping[str, Extent], node: ast.expr | None = None) -> Extent:
    """The extent of an expression, or an error if it is undefined or too large to compile."""
    try:
        found = extent(node or expression(code), known)
    except TcnetError as error:
        raise mistake(code, str(error)) from None
    if found.power > HIGHEST_POWER:
        raise mistake(
            code,
            f"{_short(code)!r} has a power of {found.power:.3g}, and the limit is "
            f"{HIGHEST_POWER:,}. Write it with exp and log.",
        )
    if found.size > MOST_OPERATIONS or found.depth > DEEPEST:
        raise mistake(
            code,
            f"with its named expressions written out, {_short(code)!r} has {found.size:,} parts "
            f"in {found.depth} levels. The limits are {MOST_OPERATIONS:,} and {DEEPEST}. "
            "Simplify it, or spread it over several differential equations.",
        )
    if found.calls > MOST_NESTED_CALLS or found.copies > _MOST_COPIES:
        raise mistake(
            code,
            f"{_short(code)!r} has {found.calls} functions within each other. The limit is "
            f"{MOST_NESTED_CALLS}, and 4 to 9 for those that repeat their argument, such as abs, "
            "clip and cosh. Simplify it.",
        )
    return found


def check_statements(code: str, known: Mapping[str, Extent]) -> None:
    """As `checked_extent`, for assignments that each build on those before."""
    known = dict(known)
    for name, value in assignments(code):
        known[name] = checked_extent(code, known, value)


def degree(node: ast.expr, degrees: Mapping[str, int]) -> int:
    """0 if an expression reads no name that has a degree, 1 if it is linear in them, else 2."""
    match node:
        case ast.Name(name):
            return degrees.get(name, 0)
        case ast.UnaryOp(ast.USub() | ast.UAdd(), operand):
            return degree(operand, degrees)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return max(degree(left, degrees), degree(right, degrees))
        case ast.BinOp(left, ast.Mult(), right):
            return min(degree(left, degrees) + degree(right, degrees), NONLINEAR)
        case ast.BinOp(left, ast.Div(), right):
            return NONLINEAR if degree(right, degrees) else degree(left, degrees)
        case ast.BinOp(left, ast.Pow(), ast.Constant(1)):
            return degree(left, degrees)
    names = (part.id for part in ast.walk(node) if isinstance(part, ast.Name))
    return NONLINEAR if any(map(degrees.get, names)) else 0


def _value(node: ast.expr, parts: list[float | None]) -> float | None:
    divides = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div | ast.FloorDiv | ast.Mod)
    if divides and parts[1] == 0:
        raise TcnetError(f"{_short(ast.unparse(node))!r} divides by zero. Correct the divisor.")
    numbers = [part for part in parts if part is not None]
    if len(numbers) < len(parts):
        return None
    try:
        match node:
            case ast.Constant(int() | float() as number):
                value = float(number)
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign):
                value = -numbers[0] if isinstance(sign, ast.USub) else numbers[0]
            case ast.BinOp(op=kind) if type(kind) in _OPERATORS:
                value = _OPERATORS[type(kind)](*numbers)
            case ast.Call(ast.Name(name), [_]) if name in _FUNCTIONS:
                value = float(_FUNCTIONS[name](*numbers))
            case _:
                return None
    except (OverflowError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        what = "a number in it" if isinstance(node, ast.Constant) else _short(ast.unparse(node))
        raise TcnetError(
            f"{what} is undefined, or beyond 1e308, the largest number. For infinity, write inf."
        )
    return value


def _short(code: str) -> str:
    return code.strip() if len(code) < 80 else f"{code.strip()[:70]} ..."
