"""Brian2's standalone device, made to write a project that serves many trials."""

import re
import zlib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

import brian2
import numpy as np
from brian2.codegen import cpp_prefs
from brian2.codegen.codeobject import CodeObject
from brian2.core.functions import DEFAULT_CONSTANTS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import ArrayVariable, Constant
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from tcnet.engine.brian.numbers import Numbers
from tcnet.engine.brian.plain_recipe import plain_recipe
from tcnet.engine.brian.project import NUMBERS, ArrayFile
from tcnet.engine.build.recipes import write_recipe
from tcnet.engine.codegen.rewriting import rewrite


class TrialDevice(CPPStandaloneDevice):
    """Collects what is done to Brian2's objects. It never compiles or runs anything itself."""

    def __init__(self) -> None:
        super().__init__()
        self.frozen_code: set[str] = set()
        # Further changes to the project's files, each with the file's name.
        self.edits: list[tuple[str, Callable[[str], str]]] = []

    def activate(self, build_on_run: bool = False, **options: object) -> None:
        super().activate(build_on_run=False)

    def seed(self, seed: int | None = None) -> None:
        self.insert_code("main", f"tcnet::seed({float((seed or 0) % 2**32)});")

    def code_object(self, *arguments: object, **keywords: object) -> CodeObject:
        _use_one_thread()
        return super().code_object(*arguments, **keywords)

    def add_run(
        self,
        network: brian2.Network,
        duration: brian2.Quantity,
        namespace: Mapping[str, object],
        frozen: Collection[brian2.BrianObject] = (),
    ) -> None:
        """Add a run, in which the `frozen` objects draw the same numbers on every trial."""
        # Brian2's C++ would otherwise go on from the last run, where Python starts a new network.
        start = f"{network.name}.t = {float(network.t_)!r};"
        CPPStandaloneDevice.network_run(self, network, duration, namespace=namespace, profile=False)
        runs = [entry[1] for kind, entry in self.main_queue if kind == "run_network"]
        text = "\n".join([start, "tcnet::begin_run();", *runs[-1], "tcnet::end_run();"])
        for name in (code.name for item in frozen if item.active for code in item.code_objects):
            key = zlib.crc32(f"{name} {len(runs)}".encode())
            begin = f"static uint64_t step; tcnet::frozen.begin({key}u, step++);"
            wrapped = f", [] {{ {begin} _run_{name}(); }});"
            text = rewrite(rf", _run_{name}\);", wrapped, text, f"the call of {name}")
            self.frozen_code.add(name)
        runs[-1][:] = text.splitlines()

    def edit_last_run(self, edit: Callable[[str], str]) -> None:
        lines = [entry[1] for kind, entry in self.main_queue if kind == "run_network"][-1]
        lines[:] = edit("\n".join(lines)).splitlines()

    def take_from_trial(self, variable: ArrayVariable, name: str, slot: str) -> None:
        """Let each trial give a variable its values, under `name`."""
        array = self.get_array_name(variable, access_data=False)
        self.insert_code(slot, f'tcnet::fill({array}, "{name}");')

    def file_of(self, variable: ArrayVariable) -> ArrayFile:
        """Where a trial leaves a variable's last values."""
        return ArrayFile(self.get_array_filename(variable), np.dtype(variable.dtype).name)

    def write(self, folder: Path, constants_vary: bool, sources: Collection[str] = ()) -> None:
        """Write the project, its numbers and the recipe to compile it.

        Unless `constants_vary`, the code of each step is Brian2's to the letter.
        """
        _use_one_thread()
        # An interrupt must not pass for the end of a run.
        brian2.prefs.core.stop_on_keyboard_interrupt = False
        self.code_lines["before_start"].insert(0, "tcnet::begin_trial();")
        # Brian2 would start the compiler once for each of its flags, to see whether it is known.
        vars(cpp_prefs)["has_flag"] = lambda *_: True
        CPPStandaloneDevice.build(
            self, str(folder), compile=False, run=False, additional_source_files=list(sources)
        )
        numbers = Numbers()
        edits = {
            "main.cpp": lambda text: f'#include "brian_trials.h"\n{numbers.from_main(text)}',
            "objects.cpp": numbers.from_arrays,
            "network.cpp": _without_stopwatch,
        }
        edits |= {f"code_objects/{name}.cpp": _with_frozen_draws for name in self.frozen_code}
        for name, edit in (*edits.items(), *self.edits):
            (folder / name).write_text(edit((folder / name).read_text()))
        if constants_vary:
            for path in sorted((folder / "code_objects").glob("*.cpp")):
                code = self.code_objects[re.sub("^(before|after)_run_", "", path.stem)]
                path.write_text(_with_varying_constants(path.read_text(), code, numbers))
        np.array(numbers.values, float).tofile(folder / NUMBERS)
        write_recipe(folder, plain_recipe(folder, sorted(self.writer.source_files)))


def _use_one_thread() -> None:
    """Trials are what runs side by side. With threads, the noise would depend on their number."""
    brian2.prefs.devices.cpp_standalone.openmp_threads = 0


def _without_stopwatch(text: str) -> str:
    """Brian2 reads the processor's clock at every step, only to report its progress."""
    reading = r"current = std::(clock|chrono::\w+::now)\(\);"
    return rewrite(reading, "current = start;", text, "the stopwatch of a run")


def _with_frozen_draws(text: str) -> str:
    """Brian2's random numbers become those of `brian_frozen.h`, if the code object draws any."""
    draw = r"(?:brian::)?_random_generators\[\w+\]\.(randn?)\(\)"
    if "_random_generators" in text:
        text = rewrite(draw, r"tcnet::frozen.\1(_vectorisation_idx)", text, "the random draws")
    return f'#include "brian_frozen.h"\n{text}'


def _with_varying_constants(text: str, code: CodeObject, numbers: Numbers) -> str:
    """A code object that reads the script's constants from `numbers`."""
    # A PoissonInput writes its rate and its weight into its code.
    if "_binomial" in text and "poissoninput" in code.name:
        text = numbers.every_real(text)
    constants = [
        name
        for name, variable in code.variables.items()
        if isinstance(variable, Constant) and variable.owner is None and not name.startswith("_num")
        if name not in DEFAULT_UNITS and name not in DEFAULT_CONSTANTS
    ]
    return numbers.from_code_object(text, constants)
