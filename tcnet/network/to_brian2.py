"""A circuit as ordinary Brian2 objects, with nothing of tcnet left in them."""

from collections.abc import Iterator

import brian2
import numpy as np

from tcnet.inputs.currents import sampled, unit_of
from tcnet.inputs.draws import Draw, check_step, draw_waveform, is_random
from tcnet.inputs.stimulus import si
from tcnet.inputs.trains import Poisson, PoissonBackground
from tcnet.model.equations.parsing import substitute
from tcnet.model.equations.vocabulary import base_unit_text, unused_name
from tcnet.model.to_brian2 import Options, arrival_statements, neuron_group, quantity
from tcnet.network.circuit import Circuit, Link, Pathway, Summation
from tcnet.network.elements import Source
from tcnet.network.junctions import sums_of
from tcnet.network.synapses import SOURCE_VOLTAGE
from tcnet.units import Dimensions, QuantityLike, Value, positive_si


def connected(
    source: brian2.Group,
    target: brian2.Group,
    pre: np.ndarray,
    post: np.ndarray,
    model: str = "",
    on_pre: str | None = None,
    **options: object,
) -> brian2.Synapses:
    """Synapses between these cells, each with a `weight`."""
    synapses = brian2.Synapses(source, target, f"weight : 1\n{model}", on_pre=on_pre, **options)
    synapses.connect(i=pre, j=post)
    return synapses


def summed_equation(variable: str, into: str, dimensions: Dimensions, less: str = "") -> str:
    """The weighted sum of the sources' `variable`, or of its excess over the target's `less`."""
    value = f"({variable}_pre - {less}_post)" if less else f"{variable}_pre"
    return f"{into}_post = weight*{value} : {base_unit_text(dimensions)} (summed)"


class _Export:
    """Makes the Brian2 objects of one trial of a circuit, and keeps its groups by name."""

    def __init__(self, circuit: Circuit, duration: float, seed: int, trial: int) -> None:
        self.circuit, self.duration, self.seed, self.trial = circuit, duration, seed, trial
        self.dt = float(brian2.defaultclock.dt)
        self.groups: dict[str, brian2.Group] = {}
        # Brian2 lets a source fire once a step, so a train that needs more has several rows.
        self.rows: dict[str, int] = {}

    def add_groups(self, options: Options) -> None:
        for name, group in self.circuit.groups.items():
            # Terminals that follow a voltage start at rest, as none is known on every device.
            is_graded = SOURCE_VOLTAGE in group.system.external_variables
            start = {SOURCE_VOLTAGE: -0.065} if is_graded else {}
            self.groups[name] = neuron_group(
                group.system,
                group.size,
                group.values,
                start | group.start,
                {"name": name, **options},
                shared=True,
            )

    def source(self, name: str, source: Source) -> brian2.Group:
        """The group that fires a source's spikes: drawn by Brian2 where it can, or else given."""
        train = source.train
        check_step(train, self.dt, self.duration)
        if isinstance(train, PoissonBackground):
            self.rows[name] = train.sources
            return brian2.PoissonGroup(
                source.size * train.sources, si(train.rate) * brian2.Hz, name=name
            )
        is_plain = isinstance(train, Poisson) and not (train.frozen or si(train.dead_time))
        if is_plain and isinstance(rate := vars(train)["rate"], Value):
            return brian2.PoissonGroup(source.size, rate.si * brian2.Hz, name=name)
        trains = source.spikes(Draw(self.duration, self.seed, name, trial=self.trial))
        steps = [np.floor(times / self.dt + 0.5) for times in trains]
        repeats = [np.arange(len(each)) - np.searchsorted(each, each) for each in steps]
        self.rows[name] = 1 + max(int(each.max(initial=0)) for each in repeats)
        indices = np.concatenate([k + source.size * each for k, each in enumerate(repeats)])
        times = np.concatenate(steps) * self.dt * brian2.second
        size = source.size * self.rows[name]
        return brian2.SpikeGeneratorGroup(size, indices, times, name=name, when="start")

    def synapses(self, link: Link, model: str = "", on_pre: str | None = None) -> brian2.Synapses:
        """The connections of a link, from every row of its source."""
        source, rows = self.groups[link.source], self.rows.get(link.source, 1)
        # Statements name the target's constants, and a summed expression the source's.
        namespace = self.groups[link.target if on_pre else link.source].namespace
        offsets = np.arange(rows)[:, None] * (len(source) // rows)
        synapses = connected(
            source,
            self.groups[link.target],
            (link.pre + offsets).ravel(),
            np.tile(link.post, rows),
            model,
            on_pre,
            namespace=namespace,
            name=f"{link.source}_{link.target}*",
        )
        synapses.weight = np.tile(link.weight, rows)
        if isinstance(link, Pathway):
            synapses.delay = np.tile(link.delay, rows) * brian2.second
        return synapses

    def pathway(self, pathway: Pathway) -> brian2.Synapses:
        target = self.groups[pathway.target]
        system = self.circuit.groups[pathway.target].system
        code = arrival_statements(system, pathway.port)
        code = substitute(code, {name: f"{name}_post" for name in target.equations.names})
        synapses = self.synapses(pathway, on_pre=str(code))
        if isinstance(self.groups[pathway.source], brian2.SpikeGeneratorGroup):
            # A given spike acts from its own time on, not from the end of that step.
            synapses.pre.when = "after_start"
        return synapses

    def summation(self, link: Summation, is_junction: bool) -> brian2.Synapses:
        dimensions = self.circuit.groups[link.target].system.dimensions[link.into]
        less = "v" if is_junction else ""
        equation = summed_equation(link.variable, link.into, dimensions, less)
        return self.synapses(link, equation)

    def add_injections(self) -> None:
        """Give each waveform to its group as a `TimedArray`, sampled at the middle of each step."""
        middles = (np.arange(round(self.duration / self.dt) + 1) + 0.5) * self.dt
        sums: dict[tuple[str, str], list[str]] = {}
        for name, injection in self.circuit.injections.items():
            waveform, group = injection.waveform, self.groups[injection.target]
            differs = is_random(waveform) or len(injection.cells) < len(group)
            table = np.zeros((len(middles), len(group) if differs else 1))
            columns = injection.cells if differs else [0]
            for cell in columns:
                draw = Draw(self.duration, self.seed, name, cell, self.trial)
                table[:, cell] += sampled(draw_waveform(waveform, draw), middles)
            system = self.circuit.groups[injection.target].system
            label = unused_name(f"{name}_waveform", {*system.equations, *system.dimensions})
            group.namespace[label] = brian2.TimedArray(
                quantity(table, unit_of(waveform).dimensions), dt=self.dt * brian2.second
            )
            term = f"{label}(t, {'i' if differs else 0})"
            sums.setdefault((injection.target, injection.onto), []).append(term)
        for (target, onto), terms in sums.items():
            variable = self.circuit.stimulus_variables[target, onto]
            self.groups[target].run_regularly(f"{variable} = {' + '.join(terms)}")

    def monitors(self) -> Iterator[brian2.BrianObject]:
        for name, group in self.circuit.groups.items():
            if group.system.threshold:
                yield brian2.SpikeMonitor(self.groups[name], name=f"{name}_spikes")
        for probe in self.circuit.probes:
            yield brian2.StateMonitor(
                self.groups[probe.group],
                probe.variable,
                probe.cells,
                name=f"{probe.owner}_{probe.name}",
                when="before_groups",
            )


def brian_network(
    circuit: Circuit, duration: QuantityLike, seed: int, trial: int, options: Options
) -> brian2.Network:
    """Groups under their own names, with monitors called POPULATION_spikes and OWNER_VARIABLE."""
    export = _Export(circuit, positive_si(duration, "ms", "duration"), seed, trial)
    export.add_groups(options)
    export.add_injections()
    network = brian2.Network()
    for pathway in circuit.pathways:
        if pathway.source not in export.groups:
            source = circuit.sources[pathway.source]
            export.groups[pathway.source] = export.source(pathway.source, source)
        if len(pathway.pre):
            network.add(export.pathway(pathway))
    network.add(export.summation(*each) for each in sums_of(circuit).values())
    network.add(export.groups.values(), export.monitors())
    return network
