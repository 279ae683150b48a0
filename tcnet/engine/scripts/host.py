"""The process that runs a script: for its standalone project, or for a trial on the runtime."""

import builtins
import concurrent.futures
import linecache
import multiprocessing.pool
import os
import pickle
import random
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import brian2
import matplotlib
import numpy as np
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.utils.logger import catch_logs

from tcnet.engine.build.store import cache_folder
from tcnet.engine.codegen.code_objects import load_templates
from tcnet.engine.run.processes import Runner
from tcnet.engine.scripts.constants import HOOK, Constants
from tcnet.engine.scripts.device import ScriptDevice, UnsupportedError
from tcnet.engine.scripts.failures import causes, described, is_incidental, is_within
from tcnet.engine.scripts.runs import Runs
from tcnet.engine.scripts.runtime import RuntimeScriptDevice
from tcnet.engine.scripts.script import REPLY, RESULTS, Contents, Order, Reply, Script, TrialSeeds
from tcnet.engine.scripts.shifts import given_to_program
from tcnet.engine.scripts.user_code import calls_left_by, is_installed, last_users_place
from tcnet.engine.scripts.workplace import Workplace
from tcnet.engine.scripts.written import compiled
from tcnet.errors import TcnetError, on_the_command_line


def main(
    order: Order, seeds: TrialSeeds | None, folder: Path, scratch: Path, is_command: bool
) -> None:
    """Leave a `Reply` in the folder, with the project, or with the trial of these seeds."""
    with suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
    workplace = Workplace(order.script, scratch, [folder, cache_folder()])
    if not (Path.home() / ".cython").is_dir():
        brian2.prefs.codegen.runtime.cython.cache_dir = str(scratch / "cython")
    process = os.getpid()
    with on_the_command_line() if is_command else nullcontext(), catch_logs() as logged:
        host = _Host(order, folder, workplace, logged)
        try:
            reply = host.on_runtime(seeds) if seeds else _StandaloneAttempt(host).reply()
        except TcnetError as mistake:
            reply = Reply(mistake=workplace.copy.with_own_paths(str(mistake)))
    if reply.contents:
        notes = [*reply.contents.notes, *workplace.notes()]
        reply.contents.notes = list(map(workplace.copy.with_own_paths, notes))
    if os.getpid() == process:
        (folder / REPLY).write_bytes(pickle.dumps(reply))


def warm_up() -> None:
    """Do once, in the fork server, what each script would otherwise repeat."""
    load_templates(CPPStandaloneCodeObject.templater)


class _Host:
    """What running a script takes on either device. `logged` fills with Brian2's warnings."""

    def __init__(
        self, order: Order, folder: Path, workplace: Workplace, logged: Sequence[Sequence[str]]
    ) -> None:
        self.order, self.folder, self.constants = order, folder, Constants(order)
        self._workplace, self._logged = workplace, logged
        self.noise = None
        if order.noise:
            from tcnet.engine.scripts.added_noise import NoiseAdder

            self.noise = NoiseAdder(order.noise, self.constants)

    def execute(self, device: ScriptDevice | RuntimeScriptDevice) -> BaseException | None:
        """Run the script to its end, and return what it failed with."""
        _install(device)
        _make_repeatable(device)
        try:
            _execute(self.order, self.constants, self._workplace)
        except SystemExit as ending:
            return ending if ending.code else None
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            return error
        return None

    def completed(self, contents: Contents, runs: Runs) -> Contents:
        """The contents, with all that the device cannot know."""
        constants = self.constants
        constants.check(runs.constants_in_code)
        if self.order.finds_roles:
            from tcnet.engine.scripts.roles import find_roles

            contents.roles = find_roles(runs, constants)
        return replace(
            contents,
            constants=constants.values,
            with_unit=constants.with_unit,
            notes=contents.notes + [f"Brian2 says: {text}" for _, _, text in self._logged],
            needs_its_folder=_needs_its_folder(self.order.script),
        )

    def on_runtime(self, seeds: TrialSeeds) -> Reply:
        device = RuntimeScriptDevice(self.order, seeds, self.noise)
        _keep_pools_here()
        failure = self.execute(device)
        is_whole = bool(device.runs.spans) and not device.is_in_run
        if failure and not (is_whole and is_incidental(failure)):
            raise TcnetError(described(failure))
        if not device.runs.spans:
            raise TcnetError(
                f"{self.order.script.name} ended without running a Brian2 network. It must call "
                "run, and do so in its own process or in a pool."
            )
        contents = self.completed(device.save(self.folder / RESULTS), device.runs)
        contents.notes += _notes_on(failure)
        return Reply(contents)


class _StandaloneAttempt:
    """The project is written when the script first reads a result, or else when it ends."""

    def __init__(self, host: _Host) -> None:
        self._host, self._device = host, ScriptDevice(host.order, self._simulate, host.noise)
        self._contents: Contents | None = None
        # It counts only if no more runs come, since those might bring what the order names.
        self._mistake: TcnetError | None = None

    def reply(self) -> Reply:
        device = self._device
        failure = self._host.execute(device)
        if reason := device.unsupported or self._caught_read():
            return Reply(needs_runtime=reason)
        obstacle = self._obstacle(failure)
        if not device.runs.spans or device.is_in_run:
            if failure and not obstacle:
                raise self._mistake or TcnetError(described(failure))
            return Reply(needs_runtime=obstacle or "runs its network in another process")
        if failure and not (obstacle or device.has_been_run or is_incidental(failure)):
            raise TcnetError(described(failure))
        return self._with_project(obstacle, [] if obstacle else _notes_on(failure))

    def _with_project(self, obstacle: str, notes: list[str]) -> Reply:
        try:
            if not self._device.has_been_run:
                self._write()
        except UnsupportedError:
            return Reply(needs_runtime=self._device.unsupported)
        if self._contents:
            self._contents.notes += notes
        elif self._mistake and not obstacle:
            raise self._mistake
        return Reply(self._contents, needs_runtime=obstacle)

    def _obstacle(self, failure: BaseException | None) -> str:
        """What the script did, if it may have failed only because this is standalone code."""
        if not failure:
            return ""
        if isinstance(failure, UnsupportedError):
            return str(failure)
        is_unsupported = any(isinstance(each, NotImplementedError) for each in causes(failure))
        if not (is_unsupported or (self._device.has_been_run and is_within("brian2", failure))):
            return ""
        place = last_users_place(calls_left_by(failure))
        return f"needs a value or a function that standalone code lacks, {place or 'in Brian2'}"

    def _caught_read(self) -> str:
        """A script that catches the error of a read goes on with another value than Brian2's."""
        for calls in map(calls_left_by, self._device.failed_reads):
            if calls and calls[0].is_users:
                return f"reads a value before it has been simulated, {last_users_place(calls)}"
        return ""

    def _write(self) -> None:
        host, device = self._host, self._device
        try:
            self._contents = host.completed(device.contents(), device.runs)
        except TcnetError as mistake:
            self._mistake = mistake
        host.constants.is_closed = True
        try:
            device.write_project(host.folder)
        except OSError as error:
            raise TcnetError(f"Brian2 could not write the script's C++ code: {error}") from None

    def _simulate(self) -> Path:
        order, results = self._host.order, self._host.folder / RESULTS
        try:
            self._write()
            project, seeds = compiled(self._host.folder, order), order.first_seeds
            results.mkdir()
            project.run_into(
                results, Runner().execute, (seeds.noise, seeds.frozen), given_to_program(None)
            )
        except TcnetError as mistake:
            self._contents, self._mistake = None, mistake
            raise
        return results


def _notes_on(failure: BaseException | None) -> list[str]:
    if not failure:
        return []
    return [f"The script failed after its last run so far, which is whole. {described(failure)}"]


def _needs_its_folder(script: Script) -> bool:
    """Whether the script has imported the user's own modules, or may look beside itself."""
    files = (getattr(module, "__file__", None) for module in list(sys.modules.values()))
    own = {file for file in files if isinstance(file, str) and not is_installed(file)}
    return bool(own - {sys.argv[0]}) or "__file__" in script.text


def _install(device: ScriptDevice | RuntimeScriptDevice) -> None:
    """Make ours the only device, and keep figures off the screen."""
    devices = sys.modules["brian2.devices.device"]
    activate = vars(devices)["_do_set_device"]

    def set_device(asked: object, *_: object, **__: object) -> None:
        if asked == "cpp_standalone" and isinstance(device, RuntimeScriptDevice):
            device.was_asked_for_standalone = True
        activate(device)

    vars(devices)["_do_set_device"] = set_device
    if isinstance(device, ScriptDevice):
        # Brian2's GSL methods refuse any other class than the one of this name.
        standalone = vars(sys.modules["brian2.devices.cpp_standalone.device"])
        standalone.update(cpp_standalone_device=device, CPPStandaloneDevice=ScriptDevice)
    devices.all_devices["cpp_standalone"] = device
    activate(device)
    vars(matplotlib)["use"] = lambda *_, **__: None


def _make_repeatable(device: ScriptDevice | RuntimeScriptDevice) -> None:
    """All that the script draws in Python follows from the seed, unless it has seeds of its own."""
    device.seed()
    random.seed(device.order.seed)
    # From here NumPy takes the seed of a generator that was given none.
    vars(np.random.bit_generator)["randbits"] = random.Random(device.order.seed).getrandbits

    def seed_numpy(seed: int | None = None) -> None:
        device.seed_numpy(device.order.seed % 2**32 if seed is None else seed)

    vars(np.random)["seed"] = seed_numpy


def _keep_pools_here() -> None:
    """A pool does its tasks one by one in this process, where their networks can be seen."""

    def pool(
        processes: object = None,
        initializer: Callable[..., object] | None = None,
        initargs: tuple = (),
        **_: object,
    ) -> object:
        return multiprocessing.pool.ThreadPool(1, initializer, initargs)

    def executor(
        *_: object,
        initializer: Callable[..., object] | None = None,
        initargs: tuple = (),
        **__: object,
    ) -> object:
        return concurrent.futures.ThreadPoolExecutor(1, "", initializer, initargs)

    vars(multiprocessing)["Pool"] = pool
    multiprocessing.context.BaseContext.Pool = staticmethod(pool)  # type: ignore[assignment]
    vars(concurrent.futures)["ProcessPoolExecutor"] = executor
    os.environ["JOBLIB_MULTIPROCESSING"] = "0"


def _execute(order: Order, constants: Constants, workplace: Workplace) -> None:
    """Run the script as Python would, or call the function."""
    script = order.script
    if script.packed:
        from tcnet.engine.scripts.functions import underlying, unpack

        sys.argv = [script.name, *order.arguments]
        function = unpack(script.packed)
        if file := (names := underlying(function).__globals__).get("__file__"):
            names["__file__"] = workplace.path_of(file)
        function(**constants.keywords_for(function))
        return
    path = workplace.path_of(script.path)
    sys.argv = [path, *order.arguments]
    linecache.cache[path] = 0, None, script.text.splitlines(keepends=True), path
    # Python looks for modules beside the file that a link leads to.
    sys.path[:0] = dict.fromkeys(map(str, [Path(path).resolve().parent, Path(path).parent]))
    main = sys.modules["__main__"] = ModuleType("__main__")
    main.__file__, vars(builtins)[HOOK] = path, constants.assigned
    exec(constants.with_hooks(path), vars(main))
