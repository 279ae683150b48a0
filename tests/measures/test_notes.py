"""What a user is told when a score could mislead, and the opening sentence."""

import warnings

import numpy as np
import pytest
from measures.trains import locked, neo_trains, noisy_copies

import tcnet
from tcnet import measures
from tcnet.measures.catalogue import MEASURES
from tcnet.measures.for_sweeps import mapped_driven
from tcnet.measures.trials import pack

EVENTS = np.linspace(50, 4950, 48) + np.random.default_rng(0).uniform(-30, 30, 48)


def copies(jitter, count=30, events=EVENTS, keep=0.8, background=2, seed=0):
    return noisy_copies(np.random.default_rng(seed), events, count, 5000, keep, jitter, background)


def joined(*sets):
    return neo_trains([np.sort(np.concatenate(parts)) for parts in zip(*sets, strict=True)], 5000)


def notes(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments, **options)
    return " ".join(str(each.message) for each in caught)


def test_an_artefact_does_not_set_the_jitter():
    with pytest.warns(tcnet.TcnetWarning, match="narrower peak of 0 ms"):
        found = measures.jitter(joined(copies(6), [[1000.0]] * 30))
    assert float(found) == pytest.approx(6, rel=0.15)
    assert not notes(measures.jitter, joined(copies(6)))


def test_a_slow_change_of_rate_does_not_hide_precise_spikes():
    slow = copies(60, events=np.repeat(np.linspace(300, 4700, 8), 25), seed=1)
    assert float(measures.jitter(joined(copies(1), slow))) == pytest.approx(1, rel=0.15)


def test_a_mixture_of_jitters_is_told():
    trains = joined(copies(1, 100, EVENTS[::2]), copies(6, 100, EVENTS[1::2], seed=1))
    assert "A broader peak of" in notes(measures.jitter, trains)


def test_mainen_tells_when_it_depends_on_the_number_of_trials():
    weak = joined(copies(3, 10, keep=0.4, background=20))
    assert "on half of these trials" in notes(measures.mainen, weak)
    assert not notes(measures.mainen, joined(copies(2)))


def on_clock(trains, tick):
    return neo_trains([np.unique(train // tick * tick) for train in trains], 5000)


def test_a_clock_of_a_few_milliseconds_is_not_locking():
    sets = [on_clock(copies(1, 20, keep=0, background=20, seed=seed), 4) for seed in range(5)]
    results = [tcnet.reliability(s, ["sttc", "correlation_index"], surrogates=39) for s in sets]
    for name in results[0]:
        assert abs(np.mean([result[name].corrected for result in results])) < 0.005


def test_the_frames_of_a_camera_are_told():
    trains = copies(1, 20, keep=0, background=5)
    assert "grid of 33.3 ms" in notes(measures.schreiber, on_clock(trains, 100 / 3))
    assert not notes(measures.schreiber, on_clock(trains, 1))
    assert not notes(measures.schreiber, neo_trains([np.arange(0, 5000, 50)] * 5, 5000))


def test_too_few_trials_are_not_called_unlocked():
    trains, control = joined(copies(1, 3)), joined(copies(1, 2, keep=0, background=10, seed=1))
    for options in {"control": control}, {"surrogates": 9}:
        summary = tcnet.reliability(trains, "schreiber", **options).summary
        assert summary.startswith("There are too few")
    assert tcnet.reliability(trains, "schreiber").summary.startswith("The spikes are locked")


@pytest.mark.slow
def test_locking_at_another_time_scale_is_pointed_out():
    trains = joined(copies(0.05, 20, EVENTS[::4], keep=0.8, background=30))
    result = tcnet.reliability(
        trains, ["schreiber", "mainen"], settings={"schreiber": {"sigma": "200 ms"}}
    )
    assert result["schreiber"].p_value > 0.05
    assert "But mainen finds some" in result.summary


def test_the_jitter_of_a_shared_start_is_not_given_as_the_inputs():
    def with_start(rest, seed):
        return joined(copies(0.5, 30, EVENTS[:30], 1, 0, seed), rest)

    control = with_start(copies(1, keep=0, background=1.4, seed=3), 1)
    trains = with_start(copies(4, events=EVENTS[40:], background=0), 2)
    result = tcnet.reliability(trains, ["schreiber", "jitter"], control=control)
    assert result["jitter"].value > 0
    assert result.summary.startswith("The input locks these spikes: the driven score")


def test_a_control_window_beyond_a_file_of_bare_times_is_told():
    trains = joined(copies(2, keep=0.5, background=20))
    for train in trains:
        train.annotate(window_inferred=True)
    options = {"measures": "goard", "window": "0s:2s", "surrogates": 0}
    assert "no spike after" in notes(
        tcnet.reliability, trains, control_window="3.4s:5.4s", **options
    )
    assert not notes(tcnet.reliability, trains, control_window="3s:5s", **options)


def test_part_of_a_shifted_control_is_told():
    trains, control = joined(copies(2, 6)), joined(copies(2, 6, keep=0, background=10, seed=1))
    for train in control:
        train.annotate(shifted_over_s=5.0)
    assert "other parts" in notes(
        tcnet.reliability, trains, "goard", control=control, window="0s:2s"
    )
    assert not notes(tcnet.reliability, trains, "goard", control=control)


def test_identical_simulated_trials_are_told():
    trains = neo_trains(locked(count=1) * 4, 1000)
    for train in trains:
        train.annotate(simulated=True)
    assert "all identical" in notes(tcnet.reliability, trains, "goard", control=False)


def test_a_mostly_silent_cell_has_no_driven_score_on_a_map():
    def score(spiking):
        trials = [np.array([0.5 + k / 1e4])[: k < spiking] for k in range(10)]
        control = [np.array([0.05 + k / 10]) for k in range(10)]
        cell = pack(trials, 0, 1)[0], pack(control, 0, 1)[0]
        return mapped_driven(MEASURES["schreiber"], [cell]).score.value

    assert np.isnan(score(3))
    assert score(10) > 0.9


def test_seconds_that_were_read_as_milliseconds_get_a_note():
    with pytest.warns(tcnet.TcnetWarning, match="first 5 ms of a window of 5 s.*Check the unit"):
        tcnet.reliability(neo_trains([t / 1e3 for t in copies(2, 8)], 5000), "schreiber")


def test_a_jitter_below_the_sampling_is_not_quoted():
    trains = neo_trains([np.unique(np.round(t, 1)) for t in copies(0.001, 12, background=1)], 5001)
    with pytest.warns(tcnet.TcnetWarning, match="too small for times sampled every 0.1 ms"):
        summary = tcnet.reliability(trains, ["schreiber", "jitter"]).summary
    assert "the tightest to within one sample of 0.1 ms" in summary and "jitter" not in summary
