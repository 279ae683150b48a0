"""Having a script run, in a process of its own: for its C++ project, or for one trial."""

import pickle
import shutil
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from tcnet.engine.brian.project import (
    NUMBERS,
    ArrayFile,
    Project,
    compile_plain,
    digest_of,
    reader_of,
    scratch_folder,
)
from tcnet.engine.build.cache import BINARY, cached
from tcnet.engine.build.python_jobs import SCRIPT_HOST, PythonJob, generator_environment
from tcnet.engine.build.recipes import RECIPE, read_recipe
from tcnet.engine.run.processes import Runner
from tcnet.engine.scripts.script import REPLY, RESULTS, SCRIPT, Contents, Order, Reply, TrialSeeds
from tcnet.engine.scripts.shifts import given_to_program
from tcnet.errors import TcnetError, is_on_command_line

# Set in a script's process, which could otherwise start itself without end.
INSIDE_A_SCRIPT = "TCNET_IN_SCRIPT"
_SOURCES = "*.cpp", "*.h"


class WrittenProject:
    """What a script has shown itself to be: a standalone project, or a case for the runtime.

    Its files are removed when nothing uses it any more.
    """

    def __init__(self, order: Order, runner: Runner) -> None:
        scratch = scratch_folder()
        weakref.finalize(self, scratch.cleanup)
        self.order, self.folder = order, Path(scratch.name) / "standalone"
        self._project: Project | None = None
        reply = _run_script(order, None, self.folder, runner)
        self.needs_runtime = reply.needs_runtime
        if self.needs_runtime:
            reply = self._on_runtime(reply.contents, Path(scratch.name) / "runtime", runner)
        assert reply.contents
        self.contents = reply.contents

    @property
    def digest(self) -> str:
        """Tells what the script builds from any other. On the runtime, only results can."""
        if self.needs_runtime:
            return digest_of(self.folder / RESULTS, "*")
        return digest_of(self.folder, *_SOURCES, NUMBERS, "static_arrays/*")

    def compile(self) -> None:
        if not (self.needs_runtime or self._project):
            self._project = compiled(self.folder, self.order)

    @contextmanager
    def trial(
        self, seeds: TrialSeeds, runner: Runner
    ) -> Iterator[tuple[Contents, Callable[[ArrayFile], np.ndarray]]]:
        """Run a trial, unless the script's process has, and give its contents and its arrays."""
        if seeds == self.order.first_seeds and (self.folder / RESULTS).exists():
            yield self.contents, reader_of(self.folder / RESULTS)
        elif self.needs_runtime:
            with scratch_folder() as name:
                folder = Path(name) / "runtime"
                seeds = replace(seeds, after_runs=self.contents.after_runs)
                contents = _run_script(self.order, seeds, folder, runner).contents
                assert contents
                yield contents, reader_of(folder / RESULTS)
        else:
            assert self._project
            given = given_to_program(seeds.shift)
            with self._project.trial(runner.execute, (seeds.noise, seeds.frozen), given) as read:
                yield self.contents, read

    def _on_runtime(self, so_far: Contents | None, folder: Path, runner: Runner) -> Reply:
        """Run the first trial there. Standalone code serves after all if it lacks no run."""
        reply = _run_script(self.order, self.order.first_seeds, folder, runner)
        assert reply.contents
        if so_far and so_far.runs == reply.contents.runs:
            self.needs_runtime = ""
            return Reply(so_far)
        self.folder = folder
        reply.contents.notes.insert(
            0,
            f"{self.order.script.name} runs on Brian2's runtime, because it {self.needs_runtime}. "
            "That is slower than C++ standalone code, and each trial runs the whole script.",
        )
        return reply


def compiled(folder: Path, order: Order) -> Project:
    """A project's numbers and arrays, with the binary of any script that has the same code."""
    key = digest_of(folder, *_SOURCES, RECIPE)
    if read_recipe(folder)["has_outside_code"]:
        key += order.token
    label = f"{order.script.name}, {SCRIPT}"
    entry, _ = cached(key, label, lambda _, entry: compile_plain(folder, entry / BINARY))
    return Project(entry / BINARY, folder)


def _run_script(order: Order, seeds: TrialSeeds | None, folder: Path, runner: Runner) -> Reply:
    """Have it write its project in a new folder, or with `seeds` run a trial on the runtime."""
    scratch = folder.with_name(f"{folder.name}-scratch")
    folder.mkdir()
    scratch.mkdir()
    here = Path(order.script.working_folder)
    environment = generator_environment() | {"MPLBACKEND": "Agg", INSIDE_A_SCRIPT: "1"}
    if cache := environment.get("TCNET_CACHE"):
        environment["TCNET_CACHE"] = str(Path(cache).absolute())
    job = PythonJob(
        SCRIPT_HOST,
        (order, seeds, folder, scratch, is_on_command_line()),
        # A worker of a cluster may not have that folder.
        folder=here if here.is_dir() else folder,
        environment={k: value for k, value in environment.items() if not k.endswith("DISPLAY")},
    )
    ended = runner.run_python(job)
    runner.check_cancelled()
    if ended.returncode or not (folder / REPLY).exists():
        said = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise TcnetError(
            f"The process of {order.script.name} ended with code {ended.returncode} before its "
            f"network was ready. {said} Check that the script runs by itself."
        )
    # This is from our own process, and is never stored.
    reply: Reply = pickle.loads((folder / REPLY).read_bytes())
    if reply.mistake:
        raise TcnetError(reply.mistake)
    # The user's own C++ is compiled from the copy of the script's folder.
    if not ((folder / RECIPE).exists() and read_recipe(folder)["has_outside_code"]):
        shutil.rmtree(scratch, ignore_errors=True)
    return reply
