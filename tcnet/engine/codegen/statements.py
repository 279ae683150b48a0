"""Straight-line code, from SymPy expressions to Brian2's abstract code."""

import math
import re
from collections.abc import Collection, Iterable

import sympy
from sympy import Expr, Symbol

from tcnet.engine.codegen.exponentials import NOT_A_NUMBER, cheaper
from tcnet.engine.codegen.shared_input import split_shared
from tcnet.engine.codegen.short_loops import Line, in_stages
from tcnet.model.equations.functions import Less, Linoid, Opaque, Power, Select
from tcnet.model.equations.symbolic import NORMAL, UNIFORM

# Values that the runtime supplies, and white noise, which is drawn anew for each pass.
NOW, STEP_FRACTION, FIRST_PASS, WEIGHT = sympy.symbols("_now _step_fraction _first_pass _weight")
DT = Symbol("dt")
WHITE = "_white_"
CONSTANT = "tcnet_constant_"
KEYS = ("tcnet_key", "tcnet_other_key")

# The functions of `cpp/` that abstract code may call, with their number of arguments.
RUNTIME_FUNCTIONS = {
    **dict.fromkeys(("now", "step_fraction", "first_pass", "weight"), 0),
    **dict.fromkeys(("exp2", "rough_exp2", "linoid2", "log", "tanh", "floor", "square"), 1),
    **dict.fromkeys(("phi", "phi_of_decay", "phi_of_slow_decay"), 1),
    **dict.fromkeys(("less", "linoid_from"), 2),
    **dict.fromkeys(("choose", "general_power", "uniform", "normal"), 3),
    "choose_less": 4,
    "product_or_power": 5,
}
_DRAWS = {UNIFORM: "uniform", NORMAL: "normal"}
_BRIAN_NAMES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan"}


class Phi(Opaque):
    """(exp(z) - 1)/z: with it, x + h*f*Phi(h*df/dx) solves a linear equation exactly."""

    numpy = staticmethod(lambda z: 1 / Linoid.numpy(z))


class PhiOfDecay(Opaque):
    """Phi(-w) for a w that is known to be positive, which is quicker to work out."""

    numpy = staticmethod(lambda w: Phi.numpy(-w))


class PhiOfSlowDecay(Opaque):
    """As `PhiOfDecay`, for a small w."""

    numpy = staticmethod(PhiOfDecay.numpy)


def array_name(name: str) -> str:
    """The array of a model's variable on the tuned path, where it can clash with no other name."""
    return name if name.startswith("tcnet_") else f"x_{name}"


class Statements:
    """Assignments to temporaries, and the arrays written at the end.

    All that depends on `fixed` symbols alone is moved into `constants`, which are worked out
    once before the run and in double precision.
    """

    def __init__(self, fixed: Collection[str], constants: dict[Expr, Symbol]) -> None:
        self.writes: dict[str, Expr] = {}
        self.reads: set[str] = set()
        # The arrays that must hold fresh white noise, with the number of each one's stream.
        self.noises: dict[str, int] = {}
        self._fixed = {*map(Symbol, fixed), NOT_A_NUMBER}
        self._constants = constants
        self._steps: dict[Symbol, Expr] = {}

    @property
    def arrays(self) -> frozenset[str]:
        """The arrays that the code reads or writes, once it is rendered."""
        return frozenset({*self.reads, *self.writes})

    def let(self, value: Expr | float) -> Expr:
        """A temporary with this value. SymPy does not simplify across temporaries."""
        value = sympy.sympify(value)
        if value.is_Atom or value.free_symbols <= self._fixed:
            return value
        return self.temporary(value)

    def temporary(self, value: Expr) -> Expr:
        """As `let`, for a constant too: a formula of constants could double with each use."""
        if value.is_Atom:
            return value
        symbol = Symbol(f"tcnet_t{len(self._steps)}")
        self._steps[symbol] = value
        return symbol

    def render(self, voltage: Symbol | None = None) -> str:
        """Abstract code with common subexpressions shared, and nothing that no write needs.

        Exponentials of `voltage` are made cheaper, at the cost of a few units of rounding.
        """
        writes = self._optimise(voltage)
        return self._code([*self._steps.items(), *writes.items()])

    def render_in_stages(
        self, voltage: Symbol | None, upstream: Collection[str] | None
    ) -> list[str]:
        """As `render`, in blocks. The first needs nothing but white noise and `upstream` arrays."""
        writes = self._optimise(voltage)
        if upstream is None:
            return ["", *map(self._code, in_stages(self._steps, writes))]
        given = {*self._constants.values(), NOW, STEP_FRACTION}
        symbols = {symbol for value in self._steps.values() for symbol in value.free_symbols}
        own = {*map(Symbol, upstream), *(s for s in symbols if s.name.startswith(WHITE))}
        shared, steps, writes = split_shared(self._steps, writes, own, given)
        return list(map(self._code, (shared, *in_stages(steps, writes))))

    def _optimise(self, voltage: Symbol | None) -> dict[Symbol, Symbol]:
        """Rewrite the temporaries, and return the one that each array is given."""
        results = {Symbol(name): self.let(value) for name, value in self.writes.items()}
        for array, value in results.items():
            if value not in self._steps:
                results[array] = Symbol(f"tcnet_new_{array}")
                self._steps[results[array]] = value
        steps = self._reachable(self._steps, results.values())
        values = cheaper(list(steps.values()), self._fixed, voltage)
        common, reduced = sympy.cse(
            list(map(self._hoisted, values)), symbols=sympy.numbered_symbols("tcnet_s")
        )
        steps = dict(common) | dict(zip(steps, reduced, strict=True))
        self._steps = self._reachable(steps, results.values())
        return results

    def _code(self, lines: Iterable[Line]) -> str:
        return "\n".join(f"{array_name(name.name)} = {self._text(value)}" for name, value in lines)

    @staticmethod
    def _reachable(steps: dict[Symbol, Expr], roots: Collection[Expr]) -> dict[Symbol, Expr]:
        """The temporaries that `roots` need, each after those that it reads."""
        ordered: dict[Symbol, Expr] = {}

        def visit(value: Expr) -> None:
            for symbol in sorted(value.free_symbols & steps.keys(), key=str):
                if symbol not in ordered:
                    visit(steps[symbol])
                    ordered[symbol] = steps[symbol]

        for root in roots:
            visit(root)
        return ordered

    def _hoisted(self, value: Expr) -> Expr:
        """The value, with an array in place of each part that is constant during the run."""
        if not value.free_symbols:
            return value if value.is_Atom else value.evalf(17)
        if value.free_symbols <= self._fixed:
            return self._constants.setdefault(value, Symbol(f"{CONSTANT}{len(self._constants)}"))
        if value.is_Atom:
            return value
        arguments = list(value.args)
        if value.is_Add or value.is_Mul:
            fixed, moving = sympy.sift(arguments, lambda a: a.free_symbols <= self._fixed, True)
            arguments = [value.func(*fixed), *moving]
        if value.is_Mul and (spread := self._spread(*arguments)):
            return self._hoisted(spread)
        return value.func(*map(self._hoisted, arguments))

    def _spread(self, constant: Expr, *factors: Expr) -> Expr | None:
        """k*(a + b*x) as k*a + k*b*x, which saves a product once the constants are joined."""
        if not constant.free_symbols:
            return None
        for factor in factors:
            _, moving = factor.as_independent(*factor.free_symbols - self._fixed, as_Add=True)
            if factor.is_Add and moving.is_Mul and any(a in self._fixed for a in moving.args):
                others = (other for other in factors if other is not factor)
                return sympy.Mul(sympy.Add(*(constant * term for term in factor.args)), *others)
        return None

    def _text(self, value: Expr) -> str:
        """An expression as abstract code, with brackets that fix the order of operations."""
        if value.is_Number:
            number = float(value)
            return "(0.0*inf)" if math.isnan(number) else f"({number!r})"
        if value.is_Symbol:
            return self._symbol(value)
        if value.is_Add:
            return f"({' + '.join(map(self._text, value.args))})"
        if value.is_Mul:
            below, above = sympy.sift(value.args, lambda a: a.is_Pow and a.exp.is_negative, True)
            top = "*".join(map(self._text, above)) or "1.0"
            bottom = "*".join(self._text(1 / factor) for factor in below)
            return f"({top}/({bottom}))" if below else f"({top})"
        if value.is_Pow or isinstance(value, Power):
            return self._power(*value.args)
        return self._call(value)

    def _call(self, value: Expr) -> str:
        """A function call. The class `PhiOfDecay` stands for the runtime's `phi_of_decay`."""
        name = "_".join(re.findall("[A-Za-z][^A-Z]*", type(value).__name__)).lower()
        arguments = value.args
        if isinstance(value, Select):
            name = "choose"
            if isinstance(arguments[0], Less):
                name, arguments = "choose_less", (*arguments[0].args, *arguments[1:])
        name = f"tcnet_{name}" if name in RUNTIME_FUNCTIONS else _BRIAN_NAMES.get(name, name)
        return f"{name}({', '.join(map(self._text, arguments))})"

    def _power(self, base: Expr, exponent: Expr) -> str:
        """A whole power by repeated squaring, or a root."""
        if exponent.is_negative and exponent.is_Rational:
            return f"(1.0/{self._power(base, -exponent)})"
        if exponent == 1:
            return self._text(base)
        if exponent == sympy.S.Half:
            return f"sqrt({self._text(base)})"
        square = f"tcnet_square({self._power(base, exponent // 2)})"
        return f"({square}*{self._text(base)})" if exponent % 2 else square

    def _symbol(self, symbol: Symbol) -> str:
        """The code for a symbol. Any array that it needs is noted in `reads`."""
        name = symbol.name
        if symbol in (NOW, STEP_FRACTION, FIRST_PASS, WEIGHT):
            return f"tcnet{name}()"
        if name.startswith(WHITE):
            self.reads.update(KEYS)
            self.noises[f"tcnet{name}"] = int(name.removeprefix(WHITE)) >> 1
            name = f"tcnet{name}"
        for prefix, function in _DRAWS.items():
            if name.startswith(prefix):
                self.reads.update(KEYS)
                return f"tcnet_{function}({', '.join(KEYS)}, {int(name.removeprefix(prefix)) >> 1})"
        if symbol not in self._steps:
            self.reads.add(name)
        return array_name(name)
