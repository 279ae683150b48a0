"""Bringing each side's firing rate back to the original, with a steady current."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from tcnet.errors import option
from tcnet.explanation.stages import Scored, Setting, Stages
from tcnet.units import Value, as_value

# A current that moves a typical cell's rate a little. The probes reach far to either side of it.
_TYPICAL_STEPS = [as_value(text, "") for text in ("20 pA", "0.1 uA/cm2", "1 mV")]
_PROBES = [sign * 3.0**power for power in range(-2, 5) for sign in (-1, 1)]
_PROBE_REPEATS = 2
_FARTHEST_STEPS = 1000
_MOST_ROUNDS = 14
# As shares of the original rate.
_TOLERANCE, _LARGEST_REMAINDER, _NUDGE = 0.01, 0.05, 0.1


@dataclass(frozen=True)
class Matched:
    """A side at the original rate and the current that took it there, or why none did."""

    scored: Scored | None = None
    current: Value | None = None
    reason: str = ""


@dataclass(frozen=True)
class EqualRates:
    sides: list[Matched]
    # The change of the score for each Hz that the current adds, in each repeat.
    score_per_hz: np.ndarray = field(default_factory=lambda: np.zeros(2))


def search_trials(trials: int) -> int:
    """A rate needs fewer trials than a score does."""
    return max(1, trials // 4)


def match_rates(
    stages: Stages,
    current: str | None,
    original: Scored,
    settings: Sequence[Setting],
    sides: Sequence[Scored],
) -> EqualRates:
    if current is None:
        reason = f"no parameter is a steady current of the cell. Name one with {option('current')}"
        return EqualRates([Matched(reason=reason)] * len(sides))
    now = stages.simulation.parameters[current]

    def with_offset(setting: Setting, offset: float) -> Setting:
        return {**setting, current: Value(now.si + offset, now.unit)}

    step = _step_of(now)
    if not (slope := _slope(stages, [with_offset({}, step * k) for k in (0, *_PROBES)], step)):
        reason = f"{current} does not move the rate. Name another current with {option('current')}"
        return EqualRates([Matched(reason=reason)] * len(sides))
    trials, scoring = search_trials(stages.plan.trials), stages.scoring
    seconds = (scoring.stop - scoring.start) * len(scoring.cells) * trials * len(original.rates)
    tolerance = max(_TOLERANCE, 0.5 / math.sqrt(original.rate * seconds))
    searches = {
        k: RateSearch(
            slope, tolerance, _FARTHEST_STEPS * step, {0.0: side.rate / original.rate - 1}
        )
        for k, side in enumerate(sides)
        if not side.diverged and current not in settings[k]
    }
    for _ in range(_MOST_ROUNDS):
        offers = {k: x for k, search in searches.items() if (x := search.next_offset()) is not None}
        if not offers:
            break
        tried = [with_offset({}, 0), *(with_offset(settings[k], x) for k, x in offers.items())]
        store = stages.store("search", tried, trials=trials, rate_only=True, is_derived=True)
        target, *found = stages.run(store)
        for (k, offset), side in zip(offers.items(), found, strict=True):
            searches[k].excess[offset] = side.rate / (target.rate or original.rate) - 1
    moved = [k for k, search in searches.items() if search.is_solved and search.best]
    nudged = [with_offset({}, sign * _NUDGE / slope) for sign in (-1, 1)]
    final = [*nudged, *(with_offset(settings[k], searches[k].best) for k in moved)]
    store = stages.store("equal-rate", final, is_derived=True)
    slower, faster, *found = stages.run(store, "Each side at the original rate:")
    scored = dict(enumerate(sides)) | dict(zip(moved, found, strict=True))

    def matched(k: int) -> Matched:
        if current in settings[k]:
            # Adjusting the current undoes the change itself.
            return Matched(original, now)
        if k not in searches:
            return Matched(reason="it diverged")
        search, value = searches[k], with_offset({}, searches[k].best)[current]
        rate = scored[k].rate if search.is_solved else original.rate * (1 + search.least_excess)
        if (
            abs(rate / original.rate - 1) <= max(_LARGEST_REMAINDER, 3 * tolerance)
            and search.is_solved
        ):
            return Matched(scored[k], value)
        if scored[k].diverged:
            return Matched(reason=f"it diverged at {current} = {in_short(value)}")
        return Matched(
            reason=f"no value of {current} was found that brings the rate back to "
            f"{original.rate:.3g} Hz. The nearest was {rate:.3g} Hz, at {in_short(value)}. "
            "Try values nearer to the model's"
        )

    per_hz = (faster.driven - slower.driven) / ((faster.rate - slower.rate) or math.nan)
    return EqualRates([matched(k) for k in range(len(sides))], per_hz)


def in_short(value: Value) -> str:
    """A value with the digits that a reader needs."""
    return f"{float(f'{value.magnitude:.3g}'):g} {value.unit.text.removeprefix('1')}".strip()


@dataclass
class RateSearch:
    """The search for the offset of the current at which one side has the original rate."""

    # The original cell's change of rate, as a share of it, for each unit of current.
    slope: float
    tolerance: float
    farthest: float
    # For each offset tried: by what share the rate is too high, or NaN if the cell diverged.
    excess: dict[float, float]

    @property
    def best(self) -> float:
        return min(self._sound, key=lambda offset: abs(self.excess[offset]))

    @property
    def least_excess(self) -> float:
        return self.excess[self.best]

    @property
    def is_solved(self) -> bool:
        return abs(self.least_excess) <= self.tolerance

    def next_offset(self) -> float | None:
        """What to try next, or None if the search has ended."""
        if self.is_solved:
            return None
        offset = self._within_bracket() or self._further_out()
        offset = float(f"{np.clip(offset, -self.farthest, self.farthest):.6g}")
        return None if offset in self.excess else offset

    @property
    def _sound(self) -> list[float]:
        return [offset for offset, excess in self.excess.items() if not math.isnan(excess)]

    def _within_bracket(self) -> float | None:
        """Between the two neighbours nearest to no offset whose rates enclose the original."""
        tried, excess = sorted(self._sound), self.excess
        pairs = [(a, b) for a, b in pairwise(tried) if excess[a] * excess[b] < 0]
        if not pairs:
            return None
        low, high = min(pairs, key=lambda pair: abs(sum(pair)))
        share = excess[low] / (excess[low] - excess[high])
        if -1 in (excess[low], excess[high]):
            # Silence does not say how far off the rate's onset is.
            return (low + high) / 2
        # On a bent curve, a straight line creeps up from one end. So late rounds keep off the ends.
        margin = 0.02 if len(tried) < 4 else 0.2
        return low + (high - low) * float(np.clip(share, margin, 1 - margin))

    def _further_out(self) -> float:
        *_, before, last = 0.0, *self._sound
        if math.isnan(self.excess[latest := next(reversed(self.excess))]):
            return (last + latest) / 2
        if not last:
            # Next to silence the curve is flat, so a rate far too high says little about the way.
            return -min(self.excess[last], 3) / self.slope
        gain = (self.excess[last] - self.excess[before]) / (last - before)
        if gain * self.slope <= 0:
            return 3 * last
        return last * min(1 - self.excess[last] / gain / last, 3)


def _step_of(current: Value) -> float:
    typical = (
        step.si for step in _TYPICAL_STEPS if step.unit.dimensions == current.unit.dimensions
    )
    return next(typical, 0.05 * max(abs(current.si), current.unit.scale))


def _slope(stages: Stages, probes: Sequence[Setting], step: float) -> float:
    """The rate's slope, from the smallest pair of offsets that clearly moves it; 0 if none does."""
    store = stages.store(
        "probes",
        probes,
        trials=search_trials(stages.plan.trials) * 2,
        repeats=_PROBE_REPEATS,
        rate_only=True,
        is_derived=True,
    )
    middle, *probed = stages.run(store, "Finding the currents that restore the rate:")
    if not middle.rate:
        return 0.0
    rates = np.reshape([each.rate for each in probed], (-1, 2))
    changes = np.nan_to_num((rates[:, 1] - rates[:, 0]) / middle.rate)
    clear = np.flatnonzero(np.abs(changes) >= 2 * _NUDGE)
    k = clear[0] if clear.size else np.abs(changes).argmax()
    return float(changes[k] / (2 * step * _PROBES[2 * k + 1]))
