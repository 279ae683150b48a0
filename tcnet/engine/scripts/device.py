"""The device that a script finds first, whichever it asks for. It collects a standalone project."""

import os
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn
from uuid import UUID

import brian2
import numpy as np
from brian2.codegen.codeobject import CodeObject
from brian2.core.namespace import get_local_namespace
from brian2.core.variables import ArrayVariable, VariableView

from tcnet.engine.brian.device import TrialDevice
from tcnet.engine.scripts.runs import AddsNoise, Runs, has_spikes, with_parts
from tcnet.engine.scripts.script import Contents, Order
from tcnet.engine.scripts.shared_arrays import SharedArrays
from tcnet.engine.scripts.shifts import HEADER, with_player, with_shifted_waveform
from tcnet.engine.scripts.user_code import calls_under_way, last_users_place


class UnsupportedError(NotImplementedError):
    """The script does what one standalone program cannot."""


class ScriptDevice(TrialDevice):
    """`simulate` gives the folder with a trial's results, when the script first reads one."""

    def __init__(
        self,
        order: Order | None = None,
        simulate: Callable[[], Path] | None = None,
        noise: AddsNoise | None = None,
    ) -> None:
        super().__init__()
        # Brian2 calls this again, with no arguments, to start afresh.
        self.order: Order = order or self.order
        self._simulate: Callable[[], Path] = simulate or self._simulate
        self.runs: Runs = Runs(self.order, self.file_of, noise if order else self.runs.noise)
        self.process = os.getpid()
        self.is_in_run, self.has_ended, self.builds_run = False, False, 0
        self.has_been_run: bool = False
        self.extra_sources: list[str] = []
        # Our monitor of each group that spikes.
        self.spike_monitors: dict[UUID, brian2.SpikeMonitor] = {}
        self.seeds_numpy = True
        # What the script does that needs the runtime. It stands even if the script catches it.
        self.unsupported = ""
        self.failed_reads: list[NotImplementedError] = []
        self._shared = SharedArrays()

    def seed(self, seed: int | None = None) -> None:
        number = self.order.seed if seed is None else seed
        super().seed(number)
        # As on the runtime device, for which most scripts are written.
        if self.seeds_numpy:
            np.random.mtrand.seed(number % 2**32)

    def seed_numpy(self, seed: int) -> None:
        self.seeds_numpy = False
        np.random.mtrand.seed(seed)

    def get_value(self, var: ArrayVariable, access_data: bool = True) -> np.ndarray:
        if self.array_cache.get(var) is None:
            self._get_results()
        try:
            values = super().get_value(var, access_data)
        except NotImplementedError as error:
            self.failed_reads.append(error)
            raise
        if not self.has_been_run:
            self._shared.note_read(var, values, self.runs.count)
        return values

    def variableview_get_subexpression_with_index_array(
        self, *arguments: object, **keywords: object
    ) -> np.ndarray:
        return self._evaluated(VariableView.get_subexpression_with_index_array, arguments, keywords)

    def variableview_get_with_expression(
        self, *arguments: object, **keywords: object
    ) -> np.ndarray:
        return self._evaluated(VariableView.get_with_expression, arguments, keywords)

    def fill_with_array(self, var: ArrayVariable, arr: np.ndarray) -> None:
        if not self.has_been_run and self._shared.is_outdated_view(var, arr, self.runs.count):
            self._refuse("uses a view of a variable that a run has changed")
        super().fill_with_array(var, arr)
        self._shared.accept(var)

    def variableview_set_with_index_array(
        self, variableview: VariableView, item: object, value: object, check_units: bool
    ) -> None:
        # Whatever was written before is replaced if all values are, as by group.v[:] += 1.
        if not (isinstance(item, slice) and item == slice(None)):
            self._check_views([variableview.variable])
        super().variableview_set_with_index_array(variableview, item, value, check_units)
        self._shared.accept(variableview.variable)

    def code_object(self, *arguments: object, **keywords: object) -> CodeObject:
        self._check_views()
        code = super().code_object(*arguments, **keywords)
        self.runs.note_code(code.variables)
        self._shared.note_code(code)
        return code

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
        if self.has_been_run:
            self._refuse("runs again after it has read a result")
        if self.has_ended or os.getpid() != self.process:
            self._refuse("starts another simulation")
        self.is_in_run = True
        brian2.units.fundamentalunits.fail_for_dimension_mismatch(
            duration, brian2.second, "The duration of a run must be a time"
        )
        variables = get_local_namespace(level + 2) if namespace is None else namespace
        owners = self.runs.begin(net, variables)
        if any(isinstance(item, brian2.NetworkOperation) for item in owners):
            self._refuse("has a network_operation", has_line=False)
        monitors = [self._spike_monitor(group) for group in owners if has_spikes(group)]
        frozen = [part for item in owners if self.runs.is_frozen(item) for part in with_parts(item)]
        generators = list(filter(self.runs.is_shifted, owners))
        frozen = [part for part in frozen if part not in generators]
        start = float(net.t_)
        net.objects.update(monitors)
        try:
            self.add_run(net, duration, variables, frozen)
        finally:
            net.objects.difference_update(monitors)
        for generator in generators:
            self._let_controls_play(generator)
        self.runs.end(owners, start, float(net.t_))
        for item in owners:
            codes = (code for part in with_parts(item) for code in part.code_objects)
            if any("_random_generators" in code.code.cpp_file for code in codes):
                self.runs.random.add(item.id)
        self.is_in_run = False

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
            self._refuse("repeats its simulation")

    def reinit(self) -> None:
        if self.runs.spans:
            self.has_ended = True
        else:
            super().reinit()
            self.seed()

    def delete(self, *_: object, **__: object) -> None:
        """There is nothing of the script's on the disk."""

    def network_store(self, *_: object, **__: object) -> None:
        """Storing a state changes nothing until it is restored."""

    def network_restore(self, *_: object, **__: object) -> NoReturn:
        if self.has_been_run:
            # Only the runtime can tell whether a run follows.
            raise UnsupportedError("restores a stored state")
        self._refuse("restores a stored state")

    def network_get_profiling_info(self, net: brian2.Network) -> list[tuple[str, object]]:
        return [(net.name, 0 * brian2.second)]

    def write_project(self, folder: Path) -> None:
        if self._shared.has_refilled_array():
            self._refuse("changes an array that an earlier run has used", has_line=False)
        self._let_controls_shift()
        try:
            self.write(folder, bool(self.order.settings), self.extra_sources)
        except ValueError as error:
            # As when separate networks have groups of one name.
            self._refuse(f"cannot be written as C++ ({error})", has_line=False)

    def contents(self) -> Contents:
        files = {
            key: (self.file_of(monitor.variables["i"]), self.file_of(monitor.variables["t"]))
            for key, monitor in self.spike_monitors.items()
        }
        return self.runs.contents(files)

    def _let_controls_play(self, generator: brian2.SpikeGeneratorGroup) -> None:
        t, dt, fired = (
            f"brian::{self.get_array_name(generator.variables[name])}"
            for name in ("t", "dt", "_spikespace")
        )
        arguments = f"{t}[0], {dt}[0], {fired}, {len(generator)}"
        code, name = generator.codeobj.name, self.runs.names.of(generator)
        self.edit_last_run(lambda run: with_player(run, code, name, arguments))

    def _let_controls_shift(self) -> None:
        arrays = self.runs.shifted_arrays
        if not (arrays or any(map(self.runs.is_shifted, self.runs.objects))):
            return
        self.code_lines["before_start"].append('tcnet::shift() = tcnet::given<double>("shift");')
        self.edits.append(("main.cpp", lambda text: HEADER + text))
        for code in self.code_objects.values():
            for name in sorted(
                a.name for a in arrays if any(a is v for v in code.variables.values())
            ):
                edit = partial(with_shifted_waveform, name)
                self.edits.append((f"code_objects/{code.name}.cpp", edit))

    def _refuse(self, deed: str, has_line: bool = True) -> NoReturn:
        place = last_users_place(calls_under_way()) if has_line else None
        self.unsupported = self.unsupported or (f"{deed}, {place}" if place else deed)
        raise UnsupportedError(self.unsupported)

    def _check_views(self, variables: Sequence[ArrayVariable] = ()) -> None:
        if not self.has_been_run and self._shared.has_lost_write(variables):
            self._refuse("writes to a variable through a view", has_line=False)

    def _get_results(self) -> None:
        """Only real results show whether the script would run again after reading them."""
        if self.has_been_run or not self.runs.spans or self.is_in_run or _is_building():
            return
        if self.unsupported or os.getpid() != self.process:
            self._refuse("reads a result in another process")
        self.is_in_run = True
        self.results_dir = str(self._simulate())
        self.is_in_run, self.has_been_run = False, True

    def _evaluated(
        self,
        method: Callable[..., np.ndarray],
        arguments: Sequence[object],
        keywords: Mapping[str, object],
    ) -> np.ndarray:
        """The value of an expression, which NumPy works out from the results."""
        self._get_results()
        if not self.has_been_run:
            self._refuse("reads a value before it has been simulated")
        devices = sys.modules["brian2.devices.device"]
        brian2.prefs.codegen.target = brian2.prefs.codegen.string_expression_target = "numpy"
        vars(devices)["active_device"] = devices.runtime_device
        try:
            return method(*arguments, **keywords)
        finally:
            vars(devices)["active_device"] = self

    def _spike_monitor(self, group: brian2.Group) -> brian2.SpikeMonitor:
        if group.id not in self.spike_monitors:
            name = f"tcnet_spikes_{len(self.spike_monitors)}"
            self.spike_monitors[group.id] = brian2.SpikeMonitor(group, name=name)
        return self.spike_monitors[group.id]


def _is_building() -> bool:
    """Whether Brian2 is making a monitor or synapses, and only tries whether it can read."""
    builders = ("StateMonitor.__init__", "Synapses.connect")
    return any(call.frame.f_code.co_qualname in builders for call in calls_under_way())
