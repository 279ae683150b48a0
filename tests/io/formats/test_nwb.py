"""NWB files that pynwb wrote, read as the schema defines each field."""

import numpy as np
import pytest
from lab_files import Session, peaks, step, times, voltage

from tcnet import TcnetError, TcnetWarning, read_groups, read_trials
from tcnet.io import read_sweeps

pytestmark = pytest.mark.filterwarnings("error::tcnet.errors.TcnetWarning")

CLOCK = np.arange(1500) / 5e3
LONG = voltage([100, 410, 720], 900)


@pytest.fixture
def session(tmp_path):
    return Session(tmp_path / "session.nwb")


def test_timestamps_and_rates_mix_and_data_are_scaled(session):
    session.series(voltage([30]), timestamps=4 + CLOCK)
    session.series(voltage([10]) + 80, offset=-0.08)
    session.series(voltage([20]), timestamps=2 + CLOCK)
    path = session.save()
    assert peaks(path) == [[10], [20], [30]]
    assert np.median(read_sweeps(path)[0].voltage.magnitude) == pytest.approx(-65, abs=0.1)


def test_timestamps_that_jump(session):
    session.series(LONG, timestamps=np.concatenate([CLOCK, 5 + CLOCK, 9 + CLOCK]))
    with pytest.warns(TcnetWarning, match="each part is a sweep"):
        assert peaks(session.save()) == [[100], [110], [120]]


def test_a_dropout_is_no_sweep(session):
    session.series(LONG, timestamps=np.arange(4500) / 5e3 + (np.arange(4500) > 999))
    with pytest.raises(TcnetError, match="sweeps or dropouts"):
        read_trials(session.save())


def test_the_intracellular_tables_slice_and_label_a_series(session):
    file, response = session.file, session.series(LONG)
    stimulus = session.series(np.concatenate([step(50), step(80), step(50)]), is_stimulus=True)
    for n, kind in enumerate(["weak", "strong", "weak"]):
        row = file.add_intracellular_recording(
            response=response,
            response_start_index=1500 * n,
            response_index_count=1500,
            stimulus=stimulus,
            stimulus_start_index=1500 * n,
            stimulus_index_count=1500,
        )
        row = file.add_icephys_simultaneous_recording(recordings=[row])
        file.add_icephys_sequential_recording(simultaneous_recordings=[row], stimulus_type=kind)
    path = session.save()
    with pytest.raises(TcnetError, match=r"stimulus_type values \(strong, weak\)"):
        read_trials(path)
    assert peaks(path, where={"stimulus_type": "weak"}) == [[100], [120]]
    assert read_sweeps(path)[1].current.magnitude[:, 0] == pytest.approx(step(80))


def test_trials_cut_a_long_series_and_invalid_ones_are_left_out(session):
    session.series(LONG, starting_time=50.0)
    session.file.add_trial_column("go_time", "")
    for start in 50.0, 50.3, 50.6:
        session.file.add_trial(start, start + 0.3, go_time=start + 0.05)
    session.file.add_invalid_time_interval(50.35, 50.4)
    path = session.save()
    with pytest.warns(TcnetWarning, match="invalid"):
        assert peaks(path) == [[100], [120]]
    with pytest.warns(TcnetWarning, match="invalid"):
        assert peaks(path, onsets="go_time", window="0s:0.1s") == [[50], [70]]


def test_electrodes_and_protocols_are_asked_about(session):
    for n in range(4):
        electrode, protocol = ["left", "right"][n % 2], ["noise", "ramp"][n // 3]
        session.series(
            voltage([10 + n]), False, electrode, sweep_number=n + 7, stimulus_description=protocol
        )
    path = session.save()
    with pytest.raises(TcnetError, match=r"electrode values \(left, right\)"):
        read_trials(path)
    with pytest.raises(TcnetError, match=r"protocol values \(noise, ramp\)"):
        read_trials(path, cell="right")
    assert peaks(path, cell="left") == peaks(path, sweeps=[7, 9]) == [[10], [12]]
    assert peaks(path, channel="right", where={"protocol": "ramp"}) == [[13]]


def test_each_of_two_electrodes_has_its_own_current(session):
    for n in range(2):
        for electrode, size in ("left", 50), ("right", 80 + 20 * n):
            session.series(voltage([size + n]), False, electrode, sweep_number=n)
            session.series(step(size), True, electrode, sweep_number=n)
    path = session.save()
    assert peaks(path, cell="left") == peaks(path, channel=0) == [[50], [51]]
    with pytest.raises(TcnetError, match=r"currents differ \(80pA, 100pA\).*sweeps="):
        read_trials(path, cell="right")
    assert len(read_groups(path, cell="all", by="current")) == 3


def test_a_stimulus_that_starts_late_at_another_rate(session):
    session.series(voltage([]), starting_time=10.0, sweep_number=0)
    session.series(np.full(50, 100.0), True, starting_time=10.2, rate=1e3, sweep_number=0)
    current = read_sweeps(session.save())[0].current.magnitude[:, 0]
    assert np.flatnonzero(current).tolist() == list(range(1000, 1250))


def test_observed_and_invalid_times_of_units(session):
    file = session.file
    file.add_unit_column("quality", "")
    for start in 0.0, 2.0, 4.0, 6.0:
        file.add_trial(start, start + 1)
    file.add_unit(
        spike_times=[0.1, 2.1, 6.1], obs_intervals=[[0.0, 2.5], [2.5, 8.0]], quality="good"
    )
    file.add_unit(spike_times=[0.2, 2.2], obs_intervals=[[0.0, 3.5]], quality="mua")
    file.add_invalid_time_interval(3.9, 5.1)
    path = session.save()
    with pytest.warns(TcnetWarning, match="1 trial.* invalid"):
        assert times(path, cell=0) == [[100]] * 3
    with pytest.warns(TcnetWarning, match="2 onset.* not observed"):
        assert times(path, cell=1, onsets=["0 s", "2 s", "3 s", "7 s"]) == [[200]] * 2
    with pytest.warns(TcnetWarning, match="not observed"):
        assert read_groups(path, cell="all", where={"quality": "mua"}).trial_counts() == {"1": 2}


def test_conditions_in_tags_and_in_another_table_of_intervals(session):
    file, shown = session.file, session.pynwb.epoch.TimeIntervals(name="gratings")
    shown.add_column("orientation", "")
    for n in range(4):
        file.add_trial(float(n), n + 0.5, tags=["laser"] if n < 2 else ["dark"])
        shown.add_row(start_time=n + 0.1, stop_time=n + 0.4, orientation=90.0 * (n % 2))
    file.add_time_intervals(shown)
    file.add_unit(spike_times=[0.2, 1.3, 2.25, 3.35])
    path = session.save()
    with pytest.raises(TcnetError, match=r"tags values \(dark, laser\)"):
        read_trials(path)
    assert times(path, onsets="gratings", where={"orientation": 90}) == [[200], [250]]
