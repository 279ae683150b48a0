import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import tcnet
from tcnet.engine.build import cache, recipes, store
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


def test_an_edit_to_python_that_leaves_the_cpp_alone_compiles_nothing(own_cache, monkeypatch):
    plan = Simulation.of("lif", duration="1 s").build_plan
    # This cache has the binary, and no note of which plan it serves: as after an edit.
    monkeypatch.setattr(recipes, "run_compiler", lambda *_: pytest.fail("compiled"))
    assert cache.get_build(plan, "lif").binary.parent == own_cache
    monkeypatch.setattr(cache, "start_job", lambda *_: pytest.fail("generated"))
    assert cache.get_build(plan, "lif").binary.parent == own_cache


@pytest.mark.slow
def test_what_each_edit_to_a_copy_of_tcnet_makes_again(tmp_path):
    package = shutil.copytree(Path(tcnet.__file__).parent, tmp_path / "tcnet")
    shutil.copytree(Path(__file__).parents[3] / "models", tmp_path / "models")
    environment = os.environ | {"TCNET_CACHE": str(tmp_path), "PYTHONPATH": str(tmp_path)}
    program = f"""{SCRIPT}
import sys
tcnet.simulate("lif", duration="1 ms", path="untuned")
assert "brian2" not in sys.modules
"""

    def spikes_plans_and_binaries():
        printed = subprocess.check_output(
            [sys.executable, "-c", program], env=environment, cwd=tmp_path
        )
        kinds = [json.loads(p.read_text())["kind"] for p in tmp_path.glob("builds/*/entry.json")]
        return int(printed), kinds.count("plan"), kinds.count("binary")

    def edit(name, old, new):
        path = package / "engine" / name
        path.write_text(path.read_text().replace(old, new, 1))

    assert spikes_plans_and_binaries() == spikes_plans_and_binaries() == (45, 2, 2)
    edit("codegen/brian2_project.py", "import ", "# A comment.\nimport ")
    assert spikes_plans_and_binaries() == (45, 4, 2)
    edit("cpp/runtime.h", "if (cell < group.cells &&", "if (false &&")
    assert spikes_plans_and_binaries() == (0, 6, 4)


def test_only_tcnets_own_folders_are_removed(own_cache, monkeypatch):
    names = "thesis", "thesis.old", f"{own_cache.name}.copy"
    theirs = [shutil.copytree(own_cache, own_cache.with_name(name)) for name in names]
    for folder in theirs:
        os.utime(folder / "entry.json", (0, 0))
    monkeypatch.setenv("TCNET_CACHE_MB", "0")
    store.find_or_make(store.folder_for("anything"), "part", "", lambda *_: None)
    cache.clear()
    assert {path for path in cache.cache_folder().iterdir() if path.is_dir()} == {*theirs}


def test_the_cache_can_be_listed_and_cleared(own_cache, cli):
    (listed,) = cli("cache", "--json").json["builds"]
    # Its name is that of the first model to need its C++.
    assert listed["folder"] == own_cache.name and listed["model"].endswith(", tuned, double")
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
