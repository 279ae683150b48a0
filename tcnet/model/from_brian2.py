"""A `brian2.NeuronGroup` as the model file of one of its cells."""

import gc
from collections.abc import Iterator, Mapping

import brian2
import numpy as np
from brian2.core.functions import DEFAULT_CONSTANTS, DEFAULT_FUNCTIONS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant
from brian2.groups.group import CodeRunner

from tcnet.errors import TcnetError, warn, whole_number
from tcnet.model.component import as_model_file
from tcnet.model.composition import compose
from tcnet.model.definition import Definition, in_si
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.parsing import (
    Code,
    Equation,
    assigned_in,
    names_in,
    parse_equations,
    substitute,
)
from tcnet.model.equations.symbolic import names_of, symbolic
from tcnet.model.equations.system import APPLIED, CHANNELS, INPUT, System
from tcnet.model.equations.unit_checks import VOLTAGE
from tcnet.model.equations.vocabulary import (
    RANDOM_FUNCTIONS,
    TIMES,
    UNITS,
    is_noise,
    unused_name,
    why_reserved,
)
from tcnet.model.meaning import Meaning, meaning_of
from tcnet.model.meaning.membrane import looks_like_a_current
from tcnet.model.model_files import ModelFile
from tcnet.model.starting_state import AT_TIME_ZERO, typical_draw
from tcnet.model.to_brian2 import dimensions_of, equation_text
from tcnet.units import Value, as_value, customary_unit

_AS_A_SCRIPT = "Or run the whole script as it is, with tcnet simulate SCRIPT.py."
# What stands for a cell's number and its group's size, once a cell has been chosen.
_PLACE = {"i": "cell_index", "N": "group_size"}


def model_file_of(
    group: brian2.NeuronGroup, cell: int | None, namespace: Mapping[str, object]
) -> ModelFile:
    """Raise for what would change the cell's meaning, and warn of what is left behind."""
    _check_kind(group, cell)
    if _is_acted_on(group):
        # Brian2's objects hold each other, so a deleted one lingers until it is collected.
        gc.collect()
    left_behind = [*_acting_on(group), *_settings(group)]
    converted = _ConvertedGroup(group, cell, namespace)
    file = converted.model_file()
    definition = compose(file)
    _check_spike_rule(definition.system, converted.spike, group.name)
    for note in (*left_behind, *converted.notes, *_on_the_start(definition)):
        warn(note)
    return file


class _ConvertedGroup:
    """The equations, spike rule and values of a group, brought step by step into tcnet's terms."""

    def __init__(
        self, group: brian2.NeuronGroup, cell: int | None, namespace: Mapping[str, object]
    ) -> None:
        self.group, self.cell, self.notes = group, cell, list[str]()
        self.equations = list(parse_equations(equation_text(group.user_equations)))
        self.spike = _spike_rule(group)
        self.parameters: dict[str, Value] = {}
        self.initial: dict[str, Value] = {}
        self.description = f"The Brian2 group {group.name}"
        if cell is not None:
            self.description += f", cell {cell}"
        self._take_namespace(namespace)
        self._take_values()
        self._note_the_past()
        self._free_reserved_names()
        self._call_the_potential_v()
        self._open_to_stimuli()

    def model_file(self) -> ModelFile:
        return as_model_file(
            self.group.name,
            "\n".join(map(str, self.equations)),
            description=self.description,
            parameters=self.parameters,
            initial=self.initial,
            spike=self.spike,
        )

    @property
    def _used(self) -> set[str]:
        codes = [*(e.code for e in self.equations if e.code), *self.spike.values()]
        return {name for code in codes for name in names_in(code)}

    @property
    def _taken(self) -> set[str]:
        return {*self._used, *self.parameters, *(e.name for e in self.equations)}

    def _take_namespace(self, namespace: Mapping[str, object]) -> None:
        known = {*(e.name for e in self.equations), *assigned_in(self.spike.get("reset", ""))}
        known |= {*TIMES, "not_refractory", *DEFAULT_CONSTANTS, *DEFAULT_FUNCTIONS}
        for name in sorted(self._used - known):
            if name in _PLACE:
                self._take_place(name)
            elif not (is_noise(name) or (name in DEFAULT_UNITS and name in UNITS)):
                value = _constant(self.group, name, namespace)
                unit = UNITS.get(name)
                # Brian2 exports units, such as mS, that its equations find only in a namespace.
                if not unit or (unit.scale, unit.dimensions) != (value.si, value.unit.dimensions):
                    self.parameters[name] = value

    def _take_place(self, name: str) -> None:
        if self.cell is None:
            raise TcnetError(
                f"{self.group.name} uses `{name}`, and a tcnet model has no place in a group. "
                f"Choose one cell, as in cell=0, and `{name}` becomes a parameter."
            )
        self.parameters[name] = as_value(self.cell if name == "i" else len(self.group), name)
        self._rename(name, unused_name(_PLACE[name], self._taken))

    def _take_values(self) -> None:
        """A variable that nothing changes is a parameter, and any other gets its starting value."""
        used, changed = self._used, assigned_in(self.spike.get("reset", ""))
        differing, kept = [], []
        for equation in self.equations:
            name = str(equation.name)
            if equation.kind == "expression":
                kept.append(equation)
                continue
            if equation.kind == "variable" and name not in used:
                self.notes.append(f"{name} is left out, since nothing in the cell uses it.")
                continue
            values = _present_values(self.group, name)
            if self.cell is None and len(np.unique(values)) > 1:
                differing.append(name)
            number = float(values[self.cell or 0] if len(values) > 1 else values[0])
            if not np.isfinite(number):
                raise TcnetError(f"{name} of {self.group.name} is {number}. Make it finite.")
            value = Value(float(f"{number:.15g}"), customary_unit(equation.dimensions))
            if equation.kind == "variable" and name not in changed:
                self.parameters[name] = value
            else:
                self.initial[name] = value
                kept.append(equation)
        if differing:
            raise TcnetError(
                f"The cells of {self.group.name} differ in {', '.join(differing)}, and a model is "
                "one cell. Choose it, as in cell=0. In a tcnet Network, `add` takes a value for "
                "each cell."
            )
        self.equations = kept

    def _note_the_past(self) -> None:
        """A group that has run has a time and last spikes, which no starting value can hold."""
        group = self.group
        try:
            now = float(group.clock.variables["t"].get_value()[0])
            is_free = group.variables["not_refractory"].get_value() if self._can_rest else [True]
        except NotImplementedError:
            return
        if now and self._used & {"t", "lastspike"}:
            self.notes.append(
                f"{group.name} is at t = {now * 1e3:g} ms. The model starts at t = 0, with no "
                "earlier spike."
            )
        if not np.all(is_free if self.cell is None or len(is_free) == 1 else is_free[self.cell]):
            self.notes.append(f"{group.name} is refractory now. The model starts free to fire.")

    @property
    def _can_rest(self) -> bool:
        return "not_refractory" in self.group.variables

    def _free_reserved_names(self) -> None:
        # tcnet would take a variable called I_input or I_channels for a sum that it supplies.
        sums = {e.name for e in self.equations if e.kind == "variable"} & {INPUT, CHANNELS}
        for name in sorted({*sums, *filter(why_reserved, self.parameters)}):
            new = unused_name(f"{name.strip('_')}_own", self._taken)
            self.notes.append(f"{name} is called {new} in the model: tcnet keeps that name.")
            self._rename(name, new)

    def _call_the_potential_v(self) -> None:
        """Synapses and channels read `v`. The old name stays, as an expression to record."""
        if "v" not in self._taken and len(potentials := self._meaning().potentials) == 1:
            (potential,) = potentials
            self._rename(potential, "v")
            self.equations.append(Equation("expression", Code(potential), VOLTAGE, Code("v")))
            self.description += f", with {potential} as v"

    def _meaning(self) -> Meaning:
        return meaning_of(compose(self.model_file()).system)

    def _open_to_stimuli(self) -> None:
        """Add I_input wherever the injected current stands, if exactly one parameter is that."""
        if self._taken & {INPUT, APPLIED}:
            return
        meaning = self._meaning()
        shared = [e.code for e in self.equations if e.code and e.is_shared]
        currents = [
            name
            for name in meaning.applied_current_candidates & self.parameters.keys()
            if looks_like_a_current(meaning.equations, name)
            if not any(name in names_in(code) for code in shared)
        ]
        declared = [name for name in currents if name in self.group.user_equations]
        if len(chosen := declared or currents) == 1:
            total = {chosen[0]: f"{chosen[0]} + {INPUT}"}
            dimensions = self.parameters[chosen[0]].unit.dimensions
            self.equations = [e.renamed(total) for e in self.equations]
            self.equations.append(Equation("variable", Code(INPUT), dimensions))

    def _rename(self, old: str, new: str) -> None:
        self.equations = [equation.renamed({old: new}) for equation in self.equations]
        self.spike = {key: substitute(code, {old: new}) for key, code in self.spike.items()}
        for values in (self.parameters, self.initial):
            if old in values:
                values[new] = values.pop(old)


def _check_kind(group: brian2.NeuronGroup, cell: int | None) -> None:
    whole = getattr(group, "source", group) if isinstance(group, brian2.Subgroup) else group
    if isinstance(whole, brian2.SpatialNeuron):
        raise TcnetError(
            "A SpatialNeuron has a morphology, which a tcnet model has not. Write its "
            f"compartments as equations. {_AS_A_SCRIPT}"
        )
    if isinstance(group, brian2.Subgroup):
        raise TcnetError(
            f"{group.name} is a subgroup. Give the whole group and one of its cells: "
            f"Model.from_brian2(group, cell={group.start})."
        )
    if not isinstance(group, brian2.NeuronGroup):
        raise TcnetError(f"from_brian2 takes a brian2.NeuronGroup; got {type(group).__name__}.")
    if cell is not None and whole_number(cell, "cell", 0) >= len(group):
        raise TcnetError(f"{group.name} has no cell {cell}. Choose from 0 to {len(group) - 1}.")
    for name, equation in group.user_equations.items():
        if "linked" in equation.flags:
            raise TcnetError(
                f"{name} of {group.name} is linked to another group, and a model stands alone. "
                f"Write that variable's equation into this group. {_AS_A_SCRIPT}"
            )
    if events := sorted(group.event_codes.keys() - {"spike"}):
        raise TcnetError(
            f"{group.name} runs code on the custom event {events[0]!r}, and a tcnet model has only "
            f"spikes. Remove the event. {_AS_A_SCRIPT}"
        )


def _spike_rule(group: brian2.NeuronGroup) -> dict[str, str]:
    if not (threshold := group.events.get("spike")):
        return {}
    # Brian2 has no public name for it.
    refractory = group._refractory  # noqa: SLF001
    if refractory is not False and not isinstance(refractory, str):
        refractory = f"{as_value(refractory, 'refractory').si * 1e3:.15g}*ms"
    reset = "\n".join(map(str.strip, group.event_codes.get("spike", "").strip().splitlines()))
    rule = {"threshold": " ".join(threshold.split()), "reset": reset, "refractory": refractory}
    rule["reset"] = reset if names_in(reset) else ""
    rule = {key: code for key, code in rule.items() if code}
    if len(rule) == 1:
        # Otherwise tcnet would wait for the threshold to be false before the next spike.
        rule["refractory"] = "0*ms"
    return rule


def _check_spike_rule(system: System, spike: Mapping[str, str], name: str) -> None:
    """Raise if nothing ends a spike, so that the number of spikes is the number of steps."""
    if not spike or spike.get("refractory", "0*ms") != "0*ms":
        return
    read = system.read_by(spike["threshold"])
    is_timed = read & {*RANDOM_FUNCTIONS, "dt", "lastspike"}
    if not (is_timed or read & assigned_in(spike.get("reset", ""))):
        raise TcnetError(
            f"{name} has no refractoriness, and no reset that ends {spike['threshold']!r}, so "
            "Brian2 counts a spike on every step while that holds. For one spike at each "
            f"crossing, give the group refractory={spike['threshold']!r}."
        )


def _on_the_start(definition: Definition) -> Iterator[str]:
    system = definition.system
    if not (system.threshold and system.rearm):
        return
    margin = symbolic(system).margin(system.threshold)
    known = AT_TIME_ZERO | in_si(definition.values | definition.start)
    known |= {name: typical_draw(name) for name in names_of(margin) - known.keys()}
    if numeric([margin])(known)[0] > 0:
        yield (
            f"The cell starts over its threshold, {system.threshold}. Brian2 counts a spike at "
            "time 0 for that, and tcnet's tuned path waits for the first crossing."
        )


def _constant(group: brian2.NeuronGroup, name: str, namespace: Mapping[str, object]) -> Value:
    """What Brian2 would take a name for: the group's own namespace comes before the caller's."""
    try:
        found = group.resolve_all([name], namespace)[name]
    except KeyError:
        is_there = name in namespace or name in group.namespace
        problem = "is not a single number or quantity" if is_there else "is not defined here"
        raise TcnetError(
            f"{group.name} uses {name}, which {problem}. Give its value, as in "
            f"namespace={{{name!r}: ...}}."
        ) from None
    if isinstance(found, Constant):
        return Value(as_value(float(found.value), name).si, customary_unit(dimensions_of(found)))
    if isinstance(found, brian2.TimedArray):
        raise TcnetError(
            f"{group.name} reads the TimedArray {name}, which a model cannot hold. Put a parameter "
            f"in its place, and give tcnet.RecordedCurrent({name}, onto=...) as the input. "
            f"{_AS_A_SCRIPT}"
        )
    kind = "your own function" if isinstance(found, brian2.Function) else "Brian2's variable"
    raise TcnetError(
        f"{group.name} uses {kind} {name}, which a model cannot hold. Write it out as an "
        f"expression. {_AS_A_SCRIPT}"
    )


def _present_values(group: brian2.NeuronGroup, name: str) -> np.ndarray:
    try:
        return np.atleast_1d(group.variables[name].get_value())
    except NotImplementedError:
        raise TcnetError(
            f"The value of {name} in {group.name} is not known on the standalone device before "
            "it has run. Set it to a quantity and not to a string, or convert the group before "
            "set_device."
        ) from None


def _is_acted_on(group: brian2.NeuronGroup) -> bool:
    try:
        return any(_acting_on(group))
    except TcnetError:
        return True


def _is_part_of(other: brian2.Group, group: brian2.NeuronGroup) -> bool:
    try:
        whole = other.source if isinstance(other, brian2.Subgroup) else other
        return bool(whole.id == group.id)
    except ReferenceError:
        return False


def _living(kind: type[brian2.BrianObject]) -> list[brian2.BrianObject]:
    """Every active object of a kind that the user still holds."""
    found = (reference() for reference in kind.__instances__())
    active = [each for each in found if each is not None and each.active]
    return sorted(active, key=lambda each: each.name)


def _acting_on(group: brian2.NeuronGroup) -> Iterator[str]:
    """Notes on the objects that drive a group. Raise for those that set its variables each step."""
    for runner in _living(CodeRunner):
        if type(runner) is CodeRunner and _is_part_of(runner.group, group):
            raise TcnetError(
                f"{group.name} has run_regularly code, {runner.abstract_code.strip()!r}, which a "
                "model cannot hold. Write it as an equation, or give it as a stimulus. To leave "
                f"it out, set `active = False` on what run_regularly returned. {_AS_A_SCRIPT}"
            )
    for synapses in _living(brian2.Synapses):
        for summed in synapses.summed_updaters.values():
            if _is_part_of(summed.target, group):
                raise TcnetError(
                    f"{summed.target_var.name} of {group.name} is summed by {synapses.name}, and "
                    "would stand still in a model. Convert the group before you make those "
                    f"Synapses, and connect the model in a tcnet Network. {_AS_A_SCRIPT}"
                )
        if _is_part_of(synapses.target, group):
            yield (
                f"The Synapses {synapses.name} onto {group.name} are left behind. Connect the "
                "model in a tcnet Network."
            )
    for background in _living(brian2.PoissonInput):
        # Brian2 has no public name for it.
        if _is_part_of(background._group, group):  # noqa: SLF001
            yield (
                f"The PoissonInput onto {background.target_var} of {group.name} is left behind. "
                "Give it to `simulate` as the input."
            )


def _settings(group: brian2.NeuronGroup) -> Iterator[str]:
    """Notes on how the group was to be run, which is no part of a model."""
    if group.clock.name != "defaultclock":
        step = f"{float(group.clock.dt) * 1e3:g} ms"
        yield f"The dt of {group.name}, {step}, is left behind. `simulate` takes a step as dt=."
    if not isinstance(method := group.state_updater.method_choice, tuple):
        named = f", {method!r}," if isinstance(method, str) else ""
        yield f"The method of {group.name}{named} is left behind: tcnet has its own integrator."
    for event in sorted(group.events.keys() - {"spike"}):
        yield f"The custom event {event!r} of {group.name} is left behind."
    slots = (("groups", group.state_updater), ("thresholds", group.thresholder.get("spike")))
    for usual, runner in (*slots, ("resets", group.resetter.get("spike"))):
        if runner is not None and (runner.when != usual or not runner.active):
            yield f"{runner.name} is off or has its own schedule, which is left behind."
