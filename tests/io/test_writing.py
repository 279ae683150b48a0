"""Saving, loading and exporting simulated runs."""

import json
import pickle
from datetime import UTC, datetime
from pathlib import Path

import neo
import numpy as np
import pytest
import quantities as pq

import tcnet
from tcnet import TcnetError, load_run, read_trials, reliability, save_run
from tcnet.io import Run
from tcnet.io.writing import check_run_path

SPIKES = {
    ("relay", 0): [[], [10.25, 20], []],
    ("relay", 1): [[1], [2], [3]],
    ("=nRT", 0): [[4]] * 3,
}


def small_run():
    """The run that tests/data/run_version_1.npz holds."""
    run = Run(name="demo", path="tuned", seed=1, parameters={"g_L": "0.6 µS"})
    for trial in range(3):
        segment = neo.Segment(name=f"trial {trial}")
        for (population, cell), trials in SPIKES.items():
            labels = {"population": population, "cell": cell, "trial": trial}
            segment.spiketrains.append(neo.SpikeTrain(trials[trial], 50, "ms", **labels))
        for name, unit in {"v": "mV", "I_T": "uA/cm**2", "h": "", "r": "1/s"}.items():
            values = np.arange(10, dtype=np.float32).reshape(5, 2) + trial
            signal = neo.AnalogSignal(values, unit, sampling_period=10 * pq.ms, name=name)
            signal.annotate(population="relay")
            signal.array_annotate(cell=np.arange(2))
            segment.analogsignals.append(signal)
        run.segments.append(segment)
    return run


def content(run):
    def whole(item):
        labels = item.name, item.annotations, str(dict(item.array_annotations))
        return *labels, repr(item.magnitude), str(item.units), item.t_start, item.t_stop

    trials = [(s.name, [*map(whole, [*s.spiketrains, *s.analogsignals])]) for s in run.segments]
    return type(run), run.name, run.annotations, trials


def test_a_run_hands_out_trains_and_signals():
    run = pickle.loads(pickle.dumps(small_run()))
    assert (len(run.spiketrains), run.path, run.segments[0].block) == (9, "tuned", run)
    assert [train.item() for train in run.trains("relay", cell=1)] == [1, 2, 3]
    assert [signal[0, 0].item() for signal in run.signals("v")] == [0, 1, 2]
    for call, message in [
        (run.trains, "several populations"),
        (lambda: run.trains("rely"), "Did you mean 'relay'"),
        (lambda: run.trains("relay", 2), "Choose from 0 to 1"),
        (lambda: run.signals("V"), "Did you mean 'v'"),
        (lambda: reliability(run), "several cells"),
    ]:
        with pytest.raises(TcnetError, match=message):
            call()


def test_a_saved_run_comes_back_whole(tmp_path):
    save_run(small_run(), tmp_path / "run.npz")
    assert content(load_run(tmp_path / "run.npz")) == content(small_run())


def test_a_file_of_version_1_stays_readable():
    path = Path(__file__).parent.parent / "data" / "run_version_1.npz"
    assert content(load_run(path)) == content(small_run())


def test_a_newer_version_asks_for_an_upgrade(tmp_path):
    index = np.frombuffer(json.dumps({"version": 3}).encode(), np.uint8)
    np.savez(tmp_path / "run.npz", tcnet_run=index)
    with pytest.raises(TcnetError, match="Upgrade tcnet"):
        load_run(tmp_path / "run.npz")


@pytest.mark.filterwarnings("error::tcnet.errors.TcnetWarning")
@pytest.mark.parametrize("suffix", ["npz", "csv", "json", "nwb"])
def test_every_format_gives_back_each_cell_with_its_silent_trials(tmp_path, suffix):
    path = tmp_path / f"run.{suffix}"
    save_run(small_run(), path)
    for (population, cell), trials in SPIKES.items():
        recording = read_trials(path, population=population, cell=cell)
        assert [train.magnitude.round(9).tolist() for train in recording] == trials
        assert {(float(train.t_start), float(train.t_stop)) for train in recording} == {(0, 50)}
    with pytest.raises(TcnetError, match="population="):
        read_trials(path)
    if suffix == "nwb":
        import pynwb

        assert pynwb.validate(path=str(path)) == []


def test_a_wrong_suffix_is_refused_before_any_work(tmp_path):
    with pytest.raises(TcnetError, match=r"End the name in \.npz"):
        check_run_path(tmp_path / "run.pkl")


@pytest.mark.slow
def test_neo_writes_a_run_and_reads_our_nwb(tmp_path):
    pytest.importorskip("pynwb")
    cell = tcnet.load_model("lif", I_app="0.2 nA").with_noise("0.1 nA")
    run = tcnet.simulate(cell, tcnet.FrozenPoisson("100 Hz", synapse="exponential"), trials=2)
    counts = [len(train) for train in run.spiketrains]
    matlab, nwb, ours = (str(tmp_path / name) for name in ("neo.mat", "neo.nwb", "ours.nwb"))
    neo.io.NeoMatlabIO(matlab).write_block(run)
    neo.io.NWBIO(nwb, "w", session_start_time=datetime.now(UTC)).write_all_blocks([run])
    tcnet.io.save_run(run, ours)

    def spikes(block):
        return [len(train) for segment in block.segments for train in segment.spiketrains]

    assert spikes(neo.io.NeoMatlabIO(matlab).read_block()) == counts != [0, 0]
    assert spikes(neo.io.NWBIO(nwb, "r").read_all_blocks()[0]) == counts
    assert spikes(neo.io.NWBIO(ours, "r").read_all_blocks()[0]) == [sum(counts)]
