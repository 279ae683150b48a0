"""What must hold for any spike trains."""

import numpy as np
import pytest
import quantities as pq
from hypothesis import given, settings
from hypothesis import strategies as st
from measures.trains import neo_trains

import tcnet
from tcnet.measures.catalogue import MEASURES, configure
from tcnet.measures.trials import as_trials

pytestmark = pytest.mark.filterwarnings("ignore::tcnet.errors.TcnetWarning")

T = 100
ticks = st.integers(0, T - 1) | st.integers(0, 30 * T - 1).map(lambda tick: tick / 30)
trials = st.lists(st.sets(ticks, max_size=8).map(sorted), min_size=2, max_size=5)
quick = settings(max_examples=15)


def values(trains):
    return np.array([float(getattr(tcnet.measures, name)(trains)) for name in MEASURES])


@given(trials)
def test_values_are_symmetric_and_within_their_range(trains):
    packed = as_trials(neo_trains(trains, T), None)
    first, second = np.triu_indices(len(trains), 1)
    for name, measure in MEASURES.items():
        result = configure(name)(packed)
        if measure.pairwise:
            result, mirrored = result.values(first, second), result.values(second, first)
            np.testing.assert_allclose(result, mirrored, atol=1e-12)
        low, high = measure.range
        assert not np.any((result < low - 1e-12) | (result > high + 1e-12)), name


@quick
@given(trials, st.randoms(use_true_random=False))
def test_the_order_of_trials_changes_nothing_not_even_chance(trains, random):
    def everything(trains):
        result = tcnet.reliability(neo_trains(trains, T), "all", surrogates=3)
        return [[s.value, s.chance, s.p_value, *s.ci] for s in result.values()]

    shuffled = random.sample(trains, len(trains))
    np.testing.assert_allclose(everything(shuffled), everything(trains), atol=1e-7)


@quick
@given(trials, st.sampled_from([-50, -1234.5, 0.1, 1e9]))
def test_a_shift_in_time_changes_nothing(trains, shift):
    moved = neo_trains([np.add(train, shift) for train in trains], T + shift, start=shift)
    np.testing.assert_allclose(values(moved), values(neo_trains(trains, T)), atol=1e-6)


@quick
@given(trials, st.lists(st.sampled_from([pq.s, pq.ms, pq.us]), min_size=5, max_size=5))
def test_units_change_nothing_even_if_mixed(trains, units):
    in_ms = neo_trains(trains, T)
    mixed = [train.rescale(unit) for train, unit in zip(in_ms, units, strict=False)]
    np.testing.assert_allclose(values(mixed), values(in_ms), atol=1e-9)
