"""The program behind `python_jobs.py`. It imports Brian2, and then runs one job or serves many.

The server never runs a job itself, so each starts from the same state. For each it forks a watcher,
which forks the job, reports how that ends, and stops it if the caller hangs up or dies. All pickles
come from the parent process, never from a file.
"""

import contextlib
import gc
import importlib
import logging
import os
import pickle
import signal
import socket
import sys
import threading
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from tcnet.engine.build.python_jobs import GRACE_SECONDS, SCRIPT_HOST, STARTED

# How long to wait after a hangup, and what to send then. An interrupted job can clean up after
# itself, and Ctrl-C may have interrupted it already.
_ENDINGS = ((0.25, signal.SIGINT), (GRACE_SECONDS, signal.SIGKILL))


class _Request(NamedTuple):
    folder: str
    environment: dict[str, str]
    packed_arguments: bytes


def main(mode: str, modules: Sequence[str]) -> None:
    if mode == "once":
        _import(modules)
        _run(modules[0], _Request(*pickle.load(sys.stdin.buffer)))
        return
    # Ctrl-C reaches every process of the terminal. It should end the jobs, and not the server.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    _import(modules)
    module, connection = _serve()
    request = _fork_and_watch(connection)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    os.chdir(request.folder)
    os.environ.clear()
    os.environ.update(request.environment)
    importlib.invalidate_caches()
    _run(module, request)


def _import(modules: Sequence[str]) -> None:
    # Brian2 would save a copy of the program that this names.
    sys.argv = [""]
    if SCRIPT_HOST not in modules:
        # Brian2 imports Matplotlib if it can, which is slow, and only a script may need it.
        sys.modules["pylab"] = None  # type: ignore[assignment]
    gc.disable()
    for module in modules:
        importlib.import_module(module)
    _remove_debug_log()
    # Brian2 collects garbage after each run, and need not look through the libraries for it.
    gc.freeze()
    gc.enable()


def _remove_debug_log() -> None:
    """All jobs would share Brian2's log file, and a killed one would leave it behind."""
    from brian2.utils.logger import BrianLogger

    if BrianLogger.file_handler:
        logging.getLogger("brian2").removeHandler(BrianLogger.file_handler)
        BrianLogger.file_handler.close()
        Path(BrianLogger.tmp_log).unlink()
        BrianLogger.tmp_log = None


def _run(module: str, request: _Request) -> None:
    sys.modules[module].main(*pickle.loads(request.packed_arguments))
    # A script's process ends as usual, so that the files which it left open are written.
    if module != SCRIPT_HOST:
        os._exit(0)


def _serve() -> tuple[str, socket.socket]:
    """Returns only in a fork, with the module of its job and the connection to the caller."""
    control = socket.socket(fileno=os.dup(0))
    control.setblocking(True)
    with Path(os.devnull).open() as nothing:
        os.dup2(nothing.fileno(), 0)
    jobs = Counter[str]()
    while True:
        message, descriptors, _, _ = socket.recv_fds(control, 1024, 1)
        if not descriptors:
            _collect_watchers(wait=True)
            os._exit(0)
        module, connection = message.decode(), socket.socket(fileno=descriptors[0])
        connection.setblocking(True)
        jobs[module] += 1
        # A command with only one job would gain nothing by this.
        if jobs[module] == 2:
            sys.modules[module].warm_up()
            gc.freeze()
        if os.fork() == 0:
            control.close()
            return module, connection
        connection.close()
        _collect_watchers(wait=False)


def _collect_watchers(wait: bool) -> None:
    """A process that has ended stays in the system's table until its parent asks after it."""
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, 0 if wait else os.WNOHANG)[0]:
            pass


def _fork_and_watch(connection: socket.socket) -> _Request:
    """Returns only in the job's own process."""
    with connection.makefile("rb") as stream:
        request = _Request(*pickle.load(stream))
    connection.sendall(STARTED)
    read_end, write_end = os.pipe()
    if job := os.fork():
        os.close(write_end)
        _watch(job, connection, read_end)
    connection.close()
    os.dup2(write_end, 2)
    os.close(read_end)
    os.close(write_end)
    return request


def _watch(job: int, connection: socket.socket, stderr_pipe: int) -> NoReturn:
    has_ended = threading.Event()

    def kill_on_hangup() -> None:
        with contextlib.suppress(OSError):
            connection.recv(1)
        for seconds, ending in _ENDINGS:
            if not has_ended.wait(seconds):
                os.kill(job, ending)

    threading.Thread(target=kill_on_hangup, daemon=True).start()
    with open(stderr_pipe, "rb") as pipe:
        stderr = pipe.read()
    _, status = os.waitpid(job, 0)
    has_ended.set()
    with contextlib.suppress(OSError):
        connection.sendall(pickle.dumps((os.waitstatus_to_exitcode(status), stderr)))
    os._exit(0)


if __name__ == "__main__":
    # A script takes this module's place, and its names must outlive that.
    this_module = sys.modules["__main__"]
    main(sys.argv[1], sys.argv[2:])
