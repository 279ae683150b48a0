"""What each parameter does in a cell, read from its unit and its place in the equations."""

from collections.abc import Iterable, Mapping
from functools import cached_property, lru_cache

from sympy import Expr, Pow, Symbol, nan, oo, zoo

from tcnet.model.equations.stated import overruled
from tcnet.model.equations.symbolic import evaluated_at, names_of
from tcnet.model.equations.unit_checks import CONDUCTANCES, TIME
from tcnet.model.meaning.cell_equations import CellEquations
from tcnet.model.meaning.membrane import compartments
from tcnet.model.meaning.noise import is_random_source
from tcnet.units import DIMENSIONLESS, parse_unit

CONDUCTANCE, SYNAPSE, NOISE = "conductance", "synaptic strength", "noise size"
SPIKE_TRIGGERED, INPUT_STRENGTH = "spike-triggered jump", "input strength"
# Besides siemens, what scales a channel: a permeability, or a multiple of the leak.
_LIKE_CONDUCTANCES = DIMENSIONLESS, parse_unit("m/s").dimensions, parse_unit("m3/s").dimensions


@lru_cache(maxsize=64)
def roles_in(cell: CellEquations) -> dict[str, str]:
    """The role of each constant that is a conductance, a strength or a size of noise."""
    roles = _Roles(cell)
    found = {name: roles.of(name) for name, unit in cell.constants.items() if unit != TIME}
    return {name: role for name, role in found.items() if role}


def noise_in(cell: CellEquations) -> set[str]:
    """The random numbers, and the variables that do nothing but filter them."""
    read = names_of(*cell.rates.values(), *cell.reset.values(), *cell.threshold)
    sources = set(filter(is_random_source, read))
    return overruled(cell.with_followers(sources, short_of=compartments(cell)), cell.stated.noise)


class _Roles:
    def __init__(self, cell: CellEquations) -> None:
        self._cell, self._voltages = cell, compartments(cell)
        self._membrane_rates = [cell.rates[name] for name in self._voltages]
        self._read = names_of(*cell.rates.values(), *cell.reset.values(), *cell.threshold)
        self._random = noise_in(cell)

    def of(self, name: str) -> str:
        unit = self._cell.constants[name]
        if self._scales_synapse(name):
            return SYNAPSE
        if unit in CONDUCTANCES and name in self._read:
            return CONDUCTANCE
        if self._scales_noise(name):
            return NOISE
        resets = {key: new for key, new in self._cell.reset.items() if key not in self._voltages}
        if _scales_jump(name, resets):
            return SPIKE_TRIGGERED
        return CONDUCTANCE if unit in _LIKE_CONDUCTANCES and self._scales_channel(name) else ""

    def _scales_synapse(self, name: str) -> bool:
        if any(_scales_jump(name, arrival) for arrival in self._cell.arrivals):
            return True
        # A resistance or an area scales the synapse too, but not it alone.
        if name in self._read_without_synapses:
            return False
        return any(_removes(name, rate, self._synaptic_variables) for rate in self._membrane_rates)

    def _scales_noise(self, name: str) -> bool:
        cell = self._cell
        if any(_removes(name, e, self._random) for e in (*cell.rates.values(), *cell.threshold)):
            return True
        # The width of an escape rate, as in rand() < rate*dt*exp((v - theta)/width).
        is_voltage = cell.constants[name] in {cell.dimensions[each] for each in self._voltages}
        is_divisor = any(Pow(Symbol(name), -1) in each.atoms(Pow) for each in cell.threshold)
        return is_voltage and is_divisor and bool(names_of(*cell.threshold) & self._random)

    def _scales_channel(self, name: str) -> bool:
        """Whether it multiplies a current that no conductance in siemens multiplies."""
        in_siemens = [key for key, unit in self._cell.constants.items() if unit in CONDUCTANCES]
        factors = [rate.diff(Symbol(name)) for rate in self._membrane_rates]
        read = names_of(*(evaluated_at(factor, dict.fromkeys(in_siemens, 0)) for factor in factors))
        return bool(read & self._voltages) and name not in read

    @cached_property
    def _synaptic_variables(self) -> set[str]:
        """Those that incoming spikes move, and those that follow them short of the voltage."""
        moved = set(self._cell.summed).union(*self._cell.arrivals) - self._voltages
        return self._cell.with_followers(moved, short_of=self._voltages)

    @cached_property
    def _read_without_synapses(self) -> set[str]:
        silent = dict.fromkeys(self._synaptic_variables, 0)
        return names_of(*(evaluated_at(rate, silent) for rate in self._membrane_rates))


def _removes(parameter: str, expression: Expr, names: Iterable[str]) -> bool:
    """Whether one of `names` drops out of the expression when the parameter is 0."""
    if parameter not in (read := names_of(expression)):
        return False
    without = evaluated_at(expression, {parameter: 0})
    return not without.has(nan, oo, -oo, zoo) and bool((read - names_of(without)) & {*names})


def _scales_jump(parameter: str, new_values: Mapping[str, Expr]) -> bool:
    """Whether a variable that a spike moves stays as it is when the parameter is 0."""
    return any(
        parameter in names_of(new) and evaluated_at(new, {parameter: 0}) == Symbol(name)
        for name, new in new_values.items()
    )
