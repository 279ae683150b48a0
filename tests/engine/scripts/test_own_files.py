"""A script leaves the user's files as they were."""

import subprocess
import sys
from pathlib import Path

import pytest

import tcnet
from tcnet.engine.build.python_jobs import generator_environment
from tcnet.engine.scripts import scratch_copy
from tcnet.engine.scripts.simulation import ScriptSimulation

RUN = "\ncell = PoissonGroup(1, 5*Hz)\nrun(1*ms)"


def tree(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A working folder, with a script's folder and a folder of data beside it."""
    for name in "work/old/a.txt", "work/results.h5", "code/b.txt", "data/c.txt":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    (tmp_path / "code/helper.py").write_text("size = 3")
    (tmp_path / "work/link").symlink_to(tmp_path / "code/b.txt")
    monkeypatch.chdir(tmp_path / "work")

    def check(text):
        """Run a script as far as its project, and see that nothing has changed."""
        path = tmp_path / "code/model.py"
        path.write_text(f"from brian2 import *\nimport os, shutil\n{text}")
        before = tree(tmp_path)
        try:
            return ScriptSimulation.of(path, 0, None, ())
        finally:
            assert tree(tmp_path) == before

    return check


def test_whatever_writes_it_changes_only_a_copy(study):
    simulation = study(
        "import h5py, helper, sqlite3, subprocess\n"
        "h5py.File('results.h5', 'w')['t'] = [1]\n"
        "sqlite3.connect('new.db').execute('create table spikes (t)')\n"
        "shutil.rmtree('old')\n"
        "subprocess.run('echo more >> link; echo more >> ../data/c.txt', shell=True, check=True)\n"
        "beside = os.path.join(os.path.dirname(__file__), 'b.txt')\n"
        "assert open(beside).read() == open('../data/c.txt').read() == 'minemore\\n'\n"
        "cell = PoissonGroup(helper.size, 5*Hz)\nrun(1*ms)"
    )
    assert simulation.scorable == {"cell": 3}


@pytest.mark.slow
def test_python_is_led_from_an_absolute_path_to_a_copy(study, tmp_path):
    with pytest.warns(tcnet.TcnetWarning, match=f"writes to {tmp_path}/data/c.txt and 2 more"):
        study(
            f"top = {str(tmp_path)!r}\n"
            "with open(top + '/data/c.txt', 'a') as file: file.write('more')\n"
            "assert open(top + '/data/c.txt').read() == 'minemore'\n"
            "os.makedirs(top + '/new/deep')\n"
            "save(top + '/new/deep/x.npy', [1])\n"
            f"shutil.rmtree(top + '/work/old'){RUN}"
        )


@pytest.mark.slow
def test_a_library_is_refused_an_absolute_path(study, tmp_path):
    asking = "from tcnet.engine.scripts.landlock import *; print(write_only_in([]))"
    environment = generator_environment()
    if b"True" not in subprocess.check_output([sys.executable, "-c", asking], env=environment):
        pytest.skip("This system has no Landlock.")
    with pytest.raises(tcnet.TcnetError, match=r"(?s)line 4.*may write only there"):
        study(f"import h5py\nh5py.File('{tmp_path}/work/results.h5', 'w'){RUN}")


@pytest.mark.slow
def test_a_message_has_the_users_own_path(study, tmp_path):
    with pytest.raises(tcnet.TcnetError, match=f"directory: '{tmp_path}/code/model.py.txt'"):
        study("open(__file__ + '.txt')")


def test_what_is_too_large_to_copy_can_be_read_and_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch_copy, "MOST_BYTES", 10)
    (folder := tmp_path / "work").mkdir()
    (folder / "large").write_text("more than ten bytes")
    (folder / "small").write_text("few")
    copy = scratch_copy.ScratchCopy(tmp_path / "copy", [folder])
    large, small = (copy.counterpart(folder / name) for name in ("large", "small"))
    assert not copy.is_whole and large.is_symlink() and not small.is_symlink()
    assert large.read_text() == "more than ten bytes"
    copy.detach(folder / "large", keeps_content=False).write_text("new")
    assert (large.read_text(), (folder / "large").read_text()) == ("new", "more than ten bytes")


@pytest.mark.slow
def test_a_function_writes_to_a_copy_too(tmp_path, monkeypatch):
    def model():
        from brian2 import Hz, PoissonGroup, ms, run

        Path("results.txt").write_text("new")
        cell = PoissonGroup(1, 5 * Hz)
        run(1 * ms)
        return cell

    monkeypatch.chdir(tmp_path)
    ScriptSimulation.of(model, 0, None, ())
    assert not tree(tmp_path)
