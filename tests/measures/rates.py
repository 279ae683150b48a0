"""Bounds on how often a test raises a false alarm, and on how often an interval is right."""

import numpy as np
import pytest
from scipy import stats

# The kinds of independent trains for costly checks. The most regular kind, in which a seam would
# pass for locking, is among the slow tests.
KINDS = [
    pytest.param("CV 0.1", marks=pytest.mark.slow),
    *(pytest.param(kind, marks=pytest.mark.exhaustive) for kind in ("Poisson", "CV 0.2", "bursts")),
]


def binomial_bounds(rate, sets):
    """The shares of `sets` that a true `rate` stays within, 998 times in 1,000.

    For 5 % of 600 sets they are 2.5 % and 8 %, which a rate of 10 % misses 19 times in 20.
    """
    low, high = stats.binom.interval(0.998, sets, rate)
    return float(low / sets), float(high / sets)


def rates_of(measures, outcomes):
    """Print and return each measure's share of true `outcomes`, which have a row for each set."""
    shares = np.mean(outcomes, axis=0).tolist()
    rates = {measure.name: share for measure, share in zip(measures, shares, strict=True)}
    print("\n" + ", ".join(f"{name} {100 * rate:.1f}" for name, rate in rates.items()))
    return rates


def assert_rates(measures, outcomes, low, high):
    rates = rates_of(measures, outcomes)
    outside = {name: rate for name, rate in rates.items() if not low <= rate <= high}
    assert not outside, f"{outside} of {len(outcomes)} sets; {low:.3f} to {high:.3f} is allowed"
