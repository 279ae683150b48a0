"""The device for a script that standalone code cannot run: Brian2's runtime, for one trial."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import UUID

import brian2
import numpy as np
from brian2.codegen.codeobject import CodeObject
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.core.namespace import get_local_namespace
from brian2.core.variables import ArrayVariable, VariableView
from brian2.devices.device import RuntimeDevice

from tcnet.engine.brian.project import ArrayFile
from tcnet.engine.scripts.runs import AddsNoise, Runs, has_spikes, with_parts
from tcnet.engine.scripts.runtime_draws import FrozenDraws, Streams, place_in_stream
from tcnet.engine.scripts.script import Contents, Order, TrialSeeds
from tcnet.engine.scripts.shifts import Shift
from tcnet.errors import TcnetError, option

# A time, and the cells that fired then.
_Volleys = list[tuple[float, np.ndarray]]
_BEFORE_RUN = "tcnet_before_run"


class _FirstRun(NamedTuple):
    """What is needed to repeat it, as standalone's `device.run` does."""

    network: brian2.Network
    objects: set[brian2.BrianObject]
    duration: brian2.Quantity
    namespace: Mapping[str, object]


class RuntimeScriptDevice(RuntimeDevice):
    def __init__(self, order: Order, seeds: TrialSeeds, noise: AddsNoise | None) -> None:
        super().__init__()
        self.order, self.seeds, self.streams = order, seeds, Streams(seeds)
        self.runs = Runs(order, self._file_of_variable, noise)
        self.is_in_run, self.was_asked_for_standalone = False, False
        self._owners: list[brian2.BrianObject] = []
        self._volleys: dict[UUID, _Volleys] = {}
        # The spikes that go with each stored state, and those of a state that has not run on yet.
        self._stored: dict[tuple[object, ...], dict[UUID, _Volleys]] = {}
        self._restored: dict[UUID, _Volleys] = {}
        # Values at the end of their last run, which a restore has since replaced.
        self._before_restore: dict[ArrayVariable, np.ndarray] = {}
        self._restores, self._repeats, self._builds_run = 0, 0, 0
        self._first_run: _FirstRun | None = None
        self._arrays_shifted: set[brian2.TimedArray] = set()
        self._results: dict[ArrayFile, np.ndarray] = {}

    def seed(self, seed: int | None = None) -> None:
        self.streams.seed((self.order.seed if seed is None else seed) % 2**32)

    def seed_numpy(self, seed: object) -> None:
        self.streams.seed(seed)

    def get_random_state(self) -> dict[str, object]:
        return super().get_random_state() | {"noise": self.streams.noise}

    def set_random_state(self, state: Mapping[str, object]) -> None:
        super().set_random_state(state)
        self.streams.noise = state.get("noise")

    def code_object(
        self,
        owner: brian2.Group,
        name: str,
        abstract_code: object,
        variables: Mapping[str, object],
        *rest: object,
        codeobj_class: type | None = None,
        **keywords: object,
    ) -> CodeObject:
        self.runs.note_code(variables)
        is_shifted = any(self._is_shifted(each) for each in variables.values())
        wanted = NumpyCodeObject if is_shifted else _target_for(variables)
        kind = codeobj_class or self.code_object_class(wanted)
        return super().code_object(
            owner, name, abstract_code, variables, *rest, codeobj_class=kind, **keywords
        )

    def code_object_class(self, codeobj_class: type | None = None, **keywords: str) -> type:
        if codeobj_class is None and brian2.prefs.codegen.target == "auto":
            return NumpyCodeObject
        return super().code_object_class(codeobj_class, **keywords)

    def network_run(
        self,
        net: brian2.Network,
        duration: brian2.Quantity,
        report: object = None,
        report_period: brian2.Quantity = 10 * brian2.second,
        namespace: Mapping[str, object] | None = None,
        profile: object = None,
        level: int = 0,
    ) -> None:
        variables = get_local_namespace(level + 2) if namespace is None else namespace
        self.is_in_run = True
        self._owners = owners = self.runs.begin(net, variables)
        if self.was_asked_for_standalone and self.runs.count == 1:
            self._first_run = _FirstRun(net, set(net.objects), duration, dict(variables))
            self.network_store(net, _BEFORE_RUN)
        start = _time_of(net)
        self._go_on_from_restored(owners, start)
        recorders = [self._recorder(group, net) for group in owners if has_spikes(group)]
        net.objects.update(recorders)
        try:
            with self.streams.of_noise():
                brian2.Network.run.original_function(
                    net, duration, report, report_period, variables, profile
                )
        finally:
            net.objects.difference_update(recorders)
        self.runs.end(owners, start, _time_of(net))
        self.is_in_run = False

    def network_before_run(self, net: brian2.Network, run_namespace: Mapping[str, object]) -> None:
        brian2.Network.before_run.original_function(net, run_namespace)
        for item in self._owners:
            for part in with_parts(item):
                if isinstance(part, brian2.NetworkOperation):
                    self._watch_operation(item, part)
                for code in part.code_objects:
                    self._watch_code(item, part, code)
        if self.seeds.shift:
            self._shift_stimuli(self.seeds.shift)

    def network_store(
        self, net: brian2.Network, name: str = "default", filename: str | None = None
    ) -> None:
        brian2.Network.store.original_function(net, name, filename)
        present = self._volleys | self._restored
        self._stored[filename or id(net), name] = {key: [*present[key]] for key in present}

    def network_restore(
        self,
        net: brian2.Network,
        name: str = "default",
        filename: str | None = None,
        restore_random_state: bool = False,
    ) -> None:
        stored = self._stored.get((filename or id(net), name), {})
        for item in (item for item in net.sorted_objects if item.id in self.runs.spans):
            self._restored[item.id] = stored.get(item.id, [])
            for variable in _arrays_of(item):
                if variable not in self._before_restore:
                    self._before_restore[variable] = np.array(variable.get_value())
        self._restores += 1
        brian2.Network.restore.original_function(net, name, filename, restore_random_state)

    def build(
        self, *_: object, run: bool = True, compile: bool = True, run_args: Any = None, **__: object
    ) -> None:
        if run and compile:
            self.run(run_args=run_args)

    def run(self, *_: object, run_args: Any = None, **__: object) -> None:
        """Standalone's way to repeat a simulation with other values. The first has run already."""
        self._builds_run += 1
        if not run_args and self._builds_run == 1:
            return
        first, values = self._first_run, run_args or {}
        are_variables = all(isinstance(key, VariableView) for key in values)
        if not (first and are_variables and self.runs.count == self._repeats + 1):
            raise TcnetError(
                "tcnet can repeat a script's device.run only if that is a single run, and run_args "
                f"is a dict of variables. Keep one, and use {option('trials')} or a sweep."
            )
        first.network.objects = set(first.objects)
        self.network_restore(first.network, _BEFORE_RUN)
        for view, value in values.items():
            view[:] = value
        self.network_run(first.network, first.duration, namespace=first.namespace)

    def reinit(self) -> None:
        self._builds_run = 0

    def delete(self, *_: object, **__: object) -> None:
        """There is nothing of the script's on the disk."""

    def save(self, folder: Path) -> Contents:
        """Leave the results in a folder, as a standalone program would, and say what they are."""
        files = {}
        for key, volleys in self._volleys.items():
            cells = [np.empty(0, np.int32), *(cells for _, cells in volleys)]
            times = np.repeat([time for time, _ in volleys], [len(each) for each in cells[1:]] or 0)
            files[key] = self._file_of(np.concatenate(cells)), self._file_of(times)
        contents = self.runs.contents(files)
        contents.after_runs = self.streams.after_runs
        if self._repeats:
            contents.notes.append(
                f"{self.order.script.name} goes back to an earlier state, and runs on from there. "
                "A trial holds the last such pass, as the script's own monitors do."
            )
        folder.mkdir()
        for file, values in self._results.items():
            values.tofile(folder / file.name)
        return contents

    def _file_of(self, values: np.ndarray) -> ArrayFile:
        file = ArrayFile(f"array{len(self._results)}", values.dtype.name)
        self._results[file] = values
        return file

    def _file_of_variable(self, variable: ArrayVariable) -> ArrayFile:
        return self._file_of(self._before_restore.get(variable, variable.get_value()))

    def _go_on_from_restored(self, owners: Sequence[brian2.BrianObject], start: float) -> None:
        """A restore counts only once the network runs again. Until then, the last run stands."""
        spans = self.runs.spans
        if any(item.id in spans and spans[item.id][1] > start for item in owners):
            self._repeats += 1
        for item in (item for item in owners if item.id in self._restored):
            volleys = self._restored.pop(item.id)
            if item.id in self._volleys:
                self._volleys[item.id] = [*volleys]
            for variable in _arrays_of(item):
                self._before_restore.pop(variable, None)

    def _recorder(self, group: brian2.Group, net: brian2.Network) -> brian2.NetworkOperation:
        """It costs far less than a SpikeMonitor, and is no part of a stored state."""
        volleys = self._volleys.setdefault(group.id, [])
        fired, time = (group.variables[name].get_value() for name in ("_spikespace", "t"))

        def record() -> None:
            if count := fired[-1]:
                volleys.append((float(time[0]), fired[:count].copy()))

        name = f"tcnet_spikes_of_{group.name}"
        return brian2.NetworkOperation(record, clock=group.clock, when=net.schedule[-1], name=name)

    def _is_shifted(self, variable: object) -> bool:
        return isinstance(variable, brian2.TimedArray) and variable in self.runs.shifted_arrays

    def _shift_stimuli(self, shift: Shift) -> None:
        """Give this run the control's copy of each frozen TimedArray and SpikeGeneratorGroup."""
        codes = (c for item in self._owners for p in with_parts(item) for c in p.code_objects)
        for code in {code.name: code for code in codes}.values():
            for name in (name for name, each in code.variables.items() if self._is_shifted(each)):
                if not isinstance(code, NumpyCodeObject):
                    raise TcnetError(f"{name} is read by Cython code, so it cannot be frozen.")
                code.namespace[name] = partial(shift.of_waveform, code.namespace[name])
        # A network_operation may call it too.
        for array in self.runs.shifted_arrays - self._arrays_shifted:
            array.pyfunc = partial(shift.of_waveform, array.pyfunc)
            self._arrays_shifted.add(array)
        for group in filter(self.runs.is_shifted, self._owners):
            time, fired = (group.variables[name].get_value() for name in ("t", "_spikespace"))
            name, dt = self.runs.names.of(group), float(group.clock.dt_)
            vars(group)["run"] = partial(shift.play, name, time, dt, fired)

    def _watch_code(
        self, owner: brian2.BrianObject, part: brian2.BrianObject, code: CodeObject
    ) -> None:
        """Note whether some code draws random numbers, and freeze them if that is asked for."""
        if not (names := _random_functions(code.variables)):
            return
        self.runs.random.add(owner.id)
        if not self.runs.is_frozen(owner):
            return
        if not isinstance(code, NumpyCodeObject):
            raise TcnetError(f"{self.runs.names.of(owner)} needs Cython, so it cannot be frozen.")
        draws = FrozenDraws(part, self.seeds.frozen, self._restores)
        for name in names:
            code.namespace[name] = partial(draws.for_cells, code.namespace[name])

    def _watch_operation(self, owner: brian2.BrianObject, part: brian2.NetworkOperation) -> None:
        """The same for a network_operation, of which only running it can tell."""
        plain: Callable[[], None] = partial(type(part).run, part)

        def watched() -> None:
            if owner.id in self.runs.random:
                plain()
                return
            before = place_in_stream()
            plain()
            if place_in_stream() != before:
                self.runs.random.add(owner.id)

        vars(part)["run"] = watched
        if self.runs.is_frozen(owner):
            draws = FrozenDraws(part, self.seeds.frozen, self._restores)
            vars(part)["run"] = partial(draws.call, watched)


def _time_of(network: brian2.Network) -> float:
    """After `stop()`, Brian2 keeps it as a view of a clock."""
    return float(np.asarray(network.t))


def _arrays_of(item: brian2.BrianObject) -> list[ArrayVariable]:
    variables = getattr(item, "variables", None) or {}
    return [each for each in variables.values() if isinstance(each, ArrayVariable)]


def _random_functions(variables: Mapping[str, object]) -> list[str]:
    return [name for name, each in variables.items() if getattr(each, "auto_vectorise", False)]


def _target_for(variables: Mapping[str, object]) -> type | None:
    """NumPy needs no compiling, and lets draws be frozen. A user's function may need Cython."""
    for each in variables.values():
        is_own = type(each) is brian2.Function and each not in DEFAULT_FUNCTIONS.values()
        if is_own and "cython" in list(each.implementations):  # type: ignore[attr-defined]
            return brian2.CythonCodeObject
    return NumpyCodeObject if _random_functions(variables) else None
