"""A user's own function as a measure."""

import math
import pickle
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import cloudpickle
import neo
import numpy as np
import pytest
import quantities as pq
from measures.rates import KINDS, assert_rates
from measures.trains import UNLOCKED, locked, neo_trains
from scipy import stats

import tcnet
from tcnet import TcnetError, TcnetWarning
from tcnet.measures import own_measure
from tcnet.measures.catalogue import as_measure
from tcnet.measures.for_sweeps import mapped_chances, mapped_driven, mapped_value
from tcnet.measures.statistics.intervals import bounds, estimate
from tcnet.measures.statistics.surrogates import chance_tests
from tcnet.measures.trials import pack

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive

TRAINS = neo_trains(locked(count=8), 1000)
CONTROL = neo_trains(locked(1, 8, keep=0, background=16), 1000)


def binned(trains):
    counts = [np.histogram(train.magnitude, np.arange(0, 1001, 20))[0] for train in trains]
    return np.corrcoef(counts)[np.triu_indices(len(trains), 1)].mean()


def intervals(trains):
    return np.concatenate([train[1:] - train[:-1] for train in map(np.asarray, trains)])


def regularity(trains):
    lengths = intervals(trains)
    return 1 / (1 + lengths.std() / lengths.mean())


def irregularity(trains):
    return 1 - regularity(trains)


def mean_interval(trains):
    """It feels nothing but the gaps at the window's edges, which a shift moves."""
    return intervals(trains).mean()


def isi_agreement(trains):
    """How alike the trials' current intervals are, at 40 moments."""
    moments, lengths = np.linspace(0.3, 1.7, 40), []
    for train in map(np.asarray, trains):
        edges = np.concatenate([[0], train, [2]])
        after = edges.searchsorted(moments)
        lengths.append(edges[after] - edges[after - 1])
    return 1 / (1 + (np.std(lengths, axis=0, ddof=1) / np.mean(lengths, axis=0)).mean())


def on_arrays(function):
    """The measure of a user's function, spared the making of Neo trains to keep a test quick."""
    return replace(
        as_measure(function),
        function=lambda trials: function([trials[k] for k in range(len(trials))]),
    )


def independent(kind, sets, count):
    generator, (duration, train) = np.random.default_rng(2), UNLOCKED[kind]
    return [pack([train(generator) for _ in range(count)], 0, duration)[0] for _ in range(sets)]


def test_a_copy_of_a_built_in_measure_scores_as_that_does():
    result = tcnet.reliability(TRAINS, ["goard", binned], control=CONTROL, surrogates=19)
    ours, theirs = result.values()
    assert list(result) == ["goard", "binned"]
    exact = [(s.value, s.control, s.driven, s.p_value, s.driven_p) for s in (ours, theirs)]
    assert exact[1] == pytest.approx(exact[0])
    assert (*theirs.ci, *theirs.driven_ci) == pytest.approx((*ours.ci, *ours.driven_ci), abs=0.08)
    assert theirs.corrected == pytest.approx(ours.corrected, abs=0.02)
    row = tcnet.compare(TRAINS, CONTROL, binned)["binned"]
    assert (row.a, row.b) == pytest.approx((ours.value, ours.control))
    assert row.p_value < 0.01


@pytest.mark.parametrize("kind", KINDS)
def test_independent_trains_do_not_beat_their_surrogates(kind):
    measures = [on_arrays(each) for each in (regularity, irregularity, isi_agreement)]
    measures += [
        replace(on_arrays(mean_interval), name=f"mean_interval (best {best})", perfect=best)
        for best in (0, 1)
    ]
    drawn = independent(kind, 400, 12)
    tests = np.array([chance_tests(measures, trials, 19, k) for k, trials in enumerate(drawn)])
    assert_rates(measures, tests[..., 1] <= 0.05, 0, 0.08)
    excess = [[measure(trials) for measure in measures] for trials in drawn] - tests[..., 0]
    assert (np.abs(excess.mean(axis=0)) < 0.002 + 3 * stats.sem(excess)).all()


def test_the_seam_would_pass_for_locking_if_only_the_surrogates_had_one():
    plain = replace(on_arrays(regularity), feels_seams=False)
    p_values = [chance_tests([plain], t, 19, 0)[0].p_value for t in independent("CV 0.1", 10, 12)]
    assert np.median(p_values) == 0.05


@pytest.mark.parametrize(
    "function",
    [pytest.param(regularity, marks=slow), pytest.param(isi_agreement, marks=exhaustive)],
)
@pytest.mark.parametrize("kind", ["Poisson", "CV 0.1"])
def test_the_interval_covers_the_truth(function, kind):
    measure, drawn = on_arrays(function), independent(kind, 900, 20)
    truth = np.mean([measure(trials) for trials in drawn[400:]])
    ends = [[bounds(estimate(measure, trials), measure.range)] for trials in drawn[:400]]
    low, high = np.moveaxis(ends, -1, 0)
    assert_rates([measure], (low <= truth) & (truth <= high), 0.9, 0.99)


def test_a_distance_with_a_unit():
    def spread(trains):
        return np.std([train[0].item() for train in trains]) * trains[0].units

    trains = neo_trains([[100 + k, 500] for k in range(6)], 1000)
    measure = own_measure(spread, best=0, name="latency", unit="us")
    result = tcnet.reliability(trains, measure, surrogates=19)
    assert result["latency"].value == pytest.approx(1e3 * np.std(range(6)))
    assert (result["latency"].p_value, "latency (us)" in str(result)) == (0.05, True)
    assert result["latency"].corrected > 0.9
    assert own_measure(spread, best=0, higher_is_better=True).direction == 1


def test_the_function_gets_new_trains_in_the_users_unit_and_window():
    def vandal(trains):
        assert all(isinstance(train, neo.SpikeTrain) for train in trains)
        assert (trains[0].t_start.item(), trains[0].t_stop.item()) == (0.1, 0.9)
        first = min(train[0].item() for train in trains)
        for train in trains:
            train.magnitude[:] = 0
        return first

    trains = neo_trains([[0.05, 0.3, 0.7]] * 3, 1, unit=pq.s)
    result = tcnet.reliability(trains, [vandal, "schreiber"], window="0.1s:0.9s", surrogates=3)
    assert (result["vandal"].value, result["schreiber"].value) == (0.3, pytest.approx(1))


def test_a_wrong_best_value_is_told_of_and_gives_no_score():
    def spikes(trains):
        return np.mean([len(train) for train in trains])

    with pytest.warns(TcnetWarning, match="beyond its best value of 1"):
        score = tcnet.reliability(TRAINS, spikes, control=CONTROL, surrogates=3)["spikes"]
    assert np.isnan([score.corrected, score.driven]).all()
    assert "beyond the best" in score.reason


def test_nan_means_undefined():
    (score,) = tcnet.reliability(TRAINS, lambda trains: math.nan, surrogates=3).values()
    assert np.isnan([score.value, score.chance, score.p_value]).all()
    assert "no finite value" in score.reason


def schreiber(trains):
    return 0.5


@pytest.mark.parametrize(
    ("measures", "message"),
    [
        (lambda trains: 1 / 0, "<lambda> raised ZeroDivisionError"),
        (lambda trains: None, "must return one number; it returned None"),
        (lambda trains: "0.5", "must return one number"),
        (lambda trains: True, "must return one number"),
        (lambda trains: np.ones(3), r"an array of shape \(3,\)"),
        (lambda trains: 3 * pq.ms, 'unit="ms"'),
        (own_measure(lambda trains: 3 * pq.Hz, unit="ms"), "needs a unit like ms"),
        (schreiber, "'schreiber' is taken by a built-in measure"),
        ([lambda trains: 0, lambda trains: 1], "Two measures are called '<lambda>'"),
        (partial(binned), "needs a name"),
        (5, "Unknown measure '5'"),
    ],
)
def test_what_is_no_measure_gets_a_message(measures, message):
    with pytest.raises(TcnetError, match=message):
        tcnet.reliability(TRAINS, measures, surrogates=1)


@pytest.mark.parametrize("best", [math.inf, "1", None])
def test_the_best_value_is_a_finite_number(best):
    with pytest.raises(TcnetError, match="finite number"):
        own_measure(binned, best=best)


def test_a_built_in_function_stands_for_its_measure():
    assert tcnet.reliability(TRAINS, tcnet.measures.goard) == tcnet.reliability(TRAINS, "goard")


def test_the_function_never_runs_in_two_threads_at_once():
    running, threads = [], set()

    def fragile(trains):
        running.append(True)
        threads.add(threading.current_thread())
        time.sleep(1e-4)
        assert len(running) == 1
        return running.pop() / 2

    tcnet.reliability(TRAINS[:3], [fragile, "schreiber"], control=CONTROL[:3], surrogates=5)
    assert threads == {threading.current_thread()}
    trials = pack([np.array([0.5])] * 2, 0, 1)[0]
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(mapped_value, [as_measure(fragile)] * 40, [trials] * 40)) == {0.5}


def test_a_pickled_function_scores_the_arrays_of_a_sweep():
    copy = own_measure(lambda trains: tcnet.measures.goard(trains), name="copy")
    measure = pickle.loads(cloudpickle.dumps(as_measure(copy)))
    trials, control = (pack([t.magnitude / 1e3 for t in s], 0, 1)[0] for s in (TRAINS, CONTROL))
    value = mapped_value(measure, trials)
    assert value == pytest.approx(binned(TRAINS))
    assert 0 < mapped_chances([measure], trials, [value], 5)[0][1] < 1
    assert mapped_driven(measure, [(trials, control)]).p_value < 0.05


@pytest.mark.parametrize("control", [None, CONTROL[:4]])
def test_the_figure_draws_it(control):
    distance = own_measure(lambda trains: 1 - binned(trains), best=0, name="apart", unit="a.u.")
    result = tcnet.reliability(TRAINS[:4], [binned, distance], control=control, surrogates=3)
    figure = tcnet.plots.plot_reliability(TRAINS[:4], pickle.loads(pickle.dumps(result)))
    labels = {label.get_text() for ax in figure.axes for label in ax.get_yticklabels()}
    assert labels >= (
        {"binned", "apart"} if control else {"binned (best at 1)", "apart (best at 0)"}
    )
