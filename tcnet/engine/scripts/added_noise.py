"""Adds a noise current to a script's group, and leaves its equations and its method as they are.

After each step, the current's charge is added to the voltage. The equations say by what factor.
"""

from collections.abc import Iterator, Mapping, Sequence
from uuid import UUID

import brian2
from brian2.parsing.sympytools import str_to_sympy, sympy_to_str
from sympy import Expr, Symbol, expand
from sympy.core.function import AppliedUndef

from tcnet.engine.scripts.constants import Constants
from tcnet.engine.scripts.names import ObjectNames
from tcnet.engine.scripts.roles import equations_of
from tcnet.engine.scripts.runs import ADDED_NOISE
from tcnet.engine.scripts.script import NOISE_SIZE, NOISE_TAU, Noise
from tcnet.errors import TcnetError, option, unknown
from tcnet.model.equations.symbolic import names_of
from tcnet.model.equations.unit_checks import CURRENTS
from tcnet.model.meaning.membrane import voltage_candidates
from tcnet.model.to_brian2 import dimensions_of, quantity
from tcnet.units import DIMENSIONLESS, Dimensions, Value

# An Ornstein-Uhlenbeck process, exact at any step, which starts with its full variance.
_CODE = """
tcnet_kept = tcnet_has_begun*exp(-dt/tcnet_tau)
tcnet_noise = tcnet_kept*tcnet_noise + sqrt(1 - tcnet_kept**2)*randn()
tcnet_has_begun = 1
{voltage} += dt*({gain})*tcnet_sigma*tcnet_noise
"""


class NoiseAdder:
    def __init__(self, noise: Noise, constants: Constants) -> None:
        self._noise, self._constants = noise, constants
        self._noisy: set[UUID] = set()
        self._choices: set[str] = set()

    def before_run(
        self, network: brian2.Network, names: ObjectNames, namespace: Mapping[str, object]
    ) -> None:
        groups = [item for item in network.sorted_objects if isinstance(item, brian2.NeuronGroup)]
        self._choices |= {names.of(group) for group in groups}
        if self._noise.target:
            groups = [group for group in groups if group.id in names.called(self._noise.target)]
        elif len(self._choices) > 1:
            listed = ", ".join(sorted(self._choices))
            raise TcnetError(f"Say who gets the noise: {option('target')} one of {listed}.")
        for group in (group for group in groups if group.id not in self._noisy):
            self._add_to(group, names.of(group), namespace)

    def check_added(self) -> None:
        if not self._noisy:
            raise unknown("NeuronGroup to add noise to", self._noise.target, self._choices)

    def _add_to(
        self, group: brian2.NeuronGroup, name: str, namespace: Mapping[str, object]
    ) -> None:
        if not self._noisy:
            self._constants.add(NOISE_SIZE, self._noise.size)
            self._constants.add(NOISE_TAU, self._noise.tau)
        self._noisy.add(group.id)
        size, tau = self._constants.values[NOISE_SIZE], self._constants.values[NOISE_TAU]
        if size.si < 0 or tau.si <= 0:
            raise TcnetError(f"{NOISE_SIZE} cannot be negative, and {NOISE_TAU} must be positive.")
        membrane = _Membrane(group, name, namespace)
        gain = membrane.gain_of(size)
        group.variables.add_array("tcnet_noise", size=len(group))
        group.variables.add_array("tcnet_has_begun", size=len(group))
        for key, value in ("tcnet_sigma", size), ("tcnet_tau", tau):
            dimensions = brian2.get_dimensions(quantity(1.0, value.unit.dimensions))
            group.variables.add_array(
                key, size=1, dimensions=dimensions, scalar=True, constant=True
            )
            group.variables[key].set_value(float(value.si))
        code = _CODE.format(voltage=membrane.voltage, gain=sympy_to_str(gain))
        group.run_regularly(code, when="after_groups", name=f"{group.name}{ADDED_NOISE}")


class _Membrane:
    """A group's voltage, and the equation that moves it."""

    def __init__(
        self, group: brian2.NeuronGroup, name: str, namespace: Mapping[str, object]
    ) -> None:
        self._group, self._name, self._namespace = group, name, namespace
        voltages = sorted(voltage_candidates(equations_of(group, [], {})))
        if len(voltages) != 1 or isinstance(group, brian2.SpatialNeuron):
            raise self._refusal("tcnet cannot tell which equation is that of its membrane")
        self.voltage, equations = voltages[0], group.equations
        self._states = {*equations.diff_eq_names, "t"}
        rate = str_to_sympy(equations[self.voltage].expr.code)
        # A current can be a name in the equation itself, or in one of its subexpressions.
        written_out = dict(equations.get_substituted_expressions(group.variables))[self.voltage]
        self._rates = [_plain(rate), _plain(str_to_sympy(written_out.code))]
        self._states |= equations.subexpr_names | {
            call.func.__name__ for call in rate.atoms(AppliedUndef)
        }

    def gain_of(self, size: Value) -> Expr:
        """How fast one unit of such noise moves the voltage."""
        for gains in self._gains_by_rank(size.unit.dimensions):
            steady = {_positive(g) for g in gains if g != 0 and not names_of(g) & self._states}
            if len(steady) == 1:
                return steady.pop()
        raise self._refusal(
            f"the equation of {self.voltage} does not show how an input such as {size} enters it. "
            f"Give {option('noise')} the unit of its input current"
        )

    def _gains_by_rank(self, unit: Dimensions) -> Iterator[Sequence[Expr]]:
        voltage = Symbol(self.voltage)
        is_drive = unit == self._unit_of(self.voltage)
        for rate in self._rates:
            inputs = [name for name in names_of(rate) if self._unit_of(name) == unit]
            if unit not in CURRENTS:
                # Only its letter marks a current that has the voltage's unit, or none.
                inputs = [name for name in inputs if name.startswith("I")]
            yield [rate.diff(Symbol(name)) for name in inputs]
        for rate in self._rates:
            slope = rate.diff(voltage)
            if is_drive:
                yield [slope]
            else:
                conductance = quantity(1.0, unit) / quantity(1.0, self._unit_of(self.voltage))
                names = (n for n in names_of(rate) if self._unit_of(n) == _unit(conductance))
                yield [slope.diff(Symbol(name)) for name in names]

    def _unit_of(self, name: str) -> Dimensions:
        if name == "xi" or name.startswith("xi_"):
            return _unit(brian2.second**-0.5)
        variable = self._group.resolve_all([name], self._namespace)[name]
        return dimensions_of(variable) if hasattr(variable, "dim") else DIMENSIONLESS

    def _refusal(self, reason: str) -> TcnetError:
        return TcnetError(
            f"Noise cannot be added to {self._name}: {reason}. You can also write it into the "
            "script's equations, with xi."
        )


def _plain(rate: Expr) -> Expr:
    """With plain symbols, and one for each call such as stimulus(t)."""
    rate = rate.xreplace({call: Symbol(call.func.__name__) for call in rate.atoms(AppliedUndef)})
    return rate.xreplace({symbol: Symbol(symbol.name) for symbol in rate.free_symbols})


def _positive(gain: Expr) -> Expr:
    """A current that the equation subtracts has the same factor as one that it adds."""
    gain = expand(gain)
    return -gain if gain.could_extract_minus_sign() else gain


def _unit(value: object) -> Dimensions:
    return dimensions_of(brian2.Quantity(value))
