"""The scheme for white noise, which both other schemes use.

It has two parts. A `kick` is what the noise adds to a variable over a step. A `Bridge` finds the
crossings that the noise makes and undoes within one step: without them, a cell would fire too
seldom by a share that shrinks only as the root of the step.
"""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import sympy
from sympy import Expr, Symbol

from tcnet.engine.codegen.statements import WHITE, Phi, Statements
from tcnet.engine.codegen.threshold import Span
from tcnet.model.equations.functions import Less, Log, Select, larger
from tcnet.model.equations.symbolic import UNIFORM, Symbolic, evaluated_at

_PEAK_DRAW = Symbol(f"{UNIFORM}2")


def kick(
    model: Symbolic, name: str, length: Expr, middle: Mapping[str, Expr], *, is_alone: bool
) -> Expr:
    """What white noise adds to a variable over a step, given the others' `middle` values."""
    if is_alone:
        sizes = _spreads(model, name, length, middle)
    else:
        # The step of its group damps the noise itself.
        sizes = {
            xi: sympy.sqrt(length) * evaluated_at(f, middle) for xi, f in model.noise[name].items()
        }
    return sympy.Add(*(size * _normal_number(xi) for xi, size in sizes.items()))


def _normal_number(noise: str) -> Symbol:
    return Symbol(f"{WHITE}{zlib.crc32(noise.encode())}")


def _spreads(
    model: Symbolic, name: str, length: Expr, state: Mapping[str, Expr]
) -> dict[str, Expr]:
    """What each white noise adds to a variable over a step, as a standard deviation.

    With this variance an Ornstein-Uhlenbeck process is exact at any step.
    """
    slope = evaluated_at(model.rates[name].diff(Symbol(name)), state)
    spread = sympy.sqrt(length * Phi(2 * length * slope))
    return {xi: spread * evaluated_at(factor, state) for xi, factor in model.noise[name].items()}


@dataclass(frozen=True)
class Bridge:
    """The noise between the ends of a span: a Brownian bridge, whose peak has a known law."""

    model: Symbolic
    span: Span
    # For each variable, the standard deviation that each noise adds to it.
    spreads: Mapping[str, Mapping[str, Expr]]

    @classmethod
    def over(cls, model: Symbolic, span: Span) -> "Bridge":
        spreads = {name: _spreads(model, name, h, span.start) for name, h in span.lengths.items()}
        return cls(model, span, spreads)

    def acts_on(self, condition: str) -> bool:
        """Whether white noise acts directly on a variable in the condition."""
        margin = self.model.margin(condition)
        return any(sizes and margin.has(Symbol(name)) for name, sizes in self.spreads.items())

    def highest(self, step: Statements, condition: str) -> Expr:
        """A draw of the highest margin that the condition has within the span."""
        return step.let(self.model.margin(condition, lambda gap: self._peak(step, gap)))

    def mirror(self, step: Statements, condition: str, after: Expr) -> dict[str, Expr]:
        """What each variable must gain for a margin that ends below 0 to end as far above it."""
        pushes = self._pushes(step, self.model.margin(condition))
        variance = step.let(sum(size**2 for size in pushes.values()))
        scale = step.let(Select(Less(after, 0) * Less(0, variance), -2 * after / variance, 0))
        return {
            name: scale * sum(size * pushes[xi] for xi, size in sizes.items())
            for name, sizes in self.spreads.items()
        }

    def _pushes(self, step: Statements, gap: Expr) -> dict[str, Expr]:
        """How far one standard deviation of each noise moves a margin."""
        pushes: dict[str, Expr] = defaultdict(lambda: sympy.S.Zero)
        for name, sizes in self.spreads.items():
            for xi, size in sizes.items():
                pushes[xi] += evaluated_at(gap.diff(Symbol(name)), self.span.start) * step.let(size)
        return pushes

    def _peak(self, step: Statements, gap: Expr) -> Expr:
        """A draw of the highest value that `gap` takes between its two ends."""
        first, last = (
            step.let(evaluated_at(gap, self.span.start)),
            step.let(evaluated_at(gap, self.span.end)),
        )
        variance = sum(size**2 for size in self._pushes(step, gap).values())
        if variance == 0:
            return last
        reach = step.let(larger((first - last) ** 2 - 2 * variance * Log(_PEAK_DRAW), 0))
        return step.let((first + last + sympy.sqrt(reach)) / 2)
