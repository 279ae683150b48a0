"""Spikes are found by their shape, on traces whose spikes are known by construction."""

import neo
import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st
from lab_files import voltage, write_abf
from scipy.integrate import odeint
from scipy.signal import lfilter

from tcnet import TcnetError, TcnetWarning, read_trials
from tcnet.io import detect_spikes
from tcnet.plots import plot_traces

T = np.arange(6000) / 20
SPIKES = [60, 90, 96, 200]


def found(trace, rate_khz=20, **options):
    signal = neo.AnalogSignal(trace, "mV", sampling_rate=rate_khz * pq.kHz)
    return detect_spikes(signal, **options).magnitude


def charged(start, stop, size, tau):
    decay = np.exp(-0.05 / tau)
    return lfilter([1 - decay], [1, -decay], size * ((start <= T) & (stop > T)))


@given(
    rest=st.floats(-120, 40),
    plateau=st.floats(0, 70),
    height=st.floats(30, 120),
    noise=st.floats(0, 1.5),
    rate_khz=st.sampled_from([4, 10, 50]),
)
def test_offsets_plateaus_and_noise_change_no_count(rest, plateau, height, noise, rate_khz):
    trace = voltage(SPIKES, 300, rate_khz, rest, height, noise)
    trace += np.interp(np.arange(len(trace)) / rate_khz, T, charged(20, 250, plateau, 8))
    assert found(trace, rate_khz) == pytest.approx(np.subtract(SPIKES, 0.3), abs=0.35)


NO_SPIKES = {
    "a passive charge": charged(50, 200, 150, 15),
    "a fast passive charge": charged(50, 200, 100, 1),
    "brief pulses": charged(50, 52, 500, 10) + charged(150, 151, 600, 5),
    "a synaptic potential": 40
    * (np.exp(-np.maximum(T - 50, 0) / 12) - np.exp(-np.maximum(T - 50, 0) / 0.5)),
    "a command step": 90.0 * ((T > 50) & (T < 150)),
    "brief command steps": charged(50, 55, 90, 0.1) + charged(100, 110, 90, 0.1),
    "a command ramp": np.interp(T, [50, 55, 60], [0, 100, 0]),
    "a sine wave": 70 * np.sin(2 * np.pi * T / 50),
    "a rebound": charged(50, 100, -50, 2),
    "heavy noise": 6 * np.random.default_rng(0).normal(size=len(T)),
}


@pytest.mark.parametrize("name", NO_SPIKES)
@pytest.mark.parametrize("noise", [0, 0.4])
def test_nothing_is_found_in(name, noise):
    assert not len(found(NO_SPIKES[name] + voltage([], 300, 20, noise=noise)))


@pytest.mark.parametrize("slowing", [1, 4])
def test_a_hodgkin_huxley_cell_gives_the_times_of_its_zero_crossings(slowing):
    def change(state, _):
        v, m, h, n = state
        rates = [
            (0.1 * (v + 40) / (1 - np.exp(-(v + 40) / 10)), 4 * np.exp(-(v + 65) / 18)),
            (0.07 * np.exp(-(v + 65) / 20), 1 / (1 + np.exp(-(v + 35) / 10))),
            (0.01 * (v + 55) / (1 - np.exp(-(v + 55) / 10)), 0.125 * np.exp(-(v + 65) / 80)),
        ]
        flow = 12 - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4)
        return [flow, *(a * (1 - x) - b * x for (a, b), x in zip(rates, (m, h, n), strict=True))]

    trace = odeint(change, [-65, 0.05, 0.6, 0.32], T[:2100])[:, 0]
    crossed = found(trace, 20 / slowing, threshold="0 mV")
    assert len(crossed) == 8
    assert found(trace, 20 / slowing) == pytest.approx(crossed)
    assert found(trace - 60, 20 / slowing) == pytest.approx(crossed, abs=0.3 * slowing)


def test_a_clipped_spike_counts_once_and_a_glitch_not_at_all():
    trace = np.minimum(voltage(SPIKES, 300, 20), 10).round()
    trace[1200] -= 1
    trace[3000] = 40
    assert np.ceil(found(trace)).tolist() == SPIKES


def test_what_is_left_out_is_told_and_a_threshold_counts_it(tmp_path):
    path = write_abf(
        tmp_path / "command.abf", [np.interp(T, [50, 150, 250], [-60, 40, -60])] * 3, 20
    )
    with pytest.warns(TcnetWarning, match="3 rise.* no spike's shape"):
        assert list(map(len, read_trials(path))) == [0, 0, 0]
    assert list(map(len, read_trials(path, threshold="0 mV"))) == [1, 1, 1]


def test_the_traces_are_drawn_with_their_spikes(cli, tmp_path):
    path = write_abf(tmp_path / "cell.abf", [voltage(SPIKES, 3000), voltage([2500], 3000)])
    line, marks = plot_traces(read_trials(path, traces=True)).axes[2].lines
    assert line.get_xdata()[line.get_ydata().argmax()] == pytest.approx(2500, abs=1)
    assert marks.get_xydata().tolist() == [pytest.approx([2500, 30], abs=1)]
    with pytest.raises(TcnetError, match="traces=True"):
        plot_traces(read_trials(path))
    options = "--traces", "--measure", "schreiber", "--plot", tmp_path / "traces.png"
    assert cli("reliability", path, *options).code == 0
    assert (tmp_path / "traces.png").exists()
