"""The device that a script finds, whichever it asks for. It notes what the script runs."""

import os
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from types import CodeType
from typing import NoReturn

import brian2
import numpy as np
from brian2.core.namespace import get_local_namespace
from brian2.core.spikesource import SpikeSource
from brian2.core.variables import ArrayVariable, Constant
from brian2.groups.group import CodeRunner

from tcnet.engine.brian.device import TrialDevice
from tcnet.engine.run.divergence import limit_of
from tcnet.engine.scripts.later_runs import Call, Place, calls_up_to
from tcnet.engine.scripts.names import ObjectNames
from tcnet.engine.scripts.script import Contents, MonitoredVariable, Order, SpikingGroup
from tcnet.errors import TcnetError, option, unknown
from tcnet.model.to_brian2 import dimensions_of

# How Brian2's own error begins when a script reads what only the compiled code will know.
NO_RESULT_YET = "Cannot retrieve"


class UnsupportedError(RuntimeError):
    """The script does what one standalone binary cannot. `place` is where, if not the call."""

    def __init__(self, message: str, place: Place | None = None) -> None:
        super().__init__(message)
        self.place = place


class ScriptDevice(TrialDevice):
    def __init__(self, order: Order | None = None) -> None:
        super().__init__()
        # Brian2 calls this again, with no argument, to start afresh.
        self.order: Order = order or self.order
        self.names, self.process = ObjectNames(), os.getpid()
        self.is_adding_run, self.has_ended, self.builds_run = False, False, 0
        self.extra_sources: list[str] = []
        # By Brian2's names: when each object ran, and our monitor of each group that spikes.
        self.spans: dict[str, tuple[float, float]] = {}
        self.spike_monitors: dict[str, brian2.SpikeMonitor] = {}
        self.random: set[str] = set()
        self.seeds_numpy = True
        # How many runs there have been, and the user's functions that led to them.
        self.runs, self.callers = 0, set[CodeType]()
        # Each with the calls that were under way, and the number of runs before it.
        self.failed_reads: list[tuple[NotImplementedError, list[Call], int]] = []

    def get_value(self, var: ArrayVariable, access_data: bool = True) -> np.ndarray:
        try:
            return super().get_value(var, access_data)
        except NotImplementedError as error:
            self.failed_reads.append((error, calls_up_to(sys._getframe()), self.runs))  # noqa: SLF001
            raise

    def constants_in_code(self) -> set[tuple[str, float]]:
        """The names and values that the equations have taken from the script."""
        return {
            (variable.name, float(variable.value))
            for code in self.code_objects.values()
            for variable in code.variables.values()
            if isinstance(variable, Constant)
        }

    def seed(self, seed: int | None = None) -> None:
        number = self.order.seed if seed is None else seed
        super().seed(number)
        # As on the runtime device, for which most scripts are written.
        if self.seeds_numpy:
            np.random.mtrand.seed(number % 2**32)

    def network_run(
        self,
        net: brian2.Network,
        duration: brian2.Quantity,
        report: object = None,
        report_period: object = None,
        namespace: Mapping[str, object] | None = None,
        profile: object = None,
        level: int = 0,
    ) -> None:
        if self.has_ended or os.getpid() != self.process:
            raise _second_simulation()
        self.is_adding_run = True
        brian2.units.fundamentalunits.fail_for_dimension_mismatch(
            duration, brian2.second, "The duration of a run must be a time"
        )
        self.names.learn(calls := calls_up_to(sys._getframe()))  # noqa: SLF001
        self.runs += 1
        self.callers |= {call.frame.f_code for call in calls}
        active = [item for item in net.sorted_objects if item.active]
        _refuse_network_operations(active)
        monitors = [self._spike_monitor(group) for group in active if _spikes(group)]
        parts = {p.name for i in active for p in i.contained_objects if isinstance(p, CodeRunner)}
        # A pathway or a thresholder counts as part of its group.
        owners = [item for item in active if item.name not in parts or _has_results(item)]
        for item in owners:
            self.names.of(item)
        wanted = {key for name in self.order.frozen for key in self.names.called(name)}
        frozen = [part for item in owners if item.name in wanted for part in _with_parts(item)]
        start = float(net.t_)
        net.objects.update(monitors)
        try:
            variables = get_local_namespace(level + 2) if namespace is None else namespace
            self.add_run(net, duration, variables, frozen)
        finally:
            net.objects.difference_update(monitors)
        for item in owners:
            self.spans[item.name] = self.spans.get(item.name, (start,))[0], float(net.t_)
            codes = (code for part in _with_parts(item) for code in part.code_objects)
            if any("_random_generators" in code.code.cpp_file for code in codes):
                self.random.add(item.name)
        self.is_adding_run = False

    def build(
        self,
        *_: object,
        run: bool = True,
        compile: bool = True,
        run_args: object = None,
        additional_source_files: Sequence[str] | None = None,
        **__: object,
    ) -> None:
        self.extra_sources += additional_source_files or ()
        self.has_ended = True
        if run and compile:
            self.run(run_args=run_args)

    def run(self, *_: object, run_args: object = None, **__: object) -> None:
        self.builds_run += 1
        if run_args or self.builds_run > 1:
            raise _second_simulation()

    def reinit(self) -> None:
        if self.spans:
            self.has_ended = True
        else:
            super().reinit()
            self.seed()

    def delete(self, *_: object, **__: object) -> None:
        """There is nothing of the script's on the disk."""

    def network_store(self, *_: object, **__: object) -> None:
        """Storing a state changes nothing until it is restored."""

    def network_restore(self, *_: object, **__: object) -> NoReturn:
        raise UnsupportedError(
            "C++ standalone code cannot restore a stored state. Keep one trial in the script, and "
            f"repeat it with {option('trials')} or a sweep."
        )

    def network_get_profiling_info(self, *_: object) -> NoReturn:
        raise NotImplementedError(f"{NO_RESULT_YET} timings.")

    def contents(self) -> Contents:
        """What the runs so far will give. Raises if the order names something that is not there."""
        names = self.names
        ran = [names.objects[key] for key in self.spans]
        self._check_frozen()
        subgroups = {
            names.of(item): (names.of(item.source), int(item.start), len(item))
            for item in list(names.objects.values())
            if isinstance(item, brian2.Subgroup) and item.source.name in self.spike_monitors
        }
        return Contents(
            duration=max(stop for _, stop in self.spans.values()),
            dt=min(float(item.clock.dt_) for item in ran if hasattr(item.clock, "dt_")),
            precision="single" if brian2.prefs.core.default_float_dtype is np.float32 else "double",
            populations={
                names.of(names.objects[key]): self._population(key) for key in self.spike_monitors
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
            random=[names.of(names.objects[key]) for key in self.spans if key in self.random],
        )

    def _spike_monitor(self, group: brian2.Group) -> brian2.SpikeMonitor:
        if group.name not in self.spike_monitors:
            name = f"tcnet_spikes_{len(self.spike_monitors)}"
            self.spike_monitors[group.name] = brian2.SpikeMonitor(group, name=name)
        return self.spike_monitors[group.name]

    def _population(self, key: str) -> SpikingGroup:
        group, monitor = self.names.objects[key], self.spike_monitors[key]
        start, stop = self.spans[key]
        return SpikingGroup(
            cells=len(group),
            is_input=not isinstance(group, brian2.NeuronGroup),
            start=start,
            stop=stop,
            indices=self.file_of(monitor.variables["i"]),
            times=self.file_of(monitor.variables["t"]),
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
        choices = [self.names.of(self.names.objects[key]) for key in self.random]
        for name in self.order.frozen:
            if not (keys := self.names.called(name)):
                raise unknown("random group or input to freeze", name, choices)
            if not keys & self.random:
                is_part = isinstance(self.names.objects[min(keys)], brian2.Subgroup)
                cause = "is part of a group" if is_part else "draws no random numbers as it runs"
                listed = ", ".join(sorted(choices))
                others = f"These can: {listed}." if choices else "Nothing here can."
                raise TcnetError(f"{name} {cause}, so it cannot be frozen. {others}")


def _refuse_network_operations(items: Sequence[brian2.BrianObject]) -> None:
    operations = [item for item in items if isinstance(item, brian2.NetworkOperation)]
    if operations:
        code = getattr(operations[0].function, "__code__", None)
        raise UnsupportedError(
            "A network_operation calls Python while the network runs, which C++ standalone "
            "code cannot do. Write it with run_regularly, a TimedArray or a monitor.",
            code and Place(code.co_filename, code.co_firstlineno),
        )


def _second_simulation() -> UnsupportedError:
    return UnsupportedError(
        "The script repeats its simulation by itself, or starts another. Keep one in the script, "
        f"and repeat it with {option('trials')} or a sweep."
    )


def _has_results(item: brian2.BrianObject) -> bool:
    return _spikes(item) or isinstance(item, brian2.StateMonitor | brian2.PopulationRateMonitor)


def _spikes(item: brian2.BrianObject) -> bool:
    if not isinstance(item, SpikeSource) or isinstance(item, brian2.Subgroup):
        return False
    thresholder = getattr(item, "thresholder", {}).get("spike")
    return "spike" in getattr(item, "events", ()) and (thresholder is None or thresholder.active)


def _with_parts(item: brian2.BrianObject) -> Iterator[brian2.BrianObject]:
    yield item
    for part in item.contained_objects:
        yield from _with_parts(part)


def _states(item: brian2.BrianObject) -> dict[str, ArrayVariable]:
    """The variables that differential equations move."""
    names = {*item.equations.diff_eq_names} if hasattr(item, "equations") else set()
    if isinstance(item, brian2.SpatialNeuron):
        names.add("v")
    return {name: item.variables[name] for name in sorted(names)}
