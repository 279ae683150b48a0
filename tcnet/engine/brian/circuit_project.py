"""Writes the untuned path's project: a circuit as ordinary groups, synapses and monitors.

This runs as a process of its own, since it changes Brian2's device and preferences.
"""

import ast
import json
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import brian2
import numpy as np
from brian2.core.variables import ArrayVariable
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from sympy import Symbol

from tcnet.engine.brian.circuit_plan import CircuitArrays, CircuitPlan, safe_name
from tcnet.engine.brian.device import TrialDevice
from tcnet.engine.build.cache import MANIFEST
from tcnet.engine.codegen.code_objects import load_templates
from tcnet.model.equations.finite_code import finite_code, plain_number
from tcnet.model.equations.parsing import Code, assigned_in, expression, names_in, substitute
from tcnet.model.equations.symbolic import symbolic
from tcnet.model.equations.system import System
from tcnet.model.equations.unit_checks import TIME
from tcnet.model.equations.vocabulary import RANDOM_FUNCTIONS, base_unit_text
from tcnet.model.to_brian2 import arrival_statements, bare_group
from tcnet.network.circuit import Link, Pathway, Summation
from tcnet.network.junctions import sums_of
from tcnet.network.to_brian2 import connected, summed_equation

# Within Brian2's slot "groups", before the groups take their step.
_FEEDS, _SUMS, _LEADS, _OBSERVATIONS = range(-4, 0)
# No -ffast-math, under which a NaN could pass a threshold and be reset.
_FLAGS = ["-w", "-O3", "-fno-math-errno", "-std=c++17"]


@dataclass
class _Additions:
    """What a group gets beyond its model, so that it can be recorded."""

    options: dict[str, str]
    equations: list[str] = field(default_factory=list)
    # Statements that run just before each step.
    observations: list[str] = field(default_factory=list)

    def observe(self, variable: str, code: str, unit: str = "1") -> None:
        self.equations.append(f"{variable} : {unit}")
        self.observations.append(f"{variable} = {code}")

    def follow_margin(self, system: System, margin: Code, is_noisy: bool) -> None:
        """Keep the distance to the threshold at both ends of a step, which times a spike."""
        assert system.threshold
        self.equations.append(f"margin = {margin} : 1")
        self.observe("margin_before", "margin")
        if is_noisy and system.resets and (variance := _variance(system, margin)):
            # Between the ends of a step the noise is a Brownian bridge, which may touch 0.
            self.observe("reach", f"-log(rand())*{variance}*dt/(2*second)")
            touched = "margin_before < 0 and margin_before*margin < reach"
            self.options["threshold"] = f"({finite_code(system, system.threshold)}) or ({touched})"


class _Writer:
    """Makes Brian2's objects for a circuit, and notes the arrays that a trial gives and gets."""

    def __init__(self, plan: CircuitPlan, device: TrialDevice) -> None:
        self.plan, self.circuit, self.device = plan, plan.circuit, device
        self.arrays: CircuitArrays = {"given": {}, "results": {}}
        self.network = brian2.Network(name="network")
        self.groups: dict[str, brian2.Group] = {}
        # For each group: its equations under safe names, and the safe name of each of its own.
        self.systems: dict[str, System] = {}
        self.names: dict[str, dict[str, str]] = {}
        self.sums = sums_of(self.circuit)
        self.recording = brian2.Clock(1 * brian2.ms, name="recording")
        self._give("dt", brian2.defaultclock.variables["dt"])
        self._give("record_dt", self.recording.variables["dt"])
        for name in self.circuit.groups:
            self._add_group(name)
        for name, capacity in plan.capacities.items():
            self._add_source(name, capacity)
        for number, pathway in enumerate(self.circuit.pathways):
            if len(pathway.pre):
                self._add_pathway(number, pathway)
        for number, (link, is_junction) in self.sums.items():
            self._add_sum(number, link, is_junction)
        for number, probe in enumerate(self.circuit.probes):
            monitor = brian2.StateMonitor(
                self.groups[probe.group],
                f"seen{number}",
                probe.cells,
                when="end",
                clock=self.recording,
                name=f"probe{number}",
            )
            self._keep(f"probe.{number}", monitor.variables[f"seen{number}"])
            self.network.add(monitor)

    def _give(self, name: str, variable: ArrayVariable, slot: str = "main") -> None:
        """Have each trial give this variable its values."""
        self.device.take_from_trial(variable, name, slot)
        self.arrays["given"][name] = np.dtype(variable.dtype).name, variable.scalar

    def _keep(self, name: str, variable: ArrayVariable) -> None:
        """Have each trial return this variable's values."""
        self.arrays["results"][name] = self.device.file_of(variable)

    def _add_group(self, name: str) -> None:
        own, number = self.circuit.groups[name], len(self.groups)
        system, names = self.systems[name], self.names[name] = _with_safe_names(own.system)
        is_noisy, margin = name in self.plan.noisy, _margin(system)
        additions = _Additions(options={"name": f"group{number}"})
        for k, probe in enumerate(self.circuit.probes):
            if probe.group == name:
                unit = base_unit_text(own.system.equations[probe.variable].dimensions)
                additions.observe(f"seen{k}", names[probe.variable], unit)
        if margin:
            additions.follow_margin(system, margin, is_noisy)
        additions.equations += self._input_variables(name)
        parameters = [parameter for parameter, _ in system.parameters]
        extra = "\n".join(additions.equations)
        group = self.groups[name] = bare_group(
            system, own.size, parameters, additions.options, noisy=is_noisy, extra=extra
        )
        self.network.add(group)
        if code := "\n".join(additions.observations):
            group.run_regularly(code, when="groups", order=_OBSERVATIONS)
        for variable in (*own.system.stored, *dict(own.system.parameters)):
            self._give(f"{number}.{names[variable]}", group.variables[names[variable]])
        for variable in own.system.stored:
            self._keep(f"final.{number}.{variable}", group.variables[names[variable]])
        injected = self._injections_into(name)
        for onto in dict.fromkeys(injected.values()):
            self._add_current(name, onto, [k for k, each in injected.items() if each == onto])
        if system.threshold:
            self._add_spike_monitor(group, number, ["margin_before", "margin"] if margin else [])

    def _injections_into(self, name: str) -> dict[int, str]:
        """The number of each injection into a group, and what it is injected onto."""
        injections = enumerate(self.circuit.injections.values())
        return {k: injection.onto for k, injection in injections if injection.target == name}

    def _input_variables(self, name: str) -> list[str]:
        """The declarations that a group's gap junctions and injected currents need."""
        lines = [
            f"last_sum{k} : volt"
            for k, (link, is_junction) in self.sums.items()
            if is_junction and link.target == name
        ]
        for k in self._injections_into(name):
            lines += [f"waveform{k} : integer (constant)", f"copies{k} : 1 (constant)"]
        return lines

    def _add_spike_monitor(self, group: brian2.Group, number: int, recorded: list[str]) -> None:
        monitor = brian2.SpikeMonitor(group, recorded, name=f"spikes{number}")
        for variable in ("i", "t", *recorded):
            self._keep(f"spikes.{number}.{variable}", monitor.variables[variable])
        self.network.add(monitor)

    def _add_current(self, name: str, onto: str, injections: list[int]) -> None:
        group, own = self.groups[name], self.circuit.stimulus_variables[name, onto]
        for variable in (f"{kind}{k}" for k in injections for kind in ("waveform", "copies")):
            self._give(variable, group.variables[variable])
        terms = " + ".join(f"copies{k}*waveform_mean(waveform{k}, t, dt)" for k in injections)
        unit = base_unit_text(self.circuit.groups[name].system.dimensions[own])
        code = f"{self.names[name][own]} = ({terms})*({unit})"
        group.run_regularly(code, when="before_start", order=-1)

    def _add_source(self, name: str, capacity: int) -> None:
        group = self.groups[name] = brian2.SpikeGeneratorGroup(
            capacity, [], [] * brian2.ms, when="start", name=f"source{len(self.groups)}"
        )
        # Brian2 sets these just before a run.
        self._give(f"{name}.cells", group.variables["neuron_index"], "before_network_run")
        self._give(f"{name}.steps", group.variables["_timebins"], "before_network_run")
        self.network.add(group)

    def _synapses(self, label: str, link: Link, **code: str) -> brian2.Synapses:
        source, target = self.groups[link.source], self.groups[link.target]
        synapses = connected(source, target, link.pre, link.post, name=label, **code)
        self._give(f"{label}.weight", synapses.variables["weight"])
        self.network.add(synapses)
        return synapses

    def _add_pathway(self, number: int, link: Pathway) -> None:
        system = self.systems[link.target]
        code = arrival_statements(system, link.port)
        code = substitute(code, {name: f"{name}_post" for name in self.names[link.target].values()})
        synapses = self._synapses(f"pathway{number}", link, on_pre=code)
        self._give(f"pathway{number}.delay", synapses.pre.variables["delay"])
        if link.source in self.circuit.sources:
            # A given spike acts from its own time on, not from the end of that step.
            synapses.pre.when = "after_start"

    def _add_sum(self, number: int, link: Summation, is_junction: bool) -> None:
        sent, into = self.names[link.source][link.variable], self.names[link.target][link.into]
        own = self.names[link.target]["v"] if is_junction else ""
        equation = summed_equation(sent, into, self.systems[link.target].dimensions[into], own)
        (updater,) = self._synapses(f"sum{number}", link, model=equation).summed_updaters.values()
        updater.order = _FEEDS if self.circuit.groups[link.target].is_terminal else _SUMS
        if is_junction:
            # Extrapolated to the middle of the step, which makes the coupling second order.
            code = f"now = {into}\n{into} += int(t > 0*ms)*(now - last_sum{number})/2"
            code += f"\nlast_sum{number} = now"
            self.groups[link.target].run_regularly(code, when="groups", order=_LEADS)


def _with_safe_names(system: System) -> tuple[System, dict[str, str]]:
    """The system under names that mean nothing to Brian2 or to C++, as flux and errno do."""
    names = {name: safe_name(name) for name in (*system.equations, *dict(system.parameters))}

    def own_temporaries(code: Code, number: int) -> Code:
        return substitute(code, {n: f"y{number}_{n}_" for n in assigned_in(code) - names.keys()})

    whole = replace(
        system,
        declared=tuple(system.equations.values()),
        terms=(),
        resets=tuple(own_temporaries(code, k) for k, code in enumerate(system.resets)),
        ports=tuple((port, own_temporaries(code, 0)) for port, code in system.ports),
    )
    return whole.renamed(names), names


def _margin(system: System) -> Code | None:
    """A plain number that rises through zero at the threshold, if the condition has one."""
    if not system.threshold or names_in(system.threshold) & RANDOM_FUNCTIONS:
        return None
    match expression(system.threshold):
        case ast.Compare(left, [ast.Gt() | ast.GtE()], [right]) | ast.Compare(
            right, [ast.Lt() | ast.LtE()], [left]
        ):
            difference = f"{ast.unparse(left)} - ({ast.unparse(right)})"
            unit = base_unit_text(system.scope.of(difference))
            return finite_code(system, Code(f"({difference})/({unit})"))
    return None


def _variance(system: System, margin: Code) -> str:
    """How fast white noise spreads the margin, each second; empty if it does not act on it."""
    model = symbolic(system)
    slopes = {name: model.of(margin).diff(Symbol(name)) for name in model.noise}
    sources = sorted({xi for noise in model.noise.values() for xi in noise})
    pushes = (
        sum(slopes[n] * noise.get(xi, 0) for n, noise in model.noise.items()) for xi in sources
    )
    units = system.dimensions | {"t": TIME, "dt": TIME}
    squares = [f"{plain_number(push, units)}**2" for push in pushes if push != 0]
    return f"({' + '.join(squares)})" if squares else ""


def _waveform_mean() -> brian2.Function:
    units = [1, brian2.second, brian2.second]
    function = brian2.Function(None, arg_units=units, return_unit=1)
    function.implementations.add_implementation(
        "cpp", "using tcnet::waveform_mean;", compiler_kwds={"headers": ['"brian_waveforms.h"']}
    )
    return function


def main(plan: CircuitPlan, folder: Path) -> None:
    """Write the project, and a manifest of the arrays that go in and come out."""
    # The temporaries of a long cable depend on each other in a chain of thousands.
    sys.setrecursionlimit(20_000)
    brian2.set_device(device := TrialDevice())
    brian2.prefs.core.default_float_dtype = np.float32 if plan.precision == "single" else np.float64
    brian2.prefs.codegen.cpp.extra_compile_args = _FLAGS
    # That pass takes 2**-1 for the integer 0.
    brian2.prefs.codegen.loop_invariant_optimisations = False
    device.seed()
    writer = _Writer(plan, device)
    # The run that Brian2 writes after this one has no length.
    run = 'network.run(tcnet::given<double>("duration")[0], NULL, 1);'
    device.insert_code("before_network_run", run)
    device.add_run(writer.network, 0 * brian2.second, {"waveform_mean": _waveform_mean()})
    device.write(folder, constants_vary=False)
    (folder / MANIFEST).write_text(json.dumps(writer.arrays))


def warm_up() -> None:
    """Do once, in the fork server, what each project would otherwise repeat."""
    load_templates(CPPStandaloneCodeObject.templater)
