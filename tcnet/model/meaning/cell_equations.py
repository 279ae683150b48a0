"""The evidence on what a cell's names mean, in one form for models and for Brian2 scripts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from sympy import Expr, Symbol

from tcnet.model.equations.stated import Stated
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.system import APPLIED, INPUT, System
from tcnet.units import Dimensions


@dataclass(frozen=True, eq=False)
class CellEquations:
    """A cell's equations with all named expressions written out, and its noise left in."""

    rates: Mapping[str, Expr]
    # For each kind of incoming spike, and for the cell's own: the new values of variables.
    arrivals: Sequence[Mapping[str, Expr]]
    reset: Mapping[str, Expr]
    # For each comparison in the threshold, a difference that rises towards a spike.
    threshold: Sequence[Expr]
    # The names that nothing changes during a run.
    constants: Mapping[str, Dimensions]
    # The dimensions of the variables.
    dimensions: Mapping[str, Dimensions]
    # The variables whose equations take I_input or I_app, or the stated applied current.
    stimulated: Collection[str]
    # The variables in which other cells' terminals are summed.
    summed: Collection[str] = ()
    stated: Stated = field(default_factory=Stated)

    @cached_property
    def reads(self) -> dict[str, set[str]]:
        """The names in the rate of each variable."""
        return {name: names_of(rate) for name, rate in self.rates.items()}

    def with_followers(self, names: Collection[str], short_of: Collection[str] = ()) -> set[str]:
        """`names` and the variables that depend on them, but none that is or reads `short_of`."""
        found = set(names)
        free = {name for name, read in self.reads.items() if not {name, *read} & {*short_of}}
        while more := {name for name in free if self.reads[name] & found} - found:
            found |= more
        return found


@lru_cache(maxsize=128)
def cell_equations(system: System, summed: frozenset[str] = frozenset()) -> CellEquations:
    model = symbolic(system)
    rates = {
        name: rate + sum(factor * Symbol(xi) for xi, factor in model.noise[name].items())
        for name, rate in model.rates.items()
    }
    arrivals = [model.effects([code], port) for port, code in system.ports]
    reset = model.effects(system.resets, "reset")
    changing = {*rates, *reset, *system.external_variables}.union(*arrivals)
    fixed = {name: system.dimensions[name] for name in system.stored if name not in changing}
    inputs = {INPUT, system.stated.applied_current or APPLIED}
    return CellEquations(
        rates=rates,
        arrivals=arrivals,
        reset=reset,
        threshold=_differences_in_threshold(system),
        constants=dict(system.parameters) | fixed,
        dimensions=system.dimensions,
        stimulated={n for n in rates if system.read_by(system.equations[n].code or "") & inputs},
        summed=summed,
        stated=system.stated,
    )


def _differences_in_threshold(system: System) -> list[Expr]:
    differences = []

    def collect(difference: Expr) -> Expr:
        differences.append(difference)
        return difference

    if system.threshold:
        symbolic(system).margin(system.threshold, each=collect)
    return differences
