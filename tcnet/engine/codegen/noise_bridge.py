"""Crossings that white noise makes and undoes within one step.

Between the two ends of a step the noise is a Brownian bridge, whose peak has a known distribution.
Without it, a cell would fire too seldom by a share that shrinks only as the root of the step.
"""

from collections import defaultdict
from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from tcnet.engine.codegen.integrator import spreads
from tcnet.engine.codegen.statements import Statements
from tcnet.model.equations.functions import Less, Log, Select, larger
from tcnet.model.equations.symbolic import UNIFORM, Symbolic, at

_PEAK_DRAW = Symbol(f"{UNIFORM}2")


class Bridge:
    """A step in which each variable goes for its length, from `start` to `end`."""

    def __init__(
        self,
        step: Statements,
        model: Symbolic,
        lengths: Mapping[str, Expr],
        start: Mapping[str, Expr],
        end: Mapping[str, Expr],
    ) -> None:
        self.let, self.model, self.start, self.end = step.let, model, start, end
        self.sizes = {name: spreads(model, name, h, start) for name, h in lengths.items()}

    def shakes(self, condition: str) -> bool:
        """Whether white noise acts directly on a variable in the condition."""
        margin = self.model.margin(condition)
        return any(sizes and margin.has(Symbol(name)) for name, sizes in self.sizes.items())

    def highest(self, condition: str) -> Expr:
        """A draw of the highest margin that the condition has within the step."""
        return self.let(self.model.margin(condition, self._peak))

    def mirror(self, condition: str, after: Expr) -> dict[str, Expr]:
        """What each variable must gain for a margin that ends below 0 to end as far above it."""
        pushes = self._pushes(self.model.margin(condition))
        variance = self.let(sum(size**2 for size in pushes.values()))
        scale = self.let(Select(Less(after, 0) * Less(0, variance), -2 * after / variance, 0))
        return {
            name: scale * sum(size * pushes[xi] for xi, size in sizes.items())
            for name, sizes in self.sizes.items()
        }

    def _pushes(self, gap: Expr) -> dict[str, Expr]:
        """How far one standard deviation of each noise moves a margin."""
        pushes: dict[str, Expr] = defaultdict(lambda: sympy.S.Zero)
        for name, sizes in self.sizes.items():
            for xi, size in sizes.items():
                pushes[xi] += at(gap.diff(Symbol(name)), self.start) * self.let(size)
        return pushes

    def _peak(self, gap: Expr) -> Expr:
        a, b = self.let(at(gap, self.start)), self.let(at(gap, self.end))
        variance = sum(size**2 for size in self._pushes(gap).values())
        if variance == 0:
            return b
        reach = self.let(larger((a - b) ** 2 - 2 * variance * Log(_PEAK_DRAW), 0))
        return self.let((a + b + sympy.sqrt(reach)) / 2)
