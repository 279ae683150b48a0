"""Whether a threshold comes to hold within a step, and when."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr

from tcnet.engine.codegen.statements import DT, Statements
from tcnet.model.equations.functions import Less, Select
from tcnet.model.equations.parsing import expression
from tcnet.model.equations.symbolic import NORMAL, UNIFORM, Symbolic, evaluated_at, names_of


@dataclass(frozen=True)
class Span:
    """A step, or a part of one: how long each variable moves, and the state at both ends.

    A variable that `start` or `end` leaves out has its stored value there.
    """

    lengths: Mapping[str, Expr]
    start: Mapping[str, Expr]
    end: Mapping[str, Expr]


@dataclass(frozen=True)
class Threshold:
    """The condition under which a cell fires."""

    model: Symbolic
    condition: str

    @property
    def margin(self) -> Expr:
        """What is positive where the condition holds: for `v > theta` it is `v - theta`."""
        return self.model.margin(self.condition)

    @property
    def is_random(self) -> bool:
        return any(name.startswith((UNIFORM, NORMAL)) for name in names_of(self.margin))

    @property
    def is_hazard(self) -> bool:
        """Whether it gives a chance for each unit of time, as `rand() < rate*dt` does."""
        return self.is_random and self.margin.has(DT)

    @property
    def is_compound(self) -> bool:
        """Whether it joins several comparisons."""
        marked = self.model.margin(self.condition, rescaled=lambda _: sympy.Dummy())
        return not marked.is_Symbol

    def is_opposite_of(self, other: str) -> bool:
        negated = ast.UnaryOp(ast.Not(), expression(self.condition))
        return ast.dump(expression(other)) == ast.dump(negated)

    def margins(self, step: Statements, span: Span) -> tuple[Expr, Expr]:
        """The margin at the start of a span, and at its end."""
        return _at_both_ends(step, self.margin, span)

    def onset(self, step: Statements, span: Span, before: Expr, after: Expr) -> Expr:
        """The share of a span, from 0 to 1, after which the condition holds, if it comes to."""
        if not self.is_compound:
            return crossing(step, before, after)

        def time_held(margin: Expr) -> Expr:
            first, last = _at_both_ends(step, margin, span)
            return step.let(Select(Less(0, last), 1 - crossing(step, first, last), 0))

        # Margins in different units cannot be compared, but the times for which they hold can.
        held = self.model.margin(self.condition, rescaled=time_held)
        return Select(Less(0, before), 0, 1 - held)


def crossing(step: Statements, before: Expr, after: Expr) -> Expr:
    """The share of a span at which a margin that ends positive crossed 0, on a straight line."""
    if before == after:
        return sympy.S.Zero
    return Select(Less(before, 0), step.let(before / (before - after)), 0)


def _at_both_ends(step: Statements, value: Expr, span: Span) -> tuple[Expr, Expr]:
    return step.let(evaluated_at(value, span.start)), step.let(evaluated_at(value, span.end))
