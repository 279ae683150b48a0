"""The one description of what a model's variables mean."""

from collections.abc import Collection
from functools import cached_property, lru_cache

from sympy import Expr, Symbol

from tcnet.errors import TcnetError, either
from tcnet.model.equations.parsing import mistake
from tcnet.model.equations.stated import overruled
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.system import APPLIED, INPUT, System
from tcnet.model.equations.unit_checks import VOLTAGE
from tcnet.model.meaning import channels, membrane
from tcnet.model.meaning.cell_equations import CellEquations, cell_equations
from tcnet.model.meaning.noise import is_random_source, widths_of_escape_noise
from tcnet.model.meaning.roles import noise_in


class Undecided(TcnetError):
    """The equations can be read in two ways, and the model does not say which is meant."""


class Meaning:
    """The voltage, applied current, currents, gates and noise of a checked system.

    Each is worked out when it is first asked for. So a model with two equally good voltages still
    simulates, and only a question that needs the voltage raises `Undecided`.
    """

    def __init__(self, system: System) -> None:
        self.system = system

    @cached_property
    def equations(self) -> CellEquations:
        return cell_equations(self.system)

    @property
    def voltage_candidates(self) -> frozenset[str]:
        """The voltage, or the variables that tie for it. It never raises."""
        return membrane.voltage_candidates(self.equations)

    @property
    def voltage(self) -> str | None:
        """The variable that is the membrane voltage, in whatever unit, if there is one."""
        return _only(self.voltage_candidates, "voltage", "membrane voltage")

    @cached_property
    def potentials(self) -> frozenset[str]:
        """Those of `voltage_candidates` whose value is the membrane potential in volts."""
        system = self.system
        if system.dimensions.get("v") == VOLTAGE and not system.stated.voltage:
            model = symbolic(system)
            # A channel on its own is held at a parameter v, and v = E + x is more than its x.
            is_held = "v" not in system.equations and not system.threshold
            is_sum = "v" in system.expressions and not isinstance(model.of("v"), Symbol)
            if is_held or is_sum:
                return frozenset()
        return frozenset(n for n in self.voltage_candidates if system.dimensions[n] == VOLTAGE)

    @property
    def potential(self) -> str | None:
        """The voltage, if it is the membrane potential in volts."""
        return _only(self.potentials, "voltage", "membrane voltage")

    @property
    def compartments(self) -> frozenset[str]:
        """The voltage and the variables that share charge with it."""
        return membrane.compartments(self.equations)

    @property
    def applied_current_candidates(self) -> frozenset[str]:
        """The applied current, or the constants that tie for it. It never raises."""
        return membrane.applied_current_candidates(self.equations)

    @property
    def applied_current(self) -> str | None:
        """The constant that stands for an electrode's steady current, if there is one."""
        return _only(self.applied_current_candidates, "applied_current", "applied current")

    @property
    def current_target(self) -> str:
        """Where an injected or synaptic current goes."""
        if target := self.system.named_current_target:
            return target
        if membrane.are_interchangeable(self.equations, self.applied_current_candidates):
            return min(self.applied_current_candidates)
        if self.applied_current:
            return self.applied_current
        raise TcnetError(
            f"This model has nowhere to take a current. Name its applied current {APPLIED}, or "
            f"add {INPUT} to its equations."
            + either(command_line="", python=" Or name another parameter with onto=.")
        )

    @cached_property
    def instantaneous_gates(self) -> dict[str, Expr]:
        """The gates that are functions of a voltage, each with what it stands for."""
        return channels.instantaneous_gates(self.system, self.compartments)

    def rate_with_gates(self, voltage: str) -> Expr:
        """A compartment's rate without noise, in which the instantaneous gates keep their names."""
        return symbolic(self.system, kept=frozenset(self.instantaneous_gates)).rates[voltage]

    @cached_property
    def gates(self) -> frozenset[str]:
        """The variables and expressions that follow a compartment's voltage and act on one."""
        return frozenset(overruled(self._acting, self.system.stated.gates))

    def gates_of(self, voltage: str) -> frozenset[str]:
        """The gates in the equation of one compartment."""
        return self.gates & names_of(self.rate_with_gates(voltage))

    def conductance_of(self, gate: str, voltage: str) -> str | None:
        """The parameter that scales a gate's effect on a compartment, if one conductance does."""
        effect = self.rate_with_gates(voltage).diff(Symbol(gate))
        return channels.conductance_of(effect, self.system)

    @cached_property
    def currents(self) -> frozenset[channels.Current]:
        """The currents of every compartment, each with its conductance, gates and powers."""
        return frozenset(
            current
            for voltage in self.compartments
            for current in channels.currents_into(self.system, voltage, self.gates, self.noise)
        )

    @cached_property
    def noise(self) -> frozenset[str]:
        """The variables that do nothing but carry noise, such as a filtered noise current."""
        return frozenset(noise_in(self.equations) & self.equations.rates.keys())

    @cached_property
    def widths_of_escape_noise(self) -> frozenset[str]:
        return frozenset(widths_of_escape_noise(self.system))

    def check_statements(self) -> None:
        """Raise if what the model states goes against its equations."""
        stated = self.system.stated
        if (name := stated.applied_current) and not self._can_be_applied(name):
            raise mistake(
                name,
                f"{name} cannot be the applied current, which is a current in the equation of a "
                "voltage, or else only adds a constant to it. Name another parameter.",
            )
        if wrong := [
            name for name, is_gate in stated.gates if is_gate and name not in self._acting
        ]:
            raise mistake(
                wrong[0],
                f"{wrong[0]} cannot be a gate, which follows the voltage and stands in its "
                "equation. If it is an expression, it must read no other variable.",
            )
        if wrong := [n for n, is_noise in stated.noise if is_noise and not self._is_random(n)]:
            message = f"{wrong[0]} cannot be noise: no xi, rand() or randn() reaches it."
            raise mistake(wrong[0], message)

    def _is_random(self, variable: str) -> bool:
        sources = set(filter(is_random_source, names_of(*self.equations.rates.values())))
        return variable in self.equations.with_followers(sources)

    def _can_be_applied(self, name: str) -> bool:
        targets = self.compartments or self.equations.rates
        return any(membrane.enters_as_a_current(self.equations, name, each) for each in targets)

    @cached_property
    def _acting(self) -> set[str]:
        """What follows a compartment's voltage, and stands in the equation of one."""
        read = names_of(*map(self.rate_with_gates, self.compartments))
        followers = self.equations.with_followers(self.compartments) - self.compartments
        return {*followers, *self.instantaneous_gates} & read


@lru_cache(maxsize=128)
def meaning_of(system: System) -> Meaning:
    """The shared `Meaning` of a system."""
    return Meaning(system)


def _only(candidates: Collection[str], key: str, words: str) -> str | None:
    if len(candidates) > 1:
        names = sorted(candidates)
        keyword = f', or give Model the keyword meaning={{"{key}": "{names[0]}"}}'
        raise Undecided(
            f"The {words} could be {' or '.join(names)}. Say which in the model file, as in "
            f'{key} = "{names[0]}" under [meaning]{either(command_line="", python=keyword)}.'
        )
    return next(iter(candidates), None)
