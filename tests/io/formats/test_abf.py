"""ABF files: their sweeps, and their command waveforms against those of pyABF."""

import numpy as np
import pytest
from lab_files import peaks, voltage, write_abf

import tcnet
from tcnet.io import read_sweeps
from tcnet.io.formats.abf_command import Command, _Epoch

SWEEPS = [voltage([100 + n]) for n in range(3)]
EPOCHS = [(1, -20, 0, 200, 0), (0, 999, 0, 50, 0), (2, 100, 25, 400, 30), (1, 40, 5, 300, 0)]


def test_sweeps_of_an_old_file_with_no_table_of_them(tmp_path):
    writer = pytest.importorskip("pyabf.abfWriter")
    writer.writeABF1(np.array(SWEEPS), str(tmp_path / "old.abf"), 5000, "mV")
    assert peaks(tmp_path / "old.abf") == [[100], [101], [102]]
    assert read_sweeps(tmp_path / "old.abf")[0].current is None


@pytest.mark.parametrize("keeps_last", [False, True])
def test_steps_and_ramps_are_those_of_pyabf(tmp_path, keeps_last):
    path = write_abf(tmp_path / "a.abf", SWEEPS, epochs=EPOCHS, holding=-20, keeps_last=keeps_last)
    theirs = pytest.importorskip("pyabf").ABF(path)
    for number, sweep in enumerate(read_sweeps(path)):
        theirs.setSweep(number)
        assert sweep.current.magnitude[:, 0] == pytest.approx(theirs.sweepC)
    with pytest.warns(tcnet.TcnetWarning, match="currents differ"):
        tcnet.read_trials(path)


def test_pulse_trains_are_those_of_pyabf():
    theirs = pytest.importorskip("pyabf.waveform").EpochSweepWaveform()
    for epoch in (
        (0, 10, -5.0, "Step", 0, 0),
        (10, 610, 80.0, "Pulse", 15, 100),
        (610, 640, -5.0, "Step", 0, 0),
    ):
        theirs.addEpoch(*epoch, [0] * 8)
    ours = Command("Cmd", "pA", -5, False, [_Epoch(3, 60, 10, 600, 0, 100, 15)])
    assert np.array_equal(ours.waveform(2, 640), theirs.getWaveform())


def test_the_steps_of_a_real_file_are_those_of_pyabf(recordings):
    path = recordings / "abf" / "File_axon_5.abf"
    theirs = pytest.importorskip("pyabf").ABF(path)
    theirs.setSweep(7)
    assert np.array_equal(read_sweeps(path, sweeps=7)[0].current.magnitude[:, 0], theirs.sweepC)


@pytest.mark.parametrize(
    ("protocol", "why"),
    [({"source": 2}, "a stimulus file"), ({"epochs": [(5, 9, 0, 99, 0)]}, "epochs other")],
)
def test_a_command_that_cannot_be_rebuilt_is_not_made_up(tmp_path, protocol, why):
    with pytest.raises(tcnet.TcnetError, match=f"no current channel.*{why}.*current="):
        tcnet.fit(write_abf(tmp_path / "a.abf", SWEEPS, **protocol))
