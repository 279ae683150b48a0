"""Writes the tuned path's build plan as Brian2 code objects, in C++ for the runtime in `cpp/`.

This runs as a process of its own, since it changes Brian2's device and preferences.
"""

import importlib
import json
import re
import sys
from pathlib import Path

import brian2
import numpy as np
import sympy
from brian2.codegen.generators.cpp_generator import c_data_type
from brian2.devices.cpp_standalone.device import CPPWriter
from brian2.groups.group import CodeRunner

from tcnet.engine.build.cache import MANIFEST, GroupArrays
from tcnet.engine.build.plan import BuildPlan, GroupPlan, only_adds
from tcnet.engine.build.recipes import Recipe, write_recipe
from tcnet.engine.codegen.code_objects import in_namespace, load_templates
from tcnet.engine.codegen.cpp_generators import (
    FUNCTIONS,
    StepCodeObject,
    VectorCodeObject,
)
from tcnet.engine.codegen.reset_scheme import FIRED, LEFT
from tcnet.engine.codegen.shared_input import SHARED
from tcnet.engine.codegen.short_loops import SCRATCH
from tcnet.engine.codegen.staggered_scheme import AFTER
from tcnet.engine.codegen.statements import CONSTANT, KEYS, array_name
from tcnet.engine.codegen.tuned_step import derive_step


class _Group:
    """A NeuronGroup, the code objects around it, and the arrays that a batch must fill."""

    neurons: brian2.NeuronGroup
    # From the name in a batch to the name in the NeuronGroup.
    arrays: dict[str, str]
    constants: dict[str, sympy.Expr]

    def __init__(self, number: int, plan: GroupPlan, precision: str) -> None:
        self.number, self.plan, self.runners = number, plan, list[CodeRunner]()
        ports = self._add_step(precision)
        self.run("call", "", "start", 0, call=f"prepare({number})")
        for port, code in enumerate(ports):
            if code:
                read = {name: self._in_cpp(name) for name in re.findall(rf"{CONSTANT}\d+", code)}
                self.run(
                    "receive",
                    code,
                    "start",
                    1,
                    port=port,
                    draws=KEYS[0] in code,
                    constants=read,
                    adds=only_adds(plan.system, port),
                )

    def run(
        self, template: str, code: str | dict[int, str], when: str, order: int, **keywords: object
    ) -> None:
        """Schedule code, or blocks of it. Each group has its turn at the start of the step."""
        runner = CodeRunner(
            self.neurons,
            f"tcnet_{template}",
            code,
            when=when,
            order=3 * self.number + order,
            name=f"{self.neurons.name}_{template}_{len(self.runners)}",
            check_units=False,
            codeobj_class=StepCodeObject if template == "step" else VectorCodeObject,
            template_kwds={"group": self.number, **keywords},
        )
        self.runners.append(runner)

    def _add_step(self, precision: str) -> list[str]:
        """Make the NeuronGroup and schedule its step. Returns the code of each port."""
        step = derive_step(self.plan, precision)
        scratch = [name for name in step.arrays if name.startswith(SCRATCH)]
        self.arrays = {name: array_name(name) for name in step.arrays if name not in scratch}
        self.constants = step.starting_values
        lines = [f"{a} : {'integer' if a in KEYS else 1}" for a in map(array_name, step.arrays)]
        # The size is nominal, since a batch brings its own arrays.
        self.neurons = brian2.NeuronGroup(2, "\n".join(lines), name=f"group{self.number}")
        constants = {name: self._in_cpp(name) for name in self.arrays if name.startswith(CONSTANT)}
        noises = {tuple(map(self._in_cpp, (n, *KEYS))): k for n, k in step.noises.items()}
        used = set(re.findall(r"\w+", step.shared)) - {*step.noises}
        shared = {name: self._in_cpp(name) for name, array in self.arrays.items() if array in used}
        self.run(
            "step",
            dict(enumerate([step.passes or step.shared, *step.stages])),
            "start",
            2,
            repeats=step.repeats,
            crosses=AFTER.name in self.arrays,
            noises=noises,
            constants=constants,
            scratch=scratch,
            left=LEFT.name,
            fired=FIRED.name,
            shared_constants=[shared.pop(name) for name in constants if name in shared],
            handed_on=[shared.pop(name) for name in [*shared] if name.startswith(SHARED)],
            shared_state=list(shared.values()),
        )
        return step.ports

    def _in_cpp(self, name: str) -> str:
        return f"brian::{brian2.device.get_array_name(self.neurons.variables[self.arrays[name]])}"

    def declarations(self) -> list[str]:
        """A pointer for each array of the group, as Brian2's `objects.h` would have."""
        return [
            f"static {c_data_type(variable.dtype)} *{name};"
            for variable, name in brian2.device.arrays.items()
            if variable.owner.name == self.neurons.name
        ]

    def bindings(self) -> list[str]:
        return [f'tcnet::bind({self._in_cpp(n)}, "{self.number}.{n}");' for n in self.arrays]

    def manifest(self) -> GroupArrays:
        variables = self.neurons.variables
        return {
            "arrays": {name: np.dtype(variables[v].dtype).name for name, v in self.arrays.items()},
            "constants": {name: sympy.srepr(value) for name, value in self.constants.items()},
        }


def main(build_plan: BuildPlan, folder: Path) -> None:
    """Write the project's recipe, and a manifest of the arrays that a batch must fill."""
    # The temporaries of a long cable depend on each other in a chain of thousands.
    sys.setrecursionlimit(20_000)
    brian2.set_device("cpp_standalone", build_on_run=False)
    brian2.prefs.core.default_float_dtype = np.dtype(
        "float32" if build_plan.precision == "single" else "float64"
    ).type
    brian2.prefs.core.stop_on_keyboard_interrupt = False
    brian2.prefs.devices.cpp_standalone.openmp_threads = 0
    # The tuned code has had its constants taken out already, and this pass takes seconds.
    brian2.prefs.codegen.loop_invariant_optimisations = False
    # We compile with flags of our own, so Brian2 need not try out its own.
    brian2.prefs.codegen.cpp.extra_compile_args = []
    groups = [_Group(k, plan, build_plan.precision) for k, plan in enumerate(build_plan.groups)]
    network = brian2.Network([[group.neurons, *group.runners] for group in groups], name="network")
    network.run(0 * brian2.second, namespace=FUNCTIONS)
    # The runtime takes the place of the rest of a standalone project, which is slow to compile.
    (folder / "code_objects").mkdir(parents=True)
    brian2.device.generate_codeobj_source(CPPWriter(str(folder)))
    schedule = [code.name for item in network.sorted_objects for code in item.code_objects]
    write_recipe(folder, _recipe(_loop(groups, schedule, folder), build_plan.precision))
    (folder / MANIFEST).write_text(json.dumps([group.manifest() for group in groups]))


def warm_up() -> None:
    """Do once, in the fork server, what each project would otherwise repeat."""
    load_templates(VectorCodeObject.templater, prefix="tcnet_")
    importlib.import_module("scipy.optimize")


def _loop(groups: list[_Group], schedule: list[str], folder: Path) -> str:
    """All of the model's own C++: its arrays, its code objects, and what `runtime.h` asks for."""
    lines = ["using tcnet::real;", "namespace brian {"]
    lines += [line for group in groups for line in group.declarations()]
    lines += ["}"]
    lines += [in_namespace(folder / "code_objects" / f"{name}.cpp") for name in schedule]
    lines += ["void tcnet::bind_arrays() {"]
    lines += [line for group in groups for line in group.bindings()]
    lines += ["}", "void (*const tcnet::schedule[])() = {"]
    lines += [f"{name}_code::_run_{name}," for name in schedule]
    return "\n".join([*lines, "nullptr};", ""])


def _recipe(loop: str, precision: str) -> Recipe:
    flags = ["-O3", f"-DTCNET_REAL={'float' if precision == 'single' else 'double'}"]
    return {
        "is_tuned": True,
        "units": [
            {"source": "loop.cc", "flags": flags, "text": loop, "first_header": "runtime.h"},
            {"source": "runtime.cpp", "flags": flags, "is_shared": True},
        ],
        "separate_units": [],
        "link_flags": ["-pthread"],
        "has_outside_code": False,
    }
