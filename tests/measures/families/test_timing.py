"""Mainen's events, the shuffled autocorrelogram and the Fano factor, on cells of known timing."""

import numpy as np
import pytest
import quantities as pq
from measures.trains import gamma_train, neo_trains, noisy_copies

import tcnet
from tcnet import measures
from tcnet.measures.catalogue import configure
from tcnet.measures.trials import pack

EVENTS = np.linspace(50, 4950, 48) + np.random.default_rng(0).uniform(-30, 30, 48)


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def cell(count, jitter, seed=0, events=EVENTS, clock=None):
    times = noisy_copies(np.random.default_rng(seed), events, count, 5000, 0.8, jitter, 2)
    return neo_trains([np.unique(t // clock * clock) for t in times] if clock else times, 5000)


def poisson(generator, rate_hz, duration_ms):
    return np.sort(
        generator.uniform(0, duration_ms, generator.poisson(rate_hz * duration_ms / 1e3))
    )


@pytest.mark.parametrize("jitter", [3, *slow(1, 6)])
def test_mainens_measures_do_not_depend_on_the_number_of_trials(jitter):
    sets = [[cell(count, jitter, seed) for seed in range(5)] for count in (10, 30, 100, 300)]
    shares = [np.mean([measures.mainen(trains) for trains in row]) for row in sets]
    widths = [np.mean([float(measures.mainen_precision(t)) for t in row]) for row in sets]
    assert np.ptp(shares) < 0.05
    assert max(widths) < 1.2 * min(widths)


def test_a_coarse_clock_does_not_break_events_into_ticks():
    events = np.linspace(20, 4980, 200)
    exact, sampled = (cell(100, 2, events=events, clock=clock) for clock in (None, 1))
    assert measures.mainen(sampled) == pytest.approx(measures.mainen(exact), abs=0.04)
    assert float(measures.mainen_precision(sampled)) == pytest.approx(
        float(measures.mainen_precision(exact)), rel=0.1
    )


@pytest.mark.parametrize(
    ("name", "settings", "clock"),
    [
        ("mainen", {}, None),
        ("correlation_index", {}, None),
        # Some lags lie on the edge of this bin, and some spikes of one trial within it.
        ("correlation_index", {"bin_width": "20 ms"}, 1),
    ],
)
@pytest.mark.parametrize("count", [2, 5, 30])
def test_subsets_score_as_they_do_alone(count, name, settings, clock):
    trials, _ = pack([train.magnitude / 1e3 for train in cell(30, 6, clock=clock)], 0, 5)
    subsets = np.random.default_rng(0).random((20, 30)).argsort(axis=1) < count
    measure = configure(name, settings)
    alone = [measure(trials.keep_trials(keep)) for keep in subsets]
    assert measure.of_subsets(trials, subsets) == pytest.approx(alone)


@pytest.mark.parametrize("clock", [None, 1])
@pytest.mark.parametrize("count", [10, 30, *slow(100, 300)])
@pytest.mark.parametrize("jitter", [1, 3, 6])
def test_jitter_recovers_the_truth(jitter, count, clock):
    found = measures.jitter(cell(count, jitter, clock=clock))
    assert found.units == pq.ms
    assert float(found) == pytest.approx(jitter, rel=0.15)


def test_jitter_is_that_of_the_spikes_and_not_the_length_of_their_bursts():
    bursts = (EVENTS[::4, None] + 10 * np.arange(4)).ravel()
    assert float(measures.jitter(cell(30, 1, events=bursts))) == pytest.approx(1, rel=0.15)


def test_copies_have_no_jitter_and_independent_trials_no_peak():
    assert measures.jitter(cell(1, 3) * 10) == 0 * pq.ms
    with pytest.warns(tcnet.TcnetWarning, match="no significant peak"):
        assert np.isnan(measures.jitter(cell(30, 3, events=np.empty(0))))


def test_a_width_is_given_no_baseline_and_is_withheld_without_locking():
    locked = tcnet.reliability(cell(20, 3), ["mainen_precision", "jitter"])
    for score in locked.values():
        assert score.ci[0] < score.value < score.ci[1]
        assert np.isnan([score.chance, score.corrected, score.p_value]).all()
    generator = np.random.default_rng(0)
    unlocked = neo_trains([poisson(generator, 30, 5000) for _ in range(10)], 5000)
    result = tcnet.reliability(unlocked, ["mainen", "mainen_precision", "schreiber"])
    assert result["mainen"].value > 0.05
    assert np.isnan(result["mainen_precision"].value)
    assert result.summary.startswith("No locking beyond chance was found")


def test_the_table_opens_with_a_sentence():
    result = tcnet.reliability(cell(100, 3), ["schreiber", "jitter"], surrogates=39)
    assert str(result).startswith("The spikes are locked across trials, with a jitter of 3 ms")
    assert f"{result['schreiber'].corrected:.2f} at a time scale of 5 ms" in result.summary
    assert str(tcnet.reliability(cell(5, 3), "goard")).startswith("measure")


def test_the_correlogram_counts_pairs_of_spikes_from_different_trials():
    trains = cell(6, 3)
    result = measures.shuffled_autocorrelogram(trains, bin_width="2 ms", max_lag="20 ms")
    lags = [
        np.subtract.outer(a.magnitude, b.magnitude).ravel()
        for a in trains
        for b in trains
        if a is not b
    ]
    rate = sum(map(len, trains)) / 6 / 5000
    counts = np.histogram(np.concatenate(lags), np.arange(-21, 22, 2))[0]
    assert result.times.rescale("ms").magnitude == pytest.approx(np.arange(-20, 21, 2))
    assert result.values == pytest.approx(counts / (6 * 5 * rate**2 * 2 * 5000))
    assert measures.correlation_index(trains, bin_width="2 ms") == pytest.approx(result.values[10])


@pytest.mark.parametrize("clock", [None, 0.1, 0.5])
@pytest.mark.parametrize("depth", [0, 0.8])
def test_the_correlation_index_of_a_modulated_rate(depth, clock):
    generator, trains = np.random.default_rng(1), []
    for _ in range(100):
        times = poisson(generator, 40, 10_000)
        times = times[
            2 * generator.random(len(times)) < 1 + depth * np.sin(2 * np.pi * times / 250)
        ]
        trains.append(np.unique(times // clock * clock) if clock else times)
    index = measures.correlation_index(neo_trains(trains, 10_000))
    assert index == pytest.approx(1 + depth**2 / 2, abs=0.03)


def test_the_correlation_index_of_copies():
    train = poisson(np.random.default_rng(2), 50, 100_000)
    index = measures.correlation_index(neo_trains([train] * 3, 100_000))
    assert index == pytest.approx(1 + 1 / (len(train) / 100 * 1e-3), rel=0.01)


def test_the_fano_factor():
    trains = cell(12, 3)
    counts = np.array([np.histogram(t.magnitude, np.arange(0, 5001, 100))[0] for t in trains])
    assert measures.fano(trains) == pytest.approx(
        counts.var(axis=0, ddof=1).sum() / counts.mean(axis=0).sum()
    )
    assert measures.fano([trains[0]] * 4) == 0
    generator = np.random.default_rng(3)
    for cv in 1, 0.5:
        renewal = [gamma_train(generator, 50, cv, 40) * pq.s for _ in range(100)]
        found = measures.fano(renewal, window="0s:40s", bin_width="2 s")
        assert found == pytest.approx(cv**2, rel=0.1)
