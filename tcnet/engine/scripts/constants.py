"""A script's top-level constants: finding them, and giving them other values as it runs."""

import ast
import dis
import inspect
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection
from types import CodeType
from typing import cast

import numpy as np

from tcnet.engine.scripts.functions import underlying
from tcnet.engine.scripts.script import Order
from tcnet.errors import TcnetError, unknown
from tcnet.model.to_brian2 import quantity
from tcnet.units import Unit, Value, as_array, as_value, check_dimensions, parse_unit

# The name under which the script finds `Constants.assigned`.
HOOK = "__tcnet_constant__"


class _Hooks(ast.NodeTransformer):
    """Follows each top-level assignment with one that passes the value through HOOK."""

    def visit(self, node: ast.AST) -> ast.AST | list[ast.stmt]:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.expr):
            return node
        if not isinstance(node, ast.Assign | ast.AnnAssign) or node.value is None:
            return self.generic_visit(node)
        targets = node.targets if isinstance(node, ast.Assign) else [node.target]
        read = {part.id for part in ast.walk(node.value) if isinstance(part, ast.Name)}
        statements: list[ast.stmt] = [node]
        for name, value in (pair for target in targets for pair in _pairs(target, node.value)):
            # As in tau = tau*ms, which follows from the first assignment.
            if name not in read:
                call = f"{name} = {HOOK}({name!r}, {name}, {node.lineno}, {_factor(value)!r})"
                statements += (hook := ast.parse(call)).body
                for part in ast.walk(hook):
                    ast.copy_location(part, node)
        return statements


def _pairs(target: ast.expr, value: ast.expr | None) -> list[tuple[str, ast.expr | None]]:
    """Each name that is assigned, with its own expression if it has one."""
    if not isinstance(target, ast.Tuple | ast.List):
        return [(target.id, value)] if isinstance(target, ast.Name) else []
    values = value.elts if isinstance(value, ast.Tuple | ast.List) else []
    own = values if len(values) == len(target.elts) else [None] * len(target.elts)
    return [pair for part in zip(target.elts, own, strict=True) for pair in _pairs(*part)]


def _factor(value: ast.expr | None) -> tuple[float, str] | None:
    """The number and the text of the unit, if the expression reads like 100*pA."""
    is_product = isinstance(value, ast.BinOp) and all(
        isinstance(part, ast.BinOp | ast.UnaryOp | ast.Attribute | ast.Name | ast.Constant)
        for part in ast.walk(value)
        if isinstance(part, ast.expr)
    )
    text = ast.unparse(value) if value and is_product else ""
    match = re.fullmatch(r"(-?\d[\d.]*(?:e[-+]?\d+)?) (?:\* |(?=/))(.+)", text)
    # Less any module's name, as in b2.ms.
    return (float(match[1]), re.sub(r" |[^\W\d]\w*\.", "", match[2])) if match else None


class Constants:
    """The constants that the script has assigned so far."""

    def __init__(self, order: Order) -> None:
        self.order = order
        self.values: dict[str, Value] = {}
        self.with_unit: set[str] = set()
        self._lines: dict[str, list[int]] = defaultdict(list)
        # What is assigned once the simulation is whole has no bearing on it.
        self.is_closed = False
        # The names at the script's top level that Python reads.
        self._read: set[str] = set()

    def with_hooks(self, path: str) -> CodeType:
        """The script's code, in which each assignment at its top level passes through HOOK."""
        tree = ast.parse(self.order.script.text, path)
        self._read = _names_read(compile(tree, path, "exec"), ("LOAD_NAME", "LOAD_GLOBAL"))
        _Hooks().visit(tree)
        return compile(tree, path, "exec")

    def assigned(
        self, name: str, own: object, line: int, factor: tuple[float, str] | None = None
    ) -> object:
        """What the name is to stand for: the script's `own` value, or the one that was set."""
        if self.is_closed:
            return own
        self._lines[name].append(line)
        if not isinstance(own, int | float | np.number | np.ndarray) or np.ndim(own):
            return own
        if np.asarray(own).dtype.kind not in "biuf" or np.isnan(si := float(np.asarray(own))):
            return own
        unit = as_array(cast(np.ndarray, own), name)[1]
        if spelt := _spelt_unit(factor, si, unit):
            self.with_unit.add(name)
        self.values.setdefault(name, Value(si, spelt or unit))
        if name not in self.order.settings:
            return own
        new = self.values[name] = as_value(self.order.settings[name], name, spelt)
        check_dimensions(new.unit, spelt or unit, name)
        if hasattr(own, "dim"):
            return quantity(new.si, unit.dimensions)
        if isinstance(own, bool):
            if new.si not in (0, 1):
                raise TcnetError(f"{name} is True or False. Give it 1 or 0; got {new}.")
            return bool(new.si)
        is_whole = isinstance(own, int | np.integer) and new.si.is_integer()
        return int(new.si) if is_whole and name not in self.order.as_fractions else new.si

    def add(self, name: str, value: Value) -> None:
        """A constant of tcnet's own, which can be set as the script's can."""
        if name in self._lines:
            raise TcnetError(f"The script has its own {name}. Rename it, as tcnet needs that name.")
        new = self.values[name] = as_value(self.order.settings.get(name, value), name, value.unit)
        check_dimensions(new.unit, value.unit, name)
        self._lines[name].append(0)
        self._read.add(name)
        self.with_unit.add(name)

    def keywords_for(self, function: Callable[..., object]) -> dict[str, object]:
        """A function's constants are the defaults of its arguments."""
        keywords = {}
        self._read = _names_read(underlying(function).__code__, ("LOAD_",))
        # What a decorator does with them cannot be seen.
        if hasattr(function, "__wrapped__"):
            self._read.add("locals")
        for name, each in inspect.signature(function).parameters.items():
            if each.default is not each.empty:
                keywords[name] = self.assigned(name, each.default, 0)
            elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
                raise TcnetError(
                    f"The argument {name} of {self.order.script.name} has no value. Give it a "
                    "default, which can then be set and varied."
                )
        return {name: keywords[name] for name in keywords.keys() & self.order.settings.keys()}

    def settable(self, in_equations: Collection[tuple[str, float]]) -> dict[str, Value]:
        """The constants that `check` lets through."""
        used = self._used(in_equations)
        return {n: v for n, v in self.values.items() if n in used and len(self._lines[n]) == 1}

    def _used(self, in_equations: Collection[tuple[str, float]]) -> set[str]:
        """The constants that Python or the equations read. With `eval`, any may be."""
        if self._read & {"globals", "locals", "vars", "eval", "exec"}:
            return {*self.values}
        return {n for n, value in self.values.items() if (n, value.si) in in_equations} | self._read

    def check(self, in_equations: Collection[tuple[str, float]]) -> None:
        """Raise unless each setting can have the effect that it seems to have."""
        script, used = self.order.script, self._used(in_equations)
        for name in self.order.settings:
            if name not in self.values:
                kind = "top-level constant" if script.path else "numeric argument"
                raise unknown(kind, name, self.values)
            if len(lines := self._lines[name]) > 1:
                where = " and ".join(f"line {line}" for line in dict.fromkeys(lines))
                raise TcnetError(
                    f"{name} is assigned {len(lines)} times, on {where}, so it is no constant. "
                    "Give the value that you want to change a name of its own."
                )
            if name not in used:
                raise TcnetError(
                    f"{script.name} never uses {name}, so another value would change nothing. "
                    "Check its spelling there, and that no other variable has that name."
                )


def _names_read(code: CodeType, operations: tuple[str, ...]) -> set[str]:
    """The names that code, or any within it, loads by instructions that begin like these."""
    names = set()
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            names |= _names_read(step.argval, operations)
        elif step.opname.startswith(operations) and step.opname != "LOAD_CONST":
            names |= {*step.argval} if isinstance(step.argval, tuple) else {step.argval}
    return names


def _spelt_unit(factor: tuple[float, str] | None, si: float, si_unit: Unit) -> Unit | None:
    """The unit that the script writes, if number times unit is really the constant's value."""
    if factor is None:
        return None
    number, text = factor
    try:
        unit = parse_unit(text)
    except TcnetError:
        return None
    agrees = math.isclose(number * unit.scale, si) and unit.dimensions == si_unit.dimensions
    return unit if agrees else None
