"""Having a script write its C++ project, in a process of its own."""

import pickle
import weakref
from pathlib import Path

from tcnet.engine.brian.project import scratch_folder
from tcnet.engine.build.python_jobs import SCRIPT_HOST, PythonJob, generator_environment
from tcnet.engine.build.recipes import read_recipe
from tcnet.engine.run.processes import Runner
from tcnet.engine.scripts.script import REPLY, Contents, Order
from tcnet.errors import TcnetError, is_on_command_line

# Set in a script's process, which could otherwise start itself without end.
INSIDE_A_SCRIPT = "TCNET_IN_SCRIPT"


class WrittenProject:
    """The project that a script wrote. Its folder is removed when nothing uses it any more."""

    def __init__(self, order: Order, runner: Runner) -> None:
        project, scratch = scratch_folder(), scratch_folder()
        weakref.finalize(self, project.cleanup)
        remove_scratch = weakref.finalize(self, scratch.cleanup)
        self.folder = Path(project.name)
        self.contents = _run_script(order, self.folder, Path(scratch.name), runner)
        # The user's own C++ is compiled from the copy of the script's folder.
        if not read_recipe(self.folder)["has_outside_code"]:
            remove_scratch()


def _run_script(order: Order, project: Path, scratch: Path, runner: Runner) -> Contents:
    here = Path(order.script.working_folder)
    environment = generator_environment() | {"MPLBACKEND": "Agg", INSIDE_A_SCRIPT: "1"}
    job = PythonJob(
        SCRIPT_HOST,
        (order, project, scratch, is_on_command_line()),
        # A worker of a cluster may not have that folder.
        folder=here if here.is_dir() else project,
        environment={k: value for k, value in environment.items() if not k.endswith("DISPLAY")},
    )
    ended = runner.run_python(job)
    runner.check_cancelled()
    if ended.returncode or not (project / REPLY).exists():
        said = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise TcnetError(
            f"The process of {order.script.name} ended with code {ended.returncode} before its "
            f"network was ready. {said} Check that the script runs by itself."
        )
    # This is from our own process, and is never stored.
    reply = pickle.loads((project / REPLY).read_bytes())
    if isinstance(reply, str):
        raise TcnetError(reply)
    return reply
