"""The structure of a model: its equations and rules, with no parameter values.

Everything expensive is derived from a `System` and cached by it, so a change of value is cheap.
"""

import ast
import graphlib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from tcnet.errors import unknown
from tcnet.model.equations.arithmetic import (
    NONLINEAR,
    Extent,
    check_statements,
    checked_extent,
    degree,
)
from tcnet.model.equations.parsing import (
    CONSTANT_OVER_DT,
    SHARED_FLAG,
    Code,
    Equation,
    assignments,
    check_name,
    derived_code,
    expression,
    mistake,
    names_in,
    substitute,
    with_numbers_compared,
)
from tcnet.model.equations.stated import Stated
from tcnet.model.equations.unit_checks import CURRENTS, TIME, VOLTAGE, Scope, describe, product
from tcnet.model.equations.vocabulary import (
    RANDOM_FUNCTIONS,
    UNITS,
    base_unit_text,
    is_noise,
    unused_name,
)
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
    # It changes no equation, and builds are kept by the repr of theirs.
    stated: Stated = field(default=Stated(), repr=False)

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
            stated=self.stated + other.stated,
        )

    def renamed(self, names: Mapping[str, str]) -> "System":
        """The system with names replaced wherever they stand."""

        def named(pairs: Named) -> Named:
            return tuple((names.get(key, key), code) for key, code in pairs)

        return replace(
            self,
            declared=tuple(
                replace(e, name=derived_code(e.name, names.get(e.name, e.name)))
                for e in self.declared
            ),
            parameters=tuple((names.get(name, name), unit) for name, unit in self.parameters),
            initial=named(self.initial),
            terms=named(self.terms),
            external_variables=tuple(names.get(name, name) for name in self.external_variables),
            stated=self.stated.renamed(names),
        ).rewritten(lambda code: substitute(code, names))

    def rewritten(self, change: Callable[[Code], Code]) -> "System":
        """The system with each piece of code changed."""

        def named(pairs: Named) -> Named:
            return tuple((key, change(code)) for key, code in pairs)

        return replace(
            self,
            declared=tuple(replace(e, code=e.code and change(e.code)) for e in self.declared),
            initial=named(self.initial),
            terms=named(self.terms),
            ports=named(self.ports),
            resets=tuple(map(change, self.resets)),
            threshold=self.threshold and change(self.threshold),
            rearm=self.rearm and change(self.rearm),
            refractory=self.refractory and change(self.refractory),
        )

    @cached_property
    def equations(self) -> dict[str, Equation]:
        """The equations as Brian2 gets them, with every sum written out."""
        sums: dict[str, list[str]] = {}
        for target, term in self.terms:
            sums.setdefault(target, []).append(term)
        # A parameter that receives terms keeps its name, and the equations read the total.
        taken = {*self.dimensions, *self.used}
        totals = {n: unused_name(f"{n}_total", taken) for n, _ in self.parameters if n in sums}
        for target, terms in sums.items():
            others = {name: total for name, total in totals.items() if name != target}
            terms[:] = (substitute(term, others) for term in terms)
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

    @cached_property
    def expressions(self) -> dict[str, Code]:
        """The named expressions, each after those that it reads."""
        named = {n: e.code for n, e in self.equations.items() if e.kind == "expression" and e.code}
        reads = {name: sorted(names_in(code) & named.keys()) for name, code in named.items()}
        try:
            return {name: named[name] for name in graphlib.TopologicalSorter(reads).static_order()}
        except graphlib.CycleError as error:
            circle = error.args[1]
            raise mistake(
                derived_code(named[circle[0]], ""),
                f"{' -> '.join(circle)} are defined by each other. "
                "Give one a differential equation.",
            ) from None

    @cached_property
    def scope(self) -> Scope:
        """What the system's code can name."""
        booleans = {str(e.name) for e in self.declared if e.type == "boolean"}
        booleans |= self.switches
        return Scope(self.dimensions, booleans | self._only_zero_or_one(booleans))

    def _only_zero_or_one(self, booleans: set[str]) -> set[str]:
        """The plain variables that are given no other value, and so can serve as conditions."""
        codes = (*self.resets, *(code for _, code in self.ports))
        given = [statement for code in codes for statement in assignments(code)]
        named = [(e.name, e.code) for e in self.declared if e.code]
        given += [(name, expression(code)) for name, code in (*self.initial, *named)]
        found = {
            str(e.name)
            for e in self.declared
            if e.kind != "differential" and e.dimensions == DIMENSIONLESS
        } - {*self.external_variables, *dict(self.terms)}
        while True:
            scope = Scope(self.dimensions, booleans | found)
            if not (others := found & {n for n, value in given if not scope.is_zero_or_one(value)}):
                return found
            found -= others

    @cached_property
    def switches(self) -> set[str]:
        """The plain parameters that are a whole condition, and so must be 0 or 1."""
        codes = [e.code for e in self.declared if e.type == "boolean"]
        codes += [self.threshold, self.rearm, self.refractory]
        found = [expression(code) for code in codes if code]
        plain = {name for name, unit in self.parameters if unit == DIMENSIONLESS}
        return plain & {node.id for node in found if isinstance(node, ast.Name)}

    @cached_property
    def shared_parameters(self) -> set[str]:
        """The parameters that a shared random number reads, and all cells must agree on."""
        codes = [e.code for e in self.declared if e.code and SHARED_FLAG in e.flags]
        return {name for code in codes for name in names_in(code)} & dict(self.parameters).keys()

    def read_by(self, *codes: str, unless: str = "") -> set[str]:
        """The names in some code, and in the expressions that it reads, `unless` so flagged."""
        names = {name for code in codes for name in names_in(code)}
        for name, code in reversed(self.expressions.items()):
            if name in names and unless not in self.equations[name].flags:
                names |= names_in(code)
        return names

    def degrees_in(self, names: Collection[str]) -> dict[str, int]:
        """The `degree` of each named expression in `names`, whose own is 1."""
        degrees = dict.fromkeys(names, 1)
        for name, code in self.expressions.items():
            degrees[name] = degree(expression(code), degrees)
        return degrees

    @property
    def named_current_target(self) -> str | None:
        """Where an injected or synaptic current goes, if the model says so by a name."""
        names = (INPUT, self.stated.applied_current, APPLIED)
        return next((name for name in names if name in self.dimensions), None)

    def check(self) -> "System":
        """Raise at the first unknown name or mismatch of units.

        Returns the system, with its conditions as Brian2 takes them.
        """
        self._check_equations()
        self._check_terms()
        self._check_initial()
        self._check_events()
        self._check_spike_conditions()
        self._check_arithmetic()
        self._check_noise()
        self._check_shared()
        booleans = {"not_refractory", *(e.name for e in self.declared if e.type == "boolean")}
        plain = self.rewritten(lambda code: with_numbers_compared(code, booleans))
        return self if plain == self else plain

    def check_stored(self, name: str, origin: str = "") -> None:
        """Raise unless `name` is a variable that can be given a value."""
        if name not in self.stored:
            raise mistake(origin, str(unknown("state variable", name, self.stored)))

    def check_stated_names(self) -> None:
        """Raise unless each name under [meaning] exists, and is of a kind and unit that fit."""
        stated = self.stated
        moving = [str(e.name) for e in self.declared if e.kind == "differential"]
        constants = [*dict(self.parameters), *(n for n in self.stored if n not in moving)]
        equations = [str(e.name) for e in self.declared]
        for what, names, known in (
            ("voltage with a differential equation", [stated.voltage], moving),
            ("parameter for the applied current", [stated.applied_current], constants),
            ("current", dict(stated.currents), equations),
            ("gate", dict(stated.gates), equations),
            ("noise variable", dict(stated.noise), moving),
        ):
            if missing := [name for name in names if name is not None and name not in known]:
                raise mistake(missing[0], str(unknown(what, missing[0], known)))
        if stated.voltage:
            self._require_unit(stated.voltage, "the voltage", (VOLTAGE, DIMENSIONLESS))
        for name in (name for name, is_current in stated.currents if is_current):
            # Without a capacitance, a current is written as the voltage or the rate that it gives.
            others = VOLTAGE, product(VOLTAGE, TIME, -1), DIMENSIONLESS
            self._require_unit(name, "a current", (*CURRENTS, *others))

    def _require_unit(self, name: str, what: str, allowed: Collection[Dimensions]) -> None:
        if self.dimensions[name] not in allowed:
            unit = describe(self.dimensions[name])
            raise mistake(name, f"{name} cannot be {what}: it is {unit}. Name another variable.")

    def _check_equations(self) -> None:
        variables = {equation.name for equation in self.declared}
        if both := [name for name, _ in self.parameters if name in variables]:
            raise mistake(both[0], f"{both[0]} is both a variable and a parameter. Remove one.")
        for equation in self.declared:
            if equation.code and equation.kind == "differential":
                rate = product(equation.dimensions, TIME, -1)
                self.scope.require(equation.code, rate, f"d{equation.name}/dt")
            elif equation.code:
                self.scope.require(equation.code, equation.dimensions, equation.name)
                if equation.type == "boolean":
                    self._require_condition(equation.code, f"the boolean {equation.name}")

    def _check_terms(self) -> None:
        kinds = {str(equation.name): equation.kind for equation in self.declared}
        targets = [name for name in self.dimensions if kinds.get(name, "variable") == "variable"]
        for target, term in self.terms:
            if target not in targets:
                raise mistake(term, str(unknown("parameter or sum to add to", target, targets)))
            self.scope.require(term, self.dimensions[target], target)

    def _check_initial(self) -> None:
        for name, code in self.initial:
            self.check_stored(name, code)
            self.scope.require(code, self.dimensions[name], name)
            if "poisson" in names_in(code):
                raise mistake(code, "a starting value can draw rand() and randn(), not poisson().")

    def _check_events(self) -> None:
        for code in self.resets:
            self._check_statements(code, self.scope)
        for _, code in self.ports:
            if "weight" in self.dimensions:
                raise mistake(code, "`weight` is that of the arriving spike. Rename your own.")
            names = self.dimensions | {"weight": DIMENSIONLESS}
            self._check_statements(code, replace(self.scope, names=names))

    def _check_spike_conditions(self) -> None:
        for what, condition in (("the threshold", self.threshold), ("rearm", self.rearm)):
            if condition:
                self._require_condition(condition, what)
        if self.refractory and self.scope.of(self.refractory) != DIMENSIONLESS:
            self.scope.require(self.refractory, TIME, "the refractory period")
        elif self.refractory:
            self._require_condition(self.refractory, "a refractory period with no unit of time")

    def _require_condition(self, code: Code, what: str) -> None:
        self.scope.of(code)
        if not self.scope.is_condition(expression(code)):
            raise mistake(code, f"{what} must be a condition, such as v > -50*mV.")

    def _check_statements(self, code: Code, scope: Scope) -> None:
        statements = assignments(code)
        for position, (name, _) in enumerate(statements):
            later = (node for _, value in statements[position + 1 :] for node in ast.walk(value))
            is_read = any(isinstance(node, ast.Name) and node.id == name for node in later)
            # A new name that nothing reads is a slip of the pen, and no temporary variable.
            if is_read and name not in scope.names and name not in UNITS:
                check_name(name, code)
                continue
            self.check_stored(name, code)
            if self.equations[name].is_shared:
                raise mistake(code, f"a spike cannot change {name}, which is (shared). Unmark it.")
            if name in self.external_variables:
                raise mistake(code, f"{name} is summed anew at each step, and cannot be reset.")
        scope.check_statements(code)

    def _check_arithmetic(self) -> None:
        known = dict.fromkeys(self.dimensions, Extent())
        for name, code in self.expressions.items():
            known[name] = checked_extent(code, known)
        statements = [*self.resets, *(code for _, code in self.ports)]
        for text in self._codes():
            (check_statements if text in statements else checked_extent)(text, known)

    def _check_noise(self) -> None:
        """White noise has no value at any one time: only its integral means something."""
        if not self.has_noise:
            return
        degrees = self.degrees_in(list(filter(is_noise, self.used)))
        for name, equation in self.equations.items():
            found = degree(expression(equation.code), degrees) if equation.code else 0
            if found == NONLINEAR or (found and CONSTANT_OVER_DT in equation.flags):
                raise mistake(
                    equation.name,
                    f"white noise can only be added, with a factor, as in sigma*xi. The equation "
                    f"of {name} does more with it. Filter the noise first, in a variable of its "
                    "own: dn/dt = -n/tau + sqrt(2/tau)*xi : 1.",
                )
        rules = filter(None, (self.threshold, self.rearm, self.refractory))
        for code in (*rules, *self.resets, *(code for _, code in self.ports + self.initial)):
            if any(map(degrees.get, names_in(code))):
                raise mistake(
                    code,
                    f"{code.strip()!r} reads white noise, xi, which belongs in a differential "
                    "equation. Use randn() here.",
                )

    def _check_shared(self) -> None:
        own = {str(e.name) for e in self.declared if not e.is_shared} | {"lastspike"}
        own |= {"not_refractory", *dict(self.terms), *filter(is_noise, self.used)}
        starts = dict(self.initial)
        for equation in (e for e in self.declared if e.is_shared):
            name, code = equation.name, equation.code or starts.get(equation.name) or ""
            if differing := sorted((names_in(code) | {name}) & own):
                raise mistake(
                    name,
                    f"{name} is (shared), but {differing[0]} can differ between cells. "
                    "Remove the flag.",
                )
            if names_in(code) & RANDOM_FUNCTIONS and CONSTANT_OVER_DT not in equation.flags:
                raise mistake(
                    name,
                    f"{name} is (shared), and only an expression marked (shared, constant over "
                    "dt) can share a random number. Mark it so, or give it a fixed value.",
                )

    def _codes(self) -> Iterator[str]:
        yield from (equation.code for equation in self.declared if equation.code)
        yield from (code for _, code in self.initial + self.terms + self.ports)
        yield from self.resets
        yield from filter(None, (self.threshold, self.rearm, self.refractory))
