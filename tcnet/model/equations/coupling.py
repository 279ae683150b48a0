"""Which variables exchange something with each other, and what their equations conserve."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from functools import lru_cache
from itertools import product

import sympy
from sympy import Expr, Symbol
from sympy.polys.matrices import DomainMatrix
from sympy.utilities.iterables import strongly_connected_components

from tcnet.model.equations.functions import larger
from tcnet.model.equations.symbolic import Symbolic, names_of
from tcnet.model.equations.unit_checks import VOLTAGE

# The weight of each variable in a sum that never changes.
Law = dict[str, Expr]
# A product of sums with more terms than this is not multiplied out.
_MOST_TERMS = 512


def is_potential(model: Symbolic, name: str) -> bool:
    """Whether the step treats it as a voltage. `Meaning` says which is the membrane's."""
    return name == "v" or model.system.dimensions[name] == VOLTAGE


@lru_cache(maxsize=128)
def coupled_groups(model: Symbolic) -> list[list[str]]:
    """The variables in groups that must advance together: compartments, a scheme, a buffer.

    They read each other, or one gains what another loses. A potential and its gates also read
    each other, but exchange nothing, and so each gate is a group of its own.
    """
    edges = []
    for name, rate in model.rates.items():
        for other in sorted(names_of(rate) & model.rates.keys() - {name}):
            potentials = is_potential(model, name) + is_potential(model, other)
            if potentials != 1 or _is_linear_exchange(model, name, other):
                edges.append((name, other))
            if not potentials and flows(model, other, name):
                edges.append((other, name))
    order = list(model.rates)
    return [sorted(g, key=order.index) for g in strongly_connected_components((order, edges))]


def growth_rate(model: Symbolic, name: str) -> Expr:
    """How a variable's rate changes with it, at most, when its fellow compartments may move along.

    A tight junction makes the plain slope very negative, and yet holds no upstroke back.
    """
    rate, dimensions = model.rates[name], model.system.dimensions
    group = next(group for group in coupled_groups(model) if name in group)
    potentials = [Symbol(other) for other in group if dimensions[other] == VOLTAGE]
    alone = rate.diff(Symbol(name))
    if dimensions[name] != VOLTAGE or len(potentials) == 1 or name not in names_of(alone):
        return alone
    shift = sympy.Dummy()
    together = rate.xreplace({potential: potential + shift for potential in potentials}).diff(shift)
    return larger(together.xreplace({shift: sympy.S.Zero}), alone)


def conservation_laws(model: Symbolic, names: Collection[str]) -> dict[str, Law]:
    """Sums of these variables that never change, each under a variable that no other one has.

    A weight is a number, or a number times what divides a whole equation, such as a volume.
    """
    rates = {
        name: multiplied_out(
            model.rates[name] + sum(f * Symbol(xi) for xi, f in model.noise[name].items())
        )
        for name in names
    }
    parameters = {Symbol(name) for name, _ in model.system.parameters}
    divisors = {name: _common_divisor(terms, parameters) for name, terms in rates.items()}
    plain = _laws(rates, dict.fromkeys(names, sympy.S.One))
    return max(plain, _laws(rates, divisors), key=len)


def _laws(rates: Mapping[str, list[Expr]], scales: Mapping[str, Expr]) -> dict[str, Law]:
    names = list(rates)
    rows: dict[Expr, list[Expr]] = defaultdict(lambda: [sympy.S.Zero] * len(names))
    for column, name in enumerate(names):
        for term in rates[name]:
            number, rest = (term * scales[name]).as_coeff_Mul()
            rows[rest][column] += sympy.Rational(number) if number.is_finite else 1
    if not rows:
        return {}
    reduced, pivots = DomainMatrix.from_Matrix(sympy.Matrix([*rows.values()])).to_field().rref()
    matrix, laws = reduced.to_Matrix(), {}
    for free in sorted({*range(len(names))} - {*pivots}):
        weights = {
            names[p]: -matrix[row, free] for row, p in enumerate(pivots) if matrix[row, free]
        }
        if weights:
            laws[names[free]] = {n: w * scales[n] for n, w in (weights | {names[free]: 1}).items()}
    return laws


def _common_divisor(terms: list[Expr], parameters: set[Symbol]) -> Expr:
    divisors = [{1 / factor for factor in sympy.Mul.make_args(term)} for term in terms]
    return sympy.Mul(*parameters.intersection(*divisors))


def multiplied_out(value: Expr) -> list[Expr]:
    """The terms once products are multiplied out. Divisors and functions stay as written."""
    if value.is_Add:
        return [term for part in value.args for term in multiplied_out(part)]
    if value.is_Mul:
        factors = [multiplied_out(factor) for factor in value.args]
        if sympy.prod(map(len, factors)) <= _MOST_TERMS:
            return [sympy.Mul(*choice) for choice in product(*factors)]
    return [value]


def _is_linear_exchange(model: Symbolic, one: str, other: str) -> bool:
    """Whether each raises the other in proportion, as a potential and a neighbour's charge do."""
    if one not in names_of(model.rates[other]):
        return False
    # A gate's rate has the potential inside a function. Seeing that spares two long derivatives.
    for name, read in (one, other), (other, one):
        if any(call.has(Symbol(read)) for call in model.rates[name].atoms(sympy.Function)):
            return False
    both = model.rates[one].diff(Symbol(other)) * model.rates[other].diff(Symbol(one))
    return both != 0 and not (names_of(both) & {*model.rates} or both.could_extract_minus_sign())


def flows(model: Symbolic, source: str, sink: str) -> bool:
    """Whether a term that `source` loses is one that `sink` gains, perhaps in another volume."""
    if model.noise[source] and not model.noise[source].keys() & model.noise[sink].keys():
        return False
    losses, gains = (
        [term for term in multiplied_out(model.rates[name]) if term.has(Symbol(source))]
        for name in (source, sink)
    )
    for loss, gain in product(losses, gains):
        ratio = -gain / loss
        number, _ = ratio.as_coeff_Mul()
        # With a rate constant of its own, or a factor such as e, the sink only follows the source.
        is_same_rate = loss.free_symbols <= gain.free_symbols or not loss.has(*_rates_of(model))
        is_constant = not names_of(ratio) & {*model.rates} and not ratio.is_Float
        if is_same_rate and is_constant and number > 0:
            return True
    return False


def _rates_of(model: Symbolic) -> list[Symbol]:
    """The parameters with time in their unit."""
    return [Symbol(name) for name, dimensions in model.system.parameters if dimensions[2]]
