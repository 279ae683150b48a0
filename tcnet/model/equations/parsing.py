"""Brian2 code as text: equations, expressions and statements that know their file and line."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from tcnet.errors import TcnetError
from tcnet.model.equations.vocabulary import base_unit_text, why_reserved
from tcnet.units import Dimensions, parse_unit


class Code(str):
    """Text from a model, with its file and line for error messages."""

    file: str
    line: int | None

    def __new__(cls, text: str, file: str = "", line: int | None = None) -> "Code":
        code = super().__new__(cls, text)
        code.file, code.line = file, line
        return code


def like(original: str, text: str, lines_down: int = 0) -> Code:
    """New text that keeps the origin of `original`."""
    line = getattr(original, "line", None)
    return Code(text, getattr(original, "file", ""), line and line + lines_down)


def mistake(code: str, message: str) -> TcnetError:
    """An error that points at the place where `code` was written."""
    file, line = getattr(code, "file", ""), getattr(code, "line", None)
    place = ", ".join(filter(None, [file, line and f"line {line}"]))
    return TcnetError(f"{place}: {message}" if place else message)


@lru_cache(maxsize=4096)
def _parse(text: str) -> list[ast.stmt]:
    return ast.parse("\n".join(line.strip() for line in text.splitlines())).body


def _statements_of(code: str) -> list[ast.stmt]:
    try:
        return _parse(str(code))
    except (SyntaxError, ValueError, RecursionError) as error:
        reason = getattr(error, "msg", error)
        raise mistake(
            code, f"cannot read {code.strip()!r} ({reason}). Write it as in Python: 2*(v + 5*mV)."
        ) from None


def expression(code: str) -> ast.expr:
    """The syntax tree of one expression."""
    match _statements_of(code):
        case [ast.Expr(value)]:
            return value
    raise mistake(code, f"{code.strip()!r} must be one expression, such as v > -50*mV.")


def assignments(code: str) -> list[tuple[str, ast.expr]]:
    """Each statement as (variable, new value), with ``x += y`` read as ``x = x + y``."""
    found: list[tuple[str, ast.expr]] = []
    for statement in _statements_of(code):
        match statement:
            case ast.Assign([ast.Name(name)], value):
                found.append((name, value))
            case ast.AugAssign(ast.Name(name), operator, value):
                found.append((name, ast.BinOp(ast.Name(name, ast.Load()), operator, value)))
            case _:
                raise mistake(
                    code, f"{ast.unparse(statement)!r} must be an assignment, such as v = -70*mV."
                )
    return found


def names_in(code: str) -> set[str]:
    """Every name in an expression or in statements, functions included."""
    nodes = (node for statement in _statements_of(code) for node in ast.walk(statement))
    return {node.id for node in nodes if isinstance(node, ast.Name)}


def substitute(code: str, replacements: Mapping[str, str]) -> Code:
    """`code` with names replaced by other names or by whole expressions."""
    if not names_in(code) & replacements.keys():
        return like(code, code)

    class Replace(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return expression(replacements[node.id]) if node.id in replacements else node

    # A tree of its own, because the cached one is shared.
    tree = ast.Module(_parse.__wrapped__(str(code)), type_ignores=[])
    return like(code, ast.unparse(Replace().visit(tree)))


UNLESS_REFRACTORY = "unless refractory"
_FLAGS = {UNLESS_REFRACTORY, "constant", "constant over dt", "shared"}
_TYPES = ("boolean", "integer")
_START = re.compile(r"\s*(d\w+\s*/\s*dt|\w+)\s*=(?!=)")
_EQUATION = re.compile(
    r"(?:d(?P<state>\w+)\s*/\s*dt\s*=(?P<rate>[^:]+)|(?P<name>\w+)\s*(?:=(?P<value>[^:]+))?)"
    r":(?P<unit>[^:]+?)(?:(?<=[\w)\s])\s*\((?P<flags>[a-z ,]+)\))?"
)
_FORMS = "Write 'dx/dt = expression : unit', 'x = expression : unit' or 'x : unit'."


@dataclass(frozen=True)
class Equation:
    """A differential equation, a named expression, or a variable with neither."""

    kind: Literal["differential", "expression", "variable"]
    name: Code
    dimensions: Dimensions
    code: Code | None = None
    flags: tuple[str, ...] = ()
    type: str = ""

    def renamed(self, names: Mapping[str, str]) -> "Equation":
        """The equation with names replaced, on both sides."""
        name = like(self.name, names.get(self.name, self.name))
        return replace(self, name=name, code=self.code and substitute(self.code, names))

    def __str__(self) -> str:
        left = f"d{self.name}/dt" if self.kind == "differential" else self.name
        right = f" = {self.code}" if self.code else ""
        flags = f" ({', '.join(self.flags)})" if self.flags else ""
        return f"{left}{right} : {self.type or base_unit_text(self.dimensions)}{flags}"


def parse_equations(text: str) -> tuple[Equation, ...]:
    """The equations of a string, each of which may run over several lines."""
    equations: dict[str, Equation] = {}
    pending = like(text, "")
    for number, raw in enumerate(text.splitlines()):
        line = raw.partition("#")[0].strip()
        if pending and _START.match(line):
            break
        pending = like(pending, f"{pending} {line}") if pending else like(text, line, number)
        if ":" in line:
            equation = _parse_equation(pending)
            if equations.setdefault(equation.name, equation) is not equation:
                raise mistake(pending, f"{equation.name} is defined twice. Remove one equation.")
            pending = like(text, "")
    if pending:
        raise mistake(pending, f"{pending.strip()!r} ends without its unit. {_FORMS}")
    return tuple(equations.values())


def check_name(name: str, origin: str) -> None:
    """Raise unless `name` can name a variable or parameter."""
    if reason := why_reserved(name):
        raise mistake(origin, f"{name!r} {reason}. Choose another name, such as m_A for mA.")


def _parse_equation(text: Code) -> Equation:
    match = _EQUATION.fullmatch(text)
    if not match:
        raise mistake(text, f"cannot read {text!r}. {_FORMS}")
    name = like(text, match["state"] or match["name"])
    check_name(name, text)
    flags = tuple(flag.strip() for flag in match["flags"].split(",")) if match["flags"] else ()
    if set(flags) - _FLAGS:
        raise mistake(text, f"unknown flag in ({match['flags']}). Choose from {sorted(_FLAGS)}.")
    unit = match["unit"].strip()
    try:
        dimensions = parse_unit("" if unit in _TYPES else unit).dimensions
    except ValueError as error:
        raise mistake(text, str(error)) from None
    source = match["rate"] or match["value"]
    code = like(text, source.strip()) if source else None
    if code is not None:
        expression(code)
    return Equation(
        "differential" if match["state"] else "expression" if code else "variable",
        name,
        dimensions,
        code,
        # Every cell holds its own copy, so these two change nothing.
        tuple(flag for flag in flags if flag not in ("shared", "constant")),
        unit if unit in _TYPES else "",
    )
