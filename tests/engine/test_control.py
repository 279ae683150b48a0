"""A control keeps each trial's start and noise, and takes away only the shared input."""

import warnings
from pathlib import Path

import numpy as np
import pytest
import quantities as pq

import tcnet
from tcnet.inputs.currents import sampled
from tcnet.inputs.draws import Draw, draw_waveform

STUDY_INPUT = tcnet.FrozenPoisson("70 Hz", dead_time="5 ms")
SAMPLES = np.random.default_rng(0).normal(0.2, 0.25, 200) * pq.nA
GIVEN = np.sort(np.random.default_rng(1).uniform(0, 1000, 80)) * pq.ms
SYNAPSE = tcnet.load_synapse("exponential", g="20 nS", tau="2 ms")
INPUTS = {
    "train": tcnet.FrozenPoisson("80 Hz", synapse=SYNAPSE),
    "noise": tcnet.FilteredNoise("0 nA", "0.2 nA"),
    "background": tcnet.PoissonBackground(10, "8 Hz", synapse=SYNAPSE, frozen=True),
    "rate": tcnet.Poisson(tcnet.FilteredNoise("0 Hz", "3000 Hz"), synapse=SYNAPSE, weight=0.2),
    "given train": tcnet.SpikeTimes(GIVEN, synapse=SYNAPSE),
    "recorded": tcnet.RecordedCurrent(SAMPLES, "5 ms"),
}


def relay(g_L, g_syn, **values):
    values |= {"g_L": f"{g_L} mS/cm2", "g_syn": f"{g_syn} mS/cm2"}
    return tcnet.load_model("thalamocortical", I_app="-1 uA/cm2", **values)


def noisy_lif():
    return tcnet.load_model("lif", I_app="0.22 nA").with_noise("0.01 nA")


def spikes(run):
    return [train.magnitude.tolist() for train in run.spiketrains]


@pytest.mark.parametrize(
    ("g_L", "g_syn", "expected"),
    [
        (0.1, 2, (0.37, 0.66, 0.28)),
        pytest.param(0.3, 0.01, (0, 0, 0), marks=pytest.mark.slow),
        pytest.param(0, 3, (0.70, 0.77, 0.56), marks=pytest.mark.slow),
        pytest.param(0, 1, (0.51, 0.63, 0.39), marks=pytest.mark.slow),
        pytest.param(0.3, 2, (0.13, 0.41, 0.04), marks=pytest.mark.slow),
        pytest.param(0.6, 2, (0.02, 0.01, 0.02), marks=pytest.mark.slow),
        pytest.param(0.45, 0.01, (0, 0, 0), marks=pytest.mark.slow),
    ],
)
def test_the_relay_cells_driven_scores_match_an_independent_run(g_L, g_syn, expected):
    found = []
    for seed in range(4):
        run = tcnet.simulate(
            relay(g_L, g_syn), STUDY_INPUT, trials=30, duration="5 s", seed=seed, control=True
        )
        result = tcnet.reliability(run, ["schreiber", "mainen", "isi_reliability"], surrogates=0)
        found.append([score.driven for score in result.values()])
    assert np.mean(found, axis=0) == pytest.approx(expected, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.2, 0])
def test_an_input_with_no_effect_drives_nothing(noise):
    run = tcnet.simulate(
        relay(0.3, 0, noise=noise), STUDY_INPUT, trials=8, duration="3 s", control=True
    )
    result = tcnet.reliability(run, "all", surrogates=20)
    assert result["schreiber"].corrected > 0.1
    assert {(s.driven, *s.driven_ci, s.driven_p) for s in result.values()} == {(0, 0, 0, 1)}
    assert result.summary.startswith("No locking to the input")


@pytest.mark.parametrize("kind", INPUTS)
def test_each_kind_of_shared_input_is_taken_away(kind):
    options = {"trials": 12, "seed": 3}
    run = tcnet.simulate(noisy_lif(), INPUTS[kind], control=True, **options)
    assert spikes(run) == spikes(tcnet.simulate(noisy_lif(), INPUTS[kind], **options))
    counts = [sum(map(len, each.spiketrains)) for each in (run, run.control)]
    assert counts[1] == pytest.approx(counts[0], rel=0.2)
    score = tcnet.reliability(run, "gamma", settings={"gamma": {"delta": "1 ms"}})["gamma"]
    assert abs(score.control) < 0.06
    assert score.driven_ci[0] > 0.15


def test_a_control_keeps_the_input_that_differs_between_trials():
    inputs = tcnet.Poisson("80 Hz", synapse=SYNAPSE) + tcnet.FilteredNoise("0 nA", "0 nA")
    run = tcnet.simulate(noisy_lif(), inputs, trials=4, control=True)
    assert spikes(run.control) == spikes(run)


def test_a_control_does_not_depend_on_the_other_trials_or_the_workers():
    few, many = (
        tcnet.simulate(noisy_lif(), INPUTS["train"], trials=n, control=True, workers=n // 20 + 1)
        for n in (3, 37)
    )
    assert spikes(many.control)[:3] == spikes(few.control)


def test_a_stimulus_with_no_other_draw_needs_a_lead_in():
    with pytest.raises(tcnet.TcnetError, match="lead_in"):
        tcnet.simulate(noisy_lif(), tcnet.Step("0.1 nA"), trials=2, control=True)
    with pytest.raises(tcnet.TcnetError, match="share no input"):
        tcnet.simulate(noisy_lif(), trials=2, control=True, lead_in="1 s")


@pytest.mark.parametrize(
    ("stimulus", "least", "most"),
    [
        (tcnet.Step("0.2 nA"), 0.5, 1),
        (tcnet.Pulses("1 nA", "5 ms", "50 ms"), 0.8, 1),
        (tcnet.PeriodicTrain("20 Hz", synapse=SYNAPSE, weight=8), 0.8, 1),
        (tcnet.Step("0 nA"), 0, 0),
    ],
    ids=["step", "pulses", "periodic", "nothing"],
)
def test_a_lead_in_tells_locking_to_the_onset_from_the_shared_start(stimulus, least, most):
    cell = noisy_lif().replace(I_app="0.05 nA" if most else "0.22 nA")
    run = tcnet.simulate(cell, stimulus, trials=20, duration="0.3 s", lead_in="0.5 s", control=True)
    assert least <= tcnet.reliability(run, "schreiber")["schreiber"].driven <= most
    counts = [sum(map(len, each.spiketrains)) for each in (run, run.control)]
    assert counts[1] == pytest.approx(counts[0], rel=0.15)


def test_a_lead_in_is_a_later_stimulus_with_the_start_cut_off():
    options = {"trials": 2, "record": "v"}
    early = tcnet.PeriodicTrain("50 Hz", synapse=SYNAPSE) + tcnet.Step("0.1 nA", "20 ms")
    late = tcnet.PeriodicTrain("50 Hz", "300 ms", synapse=SYNAPSE) + tcnet.Step("0.1 nA", "320 ms")
    cut = tcnet.simulate(noisy_lif(), early, duration="0.2 s", lead_in="0.3 s", **options)
    whole = tcnet.simulate(noisy_lif(), late, duration="0.5 s", **options)
    for ours, theirs in zip(spikes(cut), spikes(whole), strict=True):
        assert ours == pytest.approx([time - 300 for time in theirs if time >= 300], abs=1e-3)
    assert cut.signals("v")[1].magnitude == pytest.approx(whole.signals("v")[1][3000:].magnitude)
    assert cut.segments[0].events[0].magnitude == pytest.approx(np.arange(0, 200, 20), abs=1e-6)


def test_a_shifted_waveform_is_the_same_samples_in_a_circle():
    draw, times = Draw(1.0, trial=4, is_control=True), (np.arange(100_000) + 0.5) / 100_000
    shift = draw.shifted_repeats()[1][-1]
    expected = SAMPLES.magnitude[((times - shift) % 1 / 0.005).astype(int)] * 1e-9
    assert sampled(draw_waveform(INPUTS["recorded"], draw), times) == pytest.approx(
        expected, abs=1e-18
    )


def test_trains_find_their_control_unless_they_were_changed():
    run = tcnet.simulate(noisy_lif(), INPUTS["train"], trials=6, control=True)
    with warnings.catch_warnings(action="error"):
        some = tcnet.reliability(run.spiketrains[2:], "schreiber")["schreiber"]
        assert not tcnet.reliability(run, "schreiber", control=False).has_control
    assert some.control == pytest.approx(tcnet.measures.schreiber(run.control.spiketrains[2:]))
    with pytest.warns(tcnet.TcnetWarning, match="share their starting state"):
        tcnet.reliability([train[1:] for train in run.spiketrains], "schreiber")


def test_a_network_tells_its_driven_cells_from_the_others():
    network = tcnet.Network()
    network.add("cells", noisy_lif(), 2)
    network.stimulate("cells", INPUTS["train"], cells=[1])
    run = tcnet.simulate(network, trials=12, duration="0.4 s", control=True)
    apart, driven = (tcnet.reliability(run.trains("cells", k), "gamma")["gamma"] for k in (0, 1))
    assert (apart.driven, apart.driven_p) == (0, 1)
    assert driven.driven > 0.5


def test_driven_scores_can_be_compared():
    strong, weak = (
        tcnet.simulate(
            relay(0.1, g), STUDY_INPUT, trials=20, duration="3 s", seed=seed, control=True
        )
        for g, seed in ((3, 0), (0.3, 1))
    )
    row = tcnet.compare(strong, weak, "schreiber", driven=True)["schreiber"]
    assert row.a == tcnet.reliability(strong, "schreiber")["schreiber"].driven
    assert row.ci[0] > 0.1


COMMAND = "simulate", "lif", "--noise", "0.01nA", "--frozen-noise", "0.3nA", "--trials", 6


def test_a_saved_run_keeps_its_control(cli, tmp_path):
    path, figure = tmp_path / "run.npz", tmp_path / "run.png"
    first = cli(*COMMAND, "--control", "--out", path, "--plot", figure, "--json").json
    again = cli("reliability", path, "--plot", figure, "--json")
    assert "Note" not in again.err
    assert again.json["summary"] == first["summary"]
    for key in "control", "driven", "driven_ci", "driven_p":
        expected = pytest.approx(first["measures"]["schreiber"][key])
        assert again.json["measures"]["schreiber"][key] == expected
    run = tcnet.load_run(path)
    assert spikes(run.control) == first["control_spike_times_ms"]
    assert len(run.control.signals("v")) == 6
    assert tcnet.reliability(run.spiketrains).summary == first["summary"]


@pytest.mark.parametrize(
    "suffix", ["npz", "csv", "json", pytest.param("nwb", marks=pytest.mark.slow)]
)
def test_simulated_trials_with_no_control_get_a_note(cli, tmp_path, suffix):
    path = tmp_path / f"run.{suffix}"
    # Only .npz would keep a control.
    control = [] if suffix == "npz" else ["--control"]
    made = cli(*COMMAND, *control, "--out", path)
    assert ("without their control" in made.err) == (suffix != "npz")
    assert "simulate with --control" in cli("reliability", path, "--measure", "schreiber").err
    refused = cli("reliability", path, "--measure", "schreiber_driven")
    assert (refused.code, "--control" in refused.err) == (2, True)


def test_a_run_in_format_2_opens():
    run = tcnet.load_run(Path(__file__).parents[1] / "data" / "run_version_2.npz")
    assert (len(run.segments), len(run.control.segments)) == (4, 4)
    assert spikes(run) != spikes(run.control)
    assert tcnet.reliability(run, "schreiber")["schreiber"].driven > 0.5
