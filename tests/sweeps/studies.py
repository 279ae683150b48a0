"""Sweeps that the tests share. All use one model structure, and so one build."""

import csv
import json
import time

import numpy as np

import tcnet

CELL = ("lif", "--noise", "0.1nA", "--poisson", "100Hz", "--synapse", "exponential")
# It has many chunks, so that it can be stopped part-way.
LONG = (
    "sweep",
    *CELL,
    "--vary",
    "I_app=0.1:0.3:8",
    "--vary",
    "g_leak=8:12:5",
    "--trials",
    "100",
    "--duration",
    "1s",
    "--measure",
    "mainen",
)


def cell():
    return tcnet.load_model("lif", I_app="0.15 nA").with_noise("0.1 nA")


def train():
    return tcnet.FrozenPoisson("100 Hz", synapse="exponential")


def run(out, vary=None, model=None, **options):
    vary = vary or {"I_app": tcnet.Range("0.1 nA", "0.3 nA", 3), "g_leak": ["8 nS", "12 nS"]}
    options = {"trials": 5, "duration": "0.5 s", "measures": "isi_reliability"} | options
    return tcnet.sweep(model or cell(), train(), vary=vary, out=out, progress=False, **options)


def times(trains):
    return [train.magnitude.tolist() for train in trains]


def rows(folder):
    with (folder / "map.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def chunk_files(folder):
    return sorted(folder.glob("chunks/[0-9]*.npz"))


def contents(folder):
    """Every file that a sweep leaves, with a chunk as its arrays since an archive holds dates."""
    found = {}
    for path in folder.rglob("*"):
        if path.suffix == ".npz":
            with np.load(path) as arrays:
                found[path.name] = {name: arrays[name].tobytes() for name in arrays}
        elif path.is_file() and path.name != ".lock":
            found[path.name] = path.read_bytes()
    return found


def stamps(paths):
    """What changes when a file is written again."""
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}


def points_in(folder, chunks):
    plan = json.loads((folder / "sweep.json").read_text())["plan"] if chunks else {}
    return len(chunks) * plan.get("points_per_chunk", 0)


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)
