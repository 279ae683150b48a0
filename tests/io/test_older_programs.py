"""Files that the first release read rightly, and their look-alikes that must stay refused."""

import json

import numpy as np
import pytest

from tcnet import TcnetError, TcnetWarning, read_trials

TRIALS = [[10.5, 30.0], [11.5, 31.0], [12.5], [13.5, 33.0]]


def in_ms(path, **options):
    return [train.rescale("ms").magnitude.tolist() for train in read_trials(path, **options)]


def table(folder, name, labels, numbers=(1, 2, 3, 4)):
    rows = zip(numbers, TRIALS, labels, strict=True)
    lines = [f"{number},{time},{label}\n" for number, train, label in rows for time in train]
    (folder / "a.csv").write_text(f"trial,time_ms,{name}\n" + "".join(lines))
    return folder / "a.csv"


@pytest.mark.parametrize(
    ("name", "labels", "numbers"),
    [
        ("block", [1, 1, 2, 2], [1, 2, 3, 4]),
        ("Block No", [0, 1, 0, 1], [1, 2, 3, 4]),
        ("block", [1, 1, 2, 2], [1, 2, 1, 2]),
    ],
)
def test_numbered_blocks_are_pooled_with_a_note(tmp_path, name, labels, numbers):
    path = table(tmp_path, name, labels, numbers)
    with pytest.warns(TcnetWarning, match=f"Took {name} to number repeats"):
        assert in_ms(path) == TRIALS


@pytest.mark.filterwarnings("error::tcnet.TcnetWarning")
def test_blocks_can_still_be_chosen_or_pooled_outright(tmp_path):
    path = table(tmp_path, "block", [1, 1, 2, 2])
    assert in_ms(path, where={"block": 2}) == TRIALS[2:]
    assert in_ms(path, pool="block") == TRIALS


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("contrast", [1, 1, 2, 2]),
        ("block", ["control", "control", "drug", "drug"]),
        ("block", [20, 20, 80, 80]),
        ("block_type", [1, 1, 2, 2]),
        ("block,bath", ["1,a", "1,a", "2,b", "2,b"]),
    ],
)
def test_a_condition_is_still_a_question(tmp_path, name, labels):
    with pytest.raises(TcnetError, match="may be conditions"):
        read_trials(table(tmp_path, name, labels))


def test_unsorted_trials_of_one_length_are_sorted(tmp_path):
    times = np.random.default_rng(0).uniform(0, 1000, (3, 200))
    np.save(tmp_path / "a.npy", times)
    np.savetxt(tmp_path / "a.txt", times.T)
    (tmp_path / "a.json").write_text(json.dumps(times.tolist()))
    for name, layout in ("a.npy", "rows"), ("a.txt", "columns"), ("a.json", None):
        with pytest.warns(TcnetWarning, match="200 numbers in no order"):
            found = in_ms(tmp_path / name, unit="ms", layout=layout)
        np.testing.assert_allclose(found, np.sort(times))


def test_rates_that_rise_and_fall_are_not_taken_for_unsorted_times(tmp_path):
    noise = np.random.default_rng(0).normal(0, 2, (8, 40))
    np.save(tmp_path / "a.npy", 30 + 20 * np.sin(np.arange(40) / 3) + noise)
    with pytest.raises(TcnetError, match="not spike times"):
        read_trials(tmp_path / "a.npy", unit="s", layout="rows")


def test_many_spikes_before_the_stimulus_are_no_voltage(tmp_path):
    first = np.sort(np.random.default_rng(0).uniform(-800, 200, 200))
    times = first + np.array([[0], [1], [2]])
    np.save(tmp_path / "a.npy", times)
    found = in_ms(tmp_path / "a.npy", unit="ms", layout="rows", window="-1s:1s")
    np.testing.assert_allclose(found, times)
