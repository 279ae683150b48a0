"""One set of trials, in every form that tcnet reads: it comes back the same, or is refused."""

import json
from itertools import zip_longest

import numpy as np
import openpyxl
import pytest
import scipy.sparse
from lab_files import (
    Session,
    igor_wave,
    voltage,
    write_abf,
    write_atf,
    write_mat_73,
    write_phy,
    write_pxp,
    write_rows,
)
from scipy.io import savemat

from tcnet import TcnetError, read_trials

pytestmark = pytest.mark.filterwarnings("ignore::tcnet.errors.TcnetWarning")

BINS = 120
MS, BIN, RATE = {"unit": "ms"}, {"bin": "1ms"}, {"rate": "5kHz"}
ROWS, COLUMNS = {"layout": "rows"}, {"layout": "columns"}
AXIS = np.arange(BINS) / 1e3
SAMPLES = np.arange(5 * BINS) / 5


def draw(seed):
    """From 2 to 9 trials in whole ms, sparse or dense, alike or not. An inner one may be silent."""
    generator = np.random.default_rng(seed)
    slots, share = np.arange(4, BINS - 4, 7), generator.choice([0.15, 0.4, 0.8])
    pattern = generator.random(len(slots))
    trials = []
    for _ in range(generator.integers(2, 10)):
        draws = pattern if seed % 2 else generator.random(len(slots))
        chosen = slots[draws <= max(share, draws.min())]
        trials.append((chosen + generator.integers(0, 3, len(chosen))).tolist())
    if len(trials) > 3 and seed % 3 == 0:
        trials[1] = []
    return trials


def raster(trials):
    return np.array([np.bincount(np.array(train, int), minlength=BINS) for train in trials])


def sweeps(trials):
    return np.array([voltage(train, BINS, seed=n) for n, train in enumerate(trials)]).round(2)


def long_rows(trials):
    return [(n, time) for n, train in enumerate(trials, 1) for time in train or [""]]


def padded(trials):
    return np.array(list(zip_longest(*trials, fillvalue=np.nan)), float).T


def cells(trials):
    found = np.empty(len(trials), object)
    for n, train in enumerate(trials):
        found[n] = np.array(train, float)
    return found


def names(form, trials):
    return ",".join(form.format(n + 1) for n in range(len(trials)))


def one_train(trials):
    return np.concatenate([np.array(train) / 1e3 + 1 + n for n, train in enumerate(trials)])


def sparse_73(path, trials):
    matrix = scipy.sparse.csc_array(raster(trials))

    def fill(file):
        group = file.create_group("raster")
        group.attrs.update(MATLAB_class=b"logical", MATLAB_sparse=len(trials))
        group.update(
            data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8")
        )

    write_mat_73(path, fill)


def workbook(path, trials):
    book = openpyxl.Workbook()
    book.active.append(["Time (ms)", *names("Trial {}", trials).split(",")])
    for row in np.vstack([np.arange(BINS), raster(trials)]).T.tolist():
        book.active.append(row)
    book.save(path)


def nwb_units(path, trials):
    session = Session(path)
    session.file.add_unit(spike_times=one_train(trials))
    for n in range(len(trials)):
        session.file.add_trial(1.0 + n, 1 + n + BINS / 1e3)
    session.save()


def nwb_series(path, trials):
    session = Session(path)
    for n, trace in enumerate(sweeps(trials)):
        session.series(trace, timestamps=7.0 * n + SAMPLES / 1e3)
    session.save()


def shuffled(rows):
    return [rows[n] for n in np.random.default_rng(0).permutation(len(rows))]


def per_sample(values, times):
    return [(n, t, v) for n, row in enumerate(values) for t, v in zip(times, row, strict=True)]


# For each file: how to write it, and the options that say all that it does not.
FORMS = {
    "lines.txt": (lambda p, t: write_rows(p, t, separator=" "), MS | ROWS),
    "long.csv": (lambda p, t: write_rows(p, shuffled(long_rows(t)), "trial,time_ms"), {}),
    "labelled.csv": (
        lambda p, t: write_rows(
            p, [(*r, "a") for r in long_rows(t)] + [(1, 3, "b")], "trial,time_ms,Duft"
        ),
        {"where": {"Duft": "a"}},
    ),
    "wide.csv": (lambda p, t: write_rows(p, padded(t).T, names("trial_{}_ms", t)), {}),
    "padded.npy": (lambda p, t: np.save(p, padded(t)), MS | ROWS),
    "zeros.mat": (lambda p, t: savemat(p, {"spikes_ms": np.nan_to_num(padded(t))}), ROWS),
    "cells.mat": (
        lambda p, t: savemat(p, {"data": cells(t), "t": AXIS}),
        MS | {"variable": "data"},
    ),
    "records.json": (
        lambda p, t: p.write_text(
            json.dumps([{"k": k, "events": e} for e in t for k, e in ((1, e), (2, [3]))])
        ),
        MS | {"where": {"k": 1}},
    ),
    "raster.txt": (lambda p, t: write_rows(p, raster(t), separator=" "), BIN),
    "tall.txt": (lambda p, t: write_rows(p, raster(t).T, separator="\t"), BIN),
    "axis_first.csv": (lambda p, t: write_rows(p, np.vstack([AXIS, raster(t)]).T), {"unit": "s"}),
    "axis_on_top.csv": (lambda p, t: write_rows(p, np.vstack([AXIS, raster(t)])), {"unit": "s"}),
    "named_axis.csv": (
        lambda p, t: write_rows(p, np.vstack([AXIS, raster(t)]).T, "time_s," + names("rep{}", t)),
        {},
    ),
    "pandas.csv": (
        lambda p, t: write_rows(
            p, [(n, *r) for n, r in enumerate(raster(t))], "," + ",".join(map(str, range(BINS)))
        ),
        BIN,
    ),
    "numbered.csv": (
        lambda p, t: write_rows(
            p,
            [(n, "x", *r) for n, r in enumerate(raster(t))],
            "trial,odour," + names("bin_{}", AXIS),
        ),
        BIN,
    ),
    "bin_a_row.csv": (
        lambda p, t: write_rows(
            p, shuffled(per_sample(raster(t), range(BINS))), "trial,time_ms,fired"
        ),
        {},
    ),
    "raster.xlsx": (workbook, {}),
    "raster.npy": (lambda p, t: np.save(p, raster(t).astype(bool)), BIN),
    "raster.npz": (lambda p, t: np.savez(p, data=raster(t).T, edges_ms=np.arange(BINS + 1)), {}),
    "sparse.npz": (lambda p, t: scipy.sparse.save_npz(p, scipy.sparse.csr_array(raster(t))), BIN),
    "raster.json": (
        lambda p, t: p.write_text(json.dumps({"r": raster(t).tolist(), "time_s": AXIS.tolist()})),
        {},
    ),
    "raster.mat": (lambda p, t: savemat(p, {"raster": raster(t), "t": AXIS}), {"unit": "s"}),
    "sparse.mat": (lambda p, t: savemat(p, {"S": scipy.sparse.csc_array(raster(t) * 1.0)}), BIN),
    "sparse_73.mat": (sparse_73, BIN),
    "voltage.txt": (lambda p, t: write_rows(p, sweeps(t).T, separator="\t"), RATE),
    "voltage_rows.txt": (lambda p, t: write_rows(p, sweeps(t) / 1e3, separator=" "), RATE),
    "voltage_axis.txt": (
        lambda p, t: write_rows(p, np.vstack([SAMPLES, sweeps(t)]).T, separator=" "),
        MS,
    ),
    "voltage.csv": (
        lambda p, t: write_rows(
            p, np.vstack([SAMPLES, sweeps(t)]).T, "Time (ms)," + names("Sweep {} (mV)", t)
        ),
        {},
    ),
    "sample_a_row.csv": (
        lambda p, t: write_rows(p, per_sample(sweeps(t), SAMPLES), "sweep,t_ms,v_mV"),
        {},
    ),
    "voltage.mat": (lambda p, t: savemat(p, {"Vm": sweeps(t).T, "time": SAMPLES}), MS),
    "voltage.npy": (lambda p, t: np.save(p, sweeps(t).astype("f4")), RATE),
    "voltage.atf": (
        lambda p, t: write_atf(p, {("Im", "pA"): 0 * sweeps(t), ("Vm", "mV"): sweeps(t)}),
        {},
    ),
    "voltage.abf": (lambda p, t: write_abf(p, sweeps(t)), {}),
    "voltage.ibw": (lambda p, t: p.write_bytes(igor_wave("w", sweeps(t).T, "mV", 0.2, "ms")), {}),
    "voltage.pxp": (
        lambda p, t: write_pxp(
            p, [igor_wave(f"ad0_{n}", v / 1e3, "V", 2e-4, "s") for n, v in enumerate(sweeps(t))]
        ),
        {},
    ),
    "phy": (lambda p, t: write_phy(p, {3: one_train(t), 8: [0.5, 20]}), {"cell": 3}),
    "units.nwb": (nwb_units, {}),
    "series.nwb": (nwb_series, {}),
}


def outcome(path, trials, options):
    """None if the trials come back, and otherwise the message that refuses them."""
    if path.name == "phy":
        options = options | {"onsets": [f"{1 + n} s" for n in range(len(trials))]}
    try:
        found = read_trials(path, **options)
    except TcnetError as error:
        return str(error)
    assert [np.ceil(t.magnitude - 1e-6).tolist() for t in found] == trials, (options, found.summary)
    return None


def check_form(name, seeds, folder):
    if name.endswith((".ibw", ".pxp")):
        pytest.importorskip("igor2")
    write, settling = FORMS[name]
    for seed in seeds:
        path, trials = folder / name, draw(seed)
        write(path, trials)
        assert outcome(path, trials, settling) is None
        # With an option left out, the refusal must name one. With one too many, it may be read.
        for left_out in settling:
            message = outcome(path, trials, {k: v for k, v in settling.items() if k != left_out})
            assert message is None or "=" in message
        if not name.endswith((".nwb", ".xlsx")):
            for extra in MS, BIN, RATE, {"cell": 0}:
                if not {"bin", "rate"} & set(extra) or not {"bin", "rate"} & set(settling):
                    outcome(path, trials, extra | settling)


@pytest.mark.parametrize("name", FORMS)
def test_trials_come_back_or_are_refused(name, tmp_path):
    check_form(name, [3], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMS)
def test_many_more_trials_come_back_or_are_refused(name, tmp_path):
    check_form(name, range(5, 10) if name.endswith(".nwb") else range(4, 20), tmp_path)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", [name for name in FORMS if not name.endswith(".nwb")])
def test_very_many_trials_come_back_or_are_refused(name, tmp_path):
    check_form(name, range(20, 45), tmp_path)
