"""Conditions and cells are never pooled in silence."""

import json

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from lab_files import peaks, step, times, voltage, write_atf, write_phy, write_rows
from scipy.io import savemat

from tcnet import TcnetError, TcnetWarning, read_groups, read_trials

pytestmark = pytest.mark.filterwarnings("error::tcnet.errors.TcnetWarning")


def by_label(groups):
    return {
        label: [t.magnitude.round(6).tolist() for t in trials] for label, trials in groups.items()
    }


@settings(max_examples=20, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    name=st.sampled_from(["Contrast", "Duft", "x", "stim_freq", "delay_ms", "Bath solution"]),
    values=st.sampled_from([["1", "2"], ["-0.5", "0", "10", "200"], ["off", "on", "wash"]]),
    restarts=st.booleans(),
    repeats=st.integers(2, 6),
    seed=st.integers(0, 99),
)
def test_whatever_a_column_is_called_and_however_rows_are_ordered(
    tmp_path, name, values, restarts, repeats, seed
):
    generator = np.random.default_rng(seed)
    truth = {
        value: [
            np.sort(generator.choice(999, generator.integers(1, 4), False) + 0.5).tolist()
            for _ in range(repeats)
        ]
        for value in values
    }
    rows = [
        (round(generator.normal(80, 5), 3), value, n if restarts else n * len(values) + place, time)
        for place, value in enumerate(values)
        for n, train in enumerate(truth[value])
        for time in train
    ]
    generator.shuffle(rows)
    path = write_rows(tmp_path / "a.csv", rows, f"height,{name},trial,time_ms")
    with pytest.raises(TcnetError, match=f'where={{"{name}"'):
        read_trials(path)
    assert times(path, where={name: values[1]}) == truth[values[1]]
    assert list(by_label(read_groups(path, by=name)).items()) == list(truth.items())
    assert sorted(times(path, pool=name)) == sorted(t for each in truth.values() for t in each)


A, B = [[10.5, 30], [11.5, 31, 50]], [[20.5], [21.5, 40]]
MIXED = [("a", A[0]), ("b", B[0]), ("a", A[1]), ("b", B[1])]
STORES = {
    "records.json": (
        "kind",
        lambda p: p.write_text(
            json.dumps({"trials": [{"kind": k, "events": t} for k, t in MIXED]})
        ),
    ),
    "beside.mat": (
        "kind",
        lambda p: savemat(
            p,
            {
                "data": np.array([t for _, t in MIXED], object),
                "kind": np.array(list("abab"), object),
            },
        ),
    ),
    "columns.npz": (
        "kind",
        lambda p: np.savez(
            p,
            **dict(
                zip(
                    ("kind", "trial", "time"),
                    zip(*[(k, n, s) for n, (k, t) in enumerate(MIXED) for s in t], strict=True),
                    strict=True,
                )
            ),
        ),
    ),
    "named.npz": (
        "condition",
        lambda p: np.savez(p, **{f"{k}_trial_{n}": t for n, (k, t) in enumerate(MIXED)}),
    ),
    "rows.csv": (
        "kind",
        lambda p: write_rows(p, [(k, *t) for k, t in MIXED], "kind,spike 1,spike 2,spike 3"),
    ),
    "lines.txt": (
        "kind",
        lambda p: write_rows(p, [(n, k, *t) for n, (k, t) in enumerate(MIXED)], "trial,kind,x,y,z"),
    ),
    "wide.csv": (
        "condition",
        lambda p: p.write_text("a_1,a_2,b_1,b_2\n10.5,11.5,20.5,21.5\n30,31,,40\n,50,,\n"),
    ),
    "above.csv": (
        "condition",
        lambda p: p.write_text(
            "a,,b,\nRep 1,Rep 2,Rep 1,Rep 2\n10.5,11.5,20.5,21.5\n30,31,,40\n,50,,\n"
        ),
    ),
}


@pytest.mark.parametrize("name", STORES)
def test_wherever_the_labels_are_kept(name, tmp_path):
    column, write = STORES[name]
    write(path := tmp_path / name)
    with pytest.raises(TcnetError, match=r"\(a, b\), which may be conditions"):
        read_trials(path, unit="ms")
    assert times(path, unit="ms", where={column: "B"}) == B
    assert by_label(read_groups(path, unit="ms", by=column)) == {"a": A, "b": B}


def test_arrays_of_several_cells(tmp_path):
    grid = np.empty((2, 2), object)
    for place in np.ndindex(2, 2):
        grid[place] = np.array([A, B][place[0]][place[1]])
    savemat(tmp_path / "grid.mat", {"spikes_ms": grid})
    with pytest.raises(TcnetError, match="If it is trials by cells"):
        read_trials(tmp_path / "grid.mat", cell=1)
    assert times(tmp_path / "grid.mat", cell=1, layout="columns") == B
    assert times(tmp_path / "grid.mat", cell=1, layout="rows") == [A[1], B[1]]
    rasters = np.empty(2, object)
    rasters[0], rasters[1] = np.eye(2, 20, 3), np.eye(3, 20, 7)
    savemat(tmp_path / "rasters.mat", {"r": rasters})
    groups = read_groups(tmp_path / "rasters.mat", cell="all", bin="1ms", layout="rows")
    assert by_label(groups) == {"0": [[3], [4]], "1": [[7], [8], [9]]}


def test_files_that_each_hold_one_condition(tmp_path):
    for n, (kind, train) in enumerate(MIXED):
        write_rows(tmp_path / f"{n}.csv", [(kind, time) for time in train], "kind,time_ms")
    with pytest.raises(TcnetError, match="4 files: It holds 2 kind values"):
        read_trials(tmp_path / "*.csv")
    assert by_label(read_groups(tmp_path / "*.csv", by="kind")) == {"a": A, "b": B}
    assert by_label(read_groups(tmp_path / "*.csv", by="file"))["1.csv"] == B[:1]


def test_a_value_that_differs_on_every_trial_is_pointed_out(tmp_path):
    path = write_rows(
        tmp_path / "a.csv", [(n, 50 * n, 7.5 + n) for n in range(1, 5)], "trial,pA,time_ms"
    )
    with pytest.warns(TcnetWarning, match="differ in pA"):
        read_trials(path)


def test_a_trial_number_that_one_condition_lacks_is_pointed_out(tmp_path):
    rows = [
        (level, n, time)
        for level in (1, 2)
        for n in (1, 2, 3)
        for time in (5, 9)
        if (level, n) != (2, 1)
    ]
    path = write_rows(tmp_path / "levels.csv", rows, "Contrast,Trial,Time_ms")
    with pytest.warns(TcnetWarning, match="For Contrast=2: 1 trial number"):
        assert read_groups(path, by="contrast").trial_counts() == {"1": 3, "2": 2}


@pytest.mark.parametrize(
    "option", [{"where": {"drug": 1}}, {"cell": 1}, {"sweeps": "0"}, {"variable": "x"}]
)
def test_an_option_that_selects_nothing_is_refused(tmp_path, option):
    with pytest.raises(TcnetError, match=f"{next(iter(option))}=|nothing called 'drug'"):
        read_trials(write_rows(tmp_path / "a.txt", A + B, separator=" "), unit="ms", **option)


def test_a_cell_that_is_silent_in_a_condition_keeps_its_row(tmp_path):
    rows = [
        (1, 20, "a", 1, 5),
        (1, 20, "a", 2, 6),
        (1, 20, "b", 1, 7),
        (1, 20, "b", 2, 8),
        (2, 90, "a", 2, 30),
    ]
    groups = read_groups(
        write_rows(tmp_path / "a.csv", rows, "unit,depth,odour,trial,t_ms"), by="odour", cell="all"
    )
    assert by_label(groups)["unit=2, odour=b"] == [[], []]
    assert {float(trials[0].t_stop) for trials in groups.values()} == {31}


def test_currents_are_compared_through_their_noise_and_within_the_window(tmp_path):
    generator = np.random.default_rng(0)
    sweeps = [voltage([50 + n]) for n in range(3)]
    frozen = generator.normal(0, 100, 150).repeat(10) + generator.normal(0, 8, (3, 1500))
    path = write_atf(tmp_path / "a.atf", {("Vm", "mV"): sweeps, ("Im", "pA"): frozen})
    assert len(read_trials(path)) == 3
    frozen[2, 1000:1010] += 400
    write_atf(path, {("Vm", "mV"): sweeps, ("Im", "pA"): frozen})
    with pytest.raises(TcnetError, match='waveform_0 are sweeps="1-2"'):
        read_trials(path)
    assert len(read_trials(path, window="0s:0.2s")) == len(read_trials(path, pool="current")) == 3
    for n, size in enumerate([100, 110, 100]):
        write_atf(
            tmp_path / f"step{n}.atf", {("Vm", "mV"): [sweeps[n]], ("Im", "pA"): [step(size)]}
        )
    with pytest.raises(TcnetError, match=r"3 files: The injected currents differ \(100pA, 110pA\)"):
        read_trials(tmp_path / "step*")
    assert peaks(tmp_path / "step[02].atf") == [[50], [52]]
    assert read_groups(tmp_path / "step*", by="current").trial_counts() == {"100pA": 2, "110pA": 1}


@pytest.fixture
def phy(tmp_path):
    trains = {2: [0.3, 4.9], 5: np.arange(1, 5) + np.array([0.1, 0.2, 0.1, 0.2]), 9: [2.5]}
    params = f"dat_path = 'C:\\Users\\x'\nopen({str(tmp_path / 'mark')!r}, 'w')\n"
    params += "sample_rate = 3e4 # Hz\n"
    return write_phy(tmp_path / "phy", trains, params, {2: "mua", 5: "good", 9: "noise"})


def test_a_phy_folder_with_labelled_clusters_and_onsets(phy, tmp_path):
    onsets = write_rows(tmp_path / "on.csv", zip("abab", range(1, 5), strict=True), "image,onset_s")
    with pytest.raises(TcnetError, match="3 cluster values"):
        read_trials(phy / "spike_times.npy", onsets=onsets)
    with pytest.raises(TcnetError, match="2 image values"):
        read_trials(phy, cell=5, onsets=onsets)
    assert times(phy, cell=5, onsets=onsets, pool="image") == [[100], [200], [100], [200]]
    good = read_groups(phy, cell="all", by="image", where={"group": "good"}, onsets=onsets)
    assert by_label(good) == {
        "cluster=5, image=a": [[100], [100]],
        "cluster=5, image=b": [[200], [200]],
    }
    assert good.window == "0.0 s:1.0 s"
    with pytest.warns(TcnetWarning, match="labelled as noise"):
        every = read_groups(phy, cell="all", onsets=onsets, pool="all")
    assert [each["group"] for each in every.labels.values()] == ["mua", "good"]
    assert not (tmp_path / "mark").exists()


def test_onsets_in_no_stated_unit_are_asked_about(phy, tmp_path):
    onsets = write_rows(tmp_path / "onsets.txt", [[1.0], [2.0], [3.0]])
    for options in {"unit": "30kHz"}, {"cell": 5}:
        with pytest.raises(TcnetError, match="onsets_unit="):
            read_trials(phy / "spike_times.npy", onsets=onsets, **options)
    assert times(phy, cell=5, onsets=onsets, onsets_unit="s") == [[100], [200], [100]]
    write_rows(onsets, [[30_000], [60_000]])
    assert times(phy, cell=5, onsets=onsets, unit="30kHz") == [[100], [200]]
    (phy / "params.py").write_text("sample_rate = rate()\n")
    with pytest.raises(TcnetError, match="with a plain sample_rate"):
        read_trials(phy, cell=5)
