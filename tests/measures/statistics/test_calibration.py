"""Do the intervals and p-values mean what they say? Run with -s to see the rates.

`schreiber` decides the sentence that a user reads first. So it is checked among the slow tests, as
a user runs it, and must keep the nominal rates to within binomial error. The other measures are
checked among the exhaustive tests. Their p-values may be cautious, and their intervals approximate.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import quantities as pq
from measures.rates import KINDS, assert_rates, binomial_bounds, rates_of
from measures.trains import UNLOCKED, gamma_train, noisy_copies

import tcnet
from tcnet.measures.catalogue import MEASURES
from tcnet.measures.comparison import _welch
from tcnet.measures.statistics.driven import driven_score
from tcnet.measures.statistics.intervals import estimate, half_width, mean_value
from tcnet.measures.statistics.surrogates import (
    SURROGATES,
    chance_tests,
    corrected_score,
    has_a_width,
)
from tcnet.measures.trials import pack

DURATION = 2000
TEMPLATE = np.random.default_rng(0).uniform(0, DURATION, 30)
CELLS = {
    "reliable": {"keep": 0.8, "jitter": 2, "background": 3},
    "unreliable": {"keep": 0.6, "jitter": 3, "background": 5},
    "weak": {"keep": 0.2, "jitter": 4, "background": 10},
}
SCHREIBER = [MEASURES["schreiber"]]
OTHERS = [measure for name, measure in MEASURES.items() if name != "schreiber"]
WIDTHS = [measure for measure in OTHERS if measure.strength]
STRENGTHS = [measure for measure in OTHERS if not measure.strength]

SETS = 600
# The fewest surrogates with which p can reach 0.05. A rank test is exact with any number.
FEW_SURROGATES = 19
FEWEST_ALARMS, MOST_ALARMS = binomial_bounds(0.05, SETS)

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive


def schreiber_and_others(bounds_of_schreiber, bounds_of_others):
    """Run a test for `schreiber` and for the other strengths, each with its bounds on a rate."""
    return pytest.mark.parametrize(
        ("measures", "bounds"),
        [
            pytest.param(SCHREIBER, bounds_of_schreiber, marks=slow, id="schreiber"),
            pytest.param(STRENGTHS, bounds_of_others, marks=exhaustive, id="others"),
        ],
    )


def in_seconds(trains):
    return pack([train / 1e3 for train in trains], 0, DURATION / 1e3)[0]


def draw(generator, cell, count):
    return in_seconds(noisy_copies(generator, TEMPLATE, count, DURATION, **CELLS[cell]))


def independent(kind):
    generator, (duration, train) = np.random.default_rng(2), UNLOCKED[kind]
    return [pack([train(generator) for _ in range(20)], 0, duration)[0] for _ in range(SETS)]


def significant(measures, sets_of_trials, surrogates):
    """For each set and measure: whether p is at most 0.05, and the corrected score."""
    p_values, corrected = np.empty((2, len(sets_of_trials), len(measures)))
    for row, trials in enumerate(sets_of_trials):
        tests = chance_tests(measures, trials, surrogates, seed=row)
        p_values[row] = [test.p_value for test in tests]
        corrected[row] = [
            corrected_score(mean_value(measure, trials), test.level, measure.best(trials))
            for measure, test in zip(measures, tests, strict=True)
        ]
    # A test with no answer would raise no false alarm either.
    assert not np.isnan(p_values).any()
    return p_values <= 0.05, corrected


def assert_near_zero(corrected):
    largest = np.abs(np.nanmean(corrected, axis=0)).max()
    print(f"The mean corrected score is within {largest:.4f} of 0")
    assert largest <= 0.02


@slow
def test_schreiber_is_at_chance_on_independent_trains_of_any_kind():
    of_all_kinds = []
    for kind in UNLOCKED:
        print(f"\n{kind}:", end="")
        alarms, corrected = significant(SCHREIBER, independent(kind), SURROGATES)
        assert_rates(SCHREIBER, alarms, FEWEST_ALARMS, MOST_ALARMS)
        assert_near_zero(corrected)
        of_all_kinds += list(alarms)
    assert_rates(SCHREIBER, of_all_kinds, *binomial_bounds(0.05, len(of_all_kinds)))


@pytest.mark.parametrize("kind", KINDS)
def test_the_other_measures_are_at_chance_on_independent_trains(kind):
    alarms, corrected = significant(STRENGTHS, independent(kind), FEW_SURROGATES)
    assert_rates(STRENGTHS, alarms, 0, MOST_ALARMS)
    assert_near_zero(corrected)


@exhaustive
@pytest.mark.parametrize("kind", UNLOCKED)
def test_independent_trains_are_seldom_given_a_width(kind):
    given = [
        [has_a_width(measure, trials) and not np.isnan(measure(trials)) for measure in WIDTHS]
        for trials in independent(kind)
    ]
    assert_rates(WIDTHS, given, 0, MOST_ALARMS)


@pytest.mark.parametrize(
    "count",
    [pytest.param(count, marks=slow if count < 5 else exhaustive) for count in (2, 3, 5, 90)],
)
def test_regular_trains_are_at_chance_with_any_number_of_trials(count):
    generator = np.random.default_rng(4)
    measures = [MEASURES[name] for name in ("isi_distance", "spike_sync", "van_rossum")]
    # Each trial has its own rate, as when a cell drifts.
    rates = generator.uniform(4.5, 5.5, (400, count))
    drawn = [pack([gamma_train(generator, r, 0.1, 2) for r in row], 0, 2)[0] for row in rates]
    alarms, _ = significant(measures, drawn, FEW_SURROGATES)
    assert_rates(measures, alarms, 0, MOST_ALARMS)


@exhaustive
def test_equal_seams_keep_most_of_the_power():
    generator = np.random.default_rng(5)
    drawn = [draw(generator, "weak", 20) for _ in range(200)]
    seamed = [measure for measure in STRENGTHS if measure.feels_seams]
    # On these irregular trains the plain circular shift is valid too.
    plain = [replace(measure, feels_seams=False) for measure in seamed]
    before, after = (
        np.mean(list(rates_of(measures, significant(measures, drawn, FEW_SURROGATES)[0]).values()))
        for measures in (plain, seamed)
    )
    assert after > 0.6 * before > 0.1


@cache
def samples(cell):
    """1,000 sets of trials to estimate from, and 1,000 more that give the truth."""
    generator = np.random.default_rng(1)
    return [[draw(generator, cell, 30) for _ in range(1000)] for _ in range(2)]


@cache
def estimates(name, cell):
    return [estimate(MEASURES[name], trials) for trials in samples(cell)[0]]


def covers_the_truth(measure, cell):
    truth = np.mean([mean_value(measure, trials) for trials in samples(cell)[1]])
    return [
        abs(result.value - truth) <= half_width(result.variance, result.degrees_of_freedom)
        for result in estimates(measure.name, cell)
    ]


@pytest.mark.parametrize("cell", ["reliable", "unreliable"])
@schreiber_and_others(binomial_bounds(0.95, 1000), (0.90, 0.98))
def test_the_interval_covers_the_truth(measures, bounds, cell):
    covered = np.transpose([covers_the_truth(measure, cell) for measure in measures])
    assert_rates(measures, covered, *bounds)


@exhaustive
@pytest.mark.parametrize(
    ("name", "cell"),
    # Each interval of `jitter` takes a hundred fits, so it has one cell only.
    [
        ("mainen_precision", "reliable"),
        ("mainen_precision", "unreliable"),
        ("jitter", "unreliable"),
    ],
)
def test_the_interval_of_a_width_covers_the_truth(name, cell):
    covered = np.transpose([covers_the_truth(MEASURES[name], cell)])
    assert_rates([MEASURES[name]], covered, 0.90, 0.98)


@slow
def test_equal_conditions_seldom_differ_by_schreiber():
    generator = np.random.default_rng(3)

    def condition():
        times = noisy_copies(generator, TEMPLATE, 30, DURATION, **CELLS["reliable"])
        return [train * pq.ms for train in times]

    rows = [
        tcnet.compare(condition(), condition(), "schreiber", window="0s:2s") for _ in range(SETS)
    ]
    alarms = [[row["schreiber"].p_value < 0.05] for row in rows]
    assert_rates(SCHREIBER, alarms, FEWEST_ALARMS, MOST_ALARMS)


@exhaustive
def test_equal_conditions_seldom_differ_by_the_other_measures():
    # The estimates are costly, and the test of their intervals has made them already.
    def alarms(results):
        pairs = zip(results[::2], results[1::2], strict=True)
        return [_welch(a, b).p_value < 0.05 for a, b in pairs]

    by_measure = [alarms(estimates(measure.name, "unreliable")) for measure in OTHERS]
    assert_rates(OTHERS, np.transpose(by_measure), 0.02, MOST_ALARMS)


def with_control(generator, cell, is_paired, shares_input=True, count=30):
    """Trials and a control that all begin with the same spikes. A pair also shares its noise."""
    start, settings = np.array([20.0, 90, 160, 230]), CELLS[cell] | {"background": 0}

    def noise():
        return noisy_copies(generator, start, count, DURATION, 0.9, 3, CELLS[cell]["background"])

    def driven(own, is_frozen):
        template = TEMPLATE if is_frozen else generator.uniform(0, DURATION, len(TEMPLATE))
        return np.append(own, noisy_copies(generator, template, 1, DURATION, **settings))

    first = noise()
    return (
        in_seconds([driven(own, shares_input) for own in first]),
        in_seconds([driven(own, False) for own in (first if is_paired else noise())]),
    )


@pytest.mark.parametrize("is_paired", [True, False])
@schreiber_and_others(
    {"alarms": (FEWEST_ALARMS, MOST_ALARMS), "covered": binomial_bounds(0.95, SETS)},
    {"alarms": (0.02, MOST_ALARMS), "covered": (0.9, 1)},
)
def test_a_shared_start_is_seldom_called_driven(measures, bounds, is_paired):
    generator, alarms, covered = np.random.default_rng(6), [], []
    for seed in range(SETS):
        cell = with_control(generator, "weak", is_paired, shares_input=False, count=20)
        results = [driven_score(m, [cell], is_paired, SURROGATES, seed) for m in measures]
        alarms.append([result.p_value <= 0.05 for result in results])
        covered.append([result.ci[0] <= 0 <= result.ci[1] for result in results])
    assert_rates(measures, alarms, *bounds["alarms"])
    assert_rates(measures, covered, *bounds["covered"])


def by_definition(measure, trials, control):
    level = mean_value(measure, control)
    return (mean_value(measure, trials) - level) / (measure.best(trials) - level)


@pytest.mark.parametrize(("cell", "is_paired"), [("reliable", True), ("unreliable", False)])
@schreiber_and_others(binomial_bounds(0.95, SETS), (0.9, 0.99))
def test_the_interval_of_a_driven_score_covers_the_truth(measures, bounds, cell, is_paired):
    generator = np.random.default_rng(7)
    drawn = [with_control(generator, cell, is_paired) for _ in range(2 * SETS)]
    truth = np.mean([[by_definition(m, *each) for m in measures] for each in drawn[SETS:]], axis=0)
    intervals = [
        [driven_score(measure, [each], is_paired, swaps=0, seed=0).ci for measure in measures]
        for each in drawn[:SETS]
    ]
    low, high = np.moveaxis(intervals, -1, 0)
    assert_rates(measures, (low <= truth) & (truth <= high), *bounds)
