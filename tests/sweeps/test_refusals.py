"""Mistakes get one message, and cost nothing that is stored."""

import json
import shutil
from types import SimpleNamespace

import pytest
from sweeps.studies import CELL, LONG, cell, contents, run, train

import tcnet
from tcnet import Range, TcnetError


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return run(tmp_path_factory.mktemp("stored"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary g_lek=1:2:3", "Did you mean 'g_leak'"),
        ("--vary g_leak", "NAME=START:STOP:COUNT"),
        ("--vary g_leak=1:2:2.5", "whole COUNT"),
        ("--vary g_leak=1:2:0", "1 or more"),
        ("--vary g_leak=1:2", "has no count"),
        ("--vary g_leak=1:2:3 --sobol 8", "there is none"),
        ("--vary g_leak=0:2:3:log", "cannot reach zero"),
        ("--vary g_leak=1mV:2mV:3", "needs a unit like nS"),
        ("--vary g_leak=1,2,1", "same value twice"),
        ("--vary g_leak=1,2 --vary g_leak=3,4", "varied twice"),
        ("--vary g_leak=1,2 --set g_leak=3", "both set and varied"),
        ("--vary input.rate=-5:5:3", "zero or more"),
        ("--vary input.rate=5,1e6", "more than one spike per step"),
        ("--vary g_leak=1,2 --measure manen", "Did you mean 'mainen'"),
        ("--vary g_leak=1,2 --measure mainen --trials 1", "compares trials"),
        ("--vary g_leak=1,2 --window 0s:9s", "within the trial"),
        ("--vary g_leak=1,2 --workers 0", "1 or more"),
        ("--vary g_leak=1,2 --workers 2 --scheduler tcp://127.0.0.1:1", "either --workers or"),
        ("--vary g_leak=1:2:1000000000 --vary C=1:2:1000000", "PB at 10 Hz"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_run(
    arguments, message, cli, tmp_path, no_simulation
):
    no_simulation()
    done = cli("sweep", *CELL, *arguments.split(), "--out", tmp_path / "out")
    assert done.code == 2
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_a_bare_number_in_python_is_refused(tmp_path):
    with pytest.raises(TcnetError, match="needs a unit"):
        run(tmp_path, {"g_leak": Range(1, 2, 3)})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"trials": 6}, "number of trials is 5 there and 6 here"),
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"duration": "1 s"}, "duration is 0.5 s there and 1 s here"),
        ({"model": cell().replace(C="100 pF")}, "C is 200 pF there and 100 pF here"),
        ({"model": cell().starting_at(v="-60*mV")}, "-60"),
        (
            {"vary": {"I_app": Range("0.1 nA", "0.3 nA", 4), "g_leak": ["8 nS", "12 nS"]}},
            "3 values from 0.1 to 0.3 nA there and 4 values",
        ),
    ],
)
def test_a_different_sweep_is_refused_with_the_difference(stored, change, message):
    before = contents(stored.folder)
    with pytest.raises(TcnetError, match=f"different sweep.*{message}"):
        run(stored.folder, **change)
    assert contents(stored.folder) == before


def test_overwrite_replaces_only_the_files_of_a_sweep(tmp_path):
    (tmp_path / "map.csv").write_text("mine")
    (tmp_path / "notes.txt").write_text("mine")
    for overwrite in False, True:
        with pytest.raises(TcnetError, match=r"holds map\.csv, which tcnet did not make"):
            run(tmp_path, overwrite=overwrite)
    assert (tmp_path / "map.csv").read_text() == "mine"
    (tmp_path / "map.csv").unlink()
    run(tmp_path, trials=100, overwrite=True)
    assert len(run(tmp_path, trials=2, overwrite=True).spiketrains(0)) == 2
    assert len(list((tmp_path / "chunks").iterdir())) == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_sweep_that_could_not_begin_does_not_block_its_correction(tmp_path):
    too_few = tcnet.SpikeTimes([["1 ms"], ["2 ms"]], frozen=False, synapse="exponential")
    with pytest.raises(TcnetError, match="too few"):
        tcnet.sweep(cell(), too_few, vary={"C": ["90 pF"]}, out=tmp_path, trials=3)
    assert tcnet.sweep(cell(), train(), vary={"C": ["90 pF"]}, out=tmp_path).dataset.rate_hz > 0


def test_a_damaged_or_newer_manifest_is_named(stored, tmp_path):
    with pytest.raises(TcnetError, match="holds no sweep"):
        tcnet.open_sweep(tmp_path)
    text = (stored.folder / "sweep.json").read_text()
    for changed, message in [
        (text[:200], "Cannot read"),
        (text.replace('"trials": 5', '"trials": 6'), "has been changed"),
        (json.dumps({"format": 5}), "Upgrade"),
    ]:
        (tmp_path / "sweep.json").write_text(changed)
        for attempt in tcnet.open_sweep, run:
            with pytest.raises(TcnetError, match=message):
                attempt(tmp_path)


def test_a_point_that_is_not_there_is_named(stored):
    for arguments, message in [
        ({"I_app": "0.2 nA"}, "Give g_leak too"),
        ({"I_app": "2 nA", "g_leak": "8 nS"}, "outside"),
        (6, "from 0 to 5"),
    ]:
        with pytest.raises(TcnetError, match=message):
            stored.spiketrains(arguments)


@pytest.mark.slow
def test_a_dry_run_foretells_the_disk_and_writes_nothing(cli, tmp_path, undisturbed, monkeypatch):
    cost = cli(*LONG, "--out", tmp_path / "out", "--dry-run", "--json").json
    assert not (tmp_path / "out").exists()
    files = (
        sum(map(len, f.values())) if isinstance(f, dict) else len(f) for f in undisturbed.values()
    )
    size = sum(files)
    assert cost["disk_bytes"] == pytest.approx(size, rel=0.25)
    assert cost["points_left"] == 40
    assert cost["seconds"] > 0
    # Room for the counts but not for the spikes, which only a trial run can tell.
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=size // 2))
    done = cli(*LONG, "--out", tmp_path / "out")
    assert done.code == 2
    assert f"need about {cost['disk_bytes'] / 1e6:.1f} MB" in done.err
    assert not contents(tmp_path / "out")


def test_a_rate_that_no_neuron_has_gets_a_note(tmp_path):
    with pytest.warns(tcnet.TcnetWarning, match="I_app from 0.15 to 15 nA, cell fires at over"):
        run(tmp_path, {"I_app": ["0.15 nA", "15 nA"]}, measures=[])
    with pytest.warns(tcnet.TcnetWarning, match="^cell fires at over 1000 Hz"):
        tcnet.simulate(cell().replace(I_app="15 nA"), train(), duration="0.1 s")
