"""What the tuned path is known to run rightly. All else goes to Brian2's own code.

These are lists of what is supported, so that a new part of the language is never taken unawares.
"""

import ast
from collections.abc import Iterator
from functools import lru_cache

from sympy import I, nan, zoo

from tcnet.errors import TcnetError
from tcnet.model.equations.parsing import UNLESS_REFRACTORY, Code, assignments, expression
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import TIME
from tcnet.model.equations.vocabulary import CONSTANTS, UNITS, is_noise

_FUNCTIONS = {
    *("exp", "exprel", "expm1", "log", "log10", "log1p", "sqrt"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan"),
    *("abs", "sign", "floor", "ceil", "int", "clip"),
}
# These change from step to step without being variables.
_CHANGING = {"t", "rand", "randn"}
_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_SIGNS = (ast.UAdd, ast.USub)
_LOGIC = (ast.Not, ast.And, ast.Or, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq)
_OPERATIONS = (ast.Call, ast.UnaryOp, ast.BinOp, ast.BoolOp, ast.Compare)
_SYNTAX = (ast.Constant, ast.Name, ast.Load, *_OPERATIONS, *_SIGNS, *_ARITHMETIC, *_LOGIC)
_FLAGS = {UNLESS_REFRACTORY}
_TYPES = {"", "boolean"}


@lru_cache(maxsize=256)
def obstacle(system: System) -> str:
    """Why the tuned path cannot run a system, or nothing if it can."""
    _check_defined(system)
    return next(_obstacles(system), "")


def _obstacles(system: System) -> Iterator[str]:
    for name, equation in system.equations.items():
        for mark in sorted({*equation.flags, equation.type} - _FLAGS - _TYPES):
            yield f"{name} is {mark}"
    statements = [
        statement
        for code in (*system.resets, *(code for _, code in system.ports))
        for statement in assignments(code)
    ]
    yield from _unsupported_language(system, statements)
    for name, value in statements:
        if name in system.scope.booleans and not system.scope.is_zero_or_one(value):
            yield f"the boolean {name} is given a number"
    if system.refractory:
        yield from _unsupported_refractoriness(system, system.refractory)
    model = symbolic(system)
    for name, noise in model.noise.items():
        if names_of(*noise.values()) & model.rates.keys():
            yield f"the noise in d{name}/dt is multiplied by a variable"


def _unsupported_language(system: System, statements: list[tuple[str, ast.expr]]) -> Iterator[str]:
    """The syntax and the names, in equations and statements, that are not on our lists."""
    codes = [e.code for e in system.equations.values()]
    codes += [system.threshold, system.rearm, system.refractory]
    trees = [*(expression(code) for code in codes if code), *(value for _, value in statements)]
    known = {*system.equations, *system.dimensions, *dict(statements), *CONSTANTS, "dt", "weight"}
    known |= _FUNCTIONS | _CHANGING
    for node in (node for tree in trees for node in ast.walk(tree)):
        if not isinstance(node, _SYNTAX):
            yield f"it uses Python's {type(node).__name__}"
        if isinstance(node, ast.Name) and not (
            node.id in known or node.id in UNITS or is_noise(node.id)
        ):
            yield f"it uses {node.id}"
        match node:
            # Our quotient of logarithms can fall just short of a whole number.
            case ast.Call(ast.Name("floor" | "ceil" | "int"), [argument]) if "log10" in system.used:
                if "log10" in system.read_by(ast.unparse(argument)):
                    yield "it rounds a log10"


def _unsupported_refractoriness(system: System, period: Code) -> Iterator[str]:
    if system.scope.of(period) != TIME:
        yield "its refractory period is a condition"
    # Brian2 works the period out anew at every step.
    jumping = {name for _, code in system.ports for name, _ in assignments(code)}
    moving = {name for name, e in system.equations.items() if e.kind == "differential"}
    moving.update(system.external_variables)
    if system.read_by(period) & (_CHANGING | jumping | moving):
        yield "its refractory period changes between spikes"


def _check_defined(system: System) -> None:
    """Raise for what only algebra shows to be undefined, such as 1/(v - v)."""
    for name, rate in symbolic(system).rates.items():
        if rate.has(zoo, nan, I):
            raise TcnetError(
                f"d{name}/dt is undefined at all values: it divides by zero, or takes the root of "
                "a negative number. Correct the equation."
            )
