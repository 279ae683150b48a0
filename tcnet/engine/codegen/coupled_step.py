"""The step of variables that exchange something, such as compartments or a kinetic scheme.

It is that of one variable, h*Phi(h*J)*f, with the Jacobian matrix J for the slope. Phi is a
polynomial in the inverse of 1 - gamma*h*J, so one elimination serves all its terms. The step is
L-stable: an exchange that is much faster than the step ends at its balance.
"""

from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from tcnet.engine.codegen.statements import Statements
from tcnet.model.equations.coupling import conservation_laws, growth_rate
from tcnet.model.equations.functions import larger
from tcnet.model.equations.symbolic import Symbolic, evaluated_at, names_of
from tcnet.model.equations.unit_checks import VOLTAGE

# With these, the sum of weight/(1 - gamma*z)**k for k = 1 to 4 is Phi(z) to third order in the
# step, and what is left of a fast mode after one step falls as 1/z**2.
_GAMMA = 0.30253457818265095
_WEIGHTS = (_GAMMA, 0.3025345781826523, 0.8346234644206045, -0.43969262078590765)

Vector = dict[str, Expr]
# The entries that are not 0, by row and column.
Matrix = dict[tuple[str, str], Expr]


def coupled_changes(
    statements: Statements,
    model: Symbolic,
    lengths: Mapping[str, Expr],
    others: Mapping[str, Expr],
    kicks: Mapping[str, Expr],
    *,
    corrected: bool,
) -> Vector:
    """The change of each variable in `lengths`, with `others` held and `kicks` spread over it."""
    others = {name: value for name, value in others.items() if name not in lengths}
    rates = {name: evaluated_at(model.rates[name], others) for name in lengths}
    slopes = {
        (row, column): slope
        for row, rate in rates.items()
        for column in lengths
        if (slope := rate.diff(Symbol(column))) != 0
    }
    jacobian = _jacobian(statements, model, slopes, lengths, others)
    matrix = _Elimination(statements, list(lengths), jacobian)
    potentials = [name for name in lengths if model.system.dimensions[name] == VOLTAGE]

    def drift(name: str, state: Vector) -> Expr:
        # SymPy would join a tight junction's g*v with the leak's, which rounding would then drown.
        near = potentials if name in potentials else ()
        apart = {n: state[name] + statements.let(state[n] - state[name]) for n in near}
        return statements.let(lengths[name] * evaluated_at(rates[name], state | apart))

    drifts = {name: drift(name, {n: Symbol(n) for n in lengths}) for name in lengths}
    powers = [{name: drifts[name] + kicks[name] for name in lengths}]
    for _ in _WEIGHTS:
        powers.append(matrix.solve(powers[-1]))
    changes = {
        name: statements.let(sum(w * x[name] for w, x in zip(_WEIGHTS, powers[1:], strict=True)))
        for name in lengths
    }
    is_linear = not names_of(*slopes.values()) & {*lengths}
    if corrected and not is_linear:
        # One more evaluation, at the end of the step, shows what the linearisation missed.
        ends = {name: statements.let(Symbol(name) + change) for name, change in changes.items()}
        missed = {name: drift(name, ends) - drifts[name] for name in lengths}
        for (row, column), entry in jacobian.items():
            missed[row] -= entry * changes[column]
        changes = {n: statements.let(changes[n] + x / 3) for n, x in matrix.solve(missed).items()}
    return _conserving(statements, model, changes, lengths)


def _jacobian(
    statements: Statements,
    model: Symbolic,
    slopes: Matrix,
    lengths: Mapping[str, Expr],
    others: Mapping[str, Expr],
) -> Matrix:
    """h*J: each slope, times the length of its row's step."""
    jacobian = {}
    for (row, column), slope in slopes.items():
        entry = statements.let(lengths[row] * slope)
        # A variable that runs away would otherwise reach the pole at 1/gamma, and turn back.
        if row == column and row in names_of(slope):
            growth = lengths[row] * evaluated_at(growth_rate(model, row), others)
            entry = statements.let(entry - larger(growth - 1, 0))
        jacobian[row, column] = entry
    return jacobian


def _conserving(
    statements: Statements, model: Symbolic, changes: Vector, lengths: Mapping[str, Expr]
) -> Vector:
    """The changes, with one variable of each conserved sum taking its own from the others.

    The step conserves these sums already, but for rounding, which fast rates would pile up.
    """
    changes = dict(changes)
    for last, law in conservation_laws(model, lengths).items():
        if len({lengths[name] for name in law}) == 1:
            rest = sum(weight * changes[name] for name, weight in law.items() if name != last)
            changes[last] = statements.let(-rest / law[last])
    return changes


class _Elimination:
    """Gaussian elimination of 1 - gamma*jacobian, written out for the entries that are not 0."""

    def __init__(self, statements: Statements, names: list[str], jacobian: Matrix) -> None:
        self._let = statements.let
        rows: dict[str, Vector] = {name: {name: sympy.S.One} for name in names}
        for (row, column), entry in jacobian.items():
            rows[row][column] = rows[row].get(column, 0) - _GAMMA * entry
        # For each pivot in turn: its inverse, the rest of its row, and its multiple in later rows.
        self._pivots: list[tuple[str, Expr, Vector, Vector]] = []
        while rows:
            # The shortest row first: a chain or a tree then gains no new entries.
            pivot = min(rows, key=lambda name: len(rows[name]))
            rest = rows.pop(pivot)
            inverse = statements.temporary(1 / rest.pop(pivot))
            rest = {column: self._let(entry) for column, entry in rest.items()}
            multiples = {
                name: self._let(row.pop(pivot) * inverse)
                for name, row in rows.items()
                if pivot in row
            }
            for name, multiple in multiples.items():
                for column, entry in rest.items():
                    rows[name][column] = rows[name].get(column, 0) - multiple * entry
            self._pivots.append((pivot, inverse, rest, multiples))

    def solve(self, right: Vector) -> Vector:
        """The x for which (1 - gamma*jacobian) x = right."""
        x = dict(right)
        for pivot, _, _, multiples in self._pivots:
            x[pivot] = self._let(x[pivot])
            for name, multiple in multiples.items():
                x[name] -= multiple * x[pivot]
        for pivot, inverse, rest, _ in reversed(self._pivots):
            known = sum(entry * x[column] for column, entry in rest.items())
            x[pivot] = self._let(inverse * (x[pivot] - known))
        return x
