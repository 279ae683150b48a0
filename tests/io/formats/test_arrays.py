"""NumPy, MATLAB and JSON files, and files that are damaged or of another kind."""

import json
import pickle
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from tcnet import TcnetError, TcnetWarning, read_trials
from tcnet.io import load_run, read_sweeps

TRIALS = [[10.5, 20, 30], [], [8], [9, 25.5]]
PADDED = np.array([trial + [np.nan] * (3 - len(trial)) for trial in TRIALS])
CELLS = np.array([np.array(trial, float) for trial in TRIALS], object)


def read(path, **options):
    return [train.magnitude.round(9).tolist() for train in read_trials(path, **options)]


def save_version_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        parts = [
            file.create_dataset(f"#refs#/{n}", data=[t or [0, 0]]) for n, t in enumerate(TRIALS)
        ]
        parts[1].attrs["MATLAB_empty"] = 1
        file.create_dataset("spikes_ms", data=[[part.ref for part in parts]], dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "rows.npy": lambda path: np.save(path, PADDED),
    "columns.npy": lambda path: np.save(path, PADDED.T.astype(np.float32)),
    "each.npz": lambda path: np.savez(path, *TRIALS),
    "named.npz": lambda path: np.savez(path, spike_times_s=PADDED / 1e3, stimulus=np.ones(9)),
    "long.npz": lambda path: np.savez(
        path, trial=[0, 0, 0, 1, 2, 3, 3], time=[10.5, 20, 30, np.nan, 8, 9, 25.5], unit="ms"
    ),
    "cells.mat": lambda path: savemat(path, {"data": CELLS, "rate": 1e4}),
    "matrix.mat": lambda path: savemat(path, {"exp": {"spikes": PADDED, "units": "ms"}}),
    "structs.mat": lambda path: savemat(
        path, {"trials": np.rec.fromarrays([CELLS], names="times")}
    ),
    "hdf5.mat": save_version_73,
    "lists.json": lambda path: path.write_text(json.dumps({"spike_times_ms": TRIALS, "seed": 1})),
}


@pytest.mark.filterwarnings("ignore:The file gives its times in s")
@pytest.mark.parametrize("name", WRITERS)
def test_arrays_are_read_whole_and_refused_when_truncated(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    assert read(path, unit="ms") == TRIALS
    content = path.read_bytes()
    for size in 3, len(content) // 2, len(content) - 9:
        path.write_bytes(content[:size])
        with pytest.raises(TcnetError, match=f"{name}: .*truncated"):
            read(path, unit="ms")


def test_zeros_after_the_last_spike_are_padding(tmp_path):
    savemat(tmp_path / "zeros.mat", {"spikes_ms": np.nan_to_num(PADDED)})
    with pytest.warns(TcnetWarning, match="as padding"):
        assert read(tmp_path / "zeros.mat") == TRIALS


def test_an_array_is_chosen_by_name_where_several_could_be_meant(tmp_path):
    np.savez(tmp_path / "two.npz", pre=[1, 2], post=[3, 4])
    with pytest.raises(TcnetError, match=r"\(post, pre\). Choose one with variable="):
        read(tmp_path / "two.npz", unit="ms")
    assert read(tmp_path / "two.npz", unit="ms", variable="post") == [[3, 4]]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.eye(5), "binned raster"),
        (np.arange(24.0).reshape(2, 3, 4), "a vector, a matrix"),
        (np.array(["a", "b"]), "no array of numbers"),
        (np.array([[10, 20], [30, 40]]), "layout="),
    ],
)
def test_arrays_that_are_not_plainly_spike_times(tmp_path, array, message):
    np.save(tmp_path / "array.npy", array)
    with pytest.raises(TcnetError, match=message):
        read(tmp_path / "array.npy", unit="ms")


def test_an_oversized_array_is_refused_by_its_header(tmp_path):
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(TcnetError, match="over the limit"):
        read(tmp_path / "huge.npy", unit="ms")


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["a.pkl", "a.txt", "a.abf", "a.npy", "a.npz", "run.npz"])
def test_nothing_is_unpickled(tmp_path, name):
    path, payload = tmp_path / name, np.array([LeavesAMark(tmp_path / "mark")])
    if path.suffix == ".npz":
        np.savez(path, **{"tcnet_run" if name == "run.npz" else "times": payload})
    elif path.suffix == ".npy":
        np.save(path, payload)
    else:
        path.write_bytes(pickle.dumps(payload))
    with pytest.raises(TcnetError, match="pickle"):
        read_trials(path, unit="ms")
    for other_reader in read_sweeps, load_run:
        with pytest.raises(TcnetError):
            other_reader(path)
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"%PDF-1.7\n", "a PDF document"),
        ("a.txt", b"\x89PNG\r\n\x1a\n\0\0", "a PNG image"),
        ("a.xls", b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain .xlsx"),
        ("a.abf", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.dat", bytes(range(256)), "binary file of unknown format"),
        ("a.abf", b"ABF2" + bytes(60), "truncated, damaged or of another format"),
        ("a.nwb", b"trial,time\n", "as an NWB file"),
        ("a.xlsx", b"trial,time\n", "as an Excel workbook"),
        ("a.mat", b"", "The file is empty"),
    ],
)
def test_a_foreign_file_is_named_for_what_it_is(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(TcnetError, match=message):
        read(tmp_path / name, unit="ms")


def test_folders_archives_and_missing_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("rep1.txt", "5")
    openpyxl.Workbook().save(tmp_path / "cut.xlsx")
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "cut.xlsx").read_bytes()[:2000])
    cases = {"": "a folder", "all.zip": "Unpack it", "cut.xlsx": "truncated", "no*": "no file"}
    for name, message in cases.items():
        with pytest.raises(TcnetError, match=message):
            read(tmp_path / name, unit="ms")
