"""A system's equations as SymPy expressions in SI units.

The integrator, the starting state and the analyses are all derived from these.
"""

import ast
import itertools
import operator
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache, reduce

import sympy
from sympy import Expr, Rational, Symbol

from tcnet.model.equations.functions import (
    BRIAN_FUNCTIONS,
    Floor,
    Less,
    Linoid,
    Select,
    larger,
    power,
    smaller,
)
from tcnet.model.equations.parsing import assignments, expression
from tcnet.model.equations.singularities import without_zero_over_zero
from tcnet.model.equations.system import System
from tcnet.model.equations.vocabulary import RANDOM_FUNCTIONS, UNITS, is_noise, unused_name

# Each call of rand() or randn() becomes a symbol of its own, whose name starts like this.
UNIFORM, NORMAL = "_rand_", "_randn_"

# The margin of `a >= b` where the two are equal. Single precision can hold it.
_JUST_POSITIVE = Rational(1, 10**30)
_CONSTANTS = {"pi": sympy.pi.evalf(17), "e": sympy.E.evalf(17), "inf": sympy.oo}
_OPERATORS: dict[type, Callable[[Expr, Expr], Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: lambda a, b: Floor(a / b),
    ast.Mod: lambda a, b: a - b * Floor(a / b),
    ast.Pow: power,
    ast.Lt: Less,
    ast.Gt: lambda a, b: Less(b, a),
    ast.LtE: lambda a, b: 1 - Less(b, a),
    ast.GtE: lambda a, b: 1 - Less(a, b),
    ast.Eq: lambda a, b: 1 - Less(a, b) - Less(b, a),
    ast.NotEq: lambda a, b: Less(a, b) + Less(b, a),
    ast.And: operator.mul,
    ast.Or: lambda a, b: a + b - a * b,
}


class Symbolic:
    """Expressions in a system's stored variables and parameters, each a `Symbol` of its name.

    `rates` holds dx/dt with the noise left out, and `noise` the factor of each white noise
    in it. The parameters named in `zeros` are replaced by 0, and the expressions named in
    `kept` are not written out.
    """

    def __init__(
        self,
        system: System,
        zeros: frozenset[str] = frozenset(),
        kept: frozenset[str] = frozenset(),
    ) -> None:
        self.system = system
        self._known: dict[str, Expr] = dict.fromkeys(zeros, sympy.S.Zero)
        self._known |= {name: Symbol(name) for name in kept}
        self.rates: dict[str, Expr] = {}
        self.noise: dict[str, dict[str, Expr]] = {}
        for name, equation in system.equations.items():
            if equation.kind == "differential" and equation.code:
                rate = self.of(equation.code, name)
                sources = [symbol for symbol in rate.free_symbols if is_noise(symbol.name)]
                self.noise[name] = {xi.name: rate.diff(xi) for xi in sorted(sources, key=str)}
                self.rates[name] = rate.xreplace(dict.fromkeys(sources, sympy.S.Zero))

    def of(self, code: str, label: str = "") -> Expr:
        """An expression or a name. `label` tells its random draws from those elsewhere."""
        return self._of_node(expression(code), label)

    def effects(
        self, statements: Iterable[str], label: str, unless: Mapping[str, Expr] | None = None
    ) -> dict[str, Expr]:
        """The new value of each variable that the statements assign, from the old values.

        A variable in `unless` keeps its value where that condition holds, for later statements too.
        """
        new: dict[Symbol, Expr] = {}
        stored = self.system.stored  # Any other name is a temporary one.
        steps = (step for code in statements for step in assignments(code))
        for number, (name, value) in enumerate(steps):
            given = self._of_node(value, f"{label} {number}").xreplace(new)
            new[Symbol(name)] = Select((unless or {}).get(name, 0), Symbol(name), given)
        return {symbol.name: value for symbol, value in new.items() if symbol.name in stored}

    def margin(
        self,
        condition: str,
        each: Callable[[Expr], Expr] = lambda gap: gap,
        rescaled: Callable[[Expr], Expr] = lambda margin: margin,
    ) -> Expr:
        """A quantity that is positive where the condition holds, and continuous if it can be.

        `each` can put something else for the difference between the sides of each comparison,
        and `rescaled` for the comparison's own margin, before `and` and `or` join them.
        """
        labels: set[str] = set()

        def value(node: ast.expr, written: ast.expr) -> Expr:
            # Two comparisons that read alike still draw a number each.
            labels.add(label := unused_name(ast.unparse(written), labels))
            return self._of_node(node, label)

        def of(node: ast.expr, sign: int) -> Expr:
            match node:
                case ast.Name(name) if self._is_named_condition(name):
                    return of(expression(self.system.expressions[name]), sign)
                case ast.Call(ast.Name("int"), [truth]) | ast.Compare(
                    truth, [ast.NotEq()], [ast.Constant(0)]
                ) if self.system.scope.is_condition(truth):
                    return of(truth, sign)
                case ast.Compare(high, [ast.Gt() | ast.GtE() as kind], [low]) | ast.Compare(
                    low, [ast.Lt() | ast.LtE() as kind], [high]
                ):
                    difference = ast.BinOp(high, ast.Sub(), low)
                    gap = each(sign * value(difference, node))
                    if isinstance(kind, ast.Gt | ast.Lt) == (sign > 0):
                        return rescaled(gap)
                    return rescaled(Select(Less(gap, 0), gap, larger(gap, _JUST_POSITIVE)))
                case ast.BoolOp(joiner, values):
                    needs_all = isinstance(joiner, ast.And) == (sign > 0)
                    return reduce(smaller if needs_all else larger, (of(v, sign) for v in values))
                case ast.UnaryOp(ast.Not(), operand):
                    return of(operand, -sign)
            return rescaled(each(sign * (value(node, node) - sympy.S.Half)))

        return of(expression(condition), 1)

    def _is_named_condition(self, name: str) -> bool:
        """Whether a name can give way to its condition. A random one must keep its own draw."""
        system = self.system
        is_condition = name in system.expressions and name in system.scope.booleans
        return is_condition and not system.read_by(name) & RANDOM_FUNCTIONS

    def removes_zero_over_zero(self, node: ast.BinOp) -> bool:
        """Whether this operation is the one that completes a removable 0/0."""
        left, right = (self._of_node(side, "") for side in (node.left, node.right))
        plain = _OPERATORS[type(node.op)](left, right)
        if isinstance(node.op, ast.Mult | ast.Div) and plain.has(Linoid):
            # SymPy cancels equal factors unasked, as in z/expm1(z).
            before = _divisors(left) | _divisors(
                1 / right if isinstance(node.op, ast.Div) else right
            )
            if before - _divisors(plain):
                return True
        return bool(without_zero_over_zero(plain) != plain)

    def _of_node(self, root: ast.expr, label: str) -> Expr:
        draws = (zlib.crc32(f"{label} {number}".encode()) for number in itertools.count(1))
        return self._translated(root, draws)

    def _translated(self, node: ast.expr, draws: Iterator[int]) -> Expr:
        """`draws` gives each call of rand() or randn() the number that tells it from the others."""

        def of(part: ast.expr) -> Expr:
            return self._translated(part, draws)

        match node:
            case ast.Constant(number):
                # Exact, so that a removable singularity can be recognised.
                return Rational(int(number) if isinstance(number, bool) else repr(number))
            case ast.Name(name):
                return self._of_name(name)
            case ast.UnaryOp(ast.Not(), operand):
                return 1 - of(operand)
            case ast.UnaryOp(sign, operand):
                return -of(operand) if isinstance(sign, ast.USub) else of(operand)
            case ast.BinOp(left, kind, right) | ast.Compare(left, [kind], [right]):
                return without_zero_over_zero(_OPERATORS[type(kind)](of(left), of(right)))
            case ast.BoolOp(joiner, values):
                return reduce(_OPERATORS[type(joiner)], map(of, values))
            case ast.Call(ast.Name(function), arguments):
                return self._of_call(function, arguments, draws)
        raise AssertionError(f"the check of units let {ast.dump(node)} through")

    def _of_call(self, function: str, arguments: list[ast.expr], draws: Iterator[int]) -> Expr:
        if function in ("rand", "randn"):
            return Symbol(f"_{function}_{next(draws)}")
        values = [self._translated(argument, draws) for argument in arguments]
        is_truth = function == "int" and isinstance(arguments[0], ast.Compare | ast.BoolOp)
        # A Poisson number stands here for its mean.
        if is_truth or function == "poisson":
            return values[0]
        return BRIAN_FUNCTIONS[function](*values)

    def _of_name(self, name: str) -> Expr:
        if name not in self._known:
            equation = self.system.equations.get(name)
            if equation and equation.kind == "expression" and equation.code:
                self._known[name] = self.of(equation.code, name)
            elif name in UNITS and name not in self.system.dimensions:
                self._known[name] = Rational(repr(UNITS[name].scale))
            else:
                self._known[name] = _CONSTANTS.get(name, Symbol(name))
        return self._known[name]


@lru_cache(maxsize=128)
def symbolic(
    system: System, zeros: frozenset[str] = frozenset(), kept: frozenset[str] = frozenset()
) -> Symbolic:
    """The shared `Symbolic` of a system."""
    return Symbolic(system, zeros, kept)


def names_of(*expressions: Expr) -> set[str]:
    """The names of the symbols in expressions."""
    return {symbol.name for expression in expressions for symbol in expression.free_symbols}


def evaluated_at(expression: Expr, values: Mapping[str, Expr | float]) -> Expr:
    """The expression with named symbols replaced."""
    return expression.xreplace({Symbol(k): sympy.sympify(v) for k, v in values.items()})


def in_dependency_order(rates: Mapping[str, Expr]) -> list[list[str]]:
    """The variables in blocks that depend on each other, each after the blocks it reads."""
    edges = [(name, other) for name in rates for other in sorted(names_of(rates[name]) & {*rates})]
    return sympy.utilities.iterables.strongly_connected_components((list(rates), edges))


def _divisors(product: Expr) -> set[Expr]:
    return {f.base for f in sympy.Mul.make_args(product) if f.is_Pow and f.exp.is_negative}
