"""A model's vector field as NumPy functions, which every analysis starts from.

Values are in SI units, and arrays of them broadcast.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache

import numpy as np
from sympy import Expr, Symbol

from tcnet.analysis.noise_free import without_noise
from tcnet.engine.build.plan import needed
from tcnet.errors import TcnetError, unknown
from tcnet.files import PathLike
from tcnet.model import Mechanism, Model, definition_of, load_model, model_from
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.unit_checks import VOLTAGE
from tcnet.model.meaning import meaning_of
from tcnet.model.model import on_its_own
from tcnet.model.starting_state import AT_TIME_ZERO, State, starting_state
from tcnet.units import (
    DIMENSIONLESS,
    Numbers,
    QuantityLike,
    Unit,
    Value,
    as_value,
    check_dimensions,
    customary_unit,
    to_si_array,
)

ModelLike = Model | Mechanism | PathLike
# (start, stop), or text such as "0:20". A bare number takes the unit of the model file.
Span = tuple[QuantityLike, QuantityLike] | str

MILLI = 1e-3


class NotApplicable(TcnetError):
    """The model lacks what an analysis needs: gates, an equilibrium, firing in the range."""


def as_model(given: ModelLike) -> Model:
    """A cell, or a channel or synapse on its own."""
    if isinstance(given, Mechanism):
        return model_from(on_its_own(definition_of(given).file))
    if not isinstance(given, Model | str | os.PathLike):
        raise TcnetError(f"Give one model, its name or its file; got {type(given).__name__}.")
    return given if isinstance(given, Model) else load_model(given)


@lru_cache(maxsize=512)
def _compiled(expressions: tuple[Expr, ...]) -> Callable[[State], list[np.ndarray]]:
    return numeric(expressions)


@lru_cache(maxsize=512)
def derivatives(expressions: tuple[Expr, ...], names: tuple[str, ...]) -> tuple[Expr, ...]:
    """The derivative of each expression by each name, row by row."""
    return tuple(expression.diff(Symbol(name)) for expression in expressions for name in names)


def stack_last_axis(values: Sequence[Numbers]) -> np.ndarray:
    """Values of any shapes, broadcast and laid along a new last axis."""
    return np.stack(np.broadcast_arrays(*values), -1).astype(float) if values else np.empty(0)


def solve_or_nan(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The solution of each linear system, or NaN where it has none."""
    identity = np.eye(matrices.shape[-1])
    usable = np.isfinite(matrices).all((-1, -2))[..., None, None]
    with np.errstate(all="ignore"):
        usable &= np.linalg.slogdet(np.where(usable, matrices, identity)).sign[..., None, None] != 0
        solution = np.linalg.solve(np.where(usable, matrices, identity), vectors)
    return np.where(usable, solution, np.nan)


class Dynamics:
    """The noise-free equations of a model, with the variables in `hold` made constants.

    Of a cell, only the variables that bear on its voltage or its spikes are kept, and those
    named in `keep`.
    """

    def __init__(
        self, model: ModelLike, hold: Mapping[str, QuantityLike] = {}, keep: Sequence[str] = ()
    ) -> None:
        self.model, self._hold = without_noise(as_model(model)), dict(hold)
        self.definition = definition_of(self.model)
        self.name, self.system = self.model.name, self.definition.system
        self.rates = symbolic(self.system).rates
        for name in (*hold, *keep):
            if name not in self.rates:
                raise unknown("state variable", name, self.rates)
        self.meaning = meaning_of(self.system)
        potentials = self.meaning.potentials
        relevant = needed(symbolic(self.system), (*potentials, *keep)) if potentials else self.rates
        self.variables = tuple(
            name
            for name, rate in self.rates.items()
            if name in relevant and name not in hold and not rate.is_zero
        )
        # The membrane potential, or those that tie for it, unless they are held.
        self.potentials = tuple(name for name in self.variables if name in potentials)
        self.voltage = self.potentials[0] if self.potentials and len(potentials) == 1 else None
        self.start = {name: value.si for name, value in self.definition.start.items()}
        constants = {name: x for name, x in self.start.items() if name not in self.variables}
        self.values = {name: value.si for name, value in self.definition.values.items()} | constants
        self.values |= {name: self.in_si(name, given) for name, given in hold.items()}

    def with_only(self, names: Sequence[str]) -> "Dynamics":
        """The same, with all other variables held at their starting values."""
        held = {n: Value(self.start[n], self.unit(n)) for n in self.variables if n not in names}
        return Dynamics(self.model, self._hold | held, names)

    @cached_property
    def current(self) -> str:
        """The name of the applied current."""
        if name := self.meaning.applied_current:
            return name
        raise NotApplicable(
            f"{self.name} has no applied current to vary. Add a parameter I_app to its equation."
        )

    def require_voltage(self) -> str:
        """The name of the membrane potential."""
        if (voltage := self.meaning.potential) in self.variables:
            return voltage
        raise NotApplicable(f"{self.name} has no differential equation for a potential in volts.")

    def require_autonomous(self) -> None:
        """Raise if the equations change with time, and so have no steady state."""
        if "t" in names_of(*(self.rates[name] for name in self.variables)):
            raise NotApplicable(
                f"The equations of {self.name} depend on t, so they have no steady state. "
                "Give what changes with time as a stimulus."
            )

    def unit(self, name: str) -> Unit:
        """The unit in which to show a parameter or variable."""
        values = self.definition.values
        if name in values:
            return values[name].unit
        customary = customary_unit(self.system.dimensions[name])
        alike = [v.unit for v in values.values() if v.unit.dimensions == customary.dimensions]
        is_fixed = customary.dimensions in (VOLTAGE, DIMENSIONLESS)
        return alike[0] if alike and not is_fixed else customary

    def in_si(self, name: str, given: QuantityLike) -> float:
        """One value of a parameter or variable."""
        value = as_value(given, name, self.unit(name))
        check_dimensions(value.unit, self.unit(name), name)
        return value.si

    def samples(self, parameter: str, given: QuantityLike) -> np.ndarray:
        """Several values of a parameter."""
        self.check_parameter(parameter)
        values = to_si_array(given, self.unit(parameter).text, parameter)
        if values.ndim != 1 or not values.size or not np.isfinite(values).all():
            raise TcnetError(f"Give {parameter} a list of one or more finite values.")
        return values

    def span(self, name: str, given: Span) -> tuple[float, float]:
        """The two ends of a range of a parameter or variable."""
        ends = given.split(":") if isinstance(given, str) else given
        if not np.iterable(ends) or len(ends) != 2:
            raise TcnetError(f"The range of {name} is START:STOP, such as 0:20; got {given!r}.")
        start, stop = (self.in_si(name, end) for end in ends)
        if stop <= start:
            raise TcnetError(f"The range of {name} must end above its start; got {given!r}.")
        return start, stop

    def check_parameter(self, name: str) -> None:
        """Raise unless the model has a parameter of this name."""
        if name not in self.definition.values:
            raise unknown("parameter", name, self.definition.values)

    def evaluate(self, expressions: Sequence[Expr], state: Mapping[str, Numbers]) -> np.ndarray:
        """The expressions along the last axis. `state` may also change parameters."""
        values = _compiled(tuple(expressions))(AT_TIME_ZERO | self.values | dict(state))
        shape = np.broadcast_shapes(*map(np.shape, state.values()))
        return stack_last_axis([*values, np.empty(shape)])[..., :-1]

    def field(self, state: Mapping[str, Numbers], names: Sequence[str] = ()) -> np.ndarray:
        """The rates of the named variables, or of all."""
        return self.evaluate([self.rates[name] for name in names or self.variables], state)

    def jacobian(self, state: Mapping[str, Numbers]) -> np.ndarray:
        """The derivative of each rate (a row) by each variable (a column)."""
        rates, size = tuple(self.rates[name] for name in self.variables), len(self.variables)
        entries = self.evaluate(derivatives(rates, self.variables), state)
        return entries.reshape(*entries.shape[:-1], size, size)

    def clamped(self, given: Mapping[str, Numbers]) -> State:
        """The state in which every variable that is not given has settled."""
        self.require_autonomous()
        settled = starting_state(self.system, self.values | dict(given))
        return dict(given) | {name: settled[name] for name in self.variables}

    def beyond_threshold(self, state: Mapping[str, Numbers]) -> np.ndarray:
        """Where a reset would act at once, so that the cell cannot stay."""
        rule = self.system.threshold if self.system.resets else None
        return self.evaluate([symbolic(self.system).of(rule or "0")], state)[..., 0] > 0

    def inverse_capacitance(self, state: Mapping[str, Numbers]) -> np.ndarray:
        """The rate of the voltage per unit of applied current, which is 1/C."""
        slope = derivatives((self.rates[self.require_voltage()],), (self.current,))
        return self.evaluate(slope, state)[..., 0]
