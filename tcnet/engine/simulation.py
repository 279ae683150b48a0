"""What is to be simulated, apart from its seeds: a cell or network, and the settings."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NotRequired, Self, TypedDict

from tcnet.engine.build.plan import (
    BuildPlan,
    build_plan,
    choose_path,
    choose_precision,
    is_noisy,
    undefined_term,
)
from tcnet.engine.memory import check_memory
from tcnet.engine.notes import notes_on
from tcnet.errors import TcnetError, either, option, unknown, warn, whole_number
from tcnet.files import Json, PathLike
from tcnet.inputs.draws import (
    REDRAWN,
    changes_in_control,
    check_size,
    check_step,
    is_left_in_control,
)
from tcnet.inputs.stimulus import Inputs, Stimulus
from tcnet.inputs.trains import PoissonBackground
from tcnet.model import Model, load_model
from tcnet.model.composition import check_values
from tcnet.network import Network, NetworkDefinition, definition_of_network
from tcnet.network.circuit import Circuit
from tcnet.units import QuantityLike, Value, positive_si

# A cell or a network, or the catalogue name or the file of either.
Simulated = Model | Network | PathLike
# The name of a lone cell's population.
CELL = "cell"
_TUNED_STEP, _UNTUNED_STEP, _UNTUNED_NOISY_STEP = 25e-6, 10e-6, 5e-6
_LONGEST_FOR_SPIKES = 0.2e-3
_MOST_STEPS = 1e11
MOST_TRIALS, MOST_TRAINS = 1_000_000, 20_000_000


class Description(TypedDict):
    """A simulation as JSON data, which is equal for two only if they give the same spikes."""

    model: str
    elements: list[dict[str, Json]]
    parameters: dict[str, str]
    duration: str
    dt: str
    path: str
    precision: str
    lead_in: NotRequired[str]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A network with checked settings, in SI units. A lone cell is a network of one."""

    name: str
    network: NetworkDefinition
    is_cell: bool
    duration: float
    dt: float
    record_dt: float
    path: str
    precision: str
    # Why the tuned path cannot run the model, or empty if it can.
    obstacle: str
    # Simulated before time 0, and not kept.
    lead_in: float = 0.0

    @classmethod
    def of(
        cls,
        model: Simulated,
        inputs: Inputs = None,
        *,
        duration: QuantityLike | None,
        dt: QuantityLike | None = None,
        record: str | Sequence[str] = (),
        record_dt: QuantityLike = "0.1 ms",
        precision: str | None = None,
        path: str = "auto",
        lead_in: QuantityLike | None = None,
        values: Mapping[str, QuantityLike] | None = None,
    ) -> Self:
        """Check the arguments of `simulate`, and fill in the defaults.

        Unlike those of `replace`, these `values` have a say in the defaults.
        """
        length = 1.0 if duration is None else positive_si(duration, "s", "The duration")
        if path not in (paths := ("auto", "tuned", "untuned")):
            raise unknown("path", str(path), paths)
        if precision not in (None, "single", "double"):
            raise unknown("precision", str(precision), ("single", "double"))
        network = _as_network(model, inputs, [record] if isinstance(record, str) else record)
        definition = definition_of_network(network).with_values(_full_names(values or {}))
        circuit = definition.circuit
        chosen_path, obstacle = choose_path(circuit, path)
        step = _step(circuit, chosen_path, dt)
        before = 0 if lead_in is None else positive_si(lead_in, "s", "The lead-in", or_zero=True)
        if not 1 <= (total := before + length) / step <= _MOST_STEPS:
            raise TcnetError(
                f"A duration of {total:g} s is {total / step:.3g} steps of {step * 1e3:g} ms. "
                f"Choose them so that there are between 1 and {_MOST_STEPS:g}."
            )
        sampling = step * max(1, round(positive_si(record_dt, "ms", "record_dt") / step))
        simulation = cls(
            name=network.name,
            network=definition,
            is_cell=not isinstance(model, Network),
            duration=length,
            dt=step,
            record_dt=sampling,
            path=chosen_path,
            precision=precision or choose_precision(circuit, chosen_path),
            obstacle=obstacle,
            # In whole samples, so that one of them falls at time 0.
            lead_in=float(f"{sampling * math.ceil(round(before / sampling, 6)):.12g}"),
        )
        for note in dict.fromkeys(simulation._notes(is_path_chosen=path != "auto")):
            warn(note)
        return simulation

    def _notes(self, is_path_chosen: bool) -> Iterator[str]:
        """What runs, but perhaps not as the user meant."""
        systems = [group.system for group in self.circuit.groups.values()]
        if self.dt > _LONGEST_FOR_SPIKES and any(system.rearm for system in systems):
            yield (
                f"A step of {self.dt * 1e3:g} ms is too long to follow an action potential. "
                "Check the result at 0.025 ms."
            )
        if self.lead_in and any("t" in system.used for system in systems):
            yield "In the equations, t counts from the start of the lead-in."
        yield from notes_on(self.circuit, self.duration, self.dt)
        if self.obstacle and not is_path_chosen:
            yield (
                f"This model runs on Brian2's own code, which is slower, because {self.obstacle}. "
                f"With {option('path', 'untuned')} this note is left out."
            )

    @property
    def steps(self) -> int:
        return -int(-round((self.lead_in + self.duration) / self.dt, 6) // 1)

    @property
    def parameters(self) -> dict[str, Value]:
        """All that can be varied: ``g_L`` or ``input.rate``, and in a network ``relay.g_T``."""
        return _of_lone_cell(self.network) if self.is_cell else self.network.parameters

    @property
    def stated_parameters(self) -> dict[str, Value]:
        return self.parameters

    @property
    def advice_on_divergence(self) -> str:
        remedies = f"a shorter step (dt is {self.dt * 1e3:g} ms)"
        if self.precision == "single":
            remedies += " or double precision"
        return f"Check these values, the signs in the equations and any reset, or try {remedies}."

    def replace(self, changes: Mapping[str, QuantityLike]) -> Self:
        """A copy with other values for some of `parameters`."""
        known = self.parameters
        for name in changes:
            if name not in known:
                raise unknown("parameter", name, known)
        return replace(self, network=self.network.with_values(_full_names(changes)))

    @cached_property
    def circuit(self) -> Circuit:
        circuit = self.network.circuit
        for injection in circuit.injections.values():
            check_size(injection.waveform, self.lead_in + self.duration)
        for source in circuit.sources.values():
            check_size(source.train, self.lead_in + self.duration)
            check_step(source.train, self.dt, self.duration)
        for group in circuit.groups.values():
            check_values(group.system, group.values)
        return circuit

    def check_trials(self, trials: int) -> int:
        """The number of trials, or an error if their results could not be held in memory."""
        cells = sum(group.size for group in self.circuit.groups.values() if not group.is_terminal)
        cells += sum(
            source.size
            for source in self.circuit.sources.values()
            if not isinstance(source.train, PoissonBackground)
        )
        return checked_trials(trials, cells)

    @cached_property
    def build_plan(self) -> BuildPlan:
        return build_plan(self.circuit, self.precision)

    @cached_property
    def divergence(self) -> str:
        """Why every trial counts as diverged, whatever the binary gives; usually empty."""
        cause = undefined_term(self.circuit)
        return cause and f"from the start ({cause})"

    @property
    def control(self) -> str:
        """What sets a control trial apart, in a sentence; empty if nothing would."""
        if not (changes := self._changes_in_control):
            return ""
        return (
            f"Each control trial keeps its trial's start and noise, and {', and '.join(changes)}."
        )

    def check_control(self) -> None:
        """Raise if a control would be no different from the trials, and warn if partly so."""
        if self.control:
            kept = [
                type(s).__name__ for s in self._stimuli if is_left_in_control(s, self.lead_in > 0)
            ]
            if kept:
                message = (
                    f"The control keeps the {' and the '.join(dict.fromkeys(kept))}, so locking to "
                    f"that does not count as driven. With {option('lead_in', '2s')} it does."
                )
                warn(message)
            return
        if any(changes_in_control(stimulus, has_lead_in=True) for stimulus in self._stimuli):
            raise TcnetError(
                "A control gives each trial another draw of the input, and a step, a ramp, pulses "
                f"or a periodic train have none. Add a lead-in, {option('lead_in', '2s')}: "
                "the control then gets the stimulus at another time on each trial."
            )
        inputs = either(
            command_line="--poisson or --frozen-noise", python="FrozenPoisson or FilteredNoise"
        )
        raise TcnetError(
            "These trials share no input, so there is nothing for a control to remove, and no "
            f"driven score. Add a frozen one: {inputs}."
        )

    @property
    def control_shifts_a_stimulus(self) -> bool:
        return bool({*self._changes_in_control} - {REDRAWN})

    @property
    def _changes_in_control(self) -> list[str]:
        return sorted({c for s in self._stimuli for c in changes_in_control(s, self.lead_in > 0)})

    @property
    def _stimuli(self) -> list[Stimulus]:
        trains = [source.train for source in self.circuit.sources.values()]
        return [*trains, *(injection.waveform for injection in self.circuit.injections.values())]

    @property
    def engine(self) -> str:
        """Which path of the engine runs it and how, in words."""
        because = f" (the tuned path cannot run it: {self.obstacle})" if self.obstacle else ""
        return f"{self.path} path{because}, {self.precision} precision, dt {self.dt * 1e3:g} ms"

    def describe(self) -> Description:
        description: Description = {
            "model": self.name,
            "elements": [{"name": name, **e.describe()} for name, e in self.network.elements],
            "parameters": {name: str(value) for name, value in self.parameters.items()},
            "duration": f"{self.duration:.15g} s",
            "dt": f"{self.dt * 1e3:.12g} ms",
            "path": self.path,
            "precision": self.precision,
        }
        if self.lead_in:
            description["lead_in"] = f"{self.lead_in:.12g} s"
        return description


def checked_trials(trials: int, cells: int) -> int:
    """The number of trials, or an error if their spike trains could not be held in memory."""
    count = whole_number(trials, "The number of trials", 1)
    if count > MOST_TRIALS or count * cells > MOST_TRAINS:
        raise TcnetError(
            f"{count:,} trials would give {count * cells:,} spike trains. The limits are "
            f"{MOST_TRIALS:,} trials and {MOST_TRAINS:,} trains. Lower {option('trials')}, "
            "and run the rest with other seeds."
        )
    check_memory(count, cells)
    return count


def parameters_of(model: Model | Network, inputs: Inputs) -> dict[str, Value]:
    """All that a simulation of a cell with these inputs, or of a network, could vary."""
    definition = definition_of_network(_as_network(model, inputs, ()))
    return definition.parameters if isinstance(model, Network) else _of_lone_cell(definition)


def _step(circuit: Circuit, path: str, dt: QuantityLike | None) -> float:
    """The step that was asked for, or the default for this path."""
    if dt is not None:
        return positive_si(dt, "ms", "The step dt")
    if path == "tuned":
        return _TUNED_STEP
    return _UNTUNED_NOISY_STEP if any(map(is_noisy, circuit.groups.values())) else _UNTUNED_STEP


def _full_names(values: Mapping[str, QuantityLike]) -> dict[str, QuantityLike]:
    """A lone cell's parameters, under the names that its network has for them."""
    return {name if "." in name else f"{CELL}.{name}": value for name, value in values.items()}


def _of_lone_cell(network: NetworkDefinition) -> dict[str, Value]:
    return {name.removeprefix(f"{CELL}."): value for name, value in network.parameters.items()}


def _as_network(model: Simulated, inputs: Inputs, record: Sequence[str]) -> Network:
    if isinstance(model, Network):
        if inputs is not None:
            raise TcnetError(
                "Give a network its inputs with network.stimulate(population, inputs)."
            )
        if not definition_of_network(model).circuit.groups:
            raise TcnetError("The network has no cells. Give it some with network.add.")
        network = copy.copy(model)
        network.record(*record)
        return network
    cell = model if isinstance(model, Model) else load_model(model)
    network = Network(cell.name)
    network.add(CELL, cell)
    network.stimulate(CELL, inputs)
    group = definition_of_network(network).circuit.groups[CELL]
    known = [group.given_names.get(name, name) for name in group.system.equations]
    for name in record:
        if "." not in name and name not in known:
            raise unknown("variable to record", name, known)
        network.record(name if "." in name else f"{CELL}.{name}")
    return network
