"""Running Brian2 in another process, so that the user's own Brian2 is left as it is.

Importing Brian2 takes longer than most jobs. So where that is safe, a job is a fork of a server
that has imported it already: see `fork_server.py`. Elsewhere it is a fresh Python.
"""

import atexit
import contextlib
import os
import pickle
import socket
import subprocess
import sys
import sysconfig
import threading
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from tcnet.engine.build.store import digest_of_files

TUNED_GENERATOR = "tcnet.engine.codegen.brian2_project"
UNTUNED_GENERATOR = "tcnet.engine.brian.circuit_project"
SCRIPT_HOST = "tcnet.engine.scripts.host"
# The server's first answer to a job.
STARTED = b"s"
# How long an interrupted job has to clean up.
GRACE_SECONDS = 2

_PACKAGE = Path(__file__).parents[2]
_PROGRAM = (sys.executable, "-P", "-m", "tcnet.engine.build.fork_server")
# The system libraries of macOS do not survive a fork.
_CAN_FORK = sys.platform == "linux"
# No library reads these as it is imported, so a change in them needs no new server.
_READ_LATER = ("TCNET_", "PYTEST_", "CXX")
# Brian2 and Matplotlib read these from the working folder as they are imported.
_SETTINGS_FILES = ("brian_preferences", "matplotlibrc")


@dataclass(frozen=True)
class PythonJob:
    """A call of `main` in one of the three modules above, with its working folder."""

    module: str
    arguments: tuple[object, ...]
    folder: Path
    environment: dict[str, str]


class Ended(NamedTuple):
    """How a job's process ended."""

    returncode: int
    stderr: bytes


def generator_environment() -> dict[str, str]:
    """For a Python process that finds this very tcnet, and writes the same code each time."""
    search_path = filter(None, [str(_PACKAGE.parent), os.environ.get("PYTHONPATH")])
    return os.environ | {"PYTHONPATH": os.pathsep.join(search_path), "PYTHONHASHSEED": "0"}


@cache
def source_version() -> str:
    """Changes with all that could change the code that a job writes."""
    files = list(_PACKAGE.glob("*.py"))
    for layer in ("engine", "network", "inputs", "model"):
        files += [*(_PACKAGE / layer).rglob("*.py"), *(_PACKAGE / layer).rglob("*.cpp")]
    return f"{digest_of_files(_PACKAGE, files)} {version('brian2')} {version('sympy')}"


def start_job(job: PythonJob) -> "RunningJob":
    """Start a job, and return at once."""
    can_fork = _CAN_FORK and not _imports_depend_on_folder(job)
    return RunningJob(job, _servers.connect(job) if can_fork else None)


class RunningJob:
    """One thread waits for it with `finish`, and any other may `kill` it."""

    def __init__(self, job: PythonJob, connection: socket.socket | None) -> None:
        self._job, self._connection = job, connection
        self._process: subprocess.Popen[bytes] | None = None
        self._is_killed, self._is_forked = False, False
        self._lock = threading.Lock()

    def finish(self) -> Ended:
        """Wait for its end. If the wait is interrupted, the job is killed."""
        try:
            return (self._connection and self._as_fork(self._connection)) or self._as_fresh_python()
        finally:
            self.kill()
            if self._connection:
                self._close(self._connection)
            if self._process:
                self._process.wait()

    def kill(self) -> None:
        with self._lock:
            self._is_killed = True
            if self._connection:
                # The server says when a job has ended. Until one starts, there is none to wait for.
                with contextlib.suppress(OSError):
                    self._connection.shutdown(
                        socket.SHUT_WR if self._is_forked else socket.SHUT_RDWR
                    )
            if self._process:
                self._process.kill()

    def _close(self, connection: socket.socket) -> None:
        """Wait for the job to end first, since it may need its folder to clean up."""
        with contextlib.suppress(OSError):
            connection.settimeout(GRACE_SECONDS + 1)
            connection.recv(1)
        with self._lock:
            connection.close()

    def _request(self) -> bytes:
        # The arguments are unpacked last, since that can import modules.
        job = self._job
        return pickle.dumps((str(job.folder), job.environment, pickle.dumps(job.arguments)))

    def _as_fork(self, connection: socket.socket) -> Ended | None:
        """None if the server did not start the job, which is then safe to try again."""
        request = self._request()
        try:
            connection.sendall(request)
            if connection.recv(1) != STARTED:
                return None
        except OSError:
            return None
        self._is_forked = True
        try:
            with connection.makefile("rb") as reply:
                return Ended(*pickle.load(reply))
        except (OSError, EOFError, pickle.UnpicklingError):
            return _KILLED

    def _as_fresh_python(self) -> Ended:
        with self._lock:
            if self._is_killed:
                return _KILLED
            self._process = subprocess.Popen(
                [*_PROGRAM, "once", self._job.module],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                cwd=self._job.folder,
                env=self._job.environment,
            )
        _, stderr = self._process.communicate(self._request())
        return Ended(self._process.returncode, stderr)


_KILLED = Ended(-9, b"")


def _imports_depend_on_folder(job: PythonJob) -> bool:
    search_path = job.environment.get("PYTHONPATH", "").split(os.pathsep)
    has_settings = any((job.folder / name).exists() for name in _SETTINGS_FILES)
    return has_settings or not all(map(os.path.isabs, search_path))


def _import_conditions(job: PythonJob) -> object:
    """Equal for two jobs only if a fresh Python would import the same for both."""
    variables = {k: value for k, value in job.environment.items() if not k.startswith(_READ_LATER)}
    # The first changes when a package is installed.
    watched = Path(sysconfig.get_path("purelib")), Path.home() / ".brian" / "user_preferences"
    changed_at = [path.stat().st_mtime_ns for path in watched if path.exists()]
    return variables, changed_at, source_version()


class _Server:
    """A fork server. It ends when its control socket closes, as it does if this process dies."""

    def __init__(self, modules: tuple[str, ...], job: PythonJob) -> None:
        self.conditions = _import_conditions(job)
        self.control, far_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with far_end:
            self.process = subprocess.Popen(
                [*_PROGRAM, "serve", *modules],
                stdin=far_end.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=Path(__file__).parent,
                env=job.environment,
            )

    def serves(self, job: PythonJob) -> bool:
        return self.process.poll() is None and self.conditions == _import_conditions(job)


class _Servers:
    """The servers of this process: one for our generators, and one for users' scripts."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._current: dict[tuple[str, ...], _Server] = {}
        # With those that have been replaced, and may be finishing their jobs.
        self._started: list[_Server] = []

    def connect(self, job: PythonJob) -> socket.socket | None:
        """A socket whose other end a server has been given for this job, if one can be had."""
        is_script = job.module == SCRIPT_HOST
        modules = (SCRIPT_HOST,) if is_script else (TUNED_GENERATOR, UNTUNED_GENERATOR)
        try:
            with self._lock:
                control = self._server_for(modules, job).control
                near_end, far_end = socket.socketpair()
                with far_end:
                    socket.send_fds(control, [job.module.encode()], [far_end.fileno()])
        except OSError:
            return None
        # The user may have set a default timeout for sockets.
        near_end.setblocking(True)
        return near_end

    def _server_for(self, modules: tuple[str, ...], job: PythonJob) -> _Server:
        server = self._current.get(modules)
        if server and server.serves(job):
            return server
        if server:
            server.control.close()
        self._started = [each for each in self._started if each.process.poll() is None]
        server = self._current[modules] = _Server(modules, job)
        self._started.append(server)
        return server

    def stop(self) -> None:
        """End them all. An idle one does so at once."""
        for server in self._started:
            server.control.close()
            try:
                server.process.wait(timeout=1)
            except subprocess.TimeoutExpired:
                server.process.kill()
                server.process.wait()
        self._current, self._started = {}, []

    def disown(self) -> None:
        """In a fork of this process, which must not keep its parent's servers alive."""
        for server in self._started:
            server.control.close()
            server.process.poll()
        self._lock, self._current, self._started = threading.Lock(), {}, []


_servers = _Servers()
atexit.register(_servers.stop)
if _CAN_FORK:
    os.register_at_fork(after_in_child=_servers.disown)
