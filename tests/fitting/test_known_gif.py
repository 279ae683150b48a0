"""Fits to a simulated GIF, whose parameters are known."""

import functools
import io

import neo
import numpy as np
import pytest
import quantities as pq
from fitting.known_cells import KnownGif, noisy_current
from threadpoolctl import threadpool_limits

import tcnet
from tcnet.fitting import scoring
from tcnet.fitting.fitted_models import channel_values, fitted_model, template
from tcnet.fitting.membrane import MembraneRegression, ModelTerms, choose_refractory
from tcnet.fitting.model_selection import FittedParameters, estimate_models, simplest_adequate
from tcnet.fitting.recordings import ClampRecording, load_sweeps
from tcnet.fitting.regressors import binned
from tcnet.io import detect_spikes
from tcnet.measures import md_star
from tcnet.plots.fit import plot_fit

CELL, NOISE = KnownGif(), 0.3
TAUS = np.array([3, 10, 30, 100, 300, 1000]) * 1e-3
SCALES = {"C": 1e12, "g_leak": 1e9, "t_refractory": 1e3, "Delta_v": 1e3}
SCALES |= dict.fromkeys(("E_leak", "v_reset", "theta_0"), 1e3)


@functools.cache
def repeats():
    return [CELL.sweep(noisy_current(5, 2), seed, NOISE) for seed in range(10, 20)]


@pytest.fixture(scope="module")
def fit():
    return tcnet.fit(CELL.sweep(noisy_current(30, 1), 1, NOISE), repeats(), trials=32)


def sweeps_of(*pairs):
    return load_sweeps(ClampRecording(list(pairs), threshold="0 mV"))


def estimates_of(sweeps):
    with threadpool_limits(1):
        return estimate_models(binned(sweeps, choose_refractory(sweeps, TAUS), TAUS))


def assert_recovered(values, cell):
    for name, scale in SCALES.items():
        # A potential has no natural zero, so 10 % of it would be too easy.
        tolerance = {"abs": 1} if getattr(cell, name) < 0 else {"rel": 0.1}
        assert values[name] * scale == pytest.approx(getattr(cell, name), **tolerance), name


@pytest.mark.slow
def test_parameters_and_filters_are_recovered(fit):
    values = channel_values(fit.model)
    assert fit.chosen == "gif"
    assert_recovered(values, CELL)
    lags = np.array([20, 50, 100, 200])
    for jump, scale, terms in (("b", 1e12, CELL.currents), ("d", 1e3, CELL.jumps)):
        true = sum(term[-1] * np.exp(-lags / term[0]) for term in terms)
        found = scale * np.exp(-lags[:, None] / (1e3 * TAUS)) @ values[jump]
        assert found == pytest.approx(true, rel=0.1)


@pytest.mark.slow
def test_spikes_and_voltage_are_predicted_as_well_as_the_noise_allows(fit):
    assert 0.95 <= fit.score.md_star_4ms < 1.05
    assert fit.score.gamma_relative == pytest.approx(1, abs=0.1)
    assert fit.score.spikes_per_trial == pytest.approx(fit.recorded.spikes_per_trial, rel=0.05)
    assert fit.score.rmse_mV == pytest.approx(NOISE, rel=0.1)
    assert fit.scores["lif"].md_star_4ms < 0.8
    assert fit.scores["lif"].rmse_mV > 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["lif", "coupled"])
def test_the_saved_file_gives_the_reported_score_at_default_settings(fit, kind, tmp_path):
    fit.models[kind].save(tmp_path / "cell.toml")
    current = tcnet.RecordedCurrent(repeats()[0][1])
    run = tcnet.simulate(tmp_path / "cell.toml", current, duration="5 s", trials=32, seed=5)
    recorded = [detect_spikes(voltage) for voltage, _ in repeats()]
    assert md_star(recorded, run.spiketrains) == pytest.approx(
        fit.scores[kind].md_star_4ms, abs=0.05
    )


@pytest.mark.slow
def test_every_fit_uses_the_builds_that_were_started_for_it(fit):
    sweep = sweeps_of(repeats()[0])[0]
    for kind, model in fit.models.items():
        expected = scoring._simulation(template(kind, len(TAUS)), sweep).build_plan
        assert scoring._simulation(model, sweep).build_plan == expected


@pytest.mark.slow
def test_the_scores_as_plain_data(fit):
    assert fit.to_dict()["model"] == "gif"
    data = fit.to_dict("lif")
    assert (data["chosen"], data["gamma"]) == ("gif", fit.scores["lif"].gamma)
    assert data["models"]["gif"]["settings"] == fit.settings["gif"]
    with pytest.raises(tcnet.TcnetError, match="Unknown fitted model 'gfi'"):
        fit.to_dict("gfi")


@pytest.mark.slow
def test_the_test_recording_decides_nothing():
    training = CELL.sweep(noisy_current(4, 1), 1)
    other = [KnownGif(C=90, theta_0=-55).sweep(noisy_current(1, 3), seed) for seed in (1, 2)]
    first, second = (tcnet.fit(training, test, trials=2) for test in (repeats()[:2], other))
    assert (first.models, first.chosen) == (second.models, second.chosen)
    assert first.score != second.score


def test_the_command_writes_the_model_that_it_scored(cli, tmp_path):
    voltage, current = CELL.sweep(noisy_current(5, 1), 1)
    np.savez(tmp_path / "cell.npz", v_mV=voltage.magnitude[:, 0], I_pA=current.magnitude[:, 0])
    options = ["--rate", "10kHz", "--model", "gif", "--trials", 2, "--json"]
    result = cli("fit", tmp_path / "cell.npz", *options, "--out", tmp_path / "cell.toml").json
    assert result["rmse_mV"] == result["models"]["gif"]["rmse_mV"] < 0.5
    written = tcnet.load_model(tmp_path / "cell.toml")
    assert written.name == "fitted_gif"
    assert 1e12 * channel_values(written)["C"] == pytest.approx(CELL.C, rel=0.1)


def test_one_sweep_is_split_by_time_and_spikes_can_be_given():
    voltage, current = CELL.sweep(noisy_current(10, 1), 1)
    spikes = detect_spikes(voltage)
    segment = neo.Segment()
    flat = voltage.duplicate_with_new_data(np.where(voltage.magnitude > 0, -56, voltage.magnitude))
    segment.analogsignals.extend([current.rescale("nA"), flat.rescale("V")])
    with pytest.warns(tcnet.TcnetWarning) as notes:
        fit = tcnet.fit(segment, spikes=spikes, trials=8)
    assert "split by time at 8 s" in str(notes[0].message)
    assert "repeated test sweeps" in str(notes[1].message)
    late = spikes.magnitude[spikes >= 8 * pq.s] - 8000
    assert fit.recorded.spiketrains[0].magnitude == pytest.approx(late)
    assert np.isnan(fit.score.md_star_4ms)
    assert fit.score.gamma > 0.5
    assert fit.score.rmse_mV < 0.2


@pytest.mark.slow
def test_a_subthreshold_current_is_recovered_from_several_sweeps():
    cell = KnownGif(currents=((10, 0, 60), (100, 4, 20)), t_refractory=2, Delta_v=1.5)
    pairs = [cell.sweep(noisy_current(10, seed, mean=280), seed, 0.1) for seed in range(4)]
    values = estimates_of(sweeps_of(*pairs))["gif"].values
    assert_recovered(values, cell)
    assert 1e9 * values["a"] == pytest.approx([0, 0, 0, 4, 0, 0], abs=0.4)


def test_a_lif_is_chosen_for_a_lif():
    cell = KnownGif(currents=(), jumps=(), v_reset=-68)
    estimates = estimates_of(sweeps_of(cell.sweep(noisy_current(20, 1), 1)))
    assert simplest_adequate(estimates) == "lif"
    assert_recovered(estimates["lif"].values, cell)
    assert not estimates["lif"].drifts


def test_a_drifting_threshold_is_not_taken_for_noise():
    cells = [
        KnownGif(theta_0=-50 + shift, jumps=(), currents=()) for shift in (-1, -0.5, 0, 0.5, 1)
    ]
    pairs = [cell.sweep(noisy_current(5, seed), seed) for seed, cell in enumerate(cells)]
    estimate = estimates_of(sweeps_of(*pairs))["lif"]
    assert estimate.drifts
    assert_recovered(estimate.values, cells[-1])
    assert 1e3 * estimate.values["theta_0"] == pytest.approx(-49.2, abs=0.35)


@pytest.mark.parametrize("zeroed", [False, True])
def test_the_engine_gives_the_voltage_of_a_rectifying_regression(zeroed):
    voltage, current = CELL.sweep(noisy_current(5, 1), 1)
    # Bending the voltage gives the coupled terms real currents to carry.
    bent = voltage.magnitude - 0.5 * np.minimum(voltage.magnitude + 58, 0)
    sweeps = sweeps_of((voltage.duplicate_with_new_data(bent), current))
    bins = binned(sweeps, 4e-3, TAUS)
    terms = ModelTerms(
        True, subthreshold=True, coupled=True, rectifying=True, zeroed=zeroed, instrumented=False
    )
    membrane = MembraneRegression(bins, terms).fit(bins.subthreshold)
    values = membrane.values() | {"Delta_v": np.array(1e-3)}
    model = fitted_model("coupled", FittedParameters(terms, 1, False, 0, values))
    (on_engine,) = scoring.forced_voltages(model.starting_at(v=bent[0, 0] * pq.mV), sweeps)
    difference = (on_engine[::5] - membrane.prediction[0][:, 0])[bins.subthreshold]
    assert np.abs(values["g_phi"]).max() > 1e-9
    assert np.sqrt(np.mean(difference**2)) < 0.15e-3


@pytest.mark.slow
def test_the_figure_shows_voltage_rasters_and_filters(fit):
    figure = plot_fit(fit)
    figure.savefig(io.BytesIO())
    voltage, rasters, current, *_ = figure.axes
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    assert np.ptp(voltage.lines[0].get_xdata()) == pytest.approx(3000, abs=1)
    assert len(rasters.lines) == 4
    lags, picoamps = current.lines[1].get_data()
    assert np.interp(100, lags, picoamps) == pytest.approx(20 / np.e, rel=0.1)
