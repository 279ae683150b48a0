"""Whatever a user keeps in a folder, no command harms it, even if it is killed."""

import random
import signal
import subprocess
import sys

import pytest
from files.planting import ANALYZE, EXPLAIN, SWEEP, as_released, plant, state

from tcnet.engine.build import store

ENTRY = "builds/" + "0123456789ab" * 2
# For each kind of folder: names that tcnet uses there, and names near to those.
NAMES = {
    "sweep": (
        "model.toml map.csv map.png report.html sweep.json chunks/00000000.npz scores "
        "scores/00000000.json .tcnet-sweep.json .tcnet-new .tcnet-new/model.toml .lock",
        "swept_script.py swept_network.toml chunks/00000077.npz chunks/00000000.txt "
        "scores/20240101.json controls/00000000.npz .map.notes.partial.txt .tcnet-new/notes",
    ),
    "explain": (
        "summary.txt effects.csv indices.csv explanation.png trials trials/search_rates.json "
        "trials/sides/model.toml trials/mine/sweep.json .tcnet-explanation.json .lock",
        "model.toml map.csv .model.mine.partial.toml",
    ),
    "analyze": ("analysis.png gates.csv conductances.csv fi_curves.csv", "map.csv"),
    "examples": ("trials.csv relay.py ring.toml", "map.csv"),
    "cache": (
        "",
        f"builds/gcc-12.2/main builds/mine/entry.json builds/mine.lock {ENTRY}/entry.json "
        f"{ENTRY}/main {ENTRY}.1-2/notes {ENTRY}.lock",
    ),
}
# The command line, which is killed just before it renames or removes its nth file in the folder.
KILLED = """
import os, signal, sys
from tcnet.cli.app import launch
folder, left = sys.argv.pop(1), int(sys.argv.pop(1))
def count(event, arguments):
    global left
    if event in ("os.rename", "os.remove") and folder in str(arguments[0]):
        left -= os.path.lexists(arguments[0])
        if not left:
            os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(count)
launch()
"""


def commands(kind, folder):
    """Each command that writes to this kind of folder."""
    sweep, explain = (*SWEEP, "--out", folder), (*EXPLAIN, "--out", folder)
    return {
        "sweep": [sweep, ("rescore", folder), (*sweep, "--overwrite")],
        "explain": [explain, (*explain, "--overwrite")],
        "analyze": [(*ANALYZE, "--out", folder)],
        "examples": [("examples", folder), ("examples", folder, "--overwrite")],
        "cache": [("cache", "--clear")],
    }[kind]


def plant_some(draw, folder, names, elsewhere):
    """Plant files and links, also in place of tcnet's outputs. Returns all that must stay."""
    planted = []
    for name in names:
        path = folder / name
        is_stored = path.exists() and path.suffix in ("", ".npz", ".json")
        if is_stored or any(parent.is_file() or parent.is_symlink() for parent in path.parents):
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        form = draw.choice(["file", "file", "edit", "link", "hard link", "dangling link"])
        if form == "edit" and path.exists() and (folder / ".tcnet-sweep.json").exists():
            path.write_bytes(path.read_bytes() + b"\n# Mine.\n")
            planted.append(path)
            continue
        path.unlink(missing_ok=True)
        target = elsewhere / f"target_{len(planted)}"
        if form != "dangling link":
            plant(target, f"mine, {draw.random()}")
        if form == "hard link":
            path.hardlink_to(target)
        elif form in ("link", "dangling link"):
            path.symlink_to(target)
        else:
            plant(path)
        planted += [path, target]
    return planted


@pytest.fixture
def planted_folder(tmp_path, earlier, monkeypatch):
    """A function that gives a folder, the state of the user's files, and if any is in the way."""

    def make(kind, draw, may_clash):
        folder, (own, near) = tmp_path / "out", (names.split() for names in NAMES[kind])
        (folder / "builds" / "empty").mkdir(parents=True)
        if kind == "cache":
            monkeypatch.setenv("TCNET_CACHE", str(folder))
            monkeypatch.setenv("TCNET_CACHE_MB", "0")
        elif kind != "examples" and draw.random() < 0.6:
            earlier(kind, folder)
            if draw.random() < 0.5:
                as_released(folder)
            if kind == "explain":
                near += ["trials/mine/sweep.json", "trials/sides/notes", "trials/sides/map.csv"]
        names = ["notes.txt", *draw.sample(near, draw.randint(1, len(near)))]
        if may_clash and own:
            names += draw.sample(own, draw.randint(1, 2))
        paths = plant_some(draw, folder, dict.fromkeys(names), tmp_path / "elsewhere")
        return folder, {path: state(path) for path in [*paths, folder / "builds" / "empty"]}

    return make


def cases(quick, slow, exhaustive):
    """Pairs of a kind and a seed, from the number of seeds that each kind has in each set."""
    found = []
    for kind in exhaustive:
        for seed in range(exhaustive[kind]):
            marks = pytest.mark.slow if seed < slow.get(kind, 0) else pytest.mark.exhaustive
            found.append(pytest.param(kind, seed, marks=() if seed < quick.get(kind, 0) else marks))
    return found


@pytest.mark.parametrize(
    ("kind", "seed"),
    cases(
        quick={"sweep": 2, "cache": 4},
        slow={"sweep": 10, "explain": 4, "analyze": 2, "examples": 2, "cache": 10},
        exhaustive={"sweep": 48, "explain": 24, "analyze": 6, "examples": 4, "cache": 20},
    ),
)
def test_planted_files_stay(kind, seed, planted_folder, cli):
    may_clash = seed % 4 != 3
    folder, before = planted_folder(kind, random.Random(f"{kind} {seed}"), may_clash)
    if kind == "cache":
        # A new entry sets off the removal of old ones.
        store.find_or_make(store.folder_for("anything"), "part", "", lambda *_: None)
    for command in commands(kind, folder):
        done = cli(*command)
        assert {path: state(path) for path in before} == before, command
        assert done.code in ((0, 2) if may_clash else (0,)), done.err
        if done.code and command[0] != "rescore":
            refusal = done.err.splitlines()[-1]
            assert any(path.name in refusal for path in before), refusal


@pytest.mark.parametrize(
    ("kind", "seed"),
    cases(quick={}, slow={"sweep": 2, "explain": 1}, exhaustive={"sweep": 8, "explain": 4}),
)
def test_planted_files_outlast_a_kill_and_the_run_that_follows(kind, seed, planted_folder, cli):
    draw = random.Random(f"killed {kind} {seed}")
    folder, before = planted_folder(kind, draw, may_clash=False)
    plain, *_, overwriting = commands(kind, folder)
    moment = draw.randint(1, 8 if kind == "sweep" else 25)
    command = [sys.executable, "-c", KILLED, folder, moment, *overwriting]
    killed = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    assert {path: state(path) for path in before} == before
    done = cli(*plain)
    assert done.code == 0, done.err
    assert {path: state(path) for path in before} == before
