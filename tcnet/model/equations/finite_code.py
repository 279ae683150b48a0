"""Code for Brian2 in which each removable 0/0 is written with `exprel`."""

import ast
import copy

import sympy
from sympy import Expr

from tcnet.model.equations.functions import Exp, Floor, Less, Linoid, Log, Power, Select, Tanh
from tcnet.model.equations.parsing import DEEPEST, Code, derived_code, expression, names_in
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import TIME, Scope
from tcnet.model.equations.vocabulary import base_unit_text
from tcnet.units import Dimensions

_FORMS = {
    Exp: "exp({0})",
    Log: "log({0})",
    Tanh: "tanh({0})",
    Floor: "floor({0})",
    Linoid: "(1/exprel({0}))",
    Less: "int({0} < {1})",
    Select: "({0}*{1} + (1 - {0})*{2})",
    Power: "({0}**{1})",
    sympy.Pow: "({0}**{1})",
    sympy.sin: "sin({0})",
    sympy.cos: "cos({0})",
    sympy.tan: "tan({0})",
    sympy.asin: "arcsin({0})",
    sympy.acos: "arccos({0})",
    sympy.atan: "arctan({0})",
}


def finite_code(system: System, code: Code) -> Code:
    """An expression of the system, with only those parts rewritten that could be 0/0."""
    # What Brian2 holds through a step, or draws, must stay under its name.
    held = frozenset(
        name
        for name, equation in system.equations.items()
        if equation.kind == "expression"
        and (equation.flags or names_in(equation.code or "") & {"rand", "randn", "poisson"})
    )
    model = symbolic(system, kept=held)
    dimensions = system.dimensions | {n: e.dimensions for n, e in system.equations.items()}
    units = dimensions | {"t": TIME, "dt": TIME}

    class Rewrite(ast.NodeTransformer):
        def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
            text = ast.unparse(node)
            if model.removes_zero_over_zero(node) and names_of(value := model.of(text)) <= {*units}:
                unit = base_unit_text(Scope(dimensions).of(text))
                return expression(f"{plain_number(value, units)}*({unit})")
            return self.generic_visit(node)

    original = expression(code)
    text = ast.unparse(Rewrite().visit(copy.deepcopy(original)))
    # A long sum needs the brackets that our parser gave it.
    is_short = code.count("+") + code.count("-") < DEEPEST / 2
    return code if is_short and text == ast.unparse(original) else derived_code(code, text)


def plain_number(value: Expr, units: dict[str, Dimensions]) -> str:
    """The value as a plain number, in which each variable is divided by its SI unit."""
    if value.is_Number:
        return f"({int(value) if value.is_Integer and abs(value) < 10 else float(value)!r})"
    if value.is_Symbol:
        return f"({value.name}/({base_unit_text(units[value.name])}))"
    parts = [plain_number(argument, units) for argument in value.args]
    if value.is_Add or value.is_Mul:
        return f"({(' + ' if value.is_Add else '*').join(parts)})"
    return _FORMS[type(value)].format(*parts)
