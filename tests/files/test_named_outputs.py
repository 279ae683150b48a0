"""A file that the user names as an output, and the streams that a command prints to."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from files.planting import SWEEP, plant, snapshot
from sweeps.studies import CELL

import tcnet

TRIALS = "trial,time_ms\n1,10\n1,52\n2,11\n2,50\n3,12\n3,51\n"
SCORE = "--window", "0s:0.1s", "--measure", "isi_reliability"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant(tmp_path / "in.csv", TRIALS)


@pytest.mark.parametrize("out", ["in.csv", "sub/../in.csv", "symbolic.csv", "hard.csv"])
@pytest.mark.parametrize(
    "command",
    [
        "simulate lif --input-spikes in.csv --out",
        "simulate lif --parameter-sets in.csv --out",
        "reliability i*.csv --out",
        "reliability other.csv --control in.csv --out",
        "reliability other.csv --onsets in.csv --out",
        "fit other.csv --current in.csv --plot",
    ],
)
def test_an_output_that_is_an_input_is_refused(command, out, cli, tmp_path):
    Path("sub").mkdir()
    Path("symbolic.csv").symlink_to("in.csv")
    Path("hard.csv").hardlink_to("in.csv")
    before = snapshot(tmp_path)
    done = cli(*command.split(), out)
    assert done.code == 2 and f"would write over {out}, which is read" in done.err
    assert snapshot(tmp_path) == before


def test_a_file_in_a_sorters_folder_is_an_input(cli):
    labels = plant(Path("sorted/cluster_groups.csv"))
    assert "would write over" in cli("reliability", "sorted", "--out", labels).err


def test_python_can_save_a_model_where_it_was_loaded():
    tcnet.load_model("lif").save("cell.toml")
    tcnet.load_model("cell.toml", C="90 pF").save("cell.toml")
    assert "90 pF" in Path("cell.toml").read_text()


def test_a_link_stays_and_its_target_keeps_its_permissions(cli):
    target = plant(Path("store/scores"))
    target.chmod(0o640)
    Path("out.csv").symlink_to(target)
    assert cli("reliability", "in.csv", *SCORE, "--out", "out.csv").code == 0
    assert Path("out.csv").readlink() == target and target.read_text().startswith("label,")
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--out", "x" * 300 + ".npz"), "too long"),
        (("--out", f"new/{'é' * 150}/run.npz"), "too long"),
        (("--input-spikes", "x" * 300), "There is no file"),
        (("--out", "in.csv/run.npz"), "Not a directory"),
        (("--out", "folder.npz"), "it is a folder"),
        (("--plot", "pipe.png"), "it is a pipe or a device"),
        (("--out", "circle.npz"), "symbolic links"),
        (("--out", "run.json", "--plot", "./run.json"), "both name"),
    ],
)
def test_a_name_that_cannot_serve_is_refused_at_once(options, message, cli, monkeypatch):
    Path("folder.npz").mkdir()
    os.mkfifo("pipe.png")
    Path("circle.npz").symlink_to("circle.npz")
    monkeypatch.setattr(tcnet, "simulate", lambda *_, **__: pytest.fail("it ran"))
    done = cli("simulate", "lif", *options)
    assert done.code == 2 and message in done.err


@pytest.mark.parametrize(
    "command", [(*SWEEP, "--out"), ("analyze", "lif", "--out"), ("models",), ("rescore",)]
)
def test_a_name_of_300_characters_gets_one_message(command, cli):
    done = cli(*command, "x" * 300)
    assert done.code == 2 and done.err.startswith("Error: ") and done.err.count("\n") == 1


@pytest.mark.parametrize("name", ["x" * 251 + ".csv", "語" * 83 + ".csv", "a." + "x" * 253])
def test_the_longest_legal_name_can_be_written(name):
    tcnet.io.write_csv(name, ["a"], [[1]])
    assert Path(name).read_text() == "a\n1\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
@pytest.mark.parametrize("by", [(), ("--by", "file")])
def test_a_name_in_latin_1_can_label_a_row(by):
    names = [plant(Path(os.fsdecode(name)), TRIALS) for name in (b"caf\xe9.csv", b"caf\xe8.csv")]
    done = in_a_shell("", "reliability", *names, *SCORE, *by, "--out", "a.csv", "--plot", "a.png")
    assert done.returncode == 0, done.stderr
    assert "caf\\udce9" in Path("a.csv").read_text(encoding="utf-8")


def in_a_shell(redirection, *arguments):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", sys.executable, "-m", "tcnet"]
    return subprocess.run([*command, *arguments], capture_output=True, text=True, errors="replace")


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs a device that is always full")
@pytest.mark.parametrize(
    ("redirection", "code"), [("2>&-", 0), ("2>/dev/full", 0), (">&- <&-", 0), (">/dev/full", 2)]
)
def test_a_run_is_saved_whatever_becomes_of_the_streams(redirection, code):
    done = in_a_shell(redirection, "simulate", *CELL, "--trials", "2", "--json", "--out", "run.npz")
    assert done.returncode == code and "Traceback" not in done.stderr
    assert len(tcnet.load_run("run.npz").spiketrains) == 2
    assert done.stdout.startswith("{") == redirection.startswith("2")
    if code:
        assert done.stderr.endswith("No space left on device. Send it somewhere else.\n")
