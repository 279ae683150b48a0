"""The four-cell circuit, against figures from the authors' own NEURON model."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import tcnet
from tcnet.model import definition_of
from tcnet.model.equations.functions import numeric
from tcnet.model.equations.symbolic import symbolic

thalamus = SimpleNamespace(
    **runpy.run_path(str(Path(__file__).parents[2] / "experiments" / "_thalamus.py"))
)
CIRCUIT = tcnet.load_network("spindle_circuit")
CELLS = ("relay", 0), ("relay", 1), ("reticular", 0)


def trains(run):
    return [run.trains(*cell)[0] for cell in CELLS]


def voltages(run):
    return np.column_stack([run.signals("v", name)[0].magnitude[:, k] for name, k in CELLS])


def onsets(train):
    return np.array([burst[0] for burst in thalamus.bursts(train)])


def within(values, low, high):
    return np.size(values) > 0 and np.all((low <= np.array(values)) & (np.array(values) <= high))


@pytest.mark.parametrize(
    ("cell", "expression", "expected"),
    [
        ("relay", "m_T", (0.0066929, 0.81025)),
        ("relay", "h_T_inf", (0.85195, 0.00026119)),
        ("relay", "tau_h_T/ms", (84.339, 9.8449)),
        ("relay", "o_h_inf", (0.93862, 0.010504)),
        ("relay", "tau_o_h/ms", (754.32, 238.34)),
        ("reticular", "m_T_inf", (0.0058518, 0.56716)),
        ("reticular", "h_T_inf", (0.88080, 0.0024726)),
        ("reticular", "tau_m_T/ms", (1.7372, 3.5319)),
        ("reticular", "tau_h_T/ms", (214.16, 28.855)),
        ("reticular", "1/(alpha_m + beta_m)/ms", (0.047619, 0.097947)),
        ("reticular", "1/(alpha_h + beta_h)/ms", (0.43467, 3.9533)),
        ("reticular", "1/(alpha_n + beta_n)/ms", (0.64927, 1.6216)),
    ],
)
def test_gates_at_minus_90_and_minus_50_mV(cell, expression, expected):
    model = tcnet.load_model(f"spindle_{cell}")
    values = {name: value.si for name, value in definition_of(model).values.items()}
    (curve,) = numeric([symbolic(definition_of(model).system).of(expression)])(
        values | {"v": [-0.09, -0.05]}
    )
    assert curve == pytest.approx(expected, rel=5e-5)


@pytest.fixture(scope="module")
def first_spindle():
    return tcnet.simulate(CIRCUIT, duration="10.01 s", record=["relay.v", "reticular.v"])


@pytest.mark.slow
def test_voltages_before_and_after_the_first_spindle(first_spindle):
    v = voltages(first_spindle)
    assert v[1000] == pytest.approx([-85.21, -77.41, -89.66], abs=0.05)
    assert v[100_000] == pytest.approx([-67.4, -65.4, -89.6], abs=0.4)


@pytest.mark.slow
def test_first_burst_times(first_spindle):
    expected = [293.3, 517.9], [163.2, 403.2], [172.4, 300.5, 411.4, 526.2]
    for train, times in zip(trains(first_spindle), expected, strict=True):
        assert 1e3 * onsets(train)[: len(times)] == pytest.approx(times, abs=3)


@pytest.mark.slow
def test_the_reticular_cells_stay_identical(first_spindle):
    first, second = first_spindle.signals("v", "reticular")[0].magnitude.T
    assert np.array_equal(first, second)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", [lambda network: network, thalamus.without_gaba_a])
def test_release_at_spikes_is_the_published_release_above_0_mV(protocol):
    run = tcnet.simulate(
        protocol(CIRCUIT),
        duration="3 s",
        record=["relay.v", "reticular.v"],
        record_dt="0.025 ms",
    )
    for v, train in zip(voltages(run).T, trains(run), strict=True):
        releases = [-np.inf]
        for time in 0.025 * np.flatnonzero(v > 0):
            if time - releases[-1] > 1.3:
                releases.append(time)
        assert len(train) > 5
        assert train.rescale("ms").magnitude == pytest.approx(releases[1:], abs=0.025)


def rhythm(network):
    *relay, reticular = trains(tcnet.simulate(network, duration="60 s"))
    starts, ends = thalamus.episodes(reticular).T
    assert within(starts[0], 0.17, 0.18)
    return SimpleNamespace(
        relay=relay,
        starts=starts,
        lengths=(ends - starts)[ends < 59.5],
        pauses=starts[1:] - ends[:-1],
        reticular_hz=thalamus.burst_frequency(reticular, reticular),
        relay_hz=[thalamus.burst_frequency(train, reticular) for train in relay],
        spikes_per_burst=len(reticular) / len(onsets(reticular)),
        # From each burst of one relay cell to the nearest of the other.
        relay_lag=np.median(np.abs(onsets(relay[0])[:, None] - onsets(relay[1])).min(axis=1)),
    )


@pytest.mark.slow
def test_spindles():
    found = rhythm(CIRCUIT)
    assert within(found.reticular_hz, 9.4, 10.3)
    assert within(found.relay_hz, 4.7, 5.3)
    assert len(found.starts) == 3
    assert within(found.starts[1:], [28, 53], [31, 59])
    assert within(found.lengths, 0.5, 1.2)
    assert within(found.pauses, 24, 30)
    assert within(found.spikes_per_burst, 3, 5)
    assert within(found.relay_lag * found.relay_hz[0], 0.35, 0.65)
    first, second = map(onsets, found.relay)
    assert second[0] < first[0]
    for start in found.starts[1:]:
        assert first[first > start - 1][0] < second[second > start - 1][0]


@pytest.mark.slow
def test_bicuculline_slows_and_synchronises_the_bursts():
    found = rhythm(thalamus.without_gaba_a(CIRCUIT))
    assert within(found.reticular_hz, 3.3, 3.8)
    assert within(found.relay_hz, 3.1, 3.8)
    assert len(found.starts) in (2, 3)
    assert within(found.starts[1], 28, 31)
    assert (found.starts[2:] > 56).all()
    assert within(found.lengths[:2], 2.2, 2.9)
    assert within(found.pauses, 25, 29)
    assert within(found.spikes_per_burst, 20, 26)
    assert found.relay_lag * found.relay_hz[0] < 0.15


@pytest.mark.slow
def test_delta_protocol():
    found = rhythm(thalamus.load("delta_circuit"))
    assert within(found.reticular_hz, 8.1, 9.5)
    assert within(found.relay_hz, 4.0, 4.9)
    assert within(len(found.starts), 3, 9)
    assert within(found.pauses, 2.5, 7)
