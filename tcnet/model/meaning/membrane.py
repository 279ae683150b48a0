"""The rules that find the membrane voltage, its fellow compartments and the applied current."""

from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache

from sympy import Expr, Symbol

from tcnet.model.equations.coupling import multiplied_out
from tcnet.model.equations.symbolic import evaluated_at, names_of
from tcnet.model.equations.system import APPLIED
from tcnet.model.equations.unit_checks import CONDUCTANCES, CURRENTS, VOLTAGE
from tcnet.model.meaning.cell_equations import CellEquations
from tcnet.model.meaning.noise import is_random_source


@lru_cache(maxsize=128)
def voltage_candidates(cell: CellEquations) -> frozenset[str]:
    """The variables that may be the membrane voltage. Several are a tie."""
    if cell.stated.voltage:
        return frozenset([cell.stated.voltage])
    candidates = {name for name in cell.rates if cell.dimensions[name] == VOLTAGE}
    if not candidates:
        # A model without units, such as Izhikevich's.
        candidates = cell.rates.keys() & {"v", *names_of(*cell.threshold), *cell.stimulated}
    return _narrowed(candidates, _signs_of_the_voltage(cell, candidates))


def _signs_of_the_voltage(cell: CellEquations, candidates: set[str]) -> Iterator[Collection[str]]:
    """For each sign of being the voltage, the variables that show it. The surest comes first."""
    tested = candidates & names_of(*cell.threshold)
    rising = {name for name in tested if any(_rises_with(gap, name) for gap in cell.threshold)}
    set_back = {name for name, new in cell.reset.items() if name not in names_of(new)}
    yield rising & set_back
    injected = candidates.intersection(cell.stimulated)
    injected = injected or {name for name in candidates if _added_currents(cell, name)}
    # To call a variable v is to say that it is the voltage, unless the equations disagree.
    yield {"v"} & (rising | injected)
    yield tested & injected
    yield rising
    yield tested
    yield set_back
    gated = {name for name in candidates if _has_feedback(cell, name, besides=candidates)}
    yield injected & gated
    yield injected | gated
    # A synaptic or a noisy drive can be in volts too, but left alone it only decays to 0.
    yield {name for name in candidates if not _only_decays(cell, name)}
    yield {"v"}


def _has_feedback(cell: CellEquations, name: str, besides: set[str]) -> bool:
    """Whether it reads a variable that reads it in turn, as a gate does."""
    return any(name in cell.reads[other] for other in cell.reads[name] & {*cell.rates} - besides)


def _only_decays(cell: CellEquations, name: str) -> bool:
    silenced = [name, *filter(is_random_source, cell.reads[name])]
    return bool(evaluated_at(cell.rates[name], dict.fromkeys(silenced, 0)) == 0)


@lru_cache(maxsize=128)
def compartments(cell: CellEquations) -> frozenset[str]:
    """The voltage and the variables that share charge with it, such as that of a dendrite."""
    found = set(voltage_candidates(cell))
    waiting = list(found)
    while waiting:
        name = waiting.pop()
        others = cell.reads[name] & cell.rates.keys() - found
        neighbours = {other for other in others if _raise_each_other(cell, name, other)}
        found |= neighbours
        waiting += neighbours
    return frozenset(found)


def _raise_each_other(cell: CellEquations, one: str, other: str) -> bool:
    if one not in cell.reads[other]:
        return False
    are_potentials = cell.dimensions[one] == cell.dimensions[other] == VOLTAGE
    for name, read in (one, other), (other, one):
        gain = cell.rates[name].diff(Symbol(read))
        # A gate can raise the voltage too, but not in proportion.
        if _is_subtracted(gain) or (names_of(gain) & {*cell.rates} and not are_potentials):
            return False
    return True


@lru_cache(maxsize=128)
def applied_current_candidates(cell: CellEquations) -> frozenset[str]:
    """The constants that may be the applied current. Several are a tie."""
    if cell.stated.applied_current:
        return frozenset([cell.stated.applied_current])
    if APPLIED not in cell.rates and any(APPLIED in read for read in cell.reads.values()):
        return frozenset([APPLIED])
    voltages = voltage_candidates(cell)
    for targets in voltages, compartments(cell):
        if found := {name for target in targets for name in _added_currents(cell, target)}:
            return _narrowed(found, [found - _read_elsewhere(cell, targets)])
    # In other units, as in dv/dt = (E - v + drive)/tau, nothing marks a constant as a current.
    added = {name for voltage in voltages for name in _added_constants(cell, voltage)}
    if by_name := {name for name in added if looks_like_a_current(cell, name)}:
        return frozenset(by_name)
    added -= _read_elsewhere(cell, voltages)
    # Where there is an input or a conductance, a reversal potential is no stand-in for a current.
    if voltages.intersection(cell.stimulated) or {*cell.constants.values()} & {*CONDUCTANCES}:
        added = {n for n in added if not any(_is_reversal(cell, n, each) for each in voltages)}
    return frozenset(added)


def looks_like_a_current(cell: CellEquations, constant: str) -> bool:
    """Whether it has a current's unit, or the letter I that stands in for one."""
    return cell.constants.get(constant) in CURRENTS or constant.startswith("I")


def enters_as_a_current(cell: CellEquations, constant: str, variable: str) -> bool:
    """Whether a constant that is stated to be a current can be one, for this variable."""
    if constant in cell.constants and cell.constants[constant] in CURRENTS:
        return variable in cell.with_followers([constant])
    return constant in _offsets(cell, variable)


def are_interchangeable(cell: CellEquations, constants: Collection[str]) -> bool:
    """Whether the equations are the same whichever of these constants a current is added to."""
    return all(
        len({rate.diff(Symbol(name)) for name in constants}) == 1 for rate in cell.rates.values()
    )


def steady_currents(cell: CellEquations) -> list[frozenset[str]]:
    """The constants that can shift the firing rate as a current does, in two ranks.

    Those of the second, such as the leak's reversal potential, serve where none of the first can.
    """
    applied, voltages = applied_current_candidates(cell), voltage_candidates(cell)
    offsets = {name for voltage in voltages for name in _offsets(cell, voltage)}
    return [applied, frozenset(offsets - applied - _read_elsewhere(cell, voltages))]


@lru_cache(maxsize=512)
def _offsets(cell: CellEquations, variable: str) -> dict[str, Expr]:
    """The constants that add a fixed amount to a variable's rate, each with its factor."""
    found = {}
    for name in cell.reads[variable] & cell.constants.keys():
        if cell.constants[name] not in CONDUCTANCES:
            gain = cell.rates[variable].diff(Symbol(name))
            if gain != 0 and names_of(gain) <= cell.constants.keys() - {name}:
                found[name] = gain
    return found


def _added_constants(cell: CellEquations, variable: str) -> set[str]:
    return {name for name, gain in _offsets(cell, variable).items() if not _is_subtracted(gain)}


def _added_currents(cell: CellEquations, variable: str) -> set[str]:
    return {name for name in _added_constants(cell, variable) if cell.constants[name] in CURRENTS}


def _is_reversal(cell: CellEquations, constant: str, voltage: str) -> bool:
    """Whether the rate of the voltage has it as it has E in g*(E - v)."""
    gain = _offsets(cell, voltage).get(constant)
    terms = multiplied_out(cell.rates[voltage])
    return gain is not None and {*multiplied_out(-gain * Symbol(voltage))} <= {*terms}


def _read_elsewhere(cell: CellEquations, variables: Collection[str]) -> set[str]:
    """The names that act on the cell in other ways than through the rates of `variables`."""
    rates = [rate for name, rate in cell.rates.items() if name not in variables]
    jumps = [new for event in (cell.reset, *cell.arrivals) for new in event.values()]
    return names_of(*rates, *jumps, *cell.threshold)


def _narrowed(candidates: Iterable[str], signs: Iterable[Collection[str]]) -> frozenset[str]:
    """The candidates that each sign in turn leaves. A sign that none of them shows is skipped."""
    left, remaining = frozenset(candidates), iter(signs)
    while len(left) > 1 and (shown := next(remaining, None)) is not None:
        left = left.intersection(shown) or left
    return left


def _rises_with(expression: Expr, name: str) -> bool:
    return name in names_of(expression) and not _is_subtracted(expression.diff(Symbol(name)))


def _is_subtracted(factor: Expr) -> bool:
    """Whether it is written with a minus sign. SymPy's own test settles a - b by the alphabet."""
    if factor.is_Add:
        return all(map(_is_subtracted, factor.args))
    if factor.is_Mul:
        return sum(map(_is_subtracted, factor.args)) % 2 == 1
    if factor.is_Pow:
        return bool(factor.exp.is_odd) and _is_subtracted(factor.base)
    return bool(factor.is_negative)
