"""A new format is one file, and one line in `MODULES`."""

import subprocess
import sys

import neo
import numpy as np
import pytest

from tcnet import TcnetError, read_trials, save_run
from tcnet.io import formats, read_sweeps

IMPORTS = """
from contextlib import contextmanager
import numpy as np
from tcnet.io.checks import parsing
from tcnet.io.file_format import Channel, Format, Spikes
from tcnet.units import parse_unit
"""
TIMES = """
def read_spikes(path, request):
    with parsing("a .times file"):
        return Spikes([np.fromfile(path)], parse_unit("s"), "one train")

def write(run, path):
    run.segments[0].spiketrains[0].rescale("s").magnitude.tofile(path)

FORMAT = Format(".times", read_spikes=read_spikes, suffixes=(".times",), write=write)
"""
VOLTS = """
@contextmanager
def open_sweeps(path):
    trace = np.fromfile(path, offset=4)
    yield [[Channel("v", parse_unit("mV"), 1000, len(trace), lambda: trace)]]

FORMAT = Format("Volts", open_sweeps=open_sweeps, magic=(b"VOLT",))
"""
FOLDER = """
def read_spikes(path, request):
    return Spikes([np.load(path / "times.npy")], parse_unit("ms"), "one train")

def recognises(path):
    return (path / "times.npy").exists()

FORMAT = Format("a sorter's folder", read_spikes=read_spikes, is_folder=True, recognises=recognises)
"""


@pytest.fixture
def add_format(tmp_path_factory, monkeypatch):
    def add(source):
        folder = tmp_path_factory.mktemp("formats")
        (folder / "added.py").write_text(IMPORTS + source)
        monkeypatch.setattr(formats, "__path__", [*formats.__path__, str(folder)])
        monkeypatch.setattr(formats, "MODULES", [*formats.MODULES, "added"])

    yield add
    sys.modules.pop("tcnet.io.formats.added", None)
    vars(formats).pop("added", None)


def times(path, **options):
    return [train.magnitude.round(9).tolist() for train in read_trials(path, **options)]


def test_a_new_format_is_written_read_and_listed(add_format, tmp_path):
    add_format(TIMES)
    run = neo.Block()
    run.segments.append(neo.Segment())
    run.segments[0].spiketrains.append(neo.SpikeTrain([10, 120], 200, "ms"))
    save_run(run, tmp_path / "run.times")
    assert times(tmp_path / "run.times") == [[10, 120]]
    assert times(tmp_path / "run.times", onsets=["0 ms", "100 ms"]) == [[10], [20]]
    with pytest.raises(TcnetError, match=r"\.nwb or \.times to export"):
        save_run(run, tmp_path / "run.pkl")
    (tmp_path / "unknown.dat").write_bytes(bytes(range(256)))
    with pytest.raises(TcnetError, match=r"Export it as text, .* or \.times"):
        read_trials(tmp_path / "unknown.dat")


def test_a_format_with_only_sweeps_gives_spikes_too(add_format, tmp_path):
    add_format(VOLTS)
    path = tmp_path / "cell.txt"  # The first bytes count before the suffix.
    path.write_bytes(b"VOLT" + np.array([-60.0, -60, 20, -60]).tobytes())
    assert read_sweeps(path)[0].voltage.magnitude.ravel().tolist() == [-60, -60, 20, -60]
    assert times(path) == [[1.75]]


def test_a_format_can_be_a_folder(add_format, tmp_path):
    add_format(FOLDER)
    with pytest.raises(TcnetError, match="This is a folder"):
        read_trials(tmp_path)
    np.save(tmp_path / "times.npy", [5.0, 7])
    assert times(tmp_path) == [[5, 7]]


def test_listing_the_formats_imports_none_of_their_libraries():
    script = (
        "import sys, neo; before = set(sys.modules); from tcnet.io import formats; "
        "formats.all_formats(); print(*set(sys.modules) - before)"
    )
    added = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "tcnet.io.formats.nwb" in added
    assert not {"h5py", "openpyxl", "pynwb", "scipy.io", "tcnet.measures"} & set(added)
