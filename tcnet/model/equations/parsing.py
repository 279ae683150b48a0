"""Brian2 code as text: equations, expressions and statements that know their file and line."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from typing import Literal

from tcnet.errors import TcnetError
from tcnet.model.equations.brian2_grammar import one_to_a_line
from tcnet.model.equations.vocabulary import UNITS, base_unit_text, why_reserved
from tcnet.units import Dimensions, parse_unit

# Python, SymPy and Brian2 all walk an expression by recursion, which ends at about 300 levels.
DEEPEST = 200
# A long sum is put in brackets of so many terms, and then is not deep.
MOST_TERMS, _TERMS_PER_BRACKET = 1000, 50
MOST_CHARACTERS = 200_000
MOST_EQUATIONS = 1000


class Code(str):
    """Text from a model, with its file and line for error messages."""

    file: str
    line: int | None

    def __new__(cls, text: str, file: str = "", line: int | None = None) -> "Code":
        code = super().__new__(cls, text)
        code.file, code.line = file, line
        return code


def derived_code(original: str, text: str, lines_down: int = 0) -> Code:
    """New text that keeps the origin of `original`."""
    line = getattr(original, "line", None)
    return Code(text, getattr(original, "file", ""), line and line + lines_down)


class ModelError(TcnetError):
    """A mistake in the text of a model."""

    # Whether the message already gives the file and the line.
    has_line = False
    # Where units do not match, the names that stand next to the mismatch.
    suspects: Collection[str] = ()


def mistake(code: str, message: str, suspects: Collection[str] = ()) -> ModelError:
    """An error that points at the place where `code` was written."""
    file, line = getattr(code, "file", ""), getattr(code, "line", None)
    place = ", ".join(filter(None, [file, line and f"line {line}"]))
    error = ModelError(f"{place}: {message}" if place else message)
    error.has_line, error.suspects = bool(file and line), suspects
    return error


@lru_cache(maxsize=4096)
def _parse(text: str) -> list[ast.stmt]:
    if len(text) > MOST_CHARACTERS:
        raise RecursionError
    statements = ast.parse("\n".join(line.strip() for line in text.splitlines())).body
    # Outermost first, so that a sum is found whole.
    waiting: list[ast.AST] = [*statements]
    while waiting:
        _bracket_terms(node := waiting.pop())
        waiting += ast.iter_child_nodes(node)
    level: list[ast.AST] = [*statements]
    for _ in range(DEEPEST + 2):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise RecursionError
    return statements


def _bracket_terms(node: ast.AST) -> None:
    """If `node` is a long sum, make it a sum of short ones, in place."""
    terms, rest = [], node
    while isinstance(rest, ast.BinOp) and isinstance(rest.op, ast.Add | ast.Sub):
        terms.append((rest.op, rest.right))
        rest = rest.left
    if len(terms) >= MOST_TERMS:
        raise RecursionError
    if len(terms) <= 2 * _TERMS_PER_BRACKET:
        return
    assert isinstance(node, ast.BinOp) and isinstance(rest, ast.expr)
    terms = [(ast.Add(), rest), *reversed(terms)]
    brackets = []
    for first in range(0, len(terms), _TERMS_PER_BRACKET):
        (sign, total), *others = terms[first : first + _TERMS_PER_BRACKET]
        total = ast.UnaryOp(ast.USub(), total) if isinstance(sign, ast.Sub) else total
        for sign, term in others:
            total = ast.BinOp(total, sign, term)
        brackets.append(total)
    node.left = reduce(lambda left, right: ast.BinOp(left, ast.Add(), right), brackets[:-1])
    node.op, node.right = ast.Add(), brackets[-1]


def _statements_of(code: str) -> list[ast.stmt]:
    try:
        return _parse(str(code))
    except (RecursionError, MemoryError):
        raise mistake(
            code,
            f"{code.strip()[:60]!r} ... is too long. The limits are {MOST_CHARACTERS:,} "
            f"characters, {MOST_TERMS:,} terms in a row, and {DEEPEST} factors in a row or levels "
            "of brackets. Put brackets around groups of terms, or shorten it.",
        ) from None
    except (SyntaxError, ValueError) as error:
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


def nodes_of(code: str) -> Iterator[ast.AST]:
    """Every part of an expression or of statements."""
    return (node for statement in _statements_of(code) for node in ast.walk(statement))


def names_in(code: str) -> set[str]:
    """Every name in an expression or in statements, functions included."""
    return {node.id for node in nodes_of(code) if isinstance(node, ast.Name)}


def assigned_in(code: str) -> set[str]:
    """The names that statements give a value."""
    return {name for name, _ in assignments(code)}


def substitute(code: str, replacements: Mapping[str, str]) -> Code:
    """`code` with names replaced by other names or by whole expressions."""
    if not names_in(code) & replacements.keys():
        return derived_code(code, code)

    class Replace(ast.NodeTransformer):
        def visit_Name(self, node: ast.Name) -> ast.expr:
            return expression(replacements[node.id]) if node.id in replacements else node

    # A tree of its own, because the cached one is shared.
    tree = ast.Module(_parse.__wrapped__(str(code)), type_ignores=[])
    return derived_code(code, ast.unparse(Replace().visit(tree)))


def with_numbers_compared(code: str, booleans: Collection[str]) -> Code:
    """`code` with each number in and, or and not written as a condition: x as x != 0."""

    def is_number(node: ast.expr) -> bool:
        match node:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(ast.Not()) | ast.Constant(bool()):
                return False
        return not (isinstance(node, ast.Name) and node.id in booleans)

    def operands(node: ast.AST) -> list[ast.expr]:
        match node:
            case ast.BoolOp(_, values):
                return values
            case ast.UnaryOp(ast.Not(), operand):
                return [operand]
        return []

    if not any(is_number(operand) for node in nodes_of(code) for operand in operands(node)):
        return derived_code(code, code)
    tree = ast.Module(_parse.__wrapped__(str(code)), type_ignores=[])
    for node in list(ast.walk(tree)):
        compared = [
            ast.Compare(operand, [ast.NotEq()], [ast.Constant(0)])
            if is_number(operand)
            else operand
            for operand in operands(node)
        ]
        if isinstance(node, ast.BoolOp):
            node.values = compared
        elif isinstance(node, ast.UnaryOp) and compared:
            (node.operand,) = compared
    return derived_code(code, ast.unparse(tree))


UNLESS_REFRACTORY = "unless refractory"
CONSTANT_OVER_DT, SHARED_FLAG = "constant over dt", "shared"
_FLAGS = {
    "differential": (UNLESS_REFRACTORY,),
    "expression": (CONSTANT_OVER_DT, SHARED_FLAG, "constant"),
    "variable": ("constant", SHARED_FLAG),
}
_FLAGS_OF_OTHER_OBJECTS = {
    "event-driven": "Remove it: the variable is then integrated at each step, to the same values.",
    "clock-driven": "Remove it: every variable is integrated at each step.",
    "summed": "List the variable under `summed` in a Mechanism, and give it a `current` or `adds`.",
    "linked": "Read another cell's voltage as v_source, in a Mechanism with `summed` variables.",
}
_Kind = Literal["differential", "expression", "variable"]
_TYPES = ("boolean", "integer")
_START = re.compile(r"\s*(d\w+\s*/\s*dt|\w+)\s*=(?!=)")
_EQUATION = re.compile(
    r"(?:d(?P<state>\w+)\s*/\s*dt\s*=(?P<rate>[^:]+)|(?P<name>\w+)\s*(?:=(?P<value>[^:]+))?)"
    r":(?P<unit>[^:]+?)(?:(?<=[\w)\s])\s*\((?P<flags>[a-z ,-]+)\))?"
)
_FORMS = "Write 'dx/dt = expression : unit', 'x = expression : unit' or 'x : unit'."


@dataclass(frozen=True)
class Equation:
    """A differential equation, a named expression, or a variable with neither."""

    kind: _Kind
    name: Code
    dimensions: Dimensions
    code: Code | None = None
    flags: tuple[str, ...] = ()
    type: str = ""
    # Whether it was marked (shared). That is checked, and then changes nothing,
    # unless a random number is shared: only then is that among the `flags`.
    is_shared: bool = field(default=False, compare=False)

    def renamed(self, names: Mapping[str, str]) -> "Equation":
        """The equation with names replaced, on both sides."""
        name = derived_code(self.name, names.get(self.name, self.name))
        return replace(self, name=name, code=self.code and substitute(self.code, names))

    def __str__(self) -> str:
        left = f"d{self.name}/dt" if self.kind == "differential" else self.name
        right = f" = {self.code}" if self.code else ""
        flags = f" ({', '.join(self.flags)})" if self.flags else ""
        return f"{left}{right} : {self.type or base_unit_text(self.dimensions)}{flags}"


def parse_equations(text: str) -> tuple[Equation, ...]:
    """The equations of a string, each of which may run over several lines."""
    if len(text) > MOST_CHARACTERS or text.count(":") > 2 * MOST_EQUATIONS:
        raise _too_many(text)
    try:
        equations = _parse_lines(text)
    except TcnetError as error:
        # Brian2 is slow to import, so it is asked only where the layout may be the cause.
        if not isinstance(error, _LayoutError) or (plain := one_to_a_line(str(text))) is None:
            raise TcnetError(str(error)) from None
        try:
            equations = _parse_lines(Code(plain, getattr(text, "file", "")))
        except TcnetError as second:
            raise TcnetError(str(error if isinstance(second, _LayoutError) else second)) from None
    if len(equations) > MOST_EQUATIONS:
        raise _too_many(text)
    if any(e.is_shared and CONSTANT_OVER_DT in e.flags for e in equations):
        return tuple(
            replace(e, flags=(*e.flags, SHARED_FLAG)) if e.is_shared else e for e in equations
        )
    return equations


class _LayoutError(TcnetError):
    """Text that the quick parser cannot cut into equations, and that Brian2 perhaps can."""


def _too_many(text: str) -> TcnetError:
    return mistake(
        text,
        f"the equations are too long. The limits are {MOST_EQUATIONS:,} equations and "
        f"{MOST_CHARACTERS:,} characters. Make repeated parts the cells of a network.",
    )


def _parse_lines(text: str) -> tuple[Equation, ...]:
    equations: dict[str, Equation] = {}
    pending = derived_code(text, "")
    for number, raw in enumerate(text.splitlines()):
        line = raw.partition("#")[0].strip()
        if pending and _START.match(line):
            break
        pending = (
            derived_code(pending, f"{pending} {line}")
            if pending
            else derived_code(text, line, number)
        )
        if ":" in line:
            equation = _parse_equation(pending)
            if equations.setdefault(equation.name, equation) is not equation:
                raise mistake(pending, f"{equation.name} is defined twice. Remove one equation.")
            pending = derived_code(text, "")
    if pending:
        message = f"{pending.strip()!r} ends without its unit. {_FORMS}"
        raise _LayoutError(mistake(pending, message))
    return tuple(equations.values())


def check_name(name: str, origin: str) -> None:
    """Raise unless `name` can name a variable or parameter."""
    if reason := why_reserved(name):
        example = ", such as m_A for mA" if name in UNITS else ""
        raise mistake(origin, f"{name!r} {reason}. Choose another name{example}.")


def _parse_equation(text: Code) -> Equation:
    match = _EQUATION.fullmatch(text)
    if not match:
        raise _LayoutError(mistake(text, f"cannot read {text!r}. {_FORMS}"))
    name = derived_code(text, match["state"] or match["name"])
    check_name(name, text)
    unit = match["unit"].strip()
    try:
        dimensions = parse_unit("" if unit in _TYPES else unit).dimensions
    except ValueError as error:
        raise _LayoutError(mistake(text, str(error))) from None
    source = match["rate"] or match["value"]
    code = derived_code(text, source.strip()) if source else None
    if code is not None:
        expression(code)
    kind: _Kind = "differential" if match["state"] else "expression" if code else "variable"
    if kind == "differential" and unit in _TYPES:
        raise mistake(text, f"{name} changes smoothly, and cannot be {unit}. Give it the unit 1.")
    flags = [flag.strip() for flag in match["flags"].split(",")] if match["flags"] else []
    for flag in flags:
        _check_flag(flag, kind, text)
    return Equation(
        kind,
        name,
        dimensions,
        code,
        tuple(dict.fromkeys(flag for flag in flags if flag not in (SHARED_FLAG, "constant"))),
        unit if unit in _TYPES else "",
        SHARED_FLAG in flags,
    )


def _check_flag(flag: str, kind: str, text: Code) -> None:
    if advice := _FLAGS_OF_OTHER_OBJECTS.get(flag):
        raise mistake(text, f"tcnet does not take Brian2's flag ({flag}). {advice}")
    if flag not in _FLAGS[kind]:
        is_known = any(flag in flags for flags in _FLAGS.values())
        problem = f"({flag}) does not go with {text!r}" if is_known else f"unknown flag ({flag})"
        raise mistake(text, f"{problem}. Here the flags are: {', '.join(_FLAGS[kind])}.")
