"""Every fast kernel against a slow obvious one, Elephant, and values from a real cell."""

from itertools import combinations
from unittest.mock import patch

import numpy as np
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st
from measures import obvious
from measures.trains import locked, neo_trains

import tcnet
from tcnet import measures
from tcnet.measures import kernels
from tcnet.measures.catalogue import MEASURES
from tcnet.measures.statistics import intervals

pytestmark = pytest.mark.filterwarnings("ignore::tcnet.errors.TcnetWarning")

PAIRWISE = [name for name, measure in MEASURES.items() if measure.pairwise]
T = 70
# Whole milliseconds in a short window, so that ties and edges are common.
train = st.sets(st.integers(0, T - 1), max_size=10).map(sorted)


@pytest.mark.parametrize("name", PAIRWISE)
@given(trains=st.lists(train, min_size=2, max_size=4))
def test_pair_matrix_follows_the_definition(name, trains):
    slow = [[getattr(obvious, name)(a, b, T) for b in trains] for a in trains]
    settings = {"bin_width": "20 ms"} if name == "fano" else None
    fast = measures.pair_matrix(neo_trains(trains, T), name, settings=settings)
    np.testing.assert_allclose(fast, slow, atol=1e-9)


@pytest.mark.parametrize("name", ["isi_distance", "isi_reliability", "spike_distance"])
@given(trains=st.lists(train, min_size=2, max_size=8))
def test_whole_tiles_follow_the_definition(name, trains):
    slow = [[getattr(obvious, name)(a, b, T) for b in trains] for a in trains]
    with patch.object(kernels, "_FEWEST", 2), patch.object(intervals, "_TILE", 4):
        fast = measures.pair_matrix(neo_trains(trains, T), name)
    np.testing.assert_allclose(fast, slow, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "settings", "slow_settings"),
    [
        ("isi_reliability", {"edges": "kreuz"}, {"isi": obvious.kreuz_isi}),
        ("isi_correlation", {"edges": "kreuz"}, {"isi": obvious.kreuz_isi}),
        ("victor_purpura", {"cost": "300 Hz"}, {"cost": 0.3}),
        ("victor_purpura", {"cost": "0 Hz"}, {"cost": 0}),
        ("van_rossum", {"tau": "3 ms"}, {"tau": 3}),
        ("schreiber", {"sigma": 1 * pq.ms}, {"sigma": 1}),
        ("goard", {"bin_width": "7 ms"}, {"width": 7}),
        ("sttc", {"delta": "2 ms"}, {"delta": 2}),
    ],
)
@given(a=train.filter(len), b=train)
def test_settings_follow_the_definition(name, settings, slow_settings, a, b):
    slow = getattr(obvious, name)(a, b, T, **slow_settings)
    fast = getattr(measures, name)(neo_trains([a, b], T), **settings)
    assert fast == pytest.approx(slow, abs=1e-9, nan_ok=True)


def test_absolute_correlation_is_taken_pair_by_pair():
    trains = neo_trains(locked(keep=0, background=20), 1000)
    matrix = measures.pair_matrix(trains, "isi_correlation", settings={"edges": "kreuz"})
    pairs = matrix[np.triu_indices(len(trains), 1)]
    assert pairs.min() < 0
    value = measures.isi_correlation(trains, edges="kreuz", absolute=True)
    assert value == pytest.approx(np.abs(pairs).mean())


@pytest.mark.parametrize("count", [3, 14])
def test_mainen_follows_a_window_widened_on_a_grid(count):
    times = locked(count=count, duration=300, keep=0.9, jitter=1.5, background=10)
    events, trains = obvious.adaptive_events(times, 300), neo_trains(times, 300)
    share = sum(map(len, events)) / sum(map(len, times))
    assert 0.1 < share < 1
    assert measures.mainen(trains) == pytest.approx(share)
    spread = np.mean([event.std(ddof=1) for event in events if len(event) > 1])
    assert measures.mainen_precision(trains).rescale("ms").item() == pytest.approx(spread)
    start, stop = measures.mainen_events(trains).rescale("ms").magnitude.T
    assert all(((start <= event[0]) & (event[-1] <= stop)).any() for event in events)


@pytest.mark.parametrize("whole_milliseconds", [False, True])
def test_the_sliding_rule_follows_a_window_moved_step_by_step(whole_milliseconds):
    times = locked(count=9, duration=300, background=30)
    times = [np.unique(train.astype(int)) for train in times] if whole_milliseconds else times
    share = obvious.sliding_share(times, 300)
    assert 0.1 < share < 1
    assert measures.mainen(neo_trains(times, 300), rule="sliding") == pytest.approx(share)


def test_gamma_and_md_star_between_two_sets():
    data = [list(train) for train in locked(1, count=4)]
    model = [list(train) for train in locked(2, count=5, background=15)]
    sets = neo_trains(data, 1000), neo_trains(model, 1000)
    slow = np.mean([obvious.directed_gamma(a, b, 1000) for a in data for b in model])
    assert measures.gamma(*sets) == pytest.approx(slow)
    across = np.mean([obvious.close_pairs(a, b, 8) for a in data for b in model])
    within = sum(
        np.mean([obvious.close_pairs(a, b, 8) for a, b in combinations(trains, 2)])
        for trains in (data, model)
    )
    assert measures.md_star(*sets, delta="8 ms") == pytest.approx(2 * across / within)


def test_elephant_gives_the_same_values():
    from elephant.spike_train_correlation import spike_time_tiling_coefficient
    from elephant.spike_train_dissimilarity import van_rossum_distance, victor_purpura_distance

    trains = neo_trains([*locked(count=4), []], 1000)
    for name, settings, theirs in [
        ("victor_purpura", {}, victor_purpura_distance(trains)),
        ("victor_purpura", {"cost": "200 Hz"}, victor_purpura_distance(trains, 200 * pq.Hz)),
        ("van_rossum", {}, van_rossum_distance(trains)),
        ("van_rossum", {"tau": "10 ms"}, van_rossum_distance(trains, 10 * pq.ms)),
        ("sttc", {}, [[spike_time_tiling_coefficient(a, b) for b in trains] for a in trains]),
    ]:
        ours = measures.pair_matrix(trains, name, settings=settings)
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize("name", ["isi_distance", "spike_distance", "isi_correlation"])
@given(trains=st.lists(train, min_size=2, max_size=4))
def test_a_profile_averages_to_its_measure(name, trains):
    trains = neo_trains([np.add(train, 500) for train in trains], 500 + T, start=500)
    profile = measures.profile(trains, name)
    times = profile.times.rescale("ms").magnitude
    assert (times[0], times[-1]) == pytest.approx((500, 500 + T))
    average = np.trapezoid(profile.values, times) / T
    assert average == pytest.approx(getattr(measures, name)(trains), abs=1e-9, nan_ok=True)


@given(trains=st.lists(train.filter(len), min_size=2, max_size=4))
def test_the_synchrony_profile_has_a_point_for_each_spike(trains):
    profile = measures.profile(neo_trains(trains, T), "spike_sync")
    assert len(profile.values) == sum(map(len, trains))
    assert profile.values.mean() == pytest.approx(measures.spike_sync(neo_trains(trains, T)))


def test_the_isi_reliability_profile_shows_where_trials_part():
    trains = neo_trains([[0, 10, 20, 30], [0, 10, 30]], 40)
    expected = np.repeat([1, np.exp(-0.6), np.exp(-0.6), 1], 2)
    assert measures.profile(trains, "isi_reliability").values == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("half", [0, 1])
def test_the_lgn_cell_matches_the_reference_and_its_control(cli, recordings, reference, half):
    case = reference("lgn")["cases"][half]
    window = "{}ms:{}ms".format(*case["window_ms"])
    files = recordings.glob("lgn/SpksPost*")
    options = ["--unit", "ms", "--window", window, "--measure", "all", "--surrogates", 39]
    output = cli("reliability", *files, *options, "--json").json
    assert (output["trials"], output["spikes"]) == (case["trials"], case["spikes"])
    for name, value in case["measures"].items():
        assert output["measures"][name]["value"] == pytest.approx(value, abs=1e-6)
    for name in "mainen_precision", "jitter":
        assert (output["measures"].pop(name)["value"] is None) == bool(half)
    # Its best is that of copies to within 1 ms, so it is read on its own scale.
    index = output["measures"].pop("correlation_index")["value"]
    assert abs(index - 1) < 0.1 if half else index > 2
    for name, score in output["measures"].items():
        assert abs(score["corrected"]) < 0.1 if half else score["corrected"] > 0.25, name


def test_unknown_names_and_settings_say_what_is_meant():
    trains = neo_trains(locked(), 1000)
    for call, message in [
        (lambda: tcnet.reliability(trains, "isi_distanse"), "Did you mean 'isi_distance'"),
        (lambda: tcnet.reliability(trains, settings={"goard": {"bin": "1 ms"}}), "bin_width"),
        (lambda: tcnet.reliability(trains, settings={"sttc": {}}), "add it to the measures"),
        (lambda: measures.schreiber(trains, sigma=5), "needs a unit"),
        (lambda: measures.schreiber(trains, sigma="0 ms"), "above zero"),
        (lambda: measures.isi_reliability(trains, edges="kreutz"), "Did you mean 'kreuz'"),
        (lambda: measures.pair_matrix(trains, "mainen"), "no pair matrix"),
        (lambda: measures.profile(trains, "goard"), "spike_distance"),
    ]:
        with pytest.raises(tcnet.TcnetError, match=message):
            call()
