import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import tcnet
from tcnet.engine.build import cache, store
from tcnet.engine.simulation import Simulation

# No __main__ guard, on purpose.
SCRIPT = """
import tcnet
print(len(tcnet.simulate(tcnet.load_model("lif", I_app="0.3 nA"), trials=40).spiketrains[39]))
"""


@pytest.fixture
def own_cache(tmp_path, monkeypatch):
    """A cache that holds the build of `lif` alone."""
    shared = cache.get_build(Simulation.of("lif", duration="1 s").build_plan, "lif").binary.parent
    monkeypatch.setenv("TCNET_CACHE", str(tmp_path))
    return shutil.copytree(shared, cache.cache_folder() / shared.name)


@pytest.mark.slow
def test_a_killed_build_and_then_two_at_once_leave_one_sound_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("TCNET_CACHE", str(tmp_path))
    (script := tmp_path / "script.py").write_text(SCRIPT)

    def start():
        command = [sys.executable, script]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True)

    victim = start()
    while not list(tmp_path.rglob("loop.cc")):
        assert victim.poll() is None
        time.sleep(0.02)
    os.killpg(victim.pid, signal.SIGKILL)
    victim.communicate()
    assert not cache.entries()
    assert [process.communicate()[0] for process in [start(), start()]] == ["45\n", "45\n"]
    folders = {path for path in cache.cache_folder().iterdir() if path.is_dir()}
    assert folders == {entry.folder for entry in store.all_entries()}
    assert len(cache.entries()) == 1


def test_a_damaged_binary_is_rebuilt_and_old_builds_make_room(own_cache, monkeypatch):
    old = shutil.copytree(own_cache, own_cache.with_name("0" * 24))
    os.utime(old / "entry.json", (0, 0))
    monkeypatch.setenv("TCNET_CACHE_MB", "0")
    (own_cache / "main").write_bytes((own_cache / "main").read_bytes()[:1000])
    assert len(tcnet.simulate(tcnet.load_model("lif", I_app="0.3 nA")).spiketrains[0]) == 45
    assert [entry.folder for entry in cache.entries()] == [own_cache]


def test_the_cache_can_be_listed_and_cleared(own_cache, cli):
    assert [b["model"] for b in cli("cache", "--json").json["builds"]] == ["lif, tuned, double"]
    assert cli("cache", "--clear", "--json").json["builds"] == []
    assert not own_cache.exists()


@pytest.mark.parametrize(
    ("name", "value"), [("PATH", ""), ("CXX", "no-such-cxx"), ("CXX", "false")]
)
def test_a_missing_compiler_comes_with_the_way_to_install_one(monkeypatch, name, value):
    monkeypatch.delenv("CXX", raising=False)
    monkeypatch.setenv(name, value)
    with pytest.raises(tcnet.TcnetError, match=r"C\+\+ compiler.*apt install g\+\+"):
        tcnet.simulate("lif")


def test_a_cache_that_cannot_be_written_names_the_way_out(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("TCNET_CACHE", str(tmp_path / "file"))
    with pytest.raises(tcnet.TcnetError, match="Set TCNET_CACHE"):
        tcnet.simulate("lif")
