"""Chance levels, intervals, comparisons, and the scores that sweeps use."""

import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from measures.trains import locked, neo_trains
from scipy import stats

import tcnet
from tcnet.measures.catalogue import MEASURES
from tcnet.measures.for_sweeps import mapped_chances, mapped_driven, mapped_value
from tcnet.measures.statistics import intervals
from tcnet.measures.trials import Pairs, pack


def test_a_circular_shift_keeps_intervals_and_order():
    trials, _ = pack([np.array([1.0, 2, 9]), np.empty(0), np.array([5.0])], 0, 10)
    shifted = trials.shifted(np.array([1.5, 3, 5]))
    assert [list(shifted[trial]) for trial in range(3)] == [[0.5, 2.5, 3.5], [], [0]]


@pytest.mark.parametrize("count", [8, 150])
def test_chance_matches_its_closed_form_with_all_pairs_or_a_sample(count):
    times = locked(count=count, duration=2000)
    score = tcnet.reliability(neo_trains(times, 2000), "md_star")["md_star"]
    counts = np.array([len(train) for train in times])
    own = np.mean([(np.abs(np.subtract.outer(train, train)) <= 4).sum() for train in times])
    products = (counts.sum() ** 2 - counts @ counts) / (count * (count - 1))
    assert score.chance == pytest.approx(products * 8 / 2000 / own, rel=0.03)
    assert score.corrected == pytest.approx((score.value - score.chance) / (1 - score.chance))
    assert score.p_value == 1 / 120


def test_a_coarse_clock_does_not_pass_for_locking():
    # Within ±4 ms lie 9 ticks of a 1 ms clock, where continuous time has 8 ms.
    times = [np.unique(t.astype(int)) for t in locked(count=30, keep=0, background=100)]
    score = tcnet.reliability(neo_trains(times, 1000), "md_star")["md_star"]
    assert abs(score.corrected) < 0.01


def test_the_seed_decides_the_surrogates():
    trains = neo_trains(locked(), 1000)
    first, again, other = (tcnet.reliability(trains, "goard", seed=seed) for seed in (1, 1, 2))
    assert first["goard"] == again["goard"]
    assert first["goard"].chance != other["goard"].chance


def test_the_variance_of_an_additive_measure_is_that_of_a_mean(monkeypatch):
    monkeypatch.setattr(intervals, "_TILE", 7)
    scores = np.random.default_rng(0).normal(size=25)
    result = intervals.pair_jackknife(Pairs(lambda a, b: (scores[a] + scores[b]) / 2), 25)
    assert (result.value, result.variance) == pytest.approx((scores.mean(), stats.sem(scores) ** 2))


def test_two_trials_give_a_value_but_no_interval():
    score = tcnet.reliability(neo_trains(locked(count=2), 1000), "schreiber")["schreiber"]
    assert 0 < score.value < 1
    assert np.isnan(score.ci).all()
    assert "too few trials" in score.reason


def test_compare_is_welchs_test_on_the_two_intervals():
    a, b = neo_trains(locked(1, 12), 1000), neo_trains(locked(2, 20, jitter=4), 1000)
    summaries = []
    for trains in a, b:
        score, n = tcnet.reliability(trains, "schreiber")["schreiber"], len(trains)
        error = (score.ci[1] - score.value) / stats.t.ppf(0.975, n - 1)
        summaries += [score.value, error * math.sqrt(n), n]
    row = tcnet.compare(a, b, "schreiber")["schreiber"]
    assert row.difference == pytest.approx(summaries[0] - summaries[3])
    assert row.p_value == pytest.approx(stats.ttest_ind_from_stats(*summaries, False).pvalue)
    assert row.ci[0] < row.difference < row.ci[1]


def test_a_change_of_rate_alone_moves_the_raw_score_but_not_the_corrected():
    slow, fast = (neo_trains(locked(r, 20, keep=0, background=r), 1000) for r in (10, 60))
    assert tcnet.compare(fast, slow, "schreiber")["schreiber"].ci[0] > 0.2
    assert (
        abs(tcnet.compare(fast, slow, "schreiber", corrected=True)["schreiber"].difference) < 0.05
    )


def test_arrays_score_as_neo_trains_do_from_any_thread():
    times = locked()
    result = tcnet.reliability(neo_trains(times, 1000), "all", surrogates=0)
    trials, _ = pack([train / 1e3 for train in times], 0, 1)
    with ThreadPoolExecutor(2) as pool:
        values, *others = pool.map(
            lambda _: [mapped_value(measure, trials) for measure in MEASURES.values()], range(4)
        )
    assert others == [values] * 3
    assert values == pytest.approx([score.value for score in result.values()])
    score = tcnet.reliability(neo_trains(times, 1000), "isi_distance")["isi_distance"]
    ((chance, corrected),) = mapped_chances([MEASURES["isi_distance"]], trials, [score.value], 25)
    assert chance == pytest.approx(score.chance, abs=0.02)
    assert corrected == pytest.approx(1 - score.value / chance)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("firing", [0, 1, 2])
def test_a_nearly_silent_cell_never_looks_reliable_on_a_map(firing):
    trains = [np.array([0.1 + trial / 3]) for trial in range(firing)] + [np.empty(0)] * 28
    trials, _ = pack(trains, 0, 1)
    control, _ = pack([np.array([trial / 30]) for trial in range(len(trains))], 0, 1)
    assert math.isnan(mapped_value(MEASURES["isi_reliability"], trials))
    assert math.isnan(mapped_driven(MEASURES["isi_distance"], [(trials, control)]).score.value)
    assert not mapped_value(MEASURES["spike_sync"], trials) > 0.1


def test_exchanging_tails_moves_no_spike_in_time():
    trials, _ = pack([np.array([1.0, 4, 9]), np.array([2.0, 7]), np.array([8.0])], 0, 10)
    crossed = trials.crossed(np.array([1, 0, 2]), np.array([5.0, 5, 0]))
    assert [list(crossed[trial]) for trial in range(3)] == [[1, 4, 7], [2, 9], [8]]


@pytest.mark.parametrize("count", [2, 3, 12])
def test_identical_trials_are_fully_corrected(count):
    result = tcnet.reliability(neo_trains(locked(count=1) * count, 1000), "all", surrogates=9)
    corrected = {name: s.corrected for name, s in result.items() if not MEASURES[name].strength}
    assert corrected == pytest.approx(dict.fromkeys(corrected, 1))


def test_scoring_arrays_imports_no_slow_library():
    slow = {"neo", "brian2", "numba"}
    code = f"import sys, tcnet.measures.for_sweeps; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_cell_does_not_differ_from_itself_by_its_number_of_trials():
    p_values = []
    for seed in range(20):
        trains = neo_trains(locked(seed, count=60, jitter=8), 1000)
        with pytest.warns(tcnet.TcnetWarning, match="10 of each condition"):
            result = tcnet.compare(trains[:10], trains[10:], ["mainen", "schreiber"])
        assert result["schreiber"].b == pytest.approx(tcnet.measures.schreiber(trains[10:]))
        p_values.append(result["mainen"].p_value)
    assert sum(p < 0.05 for p in p_values) <= 3
