import neo
import numpy as np
import pytest

from tcnet import analysis
from tcnet.analysis.sweep_columns import TRAIN_MEASURES


def statistics(times, stop=5, **options):
    return analysis.burst_statistics(neo.SpikeTrain(times, stop, "s"), **options)


def bursts(size, interval=0.01, period=0.5, first=0.3):
    times = (np.arange(first, 5, period)[:, None] + interval * np.arange(size)).ravel()
    return times[(times >= 0) & (times < 5)]


@pytest.mark.parametrize("size", [2, 5, 20])
def test_regular_bursts(size):
    found = statistics(bursts(size))
    assert (found.pattern, found.spikes_per_burst) == ("bursting", size)
    assert (found.burst_rate_hz, found.duty_cycle) == pytest.approx((2, (size - 1) * 0.02))


def test_bursts_cut_by_the_window_do_not_bias_the_statistics():
    found = statistics(bursts(10, first=-0.045))
    assert (found.spikes_per_burst, found.burst_rate_hz) == pytest.approx((10, 2))


@pytest.mark.parametrize(
    ("times", "pattern"),
    [
        ([], "silent"),
        ([1], "silent"),
        (np.arange(0, 5, 0.1), "tonic"),
        (np.sort([*np.arange(0, 5, 0.1), 1.003]), "tonic"),
        (np.cumsum(np.geomspace(0.01, 0.2, 70)), "tonic"),
        ([1, 1.01, 1.02], "bursting"),
    ],
)
def test_patterns(times, pattern):
    assert statistics(times).pattern == pattern


def test_poisson_trains_are_seldom_called_bursting():
    generator = np.random.default_rng(0)
    trains = (np.sort(generator.uniform(0, 5, 100)) for _ in range(200))
    assert sum(statistics(times).pattern == "bursting" for times in trains) <= 4


def test_a_given_gap_and_window():
    times = bursts(5, interval=0.08)
    assert statistics(times).pattern == "tonic"
    assert statistics(times, gap="100 ms").spikes_per_burst == 5
    assert statistics(times, window="0s:0.25s").pattern == "silent"


def test_the_mapped_measures_pool_trials():
    trials = [bursts(4), bursts(6), np.empty(0)]
    found = {name: measure.compute(trials, 0, 5) for name, measure in TRAIN_MEASURES.items()}
    assert (
        TRAIN_MEASURES["firing_pattern"].categories[int(found.pop("firing_pattern"))] == "bursting"
    )
    assert found == pytest.approx({"spikes_per_burst": 5, "burst_rate": 2, "duty_cycle": 0.08})
    assert np.isnan(TRAIN_MEASURES["burst_rate"].compute([np.empty(0)], 0, 5))
