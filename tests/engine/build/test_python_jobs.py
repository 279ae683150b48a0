"""The processes that run Brian2, seen from the scripts that they run."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import psutil
import pytest

import tcnet
from tcnet.engine.build import python_jobs
from tcnet.engine.run.processes import Runner
from tcnet.engine.scripts.script import Order, Script
from tcnet.engine.scripts.written import WrittenProject

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the fork server")

REPORTS = """
import json, os, random, sys
import brian2, numpy, psutil
seen = {
    "folder": os.getcwd(),
    "path": sys.path,
    "variable": os.environ.get("TCNET_MARK"),
    "draws": [random.random(), numpy.random.rand()],
    "dt": float(brian2.defaultclock.dt),
    "float": brian2.prefs.core.default_float_dtype.__name__,
    "ancestors": [each.pid for each in psutil.Process().parents()],
}
brian2.defaultclock.dt = 7*brian2.ms
raise RuntimeError(json.dumps(seen))
"""
SLEEPS = """
import time
open("results.txt", "w").close()
kept_open = open("asleep", "w")
time.sleep(600)
"""


def seen_by_a_script(folder, monkeypatch, seed=0):
    folder.mkdir(exist_ok=True)
    monkeypatch.chdir(folder)
    (folder / "script.py").write_text(REPORTS)
    with pytest.raises(tcnet.TcnetError, match="RuntimeError") as failure:
        tcnet.simulate("script.py", seed=seed)
    return json.loads(str(failure.value).rpartition("RuntimeError: ")[2])


def server_of(seen):
    """The process that a script was forked from, or None if it was our own child."""
    between = seen["ancestors"][: seen["ancestors"].index(os.getpid())]
    return psutil.Process(between[-1]) if between else None


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def sleeper(tmp_path, monkeypatch):
    """Waits for `script.py`, which empties a file and sleeps, and returns its process."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.py").write_text(SLEEPS)
    (tmp_path / "results.txt").write_text("earlier results")

    def asleep():
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if any(file.path.endswith("/asleep") for file in process.open_files()):
                    return process
        return None

    def wait():
        wait_until(asleep)
        return asleep()

    return wait


def test_scripts_share_a_server_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("TCNET_MARK", "first")
    first = seen_by_a_script(tmp_path / "first", monkeypatch)
    # Ctrl-C at a prompt reaches the server too.
    server_of(first).send_signal(signal.SIGINT)
    monkeypatch.delenv("TCNET_MARK")
    second = seen_by_a_script(tmp_path / "second", monkeypatch, seed=1)
    assert server_of(first) == server_of(second)
    assert (first["variable"], second["variable"]) == ("first", None)
    assert second["folder"] == second["path"][0] == str(tmp_path / "second")
    assert first["path"][1:] == second["path"][1:]
    assert first["dt"] == second["dt"] == 1e-4
    assert not {*first["draws"]} & {*second["draws"]}


def test_a_cancelled_script_ends_and_has_emptied_nothing(sleeper, tmp_path):
    runner = Runner()
    with ThreadPoolExecutor(1) as pool:
        written = pool.submit(WrittenProject, Order(Script.of("script.py"), seed=0), runner)
        script = sleeper()
        runner.cancel()
        with pytest.raises(tcnet.TcnetError, match="cancelled"):
            written.result()
    assert has_ended(script)
    assert (tmp_path / "results.txt").read_text() == "earlier results"


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["killed", "Ctrl-C"])
def test_the_server_and_its_job_end_with_their_parent(sleeper, tmp_path, ending):
    command = [sys.executable, "-c", "import tcnet; tcnet.simulate('script.py')"]
    environment = python_jobs.generator_environment() | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, env=environment, start_new_session=True) as parent:
        script = sleeper()
        descendants = psutil.Process(parent.pid).children(recursive=True)
        if ending == "killed":
            parent.kill()
        else:
            os.killpg(parent.pid, signal.SIGINT)
    assert script in descendants and len(descendants) == 3
    wait_until(lambda: all(map(has_ended, descendants)))
    assert (tmp_path / "results.txt").read_text() == "earlier results"
    assert not list(tmp_path.glob("brian_*"))


@pytest.mark.slow
def test_a_script_sees_the_same_without_a_server(tmp_path, monkeypatch):
    forked = seen_by_a_script(tmp_path, monkeypatch)
    monkeypatch.setattr(python_jobs, "_CAN_FORK", False)
    fresh = seen_by_a_script(tmp_path, monkeypatch)
    assert server_of(forked) and not server_of(fresh)
    assert forked | {"ancestors": []} == fresh | {"ancestors": []}


@pytest.mark.slow
def test_a_server_that_died_or_has_other_variables_is_replaced(tmp_path, monkeypatch):
    first = server_of(seen_by_a_script(tmp_path, monkeypatch))
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    second = server_of(seen_by_a_script(tmp_path, monkeypatch))
    wait_until(lambda: has_ended(first))
    second.kill()
    wait_until(lambda: has_ended(second))
    assert server_of(seen_by_a_script(tmp_path, monkeypatch)) not in (None, first, second)


@pytest.mark.slow
def test_brian2s_preferences_in_the_working_folder_count(tmp_path, monkeypatch):
    (tmp_path / "brian_preferences").write_text("core.default_float_dtype = float32")
    assert seen_by_a_script(tmp_path, monkeypatch)["float"] == "float32"
