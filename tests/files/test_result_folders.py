"""Sweeps, explanations and analyses replace only their own files, and only when they succeed."""

import errno
import fcntl
import hashlib
import json
import os
import shutil
from pathlib import Path

import pytest
from files.planting import ANALYZE, EXPLAIN, SWEEP, as_released, plant, snapshot
from sweeps.studies import cell, contents

import tcnet
from tcnet import TcnetError
from tcnet.files import OutputFolder

DATA = Path(__file__).parents[1] / "data"
COMMANDS = {"sweep": SWEEP, "explain": EXPLAIN, "analyze": ANALYZE}
slow = pytest.mark.slow


@pytest.fixture
def no_simulation(monkeypatch):
    def forbid():
        runner = "tcnet.engine.run.processes.Runner.run"
        monkeypatch.setattr(runner, lambda *_: pytest.fail("something was simulated"))

    return forbid


def test_a_model_file_in_the_output_folder_is_untouched(cli, tmp_path, monkeypatch, no_simulation):
    monkeypatch.chdir(tmp_path)
    cell().save("model.toml")
    before = snapshot(tmp_path)
    no_simulation()
    for more in (), ("--overwrite",):
        done = cli("sweep", "model.toml", "--vary", "I_app=0.2,0.3", "--out", ".", *more)
        assert done.code == 2 and "model.toml, which is read" in done.err
        assert "--overwrite" not in done.err
    with pytest.raises(TcnetError, match=r"model\.toml, which is read"):
        tcnet.sweep("model.toml", vary={"I_app": ["0.2 nA"]}, out=".", overwrite=True)
    assert snapshot(tmp_path) == before


@slow
def test_a_sweeps_own_copy_can_be_its_input_and_then_stays(cli, tmp_path, earlier):
    copy = earlier("sweep", tmp_path / "out") / "model.toml"
    before = copy.read_bytes()
    rest = *SWEEP[4:], "--seed", 1, "--out", copy.parent, "--overwrite"
    assert cli("sweep", copy, *rest).code == 0
    plant(tmp_path / "child.toml", 'extends = "out/model.toml"\n[parameters]\nC = "90 pF"\n')
    for model in (copy, "--set", "C=90pF"), (tmp_path / "child.toml",):
        assert "model.toml, which is read" in cli("sweep", *model, *rest).err
    assert copy.read_bytes() == before


@pytest.mark.parametrize("name", ["summary.txt", "indices.csv", "trials/mine/sweep.json"])
def test_explain_refuses_a_folder_with_the_users_files(name, cli, tmp_path, no_simulation):
    plant(tmp_path / name)
    before = snapshot(tmp_path)
    no_simulation()
    for more in (), ("--overwrite",):
        done = cli(*EXPLAIN, "--out", tmp_path, *more)
        assert done.code == 2 and name.removesuffix("/sweep.json") in done.err
        assert "move it away, or choose another folder" in done.err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("kind", ["sweep", pytest.param("explain", marks=slow)])
@pytest.mark.parametrize("failure", ["no compiler", "divergence"])
def test_a_failed_run_leaves_the_earlier_result(kind, failure, cli, tmp_path, earlier, monkeypatch):
    before = snapshot(earlier(kind, tmp_path))
    if failure == "no compiler":
        monkeypatch.setenv("CXX", "no-such-cxx")
    diverging = "--set", "E_leak=-1e30mV"
    done = cli(*COMMANDS[kind], *diverging, "--out", tmp_path, "--overwrite")
    assert done.code == 2
    assert ("compiler" if failure == "no compiler" else "diverged") in done.err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize(
    ("kind", "step"),
    [
        pytest.param("sweep", 5, marks=slow),
        pytest.param("sweep", 1, marks=pytest.mark.exhaustive),
        pytest.param("explain", 6, marks=pytest.mark.exhaustive),
    ],
)
def test_a_replacement_can_be_stopped_at_any_moment(
    kind, step, cli, tmp_path, earlier, monkeypatch
):
    """A copy of the folder before each rename and removal is what a kill would leave there."""
    folder, moments = tmp_path / "out", []
    as_released(earlier(kind, folder))
    old = contents(folder)
    command = *COMMANDS[kind], "--seed", 1, "--out", folder

    def after_copying(change):
        def changed(path, *more, **keywords):
            if Path(path).is_relative_to(folder) and Path(path).exists():
                moments.append(shutil.copytree(folder, tmp_path / f"moment_{len(moments)}"))
            return change(path, *more, **keywords)

        return changed

    with monkeypatch.context() as patch:
        for name in "replace", "rename", "unlink":
            patch.setattr(os, name, after_copying(getattr(os, name)))
        assert cli(*command, "--overwrite").code == 0
    table = folder / ("map.csv" if kind == "sweep" else "effects.csv")
    new = table.read_bytes()
    assert new != old[table.name] and len(moments) > 15
    for moment in moments[::step]:
        shutil.rmtree(folder)
        moment.rename(folder)
        done = cli(*command)
        if done.code:
            # The new work had not begun, so the earlier result is whole.
            assert "different sweep" in done.err and table.read_bytes() == old[table.name]
            assert cli(*command, "--overwrite").code == 0
        assert table.read_bytes() == new


@slow
@pytest.mark.parametrize(
    ("kind", "name"),
    [("sweep", "map.csv"), ("explain", "summary.txt"), ("analyze", "fi_curves.csv")],
)
def test_a_released_folder_is_taken_over_and_an_edited_file_is_not(
    kind, name, cli, tmp_path, earlier, no_simulation
):
    made = snapshot(earlier(kind, tmp_path)).keys()
    as_released(tmp_path)
    command = *COMMANDS[kind], "--out", tmp_path
    assert cli(*command).code == 0
    assert made - snapshot(tmp_path).keys() <= {each for each in made if "trials/" in each}
    (tmp_path / name).write_text((tmp_path / name).read_text() + "Checked by hand.\n")
    before = snapshot(tmp_path)
    no_simulation()
    done = cli(*command, *(() if kind == "analyze" else ("--overwrite",)))
    assert done.code == 2 and f"{name}, which has been changed since tcnet made it" in done.err
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("version", [1, *(pytest.param(v, marks=slow) for v in (2, 3, 4))])
def test_a_sweep_of_each_format_can_be_replaced(version, cli, tmp_path, earlier):
    folder = shutil.copytree(DATA / f"sweep_version_{version}", tmp_path / "old")
    assert cli(*SWEEP, "--out", folder, "--overwrite").code == 0
    assert snapshot(folder).keys() == snapshot(earlier("sweep", tmp_path / "new")).keys()


@slow
def test_the_searches_of_a_release_go_and_a_map_among_the_trials_stays(cli, tmp_path, earlier):
    trials = earlier("explain", tmp_path) / "trials"
    old = [trials / f"{name}-{'0' * 16}" for name in ("search", "probes")]
    for folder in old:
        shutil.copytree(trials / "sides", folder)
    as_released(tmp_path)
    before = snapshot(earlier("sweep", trials / "mine"))
    assert cli(*EXPLAIN, "--out", tmp_path, "--overwrite").code == 0
    assert snapshot(trials / "mine") == before
    assert not any(folder.exists() for folder in old)


def test_a_link_to_a_missing_disk_is_not_followed(cli, tmp_path):
    (tmp_path / "chunks").symlink_to(tmp_path / "unmounted" / "chunks")
    assert "chunks, which is a link" in cli(*SWEEP, "--out", tmp_path).err
    assert not (tmp_path / "unmounted").exists()


def test_a_truncated_copy_is_repaired_and_an_edited_one_is_named(cli, tmp_path, earlier):
    copy = earlier("sweep", tmp_path) / "model.toml"
    whole = copy.read_text()
    copy.write_text(whole[:50])
    assert cli(*SWEEP, "--out", tmp_path).code == 0
    assert copy.read_text() == whole
    copy.write_text(f"# Mine.\n{whole}")
    assert "model.toml has been changed" in cli(*SWEEP, "--out", tmp_path).err
    assert "model.toml, which has been changed" in cli(*SWEEP, "--out", tmp_path, "--overwrite").err
    assert copy.read_text() == f"# Mine.\n{whole}"


@slow
def test_a_damaged_manifest_can_be_overwritten_as_its_error_advises(cli, tmp_path, earlier):
    before = contents(earlier("sweep", tmp_path))
    (tmp_path / "sweep.json").write_bytes(b"\0" * 100)
    assert "--overwrite" in cli(*SWEEP, "--out", tmp_path).err
    assert cli(*SWEEP, "--out", tmp_path, "--overwrite").code == 0
    assert contents(tmp_path)["sweep.json"] == before["sweep.json"]


def test_a_disk_with_no_locks_gets_a_note(cli, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", refuse)
    done = cli(*SWEEP, "--out", tmp_path)
    assert done.code == 0 and done.err.count("has no locks") == 1


def test_a_record_of_version_1_opens_and_a_later_one_is_refused(tmp_path):
    folder = OutputFolder(tmp_path, "sweep")
    shutil.copy(DATA / "record_version_1.json", folder.record_path)
    for text, made in ("old", ["map.csv"]), ("new", ["map.csv"]), ("mine", []):
        plant(tmp_path / "map.csv", text)
        assert folder.made(["map.csv"]) == made
    with folder.replacing(["report.html"]) as scratch:
        scratch["report.html"].write_text("page")
    listed = json.loads(folder.record_path.read_text())["made"]
    assert listed["report.html"] == [hashlib.sha256(b"page").hexdigest()]
    for text, message in ('{"format": 2}', "Upgrade"), ("[]", "Move it away"):
        folder.record_path.write_text(text)
        with pytest.raises(TcnetError, match=message):
            folder.check(["map.png"])
