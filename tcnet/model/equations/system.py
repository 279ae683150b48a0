"""The structure of a model: its equations and rules, with no parameter values.

Everything expensive is derived from a `System` and cached by it, so a change of value is cheap.
"""

import graphlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from tcnet.errors import TcnetError, either, unknown
from tcnet.model.equations.parsing import (
    Code,
    Equation,
    assignments,
    like,
    mistake,
    names_in,
    substitute,
)
from tcnet.model.equations.unit_checks import TIME, Scope, product
from tcnet.model.equations.vocabulary import base_unit_text, is_noise
from tcnet.units import DIMENSIONLESS, Dimensions

Named = tuple[tuple[str, Code], ...]

INPUT, CHANNELS, APPLIED = "I_input", "I_channels", "I_app"


@dataclass(frozen=True)
class System:
    """Equations and the rules around them. Adding two systems is how models are composed."""

    declared: tuple[Equation, ...] = ()
    parameters: tuple[tuple[str, Dimensions], ...] = ()
    # Expressions for starting values. Those that are plain quantities count as values.
    initial: Named = ()
    # (target, term): each term is added to a bare variable or to a parameter.
    terms: Named = ()
    # (name, statements) to run when a spike arrives.
    ports: Named = ()
    resets: tuple[Code, ...] = ()
    threshold: Code | None = None
    rearm: Code | None = None
    refractory: Code | None = None
    # Bare variables that something outside the cell sets at every step.
    external_variables: tuple[str, ...] = ()

    def __add__(self, other: "System") -> "System":
        equations = {equation.name: equation for equation in self.declared}
        for equation in other.declared:
            first = equations.setdefault(equation.name, equation)
            if first is not equation and not (first == equation and first.kind == "variable"):
                raise mistake(
                    equation.name,
                    f"{equation.name} is already defined in the cell. Rename it, include its "
                    "mechanism with a suffix, or drop the mechanism that it replaces.",
                )
        return replace(
            self,
            declared=tuple(equations.values()),
            parameters=tuple((dict(other.parameters) | dict(self.parameters)).items()),
            initial=tuple((dict(other.initial) | dict(self.initial)).items()),
            terms=self.terms + other.terms,
            ports=self.ports + other.ports,
            resets=self.resets + other.resets,
            external_variables=self.external_variables + other.external_variables,
        )

    def renamed(self, names: Mapping[str, str]) -> "System":
        """The system with names replaced wherever they stand."""

        def named(pairs: Named) -> Named:
            return tuple((names.get(key, key), substitute(code, names)) for key, code in pairs)

        return System(
            tuple(equation.renamed(names) for equation in self.declared),
            tuple((names.get(name, name), unit) for name, unit in self.parameters),
            named(self.initial),
            named(self.terms),
            tuple((port, substitute(code, names)) for port, code in self.ports),
            tuple(substitute(code, names) for code in self.resets),
            self.threshold and substitute(self.threshold, names),
            self.rearm and substitute(self.rearm, names),
            self.refractory and substitute(self.refractory, names),
            tuple(names.get(name, name) for name in self.external_variables),
        )

    @cached_property
    def equations(self) -> dict[str, Equation]:
        """The equations as Brian2 gets them, with every sum written out."""
        sums: dict[str, list[str]] = {}
        for target, term in self.terms:
            sums.setdefault(target, []).append(term)
        # A parameter that receives terms keeps its name, and the equations read the total.
        totals = {name: f"{name}_total" for name, _ in self.parameters if name in sums}
        equations = {str(e.name): e.renamed(totals) for e in self.declared}
        for name, total in totals.items():
            sums[total] = [name, *sums.pop(name)]
            equations[total] = Equation("variable", Code(total), self.dimensions[name])
        for name in (INPUT, CHANNELS):
            if name in equations and equations[name].kind == "variable":
                sums.setdefault(name, [f"0*{base_unit_text(self.dimensions[name])}"])
        for name, terms in sums.items():
            code = Code(" + ".join(term if term.isidentifier() else f"({term})" for term in terms))
            equations[name] = replace(equations[name], kind="expression", code=code)
        return equations

    @cached_property
    def dimensions(self) -> dict[str, Dimensions]:
        """The dimensions of every variable and parameter."""
        return {str(e.name): e.dimensions for e in self.declared} | dict(self.parameters)

    @cached_property
    def stored(self) -> tuple[str, ...]:
        """The variables that hold a value of their own, and so need one at the start."""
        sums = {INPUT, CHANNELS, *dict(self.terms)}
        return tuple(
            str(e.name)
            for e in self.declared
            if e.kind == "differential" or (e.kind == "variable" and e.name not in sums)
        )

    @cached_property
    def used(self) -> frozenset[str]:
        """Every name that some piece of code reads or writes."""
        return frozenset(name for code in self._codes() for name in names_in(code))

    @cached_property
    def has_noise(self) -> bool:
        """Whether an equation holds white noise."""
        return any(map(is_noise, self.used))

    def current_target(self) -> str:
        """Where an injected or synaptic current goes."""
        for name in (INPUT, APPLIED):
            if name in self.dimensions:
                return name
        raise TcnetError(
            f"This model has nowhere to take a current. Name its applied current {APPLIED}, or "
            f"add {INPUT} to its equations."
            + either(command_line="", python=" Or name another parameter with onto=.")
        )

    def check(self) -> "System":
        """Return the system, or raise at the first unknown name or mismatch of units."""
        scope = Scope(self.dimensions)
        kinds = {str(equation.name): equation.kind for equation in self.declared}
        for name, _ in self.parameters:
            if name in kinds:
                raise mistake(name, f"{name} is both a variable and a parameter. Remove one.")
        for equation in self.declared:
            if equation.code and equation.kind == "differential":
                rate = product(equation.dimensions, TIME, -1)
                scope.require(equation.code, rate, f"d{equation.name}/dt")
            elif equation.code:
                scope.require(equation.code, equation.dimensions, equation.name)
        targets = [name for name in self.dimensions if kinds.get(name, "variable") == "variable"]
        for target, term in self.terms:
            if target not in targets:
                raise mistake(term, str(unknown("parameter or sum to add to", target, targets)))
            scope.require(term, self.dimensions[target], target)
        for name, code in self.initial:
            self.check_stored(name, code)
            scope.require(code, self.dimensions[name], name)
        for code in self.resets:
            self._check_statements(code, scope)
        for _, code in self.ports:
            if "weight" in self.dimensions:
                raise mistake(code, "`weight` is that of the arriving spike. Rename your own.")
            self._check_statements(code, Scope(self.dimensions | {"weight": DIMENSIONLESS}))
        for condition in filter(None, (self.threshold, self.rearm)):
            scope.require(condition, DIMENSIONLESS, "a condition")
        if self.refractory and scope.of(self.refractory) != DIMENSIONLESS:
            scope.require(self.refractory, TIME, "the refractory period")
        self._check_no_circle()
        return self

    def check_stored(self, name: str, origin: str = "") -> None:
        """Raise unless `name` is a variable that can be given a value."""
        if name not in self.stored:
            raise mistake(origin, str(unknown("state variable", name, self.stored)))

    def _check_statements(self, code: Code, scope: Scope) -> None:
        for name, _ in assignments(code):
            self.check_stored(name, code)
        scope.check_statements(code)

    def _check_no_circle(self) -> None:
        named = {n: e.code for n, e in self.equations.items() if e.kind == "expression" and e.code}
        try:
            graphlib.TopologicalSorter({n: names_in(code) for n, code in named.items()}).prepare()
        except graphlib.CycleError as error:
            circle = error.args[1]
            raise mistake(
                like(named[circle[0]], ""),
                f"{' -> '.join(circle)} are defined by each other. "
                "Give one a differential equation.",
            ) from None

    def _codes(self) -> Iterator[str]:
        yield from (equation.code for equation in self.declared if equation.code)
        yield from (code for _, code in self.initial + self.terms + self.ports)
        yield from self.resets
        yield from filter(None, (self.threshold, self.rearm, self.refractory))
