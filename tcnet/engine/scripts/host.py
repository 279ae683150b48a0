"""The process that runs a script up to its first result, and writes the script's project."""

import builtins
import linecache
import pickle
import random
import re
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from types import ModuleType

import brian2
import matplotlib
import numpy as np
from brian2.devices.cpp_standalone.codeobject import CPPStandaloneCodeObject
from brian2.utils.logger import catch_logs

from tcnet.engine.codegen.code_objects import load_templates
from tcnet.engine.scripts.constants import HOOK, Constants
from tcnet.engine.scripts.device import NO_RESULT_YET, ScriptDevice, UnsupportedError
from tcnet.engine.scripts.later_runs import (
    Call,
    Place,
    is_installed,
    is_users,
    later_run,
    unreached_run,
)
from tcnet.engine.scripts.script import REPLY, Contents, Order, Script
from tcnet.engine.scripts.workplace import WHY_REFUSED, Workplace
from tcnet.errors import TcnetError, on_the_command_line


def main(order: Order, project: Path, scratch: Path, is_command: bool) -> None:
    """Leave in the project what the script builds, or the text of its mistake."""
    reply: Contents | str
    workplace = Workplace(order.script, scratch, [project])
    with on_the_command_line() if is_command else nullcontext():
        try:
            reply = write_project(order, project, workplace)
            reply.notes = list(map(workplace.copy.with_own_paths, reply.notes))
        except TcnetError as mistake:
            reply = workplace.copy.with_own_paths(str(mistake))
    (project / REPLY).write_bytes(pickle.dumps(reply))


def warm_up() -> None:
    """Do once, in the fork server, what each script would otherwise repeat."""
    load_templates(CPPStandaloneCodeObject.templater)


def write_project(order: Order, folder: Path, workplace: Workplace) -> Contents:
    """Run the script, and write what it builds."""
    device, constants = _install_device(order), Constants(order)
    _make_repeatable(device)
    failure = None
    with catch_logs() as logged:
        try:
            _execute(order, constants, workplace)
        except BaseException as error:
            failure = error
        _check_caught_reads(device)
        notes = workplace.notes()
        if failure:
            notes += _notes_unless_cut_short(failure, device)
            notes += _on_unreached_runs(constants, device)
        if not device.spans:
            raise TcnetError(
                f"{order.script.name} ended without running a Brian2 network. It must call run, "
                "and do so in its own process."
            )
        constants.check(device.constants_in_code())
        contents = device.contents()
        if order.finds_roles:
            from tcnet.engine.scripts.roles import find_roles

            contents.roles = find_roles(device, constants)
        try:
            device.write(folder, bool(order.settings), device.extra_sources)
        except (ValueError, OSError) as error:
            raise TcnetError(f"Brian2 could not write the script's C++ code: {error}") from None
    contents.constants, contents.with_unit = constants.values, constants.with_unit
    contents.notes = notes + [f"Brian2 says: {text}" for _, _, text in logged]
    contents.needs_its_folder = _needs_its_folder(order.script)
    return contents


def _needs_its_folder(script: Script) -> bool:
    """Whether the script has imported the user's own modules, or may look beside itself."""
    files = (getattr(module, "__file__", None) for module in list(sys.modules.values()))
    own = {file for file in files if isinstance(file, str) and not is_installed(file)}
    return bool(own - {sys.argv[0]}) or "__file__" in script.text


def _install_device(order: Order) -> ScriptDevice:
    """Make ours the only device, and keep figures off the screen."""
    device, devices = ScriptDevice(order), sys.modules["brian2.devices.device"]
    activate = vars(devices)["_do_set_device"]
    vars(devices)["_do_set_device"] = lambda *_, **__: activate(device)
    # Brian2's GSL methods refuse any other class than the one of this name.
    standalone = vars(sys.modules["brian2.devices.cpp_standalone.device"])
    standalone.update(cpp_standalone_device=device, CPPStandaloneDevice=ScriptDevice)
    devices.all_devices["cpp_standalone"] = device
    activate(device)
    vars(matplotlib)["use"] = lambda *_, **__: None
    return device


def _make_repeatable(device: ScriptDevice) -> None:
    """All that the script draws in Python follows from the seed, unless it has seeds of its own."""
    device.seed()
    random.seed(device.order.seed)
    # From here NumPy takes the seed of a generator that was given none.
    vars(np.random.bit_generator)["randbits"] = random.Random(device.order.seed).getrandbits

    def seed_numpy(seed: int | None = None) -> None:
        device.seeds_numpy = False
        np.random.mtrand.seed(device.order.seed % 2**32 if seed is None else seed)

    vars(np.random)["seed"] = seed_numpy


def _execute(order: Order, constants: Constants, workplace: Workplace) -> None:
    """Run the script as Python would, or call the function."""
    script = order.script
    if script.packed:
        from tcnet.engine.scripts.functions import underlying, unpack

        sys.argv = [script.name]
        function = unpack(script.packed)
        if file := (names := underlying(function).__globals__).get("__file__"):
            names["__file__"] = workplace.path_of(file)
        function(**constants.keywords_for(function))
        return
    path = workplace.path_of(script.path)
    sys.argv = [path]
    linecache.cache[path] = 0, None, script.text.splitlines(keepends=True), path
    # Python looks for modules beside the file that a link leads to.
    sys.path[:0] = dict.fromkeys(map(str, [Path(path).resolve().parent, Path(path).parent]))
    main = sys.modules["__main__"] = ModuleType("__main__")
    main.__file__, vars(builtins)[HOOK] = path, constants.assigned
    exec(constants.with_hooks(path), vars(main))


def _notes_unless_cut_short(error: BaseException, device: ScriptDevice) -> list[str]:
    """Raise, unless the script had described its whole simulation when it stopped."""
    if isinstance(error, SystemExit) and not error.code:
        return []
    calls = _calls_left_by(error)
    here = next((call.place for call in reversed(calls) if call.is_users), None)
    causes = list(_causes(error))
    if isinstance(error, TcnetError):
        raise error
    if refusal := next((each for each in causes if isinstance(each, UnsupportedError)), None):
        raise TcnetError(f"{_quoted(refusal.place or here)}{refusal}")
    later = later_run(calls)
    is_whole = bool(device.spans) and not device.is_adding_run and not later
    if any(isinstance(e, NotImplementedError) and NO_RESULT_YET in str(e) for e in causes):
        if is_whole:
            return []
        raise _reads_too_early(here, later)
    if is_whole and isinstance(error, NotImplementedError) and _is_within("brian2", calls):
        return []
    described = f"{_quoted(here)}{_in_words(error)}"
    if isinstance(error, PermissionError):
        described += f"\n{WHY_REFUSED}"
    if is_whole and (
        isinstance(error, ImportError | PermissionError) or _is_within("matplotlib", calls)
    ):
        return [f"The script failed after its last run, which is whole. {described}"]
    raise TcnetError(described)


def _check_caught_reads(device: ScriptDevice) -> None:
    """A script that catches the error of a read goes on with another value than Brian2 gives."""
    for error, calls, runs in device.failed_reads:
        left = _calls_left_by(error)
        if left and left[0].is_users and ((later := later_run(calls)) or runs < device.runs):
            raise _reads_too_early(next(c.place for c in reversed(calls) if c.is_users), later)


def _reads_too_early(here: Place | None, later: Place | None) -> TcnetError:
    goes_on = f"can run a network after that, from line {later.line}" if later else "needs it now"
    return TcnetError(
        f"{_quoted(here)}The script reads a value here that only the simulation can give, and "
        f"{goes_on}. C++ standalone code gives values only after its last run. Read this one "
        "after that, or put it in the equations. A loop over parameters can become a sweep."
    )


def _on_unreached_runs(constants: Constants, device: ScriptDevice) -> list[str]:
    """A call can hide from `later_run`, as behind getattr."""
    place = constants.code and unreached_run(constants.code, device.callers)
    if not (place and device.spans):
        return []
    return [
        f"The script had not called the function on line {place.line} when it first read a result. "
        "tcnet sees no call of it after that, so its run is left out."
    ]


def _calls_left_by(error: BaseException) -> list[Call]:
    """From the one that caught the error, inwards."""
    calls, entry = [], error.__traceback__
    while entry:
        calls.append(Call(entry.tb_frame, entry.tb_lasti, entry.tb_lineno))
        entry = entry.tb_next
    return calls


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error:
        yield error
        error = error.__cause__ or error.__context__


def _is_within(package: str, calls: Sequence[Call]) -> bool:
    return any(call.frame.f_globals.get("__name__", "").startswith(package) for call in calls)


def _quoted(place: Place | None) -> str:
    """The file, number and text of a line, to go before a message."""
    if not place:
        return ""
    heading = f"{Path(place.file).name}, line {place.line}:\n"
    text = linecache.getline(place.file, place.line).strip()
    return f"{heading}    {text}\n" if text else heading


def _in_words(error: BaseException) -> str:
    """The script's error as its author needs it, without Brian2's wrapping."""
    if isinstance(error, SyntaxError) and error.filename == sys.argv[0]:
        return f"{_quoted(Place(error.filename, error.lineno or 0))}SyntaxError: {error.msg}"
    if not (isinstance(error, brian2.BrianObjectException) and error.__cause__):
        return traceback.format_exception_only(error)[-1].strip()
    # Brian2 checks equations only when they are run, and wraps what it finds.
    made = re.search(r"File ['\"](.*)['\"], line (\d+)", str(error))
    place = Place(made[1], int(made[2])) if made and is_users(made[1]) else None
    origin = f"\nThis concerns the object from {_quoted(place)}".rstrip() if place else ""
    return _in_words(error.__cause__) + origin
