"""What a script has run so far, on either device, and the contents that this gives."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Protocol
from uuid import UUID

import brian2
import numpy as np
from brian2.core.spikesource import SpikeSource
from brian2.core.variables import ArrayVariable, Constant
from brian2.groups.group import CodeRunner

from tcnet.engine.brian.project import ArrayFile
from tcnet.engine.run.divergence import limit_of
from tcnet.engine.scripts.names import ObjectNames
from tcnet.engine.scripts.script import Contents, MonitoredVariable, Order, SpikingGroup
from tcnet.engine.scripts.user_code import calls_under_way
from tcnet.errors import TcnetError, option, unknown
from tcnet.model.to_brian2 import dimensions_of

# Ends the name of the part of a group that adds noise to it.
ADDED_NOISE = "_tcnet_noise"


class AddsNoise(Protocol):
    def before_run(
        self, network: brian2.Network, names: ObjectNames, namespace: Mapping[str, object]
    ) -> None:
        """Give the target its noise, if it is in this network and has none yet."""

    def check_added(self) -> None:
        """Raise if the target has never run."""


class Runs:
    """`file_of` says where a trial leaves a variable. Objects go by their ids."""

    def __init__(
        self,
        order: Order,
        file_of: Callable[[ArrayVariable], ArrayFile],
        noise: AddsNoise | None,
    ) -> None:
        self.noise = noise
        self.order, self.file_of, self.names = order, file_of, ObjectNames()
        self.count = 0
        self.spans: dict[UUID, tuple[float, float]] = {}
        # The objects that draw random numbers while they run.
        self.random: set[UUID] = set()
        # The names and values that the equations have taken from the script.
        self.constants_in_code: set[tuple[str, float]] = set()
        self._networks: set[UUID] = set()

    @property
    def objects(self) -> list[brian2.BrianObject]:
        return [self.names.objects[key] for key in self.spans]

    def begin(
        self, network: brian2.Network, namespace: Mapping[str, object]
    ) -> list[brian2.BrianObject]:
        """The objects of a new run. A pathway or a thresholder counts as part of its group."""
        self.names.learn(calls_under_way())
        self.count += 1
        if self.noise:
            self.noise.before_run(network, self.names, namespace)
        active = [item for item in network.sorted_objects if item.active]
        parts = {p.id for i in active for p in i.contained_objects if isinstance(p, CodeRunner)}
        owners = [item for item in active if item.id not in parts or _has_results(item)]
        for item in owners:
            self.names.of(item)
        if owners:
            self._networks.add(network.id)
        return owners

    def end(self, owners: Sequence[brian2.BrianObject], start: float, stop: float) -> None:
        for item in owners:
            self.spans[item.id] = min(start, self.spans.get(item.id, (start,))[0]), stop

    def note_code(self, variables: Mapping[str, object]) -> None:
        """Take note of what some code of the script reads."""
        for name, variable in variables.items():
            if isinstance(variable, brian2.TimedArray):
                self.names.timed_arrays.setdefault(name, set()).add(variable)
            elif isinstance(variable, Constant):
                self.constants_in_code.add((variable.name, float(variable.value)))

    def is_frozen(self, item: brian2.BrianObject) -> bool:
        return any(item.id in self.names.called(name) for name in self.order.frozen)

    def is_shifted(self, item: brian2.BrianObject) -> bool:
        return isinstance(item, brian2.SpikeGeneratorGroup) and self.is_frozen(item)

    @property
    def shifted_arrays(self) -> set[brian2.TimedArray]:
        named = (self.names.timed_arrays.get(name, ()) for name in self.order.frozen)
        return {array for arrays in named for array in arrays}

    def contents(self, spike_files: Mapping[UUID, tuple[ArrayFile, ArrayFile]]) -> Contents:
        """What the runs give. Raises if the order names something that is not there.

        `spike_files` has the cells and the times of each group that spikes.
        """
        names, ran = self.names, self.objects
        self._check_frozen()
        if self.noise:
            self.noise.check_added()
        subgroups = {
            names.of(item): (names.of(item.source), int(item.start), len(item))
            for item in list(names.objects.values())
            if isinstance(item, brian2.Subgroup) and item.source.id in spike_files
        }
        return Contents(
            duration=max(stop for _, stop in self.spans.values()),
            dt=min(float(item.clock.dt_) for item in ran if hasattr(item.clock, "dt_")),
            precision="single" if brian2.prefs.core.default_float_dtype is np.float32 else "double",
            populations={
                names.of(names.objects[key]): self._population(key, *files)
                for key, files in spike_files.items()
            },
            subgroups=subgroups,
            signals=[
                *(signal for item in ran for signal in self._signals(item)),
                *(self._last_values(name, ran) for name in self.order.record),
            ],
            watched={
                f"{name} of {names.of(item)}": (
                    self.file_of(variable),
                    limit_of(name, dimensions_of(variable)),
                )
                for item in ran
                for name, variable in _states(item).items()
            },
            random=[names.of(item) for item in ran if item.id in self.random],
            given=self._given,
            redrawn=[name for name in self.order.frozen if names.called(name) & self.random],
            shifted=[name for name in self.order.frozen if self._is_given(name)],
            shifted_groups=[names.of(item) for item in ran if self.is_shifted(item)],
            runs=self.count,
            notes=self._notes_on_networks(),
        )

    @property
    def _generators(self) -> list[brian2.SpikeGeneratorGroup]:
        return [item for item in self.objects if isinstance(item, brian2.SpikeGeneratorGroup)]

    @property
    def _given(self) -> list[str]:
        return [*map(self.names.of, self._generators), *self.names.timed_arrays]

    def _is_given(self, name: str) -> bool:
        keys = self.names.called(name)
        return name in self.names.timed_arrays or any(g.id in keys for g in self._generators)

    def _notes_on_networks(self) -> list[str]:
        if len(self._networks) < 2:
            return []
        return [
            f"{self.order.script.name} simulates {len(self._networks)} separate networks. Each "
            f"group is a population of its own, on its own network's clock. Choose one with "
            f"{option('population')}."
        ]

    def _population(self, key: UUID, cells: ArrayFile, times: ArrayFile) -> SpikingGroup:
        group, (start, stop) = self.names.objects[key], self.spans[key]
        return SpikingGroup(
            cells=len(group),
            is_input=not isinstance(group, brian2.NeuronGroup),
            start=start,
            stop=stop,
            indices=cells,
            times=times,
        )

    def _signals(self, monitor: brian2.BrianObject) -> Iterator[MonitoredVariable]:
        """What an object records, if it is a monitor of states or of a rate."""
        is_rate = isinstance(monitor, brian2.PopulationRateMonitor)
        if not (is_rate or isinstance(monitor, brian2.StateMonitor)):
            return
        source, cells = monitor.source, None if is_rate else np.asarray(monitor.record)
        if not isinstance(source, brian2.Subgroup) or self.names.is_known(source):
            population = self.names.of(source)
        elif cells is None:
            population = f"{self.names.of(source.source)}[{source.start}:{source.stop}]"
        else:
            population, cells = self.names.of(source.source), cells + source.start
        for name in ["rate"] if is_rate else monitor.record_variables:
            variable = monitor.variables[name]
            yield MonitoredVariable(
                name=name,
                population=population,
                monitor=self.names.of(monitor),
                cells=None if cells is None else cells.tolist(),
                dimensions=dimensions_of(variable),
                dt=float(getattr(monitor.clock, "dt_", 0)),
                values=self.file_of(variable),
                times=self.file_of(monitor.variables["t"]),
            )

    def _last_values(self, wanted: str, ran: Collection[brian2.BrianObject]) -> MonitoredVariable:
        """Where a trial leaves the final values of `wanted`, such as "synapses.w"."""
        known: dict[str, tuple[ArrayVariable, int]] = {}
        for item in (item for item in ran if hasattr(item, "equations")):
            owner, variables = self.names.of(item), item.variables
            for name in item.equations.names - item.equations.subexpr_names:
                # A linked variable is another group's, perhaps in another order.
                if "linked" not in item.equations[name].flags:
                    known[f"{owner}.{name}"] = variables[name], 0
            if isinstance(item, brian2.Synapses):
                known[f"{owner}.i"] = variables["_synaptic_pre"], getattr(item.source, "start", 0)
                known[f"{owner}.j"] = variables["_synaptic_post"], getattr(item.target, "start", 0)
        if wanted not in known:
            raise unknown("variable to keep at the end of the script", wanted, known)
        (population, _, name), (variable, offset) = wanted.partition("."), known[wanted]
        return MonitoredVariable(
            name=name,
            population=population,
            monitor="end",
            cells=None,
            dimensions=dimensions_of(variable),
            dt=0,
            values=self.file_of(variable),
            times=None,
            offset=int(offset),
        )

    def _check_frozen(self) -> None:
        choices = [self.names.of(self.names.objects[key]) for key in self.random] + self._given
        for name in (name for name in self.order.frozen if not self._is_given(name)):
            if not (keys := self.names.called(name)):
                raise unknown("random group or input to freeze", name, choices)
            if not keys & self.random:
                is_part = isinstance(self.names.objects[next(iter(keys))], brian2.Subgroup)
                cause = "is part of a group" if is_part else "draws no random numbers as it runs"
                listed = ", ".join(sorted(choices))
                others = f"These can: {listed}." if choices else "Nothing here can."
                raise TcnetError(f"{name} {cause}, so it cannot be frozen. {others}")


def _has_results(item: brian2.BrianObject) -> bool:
    return has_spikes(item) or isinstance(item, brian2.StateMonitor | brian2.PopulationRateMonitor)


def has_spikes(item: brian2.BrianObject) -> bool:
    if not isinstance(item, SpikeSource) or isinstance(item, brian2.Subgroup):
        return False
    thresholder = getattr(item, "thresholder", {}).get("spike")
    return "spike" in getattr(item, "events", ()) and (thresholder is None or thresholder.active)


def with_parts(item: brian2.BrianObject) -> Iterator[brian2.BrianObject]:
    """All that the script has made of an object. Added noise is never frozen with it."""
    yield item
    for part in item.contained_objects:
        if not part.name.endswith(ADDED_NOISE):
            yield from with_parts(part)


def _states(item: brian2.BrianObject) -> dict[str, ArrayVariable]:
    """The variables that differential equations move."""
    names = {*item.equations.diff_eq_names} if hasattr(item, "equations") else set()
    if isinstance(item, brian2.SpatialNeuron):
        names.add("v")
    return {name: item.variables[name] for name in sorted(names)}
