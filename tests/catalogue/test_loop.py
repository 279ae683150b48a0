"""The thalamocortical loop, against the published program in NEURON and a second solver."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest

import tcnet
from tcnet.network import definition_of_network
from tcnet.network.elements import Projection

LAYERS = "PY", "IN", "TC", "RE"
NO_CORTICAL_GABA_A = {"IN_PY_gaba_a.g": "0 nS"}
PROJECTIONS = definition_of_network(tcnet.load_network("thalamocortical_loop")).of(Projection)


def small_loop(folder, relay_cells, g_KL, g_h):
    """One cell in each other layer, all to all."""
    lines = ['extends = "thalamocortical_loop"']
    lines += [f"populations.{name}.size = 1" for name in ("PY", "IN", "RE")]
    lines += [f'projections.{name}.pairs = "all"' for name in PROJECTIONS]
    lines += [
        f"[populations.TC]\nsize = {relay_cells}\nparameters = {{ g_KL = {g_KL}, g_h = {g_h} }}"
    ]
    (path := folder / "small.toml").write_text("\n".join(lines))
    return path


def bursts(train):
    times = train.magnitude
    return np.split(times, np.flatnonzero(np.diff(times) > 50) + 1) if len(times) else []


def frequency(trains):
    gaps = np.concatenate([np.diff([burst[0] for burst in bursts(train)]) for train in trains])
    return 1e3 / gaps[gaps < 1000].mean()


def spikes_per_burst(trains):
    return np.mean([len(burst) for train in trains for burst in bursts(train)])


def test_the_connections():
    for name, projection in PROJECTIONS.items():
        contacts = 21 if name[:5] in ("PY_RE", "PY_TC", "TC_PY", "TC_IN") else 11
        assert set(np.bincount(projection.post)) == {contacts}
        assert projection.weight.si == pytest.approx(1 / contacts)
    lateral = PROJECTIONS["RE_RE_gaba_a"]
    assert lateral.pre[lateral.post == 0].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5]


@pytest.mark.slow
@pytest.mark.parametrize(("receptor", "peak"), [("ampa", 0.08815), ("gaba_a", 0.8551)])
def test_one_release(receptor, peak):
    synapse = PROJECTIONS[{"ampa": "PY_PY_ampa", "gaba_a": "RE_RE_gaba_a"}[receptor]].synapse
    run = tcnet.simulate(
        "lif",
        tcnet.SpikeTimes(["1 ms"], synapse=synapse),
        duration="3 ms",
        record="input.r",
        dt="0.001 ms",
        record_dt="0.001 ms",
    )
    assert run.signals("r")[0].magnitude.max() == pytest.approx(peak, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("values", "onsets", "sizes", "hertz"),
    [
        ({}, [168.4, 310.2, 410.8, 535.8], [1, 1, 1, 1], (9, 10.2)),
        (NO_CORTICAL_GABA_A, [168.4, 341.8, 595.9, 851.6], [8, 12, 11, 11], (4.2, 4.9)),
    ],
)
def test_five_cells(tmp_path, values, onsets, sizes, hertz):
    loop = small_loop(tmp_path, 2, '["5 nS", "3 nS"]', '["0.02 mS/cm2", "0.015 mS/cm2"]')
    run = tcnet.simulate(loop, set=values, duration="3 s")
    firsts = [run.trains(*cell)[0].magnitude[0] for cell in [("TC", 1), ["PY"], ["RE"], ["IN"]]]
    assert firsts == pytest.approx([163.2, 168.4, 169.5, 170.3], abs=0.3)
    assert hertz[0] <= frequency(run.trains("PY")) <= hertz[1]
    # At the reference's own step. The first reticular burst barely reaches its tenth spike, and
    # loses it at 0.01 ms and above. The intact loop's second burst then comes 12.2 ms early.
    converged = tcnet.simulate(loop, set=values, duration="1 s", dt="0.002 ms")
    first_four = bursts(converged.trains("PY")[0])[:4]
    assert [burst[0] for burst in first_four] == pytest.approx(onsets, abs=12)
    assert list(map(len, first_four)) == pytest.approx(sizes, abs=1)


@pytest.mark.slow
def test_the_uniform_loop(tmp_path):
    loop = small_loop(tmp_path, 1, '"4 nS"', '"0.0175 mS/cm2"')
    record = [f"{name}.v" for name in LAYERS]
    run = tcnet.simulate(loop, duration="250 ms", record=record)
    v = np.array([run.signals("v", name)[0].magnitude[[1000, 2000], 0] for name in LAYERS]).T
    expected = [[-70.26, -70.00, -82.57, -89.66], [-70.42, -70.00, -79.13, -89.77]]
    assert v == pytest.approx(np.array(expected), abs=0.05)
    firsts = [run.trains(name)[0].magnitude[0] for name in LAYERS]
    assert firsts == pytest.approx([238.28, 239.28, 236.05, 239.26], abs=0.3)


@pytest.mark.slow
def test_the_uniform_loop_without_cortical_gaba_a(tmp_path):
    loop = small_loop(tmp_path, 1, '"4 nS"', '"0.0175 mS/cm2"')
    trains = tcnet.simulate(loop, set=NO_CORTICAL_GABA_A, duration="3 s").trains("PY")
    found = bursts(trains[0])
    assert [burst[0] for burst in found[:3]] == pytest.approx([238.3, 444.3, 675.7], abs=12)
    assert list(map(len, found[:3])) == pytest.approx([14, 11, 11], abs=1)
    assert (len(found), frequency(trains)) == (7, pytest.approx(4.2, abs=0.1))


@cache
def full_loop(*switched_off):
    values = {f"{name}.g": "0 nS" for name in switched_off}
    run = tcnet.simulate("thalamocortical_loop", set=values, duration="3 s")
    return {name: run.population(name) for name in LAYERS}


def last_spike_s(trains):
    return max(train.magnitude.max(initial=0) for train in trains) / 1e3


@pytest.mark.slow
def test_spindles():
    layers = full_loop()
    assert 6 <= frequency(layers["PY"]) <= 8.5 and 6 <= frequency(layers["RE"]) <= 8.5
    assert 4.2 <= frequency(layers["TC"]) <= 6.3
    assert 1.1 <= spikes_per_burst(layers["PY"]) <= 2 and 6 <= spikes_per_burst(layers["RE"]) <= 10
    assert 1.5 <= last_spike_s(layers["PY"]) <= 2.8


@pytest.mark.slow
def test_spike_and_wave():
    layers = full_loop("IN_PY_gaba_a")
    assert all(3.6 <= frequency(layers[name]) <= 4.0 for name in ("PY", "RE", "TC"))
    assert 10 <= spikes_per_burst(layers["PY"]) <= 15 and 20 <= spikes_per_burst(layers["RE"]) <= 27
    every = list(map(bursts, layers["PY"]))
    silences = [b[0] - a[-1] for cell in every for a, b in pairwise(cell)]
    assert 190 <= np.median(silences) <= 230 and 5 <= np.median(list(map(len, every))) <= 8
    assert 1.3 <= last_spike_s(layers["PY"]) <= 2.3
    onsets = [np.median([cell[k][0] for cell in every if len(cell) > k]) for k in range(6)]
    errors = np.abs(np.subtract(onsets, [238.5, 470, 725, 1001, 1280, 1550]))
    assert (errors <= [1, 8, 12, 20, 25, 25]).all(), onsets


@pytest.mark.slow
def test_the_slow_rhythm_needs_thalamic_gaba_b():
    assert frequency(full_loop("IN_PY_gaba_a", "RE_TC_gaba_b")["PY"]) > 6.5
